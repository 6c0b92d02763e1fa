# Charts with a named line for each value.

# A panel with a column of `names` on the left of `xlim`, from the top down, each followed by its
# `suffix`. The axis gets those of `ticks()` that are within `xlim`, shown as `label` has them.
open_named_panel <- function(names, xlim, defaults, settings, ticks, label = format_number,
                             suffix = "") {
  begin_panel(settings)
  sides <- graphics::par("pin")
  size <- min(label_size, max(size_in_points(72 * sides[2] / (1.15 * length(names))), 0.5))
  names <- if (graphics::par("ann")) without_backticks(names) else character(length(names))
  most <- (if (any(nzchar(suffix))) 0.55 else 0.45) * sides[1]
  size <- fitting_size(paste0(names, suffix), most, size, size_in_points(6.5))
  room <- most - max(graphics::strwidth(suffix, "inches", size))
  names <- paste0(fitted_names(names, max(room, 0.2 * sides[1]), size), suffix)
  share <- min((max(graphics::strwidth(names, "inches", size)) + 0.14) / sides[1], 0.7)
  is_log <- identical(defaults$log, "x")
  span <- pad_range(if (is_log) log(xlim) else xlim, 0.04)
  span[1] <- span[1] - diff(span) * share / (1 - share)
  defaults <- c(defaults, ylab = "", yaxt = "n", xaxt = "n", xaxs = "i")
  span <- if (is_log) exp(span) else span
  style <- open_panel(span, c(0.5, length(names) + 0.5), defaults, settings)
  edge <- graphics::grconvertX(share - 0.04 / sides[1], "npc")
  at <- ticks(c(edge, axis_limits("x")[2]))
  at <- at[at >= edge & at <= axis_limits("x")[2]]
  draw_ticks_from(1 * is_log, at, label(at))
  graphics::text(edge, rev(seq_along(names)), names, adj = 1, cex = size)
  style
}

# `axis()` drops crowded labels from the left, which may lose the one at the `origin`.
draw_ticks_from <- function(origin, at, labels) {
  places <- graphics::grconvertX(at, "user", "inches")
  halves <- graphics::strwidth(labels, "inches", graphics::par("cex.axis")) / 2 + 0.04
  shown <- integer()
  for (i in order(abs(at - origin))) {
    if (all(abs(places[shown] - places[i]) >= halves[shown] + halves[i])) {
      shown <- c(shown, i)
    }
  }
  graphics::axis(1, at, FALSE)
  graphics::axis(1, at[shown], labels[shown], tick = FALSE, gap.axis = 0)
}

# Round ratios within `limits`.
ratio_ticks <- function(limits) {
  factor <- limits[2] / limits[1]
  if (factor < 3.5) {
    return(pretty(limits, 4))
  }
  base <- if (factor < 100) 2 else 10^ceiling(log10(factor) / 6)
  base^seq(floor(log(limits[1], base)), ceiling(log(limits[2], base)))
}

# A named line from 1 to each ratio, on a log scale that holds at least `xlim`.
draw_ratio_chart <- function(ratios, names, axis, xlim, settings) {
  heights <- rev(seq_along(ratios))
  style <- open_named_panel(
    names, finite_range(c(ratios[ratios > 0], xlim)), list(xlab = axis, log = "x"), settings,
    ratio_ticks, suffix = ifelse(is.na(ratios), " (NA)", "")
  )
  draw_row_guides(heights, pmin(ratios, 1, na.rm = TRUE), min(ratios, xlim, na.rm = TRUE))
  draw_reference_lines(v = 1)
  graphics::segments(1, heights, ratios, lwd = 2, col = colours$line)
  draw_symbols(ratios, heights, seq_along(ratios), style, list(col = colours$line))
}

# Faint lines that lead the eye from each name to its value.
draw_row_guides <- function(heights, ends, start) {
  graphics::segments(start, heights, ends, col = "grey90")
}

