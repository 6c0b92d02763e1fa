# A model with absorbed effects, as least squares on what they leave of its columns.
#
# Their leverage adds to that of those columns, and the deletion formulas then hold as they are.
# The problem is solved again, since a fit's own demeaning may stop at six digits.

# `components` are those of an `lm` without its `qr` or an intercept, with the response `y`. Those
# of a GLM have its `family`, its `linear.predictors` and any fixed `dispersion`; their `weights`
# are the prior ones. `effects` are on the frame's rows: see fit-absorbed.R.
absorbed_model <- function(components, effects, kind) {
  family <- components[["family"]]
  if (all(is.na(components$coefficients))) {
    abort("The model has no coefficient besides its effects. Add a predictor that varies in them.")
  }
  used <- list(used = used_rows(components[["weights"]], components[["copies"]]))
  data <- lapply(
    list(y = components$y, prior = components[["weights"]], offset = components[["offset"]]),
    function(values) if (!is.null(values)) on_used_rows(used, values)
  )
  x <- checked_finite(matrix_part(components$x, used$used), "its model matrix")
  problem <- list(
    x = x, is_aliased = is.na(components$coefficients),
    effects = if (length(effects) > 0) effects_among(effects, used$used)
  )
  solved <- if (is.null(family)) {
    y <- checked_finite(data$y, "its response")
    net_solution(problem, if (is.null(data$offset)) y else y - data$offset, root_of(data$prior))
  } else {
    data$prior <- data$prior %||% rep(1, nrow(x))
    scored_solution(problem, family, data, on_used_rows(used, components$linear.predictors))
  }
  fit <- solved_components(components, solved, used$used)
  fields <- new_model(
    read_variables(fit, if (is.null(family)) kind else title_with_family(kind, family)),
    solved[c("qr", "qraux", "rank", "pivot")], solved_fields(fit, solved, x)
  )
  model <- if (is.null(family)) {
    # The effects are part of the fitted values, whose size sets the rounding error.
    new_model(fields, linear_errors(fields, replace(fit, "offset", fit["fitted.values"])))
  } else {
    with_family(fields, c(fit, df.residual = fields$df_residual))
  }
  if (is.null(model$absorbed)) model else new_model(model, absorbed_abilities(model))
}

root_of <- function(weights) {
  if (!is.null(weights)) sqrt(weights)
}

# Weighted least squares of `y` on the `problem`: the decomposition, the `coefficients` in its
# order, the unweighted `residuals`, and the effects as they were `absorbed`.
net_solution <- function(problem, y, roots, absorbed = NULL) {
  if (!is.null(problem$effects)) {
    absorbed <- if (is.null(absorbed)) {
      absorb(problem$effects, roots)
    } else {
      reweighted_effects(absorbed, roots)
    }
  }
  pivot <- order(problem$is_aliased)
  whole <- cbind(matrix_part(problem$x, NULL, pivot), y, deparse.level = 0)
  whole <- if (is.null(roots)) whole else whole * roots
  net <- net_of_effects(absorbed, whole)
  found <- decompose_any(net)
  own <- seq_len(sum(!problem$is_aliased))
  least <- 1e-9 * sqrt(diag(weighted_products(whole, rep(1, nrow(whole)))))[seq_along(pivot)]
  # A fit whose demeaning stopped short may have taken what was left for a column.
  is_noise <- abs(diag(found$qr)[own]) <= least[own]
  if (any(is_noise, na.rm = TRUE)) {
    problem$is_aliased[pivot[which(is_noise)[1]]] <- TRUE
    if (all(problem$is_aliased)) {
      abort("The effects leave nothing of any predictor. Add one that varies within them.")
    }
    return(net_solution(problem, y, roots, absorbed))
  }
  aliased <- setdiff(seq_along(pivot), own)
  is_absorbed <- colSums(net[, aliased, drop = FALSE]^2) <= least[aliased]^2
  found$qr[own, aliased[is_absorbed]] <- 0
  coefficients <- backsolve(found$qr, found$qr[own, ncol(net)], length(own))
  residuals <- drop(net %*% c(-coefficients, 0 * aliased, 1))
  c(found[c("qr", "qraux")], list(
    rank = length(own), pivot = pivot, coefficients = coefficients, absorbed = absorbed,
    residuals = if (is.null(roots)) residuals else residuals / roots
  ))
}

# The same for the last step of a GLM, which goes on from the linear predictor `eta`. That and the
# working `weights` come with it, and whether it has `converged`.
scored_solution <- function(problem, family, data, eta) {
  likelihood <- likelihood_of(family, data, eta)
  now <- likelihood$evaluate(numeric()) %||% abort_damaged("its family rejects its fitted values")
  solved <- NULL
  gain <- Inf
  for (iteration in 1:25) {
    roots <- abs(now$root_weights)
    working <- now$residuals / now$root_weights
    solved <- net_solution(problem, eta - (data$offset %||% 0) + working, roots, solved$absorbed)
    step <- working - solved$residuals
    last <- gain
    gain <- sum((step * roots)^2)
    # An estimate that runs to infinity gains a third as much at each step, and is left where it is.
    is_running <- gain > last / 4 && max(abs(step)) > 0.1
    following <- if (gain > 1e-18 * now$deviance && !is_running && iteration < 25) {
      likelihood_of(family, data, eta)$evaluate(step)
    }
    if (is.null(following)) {
      break
    }
    eta <- eta + step
    now <- following
  }
  solved$residuals <- working
  c(solved, list(
    eta = eta, weights = roots^2, deviance = now$deviance, iter = iteration,
    converged = gain <= 1e-6 * (now$deviance + 0.1)
  ))
}

# The `components` with what was `solved` on the `used` rows, as `lm()` or `glm()` would have them.
solved_components <- function(components, solved, used) {
  on_frame <- function(values, unused = NA_real_) {
    if (is.null(used)) values else replace(rep(unused, length(components$y)), used, values)
  }
  fit <- components
  fit$coefficients[] <- NA_real_
  fit$coefficients[solved$pivot[seq_len(solved$rank)]] <- solved$coefficients
  fit$residuals <- on_frame(solved$residuals)
  if (is.null(solved$eta)) {
    fit$fitted.values <- as.double(components$y) - fit$residuals
  } else {
    fit$family$dispersion <- components[["dispersion"]] %||% fit$family[["dispersion"]]
    fit$prior.weights <- components[["weights"]] %||% rep(1, length(components$y))
    fit$linear.predictors <- on_frame(solved$eta)
    fit$fitted.values <- on_frame(fit$family$linkinv(solved$eta))
    fit$weights <- on_frame(solved$weights, 0)
    fit[c("deviance", "iter", "converged")] <- solved[c("deviance", "iter", "converged")]
  }
  names(fit$residuals) <- as.character(attr(components$model, "row.names"))
  fit
}

solved_fields <- function(fit, solved, x) {
  own <- seq_len(solved$rank)
  pivoted <- fit$coefficients[solved$pivot]
  fields <- list(coefficients = pivoted[own], aliased = names(pivoted)[-own])
  if (is.null(solved$absorbed)) {
    return(fields)
  }
  c(fields, list(
    absorbed = solved$absorbed, x = matrix_part(x, NULL, solved$pivot[own]), has_intercept = FALSE,
    df_model = solved$rank + solved$absorbed$rank
  ))
}
