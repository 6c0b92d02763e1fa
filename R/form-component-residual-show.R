# Printing and plotting component-plus-residual values.

# The columns that hold what is drawn, under the names of those for a term without slices.
drawn_columns <- function(x, axis, rows) {
  own <- c(component = "component", partial.residual = "partial.residual", smooth = "smooth")
  if (!is.null(axis$slices)) {
    own[] <- c("effect", "effect.residual", "effect.smooth")
  }
  stats::setNames(lapply(unclass(x)[own], `[`, rows), names(own))
}

#' @rdname component_residual
#' @export
print.regdiag_component_residual <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    kind <- switch(info$type %||% "linear",
      linear = "Component-plus-residual", augmented = "Augmented partial residual", ceres = "CERES"
    )
    print_heading(x, paste(kind, "values, largest departure first"))
    size <- function(values) sqrt(mean(values^2, na.rm = TRUE))
    shown <- each_copy(x)
    departure <- mapply(info$axes, rows_by_term(shown, names(info$axes)), FUN = \(axis, rows) {
      drawn <- drawn_columns(shown, axis, rows)
      size(drawn$smooth - drawn$component) / size(drawn$partial.residual - drawn$component)
    })
    table <- data.frame(
      term = without_backticks(names(info$axes)), shown.by = vapply(info$axes, shown_by, ""),
      departure = ifelse(is.finite(departure) & !info$is_perfect, departure, NA)
    )
    print_head(table[order(-table$departure), ], n, digits, "term")
    say(
      "Departure is the typical gap between the fitted component and a ",
      if (info$is_additive) "robust" else "weighted", " local linear smooth (span ", info$span,
      "), relative to the ", if (!info$is_additive) "working ", "residuals. plot() shows its shape."
    )
    stuck <- names(Filter(function(axis) isTRUE(axis$is_still_transformed), info$axes))
    if (length(stuck) > 0) {
      say("The original scale of ", enumerate(stuck, 3), " is not known; pass `data`.")
    }
    print_left_out(x)
    print_size(x)
  })
}

shown_by <- function(axis) {
  label <- axis[["variable"]] %||% axis$label
  own <- if (axis$is_numeric) label else count_of(length(axis$levels), "level")
  if (is.null(axis$slices)) own else paste0(shorten(own, 16), ", ", length(axis$slices), " slices")
}

#' @rdname component_residual
#' @export
plot.regdiag_component_residual <- function(x, terms = NULL, label = 2, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  shown <- each_copy(x)
  rows <- rows_by_term(shown, names(info$axes))
  chosen <- chosen_panels(rows, panel_names(terms, info$axes))
  uncovered <- setdiff(chosen, which(as.logical(info$is_covered)))
  if (is.null(terms) && length(uncovered) > 0) {
    chosen <- uncovered
  }
  places <- unlist(lapply(chosen, function(term) {
    lapply(drawn_slices(shown, info$axes[[term]], rows[[term]]), function(slice) {
      list(term = term, slice = slice)
    })
  }), recursive = FALSE)
  draw_panels(places, function(place) {
    axis <- info$axes[[place$term]]
    info <- about_part(info, axis)
    panel <- component_panel(shown, axis, rows[[place$term]], place$slice, label)
    what <- if (is.null(axis$slices)) "Component" else "Effect"
    begin_panel(list(...))
    ylab <- paste0(what, " + residual (", info$response, ")")
    if (graphics::strwidth(ylab, "inches", 0.8) > title_room()[2]) {
      ylab <- paste(what, "+ residual")
    }
    defaults <- list(xlab = axis$label, ylab = ylab)
    draw <- if (axis$is_numeric) draw_component_curves else draw_component_boxes
    levels <- if (!axis$is_numeric) axis$levels
    with_level_room(levels, list(...), draw(panel, axis, defaults, list(...), info))
  })
  invisible(x)
}

# The largest of the slices that have rows; NA for a term without slices.
drawn_slices <- function(x, axis, rows) {
  if (is.null(axis$slices)) {
    return(NA)
  }
  sizes <- tabulate(match(x$slice[rows], axis$slices), length(axis$slices))
  axis$slices[sort(utils::head(order(-sizes), min(most_slices, sum(sizes > 0))))]
}

# What one panel draws. All the slices of a term share its limits.
component_panel <- function(x, axis, rows, slice, label) {
  info <- about(x)
  others <- c(
    if (axis$is_numeric) "x", if (!is.null(axis$levels)) "level",
    if (!is.null(info$level)) c("conf.low", "conf.high")
  )
  panel <- c(drawn_columns(x, axis, rows), lapply(unclass(x)[others], `[`, rows))
  panel <- c(panel, case_weights(x, rows))
  panel$from.smooth <- panel$partial.residual - panel$smooth
  residuals <- panel$partial.residual - panel$component
  is_far <- FALSE
  if (!info$is_additive) {
    pinned <- pin_far_residuals(panel)
    is_far <- pinned != panel$partial.residual
    panel$partial.residual <- pinned
  }
  limits <- list(
    xlim = finite_range(panel[["x"]]),
    ylim = finite_range(unlist(lapply(
      list(panel$partial.residual, panel$component, panel$conf.low, panel$conf.high), finite_range
    )))
  )
  if (!is.na(slice)) {
    within <- which(x$slice[rows] == slice)
    panel <- lapply(panel, `[`, within)
    rows <- rows[within]
    residuals <- residuals[within]
    is_far <- is_far[within]
  }
  far <- sum(is_far, na.rm = TRUE)
  extremes <- largest(residuals, label * !info$is_perfect)
  c(panel, limits, list(
    extremes = extremes, labels = x$case[rows[extremes]],
    heading = if (!is.na(slice)) toString(c(slice, axis$held)),
    note = if (far > 0) paste("Drawn at the edge:", format_count(far))
  ))
}

