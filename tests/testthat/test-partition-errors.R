# What a partitioned fit knows of its errors must be what the pooled fit knows.

d <- transform(example_data(180), id = rep(1:12, each = 15))
parts <- rep(1:3, 60)

test_that("a cluster's own fixed effect has no robust variance, as in memory", {
  for (formula in c(y ~ x + factor(id), y ~ x + I(id == 3), y ~ x + z)) {
    fits <- list(fit_in_parts(formula, d, parts), lm(formula, d))
    for (finite in c(FALSE, TRUE)) {
      both <- lapply(fits, function(fit) outcome_of(robust_vcov(fit, "CR1", ~id, finite = finite)))
      expect_close(both[[1]]$value, both[[2]]$value, 1e-7)
      expect_identical(both[[1]]$warnings, both[[2]]$warnings)
    }
  }
  lone <- fit_in_parts(y ~ x + I(x > 9.93), d, parts)
  expect_close(
    quietly(robust_vcov(lone, finite = TRUE)),
    quietly(robust_vcov(lm(y ~ x + I(x > 9.93), d), finite = TRUE))
  )
  expect_warning(robust_se(fits[[1]], "CR1", ~id, data = d), "`data` is ignored")
})

test_that("a family's own dispersion holds in partitions", {
  for (family in list(gaussian(), Gamma("log"))) {
    family$dispersion <- 0.02
    fit <- fit_in_parts(y ~ x + z, d, parts, family = family)
    whole <- glm(y ~ x + z, family, d)
    expect_close(vcov(fit), vcov(whole, dispersion = 0.02))
    for (kind in c("deviance", "pearson")) {
      expected <- case_influence(whole, residuals = kind)
      expect_same_cases(case_influence(fit, residuals = kind), expected, expected$cooksd)
      expect_close(
        outlier_test(fit, residuals = kind)$p.value[1],
        outlier_test(whole, residuals = kind)$p.value[1], 1e-6
      )
    }
  }
})

test_that("events in person-time are known in partitions", {
  fit <- fit_in_parts(yes ~ x + z + offset(log(w)), d, parts, family = poisson)
  whole <- glm(yes ~ x + z + offset(log(w)), poisson, d)
  expect_refusal(variance_test(fit), "events in person-time")
  expect_same_table(curvature_test(fit), curvature_test(whole), 1e-6)
  found <- lapply(list(fit, whole), function(fit) without_clustering(diagnose(fit))[1:6])
  expect_same_table(found[[1]], found[[2]], 1e-6)
})

test_that("a level with no events is warned of, as in memory", {
  none <- altered(d, "yes", d$g == "b", 0)
  fit <- fit_in_parts(yes ~ x + g, none, parts, family = binomial)
  expect_warning(robust_se(fit), "of 60 cases are running", class = "regdiag_unfinished")
  expect_silent(robust_se(fit_in_parts(yes ~ x + g, d, parts, family = binomial)))
})
