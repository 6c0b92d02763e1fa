#' Tests of autocorrelation
#'
#' Whether errors that are near each other in time are correlated. If they are, the usual
#' standard errors are wrong, most often too small: see [robust_se()] with `lag`. The result
#' **depends on the order of the rows**, and means nothing unless that is an order in time or
#' space. Data sorted by a predictor or by the response will fail it for other reasons.
#'
#' The Durbin-Watson statistic at lag \eqn{k} is \eqn{\sum (e_t - e_{t-k})^2 / \sum e_t^2},
#' about 2 less twice the autocorrelation. Up to 250 cases its p-value is exact for normal
#' errors and this design. Past that it comes from the beta distribution with the exact mean and
#' variance. It is two-sided by default, as in car; `lmtest::dwtest()` is one-sided.
#'
#' The Breusch-Godfrey statistic tests all lags up to \eqn{k} together. It is \eqn{nR^2} from
#' regressing the residuals on the model and their own lags, as in `lmtest::bgtest()`. Use it
#' if a lagged response is among the predictors, which pulls Durbin-Watson toward 2.
#'
#' Weighted fits and GLMs use Pearson residuals, so their values are not lmtest's; for a GLM the
#' p-values are approximate. Cases are taken as consecutive, so gaps and dropped cases are closed
#' up. Events in person-time (see [dispersion_test()]) are refused.
#'
#' @inheritParams hat_values
#' @param lags One number for all lags up to it, or several for just those.
#' @param order_by The time of each case, as a one-sided formula or a vector, matched to the fit
#'   as in [group_influence()]. Ties keep the order of the rows. Dates left as text are read as
#'   dates if the year has four digits: `2020-03-31`, `31/03/2020`, `3/31/2020 14:05`,
#'   `31 Mar 2020` or `Q1 2020`. If they could be read in two orders, it is an error. Numbered
#'   text, such as `week 10`, goes by its number, and other text alphabetically.
#' @inheritParams group_influence
#' @param alternative `"two.sided"`, or `"positive"` or `"negative"` autocorrelation, for the
#'   Durbin-Watson test.
#' @param which `"acf"` draws the autocorrelations, and `"pacf"` the partial ones. Those of an
#'   autoregression of order \eqn{k} stop after lag \eqn{k}.
#' @return A data frame with a row for each lag: `lag`, `autocorrelation`, the Durbin-Watson
#'   `statistic` and `p.value`, and the Breusch-Godfrey `bg.statistic`, `bg.df` and `bg.p.value`.
#' @family errors
#' @export
#' @examples
#' serial <- autocorrelation_test(lm(LakeHuron ~ time(LakeHuron)), lags = 3)
#' serial
#' plot(serial)
autocorrelation_test <- function(fit, lags = 1, order_by = NULL, data = NULL,
                                 alternative = "two.sided") {
  model <- read_model(fit, "autocorrelation_test") %||% return(by_response(fit))
  alternative <- check_choice(alternative, c("two.sided", "positive", "negative"), "alternative")
  check_error_left(model, "A test of autocorrelation")
  check_not_person_time(model, "A test of autocorrelation")
  lags <- check_lags(lags, min(model$df_residual - 1, 1000))
  order <- time_order(model, order_by, data)
  projection <- as_projection(model)
  if (!offers(model, "likelihood")) {
    projection$working <- serial_residuals(model)
  } else if (!offers(model, "quadratic")) {
    projection$working <- stepped_residuals(model)
  }
  drawn <- min(max(lags, floor(10 * log10(model$n))), model$n - 1)
  answer <- run_kernel(rust_serial, projection, order, lags, drawn)
  is_exact <- model$n <= 250
  tails <- if (is_exact) {
    exact_tails(projection, order, lags, answer$statistic)
  } else {
    beta_tails(answer)
  }
  table <- list(
    lag = lags, autocorrelation = answer$autocorrelations[lags], statistic = answer$statistic,
    p.value = switch(alternative,
      positive = tails[1, ], negative = tails[2, ], pmin(2 * tails[1, ], 2 * tails[2, ], 1)
    ),
    bg.statistic = answer$joint[lags], bg.df = as.double(lags),
    bg.p.value = stats::pchisq(answer$joint[lags], lags, lower.tail = FALSE)
  )
  new_result(
    table, "autocorrelation_test", model,
    autocorrelations = answer$autocorrelations, alternative = alternative, is_exact = is_exact,
    order_name = if (inherits(order_by, "formula")) {
      call_text(order_by[[2]])
    } else if (!is.null(order)) {
      if (is.null(order_by)) "the fit's own series" else "`order_by`"
    },
    dropped = length(model$na_action) + length(model$cases) - model$n
  )
}

check_lags <- function(lags, most) {
  if (!is.numeric(lags) || length(lags) == 0 || !all(lags %in% seq_len(most))) {
    abort_argument("lags", paste("whole numbers from 1 to", format_count(most)), lags)
  }
  if (length(lags) == 1) seq_len(lags) else sort(unique(as.integer(lags)))
}

