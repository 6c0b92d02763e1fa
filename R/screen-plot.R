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
  unknown <- setdiff(names(settings) %||% rep("", length(settings)), c(point_settings, "main"))
  if (length(unknown) > 0) {
    abort(
      "This plot has no argument ", enumerate(paste0("`", unknown, "`"), last = "or"),
      ". It takes `terms`, `main`, and settings for the points such as `col`."
    )
  }
  wanted <- if (is.null(terms)) by_screen_interest(variables, about(x)$n) else
    unique(match_terms(terms, names(variables)))
  if (length(wanted) == 0 || about(x)$n == 0) {
    abort("There are no values to plot. Choose variables that have some.")
  }
  saved <- graphics::par(c("mar", "usr", "xaxp", "yaxp", "xlog", "ylog"))
  on.exit(graphics::par(saved))
  graphics::par(mar = rep(0, 4))
  graphics::plot.new()
  room <- graphics::par("fin") - c(0.6, 0.7)
  most <- max(1, floor(min(room / if (is.null(terms)) screen_panel_size else least_screen_panel)))
  chosen <- utils::head(wanted, if (is.null(terms)) min(most, 8) else most)
  chosen <- if (is.null(terms)) sort(chosen) else chosen
  axes <- Map(screen_axis, variables[chosen], names(variables)[chosen])
  caption <- screen_caption(axes, length(if (is.null(terms)) variables else wanted), terms)
  draw_screen_matrix(axes, caption, settings)
  invisible(x)
}

