#' Box-Tidwell powers of predictors
#'
#' Estimates, by maximum likelihood, the power to which each positive predictor should
#' be raised, with 0 standing for its logarithm. For a logistic fit this is the check
#' of "linearity of the logit". Use `rounded`, refit, and look again with
#' [component_residual()]: a power can straighten only a bend in one direction.
#'
#' Each chosen term \eqn{\beta_j x_j} becomes \eqn{\beta_j x_j^{\lambda_j}}, and all the
#' powers are estimated together, a GLM's by its own likelihood. The search covers
#' powers from -10 to 10 and does not depend on the predictors' units.
#'
#' The 95% interval spans every power that a likelihood-ratio test does not reject, with
#' the other powers estimated anew. The statistic is \eqn{n \log(RSS / RSS_{min})} for
#' a linear model and the rise in deviance over the dispersion for a GLM, against
#' chi-square on one degree of freedom. If the likelihood is too flat to reject -10 or
#' 10, that end is `-Inf` or `Inf`; if it is still rising there, the estimate is `NA`.
#' Weak terms can give the likelihood several peaks. Each power's whole range is scanned
#' for a higher one, but a peak that needs several powers to move at once can be missed.
#' Trust the interval over `std.error`, which comes from the expected information.
#'
#' `rounded` is the nearest of -3, -2, -1, -1/2, 0, 1/2, 1, 2 and 3 within the interval;
#' failing those, 1/3 or -1/3; and otherwise `NA`. An open interval that holds 1 gives 1,
#' since the data do not ask for a power; or `NA` if the score test finds a bend all the
#' same. That happens to a predictor far from 0, such as a year, whose powers are all
#' nearly straight: a negative `shift` that brings it near 0 lets them bend.
#'
#' The score test of \eqn{\lambda_j = 1} adds the *constructed variables*
#' \eqn{x_j \log x_j} to the model, all at once. `statistic` is the coefficient of one
#' over its standard error: t on the residual degrees of freedom, or z where the
#' dispersion is fixed. A GLM is refitted for this, as in Box and Tidwell's usual logistic
#' form. `first.step` is 1 plus that coefficient over the predictor's own.
#' car refers the same statistic to the normal for a linear model too.
#'
#' @section Terms that are left out:
#' A power needs a single numeric column that is positive, has more than two values, and
#' enters the model only once: not also in an interaction or as its own square. Other
#' terms stay in the model as they are, and the printout says why. Naming one in `terms`
#' is an error. At most 40 powers are estimated at once.
#'
#' @inheritParams hat_values
#' @param terms The model's terms, by name. By default, every term that can take a power.
#' @param shift Added to the predictors first, to make them positive: one number for
#'   all, or numbers named by their terms.
#' @param which `"constructed"` draws the added-variable plot of each constructed
#'   variable, which shows whether the evidence comes from all the cases or from a few.
#'   `"profile"` draws each power's profile likelihood and interval.
#' @return A data frame with a row for each predictor: `term`, `estimate`, `std.error`,
#'   `conf.low`, `conf.high`, `rounded`, `statistic`, `p.value`, `first.step`, and
#'   `converged`, which says whether the likelihood's maximum was found. The printout
#'   adds the joint test that all the powers are 1.
#' @family form
#' @order 1
#' @export
#' @examples
#' fit <- lm(mpg ~ hp + wt + factor(am), mtcars)
#' powers <- box_tidwell(fit)
#' powers
#' plot(powers)
box_tidwell <- function(fit, terms = NULL, shift = 0) {
  model <- read_model(fit, "box_tidwell") %||% return(by_response(fit))
  predictors <- power_candidates(model, terms, shift)
  check_power_fit(model)
  repeat {
    kept <- keep_terms(model, predictors$term, predictors$reason, "Box-Tidwell", !is.null(terms))
    rows <- which(is.na(predictors$reason))
    check_power_count(model, length(rows))
    answer <- tryCatch(compute(model, "powers", predictors, rows), regdiag_inestimable = identity)
    if (!inherits(answer, "regdiag_inestimable")) {
      break
    }
    predictors$reason[rows[answer$index]] <- "has no curve that the other terms do not already fit"
  }

  labels <- term_labels(model)[kept$terms]
  df <- if (model$has_fixed_dispersion) Inf else model$df_residual - length(rows)
  p_value <- 2 * stats::pt(-abs(answer$statistic), df)
  table <- list(
    term = labels,
    estimate = answer$estimate,
    std.error = answer$std_error,
    conf.low = answer$low,
    conf.high = answer$high,
    rounded = unlist(Map(convenient_power, answer$estimate, answer$low, answer$high, p_value)),
    statistic = answer$statistic,
    p.value = p_value,
    first.step = answer$first_step,
    converged = answer$converged & !is.na(answer$estimate)
  )
  new_result(
    table, "box_tidwell", model,
    left_out = kept$left_out, causes = power_causes(table, answer),
    shift = stats::setNames(predictors$shift[rows], labels),
    joint = answer$joint, df = df, cutoff = answer$cutoff,
    curves = stats::setNames(answer$curves, labels),
    constructed = answer$constructed, residuals = oriented_pearson(model),
    cases = used_labels(model)
  )
}

