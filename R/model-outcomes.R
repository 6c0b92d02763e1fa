# The distributions of ordered and unordered categories, as `new_outcome()` has them. A response is
# the number of its category.

# The distribution of an ordinal model's latent error, by the name of its link; NULL if there is
# none. `tail(z, is_lower)` is the chance of less than `z` or of more, and `quantile(p, is_lower)`
# its inverse. `slope` is that of the log of the `density`.
latent_law <- function(link) {
  from_stats <- function(p, d, q, slope) {
    list(
      tail = function(z, is_lower = TRUE) p(z, lower.tail = is_lower), density = d, slope = slope,
      quantile = function(chance, is_lower = TRUE) q(chance, lower.tail = is_lower)
    )
  }
  # The least of many errors; the greatest is its mirror image.
  extreme <- function(sign) {
    list(
      tail = function(z, is_lower = TRUE) {
        if (is_lower == (sign > 0)) -expm1(-exp(sign * z)) else exp(-exp(sign * z))
      },
      density = function(z) exp(pmin(sign * z, 100) - exp(sign * z)),
      slope = function(z) sign * (1 - exp(pmin(sign * z, 100))),
      quantile = function(chance, is_lower = TRUE) {
        sign * log(-if (is_lower == (sign > 0)) log1p(-chance) else log(chance))
      }
    )
  }
  switch(link,
    logit = from_stats(stats::plogis, stats::dlogis, stats::qlogis, function(z) -tanh(z / 2)),
    probit = from_stats(stats::pnorm, stats::dnorm, stats::qnorm, `-`),
    cauchit = from_stats(stats::pcauchy, stats::dcauchy, stats::qcauchy, function(z) {
      -2 * z / (1 + z^2)
    }),
    cloglog = extreme(1), loglog = extreme(-1)
  )
}

# The chance that the latent error lies between `lower` and `upper`, from the nearer tail.
latent_chance <- function(law, lower, upper) {
  chance <- law$tail(upper) - law$tail(lower)
  far <- which(lower > 2)
  replace(chance, far, law$tail(lower[far], FALSE) - law$tail(upper[far], FALSE))
}

# Predictor j is threshold j less the case's location, so that the chance of category j or a lower
# one is the latent error's chance of being below it. If the model `is_scaled`, one more predictor
# is the log of that error's scale.
#
# Besides an outcome's fields it has the `latent` law; `cuts(eta)`, the predictors over that scale;
# and `bounds(eta, y)`, the `lower` and `upper` of those for each case's own category.
ordinal_outcome <- function(levels, link, is_scaled = FALSE) {
  law <- latent_law(link)
  count <- length(levels) - 1
  cuts <- function(eta) if (is_scaled) eta[, 1:count, drop = FALSE] / exp(eta[, count + 1]) else eta
  bounds <- function(eta, y) category_bounds(cuts(eta), y)
  chance <- function(eta, y) do.call(latent_chance, c(list(law), bounds(eta, y)))
  derivatives <- function(eta, y, is_expected) {
    z <- cuts(eta)
    found <- ordinal_derivatives(law, z, y, is_expected)
    if (is_scaled) scaled_derivatives(found, z, exp(eta[, count + 1]), is_expected) else found
  }
  # A case is high if a lower category was likelier than a higher one.
  side <- function(eta, y) {
    own <- bounds(eta, y)
    ifelse(law$tail(own$lower) >= law$tail(own$upper, FALSE), 1, -1)
  }
  new_outcome(
    "ordinal", link, function(eta, y) log(chance(eta, y)), derivatives,
    function(eta, y, kind) side(eta, y) * category_residuals(chance(eta, y), kind), chance, count,
    probabilities = function(eta) ordinal_probabilities(law, cuts(eta)),
    levels = levels, latent = law, cuts = cuts, bounds = bounds, is_scaled = is_scaled
  )
}

category_bounds <- function(cuts, y) {
  padded <- c(rep(-Inf, length(y)), cuts, rep(Inf, length(y)))
  places <- seq_along(y) + (y - 1) * length(y)
  list(lower = padded[places], upper = padded[places + length(y)])
}

