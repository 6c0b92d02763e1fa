# Boxplots, at any number of cases.

# Boxes of `y` by the `panel`'s `level`, each with a dashed line at its `component`. The
# panel's `extremes` get their `labels`.
draw_level_boxes <- function(y, panel, levels, defaults, settings) {
  position <- match(panel$level, levels)
  at <- seq_along(levels)
  ylim <- finite_range(c(finite_range(y), finite_range(panel$component)))
  fitted <- panel$component[match(at, position)]
  style <- open_level_panel(levels, ylim, defaults, settings, level_interest(y, position, at), y)
  beyond <- draw_boxes(y, position, length(at), style)
  graphics::segments(at - 0.4, fitted, at + 0.4, lty = 2, lwd = 2, col = colours$line)
  # A case within its whiskers has no point to label.
  is_drawn <- panel$extremes %in% beyond
  draw_labels(position, y, panel$extremes[is_drawn], panel$labels[is_drawn])
}

# How far each level's mean is from the middle one's. Its range counts a little, so that
# a level can stand out where the model makes all the means equal.
level_interest <- function(y, position, at) {
  groups <- split(y, structure(position, levels = as.character(at), class = "factor"))
  means <- vapply(groups, mean, 0)
  reach <- vapply(groups, function(values) diff(finite_range(values)), 0)
  abs(means - stats::median(means, na.rm = TRUE)) + 0.1 * reach
}

# A box at each `position` from 1 to `count`. Returns the rows beyond the whiskers.
draw_boxes <- function(y, position, count, style, fill = "grey92") {
  at <- seq_len(count)
  groups <- structure(position, levels = as.character(at), class = "factor")
  boxes <- vapply(split(y, groups), box_statistics, numeric(5))
  graphics::segments(at, boxes[1, ], at, boxes[5, ], col = colours$point)
  graphics::rect(at - 0.3, boxes[2, ], at + 0.3, boxes[4, ], col = fill, border = colours$point)
  graphics::segments(at - 0.3, boxes[3, ], at + 0.3, col = colours$point)
  beyond <- which(y < boxes[1, position] | y > boxes[5, position])
  if (length(beyond) > most_points) {
    draw_points(position, replace(y, -beyond, NA), style)
  } else {
    draw_symbols(position, y, beyond, style, list(cex = if (length(beyond) <= 200) 0.8 else 0.4))
  }
  beyond
}

# Whisker ends, quartiles and median, without sorting all of `values`.
box_statistics <- function(values) {
  quartiles <- stats::quantile(values, 1:3 / 4, na.rm = TRUE, names = FALSE)
  fences <- pad_range(quartiles[-2], 1.5)
  whiskers <- finite_range(values[values >= fences[1] & values <= fences[2]])
  c(whiskers[1], quartiles, whiskers[2])
}
