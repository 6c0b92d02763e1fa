# Why some deletion measures are NA, as sentences for one warning and the printout.

# `answer` is a deletion kernel's. `is_scaled` says whether the measures are divided by
# the error.
undefined_causes <- function(model, answer, is_scaled = TRUE) {
  warn_once(deletion_causes(model, answer, is_scaled))
}

deletion_causes <- function(model, answer, is_scaled = TRUE) {
  needs_error <- is_scaled && (!model$has_fixed_dispersion || model$scales_rstudent)
  c(
    hat_one_cause(model, answer$hat_one),
    if (needs_error) no_error_cause(model, answer$no_error_left),
    answer$refit_causes
  )
}

hat_one_cause <- function(model, rows) {
  if (length(rows) == 0) {
    return(NULL)
  }
  own <- c(
    if (!offers(model, "exogeneity")) "a level, a regressor or an instrument",
    if (!offers(model, "problem")) "a factor level, or a category of the response,"
  )
  if (length(own) > 0) {
    return(paste0(
      "Without ", name_cases(model, rows), " a coefficient cannot be estimated, so the deletion ",
      "measures of such a case are NA. Look for ", own, " that only it has."
    ))
  }
  remedy <- if (model$df_residual == 0) {
    "Use fewer coefficients than cases."
  } else {
    "Look for a factor level or a combination of values that only it has."
  }
  paste0(
    "The hat-value is 1 for ", name_cases(model, rows), ": without such a case a ",
    "coefficient cannot be estimated, so its deletion measures are NA. ", remedy
  )
}

no_error_cause <- function(model, rows) {
  if (model$df_residual > 0 && model$is_perfect) {
    paste(
      "The fit is perfect, so measures scaled by its error are NA for every case.",
      "Check whether the response is computed from the predictors."
    )
  } else if (model$df_residual == 1) {
    paste(
      "The fit has 1 residual degree of freedom, so deleting any case leaves a perfect",
      "fit, and measures scaled by its error are NA. Use more cases or fewer coefficients."
    )
  } else if (length(rows) > 0) {
    paste0(
      "Without ", name_cases(model, rows), " the fit is perfect",
      if (!offers(model, "quadratic")) " to the one-step approximation",
      ", so measures scaled by that fit's error are NA. Such a case is an extreme outlier."
    )
  }
}
