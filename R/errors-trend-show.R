# Printing and plotting the residuals against other variables.

#' @rdname residual_trend
#' @export
print.regdiag_residual_trend <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste0(trend_axis_name(info), "s by each variable, largest departure first"))
    shown <- each_copy(x)
    rows <- rows_by_term(shown, names(info$axes))
    by_panel <- function(measure, type = 0) vapply(rows, measure, type, USE.NAMES = FALSE)
    table <- data.frame(term = names(rows), departure = by_panel(function(rows) {
      sqrt(sum(shown$smooth[rows]^2, na.rm = TRUE) / sum(shown$residual[rows]^2, na.rm = TRUE))
    }))
    table$departure <- round(table$departure, digits)
    if (!info$is_binary) {
      table$spread.ratio <- by_panel(function(rows) {
        spreads <- order_probe(shown$spread[rows], 20000)
        ends <- stats::quantile(spreads, c(0.05, 0.95), na.rm = TRUE)
        if (isTRUE(ends[1] > 0)) ends[[2]] / ends[[1]] else NA_real_
      })
    }
    if (info$is_binned) {
      table$bins.outside <- by_panel(type = "", function(rows) {
        bins <- bin_means(shown$residual[rows], shown$bin[rows], info$dispersion)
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
  info[["residual_name"]] %||% if (info$is_weighted) "Pearson residual" else "Residual"
}

#' @rdname residual_trend
#' @export
plot.regdiag_residual_trend <- function(x, terms = NULL, binned = TRUE, label = 2, ...) {
  info <- check_intact(x)
  binned <- check_flag(binned, "binned") && info$is_binned
  label <- check_count(label, "label")
  shown <- each_copy(x)
  rows <- rows_by_term(shown, names(info$axes))
  draw_panels(chosen_panels(rows, panel_names(terms, info$axes)), function(term) {
    axis <- info$axes[[term]]
    wanted <- c("residual", "smooth", "spread", "bin", if (is.null(axis$levels)) "x" else "level")
    panel <- lapply(unclass(shown)[wanted], `[`, rows[[term]])
    panel <- c(panel, case_weights(shown, rows[[term]]))
    panel$extremes <- largest(panel$residual, label)
    panel$labels <- shown$case[rows[[term]][panel$extremes]]
    draw <- if (binned) draw_binned_residuals else draw_single_residuals
    with_level_room(axis$levels, list(...), draw(panel, axis, info, list(...)))
  })
  invisible(x)
}

trend_smooth <- function(panel, axis, info) {
  band <- residual_band(
    panel, panel$residual - panel$smooth, info$span, info$is_additive,
    info[["smoothing"]]$dispersion
  )
  around_curve(panel$x, panel$smooth, widened_band(band, axis), rows = panel[["outline"]])
}

draw_single_residuals <- function(panel, axis, info, settings) {
  defaults <- list(xlab = axis$label, ylab = trend_axis_name(info))
  if (!is.null(axis$levels)) {
    panel$component <- 0 * panel$residual
    return(draw_level_boxes(panel$residual, panel, axis$levels, defaults, settings))
  }
  x <- panel$x
  xlim <- `attributes<-`(finite_range(x), attributes(axis$time))
  style <- open_panel(xlim, finite_range(panel$residual), defaults, settings, x, panel$residual)
  points <- jittered_points(x, panel$residual)
  draw_points(points$x, points$y, style)
  graphics::abline(h = 0, lty = 2, lwd = 2, col = colours$line)
  rows <- outline_rows(x)
  for (side in c(-1, 1)) {
    spread <- panel$smooth[rows] + side * panel$spread[rows]
    graphics::lines(x[rows], spread, lty = 3, lwd = 1.5, col = colours$accent)
  }
  draw_smooth(trend_smooth(panel, axis, info))
  draw_labels(points$x, points$y, panel$extremes, panel$labels)
  draw_caption(caption_of("Smooth, 95% band", "Dotted: \u00b1 1 SD", points$note))
}

draw_binned_residuals <- function(panel, axis, info, settings) {
  bins <- bin_means(panel$residual, panel$bin, info$dispersion)
  is_numeric <- is.null(axis$levels)
  at <- if (is_numeric) bin_means(panel$x, panel$bin)$mean else bins$bin
  defaults <- list(xlab = axis$label, ylab = paste("Mean", sub("^M", "m", trend_axis_name(info))))
  # Room beyond the band keeps noise from filling the panel.
  ylim <- finite_range(c(bins$mean, outer(c(bins$reach, 2 * median_of(bins$reach)), c(-1, 1))))
  style <- if (is_numeric) {
    xlim <- `attributes<-`(finite_range(at), attributes(axis$time))
    open_panel(xlim, ylim, defaults, settings, at, bins$mean)
  } else {
    interest <- (bins$mean / bins$reach)[match(seq_along(axis$levels), at)]
    open_level_panel(axis$levels, ylim, defaults, settings, interest, bins$mean)
  }
  draw_bin_band(at, -bins$reach, bins$reach, axis$levels)
  has_smooth <- is_numeric && length(at) > 2
  if (has_smooth) {
    smooth <- trend_smooth(panel, axis, info)
    # Beyond the outer bins it would rest on a few cases, whose residuals are very skewed.
    draw_smooth(lapply(smooth, `[`, smooth$x >= min(at) & smooth$x <= max(at)))
  }
  graphics::abline(h = 0, lty = 2, lwd = 2, col = colours$line)
  draw_symbols(at, bins$mean, seq_along(at), style, list(cex = 0.8))
  draw_caption(caption_of("Means of bins. Grey: \u00b1 2 SE", if (has_smooth) "Smooth, 95% band"))
}
