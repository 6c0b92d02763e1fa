# The variables to plot against, a panel each.

# Cases with the same predictors get the same value, which rounding would otherwise split.
tidy_fitted <- function(model) {
  fitted <- exogenous_fitted(model)
  if (offers(model, "quadratic")) clear_rounding(fitted) else fitted
}

# With instruments, only the second stage's fitted values are unrelated to the errors.
exogenous_fitted <- function(model) {
  on_used_rows(model, if (offers(model, "exogeneity")) model$fitted else model$predictor)
}

fitted_axis <- function(model) {
  if (!is.null(model$exposure) && is_person_time(model)) {
    return(rate_axis(model))
  }
  list(x = tidy_fitted(model), label = "Fitted value")
}

# For events in person-time, whose fitted values depend on the outcome through the time.
rate_axis <- function(model) {
  list(x = on_used_rows(model, model$predictor), label = "Fitted rate (link scale)")
}

# For a mixed model, whose residuals rise with its conditional fitted values even if it is right.
fixed_part_axis <- function(model) {
  name <- if (offers(model, "additive")) "Fitted value" else "Linear predictor"
  list(x = on_used_rows(model, model$predictor), label = paste(name, "(fixed part)"))
}

# Each axis has `x`, a factor or a double vector, a `label`, and perhaps a `time` class.
trend_axes <- function(model, against, data, method) {
  is_names <- is.character(against) && is.null(names(against)) && length(against) < model$n
  if (!is.null(against) && !is_names) {
    variables <- outside_variables(model, against, data, "against")
    return(list(axes = Map(outside_axis, variables, names(variables))))
  }
  variables <- predictor_variables(model)
  names <- c("(fitted)", variable_names(model, variables))
  chosen <- seq_along(names)
  if (is_names) {
    chosen <- unique(match_terms(with_fitted_name(against, names), names))
  }
  aliased <- if (!is_names) which(is_aliased_variable(model, variables)) + 1
  endogenous <- if (!is_names) which(is_endogenous_variable(model, variables)) + 1
  chosen <- setdiff(chosen, c(aliased, endogenous))
  axes_of <- function(i) {
    if (i > 1) {
      return(predictor_axes(model, variables[[i - 1]]))
    }
    list("(fitted)" = fitted_axis(model))
  }
  axes <- do.call(c, lapply(chosen, axes_of))
  is_flat <- vapply(axes, function(axis) is_constant(unclass(axis$x)), NA)
  if (all(is_flat)) {
    abort(
      method, " needs a predictor that varies, but the model has none. ",
      "Give another variable as `against`."
    )
  }
  left_out <- c(
    sprintf("%s is constant", names(axes)[is_flat]),
    sprintf("%s %s", names[aliased], aliased_reason),
    sprintf("%s %s", names[endogenous], endogenous_reason)
  )
  list(axes = axes[!is_flat], left_out = left_out)
}

predictor_axes <- function(model, variable) {
  name <- variable_names(model, variable)
  values <- model_variable(model, variable)
  axis <- if (is.factor(values)) {
    list(x = name_missing_level(values)[, drop = TRUE], label = name)
  } else {
    numeric_axis(model, variable, list(values))
  }
  if (!is.null(axis)) {
    return(stats::setNames(list(axis), name))
  }
  names <- stats::setNames(nm = paste0(name, "[, ", seq_len(ncol(values)), "]"))
  Map(function(label, j) list(x = values[, j], label = label), names, seq_along(names))
}

outside_axis <- function(values, name) {
  list(
    x = as_regressor(values, name), label = name,
    time = if (inherits(values, c("Date", "POSIXct"))) values[0]
  )
}

# In the table NA means "no level", so a level that is itself NA needs a name.
name_missing_level <- function(values) {
  attr(values, "levels")[is.na(levels(values))] <- "<NA>"
  values
}

# The one number that stands for a term's numeric variables; NULL if there is none.
numeric_axis <- function(model, variables, values) {
  if (length(variables) == 1) {
    underlying <- underlying_variable(model, variables, values[[1]])
    if (!is.null(underlying)) {
      return(underlying)
    }
  }
  if (any(vapply(values, is.matrix, NA))) {
    return(NULL)
  }
  time <- if (length(variables) == 1) model$frame[[variables]]
  list(
    x = Reduce(`*`, values),
    label = paste(variable_names(model, variables), collapse = " * "),
    time = if (inherits(time, c("Date", "POSIXct"))) unname(time[0])
  )
}

# "fitted" stands for "(fitted)", unless a variable has that name.
with_fitted_name <- function(terms, names) {
  if (is.character(terms)) {
    terms[terms %in% setdiff("fitted", names)] <- "(fitted)"
  }
  terms
}

# The `x` and `level` columns of a panel.
axis_columns <- function(x) {
  list(
    x = if (is.factor(x)) rep(NA_real_, length(x)) else x,
    level = if (is.factor(x)) as.character(x) else rep(NA_character_, length(x))
  )
}

# What a plot needs to know of `axes`.
describe_axes <- function(axes) {
  lapply(axes, function(axis) list(label = axis$label, levels = levels(axis$x), time = axis$time))
}
