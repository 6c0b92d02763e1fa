# What a mixed model lacks, and what it does in its own way.

with_mixed_abilities <- function(model) {
  why <- "this fit has random effects"
  model <- new_model(model, list(
    lacks = list(independence = why, columns = why, unclustered = why),
    alternatives = mixed_alternatives, advice = list(normality = "Look at the furthest cases.")
  ))
  single <- remembered(function(kind) mixed_deletions(model, kind))
  new_model(model, list(operations = c(
    list(group_changes = mixed_group_changes), deletion_operations(single, NULL), list(
      refit = mixed_refit, extend = mixed_extension, group_sandwich = mixed_sandwich,
      sample = mixed_sample, separation = mixed_separation,
      given_effects = given_effects, over_effects = over_effects, decorrelated = decorrelated,
      hidden_effects = hidden_effects, representative_rows = rows_of_levels,
      whole_problem = whole_problem
    )
  )))
}

# Whether the fixed columns separate the cases does not depend on an offset.
mixed_separation <- function(model) {
  model_separation(with_fixed_seed(compute(model, "given_effects")))
}

# The model's problem with the effects' rows among its cases, and the effects absorbed.
whole_problem <- function(model) {
  system <- model$random$system
  shared <- c(
    "qr", "qraux", "rank", "gram", "dispersion", "has_fixed_dispersion", "noise", "deviance",
    "likelihood", "df_residual"
  )
  new_model(model[shared], list(
    n = length(system$roots), absorbed = system, root_weights = system$roots,
    working = c(model$working, model$extra$working),
    pearson = c(oriented_pearson(model), model$extra$working)
  ))
}

# Unweighted `columns` as rows of the problem, without those of the effects.
as_mixed_rows <- function(model, columns) {
  columns <- columns * (model$root_weights %||% 1)
  if (is.null(model$random$whitener)) columns else whiten(model$random$whitener, columns)
}

# As `row_extension()`.
mixed_extension <- function(model, variables, products) {
  if (!is.null(model$random$whitener)) {
    return(whitened_extension(model$random$whitener)(model, variables, products))
  }
  model$working <- laplace_residuals(model)
  row_extension(model, variables, products)
}

# The residuals whose products with any columns are the score of Laplace's approximation. Its
# determinant moves with the working weights, as each case's leverage on the effects has it. Without
# that a curve would be seen wherever small groups shrink the fitted values.
laplace_residuals <- function(model) {
  if (is.null(model$likelihood)) {
    return(model$working)
  }
  rows <- seq_len(model$n)
  log_roots <- function(shift) {
    log(abs(model$likelihood$predict(rows, shift)$root_weights))
  }
  slopes <- (log_roots(1e-4) - log_roots(-1e-4)) / 2e-4
  pull <- model$dispersion * effects_leverage(model) * slopes / model$root_weights
  model$working - replace(pull, !is.finite(pull), 0)
}

# Those net of the model, on the cases and then on the rows of the effects.
whole_score_residuals <- function(model) {
  residualize(model, laplace_residuals(model), model$extra$working)
}
