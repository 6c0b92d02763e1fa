# A model with absorbed effects on some of its cases, with the effects fitted again.

# As `row_refit()`, with whether an estimate or an effect `is_running` to infinity, and the weighted
# `residuals` on all the used rows. What is dear comes as a function: the squared `distance()` that
# the weighted fitted values have moved; and each case's `hat()`, and its `pulls()` on the
# coefficients for each unit of its residual. A deleted case has 0s.
absorbed_refit <- function(model, rows) {
  roots <- model$root_weights %||% rep(1, model$n)
  columns <- basis_matrix(model) / roots
  without <- model$likelihood$without %||% function(rows) linear_likelihood(model, roots, rows)
  step <- scored_step(model$absorbed, columns, without(rows)$evaluate, is.null(model$likelihood))
  is_infinite <- !is.null(model$likelihood) & step$lengths^2 < 1e-9
  whitener <- t(t(step$axes) / step$lengths)[, !is_infinite, drop = FALSE]
  moved <- step$shift[rows] * roots[rows]
  is_whole <- step$absorbed$rank == model$absorbed$rank
  step$leverage <- function() refitted_leverage(model, step$absorbed, rows, roots)
  c(step[c("coordinates", "is_running", "converged")], refitted_errors(model, step, rows), list(
    unscaled = row_lengths(as_coefficients(model, whitener)), root = t(step$axes) * step$lengths,
    is_inestimable = moves_along(model, step$lost),
    is_unbounded = moves_along(model, step$axes[, is_infinite, drop = FALSE]),
    log_information = 2 * sum(log(step$lengths)) + step$absorbed$log_information -
      if (is_whole && !step$is_running) model$absorbed$log_information else NA,
    fitted_changes = moved, errors = model$working[rows] - moved, residuals = step$left,
    leverages = prediction_leverages(step, columns, whitener, rows, is_whole) * roots[rows]^2,
    distance = function() absorbed_distance(model, step, rows, roots),
    hat = function() replace(step$leverage() + rowSums((step$net %*% whitener)^2), rows, 0),
    pulls = function() step$net %*% tcrossprod(whitener, as_coefficients(model, whitener))
  ))
}

refitted_errors <- function(model, step, rows) {
  squares <- sum(step$left^2)
  df <- max(model$n - length(rows) - length(step$lengths) - step$absorbed$rank, 0)
  has_error <- df > 0 && sqrt(squares) > model$noise + 1e-13 * sqrt(sum(step$coordinates^2))
  estimated <- if (has_error) squares / df else NA_real_
  list(
    deviance = step$deviance %||% squares, pearson_sum = squares, df_residual = as.double(df),
    dispersion = if (model$has_fixed_dispersion) model$dispersion else estimated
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
  with_fixed_seed(for (effect in absorbed$effects) {
    scaled <- lapply(effect$slopes, function(slope) slope / max(abs(slope), 1e-300))
    for (values in c(list(1)[effect$has_level], scaled)) {
      arbitrary <- arbitrary + values * stats::rnorm(max(effect$codes))[effect$codes]
    }
  })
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
