# Laying panels out on pages.

# Calls `draw` on each of `panels`. One panel follows the user's layout; several get
# pages of their own, and `par()` is put back. `top` is the lines above each.
draw_panels <- function(panels, draw, top = 2) {
  count <- length(panels)
  if (count == 1) {
    return(invisible(draw(panels[[1]])))
  }
  # Setting `mfrow` resets `cex` and `mex`, so it must come back first.
  saved <- graphics::par(c(
    "mfrow", "cex", "mex", "mar", "mgp", "xlog", "ylog", "usr", "xaxp", "yaxp"
  ))
  on.exit(graphics::par(saved))
  per_page <- ceiling(count / ceiling(count / 9))
  columns <- ceiling(sqrt(per_page))
  graphics::par(
    mfrow = c(ceiling(per_page / columns), columns),
    mar = c(3.6, 3.6, top, 1), mgp = c(2.2, 0.7, 0)
  )
  if (count > per_page && grDevices::dev.interactive()) {
    asked <- grDevices::devAskNewPage(TRUE)
    on.exit(grDevices::devAskNewPage(asked), add = TRUE)
  }
  for (panel in panels) {
    draw(panel)
  }
}
