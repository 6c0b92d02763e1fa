# Printing and plotting the tests of constant variance.

# The mean of `squares` in bins of an axis, with two standard errors of it under equal variance.
spread_bins <- function(axis, squares) {
  bins <- binned_moments(axis$x, squares, min(ceiling(length(squares)^0.4), 30))
  overall <- stats::weighted.mean(bins$mean, bins$size)
  variance <- max(sum(bins$size * (bins$square - overall^2)), 0) / (length(squares) - 1)
  c(bins, list(
    reach = 2 * sqrt(variance / bins$size), label = axis$label, levels = levels(axis$x),
    overall = overall
  ))
}

#' @rdname variance_test
#' @export
print.regdiag_variance_test <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    heading <- paste("Tests of constant variance, against", info$against)
    print_heading(x, shorten(heading, getOption("width")))
    print_tests(x, digits)
    spreads <- sqrt(pmax(range(info$bins$mean), 0) / info$bins$overall)
    say(
      if (info$is_weighted) "Pearson residuals. ", if (all(is.finite(spreads))) {
        paste0(
          "Across bins of ",
          shorten(sub("^Fitted value$", "the fitted values", info$bins$label), 30),
          " the spread runs from ", paste(format_number(spreads, 2), collapse = " to "),
          " times its average. "
        )
      },
      "robust_se() shows what that does to the standard errors."
    )
  })
}

#' @rdname variance_test
#' @export
plot.regdiag_variance_test <- function(x, ...) {
  bins <- check_intact(x)$bins
  draw_spread_bins(bins, bins$overall, "Variance, relative to its average", list(...))
  invisible(x)
}

draw_spread_bins <- function(bins, expected, axis, settings) {
  # Corrected squares of counts that hardly vary can have a mean below 0.
  heights <- pmax(bins$mean, 0) / expected
  band <- list(pmax(1 - bins$reach / expected, 0), 1 + bins$reach / expected)
  is_numeric <- is.null(bins$levels)
  defaults <- list(xlab = bins$label, ylab = axis)
  defaults$xaxt <- if (!is_numeric) "n"
  xlim <- range(bins$at) + if (is_numeric) 0 else c(-0.5, 0.5)
  style <- open_panel(
    xlim, finite_range(c(0, heights, band[[2]])), defaults, settings, bins$at, heights
  )
  draw_bin_band(bins$at, band[[1]], band[[2]], bins$levels)
  graphics::abline(h = 1, lty = 2, lwd = 2, col = colours$line)
  draw_symbols(bins$at, heights, seq_along(heights), style, list())
  draw_caption("Means of bins. Shaded: \u00b1 2 standard errors")
}
