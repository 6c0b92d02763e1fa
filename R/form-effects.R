# A predictor's fitted effect within slices, and the confidence band of any effect.

# `panel` with its `slices`, if its term is one predictor that has partners or a `by`.
with_slices <- function(model, panel, term, by, count) {
  variable <- term_variables(model, term)
  if (length(variable) > 1 && is.null(panel[["terms"]])) {
    return(panel)
  }
  is_crossed <- any(attr(model$terms, "order") > 1)
  focal <- if (is_crossed || length(by) > 0) {
    panel[["variables"]] %||% sibling_variables(model, variable)
  }
  # A fit without its frame may have lost a partner, but can still show the term's own part.
  slicers <- if (!is.null(focal)) {
    tryCatch(slicers_for(model, focal, by), regdiag_lost = function(error) NULL)
  }
  if (length(slicers) > 0) {
    panel$slices <- c(cut_slices(slicers, count), list(focal = focal))
  }
  panel
}

# The linear predictor with the focal variables at their own values, the slicers at those of
# their slice, and every other column at its mean.
sliced_effect <- function(model, slices, means, has_band) {
  values <- list()
  for (slicer in c(list(list(variables = slices$focal)), slices$slicers)) {
    for (variable in slicer$variables) {
      values[[as.character(variable)]] <- take_rows(
        model_variable(model, variable), slicer$rows %||% TRUE
      )
    }
  }
  factors <- attr(model$terms, "factors")
  terms <- which(colSums(factors[-as.integer(names(values)), , drop = FALSE]) == 0)
  positions <- unlist(term_positions(model)[terms])
  constants <- replace(means, positions, 0)
  if (!spans_constant(model) || model$has_intercept) {
    return(effect_at(model, values, positions, constants, has_band))
  }
  # Absorbed effects have no columns, so the effect is measured from the centre of the data.
  weights <- (model$root_weights %||% rep(1, model$n))^2
  centre <- colSums(model$x * weights) / sum(weights)
  found <- effect_at(model, values, positions, constants - centre, has_band)
  level <- on_used_rows(model, model$predictor + (model$exposure %||% 0) - (model$offset %||% 0))
  list(
    effect = found$effect + mean(level) + sum((centre - means) * model$coefficients),
    error = if (has_band) sqrt(found$error^2 + model$dispersion / sum(weights))
  )
}

# The standard error of the sum of some terms' components.
component_error <- function(model, terms, means) {
  variables <- unique(unlist(lapply(terms, term_variables, model = model)))
  values <- stats::setNames(lapply(variables, model_variable, model = model), variables)
  positions <- unlist(term_positions(model)[terms])
  constants <- replace(0 * means, positions, -means[positions] * spans_constant(model))
  effect_at(model, values, positions, constants, TRUE)$error
}

# The `effect` and its `error`, where the model's columns are `constants` plus, at `positions`,
# what the `values` of some variables make them. Built a few rows at a time.
effect_at <- function(model, values, positions, constants, has_band) {
  inverse <- if (has_band) covariance_root(model)
  size <- max(2e6 %/% length(model$pivot), 100)
  parts <- lapply(seq(1, model$n, by = size), function(first) {
    rows <- first:min(first + size - 1, model$n)
    frame <- skeleton_frame(model, length(rows))
    for (variable in names(values)) {
      frame[[as.integer(variable)]] <- take_rows(values[[variable]], rows)
    }
    x <- `dimnames<-`(model_matrix(model, frame), NULL)[, model$pivot[positions], drop = FALSE]
    times <- function(right) {
      x %*% right[positions, , drop = FALSE] + rep(constants %*% right, each = length(rows))
    }
    list(
      effect = drop(times(cbind(unname(model$coefficients)))),
      error = if (has_band) sqrt(rowSums(times(inverse)^2) * model$dispersion)
    )
  })
  lapply(c(effect = "effect", error = "error"), function(name) unlist(lapply(parts, `[[`, name)))
}

# `columns` of a component-plus-residual table, with those of the effects added.
with_effects <- function(model, columns, panels, terms, smoother, level) {
  unknown <- rep.int(NA_real_, length(columns$x))
  columns <- c(columns, list(
    slice = as.character(rep.int(NA_integer_, length(columns$x))), effect = columns$component,
    effect.residual = columns$partial.residual, effect.smooth = columns$smooth,
    conf.low = unknown, conf.high = unknown
  ))
  is_sliced <- !vapply(panels, function(panel) is.null(panel$slices), NA)
  wanted <- which(is_sliced | !is.null(level))
  means <- if (length(wanted) > 0) column_means(model)
  for (i in wanted) {
    rows <- (i - 1) * model$n + seq_len(model$n)
    slices <- panels[[i]]$slices
    if (is_sliced[i]) {
      found <- sliced_effect(model, slices, means, !is.null(level))
      partial <- found$effect + (columns$partial.residual[rows] - columns$component[rows])
      columns$slice[rows] <- slices$labels[slices$codes]
      columns$effect[rows] <- found$effect
      columns$effect.residual[rows] <- partial
      if (!is.null(panels[[i]]$x)) {
        columns$effect.smooth[rows] <- smoother(panels[[i]], partial, found$effect, slices$codes)
      }
    }
    if (!is.null(level) && !is.na(model$dispersion)) {
      own <- panels[[i]][["terms"]] %||% terms[i]
      error <- if (is_sliced[i]) found$error else component_error(model, own, means)
      reach <- stats::qt((1 + level) / 2, interval_df(model)) * error
      columns$conf.low[rows] <- columns$effect[rows] - reach
      columns$conf.high[rows] <- columns$effect[rows] + reach
    }
  }
  columns
}
