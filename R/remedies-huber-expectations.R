# What a family expects of Huber's psi of a Pearson residual.

# E psi(r), E psi(r)^2 and E psi(r) r, as `psi`, `square` and `product`. Here psi cuts r off at
# `bend`, and r = (y - mu) / sqrt(dispersion * variance(mu) / size). `kind` is "binomial",
# "poisson" or "gamma"; only the last has a dispersion other than 1. `size` is one value or one for
# each `mu`, and each expectation has one for each `mu`.
huber_expectations <- function(kind, mu, size, dispersion, bend) {
  if (kind == "binomial" && all(size == 1)) {
    return(binary_expectations(mu, bend))
  }
  if (kind == "gamma") {
    # The residual's distribution does not depend on the mean.
    sizes <- unique(size)
    rows <- rep_len(match(size, sizes), length(mu))
    return(lapply(cut_moments(gamma_law(sizes / dispersion), bend), `[`, rows))
  }
  cut_moments(if (kind == "poisson") poisson_law(size * mu) else binomial_law(size, mu), bend)
}

# Where psi bends for 95% efficiency with normal errors.
huber_bend <- 1.345

huber_psi <- function(residuals, bend) {
  pmin(pmax(residuals, -bend), bend)
}

# The `sum` of psi's squares over cases that stand for `counts`, what the family has `expected` of
# it from each case's `square`, and the greatest standard `error` that it can have.
psi_squares <- function(residuals, counts, square, bend) {
  list(
    sum = sum(counts * huber_psi(residuals, bend)^2), expected = sum(counts * square),
    # A square between 0 and bend^2 cannot vary more than this.
    error = sqrt(sum(counts * square * (bend^2 - square)))
  )
}

binary_expectations <- function(mu, bend) {
  odds_root <- sqrt(mu / (1 - mu))
  at_one <- pmin(1 / odds_root, bend)
  at_zero <- pmin(odds_root, bend)
  list(
    psi = mu * at_one - (1 - mu) * at_zero, square = mu * at_one^2 + (1 - mu) * at_zero^2,
    product = sqrt(mu * (1 - mu)) * (at_one + at_zero)
  )
}

# A law is that of a total T, with `mean` m and `variance` v. Summation or integration by parts
# gives both its partial moments from one function g, the `edge`, and a constant k, the `step`:
#   E[T - m; T <= t] = -g(t)
#   E[(T - m)^2; T <= t] = v P(T <= t) - (t - m + k) g(t)
cut_moments <- function(law, bend) {
  sd <- sqrt(law$variance)
  below <- function(residual) {
    cut <- law$snap(law$mean + residual * sd)
    share <- law$share(cut)
    first <- -law$edge(cut) / sd
    list(share = share, first = first, second = share + (cut - law$mean + law$step) * first / sd)
  }
  low <- below(-bend)
  high <- below(bend)
  above <- 1 - high$share
  inner <- pmax(high$second - low$second, 0)
  list(
    psi = bend * (above - low$share) + high$first - low$first,
    square = bend^2 * (above + low$share) + inner,
    product = inner - bend * (low$first + high$first)
  )
}

poisson_law <- function(mean) {
  list(
    mean = mean, variance = mean, step = 1, snap = floor,
    share = function(cut) stats::ppois(cut, mean),
    edge = function(cut) mean * stats::dpois(cut, mean)
  )
}

binomial_law <- function(trials, chance) {
  trials <- round(trials)
  list(
    mean = trials * chance, variance = trials * chance * (1 - chance), step = 1 - chance,
    snap = floor, share = function(cut) stats::pbinom(cut, trials, chance),
    edge = function(cut) (trials - cut) * chance * stats::dbinom(cut, trials, chance)
  )
}

gamma_law <- function(shape) {
  list(
    mean = shape, variance = shape, step = 1, snap = identity,
    share = function(cut) stats::pgamma(cut, shape),
    edge = function(cut) shape * stats::dgamma(cut, shape + 1)
  )
}
