# Tests, bands and refusals for survey fits.

test_that("a test of curvature is survey's Wald test in the refit", {
  calibrated <- survey::postStratify(
    api_design(), ~stype, data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018))
  )
  for (design in list(api_design("stages"), api_design("strata"), calibrated)) {
    found <- curvature_test(survey::svyglm(api00 ~ ell + meals, design))
    wanted <- survey::regTermTest(
      survey::svyglm(api00 ~ ell + meals + I(meals^2), design), ~ I(meals^2)
    )
    own <- found[found$term == "meals", ]
    expect_equal(c(own$statistic, own$p.value), c(wanted$Ftest, wanted$p), tolerance = 1e-8)
  }
})

test_that("it is near that test for a GLM, and for replicates", {
  set.seed(1)
  for (type in list(NULL, "JKn")) {
    design <- survey_design(survey_sample(1500, "binomial", 0.1, strata = 12), type)
    fit <- survey::svyglm(y ~ x1 + x2, design, family = stats::quasibinomial())
    wanted <- survey::regTermTest(svy_update(fit, . ~ . + I(x1^2)), ~ I(x1^2))
    found <- curvature_test(fit)
    expect_equal(found$statistic[found$term == "x1"], c(wanted$Ftest), tolerance = 0.1)
  }
  expect_match(about(found)$caveat, "replicates, by linearization")
})

test_that("tests of the variance are those of a design-based regression or mean", {
  design <- api_design("strata")
  fit <- survey::svyglm(api00 ~ ell + meals, design)
  design <- update(design, squares = (api00 - stats::fitted(fit))^2, mean = stats::fitted(fit))
  wanted <- survey::regTermTest(survey::svyglm(squares ~ mean, design), ~mean)
  expect_equal(variance_test(fit)$p.value, c(wanted$p), tolerance = 1e-8)

  set.seed(2)
  design <- survey_design(survey_sample(400, "poisson"))
  fit <- survey::svyglm(y ~ x1, design, family = stats::poisson())
  zeros <- survey::svymean(~excess, update(design, excess = (y == 0) - exp(-stats::fitted(fit))))
  found <- dispersion_test(fit)
  expect_equal(
    found$statistic[found$test == "Excess zeros"], c(unname(coef(zeros) / survey::SE(zeros)))
  )
})

test_that("the errors without some cases are those of the domain", {
  for (design in list(api_design("stages"), survey::as.svrepdesign(api_design()))) {
    for (formula in c(api00 ~ ell + meals, I(api00 > 650) ~ meals)) {
      family <- if (is.call(formula[[2]])) stats::quasibinomial() else stats::gaussian()
      fit <- survey::svyglm(formula, design, family = family, epsilon = 1e-13)
      rest <- survey::svyglm(formula, design[-c(3, 40, 41), ], family = family, epsilon = 1e-13)
      found <- joint_influence(fit, c(3, 40, 41))
      expect_equal(found$std.error.without, unname(survey::SE(rest)), tolerance = 1e-5)
      expect_identical(summary(found)$p.value, NA_real_)
    }
  }
})

test_that("regions, bands and calibration follow the design", {
  design <- api_design("stages")
  fit <- survey::svyglm(api00 ~ ell + meals, design)
  expect_equal(about(coef_ellipse(fit))$p_value, c(survey::regTermTest(fit, ~ ell + meals)$p))
  found <- component_residual(fit, "ell", band = TRUE)
  reach <- diff(stats::confint(fit, "ell", ddf = fit$df.residual)[1, ])
  expect_equal(found$conf.high - found$conf.low, abs(found$x - mean(found$x)) * unname(reach))
  expect_gt(max(about(found)$axes$ell$widening$factor), 1.1)

  design <- api_design("strata")
  fit <- survey::svyglm(awards ~ api00 + stype, design, family = stats::quasibinomial())
  sample <- own_outcomes(read_fit(fit))
  errors <- sqrt(diag(apparent_calibration(sample)$covariance))
  design <- update(design, logit = fit$linear.predictors, loss = (fit$y - stats::fitted(fit))^2)
  slope <- survey::svyglm(awards ~ logit, design, family = stats::quasibinomial(), epsilon = 1e-13)
  wanted <- c(survey::SE(slope)[[2]], survey::SE(survey::svymean(~loss, design)))
  expect_equal(errors[2:3], wanted, tolerance = 1e-5)
})

test_that("every export follows the design, refuses it, or says what it ignores", {
  set.seed(3)
  untested <- c(
    "hat_values", "case_influence", "coef_influence", "group_influence", "separation",
    "added_variable", "robust_vcov"
  )
  for (fit in list(survey_model(n = 300), survey_model("binomial", type = "JKn", n = 600))) {
    for (name in setdiff(names(diagnostic_needs), untested)) {
      found <- tryCatch(
        suppressWarnings(do.call(name, c(list(quote(fit)), if (name == "joint_influence") 1))),
        regdiag_error = function(error) NULL
      )
      if (!is.null(found)) {
        expect_match(paste(utils::capture.output(found), collapse = " "), "[Dd]esign|strata",
                     info = name)
      }
    }
  }
  expect_error(bootstrap_coefs(fit), "as.svrepdesign", class = "regdiag_lacking")
  expect_error(robust_se(fit, "HC3"), "Type HC3 would ignore", class = "regdiag_lacking")
  expect_error(robust_se(fit, cluster = ~group), "`cluster` would", class = "regdiag_lacking")
  expect_error(with_design(fit, weights = "sampling"), "svydesign", class = "regdiag_lacking")
  expect_error(diagnose(fit, cluster = ~group), "svydesign", class = "regdiag_lacking")
})
