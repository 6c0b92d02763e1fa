# The view of a diagnosis that has residuals along some variable.

# A stored result has, in place of that view, the means of bins for each group.
as_residual_view <- function(panel) {
  if (!is.null(panel[["type"]])) {
    return(panel)
  }
  curves <- panel$curves
  joined <- function(name) unlist(lapply(curves, `[[`, name), use.names = FALSE)
  has_cases <- !is.null(panel$residuals) && length(curves) == 1
  x <- if (has_cases) panel$x else joined("at")
  sizes <- lengths(lapply(curves, `[[`, "at"))
  list(
    x = if (is.null(panel$levels)) x else factor(panel$levels[round(x)], panel$levels),
    y = if (has_cases) panel$residuals else joined("mean"), label = panel$label, shows = "curve",
    groups = if (length(curves) > 1) factor(rep(names(curves), sizes)),
    is_binned = FALSE, is_weighted = FALSE
  )
}

draw_residual_view <- function(view, settings) {
  view <- on_readable_axis(without_omitted(view), settings)
  parts <- residual_parts(view)
  name <- if (view$is_binned) "Mean residual" else if (view$is_weighted) "Pearson residual"
  ylab <- paste(c(name %||% "Residual", view[["of"]]), collapse = ", ")
  defaults <- list(xlab = without_backticks(view$label), ylab = ylab)
  levels <- levels(view$x)
  x <- as.double(view$x)
  shown <- if (view$is_binned) bins_of_parts(parts) else list(x = jittered(x), y = view$y)
  ylim <- finite_range(c(finite_range(shown$y), shown$reach, view[["limits"]], 0))
  style <- if (is.null(levels)) {
    open_residual_panel(view, shown, ylim, defaults, settings)
  } else {
    open_level_panel(levels, ylim, defaults, settings, y = shown$y)
  }
  shades <- stats::setNames(colours$series[seq_along(parts)], names(parts))
  draw_points(shown$x, shown$y, utils::modifyList(point_shades(view, shown, shades), style))
  graphics::abline(h = 0, lty = 2, col = colours$point)
  for (i in seq_along(parts)) {
    draw_residual_summary(parts[[i]], view, shades[i], (i - (length(parts) + 1) / 2) / 8)
  }
  draw_marked(shown$x, shown$y, if (!view$is_binned) view$marked, view$labels)
  if (length(parts) > 1) {
    return(draw_curve_key(names(parts), shades))
  }
  draw_residual_caption(view$shows, !view$is_binned && !identical(shown$x, x))
}

without_omitted <- function(view) {
  omitted <- view[["omitted"]]
  if (is.null(omitted)) {
    return(view)
  }
  kept <- seq_along(view$y)[-omitted]
  view$fair <- if (!is.null(view$fair)) which(kept %in% view$fair)
  view$label <- paste0(view$label, ", less ", count_of(length(omitted), "outlier"))
  replace(view, c("x", "y", "groups"), list(view$x[kept], view$y[kept], view$groups[kept]))
}

open_residual_panel <- function(view, shown, ylim, defaults, settings) {
  xlim <- finite_range(shown$x)
  attributes(xlim) <- attributes(view$time)
  defaults$xaxt <- if (view$is_logged) "n"
  style <- open_panel(xlim, ylim, defaults, settings, shown$x, shown$y)
  if (view$is_logged) {
    ticks <- grDevices::axisTicks(axis_limits("x"), log = TRUE, nint = 4)
    graphics::axis(1, log10(ticks), format_number(ticks))
  }
  style
}

# A variable with a long tail is drawn and smoothed on a log scale, or most of its cases would crowd
# at one edge. The user's own limits or scale are for the variable as it is.
on_readable_axis <- function(view, settings) {
  is_open <- !is.factor(view$x) && is.null(view$time) && !any(c("xlim", "log") %in% names(settings))
  limits <- if (is_open) finite_range(view$x)
  view$is_logged <- is_open && limits[1] > 0 &&
    stats::quantile(order_probe(view$x, 1000), 0.8, names = FALSE) < limits[1] + diff(limits) / 8
  if (view$is_logged) {
    view[c("x", "label")] <- list(log10(view$x), paste(view$label, "(log scale)"))
  }
  view
}

# `x` and `y` for each of the four largest groups, or for all the cases.
residual_parts <- function(view) {
  if (is.null(view$groups) && is.null(view$fair)) {
    return(list(view[c("x", "y")]))
  }
  rows <- view$fair %||% seq_along(view$y)
  rows <- split(rows, view$groups[rows] %||% 1, drop = TRUE)
  lapply(rows[sort(utils::head(order(-lengths(rows)), 4))], function(own) {
    list(x = view$x[own], y = view$y[own])
  })
}

