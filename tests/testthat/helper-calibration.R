# Slow references for `calibration_curve()`.

# The intercept, slope, Brier score and AUC of predictions `p` for shares `y` of so many `trials`.
reference_calibration <- function(y, p, trials = rep(1, length(y))) {
  logits <- stats::qlogis(p)
  fitted <- function(formula) {
    stats::coef(stats::glm(
      formula, stats::quasibinomial, data.frame(y, logits, trials), trials,
      control = list(epsilon = 1e-13, maxit = 100)
    ))
  }
  gaps <- round(outer(logits, logits, `-`), 10)
  pairs <- outer(trials * y, trials * (1 - y))
  unname(c(
    fitted(y ~ offset(logits)), fitted(y ~ logits)[2],
    stats::weighted.mean(y * (1 - p)^2 + (1 - y) * p^2, trials),
    stats::weighted.mean((sign(gaps) + 1) / 2, pairs)
  ))
}

expect_calibration_curve <- function(result, cell) {
  design <- design_of(cell$whole)
  predicted <- unname(cell$whole$fitted.values[design$used])
  expected <- reference_calibration(design$y, predicted, design$prior)
  expect_close(summary(result)$apparent, expected, 1e-6, floor = 1)
  expect_true(all(diff(result$predicted) > 0, round(result$predicted, 9) %in% round(predicted, 9)))
  ordered <- cbind(0, as.matrix(result[c("conf.low", "observed", "conf.high")]), 1)
  expect_true(all(diff(t(ordered)) >= 0))

  # One resample's refit, against a real one.
  model <- quietly(read_fit(cell$fit))
  sample <- own_outcomes(model)
  weights <- sample$weights * rep_len(c(1, 2, 0, 1, 3), length(sample$rows))
  sums <- function(values) c(rowsum(values, sample$rows))
  real <- reference_glm(cell, sums(weights), sums(weights * sample$y) / sums(weights))
  found <- resampled_logits(model, sample, weights, FALSE)
  if (!anyNA(real$coefficients) && max(abs(real$predictor)) < 10) {
    expected <- design$family$linkinv(real$predictor)[sample$rows]
    expect_close(stats::plogis(found$logits), expected, 1e-5, floor = 1)
  }
}
