# Added columns and powers, for a partitioned fit.

# As `extend_model()`. Each of the `variables` has a `source` from which a worker makes its values.
extend_partitions <- function(model, variables, products) {
  recipes <- lapply(variables, function(variable) variable[names(variable) != "values"])
  shared <- list(recipes = recipes, products = products)
  factor <- merge_factors(map_model(model, extension_task, shared, each = no_parts(model)))
  own <- seq_len(model$rank)
  signs <- sign(diag(factor)[own]) * sign(diag(triangle(model, own)))
  list(coordinates = factor[own, -own] * signs, cross = crossprod(factor[-own, -own]))
}

extension_task <- function(rows, spec, shared, ...) {
  fields <- shared$state$fields
  own <- fitted_rows(rows, spec, shared$state)
  model <- c(spec, list(frame = rows$frame))
  variables <- lapply(shared$recipes, function(recipe) {
    c(recipe, list(values = sourced_values(model, recipe$source, own$predictor)))
  })
  x <- own$x[, fields$pivot[seq_len(fields$rank)], drop = FALSE]
  factor_of(list(x), own$residuals, own$root_weights, variables, shared$products)
}

# A `source` names a `variable`, or 0 for the linear `predictor`; and perhaps its `power`, a `part`
# of its columns, or that it `is_axis`.
sourced_values <- function(model, source, predictor) {
  if (source$variable == 0) {
    return(predictor)
  }
  values <- model_variable(model, source$variable)
  if (isTRUE(source$is_axis)) {
    return(numeric_axis(model, source$variable, list(values))$x)
  }
  if (!is.null(source$power)) {
    return(plain_power(values, source$power))
  }
  as_factors(values, FALSE)[[source$part %||% 1]]$values
}

# As `rust_box_tidwell`. `ranges` hold each predictor's least and greatest value, once shifted. A
# linear model takes one pass, and a GLM one for each step of its search.
partition_powers <- function(model, predictors, rows) {
  ranges <- lapply(predictors$values[rows], range)
  shared <- list(
    variables = vapply(predictors$term[rows], term_variables, 0L, model = model), ranges = ranges,
    shifts = predictors$shift[rows], signs = sign(diag(triangle(model)))
  )
  expand <- function(has_constant, coefficients) {
    step <- list(has_constant = has_constant, coefficients = coefficients)
    answers <- map_model(model, powers_task, c(shared, step))
    if (!any(vapply(answers, is.null, NA))) Reduce(function(...) Map(`+`, ...), answers)
  }
  run_kernel(rust_box_tidwell_elsewhere, model, predictors$position[rows], ranges, expand)
}

powers_task <- function(rows, spec, shared, own) {
  model <- stacked_model(rows, spec, shared$state, own$rest)
  # The stand-ins have no weight here, but their values give the series the pooled data's range.
  padded <- function(variable, shift, range) {
    extra_filled(model, model_variable(model, variable) + shift, range)
  }
  values <- Map(padded, shared$variables, shared$shifts, shared$ranges)
  signs <- shared$signs * sign(diag(triangle(model)))
  turned <- function(count) c(signs, rep(1, max(count - model$rank, 0)))[seq_len(count)]
  coefficients <- shared$coefficients * turned(length(shared$coefficients))
  answer <- run_kernel(rust_expand_powers, model, values, shared$has_constant, coefficients)
  if (!is.null(answer)) {
    list(
      deviance = answer$deviance,
      cross = answer$cross * c(tcrossprod(turned(sqrt(length(answer$cross)))))
    )
  }
}
