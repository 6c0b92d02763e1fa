# Every export on objects that are not quite the fit that was made.

fits <- awkward_fits()

test_that("every export has a check", {
  expect_setequal(names(checks), names(diagnostics()))
})

test_that("foreign and damaged fits are refused by name", {
  for (foreign in foreign_fits()) {
    for (diagnostic in diagnostics()) {
      expect_refusal(diagnostic(foreign[[1]]), foreign[[2]])
    }
  }
})

test_that("altered values in the decomposition are detected", {
  fit <- lm(y ~ x + z + g, example_data())
  for (values in list(replace(fit$qr$qr, 20, NaN), replace(fit$qr$qr, 20, 0.5), 2 * fit$qr$qr)) {
    damaged <- fit
    damaged$qr$qr <- values
    # These use the residuals or the triangular factor alone.
    reading <- setdiff(names(diagnostics(fit)), c(
      "residual_trend", "variance_test", "marginal_model", "collinearity", "condition_indices",
      "coef_ellipse", "ridge_trace", "best_subsets", "measurement_error"
    ))
    for (diagnostic in diagnostics()[reading]) {
      expect_refusal(diagnostic(damaged), "damaged")
    }
  }
})

test_that("a fit read in a new process gives the same results", {
  stored <- lapply(fits[c("subset_na_zero", "spline", "gamma", "glm_no_y")], `[[`, "fit")
  run <- quote(lapply(input$fits, function(fit) {
    lapply(input$diagnostics, function(diagnostic) {
      tryCatch(suppressWarnings(diagnostic(fit)), regdiag_error = conditionMessage)
    })
  }))
  input <- list(fits = stored, diagnostics = diagnostics())
  expect_identical(in_new_process(run, input), eval(run))
})
