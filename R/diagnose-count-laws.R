# Which distribution overdispersed counts follow, and the check for too many zeros.

# Log-likelihoods on a sample, with the means as they are fitted: `poisson`; `linear`, for a
# variance that is a multiple of the mean, as quasi-Poisson's is; and `quadratic`, for the negative
# binomial. Also the `y` and `mu` of that sample. NULL if the response is no plain count.
search_count_laws <- function(evidence) {
  model <- evidence$model
  own <- if (is_count_model(model)) evidence$sample$distribution()
  is_plain <- !is.null(own) && are_whole(own$y) && all(own$prior == 1, is.null(model$sampling))
  if (!is_plain || any(own$is_person_time, model$is_perfect)) {
    return(NULL)
  }
  places <- order_probe(seq_along(own$y), thresholds$trial_sample)
  laws <- list(y = round(own$y[places]), mu = own$mu[places])
  best <- function(power) {
    stats::optimize(interval = c(-8, 12), maximum = TRUE, tol = 0.01, function(log_size) {
      sum(stats::dnbinom(laws$y, exp(log_size) * laws$mu^power, mu = laws$mu, log = TRUE))
    })$objective
  }
  poisson <- sum(stats::dpois(laws$y, laws$mu, log = TRUE))
  c(laws, poisson = poisson, linear = best(1), quadratic = best(0))
}

is_count_model <- function(model) {
  !is.null(model$family) && is_count_family(model$family)
}

# The chi-square by which the negative binomial variance beats quasi-Poisson's; -Inf if unknown.
negative_binomial_lead <- function(evidence) {
  family <- evidence$model$family
  laws <- if (!is.null(family) && family_kind(family) == "poisson") evidence$counts
  max(2 * (laws$quadratic - laws$linear), -Inf)
}

# Any overdispersion brings zeros, so they must be too many for both kinds of it.
diagnose_zeros <- function(evidence) {
  model <- evidence$model
  if (!is_count_model(model)) {
    return(NULL)
  }
  own <- evidence$errors$sample$distribution()
  expected <- sum(exp(-own$mu))
  laws <- if (sum(own$y == 0) > expected + 2 * sqrt(expected)) evidence$counts
  if (is.null(laws)) {
    return(NULL)
  }
  inflated <- stats::optim(
    c(-1, 1), function(at) -inflated_likelihood(laws, stats::plogis(at[1]), exp(at[2])),
    control = list(reltol = 1e-6)
  )
  share <- stats::plogis(inflated$par[1])
  lead <- -inflated$value - max(laws$linear, laws$quadratic)
  reported(
    "zeros", variable_names(model, 1), share,
    stats::pchisq(2 * lead, 1, lower.tail = FALSE), share >= thresholds$extra_zeros,
    gain = (-inflated$value - laws$poisson) / length(laws$y), persists = TRUE,
    facts = list(
      observed = mean(laws$y == 0), expected = mean(stats::dnbinom(0, own$theta, mu = laws$mu)),
      dispersion = 1 + mean(laws$mu) / (1 - share) / exp(inflated$par[2])
    )
  )
}

# For a `share` of cases that can only be 0, and negative binomial counts of this `size` otherwise.
inflated_likelihood <- function(laws, share, size) {
  logs <- log1p(-share) + stats::dnbinom(laws$y, size, mu = laws$mu / (1 - share), log = TRUE)
  is_zero <- laws$y == 0
  sum(logs[!is_zero]) + sum(log(share + exp(logs[is_zero])))
}
