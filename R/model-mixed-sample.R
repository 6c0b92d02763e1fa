# A mixed model on some of its cases, for the searches of a diagnosis.

# As `row_sample()`. The effects are predicted from the sample alone, for a GLMM by one step.
mixed_sample <- function(model, rows, coordinates) {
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
  errors$random <- sampled_random(model, rows, errors$root_weights)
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

sampled_random <- function(model, rows, roots) {
  correlation <- model$random$correlation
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
