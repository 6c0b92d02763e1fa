d <- example_data(80)
fit <- lm(y ~ x + z + g, d)

test_that("each lag is car's, and each joint test lmtest's", {
  skip_if_not_installed("car")
  skip_if_not_installed("lmtest")
  for (fit in list(fit, lm(y ~ x + z, example_data(20000)))) {
    result <- autocorrelation_test(fit, 4)
    peer <- car::durbinWatsonTest(fit, 4, simulate = FALSE)
    expect_close(cbind(result$autocorrelation, result$statistic), cbind(peer$r, peer$dw))
    expect_close(result$bg.p.value, vapply(1:4, function(k) lmtest::bgtest(fit, k)$p.value, 0))
  }
})

test_that("one-sided p-values are lmtest's exact ones, in any order of time", {
  skip_if_not_installed("lmtest")
  for (side in list(c("positive", "greater"), c("negative", "less"))) {
    expect_warning(
      result <- autocorrelation_test(fit, order_by = ~w, data = d, alternative = side[1]),
      "follow a gap"
    )
    expect_close(result$p.value, lmtest::dwtest(fit, d$w, side[2], iterations = 100)$p.value)
  }
  sorted <- update(fit, data = d[order(d$w), ])
  expect_same_table(autocorrelation_test(fit, 5, rank(d$w)), autocorrelation_test(sorted, 5))
})

test_that("a tiny exact probability keeps its digits", {
  for (df in list(c(1, 1), c(2, 7), c(40, 60), c(200, 3))) {
    for (ratio in c(1e-4, 0.3, 1, 50)) {
      weights <- rep(c(1 / df[1], -ratio / df[2]), df)
      expected <- pf(ratio, df[1], df[2], log.p = TRUE)
      if (expected > -600) expect_close(log(probability_negative(weights)), expected, 1e-9, 1)
    }
  }
})

test_that("the moments are those of the residual space, at short and long lags", {
  long <- example_data(1300)
  model <- read_fit(lm(y ~ x + z + I(seq_along(x)), long, weights = w))
  q <- qr.Q(qr(cbind(1, long$x, long$z, 1:1300) * sqrt(long$w)))
  order <- withr::with_seed(1, sample(1300))
  for (time in list(NULL, order)) {
    for (lag in c(1L, 700L, 1100L)) {
      form <- diff(t(diff(diag(1300) - tcrossprod(q[time %||% TRUE, ]), lag)), lag)
      mean <- sum(diag(form)) / 1296
      variance <- 2 * (sum(form^2) - 1296 * mean^2) / (1296 * 1298)
      answer <- run_kernel(rust_serial, model, time, lag, 1)
      expect_close(c(answer$mean / mean, answer$variance / variance), c(1, 1), 1e-10)
    }
  }
})

test_that("the plots are R's own autocorrelations", {
  result <- autocorrelation_test(fit)
  heights <- function(which) tail(drawn_by(plot(result, which)), 1)[[1]][[1]]$y
  expect_close(heights("acf"), acf(residuals(fit), 19, plot = FALSE)$acf[-1])
  expect_close(heights("pacf"), pacf(residuals(fit), 19, plot = FALSE)$acf)
  expect_output(print(result), "order\\s+of\\s+the\\s+rows")
})

test_that("lags are all up to one number, or just several", {
  expect_identical(autocorrelation_test(fit, c(12, 1))$lag, c(1L, 12L))
  for (lags in list(0, 1.5, 75, NA, "1")) {
    expect_refusal(autocorrelation_test(fit, lags), "from 1 to 74")
  }
})
