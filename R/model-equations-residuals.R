# The residuals of a model with several equations.

equation_residual_abilities <- function(equations) {
  list(
    serves = c("residual_qq", "residual_trend", "component_residual", "marginal_model"),
    lacks = if (is_unordered(equations)) list(ranks = "this fit's categories are unordered"),
    operations = list(
      qq_residuals = equation_qq_residuals, component_table = equation_component_table
    )
  )
}

# The parts in which a case has one linear predictor, such as "location" or "count".
single_parts <- function(equations) {
  is_single <- function(part) !is.null(part$terms) && part$name != "thresholds"
  if (!is_unordered(equations)) Filter(is_single, equations$described)
}

is_unordered <- function(equations) {
  !is.null(equations$outcome$levels) && is.null(equations$outcome$latent)
}

# Each case's `score` for a shift in its linear predictors along `loadings`, and the expected
# `information` that it has on that shift together with one along `others`.
shift_scores <- function(equations, loadings, others = loadings) {
  found <- equations$derivatives("expected")
  information <- numeric(nrow(found$scores))
  for (entry in found$information) {
    share <- loadings[entry$first] * others[entry$second] +
      (entry$first != entry$second) * loadings[entry$second] * others[entry$first]
    if (share != 0) {
      information <- information + share * entry$values
    }
  }
  list(score = drop(found$scores %*% loadings), information = information)
}

# The direction in which a `part` raises the response, or its scale.
rising_loadings <- function(part) {
  if (part$name == "location") -abs(part$loadings[, 1]) else part$loadings[, 1]
}

# Residuals with mean 0 and variance 1 that are high where a `part` predicts too little.
part_residuals <- function(equations, part) {
  found <- shift_scores(equations, rising_loadings(part))
  found$score / sqrt(pmax(found$information, 1e-300))
}

# Pearson's residuals for being in a `category`, which had these `chances`.
category_pearson <- function(equations, category, chances) {
  ((equations$y == category) - chances) / sqrt(pmax(chances * (1 - chances), 1e-300))
}
