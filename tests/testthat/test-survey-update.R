# update_fit() and diagnose() for survey fits.

expect_same_survey <- function(found, wanted) {
  expect_equal(stats::coef(found), stats::coef(wanted))
  expect_equal(c(suppressWarnings(stats::vcov(found))), c(suppressWarnings(stats::vcov(wanted))))
}

school_designs <- function() {
  design <- api_design()
  calibrated <- survey::calibrate(design, ~stype, c(6194, 755, 1018))
  list(design, survey::as.svrepdesign(design), calibrated)
}

test_that("a refit keeps the design, and a subset is a domain", {
  for (design in school_designs()) {
    suppressWarnings({
      fit <- local(survey::svyglm(api00 ~ ell + avg.ed, design, subset = meals > 10))
      known <- subset(design, meals > 10 & !is.na(avg.ed))
      expect_same_survey(
        update_fit(fit, log(.) ~ . - avg.ed + stype + I(ell^2)),
        survey::svyglm(log(api00) ~ ell + stype + I(ell^2), known)
      )
      part <- update_fit(fit, subset = stype == "E", family = quasipoisson)
      wanted <- survey::svyglm(
        api00 ~ ell + avg.ed, subset(known, stype == "E"), family = stats::quasipoisson()
      )
      expect_same_survey(part, wanted)
      expect_same_survey(update_fit(part, . ~ . + meals), svy_update(wanted, . ~ . + meals))
      expect_same_survey(svy_update(part, . ~ . + meals), svy_update(wanted, . ~ . + meals))
      expect_survey_covariance(robust_vcov(part), wanted)
    })
  }
})

test_that("old terms keep their values, and new ones come from the cases", {
  for (design in school_designs()) {
    suppressWarnings({
      fit <- survey::svyglm(api00 ~ poly(ell, 2) + I(meals - mean(meals)), design)
      degree <- 2
      data <- cbind(api_data("apiclus1"), extra = sin(1:183))
      refit <- update_fit(
        fit, . ~ . + poly(mobility, degree) + extra, subset = api99 > 500, data = data
      )
    })
    is_kept <- data$api99 > 500
    expect_identical(read_fit(refit)$n, sum(is_kept))
    frame <- refit$model[rownames(data)[is_kept], ]
    expect_equal(c(frame[[2]]), c(stats::poly(data$ell, 2)[is_kept, ]))
    expect_equal(c(frame[[3]]), (data$meals - mean(data$meals))[is_kept])
    expect_equal(c(frame[[4]]), c(stats::poly(data$mobility[is_kept], 2)))
    expect_equal(frame$extra, data$extra[is_kept])
    new <- stats::model.frame(refit$terms, data[is_kept, ][1:3, ])
    expect_equal(c(new[[4]]), c(frame[[4]][1:3, ]))
  }
})

test_that("a refit keeps offsets and further weights, and refuses another design", {
  design <- api_design("strata")
  fit <- survey::svyglm(
    api.stu ~ ell, design, family = stats::quasipoisson(), offset = log(enroll), weights = meals + 1
  )
  expect_same_survey(update_fit(fit, . ~ . + stype), svy_update(fit, . ~ . + stype))
  expect_error(update_fit(fit, weights = pw), "keeps a survey's design")
  expect_error(update_fit(fit, family = "negbin"), "quasipoisson")
  expect_error(update_fit(fit, . ~ . + acs.k3), "is missing")
})

test_that("what the design allows for is no finding", {
  set.seed(1)
  data <- survey_sample(1000, "poisson")
  data$y <- data$y * stats::rbinom(1000, 1, 0.7) * 2
  data$z <- data$x1 + stats::rnorm(60)[data$psu] + stats::rnorm(1000) * exp(data$x2 / 2)
  design <- survey_design(data)
  counts <- suppressWarnings(survey::svyglm(y ~ x1 + x2 + group, design, family = stats::poisson()))
  for (fit in list(counts, survey::svyglm(z ~ x1 + x2, design))) {
    found <- diagnose(fit)
    expect_false("problem" %in% found$status)
    expect_match(found$finding[found$check == "clustering"], "60 primary units in 20 strata")
  }
  expect_true("problem" %in% diagnose(stats::lm(z ~ x1 + x2, data))$status)
})

test_that("a curve is found, and its advice mends it on the same design", {
  set.seed(2)
  for (fit in list(survey_model(curve = 0.3), survey_model("binomial", 0.45, "JKn", strata = 12))) {
    found <- diagnose(fit)
    expect_identical(unlist(found[1, c("check", "term", "status")], use.names = FALSE),
                     c("nonlinearity", "x1", "problem"))
    mended <- eval(str2lang(found$code[1]))
    expect_identical(class(mended), class(fit))
    expect_false("problem" %in% diagnose(mended)$status)
  }
})

test_that("few degrees of freedom are told", {
  set.seed(3)
  status <- function(strata) {
    found <- diagnose(survey_model(n = 300, strata = strata, units = 2))
    found$status[found$check == "design"]
  }
  expect_identical(lapply(c(4, 8, 20), status), list("problem", "note", character()))
})

test_that("values that are missing outside a calibrated domain are not lost", {
  design <- school_designs()[[3]]
  checks <- function(design) {
    diagnose(suppressWarnings(survey::svyglm(api00 ~ ell + acs.k3, design)))$check
  }
  expect_true("missing" %in% checks(design))
  expect_false("missing" %in% checks(subset(design, stype == "E")))
})
