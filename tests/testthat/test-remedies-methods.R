d <- altered(altered(example_data(), "w", c(3, 17), 0), "x", c(2, 9), NA)
d$g <- as.character(d$g)
d$v <- d$z / 10

test_that("with estimated weights, every method is that of lm() under those weights", {
  fit <- lm(
    y ~ x + I(2 * x) + poly(z, 2) + g + offset(log(z)), d,
    weights = w, offset = v, na.action = na.exclude
  )
  result <- gls_fit(fit, variance = ~z)
  d$all <- weights(result)
  peer <- update(fit, weights = all)
  for (method in c(coef, vcov, confint, fitted, residuals, predict, nobs, df.residual)) {
    expect_equal(method(result), method(peer), tolerance = 1e-9)
  }
  expect_equal(vcov(result, complete = FALSE), vcov(peer, complete = FALSE))
  expect_equal(confint(result, c("gb", "x"), 0.9), confint(peer, c("gb", "x"), 0.9))
  expect_equal(confint(result, -1), confint(peer, -1))
  expect_equal(residuals(result, "pearson"), residuals(peer, "pearson"))
  expect_equal(formula(result), formula(fit))
  new <- d[c(1, 2, 4, 7), ]
  expect_warning(own <- predict(result, new, se.fit = TRUE, interval = "confidence"), "aliased")
  expected <- suppressWarnings(predict(peer, new, se.fit = TRUE, interval = "confidence"))
  expect_equal(own[1:3], expected[1:3])
  expect_equal(predict(result, se.fit = TRUE)$se.fit[c(1, 2, 4, 7)], own$se.fit)
})

test_that("covariances and normalized residuals are those of nlme", {
  skip_if_not_installed("nlme")
  d <- transform(example_data(), time = rank(w))
  result <- gls_fit(lm(y ~ x + g, d), 3, order_by = ~time, data = d)
  process <- nlme::corARMA(about(result)$model$errors$ar, ~time, p = 3, fixed = TRUE)
  peer <- nlme::gls(y ~ x + g, d[order(d$time), ], process, method = "ML")
  expect_close(vcov(result), vcov(peer))
  expect_close(fitted(result), fitted(peer)[rownames(d)])
  expect_close(residuals(result, "normalized")[order(d$time)], residuals(peer, "normalized"))

  result <- gls_fit(lm(y ~ x + g, d), variance = ~z)
  peer <- nlme::gls(y ~ x + g, d, weights = nlme::varExp(form = ~z), method = "ML")
  expect_close(residuals(result, "normalized"), residuals(peer, "normalized"), 1e-4)
})

test_that("robust fits have the covariances and fitted values of their peers", {
  for (package in c("MASS", "quantreg", "robustbase")) skip_if_not_installed(package)
  withr::local_seed(1)
  d <- altered(example_data(101), "y", 1:5, 40)
  fit <- lm(y ~ x + z + w, d)
  peer <- MASS::rlm(y ~ x + z + w, d, acc = 1e-13, maxit = 500)
  expect_close(vcov(robust_fit(fit, "huber")), vcov(peer), 1e-7)
  expect_close(residuals(robust_fit(fit, "huber")), residuals(peer), 1e-7)
  peer <- quantreg::rq(y ~ x + z + w, 0.3, d)
  expected <- summary(peer, se = "ker", covariance = TRUE)$cov
  expect_close(vcov(robust_fit(fit, tau = 0.3)), expected, 1e-6)
  peer <- robustbase::lmrob(y ~ x + z + w, d, refine.tol = 1e-10, rel.tol = 1e-10, k.max = 5000)
  expect_close(predict(robust_fit(fit), d), fitted(peer), 1e-5)
  for (method in c("mm", "bisquare", "lts")) {
    result <- robust_fit(fit, method)
    expect_close(sqrt(diag(vcov(result))), result$std.error)
    expect_close(fitted(result), model.matrix(fit) %*% result$estimate)
  }
})

test_that("predictions keep their digits on nearly collinear columns", {
  d <- transform(example_data(), year = 1950 + 7 * x)
  errors <- function(fit) predict(robust_fit(fit, "huber"), d, se.fit = TRUE)$se.fit
  raw <- lm(y ~ poly(year, 3, raw = TRUE), d)
  expect_close(errors(raw), errors(lm(y ~ poly(year, 3), d)), 1e-7)
})

