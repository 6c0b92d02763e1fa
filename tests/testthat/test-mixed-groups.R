lmer_of <- function(formula, ...) {
  control <- lme4::lmerControl("bobyqa", calc.derivs = FALSE, check.conv.singular = "ignore")
  function(data) do.call(lme4::lmer, list(formula, data, control = control, ...))
}

sleep_fit <- function() lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)

test_that("each subject's changes match refits, and sigma's standard error is nlme's", {
  fitter <- lmer_of(Reaction ~ Days + (Days | Subject))
  result <- expect_lme4_groups(fitter, lme4::sleepstudy, "Subject")
  expect_named(result, c(
    "group", "n", "leverage", "cooksd", "dfbeta.(Intercept)", "dfbeta.Days", "cooksd.components",
    "change.sd.Subject.(Intercept)", "change.sd.Subject.Days",
    "change.cor.Subject.(Intercept).Days", "change.sigma", "exact"
  ))
  fit <- sleep_fit()
  changes <- as.matrix(result[5:6])
  expect_close(result$cooksd, rowSums(changes %*% solve(as.matrix(vcov(fit))) * changes) / 2, 1e-3)
  expect_close(result$leverage, c(tapply(hatvalues(fit), lme4::sleepstudy$Subject, sum)), 1e-4)
  expect_identical(result$group[which.max(result$cooksd.components)], "332")

  other <- nlme::lme(Reaction ~ Days, lme4::sleepstudy, ~ Days | Subject)
  logs <- attr(other$apVar, "Pars")[-3]
  expected <- exp(logs) * sqrt(diag(other$apVar))[-3]
  expect_close(about(result)$components$std_errors[-3] / expected, rep(1, 3), 0.01)
})

test_that("with many groups one step is close, for those that move the fit most too", {
  cases <- list(
    list(MathAch ~ SES + MEANSES + (SES | School), as.data.frame(nlme::MathAchieve), "School"),
    list(log2(exercise + 0.1) ~ age * group + (age | subject), carData::Blackmore, "subject")
  )
  for (case in cases) {
    fitter <- lmer_of(case[[1]])
    result <- group_influence(fitter(case[[2]]))
    expect_lt(sum(result$exact), 15)
    distances <- result$cooksd.components
    rows <- c(largest(distances, 1), largest(distances * !result$exact, 2))
    estimates <- function(data) lme4_estimates(fitter(data))
    expect_group_refits(result, estimates, case[[2]], case[[2]][[case[[3]]]], rows)
  }
})

test_that("crossed, nested and outside groups match refits, with weights and by ML", {
  expect_lme4_groups(lmer_of(diameter ~ (1 | plate) + (1 | sample)), lme4::Penicillin, "sample")
  expect_lme4_groups(lmer_of(strength ~ (1 | batch / cask)), lme4::Pastes, "batch")
  d <- mixed_data(2)
  crossed <- lmer_of(y ~ x + w + (x | g) + (1 | h), weights = quote(weight))
  for (by in c("g", "h", "region")) {
    expect_lme4_groups(crossed, d, by)
  }
  expect_lme4_groups(lmer_of(y ~ x + offset(time / 9) + (x || g), REML = FALSE), d, "h")
})

test_that("the criterion without each group is lme4's, by every way to the groups' blocks", {
  withr::local_seed(3)
  d <- data.frame(a = gl(150, 4), b = factor(sample(rep(1:100, 6))), x = rnorm(600))
  d$chain <- factor((as.integer(d$a) + 0:3) %/% 2)
  d$y <- d$x + rnorm(150)[d$a] + rnorm(100)[d$b] + rnorm(77)[d$chain] + rnorm(600)
  expect_criterion <- function(formula, codes, fill, count = max(codes)) {
    fit <- lmer_of(formula)(d)
    withr::local_options(regdiag.fill = fill)
    unit <- list(codes = pmin(codes, count + 1L), count = count)
    criterion <- mixed_criterion(read_fit(fit), unit)
    found <- criterion$evaluate(criterion, criterion$terms)
    for (group in c(1, count + 0:1)) {
      is_kept <- codes != group | group > count
      deviance <- lme4::lmer(formula, d[is_kept, ], devFunOnly = TRUE)
      df <- sum(is_kept) - 2
      # The fixed columns have another basis.
      constant <- df * (1 + log(2 * pi)) - 2 * sum(log(abs(diag(criterion$basis))))
      expect_close(found$value[group] + constant, deviance(lme4::getME(fit, "theta")), 1e-10)
    }
  }
  for (codes in list(as.integer(d$a), as.integer(d$b), rep(1:3, 200))) {
    expect_criterion(y ~ x + (x | a) + (1 | b), codes, 4e7)
  }
  # No room for the whole inverse, and groups that reach beyond the selected one.
  expect_criterion(y ~ x + (1 | a) + (1 | chain), as.integer(d$b), 5000, count = 5L)
})

