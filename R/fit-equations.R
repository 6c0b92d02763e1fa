# The likelihood of a model that has several linear predictors for each case.
#
# Its *equations* are a list:
#   outcome    the response's distribution, given its predictors: see `new_outcome()`
#   y, prior   the response, and the weights of the cases (NULL: all 1)
#   eta        the linear predictors, a column for each
#   parts      the columns `x` that make them. A part has a set of coefficients for each column of
#              its `loadings`, which says how that set enters each predictor. Its `positions` among
#              the model's coefficients have a row for each column of `x` and a column for each set.

# Each function takes the predictors `eta` and the response `y`, and gives a value for each case.
#
#   log_likelihood(eta, y)   -Inf or NaN where `eta` is impossible
#   derivatives(eta, y, is_expected)   its `scores`, shaped as `eta`, and the `information`, which
#                            lists those entries on and below the diagonal that are not 0
#   residuals(eta, y, kind)  "deviance" or "pearson"
#   fitted(eta, y)           the mean count, or the chance of the case's own category
#   probabilities(eta)       for categories, a column for each of the `levels`
#
# `df` is what one case adds to the degrees of freedom.
new_outcome <- function(family, link, log_likelihood, derivatives, residuals, fitted, df = 1, ...) {
  c(mget(setdiff(names(formals()), "...")), list(...))
}

information_entry <- function(first, second, values) {
  list(first = as.integer(first), second = as.integer(second), values = values)
}

equation_rank <- function(equations) {
  sum(lengths(lapply(equations$parts, `[[`, "positions")))
}

# The kernels take the coefficients part by part.
kernel_order <- function(equations) {
  unlist(lapply(equations$parts, `[[`, "positions"), use.names = FALSE)
}

# The set that each of the model's coefficients is in. A model with one equation has one set.
set_numbers <- function(model) {
  positions <- lapply(model$equations$parts, `[[`, "positions")
  sizes <- unlist(lapply(positions, function(own) rep(nrow(own), ncol(own))), use.names = FALSE)
  replace(integer(model$rank), kernel_order(model$equations), rep(seq_along(sizes), sizes))
}

# What some `coefficients` add to the linear predictors.
equation_predictors <- function(parts, coefficients) {
  Reduce(`+`, lapply(parts, function(part) {
    part$x %*% tcrossprod(matrix(coefficients[part$positions], ncol(part$x)), part$loadings)
  }))
}

# Without what a model remembers of them, which is wrong once their cases or estimates change.
bare_equations <- function(equations) {
  equations[c("outcome", "y", "prior", "eta", "parts")]
}

# How many cases each category has; NULL if the response is a count.
category_counts <- function(equations) {
  levels <- equations$outcome$levels
  if (!is.null(levels)) tabulate(equations$y, length(levels))
}

empty_categories <- function(equations) {
  equations$outcome$levels[category_counts(equations) == 0]
}

# The equations of some `rows`, by any index.
equations_on <- function(equations, rows) {
  equations$parts <- lapply(equations$parts, function(part) {
    replace(part, "x", list(part$x[rows, , drop = FALSE]))
  })
  replace(equations, c("y", "prior", "eta"), list(
    equations$y[rows], equations$prior[rows], equations$eta[rows, , drop = FALSE]
  ))
}

# The `equations` with the columns `x` as a last part, whose coefficients come last and are 0.
with_part <- function(equations, x, loadings) {
  positions <- equation_rank(equations) + seq_len(ncol(x) * NCOL(loadings))
  part <- list(x = x, loadings = as.matrix(loadings), positions = matrix(positions, ncol(x)))
  replace(equations, "parts", list(c(equations$parts, list(part))))
}

# The same after `changes` to the coefficients.
moved_equations <- function(equations, changes) {
  replace(equations, "eta", list(equations$eta + equation_predictors(equations$parts, changes)))
}

equation_likelihood <- function(equations) {
  terms <- suppressWarnings(equations$outcome$log_likelihood(equations$eta, equations$y))
  total <- sum(if (is.null(equations$prior)) terms else terms * equations$prior)
  if (is.na(total)) -Inf else total
}

# As the outcome's `derivatives()`, times the weights.
equation_derivatives <- function(equations, is_expected = FALSE) {
  found <- equations$outcome$derivatives(equations$eta, equations$y, is_expected)
  prior <- equations$prior
  if (!is.null(prior)) {
    found$scores <- found$scores * prior
    found$information <- lapply(found$information, function(entry) {
      replace(entry, "values", list(entry$values * prior))
    })
  }
  found
}

# The same as a function of their kind, "observed" or "expected", which forms each only once.
remembered_derivatives <- function(equations) {
  force(equations)
  remembered(function(kind) equation_derivatives(equations, kind == "expected"))
}

# The `equations` with their `derivatives`, as a kernel reads them.
for_equation_kernel <- function(equations, derivatives) {
  list(
    rows = nrow(equations$eta), size = ncol(equations$eta),
    parts = unname(lapply(equations$parts, `[`, c("x", "loadings"))),
    entries = derivatives$information
  )
}

# The information on the coefficients.
equation_information <- function(equations, derivatives) {
  places <- order(kernel_order(equations))
  sums <- run_kernel(rust_equation_information, for_equation_kernel(equations, derivatives))
  matrix(sums, length(places))[places, places, drop = FALSE]
}

# A list of what `use(information, k)` makes of that of each of some `sets` of rows.
with_set_informations <- function(equations, derivatives, sets, use) {
  places <- order(kernel_order(equations))
  given <- for_equation_kernel(equations, derivatives)
  batches <- split(seq_along(sets), (seq_along(sets) * as.double(length(places))^2) %/% 2e6)
  do.call(c, unname(lapply(batches, function(batch) {
    sums <- run_kernel(rust_equation_sets, given, unname(sets[batch]))
    lapply(seq_along(batch), function(j) {
      use(matrix(sums[, j], length(places))[places, places, drop = FALSE], batch[j])
    })
  })))
}

# From `scores` on the linear predictors to those on the coefficients, summed over the cases.
summed_scores <- function(equations, scores) {
  sums <- lapply(equations$parts, function(part) crossprod(part$x, scores %*% part$loadings))
  unlist(sums, use.names = FALSE)[order(kernel_order(equations))]
}

# The same for each case, along each of some `directions` of the coefficients.
case_scores <- function(equations, scores, directions) {
  total <- 0
  for (part in equations$parts) {
    along <- scores %*% part$loadings
    for (set in seq_len(ncol(along))) {
      total <- total + along[, set] * (part$x %*% directions[part$positions[, set], , drop = FALSE])
    }
  }
  total
}
