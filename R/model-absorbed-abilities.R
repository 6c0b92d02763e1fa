# What a model with absorbed effects lacks, and what it does in its own way.

absorbed_abilities <- function(model) {
  names <- effect_names(model)
  list(
    title = paste(model$title, "|", paste(names, collapse = " + ")),
    lacks = list(columns = paste("this fit absorbs", enumerate(names, 3))),
    caveat = if (!model$absorbed$is_exact) {
      "The effects are too entangled to factor, so leverage is estimated by random probes."
    },
    advice = list(normality = "Look at the furthest cases."),
    operations = list(
      refit = absorbed_refit, sample = absorbed_sample,
      group_changes = absorbed_group_changes, group_sandwich = absorbed_sandwich,
      overturn = overturn_by_refits, separation = absorbed_separation,
      model_matrix = absorbed_matrix,
      hat_table = with_probe_error(hat_table), case_table = with_probe_error(scaled_case_table)
    )
  )
}

effect_names <- function(model) {
  vapply(model$absorbed$effects, effect_name, "")
}

# As fixest writes it.
effect_name <- function(effect) {
  if (length(effect$slopes) == 0) {
    return(effect$name)
  }
  brackets <- if (effect$has_level) c("[", "]") else c("[[", "]]")
  paste0(effect$name, brackets[1], toString(names(effect$slopes)), brackets[2])
}

absorbed_matrix <- function(model, frame) {
  x <- formula_matrix(model, frame)
  assign <- attr(x, "assign")
  structure(x[, assign > 0, drop = FALSE], assign = assign[assign > 0])
}

# The operation `table`, whose result says how far an estimated leverage may be out.
with_probe_error <- function(table) {
  function(model, ...) {
    errors <- if (!model$absorbed$is_exact) {
      run_kernel(rust_effects_leverage, model$absorbed$pointer)$errors
    }
    if (!is.null(errors)) {
      model$caveat <- c(model$caveat, paste0(
        "Its standard error is ", format_number(sqrt(mean(errors^2)), 2), " on average, and ",
        "at most ", format_number(max(errors), 2), "."
      ))
    }
    table(model, ...)
  }
}

# As `case_table()`. Poisson's likelihood often stands in for that of amounts, such as trade.
scaled_case_table <- function(model, ...) {
  shown <- if (model$has_fixed_dispersion) pearson_dispersion(model) / model$dispersion
  if (isTRUE(shown > 4) && family_kind(model$family) == "poisson") {
    model$caveat <- c(model$caveat, paste0(
      "The residuals have ", format_number(shown, 2), " times Poisson's variance; for measures on ",
      "their own scale, fit the quasipoisson family."
    ))
  }
  case_table(model, ...)
}

# As `row_sample()`. The columns move the fit only as far as the effects leave them to.
absorbed_sample <- function(model, rows, coordinates) {
  row_sample(replace(model, "x", list(NULL)), rows, coordinates)
}

# The `errors` of a sample of these `rows`, with its effects. A GLM's take one step toward them.
with_sampled_effects <- function(model, rows, errors) {
  is_same <- identical(rows, seq_len(model$n)) && identical(errors$root_weights, model$root_weights)
  absorbed <- if (is_same) {
    model$absorbed
  } else {
    absorb(effects_among(model$absorbed$effects, rows), errors$root_weights)
  }
  errors$working <- net_of_effects(absorbed, errors$working)
  if (is.null(errors$likelihood)) {
    errors$pearson <- errors$working
  }
  errors$operations <- list(refit = absorbed_refit, group_sandwich = absorbed_sandwich)
  c(errors, list(absorbed = absorbed))
}

# As `find_separation()`, from the step that scoring would still take.
absorbed_separation <- function(model) {
  rows <- drifting_rows(model, model$family, on_used_rows(model, model$fitted))
  step <- extension_changes(model, extend_model(model, list()), integer())
  spreads <- apply(model$x, 2, function(x) diff(finite_range(x)))
  list(rows = rows, signs = sign(step) * (length(rows) > 0 & abs(step) * spreads > 0.03))
}
