# The model without some of its cases.

# The exact fit without the used `rows`. To the kernel's fields it adds `changes` in the
# coefficients and their `std_errors`, NA for one that has no finite estimate. It counts as
# finite unless more are infinite than `already` were.
refit_without <- function(model, rows, already = unbounded_coefficients(model)) {
  refit <- compute(model, "refit", as.integer(rows))
  is_lost <- refit$is_inestimable | refit$is_unbounded | !refit$converged
  changes <- refit$changes %||% as_coefficients(model, refit$coordinates)
  refit$changes <- replace(changes, is_lost, NA)
  refit$std_errors <- replace(compute(model, "errors_without", rows, refit), is_lost, NA)
  refit$is_newly_unbounded <- refit$is_unbounded & if (any(refit$is_unbounded)) !already else TRUE
  refit$is_finite <- refit$converged && !any(refit$is_newly_unbounded, refit[["is_running"]])
  refit
}

# The kernel's fields: the change in the `coordinates`; the `root` of their information and its
# `log_information`; each coefficient's `unscaled` error, and whether it `is_inestimable` or
# `is_unbounded`; `deviance`, `pearson_sum`, `dispersion`, `df_residual` and `converged`; and for
# the deleted rows their weighted `fitted_changes`, `errors` of prediction and `leverages`.
row_refit <- function(model, rows) {
  if (is.null(model$likelihood)) {
    model$pearson <- model$working
  }
  refit <- run_kernel(rust_refit_without, model, rows)
  c(refit, list(errors = model$working[rows] - refit$fitted_changes))
}

# The standard errors in a `refit`. The fit's own kind change in proportion to the usual ones.
scaled_errors <- function(model, rows, refit) {
  errors <- refit$unscaled * sqrt(refit$dispersion)
  if (is.null(model$covariance)) {
    return(errors)
  }
  errors * standard_errors(model) / (unscaled_errors(model) * sqrt(model$dispersion))
}

# How much better a `refit` does. Any penalty is part of what both fits make least.
deviance_fall <- function(model, refit) {
  fall <- refit$fall %||% (model$deviance - refit$deviance)
  if (!isTRUE(model$extra$is_penalty)) {
    return(fall)
  }
  before <- model$extra$working
  after <- before - basis_rows(model, model$n + seq_along(before)) %*% refit$coordinates
  fall + sum(before^2) - sum(after^2)
}

unbounded_coefficients <- function(model) {
  compute(model, "refit", integer())$is_unbounded
}

# Pearson residuals with the sign of their pull on the linear predictor. A link that falls
# as the mean rises, such as the Gamma's default, turns it round.
oriented_pearson <- function(model) {
  if (offers(model, "additive")) model$pearson else abs(model$pearson) * sign(model$working)
}

# `model` with those for its Pearson residuals, on the rows of a penalty too.
with_oriented_pearson <- function(model) {
  model$pearson <- oriented_pearson(model)
  if (isTRUE(model$extra$is_penalty)) {
    model$extra$pearson <- model$extra$working
  }
  model
}

# Cook's distance, from the squared length of the change in the weighted fitted values.
cooks_distance <- function(model, squared_change) {
  squared_change / (model$df_model * model$dispersion)
}

# The same for a `refit`.
refit_distance <- function(model, refit) {
  cooks_distance(model, squared_move(refit))
}

# That of a `refit`'s weighted fitted values.
squared_move <- function(refit) {
  if (is.null(refit[["distance"]])) sum(refit$coordinates^2) else refit$distance()
}

# The determinant of the coefficients' covariance in a refit, over that in the fit.
covariance_ratio <- function(model, refit) {
  if (!refit$converged || any(refit$is_inestimable, refit$is_unbounded)) {
    return(NA_real_)
  }
  exp(whole_rank(model) * log(refit$dispersion / model$dispersion) - refit$log_information)
}

# The deviance with no predictor.
null_deviance <- function(model) {
  model$null_deviance %||% (model$deviance + explained_squares(model))
}

# The weighted sum of squares that the slopes explain.
explained_squares <- function(model) {
  if (!offers(model, "terms")) {
    return(max(model$null_deviance - model$deviance, 0))
  }
  effects <- triangle(model) %*% model$coefficients
  sum(effects[seq_len(model$rank) > model$has_intercept]^2)
}

separated_clause <- function(model) {
  what <- if (is.null(model$equations)) "the 0s from the 1s" else "the categories"
  paste("the predictors separate", what)
}

# For a `method` that compares cases with the error that is left without them.
check_error_left <- function(model, method) {
  if (model$is_perfect || model$df_residual == 0) {
    abort(
      method, " needs residuals, but the fit is perfect. Use fewer coefficients than cases, ",
      "and check whether the response is computed from the predictors."
    )
  }
  if (model$is_separated) {
    abort(
      method, " needs finite estimates, but ", separated_clause(model),
      ". See separation(), then simplify the model or use a penalized fit."
    )
  }
  if (model$df_residual == 1) {
    abort(
      method, " needs at least 2 residual degrees of freedom, but the fit has 1. ",
      "Use more cases or fewer coefficients."
    )
  }
}
