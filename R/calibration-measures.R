# The measures and the curve of a calibration, and their errors. For a *sample*, see
# calibration-outcomes.R.
#
# A *tally* has, for each prediction in increasing order, its `logits` and the weight of its
# `events` and `trials`.

# Each cell's place in a tally: a bin for each distinct logit, or past `most` cells a narrow range.
tally_bins <- function(logits, most = Inf) {
  if (length(logits) > most) {
    ends <- finite_range(logits)
    even <- ends[1] + diff(ends) * seq_len(most / 4) / (most / 4 + 1)
    return(findInterval(logits, sort(c(even, bin_edges(logits, most / 4))), left.open = TRUE) + 1L)
  }
  order <- order(logits)
  sorted <- logits[order]
  # Equal cases may differ by rounding error.
  replace(order, order, cumsum(c(TRUE, diff(sorted) > 1e-11 * (1 + abs(sorted[-1])))))
}

tally_of <- function(bins, logits, y, weights) {
  trials <- run_kernel(rust_bin_sums, bins, weights)
  sums <- function(values) run_kernel(rust_bin_sums, bins, weights * values)[trials > 0]
  list(logits = sums(logits) / trials[trials > 0], events = sums(y), trials = trials[trials > 0])
}

# The places in a tally of its quantiles at these `shares`.
tally_quantiles <- function(tally, shares) {
  findInterval(shares - 1e-9, cumsum(tally$trials) / sum(tally$trials)) + 1L
}

# Whether some threshold has only events on one side and only non-events on the other.
is_separated_tally <- function(tally) {
  events <- which(tally$events > 0)
  others <- which(tally$trials - tally$events > 1e-12 * tally$trials)
  length(events) == 0 || length(others) == 0 ||
    max(others) <= min(events) || max(events) <= min(others)
}

# The `values` of the four measures and of the curve's coefficients, and their `covariance`; each
# cell's `influences` on them for a unit of weight; the curve's `knots`; the `tally`; and the
# `count` of observations, and of the `rarer` outcome.
apparent_calibration <- function(sample) {
  bins <- tally_bins(sample$logits)
  exact <- tally_of(bins, sample$logits, sample$y, sample$weights)
  check_tally(exact)
  tally <- exact
  if (length(exact$logits) > 2e4) {
    tally <- tally_of(tally_bins(sample$logits, 2e4), sample$logits, sample$y, sample$weights)
  }
  # How many independent observations there are of each outcome, the events second.
  observed <- if (is.null(sample$units)) sample$weights else rep(1, length(bins))
  counts <- run_kernel(rust_bin_sums, as.integer(sample$y) + 1L, observed)
  knots <- calibration_knots(tally, min(counts))
  fits <- calibration_fits(tally, knots, sum(counts)) %||% abort(
    "The calibration curve cannot be fitted, since too few events and non-events have like ",
    "predictions. Use more cases."
  )
  brier <- (sample$y - stats::plogis(sample$logits))^2
  area <- area_parts(exact)
  own <- c(sum(sample$weights * brier) / sum(exact$trials), area$auc)
  placements <- area$influences %*% diag(sqrt(counts / pmax(counts - 1, 1)))
  regression <- function(name, columns, offset = 0) {
    means <- stats::plogis(drop(columns %*% fits[[name]]$coefficients) + offset)
    columns %*% fits[[name]]$inverse * (sample$y - means)
  }
  influences <- cbind(
    regression("intercept", matrix(1, length(bins)), sample$logits),
    regression("slope", cbind(1, sample$logits))[, 2], (brier - own[1]) / sum(exact$trials),
    placements[bins + nrow(placements) * sample$y],
    regression("curve", calibration_spline(sample$logits, knots))
  )
  list(
    values = calibration_values(fits, own), knots = knots, tally = tally, count = sum(counts),
    rarer = min(counts), influences = influences,
    covariance = calibration_covariance(sample, influences, fits$curve)
  )
}

check_tally <- function(tally) {
  if (length(tally$logits) < 2) {
    abort("Calibration needs predictions that vary, but all are the same. Add a predictor.")
  }
  if (is_separated_tally(tally)) {
    abort(
      "The predictions separate the events from the non-events, so the calibration slope is ",
      "infinite. Use more cases."
    )
  }
}

calibration_values <- function(fits, scores) {
  c(fits$intercept$coefficients, fits$slope$coefficients[2], scores, fits$curve$coefficients)
}

