#' A fit that outliers cannot decide
#'
#' Refits a linear model, or a binomial, Poisson or Gamma one, by a method that resists unusual
#' cases, and sets the result beside the original. If the two agree, no few cases decide your
#' conclusion. If not, `weights()` and the plot say which cases the robust fit set aside.
#'
#' For a linear model there are five methods.
#'
#' * `"mm"`, Yohai's estimate, resists up to half the cases being wrong, in the response or the
#'   predictors, and keeps 95% of the efficiency of least squares. It starts from an S-estimate,
#'   with the constants of `robustbase::lmrob()`.
#' * `"huber"` and `"bisquare"` are M-estimates at 95% efficiency, scaled by the median size of
#'   the residuals, as in `MASS::rlm()`, but run to more digits than its default.
#'   They resist wrong responses, but not wrong predictors.
#' * `"lts"`, least trimmed squares, fits the best half of the cases. The estimate is least
#'   squares on all cases within 2.24 standard deviations of that fit.
#' * `"quantile"` fits the `tau` quantile of the response; 0.5 gives least absolute values. If
#'   several fits tie, it gives one between them. Several values of `tau` give the
#'   [quantile process][quantile_process], which shows how each slope changes across quantiles.
#'
#' `"mm"` and `"lts"` search from random starts, so they follow [set.seed()]. A start passes over
#' cases until it has met every level of a factor, however rare.
#'
#' Standard errors are for large samples with errors of equal variance: Huber's for the
#' M-estimates, with the weighted cross-products for `"mm"`; those of the last least-squares fit
#' for `"lts"`, corrected for the trimming; and Powell's kernel estimate for a quantile. `lmrob()`
#' gives a sandwich instead, which differs under unequal variance. The
#' fit's own weights count as inverse variances, so `quantreg::rq()` would need their roots.
#'
#' The second plot sets each residual against the case's robust distance from the centre of the
#' numeric predictors, by the minimum covariance determinant. Cases far to the right and outside
#' the band are bad leverage points.
#'
#' @section Generalized linear models:
#' A binomial, Poisson or Gamma fit, with any link, gets Cantoni and Ronchetti's robust
#' quasi-likelihood estimate. It solves
#' \deqn{\sum_i (\psi(r_i) - E\psi(r_i)) \, \mu_i' x_i / s_i = 0,}{
#'   sum of (psi(r) - E psi(r)) mu' x / s = 0,}
#' where \eqn{s} is the response's standard deviation, \eqn{r} the Pearson residual, and Huber's
#' \eqn{\psi}{psi} cuts it off at 1.345. A Gamma's dispersion is found with it, so that
#' \eqn{\psi^2}{psi^2} has the mean that the family expects. Estimates and their sandwich
#' covariance are those of `robustbase::glmrob(method = "Mqle")`. Like `"huber"` for a linear model,
#' this resists wrong responses, but not wrong predictors.
#'
#' Weights on a proportion, a rate or a Gamma response are its trials, exposure or precision.
#' Weights on whole counts, or on 0s and 1s, stand for so many identical cases.
#'
#' The expectation, and so the estimate and its errors, rely on the family's whole distribution.
#' Other families are therefore refused, quasi families among them, and so are events in
#' person-time and a Poisson fit to a 0/1 response. Overdispersed counts get a warning, since their
#' standard errors are too small. If the 0s and 1s overlap in only a few cases, the robust fit may
#' set those aside and have no finite estimate, which also gets a warning.
#'
#' @references Cantoni, E. and Ronchetti, E. (2001). Robust inference for generalized linear
#'   models. *Journal of the American Statistical Association*, 96, 1022-1030.
#' @inheritParams hat_values
#' @param method One of `"mm"`, `"huber"`, `"bisquare"`, `"lts"` and `"quantile"`. A GLM has only
#'   `"huber"`, which is then the default.
#' @param tau The quantile, for `method = "quantile"`; or up to 99 of them.
#' @return A data frame with a row for each coefficient: `term`, `estimate`, `std.error`,
#'   `estimate.ols`, `std.error.ols`, and `change`, their difference in least-squares standard
#'   errors. For a GLM, the `.ols` columns and that unit are those of maximum likelihood.
#'   `weights()` gives each case's robustness weight from 0 to 1, named by its label; for a
#'   quantile it is the residuals' scale over the case's own residual, at most 1. `summary()` gives
#'   a table of the cases, with `residual` in robust standard deviations, `distance` and `weight`.
#'   The result is also a fitted model, with `coef()`, `predict()` and the other
#'   [model methods][refit_methods]. With several `tau`, see [quantile_process].
#' @family remedies
#' @order 1
#' @export
#' @examples
#' set.seed(1)
#' robust <- robust_fit(lm(stack.loss ~ ., stackloss))
#' robust
#' round(weights(robust), 2)
#' plot(robust)
#'
#' robust_fit(lm(dist ~ speed, cars), tau = c(0.25, 0.5, 0.75))
#' robust_fit(glm(Ozone ~ Temp + Wind, Gamma("log"), airquality))
robust_fit <- function(fit, method = "mm", tau = 0.5) {
  model <- read_model(fit, "robust_fit") %||% return(by_response(fit))
  distribution <- model$distribution()
  is_glm <- distribution$kind != "gaussian"
  if (missing(method)) {
    method <- if (!missing(tau)) "quantile" else if (is_glm) "huber" else method
  }
  method <- check_choice(method, c("mm", "huber", "bisquare", "lts", "quantile"), "method")
  if (!missing(tau) && method != "quantile") {
    abort("`tau` is for `method = \"quantile\"`, not \"", method, "\". Leave one of them out.")
  }
  tau <- check_quantiles(tau)
  check_error_left(model, "A robust fit")
  if (is_glm) {
    check_robust_family(model, distribution)
    check_glm_method(method, distribution)
  } else {
    model <- with_capabilities(model, "quadratic", "A robust fit", other_robust_remedy)
  }
  if (length(tau) > 1) quantile_process(model, tau) else one_robust_fit(model, method, tau)
}

