#' Leverage: hat-values and Mahalanobis distances
#'
#' A case's hat-value says how unusual its predictors are, and so how hard it can pull
#' the fit toward its own response. High leverage is not a fault: whether a case does
#' change the fit is for [case_influence()] to say.
#'
#' The hat-value \eqn{h_i} is the diagonal of
#' \eqn{W^{1/2} X (X'WX)^{-1} X' W^{1/2}}, with the fit's weights or, for a GLM, its
#' working weights in \eqn{W}. Hat-values lie between 0 and 1, and with \eqn{n} cases
#' and \eqn{p} coefficients their mean is \eqn{p/n}. Look at cases above twice the mean
#' in a large sample, or three times the mean in a small one.
#'
#' `mahalanobis` is the *squared* distance from the centroid of the model's columns, as
#' in [stats::mahalanobis()]. With an intercept and no weights it is
#' \eqn{(n - 1)(h_i - 1/n)}. With weights, the centroid and covariance are those of
#' [stats::cov.wt()], so a heavy case has more leverage but is no further away.
#'
#' With instruments, `hat` is the leverage at the second stage, whose columns are the
#' predictors as the instruments fit them, and `hat.first` is the leverage at the first. A case
#' can be extreme in an endogenous predictor and have neither, so `mahalanobis` is measured in the
#' real predictors.
#'
#' In a mixed model `hat` is the weight of a case in its own conditional fitted value, at the fit's
#' variance components, and so is highest in small groups. For `lmer()` it is lme4's. A GLMM's has
#' the working weights, where lme4 takes the prior ones.
#'
#' Unlike [stats::hatvalues()], a case of weight 0 keeps its row, and a case that
#' `na.exclude` left out is `NA`, not 0.
#'
#' @param fit A fit from `lm()` or `glm()`, or another of the [regdiag_models].
#' @param top,write Only for a [partitioned_fit()]: how many of the most extreme cases to return, 20
#'   by default; and a function `write(table, key)` that gets each partition's whole table.
#' @param x A result.
#' @param n The most rows to print.
#' @param digits Significant digits to print.
#' @param label How many of the most extreme cases to label in a panel.
#' @param ... For `plot()`, graphical parameters that override the defaults.
#' @return A data frame with a row for each case: `case`, `hat` and `mahalanobis`; and for a
#'   fit with instruments, `hat.first`.
#'   `plot()` draws the hat-values in order, with lines at twice and three times their
#'   mean.
#' @family influence
#' @export
#' @examples
#' fit <- lm(sr ~ pop15 + pop75 + dpi + ddpi, LifeCycleSavings)
#' leverage <- hat_values(fit)
#' leverage
#' plot(leverage)
hat_values <- function(fit, top = NULL, write = NULL) {
  model <- read_model(fit, "hat_values") %||% return(by_response(fit))
  compute(model, "hat_table", top, write)
}

hat_table <- function(model, ...) {
  check_no_top(...)
  columns <- compute(model, "leverage")
  if (model$total == 1) {
    warn("One case has no spread, so its Mahalanobis distance is NA. Use more cases.")
  }
  table <- list(
    case = case_labels(model),
    hat = pad_used(model, columns[[1]], unused = 0),
    mahalanobis = pad_used(model, columns[[2]])
  )
  table$hat.first <- if (!is.null(columns$hat.first)) pad_used(model, columns$hat.first, unused = 0)
  new_result(table, "hat_values", model, mean_hat = own_mean_hat(model, columns[[1]]))
}

# NULL if that is p/n. The hat-values of correlated cases do not sum to p.
own_mean_hat <- function(model, hat) {
  if (!offers(model, "independence")) mean(hat)
}

# The hat-values and the Mahalanobis distances.
row_leverage <- function(model) {
  on_cases(model, run_kernel(rust_hat_values, with_extra_rows(model, "constant")))
}

#' @rdname hat_values
#' @export
print.regdiag_hat_values <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    is_even <- is_constant(x$hat)
    print_heading(x, if (is_even) "Hat-values, all equal" else "Hat-values, highest first")
    print_table(if (is_even) utils::head(x, n) else x[largest(x$hat, n), ], digits)
    cutoffs <- size_adjusted_cutoffs(about(x))$hat
    above <- vapply(cutoffs, function(cutoff) count_cases(x, x$hat > cutoff), 0)
    writeLines("")
    say(
      "The mean is ", format_number(cutoffs[[1]] / 2, digits), ", with ",
      count_of(above[[1]], "case"), " above twice that and ", format_count(above[[2]]),
      " above three times."
    )
    print_size(x)
  })
}

#' @rdname hat_values
#' @export
plot.regdiag_hat_values <- function(x, label = 3, ...) {
  check_intact(x)
  draw_measure_index(x, "hat", check_count(label, "label"), list(...))
  invisible(x)
}
