# The views of the first finding of a `check`.
views_of <- function(fit, check) {
  result <- diagnose(fit)
  expect_gt(length(drawn_by(plot(result))), 0)
  Filter(length, attr(result, "about")$figures[result$check == check])[[1]]
}

# How many standard errors a view's residuals are from having no curve.
curve_statistic <- function(view) {
  summary(lm(view$y ~ poly(view$x, 2)))$coefficients[3, 3]
}

test_that("a curve is shown in its own part or category, and is gone after the remedy", {
  withr::local_seed(1)
  graded <- graded_cases(600, bend = 0.6)
  unordered <- unordered_cases(600, 0.6)
  counts <- two_part_cases(600, TRUE, c(0, 0.8))
  fits <- list(
    location = MASS::polr(y ~ x + z, graded),
    c = nnet::multinom(y ~ x + z, unordered, trace = FALSE), zero = pscl::hurdle(y ~ x + z, counts)
  )
  for (part in names(fits)) {
    views <- views_of(fits[[part]], "nonlinearity")
    expect_identical(c(views$fault$part, views$repair$part), c(part, part))
    expect_gt(curve_statistic(views$fault), 5)
    expect_lt(abs(curve_statistic(views$repair)), 1)
  }
})

test_that("a glm's zeros are shown again under the two-part refit", {
  withr::local_seed(2)
  d <- two_part_cases(600, FALSE)
  views <- views_of(glm(y ~ x + z, poisson, d), "zeros")
  gaps <- vapply(views, function(view) with(view$frequencies, observed[1] / expected[1]), 0)
  expect_gt(gaps[["fault"]], 1.5)
  expect_lt(abs(gaps[["repair"]] - 1), 0.05)
})
