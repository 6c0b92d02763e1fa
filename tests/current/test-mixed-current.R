# What only current versions of lme4 and glmmTMB can fit.

sleep <- transform(lme4::sleepstudy, period = factor(Days %/% 4), day = factor(Days))
calmly <- function(code) suppressMessages(suppressWarnings(code))
calmly(loadNamespace("glmmTMB"))

test_that("lme4's structured covariances have its own leverage", {
  bars <- alist(
    diagonal = diag(Days | Subject), other = diag(0 + period | Subject, hom = TRUE),
    other = cs(0 + period | Subject), other = ar1(0 + day | Subject), general = us(Days | Subject)
  )
  for (i in seq_along(bars)) {
    fit <- calmly(lme4::lmer(stats::as.formula(bquote(Reaction ~ Days + .(bars[[i]]))), sleep))
    model <- calmly(read_fit(fit))
    expect_identical(model$random$terms[[1]]$shape, names(bars)[i])
    expect_equal(model$coefficients, lme4::fixef(fit), tolerance = 1e-8)
    expect_equal(calmly(hat_values(fit))$hat, unname(stats::hatvalues(fit)), tolerance = 1e-8)
  }
})

test_that("a fit whose columns lme4 scaled has the coefficients of the user's own", {
  formula <- cbind(incidence, size - incidence) ~ size + (1 | herd)
  control <- lme4::glmerControl(autoscale = TRUE)
  model <- read_fit(lme4::glmer(formula, lme4::cbpp, binomial, control = control))
  expected <- unname(stats::coef(summary(lme4::glmer(formula, lme4::cbpp, binomial))))
  expect_equal(unname(model$coefficients), expected[, 1], tolerance = 1e-3)
  expect_equal(standard_errors(model), expected[, 2], tolerance = 1e-3)
})

test_that("glmmTMB's newer covariances are read, also where it reports them in short", {
  bars <- alist(
    homdiag(0 + period | Subject), homcs(0 + period | Subject), hetar1(0 + period | Subject),
    ar1(0 + day | Subject)
  )
  for (bar in bars) {
    fit <- calmly(glmmTMB::glmmTMB(
      stats::as.formula(bquote(Reaction ~ Days + .(bar))), sleep, REML = TRUE,
      control = glmmTMB::glmmTMBControl(full_cor = FALSE)
    ))
    expect_equal(unname(calmly(read_fit(fit))$fitted), unname(stats::fitted(fit)), tolerance = 1e-6)
  }
})

test_that("glmmTMB's newer families and priors are read or refused", {
  ticks <- lme4::grouseticks
  fits <- calmly(list(
    glmmTMB::glmmTMB(TICKS ~ YEAR + (1 | BROOD), ticks, glmmTMB::nbinom12),
    glmmTMB::glmmTMB(Reaction ~ Days + (1 | Subject), sleep, glmmTMB::lognormal),
    glmmTMB::glmmTMB(TICKS ~ YEAR, ticks, glmmTMB::nbinom2, dispformula = ~ (1 | LOCATION))
  ))
  for (fit in fits) {
    model <- calmly(read_fit(fit))
    expect_equal(sum(law_log_density(model$law, model$law$eta)), tmb_parts(fit)$log_likelihood)
    expect_s3_class(calmly(diagnose(fit)), "regdiag_diagnose")
  }
  prior <- data.frame(prior = "normal(0, 1)", class = "fixef", coef = "Days")
  fit <- glmmTMB::glmmTMB(Reaction ~ Days + (1 | Subject), sleep, priors = prior)
  expect_error(hat_values(fit), "have a prior", class = "regdiag_error")
})
