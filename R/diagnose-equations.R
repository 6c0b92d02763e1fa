# The diagnosis of a model with several equations: see model-equations.R.

# The checks that all such models make in one way. One that gives NULL has no row.
equation_checks <- function() {
  absent <- c(
    "intercept", "family", "events", "zeros", "nonlinearity", "variance", "normality",
    "collinearity", "dispersion", "separation"
  )
  c(stats::setNames(rep(list(function(evidence) NULL), length(absent)), absent), list(
    outliers = diagnose_improbable, influence = diagnose_equation_influence,
    convergence = diagnose_maximum, autocorrelation = function(evidence) {
      skipped("It is not tested for this class. Give stretches of a series as `cluster`.")
    }
  ))
}

equation_kinds <- function(kind) {
  list(
    improbable = kind(say_improbable, improbable_repairs, show = show_improbable),
    lone = kind(say_lone, deciding_repairs), short = kind(say_short, short_repairs)
  )
}

# The `equations` of an even sample of the cases, with its `rows`, and its `design` as
# `equation_test()` takes it.
fair_equations <- function(model) {
  equations <- bare_equations(model$equations)
  rows <- fair_equation_rows(model)
  list(
    equations = if (length(rows) < model$n) equations_on(equations, rows) else equations,
    rows = rows, design = list(unit = unit_among(model$unit, rows), sampling = model$sampling[rows])
  )
}

# Every category has one of its cases among them.
fair_equation_rows <- function(model, ...) {
  rows <- spread_sample(model$n, sample_size(model))
  y <- model$equations$y
  sort(c(rows, match(setdiff(seq_along(model$equations$outcome$levels), y[rows]), y)))
}

# As `own_score_problem()`. Each set of slopes has the least-squares problem of a scoring step for
# it alone, whose residuals are independent if the cases are. Of many sets, those with the most
# information stand for all.
equation_score_problems <- function(model) {
  equations <- model$equations
  parts <- Filter(function(part) !is.null(part$terms), equations$parts)
  sets <- do.call(c, lapply(parts, function(part) {
    lapply(seq_len(ncol(part$loadings)), function(set) {
      found <- shift_scores(equations, part$loadings[, set])
      roots <- sqrt(pmax(found$information, 1e-12 * mean(found$information)))
      list(part = part, set = set, roots = roots, residuals = found$score / roots)
    })
  }))
  # Estimates that run off leave their set few scores, so it serves only if there is no other.
  is_finite <- function(own) !any(equations$is_unbounded[own$part$positions[, own$set]])
  sets <- Find(length, list(Filter(is_finite, sets), sets))
  sets <- sets[order(-vapply(sets, function(own) sum(own$roots^2), 0))]
  lapply(unname(utils::head(sets, 3)), function(own) {
    part <- own$part
    has_constant <- 0 %in% part$assign
    places <- c(if (!has_constant) model$intercepts[1], part$positions[, own$set])
    columns <- decompose_columns(if (has_constant) part$x else cbind(1, part$x), own$roots)
    new_model(columns, model[c("n", "sampling", "response", "lacks")], list(
      root_weights = own$roots, working = own$residuals, pearson = own$residuals,
      coefficients = model$coefficients[places]
    ))
  })
}

# The gate for a fit whose search stopped before the maximum.
diagnose_maximum <- function(evidence) {
  distance <- evidence$model$equations$distance
  reported("short", size = distance, matters = distance >= thresholds$unsettled)
}

say_short <- function(evidence, found) {
  paste(
    "The fit stopped short of its maximum: an estimate is", format_number(found$size, 2),
    "standard errors from where it should be."
  )
}

short_repairs <- function(evidence, found, flagged) {
  equations <- evidence$model$equations
  refit <- if (equations$outcome$family == "ordinal") {
    action("update_fit", link = equations$outcome$link)
  } else {
    # On a predictor such as a year, multinom() stops short at any tolerance but 0.
    reltol <- if (equations$outcome$family == "multinomial") 0 else 1e-12
    action("update_fit", maxit = 10000, reltol = reltol)
  }
  list(repair(equations$remedy, refit = refit, look = action("separation")))
}
