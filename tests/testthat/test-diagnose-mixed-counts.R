# glmmTMB may warn, as it loads, that TMB is another version than it was built with.
suppressWarnings(loadNamespace("glmmTMB"))

hushed <- function(code) suppressMessages(suppressWarnings(code))

grouped_counts <- function(seed, groups = 25, size = 8) {
  withr::local_seed(seed)
  d <- data.frame(g = gl(groups, size), x = rnorm(groups * size))
  d$eta <- 0.3 * d$x + 0.6 * rnorm(groups)[d$g]
  d$y <- rpois(nrow(d), exp(1 + d$eta))
  d
}

test_that("standard errors from a failed Hessian are a gate, and scale no other finding", {
  d <- grouped_counts(1)
  sound <- lme4::glmer(y ~ x + (1 | g), d, poisson)
  expect_false("convergence" %in% diagnose(sound)$check)
  # Whether lme4's finite differences fail depends on the last digits, so the failure is planted.
  fit <- sound
  fit@optinfo$derivs$Hessian <- 900 * fit@optinfo$derivs$Hessian
  errors <- function(fit) sqrt(diag(as.matrix(vcov(fit))))
  expect_close(errors(sound) / errors(fit), c(`(Intercept)` = 30, x = 30), 1e-6)
  found <- diagnose(fit)
  expect_identical(found$check[found$status %in% c("problem", "note")], "convergence")
  expect_identical(found$status[1], "problem")
  expect_match(found$finding[1], "standard errors are wrong")
  expect_equal(found$size[1], 30, tolerance = 0.05)
  expect_equal(errors(eval(str2lang(found$code[1]))), errors(sound), tolerance = 0.05)
  expect_false("convergence" %in% eval(str2lang(found$recheck[1]))$check)
  expect_shown(found)
  expect_warning(hat_values(fit), "far too small", class = "regdiag_unfinished")
})

test_that("overdispersion does not pass for effects that go with a predictor", {
  withr::local_preserve_seed()
  p_value <- function(seed, contextual) {
    set.seed(seed)
    d <- data.frame(g = gl(40, 5))
    level <- rnorm(40)[d$g]
    d$x <- level + 0.15 * rnorm(200)
    eta <- 3 + 0.3 * d$x + contextual * (d$x - level) + rnorm(40)[d$g] / 2
    d$y <- rnbinom(200, 3, mu = exp(eta))
    model <- hushed(read_fit(lme4::glmer(y ~ x + (1 | g), d, poisson)))
    parts <- c(random_evidence(model), list(components = varying_components(model)))
    evidence <- list(model = model, focus = read_focus(model, NULL))
    own <- averaged_columns(2, model)[[1]]
    group_mean_test(own, evidence, parts, parts$groupings[[1]], parts$components[[1]])$p_value
  }
  # At the Poisson variance a quarter of these right means would be a problem.
  expect_gt(min(vapply(1:16, p_value, 0, contextual = 0)), 0.002)
  expect_lt(p_value(1, 3), 0.002)
})

test_that("effects of events in person-time get no envelope from normal errors", {
  d <- grouped_counts(2, 60, 3)
  ends <- withr::with_seed(3, rexp(nrow(d), exp(2 * d$eta - 1)))
  d <- transform(d, died = as.double(ends < 2), time = pmin(ends, 2))
  fit <- lme4::glmer(died ~ x + offset(log(time)) + (1 | g), d, poisson)
  effects <- random_effects(fit)
  expect_close(effects$estimate, lme4::ranef(fit)$g[[1]], 1e-3)
  expect_true(all(is.na(c(effects$lower, effects$upper, summary(effects)$p.value))))
  expect_identical(summary(effects)$worst, effects$level[which.max(abs(effects$standardized))])
  expect_output(print(effects), "no envelope or test")
  expect_shown(effects)
})

