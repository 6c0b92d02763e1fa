# Real refits in place of one-step deletion measures. Each `answer` is a deletion
# kernel's, and comes back with `exact`, a flag for each used row.

check_refit <- function(refit) {
  if (identical(refit, Inf)) {
    return(.Machine$integer.max)
  }
  if (!is.null(refit)) check_count(refit, "refit")
}

# Refits without each of the `count` rows that `ranking()` puts highest. `measures` turns
# a row and its refit into a value for each of the answer's `columns`.
with_refits <- function(model, answer, count, ranking, columns, measures) {
  answer$exact <- rep(offers(model, "quadratic"), model$n)
  rows <- if (!offers(model, "quadratic")) largest(ranking(), count)
  separated <- failed <- numeric()
  delayedAssign("already", unbounded_coefficients(model))
  for (row in rows) {
    refit <- refit_without(model, row, already)
    if (!refit$converged) {
      failed <- c(failed, row)
      next
    }
    values <- measures(row, refit)
    for (j in seq_along(columns)) {
      answer$columns[[columns[j]]][row] <- values[[j]]
    }
    answer$exact[row] <- TRUE
    separated <- c(separated, row[!refit$is_finite])
  }
  answer$separating <- used_labels(model, separated)
  answer$refit_causes <- refit_causes(model, separated, failed)
  answer
}

refit_causes <- function(model, separated, failed) {
  c(
    if (length(separated) > 0) {
      paste0(
        "Some coefficient has no finite estimate once ", if (length(separated) > 1) "any of ",
        name_cases(model, separated), " is deleted, so the measures that need it are NA. ",
        "The fit hangs on such a case: consider a penalized fit."
      )
    },
    if (length(failed) > 0) {
      paste0(
        "The refit did not converge for ", name_cases(model, failed),
        ", so the one-step values stand there. Try another link."
      )
    }
  )
}

with_exact_measures <- function(model, answer, count, kind) {
  one_step <- answer$columns
  measures <- function(row, refit) {
    values <- compute(model, "refit_measures", row, refit, kind, one_step)
    replace(values, is.na(values), NA)
  }
  columns <- c("rstudent", "deleted.residual", "sigma.loo", "cooksd", "dffits", "covratio")
  with_refits(model, answer, count, function() one_step$cooksd, columns, measures)
}

# Those columns for a `row`, from the `refit` without it.
row_refit_measures <- function(model, row, refit, kind, one_step) {
  moved <- if (refit$is_finite) refit$fitted_changes else NA_real_
  prediction <- deleted_prediction(model, row, refit, moved)
  if (kind == "pearson" || is.null(model$likelihood)) {
    predicted <- prediction$pearson
    square <- predicted^2 / (1 + prediction$leverage)
    squares <- refit$pearson_sum
  } else {
    predicted <- prediction$residuals
    square <- max(deviance_fall(model, refit), 0)
    squares <- refit$deviance
  }
  has_error <- !is.na(refit$dispersion) && refit$df_residual > 0
  estimate <- if (has_error) squares / refit$df_residual else NA
  square <- square / if (model$scales_rstudent) estimate else model$dispersion
  # DFFITS follows the mean, and a link may fall as that rises.
  moved <- moved * if (model$pearson[row] * model$working[row] < 0) -1 else 1
  c(
    sign(one_step$residual[row]) * sqrt(square), predicted, sqrt(refit$dispersion),
    refit_distance(model, refit) + 0 * moved,
    -moved / sqrt(refit$dispersion * one_step$hat[row]), covariance_ratio(model, refit)
  )
}

# The `pearson` residual of a deleted `row`, whose weighted fitted value has `moved`, and the
# `leverage` of that prediction; with its deviance `residuals` if it has a likelihood.
deleted_prediction <- function(model, row, refit, moved) {
  if (is.null(model$likelihood)) {
    return(refit$predictions %||% list(pearson = refit$errors, leverage = refit$leverages))
  }
  prediction <- model$likelihood$predict(row, moved / model$root_weights[row])
  c(prediction, leverage = refit$leverages * (prediction$root_weights / model$root_weights[row])^2)
}

with_exact_changes <- function(model, answer, count, positions, standardize, is_by_name) {
  unscaled <- dfbetas_units(model)[positions]
  one_step <- answer$columns
  ranking <- function() {
    if (!is_by_name) {
      return(case_measures(model, "cooksd")$columns$cooksd)
    }
    sizes <- lapply(one_step, abs)
    do.call(pmax, unname(if (standardize) sizes else Map(`/`, sizes, unscaled)))
  }
  measures <- function(row, refit) {
    -refit$changes[positions] / if (standardize) unscaled * sqrt(refit$dispersion) else 1
  }
  with_refits(model, answer, count, ranking, seq_along(positions), measures)
}

# Absent unless refits were asked for, so that `result[-1]` is all numbers.
exact_column <- function(model, answer) {
  if (!is.null(answer$exact)) list(exact = pad_used(model, answer$exact, unused = TRUE))
}

deletion_method <- function(x) {
  if (!is.null(x[["exact"]])) {
    return("a refit where `exact`, else one step")
  }
  if (about(x)$is_additive) "one step" else "one scoring step"
}

one_step_remark <- function(x) {
  info <- about(x)
  if (!info$is_quadratic) {
    paste0(" (", deletion_method(x), if (!info$is_additive) ", Pearson residuals", ")")
  }
}

# What DFBETAS divides by, at unit dispersion. Least squares keeps its usual definition.
dfbetas_units <- function(model) {
  if (offers(model, "likelihood")) {
    return(unscaled_errors(model))
  }
  standard_errors(model) / sqrt(model$dispersion)
}