calibration_covariance <- function(sample, influences, curve) {
  if (is.null(sample$units)) {
    covariance <- weighted_products(influences, sample$weights)
    # Where no case has the event, a sandwich would see no variance.
    covariance[-(1:4), -(1:4)] <- curve$inverse
    return(covariance)
  }
  if (!is.null(sample$survey)) {
    scores <- group_sums(influences * sample$weights, sample$rows, sample$rows_used)
    return(survey_covariance(sample$survey, scores))
  }
  sums <- apply(influences * sample$weights, 2, function(own) {
    run_kernel(rust_bin_sums, sample$units, own)
  })
  crossprod(sums) * (sample$df + 1) / sample$df
}

# The values of `apparent_calibration()` for another `tally`; NULL if it has no finite slope.
tally_values <- function(tally, apparent) {
  fits <- if (!is_separated_tally(tally)) calibration_fits(tally, apparent$knots, apparent$count)
  predicted <- stats::plogis(tally$logits)
  brier <- sum(tally$events * (1 - 2 * predicted) + tally$trials * predicted^2) / sum(tally$trials)
  if (!is.null(fits)) calibration_values(fits, c(brier, area_parts(tally)$auc))
}

# The `auc`, and the `influences` of a non-event and an event at each place in the tally.
area_parts <- function(tally) {
  others <- tally$trials - tally$events
  totals <- c(sum(others), sum(tally$events))
  below <- (cumsum(others) - others / 2) / totals[1]
  above <- 1 - (cumsum(tally$events) - tally$events / 2) / totals[2]
  auc <- sum(tally$events * below) / totals[2]
  list(auc = auc, influences = cbind((above - auc) / totals[1], (below - auc) / totals[2]))
}

# Two knots give a line. `rarer` is the count of the rarer outcome.
calibration_knots <- function(tally, rarer) {
  count <- 2 + sum(rarer >= c(15, 50, 1000))
  end <- if (count <= 3) 0.1 else 0.05
  knots <- tally$logits[unique(tally_quantiles(tally, seq(end, 1 - end, length.out = count)))]
  if (length(knots) < 2) range(tally$logits) else knots
}

# The columns of a natural cubic spline.
calibration_spline <- function(logits, knots) {
  count <- length(knots)
  scaled <- function(values) (values - knots[1]) / (knots[count] - knots[1])
  x <- scaled(logits)
  cube <- function(knot) {
    past <- pmax(x - knot, 0)
    past * past * past
  }
  last <- cube(1)
  bends <- lapply(scaled(knots[-count]), function(knot) (cube(knot) - last) / (1 - knot))
  do.call(cbind, c(list(1, x), lapply(bends[-(count - 1)], `-`, bends[[count - 1]])))
}

# The three logistic regressions, for a tally of `count` observations; NULL if one fails.
calibration_fits <- function(tally, knots, count) {
  imagined <- tally$trials / count
  steadied <- list(
    events = tally$events + imagined * stats::plogis(tally$logits), trials = tally$trials + imagined
  )
  fits <- list(
    intercept = tally_regression(matrix(1, length(imagined)), tally, tally$logits),
    slope = tally_regression(cbind(1, tally$logits), tally),
    curve = tally_regression(calibration_spline(tally$logits, knots), steadied)
  )
  if (all(lengths(fits) > 0)) fits
}

# The `coefficients` and the `inverse` of their information, by Newton's method; NULL if it fails.
# A bootstrap needs a thousand of these, for which `glm.fit()` would take seconds.
tally_regression <- function(columns, tally, offset = 0) {
  value_at <- function(predictor) {
    sum(tally$events * predictor + tally$trials * stats::plogis(-predictor, log.p = TRUE))
  }
  coefficients <- numeric(ncol(columns))
  predictor <- offset + numeric(nrow(columns))
  value <- value_at(predictor)
  for (iteration in 1:100) {
    means <- stats::plogis(predictor)
    information <- crossprod(columns, columns * (tally$trials * means * (1 - means)))
    inverse <- tryCatch(chol2inv(chol(information)), error = function(error) NULL) %||% return(NULL)
    score <- crossprod(columns, tally$events - tally$trials * means)
    step <- drop(inverse %*% score)
    if (sum(step * score) < 1e-18 * sum(tally$trials)) {
      return(list(coefficients = coefficients + step, inverse = inverse))
    }
    for (halving in 0:40) {
      trial <- predictor + drop(columns %*% step) / 2^halving
      reached <- value_at(trial)
      if (isTRUE(reached >= value - 1e-12 * abs(value))) {
        break
      }
    }
    coefficients <- coefficients + step / 2^halving
    predictor <- trial
    value <- reached
  }
}
