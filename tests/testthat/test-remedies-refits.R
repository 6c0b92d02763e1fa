test_that("ridge estimates are those of MASS, and their inflation is its formula", {
  skip_if_not_installed("MASS")
  result <- ridge_trace(lm(Employed ~ ., longley), c(0, 0.05, 2))
  expect_close(
    result$estimate, t(coef(MASS::lm.ridge(Employed ~ ., longley, lambda = c(0, 0.05, 2)))), 1e-7
  )
  correlations <- cor(longley[-7])
  inverse <- solve(correlations + diag(0.05 / 16, 6))
  rows <- result[result$lambda == 0.05, ]
  expect_close(rows$vif[-1], diag(inverse %*% correlations %*% inverse))
  rss <- sum((longley$Employed - cbind(1, as.matrix(longley[-7])) %*% rows$estimate)^2)
  expect_close(rows$gcv[1], 16 * rss / (15 - sum(diag(correlations %*% inverse)))^2)
  expect_refusal(ridge_trace(lm(Employed ~ ., longley), -1), "`lambda` must be")
})

test_that("the best subsets are those of leaps", {
  skip_if_not_installed("leaps")
  for (seed in 1:3) {
    withr::local_seed(seed)
    x <- matrix(rnorm(100 * 22), 100) + rnorm(100)
    d <- data.frame(x, y = x %*% rnorm(22, sd = 0.2) + rnorm(100))
    peer <- summary(leaps::regsubsets(y ~ ., d, nbest = 2, nvmax = 22))
    result <- best_subsets(lm(y ~ ., d), best = 2)[-1, ]
    expect_close(c(result$rss, result$cp), c(peer$rss, peer$cp))
  }
})

test_that("factors stay whole, marginality holds, and the average is over all such models", {
  d <- example_data()
  fit <- lm(y ~ x * g + I(x^2) + z + w, d, weights = w)
  terms <- labels(fit$terms)
  has <- as.matrix(expand.grid(setNames(rep(list(c(FALSE, TRUE)), 6), terms)))
  has <- has[has[, "x:g"] <= (has[, "x"] & has[, "g"]) & has[, "I(x^2)"] <= has[, "x"], ]
  fits <- apply(has, 1, function(is_in) lm(reformulate(c("1", terms[is_in]), "y"), d, weights = w))
  bic <- vapply(fits, BIC, 0)
  result <- best_subsets(fit)
  expect_close(result$bic, tapply(bic, vapply(fits, `[[`, 0, "rank"), min))
  expect_close(
    result$aic, vapply(result$terms, function(text) AIC(update(fit, paste("y ~", text))), 0)
  )

  share <- proportions(exp((min(bic) - bic) / 2))
  part <- function(column) {
    vapply(fits, function(fit) c(coef(summary(fit))[, column], w = 0)[["w"]], 0)
  }
  mean <- sum(share * part(1))
  row <- subset(summary(result), term == "w")
  expect_close(
    c(row$inclusion, row$estimate, row$std.error),
    c(sum(share[has[, "w"]]), mean, sqrt(sum(share * (part(2)^2 + (part(1) - mean)^2))))
  )
  expect_true(all(grepl("x . g.*x:g", best_subsets(fit, keep = "x:g")$terms)))
  wide <- as.data.frame(withr::with_seed(1, matrix(rnorm(3200), 100)))
  expect_refusal(best_subsets(lm(V1 ~ ., wide)), "at most 30")
})

test_that("the correction for measurement error recovers the truth, with true standard errors", {
  found <- vapply(1:400, FUN.VALUE = numeric(8), function(seed) {
    withr::local_seed(seed)
    true <- matrix(rnorm(1500), 500) + rnorm(500) + 3
    x <- true[, 1] + rnorm(500, sd = sqrt(2 / 0.7 - 2))
    z <- true[, 2] + rnorm(500, sd = sqrt(2 / 0.85 - 2))
    y <- true %*% c(2, -1, 0) + rnorm(500, sd = 2)
    result <- measurement_error(lm(y ~ x + z + true[, 3]), c(x = 0.7, z = 0.85))
    c(result$estimate, result$std.error)
  })
  spread <- apply(found[1:4, ], 1, sd)
  expect_lt(max(abs(rowMeans(found[1:4, ]) - c(0, 2, -1, 0)) / spread), 0.25)
  expect_lt(max(abs(log(rowMeans(found[5:8, ]) / spread))), 0.1)
})

test_that("an impossible reliability is refused, with the least that is possible", {
  fit <- lm(dist ~ speed, cars)
  expect_close(measurement_error(fit, c(speed = 0.8))$estimate[2], coef(fit)[[2]] / 0.8)
  # With one predictor the floor is R-squared, 0.6511.
  expect_refusal(measurement_error(fit, c(speed = 0.65)), "impossible.*0.652 for speed")
  expect_refusal(measurement_error(fit, 0.8), "named by their terms")
  expect_refusal(measurement_error(fit, c(speed = 1.2)), "at most 1")
  expect_refusal(measurement_error(update(fit, ~ . + I(speed^2)), c(speed = 0.9)), "another term")
})

test_that("autoregressive errors and estimated weights are those of nlme", {
  skip_if_not_installed("nlme")
  d <- transform(example_data(150), time = withr::with_seed(1, sample(150)))
  d$y <- d$y + withr::with_seed(2, arima.sim(list(ar = c(0.5, 0.2)), 150))[d$time]
  compare <- function(result, ...) {
    control <- list(tolerance = 1e-12, msTol = 1e-12)
    peer <- nlme::gls(y ~ x + z + g, d, method = "ML", control = control, ...)
    expect_close(c(result$estimate, result$std.error), summary(peer)$tTable[, 1:2], 1e-4)
    expect_close(subset(summary(result), parameter == "logLik")$estimate, c(logLik(peer)))
  }
  fit <- lm(y ~ x + z + g, d)
  for (order in c(1, 3)) {
    compare(gls_fit(fit, order, order_by = ~time, data = d), nlme::corARMA(form = ~time, p = order))
  }
  weighted <- gls_fit(update(fit, weights = 1 / w), order_by = d$time)
  compare(weighted, nlme::corAR1(form = ~time), weights = ~w)
  result <- gls_fit(fit, variance = ~ g + z)
  compare(result, weights = nlme::varComb(nlme::varIdent(form = ~ 1 | g), nlme::varExp(form = ~z)))
  expect_close(coef(update(fit, weights = weights(result))), result$estimate)

  expect_refusal(gls_fit(fit, 0.5), "`ar` must be")
  lonely <- transform(d, g = replace(as.character(g), 1, "alone"))
  expect_refusal(gls_fit(lm(y ~ g, lonely), variance = ~g), "runs to 0")
})

test_that("the subset with no term explains exactly nothing", {
  for (formula in c(mpg ~ disp + hp + wt + qsec, mpg ~ hp + wt + offset(qsec))) {
    empty <- best_subsets(lm(formula, mtcars))[1, ]
    expect_identical(c(empty$size, empty$r.squared, empty$adj.r.squared), c(0, 0, 0))
  }
})
