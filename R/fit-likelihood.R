# A GLM's likelihood, as the functions that Rust calls in a refit. `data` holds `y` and
# the `prior` weights on the used rows, and `eta` is the fit's linear predictor.
#
#   prior                 the prior weights
#   evaluate(shift)       the deviance and the next weighted least-squares problem once
#                         `shift` is added to `eta`, or NULL if the family forbids that.
#                         An empty shift is the fit itself.
#   without(rows)         the likelihood of the other rows
#   repeated(counts)      the likelihood with each row taken so many times
#   predict(rows, shift)  the deviance `residuals`, `pearson` residuals and `root_weights` of
#                         `rows`, each with its own shift; NA and 0 where the family forbids it
likelihood_of <- function(family, data, eta, deleted = integer()) {
  force(family)
  force(eta)
  data$prior[deleted] <- 0
  evaluate <- function(shift) {
    moved <- if (length(shift) > 0) eta + shift else eta
    # A deleted case must not hold the others to the family's domain.
    moved[deleted] <- eta[deleted]
    mu <- allowed_means(family, moved)
    if (is.null(mu)) {
      return(NULL)
    }
    precision <- sqrt(data$prior / family$variance(mu))
    # Signed weights spare a pass: a row's sign does not change least squares.
    working <- list(
      deviance = sum(family$dev.resids(data$y, mu, data$prior)),
      root_weights = family$mu.eta(moved) * precision,
      residuals = (data$y - mu) * precision
    )
    if (is.finite(sum(vapply(working, sum, 0)))) working
  }
  predict <- function(rows, shift) {
    predict_rows(family, data$y[rows], data$prior[rows], eta[rows] + shift)
  }
  list(
    prior = data$prior,
    # A trial step may well leave the family's domain.
    evaluate = function(shift) suppressWarnings(evaluate(shift)),
    without = function(rows) likelihood_of(family, data, eta, c(deleted, rows)),
    repeated = function(counts) {
      likelihood_of(family, replace(data, "prior", list(data$prior * counts)), eta, deleted)
    },
    predict = function(rows, shift) suppressWarnings(predict(rows, shift))
  )
}

# The means for `eta`, or NULL if the family forbids any of them.
allowed_means <- function(family, eta) {
  allows <- function(check, values) is.null(check) || isTRUE(check(values))
  if (!allows(family$valideta, eta)) {
    return(NULL)
  }
  mu <- family$linkinv(eta)
  if (allows(family$validmu, mu)) mu
}

# A family judges a whole vector at once, so the forbidden rows are found by halving.
predict_rows <- function(family, y, prior, eta) {
  if (length(eta) == 0) {
    return(list(residuals = numeric(), pearson = numeric(), root_weights = numeric()))
  }
  mu <- allowed_means(family, eta)
  if (!is.null(mu)) {
    precision <- sqrt(prior / family$variance(mu))
    return(list(
      residuals = deviance_residuals(family, list(y = y, mu = mu, prior = prior)),
      pearson = (y - mu) * precision, root_weights = family$mu.eta(eta) * precision
    ))
  }
  if (length(eta) == 1) {
    return(list(residuals = NA_real_, pearson = NA_real_, root_weights = 0))
  }
  first <- seq_len(length(eta) %/% 2)
  half <- function(rows) predict_rows(family, y[rows], prior[rows], eta[rows])
  Map(c, half(first), half(-first))
}

# A `likelihood` with the model's `extra` rows below its own. Their part in it is quadratic.
with_extra_likelihood <- function(likelihood, extra, kept = rep(1, length(extra$working))) {
  if (is.null(extra)) {
    return(likelihood)
  }
  count <- length(likelihood$prior)
  evaluate <- function(shift) {
    own <- likelihood$evaluate(utils::head(shift, count))
    residuals <- kept * (extra$working - if (length(shift) > 0) shift[-seq_len(count)] else 0)
    rest <- sum(residuals^2 + kept * (extra$deviance^2 - extra$working^2))
    if (!is.null(own)) {
      list(
        deviance = own$deviance + rest, root_weights = c(own$root_weights, kept),
        residuals = c(own$residuals, residuals)
      )
    }
  }
  list(
    prior = likelihood$prior, evaluate = evaluate, predict = likelihood$predict,
    without = function(rows) {
      is_own <- rows <= count
      with_extra_likelihood(
        likelihood$without(rows[is_own]), extra, replace(kept, rows[!is_own] - count, 0)
      )
    }
  )
}
