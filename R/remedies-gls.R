#' Generalized least squares: autoregressive errors, or estimated weights
#'
#' Robust standard errors keep the estimates of least squares. If you can say how the errors are
#' related, or how their variance changes, a refit that uses it is more precise as well.
#'
#' With `ar`, the errors are a stationary autoregression of that order, in the order of the rows or
#' of `order_by`. With `time` gaps stay gaps, and with `cluster` each unit has a series of its own.
#' AR(1) takes any gaps; if the times follow no grid its correlation is positive, and is that at
#' their median gap. A higher order needs a grid, with a run of that many consecutive times at least
#' every 60 cases, and at most 500 patterns of gaps.
#'
#' With `variance`, the log of the errors' variance is linear in its terms: a factor gets a variance
#' for each level, and `log(x)` a power of x. The errors are then autoregressive as well if `ar`,
#' `order_by`, `time` or `cluster` is given. A fit's own weights are kept in every case.
#'
#' All are by exact maximum likelihood, in time that is linear in the cases. Estimates, standard
#' errors and log-likelihood are those of `nlme::gls(method = "ML")`.
#'
#' @inheritParams autocorrelation_test
#' @param ar The order of the autoregression, from 1 to 24.
#' @param variance A one-sided formula, a vector with a value for each case, or
#'   `"fitted"` for the fitted values of least squares.
#' @return A data frame with a row for each coefficient: `term`, `estimate`, `std.error`,
#'   `estimate.ols`, `std.error.ols`, `change` in least-squares standard errors, `statistic` and
#'   `p.value`. `summary()` gives the errors' `parameter`s and their `estimate`s, with `sigma`,
#'   `logLik` and the likelihood-ratio `statistic` against least squares among them. `weights()`
#'   gives each case's weight for `lm()`, with `NA` for a row that was incomplete. The result is
#'   also a fitted model, with `coef()`, `predict()` and the other [model methods][refit_methods].
#' @family remedies
#' @export
#' @examples
#' level <- lm(LakeHuron ~ time(LakeHuron))
#' gls_fit(level, ar = 2)
#'
#' weighted <- gls_fit(lm(dist ~ speed, cars), variance = ~ log(speed))
#' weighted
#' plot(weighted)
#' predict(weighted, data.frame(speed = c(10, 20)), interval = "confidence")
gls_fit <- function(fit, ar = 1, variance = NULL, order_by = NULL, data = NULL, time = NULL,
                    cluster = NULL) {
  model <- read_model(fit, "gls_fit") %||% return(by_response(fit))
  check_error_left(model, "Generalized least squares")
  has_series <- length(c(list(), order_by, time, cluster)) > 0
  columns <- if (!is.null(variance)) variance_columns(model, variance, data)
  if (!is.null(variance) && !has_series && (missing(ar) || isTRUE(ar == 0))) {
    return(gls_result(with_design_caveat(model, NULL), variance = columns))
  }
  require_of(model, "single_rows", "An autoregression", "Use `variance` alone.")
  ar <- check_order(model, ar)
  series <- check_distinct_times(model, read_series(model, order_by, data, time, cluster))
  gls_result(with_series_declared(model, series), ar, series, columns)
}

# `model` with the times and units of a `series` in its design, so that a result keeps them.
with_series_declared <- function(model, series) {
  design <- model$design %||% list()
  design$time <- if (!is.null(series$times)) on_frame_rows(model, series$times)
  if (!is.null(series$unit)) {
    clustering <- as_clustering(series$unit$labels[series$unit$codes], series$unit$name)
    design$cluster <- on_frame_rows(model, unclass(clustering))
  }
  replace(model, "design", list(design))
}

