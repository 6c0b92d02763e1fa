#' The influence of a set of cases
#'
#' What deleting several cases *together* does to each coefficient. Cases that pull the
#' same way can matter far more as a set than [case_influence()] shows for any one.
#'
#' The result is that of a real refit, for a GLM too. A `MASS::glm.nb()` fit keeps its
#' theta. The printout and `summary()` describe the set as a whole:
#'
#' * **Cook's distance**, \eqn{\|X(b - b_{(I)})\|^2 / (p s^2)}. If the deletion leaves
#'   \eqn{b_{(I)}} undetermined, the least distance is taken.
#' * **The mean-shift test**, of giving each case in the set a coefficient of its own. It is
#'   an F test, or a likelihood-ratio test where the family fixes the dispersion. Its
#'   `p.value` holds for a set chosen beforehand. For one chosen by looking at the fit, use
#'   `p.bonferroni`, which allows for every set of that size.
#' * **COVRATIO**, the determinant of the coefficients' covariance without the set over that
#'   with it, and the largest **variance inflation factor** with and without. Unusual cases
#'   can hide collinearity, or create it.
#'
#' @section Surveys:
#' Both fits' standard errors, and Cook's distance, are design-based: see [case_influence()]. The
#' cases that are left are a domain of the design. The mean-shift test and COVRATIO are `NA`, since
#' the design cannot measure the error of a coefficient that one case has to itself.
#'
#' @section Mixed models:
#' The refit holds the variance components fixed, and Cook's distance and COVRATIO are those of the
#' fixed coefficients. A GLMM's refit maximizes the penalized likelihood, with the pull of the
#' integral over the effects as it was in the fit. To estimate the components again, use
#' [group_influence()], or [update_fit()] with `subset`.
#'
#' @inheritParams hat_values
#' @param cases The cases' labels, as in the `case` column of a result: their row names in
#'   your data. Numbers are read as labels, never as positions; but if they are named by
#'   cases, as those from `which()` are, the names are used.
#' @param object A result.
#' @return A data frame with a row for each coefficient that is not aliased: `term`,
#'   `estimate`, `std.error`, `estimate.without`, `std.error.without`, and `change`, which is
#'   `(estimate.without - estimate) / std.error`. Its sign is opposite to that of DFBETAS. A
#'   coefficient that the other cases cannot estimate is `NA`, with a warning. `plot()` draws
#'   both estimates with their 95% intervals, for at most the 12 that change most.
#'
#'   `summary()` has one row: `n.removed`, `cooksd`, `statistic`, `df`, `df.residual`,
#'   `p.value`, `p.bonferroni`, `covratio`, `vif` and `vif.without`.
#' @family influence
#' @order 1
#' @export
#' @examples
#' fit <- lm(stack.loss ~ ., stackloss)
#' without <- joint_influence(fit, c("1", "3", "4", "21"))
#' without
#' summary(without)
#' plot(without)
joint_influence <- function(fit, cases) {
  model <- read_model(fit, "joint_influence") %||% return(by_response(fit))
  if (missing(cases)) {
    abort("`cases` is missing. Give the row names of the cases to delete.")
  }
  rows <- match_cases(model, cases)
  if (length(rows) == model$n) {
    abort("`cases` names all of the ", count_of(model$n, "case"), " that the fit uses. Leave some.")
  }
  refit <- refit_without(model, rows)
  estimate <- unname(model$coefficients)
  yardstick <- design_yardstick(model)
  std_error <- yardstick$std_errors %||% standard_errors(model)
  if (!is.null(yardstick %||% model$survey)) {
    refit$std_errors <- sampled_errors_without(model, rows, refit)
  }
  table <- list(
    term = names(model$coefficients), estimate = estimate, std.error = std_error,
    estimate.without = estimate + refit$changes, std.error.without = refit$std_errors,
    change = refit$changes / std_error
  )
  inflation <- largest_inflations(model, refit)
  whole_set <- c(
    list(n.removed = length(rows), cooksd = distance_by(yardstick, model, refit)),
    mean_shift_test(model, refit, length(rows)),
    list(covratio = covariance_ratio(model, refit)), lapply(inflation, unname)
  )
  df <- c(test_df(model), test_df(model, refit$df_residual))
  if (!is.null(yardstick %||% model$survey)) {
    # These would take the sample for a simple one, with weights that are precisions.
    whole_set[c("statistic", "p.value", "p.bonferroni", "covratio")] <- NA_real_
    df <- rep(model$df_intervals %||% sampled_df(model), 2)
    kept <- grep("^Tests and bands ignore", model$caveat, value = TRUE, invert = TRUE)
    model["caveat"] <- list(if (length(kept) > 0) kept)
  }
  result <- new_result(
    table, "joint_influence", model,
    cases = used_labels(model, rows), whole_set = whole_set,
    inflated = unlist(lapply(inflation, names)), has_fixed_dispersion = model$has_fixed_dispersion,
    df = df, causes = warn_once(joint_causes(model, refit))
  )
  attr(result, "about")$yardstick <- yardstick["is_pooled"]
  result
}

