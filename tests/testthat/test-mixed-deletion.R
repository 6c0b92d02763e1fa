fits <- linear_mixed_fits()

test_that("hat-values are lme4's", {
  for (fit in fits) {
    expect_equal(hat_values(fit)$hat, unname(hatvalues(fit)), tolerance = 1e-10)
    expect_equal(case_influence(fit)$fitted, unname(fitted(fit)), tolerance = 1e-10)
  }
})

test_that("deleting a case is a refit at the same variance components", {
  for (fit in fits) {
    dense <- dense_lmer(fit)
    whole <- dense_refit(dense)
    cases <- case_influence(fit)
    changes <- as.matrix(coef_influence(fit, standardize = FALSE)[-1])
    scaled <- as.matrix(coef_influence(fit)[-1])
    for (row in c(1, 8, nrow(cases))) {
      refit <- dense_refit(dense, row)
      change <- unname(whole$coefficients - refit$coefficients)
      expect_equal(unname(changes[row, ]), change, tolerance = 1e-9)
      expect_equal(
        unname(scaled[row, ]), change / sqrt(unname(diag(whole$unscaled)) * refit$dispersion),
        tolerance = 1e-9
      )
      expected <- list(
        deleted.residual = refit$errors, sigma.loo = sqrt(refit$dispersion),
        rstudent = sign(refit$errors) * sqrt((whole$squares - refit$squares) / refit$dispersion),
        cooksd = drop(change %*% solve(whole$unscaled, change)) / length(change) / whole$dispersion,
        covratio = det(refit$unscaled * refit$dispersion) / det(whole$unscaled * whole$dispersion)
      )
      expect_equal(as.list(cases[row, names(expected)]), expected, tolerance = 1e-9,
                   ignore_attr = TRUE)
    }
  }
})

test_that("deleting a set is lme4's own refit at the same components", {
  d <- lme4::sleepstudy
  fit <- fits$slopes
  for (rows in list(c(8, 57, 60), 1:10, c(1:25, 100))) {
    refit <- lme4::lmer(
      Reaction ~ Days + (Days | Subject), d[-rows, ], start = lme4::getME(fit, "theta"),
      control = lme4::lmerControl(optimizer = NULL)
    )
    found <- joint_influence(fit, rownames(d)[rows])
    expect_equal(found$estimate.without, unname(lme4::fixef(refit)), tolerance = 1e-9)
    expect_equal(found$std.error.without, unname(coef(summary(refit))[, 2]), tolerance = 1e-9)
  }
})

test_that("sets that cut across crossed levels are deleted exactly, for seeded designs", {
  for (seed in 2:4) {
    d <- mixed_data(seed)
    fit <- suppressMessages(lme4::lmer(y ~ x + w + (1 | g) + (1 | h), d, weights = weight))
    dense <- dense_lmer(fit)
    rows <- union(which(d$h == 2), which(d$g == 3))
    refit <- dense_refit(dense, rows)
    found <- joint_influence(fit, rownames(d)[rows])
    expect_equal(found$estimate.without, unname(refit$coefficients), tolerance = 1e-9)
    expect_equal(
      summary(found)$statistic,
      (dense_refit(dense)$squares - refit$squares) / length(rows) / refit$dispersion
    )
  }
})

test_that("a gross error keeps the digits of the fit without it", {
  d <- mixed_data(5)
  d$y[3] <- 1e7
  fit <- suppressMessages(suppressWarnings(lme4::lmer(y ~ x + (1 | g), d)))
  found <- suppressWarnings(case_influence(fit))
  expect_equal(found$sigma.loo[3], sqrt(dense_refit(dense_lmer(fit), 3)$dispersion),
               tolerance = 1e-7)
})

test_that("with correlated errors too, deletion is a refit at the same parameters", {
  d <- mixed_data(6)
  d <- d[order(d$g), ]
  fit <- nlme::lme(y ~ x + w, d, ~ x | g, correlation = nlme::corCAR1(0.3, ~ time | g))
  dense <- list(x = model.matrix(~ x + w, d), y = d$y, covariance = matrix(0, nrow(d), nrow(d)))
  for (level in levels(d$g)) {
    dense$covariance[d$g == level, d$g == level] <-
      nlme::getVarCov(fit, level, type = "marginal")[[1]] / fit$sigma^2
  }
  whole <- dense_refit(dense)
  refit <- dense_refit(dense, 5)
  cases <- case_influence(fit)
  expect_equal(cases$deleted.residual[5], refit$errors, tolerance = 1e-8, ignore_attr = TRUE)
  expect_equal(cases$sigma.loo[5], sqrt(refit$dispersion), tolerance = 1e-8)
  expect_equal(
    cases$covratio[5],
    det(refit$unscaled * refit$dispersion) / det(whole$unscaled * whole$dispersion)
  )
  expect_equal(
    unlist(coef_influence(fit, standardize = FALSE)[5, -1]),
    whole$coefficients - refit$coefficients, tolerance = 1e-8, ignore_attr = TRUE
  )
  rows <- c(2, 3, which(d$g == 4))
  refit <- dense_refit(dense, rows)
  found <- joint_influence(fit, rownames(d)[rows])
  expect_equal(found$estimate.without, unname(refit$coefficients), tolerance = 1e-8)
  expect_equal(
    found$std.error.without, unname(sqrt(diag(refit$unscaled) * refit$dispersion)), tolerance = 1e-8
  )
})

test_that("a GLMM's hat-values are those of its last weighted step", {
  d <- mixed_data(7)
  fit <- lme4::glmer(count ~ x + w + (1 | g) + (1 | h), d, poisson)
  z <- as.matrix(lme4::getME(fit, "Z") %*% lme4::getME(fit, "Lambda"))
  columns <- cbind(z, lme4::getME(fit, "X")) * sqrt(fitted(fit))
  information <- crossprod(columns) + diag(rep(1:0, c(ncol(z), 3)))
  expected <- unname(diag(columns %*% solve(information, t(columns))))
  expect_equal(hat_values(fit)$hat, expected, tolerance = 1e-10)
})

test_that("a GLMM's refit is the penalized one, and is near to Laplace's", {
  d <- mixed_data(8)
  rows <- c(4, which(d$g == 2))
  control <- lme4::glmerControl(tolPwrss = 1e-13)
  for (formula in c(count ~ x + w + (1 | g), event ~ x + w + (1 | g))) {
    family <- if (formula[[2]] == "count") poisson else binomial
    fit <- lme4::glmer(formula, d, family, control, nAGQ = 0)
    deviance <- lme4::glmer(formula, d[-rows, ], family, control, nAGQ = 0, devFunOnly = TRUE)
    deviance(lme4::getME(fit, "theta"))
    expect_equal(
      joint_influence(fit, rownames(d)[rows])$estimate.without, environment(deviance)$pp$beta(1),
      tolerance = 1e-7
    )
    fit <- lme4::glmer(formula, d, family, control)
    deviance <- lme4::glmer(formula, d[-rows, ], family, control, devFunOnly = TRUE)
    best <- nlminb(lme4::fixef(fit), function(beta) deviance(c(lme4::getME(fit, "theta"), beta)))
    found <- joint_influence(fit, rownames(d)[rows])
    expect_lt(max(abs(found$estimate.without - best$par) / found$std.error), 0.05)
  }
})

test_that("a result says what it holds fixed", {
  for (result in list(hat_values(fits$slopes), coef_influence(fits$slopes))) {
    expect_output(print(result), "Held fixed: the variance components")
  }
})
