test_that("a test against a smooth is the anova of a refit with that spline", {
  d <- example_data()
  for (df in c(3, 5, 9)) {
    fit <- lm(y ~ x + z + g, d, weights = w)
    result <- curvature_test(fit, against = "smooth", df = df)
    for (row in 1:2) {
      peer <- anova(fit, lm(
        y ~ x + z + g + splines::bs(d[[result$term[row]]], df = df), d, weights = w
      ))[2, ]
      expect_close(
        unlist(result[row, c("statistic", "df", "df.residual", "p.value", "share")]),
        c(peer$F, df - 1, peer$Res.Df, peer$`Pr(>F)`, peer$`Sum of Sq` / deviance(fit))
      )
    }
    expect_identical(result$test, c("Smooth", "Smooth", "Tukey", "RESET"))
    expect_same_table(as.data.frame(result)[3:4, ], as.data.frame(curvature_test(fit))[3:4, ])
  }
})

test_that("a GLM gets Rao's test of the spline", {
  d <- example_data()
  control <- list(epsilon = 1e-14)
  for (family in list(poisson(), binomial("probit"))) {
    d$response <- if (family$link == "log") d$count else d$yes
    fit <- glm(response ~ x + z, family, d, control = control)
    larger <- suppressWarnings(update(fit, . ~ . + splines::bs(x, df = 4)[, -1]))
    peer <- anova(fit, larger, test = "Rao")
    result <- curvature_test(fit, "x", df = 4)
    expect_close(c(result$statistic[1], result$df[1]), c(peer$Rao[2], peer$Df[2]), 1e-5)
  }
})

test_that("a smooth finds an S-shape that the square misses", {
  withr::local_seed(1)
  x <- seq(-3, 3, length.out = 200)
  fit <- lm(tanh(2 * x) + rnorm(200, sd = 0.3) ~ x)
  expect_gt(curvature_test(fit)$p.value[1], 0.1)
  smooth <- curvature_test(fit, against = "smooth")
  expect_lt(smooth$p.value[1], 1e-15)
  expect_output(print(smooth), "bs[(]df = 5[)]")
  expect_true("x" %in% unlist(lapply(drawn_by(plot(smooth), "C_text"), `[[`, 2)))
})

test_that("declared clusters keep the level of a test against a smooth", {
  withr::local_seed(1)
  id <- rep(1:30, 8)
  rejects <- replicate(100, {
    x <- rnorm(30)[id] + 0.3 * rnorm(240)
    fit <- lm(x + rnorm(30)[id] + rnorm(240) ~ x)
    p_value <- function(fit) curvature_test(fit, against = "smooth")$p.value[1]
    c(p_value(fit), p_value(with_design(fit, id))) < 0.05
  })
  expect_gt(mean(rejects[1, ]), 0.3)
  expect_lt(mean(rejects[2, ]), 0.11)
  x <- rnorm(30)[id] + 0.3 * rnorm(240)
  bent <- with_design(lm(4 * sin(2 * x) + rnorm(30)[id] + rnorm(240) ~ x), id)
  expect_lt(curvature_test(bent, against = "smooth")$p.value[1], 0.01)
})

test_that("correlated errors get the generalized test of the spline", {
  skip_if_not_installed("nlme")
  d <- example_data()
  serial <- nlme::corAR1(0.5, fixed = TRUE)
  d$basis <- splines::bs(d$x, df = 5)[, -1]
  peer <- anova(nlme::gls(y ~ x + z + basis, d, serial))["basis", "F-value"]
  expect_close(curvature_test(nlme::gls(y ~ x + z, d, serial), df = 5)$statistic[1], peer)
})

test_that("a smooth takes no more degrees of freedom than the predictor has", {
  fit <- lm(mpg ~ cyl + am + wt, mtcars)
  result <- curvature_test(fit, against = "smooth")
  peer <- anova(fit, lm(mpg ~ factor(cyl) + am + wt, mtcars))
  expect_close(c(result$statistic[1], result$df[1]), c(peer$F[2], 1))
  expect_output(print(result), "am gains nothing from a smooth")
  expect_refusal(curvature_test(lm(y ~ x, example_data(8)), "x", df = 12), "too few cases")
})

test_that("bad requests for a smooth are refused", {
  fit <- lm(mpg ~ wt, mtcars)
  expect_refusal(curvature_test(fit, against = "spline"), "\"square\" or \"smooth\"")
  expect_refusal(curvature_test(fit, against = "square", df = 4), "Leave one of them out")
  for (df in list(2, 31, 4.5, NA, "4", 4:5)) {
    expect_refusal(curvature_test(fit, df = df), "from 3 to 30")
  }
  parts <- fit_in_parts(mpg ~ wt, mtcars, mtcars$am)
  expect_refusal(curvature_test(parts, against = "smooth"), "partitioned. Test the square")
})
