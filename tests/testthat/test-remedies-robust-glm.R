d <- altered(altered(example_data(), "count", 1:3, 60), "y", 1:3, 80)
d$events <- withr::with_seed(1, replace(rpois(60, d$w * exp(1 + d$x / 10)), 1:3, 40))

test_that("the expectations are those of direct summation and integration", {
  cases <- list(
    binomial = expand.grid(mu = c(1e-6, 0.1, 0.5, 0.97), size = c(1, 2, 15, 400), dispersion = 1),
    binomial = expand.grid(mu = c(1e-6, 0.4, 0.97), size = 1, dispersion = 1),
    poisson = expand.grid(mu = c(1e-6, 0.3, 1.809025, 700), size = c(1, 2.5), dispersion = 1),
    Gamma = expand.grid(mu = 3, size = c(0.02, 0.3, 1, 500), dispersion = 0.2)
  )
  values <- list(cut_off, function(r) cut_off(r)^2, function(r) cut_off(r) * r)
  for (k in seq_along(cases)) {
    family <- names(cases)[k]
    at <- cases[[k]]
    own <- huber_expectations(tolower(family), at$mu, at$size, at$dispersion[1], 1.345)
    for (j in 1:3) {
      expected <- mapply(expected_directly, values[j], family, at$mu, at$size, at$dispersion)
      expect_close(own[[j]], expected, 1e-8)
    }
  }
})

test_that("estimates and covariances are those of robustbase", {
  skip_if_not_installed("robustbase")
  compare <- function(formula, family, tolerance = 1e-7) {
    result <- robust_fit(glm(formula, family, d))
    control <- robustbase::glmrobMqle.control(acc = 1e-12, maxit = 2000)
    # It warns of any offset.
    peer <- suppressWarnings(robustbase::glmrob(formula, family, d, control = control))
    expect_close(coef(result), coef(peer), tolerance)
    expect_close(vcov(result), vcov(peer), tolerance)
    expect_close(weights(result), peer$w.r, tolerance)
  }
  compare(yes ~ x + g, binomial)
  compare(cbind(k, 10 - k) ~ x + z + g, binomial("cloglog"))
  compare(events ~ x + offset(log(w)), poisson)
  compare(events ~ x + w, poisson("sqrt"))
  # The peer finds the dispersion only to the default tolerance of `uniroot()`.
  compare(I(count + 1) ~ x + g, Gamma("log"), 2e-4)
})

test_that("a Gamma fit solves its equations, with weights and on a link that falls", {
  fit <- glm(y ~ x + g, Gamma, d, weights = rep(1:2, 30))
  result <- robust_fit(fit)
  expect_robust_glm(result, awkward(fit))
  expect_identical(df.residual(result), 56L)
  expect_lt(max(weights(result)[1:3]), 0.1)
})

test_that("weights are frequencies on counts, and exposures on rates", {
  same <- function(one, other) {
    expect_close(coef(robust_fit(one)), coef(robust_fit(other)), 1e-7)
    expect_close(vcov(robust_fit(one)), vcov(robust_fit(other)), 1e-7)
  }
  d$times <- rep(0:3, 15)
  long <- d[rep(1:60, d$times), ]
  same(glm(yes ~ x, binomial, d, times), glm(yes ~ x, binomial, long))
  grouped <- cbind(k, 10 - k) ~ x + z
  same(glm(grouped, binomial, d, times), glm(grouped, binomial, long))
  same(glm(events ~ x + w, poisson, d, times), glm(events ~ x + w, poisson, long))
  rates <- suppressWarnings(glm(events / w ~ x, poisson, d, w))
  same(rates, glm(events ~ x, poisson, d, offset = log(w)))
})

test_that("the size of a gross error does not matter", {
  for (family in list(poisson(), Gamma("log"))) {
    estimates <- lapply(c(1e3, 1e7), function(error) {
      data <- altered(transform(d, y = count + 1), "y", 1, error)
      fit <- suppressWarnings(glm(y ~ x, family, data, start = c(10, 0), maxit = 500))
      coef(quietly(robust_fit(fit)))
    })
    expect_close(estimates[[2]], estimates[[1]], 1e-6)
  }
})

