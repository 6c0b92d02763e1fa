gap_from <- function(panel, truth) {
  sd(panel$smooth - truth)
}

test_that("CERES recovers a curve that the linear and augmented plots distort", {
  for (seed in 1:5) {
    withr::local_seed(seed)
    x <- runif(5000, -2, 2)
    z <- sin(2 * x) + x^2 / 2 + rnorm(5000, sd = 0.15)
    curve <- sin(2 * x)
    fit <- lm(I(curve + z + rnorm(5000, sd = 0.1)) ~ x + z)
    gaps <- vapply(c("linear", "augmented", "ceres"), function(type) {
      gap_from(component_residual(fit, "x", span = 0.1, type = type), curve)
    }, 0)
    expect_lt(gaps[["ceres"]], 0.06)
    expect_gt(min(gaps[1:2]), 0.4)
  }
})

test_that("CERES is Cook's regression on the other columns' conditional expectations", {
  d <- example_data(300)
  d$z <- d$z + (d$x - 5)^2 / 3
  spline <- splines::bs(d$x, knots = quantile(d$x, 1:3 / 4))
  others <- model.matrix(~ z + w + g, d)[, -1]
  refit <- lm(d$y ~ others + d$x + fitted(lm(others ~ spline)))
  expected <- d$y - others %*% coef(refit)[2:5]
  result <- component_residual(lm(y ~ x + z + w + g, d), "x", type = "ceres")
  expect_close(result$partial.residual, expected - mean(expected))
})

test_that("CERES is close to car's, which smooths by loess", {
  skip_if_not_installed("car")
  d <- example_data(1000)
  d$z <- d$z + (d$x - 5)^2 / 3
  d$y <- 3 * log(d$x) + d$z + withr::with_seed(1, rnorm(1000, sd = 0.3))
  fit <- do.call(lm, list(y ~ x + z, d))
  drawn <- drawn_by(car::ceresPlot(fit, "x", smooth = FALSE, line = FALSE))
  peer <- drawn[[length(drawn)]][[1]]$y
  gap <- function(type) sd(component_residual(fit, "x", type = type)$partial.residual - peer)
  expect_lt(gap("ceres"), gap("linear") / 10)
})

test_that("augmented partial residuals are Mallows's", {
  d <- example_data()
  refit <- lm(y ~ x + I(x^2) + z + g, d, weights = w)
  expected <- residuals(refit) + cbind(d$x, d$x^2) %*% coef(refit)[2:3]
  result <- component_residual(lm(y ~ x + z + g, d, weights = w), "x", type = "augmented")
  expect_close(scale(result$partial.residual, scale = FALSE), scale(expected, scale = FALSE))
  for (term in c("x", "I(x^2)")) {
    partial <- function(type) component_residual(refit, term, type = type)$partial.residual
    expect_close(partial("augmented")[term == "x"], partial("linear")[term == "x"])
  }
})

test_that("a curve in one group shows in that group's panel only", {
  for (seed in 1:5) {
    d <- example_data(900, seed)
    d$y <- with(d, x * as.integer(g) + (g == "b") * (x - 5)^2 / 4 + withr::with_seed(1, rnorm(900)))
    result <- component_residual(lm(y ~ x * g + z, d), "x")
    gaps <- tapply(result$effect.smooth - result$effect, result$slice, sd)
    expect_named(gaps, paste("g =", c("a", "b", "c")))
    expect_gt(gaps[[2]], 1.2)
    expect_lt(max(gaps[-2]), 0.25)
  }
  expect_length(drawn_by(plot(result), "C_plot_window"), 3)
})

