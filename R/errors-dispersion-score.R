# The evidence that a response varies more, or less, than its family allows.

# A quasi family is tested as its plain one.
assumed_dispersion <- function(model) {
  if (model$has_fixed_dispersion) model$dispersion else 1
}

# Farrington's score, with the `ratio` of the `pearson` dispersion to the one assumed. If that
# would misstate what happens to the standard errors, the score weighted by hat-values, and then
# `is_robust`. Also the `bins` to plot. See `dispersion_score()` for the rest.
dispersion_evidence <- function(model, pearson = NULL) {
  if (!offers(model, "likelihood")) {
    return(resistant_dispersion_evidence(model))
  }
  distribution <- model$distribution()
  distribution$size <- distribution$size / assumed_dispersion(model)
  variance <- distribution$variance(distribution$mu)
  ratio <- if (is.null(pearson)) {
    weights <- distribution$size * (model$sampling %||% 1)
    sum(weights * (distribution$y - distribution$mu)^2 / variance) / model$df_residual
  } else {
    pearson / assumed_dispersion(model)
  }
  squares <- corrected_squares(distribution, 1)
  hat <- case_measures(model, "hat")$columns$hat
  weights <- square_weights(distribution)
  plain <- dispersion_score(distribution, squares, hat, weights)
  # A hat-value grows with the exposure, and so cancels the division by it in a Pearson residual.
  # The sum then has a mean of 0 even if an event ends the exposure, but another variance.
  robust <- dispersion_score(distribution, squares, hat, hat, is_variance_known = FALSE)
  overstates <- function(ratio) sign(ratio - 1) * (ratio - robust$ratio) > 3 * robust$error
  is_contrary <- min(plain$tails) < 0.05 && (plain$statistic > 0) != (ratio > 1)
  is_robust <- isTRUE(
    distribution$is_person_time || is_contrary ||
      (distribution$has_exposure && any(overstates(c(ratio, plain$ratio))))
  )
  plain[c("ratio", "expected")] <- list(ratio, as.double(model$df_residual))
  score <- if (is_robust) robust else plain
  if (is_design_based(model)) {
    excess <- (if (is_robust) hat / (model$sampling %||% 1) else weights) * (squares - 1 + hat)
    score <- with_design_tails(score, design_mean_test(model, excess))
  }
  c(score, list(is_robust = is_robust, bins = dispersion_bins(model, distribution, squares, score)))
}

# No rare event may decide the result.
square_weights <- function(distribution) {
  variance <- distribution$variance(distribution$mu)
  if (distribution$is_count) pmin(variance * distribution$size, 1) else 1
}

# A `score` that must also pass a `test` which allows for the design. That one alone would trust
# the symmetry of a mean of squares.
with_design_tails <- function(score, test) {
  if (is.na(score$statistic)) {
    return(score)
  }
  replace(score, c("statistic", "tails"), list(test$statistic, pmax(score$tails, test$tails)))
}

# The same as `dispersion_evidence()` for a robust fit to counts, whose outliers must not decide it.
# The `ratio` is Huber's: that by which the squared residuals must be divided for psi's squares to
# be as the family expects.
resistant_dispersion_evidence <- function(model, bend = huber_bend) {
  distribution <- model$distribution()
  size <- distribution$size
  residuals <- (distribution$y - distribution$mu) *
    sqrt(size / distribution$variance(distribution$mu) * model$n / model$df_residual)
  square <- huber_expectations(distribution$kind, distribution$mu, size, 1, bend)$square
  counts <- distribution$prior / size
  at <- function(ratio) psi_squares(residuals / sqrt(ratio), counts, square, bend)
  found <- at(1)
  excess <- function(logarithm) at(exp(logarithm))$sum - found$expected
  # Counts that are fitted exactly have no square to raise.
  ratio <- if (excess(-40) > 0) exp(stats::uniroot(excess, c(-40, 100), tol = 1e-10)$root) else 0
  statistic <- (found$sum - found$expected) / found$error
  squares <- huber_psi(residuals / sqrt(max(ratio, 1e-17)), bend)^2 / mean(square)
  bins <- spread_bins(list(x = distribution$mu, label = "Fitted value"), squares)
  list(
    ratio = ratio, statistic = statistic, tails = stats::pnorm(c(-1, 1) * statistic),
    is_robust = TRUE, bins = replace(bins, "mean", list(ratio * bins$mean))
  )
}

