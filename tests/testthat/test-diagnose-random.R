quiet_fit <- function(code) suppressMessages(suppressWarnings(code))

# The evidence on a mixed fit, with what the tests of its effects share.
random_parts_of <- function(fit) {
  model <- suppressWarnings(read_fit(fit))
  limits <- list(alpha = 0.01, shift = 1, se_ratio = 1.2)
  parts <- c(random_evidence(model), list(components = varying_components(model)))
  list(
    model = model, parts = parts, unit = parts$groupings[[1]],
    evidence = list(model = model, focus = read_focus(model, NULL), limits = limits, level = 0.002)
  )
}

slope_test_of <- function(fit) {
  own <- random_parts_of(fit)
  slope_test(2, own$evidence, own$parts, own$unit, random_level_basis(own$model, own$unit))
}

grouped_cases <- function(sizes, seed = 1) {
  withr::local_seed(seed)
  g <- rep(seq_along(sizes), sizes)
  d <- data.frame(g = factor(g), x = rnorm(length(sizes))[g] + rnorm(length(g)))
  d$y <- d$x + rnorm(length(sizes))[g] + rnorm(length(g))
  d
}

random_rows <- function(result) rows_of_check(result, "random effects")

error_ratio <- function(new, old, name) sqrt(vcov(new)[name, name] / vcov(old)[name, name])

test_that("sleepstudy's missing slope comes first, at the size that the refit shows", {
  fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
  found <- diagnose(fit)
  expect_identical(c(found$check[1], found$term[1]), c("random effects", "Days"))
  refit <- eval(str2lang(found$code[1]))
  full <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_close(c(logLik(refit)), c(logLik(full)), 1e-6)
  expect_close(found$size[1], error_ratio(full, fit, "Days"), 0.01)
  expect_identical(row_of(found, "autocorrelation")$follows, "random effects")
  expect_identical(random_rows(diagnose(refit))$status, "ok")
  expect_shown(found)
})

test_that("with equal groups and errors the test of a slope is the analysis of variance's", {
  d <- expand.grid(x = 1:6, g = factor(1:7))
  shape <- c(1, -1, 0, 0, -1, 1)
  d$y <- 5 * sin(as.integer(d$g)) + cos(as.integer(d$g)) * d$x + shape * (-1)^as.integer(d$g)
  fit <- lme4::lmer(y ~ x + (1 | g), d)
  own <- random_parts_of(fit)
  columns <- slope_columns(own$model, d$x, own$unit, random_level_basis(own$model, own$unit))
  moments <- slope_moments(own$model, columns, own$unit, rep(1, 7))
  table <- anova(lm(y ~ g + x, d), lm(y ~ g * x, d))
  expect_close(moments$mean^2 / moments$square, table$Df[2])
  scores <- rowsum(columns * own$parts$residuals, d$g)
  expect_close(sum(scores^2) / moments$mean, table$`Sum of Sq`[2] / table$Df[2])
})

test_that("the scores' moments are those of the dense projection, with crossed effects too", {
  d <- grouped_cases(rep(c(3, 12), 30))
  d$item <- factor(seq_len(nrow(d)) %% 17)
  d$y <- d$y + sin(as.integer(d$item))
  for (rows in list(1:90, seq_len(nrow(d)))) {
    fit <- lme4::lmer(y ~ x + (1 | g) + (1 | item), d[rep(rows, 1 + 8 * (length(rows) > 90)), ])
    own <- random_parts_of(fit)
    unit <- Find(function(unit) unit$name == "g", own$parts$groupings)
    x <- model.frame(fit)$x
    columns <- slope_columns(own$model, x, unit, random_level_basis(own$model, unit))
    weights <- 1 / sqrt(tabulate(unit$codes))
    both <- cbind(t(as.matrix(lme4::getME(fit, "A"))), lme4::getME(fit, "X"))
    candidate <- columns[, 1] * outer(unit$codes, seq_len(unit$count), `==`)
    shared <- crossprod(both, candidate)
    inner <- crossprod(both) + diag(rep(1:0, c(ncol(both) - 2, 2)))
    k <- crossprod(candidate) - crossprod(shared, solve(inner, shared))
    expected <- c(sum(weights * diag(k)), sum(k^2 * outer(weights, weights)), sum(weights * k^2))
    moments <- unlist(slope_moments(own$model, columns, unit, weights), use.names = FALSE)
    expect_lt(max(abs(moments / expected - 1)), if (length(rows) == 90) 1e-8 else 0.05)
  }
})

