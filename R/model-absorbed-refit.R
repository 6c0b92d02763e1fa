# A model with absorbed effects on some of its cases, with the effects fitted again.

# As `row_refit()`, with whether an estimate or an effect `is_running` to infinity, and functions for what is dear: the `distance()` that the weighted fitted values
# have moved, squared; and on all the used rows each case's `hat()` and its `pulls()` on the
# coefficients for each unit of its weighted `residuals`. A deleted case has 0s.
absorbed_refit <- function(model, rows) {
  roots <- model$root_weights %||% rep(1, model$n)
  columns <- basis_matrix(model) / roots
  evaluate <- model$likelihood$without %||% function(rows) linear_likelihood(model, roots, rows)
  step <- scored_step(model$absorbed, columns, evaluate(rows)$evaluate, is.null(model$likelihood))
  is_finite <- !is.null(model$likelihood) & step$lengths^2 < 1e-9
  whitener <- step$axes[, !is_finite, drop = FALSE] / rep(step$lengths[!is_finite], each = model$rank)
  is_along <- function(axes) {
    if (ncol(axes) == 0) logical(model$rank) else
      row_lengths(as_coefficients(model, axes)) > 1e-6 * unscaled_errors(model)
  }
  squares <- sum(step$left^2)
  df <- max(model$n - length(rows) - length(step$lengths) - step$absorbed$rank, 0)
  has_error <- df > 0 && sqrt(squares) > model$noise + 1e-13 * sqrt(sum(step$coordinates^2))
  moved <- step$shift[rows] * roots[rows]
  is_whole <- step$absorbed$rank == model$absorbed$rank
  step$leverage <- function() refitted_leverage(model, step$absorbed, rows, roots)
  list(
    coordinates = step$coordinates, unscaled = row_lengths(as_coefficients(model, whitener)),
    is_inestimable = is_along(step$lost), is_unbounded = is_along(step$axes[, is_finite, drop = FALSE]),
    root = t(step$axes) * step$lengths,
    log_information = 2 * sum(log(step$lengths)) + step$absorbed$log_information -
      if (is_whole && !step$is_running) model$absorbed$log_information else NA,
    deviance = step$deviance %||% squares, pearson_sum = squares, df_residual = as.double(df),
    dispersion = if (model$has_fixed_dispersion) model$dispersion else if (has_error) squares / df else NA_real_,
    is_running = step$is_running, converged = step$converged, fitted_changes = moved, errors = model$working[rows] - moved,
    leverages = prediction_leverages(step, columns, whitener, rows, is_whole) * roots[rows]^2,
    residuals = step$left, distance = function() absorbed_distance(model, step, rows, roots),
    hat = function() {
      replace(step$leverage() + rowSums((step$net %*% whitener)^2), rows, 0)
    },
    pulls = function() step$net %*% tcrossprod(whitener, as_coefficients(model, whitener))
  )
}

# As `absorbed_leverage()` once the `rows` are deleted. Probes are too dear to make again, so they
# stand as they were, as if each of those rows went alone.
refitted_leverage <- function(model, absorbed, rows, roots) {
  if (absorbed$is_exact) {
    return(absorbed_leverage(absorbed))
  }
  hat <- absorbed_leverage(model$absorbed)
  replace(hat, rows, hat[rows] / (1 - hat[rows]) / roots[rows]^2)
}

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
    is_done <- if (is_linear) iteration > 1 || gain < 1e4 * sum(step$left^2) else gain <= 1e-15 * (now$deviance + 1e-3)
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

# The variance of the linear predictor on the deleted `rows`; Inf where the others cannot give it.
prediction_leverages <- function(step, columns, whitener, rows, is_whole) {
  if (length(rows) == 0) {
    return(numeric())
  }
  within <- step$within[rows, , drop = FALSE]
  variances <- rowSums((within %*% whitener)^2) + step$leverage()[rows]
  is_lost <- rowSums((within %*% step$lost)^2) > 1e-12 * rowSums(within^2) + 1e-20 * max(columns^2)
  if (!is_whole) {
    is_lost <- is_lost | is_unpredicted(step$absorbed, rows)
  }
  replace(variances, is_lost | (step$is_running & variances > 1e9), Inf)
}

# Whether the effects of each of the deleted `rows` are unknown. They are known if the other rows
# give back arbitrary ones.
is_unpredicted <- function(absorbed, rows) {
  arbitrary <- 0
  for (effect in absorbed$effects) {
    scaled <- lapply(effect$slopes, function(slope) slope / max(abs(slope), 1e-300))
    for (values in c(list(1)[effect$has_level], scaled)) {
      arbitrary <- arbitrary + values * sin(effect$codes * (1.1 + sum(abs(utils::head(arbitrary, 1)))))
    }
  }
  abs(fit_of_effects(absorbed, arbitrary * absorbed$roots) - arbitrary)[rows] > 1e-7
}

# The effects that only the deleted `rows` have may be anything, and are taken as moving least.
absorbed_distance <- function(model, step, rows, roots) {
  moved <- step$shift * roots
  if (step$absorbed$rank + length(step$lengths) < whole_rank(model)) {
    codes <- replace(rep(2L, model$n), rows, 1L)
    found <- if_solved(group_powers(model$absorbed, moved, codes, 1, 0, basis_matrix(model)))
    moved <- moved - (found$lost %||% NA)
  }
  if (step$is_running) NA_real_ else sum(moved^2)
}

# As `row_sample()`. The columns move the fit only as far as the effects leave them to.
absorbed_sample <- function(model, rows, coordinates) {
  row_sample(replace(model, "x", list(NULL)), rows, coordinates)
}

# The `errors` of a sample of these `rows`, with its effects. A GLM's take one step toward them.
with_sampled_effects <- function(model, rows, errors) {
  is_same <- identical(rows, seq_len(model$n)) && identical(errors$root_weights, model$root_weights)
  absorbed <- if (is_same) model$absorbed else absorb(effects_among(model$absorbed$effects, rows), errors$root_weights)
  errors$working <- net_of_effects(absorbed, errors$working)
  if (is.null(errors$likelihood)) {
    errors$pearson <- errors$working
  }
  errors$operations <- list(refit = absorbed_refit, group_sandwich = absorbed_sandwich)
  c(errors, list(absorbed = absorbed))
}

# As `find_separation()`, from the step that scoring would still take.
absorbed_separation <- function(model) {
  rows <- drifting_rows(model, model$family, on_used_rows(model, model$fitted))
  step <- extension_changes(model, extend_model(model, list()), integer())
  spreads <- apply(model$x, 2, function(x) diff(finite_range(x)))
  list(rows = rows, signs = sign(step) * (length(rows) > 0 & abs(step) * spreads > 0.03))
}