# A column for each lag: the probabilities of a smaller statistic, and of a larger.
beta_tails <- function(answer) {
  share <- answer$mean / 4
  total <- 16 * share * (1 - share) / answer$variance - 1
  tail <- function(...) stats::pbeta(answer$statistic / 4, share * total, (1 - share) * total, ...)
  rbind(tail(), tail(lower.tail = FALSE))
}

exact_tails <- function(model, order, lags, statistics) {
  basis <- do.call(cbind, combine_basis(model, diag(model$rank)))
  residual_space <- qr.Q(qr(basis[order %||% TRUE, , drop = FALSE]), complete = TRUE)
  residual_space <- residual_space[, -seq_len(model$rank), drop = FALSE]
  tails <- function(lag, statistic) {
    form <- crossprod(diff(residual_space, lag))
    weights <- eigen(form, symmetric = TRUE, only.values = TRUE)$values - statistic
    weights <- weights[abs(weights) > 1e-12]
    c(probability_negative(weights), probability_negative(-weights))
  }
  mapply(tails, lags, statistics)
}

# The probability that a sum of squared normal values with these `weights` is at most 0.
# Its moment generating function is inverted along a line through the saddle point, which
# keeps the relative accuracy of a tiny probability.
probability_negative <- function(weights) {
  if (!any(weights < 0) || !any(weights > 0)) {
    return(as.double(!any(weights > 0)))
  }
  weights <- weights / -min(weights)
  log_size <- function(s) -sum(log1p(2 * s * weights)) / 2 - log(s)
  saddle <- stats::optimize(log_size, c(0, 0.5), tol = 1e-10)$minimum
  rates <- 2 * weights / (1 + 2 * saddle * weights)
  width <- 1 / sqrt(sum(rates^2) / 2 + 1 / saddle^2)
  # In this variable the integrand dies off doubly fast, so the trapezium rule is exact enough.
  steps <- seq(0, 30, by = 0.04)
  t <- width * sinh(steps)
  scaled <- outer(rates, t)
  size <- exp(-colSums(log1p(scaled^2)) / 4 - log1p((t / saddle)^2) / 2)
  values <- size * cos(colSums(atan(scaled)) / 2 + atan(t / saddle)) * cosh(steps)
  area <- 0.04 * width * (sum(values) - values[1] / 2)
  min(exp(log_size(saddle)) * area / pi, 1)
}

#' @rdname autocorrelation_test
#' @export
print.regdiag_autocorrelation_test <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Autocorrelation of the residuals")
    table <- as.data.frame(x)[-6]
    table[c(4, 6)] <- lapply(table[c(4, 6)], format_p, digits)
    names(table)[c(3, 5, 6)] <- c("Durbin-Watson", "Breusch-Godfrey", "p.value")
    print_head(table, n, digits, "lag")
    say(
      "Durbin-Watson tests each lag, ",
      if (info$alternative == "two.sided") {
        "two-sided"
      } else {
        paste("for", info$alternative, "correlation")
      },
      if (!info$is_quadratic || info$df_model != info$rank) {
        ", approximately"
      } else if (info$is_exact) {
        ", exactly"
      } else {
        ", by moments"
      },
      ". Breusch-Godfrey (chi-square) tests all lags up to it. Both depend on the order of ",
      shorten(info$order_name %||% "the rows", 40),
      ", and mean nothing unless that is time or place.",
      if (info$dropped > 0) {
        paste0(" The gaps from ", count_of(info$dropped, "dropped case"), " are closed up.")
      }
    )
  })
}

#' @rdname autocorrelation_test
#' @export
plot.regdiag_autocorrelation_test <- function(x, which = c("acf", "pacf"), ...) {
  info <- check_intact(x)
  draw_panels(check_choices(which, c("acf", "pacf"), "which"), function(panel) {
    draw_autocorrelations(info$autocorrelations, info$n, panel, list(...))
  })
  invisible(x)
}

draw_autocorrelations <- function(values, n, kind, settings) {
  if (kind == "pacf") {
    values <- diag(stats::acf2AR(c(1, values)))
  }
  lags <- seq_along(values)
  reach <- c(-2, 2) / sqrt(n)
  axis <- c(acf = "Autocorrelation", pacf = "Partial autocorrelation")[[kind]]
  style <- open_panel(
    range(lags), range(values, 1.2 * reach), list(xlab = "Lag", ylab = axis), settings
  )
  draw_band(axis_limits("x"), reach[c(1, 1)], reach[c(2, 2)])
  graphics::abline(h = 0, col = colours$guide)
  graphics::segments(lags, 0, lags, values, lwd = 2, col = colours$line)
  draw_symbols(lags, values, lags, style, list(col = colours$line, cex = 0.7))
  draw_caption("Shaded: \u00b1 2 standard errors, if independent")
}