ordinal_probabilities <- function(law, cuts) {
  matrix(latent_chance(law, cbind(-Inf, cuts), cbind(cuts, Inf)), nrow(cuts))
}

# From the `chance` of each case's own category. They have no sign.
category_residuals <- function(chance, kind) {
  chance <- replace(pmin(chance, 1), chance <= 0, NA)
  sqrt(if (kind == "deviance") -2 * log(chance) else (1 - chance) / chance)
}

# On the `cuts`. Only neighbouring ones are joined in the information.
ordinal_derivatives <- function(law, cuts, y, is_expected) {
  count <- ncol(cuts)
  own <- category_bounds(cuts, y)
  chance <- latent_chance(law, own$lower, own$upper)
  below <- which(y > 1)
  above <- which(y <= count)
  # Each case's `lower` and `upper` values, at its own two cuts.
  placed <- function(lower, upper) {
    whole <- array(0, dim(cuts))
    whole[below + (y[below] - 2) * length(y)] <- lower
    whole[above + (y[above] - 1) * length(y)] <- upper
    whole
  }
  lower <- -law$density(own$lower[below]) / chance[below]
  upper <- law$density(own$upper[above]) / chance[above]
  scores <- placed(lower, upper)
  if (is_expected) {
    chances <- ordinal_probabilities(law, cuts)
    inverse <- replace(1 / chances, chances < 1e-290, 0)
    density <- array(law$density(cuts), dim(cuts))
    diagonal <- function(j) density[, j]^2 * (inverse[, j] + inverse[, j + 1])
    beside <- function(j) -density[, j] * density[, j + 1] * inverse[, j + 1]
  } else {
    curvatures <- placed(
      lower * (lower - law$slope(own$lower[below])), upper * (upper - law$slope(own$upper[above]))
    )
    diagonal <- function(j) curvatures[, j]
    beside <- function(j) scores[, j] * scores[, j + 1]
  }
  list(scores = scores, information = c(
    lapply(seq_len(count), function(j) information_entry(j, j, diagonal(j))),
    lapply(seq_len(count - 1), function(j) information_entry(j + 1, j, beside(j)))
  ))
}

# From the derivatives that were `found` on the `cuts` to those on the predictors that the `scale`
# divides, and on its logarithm.
scaled_derivatives <- function(found, cuts, scale, is_expected) {
  last <- ncol(cuts) + 1
  start <- if (is_expected) 0 * cuts else -found$scores
  pulls <- plus_information_times(start, found$information, cuts)
  list(scores = cbind(found$scores / scale, -rowSums(found$scores * cuts)), information = c(
    lapply(found$information, function(own) replace(own, "values", list(own$values / scale^2))),
    lapply(seq_len(last - 1), function(j) information_entry(last, j, -pulls[, j] / scale)),
    list(information_entry(last, last, rowSums(pulls * cuts)))
  ))
}

# Predictor j is the log odds of category j + 1 against the first.
multinomial_outcome <- function(levels) {
  count <- length(levels) - 1
  probabilities <- function(eta) {
    eta <- cbind(0, eta)
    odds <- exp(eta - eta[cbind(seq_len(nrow(eta)), max.col(eta, "first"))])
    odds / rowSums(odds)
  }
  chance <- function(eta, y) probabilities(eta)[cbind(seq_along(y), y)]
  side <- function(y) if (count == 1) 2 * y - 3 else 1
  derivatives <- function(eta, y, is_expected) {
    chances <- probabilities(eta)
    places <- cbind(seq_along(y), y)
    scores <- replace(-chances, places, 1 - chances[places])[, -1, drop = FALSE]
    chances <- lapply(seq_len(count), function(j) chances[, j + 1])
    information <- Map(rep(seq_len(count), seq_len(count)), sequence(seq_len(count)), f = \(a, b) {
      information_entry(a, b, chances[[a]] * ((a == b) - chances[[b]]))
    })
    list(scores = scores, information = information)
  }
  new_outcome(
    "multinomial", "logit", function(eta, y) log(chance(eta, y)), derivatives,
    function(eta, y, kind) side(y) * category_residuals(chance(eta, y), kind), chance, count,
    probabilities = probabilities, levels = levels
  )
}
