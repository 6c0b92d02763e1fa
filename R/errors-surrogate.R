# Residuals that are independent and normal in a right model with several equations: surrogate
# residuals for ordered categories, and randomized quantile residuals for counts.

# A draw of each case's latent error within its category, as the `chance` of a lower error, or if it
# `is_high` of a higher. The nearer tail keeps the digits of an outlier.
surrogate_tails <- function(outcome, eta, y) {
  law <- outcome$latent
  bounds <- outcome$bounds(eta, y)
  within <- latent_chance(law, bounds$lower, bounds$upper)
  place <- stats::runif(length(y))
  chance <- law$tail(bounds$lower) + place * within
  is_high <- chance > 0.5
  chance[is_high] <- law$tail(bounds$upper[is_high], FALSE) + ((1 - place) * within)[is_high]
  list(chance = pmax(chance, 1e-300), is_high = is_high)
}

surrogate_errors <- function(outcome, eta, y) {
  tails <- surrogate_tails(outcome, eta, y)
  quantile <- outcome$latent$quantile
  replace(quantile(tails$chance), tails$is_high, quantile(tails$chance[tails$is_high], FALSE))
}

surrogate_normal_scores <- function(outcome, eta, y) {
  tails <- surrogate_tails(outcome, eta, y)
  stats::qnorm(tails$chance) * (1 - 2 * tails$is_high)
}

# As `qq_residuals()`.
equation_qq_residuals <- function(model, is_simulated) {
  equations <- model$equations
  is_ordinal <- !is.null(equations$outcome$latent)
  residuals <- function(eta, y) {
    if (is_ordinal) {
      return(surrogate_normal_scores(equations$outcome, eta, y))
    }
    law_quantile_residuals(equations$outcome$law(eta, y))
  }
  list(
    kind = if (is_ordinal) "surrogate" else "randomized quantile", df = Inf, scale = 1,
    observed = residuals(equations$eta, equations$y),
    simulate = function(times) {
      draw <- if (is_ordinal) category_sampler(equations) else count_sampler(equations, model$law)
      simulate_refitted(equations, draw, residuals, times)
    },
    removed = function(order, ranks, p) equation_share_removed(model, order, p)
  )
}

# A function that gives a new response `y` from the fit, with its `scores`.
category_sampler <- function(equations) {
  outcome <- equations$outcome
  eta <- equations$eta
  count <- nrow(eta)
  below <- array(outcome$latent$tail(outcome$cuts(eta)), c(count, length(outcome$levels) - 1))
  scores <- do.call(rbind, lapply(seq_along(outcome$levels), function(category) {
    outcome$derivatives(eta, rep(category, count), FALSE)$scores
  }))
  function() {
    y <- 1 + rowSums(below < stats::runif(count))
    list(y = y, scores = scores[seq_len(count) + (y - 1) * count, , drop = FALSE])
  }
}

count_sampler <- function(equations, law) {
  function() {
    y <- law$law$draw(law$given)
    list(y = y, scores = equations$outcome$derivatives(equations$eta, y, FALSE)$scores)
  }
}

# The `residuals(eta, y)` of `times` new responses, as columns. Each is refitted by a scoring step.
simulate_refitted <- function(equations, draw, residuals, times) {
  inverse <- chol2inv(equation_root(equations, equations$derivatives("expected")))
  vapply(seq_len(times), FUN.VALUE = numeric(nrow(equations$eta)), function(time) {
    drawn <- draw()
    scores <- summed_scores(equations, or_zero(drawn$scores) * (equations$prior %||% 1))
    shift <- equation_predictors(equations$parts, drop(inverse %*% scores))
    # A step overshoots where the likelihood is nearly flat.
    residuals(equations$eta + pmin(pmax(shift, -5), 5), drawn$y)
  })
}

# As `quantile_share_removed()`: the share of the variance of being below each quantile `p` that a
# regression on the scores explains, in a sample of the rows in `order`. A fit with sampling weights
# is not efficient, and may remove none.
equation_share_removed <- function(model, order, p) {
  equations <- model$equations
  if (!is.null(equations$prior)) {
    return(0 * p)
  }
  rows <- order[spread_sample(length(order), max(min(20000, 2e8 %/% model$rank^2), 2 * model$rank))]
  count <- length(rows)
  scores <- equations$derivatives("observed")$scores[rows, , drop = FALSE]
  scores <- case_scores(equations_on(equations, rows), scores, diag(model$rank))
  spanned <- qr(cbind(1, scores))
  basis <- qr.Q(spanned)[, seq_len(spanned$rank)[-1], drop = FALSE]
  below <- pmin(pmax(round(p * count), 1), count - 1)
  sums <- apply(basis, 2, function(column) cumsum(column)[below])
  explained <- rowSums(sums^2) / (below * (1 - below / count))
  by_chance <- ncol(basis) / count
  pmin(pmax((explained - by_chance) / (1 - by_chance), 0), 0.9)
}
