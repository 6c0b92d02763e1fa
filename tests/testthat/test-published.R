# Values from Fox's Regression Diagnostics and Applied Regression Analysis, and from
# Darlington and Hayes' Regression Analysis and Linear Models, to the digits given there.

by_case <- function(result, cases) {
  as.data.frame(result)[match(cases, result$case), ]
}

test_that("Davis's mistyped case has its published influence", {
  skip_if_not_installed("carData")
  fit <- lm(repwt ~ weight * sex, carData::Davis)
  case <- by_case(case_influence(fit), "12")
  expect_printed(
    unlist(case[c("hat", "rstudent", "cooksd", "dffits", "covratio")]),
    c(".7142", "-24.30", "85.93", "-38.42", ".01029")
  )
  changes <- by_case(coef_influence(fit, c("sex", "weight:sex")), "12")
  expect_printed(c(changes$dfbetas.sexM, changes$`dfbetas.weight:sexM`), c("-20.03", "24.75"))
})

test_that("Duncan's unusual occupations have their published values", {
  skip_if_not_installed("carData")
  fit <- lm(prestige ~ income + education, carData::Duncan)
  minister <- by_case(case_influence(fit), "minister")
  expect_printed(c(minister$cooksd, minister$rstudent), c(".5664", "3.135"))
  leverage <- by_case(hat_values(fit), c("RR.engineer", "conductor", "minister"))
  expect_printed(leverage$hat, c(".2691", ".1945", ".1731"))
})

test_that("Duncan's regression without its unusual occupations is as published", {
  skip_if_not_installed("carData")
  fit <- lm(prestige ~ income + education, carData::Duncan)
  without <- function(...) joint_influence(fit, c("minister", "conductor", ...))$estimate.without
  expect_printed(without(), c("-6.409", ".8674", ".3322"))
  expect_printed(without("RR.engineer"), c("-6.317", ".9307", ".2846"))
  expect_identical(outlier_test(fit)$case, "minister")
  expect_printed(outlier_test(fit)$p.bonferroni, ".143")
  for (seed in 1:20) {
    search <- withr::with_seed(seed, forward_search(fit))
    expect_identical(tail(search$case, 2), c("conductor", "minister"))
  }
})

test_that("the insurance cutoff for Davis and the count test are as published", {
  skip_if_not_installed("carData")
  tests <- summary(outlier_test(lm(repwt ~ weight * sex, carData::Davis)))
  expect_printed(tests$cutoff[tests$test == "insurance"], "2.81")
  # Eleven of these fifty residuals are significant at .10.
  y <- c(rep_len(c(2, -2), 11), rep_len(c(0.1, -0.1), 39))
  tests <- summary(outlier_test(lm(y ~ 1), alpha = 0.1))
  expect_identical(tests$count[tests$test == "count"], 11L)
  expect_printed(tests$p.value[tests$test == "count"], ".0094")
})

test_that("Darlington and Hayes' twelve cases have their published values", {
  x1 <- rep(0:1, each = 6)
  x2 <- c(1, 3, 11, 7, 9, 12, 2, 4, 3, 7, 9, 13)
  x3 <- c(3, 4, 5, 8, 8, 12, 5, 6, 4, 12, 10, 14)
  y <- c(8, 13, 17, 7, 10, 10, 10, 15, 11, 6, 11, 9)
  fit <- lm(y ~ x1 + x2 + x3)
  expect_printed(unlist(hat_values(fit)[3, -1]), c(".734", "7.157"))
  expect_printed(unlist(case_influence(fit)[8, c("rstudent", "cooksd")]), c("2.563", ".260"))
  expect_printed(coef_influence(fit, "x1", standardize = FALSE)$dfbeta.x1[8], ".945")
})

