# For each case, the chances of a lower response and of no higher, from those of each value.
chance_limits <- function(chances, places) {
  sums <- cbind(0, t(apply(chances, 1, cumsum)))
  lapply(0:1, function(step) sums[cbind(seq_along(places), places + step)])
}

expect_uniform_within <- function(residuals, limits) {
  places <- (pnorm(residuals) - limits[[1]]) / (limits[[2]] - limits[[1]])
  expect_true(all(places > -1e-4 & places < 1 + 1e-4))
  expect_gt(ks.test(places, "punif")$p.value, 0.001)
}

test_that("surrogate residuals are uniform within the category and normal overall, for any link", {
  withr::local_seed(1)
  for (link in names(latent_draws)) {
    d <- graded_cases(1500, link, spread = c(1, 2))
    fit <- ordinal::clm(y ~ x + z, scale = ~g, data = d, link = link)
    residuals <- residual_qq(fit)$observed
    chances <- predict(fit, d[c("x", "z", "g")])$fit
    expect_uniform_within(residuals, chance_limits(chances, as.integer(d$y)))
    expect_gt(ks.test(residuals, "pnorm")$p.value, 0.01)
  }
  fit <- ordinal::clm(y ~ x + z, nominal = ~g, data = d)
  chances <- predict(fit, d[c("x", "z", "g")])$fit
  expect_uniform_within(residual_qq(fit)$observed, chance_limits(chances, as.integer(d$y)))
})

test_that("surrogates have the closed-form conditional mean, even far in a tail", {
  withr::local_seed(2)
  cuts <- rbind(c(-1, 0.5), c(30, 31), c(-31, -30))
  partial_means <- list(
    probit = function(z) -dnorm(z),
    logit = function(z) -abs(z) * plogis(-abs(z)) - log1p(exp(-abs(z)))
  )
  for (link in names(partial_means)) {
    outcome <- regdiag:::ordinal_outcome(1:3, link)
    below <- list(probit = pnorm, logit = plogis)[[link]]
    for (i in 1:3) {
      draws <- regdiag:::surrogate_errors(outcome, cuts[rep(i, 20000), ], rep(2, 20000))
      expected <- diff(partial_means[[link]](cuts[i, ])) /
        abs(diff(below(if (i == 2) -cuts[i, ] else cuts[i, ])))
      expect_true(all(draws > cuts[i, 1] & draws < cuts[i, 2]))
      expect_lt(abs(mean(draws) - expected), 4 * sd(draws) / sqrt(20000))
    }
  }
})

test_that("quantile residuals of counts with excess zeros agree with predprob()", {
  withr::local_seed(3)
  d <- pscl::bioChemists
  fits <- list(
    pscl::zeroinfl(art ~ fem + ment | ment, d, dist = "negbin"),
    pscl::hurdle(art ~ fem + ment, d, dist = "geometric", link = "probit"),
    pscl::hurdle(art ~ fem + ment, d, dist = "negbin", zero.dist = "poisson")
  )
  for (fit in fits) {
    limits <- chance_limits(pscl::predprob(fit), d$art + 1)
    expect_uniform_within(residual_qq(fit, times = 39)$observed, limits)
    trend <- residual_trend(fit, "fitted")
    expect_uniform_within(trend$residual, limits)
    expect_close(trend$x, fitted(fit), 1e-6)
  }
  expect_shown(residual_trend(fit))
})

test_that("the envelope allows for the fitting, and a wrong link leaves it", {
  withr::local_seed(4)
  outside <- function(result) result$observed < result$lower | result$observed > result$upper
  central_share <- function(n, link = "logit") {
    result <- residual_qq(ordinal::clm(y ~ x + z, data = graded_cases(n, link)), 0.8, times = 49)
    mean(outside(result)[abs(result$theoretical) < 1])
  }
  # An independent sample's envelope would leave out under 10%.
  for (n in c(72, 1200)) {
    expect_lt(abs(mean(replicate(60, central_share(n))) - 0.2), 0.05)
  }
  wrong <- MASS::polr(y ~ x + z, graded_cases(5000, "loglog"), method = "cloglog")
  expect_gt(mean(outside(residual_qq(wrong))), 0.4)
})

test_that("frequencies give what the repeated rows give, and the draws follow the seed", {
  short <- MASS::housing
  long <- short[rep(seq_len(72), short$Freq), ]
  fits <- list(
    ordinal::clm(Sat ~ Infl + Type, data = short, weights = Freq),
    ordinal::clm(Sat ~ Infl + Type, data = long)
  )
  for (diagnostic in list(residual_qq, residual_trend, component_residual, marginal_model)) {
    results <- lapply(fits, function(fit) withr::with_seed(5, diagnostic(fit)))
    expect_identical(nrow(results[[1]]) / 72, nrow(results[[2]]) / 1681)
    for (routine in c("C_rect", "C_polygon")) {
      drawn <- lapply(results, function(result) {
        unlist(lapply(drawn_by(plot(result), routine), `[`, 1:2))
      })
      expect_equal(drawn[[1]], drawn[[2]], tolerance = 1e-5)
    }
    expect_shown(results[[1]])
    expect_true(holds_only_data(results[[1]]))
  }
  expect_false(identical(residual_qq(fits[[1]])$observed, residual_qq(fits[[1]])$observed))
})

test_that("an ordinal trend is along the linear predictor, and shows a changing scale", {
  withr::local_seed(6)
  d <- graded_cases(3000, spread = c(1, 2))
  fit <- MASS::polr(y ~ x + z, d)
  expect_close(residual_trend(fit, "fitted")$x, fit$lp)
  spreads <- function(fit) unique(residual_trend(fit, ~g, d)$spread)
  expect_gt(diff(spreads(fit)), 6 / sqrt(1500))
  expect_lt(max(abs(spreads(ordinal::clm(y ~ x + z, scale = ~g, data = d)) - 1)), 0.06)
})

test_that("unordered categories have binned residuals and margins for each, and no QQ plot", {
  withr::local_seed(7)
  d <- unordered_cases(400)
  fit <- nnet::multinom(y ~ x + g, d, trace = FALSE, model = TRUE)
  expect_refusal(residual_qq(fit), "residual_trend\\(\\) or calibration_curve")
  trend <- residual_trend(fit)
  margins <- marginal_model(fit)
  for (level in levels(d$y)) {
    chances <- fitted(fit)[, level]
    rows <- trend$term == paste0(level, ": x")
    pearson <- residuals(fit)[, level] / sqrt(chances * (1 - chances))
    expect_close(trend$residual[rows], pearson, 1e-6)
    expect_close(margins$fitted[rows], chances, 1e-6)
    expect_identical(margins$response[rows], as.double(d$y == level))
  }
  for (result in list(trend, margins)) {
    expect_shown(result)
    expect_length(drawn_by(plot(result, "x"), "C_plot_window"), 3)
    expect_length(drawn_by(plot(result, c("fitted", "b: g")), "C_plot_window"), 4)
    expect_refusal(plot(result, "w"), "no term w")
  }
})

test_that("the envelope is simulated for any number of categories, and with sampling weights", {
  withr::local_seed(8)
  d <- transform(two_predictors(200), w = runif(200))
  for (count in c(2, 3, 7)) {
    d$y <- factor(ceiling(count * rank(d$x + rlogis(200)) / 200))
    fit <- ordinal::clm(y ~ x + z, data = d, weights = if (count == 7) w)
    result <- residual_qq(fit, times = 199)
    expect_true(all(result$lower < result$theoretical & result$theoretical < result$upper))
  }
})
