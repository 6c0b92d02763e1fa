d <- example_data(120)
fit <- lm(y ~ x + z + g, d)

expect_same_test <- function(result, statistic, df, p_value) {
  expect_close(result$statistic, statistic)
  expect_close(result$df, df)
  expect_close(log(result$p.value), log(p_value), floor = 1)
}

test_that("Breusch-Pagan is car's, with or without weights", {
  skip_if_not_installed("car")
  for (fit in list(fit, lm(y ~ x + z + g, d, weights = w))) {
    for (by in list(NULL, ~ x + g, ~ poly(z, 2) * g)) {
      peer <- if (is.null(by)) car::ncvTest(fit) else car::ncvTest(fit, by)
      expect_same_test(variance_test(fit, "breusch-pagan", by, d), peer$ChiSquare, peer$Df, peer$p)
    }
    expect_same_table(variance_test(fit, by = ~.), variance_test(fit, by = ~ x + z + g))
  }
})

test_that("Koenker's and White's tests are lmtest's", {
  skip_if_not_installed("lmtest")
  expect_same <- function(result, ...) {
    peer <- lmtest::bptest(fit, ..., data = d)
    expect_same_test(result, peer$statistic, peer$parameter, peer$p.value)
  }
  expect_same(variance_test(fit, by = ~.))
  expect_same(variance_test(fit, by = d$w), ~w)
  expect_same(variance_test(fit, "white"), ~ poly(fitted(fit), 2))
  for (by in list(~., ~ x + z + g)) {
    expect_same(variance_test(fit, "white", by), ~ (x + z + g)^2 + I(x^2) + I(z^2))
  }
})

test_that("Levene's test is car's", {
  skip_if_not_installed("car")
  cells <- lm(breaks ~ wool * tension, warpbreaks)
  peer <- car::leveneTest(cells)
  for (by in list(NULL, ~., ~ wool + tension)) {
    expect_same_test(variance_test(cells, "levene", by), peer[1, 2], peer[1, 1], peer[1, 3])
  }
  peer <- car::leveneTest(residuals(fit), cut(rank(d$x), 4))
  expect_same_test(variance_test(fit, "levene", ~x), peer[1, 2], peer[1, 1], peer[1, 3])
})

test_that("the rank tests are regressions of normal scores", {
  lonely <- lm(y ~ x + z + I(w == w[5]), d)
  d$scores <- qnorm(rank(abs(rstudent(lm(y ~ x + z, d[-5, ])))) / 120)[rownames(d)]
  peers <- rbind(
    summary(lm(scores ~ x + z, d))$fstatistic,
    summary(lm(scores ~ poly(x, 2) + poly(z, 2), d))$fstatistic
  )
  result <- variance_test(lonely, "ranks", ~ x + z)
  expect_close(as.matrix(result[2:4]), peers)
  expect_same_table(variance_test(fit, "ranks", ~.), variance_test(fit, "ranks", ~ x + z + g))
})

test_that("only the squares see a butterfly", {
  withr::local_seed(1)
  x <- seq(-1, 1, length.out = 200)
  p_values <- variance_test(lm(x + abs(x) * rnorm(200) ~ x), "ranks", ~x)$p.value
  expect_true(p_values[1] > 0.05 && p_values[2] < 1e-6)
})

test_that("a wrong variance function is found in a GLM", {
  withr::local_seed(1)
  x <- runif(500, 0, 3)
  y <- rgamma(500, 4, 4 / exp(x))
  expect_lt(variance_test(glm(y ~ x, quasipoisson))$p.value, 1e-6)
  expect_gt(variance_test(glm(y ~ x, Gamma("log")))$p.value, 0.05)
  expect_refusal(variance_test(glm(y ~ x, Gamma("log")), "levene"), "Use \"koenker\"")
})

test_that("tests that cannot be made are refused", {
  expect_refusal(variance_test(fit, "bartlett"), "`method` must be")
  expect_refusal(variance_test(fit, by = rep(2, 120)), "no variation")
  expect_refusal(variance_test(fit, by = rownames(d)), "120 coefficients for 120 cases")
  expect_refusal(variance_test(fit, by = replace(d$w, 3, Inf)), "1 infinite value")
  expect_refusal(variance_test(fit, "levene", rep(TRUE, 120)), "no variation")
  expect_refusal(variance_test(fit, "levene", factor(rep(1:60, 2))), "at least 3 cases")
})

test_that("the spread-level power is car's, and finds a logarithm", {
  withr::local_seed(1)
  x <- runif(2000, 1, 20)
  fit <- lm(x * (1 + rnorm(2000, sd = 0.1)) ~ x)
  expect_identical(spread_level(fit)$rounded, 0)
  skip_if_not_installed("car")
  withr::local_pdf(NULL)
  expect_close(spread_level(fit)$power, car::spreadLevelPlot(fit)$PowerTransformation, 1e-4, 1)
})

test_that("the smooths follow a planted bend and funnel", {
  withr::local_seed(1)
  x <- runif(20000, 1, 3)
  fit <- lm((x - 2)^2 + 0.3 * x * rnorm(20000) ~ x)
  result <- residual_trend(fit, "x", span = 0.2)
  expect_close(result$smooth, (x - 2)^2 - 1 / 3, 0.1, floor = 1)
  expect_close(result$spread, 0.3 * x, 0.1)
})

test_that("binned residuals are the means of about equal bins", {
  fit <- glm(yes ~ x + g, binomial, example_data(400))
  result <- residual_trend(fit, c("fitted", "g"))
  own <- subset(result, term == "(fitted)")
  expect_identical(tabulate(own$bin), rep(20L, 20))
  drawn <- tail(drawn_by(plot(result, "fitted")), 1)[[1]][[1]]
  expect_close(drawn$y, tapply(residuals(fit, "pearson"), own$bin, mean))
  expect_identical(unique(residual_trend(fit, ~ z + w, example_data(400))$term), c("z", "w"))
  expect_refusal(residual_trend(fit, "z"), "no term z")
})
