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
  if (!is.list(control)) {
    abort_argument("control", "a list, such as `list(maxit = 50)`", control)
  }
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
