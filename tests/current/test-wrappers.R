# Fits inside parsnip's, workflows' and caret's objects.

withr::local_timezone("UTC")
cars <- datasets::mtcars

expect_opened <- function(fit, expected) {
  expect_equal(as.data.frame(case_influence(fit)), as.data.frame(case_influence(expected)))
  found <- diagnose(fit)
  expect_identical(found$finding, diagnose(expected)$finding)
  for (code in stats::na.omit(found$code)) {
    withr::with_pdf(NULL, expect_s3_class(eval(str2lang(code)), "regdiag_result"))
  }
}

test_that("a parsnip fit is opened, whatever its engine", {
  expect_opened(parsnip::fit(parsnip::linear_reg(), mpg ~ wt + hp, cars), lm(mpg ~ wt + hp, cars))
  cars$am <- factor(cars$am)
  expect_opened(parsnip::fit(parsnip::logistic_reg(), am ~ wt, cars), glm(am ~ wt, binomial, cars))
  smooth <- parsnip::fit(parsnip::gen_additive_mod("regression"), mpg ~ s(wt, k = 5), cars)
  expect_opened(smooth, mgcv::gam(mpg ~ s(wt, k = 5), data = cars))
})

test_that("a workflow is opened, and its response has its own name", {
  numbered <- `rownames<-`(cars, NULL)
  unfitted <- workflows::workflow(mpg ~ wt + hp, parsnip::linear_reg())
  expect_opened(parsnip::fit(unfitted, numbered), lm(mpg ~ wt + hp, numbered))
  recipe <- recipes::step_log(recipes::recipe(mpg ~ wt + qsec, numbered), wt)
  fit <- parsnip::fit(workflows::workflow(recipe, parsnip::linear_reg()), numbered)
  expect_opened(fit, lm(mpg ~ wt + qsec, transform(numbered, wt = log(wt))))
  expect_error(diagnose(unfitted), "holds no fitted model", class = "regdiag_error")
})

test_that("caret's fit is opened, with the data's own names", {
  suppressMessages(withr::local_package("caret"))
  none <- caret::trainControl("none")
  for (data in list(cars, `rownames<-`(cars, NULL))) {
    fit <- caret::train(mpg ~ wt + hp, data, method = "lm", trControl = none)
    expect_opened(fit, lm(mpg ~ wt + hp, data))
    data$am <- factor(data$am)
    fit <- caret::train(am ~ wt, data, method = "glm", trControl = none)
    expect_opened(fit, glm(am ~ wt, binomial, data))
  }
  neighbours <- caret::train(mpg ~ wt, cars, method = "knn", trControl = none)
  expect_error(diagnose(neighbours), "holds a model of class knnreg", class = "regdiag_error")
})
