# The two plots behind an estimated power.

# The residuals `y` against a constructed variable `x`.
draw_constructed_slope <- function(x, y, cases, defaults, label, settings) {
  style <- open_panel(finite_range(x), finite_range(y), defaults, settings)
  moved <- jittered_points(x, y)
  draw_points(moved$x, moved$y, style)
  if (!is.null(moved$note)) {
    draw_caption(moved$note)
  }
  graphics::abline(h = 0, col = colours$guide)
  slope <- sum(x * y) / sum(x^2)
  draw_curve(axis_limits("x"), axis_limits("x") * slope, colours$line)
  # These cases give most to the slope, or take most from it.
  rows <- largest(x * y, label)
  x <- moved$x
  y <- moved$y
  # The line is among the points that a label keeps off, unless there are too many to count.
  if (length(x) <= 1800) {
    along <- seq(axis_limits("x")[1], axis_limits("x")[2], length.out = 200)
    x <- c(x, along)
    y <- c(y, slope * along)
  }
  draw_labels(x, y, rows, cases[rows])
}

# The likelihood-ratio `statistic` at `powers`, with the estimate and interval in `result`.
draw_likelihood <- function(powers, statistic, result, cutoff, name, settings) {
  defaults <- list(xlab = paste("Power of", name), ylab = "Profile log-likelihood")
  depth <- 3 * cutoff
  if (!any(statistic <= depth)) {
    open_panel(c(-1, 1), c(-1, 0), defaults, settings)
    return(draw_nothing())
  }
  style <- open_panel(range(powers[statistic <= depth]), c(-depth / 2, 0), defaults, settings)
  ends <- c(result$conf.low, result$conf.high)
  draw_reference_lines(h = c("95%" = -cutoff / 2), v = ends[is.finite(ends)])
  graphics::abline(v = result$estimate, lty = 2, col = colours$accent)
  line <- list(type = "l", lwd = 2, col = colours$line)
  draw_symbols(powers, -pmax(statistic, 0) / 2, seq_along(powers), style, line)
  numbers <- c(result$estimate, ends)
  shown <- distinct_numbers(unique(numbers))[match(numbers, unique(numbers))]
  draw_caption(paste0("Estimate ", shown[1], ", interval ", shown[2], " to ", shown[3]))
}
