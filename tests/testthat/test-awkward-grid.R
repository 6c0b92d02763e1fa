# Every export, with its printout and plot, on every awkward fit.

# The rows of `result` for the cases of positive weight in `fit`.
rows_in_fit <- function(result, fit) {
  table <- as.data.frame(result)
  if (is.null(table[["case"]])) table else table[table[["case"]] %in% c(design_of(fit)$cases, NA), ]
}

text_with_names <- c("term", "terms", "with", "level", "slice", "finding", "remedy", "code")

# What differs between twins by definition: signs and units, not substance.
comparable <- function(table, name, cell) {
  table <- switch(name,
    ridge_trace = table[if (isTRUE(cell$is_recoded)) 0 else TRUE, ],
    collinearity = table[is.finite(table$gvif), ],
    # A robust fit can be diagnosed only if it keeps its data.
    diagnose = without_clustering(
      table[!table$check %in% cell$twin_differs_on, names(table) != "recheck"]
    ),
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
      cluster_test = names(table)[c(2:3, 7:8)], coef_stability = names(table)[4:5],
      robust_se = setdiff(names(table), c("statistic", "p.value", "ratio")),
      in_units
    )
    table <- table[!names(table) %in% in_units]
  }
  # Text that holds the formula, or other names, must still tell the same rows apart.
  naming <- c("model", if (isTRUE(cell$is_renamed)) text_with_names)
  for (column in intersect(names(table), naming)) {
    table[[column]] <- match(table[[column]], unique(table[[column]]), incomparables = NA)
  }
  table
}

expect_cell <- function(name, diagnostic, cell) {
  parts <- function() unclass(cell$fit)[c("qr", "residuals", "weights", "fitted.values")]
  before <- unserialize(serialize(parts(), NULL))
  # Suggested code has the name that the fit was passed under.
  run <- function(fit) outcome_of(diagnostic(fit))
  outcome <- run(cell$fit)
  result <- outcome$value
  expect_true(identical(parts(), before))
  refusals <- c(cell$refuses[[name]], refusal_due(name, cell$whole))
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
    expected <- comparable(as.data.frame(run(cell$twin)$value), name, cell)
    actual <- comparable(rows_in_fit(result, cell$twin), name, cell)
    is_iterative <- name %in% c("box_tidwell", "robust_fit", "gls_fit")
    expect_same_table(actual, expected, if (is_iterative) 1e-6 else 1e-8)
  }

  expect_shown(result)
}

fits <- awkward_fits()
with_repeats <- awkward_fits(transform(example_data(), x = round(x)))
for (name in names(diagnostics())) {
  for (kind in in_grid_part(names(fits), match(name, names(diagnostics())))) {
    test_that(paste(name, "is right on", kind), {
      cells <- if (name == "lack_of_fit") with_repeats else fits
      expect_cell(name, diagnostics()[[name]], cells[[kind]])
    })
  }
}

answering <- function(name) names(Filter(function(cell) is.null(cell$refuses[[name]]), fits))

for (kind in in_grid_part(answering("component_residual"), 0)) {
  test_that(paste("CERES, slices and bands are right on", kind), {
    expect_sliced_ceres(fits[[kind]])
  })
}

for (kind in in_grid_part(answering("robust_fit"), 1)) {
  if (design_of(fits[[kind]]$whole)$is_linear) {
    test_that(paste("the other robust fits and resamplings are right on", kind), {
      expect_other_remedies(fits[[kind]])
    })
  }
}

for (kind in in_grid_part(answering("outlier_test"), 2)) {
  if (!isTRUE(fits[[kind]]$is_exact)) {
    test_that(paste("Pearson residuals are right on", kind), {
      cell <- fits[[kind]]
      check <- matches_table(function(cell) {
        reference_case_influence(cell$whole, cell$rows, "pearson")
      })
      check(quietly(case_influence(cell$fit, residuals = "pearson")), cell)
      expect_outlier_test(quietly(outlier_test(cell$fit, residuals = "pearson")), cell, "pearson")
    })
  }
}
