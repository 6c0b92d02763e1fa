# Every export on random models. `make fuzz` runs many more seeds.

seeds <- Sys.getenv("REGDIAG_SEEDS", if (is_whole_run()) "1:20" else "1:5")
ends <- strsplit(seeds, ":", fixed = TRUE)[[1]]
# Each of these once showed a fault.
revealing <- c(
  92, 149, 461, 504, 509, if (is_whole_run()) c(218, 261, 331, 894, 1015, 1039, 2086, 2208)
)

# Whatever the fit, the answer is a table that prints and plots, or a refusal for one of `reasons`.
expect_sound <- function(result, reasons) {
  if (inherits(result, "regdiag_error")) {
    is_due <- any(vapply(reasons, grepl, NA, conditionMessage(result)))
    return(expect(is_due, paste("Refused without reason:", conditionMessage(result))))
  }
  expect_false(any(vapply(Filter(is.double, unclass(result)), function(x) any(is.nan(x)), NA)))
  expect_false(any(grepl("NaN|The check failed", utils::capture.output(print(result)))))
  expect_false(any(grepl("The check failed", result[["finding"]])))
  withr::local_pdf(NULL)
  drawing <- expect_silent(outcome_of(plot(result)))
  # A diagnosis in which no check could run has nothing to draw.
  is_unchecked <- (result[["status"]] %||% "") == "skipped" |
    result[["check"]] %in% c("response", "weights")
  expect_true(is.data.frame(drawing$value) || (length(is_unchecked) > 0 && all(is_unchecked)))
}

# The references get warnings of their own from `stats`, and `glm.fit()` can fail to refit.
check_if_possible <- function(code) {
  tryCatch(suppressWarnings(code), simpleError = function(error) {
    gave_up <- "cannot correct step size|no valid set of coefficients|NA/NaN/Inf in 'x'"
    expect_match(conditionMessage(error), gave_up)
  })
}

# The exports whose references are defined for `fit`.
compared_on <- function(fit) {
  if (is_regular(fit)) names(checks) else if (nobs(fit) > 1) "hat_values"
}

# A search that says it did not converge claims no value.
claims_values <- function(result) {
  is.data.frame(result) && all(result[["converged"]])
}

for (seed in union(seq(as.integer(ends[1]), as.integer(ends[2])), revealing)) {
  fit <- random_model(seed)
  # Scoring leaves a GLM right to some seven digits.
  cell <- awkward(fit, tolerance = if (inherits(fit, "glm")) 1e-6)
  compared <- compared_on(cell$fit)
  for (name in names(diagnostics(cell$fit))) {
    test_that(paste(name, "is right on random model", seed), {
      result <- outcome_of(diagnostics()[[name]](cell$fit))$value
      expect_sound(result, reasons_to_refuse(name, cell$fit))
      if (name %in% compared[claims_values(result)]) {
        check_if_possible(checks[[name]](result, cell))
      }
    })
  }
  test_that(paste("compare_fits is right on random model", seed), {
    design <- design_of(cell$fit)
    result <- outcome_of(expect_comparable(cell$fit, design$cases))$value
    if (!is.data.frame(result)) {
      expect_sound(result, reasons_to_refuse("cross_validate", cell$fit))
    } else if ("cross_validate" %in% compared) {
      check_if_possible(expect_fold_loss(result, cell))
    }
  })
}

test_that("a refusal without a reason fails", {
  refusal <- outcome_of(abort("The fit is perfect, or needs a predictor."))$value
  fit <- lm(y ~ x + z, example_data())
  for (name in names(diagnostics(fit))) {
    expect_failure(expect_sound(refusal, reasons_to_refuse(name, fit)))
  }
})
