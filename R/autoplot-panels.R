# Scatterplots for ggplot2, a facet for each *panel*. A panel is a list of:
#
#   title, x, y      its heading and its points
#   case, marked     the points' labels, and the rows to name
#   levels, time     the levels that `x` counts, or a value of its class of dates; or NULL
#   fitted, smooth   heights at `x` of a dashed and a solid curve, or NULL
#   lower, upper     the same for the edges of a band
#   ribbon           the band of `smooth`, with its own `x`, `lower` and `upper`; or NULL
#   group            which curve each point is on, if there are several
#   along            the curves' own `x`, if it is not the points'
#   h, v             where to draw reference lines
#   span             heights that the panel must take in, or NULL
#   weight           what sets the points' areas, or NULL
#   is_exact         TRUE if `x` must not be jittered

# A ggplot2 mapping from the names of columns.
gg_mapping <- function(...) {
  do.call(ggplot2::aes, lapply(list(...), as.name))
}

gg_panels <- function(panels, xlab, ylab, caption = NULL, scales = "free") {
  if (length(panels) == 0) {
    abort_no_rows()
  }
  titles <- make.unique(vapply(panels, function(panel) as_utf8(panel$title %||% ""), ""))
  axes <- gg_own_axes(panels)
  parts <- Map(gg_panel_tables, panels, axes)
  table <- function(name) {
    tables <- unname(lapply(parts, `[[`, name))
    panel <- factor(rep(titles, vapply(tables, NROW, 0L)), titles)
    if (length(panel) > 0) cbind(panel, do.call(rbind, tables))
  }
  points <- table("points")
  if (is.null(points) && is.null(table("cells"))) {
    abort("There is nothing to draw: every value is undefined. See the result's printout.")
  }
  # A lone panel's title names its axis.
  is_faceted <- length(panels) > 1 || !is.null(xlab) && nzchar(titles)
  ggplot2::ggplot(points, gg_mapping(x = "x", y = "y")) + gg_layers(table) +
    gg_x_scale(Filter(Negate(is.null), axes), length(panels)) +
    ggplot2::scale_y_continuous(expand = ggplot2::expansion(0.08)) +
    list(if (is_faceted) ggplot2::facet_wrap("panel", scales = scales)) +
    ggplot2::labs(x = xlab %||% if (!is_faceted) titles, y = ylab, caption = caption)
}

# `table(name)` gives one of `gg_panel_tables()` for all the panels, or NULL.
gg_layers <- function(table) {
  layer <- function(geom, name, columns, ...) {
    data <- table(name)
    mapping <- do.call(gg_mapping, as.list(stats::setNames(nm = columns)))
    if (!is.null(data)) geom(mapping, data, ...)
  }
  own <- function(...) layer(..., inherit.aes = FALSE)
  line <- function(name, ...) own(ggplot2::geom_line, name, c("x", "y", "group"), ...)
  guide <- function(...) layer(..., colour = colours$point, linetype = "dotted")
  list(
    own(ggplot2::geom_rect, "cells", c("xmin", "xmax", "ymin", "ymax"), fill = table("cells")$fill),
    own(
      ggplot2::geom_ribbon, "band", c("x", "ymin", "ymax", "group"), fill = colours$line,
      alpha = 0.15
    ),
    own(ggplot2::geom_ribbon, "ribbon", c("x", "ymin", "ymax"), fill = colours$accent, alpha = 0.2),
    guide(ggplot2::geom_hline, "h", "yintercept"), guide(ggplot2::geom_vline, "v", "xintercept"),
    own(ggplot2::geom_blank, "span", "y"),
    gg_point_layer(table("points"), !is.null(table("cells"))),
    line("smooth", colour = colours$accent, linewidth = 0.8),
    line("fitted", colour = colours$line, linewidth = 0.7, linetype = "dashed"),
    own(
      ggplot2::geom_text, "labels", c("x", "y", "label"), size = 2.8, hjust = "inward",
      check_overlap = TRUE
    )
  )
}

gg_point_layer <- function(points, is_crowded) {
  if (is.null(points[["weight"]])) {
    size <- 1.6 * symbol_size(if (is_crowded) Inf else NROW(points) / sqrt(nlevels(points$panel)))
    return(if (!is.null(points)) ggplot2::geom_point(colour = colours$point, size = size))
  }
  list(
    ggplot2::geom_point(gg_mapping(size = "weight"), colour = colours$point, alpha = 0.6),
    ggplot2::scale_size(range = c(0.5, 8), limits = c(0, NA))
  )
}

