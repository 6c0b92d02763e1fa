# Deletion from two-stage least squares, against real refits.

d <- instrumented_data()
usual <- y ~ x + z + x2 + g | z + g + u1 + u2 + u3

expect_refits <- function(formula, data, tolerance = 1e-8) {
  fit <- suppressWarnings(AER::ivreg(formula, data = data))
  expect_two_stage_deletions(fit, two_stage_design(formula, data), tolerance = tolerance)
  invisible(fit)
}

test_that("each case's deletion is a refit, however many instruments there are", {
  expect_refits(usual, d)
  expect_refits(y ~ x + z | z + u1, d)
  expect_refits(y ~ 0 + x | 0 + u1, d)
  expect_refits(y ~ x | 0 + u1 + u2 + z, d)
  expect_refits(y ~ x * g | u1 * g + u3, d)
  expect_refits(y ~ x + z | z + u1 + u3, d[1:6, ])
  weighted <- AER::ivreg(usual, data = d, weights = w)
  expect_two_stage_deletions(weighted, two_stage_design(usual, d, d$w), d$w)
})

test_that("random designs agree with refits, with weak instruments too", {
  for (seed in 1:12) {
    withr::local_seed(seed)
    own <- instrumented_data(sample(15:50, 1), seed)
    own$noise <- rnorm(nrow(own))
    instruments <- sample(c("u1", "u2", "u3", "noise"), sample(2:4, 1))
    regressors <- sample(c("x", "x2"), sample(2, 1))
    controls <- c("1", sample(c("z", "g", "w"), sample(0:3, 1)))
    sums <- lapply(list(regressors, instruments), function(x) paste(c(x, controls), collapse = "+"))
    formula <- as.formula(paste("y ~", sums[[1]], "|", sums[[2]]))
    fit <- expect_refits(formula, own)
    expect_two_stage_groups(fit, two_stage_design(formula, own), seq_len(nrow(own)) %% 5)
  }
})

test_that("the second stage alone gives other changes", {
  fit <- AER::ivreg(usual, data = d)
  second <- lm(d$y ~ 0 + model.matrix(fit, "projected"))
  exact <- coef_influence(fit, "x2", standardize = FALSE)[[2]]
  expect_gt(max(abs(dfbeta(second)[, 4] - exact)) / max(abs(exact)), 0.15)
})

test_that("the studentized residual is the t of a dummy that is its own instrument", {
  d$dummy <- as.double(rownames(d) == "r9")
  shifted <- AER::ivreg(y ~ x + z + dummy | z + u1 + u3 + dummy, data = d)
  fit <- AER::ivreg(y ~ x + z | z + u1 + u3, data = d)
  expect_close(case_influence(fit)$rstudent[9], coef(summary(shifted))["dummy", 3])
  d$other <- as.double(rownames(d) == "r30")
  both <- AER::ivreg(y ~ x + z + dummy + other | z + u1 + u3 + dummy + other, data = d)
  shifts <- coef(both)[4:5]
  joint <- summary(joint_influence(fit, c("r9", "r30")))
  expect_close(joint$statistic, sum(shifts * solve(vcov(both)[4:5, 4:5], shifts)) / 2)
  expect_equal(c(joint$df, joint$df.residual), c(2, df.residual(both)))
  rest <- update(fit, subset = !dummy & !other)
  expect_close(joint$covratio, det(vcov(rest)) / det(vcov(fit)))
  expect_close(joint_influence(fit, c("r9", "r30"))$std.error.without, sqrt(diag(vcov(rest))))
})

test_that("a gross outlier in any column keeps its digits", {
  for (column in c("y", "x", "z", "u1")) {
    gross <- altered(d, column, 11, 1e9)
    fit <- AER::ivreg(y ~ x + z | z + u1 + u3, data = gross)
    rest <- update(fit, data = d[-11, ])
    cases <- expect_silent(case_influence(fit))
    expect_close(cases$sigma.loo[11], rest$sigma, 1e-10)
    expect_close(cases$deleted.residual[11], gross$y[11] - predict(rest, gross[11, ]), 1e-10)
    changes <- unlist(coef_influence(fit, standardize = FALSE)[11, -1])
    expect_close(changes, coef(fit) - coef(rest))
    expect_close(joint_influence(fit, "r11")$std.error.without, sqrt(diag(vcov(rest))), 1e-10)
    expect_refits(y ~ x + z | z + u1 + u3, altered(d, column, 11, 1e4))
  }
})

