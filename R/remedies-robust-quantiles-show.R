#' How the slopes change across quantiles
#'
#' Given several values of `tau`, [robust_fit()] fits each of those quantiles. If a predictor only
#' shifts the response, its slope is the same at all of them. A slope that rises with `tau` means
#' that the predictor widens the response's distribution too, so that least squares describes
#' neither tail.
#'
#' The result is a data frame with the columns of [robust_fit()] and `tau`, and a row for each
#' coefficient at each quantile. The printout shows up to five of the quantiles. `plot()` draws each
#' slope against `tau` with its pointwise 95% band, and least squares as a dashed line between the
#' dotted ends of its own interval.
#'
#' `summary()` tests each slope for being the same at every quantile, by Wald's F with Powell's
#' kernel covariance, on the fit's residual degrees of freedom. The statistic is that of
#' `anova(joint = FALSE, se = "ker")` in quantreg. It is for large samples of independent cases,
#' seldom rejects in small ones, and has most power with a few quantiles, well apart.
#'
#' The quantiles are fitted apart, so their predictions can cross. What needs one model, such as
#' `vcov()`, `confint()`, [bootstrap_coefs()], [update_fit()] or [diagnose()], is refused: run
#' [robust_fit()] with one `tau` for those.
#'
#' @param x,object A result of [robust_fit()] with several `tau`.
#' @param newdata A data frame of predictors and offsets; by default the fit's own cases.
#' @param terms The coefficients to draw. By default the slopes, or the nine that change most.
#' @inheritParams print.regdiag_hat_values
#' @return `coef()`, `predict()`, `fitted()` and `residuals()` give a matrix with a column for each
#'   quantile, even from a subset of the rows. `summary()` gives a data frame with a row for each
#'   slope: `term`, `statistic`, `df`, `df.residual` and `p.value`.
#' @name quantile_process
#' @order 1
#' @examples
#' process <- robust_fit(lm(Ozone ~ Temp + Wind, airquality), tau = 1:9 / 10)
#' process
#' plot(process)
#' predict(process, data.frame(Temp = 80, Wind = 10))
NULL

#' @rdname quantile_process
#' @export
print.regdiag_quantile_process <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste("Coefficients at", length(info$tau), "quantiles, beside least squares"))
    terms <- unique(x$term)
    if (length(terms) > n) {
      terms <- terms[most_changing(terms, info$tests)]
    }
    # As many quantiles as there is room for.
    for (count in 5:2) {
      table <- quantile_table(x, terms, order_probe(info$tau, count), digits)
      widths <- pmax(nchar(names(table)), vapply(table, function(own) max(nchar(own, "width")), 0))
      if (sum(widths + 1) < getOption("width")) break
    }
    print_head(table, n, digits, "coefficient")
    say(
      "A column is a value of tau",
      if (ncol(table) - 3 < length(info$tau)) "; the table has the others, and the standard errors",
      ". A small p-value says that the slope is not the same at every quantile."
    )
    say(info$causes)
  })
}

# The order of `terms` by their `tests`, with the untested last.
most_changing <- function(terms, tests) {
  order(-tests$statistic[match(terms, tests$term)])
}

quantile_table <- function(x, terms, tau, digits) {
  tests <- about(x)$tests
  columns <- lapply(stats::setNames(tau, quantile_labels(tau)), function(own) {
    rows <- which(x$tau == own)
    x$estimate[rows[match(terms, x$term[rows])]]
  })
  columns$ols <- x$estimate.ols[match(terms, x$term)]
  tested <- match(terms, tests$term)
  list2DF(c(
    list(term = shorten(terms, 20)), lapply(columns, format_number, digits),
    list(p.value = replace(format_p(tests$p.value[tested], digits), is.na(tested), ""))
  ))
}

#' @rdname quantile_process
#' @export
plot.regdiag_quantile_process <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  present <- unique(x$term)
  if (length(present) == 0) {
    abort_no_rows()
  }
  chosen <- if (is.null(terms)) {
    slopes <- max(sum(present %in% info$tests$term), 1)
    sort(utils::head(most_changing(present, info$tests), min(slopes, 9)))
  } else {
    match_terms(terms, present)
  }
  draw_panels(present[chosen], function(term) {
    rows <- which(x$term == term)
    draw_quantile_path(x[rows[order(x$tau[rows])], ], stats::qt(0.975, info$df), list(...))
  })
  invisible(x)
}

# One coefficient's `rows`, with `reach` standard errors either side.
draw_quantile_path <- function(rows, reach, settings) {
  band <- rows$estimate + outer(rows$std.error, c(-reach, reach))
  ols <- rows$estimate.ols[1] + c(0, -reach, reach) * rows$std.error.ols[1]
  defaults <- list(xlab = "Quantile", ylab = shorten(without_backticks(rows$term[1]), 28))
  style <- open_panel(
    range(rows$tau), finite_range(c(rows$estimate, band, ols)), defaults, settings,
    y = rows$estimate
  )
  draw_band(rows$tau, band[, 1], band[, 2])
  graphics::abline(h = 0, col = colours$guide)
  graphics::abline(h = ols, lty = c(2, 3, 3), lwd = c(2, 1, 1), col = colours$accent)
  path <- list(type = "o", lwd = 2, col = colours$line, cex = if (nrow(rows) > 20) 0.3 else 0.8)
  draw_symbols(rows$tau, rows$estimate, seq_len(nrow(rows)), style, path)
  key <- c("Quantiles, 95% band. ", "Least squares")
  draw_caption(key, colour = c(colours$line, colours$accent))
}