test_that("slight groups may share the curvature of all the cases", {
  d <- mixed_data(5, groups = 120)
  model <- read_fit(lmer_of(y ~ x + (x | g))(d))
  unit <- random_groupings(model)[[1]]
  expect_true(are_slight(model, unit))
  expect_false(are_slight(model, list(codes = as.integer(d$h), count = 6L)))
  expected <- mixed_group_effects(model, unit, Inf)
  space <- component_space(model$random$terms)
  criterion <- c(mixed_criterion(model, unit), shares_curvature = TRUE)
  steps <- newton_steps(criterion, space, space$point)
  found <- group_effects_of(model, unit, space, steps, component_scales(model, space, steps))
  expect_lt(sum(found$is_rough), 12)
  for (part in c("coefficients", "components")) {
    errors <- t(found[[part]]$changes - expected[[part]]$changes) / found[[part]]$std_errors
    expect_lt(max(abs(errors[, !found$is_rough])), 0.05)
  }
})

test_that("a deletion may reach the boundary, or leave it", {
  d <- mixed_data(7, groups = 10)
  d$y <- d$x + withr::with_seed(1, rnorm(nrow(d)))
  d$y <- d$y - ave(d$y - d$x, d$g) * 0.7 + 3 * (d$g == 4)
  result <- expect_lme4_groups(lmer_of(y ~ x + (1 | g)), d, "g")
  expect_equal(result[["change.sd.g.(Intercept)"]][4], about(result)$components$estimates[1])
  expect_output(print(result), "singular without group 4")

  # Between-group variation that is just too small with all the batches.
  d <- lme4::Dyestuff2
  d$Yield <- d$Yield + 0.3 * (ave(d$Yield, d$Batch) - mean(d$Yield))
  result <- expect_lme4_groups(lmer_of(Yield ~ (1 | Batch)), d, "Batch")
  expect_identical(about(result)$components$estimates[1], 0)
  expect_lt(min(result[["change.sd.Batch.(Intercept)"]]), -0.5)
  expect_output(print(result), "fit\\sis\\ssingular")
})

test_that("what a deletion leaves undefined is NA, with its cause", {
  d <- mixed_data(3)
  d$only <- d$x * (d$g == 2)
  fitter <- lmer_of(y ~ x + only + w + (1 | g))
  refit <- suppressMessages(fitter(d[d$g != 2, ]))
  for (count in c(0, Inf)) {
    expect_warning(result <- group_influence(fitter(d), refit = count), "group 2: only they")
    expect_identical(sum(is.na(result)), 1L)
    expect_identical(result$dfbeta.only[2], NA_real_)
    expected <- lme4_estimates(fitter(d))[-3] - lme4_estimates(refit)
    expect_close(unlist(result[2, c(5, 6, 8, 10, 11)]), expected, 0.01, floor = 1)
  }
  two <- droplevels(d[d$g %in% 1:2, ])
  expect_warning(result <- group_influence(lmer_of(y ~ x + (1 | g))(two)), "one level left")
  expect_true(all(is.na(result[["change.sd.g.(Intercept)"]])))
  expected <- about(result)$components$estimates[2] - sigma(lm(y ~ x, two[two$g == 2, ]))
  expect_close(result$change.sigma[1], expected, 1e-6)
})

test_that("components that are undetermined, or lost in rounding, are said to be", {
  children <- as.data.frame(nlme::Orthodont)
  remarks <- function(formula) about(group_influence(lmer_of(formula)(children)))$remarks
  expect_match(remarks(distance ~ age + (Sex | Subject)), "arbitrary", all = FALSE)
  expect_false(any(grepl("arbitrary", remarks(distance ~ age + (age | Subject)))))

  withr::local_seed(1)
  d <- expand.grid(a = gl(12, 1), b = gl(10, 1), copy = 1:2)
  d$y <- 300 * (rnorm(12)[d$a] + rnorm(10)[d$b]) + rnorm(240)
  expect_true(all(group_influence(lmer_of(y ~ (1 | a) + (1 | b))(d), ~b)$exact))
})

