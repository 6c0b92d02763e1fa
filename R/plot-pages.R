# Laying panels out on pages.

# Calls `draw` on each of `panels`. One panel follows the user's layout; several get
# pages of their own, and `par()` is put back.
draw_panels <- function(panels, draw) {
  count <- length(panels)
  if (count == 1) {
    return(invisible(with_fitting_margins(draw(panels[[1]]))))
  }
  # Setting `mfrow` resets `cex` and `mex`, so it must come back first.
  saved <- graphics::par(c(
    "mfrow", "cex", "mex", "mar", "mgp", "xlog", "ylog", "usr", "xaxp", "yaxp"
  ))
  on.exit(graphics::par(saved))
  per_page <- ceiling(count / ceiling(count / panels_that_fit()))
  graphics::par(mfrow = page_grid(per_page), mar = c(3.6, 3.6, 2, 1), mgp = c(2.2, 0.7, 0))
  if (count > per_page && grDevices::dev.interactive()) {
    asked <- grDevices::devAskNewPage(TRUE)
    on.exit(grDevices::devAskNewPage(asked), add = TRUE)
  }
  with_fitting_margins(for (panel in panels) draw(panel))
}

# Rows and columns.
page_grid <- function(count) {
  columns <- ceiling(sqrt(count))
  c(ceiling(count / columns), columns)
}

# Nine, or fewer on a device so small that each would have under seven lines of text each way.
panels_that_fit <- function() {
  lines <- graphics::par("din") / graphics::par("cin")[2]
  Find(function(count) all(lines / rev(page_grid(count)) >= 7), c(9, 6, 4, 2)) %||% 1
}

# `code`, with the margins and their text made smaller if they would take most of the figure.
with_fitting_margins <- function(code) {
  margins <- graphics::par("mai")
  taken <- c(margins[2] + margins[4], margins[1] + margins[3])
  scale <- min(0.7 * graphics::par("fin") / taken)
  if (isTRUE(scale < 1)) {
    saved <- graphics::par(c("cex", "mar"))
    on.exit(graphics::par(saved))
    graphics::par(cex = scale * saved$cex)
    graphics::par(mar = saved$mar)
  }
  code
}
