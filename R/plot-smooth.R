# A smooth with its confidence band, at any number of cases.

# The local linear smooth of `y` on `x`, with tricube weights on the nearest `span` of the cases:
# `x`, `fit`, and the pointwise 95% band `lower` to `upper`, at up to `points` places. A `range`
# with a lower end makes each line a quasi-likelihood fit on the log scale, and one with both ends
# on the logit scale. The band is NA where the cases are too few to show their variance.
# `step` is the size of one event; see `on_link_scale()`. A `dispersion` is the variance at a weight
# of 1 that a model gives, below which the band does not go.
banded_smooth <- function(x, y, weights = NULL, span = 0.5, range = c(-Inf, Inf), step = NULL,
                          points = 100, dispersion = NULL) {
  if (!is.finite(sum(as.double(x), as.double(y), weights)) || any(weights <= 0)) {
    known <- which(is.finite(x) & is.finite(y) & is.finite(weights %||% 1) & (weights %||% 1) > 0)
    x <- x[known]
    y <- y[known]
    weights <- weights[known]
  }
  if (length(x) == 0) {
    return(list(x = double(), fit = double(), lower = double(), upper = double()))
  }
  link <- on_link_scale(as.double(y), range, step)
  if (link$is_binary && is_constant(weights %||% 1)) {
    link$dispersion <- 1
  } else if (!is.null(dispersion) && link$ends == 0) {
    link$dispersion <- dispersion / (mean(weights %||% 1) * max(link$unit^2, 1e-300))
  }
  smooth_of_cells(smoothing_cells(as.double(x), link$y, weights), link, span, points)
}

# The same smooth at every case, without its band; interpolated past 250 values of `x`.
bounded_smooth <- function(x, y, weights, span, range, step = NULL) {
  link <- on_link_scale(as.double(y), range, step)
  cells <- smoothing_cells(as.double(x), link$y, weights)
  smooth <- smooth_of_cells(cells, link, span, 400, has_band = FALSE)
  interpolated(smooth$x, smooth$fit, x)
}

# `cells` are as from `smoothing_cells()`, and `link` as from `on_link_scale()`.
smooth_of_cells <- function(cells, link, span, points = 100, has_band = TRUE) {
  at <- cells$x
  if (length(at) > points) {
    # Half of the places follow the cases, and half the axis.
    even <- findInterval(seq(at[1], at[length(at)], length.out = points %/% 2), at)
    at <- at[sort(unique(c(even, round(seq(1, length(at), length.out = points %/% 2)))))]
  }
  size <- min(max(floor(span * sum(cells$size) + 1e-7), 7), sum(cells$size))
  lines <- vapply(at, local_line, numeric(2), cells, size, link, has_band)
  back <- function(eta) link$origin + link$unit * link$mean(eta)
  list(
    x = at, fit = back(lines[1, ]), lower = back(lines[1, ] - lines[2, ]),
    upper = back(lines[1, ] + lines[2, ])
  )
}

# `y` as `origin + unit * y`, with the `mean` and `variance` functions of its link. Cases at an
# end of the range can send a line to infinity. So each window gets half an event more, and half a
# non-event, as in the empirical logit. An event is the least `step` that `y` takes from that end.
on_link_scale <- function(y, range, step = NULL) {
  limits <- finite_range(y)
  ends <- sum(is.finite(range))
  origin <- if (ends == 0) median_of(order_probe(y, 1000)) else range[1]
  unit <- if (ends == 2) diff(range) else max(abs(limits - origin))
  y <- (y - origin) / if (unit > 0) unit else 1
  if (ends == 0) {
    return(list(
      y = y, origin = origin, unit = unit, ends = 0, step = 0, is_binary = FALSE,
      link = identity, mean = identity, variance = function(mean) 1
    ))
  }
  if (limits[1] < range[1] || limits[2] > range[2]) {
    y <- pmin(pmax(y, 0), 1)
  }
  inside <- if (ends == 2) pmin(y, 1 - y) else y
  least <- min(inside[inside > 0], 1)
  step <- if (is.null(step)) least * any(inside == 0) else step / max(unit, 1e-300)
  c(
    list(y = y, origin = origin, unit = unit, ends = ends, step = min(step, 1)),
    list(is_binary = ends == 2 && least == 1),
    if (ends == 2) {
      list(link = stats::qlogis, mean = stats::plogis, variance = function(mean) mean * (1 - mean))
    } else {
      list(link = log, mean = exp, variance = identity)
    }
  )
}

