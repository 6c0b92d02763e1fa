# The two likelihoods behind `gls_fit()`. Each fit has its `name`, the `changes` in the
# coefficients and their `unscaled` errors, the `coordinates` and `whitener` that give those in the
# basis, the errors' `parameters`, the whitened `rss`, and the `log_determinant` of the errors'
# covariance at that scale.

# After one pass for the lagged cross-products, the likelihood costs nothing per case.
autoregressive_fit <- function(model, order, times) {
  size <- model$rank + 1
  if (size * (order + 1) > 5000) {
    abort(
      "AR(", order, ") errors with ", count_of(model$rank, "coefficient"),
      " need too much memory. ",
      "Use a lower order, or robust_se() with `lag`."
    )
  }
  scaled <- replace(model, "working", list(model$working / sqrt(model$deviance)))
  lagged <- array(run_kernel(rust_lagged, scaled, times, order), rep(c(size, order + 1), 2))
  lagged <- matrix(aperm(lagged, c(1, 3, 2, 4)), size^2)
  first <- (times %||% seq_len(order))[seq_len(order)]
  head <- cbind(basis_rows(model, first), scaled$working[first])
  at <- function(angles) {
    process <- autoregression(tanh(angles))
    filter <- c(1, -process$coefficients)
    cross <- matrix(lagged %*% c(outer(filter, filter)), size) + crossprod(process$start %*% head)
    factor <- tryCatch(chol(cross), error = function(error) NULL)
    rss <- if (is.null(factor)) Inf else factor[size, size]^2
    c(
      process,
      list(factor = factor, rss = rss, value = log(rss) + process$log_determinant / model$n)
    )
  }
  correlations <- run_kernel(rust_autocorrelations, model$working[times %||% TRUE], order)
  start <- atanh(diag(stats::acf2AR(c(1, correlations))))
  angles <- least_value_near(function(angles) at(angles)$value, start, limit = 6)
  best <- at(angles)
  own <- seq_len(model$rank)
  whitener <- backsolve(best$factor[own, own, drop = FALSE], diag(model$rank))
  inverse <- as_coefficients(model, whitener)
  list(
    name = paste0("AR(", order, ") errors"), rss = best$rss * model$deviance,
    changes = inverse %*% best$factor[own, size] * sqrt(model$deviance),
    coordinates = drop(whitener %*% best$factor[own, size]) * sqrt(model$deviance),
    unscaled = row_lengths(inverse), whitener = whitener, ar = best$coefficients,
    parameters = stats::setNames(best$coefficients, paste0("ar", seq_len(order))),
    log_determinant = best$log_determinant,
    cause = if (max(abs(angles)) > 3.8) {
      "The errors are close to a random walk. Model the changes from one case to the next instead."
    }
  )
}

# From its `partial` autocorrelations, by Durbin and Levinson's recursion: the `coefficients`, and
# the matrix that turns the first cases into innovations, its `start`.
autoregression <- function(partial) {
  order <- length(partial)
  # The variance left after predicting from k earlier values, in units of the innovations'.
  variances <- 1 / rev(cumprod(rev(1 - partial^2)))
  coefficients <- numeric()
  start <- matrix(0, order, order)
  for (k in seq_len(order)) {
    start[k, seq_len(k)] <- c(-rev(coefficients), 1) / sqrt(variances[k])
    coefficients <- c(coefficients - partial[k] * rev(coefficients), partial[k])
  }
  list(coefficients = coefficients, start = start, log_determinant = sum(log(variances)))
}

# What earlier values do not predict of each of `values`, under the autoregression `ar`, scaled to
# one variance. `order` has the positions in order of time, or is NULL.
innovations <- function(values, ar, order = NULL) {
  if (is.null(ar)) {
    return(values)
  }
  series <- values[order %||% TRUE]
  first <- seq_along(ar)
  filtered <- as.double(stats::filter(series, c(1, -ar), sides = 1))
  filtered[first] <- autoregression(partial_autocorrelations(ar))$start %*% series[first]
  replace(values, order %||% TRUE, filtered)
}

# Durbin and Levinson's recursion, backwards.
partial_autocorrelations <- function(ar) {
  for (k in rev(seq_along(ar))) {
    earlier <- seq_len(k - 1)
    ar[earlier] <- (ar[earlier] + ar[k] * rev(ar[earlier])) / (1 - ar[k]^2)
  }
  ar
}