test_that("a gross error is refitted to the fit without it", {
  d <- lme4::sleepstudy
  d$Reaction[25] <- 1e7
  fitter <- lmer_of(Reaction ~ Days + (1 | Subject))
  result <- group_influence(fitter(d))
  without <- c(lme4::fixef(fitter(d)), about(result)$components$estimates) -
    unlist(result[3, c(5, 6, 8, 9)])
  expect_close(without, lme4_estimates(fitter(d[d$Subject != 310, ])), 1e-3)
})

test_that("lme's diagonal and patterned covariances, and its correlation, are kept", {
  d <- mixed_data(4)
  expect_lme_groups <- function(random, count, correlation = NULL) {
    fitter <- function(data) nlme::lme(y ~ x, data, list(g = random), correlation)
    estimates <- function(data) {
      fit <- fitter(data)
      c(nlme::fixef(fit), sqrt(diag(nlme::getVarCov(fit)))[seq_len(count)], fit$sigma)
    }
    result <- group_influence(fitter(d))
    expect_group_refits(result, estimates, d, d$g)
    result
  }
  expect_lme_groups(nlme::pdDiag(~x), 2)
  expect_output(print(expect_lme_groups(nlme::pdIdent(~x), 1)), "pattern of covariance in g")
  serial <- nlme::corAR1(0.4, ~ time | g, fixed = TRUE)
  expect_output(print(expect_lme_groups(~1, 1, serial)), "Held fixed: the errors' correlation")
  expect_error(group_influence(nlme::lme(y ~ x, d, ~ 1 | g, serial), ~h, d), "separates cases")
})

test_that("a GLMM's changes match glmer's refits", {
  glmer_of <- function(formula, family) {
    control <- lme4::glmerControl("bobyqa", calc.derivs = FALSE, tolPwrss = 1e-11)
    function(data) lme4::glmer(formula, data, family, control)
  }
  herds <- glmer_of(cbind(incidence, size - incidence) ~ period + (1 | herd), binomial)
  expect_lme4_groups(herds, lme4::cbpp, "herd")
  d <- mixed_data(6, groups = 25)
  expect_lme4_groups(glmer_of(event ~ x + (1 | g), binomial), d, "g", rows = 1:10)
  expect_lme4_groups(glmer_of(count ~ x + offset(w / 3) + (1 | g), poisson), d, "h")
})

test_that("`refit` says how many are refitted, and the default group is the first", {
  fit <- sleep_fit()
  expect_identical(group_influence(fit), group_influence(fit, ~Subject))
  expect_identical(which(group_influence(fit, refit = 1)$exact), 6L)
  expect_identical(which(group_influence(fit, refit = 2)$exact), c(2L, 6L))
  expect_true(all(group_influence(fit, refit = Inf)$exact))
  expect_output(print(group_influence(fit, refit = 0)), "none a refit.*rough\\sfor\\sgroups")
  expect_named(group_influence(fit, terms = "Days")[5:6], c("dfbeta.Days", "cooksd.components"))
  expect_error(group_influence(fit, refit = -1), "`refit`")
  expect_true(all(group_influence(lm(mpg ~ wt, mtcars), ~cyl, refit = 2)$exact))
})

test_that("groups too dear for the step are all refitted, or refused", {
  withr::local_seed(2)
  d <- data.frame(a = gl(400, 5), b = factor(sample(40, 2000, TRUE)), o = sample(4, 2000, TRUE))
  d$y <- rnorm(400)[d$a] + rnorm(40)[d$b] + rnorm(2000)
  fit <- lmer_of(y ~ (1 | a) + (1 | b))(d)
  expected <- scaled_group_changes(group_influence(fit, ~o, d, refit = Inf))
  withr::local_options(regdiag.fill = 2000)
  expect_close(scaled_group_changes(group_influence(fit, ~o, d)), expected, 1e-3, floor = 1)
  expect_error(group_influence(fit, ~o, d, refit = 1), "`refit = 4`")
})

test_that("the components are drawn, also from a subset of the rows", {
  withr::local_pdf(NULL)
  result <- group_influence(sleep_fit())
  axes <- function(...) vapply(group_panels(result, ...), `[[`, "", "axis", USE.NAMES = FALSE)
  expect_identical(axes(NULL, NULL), paste("Cook's distance:", c("coefficients", "components")))
  expect_identical(axes("Days", "sigma"), c("DFBETA: Days", "Change: sigma"))
  expect_identical(group_panels(result, NULL, TRUE)[[4]]$values, result$change.sigma)
  expect_silent(plot(result[1:4, ], components = TRUE))
  expect_error(plot(result, components = "tau"), "sd.Subject.Days")
  plain <- group_influence(lm(mpg ~ wt, mtcars), ~cyl)
  expect_error(plot(plain, components = TRUE), "no variance components")
})