test_that("predict() finds functions where it is called, and names what it lacks", {
  bent <- function(x) sqrt(x)
  result <- robust_fit(lm(y ~ bent(x) + g, d), "huber")
  expect_equal(predict(result, d[4, ]), fitted(result)["r4"])
  expect_length(predict(result, d[0, ]), 0)
  rm(bent)
  expect_refusal(predict(result, d), "bent")
  result <- gls_fit(lm(y ~ z + g, d, weights = w, model = FALSE))
  expect_refusal(predict(result, transform(d, g = "new")), "new level")
  expect_refusal(predict(result, transform(d, z = "a")), "fitted with type")
  expect_refusal(predict(result, se.fit = TRUE), "Give `newdata`")
  expect_refusal(predict(result, interval = "prediction"), "`interval` must be")
  expect_refusal(confint(result, "x"), "`parm` must be")
  expect_identical(names(which(is.na(fitted(result)))), c("r3", "r17"))
  expect_refusal(predict(gls_fit(do.call(lm, list(y ~ z, d, offset = d$v))), d), "as values")
  expect_equal(predict(gls_fit(lm(y ~ 1, d)), d[1:2, ]), fitted(gls_fit(lm(y ~ 1, d)))[1:2])
})

test_that("lmtest and car test the coefficients", {
  skip_if_not_installed("lmtest")
  result <- gls_fit(lm(y ~ x + g, d))
  expect_close(lmtest::coeftest(result)[, 4], result$p.value)
  skip_if_not_installed("car")
  expect_close(car::linearHypothesis(result, "gb = 0", test = "F")$F[2], result$statistic[3]^2)
})

test_that("some of the rows give the whole model, and added rows give none", {
  result <- gls_fit(lm(y ~ x + g, d))
  for (method in c(coef, vcov, confint, fitted, nobs)) {
    expect_identical(method(result[3:2, ]), method(result))
  }
  expect_refusal(coef(rbind(result, result)), "rows were added")
})

test_that("do.call() and source references bring no environment in", {
  typed <- parse(text = "lm(y ~ sapply(z, function(v) {v^2}), d[, ])", keep.source = TRUE)[[1]]
  fits <- list(
    do.call(glm, list(y ~ z, gaussian(), model.frame(y ~ z, d), na.action = function(x) x)),
    eval(typed)
  )
  for (fit in fits) {
    result <- gls_fit(fit)
    expect_true(holds_only_data(result))
    expect_equal(predict(result, d), fitted(result))
  }
})

test_that("results stored without a model print and plot, and say what needs a new run", {
  for (stored in readRDS(test_path("stored", "refits.rds"))) {
    expect_output(print(stored), "standard errors of least squares")
    expect_gt(length(drawn_by(plot(stored))), 0)
    expect_identical(coef(stored), setNames(stored$estimate, stored$term))
    expect_identical(nobs(stored), 21L)
    expect_refusal(coef(stored[2:1, ]), "again")
    for (method in c(vcov, confint, fitted, residuals, predict, formula, df.residual)) {
      expect_refusal(method(stored), "_fit[(][)] again")
    }
  }
})

test_that("coeftest() and coefci() take every remedy, with its own covariance or a robust one", {
  d <- example_data()
  fit <- lm(y ~ x + I(2 * x) + z, d)
  set.seed(1)
  remedies <- c(
    lapply(c("mm", "huber", "bisquare", "lts", "quantile"), robust_fit, fit = fit),
    list(gls_fit(fit), robust_fit(glm(cbind(k, 10 - k) ~ x + z, binomial, d)))
  )
  for (remedy in remedies) {
    df <- if (length(coef(remedy)) == 3) Inf else 57
    table <- lmtest::coeftest(remedy)[remedy$term, ]
    expect_close(table[, 4], 2 * pt(-abs(remedy$estimate / remedy$std.error), df))
    limits <- remedy$estimate + outer(remedy$std.error, qt(c(0.05, 0.95), df))
    expect_close(lmtest::coefci(remedy, level = 0.9)[remedy$term, ], limits)
    robust <- lmtest::coeftest(remedy, vcov. = robust_vcov)[remedy$term, 2]
    expect_close(robust, robust_se(remedy)$std.error)
  }
})

test_that("a bootstrap's covariance is that of its replicates, and holds where some fail", {
  d <- example_data()
  fit <- lm(y ~ x + z, d)
  set.seed(1)
  resampled <- bootstrap_coefs(fit, 1999, "wild")
  expect_close(vcov(resampled), cov(summary(resampled)))
  expect_lt(max(abs(cov2cor(vcov(resampled)) - cov2cor(sandwich::vcovHC(fit, "HC2")))), 0.08)
  expect_close(lmtest::coeftest(fit, vcov(resampled))[, 2], resampled$std.error)
  expect_refusal(vcov(resampled[2:3, ]), "as it was returned")

  d$rare <- factor(c("alone", "pair", "pair", rep("all", 57)))
  failing <- quietly(bootstrap_coefs(lm(y ~ x + rare, d), 199))
  covariance <- vcov(failing)
  expect_close(sqrt(diag(covariance)), failing$std.error)
  expect_gt(min(eigen(covariance[-3, -3])$values), 0)
  pairs <- quietly(bootstrap_coefs(lm(y ~ factor(rep(1:30, 2)), d), 99))
  expect_refusal(vcov(pairs), "more `times`")
})
