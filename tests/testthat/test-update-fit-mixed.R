# On loading it warns if TMB is newer than the one that it was built with.
suppressWarnings(loadNamespace("glmmTMB"))

sleep_data <- function() {
  data <- lme4::sleepstudy
  data$w <- rep(1:3, 60)
  data$half <- rep(c("early", "late"), each = 5)
  data
}

# Two searches for one maximum agree to the optimizer's tolerance, and no better.
expect_same_mixed <- function(fit, direct) {
  expect_identical(class(fit), class(direct))
  expect_identical(nobs(fit), nobs(direct))
  expect_equal(c(logLik(fit)), c(logLik(direct)), tolerance = 1e-6)
  expect_equal(attr(logLik(fit), "df"), attr(logLik(direct), "df"))
  expect_equal(unlist(nlme::fixef(fit)), unlist(nlme::fixef(direct)), tolerance = 1e-3)
}

test_that("bars stay, go and come as the formula says", {
  revised <- function(old, change) call_text(revise_with_bars(old, change, list()))
  old <- y ~ x + (x | g) + offset(o)
  expect_identical(revised(old, log(y) ~ z), "log(y) ~ z + offset(o) + (x | g)")
  expect_identical(revised(old, . ~ . - x), "y ~ offset(o) + (x | g)")
  expect_identical(revised(y ~ x + (x | g), . ~ . - (1 + x | g) + (1 | g)), "y ~ x + (1 | g)")
  expect_identical(revised(y ~ x + (x | g), . ~ z + (1 | h)), "y ~ z + (1 | h)")
  expect_identical(revised(y ~ x + z + (1 | g), . ~ .^2), "y ~ x + z + x:z + (1 | g)")
  expect_identical(revised(y ~ (1 | a / b), . ~ . - (1 | b:a)), "y ~ 1 + (1 | a)")
  expect_identical(revised(y ~ x + (x || g), . ~ . - (0 + x | g)), "y ~ x + (1 | g)")
  expect_identical(revised(y ~ x + (1 | g) - 1, . ~ . + (1 | g)), "y ~ x - 1 + (1 | g)")
  expect_identical(revised(y ~ ar1(0 + t | g), ~ . + exp(x)), "y ~ exp(x) + ar1(0 + t | g)")
  expect_error(revised(old, . ~ . - (1 | g)), "no random term `\\(1 \\| g\\)`.*`\\(x \\| g\\)`")
  for (change in c(. ~ . + 1 | g, . ~ . + (. + z | g), . ~ . + x:(1 | g), . ~ . + (1 | 2))) {
    expect_error(revised(old, change), "in full and in brackets")
  }
})

test_that("an lmer fit is refitted as it would be directly", {
  data <- sleep_data()
  for (lmer in c(lme4::lmer, lmerTest::lmer)) {
    fit <- lmer(Reaction ~ Days + (1 | Subject), data, REML = FALSE, weights = w)
    direct <- function(formula, rows = TRUE) {
      lmer(formula, data[rows, ], REML = FALSE, weights = w)
    }
    curved <- update_fit(fit, log(.) ~ . + I(Days^2))
    expect_same_mixed(curved, direct(log(Reaction) ~ Days + I(Days^2) + (1 | Subject)))
    sloped <- update_fit(curved, . ~ . - I(Days^2) + (0 + Days | Subject), subset = paste(11:170))
    expect_same_mixed(sloped, direct(log(Reaction) ~ Days + (Days || Subject), 11:170))
    expect_identical(rownames(model.frame(sloped)), paste(11:170))
    expect_same_mixed(update(sloped), sloped)
  }
  expect_true(lme4::isREML(update_fit(fit, REML = TRUE)))
  refit <- update_fit(fit, control = lmerControl(optimizer = "Nelder_Mead"))
  expect_identical(refit@optinfo$optimizer, "Nelder_Mead")
})

test_that("the call names the user's data where it can", {
  fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
  expect_identical(
    call_text(getCall(update_fit(fit, . ~ . - Days))),
    "lme4::lmer(formula = Reaction ~ 1 + (1 | Subject), data = lme4::sleepstudy)"
  )
  expect_identical(
    call_text(getCall(update_fit(fit, correlation = corAR1())), width.cutoff = 500), paste(
      "nlme::lme(fixed = Reaction ~ Days, data = lme4::sleepstudy, random = ~1 | Subject,",
      "correlation = nlme::corAR1())"
    )
  )
})

