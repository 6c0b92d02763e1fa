# The reader for glmmTMB's fits.

read_tmb <- function(fit) {
  need_package("glmmTMB", fit)
  parts <- taken_from_fit(tmb_parts(fit))
  components <- taken_from_fit(tmb_components(fit, parts))
  law <- tmb_law(parts)
  obstacle <- tmb_obstacle(parts)
  check_tmb_copies(parts, obstacle)
  if (!is.null(obstacle)) {
    random <- taken_from_fit(tmb_terms(fit, parts, 1))
    return(law_model(components, random, "glmmTMB", law, obstacle))
  }
  components <- with_tmb_family(components, fit, parts)
  random <- taken_from_fit(tmb_terms(fit, parts, components$dispersion))
  if (length(random) == 0) {
    return(tmb_plain_model(components, parts$has_spread_model))
  }
  model <- mixed_model(components, random, "glmmTMB")
  if (parts$has_spread_model) with_estimated_weights(model) else model
}

# Why the model is not least squares at its optimum; NULL if it is. For that the score of each
# case must be a weight times its residual.
tmb_obstacle <- function(parts) {
  if (parts$has_zero_model) {
    paste("this fit has", if (parts$is_hurdle) "a hurdle at 0" else "zero inflation")
  } else if (!parts$family %in% c("gaussian", "binomial", "poisson", "nbinom2", "Gamma")) {
    paste("this fit has the family", parts$family)
  } else if (parts$has_spread_model && parts$family != "gaussian") {
    "this fit has a model for its dispersion"
  }
}

# glmmTMB multiplies each case's log-likelihood by its weight. Where it also fits a spread, that is
# neither a precision nor anything that a residual can allow for.
check_tmb_copies <- function(parts, obstacle) {
  is_scaled <- parts$family %in% c("gaussian", "Gamma")
  if ((is_scaled || !is.null(obstacle)) && !all(parts$weights %in% 0:1)) {
    abort(
      "This glmmTMB fit has weights, which it takes as numbers of copies of each case. Repeat ",
      "the rows if that is what they are",
      if (is_scaled) "; if they are precisions, fit it by lme4::lmer() or lme4::glmer()", "."
    )
  }
}

tmb_components <- function(fit, parts) {
  components <- fixed_components(parts$formula, fit[["frame"]], parts$x, parts$estimates)
  check_fixed_part(components, parts$fixed)
  trials <- parts$given$size
  weights <- parts$weights * trials
  c(components, list(
    y = parts$y / pmax(trials, trials == 0), weights = if (any(weights != 1)) weights,
    offset = if (any(parts$offset != 0)) parts$offset, linear.predictors = parts$eta,
    call = fit[["call"]], data = attr(fit, "regdiag_data"), is_reml = isTRUE(fit$modelInfo$REML),
    covariance = tmb_covariance(fit, names(parts$estimates)), unfinished = tmb_complaints(fit)
  ))
}

# The `components` with the `family` and `dispersion` of a GLM. A Gaussian's spreads become weights.
with_tmb_family <- function(components, fit, parts) {
  phi <- parts$given$phi
  components$family <- if (parts$family == "nbinom2") {
    do.call(MASS::negative.binomial, list(phi[1], parts$link$name))
  } else {
    do.call(getExportedValue("stats", parts$family), list(parts$link$name))
  }
  components$dispersion <- switch(parts$family,
    gaussian = exp(2 * mean(log(phi[parts$weights > 0]))), Gamma = 1 / phi[1], 1
  )
  if (parts$has_spread_model) {
    components$weights <- parts$weights * components$dispersion / phi^2
  }
  if (parts$family == "nbinom2") {
    variances <- diag(fit[["sdr"]][["cov.fixed"]] %||% diag(0))
    own <- variances[startsWith(names(variances) %||% character(), "betad")]
    components$SE.theta <- if (isTRUE(own > 0)) phi[1] * sqrt(unname(own))
  }
  components
}

# Without random effects it is a linear model or a GLM, which is solved again to full precision.
tmb_plain_model <- function(components, has_estimated_weights) {
  if (is_least_squares(components$family)) {
    components[c("family", "linear.predictors")] <- NULL
  } else if (family_kind(components$family) == "negative binomial") {
    components$family$dispersion <- 1
  }
  model <- absorbed_model(components, list(), "glmmTMB")
  new_model(model, if (has_estimated_weights) {
    list(tuned = "the weights", caveat = "Held fixed: the estimated weights.")
  })
}

# The random terms of the mean, with their covariances over the `dispersion`.
tmb_terms <- function(fit, parts, dispersion) {
  terms <- fit$modelInfo$reTrms$cond
  names <- terms[["cnms"]]
  groupings <- terms[["flist"]][attr(terms[["flist"]], "assign")]
  check_groupings(groupings, names, length(parts$y), parts$effect_count)
  columns <- random_columns(parts$entries, names, vapply(groupings, nlevels, 0), length(parts$y))
  lapply(seq_along(names), function(i) {
    shape <- switch(parts$structures[i], us = "general", diag = "diagonal", "other")
    root <- random_root(parts$covariances[[i]] / dispersion)
    random_term(names(names)[i], groupings[[i]], columns[[i]], root, shape)
  })
}

# NULL if the fit has no standard errors, since glmmTMB would then work on the fit to find them.
tmb_covariance <- function(fit, names) {
  if (!is.null(fit[["sdr"]])) {
    tryCatch(
      suppressWarnings(stats::vcov(fit))$cond[names, names, drop = FALSE],
      error = function(error) NULL
    )
  }
}

tmb_complaints <- function(fit) {
  c(
    if (isTRUE(fit$fit[["convergence"]] != 0)) {
      paste("the optimizer stopped:", fit$fit[["message"]] %||% "failure")
    },
    if (isFALSE(fit[["sdr"]][["pdHess"]])) "the Hessian is not positive definite"
  )
}
