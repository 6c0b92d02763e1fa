# Drawing smooths and their bands.

# The band is a tint that points show through, or only its edges on a device without tints.
draw_smooth <- function(smooth, colour = colours$accent) {
  draw_tinted_band(smooth$x, smooth$lower, smooth$upper, colour)
  draw_curve(smooth$x, smooth$fit, colour)
}

draw_tinted_band <- function(x, lower, upper, colour) {
  known <- which(!is.na(lower) & !is.na(upper))
  # An infinite end, or one below 0 on a log axis, is drawn just outside the panel.
  outside <- sort(graphics::grconvertY(c(-0.5, 1.5), "npc"))
  edges <- lapply(list(lower, upper), function(y) pmin(pmax(y[known], outside[1]), outside[2]))
  x <- x[known]
  if (has_tints()) {
    tint <- grDevices::adjustcolor(colour, 0.2)
    graphics::polygon(c(x, rev(x)), c(edges[[1]], rev(edges[[2]])), col = tint, border = NA)
  } else {
    for (edge in edges) {
      graphics::lines(x, edge, lwd = 0.5, col = colour)
    }
  }
}

has_tints <- function() {
  isTRUE(grDevices::dev.capabilities("semiTransparency")$semiTransparency)
}

# For a result's `about`: what the band of a smooth needs besides the table. `roots` are those of
# the smoother's weights. If the variance `is_modelled`, the band takes it from the family, since a
# few counts say little about their own; but never takes less than the residuals show in all.
describe_smoothing <- function(model, roots, is_modelled = FALSE) {
  shown <- if (is_modelled && !model$is_binary) sum(model$pearson^2) / max(model$df_residual, 1)
  dispersion <- max(model$dispersion, shown)
  smoothing <- list(dispersion = if (is_modelled && isTRUE(dispersion > 0)) dispersion)
  if (!is.null(roots) || !is.null(model$copies)) {
    smoothing$cases <- pad_frame(model, model$cases)
    smoothing$weights <- if (!is.null(roots)) pad_used(model, roots^2)
  }
  smoothing
}

# The `weight` and number of `copies` of the cases at `rows` of the result `x`, if it has any.
case_weights <- function(x, rows) {
  info <- about_part(about(x), about(x)$axes[[as.character(x$term[rows[1]])]])
  cases <- info[["smoothing"]]$cases
  if (is.null(cases)) {
    return(list())
  }
  is_whole <- length(rows) == length(cases) &&
    identical(x$case[order_probe(rows)], order_probe(cases))
  own <- if (is_whole) TRUE else match(x$case[rows], cases)
  Filter(length, list(weight = info$smoothing$weights[own], copies = info[["copies"]][own]))
}

# The `x` and `weight` of a `panel` that may have `case_weights()`, and `y`, once for each copy.
smoothed_cases <- function(panel, y) {
  cases <- list(x = panel[["x"]], y = y, weight = panel[["weight"]])
  copies <- panel[["copies"]]
  if (is.null(copies)) {
    return(cases)
  }
  lapply(cases, `[`, rep(seq_along(y), pmax(copies, 0, na.rm = TRUE)))
}

band_sample <- 50000

# The band of a smooth that left these `residuals`, as distances from it. A robust smooth varies as
# the mean of its bisquare scores does, over their mean slope.
residual_band <- function(panel, residuals, span, is_robust, dispersion = NULL) {
  cases <- smoothed_cases(panel, residuals)
  # At a fixed span the width falls as the root of the cases, so a large sample and both ends serve.
  count <- length(cases$y)
  if (count > 2 * band_sample) {
    rows <- unique(c(which.min(cases$x), which.max(cases$x), scattered_sample(count, band_sample)))
    cases <- lapply(cases, `[`, rows)
  }
  residuals <- cases$y
  smooth <- function(y, ...) banded_smooth(cases$x, y, cases$weight, span, points = 50, ...)
  sizes <- abs(residuals) * sqrt(cases$weight %||% 1)
  limit <- if (is_robust) 6 * stats::median(order_probe(sizes, 20000), na.rm = TRUE)
  slope <- 1
  if (isTRUE(limit > 1e-7 * mean(sizes, na.rm = TRUE))) {
    kept <- 1 - pmin(sizes / limit, 1)^2
    residuals <- residuals * kept^2
    slope <- pmin(pmax(smooth(kept * (5 * kept - 4))$fit, 0.4), 0.8)
  }
  band <- smooth(residuals, dispersion = dispersion)
  slope <- slope * sqrt(count / length(residuals))
  list(x = band$x, below = (band$fit - band$lower) / slope, above = (band$upper - band$fit) / slope)
}

# For `draw_smooth()`: the `curve` that a table has at each `x`, with the `band` around it.
# It is taken at some `rows`, by default enough for the open panel.
around_curve <- function(x, curve, band, range = c(-Inf, Inf), rows = NULL) {
  rows <- rows %||% outline_rows(x)
  side <- function(distances, sign) {
    ends <- curve[rows] + sign * interpolated(band$x, distances, x[rows])
    pmin(pmax(ends, range[1]), range[2])
  }
  list(x = x[rows], fit = curve[rows], lower = side(band$below, -1), upper = side(band$above, 1))
}

# As `approx()`, for increasing `x` of any length.
interpolated <- function(x, y, at) {
  known <- which(is.finite(y) & !duplicated(x))
  if (length(known) < 2) {
    return(rep(y[known][1] %||% NA_real_, length(at)))
  }
  stats::approx(x[known], y[known], at, rule = 2, ties = "ordered")$y
}
