# Tests of a column that differs between groups, such as their means of a predictor or one group's
# dummy. If it belongs in the model, the variance of the effects has taken it up, and would hide it.
# So that variance is estimated again with the column, from the groups' scores alone.

# An entry for each column of each term whose variance is not 0, with its `unit`, its `name` and
# that `variance` over the dispersion. A level's predicted effect is the variance times its `score`
# on the weighted `column`. The score's variance over the dispersion is its `information`, and would
# be its `precision` if the coefficients were known.
varying_components <- function(model) {
  terms <- model$random$terms
  groupings <- random_groupings(model)
  basis <- combine_basis(model, diag(model$rank))
  do.call(c, Map(terms, predicted_effects(model), f = function(term, effects) {
    unit <- groupings[[match(term$name, field_of(groupings, "name"))]]
    covariance <- tcrossprod(term$root)
    lapply(which(variance_ratios(model, term) >= thresholds$boundary), function(j) {
      variance <- covariance[j, j]
      column <- drop(as_mixed_rows(model, unname(term$columns) %*% covariance[, j] / variance))
      information <- effects$spread[, j]^2 / (variance^2 * model$dispersion)
      taken <- Reduce(`+`, lapply(basis, function(own) unit_totals(unit, own * column)^2))
      list(
        unit = unit, name = colnames(term$columns)[j], variance = variance, column = column,
        score = effects$estimate[, j] / variance, information = information,
        precision = information + taken
      )
    })
  }))
}

# Each level's predicted effect over its standard deviation; NA if the coefficients leave it none.
standardized_levels <- function(model, component) {
  is_free <- component$information > 1e-8 * component$precision
  ifelse(is_free, component$score / sqrt(component$information * model$dispersion), NA)
}

# The test of one more weighted `column`: its `estimate`, with its `variance`, `t` and `df`; and the
# `change` in the variance of a `component`, if one is given. NULL if the model spans the column.
# If it `is_robust`, the errors may vary more than the model allows.
between_test <- function(model, parts, column, component, is_robust = FALSE) {
  left <- residualize(model, column)
  information <- sum(left * column)
  if (!isTRUE(information > 1e-10 * sum(column^2))) {
    return(NULL)
  }
  estimate <- sum(column * parts$residuals) / information
  test <- list(estimate = estimate, variance = 1 / information, df = parts$df, change = 0)
  if (!is.null(component)) {
    sum_of <- function(values) unit_totals(component$unit, component$column * values)
    shared <- sum_of(left)
    kept <- pmax(component$information - shared^2 / information, 0)
    squares <- sum_of(parts$residuals - estimate * left)^2 / model$dispersion
    again <- variance_again(component, squares, kept)
    slope <- sum(shared^2) / information^2
    test$change <- again$change
    test$variance <- max(test$variance + again$change * slope, 1 / sum(column^2))
    # Satterthwaite's, which with equal groups are those of the analysis of variance. A variance
    # that is small by chance would give too many, so they are at most the levels that are free.
    free <- sum(kept / component$precision, na.rm = TRUE)
    test$df <- min(again$information * (test$variance / slope)^2, free, test$df, na.rm = TRUE)
  }
  excess <- if (is_robust) excess_variance(model, left, parts$residuals - estimate * left) else 0
  test$variance <- test$variance * model$dispersion + excess / information^2
  c(test, t = estimate / sqrt(test$variance))
}

# How much more a sum of the errors with these `weights` varies than the model allows, by each
# case's own residual, as in HC2. It is at least 0.
excess_variance <- function(model, weights, residuals) {
  variances <- residuals^2 / pmax(1 - effects_leverage(model), 0.01)
  max(sum(weights[seq_len(model$n)]^2 * (variances - model$dispersion)), 0)
}

# The `change` in a component's variance that solves its REML equation, if the levels' scores have
# these `squares` and this `information`; with twice the `information` on that variance.
variance_again <- function(component, squares, information) {
  stretch <- function(change) pmax(1 + change * component$precision, 1e-12)
  equation <- function(change) sum(squares / stretch(change)^2 - information / stretch(change))
  ends <- c(-1, 100) * component$variance + c(0, 1 / max(component$precision))
  change <- if (equation(ends[1]) <= 0) {
    ends[1]
  } else if (equation(ends[2]) >= 0) {
    ends[2]
  } else {
    stats::uniroot(equation, ends, tol = 1e-9 * component$variance)$root
  }
  list(change = change, information = sum(information * component$precision / stretch(change)^2))
}

# Mundlak's test, of each predictor's means in each grouping. A factor has one for each level.
between_finding <- function(evidence, parts) {
  model <- evidence$model
  tests <- Filter(Negate(is.null), do.call(c, lapply(parts$groupings, function(unit) {
    component <- Find(function(own) own$unit$name == unit$name, parts$components)
    columns <- do.call(c, lapply(within_variables(model, unit), averaged_columns, model = model))
    lapply(columns, group_mean_test, evidence, parts, unit, component)
  })))
  if (length(tests) == 0) {
    return(NULL)
  }
  p_values <- field_of(tests, "p_value", 0) * length(tests)
  is_large <- field_of(tests, "shift", 0) >= evidence$limits$shift
  best <- order(!(is_large & p_values < evidence$level), p_values)[1]
  test <- tests[[best]]
  finding(
    "between", test$term, test$shift, min(p_values[best], 1), is_large[best],
    gain = test$t^2 / (2 * model$n), facts = test, subject = paste("between", test$term)
  )
}

# Each with its `values`, the `code` for them, its `name`, and the `term` that it is of.
averaged_columns <- function(variable, model) {
  values <- model_variable(model, variable)
  term <- variable_names(model, variable)
  if (!is.factor(values)) {
    own <- list(values = values, code = numeric_call(model, variable), name = term, term = term)
    return(if (!is.matrix(values)) list(own))
  }
  levels <- if (nlevels(values) == 2) 2 else seq_len(nlevels(values))
  lapply(levels(values)[levels[nlevels(values) <= thresholds$many_levels]], function(level) {
    code <- bquote(as.numeric(.(variable_call(model, variable)) == .(level)))
    name <- paste(term, "=", level)
    list(values = as.double(values == level), code = code, name = name, term = term)
  })
}

# With the coefficient at `position` that the means move furthest, by this `move` and `shift`.
group_mean_test <- function(own, evidence, parts, unit, component) {
  model <- evidence$model
  means <- unit_totals(unit, own$values) / tabulate(unit$codes)
  if (diff(range(means)) <= 1e-9 * diff(finite_range(own$values))) {
    return(NULL)
  }
  # Centring saves digits, and changes only the intercept.
  column <- drop(as_mixed_rows(model, (means - model$has_intercept * mean(means))[unit$codes]))
  # Overdispersion makes the slope within groups less sure than the fit has it.
  may_be_dispersed <- !is.null(model$family) && !model$is_binary
  test <- between_test(model, parts, column, component, may_be_dispersed)
  df <- min(test$df, unit$count - 2)
  if (is.null(test) || df < 1) {
    return(NULL)
  }
  moves <- extension_changes(model, extension_of_column(model, means[unit$codes]), 1)
  shifts <- abs(moves) / standard_errors(model)
  position <- worst_position(evidence$focus, shifts)
  c(own[c("code", "name", "term")], test, list(
    unit = unit, means = means, position = position, move = moves[position],
    shift = shifts[position], p_value = two_sided_p(test$t, df)
  ))
}

extension_of_column <- function(model, values) {
  extend_model(model, list(as_factor_of(values, model$has_intercept)), list(1))
}
