# The views of a model with several equations.

# The binned residuals of `model` along an `axis`, by default its fitted values, perhaps for each of
# some `groups`. `part` names a part of its equations or a category. Without one, unordered
# categories show the one that the axis tells most about, and other models their first part.
equation_residual_view <- function(model, part = NULL, axis = NULL, groups = NULL, ...) {
  equations <- model$equations
  shown <- if (is_unordered(equations)) {
    category_view_residuals(equations, part, axis, groups)
  } else {
    part_view_residuals(model, part)
  }
  along <- axis %||% shown$axis
  new_view(
    "residuals", x = along$x, label = along$label, time = along$time, is_fitted = is.null(axis),
    y = shown$y, is_binned = TRUE, is_weighted = FALSE, shows = "curve", groups = groups,
    part = shown$part, of = shown$of, ...
  )
}

part_view_residuals <- function(model, name) {
  parts <- single_parts(model$equations)
  part <- parts[[match(name %||% "", names(parts), nomatch = 1)]]
  list(
    y = part_residuals(model$equations, part), part = part$name, axis = equation_axis(model),
    of = if (part$name != "location") paste(part$name, "part")
  )
}

category_view_residuals <- function(equations, name, axis, groups) {
  levels <- equations$outcome$levels
  chances <- equations$outcome$probabilities(equations$eta)
  category <- match(name %||% NA, levels)
  if (is.na(category)) {
    category <- worst_category(equations, chances, axis$x, groups)
  }
  list(
    y = category_pearson(equations, category, chances[, category]) * sqrt(equations$prior %||% 1),
    part = levels[category], of = shorten(levels[category], 16),
    axis = list(x = chances[, category], label = "Fitted probability")
  )
}

# The one whose residuals differ most among bins of `x` within `groups`, in a sample of the cases.
worst_category <- function(equations, chances, x, groups) {
  if (ncol(chances) == 2) {
    return(2)
  }
  rows <- spread_sample(nrow(chances), 10000)
  which.max(vapply(seq_len(ncol(chances)), FUN.VALUE = 0, function(category) {
    own <- chances[rows, category]
    along <- x[rows] %||% own
    bins <- if (is.factor(along)) as.integer(along) else equal_bins(along, 6)
    bins <- bins + max(bins) * as.integer(groups[rows] %||% 0)
    sums <- rowsum(cbind((equations$y[rows] == category) - own, own * (1 - own)), bins)
    sum(sums[, 1]^2 / pmax(sums[, 2], 1))
  }))
}

# What stands for the fitted values. An ordinal fit's are chances that depend on the response.
equation_axis <- function(model) {
  if (is.null(model$equations$outcome$latent)) {
    return(fitted_axis(model))
  }
  list(x = on_used_rows(model, model$predictor), label = "Linear predictor")
}

# For a refit with several equations, where the view of the fault has no counterpart: the counts
# that it expects, or the residuals of its categories along the `term` of the finding.
equation_outcome_view <- function(model, term) {
  equations <- model$equations
  levels <- equations$outcome$levels
  if (is.null(levels)) {
    return(new_view("counts", frequencies = law_frequencies(model$law)))
  }
  variables <- predictor_variables(model)
  variable <- variables[match(without_backticks(term[1]), variable_names(model, variables))]
  axis <- if (isTRUE(variable > 0)) predictor_axes(model, variable)[[1]]
  chances <- equations$outcome$probabilities(equations$eta)
  shown <- unique(round(seq(1, length(levels), length.out = 4)))
  residuals <- lapply(shown, function(j) category_pearson(equations, j, chances[, j]))
  new_view(
    "residuals", x = rep(axis$x, length(shown)) %||% c(chances[, shown]),
    label = axis$label %||% "Fitted probability", time = axis$time, is_fitted = is.null(axis),
    y = unlist(residuals) * sqrt(equations$prior %||% 1), is_binned = TRUE, is_weighted = FALSE,
    shows = "curve", groups = factor(rep(levels[shown], each = model$n), levels[shown])
  )
}
