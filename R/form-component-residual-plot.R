# Component-plus-residual panels.

#' @rdname component_residual
#' @export
plot.regdiag_component_residual <- function(x, terms = NULL, label = 2, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  rows <- rows_by_term(x, names(info$axes))
  draw_panels(chosen_panels(rows, terms), function(term) {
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
  draw_level_boxes(panel$partial.residual, panel, axis$levels, defaults, settings)
  draw_caption(paste(c("Dashed: fitted", panel$note), collapse = ". "))
}
