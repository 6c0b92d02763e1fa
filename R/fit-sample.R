# The model on some of its cases, as a model of its own.

# Some used rows of Q1.
basis_rows <- function(model, rows) {
  matrix(run_kernel(rust_basis_rows, model, as.integer(rows)), ncol = model$rank, byrow = TRUE)
}

# `model`, such that `on_used_rows()` gives only these of its used `rows`.
restricted_to <- function(model, rows) {
  replace(model, c("used", "n"), list(model$used[rows] %||% rows, length(rows)))
}

# The model on the used `rows`, with `coordinates` added to those of its fit. It has a
# decomposition and errors, but no terms. `basis` has those rows of the model's Q1, and `lift`
# takes the sample's coordinates to the model's.
sample_model <- function(model, rows, coordinates = numeric(model$rank)) {
  basis <- basis_rows(model, rows)
  moved <- drop(basis %*% coordinates)
  roots <- model$root_weights[rows]
  sample <- model[c(
    "has_fixed_dispersion", "scales_rstudent", "noise", "is_perfect", "is_linear", "is_binary",
    "is_rate", "can_separate", "is_separated", "has_intercept", "distribution"
  )]
  errors <- if (model$is_linear) {
    residuals <- model$working[rows] - moved
    list(
      pearson = residuals, working = residuals, root_weights = roots, likelihood = NULL,
      predictor = on_used_rows(restricted_to(model, rows), model$predictor) + moved / (roots %||% 1)
    )
  } else {
    model$errors_on(rows, moved / roots)
  }
  sample[names(errors)] <- errors
  decomposition <- qr(if (model$is_linear) basis else basis * (errors$root_weights / roots))
  own <- seq_len(decomposition$rank)
  sample[c("qr", "qraux", "rank")] <- decomposition[c("qr", "qraux", "rank")]
  lift <- matrix(0, model$rank, sample$rank)
  lift[decomposition$pivot[own], ] <- backsolve(triangle(sample, own), diag(sample$rank))
  df <- length(rows) - sample$rank
  c(sample, list(
    n = length(rows), df_residual = df, rows = rows, basis = basis, lift = lift,
    coordinates = coordinates,
    dispersion = if (model$has_fixed_dispersion) model$dispersion else sum(errors$working^2) / df
  ))
}

# A variable of `model` on some of its used `rows`.
sampled_variable <- function(model, variable, rows) {
  if (is.null(model$frame)) {
    return(take_rows(model_variable(model, variable), rows))
  }
  model_variable(restricted_to(model, rows), variable)
}
