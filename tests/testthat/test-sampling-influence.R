# Influence in a survey, and real refits of groups.

# The coefficients of `fit` less those of a weighted glm() without each of some `sets` of its rows.
real_changes <- function(fit, sets) {
  x <- model.matrix(fit)
  t(vapply(sets, FUN.VALUE = coef(fit), function(rows) {
    coef(fit) - glm.fit(
      x[-rows, ], fit$y[-rows], fit$prior.weights[-rows], coef(fit), family = fit$family,
      control = list(epsilon = 1e-12, maxit = 50)
    )$coefficients
  }))
}

real_surveys <- function() {
  api <- lapply(c("apistrat", "apiclus1", "apiclus2"), sampled_design)
  binary <- function(design, formula) sampled_fit(formula, design, quasibinomial())
  c(
    lapply(api, sampled_fit, formula = sampled_scores), lapply(api, binary, sampled_targets),
    list(
      binary(sampled_design("nhanes"), HI_CHOL ~ factor(race) + agecat + RIAGENDR),
      binary(sampled_design("CES11"), abortion ~ importance + gender + education + urban)
    )
  )
}

test_that("cases and primary units are within 0.05 standard errors of refits, by default", {
  for (fit in real_surveys()) {
    errors <- survey::SE(fit)
    tolerance <- if (fit$family$family == "gaussian") 1e-8 else 0.05
    found <- as.matrix(coef_influence(fit)[-1])
    rows <- utils::head(order(-apply(abs(found), 1, max)), if (nrow(found) > 200) 15 else 200)
    expect_lt(max(abs(t(found[rows, ]) - t(real_changes(fit, rows)) / errors)), tolerance)

    units <- group_influence(fit)
    ids <- fit$survey.design$cluster[names(fit$y), 1]
    if (anyDuplicated(ids) > 0) {
      real <- real_changes(fit, split(seq_along(ids), ids)[units$group])
      found <- as.matrix(units[paste0("dfbeta.", names(errors))])
      expect_lt(max(abs(t(found - real)) / errors), tolerance)
      distances <- mahalanobis(real, 0 * errors, vcov(fit)) / length(errors)
      expect_lt(max(abs(sqrt(units$cooksd) - sqrt(distances))), tolerance)
    } else {
      expect_identical(units$group, names(fit$y))
    }
  }
})

test_that("Cook's distance and DFFITS are by the design's covariance", {
  design <- sampled_design("apiclus2")
  fits <- list(
    sampled_fit(sampled_scores, design), sampled_fit(sampled_targets, design, quasibinomial())
  )
  for (fit in fits) {
    found <- case_influence(fit, refit = Inf)
    real <- real_changes(fit, seq_along(fit$y))
    x <- model.matrix(fit)
    expect_close(found$cooksd, mahalanobis(real, numeric(4), vcov(fit)) / 4, 1e-4)
    expect_close(found$dffits, rowSums(x * real) / sqrt(rowSums(x %*% vcov(fit) * x)), 1e-4)
    expect_output(print(found), "design-based")
    expect_named(case_influence(fit), setdiff(names(found), "exact"))
    results <- list(found, coef_influence(fit), group_influence(fit), outlier_test(fit))
    lapply(results, expect_shown)
    expect_false("covratio" %in% summary(found)$measure)
  }
})

test_that("the cutoffs mark as many cases under clustering as without", {
  set.seed(1)
  d <- sampled_cases(60, 30, spread = 0)
  d$y <- d$y + 2 * rnorm(60)[d$unit]
  fit <- sampled_fit(y ~ 1, survey::svydesign(~unit, weights = ~w, data = d))
  changes <- coef_influence(fit)
  expect_lt(max(abs(changes[[2]])), 2 / sqrt(1800))
  expect_close(mean(abs(changes[[2]]) > coef_cutoff(about(changes))), 2 * pnorm(-2), 0.4)
  expect_close(summary(case_influence(fit))$share[4], 2 * pnorm(-2), 0.4)
})

