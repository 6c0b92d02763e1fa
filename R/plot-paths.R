# The paths of several coefficients in one panel.

# A line for each column of `values`. The largest are named at row `at`, which is an end. Any
# `labels` are those of the axis, at each `x`.
draw_paths <- function(x, values, names, defaults, settings, at = 1, labels = NULL) {
  begin_panel(settings)
  sizes <- apply(abs(values), 2, function(path) max(path[is.finite(path)], 0))
  named <- largest(replace(sizes, is.na(values[at, ]), NA), 8)
  shades <- rep_len(colours$series, length(named))
  size <- min(label_size, size_in_points(8))
  names <- fitted_names(without_backticks(names[named]), 0.4 * graphics::par("pin")[1], size)
  share <- (max(0, graphics::strwidth(names, "inches", size)) + 0.15) / graphics::par("pin")[1]
  outward <- 2 * x[at] - sum(range(x))
  xlim <- range(x, x[at] + min(share, 0.6) / (1 - min(share, 0.6)) * outward)
  is_squeezed <- max(sizes, 0) > 40 * max(min(sizes, Inf), 1) &&
    !any(c("ylim", "log") %in% names(settings))
  scale <- chart_scale(is_squeezed)
  values <- scale$to(values)
  defaults <- c(defaults, xaxt = "n", yaxt = if (is_squeezed) "n")
  style <- open_panel(xlim, range(0, values, finite = TRUE), defaults, settings, x, values)
  ticks <- if (is.null(labels)) pretty(x, 4) else x
  graphics::axis(1, ticks[ticks >= min(x) - 1e-9 & ticks <= max(x) + 1e-9], labels %||% TRUE)
  if (is_squeezed) {
    graphics::axis(2, scale$ticks(), scale$label(scale$ticks()))
  }
  graphics::segments(min(x), 0, max(x), col = colours$guide)
  for (j in c(setdiff(seq_len(ncol(values)), named), rev(named))) {
    own <- match(j, named)
    line <- if (is.na(own)) list(col = colours$guide) else list(lwd = 2, col = shades[own])
    draw_symbols(x, values[, j], seq_along(x), style, c(line, type = "l"))
  }
  if (length(named) > 0) {
    draw_end_names(x[at], values[at, named], names, shades, sign(outward), size)
  }
}

# Names beside the ends of lines, on the given `side`, moved apart where they would overlap.
draw_end_names <- function(x, y, names, shades, side, size) {
  gap <- 1.6 * graphics::strheight("M", "inches", cex = size)
  edges <- graphics::grconvertY(0:1, "npc", "inches") + c(gap, -gap) / 2
  wanted <- suppressWarnings(graphics::grconvertY(y, "user", "inches"))
  wanted <- pmin(pmax(wanted, edges[1], na.rm = TRUE), edges[2])
  order <- order(wanted)
  steps <- gap * (seq_along(y) - 1)
  # The nearest heights that are a gap apart.
  lowest <- stats::isoreg(wanted[order] - steps)$yf
  wanted[order] <- pmin(pmax(lowest, edges[1]), edges[2] - max(steps)) + steps
  heights <- graphics::grconvertY(wanted, "inches")
  across <- graphics::grconvertX(graphics::grconvertX(x, "user", "inches") + 0.12 * side, "inches")
  graphics::segments(x, y, across, heights, col = shades, lwd = 0.7)
  graphics::text(across, heights, names, pos = 3 + sign(side + 0.5), offset = 0.1, cex = size)
}
