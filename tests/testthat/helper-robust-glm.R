# How to tell that a robust GLM is right.

robust_glm_refusal <- function(design) {
  family <- design$family$family
  if (!family %in% c("binomial", "poisson", "Gamma")) {
    "is for linear models and|whole distribution"
  }
}

# The expectation of `value(r)` for one case's Pearson residual r, by summing or integrating.
expected_directly <- function(value, family, mu, size, dispersion = 1) {
  if (family == "Gamma") {
    shape <- size / dispersion
    on_share <- function(share) value((stats::qgamma(share, shape) - shape) / sqrt(shape))
    ends <- c(0, stats::pgamma(shape + c(-1.345, 1.345) * sqrt(shape), shape), 1)
    part <- function(k) {
      if (ends[k + 1] == 0) {
        return(0)
      }
      stats::integrate(on_share, ends[k], ends[k + 1], rel.tol = 1e-10)$value
    }
    return(sum(vapply(1:3, part, 0)))
  }
  mean <- size * mu
  if (family == "poisson") {
    counts <- seq(stats::qpois(1e-20, mean), stats::qpois(1e-20, mean, FALSE) + 2)
    return(sum(value((counts - mean) / sqrt(mean)) * stats::dpois(counts, mean)))
  }
  sum(value((0:size - mean) / sqrt(mean * (1 - mu))) * stats::dbinom(0:size, size, mu))
}

cut_off <- function(residuals) {
  pmin(pmax(residuals, -1.345), 1.345)
}

# The estimating equations are 0, in units of their terms' own size.
expect_robust_glm <- function(result, cell) {
  if (anyNA(result$std.error)) {
    return(testthat::expect_match(about(result)$causes, "no finite estimate|did not converge"))
  }
  design <- design_of(cell$whole)
  family <- design$family
  response <- stats::model.response(cell$whole$model)
  size <- if (NCOL(response) == 2) rowSums(response)[design$used] else design$prior
  if (NCOL(response) == 1 && family$family != "Gamma" && all(design$y == round(design$y))) {
    size <- 1
  }
  dispersion <- about(result)$scale^2
  eta <- drop(design$x %*% result$estimate) + design$offset
  mu <- family$linkinv(eta)
  sd <- sqrt(dispersion * family$variance(mu) / size)
  expected <- function(value) {
    mapply(expected_directly, list(value), family$family, mu, size, dispersion)
  }
  psi <- cut_off((design$y - mu) / sd)
  terms <- design$x * (psi - expected(cut_off)) * family$mu.eta(eta) / sd * design$prior / size
  units <- sqrt(colSums((design$x * family$mu.eta(eta) / sd)^2))
  testthat::expect_lt(max(abs(colSums(terms)) / units), 1e-6)
  if (family$family == "Gamma") {
    expect_close(sum(psi^2), sum(expected(function(r) cut_off(r)^2)), 1e-6)
  }
  expect_close(stats::fitted(result)[design$cases], mu)
  testthat::expect_identical(names(stats::weights(result)), names(stats::residuals(cell$whole)))
}