dispersion_bins <- function(model, distribution, squares, score) {
  if (distribution$is_person_time) {
    return(person_time_bins(model, distribution, squares))
  }
  bins <- spread_bins(list(x = distribution$mu, label = "Fitted value"), squares)
  # The band is for the family's own variance, not for the one observed.
  bins$observed_reach <- bins$reach
  bins$reach <- bins$reach * sqrt(score$variance / stats::var(squares))
  bins
}

# The `bins`, relative to a family that has estimated its dispersion as `ratio`.
rescaled_bins <- function(bins, ratio) {
  reach <- bins$observed_reach %||% bins$reach
  replace(bins, c("mean", "reach"), list(bins$mean / ratio, reach / ratio))
}

# In bins of the rate, since the time depends on the outcome; and weighted by the expected events.
person_time_bins <- function(model, distribution, squares) {
  axis <- rate_axis(model)
  events <- distribution$mu * distribution$size
  count <- min(ceiling(sqrt(sum(events)) / 3) + 1, 12)
  excess <- binned_moments(axis$x, events * (squares - 1), count)
  expected <- binned_moments(axis$x, events, count)$mean
  list(
    at = excess$at, mean = 1 + excess$mean / expected,
    reach = 2 * sqrt(excess$square / excess$size) / expected, label = axis$label
  )
}

# The weighted sum of the corrected `squares` as a `ratio` to what is `expected`, with its `error`,
# `statistic` and `tails`; and the `variance` of one square. They are the second orthogonal
# polynomial of a family with quadratic variance, which gives their moments. Fitting takes a
# `shortfall` from the mean of each.
dispersion_score <- function(distribution, squares, hat, weights, is_variance_known = TRUE,
                             shortfall = hat) {
  size <- distribution$size
  variance <- distribution$variance(distribution$mu) / size
  # Half the second derivative of the variance function.
  bend <- switch(distribution$kind,
    binomial = -1, gamma = 1, "inverse gaussian" = 3 * distribution$mu, 1 / distribution$theta
  ) / size
  slope <- variance_slope(distribution) / size
  second <- 2 * pmax(1 + bend, 0) * (1 - hat) * weights^2
  third <- sum(second * weights * (2 * slope^2 / variance + 4 + 8 * bend))
  excess <- weights * (squares - 1 + shortfall * (1 + bend))
  spread <- sqrt(max(sum(second), if (!is_variance_known) sum((excess - mean(excess))^2)))
  expected <- sum(weights * (1 - hat))
  found <- list(
    ratio = max(1 + sum(excess) / expected, 0), expected = expected, error = spread / expected,
    statistic = sum(excess) / spread, variance = 2 * mean(pmax(1 + bend, 0)),
    skewness = third / sum(second)^1.5
  )
  if (!is.finite(found$statistic)) {
    return(c(replace(found, c("statistic", "variance"), list(NA_real_, 0)), tails = NA_real_))
  }
  tails <- skewed_tails(found$statistic, found$skewness)
  if (!is_variance_known) {
    # An estimated spread is small when the sum is, which undoes the shortness of the lower tail.
    tails[2] <- max(tails[2], stats::pnorm(found$statistic))
  }
  c(found, list(tails = tails))
}

# The chances of a larger `z` and of a smaller, by the chi-square with its `skewness`.
skewed_tails <- function(z, skewness) {
  df <- 8 / max(skewness, 1e-3, na.rm = TRUE)^2
  matched <- df + z * sqrt(2 * df)
  # The chi-square has a lower end, which the statistic need not respect.
  below <- max(stats::pchisq(matched, df), if (df <= 30) stats::pnorm(z))
  c(stats::pchisq(matched, df, lower.tail = FALSE), below)
}
