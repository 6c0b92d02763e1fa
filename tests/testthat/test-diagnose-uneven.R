# A variance that changes is not taken for outliers, curves, a series, or a wrong scale or family.

fanning_data <- function(n = 500) {
  d <- data.frame(x = rnorm(n), z = rexp(n), g = gl(4, 1, n))
  transform(d, y = 20 + x + z / 2 + exp(0.7 * x) * rnorm(n))
}

test_that("a straight line whose errors fan out is told of its variance first", {
  withr::local_seed(1)
  firsts <- replicate(25, {
    found <- diagnose(lm(y ~ ., fanning_data()))
    expect_false(any(found$check == "family" | grepl("wrong scale", found$finding)))
    found$check[1]
  })
  expect_gte(sum(firsts == "variance"), 24)
})

test_that("a far case is judged by the spread around it", {
  withr::local_seed(2)
  d <- data.frame(x = rnorm(200), g = factor(rep(c("calm", "noisy"), c(170, 30))))
  d$y <- d$x + c(rnorm(170), 3 * sample(qnorm(ppoints(30))))
  status_with <- function(row, error) {
    d$y[row] <- d$x[row] + error
    fit <- lm(y ~ x + g, d)
    expect_lt(2 * 200 * pt(-abs(rstudent(fit)[[row]]), 196), 1e-4)
    row_of(diagnose(fit), "outliers")$status
  }
  expect_identical(status_with(200, 9), "ok")
  expect_identical(status_with(1, 9), "problem")
  expect_identical(status_with(200, 40), "problem")
})

test_that("rows sorted by a noisy group are not taken for a series", {
  withr::local_seed(5)
  g <- factor(rep(c("calm", "noisy"), c(170, 30)))
  fits <- replicate(300, lm(rnorm(200) * c(1, 5)[g] ~ g), simplify = FALSE)
  is_alarm <- vapply(fits, function(fit) autocorrelation_test(fit)$p.value[1] < 0.002, NA)
  expect_gt(sum(is_alarm), 10)
  statuses <- vapply(fits[is_alarm], function(fit) {
    row_of(diagnose(fit), "autocorrelation")$status
  }, "")
  expect_lte(sum(statuses == "problem"), 2)
})

test_that("a case beyond all others is not excused by their trend", {
  withr::local_seed(3)
  d <- fanning_data()
  d[7, c("x", "y")] <- list(60, 15)
  found <- diagnose(lm(y ~ ., d))
  expect_identical(c(found$check[1], found$cases[[1]]), c("outliers", "7"))
})

test_that("a curve is confirmed by weighted least squares", {
  withr::local_seed(4)
  d <- transform(fanning_data(), y = y - 0.6 * x^2)
  fit <- lm(y ~ x + z, d)
  found <- diagnose(fit)
  expect_identical(c(found$check[1], found$term[1]), c("nonlinearity", "x"))

  model <- read_fit(fit)
  evidence <- list(model = model, level = 0.002, sorting = TRUE)
  evidence$sample <- sample_model(model, 1:500)
  evidence$errors <- evidence
  evidence$spread <- search_spread(evidence)
  extended <- with_added(evidence$sample, as_plain_columns(cbind(d$x^2)), unname(residuals(fit)))
  variances <- local_variances(evidence, extended$left)
  expect_gt(cor(log(variances), d$x), 0.99)
  weighted <- lm(y ~ x + z + I(x^2), d, weights = 1 / variances)
  expect_close(weighted_log_p(evidence, extended), log(coef(summary(weighted))[4, 4]))
})
