# Pages, panels and their furniture.

# Okabe and Ito's blue and vermilion stay apart under every common colour blindness.
colours <- list(
  point = "grey35", line = "#0072B2", accent = "#D55E00", guide = "grey65",
  series = c("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
)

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
  unknown <- setdiff(names(settings) %||% rep("", length(settings)), known)
  if (length(unknown) > 0) {
    abort(
      "This plot has no argument ", enumerate(paste0("`", unknown, "`"), last = "or"),
      ". Name a graphical parameter, as in `main = \"Title\"`, or see the function's help."
    )
  }
  if (!is.null(settings[["log"]])) {
    check_choices(settings[["log"]], c("x", "y", "xy", "yx", ""), "log")
  }
}

# Draws empty axes, with the user's `settings` over `defaults`. Returns those of the
# settings that are for the points. A log axis starts at the least positive of `x` or `y`.
open_panel <- function(xlim, ylim, defaults, settings, x = xlim, y = ylim) {
  check_settings(settings)
  usable <- function(limits, axis, values) {
    if (grepl(axis, settings[["log"]] %||% "", fixed = TRUE)[1] && isTRUE(limits[1] <= 0)) {
      limits[1] <- finite_range(values[values > 0])[1]
    }
    if (!all(is.finite(limits))) {
      limits[] <- c(1, 2)
    }
    limits
  }
  is_for_points <- names(settings) %in% point_settings
  frame <- c(list(x = usable(xlim, "x", x), y = usable(ylim, "y", y), type = "n"), defaults)
  frame[names(settings)[!is_for_points]] <- settings[!is_for_points]
  do.call(graphics::plot, frame, quote = TRUE)
  settings[is_for_points]
}

pad_range <- function(limits, share) {
  limits + c(-share, share) * diff(limits)
}

# The open panel's edges on one axis, in the data's units and in order.
axis_limits <- function(axis) {
  edges <- graphics::par("usr")[if (axis == "x") 1:2 else 3:4]
  sort(if (graphics::par(paste0(axis, "log"))) 10^edges else edges)
}

# Dotted lines, each with its name if it has one and there is room beside it.
draw_reference_lines <- function(h = NULL, v = NULL) {
  graphics::abline(h = h, v = v, lty = 3, col = colours$point)
  name <- function(lines, convert, x, y, angle) {
    inches <- suppressWarnings(convert(lines, "user", "inches"))
    gaps <- abs(diff(c(convert(0, "npc", "inches"), inches)))
    if (!is.null(names(lines)) && isTRUE(all(gaps > 0.12))) {
      graphics::text(
        x, y, names(lines),
        adj = c(-0.1, -0.4), srt = angle, cex = 0.7, col = colours$point
      )
    }
  }
  name(h, graphics::grconvertY, axis_limits("x")[1], h, 0)
  name(v, graphics::grconvertX, v, axis_limits("y")[1], 90)
}

# A small line above the panel, made smaller if it would not fit.
draw_caption <- function(text, is_heading = FALSE) {
  font <- 1 + is_heading
  room <- graphics::par("pin")[1] / graphics::strwidth(text, "inches", font = font)
  size <- min(if (is_heading) 1 else 0.75, room) * graphics::par("cex")
  graphics::mtext(text, 3, line = 0.2, adj = 0, cex = size, font = font, col = colours$point)
}

abort_no_rows <- function() {
  abort("The result has no rows to plot for those terms. Choose a subset that has some.")
}

draw_nothing <- function() {
  middle <- c(graphics::grconvertX(0.5, "npc"), graphics::grconvertY(0.5, "npc"))
  graphics::text(middle[1], middle[2], "Undefined for this fit", col = colours$point)
}

# Values in order of their cases, labelled where they are furthest from `centre`.
draw_index <- function(values, cases, axis, centre, lines, label, settings, unit = "Case") {
  limits <- finite_range(values)
  ylim <- range(limits, centre, lines, 0[is.na(centre)], finite = TRUE)
  xlim <- c(1, max(1, length(values)))
  defaults <- list(xlab = paste0(unit, ", in order"), ylab = axis)
  style <- open_panel(xlim, ylim, defaults, settings, y = values)
  if (!is.finite(limits[1])) {
    return(draw_nothing())
  }
  graphics::abline(h = centre, col = colours$guide)
  draw_points(seq_along(values), values, style)
  draw_reference_lines(h = lines)
  rows <- largest(if (centre == 0) values else values - centre, label)
  rows <- rows[values[rows] != centre & !is_constant(values)]
  draw_labels(seq_along(values), values, rows, cases[rows])
}