one_robust_fit <- function(model, method, tau) {
  distribution <- model$distribution()
  remote <- run_kernel(rust_robust_distances, model, measured_columns(model))
  found <- if (distribution$kind != "gaussian") {
    quasi_likelihood_estimate(model, distribution)
  } else {
    linear_estimate(model, list(method = method, tau = tau), remote$columns[[1]])
  }
  result <- new_result(
    comparison_columns(model, as_coefficients(model, found$coordinates), found$std_errors),
    "robust_fit", model,
    method = method, tau = tau, scale = found$scale, measured = remote$count,
    causes = warn_once(found$causes),
    cases = list(
      case = case_labels(model), residual = pad_used(model, found$residuals / found$scale),
      distance = pad_used(model, remote$columns[[1]]), weight = pad_used(model, found$weights)
    )
  )
  errors <- list(psi = found$psi, bend = found$bend, scale = found$scale, weights = found$weights)
  errors$dispersion <- found$dispersion
  with_stored_model(result, model, found$shift, found$root, errors)
}

# The estimate by a `recipe`, with its `shift` of the fitted values and any `causes` for doubt.
linear_estimate <- function(model, recipe, distances) {
  floor <- least_scale(model)
  found <- estimate_by_recipe(model, recipe, floor, distances)
  is_exact <- found$scale <= 4 * floor
  found$causes <- c(
    if (is_exact) {
      exact_fit_cause
    } else if (anyNA(found$std_errors)) {
      paste0(
        "The cases that were kept say nothing of ",
        enumerate(names(model$coefficients)[is.na(found$std_errors)], 3),
        ", so its standard error is NA. Look for a level whose cases disagree."
      )
    },
    if (isFALSE(found$converged)) "The robust fit did not converge. Try `method = \"huber\"`."
  )
  found$shift <- (model$working - found$residuals) / (model$root_weights %||% 1)
  found$std_errors <- found$std_errors + if (is_exact) NA else 0
  found
}

# The `recipe` is as from `robust_recipe()`.
estimate_by_recipe <- function(model, recipe, floor, distances) {
  switch(recipe$method,
    mm = mm_estimate(model, recipe$bend %||% 4.685061, floor, distances),
    lts = trimmed_estimate(model, floor, distances),
    quantile = quantile_estimate(model, recipe$tau, floor),
    huber = m_estimate(model, "huber", recipe$bend %||% huber_bend, floor),
    bisquare = m_estimate(model, "bisquare", recipe$bend %||% 4.685, floor)
  )
}

# A scale this small is rounding error.
least_scale <- function(model) {
  max(model$noise, 1e-15 * sqrt(model$deviance)) / sqrt(model$n)
}

exact_fit_cause <- paste(
  "Half the cases or more are fitted exactly, so the standard errors are NA.",
  "Look for tied responses, or use fewer coefficients."
)

