# Two-stage least squares, as least squares on the projected columns with structural residuals.

# `components` are as from `lm_components()`, with `y` and the instruments `z` on the frame's rows.
# Only the names of the `coefficients` are used, and which are NA. `kind` begins the title.
instrumented_model <- function(components, kind, effects = list()) {
  is_aliased <- is.na(components$coefficients)
  if (all(is_aliased)) {
    abort("The model has no coefficient to diagnose. Add an intercept or a predictor.")
  }
  components$residuals <- components$fitted.values <- stats::setNames(
    as.double(components$y), rownames(components$model)
  )
  fields <- read_variables(components, kind)
  own <- unname(which(!is_aliased))
  x <- checked_finite(matrix_part(components$x, fields$used, own), "its model matrix")
  absorbed <- if (length(effects) > 0) {
    absorb(effects_among(effects, fields$used), fields$root_weights)
  }
  stages <- read_stages(components, fields, x, absorbed)
  solved <- solve_stages(stages$factor, stages)
  if (any(solved$is_inestimable)) {
    lost <- names(components$coefficients)[own][solved$is_inestimable]
    abort_unidentified(paste("it cannot estimate", enumerate(lost, 3)))
  }
  aliases <- alias_weights(components, fields, stages, absorbed)
  components$coefficients[own] <- solved$coefficients
  components <- with_structural_fit(components, fields, stages, absorbed)
  if (length(stages$endogenous) == 0) {
    return(uninstrumented_model(components, kind, effects))
  }
  fits <- first_stage_fits(stages)
  stages$first_residuals <- picked_columns(list(stages$columns), stages$endogenous) - fits
  df_model <- length(own) + (absorbed$rank %||% 0)
  fields <- c(
    replace(fields, c("fitted", "predictor"), list(components$fitted.values)),
    projected_problem(components$coefficients, stages, fits, aliases),
    list(x = x, absorbed = absorbed, df_model = df_model, df_residual = fields$n - df_model)
  )
  if (is.null(absorbed)) {
    return(with_instruments(new_model(fields, linear_errors(fields, components)), stages))
  }
  # The effects are part of the fitted values, whose size sets the rounding error.
  errors <- linear_errors(fields, replace(components, "offset", components["fitted.values"]))
  model <- new_model(fields, errors, list(has_intercept = FALSE))
  with_instruments(new_model(model, absorbed_abilities(model)), stages)
}

# Without an endogenous regressor, the fit is that of least squares.
uninstrumented_model <- function(components, kind, effects) {
  if (length(effects) > 0) {
    return(absorbed_model(components, effects, kind))
  }
  new_model(linear_fields(components, kind))
}

# The model's `instruments()` gives the stages' columns by kind. Its attribute `endogenous` names
# those coefficients, without the copy.
with_instruments <- function(model, stages) {
  endogenous <- stages$names[stages$endogenous]
  instruments <- function() {
    part <- function(positions) {
      `colnames<-`(picked_columns(list(stages$columns), positions), stages$names[positions])
    }
    c(
      list(y = stages$columns[, ncol(stages$columns)]),
      lapply(stages[c("endogenous", "controls", "excluded")], part)
    )
  }
  stages$gram <- remembered(function(...) {
    run_kernel(rust_gram, c(stages[c("qr", "qraux")], rank = ncol(stages$columns)))
  })
  new_model(model, list(
    predictor = second_stage_fits(model, stages), operations = two_stage_operations(model, stages),
    advice = list(normality = "Look at the furthest cases."),
    instruments = structure(instruments, endogenous = endogenous),
    lacks = list(
      powers = "this fit is by two-stage least squares",
      exogeneity = paste("this fit has instruments for", enumerate(endogenous, 3))
    )
  ))
}

# On the frame's rows. Unlike the fitted values, these are unrelated to the errors.
second_stage_fits <- function(model, stages) {
  slopes <- model$coefficients[match(stages$endogenous, stages$regressors)]
  left <- drop(stages$first_residuals %*% slopes) / (model$root_weights %||% 1)
  if (is.null(model$used)) {
    return(model$fitted - left)
  }
  replace(model$fitted, model$used, model$fitted[model$used] - left)
}

# For each aliased column, the combination of the estimable ones that it is. A fitting function
# also drops a regressor that has no instrument, which is refused here.
alias_weights <- function(components, fields, stages, absorbed) {
  dropped <- which(is.na(components$coefficients))
  if (length(dropped) == 0) {
    return(NULL)
  }
  columns <- matrix_part(components$x, fields$used, unname(dropped)) * (fields$root_weights %||% 1)
  columns <- net_stage_columns(columns, absorbed, has_response = FALSE)
  real <- qr(stages$columns[, stages$regressors, drop = FALSE], tol = 0)
  is_new <- column_lengths(qr.resid(real, columns)) > 1e-4 * column_lengths(columns)
  if (any(is_new)) {
    abort_unidentified(paste("it has dropped", enumerate(names(dropped)[is_new], 3)))
  }
  qr.coef(real, columns)
}

abort_unidentified <- function(problem) {
  abort(
    "This fit is not identified: ", problem, " for want of an instrument. Give it an excluded ",
    "instrument for each endogenous regressor, and list every other regressor as an instrument.",
    class = "regdiag_unidentified"
  )
}

# `components` with the fitted values and residuals of the real predictors.
with_structural_fit <- function(components, fields, stages, absorbed) {
  coefficients <- components$coefficients
  y <- components$residuals
  residuals <- y - (components$offset %||% 0) - c(components$x %*% or_zero(coefficients))
  if (!is.null(absorbed)) {
    weights <- numeric(ncol(stages$columns))
    weights[c(stages$regressors, length(weights))] <- c(-coefficients[!is.na(coefficients)], 1)
    residuals[] <- NA
    residuals[fields$used %||% TRUE] <- stages$columns %*% weights / (fields$root_weights %||% 1)
  }
  replace(components, c("residuals", "fitted.values"), list(residuals, y - residuals))
}

# The fields of the second stage's problem, whose endogenous columns are these `fits`.
projected_problem <- function(coefficients, stages, fits, aliases) {
  is_aliased <- is.na(coefficients)
  picks <- replace(
    stages$regressors, match(stages$endogenous, stages$regressors),
    ncol(stages$columns) + seq_len(ncol(fits))
  )
  problem <- decompose_columns(picked_columns(list(stages$columns, fits), picks), NULL)
  c(problem, list(
    pivot = order(is_aliased), coefficients = coefficients[!is_aliased],
    aliased = names(which(is_aliased)),
    alias_columns = if (!is.null(aliases)) triangle(problem) %*% aliases
  ))
}
