# Printing and plotting the stability of coefficients.

#' @rdname coef_stability
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_coef_stability <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    tests <- info$tests
    when <- paste(info$name %||% "row", name_time(tests$time[1]))
    print_heading(
      x, shorten(paste("Stability: the likeliest break is after", when), getOption("width"))
    )
    print_tests(stats::setNames(list2DF(tests[-2]), c("test", "F", names(tests)[4:6])), digits)
    change <- list2DF(
      c(list(term = shorten(info$change$term, 28)), lapply(info$change[-1], format_number, digits))
    )
    print_head(change, n, digits, "coefficient")
    is_found <- tests$p.value < 0.05
    say(
      "The p-values allow for the search over times. ",
      if (isTRUE(is_found[2])) {
        "The coefficients change: give the later cases their own, or add what changed."
      } else if (is_found[1]) {
        "The break is clear only if the errors are independent: see autocorrelation_test()."
      } else {
        "There is no clear sign of a break."
      }
    )
    print_size(x)
  })
}

name_time <- function(time) {
  if (is.object(time)) format(time) else format_number(time, 7)
}

#' @rdname coef_stability
#' @param object A result of `coef_stability()`.
#' @export
summary.regdiag_coef_stability <- function(object, ...) {
  list2DF(check_intact(object)$tests)
}

#' @rdname coef_stability
#' @export
plot.regdiag_coef_stability <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  rows <- rows_by_term(x, info$change$term)
  chosen <- chosen_panels(rows, terms)
  axis <- info$name %||% "Row"
  draw_panels(if (is.null(terms)) c(0, utils::head(chosen, 8)) else chosen, function(panel) {
    if (panel == 0) {
      draw_break_path(info$path, axis, list(...))
    } else {
      draw_recursive(x[rows[[panel]], ], info$n, axis, list(...))
    }
    graphics::abline(v = info$tests$time[1], lty = 3, lwd = 2, col = colours$accent)
  })
  invisible(x)
}

draw_break_path <- function(path, axis, settings) {
  defaults <- list(xlab = axis, ylab = "F for a break")
  limits <- range(0, path$statistic)
  style <- open_panel(range(path$time), limits, defaults, settings, path$time, path$statistic)
  symbols <- list(type = if (length(path$time) > 15) "l" else "o", lwd = 2, col = colours$line)
  draw_symbols(path$time, path$statistic, seq_along(path$time), style, symbols)
  draw_caption("Dotted: the likeliest break")
}

# The first estimates are wild, so the axis is for those from a fair share of the `n` cases.
draw_recursive <- function(table, n, axis, settings) {
  ends <- table$estimate + outer(table$std.error, c(-2, 2))
  is_settled <- table$cases >= break_trim * n
  defaults <- list(xlab = axis, ylab = shorten(without_backticks(table$term[1]), 28))
  limits <- finite_range(c(ends[is_settled, ], table$estimate[is_settled]))
  style <- open_panel(range(table$time), limits, defaults, settings, table$time, table$estimate)
  draw_band(table$time, ends[, 1], ends[, 2])
  graphics::abline(h = table$estimate[nrow(table)], lty = 2, col = colours$point)
  line <- list(type = "l", lwd = 2, col = colours$line)
  draw_symbols(table$time, table$estimate, seq_len(nrow(table)), style, line)
  draw_caption("Estimate so far, \u00b1 2 standard errors")
}