# Each estimate has `coordinates` and a `root` of their covariance, the coefficients' `std_errors`,
# `residuals`, their `scale`, `weights`, and the `psi` and `bend` that gave those.
m_estimate <- function(model, psi, bend, floor, start = numeric(model$rank), scale = NULL) {
  settings <- list(is_huber = psi == "huber", bend = bend, floor = floor, start = start)
  fit <- run_kernel(rust_m_estimate, model, c(settings, scale = scale))
  slope <- fit$sums[2] / model$n
  spread <- (fit$sums[3] - model$n * slope^2) / (model$n - 1)
  factor <- fit$scale * sqrt(fit$sums[1] / model$df_residual) / slope *
    (1 + model$rank * spread / (model$n * slope^2))
  c(fit, list(
    residuals = fit$columns[[1]], weights = fit$columns[[2]], factor = factor,
    std_errors = factor * unscaled_errors(model), root = diag(factor, model$rank), psi = psi,
    bend = bend
  ))
}

high_breakdown <- function(model, is_trimmed, floor, distances) {
  settings <- list(
    is_trimmed = is_trimmed, floor = floor, distances = distances, seed = draw_seed()
  )
  run_kernel(rust_high_breakdown, model, settings)
}

mm_estimate <- function(model, bend, floor, distances) {
  start <- high_breakdown(model, FALSE, floor, distances)
  fit <- m_estimate(model, "bisquare", bend, floor, start$coordinates, start$scale)
  # A case that was set aside must not lend its leverage.
  kept <- weighted_refit(model, sqrt(fit$weights / mean(fit$weights)))
  replace(fit, c("std_errors", "root"), lapply(kept[c("unscaled", "whitener")], `*`, fit$factor))
}

trimmed_estimate <- function(model, floor, distances) {
  raw <- high_breakdown(model, TRUE, floor, distances)
  residuals <- model$working - combine_basis(model, raw$coordinates)[[1]]
  # The standard deviation of normal values of which this share, the least, are kept.
  trimmed_sd <- function(share) sqrt(stats::pchisq(stats::qchisq(share, 1), 3) / share)
  kept <- (model$n + model$rank + 1) %/% 2
  # Fitting p coefficients to the best half, and choosing that half, both shrink its residuals.
  scale <- raw$scale / trimmed_sd(kept / model$n) * sqrt(kept / max(kept - model$rank, 1)) *
    (1 + 2 * model$rank / model$n)
  bend <- stats::qnorm(0.9875)
  weights <- as.double(abs(residuals) <= max(bend * scale, 4 * floor))
  fit <- weighted_refit(replace(model, "working", list(residuals)), weights)
  variance <- sum((weights * fit$residuals)^2) / max(sum(weights) - model$rank, 1)
  scale <- max(sqrt(variance) / trimmed_sd(0.975), floor)
  list(
    coordinates = raw$coordinates + fit$coordinates, residuals = fit$residuals, weights = weights,
    scale = scale, std_errors = fit$unscaled * scale / trimmed_sd(0.975),
    root = fit$whitener * scale / trimmed_sd(0.975), psi = "trimmed", bend = bend
  )
}

quantile_estimate <- function(model, tau, floor) {
  fit <- run_kernel(rust_quantile_fit, model, tau, floor)
  residuals <- fit$columns[[1]]
  scale <- max(min(stats::sd(residuals), stats::IQR(residuals) / 1.34), floor)
  width <- quantile_bandwidth(tau, model$n, scale)
  whitener <- weighted_refit(model, sqrt(stats::dnorm(residuals, sd = width)))$whitener
  list(
    coordinates = fit$coordinates, residuals = residuals, scale = scale,
    weights = pmin(scale / abs(residuals), 1), psi = "quantile", bend = tau,
    root = sqrt(tau * (1 - tau)) * tcrossprod(whitener),
    std_errors = sqrt(tau * (1 - tau)) * row_lengths(as_coefficients(model, tcrossprod(whitener)))
  )
}

# Hall and Sheather's, for the density at the quantile `tau` of `n` errors with this `scale`.
quantile_bandwidth <- function(tau, n, scale) {
  z <- stats::qnorm(tau)
  width <- (stats::qnorm(0.975)^2 * 1.5 * stats::dnorm(z)^2 / (2 * z^2 + 1) / n)^(1 / 3)
  while (width >= min(tau, 1 - tau)) {
    width <- width / 2
  }
  scale * diff(stats::qnorm(tau + c(-1, 1) * width))
}
