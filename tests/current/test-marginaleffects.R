# Remedies in marginaleffects, against the same calls on other packages' fits.

withr::local_options(marginaleffects_safe = FALSE)
jobs <- transform(carData::Prestige, w = rep(1:3, 34), region = rep(1:17, 6))
model <- prestige ~ log(income) + education * type
fit <- lm(model, jobs)
complete <- stats::na.omit(jobs)

# marginaleffects differentiates numerically, and its own standard errors keep some four digits.
expect_same_effects <- function(result, peer, tolerance = 2e-4) {
  calls <- list(
    function(fit) marginaleffects::avg_slopes(fit, eps = 0.01),
    function(fit) marginaleffects::avg_slopes(fit, newdata = complete[1:40, ], eps = 0.01),
    function(fit) marginaleffects::avg_predictions(fit, by = "type"),
    function(fit) marginaleffects::avg_predictions(fit, by = "region", wts = "w"),
    function(fit) marginaleffects::predictions(fit, newdata = "mean"),
    function(fit) marginaleffects::comparisons(fit, variables = list(income = 1000)),
    function(fit) marginaleffects::comparisons(fit, variables = "type", newdata = complete[1:3, ]),
    function(fit) marginaleffects::hypotheses(fit, "b2 / b3 = 1")
  )
  for (call in calls) {
    found <- call(result)
    expected <- call(peer)
    expect_equal(c(found$estimate), c(expected$estimate), tolerance = tolerance / 10)
    expect_equal(c(found$std.error), c(expected$std.error), tolerance = tolerance)
  }
}

# The average prediction of a `result` for `data`, and its error by the delta method.
expect_delta_method <- function(found, result, data, covariance = vcov(result), link = gaussian()) {
  x <- model.matrix(delete.response(terms(formula(result))), data)
  eta <- drop(x %*% coef(result))
  gradient <- colMeans(x * link$mu.eta(eta))
  expect_equal(found$estimate, mean(link$linkinv(eta)), tolerance = 1e-10)
  expect_equal(found$std.error, sqrt(drop(gradient %*% covariance %*% gradient)), tolerance = 1e-5)
}

test_that("M-estimates have the effects of rlm", {
  for (method in c("huber", "bisquare")) {
    psi <- getExportedValue("MASS", paste0("psi.", method))
    peer <- MASS::rlm(model, jobs, psi = psi, acc = 1e-12, maxit = 500)
    expect_same_effects(robust_fit(fit, method), peer)
  }
  joint <- function(fit) marginaleffects::hypotheses(fit, joint = "type")$p.value
  expect_equal(joint(robust_fit(fit, "bisquare")), joint(peer), tolerance = 1e-5)
})

test_that("a quantile has the effects of rq, with its kernel covariance", {
  peer <- quantreg::rq(model, 0.3, complete)
  covariance <- summary(peer, se = "ker", covariance = TRUE)$cov
  expected <- marginaleffects::avg_comparisons(peer, vcov = covariance)
  found <- marginaleffects::avg_comparisons(robust_fit(fit, tau = 0.3))
  expect_equal(found$estimate, expected$estimate, tolerance = 1e-6)
  expect_equal(found$std.error, expected$std.error, tolerance = 2e-4)
})

test_that("generalized least squares has the effects of gls", {
  peer <- nlme::gls(
    prestige ~ log(income) + education * type, complete, nlme::corAR1(), method = "ML"
  )
  expect_same_effects(gls_fit(lm(model, complete)), peer)
})

test_that("every method's predictions follow the delta method, with any covariance", {
  set.seed(1)
  for (method in c("mm", "lts", "quantile")) {
    result <- robust_fit(fit, method)
    expect_delta_method(marginaleffects::avg_predictions(result), result, complete)
    found <- marginaleffects::avg_predictions(result, newdata = complete[1:5, ], vcov = robust_vcov)
    expect_delta_method(found, result, complete[1:5, ], robust_vcov(result))
  }
  expect_null(marginaleffects::avg_slopes(result, vcov = FALSE)$std.error)
  expect_error(marginaleffects::avg_slopes(result, vcov = "HC3"), "robust_vcov")
  covariance <- vcov(bootstrap_coefs(fit))
  found <- marginaleffects::avg_predictions(fit, vcov = covariance)
  expect_delta_method(found, fit, complete, covariance)
})