test_that("a factor's effect that differs among groups gets a variance for its cells", {
  fit <- nlme::lme(score ~ Machine, nlme::Machines, ~ 1 | Worker)
  row <- random_rows(diagnose(fit))
  refit <- eval(str2lang(row$code))
  nested <- nlme::lme(score ~ Machine, nlme::Machines, ~ 1 | Worker / Machine)
  expect_close(c(logLik(refit)), c(logLik(nested)), 1e-6)
  expect_close(row$size, error_ratio(nested, fit, "MachineB"), 0.02)
})

test_that("a slope on a year is standardized, and a missing intercept is found too", {
  d <- transform(lme4::sleepstudy, year = 2000 + Days)
  full <- lme4::lmer(Reaction ~ Days + (Days | Subject), d)
  fit <- lme4::lmer(Reaction ~ year + (1 | Subject), d)
  code <- row_of(diagnose(fit), "random effects")$code
  expect_close(c(logLik(eval(str2lang(code)))), c(logLik(full)), 1e-6)
  fit <- lme4::lmer(y ~ x + (0 + x | g), grouped_cases(rep(10, 20)))
  row <- row_of(diagnose(fit), "random effects")
  expect_match(row$finding, "^The intercept differs among the 20 groups of g")
  expect_match(row$remedy, "replace (0 + x | g) by (1 + x | g)", fixed = TRUE)
})

test_that("neither a curve, overdispersion nor one group is told as a missing slope", {
  d <- grouped_cases(rep(10, 30))
  first <- function(fit) unlist(as.data.frame(diagnose(fit))[1, c("check", "finding")])
  curved <- first(lme4::lmer(I(y + x^2 / 2) ~ x + (1 | g), d))
  expect_identical(curved[["check"]], "nonlinearity")
  steep <- first(lme4::lmer(I(y + 4 * (g == 7) * (x - ave(x, g))) ~ x + (1 | g), d))
  expect_match(steep[["finding"]], "^The slope on x for g 7 lies .* above")
  d$count <- withr::with_seed(2, rnbinom(300, 1.5, mu = exp(2 + 0.3 * d$x + sin(as.integer(d$g)))))
  counts <- quiet_fit(lme4::glmer(count ~ x + (1 | g), d, poisson))
  expect_gt(exp(slope_test_of(counts)$log_p), 0.01)
})

test_that("with equal groups Mundlak's test and a group's deletion are exact t tests", {
  d <- grouped_cases(rep(5, 12))
  own <- random_parts_of(lme4::lmer(y ~ x + (1 | g), transform(d, x = x - ave(x, g))))
  means <- data.frame(y = tapply(d$y, d$g, mean), z = sqrt(1:12))
  component <- own$parts$components[[1]]
  test <- between_test(own$model, own$parts, means$z[d$g], component)
  expect_close(c(test$t, test$df), c(coef(summary(lm(y ~ z, means)))[2, 3], 10), 1e-5)
  outlier <- level_outlier(component, own$model, own$parts)
  deleted <- rstudent(lm(y ~ 1, means))
  expect_close(outlier$distance, unname(deleted[which.max(abs(deleted))]), 1e-5)
  expect_close(outlier$p_value, 12 * 2 * pt(-max(abs(deleted)), 10), 1e-4)
})

