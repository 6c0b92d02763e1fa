# Instruments with absorbed effects, against two-stage least squares with the dummies written out.

d <- instrumented_data(90)
d$period <- withr::with_seed(2, sample(5, 90, replace = TRUE))
written <- y ~ x + z + x2 + factor(id) + factor(period) |
  z + factor(id) + factor(period) + u1 + u2 + u3

absorbing <- function(data, ..., formula = y ~ x + z + x2 | z + u1 + u2 + u3) {
  environment(formula) <- environment()
  estimatr::iv_robust(formula, data, fixed_effects = ~ id + period, ...)
}

test_that("deletion and leverage are those with the dummies, with weights too", {
  for (weights in list(rep(1, 90), d$w)) {
    d$w <- weights
    fit <- absorbing(d, weights = w, se_type = "classical")
    design <- two_stage_design(written, d, weights)
    expect_two_stage_deletions(fit, design, weights)
    for (codes in list(d$id, d$period, seq_len(90) %% 7, seq_len(90) %% 40)) {
      expect_two_stage_groups(fit, design, codes)
    }
    dummies <- AER::ivreg(written, data = d, weights = w)
    expect_same_table(hat_values(fit), hat_values(dummies))
    expect_same_table(case_influence(fit), case_influence(dummies))
    for (set in list(c("r3", "r40", "r41"), rownames(d)[d$id == 2 | d$period == 3])) {
      of <- function(fit) summary(quietly(joint_influence(fit, set)))[1:8]
      expect_same_table(of(fit), of(dummies))
    }
    expect_close(group_influence(fit, d$id)$cooksd, quietly(group_influence(dummies, d$id))$cooksd)
  }
})

test_that("singletons, an instrument that one case has, and a gross error are right", {
  d$id[5] <- 13
  d$u2[8] <- 1e6
  d$y[30] <- 1e5
  fit <- absorbing(d, se_type = "classical")
  expect_two_stage_deletions(fit, two_stage_design(written, d))
  expect_match(outcome_of(case_influence(fit))$warnings, "Without case r5 ")
  d$u2 <- as.double(seq_len(90) == 8)
  expect_two_stage_deletions(absorbing(d, se_type = "classical"), two_stage_design(written, d))
})

test_that("an instrument that the effects explain is left out", {
  d$level <- sqrt(d$id)
  fit <- absorbing(d, formula = y ~ x + z + x2 | z + u1 + u2 + u3 + level)
  fit$coefficients <- coef(absorbing(d))
  fit$fitted.values <- fitted(absorbing(d))
  expect_identical(colnames(read_fit(fit)$instruments()$excluded), c("u1", "u2", "u3"))
})

test_that("the other diagnostics are those with the dummies", {
  fit <- absorbing(d, weights = w, se_type = "classical")
  dummies <- AER::ivreg(written, data = d, weights = w)
  terms <- c("x", "z", "x2")
  for (type in c("HC1", "HC3", "CR0", "CR2", "CR3")) {
    of <- function(fit) {
      found <- quietly(robust_se(fit, type, if (startsWith(type, "CR")) seq_len(90) %% 15))
      as.data.frame(found)[match(terms, found$term), 1:6]
    }
    expect_same_table(of(fit), of(dummies))
  }
  expect_same_table(curvature_test(fit), curvature_test(dummies))
  expect_same_table(added_variable(fit)[1:5], added_variable(dummies, terms)[1:5])
  expect_same_table(component_residual(fit), component_residual(dummies, terms))
  for (export in setdiff(names(diagnostic_needs), c("diagnose", "instrument_test"))) {
    expect_usable(export, fit, rownames(d))
  }
})

test_that("estimatr's fixed effects are read, and its errors without some cases are its own", {
  fit <- estimatr::lm_robust(y ~ x + z, d, clusters = id, fixed_effects = ~ id + period)
  dummies <- lm(y ~ x + z + factor(id) + factor(period), d)
  expect_close(case_influence(fit)$cooksd, cooks.distance(dummies))
  expect_close(joint_influence(fit, "r4")$std.error, fit$std.error)
  rest <- update(fit, data = d[-4, ])
  expect_close(joint_influence(fit, "r4")$std.error.without, rest$std.error, 1e-6)
  errors <- joint_influence(absorbing(d, weights = w), "r4")$std.error.without
  expect_close(errors, absorbing(d[-4, ], weights = w)$std.error, 1e-6)
  d$period <- rev(d$period)
  expect_error(hat_values(fit), class = "regdiag_lost")
})
