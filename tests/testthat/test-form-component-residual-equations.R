test_that("the smooth recovers a curve on the latent scale, which plain surrogates understate", {
  withr::local_seed(1)
  for (link in c("logit", "cloglog", "probit")) {
    fit <- ordinal::clm(y ~ x + z, data = graded_cases(20000, link, 0.25), link = link)
    expect_lt(abs(bend_of(component_residual(fit, "x", 0.2), "x") - 0.25), 0.04)
  }
  # For the probit link these are on the latent scale too.
  expect_lt(bend_of(residual_trend(fit, "x", span = 0.2), "x"), 0.19)
  d <- graded_cases(20000, "probit", 0.25, c(1, 2))
  fit <- ordinal::clm(y ~ x + z, scale = ~g, data = d, link = "probit")
  expect_lt(abs(bend_of(component_residual(fit, "x", 0.2), "x") - 0.25), 0.04)
})

test_that("with two categories the mean residual over the draws is a glm's working residual", {
  withr::local_seed(2)
  d <- transform(graded_cases(60, spread = c(2, 2)), y = factor(y > "b"))
  fit <- ordinal::clm(y ~ x + z, data = d)
  draws <- replicate(100, component_residual(fit, "x")$partial.residual)
  expected <- residuals(glm(y ~ x + z, binomial, d), "partial")[, "x"]
  expect_lt(max(abs(rowMeans(draws) - expected) / apply(draws, 1, sd)), 4 / sqrt(100))
})

test_that("an ordinal effect and its band are on the latent scale, from the mean threshold", {
  withr::local_seed(3)
  d <- graded_cases(300)
  fit <- ordinal::clm(y ~ x * g, data = d)
  columns <- cbind(matrix(-1 / 3, 300, 3), model.matrix(~ x * g, d)[, -1])
  result <- component_residual(fit, "x", band = TRUE)
  expect_close(result$effect, columns %*% coef(fit))
  errors <- sqrt(rowSums(columns %*% vcov(fit) * columns))
  expect_close(result$conf.high - result$effect, qnorm(0.975) * errors, 1e-6)
  expect_close(result$component, coef(fit)[["x"]] * (d$x - mean(d$x)))
  flipped <- ordinal::clm(y ~ x * g, data = d, sign.location = "positive")
  expect_close(component_residual(flipped, "x")$effect, result$effect, 1e-6)
  expect_named(result, names(component_residual(lm(z ~ x, d))))
  expect_shown(result)
})

test_that("each log odds shows its own curve, and two categories give a glm's values", {
  withr::local_seed(4)
  d <- unordered_cases(20000, 0.3)
  result <- component_residual(nnet::multinom(y ~ x + z, d, trace = FALSE), "x", 0.2)
  expect_lt(abs(bend_of(result, "b: x")), 0.05)
  expect_lt(abs(bend_of(result, "c: x") - 0.3), 0.05)
  expect_identical(is.na(result$x), c(d$y == "c", d$y == "b"))
  pair <- droplevels(d[d$y != "c", ][1:300, ])
  fits <- list(
    nnet::multinom(y ~ poly(x, 2) + z * g, pair, trace = FALSE, reltol = 1e-15),
    glm(y ~ poly(x, 2) + z * g, binomial, pair, epsilon = 1e-14)
  )
  tables <- lapply(fits, function(fit) as.data.frame(component_residual(fit, band = TRUE)))
  expect_equal(tables[[1]], tables[[2]], tolerance = 1e-5)
})

test_that("a curve in the count or the zero part shows there, and not in the other", {
  withr::local_seed(5)
  for (is_hurdle in c(FALSE, TRUE)) {
    for (bends in list(c(-0.1, 0), c(0, -0.3))) {
      d <- two_part_cases(15000, is_hurdle, bends)
      fit <- (if (is_hurdle) pscl::hurdle else pscl::zeroinfl)(y ~ x + z | x, d)
      result <- component_residual(fit, "x", 0.2)
      expect_lt(abs(bend_of(result, "count: x") - bends[1]), 0.025)
      expect_lt(abs(bend_of(result, "zero: x") - bends[2]), 0.06)
    }
  }
})

test_that("a hurdle's zero part is a logistic regression's", {
  d <- pscl::bioChemists
  fit <- pscl::hurdle(art ~ fem + ment | log1p(ment) + kid5, d, reltol = 1e-15)
  result <- component_residual(fit)
  expect_identical(
    unique(result$term), c("count: fem", "count: ment", "zero: log1p(ment)", "zero: kid5")
  )
  expected <- component_residual(glm(art > 0 ~ log1p(ment) + kid5, binomial, d, epsilon = 1e-14))
  for (column in c("x", "partial.residual", "smooth")) {
    expect_close(result[[column]][startsWith(result$term, "zero")], expected[[column]], 1e-4)
  }
  bands <- lapply(list(plot = result, expected), function(own) {
    drawn_by(plot(own, "kid5"), "C_polygon")[[1]][[2]]
  })
  expect_close(bands[[1]], bands[[2]], 0.05)
  expect_shown(result)
  expect_gt(nrow(ggplot2::layer_data(ggplot2::autoplot(result, "kid5"))), 0)
})

test_that("terms are combined within a part, and what cannot serve is refused", {
  withr::local_seed(6)
  d <- two_part_cases(300, TRUE)
  fit <- pscl::hurdle(y ~ x + I(x^2) + z | I(x^2), d)
  result <- component_residual(fit, "x", combine = TRUE)
  expect_identical(unique(result$term), c("count: x", "zero: I(x^2)"))
  curve <- drop(cbind(d$x, d$x^2) %*% coef(fit)[2:3])[d$y > 0]
  expect_close(result$component[which(d$y > 0)], curve - mean(curve))
  expect_refusal(component_residual(fit, type = "ceres"), "one linear predictor")
  expect_refusal(component_residual(fit, top = 3), "partitioned")
  fit <- ordinal::clm(y ~ x, scale = ~z, nominal = ~g, data = graded_cases(300))
  expect_identical(unique(component_residual(fit)$term), c("x", "scale: z"))
  expect_output(print(component_residual(fit)), "g has a slope for each threshold")
  expect_refusal(component_residual(fit, "g"), "slope for each threshold")
})
