# Charts with a named line for each value.

# A named line from 1 to each ratio, on a log scale that holds at least `xlim`.
draw_ratio_chart <- function(ratios, names, axis, xlim, settings) {
  heights <- rev(seq_along(ratios))
  defaults <- list(xlab = axis, ylab = "", yaxt = "n", log = "x")
  limits <- log(finite_range(c(ratios, xlim)))
  limits <- exp(range(limits, -0.6 * limits))
  style <- open_panel(limits, c(0.5, length(ratios) + 0.5), defaults, settings)
  draw_reference_lines(v = 1)
  graphics::segments(1, heights, ratios, lwd = 2, col = colours$line)
  draw_symbols(ratios, heights, seq_along(ratios), style, list(col = colours$line))
  names <- paste0(shorten(without_backticks(names), 28), ifelse(is.na(ratios), " (NA)", ""))
  # Each name goes on the side that its line leaves free.
  graphics::text(
    1, heights, names, pos = ifelse(ratios < 1 & !is.na(ratios), 4, 2), cex = label_size
  )
}

# The same for values that are at least `origin`: 0, or 1 on a log scale. The axis reaches
# `least` at least, and an infinite value runs to its end. Returns the lines' heights.
draw_stem_chart <- function(values, names, axis, origin, least, settings, is_marked = FALSE) {
  heights <- rev(seq_along(values))
  names <- shorten(without_backticks(names), 28)
  end <- max(values[is.finite(values)], least)
  end <- if (origin == 1) end^1.1 else end * 1.05
  room <- min(max(graphics::strwidth(names, "inches", label_size)) / graphics::par("pin")[1], 0.45)
  before <- -(room + 0.02) / (1 - room)
  defaults <- list(xlab = axis, ylab = "", yaxt = "n", xaxt = "n", log = if (origin) "x" else "")
  xlim <- c(if (origin == 1) end^before else end * before, end)
  style <- open_panel(xlim, c(0.5, length(values) + 0.5), defaults, settings)
  ticks <- if (origin == 1 && end > 12) graphics::axTicks(1) else pretty(c(origin, end))
  ticks <- unique(c(origin, ticks[ticks >= origin]))
  graphics::axis(1, ticks, format_number(ticks))
  shades <- ifelse(rep_len(is_marked, length(values)), colours$accent, colours$line)
  graphics::segments(origin, heights, pmin(values, axis_limits("x")[2]), lwd = 2, col = shades)
  draw_symbols(values, heights, seq_along(values), style, list(col = shades))
  graphics::text(origin, heights, names, pos = 2, cex = label_size)
  invisible(heights)
}
