# How much better a fit looks on its own data than it is, by the bootstrap.

# The `mean` optimism in each of the `apparent` values, the `covariance` of that mean, the `count`
# of resamples behind it, and any `causes` for a warning.
calibration_optimism <- function(model, sample, apparent, times) {
  draw <- outcome_resampler(sample)
  is_large <- is_one_step_enough(model, apparent$rarer)
  gaps <- in_batches(times, 1, function(...) {
    weights <- draw()
    refit <- resampled_logits(model, sample, weights, is_large) %||% return(NULL)
    optimism_gap(sample, apparent, refit, weights)
  })
  mean_optimism(gaps, times)
}

is_one_step_enough <- function(model, rarer) {
  model$n > 2e4 && rarer >= 200 * model$rank
}

# How much better a `refit` does on its resample, of these `weights`, than on the data.
optimism_gap <- function(sample, apparent, refit, weights) {
  # A refit that is separated gives its cases odds that no sample of this size could support.
  limit <- max(abs(sample$logits), log(2 * apparent$count))
  logits <- if (refit$is_separated) pmin(pmax(refit$logits, -limit), limit) else refit$logits
  bins <- tally_bins(logits, 2000)
  on <- function(weights) tally_values(tally_of(bins, logits, sample$y, weights), apparent)
  # Each case's influence explains most of a gap, and that part has a mean of 0.
  linear <- drop(crossprod(apparent$influences, weights - sample$weights))
  on(weights) - on(sample$weights) - linear
}

# As `calibration_optimism()`, from the `gaps`. That of a resample which failed is empty.
mean_optimism <- function(gaps, times) {
  gaps <- do.call(rbind, gaps[lengths(gaps) > 0])
  failed <- paste(
    format_count(times - NROW(gaps)), "of", count_of(times, "resample"),
    "were separated or did not converge"
  )
  if (NROW(gaps) < times / 2) {
    abort(
      "The fit's optimism cannot be measured, since ", failed, ". ",
      "Use fewer predictors, or give `newdata`."
    )
  }
  causes <- if (nrow(gaps) < 0.95 * times) paste0(failed, ", so the correction is too small.")
  # A refit that finds next to no effect has a slope on the data that is a ratio to almost 0. Such
  # slopes have no mean, and one of them could decide the correction.
  is_wild <- abs(gaps[, 2] - median_of(gaps[, 2])) > 6 * mad_of(gaps[, 2]) & abs(gaps[, 2]) > 1
  if (mean(is_wild) > 0.01) {
    causes <- c(causes, "The predictions are so weak that the corrected slope and curve are rough.")
  }
  gaps <- gaps[!is_wild, , drop = FALSE]
  list(
    mean = colMeans(gaps), covariance = stats::cov(gaps) / nrow(gaps), count = nrow(gaps),
    causes = causes
  )
}

# Where a tail has no events, the log odds of a resample's curve run off, and their mean optimism
# can turn a chance of 0 into 1. The curve is then corrected by the intercept and slope alone.
with_steady_curve <- function(optimism, apparent) {
  tally <- apparent$tally
  knots <- apparent$knots
  own <- -(1:4)
  centre <- stats::weighted.mean(tally$logits, tally$trials * stats::dlogis(tally$logits))
  line <- numeric(length(optimism$mean[own]))
  line[1:2] <- c(optimism$mean[1], 0) + optimism$mean[2] * c(knots[1] - centre, diff(range(knots)))
  columns <- calibration_spline(tally$logits[tally_quantiles(tally, 1:99 / 100)], knots)
  curve <- function(gaps) stats::plogis(columns %*% (apparent$values[own] - gaps))
  if (max(abs(curve(optimism$mean[own]) - curve(line))) > 0.2) {
    optimism$mean[own] <- line
    optimism$covariance[own, ] <- optimism$covariance[, own] <- 0
  }
  optimism
}

# A function that gives the cells' weights in a new resample.
outcome_resampler <- function(sample) {
  units <- sample$units
  # Drawing in order of the predictions keeps the order of the rows from mattering.
  order <- order(round(sample$logits, 9), sample$y)
  if (!is.null(units)) {
    units <- match(units, unique(units[order]))
    count <- max(units)
    return(function() sample$weights * tabulate(sample.int(count, replace = TRUE), count)[units])
  }
  total <- sum(sample$weights)
  size <- min(total, .Machine$integer.max)
  weights <- sample$weights[order]
  function() replace(weights, order, stats::rmultinom(1, size, weights) * (total / size))
}

# The cells' `logits` from the model refitted with their new `weights`, and whether that
# `is_separated`; NULL if it does not converge.
resampled_logits <- function(model, sample, weights, is_one_step) {
  predictor <- on_used_rows(model, model$predictor)
  data <- list(y = model$response(), prior = weights)
  if (length(weights) > model$n) {
    # A row's events and non-events are drawn apart, so its proportion changes.
    prior <- run_kernel(rust_bin_sums, sample$rows, weights)
    y <- run_kernel(rust_bin_sums, sample$rows, weights * sample$y) / pmax(prior, 1e-300)
    moved <- (y - data$y) / model$family$mu.eta(predictor)
    model$working <- model$working + moved * model$root_weights
    data <- list(y = y, prior = prior)
  }
  if (is_one_step) {
    refit <- weighted_refit(model, extra_filled(model, sqrt(data$prior / model$prior), 1))
  } else {
    likelihood <- likelihood_of(model$family, data, predictor)
    model$likelihood <- with_extra_likelihood(likelihood, model$extra)
    refit <- compute(model, "refit", which(data$prior == 0))
  }
  if (!isFALSE(refit$converged)) {
    logits <- predicted_logits(model$family, predictor + predictor_shift(model, refit$coordinates))
    list(logits = logits[sample$rows], is_separated = any(refit$is_unbounded))
  }
}
