# The likelihoods behind `gls_fit()`. Each fit has its `name`, the `changes` in the
# coefficients and their `unscaled` errors, the `coordinates` and `whitener` that give those in the
# basis, the errors' `parameters`, the whitened `rss`, and the `log_determinant` of the errors'
# covariance at that scale.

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

# Weighted least squares, in turn with Newton's method for the slopes of the log variance. With the
# `layout` of an autoregression, each of those fits estimates that too.
weighted_likelihood_fit <- function(model, columns, layout = NULL) {
  decomposition <- qr(columns)
  own <- seq_len(decomposition$rank)
  z <- qr.Q(decomposition)[, own, drop = FALSE] * sqrt(model$n)
  at <- variance_likelihood(model, z, layout)
  # The autoregression is known to fewer digits than least squares is.
  tolerance <- c(1e-9, 1e-11)[1 + is.null(layout)]
  now <- at(numeric(ncol(z)), NULL)
  for (iteration in 1:300) {
    step <- solve(now$bend - tcrossprod(now$score) + diag(1e-3, ncol(z)), now$score)
    step <- step / max(abs(z %*% step) / 2, 1)
    is_running <- diff(range(z %*% now$slopes)) > 30
    if (any(max(abs(step)) < tolerance, is_running)) {
      break
    }
    for (halving in 0:20) {
      trial <- at(now$slopes + step / 2^halving, now)
      if (trial$value <= now$value + 1e-12) break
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
  serial <- if (!is.null(layout)) autoregression_fields(now)
  c(now, list(
    name = paste(c(serial$name, "estimated weights"), collapse = " and "),
    parameters = c(
      serial$parameters, stats::setNames(slopes, colnames(columns)[decomposition$pivot[own]])
    ),
    cause = c(
      serial$cause, if (max(abs(step)) > 1e-5) "The weights did not converge. Simplify `variance`."
    )
  ))
}

# A function from the `slopes` on the columns `z`, and an earlier fit, to the fit with those
# weights: its `value`, which is -2/n times the log-likelihood, and that value's `score` and `bend`.
variance_likelihood <- function(model, z, layout) {
  refit <- if (is.null(layout)) {
    function(roots, earlier) c(weighted_refit(model, roots), log_determinant = 0)
  } else {
    weighted_autoregression(model, layout)
  }
  function(slopes, earlier) {
    weights <- exp(-drop(z %*% slopes))
    fit <- refit(sqrt(weights), earlier)
    columns <- cbind(1, z) * (sqrt(weights) * fit$residuals)
    cross <- crossprod(if (is.null(layout)) columns else whiten(fit$filter, columns))
    bend <- cross[-1, -1, drop = FALSE] / cross[1]
    fit$rss <- cross[1]
    c(fit, list(
      slopes = slopes, weights = weights, score = cross[-1, 1] / cross[1],
      value = log(cross[1]) + fit$log_determinant / model$n,
      bend = if (is.null(layout)) {
        bend
      } else {
        (bend + diag(ncol(z))) / 2 + tcrossprod(cross[-1, 1] / cross[1]) / 2
      }
    ))
  }
}
