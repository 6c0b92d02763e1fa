# Reading lme4's, nlme's and glmmTMB's fits, against what those packages say of them.

sleep <- lme4::sleepstudy
sleep$period <- factor(sleep$Days %/% 4)
calmly <- function(code) suppressMessages(suppressWarnings(code))
calmly(loadNamespace("glmmTMB"))
oats <- as.data.frame(nlme::Oats)[order(sin(1:72)), ][-(1:5), ]

# The problem is solved again, so this holds only if every part of the fit was read rightly.
expect_same_fit <- function(fit, covariance = stats::vcov(fit), tolerance = 1e-7) {
  model <- quietly(read_fit(fit))
  estimates <- nlme::fixef(fit)
  estimates <- stats::na.omit(if (is.list(estimates)) estimates$cond else estimates)
  errors <- sqrt(diag(as.matrix(covariance)))
  expect_identical(names(model$coefficients), names(estimates))
  expect_close(model$coefficients / errors, c(estimates) / errors, tolerance, floor = 1)
  expect_close(model$fitted, c(stats::na.omit(stats::fitted(fit))), tolerance, floor = 1)
  invisible(model)
}

# The standard errors of the problem itself, at the fit's `sigma`.
problem_errors <- function(model, sigma) {
  sigma * sqrt(diag(chol2inv(triangle(model))))
}

expect_same_lme <- function(fit) {
  model <- expect_same_fit(fit)
  expect_close(problem_errors(model, fit$sigma), sqrt(diag(fit$varFix)), 1e-7)
  invisible(model)
}

test_that("lme's levels and kinds of covariance are read", {
  nested <- expect_same_lme(nlme::lme(yield ~ nitro, oats, ~ 1 | Block / Variety))
  expect_identical(field_of(nested$random$terms, "name"), c("Block", "Block:Variety"))
  expect_match(nested$title, "lme: yield ~ nitro + (1 | Block) + (1 | Block:Variety)", fixed = TRUE)
  kinds <- list(
    diagonal = nlme::pdDiag(~nitro), other = nlme::pdCompSymm(~ Variety - 1),
    other = nlme::pdIdent(~ Variety - 1), general = nlme::pdSymm(~ 0 + Variety)
  )
  for (i in seq_along(kinds)) {
    control <- nlme::lmeControl(opt = "optim")
    fit <- nlme::lme(yield ~ nitro, oats, list(Block = kinds[[i]]), control = control)
    expect_identical(expect_same_lme(fit)$random$terms[[1]]$shape, names(kinds)[i])
  }
  blocks <- nlme::pdBlocked(list(nlme::pdIdent(~1), nlme::pdIdent(~ Variety - 1)))
  blocked <- nlme::lme(yield ~ nitro, oats, list(Block = blocks))
  expect_length(expect_same_lme(blocked)$random$terms, 2)
  # That is the nested model in other words.
  same <- nlme::lme(yield ~ nitro, oats, ~ 1 | Block / Variety)
  expect_close(hat_values(blocked)$hat, hat_values(same)$hat, 1e-4)
  expect_same_lme(nlme::lme(yield ~ nitro, oats, list(Block = ~1, Variety = nlme::pdDiag(~nitro))))
  expect_same_lme(nlme::lme(distance ~ age, nlme::Orthodont, method = "ML"))
})

test_that("lme's correlations and variance functions are read, and said to be held", {
  shuffled <- as.data.frame(nlme::Orthodont)[order(sin(1:108)), ][-(1:9), ]
  structures <- list(
    NULL, nlme::corAR1(), nlme::corCAR1(form = ~ age | Subject),
    nlme::corARMA(form = ~ I(age / 2) | Subject, q = 1), nlme::corGaus(form = ~age),
    nlme::corCompSymm(form = ~ 1 | Subject / late)
  )
  shuffled$late <- shuffled$age > 11
  for (structure in structures) {
    by_sex <- nlme::varIdent(form = ~ 1 | Sex)
    fit <- nlme::lme(distance ~ Sex * age, shuffled, ~ 1 | Subject, structure, by_sex)
    model <- expect_same_lme(fit)
    expect_match(model$caveat, if (is.null(structure)) "and weights" else "correlation and weights")
  }
  fit <- nlme::lme(yield ~ nitro, oats, ~ 1 | Block / Variety, nlme::corAR1(), ~ I(1 + nitro))
  expect_null(expect_same_lme(fit)$tuned)
})