# Single residuals of counts say little. The axis has a `reach` of four standard errors of a mean at
# least, so that means which are only noise do not fill it.
bins_of_parts <- function(parts) {
  bins <- lapply(parts, function(part) {
    binned_moments(part$x, part$y, min(ceiling(length(part$y)^0.4), 20))
  })
  joined <- function(name) unlist(lapply(bins, `[[`, name), use.names = FALSE)
  list(
    x = joined("at"), y = joined("mean"),
    part = rep(seq_along(bins), lengths(lapply(bins, `[[`, 1))),
    reach = c(-4, 4) * sqrt(stats::median(joined("square") / joined("size")))
  )
}

point_shades <- function(view, shown, shades) {
  if (length(shades) == 1) {
    return(list())
  }
  if (view$is_binned) {
    return(list(col = shades[shown$part]))
  }
  own <- if (length(view$y) <= 500) shades[match(view$groups, names(shades))] else NA
  list(col = replace(own, is.na(own), "grey60"))
}

# The centre of a part's residuals and their spread, as the `view` shows them. Groups along a factor
# are set apart by `shift`.
draw_residual_summary <- function(part, view, colour, shift) {
  if (is.factor(part$x) || !has_more_values(part$x, 4)) {
    return(draw_level_summary(part, view$shows, colour, shift * is.factor(part$x)))
  }
  span <- min(max(2.6 * length(part$y)^-0.27, 0.25) + 0.3 * view$is_binned, 0.9)
  centre <- banded_smooth(part$x, part$y, span = span)
  if ("spread" %in% view$shows) {
    squares <- (part$y - stats::approx(centre$x, centre$fit, part$x, rule = 2)$y)^2
    variance <- banded_smooth(part$x, squares, span = max(span, 0.6), range = c(0, Inf))
    middle <- stats::approx(centre$x, centre$fit, variance$x, rule = 2)$y *
      ("curve" %in% view$shows)
    for (side in c(-2, 2)) {
      edge <- lapply(variance[c("fit", "lower", "upper")], function(v) middle + side * sqrt(v))
      if ("curve" %in% view$shows) {
        graphics::lines(variance$x, edge$fit, col = colours$line)
      } else {
        draw_smooth(c(variance["x"], edge), colour)
      }
    }
  }
  if ("curve" %in% view$shows) {
    draw_smooth(centre, colour)
  }
}

# The same where `x` has only a few values: each one's mean with its interval, or its spread.
draw_level_summary <- function(part, shows, colour, shift) {
  bins <- binned_moments(part$x, part$y, 5)
  spread <- sqrt(pmax(bins$square - bins$mean^2, 0) * bins$size / (bins$size - 1))
  at <- bins$at + shift
  if ("spread" %in% shows) {
    half <- min(diff(axis_limits("x")) / 12, 0.35 * diff(bins$at))
    ends <- bins$mean + c(-spread, spread) * 2
    shade <- if ("curve" %in% shows) colours$line else colour
    graphics::segments(at - half, ends, at + half, lwd = 2, col = shade)
  }
  if ("curve" %in% shows) {
    reach <- stats::qt(0.975, pmax(bins$size - 1, 1)) * spread / sqrt(bins$size)
    graphics::segments(at, bins$mean - reach, at, bins$mean + reach, lwd = 2, col = colour)
    graphics::lines(at, bins$mean, type = "o", pch = 16, col = colour)
  }
}

draw_residual_caption <- function(shows, is_jittered) {
  parts <- c(curve = "Mean, 95% band. ", spread = "\u00b1 2 SD. ")[shows]
  shades <- c(colours$accent, colours$line)[seq_along(parts)]
  draw_caption(c(parts, if (is_jittered) "Jittered"), colour = c(shades, colours$point))
}

# The key goes above the panel, where it hides no points. A shared "variable =" is said once.
draw_curve_key <- function(names, shades) {
  names <- as_utf8(names)
  variable <- unique(sub(" (=|near) .*", "", names))
  lead <- "Means: "
  if (length(variable) == 1) {
    lead <- paste0(shorten(without_backticks(variable), 16), ": ")
    names <- sub("^= ", "", substring(names, nchar(variable) + 2))
  }
  names <- paste0(shorten(names, 16), rep(c(", ", ""), c(length(names) - 1, 1)))
  draw_caption(c(lead, names), colour = c(colours$point, shades))
}
