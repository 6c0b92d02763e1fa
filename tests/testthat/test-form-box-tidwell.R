# A model with one or two curved predictors, of varied size, skew, strength and power.
random_power_fit <- function(seed) {
  withr::local_seed(seed)
  n <- sample(c(15, 30, 100, 300), 1)
  predictor <- function() {
    switch(sample(3, 1), runif(n, 1, 10), rlnorm(n, 0, runif(1, 0.2, 1.5)), 20 + rexp(n, 0.1))
  }
  effect <- function(x) {
    power <- sample(c(-2, -1, -0.5, 0, 0.5, 1, 2, 3), 1)
    drop(scale(if (power == 0) log(x) else x^power)) * sample(c(0, 0.3, 1, 5), 1)
  }
  d <- data.frame(a = predictor(), other = rnorm(n))
  d$b <- predictor() * d$a^sample(c(0, 0.5), 1)
  d$y <- effect(d$a) + effect(d$b) + d$other + rnorm(n)
  lm(y ~ a + b + other, d)
}

# The least residual sum of squares on a fine grid of both powers, polished by optim().
brute_force_rss <- function(fit) {
  d <- fit$model
  fixed <- qr(cbind(1, d$other))
  curves <- function(x, powers) {
    logs <- log(x) - mean(log(x))
    left <- qr.resid(fixed, outer(logs, powers, function(u, p) ifelse(p == 0, u, expm1(p * u) / p)))
    sweep(left, 2, sqrt(colSums(left^2)), `/`)
  }
  y <- qr.resid(fixed, d$y)
  grid <- seq(-10, 10, by = 0.05)
  a <- curves(d$a, grid)
  b <- curves(d$b, grid)
  between <- crossprod(a, b)
  on_a <- drop(crossprod(a, y))
  on_b <- rep(drop(crossprod(b, y)), each = length(grid))
  explained <- on_a^2 + (on_b - between * on_a)^2 / pmax(1 - between^2, 1e-10)
  start <- grid[arrayInd(which.max(explained), dim(between))]
  rss <- function(powers) {
    sum(qr.resid(qr(cbind(curves(d$a, powers[1]), curves(d$b, powers[2]))), y)^2)
  }
  list(rss = rss, least = optim(start, rss, method = "L-BFGS-B", lower = -10, upper = 10)$value)
}

test_that("the optimum of a brute-force search is found on 200 seeded fits", {
  shortfall <- vapply(1:200, function(seed) {
    fit <- random_power_fit(seed)
    result <- quietly(box_tidwell(fit, c("a", "b")))
    search <- brute_force_rss(fit)
    candidates <- expand.grid(lapply(result$estimate, function(p) if (is.na(p)) c(-10, 10) else p))
    nobs(fit) * log(min(apply(candidates, 1, search$rss)) / search$least)
  }, 0)
  expect_identical(which(shortfall > 1e-6), integer())
})

test_that("intervals hold when the other power's likelihood has several peaks", {
  for (seed in c(17, 46, 55, 78, 87, 138, 145, 854, 1264, 2656)) {
    fit <- random_power_fit(seed)
    expect_box_tidwell(quietly(box_tidwell(fit, c("a", "b"))), fit)
  }
})

test_that("a power that separates the outcomes gives no estimate", {
  d <- transform(example_data(), yes = z > 12 / x)
  fit <- suppressWarnings(glm(yes ~ x + z, binomial, d))
  expect_warning(result <- box_tidwell(fit), "separates", class = "regdiag_warning")
  expect_true(all(is.na(result[c("estimate", "conf.low", "conf.high", "rounded")])))
  expect_identical(result$converged, c(FALSE, FALSE))
  expect_output(print(result), "did not converge")
  expect_gt(length(drawn_by(plot(result))), 0)
})

test_that("standard errors equal those of nonlinear least squares", {
  d <- example_data(200)
  result <- box_tidwell(lm(y ~ x + z, d, weights = w))
  curve <- nls(
    y ~ c + s * (x^a - 1) / a + e * z^b, d, list(a = 0.1, b = 2, c = 6, s = 3, e = 0.15),
    nls.control(tol = 1e-7, nDcentral = TRUE),
    weights = w
  )
  expect_close(result$estimate, coef(curve)[1:2], 1e-6)
  expect_close(result$std.error, sqrt(diag(vcov(curve)))[1:2], 1e-5)
})

test_that("powers and tests agree with car where it converges", {
  skip_if_not_installed("car")
  d <- carData::Prestige
  peer <- car::boxTidwell(prestige ~ income + education, ~type, data = d, tol = 1e-9)
  result <- box_tidwell(lm(prestige ~ income + education + type, d))
  expect_close(result$estimate, peer$result[, 1], 1e-6)
  expect_close(result$statistic, peer$result[, 2])
})

test_that("the p-values and the joint test are those of the enlarged model", {
  d <- example_data()
  fit <- lm(y ~ x + z + g, d)
  enlarged <- update(fit, . ~ . + I(x * log(x)) + I(z * log(z)))
  result <- box_tidwell(fit)
  expect_close(log(result$p.value), log(coef(summary(enlarged))[6:7, 4]))
  joint <- format(anova(fit, enlarged)$F[2], digits = 3)
  expect_output(print(result), paste("F =", joint, "on 2 and 53 df"))
  logistic <- box_tidwell(glm(yes ~ x + z, binomial, example_data(500)))
  expect_close(logistic$p.value, 2 * pnorm(-abs(logistic$statistic)))
})

test_that("a GLM too large to profile point by point still has exact intervals", {
  d <- example_data(5000)
  for (fit in list(glm(yes ~ x + g, binomial("probit"), d), glm(y ~ z + g, Gamma, d))) {
    expect_box_tidwell(box_tidwell(fit), fit)
  }
})

