# Scatterplots in bins that can be merged.
#
# A *plane* has `sizes` of its cells, which are powers of 2, and for each cell that has cases its
# place `i` and `j`, their `count`, and sums of their weights `w` and of `x`, `y` and `wy`.

cells_across <- 96

cell_size <- function(limits) {
  2^ceiling(log2(max(diff(limits) / cells_across, 1e-12 * abs(limits), 1e-300)))
}

# NULL if no point is finite.
new_plane <- function(x, y, weights = 1) {
  is_known <- is.finite(x + y)
  if (!any(is_known)) {
    return(NULL)
  }
  if (!all(is_known)) {
    return(new_plane(x[is_known], y[is_known], rep_len(weights, length(x))[is_known]))
  }
  sizes <- c(cell_size(finite_range(x)), cell_size(finite_range(y)))
  weights <- rep_len(as.double(weights), length(x))
  sum_cells(
    sizes, floor(x / sizes[1]), floor(y / sizes[2]),
    list(count = rep(1, length(x)), w = weights, x = as.double(x), y = y, wy = weights * y)
  )
}

sum_cells <- function(sizes, i, j, values) {
  corner <- c(min(i), min(j))
  across <- max(i) - corner[1] + 1
  cell <- as.integer(1 + (i - corner[1]) + across * (j - corner[2]))
  sums <- lapply(values, function(values) run_kernel(rust_bin_sums, cell, values))
  filled <- which(sums$count > 0)
  c(
    list(
      sizes = sizes, i = corner[1] + (filled - 1) %% across, j = corner[2] + (filled - 1) %/% across
    ),
    lapply(sums, `[`, filled)
  )
}

merge_planes <- function(planes) {
  planes <- Filter(Negate(is.null), planes)
  if (length(planes) == 0) {
    return(NULL)
  }
  joined <- function(name) unlist(lapply(planes, `[[`, name))
  middles <- function(name, axis) {
    unlist(lapply(planes, function(plane) (plane[[name]] + 0.5) * plane$sizes[axis]))
  }
  x <- middles("i", 1)
  y <- middles("j", 2)
  sizes <- pmax(
    apply(matrix(joined("sizes"), 2), 1, max), c(cell_size(range(x)), cell_size(range(y)))
  )
  sums <- lapply(stats::setNames(nm = c("count", "w", "x", "y", "wy")), joined)
  sum_cells(sizes, floor(x / sizes[1]), floor(y / sizes[2]), sums)
}

# For each column of cells: its `size`, where it is `at`, and the weighted `mean` of y.
plane_means <- function(plane) {
  sums <- rowsum(do.call(cbind, plane[c("count", "x", "w", "wy")]), plane$i)
  list(
    size = sums[, "count"], at = sums[, "x"] / sums[, "count"], mean = sums[, "wy"] / sums[, "w"]
  )
}

# The `marked` cases, with `x`, `y` and `labels`, are drawn where they are.
draw_plane <- function(plane, marked, defaults, settings, lines = NULL) {
  x <- plane$x / plane$count
  y <- plane$y / plane$count
  limits <- function(...) finite_range(c(...))
  style <- open_panel(limits(x, marked$x), limits(y, marked$y, lines), defaults, settings, x, y)
  if (is.null(plane)) {
    return(draw_nothing())
  }
  is_single <- plane$count == 1
  corner <- function(name, axis, step) (plane[[name]][!is_single] + step) * plane$sizes[axis]
  shades <- density_shades(plane$count, "grey50")[!is_single]
  graphics::rect(
    corner("i", 1, 0), corner("j", 2, 0), corner("i", 1, 1), corner("j", 2, 1),
    col = shades, border = shades, lwd = 0.5
  )
  graphics::box()
  draw_symbols(x, y, which(is_single), style, list(cex = symbol_size(sum(plane$count))))
  draw_reference_lines(h = lines)
  graphics::points(marked$x, marked$y, pch = 16, cex = 0.7)
  draw_labels(marked$x, marked$y, seq_along(marked$labels), marked$labels)
}
