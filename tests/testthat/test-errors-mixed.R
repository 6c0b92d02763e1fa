# The errors of mixed models: the draw of the effects, and the tests that rest on it.

quick_glmer <- function(formula, data, family) {
  control <- lme4::glmerControl(
    "nloptwrap", calc.derivs = FALSE, check.conv.singular = "ignore"
  )
  lme4::glmer(formula, data, family, control = control)
}

count_groups <- function(groups, size, mean, sd) {
  d <- data.frame(g = factor(rep(seq_len(groups), each = size)), x = stats::rnorm(groups * size))
  d$eta <- mean + 0.4 * d$x + stats::rnorm(groups, sd = sd)[d$g]
  d$y <- stats::rpois(nrow(d), exp(d$eta))
  d
}

test_that("drawn effects have the moments that quadrature gives, where the modes do not", {
  withr::local_seed(1)
  d <- count_groups(150, 2, -1, 1.5)
  fit <- quick_glmer(y ~ x + (1 | g), d, stats::poisson)
  fixed <- stats::predict(fit, re.form = NA)
  grid <- seq(-8, 8, by = 0.02)
  logs <- stats::dpois(d$y, exp(outer(fixed, grid, `+`)), log = TRUE)
  weights <- t(exp(rowsum(logs, d$g))) * stats::dnorm(grid, sd = lme4::getME(fit, "theta"))
  moment <- function(power) colSums(weights * grid^power) / colSums(weights)
  spread <- sqrt(moment(2) - moment(1)^2)
  model <- read_fit(fit)
  scores <- (replicate(100, draw_effects(model)[c(TRUE, FALSE)]) - moment(1)) / spread
  expect_lt(abs(mean(scores)), 0.03)
  expect_equal(mean(scores^2), 1, tolerance = 0.04)
  expect_gt(mean((lme4::ranef(fit)$g[[1]] - moment(1)) / spread), 0.1)
})

test_that("drawn slopes and crossed effects are as a prior sample when the data are", {
  withr::local_seed(2)
  d <- mixed_data(3, 40, 5)
  d$count <- stats::rpois(nrow(d), exp(d$eta + stats::rnorm(40, sd = 0.5)[d$g] * (d$x + 1) - 0.5))
  model <- read_fit(quick_glmer(count ~ x + (x | g) + (1 | h), d, stats::poisson))
  source <- response_source(model)
  fixed <- fixed_predictor(model)
  # The true effects are one draw given the responses that they gave, and the chain's another.
  gaps <- replicate(60, {
    truth <- null_mixed_responses(model, source, 1)
    density <- function(eta) stats::dpois(truth$y[, 1], exp(eta), log = TRUE)
    drawn <- effect_chain(model, density)(25)
    real <- random_part(model$random$terms, truth$effects[, 1])
    c(sum(density(fixed + drawn) - density(fixed + real)), mean(drawn^2 - real^2))
  })
  expect_lt(max(abs(rowMeans(gaps)) / apply(gaps, 1, stats::sd) * sqrt(60)), 3)
})

test_that("the model given a draw is the plain fit with that draw for an offset", {
  withr::local_seed(1)
  d <- mixed_data(2)
  d$twice <- 2 * d$x
  d$part <- stats::rnorm(nrow(d), sd = 0.3)
  fit <- suppressMessages(
    quick_glmer(count ~ x + twice + w + offset(log(weight)) + (1 | g), d, stats::poisson)
  )
  plain <- given_part(read_fit(fit), d$part)
  real <- stats::glm(count ~ x + twice + w + offset(log(weight) + part), stats::poisson, d)
  expect_equal(plain$coefficients, stats::coef(real)[-3], tolerance = 1e-7)
  expect_identical(plain$aliased, "twice")
  plain <- given_part(read_fit(quick_glmer(count ~ x + (1 | g), d, stats::poisson)), d$part)
  expect_false(plain$distribution()$has_exposure)

  serial <- nlme::lme(y ~ x, d, ~ 1 | g, correlation = nlme::corAR1(form = ~time))
  phi <- stats::coef(serial$modelStruct$corStruct, unconstrained = FALSE)
  real <- nlme::gls(I(y - part) ~ x, d, nlme::corAR1(phi, ~ time | g, fixed = TRUE))
  plain <- given_part(read_fit(serial), d$part)
  expect_equal(plain$coefficients, stats::coef(real))
  expect_equal(plain$dispersion, real$sigma^2)
})

test_that("dispersion, zeros and quantile residuals hold their level in pairs of low counts", {
  withr::local_seed(1)
  found <- replicate(20, {
    fit <- quick_glmer(y ~ x + (1 | g), count_groups(100, 2, 0, 1), stats::poisson)
    model <- read_fit(fit)
    tests <- mixed_dispersion(model, model$distribution(), TRUE, 30)
    spread <- stats::sd(drawn_residuals(compute(model, "given_effects"))$observed)
    c(tests$score$statistic, tests$zeros$statistic, spread, mean(stats::resid(fit, "pearson")^2))
  })
  expect_lt(max(abs(rowMeans(found[1:2, ]))), 0.6)
  expect_lt(max(apply(found[1:2, ], 1, stats::sd)), 1.25)
  expect_equal(mean(found[3, ]), 1, tolerance = 0.03)
  # Pearson's ratio at the predicted effects, which is what is usually reported.
  expect_lt(mean(found[4, ]), 0.7)
})

