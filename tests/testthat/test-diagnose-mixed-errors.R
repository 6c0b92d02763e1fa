# The checks of a mixed model's errors, and their advice.

test_that("the tests hold their level in pairs, where residuals are far from the errors", {
  withr::local_seed(1)
  d <- grouped_data(120, 2)
  fit <- lme4::lmer(eta + rnorm(240) ~ x + (1 | g), d)
  p_values <- replicate(60, {
    y <- d$x + rnorm(120)[d$g] + rnorm(240)
    found <- untried_findings(quietly(lme4::refit(fit, y)), c("variance", "normality"))
    field_of(found, "p_value", 0) / thresholds$tests
  })
  expect_lte(max(rowSums(p_values < 0.05)), 7)
  expect_gte(sum(p_values < 0.2), 10)
})

test_that("right models with slopes, crossed effects or counts have no fault in their errors", {
  withr::local_seed(2)
  checks <- c("family", "zeros", "variance", "normality", "autocorrelation", "dispersion")
  statuses <- unlist(lapply(c(3, 5, 12), function(size) {
    d <- grouped_data(240 / size, size)
    d$y <- d$eta + rnorm(80, sd = 0.5)[d$g] * d$time + rnorm(15)[d$h] + rnorm(240)
    fits <- quietly(list(
      lme4::lmer(y ~ x + time + (time | g) + (1 | h), d),
      lme4::glmer(rpois(240, exp(eta)) ~ x + (1 | g), d, poisson),
      lme4::glmer(rbinom(240, 1, plogis(eta)) ~ x + (1 | g), d, binomial)
    ))
    lapply(fits, function(fit) field_of(untried_findings(fit, checks), "status"))
  }))
  expect_setequal(statuses, c("ok", "skipped"))
})

test_that("a diagnosis neither uses nor changes the random numbers", {
  fit <- lme4::lmer(distance ~ age + (1 | Subject), nlme::Orthodont)
  withr::local_seed(1)
  before <- .Random.seed
  first <- diagnose(fit)
  expect_identical(.Random.seed, before)
  set.seed(2)
  expect_identical(diagnose(fit)$p.value, first$p.value)
})

test_that("sizes are the true standard errors over the fit's own", {
  withr::local_seed(3)
  d <- grouped_data(400, 6)
  # For the fit's estimator, when a group's errors have the covariance `errors(rows)`.
  true_ratio <- function(fit, errors) {
    assumed <- c(lme4::VarCorr(fit)$g) + diag(sigma(fit)^2, 6)
    meat <- Reduce(`+`, lapply(split(seq_len(2400), d$g), function(rows) {
      weights <- solve(assumed, lme4::getME(fit, "X")[rows, ])
      crossprod(weights, (0.49 + errors(rows)) %*% weights)
    }))
    usual <- as.matrix(vcov(fit))
    sqrt(max(diag(usual %*% meat %*% usual)[-1] / diag(usual)[-1]))
  }
  fit <- lme4::lmer(eta + (0.3 + abs(x)) * rnorm(2400) ~ x + (1 | g), d)
  expected <- true_ratio(fit, function(rows) diag((0.3 + abs(d$x[rows]))^2))
  expect_close(untried_findings(fit, "variance")[[1]]$size, expected, 0.07)
  d$y <- d$eta + serial_errors(d, 0.6)
  for (formula in c(y ~ x + time + (1 | g), y ~ x + (1 | g))) {
    fit <- lme4::lmer(formula, d)
    found <- untried_findings(fit, "autocorrelation")[[1]]
    expect_close(found$size, true_ratio(fit, function(rows) toeplitz(0.6^(0:5))), 0.07)
    # It spoils the error of a trend, but not that of a predictor which has no order.
    expect_identical(found$status, if ("time" %in% all.vars(formula)) "problem" else "note")
  }
})

