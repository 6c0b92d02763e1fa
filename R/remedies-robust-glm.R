# Cantoni and Ronchetti's (2001) robust quasi-likelihood. With Pearson residuals r, and d the slope
# of the mean in the linear predictor over the response's standard deviation, it solves
#   sum of (psi(r) - E psi(r)) d x = 0.
# A Gamma's dispersion solves, at the same time, Huber's
#   sum of (psi(r)^2 - E psi(r)^2) = 0.
# A weight that stands for identical cases counts each term so many times.

# The fields are those of `linear_estimate()`, and the `dispersion`.
quasi_likelihood_estimate <- function(model, distribution, bend = huber_bend) {
  model$gram <- model$gram %||% run_kernel(rust_gram, model)
  problem <- quasi_likelihood_problem(distribution, bend)
  found <- solve_quasi_likelihood(model, problem)
  now <- found$now
  information <- quasi_likelihood_information(model, problem, now)
  root <- quasi_likelihood_root(model, problem, now, tcrossprod(information$whitener))
  is_exact <- now$dispersion <= least_dispersion(problem)
  is_lost <- information$is_lost | !found$converged | is_exact
  list(
    coordinates = found$coordinates, shift = now$shift, root = root,
    std_errors = replace(row_lengths(as_coefficients(model, root)), is_lost, NA),
    residuals = now$residuals * sqrt(now$dispersion), scale = sqrt(now$dispersion),
    weights = pmin(bend / abs(now$residuals), 1), psi = "huber", bend = bend,
    dispersion = now$dispersion,
    causes = if (is_exact) {
      exact_fit_cause
    } else {
      unsolved_cause(model, information$is_lost, found$converged) %||% spread_cause(problem, now)
    }
  )
}

# `repeats` is how often a resample has each case.
quasi_likelihood_problem <- function(distribution, bend, repeats = 1) {
  counts <- repeats * distribution$prior / distribution$size
  c(distribution, list(bend = bend, counts = counts, repeats = repeats))
}

# As `weighted_refit()`. A coefficient that rests only on means at their limit is lost.
quasi_likelihood_information <- function(model, problem, now) {
  is_limit <- problem$is_count & now$variance * problem$size < 1e-8
  slopes <- problem$counts * now$expected$product * now$slope^2
  weighted_refit(model, sqrt(slopes * !is_limit) / model$root_weights)
}

# The terms of the equations once `shift` is added to the linear predictor, or NULL if the family
# forbids that.
quasi_likelihood_terms <- function(family, problem, shift, dispersion) {
  eta <- problem$eta + shift
  mu <- suppressWarnings(allowed_means(family, eta))
  variance <- if (!is.null(mu)) family$variance(mu)
  if (is.null(mu) || !is_all_finite(variance) || min(variance) <= 0) {
    return(NULL)
  }
  precision <- sqrt(problem$size / (dispersion * variance))
  residuals <- (problem$y - mu) * precision
  expected <- huber_expectations(problem$kind, mu, problem$size, dispersion, problem$bend)
  rise <- family$mu.eta(eta)
  slope <- rise * precision
  scores <- problem$counts * (huber_psi(residuals, problem$bend) - expected$psi) * slope
  # R's links stop short of their limits, where a case would otherwise keep pulling for ever.
  scores[problem$is_count & abs(rise) <= .Machine$double.eps] <- 0
  if (is_all_finite(scores)) {
    list(
      shift = shift, dispersion = dispersion, variance = variance, residuals = residuals,
      expected = expected, slope = slope, scores = scores
    )
  }
}

# Scoring from the fit, in its own basis. A case's expected slope is shrunk by its robustness
# weight, or a start that a gross error has dragged away would take thousands of steps to return.
solve_quasi_likelihood <- function(model, problem) {
  at <- function(shift, dispersion) quasi_likelihood_terms(model$family, problem, shift, dispersion)
  now <- at(numeric(model$n), model$dispersion) %||%
    abort_damaged("its family rejects its own fitted values")
  coordinates <- numeric(model$rank)
  for (iteration in 1:200) {
    if (!model$has_fixed_dispersion) {
      now <- at(now$shift, huber_dispersion(problem, now))
    }
    step <- scoring_step(model, problem, now)
    # The step's length in standard errors, against what rounding leaves of the residuals.
    tolerance <- 1e-8 * sqrt(mean(problem$counts)) + 1e-2 * model$noise / sqrt(now$dispersion)
    is_solved <- step$descent <= tolerance^2
    moved <- if (!is_solved) along_step(at, now, step, longest_step(problem, now, step))
    if (is.null(moved)) {
      break
    }
    coordinates <- coordinates + moved$length * step$coordinates
    now <- moved$now
  }
  list(coordinates = coordinates, now = now, converged = is_solved)
}