screen_caption <- function(axes, count, terms) {
  c(
    if (length(axes) < count) {
      paste0(length(axes), " of ", format_count(count), " variables", if (is.null(terms)) {
        ", those most worth seeing. Choose others with `terms`."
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
  across <- lapply(axes, function(axis) jittered(axis$at, "x"))
  for (i in seq_len(count)) {
    up <- jittered(axes[[i]]$at, "y")
    for (j in seq_len(count)) {
      edges <- c(left + width * (j - 1:0), bottom + height * (count - i + 0:1)) + c(gap, -gap)
      graphics::par(plt = edges / rep(size, each = 2), new = TRUE)
      graphics::plot.new()
      graphics::plot.window(0:1, 0:1, xaxs = "i", yaxs = "i")
      if (i == j) {
        draw_screen_diagonal(axes[[i]])
      } else {
        draw_screen_points(across[[j]], up, settings[names(settings) != "main"])
        draw_screen_trend(axes[[j]], axes[[i]])
        draw_screen_suspects(axes[[j]], axes[[i]])
      }
      graphics::box(col = colours$guide)
      # The first row's own panel is no scatterplot, but its neighbours share the scale.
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
cut_to_fit <- function(text, room, cex = screen_text_size) {
  shown <- text
  for (width in min(max(nchar(text, "width"), 5), 120):5) {
    shown <- shorten(text, width)
    if (all(graphics::strwidth(shown, "inches", cex = cex) <= room)) {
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

# Labels that are `turned` stand at right angles to their side. Every level gets its own, however
# small; numbers that would overlap are left out.
draw_screen_ticks <- function(axis, side, turned, room) {
  inside <- which(axis$ticks >= 0.04 & axis$ticks <= 0.96)
  if (length(inside) == 0) {
    return(invisible())
  }
  labels <- axis$labels[inside]
  cex <- screen_text_size
  if (axis$is_categorical && turned) {
    step <- graphics::par("pin")[side] * min(diff(axis$ticks), 1)
    cex <- max(min(cex, step / (0.8 * graphics::par("csi"))), 0.35)
    labels <- cut_to_fit(labels, room + 0.01, cex)
  }
  graphics::axis(
    side, axis$ticks[inside], labels, lwd = 0, lwd.ticks = 1, col = colours$guide, tcl = -0.15,
    mgp = c(0, if (turned) 0.3 else 0, 0), padj = if (turned) NA else -0.6, las = 2 * turned,
    cex.axis = cex, gap.axis = if (axis$is_categorical) -1 else 0.4
  )
}

# So small a panel is solid with a few thousand points. `draw_points()` shades only past
# `most_points`, and passes over missing ones.
draw_screen_points <- function(x, y, style) {
  n <- length(x)
  if (n > 1500 && n <= most_points && all(lengths(style) == 1)) {
    length(x) <- length(y) <- most_points + 1
  }
  defaults <- list(col = "grey50", cex = if (n <= 100) 0.55 else if (n <= 500) 0.4 else 0.28)
  draw_points(x, y, utils::modifyList(defaults, style))
}

# The mean of `y` along `x`. Levels have no mean, unless they are two.
draw_screen_trend <- function(x, y) {
  is_binary <- length(y$places) == 2
  if (y$is_categorical && !is_binary) {
    return(invisible())
  }
  if (!is.null(x$places)) {
    means <- screen_level_means(x$codes, y$at, if (is_binary) y$places)
    at <- x$places[seq_along(means$fit)]
    graphics::segments(at, means$lower, at, means$upper, col = colours$line, lwd = 1.5)
    size <- if (length(at) > most_screen_levels) 0.4 else 0.9
    return(graphics::points(at, means$fit, pch = 21, cex = size, col = "white", bg = colours$line))
  }
  if (sum(!is.na(x$at) & !is.na(y$at)) >= 10) {
    range <- if (is_binary) y$places else c(-Inf, Inf)
    span <- if (length(x$at) > most_points) 0.3 else 0.75
    draw_smooth(banded_smooth(x$at, y$at, span = span, range = range, points = 30), colours$line)
  }
}

# The mean of `y` for each of the `codes`, with Student's interval; or with Wilson's, if `y` has
# only the two values `ends`.
screen_level_means <- function(codes, y, ends = NULL) {
  codes[is.na(y)] <- NA
  sum_of <- function(values) run_kernel(rust_bin_sums, codes, values)
  totals <- sum_of(y)
  n <- tabulate(codes, length(totals))
  fit <- totals / n
  if (is.null(ends)) {
    df <- replace(n - 1, n < 2, NA)
    reach <- stats::qt(0.975, df) * sqrt(pmax(sum_of(y^2) - n * fit^2, 0) / (df * n))
    return(list(fit = fit, lower = fit - reach, upper = fit + reach))
  }
  share <- pmin(pmax((fit - ends[1]) / diff(ends), 0), 1)
  pull <- stats::qnorm(0.975)^2 / n
  reach <- sqrt(pull * share * (1 - share) + pull^2 / 4)
  end <- function(sign) ends[1] + diff(ends) * (share + pull / 2 + sign * reach) / (1 + pull)
  list(fit = fit, lower = end(-1), upper = end(1))
}

# Crosses that would lie on one another are drawn once.
draw_screen_suspects <- function(x, y) {
  rows <- union(x$suspects, y$suspects)
  across <- x$marks(rows)
  up <- y$marks(rows)
  cells <- round(graphics::par("pin") * 25)
  kept <- !duplicated(round(across * cells[1]) + (cells[1] + 1) * round(up * cells[2]))
  graphics::points(across[kept], up[kept], pch = 4, cex = 0.55, col = colours$accent)
}

# The lower part has the distribution, and the upper the name.
draw_screen_diagonal <- function(axis) {
  fill <- "#CCE3F0"
  if (!is.null(axis$places)) {
    sizes <- tabulate(axis$codes, length(axis$places))
    half <- 0.35 * min(diff(axis$places), 0.4)
    shown <- order_probe(seq_along(sizes), 200)
    graphics::rect(
      axis$places[shown] - half, 0, axis$places[shown] + half, 0.6 * sizes[shown] / max(sizes, 1),
      col = fill, border = colours$line
    )
  } else if (sum(!is.na(axis$at)) > 1) {
    curve <- screen_density(axis$at[!is.na(axis$at)])
    graphics::polygon(
      curve$x[c(1, seq_along(curve$x), length(curve$x))], c(0, 0.6 * curve$y / max(curve$y), 0),
      col = fill, border = colours$line
    )
  }
  marks <- unique(round(axis$marks(axis$suspects), 2))
  graphics::points(marks, rep(0.07, length(marks)), pch = 4, cex = 0.7, col = colours$accent)
  room <- 0.94 * graphics::par("pin")[1]
  cex <- fitting_size(axis$name, room, 0.85, 0.55, font = 2)
  graphics::text(0.5, 0.93, cut_to_fit(axis$name, 0.94 * room, cex), adj = c(0.5, 1), cex = cex, font = 2)
}

# It stops where the values do, and is never so narrow as to show each tied value.
screen_density <- function(values) {
  some <- values[scattered_sample(length(values), 5000)]
  limits <- finite_range(values)
  step <- c(stats::median(diff(sort(unique(some)))), 0)
  width <- max(stats::bw.nrd0(some), 0.7 * step[!is.na(step)][1], 0.006)
  stats::density(values, width, n = 200, from = limits[1], to = limits[2])
}