test_that("overdispersion and excess zeros are found, whatever the seed", {
  withr::local_seed(2)
  d <- count_groups(60, 6, 1.2, 0.6)
  d$wide <- stats::rnbinom(nrow(d), 4, mu = exp(d$eta))
  d$zeros <- d$y * (stats::runif(nrow(d)) > 0.15)
  fit <- quick_glmer(wide ~ x + (1 | g), d, stats::poisson)
  tests <- list(dispersion_test(fit), dispersion_test(fit))
  expect_lt(tests[[1]]$p.value[1], 1e-6)
  expect_equal(tests[[1]]$statistic, tests[[2]]$statistic, tolerance = 0.05)
  expect_output(print(tests[[1]]), "draws of the\\s+random\\s+effects.*negative binomial")
  expect_lt(dispersion_test(quick_glmer(zeros ~ x + (1 | g), d, stats::poisson))$p.value[3], 1e-4)
})

test_that("standardized residuals of both types match the dense formulas", {
  withr::local_seed(1)
  for (fit in linear_mixed_fits()) {
    dense <- dense_lmer(fit)
    whole <- dense_refit(dense)
    covariance <- dense$covariance - dense$x %*% whole$unscaled %*% t(dense$x)
    marginal <- drop(dense$y - dense$x %*% whole$coefficients)
    precision <- solve(dense$covariance)
    expected <- list(
      marginal = marginal / sqrt(diag(covariance)),
      conditional = drop(precision %*% marginal) /
        sqrt(diag(precision %*% covariance %*% precision))
    )
    for (type in names(expected)) {
      found <- residual_qq(fit, times = 39, type = type)$observed
      expect_equal(found, unname(expected[[type]]) / sqrt(whole$dispersion))
    }
  }
})

test_that("simulated marginal residuals have the covariance of a fit with correlated errors", {
  withr::local_seed(1)
  d <- mixed_data(4, 30, 6)
  d <- d[order(d$g, d$time), ]
  d$y <- d$eta + c(stats::arima.sim(list(ar = 0.7), nrow(d)))
  fit <- nlme::lme(y ~ x, d, ~ 1 | g, correlation = nlme::corAR1(form = ~time))
  samples <- standardized_mixed(read_fit(fit), "marginal")$simulate(2000)
  rows <- which(d$g == 1)
  expected <- stats::cov2cor(nlme::getVarCov(fit, "1", type = "marginal")[[1]])
  expect_lt(max(abs(stats::cor(t(samples[rows, ])) - expected)), 0.07)
})

test_that("marginal quantile residuals are those of the integral over the effects", {
  withr::local_seed(1)
  d <- count_groups(20, 5, 4, 0.7)
  fit <- quick_glmer(y ~ x + (1 | g), d, stats::poisson)
  effects <- stats::qnorm(stats::ppoints(2000), sd = lme4::getME(fit, "theta"))
  means <- exp(outer(stats::predict(fit, re.form = NA), effects, `+`))
  expected <- rowMeans(stats::ppois(d$y, means) - stats::dpois(d$y, means) / 2)
  found <- residual_qq(fit, times = 4999, type = "marginal")
  expect_lt(max(abs(stats::pnorm(found$observed) - expected)), 0.04)
  expect_output(print(found), "Marginal quantile residuals")
  rooted <- quick_glmer(y ~ x + (1 | g), d, stats::poisson("sqrt"))
  expect_error(residual_qq(rooted, type = "marginal"), "sqrt link", class = "regdiag_error")
  expect_error(residual_trend(fit, type = "both"), "`type`", class = "regdiag_error")
})

test_that("a trend is against the fixed part, and its band allows for the groups", {
  withr::local_seed(1)
  d <- data.frame(g = factor(rep(1:40, each = 9)), x = stats::rnorm(360))
  d$w <- stats::rnorm(40)[d$g]
  d$y <- d$x + stats::rnorm(40, sd = 2)[d$g] + stats::rnorm(360)
  fit <- lme4::lmer(y ~ x + (1 | g), d)
  trend <- residual_trend(fit, "fitted")
  expect_equal(trend$x, unname(stats::predict(fit, re.form = NA)))
  expect_lt(max(about(trend)$axes[[1]]$widening$factor), 1.15)
  # Nine cases with a correlation of 0.8 vary 2.7 times as much as nine apart, less the mean.
  marginal <- residual_trend(fit, ~w, d, type = "marginal")
  expect_equal(stats::median(about(marginal)$axes$w$widening$factor), 2.3, tolerance = 0.2)
  expect_output(print(marginal), "Marginal standardized residuals")
  withr::local_pdf(NULL)
  expect_invisible(plot(marginal))
  expect_s3_class(ggplot2::ggplot_build(ggplot2::autoplot(marginal)), "ggplot_built")
})

