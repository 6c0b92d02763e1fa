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

# That check depends on what other columns of the data can be found.
without_clustering <- function(result) {
  result[result$check != "clustering", ]
}

# The root of the peak of the spectrum over its mean, for the autoregression with the best BIC.
spectral_peak <- function(residuals) {
  n <- length(residuals)
  orders <- seq_len(min(floor(10 * log10(n)), n - 1, 20))
  correlations <- stats::acf(residuals, max(orders), plot = FALSE, demean = FALSE)$acf
  fits <- lapply(
    orders, function(order) solve(stats::toeplitz(correlations[1:order]), correlations[1 + 1:order])
  )
  left <- vapply(fits, function(ar) 1 - sum(ar * correlations[1 + seq_along(ar)]), 0)
  best <- which.min(n * log(left) + orders * log(n))
  waves <- exp(1i * outer(seq(0, pi, length.out = 241), seq_len(best)))
  sqrt(left[best]) / min(Mod(1 - waves %*% fits[[best]]))
}

# Every refit that a diagnosis of the `cell`'s fit suggests has its cases, and its response or a
# power of that. Each can be diagnosed in turn.
expect_honest_refits <- function(result, cell) {
  fit <- cell$fit
  place <- environment()
  response_of <- function(fit) {
    model <- suppressWarnings(read_fit(fit))
    # Declared frequencies name a case once for each copy.
    stats::setNames(model$response(), used_labels(model))[!duplicated(used_labels(model))]
  }
  old <- response_of(fit)
  for (recheck in lapply(unique(stats::na.omit(result$recheck)), str2lang)) {
    refit <- suppressWarnings(eval(recheck[[2]], place))
    new <- response_of(refit)
    testthat::expect_identical(names(new), names(old))
    left_of <- function(fit) suppressWarnings(variable_call(read_fit(fit), 1))
    if (!identical(left_of(refit), left_of(fit))) {
      testthat::expect_gt(abs(stats::cor(rank(signif(new, 9)), rank(signif(old, 9)))), 1 - 1e-6)
    } else {
      expect_close(new, old, 1e-7)
    }
    again <- suppressWarnings(eval(replace(recheck, 2, list(quote(refit))), place))
    testthat::expect_false(any(grepl("failed", again$finding)))
  }
}

# The sizes that have a plain definition are checked against it.
expect_diagnosis <- function(result, cell) {
  gates <- c("weights", names(c(gate_functions(), structure_functions())))
  testthat::expect_setequal(setdiff(result$check, gates), names(check_functions()))
  testthat::expect_false(any(grepl("failed|NaN| NA\\b", result$finding)))
  testthat::expect_false(is.unsorted(match(result$status, c("problem", "note", "ok", "skipped"))))
  testthat::expect_identical(is.na(result$code), result$status %in% c("ok", "skipped"))
  advised <- run_advice(result, list2env(list(fit = cell$fit), parent = environment()))
  testthat::expect_length(advised, sum(!is.na(result$code)))

  expect_honest_refits(result, cell)

  design <- design_of(cell$whole)
  residuals <- stats::residuals(cell$whole, "pearson")[design$cases]
  tolerance <- cell$tolerance %||% 1e-7
  serial <- row_of(result, "autocorrelation")
  if (serial$status != "skipped" && !any(grepl("clusters of", about(result)$caveat))) {
    expect_close(serial$size, spectral_peak(residuals), tolerance)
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
