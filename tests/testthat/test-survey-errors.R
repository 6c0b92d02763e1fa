# Design-based standard errors, against the survey package.

expect_survey_errors <- function(fit, is_own = TRUE) {
  expect_survey_covariance(robust_vcov(fit), fit)
  expect_identical(is.null(read_fit(fit)$survey$design), is_own)
}

school_totals <- data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018))

test_that("errors follow strata, finite populations, stages and domains", {
  for (kind in c("clusters", "stages", "strata")) {
    design <- api_design(kind)
    fit <- survey::svyglm(api00 ~ ell + meals + avg.ed, design)
    expect_survey_errors(fit)
    table <- robust_se(fit)
    expect_equal(table$p.value, unname(stats::coef(summary(fit))[, 4]), tolerance = 1e-7)
    expect_survey_errors(survey::svyglm(api00 ~ ell, subset(design, meals > 40), rescale = FALSE))
    expect_survey_errors(
      survey::svyglm(api00 ~ enroll + acs.k3, design, ell > 2, na.action = stats::na.exclude)
    )
  }
})

test_that("a survey fit is not read as a glm", {
  fit <- survey::svyglm(api00 ~ ell, api_design())
  plain <- stats::glm(api00 ~ ell, data = api_data("apiclus1"), weights = pw)
  table <- robust_se(fit)
  expect_equal(table$std.error, unname(survey::SE(fit)), tolerance = 1e-10)
  expect_equal(table$std.error.model, unname(sqrt(diag(stats::vcov(plain)))), tolerance = 1e-4)
  expect_identical(round(c(table$std.error[1], table$std.error.model[1]), 1), c(26.9, 12.1))
  expect_equal(coef_ellipse(fit, table$term)$std.error, table$std.error)
  expect_equal(joint_influence(fit, 1)$std.error, table$std.error)
})

test_that("Fox's model of CES11 has its printed values", {
  data <- carData::CES11
  data$education <- stats::relevel(data$education, "lessHS")
  data$gender <- stats::relevel(data$gender, "Male")
  design <- survey::svydesign(
    ~id, strata = ~province, fpc = ~population, weights = ~weight, data = data
  )
  fit <- survey::svyglm(
    abortion ~ importance + gender + education + urban, design, family = stats::quasibinomial
  )
  expect_survey_errors(fit)
  table <- robust_se(fit)
  expect_identical(round(c(table$estimate[1], table$std.error[1]), 3), c(-2.270, 0.321))
  covariance <- robust_vcov(fit)
  wald <- vapply(list(2:4, 5, 6:10, 11), FUN.VALUE = 0, function(own) {
    sum(table$estimate[own] * solve(covariance[own, own], table$estimate[own]))
  })
  expect_identical(round(wald, 2), c(253.61, 4.89, 17.83, 2.90))
})

test_that("errors hold for every family, and with trials, offsets and further weights", {
  set.seed(1)
  data <- survey_sample(300, "poisson")
  data$w[1:25] <- 0
  data$twin <- 2 * data$x1
  design <- survey_design(data)
  fit <- function(...) suppressWarnings(survey::svyglm(design = design, ...))
  fits <- list(
    fit(y ~ x1 + offset(x2 / 5), family = stats::quasipoisson()),
    fit(y ~ x1 + twin + group, family = stats::poisson()),
    fit(I(y > 1) ~ x1, family = stats::binomial("probit")),
    fit(cbind(y, 3) ~ x1, family = stats::quasibinomial()),
    fit(I(y + 1) ~ x1, family = stats::Gamma("log")),
    suppressWarnings(survey::svyglm(y ~ x1, design, weights = x2 + 2))
  )
  for (one in fits) {
    expect_survey_covariance(suppressWarnings(robust_vcov(one)), suppressWarnings(one))
  }
  expect_equal(read_fit(fits[[6]])$sampling, data$w[-(1:25)] / mean(data$w[-(1:25)]))
})

test_that("errors follow post-stratification, raking and calibration", {
  design <- api_design()
  wide <- data.frame(sch.wide = c("No", "Yes"), Freq = c(1072, 5122))
  calibrated <- survey::calibrate(design, ~ stype + api99, c(6194, 755, 1018, 3914069))
  designs <- list(
    survey::postStratify(design, ~stype, school_totals), calibrated,
    survey::rake(design, list(~stype, ~sch.wide), list(school_totals, wide)),
    survey::postStratify(calibrated, ~sch.wide, wide)
  )
  for (own in designs) {
    expect_survey_errors(survey::svyglm(api00 ~ ell + avg.ed, own))
    suppressWarnings(expect_survey_errors(survey::svyglm(api00 ~ ell, subset(own, meals > 30))))
  }
})