test_that("the variance is tested by group, even one that is coded by numbers", {
  withr::local_seed(1)
  d <- mixed_data(5, 20, 12)
  d$id <- as.integer(d$g)
  d$even <- d$eta + stats::rnorm(nrow(d))
  d$uneven <- d$eta + stats::rnorm(nrow(d), sd = ifelse(d$id %% 4 == 0, 3, 1))
  found <- variance_test(lme4::lmer(uneven ~ x + w + (1 | id), d), by = ~id)
  expect_identical(found$df, 19)
  expect_lt(found$p.value, 1e-4)
  expect_output(print(found), "medians over 25 draws")
  fit <- lme4::lmer(even ~ x + w + (1 | id), d)
  expect_gt(variance_test(fit, by = ~id)$p.value, 0.05)
  expect_lt(stats::sd(replicate(4, sqrt(variance_test(fit, by = ~x)$statistic))), 0.15)
  d$funnel <- d$eta + stats::rnorm(nrow(d), sd = exp(d$w / 2))
  each <- variance_test(lme4::lmer(funnel ~ x + w + (1 | id), d), each = TRUE)
  expect_identical(each$term, c("w", "x"))
  expect_true(is_whole(each))
})

test_that("autocorrelation in short series holds its level, and agrees with the likelihood", {
  withr::local_seed(1)
  d <- data.frame(g = factor(rep(1:40, each = 4)), x = stats::rnorm(160))
  control <- lme4::lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore")
  scores <- replicate(40, {
    d$y <- d$x + stats::rnorm(40)[d$g] + stats::rnorm(160)
    fit <- lme4::lmer(y ~ x + (1 | g), d, control = control)
    stats::qnorm(autocorrelation_test(fit, alternative = "positive")$p.value)
  })
  expect_lt(abs(mean(scores)), 0.45)
  expect_equal(stats::sd(scores), 1, tolerance = 0.25)

  plain <- nlme::lme(Reaction ~ Days, lme4::sleepstudy, ~ Days | Subject)
  serial <- nlme::lme(
    Reaction ~ Days, lme4::sleepstudy, ~ Days | Subject, correlation = nlme::corAR1(),
    control = list(opt = "optim")
  )
  ratio <- 2 * c(stats::logLik(serial) - stats::logLik(plain))
  found <- autocorrelation_test(plain, time = ~Days)
  expect_equal(found$bg.statistic, ratio, tolerance = 0.25)
  expect_identical(autocorrelation_test(plain)$p.value, found$p.value)
  expect_gt(autocorrelation_test(serial)$p.value, 0.1)
  pairs <- lme4::lmer(extra ~ group + (1 | ID), datasets::sleep)
  expect_error(autocorrelation_test(pairs), "too short", class = "regdiag_error")
})

test_that("spatial correlation within groups is found, and shared effects are not taken for it", {
  withr::local_seed(1)
  d <- expand.grid(east = 1:20, north = 1:20)
  d$g <- factor(paste((d$east - 1) %/% 5, (d$north - 1) %/% 5))
  d$x <- stats::rnorm(400)
  d$y <- d$x + stats::rnorm(16, sd = 2)[d$g] + stats::rnorm(400)
  p <- function(fit) spatial_test(fit, ~ east + north, d)$p.value
  expect_gt(p(lme4::lmer(y ~ x + (1 | g), d)), 0.05)
  expect_lt(p(lme4::lmer(y + sin(east) + sin(north) ~ x + (1 | g), d)), 1e-6)
})

test_that("Box-Cox has the profile likelihood of real refits", {
  d <- mixed_data(6)
  d$y <- exp(d$y / 3)
  control <- lme4::lmerControl("bobyqa", check.conv.singular = "ignore")
  for (is_reml in c(TRUE, FALSE)) {
    refit <- function(z) {
      lme4::lmer(
        z ~ x + w + (x | g) + (1 | h), cbind(d, z), is_reml, control, weights = weight
      )
    }
    profile <- function(power) {
      -2 * c(stats::logLik(refit(power_scale(d$y, power) / exp(mean(log(d$y)))^(power - 1))))
    }
    found <- box_cox(refit(d$y))
    best <- profile(found$estimate)
    expect_equal(summary(found)$statistic[1:2], c(profile(0), profile(1)) - best, tolerance = 1e-3)
    ends <- c(profile(found$conf.low), profile(found$conf.high))
    expect_equal(ends - best, rep(stats::qchisq(0.95, 1), 2), tolerance = 2e-3)
  }
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_equal(box_cox(fit)$estimate, unname(car::powerTransform(fit)$lambda), tolerance = 1e-3)
})

test_that("a spread-level plot finds the logarithm within groups", {
  withr::local_seed(1)
  d <- data.frame(g = factor(rep(1:40, each = 20)))
  d$y <- exp(stats::rnorm(40)[d$g] + stats::rnorm(800, sd = 0.1))
  found <- spread_level(lme4::lmer(y ~ (1 | g), d))
  expect_identical(found$rounded, 0)
  expect_output(print(found), "Conditional\\s+residuals")
})
