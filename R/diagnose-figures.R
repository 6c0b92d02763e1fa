# What a finding's figure shows: a *view* of the fault, and one of what its repair does.
#
# A view is plain data, with a `type` that `draw_view()` knows. A check's own panel is a view too.

new_view <- function(type, ...) {
  list(type = type, ...)
}

# For each flagged finding, its views. `panels` are those of the checks.
finding_figures <- function(evidence, findings, panels) {
  far <- Find(function(found) found$kind == "outliers" && is_root_problem(found), findings)$rows
  lapply(findings, function(found) {
    if (!is_flagged(found)) {
      return(NULL)
    }
    show <- finding_kinds()[[found$kind]]$show
    fault <- if (!is.null(show)) attempt(show(evidence, found))
    fault <- fault %||% check_view(found$check, panels[[found$check]])
    if (is.na(found$cause) && !is_of_cases(found)) {
      fault <- without_rows(fault, far)
    }
    repair <- if (is.na(found$cause) && !is.null(fault)) {
      attempt(repair_view(evidence, found, fault))
    }
    Filter(Negate(is.null), list(fault = fault, repair = repair))
  })
}

# Outliers that are a problem of their own would flatten the view of any other.
without_rows <- function(view, rows) {
  if (length(rows) > 0 && identical(view$type, "residuals") && is.null(view[["is_of_groups"]])) {
    view$omitted <- rows
  }
  view
}

check_view <- function(check, panel) {
  if (!is.null(panel)) new_view(check, panel = panel)
}

# The residuals of `model` along an `axis`, by default its fitted values. It `shows` their "curve",
# their "spread" or both, perhaps for each of some `groups`. Of several equations it shows a `part`.
residual_view <- function(model, axis = NULL, shows = "curve", groups = NULL, part = NULL, ...) {
  if (!is.null(model$equations)) {
    return(equation_residual_view(model, part, axis, groups, ...))
  }
  distribution <- if (model$is_rate) model$distribution()
  is_additive <- offers(model, "additive")
  response <- shorten(without_backticks(variable_names(model, 1)), 24)
  along <- axis %||% if (isTRUE(distribution$is_person_time)) {
    rate_axis(model)
  } else if (offers(model, "random") && identical(shows, "curve")) {
    fixed_part_axis(model)
  } else {
    stage <- if (!offers(model, "exogeneity")) ", second stage"
    list(x = exogenous_fitted(model), label = paste0("Fitted ", response, stage))
  }
  hidden <- if (!is.null(axis)) compute(model, "hidden_effects", axis$x) else 0
  y <- hidden * (model$root_weights %||% 1) + if (is_additive || offers(model, "likelihood")) {
    centred_residuals(model, distribution)
  } else {
    tested_residuals(model)
  }
  new_view(
    "residuals", x = along$x, label = along$label, time = along$time, is_fitted = is.null(axis),
    y = if (is_additive) y else with_whole_sampling_weights(model, y),
    is_binned = !is_additive, is_weighted = !is.null(model$root_weights), shows = shows,
    # Of partitions, the cases at hand include the most extreme, which would pull a smooth.
    groups = groups, fair = if (model$n < model$total) compute(model, "fair_rows"), ...
  )
}

# `residuals` carry the roots of any sampling weights. In a sample drawn by its response, their
# means are 0 only with the whole weights.
with_whole_sampling_weights <- function(model, residuals) {
  if (is.null(model$sampling)) residuals else residuals * sqrt(model$sampling)
}

show_fitted <- function(evidence, found) {
  residual_view(evidence$model)
}

show_scale <- function(evidence, found) {
  is_spreading <- found$check == "variance" || evidence$spread$p_fitted < evidence$level
  residual_view(evidence$model, shows = c("curve", if (is_spreading) "spread"))
}