test_that("the methods are those of a glm with the same coefficients and covariance", {
  d <- altered(d, "x", 5, NA)
  d$times <- replace(rep(1, 60), 9, 0)
  cubic <- poisson(power(1 / 3))
  fit <- glm(events ~ x + g, cubic, d, times, offset = w / 4, na.action = na.exclude)
  result <- robust_fit(fit)
  expect_true(holds_only_data(result))
  fit$coefficients <- coef(result)
  expected <- predict(fit, d, "response")
  expect_equal(fitted(result), expected)
  expect_equal(predict(result), predict(fit, d))
  expect_equal(residuals(result, "pearson"), d$times * (d$events - expected) / sqrt(expected))
  expect_equal(confint(result), confint.default(result))
  x <- model.matrix(fit)[1:4, ]
  link <- predict(result, d[1:4, ], se.fit = TRUE, interval = "confidence")
  mean <- predict(result, d[1:4, ], "response", TRUE, "confidence")
  expect_equal(link$se.fit, sqrt(diag(x %*% vcov(result) %*% t(x))))
  expect_equal(mean$fit, link$fit^3)
  expect_equal(mean$se.fit, link$se.fit * 3 * link$fit[, 1]^2)
  expect_output(print(result), "Robust quasi-likelihood beside maximum likelihood")
})

test_that("a link of the user's own is fitted, and never mistaken for R's", {
  halved <- make.link("logit")
  halved[c("linkfun", "linkinv", "mu.eta")] <- list(
    function(mu) qlogis(mu) / 2, function(eta) plogis(2 * eta), function(eta) 2 * dlogis(2 * eta)
  )
  result <- robust_fit(glm(yes ~ x, binomial(halved), d))
  usual <- robust_fit(glm(yes ~ x, binomial, d))
  expect_close(2 * predict(result, d), predict(usual, d), 1e-6)
  expect_close(residuals(result, "pearson"), residuals(usual, "pearson"), 1e-6)
  expect_refusal(predict(result, d, "response"), "not one of R's own")
})

test_that("estimates that are not finite, and errors that are too small, are named", {
  empty <- transform(d, yes = yes * (g != "c"))
  outcome <- outcome_of(robust_fit(glm(yes ~ x + g, binomial, empty)))
  expect_match(outcome$warnings, "no finite estimate of gc:", all = FALSE)
  expect_identical(is.na(outcome$value$std.error), c(FALSE, FALSE, FALSE, TRUE))
  rest <- robust_fit(glm(yes ~ x + g, binomial, d, subset = g != "c"))
  expect_close(outcome$value$estimate[1:3], rest$estimate, 1e-6)

  stray <- data.frame(x = c(-20:-1, 1:20), y = c(1, rep(0, 19), rep(1, 20)))
  expect_warning(result <- robust_fit(glm(y ~ x, binomial, stray)), "no finite estimate")
  expect_true(all(is.na(vcov(result))))
  expect_warning(robust_fit(glm(10 * count ~ x, poisson, d)), "too small")
  tied <- altered(d, "y", 4:55, 7)
  expect_warning(robust_fit(glm(y ~ 1, Gamma("log"), tied)), "fitted exactly")
})

test_that("what has no consistent robust fit is refused", {
  expect_refusal(robust_fit(glm(count ~ x, poisson, d), "mm"), "Use `method = \"huber\"`")
  expect_refusal(robust_fit(glm(count ~ x, poisson, d), tau = 0.3), "is for linear models")
  expect_refusal(robust_fit(glm(count ~ x, quasipoisson, d)), "whole distribution")
  expect_refusal(robust_fit(glm(y ~ x, inverse.gaussian("log"), d)), "Poisson and Gamma families")
  expect_refusal(robust_fit(glm(y ~ x, gaussian("log"), d)), "for linear models")
  expect_refusal(robust_fit(suppressWarnings(glm(y ~ x, poisson, d))), "whole counts")
  expect_refusal(robust_fit(glm(yes ~ x, poisson, d, offset = log(w))), "person-time")
  expect_refusal(robust_fit(glm(yes ~ x, poisson, d)), "only 0 or 1")
})
