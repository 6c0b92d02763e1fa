# Component-plus-residual panels.

#' @rdname component_residual
#' @export
plot.regdiag_component_residual <- function(x, terms = NULL, label = 2, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  rows <- rows_by_term(x, names(info$axes))
  chosen <- if (is.null(terms)) which(lengths(rows) > 0) else match_terms(terms, names(rows))
  if (length(chosen) == 0 || any(lengths(rows)[chosen] == 0)) {
    abort_no_rows()
  }
  draw_panels(chosen, function(term) {
    axis <- info$axes[[term]]
    wanted <- c(
      "component", "partial.residual",
      if (axis$is_numeric) c("x", "smooth"), if (!is.null(axis$levels)) "level"
    )
    panel <- lapply(unclass(x)[wanted], `[`, rows[[term]])
    panel$extremes <- largest(panel$partial.residual - panel$component, label * !info$is_perfect)
    panel$labels <- x$case[rows[[term]][panel$extremes]]
    if (!info$is_linear) {
      panel <- pin_far_residuals(panel)
    }
    defaults <- list(xlab = axis$label, ylab = paste0("Component + residual (", info$response, ")"))
    draw <- if (axis$is_numeric) draw_component_curves else draw_component_boxes
    draw(panel, axis, defaults, list(...))
  })
  invisible(x)
}

# A GLM's working residuals can be in the thousands, which would flatten the curves. So
# those far outside the bulk are drawn at the edge.
pin_far_residuals <- function(panel) {
  y <- panel$partial.residual
  bulk <- stats::quantile(y[seq(1, length(y), by = 1 + length(y) %/% 20000)], c(0.02, 0.98), TRUE)
  limits <- pad_range(range(bulk, finite_range(c(panel$component, panel$smooth))), 0.5)
  far <- which(y < limits[1] | y > limits[2])
  panel$partial.residual[far] <- pmin(pmax(y[far], limits[1]), limits[2])
  panel$note <- if (length(far) > 0) paste(format_count(length(far)), "drawn at the edge")
  panel
}

draw_component_curves <- function(panel, axis, defaults, settings) {
  x <- panel[["x"]]
  y <- panel$partial.residual
  xlim <- finite_range(x)
  attributes(xlim) <- attributes(axis$time)
  ylim <- finite_range(c(finite_range(y), finite_range(panel$component)))
  style <- open_panel(xlim, ylim, defaults, settings, x, y)
  draw_points(x, y, style)
  draw_curves <- function(rows) {
    draw_curve(x[rows], panel$smooth[rows], colours$accent)
    graphics::lines(x[rows], panel$component[rows], lty = 2, lwd = 2, col = colours$line)
    rows[length(rows)]
  }
  if (is.null(axis$levels)) {
    draw_curves(outline_rows(x))
  } else {
    groups <- split(seq_along(x), panel$level)
    ends <- unlist(lapply(groups, function(rows) draw_curves(rows[outline_rows(x[rows])])))
    if (length(ends) <= 8) {
      # A level's name goes where its smooth ends.
      panel$extremes <- c(panel$extremes, length(x) + seq_along(ends))
      panel$labels <- c(panel$labels, names(ends))
      x <- c(x, x[ends])
      y <- c(y, panel$smooth[ends])
    }
  }
  draw_labels(x, y, panel$extremes, panel$labels)
  draw_caption(paste(c("Dashed: fitted. Solid: smooth", panel$note), collapse = ". "))
}

draw_component_boxes <- function(panel, axis, defaults, settings) {
  y <- panel$partial.residual
  count <- length(axis$levels)
  position <- match(panel$level, axis$levels)
  groups <- structure(position, levels = axis$levels, class = "factor")
  ylim <- finite_range(c(finite_range(y), finite_range(panel$component)))
  style <- open_panel(c(0.5, count + 0.5), ylim, c(defaults, xaxt = "n"), settings)
  graphics::axis(1, seq_len(count), axis$levels, tick = count <= 50)

  boxes <- vapply(split(y, groups), box_statistics, numeric(5))
  at <- seq_len(count)
  graphics::segments(at, boxes[1, ], at, boxes[5, ], col = colours$point)
  graphics::rect(at - 0.3, boxes[2, ], at + 0.3, boxes[4, ], col = "grey92", border = colours$point)
  fitted <- panel$component[match(at, position)]
  graphics::segments(at - 0.3, boxes[3, ], at + 0.3, col = colours$point)
  graphics::segments(at - 0.4, fitted, at + 0.4, lty = 2, lwd = 2, col = colours$line)
  beyond <- which(y < boxes[1, position] | y > boxes[5, position])
  if (length(beyond) > most_points) {
    draw_points(position, replace(y, -beyond, NA), style)
  } else {
    draw_symbols(position, y, beyond, style, list(cex = if (length(beyond) <= 200) 0.8 else 0.4))
  }
  # A case within its whiskers has no point to label.
  is_drawn <- panel$extremes %in% beyond
  draw_labels(position, y, panel$extremes[is_drawn], panel$labels[is_drawn])
  draw_caption(paste(c("Dashed: fitted", panel$note), collapse = ". "))
}

# Whisker ends, quartiles and median, without sorting all of `values`.
box_statistics <- function(values) {
  quartiles <- stats::quantile(values, 1:3 / 4, na.rm = TRUE, names = FALSE)
  fences <- pad_range(quartiles[-2], 1.5)
  whiskers <- finite_range(values[values >= fences[1] & values <= fences[2]])
  c(whiskers[1], quartiles, whiskers[2])
}
