# The log-probabilities that zero-inflated and hurdle models are made of, with their derivatives.
#
# A *log chance* has its `value` for each case; its `slopes`, one for each linear predictor; and its
# `bends`, the second derivatives for each of the `predictor_pairs()`. Any of them may be a plain 0.

predictor_pairs <- function(size) {
  list(first = rep(seq_len(size), seq_len(size)), second = sequence(seq_len(size)))
}

# One that depends only on the predictors at some `places` among `size`, in rising order.
log_chance <- function(value, slopes, bends, places, size) {
  pairs <- predictor_pairs(length(places))
  first <- places[pairs$first]
  list(
    value = value, slopes = replace(as.list(numeric(size)), places, slopes),
    bends = replace(
      as.list(numeric(size * (size + 1) / 2)), first * (first - 1) / 2 + places[pairs$second], bends
    )
  )
}

# `own` times the log chance `a`, plus `other` times `b`.
chance_sum <- function(a, b, own = 1, other = 1) {
  add <- function(x, y) {
    if (identical(y, 0)) if (identical(x, 0)) 0 else own * x else own * x + other * y
  }
  list(
    value = add(a$value, b$value), slopes = Map(add, a$slopes, b$slopes),
    bends = Map(add, a$bends, b$bends)
  )
}

# `bends`, plus the products of two sets of slopes.
with_slope_products <- function(bends, left, right) {
  pairs <- predictor_pairs(length(left))
  Map(bends, left[pairs$first], right[pairs$second], f = function(bend, a, b) {
    if (identical(a, 0) || identical(b, 0)) bend else bend + a * b
  })
}

scaled_slopes <- function(slopes, factor) {
  lapply(slopes, function(slope) if (identical(slope, 0)) 0 else slope * factor)
}

# That the event of `a` does not happen.
chance_complement <- function(a) {
  odds <- 1 / expm1(-a$value)
  slopes <- scaled_slopes(a$slopes, -odds)
  bends <- scaled_slopes(a$bends, -odds)
  list(
    value = log(-expm1(a$value)), slopes = slopes,
    bends = with_slope_products(bends, slopes, scaled_slopes(a$slopes, 1 + odds))
  )
}

# That one of two exclusive events happens.
chance_of_either <- function(a, b) {
  value <- log_sum(a$value, b$value)
  shares <- list(exp(a$value - value), exp(b$value - value))
  both <- chance_sum(a, b, shares[[1]], shares[[2]])
  gaps <- Map(`-`, a$slopes, b$slopes)
  list(
    value = value, slopes = both$slopes,
    bends = with_slope_products(both$bends, scaled_slopes(gaps, shares[[1]] * shares[[2]]), gaps)
  )
}

# For a binary `link` at `eta`: the logs of the chances of `yes` and `no` and of their `density`,
# and the `slope` of the last. They stay finite however far a zero part has run.
binary_logs <- function(link, eta) {
  eta <- pmin(pmax(eta, -600), if (link == "cloglog") 30 else 600)
  if (link == "log") {
    return(list(yes = eta, no = log(pmax(-expm1(eta), 0)), density = eta, slope = 1))
  }
  slope <- latent_law(link)$slope(eta)
  if (link == "cloglog") {
    no <- -exp(eta)
    return(list(yes = log(-expm1(no)), no = no, density = eta + no, slope = slope))
  }
  name <- c(logit = "logis", probit = "norm", cauchit = "cauchy")[[link]]
  tail <- getExportedValue("stats", paste0("p", name))
  list(
    yes = tail(eta, log.p = TRUE), no = tail(-eta, log.p = TRUE), slope = slope,
    density = getExportedValue("stats", paste0("d", name))(eta, log = TRUE)
  )
}

# The log chance of a `side` of `binary_logs()`, whose predictor is the second of `size`.
binary_chance <- function(logs, side, size) {
  slope <- exp(logs$density - logs[[side]]) * if (side == "yes") 1 else -1
  log_chance(logs[[side]], list(slope), list(slope * (logs$slope - slope)), 2, size)
}

