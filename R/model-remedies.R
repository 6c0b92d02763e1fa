# The readers for the results of `gls_fit()` and `robust_fit()`: see remedies-stored.R.

read_gls_fit <- function(fit) {
  stored <- stored_with_frame(fit)
  errors <- stored$errors
  weights <- stored$weights
  if (!is.null(errors$variance_weights)) {
    used <- stored_used_rows(stored)
    weights <- weights %||% rep(1, length(stored$cases))
    weights[used] <- weights[used] * errors$variance_weights
  }
  correlation <- if (!is.null(errors$ar)) stored_correlation(stored)
  model <- generalized_model(
    lm_components(stored, weights), paste0("gls_fit (", about(fit)$name, ")"), correlation,
    !is.null(errors$variance_weights),
    if (!is.null(correlation)) {
      list(
        autocorrelation = "Run gls_fit() on the first fit again, with a larger `ar`.",
        variance = "Use robust standard errors, or give gls_fit() a `variance` as well."
      )
    }
  )
  new_model(model, remedy_fields(stored))
}

stored_correlation <- function(stored) {
  errors <- stored$errors
  order <- errors$order %||% seq_along(stored_used_rows(stored))
  autoregressive_correlation(unname(errors$ar), order, errors$gaps)
}

remedy_fields <- function(stored) {
  list(can_update = stored$holds_first_fit, is_remedied = TRUE)
}

# The stored model, under the names that an `lm` has.
stored_with_frame <- function(fit) {
  stored <- stored_model(fit, "A diagnostic")
  environment(stored$terms) <- globalenv()
  stored$na.action <- stored$na_action
  if (!is.null(stored$frame)) {
    return(c(stored, list(model = structure(stored$frame, terms = stored$terms))))
  }
  reproduces <- function(trial) {
    is_known <- !is.na(stored$predictor)
    found <- lm_components(trial, y = stored$y)
    is_linear <- stored$family$link == "identity"
    are_near(found$fitted.values[is_known], stored$predictor[is_known]) &&
      (!is_linear || are_near(found$model[[1]], stored$y))
  }
  tryCatch(with_found_frame(stored, stored$cases, reproduces), regdiag_lost = function(error) {
    abort(
      "This result was made from a fit without its model frame, and its data cannot be found. ",
      "Fit the model with `model = TRUE`, and make the result again.", class = "regdiag_lost"
    )
  })
}

read_robust_fit <- function(fit) {
  stored <- stored_with_frame(fit)
  components <- lm_components(stored, y = stored$y)
  errors <- stored$errors
  kind <- paste0("robust_fit (", about(fit)$method, ")")
  is_linear <- is.null(errors$dispersion)
  model <- if (is_linear) {
    new_model(linear_fields(components, kind))
  } else {
    plain_glm(stored, components)
  }
  if (is_linear) {
    check_robust_scale(model, errors$scale)
  }
  if (all(is.na(stored$covariance))) {
    abort("This robust fit has no standard errors, as its warning said. Diagnose the first fit.")
  }
  estimator <- if (is_linear) linear_estimator(model, stored) else glm_estimator(model, errors)
  eta <- on_used_rows(model, stored$predictor)
  robust <- with_robustness(model, columns_in_use(components, model), list(
    estimator = estimator, weights = estimator$weights(eta), score = estimator$score(eta),
    dispersion = errors$scale^2, covariance = stored$covariance,
    allows_for_variance = errors$psi == "quantile",
    efficiency = scale_efficiencies[[if (about(fit)$method %in% c("mm", "lts")) "s" else "mad"]]
  ))
  new_model(robust, remedy_fields(stored), list(caveat = switch(errors$psi,
    trimmed = "Held fixed: the robust scale, and which cases are trimmed.",
    quantile = "A quantile moves by jumps, so one step shows only a case's typical pull.",
    robust$caveat
  )))
}

