# A test of constant variance for each predictor.

variance_by_predictor <- function(model, method, by, data, distribution) {
  require_of(model, "memory", "`each = TRUE`", "Give one predictor at a time as `by`.")
  if (length(method) > 1) {
    abort_argument("method", "one method when `each = TRUE`", method)
  }
  found <- if (is.null(by) || is_all_columns(by)) {
    own_variance_predictors(model)
  } else {
    named_variance_predictors(model, by, data)
  }
  predictors <- found[vapply(found, function(own) is.null(own$reason), NA)]
  left_out <- unlist(lapply(found, function(own) {
    if (!is.null(own$reason)) paste(own$name, own$reason)
  }))
  if (length(predictors) == 0) {
    abort(
      "A test for each predictor needs one that varies, but ",
      if (length(found) == 0) "the model has none" else enumerate(left_out, 3),
      ". Name other variables in `by`."
    )
  }
  squares <- scaled_squares(model, distribution)
  rows <- do.call(rbind, lapply(predictors, function(predictor) {
    variance_test_rows(method, model, predictor, squares)[1, ]
  }))
  table <- c(list(term = vapply(predictors, `[[`, "", "name")), rows, list(
    p.adjusted = stats::p.adjust(rows$p.value, "holm"),
    p.given = conditional_variance_tests(model, distribution, predictors, squares, method),
    ratio = vapply(predictors, function(own) thirds_ratio(own$axis$x, squares), 0)
  ))
  new_result(
    table, "variance_predictors", with_design_note(model),
    is_weighted = !is.null(model$root_weights), left_out = left_out,
    bins = stats::setNames(
      lapply(predictors, function(own) spread_bins(own$axis, squares)), table$term
    )
  )
}

strongest_first <- function(x) {
  ranking <- order(variance_log_p(x))
  x[] <- lapply(x, `[`, ranking)
  attr(x, "about")$order <- order_probe(x$term)
  x
}

# With many cases several p-values are 0.
variance_log_p <- function(rows) {
  is_f <- !is.na(rows$df.residual)
  ifelse(
    is_f, log_f_tail(rows$statistic, rows$df, rows$df.residual),
    stats::pchisq(rows$statistic, rows$df, lower.tail = FALSE, log.p = TRUE)
  )
}

# As `variance_regressors()`, for `terms` of some `variables`, and with any `reason` not to test it.
variance_predictor <- function(name, variables, terms, axis = NULL) {
  name <- without_backticks(name)
  varies <- function(values) {
    if (is.factor(values)) nlevels(values) > 1 else !is_constant(values - values[1])
  }
  list(
    name = name, variables = function() variables,
    columns = function(expansion) absorbed_columns(terms, variables, expansion),
    axis = axis %||% list(x = first_column_of(variables[[1]]), label = name),
    reason = if (!any(vapply(variables, varies, NA))) "does not vary"
  )
}

own_variance_predictors <- function(model) {
  sources <- variable_predictors(model)
  sets <- unique(lapply(predictor_variables(model), function(variable) {
    sibling_variables(model, variable, sources)
  }))
  lapply(sets, function(own) {
    names <- variable_names(model, own)
    variables <- Map(as_regressor, lapply(own, model_variable, model = model), names)
    names(variables) <- paste0("v", own)
    first <- variables[[1]]
    axis <- if (is.matrix(first)) underlying_variable(model, own[1], first)
    predictor <- variance_predictor(
      paste(names, collapse = " + "), variables, as.list(seq_along(own)),
      axis %||% if (length(own) > 1) list(x = first_column_of(first), label = names[1])
    )
    if (has_thin_levels(model$n, max(vapply(variables, nlevels, 0L)))) {
      predictor$reason <- "has too few cases in each level"
    }
    if (any(is_endogenous_variable(model, own))) {
      predictor$reason <- endogenous_reason
    }
    predictor
  })
}

# The m residuals of a level sum to 0, so their squares are correlated. That raises a statistic on
# k degrees of freedom by k / (m - 1), and this allows half of its standard deviation.
has_thin_levels <- function(cases, levels) {
  levels > 1 && sqrt((levels - 1) / 2) > 0.5 * (cases / levels - 1)
}

named_variance_predictors <- function(model, by, data) {
  variables <- outside_variables(model, by, data, "by", allows_matrix = TRUE)
  variables <- Map(as_regressor, variables, names(variables))
  lapply(term_members(by, variables), function(own) {
    variance_predictor(
      paste(names(variables)[own], collapse = ":"), variables[own], list(seq_along(own)),
      if (length(own) > 1) crossed_variance_axis(variables[own])
    )
  })
}

# The crossed levels of factors, or the product of numbers; otherwise the first variable.
crossed_variance_axis <- function(variables) {
  label <- paste(names(variables), collapse = ":")
  if (all(vapply(variables, is.factor, NA))) {
    groups <- cross_groups(variables)
    list(x = structure(groups$codes, levels = groups$labels, class = "factor"), label = label)
  } else if (!any(vapply(variables, is.object, NA), vapply(variables, is.matrix, NA))) {
    list(x = Reduce(`*`, variables), label = label)
  } else {
    list(x = first_column_of(variables[[1]]), label = names(variables)[1])
  }
}

first_column_of <- function(values) {
  if (is.matrix(values)) values[, 1] else values
}

# The spread in the top third of `x`, over that in the bottom third.
thirds_ratio <- function(x, squares) {
  means <- if (!is.factor(x)) binned_moments(x, squares, 3)$mean
  if (length(means) > 1 && all(means > 1e-20)) sqrt(means[length(means)] / means[1]) else NA_real_
}