test_that("with fewer units than coefficients the distance takes the mean design effect", {
  design <- sampled_design("apiclus1")
  few <- survey::svydesign(~dnum, weights = ~pw, data = subset(design$variables, dnum > 600))
  fit <- sampled_fit(sampled_scores, few)
  found <- case_influence(fit)
  information <- crossprod(model.matrix(fit))
  real <- real_changes(fit, seq_along(fit$y))
  expect_close(found$cooksd, rowSums(real %*% information * real) / sum(information * vcov(fit)))
  expect_output(print(found), "mean\\s+design\\s+effect")
})

test_that("a set's deletion leaves a domain of the design", {
  design <- sampled_design("apiclus2")
  fit <- sampled_fit(sampled_targets, design, quasibinomial())
  is_deleted <- design$variables$dnum == 200 | seq_len(126) %in% 1:2
  found <- joint_influence(fit, names(fit$y)[is_deleted])
  real <- sampled_fit(sampled_targets, design[!is_deleted, ], quasibinomial())
  expect_close(found$std.error, survey::SE(fit))
  expect_close(found$estimate.without, coef(real), 1e-6)
  expect_close(found$std.error.without, survey::SE(real), 1e-6)
  expect_close(summary(found)$cooksd, mahalanobis(coef(real), coef(fit), vcov(fit)) / 4, 1e-5)
  expect_true(is.na(summary(found)$p.value))
  expect_shown(found)
})

test_that("a heavy weight makes no outlier, by one step or by a refit", {
  set.seed(2)
  d <- sampled_cases(400, spread = 0.3)
  d$count <- replace(rpois(400, 20), 1, 28)
  d$w[1] <- 20
  fit <- sampled_fit(count ~ a, survey::svydesign(~1, weights = ~w, data = d), quasipoisson())
  expect_gt(outlier_test(fit)$p.bonferroni[1], 0.05)
  declared <- with_design(glm(count ~ a, quasipoisson, d, w), weights = "sampling")
  one_step <- case_influence(declared)$rstudent[1]
  expect_close(case_influence(declared, refit = 1)$rstudent[1], one_step, 0.02)
})

test_that("`refit` gives a group's real refit in a GLM, and in an ordinal model", {
  fit <- glm(am ~ mpg, binomial, mtcars)
  found <- group_influence(fit, ~carb, refit = Inf)
  real <- real_changes(fit, split(1:32, mtcars$carb))
  expect_close(as.matrix(found[5:6]), real, 1e-5)
  expect_close(found$cooksd, mahalanobis(real, c(0, 0), vcov(fit)) / 2, 1e-3)
  rough <- group_influence(fit, ~carb)
  some <- group_influence(fit, ~carb, refit = 2)
  expect_identical(some$exact, rank(-rough$cooksd) <= 2)
  expect_identical(some$cooksd, ifelse(some$exact, found$cooksd, rough$cooksd))
  expect_shown(some)
  expect_true(all(group_influence(lm(mpg ~ wt, mtcars), ~carb, refit = 1)$exact))

  wine <- ordinal::wine
  graded <- function(d) ordinal::clm(rating ~ temp + contact, data = d)
  found <- group_influence(graded(wine), wine$judge, refit = Inf)
  real <- sapply(found$group, function(own) coef(graded(wine[wine$judge != own, ])))
  expect_close(t(found[paste0("dfbeta.", rownames(real))]), coef(graded(wine)) - real, 1e-4)
})

test_that("a group without which the others are separated comes first, with NA", {
  d <- data.frame(x = 1:12, y = c(0, 0, 0, 0, 1, 0, 0, 1, 1, 1, 1, 1), g = c(1:4, 9, 1:4, 1:3))
  found <- outcome_of(group_influence(glm(y ~ x, binomial, d), ~g, refit = Inf))
  expect_match(found$warnings, "^Some coefficient has no finite estimate once group 9 is")
  expect_identical(is.na(found$value$cooksd), found$value$group == "9")
  expect_output(print(found$value), "exact\\s+9 ")
})
