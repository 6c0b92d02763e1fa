# The envelope of a quantile-comparison plot, when there are too many cases to simulate.

# The ranks at which limits are computed: all of the extreme ones, and a spread between.
envelope_ranks <- function(count) {
  ends <- seq_len(min(count, 40))
  reach <- stats::qnorm(min(40 / count, 0.5))
  lower <- c(ends, round(count * stats::pnorm(seq(reach, 0, length.out = 100))))
  sort(unique(c(lower, count + 1 - lower)))
}

# The share of an order statistic's variance that fitting a normal model removes: through
# the scale, and through the mean if the weighted columns span a constant.
normal_share_removed <- function(model, p) {
  spanned <- if (model$has_intercept && is.null(model$root_weights)) {
    1
  } else {
    1 - mean(residualize(model, rep(1, model$n))^2)
  }
  z <- stats::qnorm(p)
  stats::dnorm(z)^2 * (spanned + z^2 / 2) / (p * (1 - p))
}

# The same for quantile residuals, at `ranks` of the rows in `order`. Fitting removes the
# part of the count below each rank that the scores predict, and running sums of the
# scores estimate that for any family.
quantile_share_removed <- function(model, distribution, order, ranks, p) {
  if (!identical(distribution$size, distribution$prior)) {
    return(0 * p)
  }
  running <- function(values) cumsum(values[order] - mean(values[order]))[ranks] / length(order)
  roots <- model$root_weights
  # A case enters only through its mean, so a few directions in the model hold nearly all.
  smooth <- cbind(1, roots, roots * distribution$eta)
  spanned <- qr(smooth - residualize(model, smooth))
  directions <- qr.Q(spanned)[, seq_len(spanned$rank), drop = FALSE]
  scores <- directions * model$pearson / sqrt(mean(model$pearson^2) / model$n)
  removed <- rowSums(apply(scores, 2, running)^2)
  if (!distribution$is_count) {
    estimator <- corrected_squares(distribution, model$dispersion) / model$dispersion
    effect <- running(on_used_rows(model, model$residuals())^2 / (2 * model$dispersion))
    removed <- removed + effect * (2 * running(estimator) - effect * stats::var(estimator))
  }
  pmin(pmax(removed / (p * (1 - p)), -1), 0.9)
}

# The pointwise tail probability at which the whole envelope holds with probability
# `level`: Miller and Siegmund's rate of crossing, corrected for discrete steps.
simultaneous_tail <- function(ranks, variances, level) {
  gaps <- (diff(c(0, ranks)) + diff(c(ranks, max(ranks) + 1))) / 2
  excess_rate <- function(bound) {
    half <- bound / (2 * sqrt(variances))
    overshoot <- (stats::pnorm(half) - 0.5) /
      (half * (half * stats::pnorm(half) + stats::dnorm(half)))
    bound * stats::dnorm(bound) * sum(gaps * overshoot / variances) + log(level)
  }
  bound <- if (excess_rate(1.5) > 0) {
    stats::uniroot(excess_rate, c(1.5, 40), tol = 1e-12)$root
  } else {
    1.5
  }
  stats::pnorm(-bound)
}

# Limits on the normal scale at `ranks`, from the beta distributions of uniform order
# statistics, narrowed by the share of their variance that is `removed`.
analytic_envelope <- function(ranks, removed, level, is_simultaneous) {
  count <- max(ranks)
  p <- (ranks - 0.5) / count
  tail <- if (is_simultaneous) {
    simultaneous_tail(ranks, count * p * (1 - p) * (1 - removed), level)
  } else {
    (1 - level) / 2
  }
  deviate <- function(probability) stats::qnorm(stats::qbeta(probability, ranks, count + 1 - ranks))
  middle <- deviate(0.5)
  narrowed <- function(limit) middle + sqrt(1 - removed) * (limit - middle)
  list(lower = narrowed(deviate(tail)), upper = narrowed(-rev(deviate(tail))))
}