# The step's `coordinates`, its `shift` of the linear predictor, and the rate of `descent` along it.
scoring_step <- function(model, problem, now) {
  shrinkage <- pmin(problem$bend / abs(now$residuals), 1)
  slopes <- problem$counts * pmax(now$expected$product * shrinkage * now$slope^2, 1e-200)
  working <- replace(now$scores / slopes, slopes == 0, 0) * model$root_weights
  coordinates <- run_kernel(
    rust_weighted_fit, replace(model, "working", list(working)), sqrt(slopes) / model$root_weights
  )$coordinates
  shift <- predictor_shift(model, coordinates)
  list(coordinates = coordinates, shift = shift, descent = sum(now$scores * shift))
}

# A proportion's score fades at both limits, so a long step could land where all looks solved.
longest_step <- function(problem, now, step) {
  if (problem$kind != "binomial") {
    return(64)
  }
  min(64, (1 + abs(problem$eta + now$shift)) / abs(step$shift))
}

# The equations are a gradient. This finds a `length` of `step` at which the descent has at least
# halved, with the terms there as `now`; or NULL if the family allows no move.
along_step <- function(at, now, step, longest) {
  ends <- c(0, Inf)
  length <- min(1, longest)
  best <- NULL
  for (trial in 1:30) {
    moved <- at(now$shift + length * step$shift, now$dispersion)
    left <- if (is.null(moved)) -Inf else sum(moved$scores * step$shift) / step$descent
    if (left > -0.5) {
      best <- list(length = length, now = moved)
      if (left < 0.5 || length == longest) break
    }
    ends[1 + (left < 0)] <- length
    length <- min(2 * length, mean(ends), longest)
  }
  best
}

least_dispersion <- function(problem) {
  if (problem$is_count) 0 else 1e-20 * mean(problem$size)
}

# The dispersion that solves its equation at the present means.
huber_dispersion <- function(problem, now) {
  squares <- now$residuals^2 * now$dispersion
  size <- if (is_constant(problem$size)) problem$size[1] else problem$size
  excess <- function(logarithm) {
    dispersion <- exp(logarithm)
    expected <- huber_expectations(problem$kind, size, size, dispersion, problem$bend)$square
    found <- pmin(squares / dispersion, problem$bend^2)
    mean(problem$repeats * found) / mean(problem$repeats * expected) - 1
  }
  least <- least_dispersion(problem)
  if (excess(log(least)) <= 0) {
    return(least)
  }
  around <- log(now$dispersion) + c(-0.01, 0.01)
  exp(stats::uniroot(excess, around, extendInt = "downX", tol = 1e-12)$root)
}

# A root, in the basis, of the sandwich M^-1 Q M^-1, whose `bread` M^-1 is given. Over n cases,
#   M = sum of E[psi(r) r] d^2 x x',  Q = sum of E[psi(r)^2] d^2 x x' - a a' / n,
#   a = sum of E[psi(r)] d x.
quasi_likelihood_root <- function(model, problem, now, bread) {
  squares <- problem$counts * pmax(now$expected$square * now$slope^2, 1e-200)
  working <- problem$counts * now$expected$psi * now$slope / squares * model$root_weights
  fit <- weighted_refit(
    replace(model, "working", list(working)), sqrt(squares) / model$root_weights
  )
  if (ncol(fit$whitener) == 0) {
    return(fit$whitener)
  }
  # With W the whitener, Q's first sum is L L' for L = W (W'W)^-1, and a = L u for u = L' times the
  # coordinates. Then I - u u' / n has the root I - u u' / (n (1 + sqrt(1 - u'u / n))).
  parts <- svd(fit$whitener)
  factor <- parts$u / rep(parts$d, each = model$rank)
  u <- crossprod(factor, fit$coordinates) / sqrt(sum(problem$counts))
  bread %*% (factor - tcrossprod(factor %*% u, u) / (1 + sqrt(max(1 - sum(u^2), 0))))
}
