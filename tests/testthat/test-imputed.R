air_imputations <- impute_quietly(airquality, seed = 1)
air_analyses <- with(air_imputations, lm(Ozone ~ Solar.R + Wind + Temp))

imputed_gaps <- function(fit, data = NULL) {
  imputed <- read_imputed(fit, data, parent.frame())
  read_gaps(imputed, lapply(imputed$analyses, read_fit))
}

pooled_by_regdiag <- function(fit) {
  pooled_coefficients(lapply(fit$analyses, read_fit), fit$analyses[[1]])
}

test_that("Rubin's rules are those of mice", {
  imp <- impute_quietly(mice::nhanes2, seed = 2)
  logistic <- with(air_imputations, glm(Ozone > 40 ~ Solar.R + Wind, binomial))
  for (fit in list(air_analyses, logistic, with(imp, lm(chl ~ bmi + age)))) {
    own <- pooled_by_regdiag(fit)
    theirs <- mice::pool(fit)$pooled
    expect_equal(own$estimate, theirs$estimate, tolerance = 1e-8)
    expect_equal(own$std.error, sqrt(theirs$t), tolerance = 1e-8)
    expect_equal(own$df, theirs$df, tolerance = 1e-8)
    expect_equal(own$missing, theirs$lambda, tolerance = 1e-8)
  }
})

test_that("robust errors are pooled, with clusters from outside the model", {
  pooled <- robust_se(air_analyses, "CR1", cluster = ~Day)
  each <- vapply(1:5, FUN.VALUE = c(0, 0), function(i) {
    data <- mice::complete(air_imputations, i)
    fit <- lm(Ozone ~ Solar.R + Wind + Temp, data)
    c(coef(fit)[["Wind"]], sandwich::vcovCL(fit, data$Day, type = "HC1")["Wind", "Wind"])
  })
  theirs <- mice::pool.scalar(each[1, ], each[2, ], n = 31, k = 1)
  expect_equal(unlist(pooled[3, c("estimate", "std.error", "df")], use.names = FALSE),
               c(theirs$qbar, sqrt(theirs$t), theirs$df), tolerance = 1e-8)
  expect_equal(pooled$std.error.model, summary(mice::pool(air_analyses))$std.error)
  expect_output(print(pooled), "Barnard and Rubin")
  declared <- with_design(air_analyses, cluster = ~Day)
  expect_equal(robust_se(declared, "CR1")$std.error, pooled$std.error)
})

test_that("the imputed values are found however the analyses were made", {
  truth <- lapply(airquality[c("Ozone", "Solar.R")], function(values) which(is.na(values)))
  completed <- mice::complete(air_imputations, "all")
  listed <- mice::as.mira(lapply(completed, function(d) lm(log(Ozone) ~ poly(Solar.R, 2), d)))
  framed <- mice::as.mira(lapply(1:5, function(i) lm(Ozone ~ log(Solar.R), completed[[i]])))
  found <- list(
    imputed_gaps(air_analyses), imputed_gaps(listed, air_imputations),
    imputed_gaps(framed, air_imputations), imputed_gaps(listed, airquality),
    imputed_gaps(update_fit(air_analyses, sqrt(Ozone) ~ .))
  )
  for (gaps in found) {
    expect_equal(gaps$cases, truth)
    expect_true(gaps$is_exact)
  }
  guessed <- imputed_gaps(listed)
  expect_equal(lapply(guessed$cases, sort), truth)
  expect_false(guessed$is_exact)
  expect_output(print(diagnose(listed)), "can\\smiss\\ssome")
})

test_that("a value that every imputation draws alike is still known from the imputations", {
  imp <- impute_quietly(mice::nhanes, m = 2, method = "mean")
  fit <- with(imp, lm(chl ~ bmi))
  expect_equal(as.integer(imputed_gaps(fit)$cases$bmi), which(is.na(mice::nhanes$bmi)))
  imp <- impute_quietly(replace(mice::nhanes, cbind(2, 2), NA), m = 2, seed = 1)
  stale <- imputed_gaps(fit)
  expect_false(stale$is_exact)
  expect_length(stale$cases, 0)
  expect_error(diagnose(fit, data = air_imputations), "does not match", class = "regdiag_error")
})

test_that("passive and derived variables, and named rows, are followed", {
  data <- airquality[c("Ozone", "Wind", "Temp")]
  data$root <- sqrt(data$Ozone)
  rownames(data) <- rev(rownames(data))
  predictors <- replace(mice::make.predictorMatrix(data), cbind("Ozone", "root"), 0)
  imp <- impute_quietly(
    data, method = c("norm.boot", "", "", "~ I(sqrt(abs(Ozone)))"), predictorMatrix = predictors,
    seed = 1
  )
  gaps <- imputed_gaps(with(imp, {
    doubled <- 2 * Ozone
    lm(Temp ~ root + doubled)
  }))
  rows <- which(is.na(data$Ozone))
  expect_equal(gaps$cases, list(root = rows, doubled = rows))
  expect_true(gaps$is_renumbered)
})

test_that("update_fit() refits each analysis to its own data", {
  least <- 50
  refit <- update_fit(air_analyses, log(Ozone) ~ . + Month, subset = Solar.R > least)
  direct <- with(air_imputations, {
    lm(log(Ozone) ~ Solar.R + Wind + Temp + Month, subset = Solar.R > least)
  })
  expect_equal(mice::pool(refit)$pooled, mice::pool(direct)$pooled)
  expect_gt(length(unique(vapply(refit$analyses, nobs, 0))), 1)
  again <- update_fit(refit, family = gaussian, data = air_imputations)
  expect_equal(lapply(again$analyses, coef), lapply(direct$analyses, coef))
  bare <- update_fit(mice::getfit(air_analyses), . ~ . - Wind)
  second <- mice::complete(air_imputations, 2)
  expect_equal(coef(bare[[2]]), coef(lm(Ozone ~ Solar.R + Temp, second)))
})

test_that("what cannot be pooled is refused with a remedy", {
  refused <- function(code, pattern) expect_error(code, pattern, class = "regdiag_error")
  refused(hat_values(air_analyses), "fit\\$analyses\\[\\[1\\]\\]")
  refused(diagnose(air_imputations), "with\\(imp")
  refused(diagnose(mice::pool(air_analyses)), "before pooling")
  refused(diagnose(air_analyses, vcov = diag(4)), "one analysis")
  refused(diagnose(air_analyses, data = 3), "mice")
  refused(diagnose(with(air_imputations, loess(Ozone ~ Wind))), "class loess")
  refused(diagnose(with(air_imputations, lm(cbind(Ozone, Temp) ~ Wind))), "several models")
  refused(diagnose(mice::as.mira(list())), "no analysis")
  first <- air_analyses$analyses[[1]]
  refused(diagnose(mice::as.mira(list(first, lm(Ozone ~ Wind, airquality)))), "different formulas")
  refused(diagnose(mice::as.mira(list(first, glm(Ozone ~ Wind, data = airquality)))), "classes")
})