test_that("a mixed fit keeps its cases when its data have changed or gone", {
  whole <- sleep_data()
  whole$w[c(3, 50)] <- NA
  fitters <- list(
    function(formula, data) lme4::lmer(formula, data, na.action = na.exclude),
    function(formula, data) glmmTMB::glmmTMB(formula, data, na.action = na.exclude),
    function(formula, data) {
      nlme::lme(without_bars(formula), data, ~ 1 | Subject, na.action = na.exclude)
    }
  )
  for (fitter in fitters) {
    fit <- fitter(Reaction ~ log(Days + 1) + w + (1 | Subject), whole)
    before <- logLik(fit)
    smaller <- update_fit(fit, . ~ . - w)
    expect_same_mixed(smaller, fitter(Reaction ~ log(Days + 1) + (1 | Subject), whole[-c(3, 50), ]))
    expect_identical(unname(which(is.na(residuals(smaller)))), c(3L, 50L))
    expect_same_mixed(update_fit(smaller, . ~ . + w), fit)
    expect_length(predict(smaller, whole[1:4, ]), 4)
    expect_identical(logLik(fit), before)
    changed <- transform(whole, Subject = rev(Subject))
    expect_error(update_fit(fit, . ~ . + half, data = changed), "other values of Subject")
    expect_error(update_fit(fit, . ~ . + (1 | absent)), "needs `absent`")
    expect_identical(nobs(update_fit(fit, . ~ . + half, data = whole[180:1, ])), 178L)
  }
})

test_that("a mixed fit from a function keeps its constants and the values of its terms", {
  made <- function(degree) {
    own <- sleep_data()
    control <- lme4::lmerControl(optimizer = "bobyqa")
    fit <- lme4::lmer(Reaction ~ poly(Days, degree) + (1 | Subject), own, control = control)
    rm(own, control)
    fit
  }
  fit <- made(2)
  direct <- lme4::lmer(formula(fit), sleep_data(), subset = 1:100)
  fewer <- update_fit(fit, subset = 1:100)
  expect_same_mixed(fewer, direct)
  expect_identical(fewer@optinfo$optimizer, "bobyqa")
  moved <- update_fit(fit, subset = 1:100, dispformula = ~1)
  expect_equal(nlme::fixef(moved)$cond, nlme::fixef(direct), tolerance = 1e-4)
  expect_error(update_fit(fit, correlation = corAR1()), "needs `Days`")
  dotted <- lme4::lmer(Reaction ~ . - Subject + (1 | Subject), sleep_data())
  expect_named(nlme::fixef(update_fit(dotted, . ~ . - half)), c("(Intercept)", "Days", "w"))
})

test_that("a GLMM keeps its family, trials and offset, or takes another family", {
  herds <- lme4::cbpp
  fit <- lme4::glmer(incidence / size ~ period + (1 | herd), herds, binomial, weights = size)
  expect_same_mixed(
    update_fit(fit, . ~ 1, nAGQ = 5),
    lme4::glmer(incidence / size ~ 1 + (1 | herd), herds, binomial, weights = size, nAGQ = 5)
  )
  formula <- incidence ~ period + (1 | herd)
  counts <- lme4::glmer(formula, herds, poisson, offset = log(size))
  negbin <- update_fit(counts, family = "negbin")
  expect_same_mixed(negbin, lme4::glmer.nb(formula, herds, offset = log(size)))
  expect_same_mixed(
    update_fit(negbin, . ~ 1), lme4::glmer.nb(incidence ~ (1 | herd), herds, offset = log(size))
  )
  expect_same_mixed(update_fit(negbin, family = poisson), counts)
  rows <- update_fit(update_fit(counts, . ~ . + (1 | .row)), . ~ . - period, subset = size > 3)
  expect_same_mixed(rows, lme4::glmer(
    incidence ~ (1 | herd) + (1 | id), cbind(herds, id = 1:56), poisson, offset = log(size),
    subset = size > 3
  ))
  expect_error(update_fit(counts, family = quasipoisson), "needs a likelihood")
  expect_error(update_fit(counts, family = "poison"), "`family` must be")
  expect_error(update_fit(counts, correlation = corAR1()), "only a linear model")

  formula <- incidence ~ period + offset(log(size)) + (1 | herd)
  inflated <- update_fit(counts, zi = ~1)
  expect_same_mixed(inflated, glmmTMB::glmmTMB(formula, herds, poisson, ziformula = ~1))
  direct <- glmmTMB::glmmTMB(formula, herds[herds$size > 3, ], glmmTMB::nbinom2)
  expect_same_mixed(
    update_fit(inflated, family = "negbin", ziformula = NULL, subset = size > 3), direct
  )
  expect_same_mixed(update_fit(counts, family = nbinom2, subset = size > 3), direct)
})