test_that("a stratum with one unit is treated as when the model was fitted", {
  set.seed(2)
  data <- survey_sample(240, strata = 8)
  data <- data[!data$psu %in% 1:2, ]
  data$case <- seq_len(nrow(data))
  data <- data[!(data$psu == 7 & duplicated(data$psu)), ]
  data[c("units", "cases")] <- list(ifelse(data$stratum == 8, 3, 9), 25)
  designs <- list(survey_design(data), survey::svydesign(
    ~ psu + case, strata = ~stratum, fpc = ~ units + cases, weights = ~w, data = data
  ))
  sets <- expand.grid(
    survey.lonely.psu = c("remove", "certainty", "adjust", "average"),
    survey.adjust.domain.lonely = c(FALSE, TRUE), survey.ultimate.cluster = c(FALSE, TRUE),
    stringsAsFactors = FALSE
  )
  before <- options()
  for (design in designs) {
    for (row in seq_len(nrow(sets))) {
      fit <- under_options(as.list(sets[row, ]), suppressWarnings(
        survey::svyglm(y ~ x1 + x2, subset(design, !psu %in% 4:5))
      ))
      if (anyNA(stats::vcov(fit))) {
        expect_error(robust_se(fit), "survey.lonely.psu")
      } else {
        expect_survey_errors(fit)
      }
    }
  }
  fit <- under_options(list(survey.lonely.psu = "average"), survey::svyglm(y ~ x1, designs[[1]]))
  larger <- under_options(list(survey.lonely.psu = "average"), svy_update(fit, . ~ . + x2))
  expect_equal(stats::vcov(update_fit(fit, . ~ . + x2)), stats::vcov(larger))
  expect_identical(options()[names(sets)], before[names(sets)])
})

test_that("errors follow replicates of every kind", {
  set.seed(3)
  data <- survey_sample(200, "binomial", strata = 10, units = 2)
  data$x2[1:5] <- NA
  fay <- survey_design(data, "Fay", fay.rho = 0.3)
  designs <- list(
    fay, survey_design(data, "BRR", mse = TRUE), survey_design(data, "JKn", compress = FALSE),
    survey_design(data, "subbootstrap", replicates = 20),
    survey::as.svrepdesign(survey::svydesign(~psu, weights = ~w, data = data), "JK1"),
    survey::svrepdesign(
      data = data, repweights = stats::weights(fay, "analysis"), weights = ~w, type = "Fay",
      rho = 0.3, mse = TRUE
    )
  )
  for (design in designs) {
    domain <- subset(design, group != "c")
    fit <- survey::svyglm(y ~ x1 + x2, domain, family = stats::quasibinomial())
    expect_survey_errors(fit)
    model <- read_fit(fit)
    expect_identical(model$unit$count, 20L)
    # The covariance of any total, which needs no linearization.
    totals <- survey::svytotal(~ x1 + x2, fit$survey.design)
    values <- as.matrix(fit$model[c("x1", "x2")]) * stats::weights(fit$survey.design, "sampling")
    expect_equal(c(survey_covariance(model$survey, values)), c(stats::vcov(totals)))
  }
  fit <- survey::svyglm(api00 ~ ell, survey::as.svrepdesign(api_design()))
  expect_survey_errors(fit)
  linearized <- survey::svyglm(api00 ~ ell, api_design())
  expect_survey_covariance(robust_vcov(fit, "linearized"), linearized)
})

test_that("other designs go through the survey package", {
  set.seed(4)
  data <- survey_sample(300)
  data$is_kept <- stats::runif(300) < ifelse(data$group == "a", 0.4, 0.8)
  data$p <- stats::runif(300, 0.05, 0.5)
  phases <- function(method) {
    survey::twophase(list(~1, ~1), strata = list(NULL, ~group), subset = ~is_kept, data = data,
                     method = method)
  }
  designs <- list(
    phases("full"), phases("approx"), survey::svydesign(~1, fpc = ~p, pps = "brewer", data = data),
    survey::svydesign(~1, fpc = ~p, pps = "overton", data = data)
  )
  for (design in designs) {
    expect_survey_errors(survey::svyglm(y ~ x1 + x2, design), is_own = FALSE)
    suppressWarnings(expect_survey_errors(survey::svyglm(y ~ x1, subset(design, x2 > -1)), FALSE))
  }
  fit <- survey::svyglm(y ~ x1 + x2, designs[[1]])
  expect_error(update_fit(fit, . ~ . - x2), "two-phase", class = "regdiag_error")
  expect_false(any(grepl("failed", diagnose(fit)$finding)))
})

test_that("a fit without errors of its design is refused", {
  fit <- survey::svyglm(api00 ~ ell, api_design())
  changed <- replace(fit, "cov.unscaled", list(fit$cov.unscaled * 1.1))
  expect_error(robust_se(changed), "not those of its design")
  expect_error(robust_se(replace(fit, "survey.design", NULL)), class = "regdiag_damaged")
  census <- survey::svydesign(~1, fpc = ~n, data = cbind(cars, n = 50))
  expect_error(diagnose(survey::svyglm(dist ~ speed, census)), "census")
  expect_error(robust_se(stats::lm(dist ~ speed, cars), "design"), "svyglm")
})

test_that("errors that are in doubt bring a warning", {
  design <- api_design()
  fit <- survey::svyglm(api00 ~ 0 + factor(dnum == 716), design)
  expect_warning(robust_se(fit), "one primary unit")
  districts <- survey::svyglm(api00 ~ ell + factor(dnum), api_design("stages"))
  errors <- suppressWarnings(robust_se(districts))$std.error
  expect_equal(errors[2], survey::SE(districts)[[2]], tolerance = 1e-8)
  few <- survey::svyglm(api00 ~ ell + meals, subset(design, dnum %in% c(716, 135, 510)))
  expect_warning(robust_se(few), "too few for 3 coefficients")
})
