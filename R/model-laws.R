# Whole distributions for a response, where a GLM's family is not enough.
#
# The functions of a *law* take `p`, which has for each case its mean parameter `mu`, its
# dispersion `phi`, its trials `size` and its chance of an added `zero`, and for all of them one
# `shape`. The parameters are glmmTMB's, and a count `y` is whole, never a proportion.
#
#   density(y, p)         the log of the density, or of the mass
#   tail(y, p, is_lower)  the probability of less than `y`, or of more
#   atom(y, p)            that of `y` itself
#   mean(p), variance(p), draw(p)
#   is_count, limits      the latter are those of `mu`

new_law <- function(density, variance, tail = summed_tail(density), draw = inverted_draw(density),
                    is_count = FALSE, limits = c(0, Inf), mean = function(p) p$mu * p$size,
                    atom = function(y, p) if (is_count) exp(density(y, p)) else 0 * y) {
  mget(names(formals()))
}

# The law for one of R's distributions, such as "pois", whose `arguments` follow from `p`.
stats_law <- function(name, arguments, variance, is_count = FALSE, ...) {
  use <- function(prefix, first, p, ...) {
    do.call(getExportedValue("stats", paste0(prefix, name)), c(list(first), arguments(p), ...))
  }
  new_law(
    function(y, p) use("d", y, p, log = TRUE), variance,
    function(y, p, is_lower) use("p", y - (is_count && is_lower), p, lower.tail = is_lower),
    function(p) as.double(use("r", length(p$mu), p)), is_count, ...
  )
}

# By glmmTMB's name for the family; NULL if there is none. `weights` of the fit are not in it.
family_law <- function(name) {
  negative_binomial <- function(size) {
    variance <- function(p) p$mu * (1 + p$mu / size(p))
    stats_law("nbinom", function(p) list(size = size(p), mu = p$mu), variance, TRUE)
  }
  switch(name,
    gaussian = stats_law(
      "norm", function(p) list(p$mu, p$phi), function(p) p$phi^2, limits = c(-Inf, Inf)
    ),
    poisson = stats_law("pois", function(p) list(p$mu), function(p) p$mu, TRUE),
    binomial = stats_law(
      "binom", function(p) list(p$size, p$mu), function(p) p$size * p$mu * (1 - p$mu), TRUE,
      limits = 0:1
    ),
    nbinom1 = negative_binomial(function(p) p$mu / p$phi),
    nbinom2 = negative_binomial(function(p) p$phi),
    nbinom12 = negative_binomial(function(p) p$mu / (p$phi + p$mu / exp(p$shape))),
    Gamma = stats_law("gamma", function(p) list(p$phi, p$phi / p$mu), function(p) p$mu^2 / p$phi),
    beta = stats_law(
      "beta", function(p) list(p$mu * p$phi, (1 - p$mu) * p$phi),
      function(p) p$mu * (1 - p$mu) / (1 + p$phi), limits = 0:1
    ),
    lognormal = stats_law("lnorm", variance = function(p) p$phi^2, function(p) {
      spread <- log1p((p$phi / p$mu)^2)
      list(log(p$mu) - spread / 2, sqrt(spread))
    }),
    t = student_law(), betabinomial = beta_binomial_law(), tweedie = tweedie_law(),
    genpois = generalized_poisson_law()
  )
}

# Below 3 degrees of freedom the variance is that at 3, since it is only a scale for residuals.
student_law <- function() {
  new_law(
    function(y, p) stats::dt((y - p$mu) / p$phi, exp(p$shape), log = TRUE) - log(p$phi),
    function(p) p$phi^2 / (1 - 2 / max(exp(p$shape), 3)),
    function(y, p, is_lower) stats::pt((y - p$mu) / p$phi, exp(p$shape), lower.tail = is_lower),
    function(p) p$mu + p$phi * stats::rt(length(p$mu), exp(p$shape)), limits = c(-Inf, Inf)
  )
}

beta_binomial_law <- function() {
  new_law(
    function(y, p) {
      a <- p$mu * p$phi
      b <- p$phi - a
      lchoose(p$size, y) + lbeta(y + a, pmax(p$size - y, 0) + b) - lbeta(a, b)
    },
    function(p) p$size * p$mu * (1 - p$mu) * (p$phi + p$size) / (p$phi + 1),
    draw = function(p) {
      chances <- stats::rbeta(length(p$mu), p$mu * p$phi, (1 - p$mu) * p$phi)
      as.double(stats::rbinom(length(chances), p$size, chances))
    },
    is_count = TRUE, limits = 0:1
  )
}

