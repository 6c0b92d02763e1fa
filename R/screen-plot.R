# A screen's scatterplot matrix.

# In inches: a panel that is easy to read, and the least that is of any use.
screen_panel_size <- c(1.05, 0.7)
least_screen_panel <- 0.35
screen_text_size <- 0.65

#' @rdname screen_data
#' @param terms The names of the variables to draw, in order.
#' @param ... For `plot()`: a title as `main`, and `col`, `pch` or `cex` for the points.
#' @export
plot.regdiag_screen_data <- function(x, terms = NULL, ...) {
  variables <- screened_variables(x)
  settings <- list(...)
  check_setting_names(
    settings, c(point_settings, "main"),
    "It takes `terms`, `main`, and settings for the points such as `col`."
  )
  wanted <- if (is.null(terms)) by_screen_interest(variables, about(x)$n) else
    unique(match_terms(terms, names(variables)))
  check_screen_drawn(variables[wanted])
  # What ticks are valid depends on the scale, so that must come back first.
  saved <- graphics::par(c("mar", "xlog", "ylog", "usr", "xaxp", "yaxp"))
  on.exit(graphics::par(saved))
  graphics::par(mar = rep(0, 4))
  graphics::plot.new()
  room <- graphics::par("fin") - c(0.6, 0.7)
  most <- max(1, floor(min(room / least_screen_panel)))
  legible <- min(max(2, floor(min(room / screen_panel_size))), most, 8)
  chosen <- if (is.null(terms)) sort(utils::head(wanted, legible)) else utils::head(wanted, most)
  axes <- Map(screen_axis, variables[chosen], names(variables)[chosen])
  caption <- screen_caption(axes, length(if (is.null(terms)) variables else wanted), terms)
  draw_screen_matrix(axes, caption, settings)
  invisible(x)
}

check_screen_drawn <- function(variables) {
  empty <- names(variables)[field_of(variables, "distinct", 0) %in% c(0, NA)]
  if (length(variables) == 0 || length(empty) > 0) {
    abort(
      "There are no values to plot", paste0(" in ", enumerate(empty))[length(empty) > 0],
      ". Choose variables that have some."
    )
  }
}

screen_caption <- function(axes, count, terms) {
  c(
    if (length(axes) < count) {
      paste0(length(axes), " of ", format_count(count), " variables", if (is.null(terms)) {
        ", those most worth seeing; `terms` chooses others."
      } else {
        ": there is no room for more."
      })
    },
    if (any(lengths(lapply(axes, `[[`, "suspects")) > 0)) {
      "Crosses are suspect values, at the edge if off the scale. The curves leave them out."
    }
  )
}

# All of it lies in one figure, so that it follows the user's layout and needs no margins.
draw_screen_matrix <- function(axes, caption, settings) {
  count <- length(axes)
  size <- graphics::par("fin")
  line <- graphics::par("csi") * screen_text_size
  top <- draw_screen_heading(caption, settings[["main"]], line)
  left <- min(widest_label(axes, size[1] / 6), size[1] / 4) + line
  width <- (size[1] - left - min(line, size[1] / 20)) / count
  is_turned <- vapply(axes, needs_turned_labels, NA, width = width)
  bottom <- min(max(widest_label(axes[is_turned], size[2] / 7), line) + line, size[2] / 3)
  height <- (size[2] - top - bottom) / count
  gap <- min(0.02, width / 10, height / 10)
  across <- lapply(axes, screen_jitter, "x")
  for (i in seq_len(count)) {
    up <- screen_jitter(axes[[i]], "y")
    for (j in seq_len(count)) {
      edges <- c(left + width * (j - 1:0), bottom + height * (count - i + 0:1)) + c(gap, -gap)
      graphics::par(plt = edges / rep(size, each = 2), new = TRUE)
      graphics::plot.new()
      graphics::plot.window(0:1, 0:1, xaxs = "i", yaxs = "i")
      if (i == j) {
        draw_screen_diagonal(axes[[i]])
      } else {
        draw_screen_pair(axes[[j]], axes[[i]], across[[j]], up, settings[names(settings) != "main"])
      }
      graphics::box(col = colours$guide)
      if (j == 1 && count > 1) draw_screen_ticks(axes[[i]], 2, TRUE, left - line)
      if (i == count) draw_screen_ticks(axes[[j]], 1, is_turned[j], bottom - line)
    }
  }
}

# Returns the inches that it takes. A tiny figure has no room for any.
draw_screen_heading <- function(caption, main, line) {
  size <- graphics::par("fin")
  used <- min(0.4 * line, size[2] / 20)
  lines <- c(if (!is.null(main)) list(main), as.list(caption))
  for (k in seq_along(lines)) {
    is_main <- k == 1 && !is.null(main)
    most <- if (is_main) 1.1 else 0.75
    text <- as_utf8(lines[[k]])
    cex <- fitting_size(text, 0.96 * size[1], most, 0.45, 1 + is_main)
    tall <- 1.05 * line * cex / screen_text_size
    if (used + tall < size[2] / 3) {
      graphics::text(
        graphics::grconvertX(0.02, "nfc"), graphics::grconvertY(1 - used / size[2], "nfc"),
        if (is.character(text)) cut_to_fit(text, 0.96 * size[1], cex) else text,
        adj = c(0, 1), cex = cex, font = 1 + is_main, col = if (is_main) 1 else colours$point
      )
      used <- used + tall
    }
  }
  used
}

# `text`, shortened until it is within `room` inches.
cut_to_fit <- function(text, room, cex = screen_text_size, font = 1) {
  shown <- text
  for (width in min(max(nchar(text, "width"), 5), 120):5) {
    shown <- shorten(text, width)
    if (all(graphics::strwidth(shown, "inches", cex = cex, font = font) <= room)) {
      break
    }
  }
  shown
}

widest_label <- function(axes, room) {
  labels <- lapply(axes, function(axis) {
    if (axis$is_categorical) cut_to_fit(axis$labels, room) else axis$labels
  })
  max(0, graphics::strwidth(unlist(labels), "inches", cex = screen_text_size))
}

needs_turned_labels <- function(axis, width) {
  axis$is_categorical &&
    widest_label(list(axis), Inf) > 0.9 * width * min(diff(axis$ticks), 1)
}

# Labels that are `turned` stand at right angles to their side. Levels are made small before any is
# left out. A number is left out if it would overlap another, or reach the next panel.
draw_screen_ticks <- function(axis, side, turned, room) {
  along <- graphics::par("pin")[side]
  labels <- axis$labels
  cex <- screen_text_size
  if (axis$is_categorical && turned) {
    fitting <- along * min(diff(axis$ticks), 1) / (0.8 * graphics::par("csi"))
    cex <- max(min(cex, fitting), 0.4)
    labels <- cut_to_fit(labels, room + 0.01, cex)
    inside <- seq(1, length(labels), by = ceiling(cex / fitting - 1e-9))
  } else {
    half <- if (turned) 0.04 else graphics::strwidth(labels, "inches", cex = cex) / 2
    inside <- which(along * pmin(axis$ticks, 1 - axis$ticks) >= pmax(half - 0.02, 0))
  }
  if (length(inside) == 0) {
    return(invisible())
  }
  graphics::axis(
    side, axis$ticks[inside], labels[inside], lwd = 0, lwd.ticks = 1, col = colours$guide,
    tcl = -0.15, mgp = c(0, 0.3 * turned, 0), padj = if (turned) NA else -0.3, las = 2 * turned,
    cex.axis = cex, gap.axis = if (axis$is_categorical) -1 else 0.4
  )
}
