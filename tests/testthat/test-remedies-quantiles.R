test_that("several quantiles have the estimates, errors and tests of quantreg", {
  skip_if_not_installed("quantreg")
  d <- example_data(200)
  tau <- c(0.1, 0.33, 0.5, 0.77)
  result <- robust_fit(lm(y ~ x + z + w, d), tau = rev(tau))
  peer <- quantreg::rq(y ~ x + z + w, tau, d)
  expect_identical(result$tau, rep(tau, each = 4))
  expect_close(coef(result), coef(peer), 1e-7)
  tables <- do.call(rbind, lapply(summary(peer, se = "ker"), coef))
  expect_close(result$estimate, tables[, 1], 1e-7)
  expect_close(result$std.error, tables[, 2], 1e-6)
  expect_close(summary(result)$statistic, anova(peer, joint = FALSE, se = "ker")$table$Tn, 1e-5)
  new <- example_data(5, seed = 2)
  expect_close(predict(result, new), predict(peer, new), 1e-7)
})

test_that("each column of a method is that of the one quantile, with offsets and gaps", {
  d <- altered(altered(example_data(), "x", 2, NA), "w", 3, 0)
  fit <- lm(y ~ x + I(2 * x) + g + offset(z), d, weights = w, na.action = na.exclude)
  result <- robust_fit(fit, tau = c(0.3, 0.6))
  one <- robust_fit(fit, tau = 0.6)
  for (method in list(coef, fitted, residuals, function(x) quietly(predict(x, d[5:1, ])))) {
    expect_equal(method(result)[, "0.6"], method(one), tolerance = 1e-9)
  }
  expect_same_table(as.data.frame(result)[result$tau == 0.6, names(one)], as.data.frame(one))
  expect_identical(c(nobs(result), formula(result)), c(nobs(one), formula(one)))
  expect_true(holds_only_data(result))
  expect_identical(robust_fit(fit, tau = c(0.6, 0.6)), one)
})

test_that("the test finds a slope that changes, and keeps its level for one that does not", {
  withr::local_seed(1)
  rejects <- replicate(100, {
    x <- runif(500)
    z <- runif(500)
    process <- robust_fit(lm(z + (1 + 3 * x) * rnorm(500) ~ x + z), tau = c(0.2, 0.5, 0.8))
    summary(process)$p.value < 0.05
  })
  expect_gt(mean(rejects[1, ]), 0.95)
  expect_lt(mean(rejects[2, ]), 0.1)
})

test_that("the plot has each slope's path and band, and least squares", {
  fit <- lm(dist ~ speed, cars)
  result <- robust_fit(fit, tau = 2:8 / 10)
  slope <- result[result$term == "speed", ]
  path <- drawn_by(plot(result))[[2]][[1]]
  expect_identical(path[c("x", "y")], list(x = slope$tau, y = slope$estimate))
  band <- drawn_by(plot(result), "C_polygon")[[1]][[2]]
  expect_close(band[1:7], slope$estimate - qt(0.975, 48) * slope$std.error)
  lines <- drawn_by(plot(result), "C_abline")[[2]][[3]]
  expect_close(lines, c(coef(fit)[2], confint(fit)[2, ]))
  expect_output(print(result), "term +0.2 +0.3 +0.5 +0.7 +0.8 +ols +p.value")
})

test_that("what needs one model refuses several quantiles", {
  fit <- lm(dist ~ speed, cars)
  result <- robust_fit(fit, tau = c(0.25, 0.75))
  for (method in list(vcov, confint, weights, df.residual, function(x) predict(x, se.fit = TRUE))) {
    expect_refusal(method(result), "one for each `tau`")
  }
  for (export in list(diagnose, bootstrap_coefs, function(x) update_fit(x, . ~ 1))) {
    expect_refusal(export(result), "the fit that it was made from")
  }
  slim <- robust_fit(update(fit, model = FALSE), tau = c(0.25, 0.75))
  expect_refusal(fitted(slim), "Give `newdata`")
  expect_close(predict(slim, cars), fitted(result))
  for (tau in list(c(0.5, 1), c(0.5, NA), c("a", "b"), list(0.2, 0.4), numeric())) {
    expect_refusal(robust_fit(fit, tau = tau), "between 0 and 1")
  }
  expect_refusal(robust_fit(fit, tau = 1:100 / 101), "limit is 99")
  expect_refusal(robust_fit(fit, "huber", c(0.2, 0.4)), "is for `method = \"quantile\"`")
  expect_warning(robust_fit(fit, tau = c(0.01, 0.5)), "beyond tau = 0.01")
})
