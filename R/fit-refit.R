# The model without some of its cases.

# The exact fit without the used `rows`. To the kernel's fields it adds `changes` in the
# coefficients and their `std_errors`, NA for one that has no finite estimate. It counts as
# finite unless more are infinite than `already` were.
refit_without <- function(model, rows, already = unbounded_coefficients(model)) {
  refit <- run_kernel(rust_refit_without, model, as.integer(rows))
  is_lost <- refit$is_inestimable | refit$is_unbounded | !refit$converged
  changes <- as_coefficients(model, refit$coordinates)
  refit$changes <- replace(changes, is_lost, NA)
  refit$std_errors <- replace(refit$unscaled * sqrt(refit$dispersion), is_lost, NA)
  refit$is_newly_unbounded <- refit$is_unbounded & if (any(refit$is_unbounded)) !already else TRUE
  refit$is_finite <- refit$converged && !any(refit$is_newly_unbounded)
  refit
}

unbounded_coefficients <- function(model) {
  run_kernel(rust_refit_without, model, integer())$is_unbounded
}

# Pearson residuals with the sign of their pull on the linear predictor. A link that falls
# as the mean rises, such as the Gamma's default, turns it round.
oriented_pearson <- function(model) {
  if (model$is_linear) model$pearson else abs(model$pearson) * sign(model$working)
}

# Cook's distance, from the squared length of the change in the weighted fitted values.
cooks_distance <- function(model, squared_change) {
  squared_change / (model$rank * model$dispersion)
}

# The determinant of the coefficients' covariance in a refit, over that in the fit.
covariance_ratio <- function(model, refit) {
  if (!refit$converged || any(refit$is_inestimable, refit$is_unbounded)) {
    return(NA_real_)
  }
  exp(model$rank * log(refit$dispersion / model$dispersion) - refit$log_information)
}

# The deviance with no predictor.
null_deviance <- function(model) {
  model$null_deviance %||% (model$deviance + explained_squares(model))
}

# The weighted sum of squares that the slopes explain.
explained_squares <- function(model) {
  effects <- triangle(model, seq_len(model$rank)) %*% model$coefficients
  sum(effects[seq_len(model$rank) > model$has_intercept]^2)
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
      method, " needs finite estimates, but the predictors separate the 0s from the 1s. ",
      "See separation(), then simplify the model or use a penalized fit."
    )
  }
  if (model$df_residual == 1) {
    abort(
      method, " needs at least 2 residual degrees of freedom, but the fit has 1. ",
      "Use more cases or fewer coefficients."
    )
  }
}