# The least of a smooth function, within `limit` of 0. Newton's steps add the last digits, which
# comparing values cannot.
least_value_near <- function(value, start, limit) {
  bounded <- function(x) min(value(pmin(pmax(x, -limit), limit)), 1e10)
  slopes <- function(x) {
    vapply(seq_along(x), function(k) {
      step <- 1e-4 * (seq_along(x) == k)
      (bounded(x + step) - bounded(x - step)) / 2e-4
    }, 0)
  }
  best <- stats::optim(start, bounded, slopes, method = "BFGS", control = list(reltol = 1e-12))$par
  bend <- stats::optimHess(best, bounded, slopes)
  if (min(eigen(bend, symmetric = TRUE, only.values = TRUE)$values) > 1e-6) {
    for (step in 1:2) {
      trial <- best - solve(bend, slopes(best))
      best <- if (bounded(trial) <= bounded(best) + 1e-12) trial else best
    }
  }
  pmin(pmax(best, -limit), limit)
}

# The columns on which the log variance depends, as a list; or "fitted".
variance_columns <- function(model, variance, data) {
  if (identical(variance, "fitted")) {
    return(variance)
  }
  variables <- outside_variables(model, variance, data, "variance", allows_matrix = TRUE)
  variables <- Map(as_regressor, variables, names(variables))
  terms <- term_members(variance, variables)
  # Some of these may prove to be constant, as for empty cells.
  count <- count_columns(terms, variables)
  if (count > 2 * most_variance_columns(model) + 50) {
    abort_variance_columns(model, count)
  }
  term_columns(terms, variables)
}

# Those of such `columns` that vary, as a matrix.
centred_columns <- function(model, columns) {
  if (identical(columns, "fitted")) {
    columns <- list(fitted = on_used_rows(model, model$fitted))
  }
  columns <- Filter(Negate(is_constant), columns)
  if (!length(columns) %in% seq_len(most_variance_columns(model))) {
    abort_variance_columns(model, length(columns))
  }
  vapply(columns, function(values) values - mean(values), numeric(model$n))
}

most_variance_columns <- function(model) {
  min(model$df_residual %/% 3, 200)
}

abort_variance_columns <- function(model, count) {
  abort(
    "`variance` must give from 1 to ", format_count(most_variance_columns(model)),
    " columns that vary, but gives ", format_count(count), ". Name other variables."
  )
}

# Weighted least squares, in turn with Newton's method for the slopes of the log variance.
weighted_likelihood_fit <- function(model, columns) {
  decomposition <- qr(columns)
  own <- seq_len(decomposition$rank)
  z <- qr.Q(decomposition)[, own, drop = FALSE] * sqrt(model$n)
  at <- function(slopes) {
    weights <- exp(-drop(z %*% slopes))
    fit <- weighted_refit(model, sqrt(weights))
    squares <- weights * fit$residuals^2
    c(
      fit,
      list(slopes = slopes, weights = weights, shares = squares / sum(squares), rss = sum(squares))
    )
  }
  now <- at(numeric(ncol(z)))
  for (iteration in 1:300) {
    score <- drop(crossprod(z, now$shares))
    step <- solve(crossprod(z * sqrt(now$shares)) - tcrossprod(score) + diag(1e-3, ncol(z)), score)
    step <- step / max(abs(z %*% step) / 2, 1)
    is_running <- diff(range(z %*% now$slopes)) > 30
    if (max(abs(step)) < 1e-11 || is_running) {
      break
    }
    for (halving in 0:20) {
      trial <- at(now$slopes + step / 2^halving)
      if (trial$rss <= now$rss * (1 + 1e-12)) break
    }
    now <- trial
  }
  if (is_running) {
    abort(
      "The variance of some cases runs to 0, because the model can fit them exactly. ",
      "Merge rare levels in `variance`, or use robust_se()."
    )
  }
  slopes <- backsolve(qr.R(decomposition)[own, own, drop = FALSE], now$slopes) * sqrt(model$n)
  c(now, list(
    name = "estimated weights", log_determinant = 0,
    parameters = stats::setNames(slopes, colnames(columns)[decomposition$pivot[own]]),
    cause = if (max(abs(step)) > 1e-5) "The weights did not converge. Simplify `variance`."
  ))
}
