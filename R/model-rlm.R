# The readers for `MASS::rlm()` and `robustbase::lmrob()`.

# The share of the degrees of freedom that a robust scale is worth, for normal errors.
scale_efficiencies <- c(mad = 0.37, s = 0.54)

read_rlm <- function(fit) {
  need_package("MASS", fit)
  rows <- length(fit[["residuals"]])
  for (name in c("w", "wresid")) check_component(fit, name, rows)
  if (!is.function(fit[["psi"]])) {
    abort_damaged("it has no `psi`")
  }
  prior <- if (any(fit[["weights"]] != 1)) fit$weights
  # Weights that count cases leave the residuals as they are.
  are_counts <- !is.null(prior) && are_near(fit$wresid, fit$residuals)
  is_mm <- identical(fit$call$method, "MM")
  read_m_estimate(fit, "rlm", prior, are_counts, list(
    scale = fit[["s"]], weight = fit$psi, last = fit$w / if (are_counts) prior else 1,
    efficiency = scale_efficiencies[[if (is_mm) "s" else "mad"]], converged = fit[["converged"]],
    covariance = function() stats::vcov(fit), allows_for_variance = FALSE
  ))
}

read_lmrob <- function(fit) {
  need_package("robustbase", fit)
  check_component(fit, "rweights", length(fit[["residuals"]]))
  control <- fit[["control"]]
  if (!isTRUE(fit[["converged"]]) && isTRUE(fit[["scale"]] > 0)) {
    abort(
      "This lmrob fit did not converge, so it has no covariance. ",
      "Fit it again with `setting = \"KS2014\"` or a larger `k.max`."
    )
  }
  tuning <- if (identical(control$method, "S")) control$tuning.chi else control$tuning.psi
  read_m_estimate(fit, "lmrob", fit[["weights"]], FALSE, list(
    scale = fit[["scale"]], weight = function(u) robustbase::Mwgt(u, tuning, control$psi),
    last = fit$rweights, efficiency = scale_efficiencies[["s"]], converged = TRUE,
    covariance = function() fit[["cov"]],
    allows_for_variance = identical(control$cov, ".vcov.avar1")
  ))
}

# `estimate` has the `scale` and its `efficiency`, the function that gives a `weight`, the `last`
# step's weights on the frame's rows, whether it `converged`, and a function for the `covariance`
# with whether that `allows_for_variance`.
read_m_estimate <- function(fit, kind, prior, are_counts, estimate) {
  if (is.null(fit[["model"]]) && inherits(fit[["terms"]], "terms")) {
    fit <- with_found_frame(fit, names(fit$residuals), function(trial) {
      are_near(lm_components(trial)$residuals, fit$residuals, 1e-6)
    })
  }
  components <- lm_components(fit, prior)
  model <- new_model(linear_fields(components, kind))
  check_robust_scale(model, estimate$scale)
  warn_if_unfinished(estimate$converged, length(fit[["conv"]]), FALSE, NULL, "Raise `maxit`.")
  roots <- model$root_weights %||% rep(1, model$n)
  y <- model$response()
  estimator <- if (are_counts) {
    m_estimator(y, 1, estimate$weight, estimate$scale, roots^2)
  } else {
    m_estimator(y, roots, estimate$weight, estimate$scale)
  }
  weights <- checked_finite(roots^2 * on_used_rows(model, estimate$last), "its weights")
  own <- names(model$coefficients)
  found <- list(
    estimator = estimator, weights = weights, score = weights * unweighted_residuals(model),
    dispersion = estimate$scale^2, efficiency = estimate$efficiency,
    allows_for_variance = estimate$allows_for_variance,
    covariance = unclass(estimate$covariance())[own, own, drop = FALSE]
  )
  robust <- with_robustness(model, columns_in_use(components, model), found)
  if (!are_counts) {
    return(robust)
  }
  new_model(robust, list(pearson = robust$unweighted, prior_roots = function() NULL))
}

check_robust_scale <- function(model, scale) {
  if (!is_number(scale)) {
    abort_damaged("it has no scale")
  }
  if (model$is_perfect || scale <= 4 * least_scale(model)) {
    abort(
      "The robust fit is perfect for half the cases or more, so it has no scale to judge by. ",
      "Look for tied responses, or diagnose the fit by least squares."
    )
  }
}
