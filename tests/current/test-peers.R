# Packages that Debian lacks. `make test-4.5` runs this file.

test_that("a finite matrix gives marginaleffects the robust errors of the other terms", {
  fit <- lm(mpg ~ wt + factor(carb), mtcars)
  filled <- suppressWarnings(robust_vcov(fit, finite = TRUE))
  slope <- marginaleffects::avg_slopes(fit, variables = "wt", vcov = filled)
  rest <- update(fit, subset = carb < 6)
  expect_equal(slope$std.error, sqrt(sandwich::vcovHC(rest)["wt", "wt"]), tolerance = 1e-4)
})

test_that("clustered errors are fixest's", {
  chicks <- as.data.frame(ChickWeight)
  peer <- fixest::feols(weight ~ Time + Diet, chicks, cluster = ~Chick)
  result <- robust_se(lm(weight ~ Time + Diet, chicks), "CR1", ~Chick)
  expect_equal(result$std.error, as.vector(fixest::se(peer)), tolerance = 1e-10)
  expect_equal(result$p.value, as.vector(fixest::pvalue(peer)), tolerance = 1e-8)
})

test_that("the only exports that other packages hide have synonyms", {
  peers <- c(
    "fixest", "glmmTMB", "ivreg", "marginaleffects", "car", "sandwich", "lmtest", "lme4", "mgcv",
    "MASS", "nlme", "survey", "survival", "stats", "robustbase", "estimatr", "parsnip", "workflows",
    "caret"
  )
  # glmmTMB warns if it was built with an older TMB, which is no matter for its names.
  theirs <- unlist(suppressWarnings(lapply(peers, getNamespaceExports)))
  expect_setequal(intersect(getNamespaceExports("regdiag"), theirs), c("diagnose", "collinearity"))
})

test_that("fits from fixest and ivreg are refused by name", {
  expect_error(hat_values(fixest::feols(mpg ~ wt | cyl, mtcars)), "fixest", class = "regdiag_error")
  instrumented <- ivreg::ivreg(mpg ~ wt | disp, data = mtcars)
  expect_error(hat_values(instrumented), "ivreg", class = "regdiag_error")
})