test_that("an uneven variance goes to CR2 if the groups are nested, and else to a function", {
  withr::local_seed(4)
  d <- grouped_data()
  d$f <- factor(d$time <= 2)
  d$z <- d$eta + rnorm(15)[d$h] + c(1, 2.5)[d$f] * rnorm(320)
  fit <- lme4::lmer(z ~ x + f + (1 | g) + (1 | h), d)
  found <- diagnose(fit)
  expect_identical(found$code[1], "update_fit(fit, dispformula = ~f)")
  expect_false("problem" %in% rechecked(found, "variance")$status)

  d$z <- d$eta + c(1, 2)[d$f] * rnorm(320)
  fit <- lme4::lmer(z ~ x + f + (1 | g), d)
  found <- diagnose(fit)
  expect_identical(found$check[1], "variance")
  expect_match(found$code[1], "CR2|varIdent")
  expect_identical(row_of(rechecked(found, "variance"), "variance")$status, "ok")
  weighted <- nlme::lme(z ~ x + f, d, ~ 1 | g, weights = nlme::varIdent(form = ~ 1 | f))
  expect_identical(about(diagnose(weighted))$dealt_with, "variance")
})

test_that("a variance that differs by group is told by the grouping, or by what explains it", {
  withr::local_seed(5)
  d <- grouped_data(30, 12)
  d$y <- d$eta + exp(rnorm(30, sd = 0.7))[d$g] * rnorm(360)
  found <- diagnose(lme4::lmer(y ~ x + (1 | g), d))
  expect_identical(row_of(found, "variance")$term, "g")
  expect_match(row_of(found, "normality")$remedy, "changes with g, which can cause that")
  withr::local_pdf(NULL)
  expect_no_error(plot(found))
  d$arm <- factor(as.integer(d$g) %% 2)
  d$y <- d$eta + c(1, 2.5)[d$arm] * rnorm(360)
  fit <- lme4::lmer(y ~ x + arm + (1 | g), d)
  expect_identical(untried_findings(fit, "variance")[[1]]$term, "arm")
})

test_that("the mares' cycles are autocorrelated, until that is fitted", {
  fit <- lme4::lmer(follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time) + (1 | Mare), nlme::Ovary)
  found <- diagnose(fit)
  expect_identical(row_of(found, "autocorrelation")$status, "problem")
  expect_match(row_of(found, "autocorrelation")$code, "correlation = nlme::cor")
  expect_identical(about(rechecked(found, "autocorrelation"))$dealt_with, "autocorrelation")
  expect_identical(row_of(diagnose(fit, vcov = "CR2"), "autocorrelation")$status, "ok")
  status_with <- function(vcov) row_of(diagnose(fit, vcov = vcov), "autocorrelation")$status
  expect_identical(status_with(robust_vcov(fit, "CR2")), "ok")
  expect_identical(status_with(1.1 * as.matrix(vcov(fit))), "problem")
  expect_refusal(diagnose(fit, vcov = "HC3"), "clustered type")
})

test_that("a series runs within the right grouping, in the order of its times", {
  withr::local_seed(6)
  d <- grouped_data()
  d$item <- factor(sample(50, 320, replace = TRUE))
  d$y <- d$eta + rnorm(50)[d$item] + serial_errors(d, 0.7)
  fit <- lme4::lmer(y ~ x + (1 | item) + (1 | g), d)
  crossed <- row_of(diagnose(fit), "autocorrelation")
  expect_match(crossed$finding, "^Within g, ")
  expect_lt(eval(str2lang(crossed$code))$p.value[1], 1e-4)

  d$y <- d$eta + serial_errors(d, 0.7)
  d$region <- factor(as.integer(d$g) %% 10)
  shuffled <- d[sample(320), ]
  fit <- suppressMessages(lme4::lmer(y ~ x + (1 | region) + (1 | g), shuffled))
  expect_identical(row_of(diagnose(fit), "autocorrelation")$status, "ok")
  timed <- diagnose(fit, time = ~time)
  expect_match(row_of(timed, "autocorrelation")$finding, "^Within g, ")
  expect_match(row_of(timed, "autocorrelation")$code, "corCAR1(form = ~time)", fixed = TRUE)
  expect_identical(row_of(rechecked(timed, "autocorrelation"), "autocorrelation")$status, "ok")

  gathered <- diagnose(lme4::lmer(y ~ x + (1 | g), d), cluster = ~region)
  expect_match(row_of(gathered, "autocorrelation")$finding, "^Within g, ")

  sorted <- lme4::lmer(y ~ x + (1 | g), d[order(d$g, d$y), ])
  expect_match(untried_findings(sorted, "autocorrelation")[[1]]$facts$reason, "sorted")
  growing <- lme4::lmer(y + 9 * time ~ x + time + (1 | g), d)
  expect_true(is_flagged(untried_findings(growing, "autocorrelation")[[1]]))
})

