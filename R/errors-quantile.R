# Quantile residuals: the normal deviate with the same tail probability as the response.

# For each kind of distribution, `tail()` is the log probability of at most `y`, or of
# more; `mass()` the log probability of a count; and `draw()` gives new responses. `y` and
# `mu` are on the fit's scale, and `d` has the `size` and `theta` of each. The size of a
# continuous response includes the dispersion.
response_laws <- list(
  poisson = list(
    tail = function(y, mu, d, ...) stats::ppois(round(y * d$size), mu * d$size, ..., log.p = TRUE),
    mass = function(y, mu, d) stats::dpois(round(y * d$size), mu * d$size, log = TRUE),
    draw = function(mu, d) stats::rpois(length(mu), mu * d$size) / d$size
  ),
  binomial = list(
    tail = function(y, mu, d, ...) {
      stats::pbinom(round(y * d$size), round(d$size), mu, ..., log.p = TRUE)
    },
    mass = function(y, mu, d) stats::dbinom(round(y * d$size), round(d$size), mu, log = TRUE),
    draw = function(mu, d) stats::rbinom(length(mu), round(d$size), mu) / d$size
  ),
  "negative binomial" = list(
    tail = function(y, mu, d, ...) {
      stats::pnbinom(round(y * d$size), d$theta * d$size, mu = mu * d$size, ..., log.p = TRUE)
    },
    mass = function(y, mu, d) {
      stats::dnbinom(round(y * d$size), d$theta * d$size, mu = mu * d$size, log = TRUE)
    },
    draw = function(mu, d) stats::rnbinom(length(mu), d$theta * d$size, mu = mu * d$size) / d$size
  ),
  gamma = list(
    tail = function(y, mu, d, ...) stats::pgamma(y / mu, d$size, d$size, ..., log.p = TRUE),
    draw = function(mu, d) mu * pmax(stats::rgamma(length(mu), d$size, d$size), 1e-300)
  ),
  "inverse gaussian" = list(
    tail = function(y, mu, d, ...) inverse_gaussian_tail(y / mu, d$size / mu, ...),
    draw = function(mu, d) {
      # Michael, Schucany and Haas: choose between the two roots of a chi-square value.
      half <- stats::rnorm(length(mu))^2 * mu / (2 * d$size)
      root <- 1 + half + sqrt(half * (half + 2))
      mu * ifelse(stats::runif(length(mu)) < root / (1 + root), 1 / root, root)
    }
  )
)

# At mean 1.
inverse_gaussian_tail <- function(y, shape, ...) {
  is_lower <- list(...)$lower.tail
  scale <- sqrt(shape / y)
  main <- stats::pnorm(scale * (y - 1), lower.tail = is_lower, log.p = TRUE)
  image <- pmin(2 * shape + stats::pnorm(-scale * (y + 1), log.p = TRUE) - main, -1e-15)
  main + if (is_lower) log1p(exp(image)) else log(-expm1(image))
}

log_sum <- function(a, b) {
  high <- pmax(a, b)
  high + log1p(exp(pmin(a, b) - high))
}

# Each is found from its own tail, which keeps the digits of an outlier. A count's place
# within its own probability is random.
quantile_residuals <- function(distribution, y, mu, size) {
  law <- response_laws[[distribution$kind]]
  place <- if (distribution$is_count) stats::runif(length(y))
  residuals <- numeric(length(y))
  for (is_lower in c(TRUE, FALSE)) {
    rows <- which((y <= mu) == is_lower)
    d <- list(size = size[rows], theta = distribution$theta)
    edge <- y[rows] - (distribution$is_count && is_lower) / d$size
    tail <- law$tail(edge, mu[rows], d, lower.tail = is_lower)
    if (distribution$is_count) {
      share <- if (is_lower) place[rows] else 1 - place[rows]
      tail <- log_sum(tail, log(share) + law$mass(y[rows], mu[rows], d))
    }
    residuals[rows] <- stats::qnorm(pmin(tail, -1e-300), lower.tail = is_lower, log.p = TRUE)
  }
  residuals
}

# The quantile residuals of `times` new responses, each from its own fit, as columns.
simulate_quantile_residuals <- function(model, distribution, times) {
  mu <- rep(distribution$mu, times)
  size <- rep(distribution$size, times)
  d <- list(size = size / if (distribution$is_count) 1 else model$dispersion)
  y <- response_laws[[distribution$kind]]$draw(mu, c(d, distribution["theta"]))
  spread <- sqrt(distribution$variance(distribution$mu) / distribution$prior)
  pearson <- (y - mu) / spread
  change <- (pearson - residualize(model, pearson)) * spread
  mu <- move_means(mu, change, has_ceiling = distribution$kind == "binomial")
  if (model$has_fixed_dispersion) {
    size <- d$size
  } else if (!distribution$is_count) {
    squares <- matrix(size * (y - mu)^2 / distribution$variance(mu), model$n)
    size <- size / rep(colSums(squares) / model$df_residual, each = model$n)
  }
  matrix(quantile_residuals(distribution, y, mu, size), model$n)
}

# One scoring step, taken on the scale of the mean and bent so that it never reaches a limit.
move_means <- function(mu, change, has_ceiling) {
  toward <- function(room, step) room * exp(-pmin(step / room, 7))
  falling <- change < 0
  moved <- if (has_ceiling) pmin(1 - toward(1 - mu, abs(change)), 1 - 1e-16) else mu + change
  moved[falling] <- toward(mu[falling], -change[falling])
  moved
}
