# Points and curves, at any number of cases.

most_points <- 10000

# Cells of the density grid to an inch, and the most along an axis.
cells_per_inch <- 30
most_cells <- 240

# Past the `most` points, a crowd is shaded, with `tint` at its darkest.
draw_points <- function(x, y, style, tint = "grey50", most = most_points) {
  if (length(x) <= most) {
    return(draw_symbols(x, y, seq_along(x), style, list(cex = symbol_size(length(x)))))
  }
  on_device <- function(values, is_log) {
    if (is_log) suppressWarnings(log10(values)) else as.double(values)
  }
  cells <- pmin(pmax(round(graphics::par("pin") * cells_per_inch), 20), most_cells)
  density <- run_kernel(
    rust_density, on_device(x, graphics::par("xlog")), on_device(y, graphics::par("ylog")),
    graphics::par("usr"), cells[1], cells[2]
  )
  draw_density(matrix(density$counts, cells[1]), tint)
  draw_symbols(x, y, density$isolated, style, list(cex = 0.5))
}

symbol_size <- function(count) {
  if (count <= 200) 0.8 else if (count <= 2000) 0.55 else 0.4
}

# The points at `rows`. The user's `style` may have a value for every case.
draw_symbols <- function(x, y, rows, style, defaults) {
  symbols <- list(pch = 16, col = colours$point)
  symbols[names(defaults)] <- defaults
  symbols[names(style)] <- lapply(style, function(values) {
    if (length(values) > 1) values[(rows - 1) %% length(values) + 1] else values
  })
  do.call(graphics::points, c(list(x[rows], y[rows]), symbols))
}

# Shades the whole panel by the logarithm of `counts`. The lightest shade is dark
# enough to see, so that no cell with a case in it disappears.
draw_density <- function(counts, tint) {
  if (!any(counts > 0)) {
    return(invisible())
  }
  filled <- which(counts > 0)
  shades <- density_shades(counts[filled], tint)
  across <- graphics::grconvertX(0:nrow(counts) / nrow(counts), "npc")
  up <- graphics::grconvertY(0:ncol(counts) / ncol(counts), "npc")
  if (identical(grDevices::dev.capabilities("rasterImage")$rasterImage, "yes")) {
    image <- array(NA_character_, dim(counts))
    image[filled] <- shades
    graphics::rasterImage(
      grDevices::as.raster(t(image)[rev(seq_len(ncol(image))), , drop = FALSE]),
      across[1], up[1], across[length(across)], up[length(up)],
      interpolate = FALSE
    )
  } else {
    i <- row(counts)[filled]
    j <- col(counts)[filled]
    graphics::rect(across[i], up[j], across[i + 1], up[j + 1], col = shades, border = NA)
  }
  graphics::box()
}

density_shades <- function(counts, tint) {
  shades <- utils::tail(grDevices::colorRampPalette(c("white", tint))(21), 16)
  shades[1 + floor(15.999 * log(counts) / log(max(counts, 2)))]
}

# A line with a white edge, which stands out from dense points.
draw_curve <- function(x, y, colour) {
  graphics::lines(x, y, lwd = 4, col = "white")
  graphics::lines(x, y, lwd = 2, col = colour)
}

# Enough rows, in order of `x`, to draw a function of it across the open panel.
outline_rows <- function(x) {
  if (graphics::par("xlog")) {
    x <- suppressWarnings(log10(x))
  }
  run_kernel(rust_outline, as.double(x), graphics::par("usr")[1:2], 300)
}

# Shades between two curves, wherever both are known.
draw_band <- function(x, lower, upper, fill = "grey90") {
  known <- which(!is.na(lower + upper))
  graphics::polygon(
    x[c(known, rev(known))], c(lower[known], upper[rev(known)]),
    col = fill, border = NA
  )
  graphics::box()
}

# The same for bins at `x`: as boxes if they are few, or are `levels`.
draw_bin_band <- function(x, lower, upper, levels) {
  if (is.null(levels) && length(x) > 2) {
    return(draw_band(x, lower, upper))
  }
  half <- if (is.null(levels)) diff(axis_limits("x")) / 30 else 0.3
  graphics::rect(x - half, lower, x + half, upper, col = "grey90", border = NA)
}

# The same from -`reach` to `reach`, which has a value for each of 1, 2 and so on.
draw_step_band <- function(reach) {
  steps <- rle(reach)
  inner <- cumsum(steps$lengths)[-length(steps$lengths)] + 0.5
  edges <- c(axis_limits("x")[1], rep(inner, each = 2), axis_limits("x")[2])
  draw_band(edges, -rep(steps$values, each = 2), rep(steps$values, each = 2))
}