test_that("an exact power is recovered, through 0 and with any noise", {
  d <- example_data()
  noise <- withr::with_seed(3, rnorm(60))
  for (power in c(-3, -1e-7, 0, 0.5, 4)) {
    curve <- if (power == 0) log(d$x) else expm1(power * log(d$x)) / power
    d$y <- curve / sd(curve) + d$z
    expect_warning(exact <- box_tidwell(lm(y ~ x + z, d), "x"), "fit perfectly")
    expect_close(exact$estimate, power, floor = 1)
    expect_true(is.na(exact$conf.low))
    fit <- lm(y + noise / 1e6 ~ x + z, d)
    nearly <- box_tidwell(fit, "x")
    expect_close(nearly$estimate, power, 1e-4, floor = 1)
    expect_close(nearly$conf.high - nearly$conf.low, 2 * 1.9 * nearly$std.error, 0.05)
  }
})

test_that("a flat likelihood gives an open interval and suggests no power", {
  d <- example_data()
  # With nearly all of w's effect taken out, no power of it explains anything.
  d$y <- d$y - 0.9 * fitted(lm(y ~ poly(w, 8), d))
  result <- quietly(box_tidwell(lm(y ~ w, d)))
  expect_identical(c(result$conf.low, result$conf.high, result$rounded), c(-Inf, Inf, 1))
  d$y <- (d$x / 10)^25 + d$y / 1000
  expect_warning(steep <- box_tidwell(lm(y ~ x, d)), "still rising", class = "regdiag_warning")
  expect_identical(c(steep$estimate, steep$conf.high, steep$rounded), c(NA, Inf, NA))
  expect_false(steep$converged)
})

test_that("the rounded power is the nearest convenient one within the interval", {
  expect_identical(convenient_power(0.17, -0.01, 0.34), 0)
  expect_identical(convenient_power(0.3, 0.2, 0.41), 1 / 3)
  expect_identical(convenient_power(1.4, 1.3, 1.5), NA_real_)
  expect_identical(convenient_power(4, 1.5, Inf), 3)
})

test_that("values at or below 0 are left out, or refused with a shift that works", {
  d <- transform(example_data(), age = round(x) - 4)
  fit <- lm(y ~ age + z, d)
  expect_identical(box_tidwell(fit)$term, "z")
  expect_output(print(box_tidwell(fit)), "Left out: age has 2[0-9] values at or below 0")
  expect_refusal(box_tidwell(fit, "age"), "has 2[0-9] at or below 0 .lowest: -3.. Try shift = 4")
  older <- transform(d, age = age + 4)
  expect_same_table(
    box_tidwell(fit, shift = c(age = 4)), box_tidwell(update(fit, data = older)), 1e-6
  )
  expect_same_table(
    box_tidwell(fit, shift = 4), box_tidwell(update(fit, data = transform(older, z = z + 4))), 1e-6
  )
  expect_refusal(box_tidwell(update(fit, model = FALSE), "age", shift = 3), "lowest: -3")
  expect_refusal(box_tidwell(fit, shift = c(1, 2)), "`shift` must be")
  expect_refusal(box_tidwell(lm(y ~ 0 + age, d), shift = 4), "no intercept")
})

test_that("terms that cannot take a power are left out with the reason", {
  d <- transform(example_data(), two = 1 + yes, three = c(1, 2, 5)[g], middle = g == "b")
  reason <- function(formula, term) {
    fit <- lm(formula, d)
    expect_identical(quietly(box_tidwell(fit))$term, "z")
    tryCatch(box_tidwell(fit, term), regdiag_error = conditionMessage)
  }
  expect_match(reason(y ~ z + two, "two"), "fewer than three")
  expect_match(reason(y ~ z + x + I(x^2), "x"), "shares its variable with I\\(x\\^2\\)")
  expect_match(reason(y ~ z + x * g, "x"), "shares its variable with x:g")
  expect_match(reason(y ~ z + poly(x, 2), "poly(x, 2)"), "several columns")
  expect_match(reason(y ~ z + three + middle, "three"), "no curve")
  wide <- as.data.frame(withr::with_seed(1, matrix(runif(100 * 42), 100)))
  expect_refusal(box_tidwell(lm(V1 ~ ., wide)), "at most 40 powers")
})

test_that("an error in the family's own functions reaches the user", {
  fit <- glm(count ~ x, poisson, example_data())
  fit$family$linkinv <- function(eta) stop("no inverse %s %n")
  expect_error(box_tidwell(fit), "no inverse %s %n", fixed = TRUE)
})

test_that("a bend that no power in range can fit suggests a shift, not power 1", {
  d <- data.frame(day = 18262 + 1:100, y = log(1:100) + withr::with_seed(1, rnorm(100, sd = 0.2)))
  expect_warning(result <- box_tidwell(lm(y ~ day, d)), "`shift` toward 0")
  expect_identical(result$rounded, NA_real_)
  expect_identical(box_tidwell(lm(y ~ day, d), shift = -18262)$rounded, 0)
  expect_refusal(box_tidwell(lm(y ~ day, d), shift = c(day = 1, day = 2)), "distinct terms")
})

test_that("exact relations are called perfect", {
  d <- example_data()
  expect_warning(both <- box_tidwell(lm(log(x) + sqrt(z) ~ x + z, d)), "fit perfectly")
  expect_identical(c(both$rounded, both$converged), c(0, 0.5, 1, 1))
  expect_warning(constructed <- box_tidwell(lm(x * log(x) ~ x, d)), "the test is NA")
  expect_identical(constructed$statistic, NA_real_)
  expect_refusal(box_tidwell(glm(rep(4, 60) ~ x, poisson, d)), "perfect")
})