# With errors of the order `ar` along a `series`, or the `variance` of `variance_columns()`, or
# both.
gls_result <- function(model, ar = NULL, series = NULL, variance = NULL) {
  found <- if (is.null(variance)) {
    autoregressive_fit(model, ar, series)
  } else {
    layout <- if (!is.null(ar)) ar_layout(model, ar, series)
    weighted_likelihood_fit(model, centred_columns(model, variance), layout)
  }
  sigma <- sqrt(found$rss / model$df_residual)
  table <- comparison_columns(model, found$changes, found$unscaled * sigma)
  table$statistic <- table$estimate / table$std.error
  table$p.value <- two_sided_p(table$statistic, model$df_residual)
  own <- model$root_weights %||% 1
  # `lm()` wants a weight for every row of the data, complete or not.
  padded <- model
  padded$na_action <- if (!is.null(model$na_action)) `class<-`(model$na_action, "exclude")
  ratio <- max(model$n * log(model$deviance / found$rss) - found$log_determinant, 0)
  log_likelihood <- linear_log_likelihood(model, model$deviance) + ratio / 2
  result <- new_result(
    table, "gls_fit", model, name = found$name, count = length(found$parameters),
    parameters = c(
      found$parameters, sigma = sqrt(found$rss / model$n), logLik = log_likelihood,
      statistic = ratio
    ),
    cases = case_labels(padded),
    weights = pad_used(padded, rep_len(own^2 * (found$weights %||% 1), model$n), unused = 0),
    lags = ar, step = series$step, by = if (!is.null(series$unit)) name_unit(series$unit),
    causes = warn_once(c(found$cause, if (!is.null(ar)) moved_cause(model, found)))
  )
  errors <- list(
    ar = found[["ar"]], order = series$order, gaps = series$gaps, variance_weights = found$weights,
    variance = variance
  )
  shift <- predictor_shift(model, found$coordinates)
  with_stored_model(result, model, shift, found$whitener * sigma, errors)
}

# The changes in the coefficients under autoregressive errors, with the `errors` that chance allows
# them: least squares' own grow by about as much as the residuals shrink.
autoregressive_moves <- function(model, found) {
  own <- found$unscaled * sqrt(found$rss / model$df_residual)
  size <- model$deviance / found$rss
  structure(drop(found$changes), errors = pmax(own, size * standard_errors(model)))
}

# Both fits are consistent, unless the predictors are related to earlier or later errors.
moved_cause <- function(model, found) {
  moved <- largest_move(model, read_focus(model, NULL), autoregressive_moves(model, found))
  if (!is.null(moved)) {
    paste0(
      "The autoregression ", moved, ", which is more than chance allows. A lagged term may be ",
      "missing; robust_se() with `lag` keeps the old estimates."
    )
  }
}

check_order <- function(model, ar) {
  most <- min(24, model$df_residual %/% 2)
  if (!is_number(ar) || !ar %in% seq_len(most)) {
    abort_argument("ar", paste("a whole number from 1 to", most), ar)
  }
  as.integer(ar)
}

#' @rdname gls_fit
#' @param object A result of `gls_fit()`.
#' @export
summary.regdiag_gls_fit <- function(object, ...) {
  parameters <- check_intact(object)$parameters
  data.frame(parameter = names(parameters), estimate = unname(parameters))
}

#' @rdname gls_fit
#' @export
weights.regdiag_gls_fit <- function(object, ...) {
  info <- check_intact(object)
  stats::setNames(info$weights, info$cases)
}

#' @rdname gls_fit
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_gls_fit <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_comparison(x, paste("Maximum likelihood with", info$name), n, digits)
    own <- utils::head(info$parameters, info$count)
    last <- utils::tail(info$parameters, 2)
    is_serial <- seq_along(own) <= (info[["lags"]] %||% (length(own) * startsWith(info$name, "AR")))
    listed <- function(lead, own) {
      values <- paste(shorten(names(own), 20), "=", format_number(own, digits + 1))
      if (length(own) > 0) paste0(lead, ": ", enumerate(values, 4), ". ")
    }
    say(
      listed(paste(c("Autoregression", info[["by"]]), collapse = " within "), own[is_serial]),
      if (!is.null(info[["step"]])) paste0("A lag is ", info$step, ". "),
      listed("Slopes of the log variance", own[!is_serial]), "Log-likelihood ",
      format_number(last[[1]], digits + 2), "; against least squares, ",
      "chi-square ", format_number(last[[2]], digits), " on ", info$count, " df, ",
      state_p(stats::pchisq(last[[2]], info$count, lower.tail = FALSE), digits), "."
    )
    say(info$causes)
  })
}

#' @rdname gls_fit
#' @export
plot.regdiag_gls_fit <- function(x, ...) {
  draw_comparison(x, check_intact(x)$name, list(...))
  invisible(x)
}
