# The model's coefficients: their names, their terms and their standard errors.

# For each column in pivoted order, its name and that of the term that owns it.
coefficient_names <- function(model) {
  c(names(model$coefficients), model$aliased)
}

coefficient_owners <- function(model) {
  if (!offers(model, "terms")) {
    return(coefficient_names(model))
  }
  c("(Intercept)", term_labels(model))[column_terms(model) + 1]
}

# The same for the estimable ones alone.
own_owners <- function(model) {
  coefficient_owners(model)[seq_len(model$rank)]
}

# The positions of the coefficients that `terms` names, itself or through the term that
# owns it. Only the first `estimable` can be chosen.
select_coefficients <- function(terms, coefficients, owners, estimable = length(owners)) {
  if (is.null(terms)) {
    return(seq_len(estimable))
  }
  select <- function(found, name) {
    is_term <- found <= length(owners)
    positions <- if (is_term) which(owners == owners[found]) else found - length(owners)
    if (all(positions > estimable)) {
      abort(name, " ", aliased_reason, ", so it has no coefficient. Choose other `terms`.")
    }
    positions[positions <= estimable]
  }
  unique(unlist(Map(select, match_terms(terms, c(owners, coefficients)), terms)))
}

# The same for a method that takes the intercept only by name.
select_slopes <- function(model, terms, owners, method) {
  positions <- select_coefficients(terms, coefficient_names(model), owners, model$rank)
  if (is.null(terms)) {
    positions <- setdiff(positions, intercept_positions(model))
  }
  if (length(positions) == 0) {
    abort(
      method, " needs a predictor, but the model has none. Add one to the formula, ",
      "or use `terms = \"(Intercept)\"`."
    )
  }
  positions
}

# A term with more coefficients than this is not taken one by one unless it is named.
most_coefficients <- 20

is_in_large_term <- function(owners) {
  first <- match(owners, owners)
  tabulate(first)[first] > most_coefficients
}

# Coordinates in the basis, as coefficients of the model's columns.
as_coefficients <- function(model, coordinates) {
  backsolve(triangle(model), coordinates)
}

# The standard errors at unit dispersion.
unscaled_errors <- function(model) {
  column_lengths(t(as_coefficients(model, diag(model$rank))))
}

standard_errors <- function(model) {
  if (is.null(model$covariance)) {
    return(unscaled_errors(model) * sqrt(model$dispersion))
  }
  sqrt(unname(diag(model$covariance)))
}

# A matrix W, such that `W %*% t(W)` times the dispersion is the coefficients' covariance.
covariance_root <- function(model) {
  if (is.null(model$covariance)) {
    return(as_coefficients(model, diag(model$rank)))
  }
  errors <- standard_errors(model)
  lost <- names(model$coefficients)[is.na(errors) | errors == 0]
  if (length(lost) > 0) {
    abort(
      "The fit has no standard error for ", enumerate(lost, 3),
      ". Look for a level with one case or one cluster."
    )
  }
  spectrum <- eigen(model$covariance / tcrossprod(errors), symmetric = TRUE)
  lengths <- sqrt(pmax(spectrum$values, 0) / model$dispersion)
  errors * spectrum$vectors * rep(lengths, each = model$rank)
}

# Scaled first, since the squares of tiny or huge units would leave the range of a double.
column_lengths <- function(columns) {
  scale <- pmax(apply(abs(columns), 2, max), .Machine$double.xmin)
  scale * sqrt(colSums((columns / rep(scale, each = nrow(columns)))^2))
}

# The degrees of freedom for testing a coefficient, as in `summary()`.
test_df <- function(model, df_residual = model$df_residual) {
  if (model$has_fixed_dispersion) Inf else df_residual
}

# The same for intervals from the fit's own covariance.
interval_df <- function(model, df_residual = model$df_residual) {
  model$df_intervals %||% test_df(model, df_residual)
}

# The logarithm of an F test's p-value. R warns when that too is out of range, and gives -Inf.
log_f_tail <- function(statistic, df, df_residual) {
  suppressWarnings(stats::pf(statistic, df, df_residual, lower.tail = FALSE, log.p = TRUE))
}

two_sided_p <- function(statistic, df) {
  2 * stats::pt(-abs(statistic), df)
}

# Whether the model has an intercept, or effects that stand for one.
spans_constant <- function(model) {
  model$has_intercept || any(field_of(model$absorbed$effects, "has_level", NA))
}

intercept_positions <- function(model) {
  model$intercepts %||% seq_len(model$has_intercept)
}

# Whether each coefficient belongs to a predictor. The intercept counts only if it is all there is.
is_predictor <- function(model) {
  intercepts <- intercept_positions(model)
  !seq_len(model$rank) %in% intercepts | length(intercepts) == model$rank
}

# The same without the coefficients of smooths, which mean nothing one by one.
is_slope <- function(model) {
  if (length(model$smooths) == 0) {
    return(is_predictor(model))
  }
  is_predictor(model) & !own_owners(model) %in% names(model$smooths)
}

# The `term`, `estimate` and `std.error` of `x`, with Wald's tests and intervals on `df`.
wald_table <- function(x, df, level) {
  tail <- (1 + check_probability(level, "conf.level")) / 2
  statistic <- x$estimate / x$std.error
  reach <- stats::qt(tail, df) * x$std.error
  list(
    term = x$term, estimate = x$estimate, std.error = x$std.error, statistic = statistic,
    p.value = two_sided_p(statistic, df), conf.low = x$estimate - reach,
    conf.high = x$estimate + reach
  )
}

# Whether each coefficient changes along any of some unit `directions` of the coordinates.
moves_along <- function(model, directions) {
  if (ncol(directions) == 0) {
    return(logical(model$rank))
  }
  row_lengths(as_coefficients(model, directions)) > 1e-6 * unscaled_errors(model)
}
