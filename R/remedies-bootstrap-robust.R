# The bootstrap of a robust fit. Every resample is fitted afresh, with a scale of its own.

# As `resample()`. The `recipe` is from `robust_recipe()`.
resample_robust <- function(model, recipe, clusters, strata, times) {
  plain <- model$plain
  plain$gram <- plain$gram %||% run_kernel(rust_gram, plain)
  refit <- if (recipe$method == "quasi-likelihood") {
    robust_glm_refitter(plain)
  } else {
    robust_linear_refitter(plain, recipe)
  }
  if (!is.null(recipe$fitter)) {
    check_same_estimate(model, recipe, refit(rep(1L, model$n)))
  }
  changes <- in_batches(times, 1, function(...) {
    found <- refit(resampled_counts(model, clusters, strata))
    replace(found$changes, found$is_lost | isFALSE(found$converged), NA)
  })
  matrix(unlist(changes), ncol = model$rank, byrow = TRUE)
}

# Each of these two returns a function of how often each row is drawn. That gives the `changes` in
# the coefficients, whether each `is_lost`, and whether the fit `converged`.
robust_linear_refitter <- function(plain, recipe) {
  basis <- basis_matrix(plain)
  # They only suggest one of the starts, so a case keeps its distance.
  distances <- run_kernel(rust_robust_distances, plain, measured_columns(plain))$columns[[1]]
  floor <- least_scale(plain)
  function(counts) {
    start <- weighted_refit(plain, sqrt(counts))
    rows <- rep.int(seq_len(plain$n), counts)
    if (!ncol(start$whitener) %in% seq_len(length(rows) - 1)) {
      return(start)
    }
    # The resample's least-squares fit, on those directions that it can estimate.
    residuals <- start$residuals[rows]
    own <- new_model(
      decompose_columns(basis[rows, , drop = FALSE] %*% start$whitener, NULL),
      list(n = length(rows), working = residuals, pearson = residuals)
    )
    found <- estimate_by_recipe(own, recipe, floor, distances[rows])
    moved <- start$coordinates + start$whitener %*% as_coefficients(own, found$coordinates)
    list(
      changes = drop(as_coefficients(plain, moved)), is_lost = start$is_lost,
      converged = found$converged, scale = found$scale, distance = sqrt(sum(moved^2))
    )
  }
}

robust_glm_refitter <- function(plain) {
  distribution <- plain$distribution()
  function(counts) {
    problem <- quasi_likelihood_problem(distribution, huber_bend, counts)
    found <- solve_quasi_likelihood(plain, problem)
    list(
      changes = drop(as_coefficients(plain, found$coordinates)), converged = found$converged,
      is_lost = quasi_likelihood_information(plain, problem, found$now)$is_lost
    )
  }
}

# Another package's fit is resampled only if the refit of the whole data, `found`, is that fit, to
# the few digits at which such fits stop.
check_same_estimate <- function(model, recipe, found) {
  scale <- sqrt(model$dispersion)
  if (abs(found$scale / scale - 1) > 0.01 || found$distance > 0.005 * scale * sqrt(model$n)) {
    abort_unrepeatable(recipe$fitter, "is not what the same method finds here on its data")
  }
}