test_that("a fit by quadrature can be given a second random term", {
  d <- transform(grouped_counts(4), row = factor(seq_along(y)))
  d$k <- withr::with_seed(5, rbinom(200, 20, plogis(d$eta + rnorm(200))))
  fit <- lme4::glmer(cbind(k, 20 - k) ~ x + (1 | g), d, binomial, nAGQ = 8)
  mended <- eval(str2lang(diagnose(fit)$code[1]))
  by_hand <- lme4::glmer(cbind(k, 20 - k) ~ x + (1 | g) + (1 | row), d, binomial)
  expect_close(c(logLik(mended)), c(logLik(by_hand)), 1e-6)
  expect_equal(lme4::getME(update_fit(fit, . ~ . - x), "devcomp")$dims[["nAGQ"]], 8)
  sloped <- hushed(update_fit(fit, . ~ . - (1 | g) + (x | g)))
  expect_length(lme4::getME(sloped, "theta"), 3)
})

test_that("a number that divides the groups is a grouping, whatever its name and order", {
  plants <- lme4::Arabidopsis
  fit <- glmmTMB::glmmTMB(
    total.fruits ~ nutrient + amd + (1 | popu), plants, family = glmmTMB::nbinom2
  )
  expect_identical(nrow(unique(plants[c("gen", "popu")])), length(unique(plants$gen)))
  model <- read_fit(fit)
  expect_false(as_grouping(model, plants$gen, quote(gen), 5)$is_measure)
  crossing <- as_grouping(model, rep_len(1:25, nrow(plants)), quote(height), 5)
  expect_true(crossing$is_measure)
})

test_that("Laplace's approximation is a gate where quadrature would move the estimates", {
  outcomes <- function(size, spread) {
    withr::local_seed(8)
    d <- data.frame(g = gl(300 / size, size), x = rnorm(300))
    transform(d, y = rbinom(300, 1, plogis(x - 1 + spread * rnorm(150)[g])))
  }
  pairs <- outcomes(2, 5)
  fit <- hushed(lme4::glmer(y ~ x + (1 | g), pairs, binomial))
  exact_deviance <- function(fit) {
    fixed <- predict(fit, re.form = NA)
    -2 * sum(vapply(split(seq_len(300), pairs$g), FUN.VALUE = 0, function(rows) {
      chance <- function(u) prod(dbinom(pairs$y[rows], 1, plogis(fixed[rows] + fit@theta * u)))
      log(integrate(function(u) vapply(u, chance, 0) * dnorm(u), -6, 6, rel.tol = 1e-8)$value)
    }))
  }
  model <- hushed(read_fit(fit))
  before <- exact_deviance(fit)
  deviance <- integrated_deviance(model, model$random$terms[[1]])
  expect_equal(deviance(c(0, 0)), before, tolerance = 1e-4)
  found <- diagnose(fit)
  expect_identical(c(found$check[1], found$status[1]), c("convergence", "problem"))
  mended <- eval(str2lang(found$code[1]))
  expect_gt(before - exact_deviance(mended), 1)
  expect_false("convergence" %in% diagnose(mended)$check)
  expect_shown(found)
  mild <- lme4::glmer(y ~ x + (1 | g), outcomes(10, 1), binomial)
  expect_false("convergence" %in% diagnose(mild)$check)
})

test_that("a negative binomial's test of zeros has the spread of its statistic in small groups", {
  withr::local_preserve_seed()
  statistic <- function(seed, extra = 0) {
    set.seed(seed)
    d <- data.frame(g = gl(100, 3), x = rnorm(300))
    mu <- exp(0.5 + (extra > 0) + 0.5 * d$x + 0.7 * rnorm(100)[d$g])
    d$y <- rnbinom(300, 2, mu = mu) * (runif(300) > extra)
    model <- read_fit(glmmTMB::glmmTMB(y ~ x + (1 | g), d, family = glmmTMB::nbinom2))
    mixed_dispersion(model, model$distribution(), TRUE, 40)$zeros$statistic
  }
  # It is 1 for a z. Without the effects' leverage it would be 1.6.
  expect_lt(sqrt(mean(vapply(1:12, statistic, 0)^2)), 1.35)
  expect_gt(statistic(1, 0.3), qnorm(0.95))
})