# The kernel's fields for some `rows` of the `predictors`.
model_powers <- function(model, predictors, rows) {
  run_kernel(rust_box_tidwell, model, predictors$position[rows], predictors$values[rows], 0.95)
}

check_power_fit <- function(model) {
  if (model$is_separated) {
    abort(
      "Box-Tidwell needs a likelihood with a maximum, but the predictors separate the 0s ",
      "from the 1s at any power. Simplify the model."
    )
  }
  if (model$is_perfect || all(finite_range(with_extra_rows(model)$pearson) == 0)) {
    abort(
      "Box-Tidwell needs residuals to explain, but this fit is perfect. ",
      "Keep the predictors as they are, or use more cases."
    )
  }
}

check_power_count <- function(model, count) {
  if (count >= model$df_residual) {
    abort(
      "Box-Tidwell needs more residual degrees of freedom than powers, but has ",
      model$df_residual, " for ", count_of(count, "power"), ". Use more cases or fewer `terms`."
    )
  }
  if (count > 40) {
    abort(
      "Box-Tidwell estimates at most 40 powers at once, but there are ", count, ". ",
      "Name in `terms` those that component_residual() shows to be curved."
    )
  }
}

convenient_power <- function(estimate, low, high, p_value = 1) {
  ladder <- c(-3, -2, -1, -1 / 2, 0, 1 / 2, 1, 2, 3)
  # A perfect fit has no interval.
  ends <- if (is.na(low)) estimate + c(-1e-6, 1e-6) else c(low, high)
  within <- function(powers) powers[which(powers >= ends[1] & powers <= ends[2])]
  if (is.infinite(high - low) && length(within(1)) > 0) {
    return(if (isTRUE(p_value < 0.05)) NA_real_ else 1)
  }
  powers <- if (length(within(ladder)) > 0) within(ladder) else within(c(-1, 1) / 3)
  powers[which.min(abs(powers - estimate))[1]]
}

# Warns once of whatever is NA or doubtful, and returns the sentences.
power_causes <- function(table, answer) {
  terms <- function(is_named) enumerate(without_backticks(table$term[is_named]))
  is_rising <- is.na(table$estimate) & !is.na(table$conf.low)
  warn_once(c(
    if (any(is_rising)) {
      paste0(
        "The likelihood for ", terms(is_rising), " is still rising at a power of -",
        answer$limit, " or ", answer$limit, ", so there is no estimate. If its test is not ",
        "significant, leave it as it is; if it is, try a `shift` toward 0, or a spline."
      )
    },
    if (!answer$converged) {
      paste0(
        "The search for the powers of ", terms(TRUE), " did not converge, as when some power ",
        "separates the outcomes. Do not rely on the estimates; try fewer `terms`."
      )
    } else if (anyNA(table$conf.low)) {
      "These powers fit perfectly, so they have no standard errors or intervals."
    },
    if (anyNA(table$statistic)) {
      "With x log(x) added the fit is perfect or does not converge, so the test is NA."
    }
  ))
}