test_that("an lme fit finds its rows and its data, or says that it cannot", {
  holed <- altered(oats, "nitro", 3, NA)
  fit <- nlme::lme(
    log(yield) ~ I(nitro - mean(nitro)) + Variety, holed, ~ 1 | Block, keep.data = FALSE,
    subset = Variety != "Victory" | is.na(nitro), na.action = stats::na.exclude,
    contrasts = list(Variety = "contr.sum")
  )
  expect_same_lme(fit)
  table <- hat_values(fit)
  expect_identical(table$case, rownames(subset(holed, Variety != "Victory" | is.na(nitro))))
  expect_identical(is.na(table$hat), is.na(holed[table$case, "nitro"]))
  kept <- holed
  holed$nitro <- rev(holed$nitro)
  expect_refusal(hat_values(fit), "`holed` has changed")
  fit$data <- kept
  expect_identical(hat_values(fit), table)
})

test_that("published estimates come out of the rebuilt problem", {
  schools <- read_fit(nlme::lme(MathAch ~ 1, nlme::MathAchieve, ~ 1 | School))
  spreads <- sqrt(schools$dispersion) * c(schools$random$terms[[1]]$root, 1)
  expect_equal(round(unname(c(schools$coefficients, spreads)), 3), c(12.637, 2.935, 6.257))
  exercise <- nlme::lme(
    log2(exercise + 5 / 60) ~ I(age - 8) * group, carData::Blackmore, ~ I(age - 8) | subject
  )
  expect_equal(round(unname(read_fit(exercise)$coefficients), 4), c(-0.276, 0.064, -0.354, 0.2399))
})

test_that("lmer's fits are read with their weights, offsets, bars and dropped columns", {
  d <- transform(sleep, w = rep(c(1, 2, 0.5), 60), twice = 2 * Days)
  d$`odd name` <- sin(1:180)
  d <- altered(d, "Days", c(4, 50), NA)
  fits <- calmly(list(
    lme4::lmer(Reaction ~ Days + (Days || Subject), d, weights = w, na.action = stats::na.exclude),
    lme4::lmer(Reaction ~ (1 | Subject / period) + Days + twice + `odd name`, d, REML = FALSE),
    lme4::lmer(Reaction ~ poly(twice, 2) + offset(w) + (0 + period | Subject), d, offset = twice),
    lme4::lmer(Reaction ~ . - Subject + (1 | Subject), sleep),
    lmerTest::lmer(log(Reaction) ~ period + (1 | Subject) + (1 | Days), d, subset = Days > 0,
                   contrasts = list(period = "contr.helmert"))
  ))
  for (fit in fits) {
    model <- expect_same_fit(fit)
    expect_close(problem_errors(model, stats::sigma(fit)), sqrt(diag(as.matrix(vcov(fit)))), 1e-7)
  }
  expect_identical(read_fit(fits[[2]])$aliased, "twice")
  expect_identical(which(is.na(hat_values(fits[[1]])$hat)), c(4L, 50L))
})

