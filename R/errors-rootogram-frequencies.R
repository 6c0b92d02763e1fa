# The observed and expected frequencies of counts, for every rootogram.

# A GLM's `distribution` of counts as a law, with its `given` parameters, its response `y` and any
# `weights`: see model-law.R. A Poisson with a `dispersion` above 1 becomes a negative binomial.
count_law <- function(distribution, dispersion = 1) {
  size <- distribution$size
  is_binomial <- distribution$kind == "binomial"
  is_poisson <- distribution$kind == "poisson"
  family <- if (dispersion > 1) "nbinom1" else if (is_binomial || is_poisson) distribution$kind
  weights <- distribution$prior / size
  list(
    law = family_law(family %||% "nbinom2"), y = round(distribution$y * size),
    weights = if (any(abs(weights - 1) > 1e-9)) weights,
    given = list(
      mu = distribution$mu * if (is_binomial) 1 else size,
      size = if (is_binomial) round(size) else 1 + 0 * size,
      phi = if (is.null(family)) distribution$theta * size else max(dispersion - 1, 1e-8) + 0 * size
    )
  )
}

count_frequencies <- function(distribution) {
  law_frequencies(count_law(distribution))
}

# For each class of counts, `from` one `to` another: its `observed` and `expected` frequency, and
# the band from `conf.low` to `conf.high`. `others` are like the `law`, at other draws of the random
# effects. `unit` has any clusters. Up to `most` cases are summed one by one.
law_frequencies <- function(law, others = list(), breaks = NULL, level = 0.95, unit = NULL,
                            most = 2000) {
  weights <- law$weights %||% rep(1, length(law$y))
  is_counted <- are_whole(weights)
  weights <- if (is_counted) round(weights) else weights / mean(weights)
  ends <- unique(c(0, breaks %||% count_breaks(law$y, law$weights)))
  codes <- findInterval(law$y, ends, left.open = TRUE) + 1L
  squares <- if (is_counted) weights else weights^2
  draws <- lapply(c(list(law), others), function(own) {
    cells <- like_cases(own$given, weights, most)
    chances <- class_chances(own$law, cells$given, ends)
    sums <- group_sums(cbind(weights, squares), cells$codes, nrow(chances))
    cbind(
      crossprod(chances, sums), crossprod(chances * (1 - chances), sums[, 2]),
      if (is.null(unit)) 1 else class_design_effects(chances, cells$codes, codes, weights, unit)
    )
  })
  sums <- Reduce(`+`, draws) / length(draws)
  table <- c(list(
    from = c(0, ends + 1), to = c(ends, Inf),
    observed = drop(group_sums(cbind(weights), codes, length(ends) + 1)), expected = sums[, 1]
  ), frequency_band(sums[, 1], sums[, 2] * sums[, 4], sums[, 3] * sums[, 4], level))
  is_kept <- is.finite(table$to) | table$observed > 0 | table$expected > 1e-6
  lapply(table, function(values) unname(values[is_kept]))
}

# The highest count of each class but the last. If the `counts` above 0 all lie far from it, one
# class spans the gap.
count_breaks <- function(counts, weights = NULL) {
  rows <- which(counts > 0)
  rows <- rows[spread_sample(length(rows), 1e5)]
  rows <- rows[order(counts[rows], method = "radix")]
  shares <- cumsum(weights[rows] %||% rep(1, length(rows)))
  limits <- counts[rows[findInterval(c(0.005, 0.995) * max(shares, 0), shares) + 1]]
  top <- max(limits, 3, na.rm = TRUE)
  start <- if (top > 40 && limits[1] > top / 2) limits[1] - 1 else 0
  least <- max((top - start) / 40, 1)
  widths <- c(1, 2, 5, 10) * 10^floor(log10(least))
  width <- widths[widths >= least][1]
  width * seq(floor(start / width), ceiling(top / width))
}

# The `codes` of cells of cases whose parameters are nearly the same, and those that are `given` for
# each cell. Its mean is that of its cases, so what is lost is of second order. A sample of them
# would be further off than the band of a large fit is wide.
like_cases <- function(given, weights, most) {
  if (length(weights) <= most) {
    return(list(codes = seq_along(weights), given = given))
  }
  mean <- given$mu * given$size
  count <- ceiling(most / 20)
  limits <- sqrt(range(mean))
  edges <- sort(c(bin_edges(mean, count), seq(limits[1], limits[2], length.out = count)^2))
  keys <- findInterval(mean, edges)
  for (steps in list(40 * log(given$size), 12 * log(given$phi %||% 1), 20 * (given$zero %||% 0))) {
    keys <- keys * 2001 + round(pmin(pmax(steps, -1000), 1000))
  }
  codes <- match(keys, unique(keys))
  own <- replace(given[intersect(c("mu", "size", "phi", "zero"), names(given))], "mu", list(mean))
  sums <- group_sums(cbind(1, do.call(cbind, own)) * weights, codes, max(codes))
  own[] <- lapply(seq_along(own), function(j) sums[, j + 1] / sums[, 1])
  # Trials are whole, and never fewer than the successes that they expect.
  own$size <- if (all(given$size == 1)) round(own$size) else pmax(round(own$size), ceiling(own$mu))
  own$mu <- own$mu / own$size
  list(codes = codes, given = c(own, list(shape = given$shape)))
}

# A row for each case and a column for each class.
class_chances <- function(law, given, ends) {
  count <- length(given$mu)
  above <- vapply(ends, function(end) law$tail(rep(end, count), given, FALSE), numeric(count))
  above <- matrix(above, count)
  pmax(cbind(1, above) - cbind(above, 0), 0)
}

# How many times as much each class's frequency varies for being of cases in clusters; at least 1.
class_design_effects <- function(chances, cells, codes, weights, unit) {
  vapply(seq_len(ncol(chances)), FUN.VALUE = 0, function(class) {
    gaps <- (codes == class) - chances[cells, class]
    gaps <- weights * (gaps - sum(weights * gaps) / sum(weights))
    max(sum(group_sums(cbind(gaps), unit$codes, unit$count)^2) / sum(gaps^2), 1, na.rm = TRUE)
  })
}

# Each frequency is taken as a multiple of a binomial count with its `mean` and `variance`. `rare`
# is the variance that it would have if every chance were small.
frequency_band <- function(mean, rare, variance, level) {
  scale <- pmax(rare, 1e-300) / pmax(mean, 1e-300)
  trials <- pmax(ceiling(mean / scale / pmax(1 - variance / pmax(rare, 1e-300), 1e-4) - 1e-6), 1)
  chance <- pmin(mean / scale / trials, 1)
  # Some versions of qbinom() are far out where the chance is near 1.
  quantile <- function(p) {
    low <- stats::qbinom(ifelse(chance > 0.5, 1 - p, p), trials, pmin(chance, 1 - chance))
    scale * ifelse(chance > 0.5, trials - low, low)
  }
  list(conf.low = quantile((1 - level) / 2), conf.high = quantile((1 + level) / 2))
}