# Negative binomial, or Poisson where `theta` is infinite. `dnbinom()` loses digits near that.
count_log_mass <- function(y, mu, theta) {
  if (identical(theta, Inf)) {
    return(if (identical(y, 0)) -mu else stats::dpois(y, mu, log = TRUE))
  }
  none <- -theta * log1p(mu / theta)
  if (identical(y, 0)) {
    return(none)
  }
  if (!isTRUE(any(theta > 1e5))) {
    return(stats::dnbinom(y, theta, mu = mu, log = TRUE))
  }
  some <- pmax(y, 1)
  none + (y > 0) * (y * log(mu / (theta + mu)) - lbeta(theta, some) - log(some))
}

# The log chance of the counts `y`. `places` are those of the predictors of log `mu` and, if it is
# estimated, log `theta`. With `y` NULL, only its `bends` mean anything, and are the expected ones.
count_chance <- function(y, mu, theta, places, size) {
  share <- 1 / (1 + mu / theta)
  count <- y %||% mu
  slopes <- list((count - mu) * share)
  bends <- list(-mu * share^2 * (1 + count / theta))
  if (length(places) > 1) {
    own <- if (is.null(y)) {
      list(slope = 0, bend = -theta_information(mu, theta[1]))
    } else {
      theta_derivatives(y, mu, theta)
    }
    slopes <- c(slopes, list(own$slope))
    bends <- c(bends, list(slopes[[1]] * mu / (theta + mu), own$bend))
  }
  log_chance(if (is.null(y)) 0 else count_log_mass(y, mu, theta), slopes, bends, places, size)
}

# The `slope` and `bend` of the negative binomial's log mass in log `theta`. Both fall as 1 / theta,
# so each is written without the terms that would cancel.
theta_derivatives <- function(y, mu, theta) {
  gap <- (y - mu) / (theta + mu)
  curve <- log((theta + y) / (theta + mu)) - gap
  near <- which(abs(gap) < 1e-3)
  small <- gap[near]
  curve[near] <- small^2 * (-1 / 2 + small * (1 / 3 + small * (-1 / 4 + small / 5)))
  rests <- if (length(theta) == 1) {
    counts <- unique(y)
    lapply(digamma_rests(counts, theta), `[`, match(y, counts))
  } else {
    digamma_rests(y, theta)
  }
  slope <- theta * (rests$first + curve)
  list(slope = slope, bend = slope + theta^2 * (rests$second + gap^2 / (theta + y)))
}

# How far digamma(x) - log(x) rises from `theta` to `theta + y`, and the same for its derivative.
digamma_rests <- function(y, theta) {
  fall <- function(power) -expm1(-power * log1p(y / theta)) / theta^power
  is_large <- rep_len(theta > 200, max(length(y), length(theta)))
  list(
    first = ifelse(
      is_large, fall(1) / 2 + fall(2) / 12 - fall(4) / 120,
      digamma(theta + y) - digamma(theta) - log1p(y / theta)
    ),
    second = ifelse(
      is_large, -fall(2) / 2 - fall(3) / 6 + fall(5) / 30,
      trigamma(theta + y) - trigamma(theta) + fall(1)
    )
  )
}

# The expected information on log `theta` has no closed form. It is the mean squared score, summed
# over the counts at a grid of means, and smooth between those. Large counts are taken in strides.
theta_information <- function(mu, theta) {
  eta <- log(mu)
  ends <- pmin(pmax(range(eta) + c(-0.5, 0.5), -40), 40) + c(-0.1, 0.1)
  grid <- seq(ends[1], ends[2], length.out = ceiling(min(diff(ends) * 6, 150)) + 4)
  logs <- vapply(exp(grid), FUN.VALUE = 0, function(mean) {
    reach <- 9 * sqrt(mean * (1 + mean / theta))
    limits <- c(max(mean - reach, 0), mean + reach + 25 * (1 + mean / theta))
    y <- unique(round(expm1(seq(log1p(limits[1]), log1p(limits[2]), length.out = 500))))
    strides <- (diff(c(y[1] - 1, y)) + diff(c(y, max(y) + 1))) / 2
    masses <- strides * exp(count_log_mass(y, mean, theta))
    log(max(sum(masses * theta_derivatives(y, mean, theta)$slope^2), 1e-300))
  })
  exp(stats::splinefun(grid, logs, "natural")(eta))
}
