# What count_rootogram() owes a GLM of the grid.

# The successes or events of each used case of `fit`, and the `size` that they are out of.
counts_in <- function(fit) {
  design <- design_of(fit)
  response <- stats::model.response(fit$model)
  size <- if (NCOL(response) == 2) {
    unname(rowSums(response))[design$used]
  } else if (all(design$y == round(design$y))) {
    1
  } else {
    design$prior
  }
  list(y = design$y * size, size = size, weights = design$prior / size)
}

rootogram_refusal <- function(fit) {
  family <- design_of(fit)$family$family
  if (!grepl("binomial|poisson|^quasi$", family, ignore.case = TRUE)) {
    return("only to binomial and count")
  }
  counts <- counts_in(fit)
  if (any(abs(counts$y - round(counts$y)) > 1e-6)) {
    "whole counts|is for counts"
  } else if (grepl("^(quasi)?binomial", family) && max(counts$size) <= 1) {
    "0/1 response"
  }
}

expect_count_rootogram <- function(result, cell) {
  design <- design_of(cell$whole)
  counts <- counts_in(cell$whole)
  weights <- counts$weights
  weights <- if (all(abs(weights - round(weights)) < 1e-8)) weights else weights / mean(weights)
  sums <- function(at_most) diff(c(0, vapply(result$to, \(to) sum(weights * at_most(to)), 0)))
  expect_close(result$observed, sums(function(to) round(counts$y) <= to), floor = 1)
  expect_close(sum(result$expected), sum(weights))
  mu <- unname(cell$whole$fitted.values[design$used])
  at_most <- switch(design$family$family,
    poisson = function(to) stats::ppois(to, mu * counts$size),
    binomial = , quasibinomial = function(to) stats::pbinom(to, counts$size, mu)
  )
  if (!is.null(at_most)) {
    expect_close(result$expected, sums(at_most), 1e-5, floor = 1)
  }
}