test_that("`by` shows an interaction that the model lacks", {
  d <- example_data(900)
  d$y <- d$x * (d$w > 1.25) + withr::with_seed(1, rnorm(900, sd = 0.3))
  fit <- lm(y ~ x + z, d)
  for (by in list("w", ~w, d$w)) {
    result <- component_residual(fit, "x", by = by, data = d, slices = 2)
    slopes <- vapply(split(result, result$slice), function(s) coef(lm(effect.smooth ~ x, s))[2], 0)
    expect_lt(max(abs(slopes - 0:1)), 0.08)
  }
  expect_refusal(component_residual(fit, by = "nothing"), "cannot be evaluated")
  expect_refusal(component_residual(fit, by = 1:3), "3 values")
  expect_refusal(component_residual(fit, type = "cubic"), "`type` must be")
  expect_refusal(component_residual(fit, slices = 1), "`slices` must be")
})

test_that("effects and their bands are predictions at the slices", {
  d <- example_data(200)
  fits <- list(
    lm(y ~ poly(x, 2) * g + z, d), lm(y ~ x * log(z) + I(x^2) + w, d),
    glm(count ~ x * g + z, poisson, d)
  )
  for (fit in fits) {
    result <- component_residual(fit, labels(fit$terms)[1], band = TRUE, level = 0.9)
    at <- transform(d, w = mean(w), z = mean(z))
    if (is.null(fit$xlevels$g)) {
      at$z <- ave(d$z, result$slice, FUN = function(z) quantile(z, 0.5, type = 1))
    }
    expected <- predict(fit, at, se.fit = TRUE)
    expect_close(result$effect, expected$fit)
    expect_close(result$effect.residual, expected$fit + fit$residuals)
    expect_close(result$conf.low, expected$fit - qt(0.95, expected$df %||% Inf) * expected$se.fit)
  }
  plain <- lm(y ~ poly(x, 2) + g, d)
  result <- component_residual(plain, band = TRUE)
  errors <- predict(plain, type = "terms", se.fit = TRUE)$se.fit
  expect_close(result$conf.high - result$component, qt(0.975, 195) * errors)
})

test_that("effects equal those of the effects package", {
  skip_if_not_installed("effects")
  d <- transform(example_data(200), big = factor(w > 1))
  fit <- do.call(lm, list(y ~ x * g + z + big, d))
  peer <- as.data.frame(effects::Effect(c("x", "g"), fit, xlevels = list(x = d$x[1:3])))
  result <- component_residual(fit, "x", band = TRUE)[1:3, ]
  rows <- match(paste(d$x, d$g)[1:3], paste(peer$x, peer$g))
  expect_close(c(result$effect, result$conf.low), c(peer$fit[rows], peer$lower[rows]))
})

test_that("partners beyond what the cases can fill are held at a typical value", {
  result <- component_residual(lm(y ~ (x + z + w + g)^2, example_data(60)), "x")
  expect_length(unique(result$slice), 4)
  expect_identical(about(result)$axes$x$held, "g = a")
})

test_that("a transformed predictor can be shown on its original scale", {
  d <- example_data()
  terms <- c(
    "log(x)", "log(x + 2, 2)", "log10(x)", "sqrt(x)", "I(1 / x)", "I(x^(1 / 3))", "I((x - 5)^3)",
    "scale(x)", "scale(x, scale = FALSE)", "exp(-x / 10)", "poly(log(x), 2)", "power_scale(x, 0.5)"
  )
  for (term in terms) {
    expect_close(component_residual(lm(reformulate(term, "y"), d), original = TRUE)$x, d$x)
  }
  fit <- lm(y ~ I((x - 5)^2), identity(d))
  expect_output(print(component_residual(fit, original = TRUE)), "is not known")
  expect_identical(component_residual(fit, original = TRUE, data = d)$x, d$x)
})

test_that("a result stored without the effects' columns still prints and plots", {
  stored <- readRDS(test_path("stored", "component-residual.rds"))
  expect_length(stored, 7)
  expect_output(print(stored), "largest departure first")
  expect_length(drawn_by(plot(stored), "C_plot_window"), 4)
  expect_same_table(component_residual(lm(y ~ x * g + z, example_data(30)))[1:7], stored)
})
