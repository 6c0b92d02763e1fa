#' Fit a model to data in partitions
#'
#' Fits a linear model or a GLM to data that are too large for memory, or that live on other
#' machines. Each partition is read where a worker runs, and only small summaries come back. The
#' results are those of `lm()` or `glm()` on the pooled rows.
#'
#' It runs under your [future::plan()], and in this process if you have none. Each worker needs
#' regdiag installed, and memory for a few copies of one partition. It uses one thread, unless you
#' set `options(regdiag.threads = )` to give each more. A linear model takes one pass
#' over the data, and a GLM one for each iteration and one more. A formula that labels or uses the
#' levels of a factor that it makes, as `relevel(factor(g), "b")` does, takes another. Progress is
#' reported through progressr.
#' `vignette("large-data")` gives the cost of each diagnostic.
#'
#' @section Diagnostics:
#' These take the fit: [diagnose()], [hat_values()], [case_influence()], [coef_influence()],
#' [outlier_test()], [component_residual()], [box_tidwell()], [curvature_test()],
#' [variance_test()], [robust_se()], [robust_vcov()], [collinearity()] and [condition_indices()].
#' Options that need all the cases at once are refused by name.
#'
#' A table of cases holds only the `top` most extreme, with their `partition`; its plot shows all
#' the cases, from merged bins. `write(table, key)` is given each partition's whole table, on the
#' worker. `write` must be safe to repeat, since a backend may run a task again after losing its
#' worker: overwrite a file named for the key, and do not append. After a failure or an interrupt
#' the outstanding tasks are cancelled, if your future has `cancel()` and the backend can stop them;
#' otherwise they finish. Either way some tables may have been written, or written in part.
#'
#' `diagnose()` brings back the sample of about 12,000 rows that its searches use. Otherwise only a
#' few rows of each partition come back, to check terms and order levels, and none is kept.
#'
#' @section Partitions:
#' A partition may be empty or short, lack some of a factor's levels, or have missing values. Rows
#' that are incomplete or have weight 0 are left out. If that is all of a partition's rows, as when
#' one of its columns is empty, a warning and the printout name it. Levels, a binomial response's
#' among them, are those of the partitions' `rbind()`. `read` must give the same rows in the same
#' order each time; any change in the model's columns is detected.
#'
#' A column must have one type in all the partitions, also where `cluster` or `by` names it.
#' `read.csv()` guesses file by file, and may read the id `001` as a number in one and as text in
#' another. That is refused; give it `colClasses`. So is one label in two encodings.
#'
#' A term must not depend on the other rows, since each partition would then have its own basis.
#' Nor may the response, an offset, the weights, `cluster` or `by`. So write `I(year - 2000)`,
#' `cut(x, c(0, 5, 10))`, `poly(x, 2, raw = TRUE)`, `scale(x, 10, 2)` or
#' `ns(x, knots = 5, Boundary.knots = c(0, 10))`. Each is tried on parts of every partition, and on
#' rows from all of them together, and is refused if its values change. That is a test and not a
#' proof: it can miss a dependence that touches only a few rows. The formula's environment stays
#' behind: only the functions and short constants that the formula names go to the workers.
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