test_that("effects that go with a predictor are told, with the move that their repair makes", {
  d <- as.data.frame(nlme::MathAchieve)[1:3000, ]
  d$SES[5] <- NA
  fit <- lme4::lmer(MathAch ~ SES + (1 | School), d)
  found <- diagnose(fit)
  row <- row_of(found, "random effects")
  expect_identical(c(row$status, row$term), c("problem", "SES"))
  refit <- eval(str2lang(row$code))
  expect_identical(nobs(refit), nobs(fit))
  within <- coef(lm(MathAch ~ SES + School, d))[["SES"]]
  expect_close(lme4::fixef(refit)[["SES"]], within, 1e-6)
  expect_close(row$size, abs(within - lme4::fixef(fit)[["SES"]]) / sqrt(vcov(fit)[2, 2]), 1e-4)
  is_told <- function(found) any(grepl("with the group's mean", found$finding))
  expect_identical(c(is_told(found), is_told(eval(str2lang(row$recheck)))), c(TRUE, FALSE))
  expect_shown(found)
})

test_that("an outlying group is named and compared, although it inflates its own yardstick", {
  d <- grouped_cases(rep(c(4, 9), 6), 3)
  d$y <- d$y + 14 * (d$g == 4)
  fit <- lme4::lmer(y ~ x + (1 | g), d)
  expect_lt(max(abs(lme4::ranef(fit)$g[[1]])) / sqrt(lme4::VarCorr(fit)$g[1]), 3.3)
  found <- diagnose(fit)
  expect_match(found$finding[1], "^The effect for g 4 lies .* above")
  expect_identical(found$cases[[1]], rownames(d)[d$g == 4])
  expect_identical(c(found$code[1], found$recheck[1]), c("group_influence(fit)", NA))
  own <- random_parts_of(fit)
  without <- lme4::lmer(y ~ x + (1 | g), d[d$g != 4, ])
  deviations <- level_outlier(own$parts$components[[1]], own$model, own$parts)$deviations
  expect_close(deviations[2], sqrt(lme4::VarCorr(without)$g[1]), 0.05)
  expect_shown(found)
})

test_that("a group whose outcomes are all 1 is outlying", {
  d <- grouped_cases(rep(40, 20))
  d$y <- withr::with_seed(1, rbinom(800, 1, plogis(-1 + 0.4 * sin(as.integer(d$g)))))
  d$y[d$g == 9] <- 1
  row <- random_rows(diagnose(lme4::glmer(y ~ x + (1 | g), d, binomial)))
  expect_match(row$finding, "^The effect for g 9 lies .* above")
  expect_identical(row$status, "problem")
})

test_that("a group that decides a coefficient is a note", {
  fit <- lme4::glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial)
  found <- diagnose(fit)
  row <- random_rows(found)
  expect_identical(row$status, "note")
  without <- update(fit, data = lme4::cbpp[!rownames(lme4::cbpp) %in% row$cases[[1]], ])
  moves <- abs(lme4::fixef(without) - lme4::fixef(fit)) / sqrt(diag(as.matrix(vcov(fit))))
  expect_lt(abs(row$size - max(moves[-1])), 0.15)
  expect_shown(found)
})

test_that("a singular fit is a note that names its component, and its advice is not singular", {
  fit <- quiet_fit(lme4::lmer(Yield ~ (1 | Batch), lme4::Dyestuff2))
  found <- diagnose(fit)
  expect_match(random_rows(found)$finding, "intercept among the groups of Batch is estimated as 0")
  expect_identical(random_rows(found)$status, "note")
  expect_shown(found)
  d <- transform(lme4::sleepstudy, half = factor(seq_along(Days) %% 7), age = 40 + Days)
  fit <- quiet_fit(lme4::lmer(Reaction ~ Days + (Days | Subject) + (1 | half), d))
  expect_true(lme4::isSingular(fit))
  row <- random_rows(diagnose(fit))
  expect_match(row$remedy, "drop (1 | half)", fixed = TRUE)
  expect_false(lme4::isSingular(quiet_fit(eval(str2lang(row$code)))))
  # A far origin puts the correlation next to -1, and is no boundary.
  far <- quiet_fit(lme4::lmer(Reaction ~ age + (age | Subject), d))
  expect_lt(attr(lme4::VarCorr(far)$Subject, "correlation")[1, 2], -0.99)
  expect_null(singular_finding(suppressWarnings(read_fit(far))))
})

