# Real refits of a mixed model without each group, as group_influence() would report them.

# Each term's standard deviations and correlations, and then any sigma, after the coefficients.
lme4_estimates <- function(fit) {
  c(lme4::fixef(fit), as.data.frame(lme4::VarCorr(fit))$sdcor)
}

# A matrix of the changes in a `result`, in standard errors.
scaled_group_changes <- function(result, changes = NULL) {
  changes <- changes %||% as.data.frame(result)[grep("^(dfbeta|change)[.]", names(result))]
  errors <- c(about(result)$std_errors, about(result)$components$std_errors)
  unname(as.matrix(changes)) / rep(errors, each = nrow(changes))
}

# `estimates(data)` fits the model. The `result` must be within `tolerance` standard errors of that
# for the `rows`, and within a tenth of it where it claims a refit.
expect_group_refits <- function(result, estimates, data, groups, rows = seq_len(nrow(result)),
                                tolerance = 0.05) {
  fitted <- function(data) suppressMessages(estimates(data))
  whole <- fitted(data)
  changes <- vapply(result$group[rows], function(own) whole - fitted(data[groups != own, ]), whole)
  expected <- scaled_group_changes(result, t(changes))
  errors <- abs(scaled_group_changes(result)[rows, , drop = FALSE] - expected)
  testthat::expect_gt(max(abs(expected)), 4 * tolerance)
  testthat::expect_lt(max(errors), tolerance)
  testthat::expect_lt(max(0, errors[result$exact[rows], ]), tolerance / 10)
}

# The same for an lme4 model, which `fitter(data)` fits.
expect_lme4_groups <- function(fitter, data, by, ...) {
  result <- group_influence(suppressMessages(fitter(data)), stats::reformulate(by), data)
  expect_group_refits(result, function(data) lme4_estimates(fitter(data)), data, data[[by]], ...)
  invisible(result)
}