test_that("a robust GLM has the effects of glmrob, on each scale", {
  women <- carData::Mroz
  result <- robust_fit(glm(lfp ~ k5 + age + wc, binomial, women))
  control <- robustbase::glmrobMqle.control(acc = 1e-10)
  peer <- robustbase::glmrob(lfp ~ k5 + age + wc, binomial, women, control = control)
  found <- marginaleffects::avg_comparisons(result)
  expected <- marginaleffects::avg_comparisons(peer)
  expect_equal(found$estimate, expected$estimate, tolerance = 1e-6)
  expect_equal(found$std.error, expected$std.error, tolerance = 1e-4)
  expect_delta_method(marginaleffects::avg_predictions(result), result, women, link = binomial())
  expect_delta_method(marginaleffects::avg_predictions(result, type = "link"), result, women)
  bounded <- marginaleffects::predictions(result, type = "invlink(link)")
  limits <- predict(result, type = "response", interval = "confidence")
  expect_equal(bounded$conf.low, unname(limits[, "lwr"]), tolerance = 1e-5)
})

test_that("updated fits, and remedies of them, are averaged over their own cases", {
  fewer <- update_fit(fit, prestige ~ log(income), subset = education > 9)
  kept <- complete[complete$education > 9, ]
  for (result in list(fewer, robust_fit(fewer, "huber"))) {
    expect_delta_method(marginaleffects::avg_predictions(result), result, kept)
  }
  wider <- update_fit(robust_fit(fit, "huber"), . ~ . + women)
  expect_delta_method(marginaleffects::avg_predictions(wider), wider, complete)
})

test_that("a design's errors are passed as `vcov`", {
  designed <- with_design(fit, cluster = ~region)
  found <- marginaleffects::avg_predictions(designed, vcov = robust_vcov(designed, "CR1"))
  expect_delta_method(found, fit, complete, sandwich::vcovCL(fit, complete$region, "HC1"))
})

test_that("the fit's own cases are used under subset, na.exclude, weights and an offset", {
  tenth <- function(values) values / 10
  first <- lm(prestige ~ tenth(women) + type, jobs, income > 4000, w, na.exclude, offset = w)
  result <- gls_fit(first, variance = ~income)
  found <- marginaleffects::avg_predictions(result, wts = TRUE)
  used <- jobs[names(fitted(result)), ]
  expect_equal(found$estimate, weighted.mean(fitted(result), used$w, na.rm = TRUE))
})

test_that("data that have changed are not used", {
  for (has_frame in c(TRUE, FALSE)) {
    changing <- complete
    plain <- robust_fit(lm(prestige ~ income, changing, model = has_frame), "huber")
    logged <- robust_fit(lm(prestige ~ log(income), changing, model = has_frame), "huber")
    expect_delta_method(marginaleffects::avg_predictions(logged), logged, complete)
    changing$income <- 2 * changing$income
    expect_error(marginaleffects::avg_predictions(logged), "newdata")
    expect_delta_method(marginaleffects::avg_predictions(logged, changing), logged, changing)
    if (has_frame) {
      expect_delta_method(marginaleffects::avg_predictions(plain), plain, complete)
    }
  }
})

test_that("aliased coefficients give one warning, and the effects of the fit without them", {
  slope <- function(formula) {
    marginaleffects::avg_comparisons(robust_fit(lm(formula, jobs), "huber"), variables = "women")
  }
  expect_warning(found <- slope(prestige ~ income + I(2 * income) + women), "aliased")
  expect_equal(found$std.error, slope(prestige ~ income + women)$std.error, tolerance = 1e-5)
})

test_that("the user's options and result are left as they were", {
  result <- robust_fit(fit, "huber")
  copy <- unserialize(serialize(result, NULL))
  for (classes in list(NULL, "mine")) {
    withr::local_options(marginaleffects_model_classes = classes)
    marginaleffects::avg_slopes(result)
    marginaleffects::hypotheses(result)
    expect_error(marginaleffects::avg_slopes(result, vcov = "HC3"), "vcov")
    expect_identical(getOption("marginaleffects_model_classes"), classes)
  }
  expect_identical(result, copy)
})

test_that("either package may be loaded first", {
  use <- "r <- regdiag::robust_fit(lm(dist ~ speed, cars), 'huber')
    cat(round(marginaleffects::avg_slopes(r)$estimate, 2))"
  for (first in c("regdiag", "marginaleffects")) {
    code <- paste0("library(", first, "); ", use)
    printed <- system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), stdout = TRUE)
    expect_equal(as.numeric(printed), round(coef(MASS::rlm(dist ~ speed, cars))[[2]], 2))
  }
})
