# The findings that come before all others: the data, the response and the model's frame.

lead_of <- function(fit, ...) {
  as.data.frame(expect_silent(diagnose(fit, ...)))[1, ]
}

test_that("a missing intercept is no autocorrelation, and a true zero is no fault", {
  withr::local_seed(2)
  x <- rnorm(200)
  y <- 5 + x + rnorm(200)
  fit <- lm(y ~ 0 + x)
  found <- diagnose(fit)
  expect_identical(found$check[1], "intercept")
  expect_identical(row_of(found, "autocorrelation")$follows, "intercept")
  expect_close(coef(run_advice(found, environment())[[1]]), coef(lm(y ~ x)))
  expect_false("intercept" %in% diagnose(lm(I(y - mean(y - x)) ~ 0 + x))$check)
  expect_false("intercept" %in% diagnose(lm(y ~ 0 + gl(2, 100) + x))$check)
})

test_that("a bend in the fitted values is told even if no one term shows it", {
  withr::local_seed(1)
  x <- matrix(rnorm(4000), 200)
  index <- rowSums(x) / sqrt(20)
  d <- data.frame(x, y = 3 * index + index^2 / 2 + rnorm(200))
  expect_identical(row_of(diagnose(lm(y ~ ., d)), "nonlinearity")$term, "(fitted)")
})

test_that("a response that does not vary is the only finding", {
  fits <- list(glm(I(hp > 10) ~ wt, binomial, mtcars), lm(I(0 * hp + 2) ~ wt, mtcars))
  for (fit in fits) {
    found <- expect_silent(diagnose(fit))
    expect_identical(found$check[found$status != "skipped"], "response")
  }
})

test_that("slips of data entry are named with their cases", {
  skip_if_not_installed("carData")
  formula <- prestige ~ income + education + type
  d <- carData::Duncan
  d$income[2] <- "n/a"
  first <- lead_of(lm(formula, d))
  expect_identical(c(first$check, first$term, first$cases[[1]]), c("data", "income", "pilot"))
  expect_identical(first$recheck, NA_character_)
  d$income <- as.character(carData::Duncan$income)
  right <- lm(formula, carData::Duncan)
  expect_close(fitted(run_advice(diagnose(lm(formula, d)), environment())[[1]]), fitted(right))

  for (slip in c("BC", "bc ", " Bc")) {
    d <- transform(carData::Duncan, type = replace(as.character(type), 25, slip))
    found <- diagnose(lm(formula, d))
    expect_identical(c(found$check[1], found$cases[[1]]), c("data", "carpenter"))
    expect_close(fitted(run_advice(found, environment())[[1]]), fitted(right))
  }

  d <- transform(carData::Duncan, education = replace(education, 3:6, -99))
  expect_identical(lead_of(lm(formula, d))$cases[[1]], rownames(d)[3:6])

  for (code in c(-99, 999)) {
    coded <- transform(airquality, Ozone = replace(Ozone, is.na(Ozone), code))
    expect_match(lead_of(lm(Ozone ~ Wind, coded))$finding, paste("exactly", code))
  }

  d <- `rownames<-`(rbind(trees, colSums(trees)), c(1:31, "Total"))
  for (formula in c(Volume ~ Girth, log(Volume) ~ log(Girth))) {
    fit <- lm(formula, d)
    first <- lead_of(fit)
    expect_identical(c(first$check, first$cases[[1]]), c("data", "Total"))
    expect_close(coef(eval(str2lang(first$recheck)[[2]])), coef(lm(formula, trees)))
  }
})

test_that("codes, genotypes and true zeros are no slips", {
  withr::local_seed(3)
  d <- data.frame(
    y = rnorm(600), year = as.character(sample(1990:2010, 600, TRUE)),
    gene = sample(c("AA", "Aa", "aa"), 600, TRUE), rooms = sample(c(1:4, "5+"), 600, TRUE),
    spent = rexp(600) * rbinom(600, 1, 0.95)
  )
  expect_false("data" %in% diagnose(lm(y ~ ., d))$check)
})

test_that("a response of another kind gets its family", {
  withr::local_seed(4)
  d <- data.frame(x = runif(400, 0, 2))
  refit_of <- function(found) eval(str2lang(found$code[1]), parent.frame())
  d$y <- rbinom(400, 1, plogis(2 * d$x - 2))
  fit <- lm(y ~ x, d)
  expect_close(coef(refit_of(diagnose(fit))), coef(glm(y ~ x, binomial, d)))
  expect_identical(row_of(diagnose(fit, vcov = "HC3"), "family")$status, "note")
  expect_close(coef(refit_of(diagnose(lm(y + 1 ~ x, d)))), coef(glm(y ~ x, binomial, d)))
  d$y <- rpois(400, exp(d$x - 0.5))
  expect_close(coef(refit_of(diagnose(lm(y ~ x, d)))), coef(glm(y ~ x, poisson, d)))
  latent <- 3 * d$x + rnorm(400)
  for (y in list(pmax(latent, 2), pmin(latent, 4))) {
    first <- lead_of(lm(y ~ d$x))
    expect_identical(first$check, "family")
    expect_match(first$finding, "censored")
    expect_close(first$size, max(mean(y == 2), mean(y == 4)))
  }
  d$y <- rgamma(400, 3, 3 / exp(1 + d$x))
  found <- diagnose(glm(y ~ x, gaussian("log"), d))
  expect_identical(found$check[1], "family")
  expect_close(coef(refit_of(found)), coef(glm(y ~ x, Gamma("log"), d)), 1e-5)
})

test_that("counts are told apart: quasi-Poisson, negative binomial, or too many zeros", {
  withr::local_seed(1)
  x <- rnorm(2000)
  mu <- exp(1.5 + 0.7 * x)
  y <- rpois(2000, mu) * rbinom(2000, 1, 0.6)
  for (family in c(poisson, quasipoisson)) {
    first <- lead_of(glm(y ~ x, family))
    expect_identical(first$check, "zeros")
    expect_close(first$size, 0.4, 0.1)
  }
  y <- rnbinom(2000, mu / 2, mu = mu)
  expect_match(lead_of(glm(y ~ x, poisson))$code, "family = quasipoisson")
  time <- runif(2000, 1, 2)
  y <- rnbinom(2000, 2, mu = time * mu)
  expected <- MASS::glm.nb(y ~ x + offset(log(time)))
  found <- diagnose(glm(y ~ x, poisson, offset = log(time)))
  expect_false("zeros" %in% found$check)
  expect_close(run_advice(found, environment())[[1]]$theta, expected$theta, 1e-5)
  expect_match(lead_of(glm(y ~ x + offset(log(time)), quasipoisson))$code, "negbin")
})

test_that("too few events and many lost rows are counted", {
  withr::local_seed(5)
  x <- matrix(rnorm(2400), 300)
  y <- as.double(1:300 %in% sample(300, 12))
  first <- lead_of(glm(y ~ x, binomial))
  expect_identical(c(first$check, first$status), c("events", "problem"))
  expect_identical(first$size, 12 / 8)

  d <- data.frame(y = rnorm(300), a = x[, 1], b = replace(x[, 2], 1:180, NA))
  first <- lead_of(lm(y ~ a + b, d))
  expect_identical(c(first$check, first$status, first$term), c("missing", "problem", "b"))
  expect_identical(first$size, 0.6)
  # Rows without a response could not have been used.
  expect_identical(row_of(diagnose(lm(b ~ a + y, d)), "missing")$status, "note")
})
