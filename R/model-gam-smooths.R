# What the diagnostics need to know of a gam's smooths.

# mgcv's smooths by the label of their term. Those for the levels of a `by` factor are one term.
smooth_terms <- function(fit) {
  labels <- vapply(fit$smooth, FUN.VALUE = "", function(smooth) {
    substr(smooth$label, 1, nchar(smooth$label) - sum(nchar(smooth$by.level)))
  })
  is_alone <- vapply(fit$smooth, function(smooth) is.null(smooth$by.level), NA)
  is_first <- is_alone | labels != c("", utils::head(labels, -1))
  stats::setNames(split(as.list(fit$smooth), cumsum(is_first)), labels[is_first])
}

# For each smooth, by its term's label:
#   df, width, size    its effective degrees of freedom, its coefficients, and its basis before
#                      any constraint
#   call, is_random    as the formula has it; whether it is a random effect
#   enlarged(times)    the call for a basis so many times as large; NULL if it cannot grow
#   pieces(times)      for each variable, those of a cubic spline of that size
#   richer(values, times)   the list of its columns, from `variable_reader()`; NULL if they are just
#                      that spline's
read_smooths <- function(fit, model) {
  parts <- smooth_terms(fit)
  terms <- length(labels(fit$pterms)) + seq_along(parts)
  df <- coefficient_df(model)
  positions <- term_positions(model)[terms]
  calls <- as.list(attr(stats::terms(fit$formula), "variables"))[-1]
  smooths <- Map(parts, positions, f = function(levels, own) {
    smooth <- levels[[1]]
    found <- list(
      df = sum(df[own]), width = length(own), size = length(levels) * prod(basis_sizes(smooth)),
      is_random = inherits(smooth, c("random.effect", "fs.interaction")),
      call = Find(function(call) is_call_for(call, smooth), calls)
    )
    c(found, if (!is.null(found$call)) growing_basis(model, levels, found))
  })
  stats::setNames(smooths, term_labels(model)[terms])
}

# One for each margin of a tensor product, or one for all. A discrete fit also gives margins to a
# random effect, but gives them no size.
basis_sizes <- function(smooth) {
  sizes <- lapply(smooth$margin, `[[`, "bs.dim")
  as.double(if (length(sizes) > 0 && all(lengths(sizes) == 1)) sizes else smooth$bs.dim)
}

# The order in which the `call` for `smooth` has its margins. A discrete fit puts the largest last.
margin_order <- function(smooth, call) {
  firsts <- vapply(smooth$margin %||% list(smooth), function(margin) margin$term[1], "")
  order(match(firsts, vapply(as.list(call)[-1], call_text, "")))
}

is_call_for <- function(call, smooth) {
  if (!is.call(call) || !startsWith(smooth$label, paste0(called_name(call), "("))) {
    return(FALSE)
  }
  arguments <- vapply(as.list(call)[-1], call_text, "")
  is_variable <- !nzchar(names(arguments) %||% character(length(arguments)))
  setequal(arguments[is_variable], smooth$term) && identical(call_text(call$by %||% NA), smooth$by)
}

growing_basis <- function(model, levels, found) {
  smooth <- levels[[1]]
  size <- prod(basis_sizes(smooth))
  names <- without_backticks(names(variable_classes(model)))
  variables <- match(without_backticks(smooth$term), names)
  by <- match(without_backticks(smooth$by), names)
  if (found$is_random || !can_grow(model, variables, by, size)) {
    return(NULL)
  }
  most <- function(variable) length(unique(model$frame[[variable]]))
  pieces <- function(times) max(round((times * size)^(1 / length(variables))) - 3, 1)
  list(
    pieces = pieces,
    richer = function(values, times) {
      if (length(variables) == 1 && is.na(by)) {
        return(NULL)
      }
      bases <- lapply(variables, function(variable) {
        columns <- spline_columns(as_spline_of(values(variable), pieces(times)))
        lapply(seq_len(ncol(columns)), function(j) columns[, j])
      })
      factors <- if (!is.na(by)) lapply(levels, function(own) by_values(values(by), own$by.level))
      Reduce(crossed_columns, c(bases, if (!is.na(by)) list(factors)))
    },
    enlarged = function(times) {
      sizes <- basis_sizes(smooth)
      limits <- vapply(variables, most, 0)
      sizes <- ceiling(sizes * times^(1 / length(sizes)))
      sizes <- pmin(sizes, if (length(sizes) == length(limits)) limits else model$n %/% 2)
      sizes <- sizes[margin_order(smooth, found$call)]
      k <- if (length(unique(sizes)) == 1) sizes[1] else as.call(c(quote(c), sizes))
      replace(found$call, "k", list(k))
    }
  )
}

# Whether a basis of this `size` is in up to three numbers, which have values to spare.
can_grow <- function(model, variables, by, size) {
  classes <- variable_classes(model)
  length(variables) <= 3 && all(classes[variables] %in% "numeric") &&
    !isTRUE(startsWith(classes[by], "nmatrix")) &&
    (length(variables) > 1 || has_more_values(model$frame[[variables]], size + 1))
}

by_values <- function(values, level) {
  if (is.factor(values)) values == level else values
}

# For each of `terms`, the share of it that the others could stand in for: at worst, and for the
# curve that was fitted. As in mgcv, the columns are taken without weights or penalties.
concurvity_of <- function(model, terms) {
  factor <- triangle(decompose_columns(model$x, NULL, matrix(0, model$rank, model$rank)))
  positions <- term_positions(model)[match(terms, term_labels(model))]
  shares <- Map(positions, terms, f = function(own, term) {
    if (length(own) == 0) {
      return(c(1, 1))
    }
    # A parametric term is taken about its mean, as a smooth already is.
    is_centred <- model$has_intercept && !term %in% names(model$smooths)
    columns <- if (is_centred) factor[-1, -1, drop = FALSE] else factor
    inside <- columns[, own - is_centred, drop = FALSE]
    others <- qr(columns[, -(own - is_centred), drop = FALSE], tol = 1e-9)
    span <- qr(inside, tol = 1e-9)
    basis <- qr.Q(span)[, seq_len(span$rank), drop = FALSE]
    curve <- inside %*% model$coefficients[own]
    explained <- function(x) x - qr.resid(others, x)
    c(svd(explained(basis), 0, 0)$d[1]^2, sum(explained(curve)^2) / max(sum(curve^2), 1e-300))
  })
  shares <- pmin(matrix(unlist(shares), 2), 1)
  list(concurvity = shares[2, ], concurvity.worst = shares[1, ])
}