# The cases in a few hundred narrow cells, or one for each value if those are no more. Each has
# its `size`, its `weight`, its mean `x` and `y`, and the sums of w^2, w^2 y and w^2 y^2.
smoothing_cells <- function(x, y, weights) {
  edges <- bin_edges(x, 250)
  if (length(x) > 250) {
    # Cells of equal size are too wide in a tail, and would put a remote case with others.
    bulk <- stats::quantile(x[scattered_sample(length(x), 2000)], c(0.05, 0.5, 0.95), names = FALSE)
    limits <- finite_range(x)
    width <- max(bulk[3] - bulk[1], 1e-12 * diff(limits), 1e-300)
    reach <- asinh((limits - bulk[2]) / width)
    more <- bulk[2] + width * sinh(reach[1] + diff(reach) * (1:100 - 0.382) / 100)
    edges <- sort(unique(c(edges, more)))
  }
  sums <- function(values) matrix(run_kernel(rust_interval_sums, x, values, c(-Inf, edges)), 4)
  plain <- sums(y)
  cells <- if (is.null(weights)) {
    list(
      weight = plain[1, ], y = plain[3, ] / plain[1, ], w2 = plain[1, ], w2y = plain[3, ],
      w2y2 = plain[4, ]
    )
  } else {
    weights <- weights / mean(weights)
    own <- sums(weights)
    weighted <- sums(weights * y)
    list(
      weight = own[3, ], y = weighted[3, ] / own[3, ], w2 = own[4, ],
      w2y = sums(weights^2 * y)[3, ], w2y2 = weighted[4, ]
    )
  }
  cells <- c(list(x = plain[2, ] / plain[1, ], size = plain[1, ]), cells)
  lapply(lapply(cells, `[`, which(cells$size > 0)), `[`, order(cells$x[cells$size > 0]))
}

# The height of the line fitted around `at`, and the half-width of its interval, on the link scale.
local_line <- function(at, cells, size, link, has_band) {
  distance <- abs(cells$x - at)
  nearest <- order(distance, method = "radix")
  counts <- cumsum(cells$size[nearest])
  width <- distance[nearest[which.max(counts >= size)]]
  # The cell at the window's edge has no weight, which may leave too few cases.
  if (sum(cells$size[distance < width]) < min(size, 5)) {
    width <- 1.2 * width
  }
  near <- which(distance < width | distance == 0)
  cells <- lapply(cells, `[`, near)
  cells$x <- (cells$x - at) / max(width, 1e-300)
  cells$kernel <- pmax((1 - abs(cells$x)^3)^3, 1e-9)
  if (link$step > 0) {
    cells <- with_half_events(cells, link)
  }
  line <- fit_local_line(cells, link)
  c(line$height, if (has_band) local_reach(cells, line, link) else NA)
}

with_half_events <- function(cells, link) {
  share <- 0.5 / (sum(cells$kernel * cells$size) + 1)
  moved <- 1 - (link$ends == 2) * 2 * share * link$step
  cells$y <- moved * cells$y + share * link$step
  cells$extra <- share * link$step^2 * cells$w2
  cells
}

# Newton's steps, from a level line. `x` is centred at each, so that they need no matrix.
fit_local_line <- function(cells, link) {
  prior <- cells$kernel * cells$weight
  height <- link$link(sum(prior * cells$y) / sum(prior))
  slope <- 0
  for (round in 1:50) {
    mean <- link$mean(height + slope * cells$x)
    variance <- pmax(link$variance(mean), 1e-100)
    total <- sum(prior * variance)
    centre <- sum(prior * variance * cells$x) / total
    x <- cells$x - centre
    squares <- if (length(x) > 1) max(sum(prior * variance * x^2), 1e-200) else Inf
    tilt <- sum(prior * x * (cells$y - mean)) / squares
    shift <- sum(prior * (cells$y - mean)) / total - tilt * centre
    change <- max(abs(shift + tilt * cells$x))
    if (round > 1 && (change < 1e-7 || link$ends == 0)) {
      break
    }
    damping <- if (link$ends == 0) 1 else min(1, 3 / change)
    height <- height + damping * shift
    slope <- slope + damping * tilt
  }
  list(
    height = height, mean = mean, variance = variance, centre = centre, total = total,
    squares = squares
  )
}

# A sandwich standard error times Student's quantile, with Satterthwaite's degrees of freedom.
# A case's residual lacks the part of its variance that the line has `taken`, most of it for a
# remote one, and that part is estimated from the whole window.
local_reach <- function(cells, line, link) {
  level <- 1 / line$total
  x <- cells$x - line$centre
  tilt <- x / line$squares
  pull <- (cells$kernel * (level - line$centre * tilt))^2
  expected <- cells$weight * line$variance
  squares <- pmax(cells$w2y2 - 2 * line$mean * cells$w2y + line$mean^2 * cells$w2, 0)
  if (!is.null(link$dispersion)) {
    shown <- if (!link$is_binary) sum(pull * squares)
    return(stats::qnorm(0.975) * sqrt(max(link$dispersion * sum(pull * expected), shown)))
  }
  meat <- cells$kernel^2 * expected
  of_line <- level^2 * sum(meat) + 2 * level * tilt * sum(meat * x) + tilt^2 * sum(meat * x^2)
  taken <- cells$w2 * line$variance^2 * (2 * cells$kernel * (level + x * tilt) - of_line)
  taken <- pmin(pmax(taken, 0), expected)
  left <- expected - taken
  if (sum(left) < 1e-6 * sum(expected)) {
    return(NA)
  }
  pull <- pull + sum(pull * taken) / sum(left)
  shares <- pull * left / sum(pull * left)
  df <- max(min(1 / sum(shares^2 / cells$size), sum(cells$size) - 2), 1)
  stats::qt(0.975, df) * sqrt(sum(pull * (squares + (cells$extra %||% 0))))
}
