scaled <- c("rstandard", "rstudent", "sigma.loo", "cooksd", "dffits", "covratio")

test_that("a hat-value of 1 is exact, is named once, and spoils no other case", {
  for (n in c(40, 50000)) {
    d <- transform(example_data(n), alone = seq_len(n) == 7, x = x + 1000)
    for (family in list(gaussian(), poisson(), quasipoisson())) {
      fit <- glm(count + 1 ~ x + alone + z, family, d)
      outcome <- outcome_of(case_influence(fit))
      expect_match(outcome$warnings, "hat-value is 1 for case r7")
      expect_length(outcome$warnings, 1)
      result <- as.data.frame(outcome$value)
      expect_identical(c(result$hat[7], hat_values(fit)$hat[7]), c(1, 1))
      expect_identical(unlist(result[7, scaled], use.names = FALSE), rep(NA_real_, 6))
      without <- case_influence(update(fit, . ~ . - alone, data = d[-7, ]))
      expect_close(result$rstudent[-7], without$rstudent, 1e-6)
    }
  }
})

test_that("a perfect fit reports no noise, however large", {
  for (n in c(10, 2e5)) {
    d <- example_data(n)
    fits <- list(
      lm(I(1 + 2 * x - z) ~ x + z, d), lm(rep(0.1, n) ~ x, d), lm(I(as.integer(g) / 3) ~ g, d),
      lm(I(x + 1e6 * w) ~ x + offset(1e6 * w), d), lm(rep(0, n) ~ x, d),
      suppressWarnings(glm(exp(x / 5) ~ x, Gamma("log"), d))
    )
    for (fit in fits) {
      expect_warning(result <- case_influence(fit), "perfect", class = "regdiag_warning")
      expect_true(all(is.na(result[scaled])))
      expect_true(all(result$residual == 0))
      expect_close(result$hat, rowSums(qr.Q(fit$qr)^2))
      expect_warning(changes <- coef_influence(fit), "perfect")
      expect_true(all(is.na(changes[-1])))
      expect_true(all(coef_influence(fit, standardize = FALSE)[-1] == 0))
    }
  }
})

test_that("small real errors on a large response are not taken for a perfect fit", {
  d <- transform(example_data(2e5), y = 1.7e9 + x + (y - mean(y)) / 100)
  fit <- lm(y ~ x, d)
  expect_close(expect_silent(case_influence(fit))$rstudent, rstudent(fit))
})

test_that("a case without which the fit is perfect has no studentized residual", {
  d <- transform(example_data(), y = 1 + 2 * x)
  for (data in list(altered(d, "y", 5, 40), altered(d, "x", 5, 99999999))) {
    fit <- lm(y ~ x, data)
    expect_warning(result <- case_influence(fit), "Without case r5 the fit is perfect")
    expect_identical(which(is.na(result$rstudent)), 5L)
    expect_close(result$rstandard[5]^2, 58)
  }
})

test_that("a saturated fit has hat-values of 1 and nothing else", {
  d <- example_data(3)
  for (fit in list(lm(y ~ x + z, d), glm(count ~ g, poisson, d))) {
    expect_warning(result <- case_influence(fit), "hat-value is 1 for cases r1, r2 and r3")
    expect_identical(result$hat, c(1, 1, 1))
    expect_true(all(is.na(result[scaled])))
    expect_identical(attr(summary(result), "press"), NA_real_)
  }
  expect_warning(single <- hat_values(lm(y ~ 1, d[1, ])), "One case")
  expect_identical(c(single$hat, single$mahalanobis), c(1, NA))
})

test_that("a one-step deviance below 0 gives NA with a warning", {
  d <- data.frame(x = c(1:8, 30), y = c(2, 3, 5, 8, 13, 21, 34, 55, 1))
  fit <- glm(y ~ x, quasipoisson, d)
  expected <- suppressWarnings(williams_residuals(fit))
  expect_true(is.nan(expected[[9]]))
  expect_warning(result <- case_influence(fit), "Without case 9")
  expect_close(result$rstudent, replace(expected, 9, NA))
})

test_that("a separated fit still has its hat-values, with a warning", {
  fit <- suppressWarnings(glm(x > 5 ~ x + z, binomial, example_data()))
  expect_warning(result <- hat_values(fit), "separate")
  expect_close(result$hat, rowSums(qr.Q(fit$qr)^2), floor = 1e-6)
})

test_that("a GLM with a large mean is not taken for a perfect fit", {
  fit <- glm(y + 1e9 ~ x, quasi(), example_data())
  expect_close(expect_silent(case_influence(fit))$cooksd, cooks.distance(fit), 1e-6)
})

test_that("coefficients that run to infinity are warned of, and mere rarity is not", {
  d <- example_data(300)
  for (family in list(binomial(), binomial("probit"), poisson(), quasipoisson())) {
    fit <- glm(yes * (g != "a") ~ x + g, family, d)
    expect_warning(coef_influence(fit), "cases r1, r4, .* 95 more", class = "regdiag_warning")
  }
  rare <- glm(yes ~ x + z, binomial, altered(altered(d, "x", 1, -60), "yes", 1, 0))
  expect_lt(min(fitted(rare)), 1e-6)
  expect_silent(coef_influence(rare))
})

test_that("rounding error is neither ranked nor drawn", {
  balanced <- hat_values(lm(y ~ g, example_data()))
  expect_output(print(balanced), "all equal")
  labels <- unlist(lapply(drawn_by(plot(balanced), "C_text"), `[[`, 2))
  expect_length(intersect(labels, balanced$case), 0)
  flat <- component_residual(lm(rep(3, 60) ~ x, example_data()))
  expect_true(all(flat[c("component", "partial.residual", "smooth")] == 0))
})
