# A panel and its furniture.

# Okabe and Ito's blue and vermilion stay apart under every common colour blindness.
colours <- list(
  point = "grey35", line = "#0072B2", accent = "#D55E00", guide = "grey65",
  series = c("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
)

# Which of the panels to draw, given the named list of their `rows`.
chosen_panels <- function(rows, terms) {
  chosen <- if (is.null(terms)) which(lengths(rows) > 0) else match_terms(terms, names(rows))
  if (length(chosen) == 0 || any(lengths(rows)[chosen] == 0)) {
    abort_no_rows()
  }
  chosen
}

point_settings <- c("col", "pch", "cex", "bg", "lwd", "type")

check_settings <- function(settings) {
  known <- c(names(formals(graphics::plot.default))[-(1:2)], names(graphics::par()))
  check_setting_names(
    settings, known,
    "Name a graphical parameter, as in `main = \"Title\"`, or see the function's help."
  )
  if (!is.null(settings[["log"]])) {
    check_choices(settings[["log"]], c("x", "y", "xy", "yx", ""), "log")
  }
}

check_setting_names <- function(settings, known, remedy) {
  unknown <- setdiff(names(settings) %||% rep("", length(settings)), known)
  if (length(unknown) > 0) {
    names <- enumerate(paste0("`", unknown, "`"), last = "or")
    abort("This plot has no argument ", names, ". ", remedy)
  }
}

# Moves on to the next figure without drawing, so that its size can be asked. Does nothing more if
# called again before the panel is opened.
begin_panel <- function(settings) {
  check_settings(settings)
  if (!graphics::par("new")) {
    graphics::plot.new()
    graphics::par(new = TRUE)
  }
}

# Draws empty axes, with the user's `settings` over `defaults`. Returns those of the
# settings that are for the points. A log axis starts at the least positive of `x` or `y`.
open_panel <- function(xlim, ylim, defaults, settings, x = xlim, y = ylim) {
  begin_panel(settings)
  usable <- function(limits, axis, values) {
    is_log <- grepl(axis, settings[["log"]] %||% defaults[["log"]] %||% "", fixed = TRUE)[1]
    if (is_log && isTRUE(limits[1] <= 0)) {
      limits[1] <- finite_range(values[values > 0])[1]
    }
    if (!all(is.finite(limits))) {
      limits[] <- c(1, 2)
    }
    # R widens equal limits, but warns of those that differ only by rounding, and on a log scale of
    # those that differ from 1 only by rounding.
    if (diff(range(as.double(limits))) <= 1e-13 * abs(as.double(limits[1]))) {
      limits[] <- if (is_log) signif(as.double(limits[1]), 10) else limits[1]
    }
    limits
  }
  is_for_points <- names(settings) %in% point_settings
  frame <- list(x = usable(xlim, "x", x), y = usable(ylim, "y", y), type = "n")
  frame <- c(frame, with_fitted_titles(defaults))
  frame[names(settings)[!is_for_points]] <- settings[!is_for_points]
  # Case numbers are written in full, and so is any number that is not much longer that way.
  is_log <- nzchar(frame[["log"]] %||% "")
  penalty <- max(getOption("scipen", 0), if (max(as.double(frame$x)) > 1e4) 5 else 2 * !is_log)
  with_options(list(scipen = penalty), do.call(graphics::plot, frame, quote = TRUE))
  settings[is_for_points]
}

# A title is centred on its axis, so it may run into the narrower margin at either end.
title_room <- function() {
  margins <- graphics::par("mai")
  graphics::par("pin") + 1.8 * pmin(margins[2:1], margins[4:3])
}

with_fitted_titles <- function(defaults) {
  titles <- c(defaults$xlab %||% "", defaults$ylab %||% "")
  most <- graphics::par("cex.lab")
  defaults$cex.lab <- fitting_size(titles, title_room(), most, max(0.6 * most, size_in_points(6.5)))
  for (i in which(nzchar(titles) & is.character(titles))) {
    defaults[[c("xlab", "ylab")[i]]] <- fitted_title(titles[i], title_room()[i], defaults$cex.lab)
  }
  defaults
}

pad_range <- function(limits, share) {
  limits + c(-share, share) * diff(limits)
}

# The open panel's edges on one axis, in the data's units and in order.
axis_limits <- function(axis) {
  edges <- graphics::par("usr")[if (axis == "x") 1:2 else 3:4]
  sort(if (graphics::par(paste0(axis, "log"))) 10^edges else edges)
}

# Dotted lines, each with its name if it has one and there is room beside it. Returns the
# names' boxes, for `draw_labels()` to keep off.
draw_reference_lines <- function(h = NULL, v = NULL) {
  graphics::abline(h = h, v = v, lty = 3, col = colours$point)
  invisible(rbind(draw_line_names(h, is_upright = FALSE), draw_line_names(v, is_upright = TRUE)))
}

draw_line_names <- function(lines, is_upright) {
  if (is.null(names(lines))) {
    return(NULL)
  }
  # Positions are along the line and then across it.
  axes <- if (is_upright) 2:1 else 1:2
  convert <- list(graphics::grconvertX, graphics::grconvertY)[axes]
  across <- suppressWarnings(convert[[2]](lines, "user", "inches"))
  if (!isTRUE(all(abs(diff(c(convert[[2]](0, "npc", "inches"), across))) > 0.12))) {
    return(NULL)
  }
  start <- axis_limits(c("x", "y")[axes[1]])[1]
  at <- list(start, lines)[axes]
  graphics::text(
    at[[1]], at[[2]], names(lines),
    adj = c(-0.1, -0.4), srt = 90 * is_upright, cex = 0.7, col = colours$point
  )
  width <- graphics::strwidth(names(lines), "inches", cex = 0.7)
  height <- graphics::strheight("M", "inches", cex = 0.7)
  boxes <- cbind(
    convert[[1]](start, "user", "inches") + 0.6 * width,
    across + height * if (is_upright) -0.9 else 0.9, width, height
  )
  unname(boxes[width > 0, c(axes, axes + 2), drop = FALSE])
}

abort_no_rows <- function() {
  abort("The result has no rows to plot for those terms. Choose a subset that has some.")
}

draw_nothing <- function() {
  middle <- c(graphics::grconvertX(0.5, "npc"), graphics::grconvertY(0.5, "npc"))
  graphics::text(middle[1], middle[2], "Undefined for this fit", col = colours$point)
}

# Values in order of their cases, labelled at some `rows`, or else where they are furthest from
# `centre`. If it `is_named`, the axis has the cases' names.
draw_index <- function(values, cases, axis, centre, lines, label, settings, unit = "Case",
                       rows = NULL, is_named = FALSE) {
  limits <- finite_range(values)
  ylim <- range(limits, centre, lines, 0[is.na(centre)], finite = TRUE)
  xlim <- c(1, max(1, length(values)))
  defaults <- list(xlab = paste0(unit, if (!is_named) ", in order"), ylab = axis)
  style <- if (is_named) {
    open_level_panel(cases, ylim, defaults, settings, values - centre, values)
  } else {
    open_panel(xlim, ylim, defaults, settings, y = values)
  }
  if (!is.finite(limits[1])) {
    return(draw_nothing())
  }
  graphics::abline(h = centre, col = colours$guide)
  draw_points(seq_along(values), values, style)
  named <- draw_reference_lines(h = lines)
  rows <- rows %||% largest(if (centre == 0) values else values - centre, label)
  rows <- rows[which(values[rows] != centre & !is_constant(values))]
  draw_labels(seq_along(values), values, rows, cases[rows], taken = named)
}
