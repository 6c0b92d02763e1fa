# Every export, with its printout and plot, on every awkward fit.

# The rows of `result` for the cases of positive weight in `fit`.
rows_in_fit <- function(result, fit) {
  table <- as.data.frame(result)
  if (is.null(table[["case"]])) table else table[table[["case"]] %in% c(design_of(fit)$cases, NA), ]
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
  },
  outlier_test = expect_outlier_test,
  added_variable = expect_added_variable,
  joint_influence = expect_joint_influence,
  group_influence = expect_group_influence,
  forward_search = expect_forward_search,
  fragility = expect_fragility,
  residual_qq = expect_residual_qq,
  residual_trend = expect_residual_trend,
  variance_test = expect_variance_test,
  spread_level = expect_spread_level,
  robust_se = expect_robust_se,
  autocorrelation_test = expect_autocorrelation_test,
  box_cox = expect_box_cox,
  dispersion_test = expect_dispersion_test,
  separation = expect_separation,
  curvature_test = expect_curvature_test,
  lack_of_fit = expect_lack_of_fit,
  marginal_model = expect_marginal_model,
  structural_dimension = expect_structural_dimension,
  collinearity = expect_collinearity,
  condition_indices = expect_condition_indices,
  coef_ellipse = expect_coef_ellipse,
  diagnose = expect_diagnosis,
  robust_fit = expect_robust_fit,
  bootstrap_coefs = expect_bootstrap_coefs,
  permutation_test = expect_permutation_test,
  cross_validate = expect_cross_validate,
  ridge_trace = expect_ridge_trace,
  best_subsets = expect_best_subsets,
  measurement_error = expect_measurement_error,
  gls_fit = expect_gls_fit
)

# What differs between twins by definition: signs and units, not substance.
comparable <- function(table, name, cell) {
  table <- switch(name,
    ridge_trace = table[if (isTRUE(cell$is_recoded)) 0 else TRUE, ],
    collinearity = table[is.finite(table$gvif), ],
    diagnose = table[!table$check %in% cell$twin_differs_on, ],
    table
  )
  if (isTRUE(cell$is_recoded) || isTRUE(cell$is_rescaled)) {
    table <- switch(name,
      structural_dimension = table[1:5], curvature_test = table[1:7],
      condition_indices = , coef_ellipse = table[if (isTRUE(cell$is_recoded)) 0 else TRUE, ],
      table
    )
  }
  if (isTRUE(cell$is_recoded) && name != "component_residual") {
    table <- table[!grepl("[.](g|big|[(]Intercept)", names(table))]
    if (!is.null(table$term)) {
      table <- table[table$term %in% c("day", "z"), ]
    }
  }
  if (isTRUE(cell$is_rescaled)) {
    in_units <- c("x", "x.marginal", "dfbeta.x", "estimate.x", "estimate.without")
    in_units <- switch(name,
      joint_influence = names(table)[2:5], coef_ellipse = names(table)[2:7],
      robust_fit = , measurement_error = , gls_fit = names(table)[2:5],
      bootstrap_coefs = names(table)[2:8], ridge_trace = names(table)[3:4],
      robust_se = setdiff(names(table), c("statistic", "p.value", "ratio")),
      in_units
    )
    table <- table[!names(table) %in% in_units]
  }
  table
}

expect_cell <- function(name, diagnostic, cell) {
  parts <- function() unclass(cell$fit)[c("qr", "residuals", "weights", "fitted.values")]
  before <- unserialize(serialize(parts(), NULL))
  outcome <- outcome_of(diagnostic(cell$fit))
  result <- outcome$value
  expect_true(identical(parts(), before))
  refusals <- c(cell$refuses[[name]], family_refusal(name, cell$whole))
  if (length(refusals) > 0) {
    expect_s3_class(result, "regdiag_error")
    return(expect_match(conditionMessage(result), paste(refusals, collapse = "|")))
  }
  expect_s3_class(result, "data.frame")
  expect_false(any(vapply(Filter(is.double, unclass(result)), function(x) any(is.nan(x)), NA)))
  if (name %in% c("case_influence", "coef_influence")) {
    expect_length(outcome$warnings, length(cell$warns))
    expect_true(all(grepl(cell$warns %||% "", outcome$warnings)))
  }
  if (names(result)[1] == "case" && name != "outlier_test") {
    cases <- names(stats::residuals(cell$whole))
    expect_identical(result$case, rep_len(cases, nrow(result)))
  }
  if (!isTRUE(cell$is_exact)) {
    checks[[name]](result, cell)
  }
  if (!is.null(cell$twin)) {
    expected <- comparable(as.data.frame(quietly(diagnostic(cell$twin))), name, cell)
    actual <- comparable(rows_in_fit(result, cell$twin), name, cell)
    is_iterative <- name %in% c("box_tidwell", "robust_fit", "gls_fit")
    expect_same_table(actual, expected, if (is_iterative) 1e-6 else 1e-8)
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
with_repeats <- awkward_fits(transform(example_data(), x = round(x)))
for (name in names(diagnostics())) {
  for (kind in names(fits)) {
    test_that(paste(name, "is right on", kind), {
      cells <- if (name == "lack_of_fit") with_repeats else fits
      expect_cell(name, diagnostics()[[name]], cells[[kind]])
    })
  }
}

for (kind in names(Filter(function(cell) is.null(cell$refuses$component_residual), fits))) {
  test_that(paste("CERES, slices and bands are right on", kind), {
    expect_sliced_ceres(fits[[kind]])
  })
}

for (kind in names(Filter(function(cell) is.null(cell$refuses$robust_fit), fits))) {
  if (design_of(fits[[kind]]$whole)$is_linear) {
    test_that(paste("the other robust fits and resamplings are right on", kind), {
      expect_other_remedies(fits[[kind]])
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
