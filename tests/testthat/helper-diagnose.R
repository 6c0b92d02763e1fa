# Runs each suggested `code` in `environment`, and returns the values.
run_advice <- function(result, environment) {
  withr::local_pdf(NULL)
  lapply(result$code[!is.na(result$code)], function(code) {
    suppressWarnings(eval(str2lang(code), environment))
  })
}

row_of <- function(result, check) {
  as.data.frame(result)[match(check, result$check), ]
}

# The sizes that have a plain definition are checked against it.
expect_diagnosis <- function(result, cell) {
  testthat::expect_setequal(result$check, names(check_functions()))
  testthat::expect_false(any(grepl("failed|NaN| NA\\b", result$finding)))
  testthat::expect_false(is.unsorted(match(result$status, c("problem", "note", "ok", "skipped"))))
  testthat::expect_identical(is.na(result$code), result$status %in% c("ok", "skipped"))
  advised <- run_advice(result, list2env(list(fit = cell$fit), parent = environment()))
  testthat::expect_length(advised, sum(!is.na(result$code)))

  design <- design_of(cell$whole)
  residuals <- stats::residuals(cell$whole, "pearson")[design$cases]
  tolerance <- cell$tolerance %||% 1e-7
  serial <- row_of(result, "autocorrelation")
  if (serial$status != "skipped") {
    first <- abs(stats::acf(residuals, 1, plot = FALSE, demean = FALSE)$acf[2])
    expect_close(serial$size, sqrt((1 + first) / (1 - first)), tolerance)
  }
  outliers <- row_of(result, "outliers")
  if (design$is_linear && length(outliers$cases[[1]]) > 0) {
    kept <- !design$cases %in% outliers$cases[[1]]
    y <- design$y - design$offset
    refit <- stats::lm.wfit(design$x[kept, , drop = FALSE], y[kept], design$weights[kept])
    left <- sum(refit$weights * refit$residuals^2)
    expect_close(outliers$size, 1 - left / stats::deviance(cell$whole), tolerance)
  }
}
