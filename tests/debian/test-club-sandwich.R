# conda-forge has no clubSandwich, so these run on Debian's R alone.

source_test_helpers(test_path("..", "testthat"), environment())

test_that("clustered errors with instruments are clubSandwich's", {
  d <- instrumented_data()
  fit <- AER::ivreg(y ~ x + z + g | z + g + u1 + u3, data = d)
  types <- c(CR0 = "CR0", CR1 = "CR1S", CR2 = "CR2", CR3 = "CR3")
  for (type in names(types)) {
    expected <- as.matrix(clubSandwich::vcovCR(fit, d$id, types[[type]]))
    expect_close(robust_vcov(fit, type, ~id), expected)
  }
})

test_that("CR2 and its degrees of freedom in a real panel are clubSandwich's", {
  utils::data("EmplUK", package = "plm", envir = environment())
  fit <- plm::plm(
    log(emp) ~ log(wage) + log(capital), EmplUK, index = c("firm", "year"), effect = "twoways"
  )
  dummies <- stats::lm(log(emp) ~ log(wage) + log(capital) + factor(firm) + factor(year), EmplUK)
  for (name in c("firm", "sector")) {
    expected <- clubSandwich::coef_test(dummies, "CR2", cluster = EmplUK[[name]], coefs = 2:3)
    found <- robust_se(fit, "CR2", EmplUK[[name]])
    expect_close(found$std.error, expected$SE)
    expect_close(found$df, expected$df_Satt)
  }
})