test_that("an lme fit keeps its covariances, correlation and variance function", {
  data <- nlme::Orthodont
  direct <- function(fixed, random, ...) {
    nlme::lme(
      fixed, data, random, weights = nlme::varIdent(form = ~ 1 | Sex), method = "ML",
      correlation = nlme::corAR1(), ...
    )
  }
  fit <- direct(distance ~ age, list(Subject = nlme::pdIdent(~age)), keep.data = FALSE)
  larger <- update_fit(fit, . ~ . + Sex, data = data)
  expect_same_mixed(larger, direct(distance ~ age + Sex, list(Subject = nlme::pdIdent(~age))))
  expect_same_mixed(
    update_fit(larger, . ~ . - (age | Subject) + (1 | Subject)),
    direct(distance ~ age + Sex, ~ 1 | Subject)
  )
  expect_identical(update_fit(larger, REML = TRUE)$method, "REML")
  expect_s3_class(update_fit(larger, . ~ . - (age | Subject)), "gls")
  expect_error(update_fit(larger, weights = age), "cannot be evaluated|one of nlme's")
  expect_error(
    update_fit(larger, weights = NULL, correlation = NULL, dispformula = ~Sex), "pdIdent covariance"
  )
  nested <- nlme::lme(yield ~ nitro, nlme::Oats, ~ 1 | Block / Variety)
  expect_same_mixed(
    update_fit(nested, . ~ . + Variety),
    nlme::lme(yield ~ nitro + Variety, nlme::Oats, ~ 1 | Block / Variety)
  )
  expect_same_mixed(
    update_fit(nested, random = ~ 1 | Block), nlme::lme(yield ~ nitro, nlme::Oats, ~ 1 | Block)
  )
})

test_that("an lmer fit moves to lme() or glmmTMB() as the same model", {
  data <- sleep_data()
  fit <- lme4::lmer(Reaction ~ Days + (Days || Subject), data, weights = sqrt(w))
  same <- update_fit(fit, correlation = corAR1(0, fixed = TRUE))
  expect_equal(c(logLik(same)), c(logLik(fit)), tolerance = 1e-7)
  plain <- update_fit(fit, weights = NULL)
  expect_same_mixed(update_fit(plain, weights = varIdent(form = ~ 1 | half)), nlme::lme(
    Reaction ~ Days, data, list(Subject = nlme::pdDiag(~Days)),
    weights = nlme::varIdent(form = ~ 1 | half)
  ))
  level <- update_fit(plain, log(.) ~ . - (0 + Days | Subject))
  expect_equal(c(logLik(update_fit(level, dispformula = ~1))), c(logLik(level)), tolerance = 1e-6)
  expect_error(update_fit(fit, dispformula = ~half), "weights are precisions")
  expect_error(update_fit(plain, offset = w, correlation = corAR1()), "no offset")
  expect_error(update_fit(plain, correlation = "ar1"), "one of nlme's")

  for (formula in c(strength ~ (1 | batch / cask), strength ~ (1 | sample) + (1 | batch))) {
    fit <- lme4::lmer(formula, lme4::Pastes, REML = FALSE)
    same <- update_fit(fit, correlation = corAR1(0, fixed = TRUE))
    expect_equal(c(logLik(same)), c(logLik(fit)), tolerance = 1e-6)
  }
  crossed <- lme4::lmer(diameter ~ (1 | plate) + (1 | sample), lme4::Penicillin)
  expect_error(update_fit(crossed, correlation = corAR1()), "`plate` crosses `sample`")
})

test_that("bars turn an lm or glm into a mixed model, and back", {
  data <- sleep_data()
  sums <- list(half = "contr.sum")
  fit <- lm(Reaction ~ Days + half, data, weights = w, subset = Days > 1, contrasts = sums)
  mixed <- update_fit(fit, . ~ . + (1 | Subject))
  expect_same_mixed(mixed, lme4::lmer(
    Reaction ~ Days + half + (1 | Subject), data, weights = w, subset = Days > 1, contrasts = sums
  ))
  expect_equal(coef(update_fit(mixed, . ~ . - (1 | Subject))), coef(fit))
  expect_error(
    update_fit(with_design(fit, weights = "sampling"), . ~ . + (1 | Subject)), "\"sampling\""
  )
  odds <- glm(cbind(incidence, size - incidence) ~ period, binomial, lme4::cbpp)
  mixed <- update_fit(odds, . ~ . + (1 | herd))
  expect_same_mixed(mixed, lme4::glmer(
    cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial
  ))
  expect_equal(coef(update_fit(mixed, . ~ . - (1 | herd))), coef(odds))
  either <- update_fit(lm(mpg ~ wt, mtcars), . ~ . + (am == 1 | vs == 1))
  expect_equal(fitted(either), fitted(lm(mpg ~ wt + (am == 1 | vs == 1), mtcars)))
})

test_that("the diagnostics read a refit whose data are gone, and find its other columns", {
  fit <- local({
    own <- sleep_data()
    made <- lme4::lmer(Reaction ~ Days + (1 | Subject), own, weights = w)
    made <- update_fit(made, subset = paste(11:180))
    rm(own)
    made
  })
  refits <- list(
    fit, update_fit(fit, correlation = corAR1(0, fixed = TRUE)),
    update_fit(fit, weights = NULL, dispformula = ~1)
  )
  for (refit in refits) {
    expect_identical(hat_values(refit)$case, paste(11:180))
    found <- outside_variables(read_fit(refit), ~half, NULL, "by")
    expect_identical(as.character(found[[1]]), sleep_data()$half[11:180])
  }
  expect_equal(hat_values(refits[[2]])$hat, unname(hatvalues(fit)), tolerance = 1e-4)
})
