# A second test of the best shapes, which allows for what the search does not: clusters, a series,
# an uneven variance, and a GLM's curved likelihood.

# A function from one of the `candidates` to the least that the logarithm of its p-value can be.
confirming_test <- function(evidence, candidates, values) {
  sample <- evidence$sample
  order <- sample_order(evidence)
  log_p <- remembered(function(place) {
    free_refits(evidence$model)
    own <- candidates[as.integer(place)]
    added <- candidate_columns(evidence$model, own, values, sample$predictor)
    refitted <- c(likelihood_log_p(sample, added), instrumented_log_p(evidence$model, own))
    max(-Inf, na.rm = TRUE, refitted, if (is_design_based(sample)) {
      searching_log_p(sample, added_columns(sample, added$variables, added$products))
    } else if (offers(sample, "random")) {
      grouped_log_p(sample, added_columns(sample, added$variables, added$products))
    } else if (deletes_rows(sample)) {
      extended <- with_added(sample, added, stepped_residuals(sample))
      weighted <- weighted_log_p(evidence, extended)
      # Effects mix the variances of a level's cases, so those weights fall short.
      uneven <- if (is.na(weighted) || !is.null(sample$absorbed)) uneven_log_p(sample, extended)
      c(weighted, uneven, serial_log_p(sample, extended, order))
    })
  })
  function(place) log_p(as.character(place))
}

likelihood_log_p <- function(sample, added) {
  if (is.null(sample$likelihood)) {
    return(NA)
  }
  extension <- extend_model(sample, added$variables, added$products)
  fits <- shape_fits(sample, extension, added$columns, 0)
  shape_log_p(
    sample, refitted_fall(sample, added), fits$df, fits$left, sample$df_residual - fits$df
  )
}

# Wald's test of some `shapes` in a refit with instruments, which they join. NA without any.
instrumented_log_p <- function(model, shapes) {
  if (offers(model, "exogeneity")) {
    return(NA)
  }
  predictor <- on_used_rows(model, model$predictor)
  added <- candidate_columns(model, shapes, variable_reader(model), predictor)
  bend <- c(list(term = "(added)", df = 1, estimate = NA), added[c("variables", "products")])
  bend <- compute(model, "bends", list(bend))[[1]]
  if (bend$df == 0) {
    return(0)
  }
  usual <- shape_log_p(model, bend$explained, bend$df, bend$left, model$df_residual - bend$df)
  design_log_p(bend$model, usual, function() added_columns(model, bend$variables, bend$products))
}

# The F test of a shape by weighted least squares. NA if the variance has no sure trend.
weighted_log_p <- function(evidence, extended) {
  sample <- evidence$sample
  is_testable <- ncol(extended$directions) > 0 && offers(sample, "unpenalized")
  variances <- if (is_testable) local_variances(evidence, extended$left)
  if (is.null(variances)) {
    return(NA)
  }
  z <- extended_problem(sample, extended) / sqrt(variances)
  if (!is.null(sample$absorbed)) {
    roots <- (sample$root_weights %||% 1) / sqrt(variances)
    z <- net_of_effects(reweighted_effects(sample$absorbed, roots), z)
  }
  factor_log_p(sample, qr.R(qr(z, tol = 0)))
}

# The sample's own columns, then the directions that a shape has added, then its residuals.
extended_problem <- function(sample, extended) {
  basis <- basis_matrix(sample)
  cbind(basis, extended$directions, sample$working)
}

# The F test of those directions, from the triangular `factor` of that problem once it is whitened.
factor_log_p <- function(sample, factor) {
  last <- ncol(factor)
  squares <- factor[-seq_len(sample$rank), last]^2
  df <- length(squares) - 1
  df_left <- sample$n - whole_rank(sample) - df
  log_f_tail(mean(squares[seq_len(df)]) / (squares[df + 1] / df_left), df, df_left)
}

# By HC2's variance, for a shape whose fitted change is greatest where the errors are widest; else
# NA. A few large counts can understate that, so it is at least what a negative binomial would have.
uneven_log_p <- function(sample, extended) {
  df <- ncol(extended$directions)
  df_left <- sample$df_residual - df
  if (sample$is_binary || df == 0 || df_left < 1) {
    return(NA)
  }
  usual <- sum(extended$left^2) / df_left
  effects <- crossprod(extended$directions, sample$working)
  reach <- drop(extended$directions %*% effects)^2 / sum(effects^2)
  hat <- case_measures(sample, "hat", residuals = sample$working)$columns$hat +
    rowSums(extended$directions^2)
  is_known <- df_left >= thresholds$robust_df * df
  robust <- if (is_known) sum(reach * extended$left^2 / pmax(1 - hat, 0.01))
  counts <- sample$distribution()
  if (counts$kind == "poisson" && !counts$is_person_time) {
    means <- counts$mu * counts$size
    robust <- max(robust, 0, if (usual > 1) 1 + (usual - 1) * sum(reach * means) / mean(means))
  }
  if (!isTRUE(robust > thresholds$uneven * usual)) {
    return(NA)
  }
  log_f_tail(sum(effects^2) / df / robust, df, df_left)
}

# The places of the sample's cases in the order of their series; NULL if they are none.
sample_order <- function(evidence) {
  series <- evidence$series
  is_series <- is.null(series$unit) && offers(evidence$model, "unpenalized") &&
    is.null(tryCatch(why_no_series(evidence), regdiag_error = function(error) "refused"))
  rows <- evidence$sample$rows
  if (is_series) order(if (is.null(series$order)) rows else match(rows, series$order))
}

# Whether neighbours among these `residuals` are alike, by two standard errors.
is_serial <- function(residuals) {
  isTRUE(lag_correlation(residuals) > 2 / sqrt(length(residuals)))
}

lag_correlation <- function(values) {
  sum(values[-1] * values[-length(values)]) / sum(values^2)
}

# The F test of a shape under AR(1) errors, whose correlation is REML's with the shape in the model.
# NA if what it leaves is not correlated along that `order`.
serial_log_p <- function(sample, extended, order) {
  n <- sample$n
  if (!is_serial(extended$left[order])) {
    return(NA)
  }
  z <- extended_problem(sample, extended)[order, , drop = FALSE]
  last <- ncol(z)
  whole <- crossprod(z)
  lagged <- crossprod(z[-1, , drop = FALSE], z[-n, , drop = FALSE])
  inner <- whole - crossprod(z[c(1, n), , drop = FALSE])
  factor_at <- function(r) chol(whole - r * (lagged + t(lagged)) + r^2 * inner)
  df_left <- n - last + 1
  r <- stats::optimize(interval = c(0, 0.995), function(r) {
    logs <- log(diag(factor_at(r)))
    df_left * logs[last] + sum(logs[-last]) - log1p(-r^2) / 2
  })$minimum
  factor_log_p(sample, factor_at(r))
}