# Along what the shape is made from; for an interaction, in slices of its second variable.
show_shape <- function(evidence, found, ...) {
  model <- evidence$model
  axes <- lapply(found$facts$shape$variables, function(variable) {
    axes <- predictor_axes(model, variable)
    axes[[min(found$facts$shape$column %||% 1, length(axes))]]
  })
  axes <- axes[order(vapply(axes, function(axis) is.factor(axis$x), NA))]
  groups <- if (length(axes) > 1) {
    slices <- cut_axis(axes[[2]], 2)
    structure(slices$codes, levels = slices$labels, class = "factor")
  }
  residual_view(model, if (length(axes) > 0) axes[[1]], groups = groups, ...)
}

show_fragile <- function(evidence, found) {
  curve <- Find(function(curve) identical(curve$facts$extremes, found$rows), evidence$curves)
  show_shape(evidence, curve, marked = found$rows, labels = used_labels(evidence$model, found$rows))
}

show_variance <- function(evidence, found) {
  model <- evidence$model
  spread <- evidence$spread
  if (offers(model, "additive") && !is.null(spread$values_at)) {
    axis <- if (spread$term != "(fitted)") {
      list(x = spread$values_at(seq_len(model$n)), label = spread$bins$label)
    }
    residual_view(model, axis, "spread")
  }
}

# The shares of the cases in classes of the response, as observed and as the fit expects them.
show_response <- function(evidence, found) {
  model <- evidence$model
  rows <- compute(model, "fair_rows", thresholds$sample)
  y <- model$response()[rows]
  means <- on_used_rows(restricted_to(model, rows), model$fitted)
  expected <- stats::quantile(means, c(0.05, 0.95)) + c(-2, 2) * sqrt(mean((y - means)^2))
  limits <- range(stats::quantile(y, c(0.005, 0.995)), expected)
  width <- diff(pretty(limits, 40))[1]
  if (are_whole(y) && diff(limits) > 8) {
    width <- ceiling(width)
  }
  # Each class is open at its upper end, so that a pile at 0 is apart from what lies below it.
  classes <- seq(floor(limits[1] / width), floor(limits[2] / width))
  edges <- (c(classes, max(classes) + 1) - if (are_whole(y)) min(0.5 / width, 0.5) else 0) * width
  response_view(model, rows, edges)
}

# A quasi-Poisson fit has no distribution, so the negative binomial of its variance stands for it.
response_view <- function(model, rows, edges) {
  y <- model$response()[rows]
  means <- on_used_rows(restricted_to(model, rows), model$fitted)
  spread <- sqrt(mean((y - means)^2))
  means <- order_probe(means, 1000)
  kind <- if (is.null(model$family)) "gaussian" else family_kind(model$family)
  dispersion <- model$dispersion
  below <- vapply(edges, FUN.VALUE = 0, function(edge) {
    mean(switch(kind,
      gaussian = stats::pnorm(edge, means, spread),
      gamma = stats::pgamma(edge, 1 / dispersion, scale = means * dispersion),
      poisson = stats::pnbinom(edge, means / max(dispersion - 1, 1e-8), mu = means)
    ))
  })
  new_view(
    "histogram", edges = edges, label = without_backticks(variable_names(model, 1)),
    observed = tabulate(findInterval(y, edges), length(edges) - 1) / length(y),
    expected = diff(below), law = c(
      gaussian = "normal errors", gamma = "Gamma errors", poisson = "counts of that variance"
    )[[kind]]
  )
}

show_zeros <- function(evidence, found) {
  new_view("counts", frequencies = count_frequencies(evidence$errors$sample$distribution()))
}

# The variable that holds a slip, with its cases marked.
show_values <- function(evidence, found) {
  model <- evidence$model
  variables <- c(1, predictor_variables(model))
  variable <- variables[match(found$term, variable_names(model, variables))]
  new_view(
    "values", values = model_variable(model, variable), label = without_backticks(found$term),
    marked = found$rows, labels = used_labels(model, utils::head(found$rows, 3))
  )
}

show_missing <- function(evidence, found) {
  if (length(found$facts$counts) > 0) new_view("missing", counts = found$facts$counts)
}
