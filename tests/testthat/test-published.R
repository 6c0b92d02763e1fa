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
