# The horizontal axes of ggplot2's panels: see autoplot-panels.R.

# Facets share one scale, which cannot be of numbers in one and of levels or dates in the next.
# So a panel of levels or dates is moved to a stretch of the number line that is its own, and is
# known by that. For each such panel: how to `place` its values, and its `breaks` and `labels`.
gg_own_axes <- function(panels) {
  is_own <- vapply(panels, function(panel) !is.null(panel$levels %||% panel$time), NA)
  numbers <- unlist(lapply(panels[!is_own], function(panel) finite_range(panel$x)))
  unit <- 2 * max(abs(as.double(numbers[is.finite(numbers)])), 1)
  lapply(seq_along(panels), function(i) {
    if (!is_own[i]) {
      return(NULL)
    }
    levels <- panels[[i]]$levels
    limits <- if (is.null(levels)) finite_range(panels[[i]]$x) else c(0.5, length(levels) + 0.5)
    place <- function(x) unit * (2 * i + (x - limits[1]) / max(diff(limits), 1e-3))
    if (!is.null(levels)) {
      return(list(place = place, breaks = place(seq_along(levels)), labels = shorten(levels, 12)))
    }
    ticks <- pretty(`attributes<-`(limits, attributes(panels[[i]]$time)), 3)
    is_in <- abs(as.double(ticks) - mean(limits)) <= 0.55 * diff(limits)
    labels <- attr(ticks, "labels") %||% format(ticks)
    list(place = place, breaks = place(as.double(ticks)[is_in]), labels = labels[is_in])
  })
}

gg_x_scale <- function(axes, count) {
  own_breaks <- unlist(lapply(axes, `[[`, "breaks"))
  own_labels <- unlist(lapply(axes, `[[`, "labels"))
  breaks <- function(limits) {
    inside <- own_breaks[own_breaks >= limits[1] & own_breaks <= limits[2]]
    if (length(inside) > 0) inside else pretty(limits, if (count > 4) 3 else 4)
  }
  labels <- function(breaks) {
    found <- match(breaks, own_breaks)
    numbers <- replace(format(breaks, trim = TRUE, digits = 12, scientific = 3), is.na(breaks), NA)
    if (all(is.na(found))) numbers else own_labels[found]
  }
  widths <- vapply(axes, function(axis) length(axis$labels) * max(nchar(axis$labels), 0), 0)
  is_tight <- any(widths > 75 / grDevices::n2mfrow(count)[1])
  guide <- ggplot2::guide_axis(check.overlap = TRUE, angle = if (is_tight) 90)
  ggplot2::scale_x_continuous(breaks = breaks, labels = labels, minor_breaks = NULL, guide = guide)
}
