# Dispersion where Pearson's chi-square misleads, and where the family brings its own.

# A right model: each person's time ends at the event, or at `end`.
cohort <- function(n, end = 10, x = stats::rnorm(n)) {
  d <- data.frame(x = x, sex = stats::rbinom(n, 1, 0.5))
  d$t <- pmin(stats::rexp(n, 0.05 * exp(0.8 * d$x + 0.3 * d$sex)), end)
  d$events <- as.double(d$t < end)
  d
}
rates <- events ~ x + sex + offset(log(t))

test_that("right models of events in person-time have no problem", {
  skip_on_cran()
  makers <- list(
    people = function() glm(rates, poisson, cohort(1500)),
    uncensored = function() glm(rates, poisson, cohort(300, Inf)),
    weighted = function() suppressWarnings(glm(events / t ~ x + sex, poisson, cohort(500), t)),
    cells = function() {
      people <- cohort(1500, 40, sample(seq(-2, 2, length.out = 300), 1500, TRUE))
      glm(rates, poisson, aggregate(cbind(events, t) ~ x + sex, people, sum))
    }
  )
  for (make in makers) {
    outcomes <- withr::with_seed(1, replicate(20, {
      fit <- make()
      dispersion <- dispersion_test(fit)
      link <- curvature_test(fit)
      c(
        problem = any(diagnose(fit)$status == "problem"), ratio = dispersion$ratio[1],
        dispersed = min(dispersion$p.value[1:2]) < 0.01,
        bent = link$p.value[link$test == "Link"] < 0.01
      )
    }))
    expect_lte(max(rowSums(outcomes[-2, ])), 2)
    expect_lt(abs(mean(outcomes["ratio", ]) - 1), 0.1)
  }
})

test_that("the ratio for person-time is that of the robust variances to the model's", {
  skip_if_not_installed("sandwich")
  skip_if_not_installed("survival")
  fits <- list(
    glm(death ~ age + sex + offset(log(futime + 1)), poisson, survival::flchain),
    withr::with_seed(1, glm(rates, poisson, cohort(3000)))
  )
  for (fit in fits) {
    result <- dispersion_test(fit)
    expect_close(result$ratio[1], mean(diag(solve(vcov(fit), sandwich::sandwich(fit)))), 0.05)
    expect_identical(sign(result$statistic), sign(result$ratio - 1))
    expect_gte(result$p.value[2], pnorm(result$statistic[2]))
    expect_output(print(result), "events in person-time")
    expect_gt(length(drawn_by(plot(result))), 0)
    expect_refusal(variance_test(fit), "events in person-time")
    expect_refusal(autocorrelation_test(fit), "events in person-time")
    expect_true(all(is.na(residual_qq(fit)$upper)))
  }
})

test_that("binned residuals of person-time keep to their band, and show a missed curve", {
  d <- withr::with_seed(1, cohort(5000))
  share_outside <- function(fit) {
    trend <- residual_trend(fit, ~x, d)
    mean(abs(tapply(trend$residual, trend$bin, function(own) sum(own) / sqrt(length(own)))) > 2)
  }
  expect_lt(share_outside(glm(rates, poisson, d)), 0.12)
  expect_gt(share_outside(glm(events ~ exp(x) + sex + offset(log(t)), poisson, d)), 0.3)
})

test_that("the sample that diagnose() takes of many rates is not chosen by outcome", {
  d <- withr::with_seed(1, cohort(1e5))
  fit <- glm(rates, poisson, d)
  fits <- list(
    fit, suppressWarnings(glm(events / t ~ x + sex, poisson, d, t, start = coef(fit))),
    fit_in_parts(rates, d, rep(1:2, 5e4), family = poisson)
  )
  for (fit in fits) {
    result <- diagnose(fit)
    expect_false(any(result$status == "problem"))
    expect_lt(row_of(result, "dispersion")$size, 1.03)
    bins <- with(residual_parts(about(result)$panels$nonlinearity)[[1]], binned_moments(x, y, 20))
    expect_lt(max(abs(bins$mean) * sqrt(bins$size)), 4)
  }
})