test_that("too few groups are told, for a variance and for a predictor that they alone vary in", {
  d <- grouped_cases(rep(15, 4))
  d$arm <- as.integer(d$g) %% 2
  expect_match(random_rows(diagnose(lme4::lmer(y ~ x + (1 | g), d)))$finding, "only the 4 groups")
  fit <- nlme::lme(y ~ x + arm, d, ~ 1 | g)
  row <- random_rows(diagnose(fit))
  expect_close(row$size, qt(0.975, fit$fixDF$X[["arm"]]) / qnorm(0.975))
  expect_identical(c(row$term, row$status), c("arm", "note"))
  expect_false("arm" %in% random_rows(diagnose(fit, terms = "x"))$term)
})

test_that("the step that is left is the root of the fall in deviance, and 0 at an optimum", {
  step_of <- function(fit) remaining_step(suppressWarnings(read_fit(fit)))
  best <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  early <- quiet_fit(update(best, control = lme4::lmerControl(optCtrl = list(maxeval = 15))))
  expect_close(step_of(early), sqrt(lme4::REMLcrit(early) - lme4::REMLcrit(best)), 0.05)
  expect_lt(step_of(best), 0.005)
  best <- lme4::glmer(y ~ trt + week + (1 | ID), MASS::bacteria, binomial)
  early <- quiet_fit(update(best, control = lme4::glmerControl(optCtrl = list(maxfun = 25))))
  # A GLMM's coefficients and components step apart, which falls somewhat short of a joint step.
  share <- step_of(early) / sqrt(2 * c(logLik(best) - logLik(early)))
  expect_true(share > 2 / 3 && share < 1)
  expect_lt(step_of(best), 0.005)
})

test_that("a fit that stopped short is a gate, and a false warning only a note", {
  fit_with <- function(...) {
    control <- lme4::lmerControl(...)
    quiet_fit(lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, control = control))
  }
  fit <- fit_with(optCtrl = list(maxeval = 6))
  found <- expect_silent(diagnose(fit))
  expect_identical(c(found$check[1], found$status[1]), c("convergence", "problem"))
  expect_close(c(logLik(eval(str2lang(found$code[1])))), c(logLik(fit_with())), 1e-6)
  expect_false("convergence" %in% eval(str2lang(found$recheck[1]))$check)
  expect_shown(found)
  d <- transform(grouped_cases(rep(8, 15)), income = 3000 * x + 1e4, arm = as.integer(g) %% 2)
  counts <- quiet_fit(lme4::glmer(I(y > 0) ~ income * arm + (1 | g), d, binomial))
  scaled <- rescaled_predictors(suppressWarnings(read_fit(counts)))
  expect_close(
    c(logLik(quiet_fit(update_fit(counts, eval(scaled$formula))))),
    c(logLik(lme4::glmer(I(y > 0) ~ x * arm + (1 | g), d, binomial))), 1e-5
  )
  restarted <- update_fit(fit, start = eval(restart_values(fit)), control = lme4::lmerControl())
  expect_close(c(logLik(restarted)), c(logLik(fit_with())), 1e-6)
  strict <- fit_with(check.conv.grad = lme4::.makeCC("warning", tol = 1e-12))
  row <- row_of(expect_silent(diagnose(strict)), "convergence")
  expect_identical(row$status, "note")
  expect_match(row$remedy, "The estimates can stand")
})

test_that("in a small version of the study, right models pass and each fault comes first", {
  withr::local_preserve_seed()
  right <- lapply(1:4, function(seed) lapply(c("linear", "Poisson"), mixed_outcome, seed = seed))
  right <- c(unlist(right, recursive = FALSE), list(mixed_outcome(1, "logistic")))
  expect_lte(sum(lengths(lapply(right, `[[`, "problems")) > 0), 1)
  for (fault in names(mixed_faults)) {
    family <- mixed_faults[[fault]][[2]][1]
    firsts <- vapply(1:3, function(seed) mixed_outcome(seed, family, fault)$problems[1], "")
    expect_gte(sum(grepl(mixed_faults[[fault]][[1]], firsts)), 2)
  }
})