test_that("the Prestige powers and constructed variables are as published", {
  skip_if_not_installed("carData")
  fit <- lm(prestige ~ education + income + poly(women, 2), carData::Prestige)
  powers <- box_tidwell(fit)
  constructed <- (powers$first.step - 1) * coef(fit)[powers$term]
  expect_printed(constructed, c("5.298", "-.002430"))
  expect_printed(constructed / powers$statistic, c("2.202", ".000458"))
  expect_printed(powers$first.step, c("2.24", "-.910"))
  expect_printed(powers$estimate, c("2.19", "-.038"))
  expect_identical(powers$rounded, c(2, 0))
})

test_that("Ornstein's quasi-Poisson power and constructed variable are as published", {
  skip_if_not_installed("carData")
  fit <- glm(interlocks ~ I(assets / 1000) + nation + sector, quasipoisson, carData::Ornstein)
  power <- box_tidwell(fit)
  constructed <- (power$first.step - 1) * coef(fit)[[2]]
  expect_printed(c(constructed, constructed / power$statistic), c("-.02177", ".00371"))
  expect_printed(c(power$first.step, power$estimate), c("-.044", ".172"))
})

test_that("Ornstein's unequal variances and Box-Cox power are as published", {
  skip_if_not_installed("carData")
  fit <- lm(interlocks ~ sqrt(assets) + sector + nation, carData::Ornstein)
  score <- function(by) variance_test(fit, "breusch-pagan", by)$statistic
  expect_printed(c(score(NULL), score(~.)), c("73.82", "86.30"))
  errors <- robust_se(fit, "HC0")[2, ]
  expect_printed(c(errors$std.error.model, errors$std.error), c(".01852", ".02804"))
  power <- box_cox(fit, shift = 1)
  expect_printed(unlist(power[c("estimate", "conf.low", "conf.high")]), c(".306", ".20", ".41"))
  constructed <- 1 - power$first.step
  expect_printed(constructed / c(1, summary(power)$statistic[3]), c(".585", ".031"))
})

test_that("Hartnagel's Durbin-Watson statistic is as published", {
  skip_if_not_installed("carData")
  fit <- lm(fconvict ~ tfr + partic + degrees + mconvict, carData::Hartnagel)
  expect_printed(autocorrelation_test(fit)$statistic, ".617")
})

test_that("Ericksen's, Ornstein's and Bfox's collinearity is as published", {
  expect_printed(
    collinearity(lm(undercount ~ ., carData::Ericksen))$se.inflation,
    c("2.24", "1.83", "2.15", "1.28", "2.15", "1.37", "1.88", "1.30")
  )
  firms <- glm(interlocks ~ log(assets) + nation + sector, quasipoisson, carData::Ornstein)
  expect_printed(collinearity(firms)$gvif, c("2.617", "1.620", "3.718"))
  women <- cbind(altered(carData::Bfox, "tfr", "1973", 1931), time = 1:30)
  fit <- lm(partic ~ ., women)
  inflation <- collinearity(fit)$se.inflation
  expect_printed(inflation, c("3.89", "10.67", "8.21", "11.47", "2.75", "9.76"))
  expect_printed(
    condition_indices(fit)$condition.index, c("1.00", "4.10", "7.09", "17.27", "27.99", "35.11")
  )
})

test_that("Duncan's robust fits and Hartnagel's autoregression are as published", {
  fit <- lm(prestige ~ income + education, carData::Duncan)
  expect_printed(robust_fit(fit, "quantile")$estimate, c("-6.408", ".7477", ".4587"))
  # These were printed from rlm() at its default accuracy, which stops with the fourth decimal
  # still moving. test-remedies-robust.R compares with rlm() run to convergence.
  slopes <- function(method) robust_fit(fit, method)$estimate[-1]
  expect_printed(robust_fit(fit, "huber")$estimate[1], "-7.111")
  expect_printed(robust_fit(fit, "bisquare")$estimate[1], "-7.412")
  expect_lt(max(abs(c(slopes("huber"), slopes("bisquare")) - c(.7014, .4854, .7902, .4186))), 2e-4)
  crime <- gls_fit(lm(fconvict ~ tfr + partic + degrees + mconvict, carData::Hartnagel), 2)
  expect_printed(summary(crime)$estimate[c(1, 2, 4)], c("1.068", "-.5507", "-144.71"))
})
