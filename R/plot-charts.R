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
  before <- -(room + 0.07) / (1 - room)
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

# Two intervals for each name, the first filled and the second open. The other three have a
# column for each, in the `unit`, which is the first one's standard error.
draw_interval_pairs <- function(names, centres, lower, upper, unit, settings) {
  heights <- outer(rev(seq_along(names)), c(0.05, -0.2), `+`)
  names <- shorten(without_backticks(names), 28)
  limits_from <- function(origins) range(0, cbind(centres, lower, upper) - origins, finite = TRUE)
  # Many cases put the estimates so far from 0 that their intervals would vanish.
  is_far <- !anyNA(centres[, 1]) && diff(limits_from(0)) > 10 * diff(limits_from(centres[, 1]))
  origins <- if (is_far) centres[, 1] else 0
  if (is_far) {
    names <- paste0(names, ", t = ", format_number(origins))
  }
  xlim <- limits_from(origins)
  centres <- centres - origins
  axis <- paste(if (is_far) "Change in the estimate, in" else "Estimate, in", unit)
  defaults <- list(xlab = axis, ylab = "", yaxt = "n")
  style <- open_panel(xlim, c(0.6, length(names) + 0.5), defaults, settings)
  if (all(is.na(centres))) {
    return(draw_nothing())
  }
  draw_reference_lines(v = 0)
  for (j in 1:2) {
    colour <- c(colours$line, colours$accent)[j]
    graphics::segments(
      lower[, j] - origins, heights[, j], upper[, j] - origins, col = colour, lwd = 2
    )
    symbols <- list(pch = c(16, 21)[j], col = colour, bg = "white")
    draw_symbols(centres[, j], heights[, j], seq_along(names), style, symbols)
  }
  half <- 0.55 * graphics::strwidth(names, cex = label_size)
  across <- centres[, 1] + is_far * half
  across <- pmin(pmax(across, axis_limits("x")[1] + half), axis_limits("x")[2] - half)
  graphics::text(across, heights[, 1], names, adj = c(0.5, -0.7), cex = label_size)
}

# A line for each column of `values`, named at its row `at`.
draw_paths <- function(x, values, names, defaults, settings, at = 1) {
  rows <- largest(values[at, ], 10)
  names <- without_backticks(names)
  widest <- max(0, graphics::strwidth(shorten(names[rows], 28), "inches", label_size))
  share <- min((widest + 0.15) / graphics::par("pin")[1], 0.45)
  xlim <- range(x, x[at] + share / (1 - share) * (2 * x[at] - sum(range(x))))
  style <- open_panel(xlim, range(0, values, finite = TRUE), defaults, settings, x, values)
  graphics::abline(h = 0, col = colours$guide)
  for (j in seq_along(names)) {
    line <- list(type = "l", lwd = 2, col = colours$series[(j - 1) %% 6 + 1])
    draw_symbols(x, values[, j], seq_along(x), style, line)
  }
  # The lines themselves are among the points that a label keeps off.
  along <- lapply(c(list(x), asplit(values, 2)[rows]), function(values) {
    if (sum(!is.na(values)) > 1) stats::approx(values, n = 150)$y else rep(NA, 150)
  })
  draw_labels(
    c(rep(x[at], length(rows)), rep(along[[1]], length(rows))),
    c(values[at, rows], unlist(along[-1])),
    seq_along(rows), names[rows]
  )
}
