# A mixed model, as least squares on its cases and on a row for each random effect.
#
# At its variance components that is an ordinary problem with absorbed effects: see fit-random.R.
# The effects' rows count in every sum of squares, which so has n - p degrees of freedom. A GLMM's
# is that of its last penalized weighted step.

# `components` are those of an `lm` without its `qr`, with the response `y`; the conditional
# `linear.predictors`; the fit's own `dispersion`, and any `covariance` and `family`; whether it
# `is_reml`; its whole `formula`; and what its optimizer left `unfinished`, as text, with any
# `false_errors` as in model-lme4.R. The `random` terms are on the frame's rows. A `correlation` is
# as in model-correlation.R.
#
# The model's `random` has the `terms` on the used rows, their `system`, the spherical `modes`,
# their `part` of the linear predictor, and any `correlation` with its `whitener`; and `is_reml`,
# `unfinished` and `false_errors`.
mixed_model <- function(components, random, kind, correlation = NULL) {
  if (all(is.na(components$coefficients))) {
    abort("The model has no fixed coefficient to diagnose. Add an intercept or a predictor.")
  }
  family <- components[["family"]]
  family <- if (!is.null(family) && !is_least_squares(family)) family
  used <- used_rows(components[["weights"]], NULL)
  fit <- conditional_fit(components, family)
  title <- if (is.null(family)) kind else title_with_family(kind, family)
  fields <- read_variables(fit, title)
  fields$title <- paste0(title, ": ", formula_text(components[["formula"]] %||% fit$terms))
  terms <- terms_among(random, used)
  whitener <- if (!is.null(correlation)) correlation$whitener(seq_len(fields$n))
  solved <- solve_mixed(fit, fields, terms, whitener)
  model <- new_model(fields, solved$fields, list(random = c(solved$random, list(
    correlation = correlation, is_reml = isTRUE(components[["is_reml"]]),
    unfinished = components[["unfinished"]], false_errors = components[["false_errors"]]
  ))))
  model <- if (is.null(family)) with_normal_errors(model, fit) else with_mixed_family(model, fit)
  check_mixed(model, solved$misfit)
  with_mixed_abilities(new_model(model, mixed_inference(model, components, correlation)))
}

# The `components` as `lm()` or `glm()` would have them if the effects were an offset.
conditional_fit <- function(components, family) {
  fit <- components
  eta <- as.double(components$linear.predictors)
  y <- as.double(components$y)
  if (is.null(family)) {
    fit[c("fitted.values", "residuals", "linear.predictors", "family")] <- list(
      eta, y - eta, NULL, NULL
    )
  } else {
    mu <- family$linkinv(eta)
    prior <- components[["weights"]] %||% rep(1, length(y))
    slope <- family$mu.eta(eta)
    fit[c("fitted.values", "residuals", "prior.weights", "weights", "converged")] <- list(
      mu, (y - mu) / slope, prior, prior * slope^2 / family$variance(mu), TRUE
    )
    fit$deviance <- sum(family$dev.resids(y, mu, prior))
    fit$family$dispersion <- family_dispersion(family) %||%
      if (family_kind(family) == "negative binomial") 1
  }
  names(fit$residuals) <- as.character(attr(components$model, "row.names"))
  fit
}

# The model's `fields` for its problem, and those of its `random`; with the `misfit`, by which the
# linear predictor that they give differs from the fit's. A GLMM keeps its own coefficients, which
# allow for the integral over the effects.
solve_mixed <- function(fit, fields, terms, whitener) {
  roots <- fields$root_weights
  system <- random_system(terms, roots, whitener)
  as_rows <- function(x) {
    x <- if (is.null(roots)) x else x * roots
    if (is.null(whitener)) x else whiten(whitener, x)
  }
  pivot <- order(is.na(fit$coefficients))
  own <- seq_len(sum(!is.na(fit$coefficients)))
  x <- checked_finite(matrix_part(fit$x, fields$used, pivot), "its model matrix")
  eta <- on_used_rows(fields, fields$predictor)
  offset <- if (fields$has_offset) on_used_rows(fields, fields$offset) else 0
  y <- checked_finite(eta - offset + on_used_rows(fields, fit$residuals), "its response")
  net <- net_of_random(system, as_rows(cbind(x, y, deparse.level = 0)))
  found <- decompose_any(net)
  coefficients <- fit$coefficients[pivot]
  if (is.null(fit$family)) {
    coefficients[own] <- backsolve(found$qr, found$qr[own, ncol(net)], length(own))
  }
  left <- drop(net %*% c(-or_zero(coefficients), 1))
  modes <- -left[-seq_len(fields$n)]
  x <- matrix_part(x, NULL, own)
  fixed <- drop(x %*% coefficients[own]) + offset
  part <- random_part(terms, modes)
  list(
    fields = c(found[c("qr", "qraux")], list(
      rank = length(own), pivot = pivot, coefficients = coefficients[own], x = x,
      aliased = names(coefficients)[-own], extra = effect_residuals(-modes),
      working = left[seq_len(fields$n)], unweighted = y + offset - fixed - part,
      predictor = replace(fields$predictor, fields$used %||% TRUE, fixed)
    )),
    random = list(terms = terms, system = system, modes = modes, part = part, whitener = whitener),
    misfit = (fixed + part - eta) * (roots %||% 1)
  )
}