# The same for values that are at least `origin`: 0, or 1 on a log scale. The axis reaches
# `least` at least, and an infinite value runs to its end. Returns the lines' heights.
draw_stem_chart <- function(values, names, axis, origin, least, settings, is_marked = FALSE) {
  heights <- rev(seq_along(values))
  end <- max(values[is.finite(values)], least)
  defaults <- list(xlab = axis, log = if (origin) "x" else "")
  ticks <- function(limits) {
    at <- if (origin) ratio_ticks(c(1, limits[2])) else pretty(c(0, limits[2]))
    at[at >= origin]
  }
  style <- open_named_panel(names, c(origin, end), defaults, settings, ticks)
  shades <- ifelse(rep_len(is_marked, length(values)), colours$accent, colours$line)
  graphics::segments(origin, heights, pmin(values, axis_limits("x")[2]), lwd = 2, col = shades)
  draw_symbols(values, heights, seq_along(values), style, list(col = shades))
  invisible(heights)
}

# An axis for numbers of standard errors: where they go `to`, and the `ticks` and their `label`. If
# it `is_squeezed`, it is about linear within 2 of 0 and logarithmic beyond.
chart_scale <- function(is_squeezed) {
  if (!is_squeezed) {
    return(list(to = identity, ticks = pretty, label = format_number))
  }
  to <- function(values) asinh(values / 2)
  list(
    to = to, ticks = function(limits) to(c(-10^(15:1), -2, 0, 2, 10^(1:15))),
    label = function(at) format_number(round(2 * sinh(at)))
  )
}

# Two intervals for each name, the first filled and the second open. The other three have a
# column for each, in the `unit`, which is the first one's standard error.
draw_interval_pairs <- function(names, centres, lower, upper, unit, settings) {
  rows <- rev(seq_along(names))
  heights <- outer(rows, c(1, -1) * min(0.17, 0.03 * length(rows)), `+`)
  limits_from <- function(origins) range(0, cbind(centres, lower, upper) - origins, finite = TRUE)
  # Many cases put the estimates so far from 0, or from each other, that intervals would vanish.
  widths <- upper - lower
  most <- 10 * max(mean(pmin(widths[is.finite(widths)], 20)), 4, na.rm = TRUE)
  is_far <- diff(limits_from(0)) > most
  origins <- if (is_far) ifelse(is.finite(centres[, 1]), centres[, 1], 0) else 0
  scale <- chart_scale(diff(limits_from(origins)) > most)
  place <- function(values) scale$to(values - origins)
  xlim <- scale$to(range(limits_from(origins), -1, 1))
  style <- open_named_panel(
    names, xlim, list(xlab = paste(if (is_far) "Change, in" else "Estimate, in", unit)), settings,
    scale$ticks, scale$label, if (is_far) paste(", t =", format_number(centres[, 1], 2)) else ""
  )
  if (all(is.na(centres))) {
    return(draw_nothing())
  }
  draw_row_guides(rows, xlim[2], xlim[1])
  draw_reference_lines(v = 0)
  for (j in 1:2) {
    colour <- c(colours$line, colours$accent)[j]
    graphics::segments(place(lower[, j]), heights[, j], place(upper[, j]), col = colour, lwd = 2)
    symbols <- list(pch = c(16, 21)[j], col = colour, bg = "white")
    draw_symbols(place(centres[, j]), heights[, j], seq_along(names), style, symbols)
  }
  if (is_far) {
    draw_zero_marks(place(0), heights, xlim)
  }
}

# On an axis of changes, a stroke shows where a coefficient would be 0. The first is named.
draw_zero_marks <- function(at, heights, xlim) {
  shown <- which(at >= xlim[1] & at <= xlim[2])
  if (length(shown) > 0) {
    ends <- outer(rowMeans(heights)[shown], c(1, -1) * (heights[1, 1] - heights[1, 2]), `+`)
    graphics::segments(at[shown], ends[, 1], y1 = ends[, 2], lwd = 1.5)
    side <- (at[shown[1]] - xlim[1]) / diff(xlim)
    graphics::text(at[shown[1]], ends[1, 1], "no effect", adj = c(side, -0.2), cex = 0.65)
  }
}