mean_shift_test <- function(model, refit, removed) {
  # A penalty can spare a coefficient that only these cases estimate, and changes its own df.
  df <- if (offers(model, "unpenalized")) model$df_residual - refit$df_residual else removed
  df <- refit[["df_removed"]] %||% df
  statistic <- log_p <- NA_real_
  if (all(df > 0, refit$converged, !is.na(refit$dispersion), offers(model, "likelihood"))) {
    fall <- max(deviance_fall(model, refit), 0) / refit$dispersion
    statistic <- if (model$has_fixed_dispersion) fall else fall / df
    log_p <- log_f_tail(
      fall / df, df, test_df(model, refit$df_residual)
    )
  }
  list(
    statistic = statistic, df = df, df.residual = refit$df_residual, p.value = exp(log_p),
    p.bonferroni = exp(min(log_p + lchoose(model$n, removed), 0))
  )
}

# The largest variance inflation factor with and without the set, named by its coefficient.
largest_inflations <- function(model, refit) {
  columns <- triangle(model)
  # Each `factor` has the cross-products of the weighted columns.
  highest <- function(factor, unscaled) {
    if (model$rank - model$has_intercept < 2 || all(is.na(unscaled)) || !offers(model, "problem")) {
      return(NA_real_)
    }
    if (model$has_intercept) {
      factor <- qr.resid(qr(factor[, 1]), factor)
      unscaled[1] <- NA
    }
    factors <- stats::setNames((column_lengths(factor) * unscaled)^2, names(model$coefficients))
    factors[largest(factors, 1)[1]]
  }
  list(
    vif = highest(columns, unscaled_errors(model)),
    vif.without = highest(
      matrix(refit$root, ncol = model$rank) %*% columns,
      replace(refit$unscaled, is.na(refit$changes), NA)
    )
  )
}

joint_causes <- function(model, refit) {
  name <- function(is_lost) enumerate(names(model$coefficients)[is_lost])
  is_unbounded <- refit$is_newly_unbounded & !refit$is_inestimable
  c(
    if (any(refit$is_inestimable)) {
      paste0(
        "Without these cases ", name(refit$is_inestimable), " cannot be estimated, and so is NA. ",
        "Look for a factor level, or a combination of values, that only they have."
      )
    },
    if (any(is_unbounded)) {
      paste0(
        "Without these cases the data are separated: there is no finite estimate of ",
        name(is_unbounded), ". Consider a penalized fit."
      )
    },
    if (!refit$converged) {
      paste("The refit did not converge, so its values are NA.", refit_remedy(model))
    },
    if (isTRUE(refit$is_unidentified)) {
      "Nor is the error known, since too few instruments are left to fix the residuals."
    } else if (is.na(refit$dispersion)) {
      paste(
        if (model$is_perfect) "The fit is perfect," else "Without these cases the fit is perfect,",
        "so what is scaled by its error is NA. Check whether the response is computed from",
        "the predictors, or too few cases are left."
      )
    }
  )
}
