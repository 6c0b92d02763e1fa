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
  axis <- "Variance, relative to its average"
  with_level_room(bins$levels, list(...), draw_spread_bins(bins, bins$overall, axis, list(...)))
  invisible(x)
}

draw_spread_bins <- function(bins, expected, axis, settings,
                             caption = "Means of bins. Shaded: \u00b1 2 SE") {
  # Corrected squares of counts that hardly vary can have a mean below 0.
  heights <- pmax(bins$mean, 0) / expected
  band <- list(pmax(1 - bins$reach / expected, 0), 1 + bins$reach / expected)
  defaults <- list(xlab = bins$label, ylab = axis)
  ylim <- finite_range(c(0, heights, band[[2]]))
  style <- if (is.null(bins$levels)) {
    open_panel(range(bins$at), ylim, defaults, settings, bins$at, heights)
  } else {
    interest <- replace(numeric(length(bins$levels)), bins$at, heights - 1)
    open_level_panel(bins$levels, ylim, defaults, settings, interest, heights)
  }
  draw_bin_band(bins$at, band[[1]], band[[2]], bins$levels)
  graphics::abline(h = 1, lty = 2, lwd = 2, col = colours$line)
  draw_symbols(bins$at, heights, seq_along(heights), style, list())
  draw_caption(caption)
}

#' @rdname variance_test
#' @export
print.regdiag_variance_predictors <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, "Tests of constant variance against each predictor, strongest first")
    p_values <- unclass(x)[c("p.value", "p.adjusted", if (!all(is.na(x$p.given))) "p.given")]
    table <- list2DF(c(
      list(term = shorten(x$term, 22), statistic = format_number(x$statistic, digits)),
      list(df = round(x$df, 1)), lapply(p_values, format_p, digits),
      list(ratio = ifelse(is.na(x$ratio), "", format_number(x$ratio, max(digits - 1, 1))))
    ))
    print_head(table, n, digits, "predictor")
    say(variance_drivers(x))
    say(
      x$test[1], if (about(x)$is_weighted) ", of Pearson residuals",
      ". p.adjusted allows for the number tried",
      if (!all(is.na(x$p.given))) ", and p.given for the other predictors",
      ". The ratio is the spread in a predictor's top third over that in its bottom third."
    )
    print_left_out(x)
  })
}

variance_drivers <- function(x) {
  named <- function(rows) enumerate(shorten(x$term[rows], 22), 3)
  found <- which(x$p.adjusted < 0.05)
  if (length(found) == 0) {
    return("No predictor alone shows a change in the spread, at the 5% level.")
  }
  left <- found[which(x$p.given[found] < 0.05)]
  paste0(
    "The spread changes with ", named(found), ".",
    if (nrow(x) == 1 || anyNA(x$p.given[found])) {
      ""
    } else if (length(left) == 0) {
      " Given the others, no such change stands out."
    } else {
      paste0(" Given the others, it still does with ", named(left), ".")
    }
  )
}

#' @rdname variance_test
#' @param terms With `each`, the predictors to draw. By default the first six.
#' @export
plot.regdiag_variance_predictors <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  rows <- if (is.null(terms)) seq_len(min(nrow(x), 6)) else match_terms(terms, x$term)
  bins <- info$bins[match(x$term[rows], names(info$bins))]
  # One scale for all, so that the steepest panel is the one that matters.
  top <- max(vapply(bins, function(own) {
    max(own$mean, own$overall + stats::median(own$reach)) / own$overall
  }, 0))
  settings <- utils::modifyList(
    if (is.finite(top) && is.null(list(...)[["log"]])) list(ylim = c(0, top)) else list(), list(...)
  )
  draw_panels(seq_along(rows), function(i) {
    p <- x$p.adjusted[rows[i]]
    caption <- paste0("Shaded: \u00b1 2 SE. ", if (!is.na(p)) paste("Adjusted", state_p(p, 2)))
    with_level_room(bins[[i]]$levels, settings, {
      draw_spread_bins(bins[[i]], bins[[i]]$overall, "Relative variance", settings, caption)
    })
  })
  invisible(x)
}