test_that("glmer's fits are read for any family and any number of nodes", {
  herds <- lme4::cbpp
  ticks <- lme4::grouseticks[1:150, ]
  both <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  fits <- calmly(list(
    lme4::glmer(both, herds, stats::binomial),
    lme4::glmer(both, herds, stats::binomial("cloglog"), nAGQ = 7),
    lme4::glmer(both, altered(herds, c("incidence", "size"), 2, 0), stats::binomial, nAGQ = 0),
    lme4::glmer(incidence / size ~ period + (1 | herd), herds, stats::binomial, weights = size),
    lme4::glmer(factor(incidence > 0) ~ period + (1 | herd), herds, stats::binomial),
    lme4::glmer(incidence ~ period + (1 | herd), herds, stats::poisson, offset = log(size)),
    lme4::glmer.nb(TICKS ~ YEAR + (1 | BROOD), ticks),
    lme4::glmer(Reaction ~ Days + (1 | Subject), sleep, stats::Gamma("log")),
    lme4::glmer(Reaction ~ Days + (1 | Subject), sleep, stats::gaussian("log"))
  ))
  for (fit in fits) {
    model <- expect_same_fit(fit, calmly(stats::vcov(fit)))
    effects <- predicted_effects(model)[[1]]$estimate
    expect_close(c(effects), lme4::ranef(fit)[[1]][[1]], 1e-3, floor = 1)
  }
  expect_close(hat_values(fits[[1]])$hat, hat_values(fits[[4]])$hat, 1e-6)
  expect_close(read_fit(fits[[7]])$distribution()$theta, lme4::getME(fits[[7]], "glmer.nb.theta"))
})

test_that("glmmTMB's linear models are read with any covariance", {
  d <- transform(sleep, day = factor(Days), place = glmmTMB::numFactor(Days), twice = 2 * Days)
  bars <- alist(
    general = (Days | Subject), diagonal = diag(Days | Subject), other = cs(0 + period | Subject),
    other = ar1(0 + day | Subject), other = ou(0 + place | Subject),
    other = rr(0 + period | Subject, 2)
  )
  for (i in seq_along(bars)) {
    fit <- tmb_fit(stats::as.formula(bquote(Reaction ~ Days + .(bars[[i]]))), d, REML = TRUE)
    model <- expect_same_fit(fit, diag(2), 1e-5)
    expect_identical(model$random$terms[[1]]$shape, names(bars)[i])
  }
  fit <- tmb_fit(Reaction ~ Days + (Days | Subject), d, REML = TRUE)
  peer <- lme4::lmer(Reaction ~ Days + (Days | Subject), d)
  expect_close(hat_values(fit)$hat, stats::hatvalues(peer), 1e-4)
  fit <- tmb_fit(Reaction ~ Days + (1 | Subject), d, dispformula = ~period, REML = TRUE)
  by_period <- nlme::varIdent(form = ~ 1 | period)
  peer <- nlme::lme(Reaction ~ Days, d, ~ 1 | Subject, weights = by_period)
  expect_close(case_influence(fit)$rstudent, case_influence(peer)$rstudent, 1e-4, floor = 1)
  expect_match(read_fit(fit)$caveat, "and weights")
  fit <- tmb_fit(
    Reaction ~ Days + twice + offset(Days) + (1 | Subject), d, REML = TRUE,
    control = glmmTMB::glmmTMBControl(rank_check = "adjust")
  )
  expect_identical(expect_same_fit(fit, diag(2))$aliased, "twice")
})

test_that("glmmTMB's GLMMs have the leverage of glmer's", {
  herds <- lme4::cbpp
  both <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  expected <- hat_values(lme4::glmer(both, herds, stats::binomial))$hat
  expect_close(hat_values(tmb_fit(both, herds, stats::binomial))$hat, expected, 2e-3)
  shares <- glmmTMB::glmmTMB(
    incidence / size ~ period + (1 | herd), herds, stats::binomial, weights = size
  )
  expect_close(hat_values(shares)$hat, expected, 2e-3)
  fits <- list(
    tmb_fit(TICKS ~ YEAR + (1 | BROOD), lme4::grouseticks, glmmTMB::nbinom2),
    tmb_fit(incidence ~ period + offset(log(size)) + (1 | herd), herds, stats::poisson),
    tmb_fit(Reaction ~ Days + (1 | Subject), sleep, stats::Gamma("log"))
  )
  for (fit in fits) {
    model <- expect_same_fit(fit, stats::vcov(fit)$cond)
    effects <- predicted_effects(model)[[1]]$estimate
    expect_close(c(effects), nlme::ranef(fit)$cond[[1]][[1]], 1e-6, floor = 1)
  }
})

