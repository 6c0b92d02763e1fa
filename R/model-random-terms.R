# What the readers of mixed models share.

# The `components` for the fixed part, from a `frame` that has the variables of every part. `used`
# is the matrix that was fitted, without any aliased columns, and `estimates` are its coefficients.
fixed_components <- function(formula, frame, used, estimates) {
  if (length(estimates) == 0) {
    abort("The model has no fixed coefficient to diagnose. Add an intercept or a predictor.")
  }
  whole <- attr(frame, "terms")
  variables <- if (inherits(whole, "terms")) term_calls(whole)
  if (!is.data.frame(frame) || is.null(variables) || length(frame) < length(variables)) {
    abort_damaged("it has no whole model frame")
  }
  terms <- stats::terms(without_bars(formula), data = frame[seq_along(variables)])
  places <- vapply(term_calls(terms), FUN.VALUE = 0L, function(own) {
    Position(function(other) identical(own, other), variables)
  })
  if (anyNA(places)) {
    abort_damaged("its model frame does not hold the variables of its formula")
  }
  omitted <- attr(frame, "na.action")
  frame <- frame[union(places, seq_along(frame))]
  terms <- structure(
    terms, predvars = attr(whole, "predvars")[c(1, places + 1)],
    dataClasses = vapply(frame[seq_along(places)], stats::.MFclass, "")
  )
  attr(frame, "terms") <- terms
  contrasts <- contrasts_for(attr(used, "contrasts"), frame[seq_along(places)])
  x <- formula_matrix(list(terms = terms, contrasts = contrasts), frame)
  if (anyDuplicated(colnames(x)) > 0 || !all(names(estimates) %in% colnames(x))) {
    abort(
      "The columns of this model cannot be matched to its coefficients by name. Give each ",
      "column a name of its own, keep `options(contrasts)` as it was, and fit it again."
    )
  }
  list(
    terms = terms, model = frame, x = x, assign = attr(x, "assign"), na.action = omitted,
    contrasts = attr(x, "contrasts"), xlevels = stats::.getXlevels(terms, frame),
    coefficients = stats::setNames(estimates[colnames(x)], colnames(x)), formula = formula
  )
}

# Those of the `contrasts` that are for a variable in `frame`.
contrasts_for <- function(contrasts, frame) {
  own <- contrasts[names(contrasts) %in% names(frame)]
  if (length(own) > 0) own
}

# The fit's own `fixed` part of its linear predictor must follow from those `components`.
check_fixed_part <- function(components, fixed) {
  estimates <- or_zero(components$coefficients)
  sizes <- drop(abs(components$x) %*% abs(estimates))
  gaps <- abs(drop(components$x %*% estimates) - as.double(fixed))
  if (!isTRUE(all(gaps <= 1e-7 * (sizes + mean(sizes))))) {
    abort_damaged("its data do not match its coefficients")
  }
}

# For a mixed `model` whose weights come from a fitted variance function.
with_estimated_weights <- function(model) {
  held <- c("variance components", if (!is.null(model$random$whitener)) "correlation", "weights")
  caveat <- c(paste0("Held fixed: the ", enumerate(held), "."), model$caveat[-1])
  new_model(model, list(tuned = "the weights", caveat = caveat))
}

# One entry of `random`: see `mixed_model()`. `groups` is a factor on the frame's rows.
random_term <- function(name, groups, columns, root, shape) {
  list(
    name = name, codes = as.integer(groups), labels = levels(groups), columns = columns,
    root = root, shape = if (ncol(columns) == 1) "general" else shape
  )
}

# The lower triangular root of a `covariance` matrix, which may be singular.
random_root <- function(covariance) {
  covariance <- checked_finite(matrix(covariance, nrow(covariance)), "a covariance of its effects")
  upper <- tryCatch(chol(covariance), error = function(error) {
    # On the scale of the correlations, so that a small variance keeps its digits.
    spreads <- sqrt(pmax(diag(covariance), 0))
    spreads[spreads == 0] <- 1
    parts <- eigen(covariance / tcrossprod(spreads), symmetric = TRUE)
    factor <- qr.R(qr(t(parts$vectors * spreads) * sqrt(pmax(parts$values, 0)), tol = 0))
    factor * ifelse(diag(factor) < 0, -1, 1)
  })
  t(upper)
}

# The columns of each random term, from the `entries` of a sparse Z: their `row`, `column` and
# `value`. Z has the terms in turn, and within each the `names` of one level after another's.
random_columns <- function(entries, names, level_counts, rows) {
  starts <- cumsum(c(0, lengths(names) * level_counts))
  lapply(seq_along(names), function(i) {
    own <- which(entries$column > starts[i] & entries$column <= starts[i + 1])
    columns <- matrix(0, rows, length(names[[i]]), dimnames = list(NULL, names[[i]]))
    within <- (entries$column[own] - starts[i] - 1) %% ncol(columns) + 1
    replace(columns, cbind(entries$row[own], within), entries$value[own])
  })
}

# Those entries, for a matrix that the package Matrix has stored by triplets or by columns.
sparse_entries <- function(x) {
  columns <- attr(x, "j") %||% rep.int(seq_along(x@p[-1]) - 1L, diff(x@p))
  list(row = x@i + 1L, column = columns + 1L, value = x@x)
}

# There must be a whole factor for each term with these column `names`, and `count` effects in all.
check_groupings <- function(groupings, names, rows, count) {
  is_whole <- function(groups) is.factor(groups) && length(groups) == rows && !anyNA(groups)
  is_sound <- length(groupings) == length(names(names)) && all(vapply(groupings, is_whole, NA)) &&
    sum(lengths(names) * vapply(groupings, nlevels, 0)) == count
  if (!is_sound) {
    abort_damaged("its groupings do not match its random effects")
  }
}

# The value of `code`, which takes a fit apart and asks its own package about it.
taken_from_fit <- function(code) {
  tryCatch(code, error = function(error) {
    if (is_out_of_memory(error) || inherits(error, "regdiag_error")) {
      stop(error)
    }
    abort_damaged(paste0(
      "a part of it cannot be read (", shorten(gsub("\\s+", " ", conditionMessage(error)), 80),
      "), perhaps since another version of its package made it"
    ))
  })
}
