# What a mixed model lacks, and what it does in its own way.

with_mixed_abilities <- function(model, correlation = NULL) {
  why <- "this fit has random effects"
  model <- new_model(model, list(
    lacks = list(independence = why, columns = why, unclustered = why),
    advice = list(normality = "Look at the furthest cases.")
  ))
  single <- remembered(function(kind) mixed_deletions(model, kind))
  new_model(model, list(operations = c(
    list(group_changes = mixed_group_changes), deletion_operations(single, NULL), list(
      refit = mixed_refit, extend = mixed_extension, group_sandwich = mixed_sandwich,
      sample = function(...) mixed_sample(correlation, ...), separation = mixed_separation,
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
  pull <- absorbed_leverage(model$random$system)[rows] * slopes / model$root_weights
  model$working - replace(pull, !is.finite(pull), 0)
}

# As `row_sample()`. The effects are predicted from the sample alone, for a GLMM by one step.
mixed_sample <- function(correlation, model, rows, coordinates) {
  known <- list(rows = rows, basis = basis_rows(model, rows), coordinates = coordinates)
  if (identical(rows, seq_len(model$n)) && all(coordinates == 0)) {
    model$predictor <- on_used_rows(model, model$predictor)
    return(c(on_own_rows(model), known, list(to_model = diag(model$rank))))
  }
  x <- model$x[rows, , drop = FALSE] %*% as_coefficients(model, diag(model$rank))
  shift <- drop(x %*% coordinates)
  errors <- if (is.null(model$errors_on)) {
    list(root_weights = model$root_weights[rows], unweighted = model$unweighted[rows] - shift)
  } else {
    model$errors_on(rows, shift)
  }
  errors$predictor <- on_used_rows(restricted_to(model, rows), model$predictor) + shift
  errors$random <- sampled_random(model, rows, errors$root_weights, correlation)
  sample <- sample_of_columns(
    model, known, net_of_random(errors$random$system, as_mixed_rows(errors, x)),
    with_sampled_modes(errors)
  )
  c(with_mixed_abilities(sample[names(model_defaults)]), sample[c(names(known), "to_model")])
}

# As `representative_rows()`.
rows_of_levels <- function(model, count, hat) {
  remote <- largest(remoteness(model, slope_leverage(model, hat)), count %/% 30)
  rows_by_level(model, seq_len(model$n), count, remote)
}

# `model` with its `residuals()` on the used rows, as a sample has them.
on_own_rows <- function(model) {
  residuals <- on_used_rows(model, model$residuals())
  replace(model, c("residuals", "used"), list(function() residuals, NULL))
}

sampled_random <- function(model, rows, roots, correlation) {
  terms <- terms_among(model$random$terms, rows)
  is_kept <- unlist(lapply(model$random$terms, function(term) {
    rep(tabulate(term$codes[rows], length(term$labels)) > 0, ncol(term$root))
  }))
  whitener <- if (!is.null(correlation)) correlation$whitener(rows)
  list(
    terms = terms, system = random_system(terms, roots, whitener), whitener = whitener,
    modes = model$random$modes[is_kept], part = model$random$part[rows]
  )
}

# A sample's `errors`, once its effects have moved.
with_sampled_modes <- function(errors) {
  random <- errors$random
  working <- errors$working %||% as_mixed_rows(errors, errors$unweighted)
  left <- net_of_random(random$system, c(working, -random$modes))
  cases <- seq_along(working)
  errors[c("working", "extra", "deviance")] <- list(
    left[cases], effect_residuals(left[-cases]), sum(left^2)
  )
  if (is.null(errors$likelihood)) {
    errors$pearson <- errors$working
  } else {
    errors$likelihood <- with_extra_likelihood(errors$likelihood, effect_residuals(-random$modes))
    errors$deviance <- sum(errors$residuals()^2, random$modes^2)
  }
  errors
}
