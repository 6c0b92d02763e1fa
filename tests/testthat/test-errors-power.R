d <- example_data(120)

yeo_johnson <- function(y, power) {
  side <- ifelse(Re(y) >= 0, 1, -1)
  own <- 1 + side * (power - 1)
  side * ((1 + side * y)^own - 1) / own
}

test_that("the power and its tests are car's, and its profile is MASS's", {
  skip_if_not_installed("car")
  fit <- lm(y ~ x + z + g, d, y = TRUE)
  result <- box_cox(fit)
  peer <- car::powerTransform(fit)
  expect_close(result$estimate, peer$lambda, 1e-4)
  expect_close(result$std.error, sqrt(vcov(peer)), 1e-4)
  expect_close(summary(result)$statistic[1:2], summary(peer)$tests$LRT, 1e-6)
  profile <- MASS::boxcox(fit, unlist(result[c(2, 4, 5)]), plotit = FALSE)$y
  expect_close(2 * (profile[1] - profile[2:3]), rep(qchisq(0.95, 1), 2))
  negative <- lm(y - 11 ~ x + z + g, d)
  peer <- car::powerTransform(negative, family = "yjPower")
  expect_close(box_cox(negative, "yeo-johnson")$estimate, peer$lambda, 1e-4)
})

test_that("the best power of a brute-force search is found on seeded fits", {
  for (seed in 1:60) {
    withr::local_seed(seed)
    n <- sample(c(12, 40, 300), 1)
    x <- runif(n)
    noise <- 10^runif(1, -5, -0.5)
    y <- (1 + x * runif(1, 0.5, 9) + abs(rnorm(n, sd = noise)))^sample(c(-2, -1, 0.5, 1, 2, 5), 1)
    fit <- lm(y ~ x, weights = if (seed %% 2 == 0) runif(n, 0.5, 2))
    result <- box_cox(fit)
    profile <- box_cox_profile(fit)
    expect_gte(profile(result$estimate) + 1e-6, max(vapply(seq(-3.01, 3, 0.05), profile, 0)))
    expect_box_cox(result, awkward(fit))
  }
})

test_that("Yeo-Johnson is right for either sign and for both", {
  for (shift in c(0, -11, -40)) {
    fit <- lm(y + shift ~ x + z + g, d, weights = w)
    result <- box_cox(fit, "yeo-johnson")
    expect_box_cox(result, awkward(fit), box_cox_profile(fit, yeo_johnson))
    y <- d$y + shift
    normalised <- function(power) {
      yeo_johnson(y, power) / exp((power - 1) * mean(sign(y) * log1p(abs(y))))
    }
    d$constructed <- Im(normalised(1 + 1e-20i)) * 1e20
    expected <- coef(summary(update(fit, . ~ . + constructed, data = d)))["constructed", ]
    expect_close(c(1 - result$first.step, summary(result)$statistic[3]), expected[c(1, 3)])
  }
})

test_that("the power does not depend on the response's units, with or without an intercept", {
  for (formula in list(y ~ x + z, y ~ 0 + x + z)) {
    expected <- box_cox(lm(formula, d))
    for (unit in c(1e-40, 1e40)) {
      expect_same_table(box_cox(lm(formula, transform(d, y = y * unit))), expected)
    }
    expect_close(expected$estimate, box_cox(lm(y ~ x + z, d))$estimate)
  }
})

test_that("an exact power is found, and a flat likelihood gives no estimate", {
  expect_identical(box_cox(lm((1 + x)^2 ~ x, d))$rounded, 0.5)
  expect_identical(box_cox(lm(exp(x) ~ x, d))$rounded, 0)
  outcome <- outcome_of(box_cox(lm(y + 1e6 ~ x, d)))
  expect_match(outcome$warnings, "still rising")
  expect_identical(c(outcome$value$conf.low, outcome$value$estimate), c(-Inf, NA))
})

test_that("a response that is not positive is offered both ways out", {
  fit <- lm(k ~ x, d)
  expect_refusal(box_cox(fit), "k has . at or below 0.*`shift = 1`.*yeo-johnson")
  expect_same_table(box_cox(fit, shift = 1), box_cox(fit, "yeo-johnson"))
  expect_refusal(box_cox(lm(yes ~ x, d), shift = 1), "more than two values")
  expect_refusal(box_cox(fit, shift = NA), "`shift` must be a number")
})

test_that("joint powers are car's", {
  skip_if_not_installed("car")
  cases <- list(
    list(mtcars[c("mpg", "hp", "wt", "disp")], "box-cox", "bcPower"),
    list(data.frame(a = d$y - 11, b = d$z, c = -d$x), "yeo-johnson", "yjPower")
  )
  for (case in cases) {
    result <- power_transform(case[[1]], case[[2]])
    peer <- car::powerTransform(case[[1]], family = case[[3]])
    expect_close(result$estimate, peer$lambda, 1e-4, floor = 1)
    expect_close(result$std.error, sqrt(diag(vcov(peer))), 1e-3)
    expect_close(summary(result)$statistic[1], car::testTransform(peer, 0 * peer$lambda)$LRT, 1e-6)
  }
})

test_that("joint powers take untidy data, and print and plot", {
  result <- power_transform(altered(d[c("x", "z", "g", "yes", "k")], "x", 3, NA), shift = c(k = 1))
  expect_same_table(result, power_transform(cbind(x = d$x, z = d$z, k = d$k + 1)[-3, ]))
  expect_output(print(result), "g is not a numeric vector and yes has at most two")
  expect_length(drawn_by(plot(result), "C_rect"), 3)
  expect_close(power_transform(d$z)$estimate, box_cox(lm(z ~ 1, d))$estimate)
  expect_refusal(power_transform(d[c("x", "k")]), "k has . at or below 0")
  expect_refusal(power_transform(cbind(d$x, 2 * d$x)), "exact combination")
  expect_refusal(power_transform(lm(y ~ x, d)), "use box_cox")
  expect_refusal(power_transform(d["g"]), "from 1 to 30 numeric")
  expect_refusal(power_transform(d["x"], shift = c(q = 1)), "`shift` must be")
})

test_that("powers are applied as defined, and predict on new data", {
  x <- c(a = 0.2, b = NA, c = 0.9)
  expect_equal(power_scale(x, -2), (x^-2 - 1) / -2)
  expect_equal(power_scale(x, 1e-14), log(x))
  expect_equal(power_scale(x - 0.5, 0.3, "yeo-johnson"), yeo_johnson(x - 0.5, 0.3))
  expect_equal(power_scale(c(0, x), 0.5, "folded"), 2 * (sqrt(c(0, x)) - sqrt(1 - c(0, x))))
  expect_equal(power_scale(x, family = "logit"), qlogis(x))
  expect_equal(power_scale(0, family = "logit", shift = 0.5), -log(3))
  fit <- lm(y ~ power_scale(x, 0), d)
  expect_equal(predict(fit, data.frame(x = 2)), predict(lm(y ~ log(x), d), data.frame(x = 2)))
  expect_refusal(power_scale(c(0, 1), family = "logit"), "Try `shift")
  expect_refusal(power_scale(50, 1, "folded"), "Divide percentages")
  expect_refusal(power_scale(x), "`power` must be a number")
  expect_refusal(power_scale("a", 1), "`x` must be numeric")
})
