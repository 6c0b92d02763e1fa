# Printing and plotting the residuals against other variables.

#' @rdname residual_trend
#' @export
print.regdiag_residual_trend <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste0(trend_axis_name(info), "s by each variable, largest departure first"))
    rows <- rows_by_term(x, names(info$axes))
    by_panel <- function(measure, type = 0) vapply(rows, measure, type, USE.NAMES = FALSE)
    table <- data.frame(term = names(rows), departure = by_panel(function(rows) {
      sqrt(sum(x$smooth[rows]^2, na.rm = TRUE) / sum(x$residual[rows]^2, na.rm = TRUE))
    }))
    table$departure <- round(table$departure, digits)
    if (!info$is_binary) {
      table$spread.ratio <- by_panel(function(rows) {
        ends <- stats::quantile(order_probe(x$spread[rows], 20000), c(0.05, 0.95), na.rm = TRUE)
        if (isTRUE(ends[1] > 0)) ends[[2]] / ends[[1]] else NA_real_
      })
    }
    if (info$is_binned) {
      table$bins.outside <- by_panel(type = "", function(rows) {
        bins <- bin_means(x$residual[rows], x$bin[rows], info$dispersion)
        paste(sum(abs(bins$mean) > bins$reach), "of", length(bins$mean))
      })
    }
    print_head(table[order(-table$departure), ], n, digits, "panel")
    say(
      "Departure is the size of the ", if (info$is_additive) "robust ", "smooth (span ", info$span,
      "), relative to the residuals.",
      if (!info$is_binary) " The ratio is that of wide to narrow spread.",
      if (info$is_binned) " About 5% of bins lie outside two standard errors by chance.",
      " plot() shows the shapes."
    )
    print_left_out(x)
    print_size(x)
  })
}

trend_axis_name <- function(info) {
  if (isTRUE(info$is_person_time)) {
    return("Martingale residual")
  }
  if (info$is_weighted) "Pearson residual" else "Residual"
}

#' @rdname residual_trend
#' @export
plot.regdiag_residual_trend <- function(x, terms = NULL, binned = TRUE, label = 2, ...) {
  info <- check_intact(x)
  binned <- check_flag(binned, "binned") && info$is_binned
  label <- check_count(label, "label")
  rows <- rows_by_term(x, names(info$axes))
  draw_panels(chosen_panels(rows, with_fitted_name(terms, names(rows))), function(term) {
    axis <- info$axes[[term]]
    wanted <- c("residual", "smooth", "spread", "bin", if (is.null(axis$levels)) "x" else "level")
    panel <- lapply(unclass(x)[wanted], `[`, rows[[term]])
    if (binned) {
      return(draw_binned_residuals(panel, axis, info, list(...)))
    }
    panel$extremes <- largest(panel$residual, label)
    panel$labels <- x$case[rows[[term]][panel$extremes]]
    defaults <- list(xlab = axis$label, ylab = trend_axis_name(info))
    if (is.null(axis$levels)) {
      return(draw_residual_smooths(panel, axis, defaults, list(...)))
    }
    panel$component <- 0 * panel$residual
    draw_level_boxes(panel$residual, panel, axis$levels, defaults, list(...))
  })
  invisible(x)
}

draw_residual_smooths <- function(panel, axis, defaults, settings) {
  x <- panel$x
  xlim <- `attributes<-`(finite_range(x), attributes(axis$time))
  style <- open_panel(xlim, finite_range(panel$residual), defaults, settings, x, panel$residual)
  draw_points(x, panel$residual, style)
  graphics::abline(h = 0, lty = 2, lwd = 2, col = colours$line)
  rows <- outline_rows(x)
  for (side in c(-1, 1)) {
    graphics::lines(x[rows], panel$smooth[rows] + side * panel$spread[rows], col = colours$accent)
  }
  draw_curve(x[rows], panel$smooth[rows], colours$accent)
  draw_labels(x, panel$residual, panel$extremes, panel$labels)
  draw_caption("Smooth, \u00b1 1 standard deviation")
}

draw_binned_residuals <- function(panel, axis, info, settings) {
  bins <- bin_means(panel$residual, panel$bin, info$dispersion)
  is_numeric <- is.null(axis$levels)
  at <- if (is_numeric) bin_means(panel$x, panel$bin)$mean else bins$bin
  xlim <- if (is_numeric) finite_range(at) else c(0.5, length(axis$levels) + 0.5)
  attributes(xlim) <- attributes(axis$time)
  defaults <- list(xlab = axis$label, ylab = paste("Mean", sub("^M", "m", trend_axis_name(info))))
  defaults$xaxt <- if (!is_numeric) "n"
  ylim <- finite_range(c(bins$mean, bins$reach, -bins$reach))
  style <- open_panel(xlim, ylim, defaults, settings, at, bins$mean)
  draw_bin_band(at, -bins$reach, bins$reach, axis$levels)
  if (is_numeric && length(at) > 2) {
    rows <- outline_rows(panel$x)
    draw_curve(panel$x[rows], panel$smooth[rows], colours$accent)
  }
  graphics::abline(h = 0, lty = 2, lwd = 2, col = colours$line)
  draw_symbols(at, bins$mean, seq_along(at), style, list(cex = 0.8))
  draw_caption("Means of bins. Shaded: \u00b1 2 standard errors")
}
