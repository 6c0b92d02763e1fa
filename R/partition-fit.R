#' Fit a model to data in partitions
#'
#' Fits a linear model or a GLM to data that are too large for memory, or that live on other
#' machines. Each partition is read where a worker runs, and only small summaries come back. The
#' results are those of `lm()` or `glm()` on the pooled rows.
#'
#' It runs under your [future::plan()], and in this process if you have none. Each worker needs
#' regdiag installed, and memory for a few copies of one partition. It uses one thread, unless you
#' set `options(regdiag.threads = )` to give each more. A linear model takes one pass
#' over the data, and a GLM one for each iteration and one more. Progress is reported through
#' progressr. `vignette("large-data")` gives the cost of each diagnostic.
#'
#' @section Diagnostics:
#' These take the fit: [diagnose()], [hat_values()], [case_influence()], [coef_influence()],
#' [outlier_test()], [component_residual()], [box_tidwell()], [curvature_test()],
#' [variance_test()], [robust_se()], [robust_vcov()], [collinearity()] and [condition_indices()].
#' Options that need all the cases at once are refused by name.
#'
#' A table of cases holds only the `top` most extreme, with their `partition`; its plot shows all
#' the cases, from merged bins. `write(table, key)` is given each partition's whole table, on the
#' worker. `diagnose()` alone brings rows back: the sample of about 12,000 that its searches use.
#'
#' @section Partitions:
#' A partition may be empty or short, lack some of a factor's levels, or have missing values. Rows
#' that are incomplete or have weight 0 are left out. Levels are ordered as `rbind()` would order
#' them. `read` must give the same rows in the same order each time; any change is detected.
#'
#' A term must not depend on the other rows, since each partition would then have its own basis.
#' So write `poly(x, 2, raw = TRUE)`, `scale(x, 10, 2)` or
#' `ns(x, knots = 5, Boundary.knots = c(0, 10))`. The formula's environment stays behind: only the
#' functions and short constants that the formula names go to the workers.
#'
#' @param formula A model formula. It may hold `offset()` terms.
#' @param partitions A vector or list of keys, such as file names or queries. Its names, or else
#'   the keys, label the partitions.
#' @param read A function that takes a key and returns that partition's data frame.
#' @param family A family, as for [glm()].
#' @param weights The prior weights: a column's name or an expression, as for [lm()].
#' @param control The `epsilon` and `maxit` of [glm.control()].
#' @return An object for [coef()], [vcov()], [nobs()], [summary()], [predict()] and [update()].
#'   It holds `read` and a small triangular factor for each partition, but no rows.
#' @export
#' @examples
#' parts <- split(mtcars, mtcars$gear)
#' fit <- partitioned_fit(mpg ~ hp + factor(cyl), names(parts), function(key) parts[[key]])
#' summary(fit)
#' case_influence(fit, top = 3)
#' robust_se(fit)
partitioned_fit <- function(formula, partitions, read = readRDS, family = gaussian(),
                            weights = NULL, control = list()) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort_argument("formula", "a formula with a response, such as `y ~ x`", formula)
  }
  source <- new_source(partitions, read)
  spec <- new_spec(formula, substitute(weights), check_family(family), parent.frame())
  control <- list(
    epsilon = check_above(control$epsilon %||% 1e-8, "control$epsilon", 0),
    maxit = check_count(control$maxit %||% 25, "control$maxit", least = 1)
  )
  scan <- scan_partitions(source, spec)
  fit <- if (spec$is_linear) solve_linear(scan) else solve_by_scoring(scan, control)
  structure(
    c(fit, list(call = match.call(), format = partitioned_format)),
    class = "regdiag_partitioned_fit"
  )
}

# The version of what a stored fit holds.
partitioned_format <- 1L

#' @importFrom stats gaussian
check_family <- function(family) {
  if (is.character(family) && length(family) == 1) {
    family <- get0(family, asNamespace("stats"), mode = "function") %||% family
  }
  if (is.function(family)) {
    family <- family()
  }
  if (!inherits(family, "family")) {
    abort_argument("family", "a family, such as `binomial()`", family)
  }
  # An argument not yet evaluated would carry its caller's variables to the workers.
  own <- environment(family$variance)
  for (name in if (!identical(own, topenv(own))) ls(own)) {
    try(force(own[[name]]), silent = TRUE)
  }
  family
}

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
  factor[, last] <- factor[, last] - factor[, seq_len(last - 2), drop = FALSE] %*% or_zero(coefficients)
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
  before <- NULL
  for (iteration in seq_len(control$maxit)) {
    solution <- solve_factors(factors, min(1e-7, control$epsilon / 1000))
    step <- valid_step(scan, solution$coefficients, before)
    solution$coefficients <- step$coefficients
    now <- sum(vapply(step$parts, `[[`, 0, "deviance"))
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
  scan$outline$squared_weights <- sum(vapply(step$parts, `[[`, 0, "squared_weights"))
  parts <- lapply(step$parts, `[`, c("factor", "pearson", "deviance"))
  finish_fit(
    scan, solution, parts, list(converged = converged, iterations = iteration, before = before)
  )
}

# The pass at `coefficients`, or at as much of the step from `before` as the family allows.
valid_step <- function(scan, coefficients, before) {
  for (halving in 1:25) {
    state <- list(coefficients = coefficients, before = before)
    parts <- map_partitions(scan$source, scoring_task, scan$spec, state)
    is_invalid <- vapply(parts, is.null, NA)
    if (!any(is_invalid)) {
      return(list(coefficients = coefficients, parts = parts))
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
    squared_weights = sum(errors$root_weights^4)
  )
}

finish_fit <- function(scan, solution, parts, ending) {
  names(solution$coefficients) <- scan$spec$columns
  c(scan[c("source", "spec", "outline")], solution, list(parts = parts), ending)
}
