# The predicted random effects.

test_that("estimates are lme4's, with the errors and spreads of the dense formulas", {
  withr::local_seed(1)
  for (fit in linear_mixed_fits()[c("slopes", "crossed", "apart")]) {
    found <- random_effects(fit, times = 39)
    dense <- dense_lmer(fit)
    whole <- dense_refit(dense)
    precision <- solve(dense$covariance)
    weighted <- precision %*% dense$x
    projection <- precision - weighted %*% whole$unscaled %*% t(weighted)
    prior <- tcrossprod(as.matrix(lme4::getME(fit, "Lambda")))
    shared <- as.matrix(lme4::getME(fit, "Z")) %*% prior
    variances <- diag(crossprod(shared, projection %*% shared))
    estimates <- as.double(lme4::getME(fit, "b"))
    ours <- found[order(found$estimate), ]
    theirs <- order(estimates)
    expect_equal(ours$estimate, estimates[theirs], tolerance = 1e-6)
    expect_equal(ours$std.error^2, whole$dispersion * (diag(prior) - variances)[theirs])
    expect_equal(
      ours$standardized, (estimates / sqrt(whole$dispersion * variances))[theirs], tolerance = 1e-6
    )
    slopes <- found[found$term == summary(found)$term[2] & found$group == found$group[1], ]
    expect_equal(slopes$estimate, lme4::ranef(fit)[[1]][slopes$level, 2], tolerance = 1e-6)
    components <- as.data.frame(lme4::VarCorr(fit))
    is_sd <- is.na(components$var2) & !is.na(components$var1)
    expect_equal(summary(found)$sd, components$sdcor[is_sd])
  }
})

test_that("the envelope and the tests hold their level in unequal groups", {
  withr::local_seed(1)
  g <- factor(rep(1:30, rep(c(1, 2, 15), 10)))
  control <- lme4::lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")
  found <- replicate(60, {
    d <- data.frame(g, y = stats::rnorm(30, sd = 0.8)[g] + stats::rnorm(length(g)))
    effects <- random_effects(lme4::lmer(y ~ (1 | g), d, control = control), 0.8, times = 99)
    outside <- effects$standardized < effects$lower | effects$standardized > effects$upper
    c(mean(outside), unlist(summary(effects)[c("p.value", "p.worst")]))
  })
  expect_equal(mean(found[1, ]), 0.2, tolerance = 0.25)
  expect_lt(max(abs(rowMeans(found[2:3, ]) - 0.5)), 0.11)
})

test_that("a GLMM's simulated effects are the modes that lme4 finds for the same responses", {
  d <- mixed_data(1, 25)
  fit <- suppressMessages(lme4::glmer(event ~ x + (1 | g) + (1 | h), d, stats::binomial))
  model <- read_fit(fit)
  source <- response_source(model)
  drawn <- withr::with_seed(1, null_mixed_responses(model, source, 3))
  found <- withr::with_seed(1, null_glmm_effects(model, source, 3))
  d$event <- drawn$y[, 2]
  deviance <- lme4::glmer(event ~ x + (1 | g) + (1 | h), d, stats::binomial, devFunOnly = TRUE)
  deviance(unlist(lme4::getME(fit, c("theta", "beta"))))
  solved <- environment(deviance)$pp
  information <- as.matrix(solved$LamtUt %*% Matrix::t(solved$LamtUt)) + diag(31)
  expected <- solved$u(1) / sqrt(1 - diag(solve(information)))
  expect_equal(found[1:25, 2], expected[1:25], tolerance = 5e-3)
})

test_that("an outlying group is named, for counts with added zeros too", {
  withr::local_seed(1)
  d <- mixed_data(2, 40, 10)
  d$eta <- 1 + 0.3 * d$x + stats::rnorm(40, sd = 0.3)[d$g] + 2.2 * (d$g == 7)
  d$y <- d$eta + stats::rnorm(nrow(d), sd = 0.5)
  d$count <- stats::rpois(nrow(d), exp(d$eta))
  d$zeros <- d$count * (stats::runif(nrow(d)) > 0.2)
  fits <- list(
    lme4::lmer(y ~ x + (1 | g), d), lme4::glmer(count ~ x + (1 | g), d, stats::poisson),
    tmb_fit(zeros ~ x + (1 | g), d, stats::poisson, ziformula = ~1)
  )
  for (fit in fits) {
    found <- random_effects(fit, times = 99)
    expect_identical(summary(found)$worst, "7")
    expect_lte(summary(found)$p.worst, 0.02)
    expect_gt(found$standardized[7], found$upper[7])
  }
})

test_that("the result prints on one screen, and is drawn whole or in part", {
  withr::local_seed(1)
  found <- random_effects(linear_mixed_fits()$crossed, times = 99)
  expect_lte(length(utils::capture.output(print(found))), 24)
  expect_output(print(found), "x \\| g")
  withr::local_pdf(NULL)
  expect_invisible(plot(found))
  expect_invisible(plot(found[found$group == "h", ]))
  expect_identical(nrow(ggplot2::autoplot(found, terms = "x|g")$data), 15L)
  expect_error(plot(found, terms = "z"), "no term z", class = "regdiag_error")
})

test_that("a variance of 0 leaves nothing to standardize, and a plain fit is refused", {
  expect_warning(
    found <- random_effects(linear_mixed_fits()$singular), "estimated as 0",
    class = "regdiag_warning"
  )
  expect_true(all(is.na(found$standardized)) && all(found$estimate == 0))
  expect_output(print(found), "Batch")
  expect_error(plot(found), "nothing to draw", class = "regdiag_error")
  expect_error(random_effects(stats::lm(dist ~ speed, datasets::cars)), class = "regdiag_lacking")
  expect_error(random_effects(linear_mixed_fits()$slopes, times = 5), "`times`")
})