# The effects' rows, as a model's `extra`.
effect_residuals <- function(residuals) {
  replace(penalty_rows(residuals), "is_penalty", FALSE)
}

with_normal_errors <- function(model, fit) {
  residuals <- replace(fit$residuals, model$used %||% TRUE, model$unweighted)
  errors <- linear_errors(model, replace(fit, "residuals", list(residuals)))
  squares <- sum(model$working^2, model$extra$working^2)
  new_model(model, errors, list(
    working = model$working, pearson = model$working, deviance = squares,
    dispersion = if (errors$is_perfect) NA_real_ else squares / model$df_residual,
    fitted = as.double(fit$y) - unname(residuals)
  ))
}

with_mixed_family <- function(model, fit) {
  fit$df.residual <- model$df_residual
  penalty <- sum(model$extra$working^2)
  # One more step leaves out the integral over the effects, and so says nothing of convergence.
  model <- suppressWarnings(with_family(model, fit), classes = "regdiag_unfinished")
  new_model(model, list(
    unweighted = on_used_rows(model, fit$residuals), deviance = model$deviance + penalty,
    dispersion = model$dispersion + (!model$has_fixed_dispersion) * penalty / fit$df.residual,
    scales_rstudent = !model$has_fixed_dispersion, likelihood = stationary_likelihood(model),
    is_separated = model$is_binary && splits_responses(
      response_margins(on_used_rows(model, model$predictor), model$response())
    )
  ))
}

# The penalized likelihood is not greatest at a GLMM's own coefficients, since the integral over the
# effects pulls on them too. A refit holds that pull fixed, and so starts from an optimum.
stationary_likelihood <- function(model, likelihood = model$likelihood) {
  whole <- c(model$working, model$extra$working)
  pull <- (whole - residualize(model, model$working, model$extra$working)) *
    extra_filled(model, model$root_weights, 1)
  tilted <- function(likelihood, pull) {
    evaluate <- function(shift) {
      now <- likelihood$evaluate(shift)
      if (!is.null(now)) {
        now$deviance <- now$deviance + 2 * sum(pull[seq_along(shift)] * shift)
        now$residuals <- now$residuals - ifelse(pull == 0, 0, pull / now$root_weights)
      }
      now
    }
    replace(likelihood, c("evaluate", "without"), list(evaluate, function(rows) {
      tilted(likelihood$without(rows), replace(pull, rows, 0))
    }))
  }
  tilted(likelihood, pull)
}

# `misfit` is as in `solve_mixed()`.
check_mixed <- function(model, misfit) {
  unfinished <- model$random$unfinished
  if (length(unfinished) == 0 && isTRUE(mean(misfit^2) > 1e-4 * model$dispersion)) {
    abort(
      "The fitted values of this mixed model do not follow from its data and variance components ",
      "as regdiag reads them. Check that it converged, and pass it unchanged."
    )
  }
  if (length(unfinished) > 0) {
    warn(
      "The fit may not have converged (", shorten(unfinished[1], 90), "), and these diagnostics ",
      "describe it as it stands. diagnose() tells whether that matters.",
      class = "regdiag_unfinished"
    )
  }
}

# The fit's own standard errors stand, even if its dispersion is on other degrees of freedom: by
# maximum likelihood, or where lme4 counts cases of weight 0.
mixed_inference <- function(model, components, correlation) {
  covariance <- components[["covariance"]]
  if (!is.null(covariance)) {
    own <- names(model$coefficients)
    covariance <- unname(as.matrix(covariance)[own, own, drop = FALSE])
  } else if (!model$has_fixed_dispersion && !are_near(components$dispersion, model$dispersion)) {
    covariance <- tcrossprod(covariance_root(model)) * components$dispersion
  }
  outermost <- outermost_grouping(model)
  held <- c("the variance components", if (!is.null(correlation)) "the correlation")
  list(
    covariance = if (!is.null(covariance) && isTRUE(all(diag(covariance) > 0))) covariance,
    clusters = function() {
      if (!is.null(outermost)) {
        groups <- factor(outermost$codes, labels = make.unique(outermost$labels))
        coded_clusters(groups, outermost$name)
      }
    },
    order = if (is.unsorted(correlation$order)) correlation$order,
    caveat = c(
      paste0("Held fixed: ", enumerate(held), "."),
      if (!is.null(model$random$false_errors)) {
        "The fit's own standard errors are far too small, and are not used."
      },
      if (!model$random$system$is_exact) {
        "The effects are too entangled to factor, so leverage is estimated by random probes."
      }
    )
  )
}
