# The views of a diagnosis that show a mixed model's groups.

# A value for each level of a `unit`, in standard deviations, and the level that is `marked`.
levels_view <- function(unit, values, axis, caption, marked = NULL) {
  order <- order(values, na.last = NA)
  new_view(
    "levels", values = unname(values[order]), labels = unit$labels[order], axis = axis,
    by = without_backticks(unit$name), caption = caption, marked = match(marked, order)
  )
}

name_component <- function(column) {
  if (column == "(Intercept)") "Effect" else
    paste("Slope on", shorten(without_backticks(column), 16))
}

# The check's own panel, of the first component that varies.
effects_panel <- function(model, parts) {
  for (component in utils::head(parts$components, 1)) {
    return(levels_view(
      component$unit, standardized_levels(model, component),
      paste0(name_component(component$name), ", in SD"), "Shaded: 95%, if normal"
    ))
  }
}

show_slope <- function(evidence, found) {
  facts <- found$facts
  axis <- paste0(name_component(facts$name), ", in SE")
  levels_view(facts$unit, facts$values, axis, "Shaded: 95%, if all had one slope")
}

show_outlying_group <- function(evidence, found) {
  facts <- found$facts
  axis <- paste0(name_component(facts$column), ", in SD")
  levels_view(facts$unit, facts$values, axis, "Shaded: 95%, by the other groups", facts$level)
}

show_deciding_group <- function(evidence, found) {
  facts <- found$facts
  name <- shorten(without_backticks(names(evidence$model$coefficients)[facts$position]), 16)
  view <- levels_view(
    facts$unit, facts$pulls, paste0("Pull on ", name, ", in SE"),
    "What each group adds, roughly", facts$level
  )
  c(view, is_plain = TRUE)
}

draw_levels_view <- function(view, settings) {
  at <- seq_along(view$values)
  is_plain <- isTRUE(view[["is_plain"]])
  defaults <- list(xlab = paste0(shorten(view$by, 20), ", lowest to highest"), ylab = view$axis)
  limits <- pad_range(range(view$values, 0, if (!is_plain) c(-2.5, 2.5)), 0.05)
  style <- open_panel(range(at), limits, defaults, settings, at, view$values)
  if (!is_plain) {
    draw_step_band(stats::qnorm(0.975))
  }
  graphics::abline(h = 0, col = colours$guide)
  draw_points(at, view$values, style)
  draw_marked(at, view$values, view$marked, view$labels[view$marked])
  draw_caption(view$caption)
}

# Each group's mean residual from the fixed part, against its mean of the predictor.
show_between <- function(evidence, found) {
  model <- evidence$model
  unit <- found$facts$unit
  weights <- rep_len(model$root_weights %||% 1, model$n)^2
  terms <- model$random$terms
  is_own <- field_of(terms, "name") == unit$name
  modes <- model$random$modes[rep(is_own, effect_counts(terms))]
  residuals <- model$unweighted + random_part(terms[is_own], modes)
  new_view(
    "residuals", x = found$facts$means, shows = "curve", is_binned = FALSE, is_weighted = FALSE,
    y = unit_totals(unit, weights * residuals) / unit_totals(unit, weights), is_fitted = FALSE,
    label = paste("Mean of", shorten(found$facts$name, 16), "in each", shorten(unit$name, 16)),
    is_of_groups = TRUE
  )
}

# The standard deviation that each effect adds to the linear predictor.
show_components <- function(evidence, found) {
  model <- evidence$model
  terms <- model$random$terms
  parts <- lapply(terms, function(term) {
    names <- without_backticks(colnames(term$columns))
    list(
      sd = sqrt(model$dispersion * rowSums(term$root^2) * colMeans(term$columns^2)),
      names = ifelse(names == "(Intercept)", term$name, paste(names, "|", term$name))
    )
  })
  joined <- function(name) unlist(lapply(parts, `[[`, name), use.names = FALSE)
  is_marked <- rep(field_of(terms, "name") == found$term, lengths(lapply(parts, `[[`, "sd")))
  errors <- if (offers(model, "additive")) {
    sqrt(model$dispersion * mean((model$root_weights %||% 1)^-2))
  }
  new_view(
    "components", sd = c(joined("sd"), errors),
    names = c(joined("names"), "errors"[length(errors)]),
    is_marked = c(is_marked, logical(length(errors)))
  )
}

draw_components_view <- function(view, settings) {
  shown <- sort(utils::head(order(!view$is_marked), named_lines_that_fit()))
  draw_stem_chart(
    view$sd[shown], view$names[shown], "SD that it adds", 0, if (any(view$sd > 1e-6)) 0 else 1,
    settings, view$is_marked[shown]
  )
}

# The coefficients with and without a group, at the same variance components.
group_deletion_view <- function(evidence, found) {
  model <- evidence$described
  refit <- found$facts$refit
  other <- list(
    estimate = model$coefficients + refit$changes,
    reach = interval_reach(model, standard_errors(model) * refit$unscaled / unscaled_errors(model))
  )
  estimates_view(evidence, model, other, c("with", "without"), title = "With and without it")
}
