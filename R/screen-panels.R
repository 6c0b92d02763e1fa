# The panels of a screen's scatterplot matrix. Each runs from 0 to 1 both ways.

# `across` and `up` are the values of the axes `x` and `y`, with their jitter.
draw_screen_pair <- function(x, y, across, up, style) {
  counts <- c(length(x$places), length(y$places))
  if (all(counts > 0 & counts <= most_screen_levels)) {
    draw_screen_counts(x, y)
  } else {
    draw_screen_points(across, up, style)
  }
  if (y$has_mean) {
    draw_screen_trend(x, y)
  }
  draw_screen_suspects(x, y)
}

# For each pair of levels, a square whose area is its number of rows.
draw_screen_counts <- function(x, y) {
  cells <- expand.grid(x = x$places, y = y$places)
  sizes <- tabulate(x$codes + length(x$places) * (y$codes - 1L), nrow(cells))
  inches <- graphics::par("pin")
  room <- min(diff(x$places) * inches[1], diff(y$places) * inches[2], inches / 2)
  half <- 0.45 * room * sqrt(replace(sizes, sizes == 0, NA) / max(sizes, 1))
  graphics::rect(
    cells$x - half / inches[1], cells$y - half / inches[2], cells$x + half / inches[1],
    cells$y + half / inches[2], col = "grey80", border = "grey50", lwd = 0.5
  )
}

# So small a panel is solid with a few thousand points.
draw_screen_points <- function(x, y, style) {
  n <- length(x)
  # The smallest circles look like squares, which take a third of the room in a file.
  kind <- 1 + (n > 100) + (n > 400)
  defaults <- list(col = "grey50", cex = c(0.55, 0.4, 0.25)[kind], pch = c(16, 16, 15)[kind])
  most <- if (all(lengths(style) == 1)) 1500 else most_points
  draw_points(x, y, utils::modifyList(defaults, style), most = most)
}

# The mean of `y` along `x`, which stays within the ends of a discrete `y`.
draw_screen_trend <- function(x, y) {
  is_binary <- length(y$places) == 2
  if (!is.null(x$places)) {
    means <- screen_level_means(x$codes, y$at, if (is_binary) y$places)
    at <- x$places[seq_along(means$fit)]
    graphics::segments(at, means$lower, at, means$upper, col = colours$line, lwd = 1.5)
    size <- if (length(at) > most_screen_levels) 0.4 else 0.9
    return(graphics::points(at, means$fit, pch = 21, cex = size, col = "white", bg = colours$line))
  }
  if (sum(!is.na(x$at) & !is.na(y$at)) >= 10) {
    range <- if (length(y$places) > 1) range(y$places) else c(-Inf, Inf)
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
  name <- cut_to_fit(axis$name, room, cex, font = 2)
  graphics::text(0.5, 0.93, name, adj = c(0.5, 1), cex = cex, font = 2)
}

# It stops where the values do, and is never so narrow as to show each tied value.
screen_density <- function(values) {
  some <- values[scattered_sample(length(values), 5000)]
  limits <- finite_range(values)
  step <- c(stats::median(diff(sort(unique(some)))), 0)
  width <- max(stats::bw.nrd0(some), 0.7 * step[!is.na(step)][1], 0.006)
  stats::density(values, width, n = 200, from = limits[1], to = limits[2])
}