test_that("overdispersion goes to the negative binomial, or to an effect for each row", {
  fit <- lme4::glmer(y ~ lbase + trt + V4 + (1 | subject), MASS::epil, poisson)
  found <- diagnose(fit)
  expect_identical(found$code[1], "update_fit(fit, family = \"negbin\")")
  expect_identical(row_of(rechecked(found, "dispersion"), "dispersion")$status, "ok")

  withr::local_seed(7)
  d <- grouped_data(30, 6)
  d$k <- rbinom(180, 12, plogis(d$eta + rnorm(180)))
  fit <- lme4::glmer(cbind(k, 12 - k) ~ x + (1 | g), d, binomial)
  found <- diagnose(fit)
  expect_identical(found$code[1], "update_fit(fit, . ~ . + (1 | .row))")
  expect_match(row_of(rechecked(found, "dispersion"), "dispersion")$finding, "each row allows")
})

test_that("too many zeros go to glmmTMB, and those of overdispersion do not", {
  withr::local_seed(8)
  d <- grouped_data(25, 8)
  d$y <- rbinom(200, 1, 0.7) * rpois(200, exp(1.7 + d$eta))
  fit <- lme4::glmer(y ~ x + (1 | g), d, poisson)
  found <- diagnose(fit)
  expect_identical(found$code[1], "update_fit(fit, ziformula = ~1)")
  expect_close(found$size[1], 0.3, 0.25)
  expect_false("problem" %in% rechecked(found, "zeros")$status)
  spread <- lme4::glmer(rnbinom(200, 1, mu = exp(1 + eta)) ~ x + (1 | g), d, poisson)
  found <- untried_findings(spread, c("zeros", "dispersion"))
  expect_identical(field_of(found, "kind"), "dispersion")
})

test_that("a 0/1 or count response in a linear mixed model goes to its family", {
  fit <- lme4::lmer(as.integer(y) ~ trt + (1 | ID), MASS::bacteria)
  found <- diagnose(fit)
  expect_identical(found$check[1], "family")
  better <- lme4::glmer(y ~ trt + (1 | ID), MASS::bacteria, binomial)
  expect_close(lme4::fixef(eval(str2lang(found$code[1]))), lme4::fixef(better), 1e-3)
  fit <- nlme::lme(count ~ mined, glmmTMB::Salamanders, ~ 1 | site)
  expect_identical(diagnose(fit)$code[1], "update_fit(fit, family = poisson)")
})

test_that("the gates see the groupings", {
  withr::local_seed(9)
  d <- grouped_data()
  d$y <- d$eta + rnorm(320)
  d$id <- replace(paste0("s", d$g), 3:4, "s1 ")
  fit <- lme4::lmer(y ~ x + (1 | id), d)
  found <- diagnose(fit)
  expect_identical(found$cases[[1]], c("3", "4"))
  expect_identical(eval(str2lang(found$code[1]))$x, d$x[3:4])
  d$id <- replace(d$g, sample(320, 100), NA)
  fit <- lme4::lmer(y ~ x + (1 | id), d)
  expect_match(row_of(diagnose(fit), "missing")$finding, "100 lack id")
})

test_that("clustering points on to a mixed model that can be fitted and diagnosed", {
  plain <- lm(Reaction ~ Days, lme4::sleepstudy)
  found <- row_of(diagnose(plain), "clustering")
  expect_match(found$code, "^robust_se")
  code <- str2lang(sub(".* run (.*)[.]$", "\\1", found$remedy))
  mixed <- eval(code[[2]])
  expect_close(logLik(mixed), logLik(lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)))
  expect_s3_class(eval(code), "regdiag_diagnose")
  quasi <- glm(Reaction ~ Days, quasipoisson, lme4::sleepstudy)
  expect_no_match(row_of(diagnose(quasi), "clustering")$remedy, "update_fit")
})
