d <- example_data()

test_that("the two sets of residuals are car's", {
  skip_if_not_installed("car")
  withr::local_pdf(NULL)
  fit <- lm(y ~ x + z + g, d)
  peer <- car::avPlots(fit, ask = FALSE)
  for (term in names(peer)) {
    result <- added_variable(fit, term)
    expect_close(cbind(result$x, result$y), peer[[term]])
  }
})

test_that("partial leverage is the rise in the hat-value", {
  fit <- lm(y ~ x + z + g, d, weights = w)
  for (term in c("x", "g")) {
    rise <- hatvalues(fit) - hatvalues(update(fit, paste(". ~ . -", term)))
    expect_close(added_variable(fit, term, combine = TRUE)$partial.leverage, rise)
  }
})

test_that("a leverage plot has slope 1 and shows the term's F test", {
  fit <- lm(y ~ x + z + g, d)
  result <- added_variable(fit, "g", combine = TRUE)
  expect_close(coef(lm(y ~ 0 + x, result)), 1)
  expect_close(sum(result$x^2) / 2 / sigma(fit)^2, drop1(fit, test = "F")["g", "F value"])
})

test_that("the marginal scatter is the centred data", {
  result <- added_variable(lm(y ~ x + z, d), "z")
  expect_close(cbind(result$x.marginal, result$y.marginal), scale(d[c("z", "y")], scale = FALSE))
  expect_length(drawn_by(plot(result, marginal = TRUE), "C_abline"), 3)
})

test_that("the line that is drawn has the coefficient's slope", {
  fit <- glm(count ~ x + z, poisson, d)
  result <- added_variable(fit, "x")
  expect_close(drawn_by(plot(result), "C_abline")[[2]][[2]], coef(fit)[["x"]])
  expect_close(coef(lm(y ~ 0 + x, result)), coef(fit)[["x"]])
})
