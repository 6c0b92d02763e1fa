# The distribution of a count whose zeros have a part of their own, as `new_outcome()` has it.
#
# Its `form` says whether it `is_hurdle`, and has the `dist` of the counts, and the `zero_dist` and
# `link` of the zero part. The predictors are the log mean of the counts; that of the zero part,
# which raises the chance of an added zero, or of passing a hurdle; and the log of each theta that
# is estimated, the counts' first.
#
# In both kinds a count above 0 has its chance by `dist`, times a `factor` that is the same for all.

# Besides an outcome's fields it has its `form`, and `law(eta, y)` as `law_model()` has it. The
# deviance is against the best that each case could do alone, at the fit's `theta`.
two_part_outcome <- function(form, theta) {
  law <- function(eta, y) two_part_law(form, eta, y)
  log_likelihood <- function(eta, y) two_part_likelihood(form, eta, y)
  residuals <- function(eta, y, kind) {
    own <- law(eta, y)
    gap <- y - own$law$mean(own$given)
    if (kind == "pearson") {
      return(gap / sqrt(pmax(own$law$variance(own$given), 1e-300)))
    }
    lost <- saturated_counts(y, theta, form$is_hurdle) - log_likelihood(eta, y)
    ifelse(gap < 0, -1, 1) * sqrt(2 * pmax(lost, 0))
  }
  fitted <- function(eta, y) {
    own <- law(eta, y)
    own$law$mean(own$given)
  }
  new_outcome(
    two_part_family(form), "log", log_likelihood,
    function(eta, y, is_expected) two_part_derivatives(form, eta, y, is_expected), residuals,
    fitted, form = form, law = law
  )
}

two_part_family <- function(form) {
  name <- c(poisson = "Poisson", negbin = "negative binomial", geometric = "geometric")[[form$dist]]
  if (form$is_hurdle) paste(name, "hurdle") else paste("zero-inflated", name)
}

# For the "count" or the "zero" `part`: its `mu` and `theta`, and the `places` of their predictors.
two_part_counts <- function(form, eta, part = "count") {
  is_zero <- part == "zero"
  dist <- if (is_zero) form$zero_dist else form$dist
  places <- c(1 + is_zero, if (dist == "negbin") if (is_zero) ncol(eta) else 3)
  bounded <- function(values, most) exp(pmin(pmax(values, -most), most))
  theta <- switch(dist, poisson = Inf, geometric = 1, bounded(eta[, places[2]], 50))
  is_shared <- length(theta) > 1 && isTRUE(all(theta == theta[1]))
  theta <- if (is_shared) theta[1] else theta
  list(mu = bounded(eta[, places[1]], 150), theta = theta, places = places)
}

# The logs of the chances that the zero part gives a `zero`, and that it lets a count `pass`.
zero_part_logs <- function(form, eta) {
  if (form$zero_dist != "binomial") {
    own <- two_part_counts(form, eta, "zero")
    zero <- count_log_mass(0, own$mu, own$theta)
    return(list(zero = zero, pass = log(-expm1(zero))))
  }
  logs <- binary_logs(form$link, eta[, 2])
  stats::setNames(logs[if (form$is_hurdle) c("no", "yes") else c("yes", "no")], c("zero", "pass"))
}

two_part_likelihood <- function(form, eta, y) {
  counts <- two_part_counts(form, eta)
  logs <- zero_part_logs(form, eta)
  none <- count_log_mass(0, counts$mu, counts$theta)
  zero <- if (form$is_hurdle) logs$zero else log_sum(logs$zero, logs$pass + none)
  factor <- logs$pass - if (form$is_hurdle) log(-expm1(none)) else 0
  replace(factor + count_log_mass(y, counts$mu, counts$theta), y == 0, zero[y == 0])
}

# The log chances of a `zero` and of the `factor`. `none` is that of a zero by the counts' `dist`.
two_part_chances <- function(form, eta, none) {
  size <- ncol(eta)
  if (form$zero_dist == "binomial") {
    logs <- binary_logs(form$link, eta[, 2])
    zero <- binary_chance(logs, if (form$is_hurdle) "no" else "yes", size)
    pass <- binary_chance(logs, if (form$is_hurdle) "yes" else "no", size)
  } else {
    own <- two_part_counts(form, eta, "zero")
    zero <- count_chance(0, own$mu, own$theta, own$places, size)
    pass <- chance_complement(zero)
  }
  if (form$is_hurdle) {
    list(zero = zero, factor = chance_sum(pass, chance_complement(none), 1, -1))
  } else {
    list(zero = chance_of_either(zero, chance_sum(pass, none)), factor = pass)
  }
}

two_part_derivatives <- function(form, eta, y, is_expected) {
  counts <- two_part_counts(form, eta)
  chance <- function(y) count_chance(y, counts$mu, counts$theta, counts$places, ncol(eta))
  none <- chance(0)
  own <- two_part_chances(form, eta, none)
  zeros <- which(y == 0)
  chosen <- function(above, zero) {
    if (identical(above, 0) && identical(zero, 0)) {
      return(0)
    }
    replace(rep_len(above, length(y)), zeros, if (length(zero) == 1) zero else zero[zeros])
  }
  above <- chance_sum(own$factor, chance(y))
  bends <- if (is_expected) {
    ends <- chance_sum(own$zero, own$factor, exp(own$zero$value), -expm1(own$zero$value))
    rest <- chance_sum(chance(NULL), none, 1, -exp(none$value))
    chance_sum(ends, rest, 1, exp(own$factor$value))$bends
  } else {
    Map(chosen, above$bends, own$zero$bends)
  }
  pairs <- predictor_pairs(ncol(eta))
  kept <- which(pairs$first == pairs$second | !vapply(bends, identical, NA, 0))
  list(
    scores = do.call(cbind, Map(chosen, above$slopes, own$zero$slopes)),
    information = lapply(kept, function(k) {
      information_entry(pairs$first[k], pairs$second[k], -bends[[k]])
    })
  )
}

# The greatest log-likelihood of each count `y`. Past a hurdle, that is where the mean of the counts
# above 0 is `y`.
saturated_counts <- function(y, theta, is_hurdle) {
  counts <- unique(y[y > is_hurdle])
  passing <- function(mu) if (is_hurdle) -expm1(count_log_mass(0, mu, theta)) else 1
  eta <- log(counts)
  for (step in if (is_hurdle) 32 / 2^(0:35)) {
    eta <- eta + step * sign(counts - exp(eta) / passing(exp(eta)))
  }
  best <- count_log_mass(counts, exp(eta), theta) - log(passing(exp(eta)))
  c(0, best)[match(y, counts, 0) + 1]
}

two_part_law <- function(form, eta, y) {
  counts <- two_part_counts(form, eta)
  family <- if (form$dist == "poisson") "poisson" else "nbinom2"
  law <- family_law(family)
  list(
    law = with_added_zeros(if (form$is_hurdle) without_zeros(law) else law),
    given = list(
      mu = counts$mu, phi = rep_len(counts$theta, length(y)), size = rep(1, length(y)),
      zero = pmin(exp(zero_part_logs(form, eta)$zero), 1)
    ),
    y = y, eta = eta[, 1], link = stats::make.link("log"), name = two_part_family(form),
    family = paste0(if (form$is_hurdle) "truncated_", family), has_zero_model = TRUE
  )
}
