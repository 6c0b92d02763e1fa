# The values of the model's predictors, from its frame or else from its decomposition.

# A variable on the used rows: a factor, a double vector or a double matrix.
model_variable <- function(model, variable) {
  if (identical(model$n, 0L)) {
    return(model$outlines[[variable]])
  }
  values <- .subset2(model$frame, variable)
  if (is.null(values)) {
    return(rebuild_variable(model, variable))
  }
  checked_finite(used_variable(model, variable, values), "its model frame")
}

used_variable <- function(model, variable, values) {
  if (is_categorical(model, variable)) {
    values <- if (is.factor(values)) values else factor(values, variable_levels(model, variable))
    return(if (is.null(model$used)) values else values[model$used])
  }
  if (NCOL(values) == 1) {
    return(on_used_rows(model, values))
  }
  matrix(as.double(values), ncol = ncol(values))[model$used %||% TRUE, , drop = FALSE]
}

# The estimable columns on the used rows, for a `method` that needs their exact values.
used_model_matrix <- function(model, method) {
  if (!is.null(model$x)) {
    return(model$x)
  }
  if (is.null(model$frame)) {
    abort(method, " needs the predictors, which this fit does not hold. Refit with `model = TRUE`.")
  }
  x <- matrix_part(model_matrix(model, model$frame), model$used, model$pivot[seq_len(model$rank)])
  checked_finite(x, "its model frame")
}

# The model's columns at `positions` times each column of `weights`, on the used rows.
combine_columns <- function(model, positions, weights) {
  if (!is.null(model$x)) {
    combined <- model$x[, positions, drop = FALSE] %*% weights
    return(lapply(seq_len(ncol(combined)), function(j) combined[, j]))
  }
  combined <- combine_basis(model, triangle(model, positions) %*% weights)
  if (is.null(model$root_weights)) combined else lapply(combined, `/`, model$root_weights)
}

# For `model = FALSE`: a variable with a term of its own is still in the decomposition.
rebuild_variable <- function(model, variable) {
  factors <- attr(model$terms, "factors")
  term <- which(factors[variable, ] > 0 & colSums(factors > 0) == 1)
  if (length(term) == 0) {
    abort_lost_variable(model, variable)
  }
  positions <- which(column_terms(model) == term)
  positions <- positions[order(model$pivot[positions])]
  if (is_categorical(model, variable)) {
    return(rebuild_factor(model, variable, positions))
  }
  columns <- combine_columns(model, positions, diag(length(positions)))
  clear <- function(values) {
    cleared <- clear_rounding(values)
    # A few huge values leave the rest too few digits.
    if (isTRUE(rounding_step(values) > 1e-7 * stats::median(abs(cleared[cleared != 0])))) {
      abort_lost_variable(model, variable)
    }
    cleared
  }
  drop(vapply(columns, clear, numeric(model$n)))
}

# One combination of a factor's columns gives the number of each case's level.
rebuild_factor <- function(model, variable, positions) {
  levels <- variable_levels(model, variable)
  coding <- model_matrix(model, skeleton_frame(model, length(levels)))
  coding <- qr(cbind(coding[, model$pivot[positions], drop = FALSE], 1))
  if (coding$rank < length(levels)) {
    abort_lost_variable(model, variable)
  }
  weights <- qr.coef(coding, seq_along(levels))
  weights[is.na(weights)] <- 0
  numbers <- combine_columns(model, positions, weights[seq_along(positions)])[[1]]
  codes <- as.integer(round(numbers + weights[[length(weights)]]))
  structure(codes, levels = levels, class = "factor")
}

abort_lost_variable <- function(model, variable) {
  abort(
    "The values of ", variable_names(model, variable), " cannot be recovered ",
    "from a fit made with `model = FALSE`. Fit it again with `model = TRUE`.",
    class = "regdiag_lost"
  )
}

# A power of ten above the error in rebuilt `values`.
rounding_step <- function(values) {
  error <- 16 * .Machine$double.eps * max(abs(finite_range(values))) * sqrt(length(values))
  10^ceiling(log10(error))
}

# Rounds away a reconstruction's error, so that ties are ties again and 0 is 0.
clear_rounding <- function(values) {
  per_step <- round(1 / rounding_step(values))
  if (per_step < 1 || per_step > 1e300) values else round(values * per_step) / per_step
}

# For a `poly()`, `ns()` or `bs()` variable, the numbers that it was made from, and
# their name; NULL for any other. Each basis spans the straight line, so those numbers
# are a known combination of its columns.
underlying_variable <- function(model, variable, values) {
  call <- (attr(model$terms, "predvars") %||% attr(model$terms, "variables"))[[variable + 1]]
  if (!is.call(call) || length(call) < 2) {
    return(NULL)
  }
  maker <- called_name(call)
  line <- switch(maker,
    poly = polynomial_line(model, variable, call, NCOL(values)),
    ns = spline_line(call, splines::ns, NCOL(values)),
    bs = spline_line(call, splines::bs, NCOL(values))
  )
  if (is.null(line)) {
    return(NULL)
  }
  x <- line[[1]] + drop(as.matrix(values) %*% line[-1])
  source <- first_argument(variable_call(model, variable))
  list(x = if (line[[1]] == 0) x else clear_rounding(x), label = call_text(source))
}

# An intercept, then a weight for each column.
polynomial_line <- function(model, variable, call, width) {
  # A polynomial in several variables names its columns 1.0, 0.1 and so on.
  columns <- as_utf8(c(names(model$coefficients), model$aliased))
  if (any(grepl(paste0(variable_names(model, variable), "1.0"), columns, fixed = TRUE))) {
    return(NULL)
  }
  coefs <- call[["coefs"]]
  if (is.null(coefs)) {
    return(if (!is.null(call[["raw"]])) c(0, 1, numeric(width - 1)))
  }
  if (is.list(coefs) && is.numeric(coefs$alpha)) {
    c(coefs$alpha[1], sqrt(coefs$norm2[3]), numeric(width - 1))
  }
}

spline_line <- function(call, spline, width) {
  # The fit wrote the knots into the call as numbers, so nothing is looked up.
  settings <- as.list(call)[-(1:2)]
  settings[c("x", "df")] <- NULL
  if (!is.numeric(settings$Boundary.knots) || any(vapply(settings, is.language, NA))) {
    return(NULL)
  }
  knots <- sort(unique(c(settings$knots, settings$Boundary.knots)))
  probes <- stats::approx(knots, n = 4 * (width + length(knots)))$y
  line <- qr.coef(qr(cbind(1, do.call(spline, c(list(probes), settings)))), probes)
  replace(line, is.na(line), 0)
}
