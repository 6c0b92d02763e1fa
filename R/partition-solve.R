# Fitting from the partitions' triangular factors.

# Least squares from the partitions' `factors`, whose columns are the model's, the constant and
# the response. It finds aliased columns as `lm()` and `glm()` do.
solve_factors <- function(factors, tolerance) {
  factor <- merge_factors(factors)
  last <- ncol(factor)
  decomposition <- qr(factor[, seq_len(last - 2), drop = FALSE], tol = tolerance)
  if (decomposition$rank == 0) {
    abort("The model has no coefficient to estimate. Add an intercept or a predictor.")
  }
  list(
    coefficients = qr.coef(decomposition, factor[, last]), pivot = decomposition$pivot,
    rank = decomposition$rank
  )
}

# One square factor with the cross-products of all of `factors`.
merge_factors <- function(factors) {
  stacked <- do.call(rbind, factors)
  last <- ncol(stacked)
  factor_of(list(stacked[, -last, drop = FALSE]), stacked[, last])
}

# The square factor of the columns `given`, then those that `extend_model()` would add, then `last`.
factor_of <- function(given, last, roots = NULL, variables = list(), products = list()) {
  parts <- list(
    given = given, last = as.double(last), roots = roots, variables = variables,
    products = lapply(products, as.integer)
  )
  values <- run_kernel(rust_factor, parts)
  matrix(values, sqrt(length(values)))
}

# `factor`, with its last column less the fit with these `coefficients`.
less_fit <- function(factor, coefficients) {
  last <- ncol(factor)
  factor[, last] <- factor %*% c(-or_zero(coefficients), 0, 1)
  factor
}

or_zero <- function(values) {
  replace(values, is.na(values), 0)
}

solve_linear <- function(scan) {
  solution <- solve_factors(scan$factors, 1e-7)
  parts <- lapply(scan$factors, function(factor) {
    factor <- less_fit(factor, solution$coefficients)
    squares <- sum(factor[, ncol(factor)]^2)
    list(factor = factor, pearson = squares, deviance = squares)
  })
  finish_fit(scan, solution, parts, list(converged = TRUE, iterations = 1L))
}

# The iterations of `glm()`, so that the last weights, and all that follows from them, agree.
solve_by_scoring <- function(scan, control) {
  factors <- scan$factors
  deviance <- scan$deviance
  before <- best <- NULL
  for (iteration in seq_len(control$maxit)) {
    solution <- solve_factors(factors, min(1e-7, control$epsilon / 1000))
    step <- valid_step(scan, solution$coefficients, before)
    solution$coefficients <- step$coefficients
    now <- step$deviance
    best <- if (is.null(best) || now < best$deviance) step else best
    converged <- abs(now - deviance) / (0.1 + abs(now)) < control$epsilon
    if (converged || iteration == control$maxit) {
      break
    }
    factors <- lapply(step$parts, `[[`, "next_factor")
    deviance <- now
    before <- step$coefficients
  }
  if (!converged) {
    warn(
      "The fit did not converge in ", count_of(iteration, "iteration"), ". Raise `maxit` in ",
      "`control`, and see diagnose() for separation.", class = "regdiag_unfinished"
    )
  }
  scan$outline$squared_weights <- sum_of(step$parts, "squared_weights")
  is_separated <- scan$outline$is_binary &&
    reaches_separation(scan, best, converged && sum_of(step$parts, "impossible") == 0)
  ending <- list(
    converged = converged, iterations = iteration, before = before, is_separated = is_separated,
    drifting = sum_of(step$parts, "drifting")
  )
  finish_fit(scan, solution, lapply(step$parts, `[`, c("factor", "pearson", "deviance")), ending)
}

# As `is_completely_separated()`. Unless the fit `is_finished`, scoring goes on from its best
# `step`, never uphill, until it either splits the responses or converges.
reaches_separation <- function(scan, step, is_finished) {
  for (iteration in 1:100) {
    if (splits_responses(unlist(lapply(step$parts, `[[`, "margins")))) {
      return(TRUE)
    }
    if (is_finished) {
      break
    }
    wanted <- solve_factors(lapply(step$parts, `[[`, "next_factor"), 1e-11)$coefficients
    onward <- valid_step(scan, wanted, step$coefficients, step$deviance)
    is_finished <- step$deviance - onward$deviance < 1e-6 * step$deviance
    step <- onward
  }
  FALSE
}

# The pass at `coefficients`, or at as much of the step from `before` as the family allows and as
# keeps the deviance at most the `ceiling`.
valid_step <- function(scan, coefficients, before, ceiling = Inf) {
  for (halving in 1:25) {
    state <- list(coefficients = coefficients, before = before, is_binary = scan$outline$is_binary)
    parts <- map_partitions(scan$source, scoring_task, scan$spec, state)
    is_invalid <- vapply(parts, is.null, NA)
    if (!any(is_invalid)) {
      step <- list(coefficients = coefficients, parts = parts, deviance = sum_of(parts, "deviance"))
      if (step$deviance <= ceiling * (1 + 1e-9) || halving == 25) {
        return(step)
      }
    }
    if (is.null(before)) {
      break
    }
    coefficients <- (coefficients + or_zero(before)) / 2
  }
  abort(
    "The family rejects the fitted values in partition ", scan$source$names[is_invalid][1],
    ". Use a link that allows any value, such as the log or the logit."
  )
}

scoring_task <- function(rows, spec, state, ...) {
  x <- unnamed_matrix(spec, rows)
  errors <- partition_errors(rows, x, spec, state)
  if (is.null(errors)) {
    return(NULL)
  }
  with_constant <- function(last, roots) factor_of(list(x), last, roots, products = list(integer()))
  list(
    factor = with_constant(errors$residuals, errors$root_weights),
    next_factor = with_constant(errors$eta - rows$offset + errors$residuals, errors$next_roots),
    pearson = sum(errors$pearson^2), deviance = errors$deviance,
    squared_weights = sum(errors$root_weights^4),
    margins = if (state$is_binary) response_margins(errors$eta - rows$offset, rows$y),
    impossible = if (state$is_binary) as.double(has_impossible_response(rows$y, errors$mu)),
    drifting = count_drifting(x, errors$mu, spec$family, state)
  )
}

# As `drifting_rows()`, but by the last step: the cases near a limit that it moved.
count_drifting <- function(x, mu, family, state) {
  rows <- if (!is.null(state$before)) rows_near_limit(family, mu)
  step <- or_zero(state$coefficients) - or_zero(state$before %||% 0)
  as.double(sum(abs(x[rows, , drop = FALSE] %*% step) > 0.03))
}

finish_fit <- function(scan, solution, parts, ending) {
  names(solution$coefficients) <- scan$spec$columns
  c(scan[c("source", "spec", "outline")], solution, list(parts = parts), ending)
}
