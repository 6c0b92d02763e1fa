fits <- linear_mixed_fits()

test_that("an added-variable plot has the fixed coefficient for its slope, and its error", {
  for (fit in fits[c("slopes", "crossed", "nested")]) {
    panels <- as.data.frame(added_variable(fit))
    for (term in unique(panels$term)) {
      line <- lm(y ~ 0 + x, panels[panels$term == term, ])
      expect_equal(coef(line)[[1]], lme4::fixef(fit)[[term]], tolerance = 1e-8)
      expect_equal(
        sigma(fit) / sqrt(sum(line$model$x^2)), coef(summary(fit))[term, 2], tolerance = 1e-8
      )
    }
  }
})

test_that("a test of curvature is that of generalized least squares", {
  fit <- fits$crossed
  dense <- dense_lmer(fit)
  found <- curvature_test(fit)
  added <- cbind(dense$x[, -1], dense$x %*% lme4::fixef(fit))^2
  for (j in 1:3) {
    bent <- dense_refit(replace(dense, "x", list(cbind(dense$x, added[, j]))))
    expect_equal(found$estimate[j], bent$coefficients[[4]])
    expect_equal(found$statistic[j], (dense_refit(dense)$squares - bent$squares) / bent$dispersion)
  }
})

test_that("a GLMM's test of curvature has the slope of Laplace's approximation for its score", {
  d <- mixed_data(2, groups = 40, size = 5)
  control <- lme4::glmerControl(tolPwrss = 1e-13)
  fit <- lme4::glmer(event ~ x + (1 | g), d, binomial, control)
  deviance <- lme4::glmer(event ~ x + I(x^2) + (1 | g), d, binomial, control, devFunOnly = TRUE)
  at <- function(bend) deviance(c(lme4::getME(fit, "theta"), lme4::fixef(fit), bend))
  found <- curvature_test(fit, "x")[1, ]
  expect_equal(found$statistic / found$estimate, (at(-1e-3) - at(1e-3)) / 4e-3, tolerance = 1e-3)
})

test_that("partial residuals keep the effects that would hide a curve between groups", {
  d <- mixed_data(3)
  fit <- lme4::lmer(y ~ x + w + (1 | g) + (1 | h), d)
  found <- component_residual(fit)
  left <- split(found$partial.residual - found$component, found$term)
  expect_equal(left$x, unname(residuals(fit)))
  expect_equal(left$w, unname(d$y - predict(fit, re.form = ~ (1 | h))))
})

test_that("a marginal model plot has means over the effects", {
  d <- mixed_data(4)
  fit <- lme4::glmer(count ~ x + (1 | g), d, poisson)
  expected <- exp(predict(fit, re.form = NA) + lme4::getME(fit, "theta")^2 / 2)
  expect_equal(marginal_model(fit, "x")$fitted, unname(expected), tolerance = 1e-9)
})

test_that("collinearity is car's", {
  expect_equal(collinearity(fits$crossed)$gvif, unname(car::vif(fits$crossed)))
})

test_that("clustered errors are the sandwich and the jackknife at fixed components", {
  fit <- fits$nested
  dense <- dense_lmer(fit)
  whole <- dense_refit(dense)
  regions <- fit@frame$region
  scores <- rowsum(
    dense$x * drop(solve(dense$covariance, dense$y - dense$x %*% whole$coefficients)), regions
  )
  robust <- function(type) unname(suppressWarnings(robust_vcov(fit, type)))
  expect_equal(robust("CR0"), unname(crossprod(scores %*% whole$unscaled)))
  moves <- vapply(split(seq_along(regions), regions), FUN.VALUE = numeric(3), function(rows) {
    dense_refit(dense, rows)$coefficients - whole$coefficients
  })
  expect_equal(robust("CR3"), unname(tcrossprod(moves)))
})

test_that("CR2 is that of least squares on the decorrelated cases", {
  fit <- fits$slopes
  dense <- dense_lmer(fit)
  root <- t(chol(dense$covariance))
  plain <- lm(forwardsolve(root, dense$y) ~ 0 + forwardsolve(root, dense$x))
  columns <- c("std.error", "df")
  expect_equal(
    as.data.frame(robust_se(fit, "CR2"))[columns],
    as.data.frame(robust_se(plain, "CR2", fit@frame$Subject))[columns], ignore_attr = TRUE
  )
})

test_that("a sandwich that would split a level is refused", {
  expect_error(robust_se(fits$crossed), "crossed", class = "regdiag_lacking")
  expect_error(robust_se(fits$slopes, "HC3"), "by Subject", class = "regdiag_lacking")
  expect_error(robust_se(fits$nested, cluster = ~g), "by region", class = "regdiag_lacking")
})

test_that("a band along a predictor of the groups has their design effect", {
  withr::local_seed(5)
  d <- data.frame(g = gl(40, 9), w = rep(rnorm(40), each = 9), x = rnorm(360))
  d$y <- d$w + d$x + rnorm(40)[d$g] + rnorm(360)
  fit <- lme4::lmer(y ~ x + w + (1 | g), d)
  share <- 1 / (1 + 1 / lme4::getME(fit, "theta")[[1]]^2)
  for (result in list(component_residual(fit), marginal_model(fit))) {
    factors <- about(result)$axes$w$widening$factor
    expect_equal(factors, rep(sqrt(1 + 8 * share), 11))
    expect_lt(max(about(result)$axes$x$widening$factor, 1), 0.8 * factors[1])
  }
})

test_that("few cases of a right model are past the cutoffs", {
  d <- mixed_data(6, groups = 60)
  shares <- summary(case_influence(lme4::lmer(y ~ x + w + (x | g) + (1 | h), d)))
  expect_lt(max(shares$share), 0.12)
  expect_gt(min(shares$share[shares$measure %in% c("dffits", "covratio")]), 0)
})