linear_estimator <- function(model, stored) {
  errors <- stored$errors
  weight <- switch(errors$psi,
    huber = function(u) pmin(errors$bend / abs(u), 1),
    bisquare = function(u) pmax(1 - (u / errors$bend)^2, 0)^2,
    trimmed = function(u) errors$weights,
    quantile = function(u) rep(1, length(u))
  )
  estimator <- m_estimator(model$response(), model$root_weights %||% 1, weight, errors$scale)
  if (errors$psi == "quantile") quantile_estimator(model, stored, estimator) else estimator
}

# A quantile's score has only a sign, whose slope is the density of the errors there. Both are
# divided by the mean density.
quantile_estimator <- function(model, stored, plain) {
  tau <- stored$errors$bend
  roots <- model$root_weights %||% rep(1, model$n)
  width <- quantile_bandwidth(tau, model$n, stored$errors$scale)
  density <- mean(stats::dnorm(model$pearson, sd = width))
  floor <- 1e-7 * stored$errors$scale
  utils::modifyList(plain, list(
    score = function(eta) {
      residuals <- plain$residuals(eta)
      roots * (tau - (residuals < 0)) * (abs(residuals) > floor) / density
    },
    slopes = function(eta) roots^2 * stats::dnorm(plain$residuals(eta), sd = width) / density,
    solve = function(model, problem, kept) {
      basis <- (problem$basis * roots)[kept > 0, , drop = FALSE]
      half <- solve_information(model, crossprod(basis))$whitener
      residuals <- plain$residuals(problem$eta)[kept > 0]
      own <- new_model(
        decompose_columns(basis %*% half, NULL),
        list(n = nrow(basis), working = residuals, pearson = residuals)
      )
      found <- run_kernel(rust_quantile_fit, own, tau, 1e-8 * floor)
      list(coordinates = drop(half %*% as_coefficients(own, found$coordinates)), converged = TRUE)
    }
  ))
}

# The GLM at the stored coefficients, which are not those of maximum likelihood.
plain_glm <- function(stored, components) {
  family <- stored_family(stored$family)
  eta <- components$fitted.values
  mu <- family$linkinv(eta)
  prior <- stored$weights %||% rep(1, length(eta))
  fit <- utils::modifyList(components, list(
    family = family, y = stored$y, linear.predictors = eta, fitted.values = mu,
    prior.weights = prior, weights = prior * family$mu.eta(eta)^2 / family$variance(mu),
    residuals = stats::setNames((stored$y - mu) / family$mu.eta(eta), names(eta)),
    deviance = sum(family$dev.resids(stored$y, mu, prior)), converged = TRUE
  ))
  model <- new_model(read_decomposition(fit, title_with_family("robust_fit", family)))
  suppressWarnings(
    with_family(model, c(fit, df.residual = model$df_residual)), classes = "regdiag_unfinished"
  )
}

# Cantoni and Ronchetti's: see remedies-robust-glm.R.
glm_estimator <- function(model, errors) {
  distribution <- model$distribution()
  family <- model$family
  counts <- distribution$prior / distribution$size
  problem <- c(distribution, list(bend = errors$bend, counts = counts))
  terms_at <- function(eta) {
    quasi_likelihood_terms(family, problem, eta - distribution$eta, errors$dispersion) %||%
      list(scores = NaN * eta, residuals = NaN * eta)
  }
  precisions <- function(eta) {
    distribution$prior * family$mu.eta(eta)^2 / family$variance(family$linkinv(eta))
  }
  list(
    score = function(eta) terms_at(eta)$scores * errors$dispersion, precisions = precisions,
    weights = function(eta) precisions(eta) * pmin(errors$bend / abs(terms_at(eta)$residuals), 1),
    residuals = function(eta, kind) {
      found <- suppressWarnings(predict_rows(family, distribution$y, distribution$prior, eta))
      if (kind == "pearson") found$pearson else found$residuals
    }
  )
}
