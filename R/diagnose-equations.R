# The diagnosis of a model with several equations: see model-equations.R.

# The checks that all such models make in one way. One that gives NULL has no row.
equation_checks <- function() {
  absent <- c(
    "intercept", "family", "events", "zeros", "outliers", "nonlinearity", "variance", "normality",
    "autocorrelation", "collinearity", "dispersion", "separation", "influence", "clustering",
    "convergence"
  )
  stats::setNames(rep(list(function(evidence) NULL), length(absent)), absent)
}

equation_kinds <- function(kind) {
  list()
}

# The `equations` of an even sample of the cases, with its `rows`, and its `design` as
# `equation_test()` takes it.
fair_equations <- function(model) {
  equations <- model$equations[c("outcome", "y", "prior", "eta", "parts")]
  rows <- fair_equation_rows(model)
  list(
    equations = if (length(rows) < model$n) equations_on(equations, rows) else equations,
    rows = rows, design = list(unit = unit_among(model$unit, rows), sampling = model$sampling[rows])
  )
}

# Every category has one of its cases among them.
fair_equation_rows <- function(model) {
  rows <- spread_sample(model$n, sample_size(model))
  y <- model$equations$y
  sort(c(rows, match(setdiff(seq_along(model$equations$outcome$levels), y[rows]), y)))
}
