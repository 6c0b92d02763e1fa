# The model on some of its cases, as a model of its own.

# The model on the used `rows`, with `coordinates` added to those of its fit. It has a problem and
# errors, but no terms. Besides a model's fields it has those two arguments; the `basis`, which is
# the model's Q1 on those rows; and `to_model`, which takes its coordinates to the model's.
sample_model <- function(model, rows, coordinates = numeric(model$rank)) {
  compute(model, "sample", rows, coordinates)
}

row_sample <- function(model, rows, coordinates) {
  basis <- basis_rows(model, rows)
  moved <- drop(basis %*% coordinates)
  roots <- model$root_weights[rows]
  shift <- if (is.null(model$x)) {
    moved / (roots %||% 1)
  } else {
    drop(model$x[rows, , drop = FALSE] %*% as_coefficients(model, coordinates))
  }
  if (!is.null(model$errors_on)) {
    errors <- model$errors_on(rows, shift)
    ratios <- ifelse(roots > 0, errors$root_weights / roots, 0)
    return(new_sample(model, rows, coordinates, basis, basis * ratios, errors))
  }
  residuals <- model$working[rows] - moved
  new_sample(model, rows, coordinates, basis, basis, list(
    pearson = residuals, working = residuals, root_weights = roots,
    predictor = on_used_rows(restricted_to(model, rows), model$predictor) + shift
  ))
}

# `columns` are those of the sample's problem, in the model's coordinates.
new_sample <- function(model, rows, coordinates, basis, columns, errors) {
  if (isTRUE(model$extra$is_penalty)) {
    penalty <- basis_rows(model, model$n + seq_along(model$extra$working))
    errors$extra <- penalty_rows(model$extra$working - drop(penalty %*% coordinates))
    errors$likelihood <- if (!is.null(errors$likelihood)) {
      with_extra_likelihood(errors$likelihood, errors$extra)
    }
    columns <- rbind(columns, penalty)
  }
  if (!is.null(model$absorbed)) {
    errors <- with_sampled_effects(model, rows, errors)
    columns <- net_of_effects(errors$absorbed, columns)
    columns[, colSums(columns^2) < 1e-18] <- 0
  }
  sample_of_columns(
    model, list(rows = rows, basis = basis, coordinates = coordinates), columns, errors
  )
}

# The same once they are net of any effects. `known` has the `rows`, `basis` and `coordinates`.
sample_of_columns <- function(model, known, columns, errors) {
  rows <- known$rows
  decomposition <- qr(columns)
  own <- seq_len(decomposition$rank)
  to_model <- matrix(0, model$rank, length(own))
  to_model[decomposition$pivot[own], ] <- backsolve(triangle(decomposition), diag(length(own)))
  spent <- min(length(own) + (errors$absorbed$rank %||% 0), model$df_model)
  df <- length(rows) - spent
  squares <- sum(errors$working^2, if (!is.null(errors$random)) errors$extra$working^2)
  shared <- c(
    "has_fixed_dispersion", "scales_rstudent", "noise", "is_perfect", "is_binary", "is_rate",
    "can_separate", "is_separated", "has_intercept", "distribution", "lacks"
  )
  sample <- new_model(model[shared], errors, decomposition[c("qr", "qraux", "rank")], list(
    n = length(rows), df_model = spent,
    unit = unit_among(model$unit, rows), sampling = model$sampling[rows],
    survey = survey_among(model$survey, rows),
    dispersion = if (model$has_fixed_dispersion) model$dispersion else squares / df
  ))
  c(sample, known, list(to_model = to_model))
}

# A variable of `model` on some of its used `rows`.
sampled_variable <- function(model, variable, rows) {
  if (is.null(model$frame)) {
    return(take_rows(model_variable(model, variable), rows))
  }
  model_variable(restricted_to(model, rows), variable)
}

# The unweighted columns of `model` at `positions`, on the rows of a `sample`.
sampled_columns <- function(model, sample, positions) {
  if (!is.null(model$x)) {
    return(model$x[sample$rows, positions, drop = FALSE])
  }
  sample$basis %*% triangle(model, positions) / (model$root_weights[sample$rows] %||% 1)
}
