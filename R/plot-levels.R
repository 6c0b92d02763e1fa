# An axis that names the levels of a factor.

# How `levels` can be written when they are `spacing` inches apart: their `size`, and in how many
# `rows`, or else at what `angle`.
level_layout <- function(levels, spacing) {
  most <- graphics::par("cex.axis")
  least <- min(most, size_in_points(6.5))
  for (rows in if (length(levels) <= 100) 1:2) {
    room <- (rows - 0.12) * spacing
    size <- fitting_size(levels, room, if (rows == 1) most else max(0.8 * most, least), least)
    if (all(graphics::strwidth(levels, "inches", size) <= room)) {
      return(list(size = size, rows = rows, angle = 0))
    }
  }
  points <- min(max(72 * spacing / 1.05, 5.5), max(0.7 * most, least) / size_in_points(1))
  list(
    size = size_in_points(points), angle = if (72 * spacing >= 1.5 * points) 45 else 90,
    height = points / 72
  )
}

# Runs `code`, which draws one panel by `levels`, with a margin deep enough for turned names.
with_level_room <- function(levels, settings, code) {
  if (is.null(levels)) {
    return(code)
  }
  begin_panel(settings)
  more <- extra_level_room(levels)
  if (more > 0) {
    saved <- graphics::par(mar = graphics::par("mar") + c(more / margin_line(), 0, 0, 0))
    on.exit(restore_margins(saved))
  }
  code
}

# The inches that the lower margin of the next panel lacks for them.
extra_level_room <- function(levels) {
  levels <- as_utf8(order_probe(as.character(levels), 200))
  layout <- level_layout(levels, graphics::par("pin")[1] / (1.08 * length(levels)))
  wanted <- max(graphics::strwidth(levels, "inches", layout$size)) * sinpi(layout$angle / 180) +
    2.2 * margin_line()
  more <- min(wanted - graphics::par("mai")[1], 0.25 * graphics::par("pin")[2])
  max(more, 0) * (layout$angle > 0)
}

# The coordinates stay where they were on the page, so that the user can add to the plot.
restore_margins <- function(saved) {
  limits <- graphics::par("usr")
  height <- graphics::par("pin")[2]
  graphics::par(saved)
  limits[3] <- limits[4] - diff(limits[3:4]) * graphics::par("pin")[2] / height
  graphics::par(usr = limits)
}

# In inches.
margin_line <- function() {
  graphics::par("cin")[2] * graphics::par("cex") * graphics::par("mex")
}

# As `open_panel()`, with `levels` at 1, 2 and so on. Turned names push the title to the foot of
# the margin. See `draw_level_axis()` for `interest`. Another function may `open` the panel.
open_level_panel <- function(levels, ylim, defaults, settings, interest = NULL, y = ylim,
                             open = open_panel) {
  begin_panel(settings)
  xlim <- c(0.5, length(levels) + 0.5)
  spacing <- graphics::par("pin")[1] / (1.08 * diff(settings[["xlim"]] %||% xlim))
  is_turned <- level_layout(as_utf8(as.character(levels)), abs(spacing))$angle > 0
  is_wanted <- !identical(settings[["xaxt"]] %||% graphics::par("xaxt"), "n") &&
    !isFALSE(settings[["axes"]])
  defaults$xaxt <- "n"
  if (!is_turned || !is_wanted) {
    style <- open(xlim, ylim, defaults, settings, y = y)
    if (is_wanted) {
      draw_level_axis(levels, interest)
    }
    return(style)
  }
  title <- settings[["xlab"]] %||% defaults$xlab
  settings$xlab <- ""
  style <- open(xlim, ylim, defaults, settings, y = y)
  line <- graphics::par("mar")[1] - 1.3
  named <- draw_level_axis(levels, interest, line)
  size <- 0.9 * graphics::par("cex.lab")
  if (is.character(title) && length(title) == 1) {
    if (named < length(levels) && nzchar(title)) {
      title <- paste0(title, " (", named, " of ", format_count(length(levels)), " named)")
    }
    title <- fitted_title(title, title_room()[1], size)
  }
  graphics::mtext(title, 1, line + 0.1, cex = size * graphics::par("cex"))
  style
}

# The names of `levels` at 1, 2 and so on: level, staggered or turned, within some `lines` of the
# margin. If they are too many, those of most `interest` are named. Returns how many were.
draw_level_axis <- function(levels, interest = NULL, lines = graphics::par("mgp")[1]) {
  levels <- as_utf8(as.character(levels))
  spacing <- graphics::par("pin")[1] / abs(diff(graphics::par("usr")[1:2]))
  layout <- level_layout(levels, spacing)
  at <- seq_along(levels)
  if (layout$angle == 0 && layout$rows == 1) {
    graphics::axis(1, at, levels, gap.axis = 0, cex.axis = layout$size)
    return(invisible(length(at)))
  }
  if (layout$angle > 0) {
    at <- levels_to_name(length(levels), ceiling(0.95 * layout$height / spacing), interest)
  }
  at <- at[at >= axis_limits("x")[1] & at <= axis_limits("x")[2]]
  graphics::axis(1, at, FALSE, tcl = -0.25)
  below <- function(lines) {
    graphics::grconvertY(graphics::grconvertY(0, "npc", "inches") - lines * margin_line(), "inches")
  }
  if (length(at) > 0 && layout$angle == 0) {
    heights <- below(0.45 + 0.9 * layout$size * (at %% 2 == 0))
    graphics::text(at, heights, levels[at], adj = c(0.5, 1), cex = layout$size, xpd = TRUE)
  } else if (length(at) > 0) {
    room <- ((lines - 0.35) * margin_line() - 0.3 * layout$height) / sinpi(layout$angle / 180)
    # A slanted name must also end within the figure on its left.
    left <- graphics::grconvertX(at, "user", "inches") - graphics::grconvertX(0, "nfc", "inches")
    is_near <- layout$angle == 45 & left * sqrt(2) < room
    names <- fitted_names(levels[at], min(room, left[is_near] * sqrt(2)), layout$size)
    graphics::text(
      at, below(0.4), names, adj = c(1, if (layout$angle == 45) 0.8 else 0.4),
      srt = layout$angle, cex = layout$size, xpd = TRUE
    )
  }
  invisible(length(at))
}

# Of `count` levels, some that are at least `apart`: in order of `interest`, or else evenly.
levels_to_name <- function(count, apart, interest) {
  if (apart <= 1 || is.null(interest)) {
    return(seq(1, count, by = apart))
  }
  named <- integer()
  for (level in largest(interest, 500)) {
    if (all(abs(named - level) >= apart)) {
      named <- c(named, level)
    }
  }
  sort(named)
}