test_that("a case with an instrument to itself can be deleted, unless the fit needs it", {
  d$own <- as.double(rownames(d) == "r7")
  d$other <- as.double(rownames(d) == "r20")
  fit <- expect_refits(y ~ x + z | z + u1 + own + other, d)
  expect_silent(case_influence(fit))
  expect_equal(hat_values(fit)$hat.first[c(7, 20)], c(1, 1))
  for (formula in c(y ~ x + z | z + own, y ~ x + own | own + u1, y ~ x + own | u1 + u2 + u3)) {
    outcome <- outcome_of(case_influence(AER::ivreg(formula, data = d)))
    expect_match(outcome$warnings, "Without case r7 a coefficient cannot be estimated")
    expect_length(outcome$warnings, 1)
    expect_identical(which(is.na(outcome$value$cooksd)), 7L)
  }
  expect_refits(y ~ x + own | own + u1, d)
  lost <- outcome_of(joint_influence(AER::ivreg(y ~ x + z | z + own, data = d), "r7"))
  expect_match(lost$warnings, "too few instruments")
  expect_true(all(is.na(lost$value$std.error.without)))
})

test_that("first-stage residuals may be collinear, as with age and experience", {
  d$age <- d$u2 + 30
  d$x2 <- d$age - d$x - 6
  formula <- y ~ x + x2 + z | z + age + u1 + u3
  expect_two_stage_groups(expect_refits(formula, d), two_stage_design(formula, d), d$id)
})

test_that("a group's deletion is a refit, for small groups and for fixed effects", {
  expect_two_stage_groups(AER::ivreg(usual, data = d), two_stage_design(usual, d), d$id)
  formula <- y ~ x + z + factor(id) | z + factor(id) + u1 + u3
  fit <- AER::ivreg(formula, data = d, weights = w)
  design <- two_stage_design(formula, d, d$w)
  expect_two_stage_groups(fit, design, d$id)
  expect_two_stage_groups(fit, design, seq_len(60) %% 25)
  gross <- altered(d, "x", 11, 1e6)
  expect_two_stage_groups(AER::ivreg(usual, data = gross), two_stage_design(usual, gross), d$id)
})

test_that("many cases are right, and alike on any number of threads", {
  large <- instrumented_data(4e4)
  fit <- AER::ivreg(usual, data = large)
  design <- two_stage_design(usual, large)
  cases <- withr::with_options(list(regdiag.threads = 2), case_influence(fit))
  expect_identical(withr::with_options(list(regdiag.threads = 1), case_influence(fit)), cases)
  rows <- c(3, 20001, 4e4)
  expected <- two_stage_reference(design, rows)$cases
  expect_same_table(as.data.frame(cases)[rows, names(expected)], expected)
  expect_two_stage_groups(fit, design, pmin(seq_len(4e4) %/% 1500, 2))
})

test_that("leverage is given at both stages", {
  fit <- AER::ivreg(usual, data = d, weights = w)
  found <- hat_values(fit)
  expect_named(found, c("case", "hat", "mahalanobis", "hat.first"))
  of <- function(x) hatvalues(lm(d$y ~ 0 + x, weights = d$w))
  expect_close(found$hat, of(model.matrix(fit, "projected")))
  expect_close(found$hat.first, of(model.matrix(fit, "instruments")))
  expect_close(found$mahalanobis, hat_values(lm(y ~ x + z + x2 + g, d, weights = w))$mahalanobis)
})

test_that("a perfect fit, and one that is perfect without a case, have no scaled measures", {
  d$y <- 1 + 2 * d$x - d$z
  perfect <- outcome_of(case_influence(AER::ivreg(y ~ x + z | z + u1 + u3, data = d)))
  expect_match(perfect$warnings, "The fit is perfect")
  expect_true(all(is.na(perfect$value$rstudent)))
  d$y[4] <- 50
  nearly <- outcome_of(case_influence(AER::ivreg(y ~ x + z | z + u1, data = d)))
  expect_match(nearly$warnings, "Without case r4 the fit is perfect")
  expect_identical(which(is.na(nearly$value$rstudent)), 4L)
})