test_that("without random effects a glmmTMB fit is its lm, glm or gls", {
  d <- example_data()
  expect_like <- function(fit, peer, tolerance) {
    expect_close(case_influence(fit)$cooksd, case_influence(peer)$cooksd, tolerance, floor = 1e-3)
  }
  expect_like(tmb_fit(y ~ x + g, d), lm(y ~ x + g, d), 1e-8)
  peer <- glm(count ~ x + g, poisson, d, epsilon = 1e-14)
  expect_like(tmb_fit(count ~ x + g, d, poisson), peer, 1e-6)
  expect_like(tmb_fit(count ~ x, d, glmmTMB::nbinom2), MASS::glm.nb(count ~ x, d), 1e-3)
  peer <- nlme::gls(y ~ x, d, weights = nlme::varExp(form = ~z), method = "ML")
  expect_like(tmb_fit(y ~ x, d, dispformula = ~z), peer, 1e-3)
})

test_that("mixed fits that cannot be read rightly are refused by name", {
  curve <- circumference ~ SSlogis(age, Asym, xmid, scal)
  start <- c(Asym = 200, xmid = 725, scal = 350)
  fit <- nlme::nlme(curve, Orange, Asym + xmid + scal ~ 1, Asym ~ 1, start = start)
  expect_refusal(hat_values(fit), "class nlme.*nonlinear")
  fit <- lme4::nlmer(
    circumference ~ SSlogis(age, Asym, xmid, scal) ~ Asym | Tree, Orange, start = start
  )
  expect_refusal(hat_values(fit), "class nlmerMod.*nonlinear")
  fit <- MASS::glmmPQL(y ~ trt, ~ 1 | ID, binomial, MASS::bacteria, verbose = FALSE)
  expect_refusal(hat_values(fit), "class glmmPQL.*glmer")
  fit <- nlme::lme(yield ~ nitro, oats, ~ 1 | Block, control = list(sigma = 10))
  expect_refusal(hat_values(fit), "fixed sigma")
  plain <- Reaction ~ Days + (1 | Subject)
  expect_refusal(hat_values(tmb_fit(plain, sleep, dispformula = ~0)), "fixed residual variance")
  expect_refusal(hat_values(tmb_fit(plain, sleep, map = list(beta = factor(c(1, NA))))), "`map`")
  expect_refusal(hat_values(glmmTMB::glmmTMB(plain, sleep, weights = Days + 1)), "copies")
  expect_refusal(diagnose(tmb_fit(count ~ 1, example_data(10), glmmTMB::compois)), "family compois")
})

test_that("a fit made in a function and restored in a new session is read, and left as it was", {
  made <- function(d, formula = Reaction ~ Days + (Days | Subject)) {
    list(
      lme4::lmer(formula, d), lmerTest::lmer(formula, d), glmmTMB::glmmTMB(formula, d),
      nlme::lme(Reaction ~ Days, d, ~ Days | Subject),
      lme4::glmer(I(Reaction > 300) ~ Days + (1 | Subject), d, stats::binomial)
    )
  }
  fits <- made(sleep)
  state <- function() {
    inner <- fits[[3]]$obj$env
    unserialize(serialize(connection = NULL, list(
      lapply(fits, stats::fitted), lme4::getME(fits[[5]], c("u", "Lambdat", "RX", "offset")),
      mget(c("last.par", "last.par.best", "data"), inner), as.list(inner$reportenv)
    )))
  }
  before <- state()
  expected <- lapply(fits, function(fit) case_influence(fit, refit = 2)$cooksd)
  expect_identical(state(), before)
  path <- withr::local_tempfile()
  saveRDS(fits, path)
  run <- quote(lapply(readRDS(input), function(fit) {
    suppressWarnings(regdiag::case_influence(fit, refit = 2)$cooksd)
  }))
  expect_equal(in_new_process(run, path), expected, tolerance = 1e-10)
})