# A GLM's working residuals can be in the thousands, which would flatten the curves. So
# those far outside the bulk are drawn at the edge.
pin_far_residuals <- function(panel) {
  y <- panel$partial.residual
  bulk <- stats::quantile(y[seq(1, length(y), by = 1 + length(y) %/% 20000)], c(0.02, 0.98), TRUE)
  limits <- pad_range(range(bulk, finite_range(c(panel$component, panel$smooth))), 0.5)
  pmin(pmax(y, limits[1]), limits[2])
}

# The smooth of the cases at `rows` of the `panel`. A result stored by an earlier release lacks the
# weights for its band.
component_smooth <- function(panel, rows, axis, info, has_band) {
  needed <- c("x", "weight", "copies", "component", "smooth", "from.smooth")
  own <- panel[intersect(needed, names(panel))]
  if (length(rows) < length(own$x)) {
    own <- lapply(own, `[`, rows)
  }
  band <- if (has_band) {
    residual_band(own, own$from.smooth, info$span, info$is_additive, info$smoothing$dispersion)
  }
  band <- widened_band(band, axis)
  if (has_band && isTRUE(axis$cuts_corners)) {
    band <- with_smoothing_bias(band, own, info)
  }
  around_curve(own$x, own$smooth, band, rows = panel[["outline"]])
}

# A smooth cuts the corners even of a curve that is right. So its `band` is widened to reach the
# curve plus a smooth of the residuals, which does not.
with_smoothing_bias <- function(band, panel, info) {
  some <- spread_sample(length(panel$x), 2000)
  correlation <- suppressWarnings(
    stats::cor(panel$x[some], panel$component[some], use = "na.or.complete")
  )
  if (!isTRUE(abs(correlation) < 1 - 1e-9)) {
    return(band)
  }
  panel <- lapply(panel, `[`, which(is.finite(panel$x + panel$smooth)))
  sample <- spread_sample(length(panel$x), 2000)
  sample <- sample[order(panel$x[sample])]
  gaps <- panel$smooth - panel$component
  roots <- if (!is.null(panel$weight)) sqrt(panel$weight)
  bias <- gaps - run_kernel(
    rust_smooth, panel$x, gaps + panel$from.smooth, roots, info$span, 3 * info$is_additive
  )
  bias <- interpolated(panel$x[sample], bias[sample], band$x)
  list(x = band$x, below = band$below + pmax(bias, 0), above = band$above + pmax(-bias, 0))
}

draw_component_curves <- function(panel, axis, defaults, settings, info) {
  x <- panel[["x"]]
  xlim <- `attributes<-`(panel$xlim, attributes(axis$time))
  style <- open_panel(xlim, panel$ylim, defaults, settings, x, panel$partial.residual)
  members <- if (is.null(axis$levels)) list(seq_along(x)) else split(seq_along(x), panel$level)
  groups <- lapply(members, function(rows) rows[outline_rows(x[rows])])
  # Opaque, so it goes under the points, and is outlined over a crowd of them.
  for (rows in groups[!is.null(panel$conf.low)]) {
    draw_band(x[rows], panel$conf.low[rows], panel$conf.high[rows], "#CFE5F2")
  }
  points <- jittered_points(x, panel$partial.residual)
  draw_points(points$x, points$y, style)
  # The bands of many levels would cover the panel.
  has_band <- !is.null(info[["smoothing"]]) && length(groups) <= 8
  for (i in seq_along(groups)) {
    rows <- groups[[i]]
    for (edge in list(panel$conf.low, panel$conf.high)[!is.null(panel$conf.low)]) {
      graphics::lines(x[rows], edge[rows], lwd = 0.5, col = colours$line)
    }
    draw_smooth(component_smooth(panel, members[[i]], axis, info, has_band))
    graphics::lines(x[rows], panel$component[rows], lty = 2, lwd = 2, col = colours$line)
  }
  if (!is.null(axis$levels) && length(groups) <= 8) {
    # A level's name goes where its smooth ends.
    ends <- unlist(lapply(groups, utils::tail, 1))
    panel$extremes <- c(panel$extremes, length(x) + seq_along(ends))
    panel$labels <- c(panel$labels, names(ends))
    points$x <- c(points$x, x[ends])
    points$y <- c(points$y, panel$smooth[ends])
  }
  draw_labels(points$x, points$y, panel$extremes, panel$labels)
  panel$note <- c(points$note, panel$note)
  draw_component_caption(panel, paste0(
    "Dashed: fitted", if (!is.null(panel$conf.low)) ", with its band",
    ". Solid: smooth", if (has_band) ", 95% band"
  ))
}

draw_component_boxes <- function(panel, axis, defaults, settings, info) {
  defaults$ylim <- if (!is.null(panel$heading)) panel$ylim
  draw_level_boxes(panel$partial.residual, panel, axis$levels, defaults, settings)
  if (!is.null(panel$conf.low)) {
    first <- match(axis$levels, panel$level)
    graphics::segments(
      seq_along(first) + 0.36, panel$conf.low[first], y1 = panel$conf.high[first],
      lwd = 2, col = colours$line
    )
  }
  draw_component_caption(panel, "Dashed: fitted")
}

draw_component_caption <- function(panel, key) {
  text <- paste(c(panel$heading %||% key, panel$note), collapse = ". ")
  draw_caption(text, is_heading = !is.null(panel$heading))
}