# What each layer draws of one panel. `axis` is from `gg_own_axes()`.
gg_panel_tables <- function(panel, axis) {
  place <- axis$place %||% identity
  x <- place(if (isTRUE(panel$is_exact)) panel$x else gg_jittered(panel$x, !is.null(panel$levels)))
  crowd <- gg_crowd(x, panel$y)
  marked <- panel$marked[is.finite(x[panel$marked] + panel$y[panel$marked])]
  rows <- union(crowd$rows, marked)
  # Spaces keep a name clear of its point, on whichever side it is.
  gap <- strrep(" ", if (is.null(panel$weight)) 2 else 4)
  curves <- gg_curve_rows(panel)
  curve <- function(...) {
    heights <- lapply(list(...), `[`, curves$rows)
    if (length(heights[[1]]) > 0) {
      table <- data.frame(x = place(curves$x), group = curves$group, heights)
      table[is.finite(table[[3]]), ]
    }
  }
  list(
    cells = crowd$cells,
    points = list2DF(Filter(Negate(is.null), list(
      case = as.character(panel$case)[rows], x = x[rows], y = panel$y[rows],
      weight = panel$weight[rows]
    ))),
    labels = data.frame(
      x = x[marked], y = panel$y[marked],
      label = sprintf("%s%s%s", gap, shorten(as.character(panel$case[marked]), 18), gap)
    ),
    span = data.frame(y = as.double(panel$span)),
    band = curve(ymin = panel$lower, ymax = panel$upper), smooth = curve(y = panel$smooth),
    fitted = curve(y = panel$fitted), ribbon = gg_ribbon(panel, place),
    h = data.frame(yintercept = as.double(panel[["h"]][is.finite(panel[["h"]])])),
    v = data.frame(xintercept = as.double(panel[["v"]][is.finite(panel[["v"]])]))
  )
}

# A band that is very wide at an end may stretch the axis only so far.
gg_ribbon <- function(panel, place) {
  ribbon <- panel[["ribbon"]]
  known <- which(!is.na(ribbon$lower + ribbon$upper))
  if (length(known) > 1) {
    limits <- finite_range(c(finite_range(panel$y), ribbon$fit, finite_range(panel$fitted)))
    limits <- pad_range(limits, 0.5)
    inside <- function(edge) pmin(pmax(edge[known], limits[1]), limits[2])
    data.frame(x = place(ribbon$x[known]), ymin = inside(ribbon$lower), ymax = inside(ribbon$upper))
  }
}

# Levels, and numbers with few values, spread sideways. Multiples of the golden ratio do that
# evenly, and leave the random numbers alone.
gg_jittered <- function(x, is_levels) {
  tried <- unique(order_probe(x, 2000))
  is_discrete <- is_levels || length(tried) <= min(12, length(x) / 4) && all(x %in% tried)
  if (!is_discrete) {
    return(x)
  }
  gaps <- diff(sort(tried))
  width <- if (is_levels) 0.5 else if (length(gaps) > 0) 0.2 * min(gaps) else 0
  x + width * ((seq_along(x) * (sqrt(5) - 1) / 2) %% 1 - 0.5)
}

# The `rows` to draw as points, and shaded `cells` that hold all the others.
gg_crowd <- function(x, y, across = 100, up = 70) {
  known <- is.finite(x) & is.finite(y)
  if (sum(known) <= most_points) {
    return(list(rows = which(known)))
  }
  edges <- Map(list(x, y), c(across, up), f = function(values, count) {
    limits <- finite_range(values)
    reach <- if (is_constant(limits)) max(abs(limits), 1) / 100 else diff(limits) / 1e6
    seq(limits[1] - reach, limits[2] + reach, length.out = count + 1)
  })
  limits <- unlist(lapply(edges, range))
  density <- run_kernel(rust_density, as.double(x), as.double(y), limits, across, up)
  filled <- which(density$counts > 0)
  cell <- arrayInd(filled, c(across, up))
  depth <- log(density$counts[filled]) / log(max(density$counts, 2))
  list(rows = density$isolated, cells = data.frame(
    xmin = edges[[1]][cell[, 1]], xmax = edges[[1]][cell[, 1] + 1],
    ymin = edges[[2]][cell[, 2]], ymax = edges[[2]][cell[, 2] + 1],
    fill = grDevices::grey(0.74 - 0.32 * depth)
  ))
}

# Enough `rows` to draw a panel's curves, with their `x` and `group`. Each level gets a bar.
gg_curve_rows <- function(panel) {
  x <- as.double(panel$along %||% panel$x)
  if (!is.null(panel$levels)) {
    rows <- rep(stats::na.omit(match(seq_along(panel$levels), x)), each = 2)
    return(list(rows = rows, x = x[rows] + c(-0.4, 0.4), group = x[rows]))
  }
  known <- which(is.finite(x))
  groups <- if (is.null(panel$group)) list(known) else split(known, panel$group[known])
  groups <- lapply(unname(groups), function(rows) {
    if (length(rows) <= 2000) rows else rows[run_kernel(rust_outline, x[rows], range(x[rows]), 600)]
  })
  rows <- unlist(groups)
  list(rows = rows, x = x[rows], group = rep(seq_along(groups), lengths(groups)))
}