test_that("every function prints and plots a fixed dispersion and person-time", {
  d <- transform(example_data(), x = round(x))
  fits <- list(
    glm(y ~ x + z, replace(gaussian(), "dispersion", 2), d),
    glm(yes ~ x + z + offset(log(w)), poisson, d)
  )
  for (fit in fits) {
    results <- lapply(diagnostics(), function(diagnostic) outcome_of(diagnostic(fit))$value)
    results <- Filter(is.data.frame, results)
    expect_gt(length(results), 20)
    for (result in results) {
      expect_silent(drawn_by(capture.output(print(result), plot(result))))
    }
  }
})

test_that("frailty and a quasi family are still found in person-time", {
  d <- withr::with_seed(1, cohort(3000, 60))
  expect_lt(dispersion_test(glm(events ~ sex + offset(log(t)), poisson, d))$p.value[1], 1e-4)
  quasi <- glm(rates, quasipoisson, d)
  row <- row_of(diagnose(quasi), "dispersion")
  expect_identical(row$code, "robust_se(quasi)")
  expect_close(row$size, sqrt(summary(quasi)$dispersion), 0.05)
})

test_that("one rare event does not turn underdispersion into a ratio above 1", {
  d <- withr::with_seed(1, data.frame(x = runif(500), y = rbinom(500, 4, 0.7)))
  d <- rbind(d, data.frame(x = NA, y = c(1, numeric(1500))))
  result <- dispersion_test(glm(y ~ is.na(x), poisson, d))
  expect_identical(result$ratio[1] > 1, result$statistic[1] > 0)
})

fixed <- function(family, dispersion) replace(family, "dispersion", dispersion)

test_that("residuals are scaled by a family's own dispersion", {
  d <- example_data()
  for (family in list(gaussian(), Gamma("log"), poisson(), quasipoisson())) {
    fit <- glm(count ~ x + z, fixed(family, 0.02), d, control = list(epsilon = 1e-14))
    scale <- sqrt(0.02 * (1 - hatvalues(fit)))
    expect_close(case_influence(fit)$rstandard, residuals(fit) / scale)
    pearson <- case_influence(fit, residuals = "pearson")
    expect_close(pearson$rstudent, residuals(fit, "pearson") / scale)
    expect_close(robust_se(fit)$std.error.model, sqrt(diag(vcov(fit, dispersion = 0.02))))
    expect_close(dispersion_test(fit)$observed[1], sum(residuals(fit, "pearson")^2) / 0.02)
    expect_identical(row_of(diagnose(fit), "dispersion")$status, "problem")
  }
})

test_that("a fixed dispersion gives the tests that weights of its inverse would", {
  d <- transform(example_data(), x = round(x), heavy = 200)
  scale_free <- c(
    "rstandard", "rstudent", "cooksd", "dffits", "dfbetas.x", "statistic", "p.value", "std.error",
    "conf.low", "observed", "upper", "size", "n.removed"
  )
  for (family in list(gaussian(), Gamma("log"))) {
    fit <- glm(y ~ x + z, fixed(family, 1 / 200), d, control = list(epsilon = 1e-14))
    twin <- update(fit, family = fixed(family, 1), weights = heavy)
    exports <- c(diagnostics(glm(y ~ x + z, Gamma, d)), dispersion_test = dispersion_test)
    exports$refit <- function(fit) case_influence(fit, refit = 2)
    for (name in setdiff(names(exports), "cross_validate")) {
      tables <- lapply(list(fit, twin), function(fit) as.data.frame(quietly(exports[[name]](fit))))
      for (column in intersect(scale_free, names(tables[[1]]))) {
        expect_close(tables[[1]][[column]], tables[[2]][[column]], 1e-6, label = name)
      }
    }
  }
})

test_that("the test of a fixed Gaussian dispersion is the chi-square test", {
  fit <- glm(mpg ~ wt, fixed(gaussian(), 6), mtcars)
  expect_close(dispersion_test(fit)$p.value[1], pchisq(fit$deviance / 6, 30, lower.tail = FALSE))
})

test_that("methods that estimate the variance say that they ignore a fixed one", {
  outcome <- outcome_of(box_cox(glm(mpg ~ wt, fixed(gaussian(), 6), mtcars)))
  expect_match(outcome$warnings, "ignores the family's fixed dispersion of 6")
  expect_same_table(outcome$value, box_cox(lm(mpg ~ wt, mtcars)), 1e-6)
})
