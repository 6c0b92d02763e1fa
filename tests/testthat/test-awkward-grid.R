# Every export, with its printout and plot, on every awkward fit.

# The rows of `result` for the cases of positive weight in `fit`.
rows_in_fit <- function(result, fit) {
  table <- as.data.frame(result)
  if (is.null(table$case)) table else table[table$case %in% design_of(fit)$cases, ]
}

matches_table <- function(reference) {
  function(result, cell) {
    expected <- reference(cell)
    actual <- as.data.frame(result)[match(expected$case, result$case), ]
    # Measures in standard errors are compared to at least a thousandth of one.
    expect_same_table(actual, expected, cell$tolerance %||% 1e-8, floor = 1e-3)
  }
}

# How to tell that an export's answer is right. Every export needs an entry.
checks <- list(
  hat_values = matches_table(function(cell) reference_hat_values(cell$whole)),
  case_influence = matches_table(function(cell) {
    reference_case_influence(cell$whole, cell$rows)
  }),
  coef_influence = matches_table(function(cell) {
    reference_coef_influence(cell$whole, cell$rows)
  }),
  box_tidwell = function(result, cell) {
    if (nrow(result) > 2) {
      result <- quietly(box_tidwell(cell$fit, result$term[1:2]))
    }
    expect_box_tidwell(result, cell$whole)
  },
  component_residual = function(result, cell) {
    expect_component_residual(result, cell$whole, cell$tolerance %||% 1e-8, !isTRUE(cell$is_large))
  }
)

# What differs between twins by definition: signs and units, not substance.
comparable <- function(table, name, cell) {
  if (name == "coef_influence" && isTRUE(cell$is_recoded)) {
    return(table[grep("day$|z$", names(table))])
  }
  if (name == "component_residual" && isTRUE(cell$is_rescaled)) {
    table$x <- NULL
  }
  table
}

expect_cell <- function(name, diagnostic, cell) {
  parts <- function() unclass(cell$fit)[c("qr", "residuals", "weights", "fitted.values")]
  before <- unserialize(serialize(parts(), NULL))
  outcome <- outcome_of(diagnostic(cell$fit))
  result <- outcome$value
  expect_true(identical(parts(), before))
  if (!is.null(cell$refuses[[name]])) {
    expect_s3_class(result, "regdiag_error")
    return(expect_match(conditionMessage(result), cell$refuses[[name]]))
  }
  expect_s3_class(result, "data.frame")
  expect_false(any(vapply(result, function(column) any(is.nan(column)), NA)))
  if (name %in% c("case_influence", "coef_influence")) {
    expect_length(outcome$warnings, length(cell$warns))
    expect_true(all(grepl(cell$warns %||% "", outcome$warnings)))
  }
  if (!is.null(result$case)) {
    cases <- names(stats::residuals(cell$whole))
    expect_identical(result$case, rep_len(cases, nrow(result)))
  }
  if (!isTRUE(cell$is_exact)) {
    checks[[name]](result, cell)
  }
  if (!is.null(cell$twin)) {
    expected <- comparable(as.data.frame(quietly(diagnostic(cell$twin))), name, cell)
    actual <- comparable(rows_in_fit(result, cell$twin), name, cell)
    expect_same_table(actual, expected, if (name == "box_tidwell") 1e-6 else 1e-8)
  }

  printout <- utils::capture.output(print(result))
  expect_lte(length(printout), 30)
  expect_lte(max(nchar(printout, "width")), 80)
  expect_false(any(grepl("NaN", printout)))
  expect_gt(length(expect_silent(drawn_by(plot(result)))), 0)
}

test_that("every export has a check", {
  expect_setequal(names(checks), names(diagnostics()))
})

fits <- awkward_fits()
for (name in names(diagnostics())) {
  for (kind in names(fits)) {
    test_that(paste(name, "is right on", kind), {
      expect_cell(name, diagnostics()[[name]], fits[[kind]])
    })
  }
}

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
    for (diagnostic in diagnostics()) {
      expect_refusal(diagnostic(damaged), "damaged")
    }
  }
})

test_that("a fit read in a new process gives the same results", {
  stored <- lapply(fits[c("subset_na_zero", "spline", "gamma", "glm_no_y")], `[[`, "fit")
  run <- quote(lapply(input$fits, function(fit) {
    lapply(input$names, function(name) suppressWarnings(match.fun(name)(fit)))
  }))
  input <- list(fits = stored, names = names(diagnostics()))
  expect_identical(in_new_process(run, input), eval(run))
})
