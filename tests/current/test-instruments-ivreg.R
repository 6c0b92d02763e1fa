# Fits from the ivreg package, which Debian lacks.

for (helper in Sys.glob(file.path("..", "testthat", "helper-*.R"))) {
  sys.source(helper, environment())
}
d <- instrumented_data()

test_that("formulas of two and three parts are read alike", {
  formula <- y ~ x + x2 + z + g | u1 + u2 + u3 + z + g
  for (written in c(formula, y ~ z + g | x + x2 | u1 + u2 + u3)) {
    fit <- ivreg::ivreg(written, data = d, weights = w)
    expect_two_stage_deletions(fit, two_stage_design(formula, d, d$w), d$w)
  }
})

test_that("deletion agrees with ivreg's own, but for the measures that it defines otherwise", {
  fit <- ivreg::ivreg(Q ~ P + D | D + F + A, data = ivreg::Kmenta) # nolint: T_and_F_symbol_linter.
  theirs <- influence(fit)
  cases <- case_influence(fit)
  expect_close(as.matrix(coef_influence(fit, standardize = FALSE)[-1]), theirs$dfbeta)
  expect_close(cases$sigma.loo, theirs$sigma)
  expect_close(cases$dffits, theirs$dffits)
  expect_close(cases$hat, hatvalues(fit))
  expect_close(hat_values(fit)$hat.first, hatvalues(fit, "stage1"))
  expect_close(cases$residual / (cases$sigma.loo * sqrt(1 - cases$hat)), theirs$rstudent)
  expect_close((cases$dffits * cases$sigma.loo / fit$sigma)^2 / 3, theirs$cookd)
  expect_close(robust_vcov(fit, "HC3"), sandwich::vcovHC(fit, type = "HC3"))
})

test_that("robust stages are refused, and a fit with no instruments is least squares", {
  for (method in c("M", "MM")) {
    fit <- ivreg::ivreg(y ~ x + z | z + u1, data = d, method = method)
    expect_refusal(hat_values(fit), paste0("method = \"", method, "\""))
  }
  plain <- ivreg::ivreg(y ~ x + z, data = d)
  expect_close(case_influence(plain)$cooksd, cooks.distance(lm(y ~ x + z, d)))
})

cells <- instrumented_cells()
for (name in names(cells)) {
  test_that(paste("ivreg is right on", name), {
    expect_two_stage_cell(quote(ivreg::ivreg), cells[[name]], match(name, names(cells)), 8)
  })
}
