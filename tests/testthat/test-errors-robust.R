skip_if_not_installed("sandwich")

d <- example_data(200)
d$firm <- rep(1:20, each = 10)
d$year <- rep(1:10, 20)
# Without effects of its own, two-way clustering can give a negative variance.
d$y <- d$y + d$firm %% 3 + d$year %% 2
d$count <- d$count + d$firm %% 3 + 3 * d$year %% 2
fits <- list(
  lm(y ~ x + z + g, d), lm(y ~ x + I(2 * x) + z, d, weights = w), glm(yes ~ x + g, binomial, d),
  glm(count ~ x + offset(log(w)), quasipoisson, d), glm(y ~ x + z, Gamma, d)
)

expect_same_matrix <- function(actual, expected, tolerance = 1e-8) {
  expect_identical(dimnames(actual), dimnames(expected))
  scale <- sqrt(tcrossprod(diag(expected)))
  expect_close(actual / scale, expected / scale, tolerance, floor = 1)
}

test_that("every heteroskedastic type is sandwich's", {
  for (fit in fits) {
    for (type in paste0("HC", 0:4)) {
      expect_same_matrix(robust_vcov(fit, type), sandwich::vcovHC(fit, type))
    }
  }
})

test_that("clustered types are sandwich's, one way and two", {
  for (fit in fits) {
    for (by in list(~firm, ~ firm + year)) {
      peer <- function(...) sandwich::vcovCL(fit, d[all.vars(by)], ...)
      expect_same_matrix(robust_vcov(fit, "CR0", by, data = d), peer("HC0", cadjust = FALSE))
      expect_same_matrix(robust_vcov(fit, "CR1", by, data = d), peer("HC1"))
    }
  }
  expect_same_matrix(
    robust_vcov(fits[[1]], cluster = d$firm), sandwich::vcovCL(fits[[1]], d$firm, "HC3")
  )
  expect_same_matrix(
    robust_vcov(fits[[1]], cluster = ~ firm:year, data = d), robust_vcov(fits[[1]])
  )
})

test_that("CR3 is the jackknife, also for slopes beside the clusters' fixed effects", {
  fit <- lm(y ~ x + z + factor(firm), d, weights = w)
  without <- function(left) coef(update(fit, data = d[d$firm != left, ]))[2:3] - coef(fit)[2:3]
  outcome <- outcome_of(robust_vcov(fit, cluster = ~firm))
  expect_same_matrix(outcome$value[2:3, 2:3], tcrossprod(sapply(1:20, without)))
  expect_true(all(is.na(outcome$value[-(2:3), ])))
  expect_match(outcome$warnings, "one cluster")
})

test_that("Newey-West is sandwich's at any lag, length and order", {
  peer <- function(fit, lag, ...) sandwich::NeweyWest(fit, lag, prewhite = FALSE, ...)
  for (fit in fits) {
    for (lag in c(0, 3, 150)) {
      expect_same_matrix(robust_vcov(fit, lag = lag), peer(fit, lag))
    }
    expect_same_matrix(robust_vcov(fit, order_by = rank(d$w)), peer(fit, 4, order.by = d$w))
  }
  long <- lm(y ~ x + z, example_data(20000))
  expect_same_matrix(robust_vcov(long, lag = 600), peer(long, 600))
})

test_that("the table is that of coeftest()", {
  skip_if_not_installed("lmtest")
  for (fit in fits[1:3]) {
    result <- robust_se(fit)
    peer <- lmtest::coeftest(fit, vcov = robust_vcov(fit))
    expect_close(as.matrix(result[c("estimate", "std.error", "statistic")]), peer[, 1:3])
    expect_close(log(result$p.value), log(peer[, 4]))
    expect_close(cbind(result$conf.low, result$conf.high), confint(peer))
    expect_close(result$std.error / result$ratio, coef(summary(fit))[, 2])
  }
  expect_identical(robust_se(fits[[1]], cluster = d$firm)$df[1], 19)
})

test_that("a coefficient with no residual of its own is NA under every type", {
  fit <- lm(y ~ x + I(seq_along(x) == 7), d)
  rest <- lm(y ~ x, d[-7, ])
  for (type in c("HC0", "HC2", "HC3")) {
    outcome <- outcome_of(robust_vcov(fit, type))
    expect_match(outcome$warnings, "case r7 alone")
    expect_same_matrix(outcome$value[1:2, 1:2], sandwich::vcovHC(rest, type))
  }
  expect_identical(is.na(quietly(robust_se(fit, lag = 2))$std.error), c(FALSE, FALSE, TRUE))
  tied <- lm(replace(y, g == "a", 3) ~ g, d)
  expect_match(outcome_of(robust_se(tied))$warnings, "[(]Intercept[)] is not positive")
})

test_that("arguments that contradict each other are refused", {
  fit <- fits[[1]]
  expect_refusal(robust_se(fit, "HC5"), "`type` must be")
  expect_refusal(robust_se(fit, "CR1"), "needs clusters")
  expect_refusal(robust_se(fit, "HC4", ~g), "no clustered form")
  expect_refusal(robust_se(fit, "HC3", lag = 2), "takes no `lag`")
  expect_refusal(robust_se(fit, "CR1", ~g, lag = 2), "takes no `lag`")
  expect_refusal(robust_se(fit, lag = 200), "less than the 200 cases")
  expect_refusal(robust_se(fit, cluster = rep(1, 200)), "at least two")
})

test_that("a finite matrix keeps every contrast that the residuals measure", {
  skip_if_not_installed("car")
  skip_if_not_installed("sandwich")
  d <- transform(mtcars, carb = relevel(factor(carb), "8"))
  fit <- lm(mpg ~ wt + carb, d)
  expect_warning(blank <- robust_vcov(fit), "`finite = TRUE`")
  expect_warning(filled <- robust_vcov(fit, finite = TRUE), "taken from the model, and not robust")
  expect_identical(filled[!is.na(blank)], blank[!is.na(blank)])
  expect_gt(min(eigen(filled)$values), 0)
  rest <- lm(mpg ~ wt + carb, droplevels(d[!d$carb %in% c(6, 8), ]))
  expected <- sandwich::vcovHC(rest)
  f_for <- function(...) car::linearHypothesis(...)$F[2]
  expect_close(f_for(fit, "wt", vcov. = filled), f_for(rest, "wt", vcov. = expected))
  expect_close(f_for(fit, "carb2 = carb1", vcov. = filled), f_for(rest, "carb2", vcov. = expected))
  alone <- model.matrix(fit)["Ferrari Dino", ]
  expect_close(drop(alone %*% filled %*% alone), sigma(fit)^2)
})

test_that("a finite matrix is finite for fixed effects, lags and variances of 0", {
  d <- transform(example_data(), id = gl(10, 6), first = 1:60 == 1, flat = y * (g != "a"))
  calls <- list(
    list(lm(y ~ x + id, d), cluster = ~id), list(lm(y ~ x + id, d), "CR1", cluster = ~ id + g),
    list(lm(y ~ x + first, d), lag = 2), list(lm(flat ~ 0 + g, d))
  )
  for (arguments in calls) {
    blank <- quietly(do.call(robust_vcov, arguments))
    filled <- quietly(do.call(robust_vcov, c(arguments, finite = TRUE)))
    expect_true(anyNA(blank) && all(is.finite(filled)) && all(diag(filled) > 0))
    expect_identical(filled[!is.na(blank)], blank[!is.na(blank)])
  }
})