# Consul's. With `phi` below 1 it ends where its formula would turn negative.
generalized_poisson_law <- function() {
  new_law(is_count = TRUE, variance = function(p) p$mu * p$phi, density = function(y, p) {
    first <- p$mu / sqrt(p$phi)
    rate <- first + (1 - 1 / sqrt(p$phi)) * y
    ifelse(rate > 0, log(first) + (y - 1) * log(abs(rate)) - rate - lgamma(y + 1), -Inf)
  })
}

# A Poisson number of gamma amounts.
tweedie_law <- function() {
  parts <- function(p) {
    power <- 1 + stats::plogis(p$shape)
    list(
      count = p$mu^(2 - power) / (p$phi * (2 - power)), shape = (2 - power) / (power - 1),
      scale = p$phi * (power - 1) * p$mu^(power - 1), power = power
    )
  }
  zero <- function(p) exp(-parts(p)$count)
  new_law(
    function(y, p) {
      own <- parts(p)
      ifelse(y == 0, -own$count, tweedie_series(y, p, own, stats::dgamma))
    },
    function(p) p$phi * p$mu^parts(p)$power,
    function(y, p, is_lower) {
      sums <- exp(tweedie_series(y, p, parts(p), stats::pgamma, lower.tail = is_lower))
      sums + (is_lower & y > 0) * zero(p)
    },
    function(p) {
      own <- parts(p)
      counts <- stats::rpois(length(p$mu), own$count)
      stats::rgamma(length(counts), counts * own$shape, scale = own$scale)
    },
    atom = function(y, p) (y == 0) * zero(p)
  )
}

# The log of the mean of `gamma()` at `y`, over the numbers of amounts above 0. Those that matter
# lie from about the number expected to the one that `y` suggests. Where they are many the terms
# change slowly, and every so many stands for those between.
tweedie_series <- function(y, p, parts, gamma, ...) {
  suggested <- y^(2 - parts$power) / (p$phi * (2 - parts$power))
  is_density <- ...length() == 0
  ends <- list(suggested, if (is_density) suggested else parts$count)
  least <- do.call(pmin, ends)
  most <- do.call(pmax, ends)
  step <- pmax(floor(sqrt(least / (1 + parts$shape)) / 2), 1)
  count <- pmax(floor(least - 8 * sqrt(least)), 1)
  total <- rep(-1e300, length(y))
  rows <- seq_along(y)
  while (length(rows) > 0) {
    term <- log(step[rows]) + stats::dpois(count[rows], parts$count[rows], log = TRUE) +
      gamma(y[rows], count[rows] * parts$shape, scale = parts$scale[rows], ..., log = TRUE)
    total[rows] <- log_sum(total[rows], pmin(term, 1e300))
    count[rows] <- count[rows] + step[rows]
    rows <- rows[count[rows] <= most[rows] + 8 * sqrt(most[rows]) + 12]
  }
  total
}

law_rows <- function(p, rows) {
  replace(lapply(p, `[`, rows), "shape", list(p$shape))
}

# Counts whose law has only a mass function are summed one by one, up to this many in all.
most_summed_counts <- 2e8

summed_tail <- function(density) {
  function(y, p, is_lower) {
    if (sum(y) > most_summed_counts || max(y) > 1e6) {
      abort(
        "This family's probabilities are summed count by count, and these counts are too large (",
        format_count(sum(y)), " in all). Fit a sample, or a family for continuous responses."
      )
    }
    below <- numeric(length(y))
    rows <- which(y > 0)
    for (count in seq_len(max(y)) - 1) {
      below[rows] <- below[rows] + exp(density(count, law_rows(p, rows)))
      rows <- rows[y[rows] > count + 1]
    }
    if (is_lower) pmin(below, 1) else pmax(1 - below - exp(density(y, p)), 0)
  }
}

inverted_draw <- function(density) {
  function(p) {
    left <- stats::runif(length(p$mu))
    counts <- numeric(length(left))
    rows <- seq_along(left)
    while (length(rows) > 0) {
      mass <- exp(density(counts[rows], law_rows(p, rows)))
      left[rows] <- left[rows] - mass
      rows <- rows[left[rows] > 0 & (mass > 0 | counts[rows] < p$mu[rows])]
      counts[rows] <- counts[rows] + 1
    }
    counts
  }
}
