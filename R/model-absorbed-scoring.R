# Scoring on a few columns and absorbed effects, under weights that may delete some cases.

# As `likelihood$without(rows)`, for least squares.
linear_likelihood <- function(model, roots, rows) {
  kept <- replace(roots, rows, 0)
  list(evaluate = function(shift) {
    list(root_weights = kept, residuals = replace(model$working - roots * shift, rows, 0))
  })
}

# The last step of scoring on the unweighted `columns` and the effects, as `net_step()`; with the
# whole change in the `coordinates` and the `shift` in the linear predictor, the `deviance`, whether
# it has `converged`, and whether some estimate `is_running` to infinity.
scored_step <- function(absorbed, columns, evaluate, is_linear) {
  whole <- list(coordinates = 0, shift = numeric(nrow(columns)))
  now <- evaluate(whole$shift)
  step <- list(absorbed = absorbed)
  for (iteration in 1:60) {
    step <- net_step(step, columns, now, reweights = !is_linear || iteration == 1)
    gain <- sum((step$shift * now$root_weights)^2)
    is_running <- !is_linear && max(abs(step$shift * (now$root_weights != 0))) > 0.1
    # After a gross error is deleted, one step of least squares leaves much rounding error.
    is_done <- if (is_linear) {
      iteration > 1 || gain < 1e4 * sum(step$left^2)
    } else {
      gain <= 1e-15 * (now$deviance + 1e-3)
    }
    following <- halved_step(evaluate, whole$shift, step$shift, now$deviance)
    whole <- Map(function(sum, part) sum + following$length * part, whole, step[names(whole)])
    now <- following$now %||% now
    if (is_done || following$length == 0) {
      break
    }
  }
  c(replace(step, names(whole), whole), list(
    deviance = now$deviance, is_running = is_running,
    converged = is_done || gain <= 1e-6 * (now$deviance + 1e-3)
  ))
}

# The longest share of a `step` from `shift` that does no worse than the `deviance`.
halved_step <- function(evaluate, shift, step, deviance) {
  for (length in 2^-(0:13)) {
    now <- evaluate(shift + length * step)
    if (!is.null(now) && !isTRUE(now$deviance > deviance * (1 + 1e-12))) {
      return(list(length = length, now = now))
    }
  }
  list(length = 0)
}

# Least squares of the residuals `now`, after the `last` step: the effects as they are `absorbed`;
# the `net` columns, their `axes` with the `lengths` of those, and the directions that were `lost`
# from the start; the step in the `coordinates` and its `shift`; and the residuals that are `left`.
net_step <- function(last, columns, now, reweights) {
  step <- last
  if (reweights) {
    step$absorbed <- reweighted_effects(last$absorbed, now$root_weights)
    step$within <- columns - fit_of_effects(step$absorbed, columns * now$root_weights)
    step$net <- step$within * now$root_weights
    factor <- triangle(decompose_columns(step$net, NULL))
    if (is.null(last$lost)) {
      parts <- svd(factor, 0)
      step[c("lost", "axes")] <- lapply(c(TRUE, FALSE), function(is_lost) {
        parts$v[, (parts$d < 1e-10) == is_lost, drop = FALSE]
      })
    }
    parts <- if (ncol(step$axes) > 0) svd(factor %*% step$axes, 0)
    step[c("axes", "lengths")] <- list(step$axes %*% (parts$v %||% diag(0)), parts$d %||% numeric())
  }
  effects <- fit_of_effects(step$absorbed, now$residuals)
  left <- now$residuals - effects * now$root_weights
  scores <- crossprod(step$axes, crossprod(step$net, left))
  step$coordinates <- drop(step$axes %*% (scores / step$lengths^2))
  own <- drop(step$within %*% step$coordinates)
  replace(step, c("shift", "left"), list(effects + own, left - own * now$root_weights))
}
