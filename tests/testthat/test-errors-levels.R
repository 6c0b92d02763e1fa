# That right models pass as often as they should, and wrong ones fail. The full study is
# the script levels.R among the benchmarks.

# Each check is the same fit's verdict; their rates must be consistent with 5%.
expect_level <- function(verdicts, is_exact = TRUE) {
  for (check in rownames(verdicts)) {
    side <- if (is_exact) "two.sided" else "greater"
    test <- binom.test(sum(verdicts[check, ]), ncol(verdicts), 0.05, side)
    expect(test$p.value > 0.002, paste(check, "rejects at", test$estimate))
  }
}

qq_verdicts <- function(fit) {
  result <- residual_qq(fit, envelope = "simultaneous", times = 199)
  c(
    envelope = any(result$observed < result$lower | result$observed > result$upper),
    normality = summary(result)$p.value <= 0.05
  )
}

test_that("the tests of a weighted linear model hold their level", {
  d <- example_data(60)
  expect_level(withr::with_seed(1, replicate(400, {
    fit <- lm(20 + x + rnorm(60) / sqrt(w) ~ x + z, d, weights = w)
    p_values <- c(
      variance = variance_test(fit, c("koenker", "breusch-pagan", "white", "ranks"))$p.value,
      unlist(autocorrelation_test(fit)[c("p.value", "bg.p.value")])
    )
    c(p_values < 0.05, qq_verdicts(fit))
  })))
})

test_that("the checks of counts hold their level, at small means too", {
  x <- example_data(100)$x
  expect_level(is_exact = FALSE, withr::with_seed(1, replicate(200, {
    fit <- glm(rpois(100, exp(x / 4 - 1.5)) ~ x, poisson)
    c(
      dispersion = dispersion_test(fit)$p.value < 0.05,
      variance = variance_test(fit)$p.value < 0.05, qq_verdicts(fit)
    )
  })))
})

test_that("the analytic envelope holds its level", {
  x <- example_data(1500)$x
  expect_level(withr::with_seed(1, replicate(300, {
    c(
      linear = qq_verdicts(lm(rnorm(1500) ~ x)),
      binary = qq_verdicts(glm(rbinom(1500, 1, plogis(x / 3 - 2)) ~ x, binomial))[1]
    )
  })))
})

test_that("simulated and analytic envelopes agree where they meet", {
  d <- example_data(1001)
  width <- function(n) {
    result <- withr::with_seed(1, residual_qq(lm(y ~ x + z, d[seq_len(n), ], weights = w)))
    with(result[order(result$observed), ], tapply((upper - lower)[1:1000], gl(10, 100), mean))
  }
  expect_close(width(1001) / width(1000), rep(1, 10), 0.07)
})

test_that("planted faults are found by the test that is for them", {
  withr::local_seed(1)
  x <- runif(500)
  mu <- exp(1 + x)
  fails <- function(y) dispersion_test(glm(y ~ x, poisson))$p.value < 0.001
  expect_identical(fails(rnbinom(500, 5, mu = mu))[1:2], c(TRUE, FALSE))
  expect_identical(fails(rbinom(500, 12, mu / 12)), c(FALSE, TRUE, FALSE))
  expect_true(fails(rpois(500, mu) * (runif(500) > 0.06))[3])
  clumped <- rbinom(500, 10, rbeta(500, 4, 4))
  expect_lt(dispersion_test(glm(cbind(clumped, 10 - clumped) ~ x, binomial))$p.value[1], 0.001)
  expect_true(all(qq_verdicts(lm(x + rexp(500) ~ x))))
})

test_that("at large counts the dispersion test is Pearson's chi-square", {
  fit <- withr::with_seed(1, glm(rpois(30, 1e6) ~ runif(30), poisson))
  expected <- pchisq(sum(residuals(fit, "pearson")^2), 28, lower.tail = FALSE)
  expect_close(dispersion_test(fit)$p.value[1:2], c(expected, 1 - expected), 0.01)
})

test_that("a quantile residual keeps its digits far out in either tail", {
  y <- c(0, 5000, rep(1000, 98))
  result <- withr::with_seed(1, residual_qq(glm(y ~ 1, poisson), times = 39))
  expect_close(result$observed[1:2], residuals(glm(y ~ 1, poisson))[1:2], 0.01)
  expect_refusal(residual_qq(lm(y ~ 1), level = 0.99, times = 99), "from 199")
})
