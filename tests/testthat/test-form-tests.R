test_that("curvature tests equal those of car, lmtest and anova()", {
  skip_if_not_installed("car")
  skip_if_not_installed("lmtest")
  d <- example_data()
  fit <- do.call(lm, list(y ~ x + log(z) + g, d))
  result <- curvature_test(fit)
  expect_identical(result$test, c("Square", "Square", "Tukey", "RESET"))
  capture.output(peer <- car::residualPlots(fit, plot = FALSE))
  expect_close(sign(result$estimate[1:3]) * sqrt(result$statistic[1:3]), peer[-3, 1])
  expect_close(result$p.value[c(1, 2, 4)], c(peer[1:2, 2], lmtest::resettest(fit)$p.value))
  expect_close(result$estimate[1], coef(update(fit, . ~ . + I(x^2)))[["I(x^2)"]])

  counts <- glm(count ~ x + z + offset(log(w)), poisson, d, control = list(epsilon = 1e-15))
  d$eta <- counts$linear.predictors - log(d$w)
  score <- function(formula) anova(counts, update(counts, formula), test = "Rao")$Rao[2]
  expected <- c(score(. ~ . + I(x^2)), score(. ~ . + I(eta^2)), score(. ~ . + I(eta^2) + I(eta^3)))
  expect_close(curvature_test(counts, "x")$statistic, expected, 1e-7)
})

test_that("a term that can take no square is left out, or refused by name", {
  fit <- lm(y ~ x + I(x^2) + yes + poly(z, 2) + w * g, example_data())
  result <- curvature_test(fit)
  expect_identical(result$term[result$test == "Square"], c("I(x^2)", "w"))
  expect_refusal(curvature_test(fit, "yes"), "yes gains nothing from a square")
  expect_refusal(curvature_test(fit, "w:g"), "is an interaction")
  expect_refusal(curvature_test(fit, "poly(z, 2)"), "several columns")
})

test_that("the pure-error test equals anova() against a mean for each cell", {
  d <- transform(example_data(300), x = round(x / 2), z = round(z / 3))
  fits <- list(
    lm(y ~ poly(x, 2) + z + g, d, weights = w, offset = w), glm(count ~ x + g, poisson, d),
    glm(y ~ x + g, Gamma("log"), d, offset = log(w))
  )
  for (fit in fits) {
    d$cell <- interaction(d[intersect(all.vars(fit$terms), c("x", "z", "g"))], drop = TRUE)
    free <- update(fit, . ~ cell)
    is_fixed <- identical(fit$family$family, "poisson")
    peer <- anova(fit, free, test = if (is_fixed) "Chisq" else "F")[2, ]
    row <- utils::tail(lack_of_fit(fit), 1)
    expect_identical(c(row$term, row$test), c("(all)", "Pure error"))
    expect_close(c(row$df, log(row$p.value)), c(peer$Df, log(peer[[ncol(peer)]])), 1e-6)
  }
})

test_that("lack of fit copes with many levels, and with levels that have no events", {
  d <- transform(example_data(20000), x = round(x, 3))
  fit <- lm(y ~ x + z, d)
  within <- lm(I(y - ave(y, x)) ~ 0 + I(z - ave(z, x)), d)
  row <- lack_of_fit(fit, "x")
  expect_close(row$share, 1 - deviance(within) / deviance(fit))
  expect_equal(row$df, length(unique(d$x)) - 2)

  d <- transform(example_data(400), x = round(x), yes = yes * (x > 2.5))
  fit <- glm(yes ~ x + z, binomial, d)
  free <- suppressWarnings(update(fit, . ~ factor(x) + z, epsilon = 1e-13, maxit = 99))
  expect_close(lack_of_fit(fit, "x")$statistic, deviance(fit) - deviance(free), 1e-7)
})

test_that("levels with few events get a warning, and no pure-error test", {
  fit <- glm(yes ~ round(x, 1) + g, binomial, example_data(200))
  expect_warning(result <- lack_of_fit(fit), "too few events", class = "regdiag_warning")
  expect_identical(result$test, "As a factor")
  expect_refusal(lack_of_fit(lm(y ~ x + g, example_data())), "x has too few repeats")
})

test_that("a marginal model plot shows a wrong link, and not a right one", {
  withr::local_seed(1)
  x <- rnorm(20000)
  y <- rbinom(20000, 1, binomial("cloglog")$linkinv(1.5 * x))
  gap <- function(link) {
    result <- marginal_model(suppressWarnings(glm(y ~ x, binomial(link))), "fitted", span = 0.2)
    expect_close(result$smooth.fitted, result$fitted)
    max(abs(result$smooth.response - result$smooth.fitted))
  }
  expect_lt(gap("cloglog"), 0.025)
  expect_gt(gap("logit"), 0.04)
})

test_that("sliced inverse regression finds the dimension, the direction and the power", {
  found <- vapply(1:100, FUN.VALUE = numeric(5), function(seed) {
    withr::local_seed(seed)
    x <- matrix(rnorm(1600), 400)
    noise <- rnorm(400, sd = 0.1)
    one <- structural_dimension(lm(exp((x[, 1] + x[, 2]) / 2 + noise) ~ x))
    two <- structural_dimension(lm(x[, 1] / (0.5 + (x[, 2] + 1.5)^2) + noise ~ x))
    c(
      structural_dimension(lm(noise ~ x))$p.value[1] < 0.05, summary(one)$dimension == 1,
      summary(two)$dimension == 2, one$direction.x1[1], summary(one)$power
    )
  })
  means <- rowMeans(found)
  expect_lt(means[1], 0.11)
  expect_gt(min(means[2:3]), 0.88)
  expect_lt(max(abs(means[4:5] - c(sqrt(0.5), 0))), 0.02)
})

test_that("the inverse response plot's power is car's", {
  skip_if_not_installed("car")
  fit <- lm(Volume ~ Girth + Height, trees)
  withr::local_pdf(NULL)
  expect_close(summary(structural_dimension(fit))$power, car::invResPlot(fit)$lambda[1], 1e-3)
})
