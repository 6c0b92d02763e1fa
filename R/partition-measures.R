# What each function with a row for each case computes on a worker. See partition-cases.R.

index_plane <- function(values, axis) {
  list(y = values, axes = c("Case, in order", axis))
}

measure_hat_values <- function(model, settings) {
  table <- as.list(hat_table(model))
  # The stand-ins' constant carries the other cases' weights.
  weights <- with_extra_rows(model, "constant")$root_weights^2
  scale <- function(squares) sum(weights) - squares / sum(weights)
  table$mahalanobis <- table$mahalanobis * scale(settings$squared_weights) / scale(sum(weights^2))
  list(
    tables = list(table), size = table$hat,
    planes = list(hat = index_plane(table$hat, measure_names[["hat"]]))
  )
}

measure_case_influence <- function(model, settings) {
  table <- case_table(model, settings$residuals)
  leverage <- list(x = table$hat, y = table$rstudent, axes = measure_names[c("hat", "rstudent")])
  list(
    tables = list(as.list(table)), size = if (model$is_perfect) table$hat else table$cooksd,
    planes = list(bubble = leverage, cooksd = index_plane(table$cooksd, measure_names[["cooksd"]])),
    causes = about(table)$causes
  )
}

measure_coef_influence <- function(model, settings) {
  table <- coef_table(model, settings$terms, settings$standardize)
  changes <- stats::setNames(as.list(table)[-1], about(table)$coefficients)
  positions <- match(names(changes), names(model$coefficients))
  units <- if (settings$standardize) 1 else unscaled_errors(model)[positions]
  axes <- paste0(coef_measure(about(table)), ": ", without_backticks(names(changes)))
  list(
    tables = list(as.list(table)), causes = about(table)$causes,
    size = Reduce(function(most, size) pmax(most, abs(size)), Map(`/`, changes, units), 0),
    planes = Map(index_plane, changes, axes)
  )
}

measure_outliers <- function(model, settings) {
  answer <- case_measures(model, "rstudent", settings$residuals)
  rstudent <- answer$columns$rstudent
  sizes <- replace(abs(rstudent), intersect(answer$no_error_left, which(is.na(rstudent))), Inf)
  list(
    tables = list(list(case = model$cases, rstudent = rstudent)), size = sizes,
    planes = list(rstudent = index_plane(rstudent, measure_names[["rstudent"]])),
    counts = c(
      length(answer$hat_one),
      vapply(settings$cutoffs, function(cutoff) sum(sizes > cutoff, na.rm = TRUE), 0)
    ),
    causes = deletion_causes(model, answer)
  )
}

measure_components <- function(model, settings) {
  residuals <- model$working / model$root_weights
  positions <- term_positions(model)
  panels <- lapply(settings$terms, function(term) {
    own <- positions[[term]]
    centre <- sum(settings$means[own] * model$coefficients[own]) * model$has_intercept
    panel <- term_panel(model, term, own, centre)
    component <- panel$slope * panel$values - centre
    x <- panel$x
    # Levels are placed among the pooled data's, of which a partition may lack some.
    factors <- Filter(
      function(variable) is_categorical(model, variable), term_variables(model, term)
    )
    levels <- if (is.null(x)) Reduce(
      crossed_labels, lapply(factors, variable_levels, model = model)
    )
    list(
      table = list(
        case = model$cases,
        term = rep(term_labels(model)[term], length(residuals)),
        x = x %||% (NA * residuals),
        level = as.character(panel$level %||% rep(NA, length(residuals))),
        component = component, partial.residual = component + residuals
      ),
      place = x %||% match(as.character(panel$level), levels), label = panel$label, levels = levels
    )
  })
  plane_of <- function(panel, column) {
    list(
      x = panel$place, y = panel$table[[column]], weights = model$root_weights^2,
      levels = panel$levels,
      axes = c(panel$label, paste0("Component + residual (", variable_names(model, 1), ")"))
    )
  }
  names <- term_labels(model)[settings$terms]
  list(
    tables = lapply(panels, `[[`, "table"), size = residuals,
    planes = c(
      stats::setNames(lapply(panels, plane_of, "partial.residual"), names),
      stats::setNames(lapply(panels, plane_of, "component"), paste("fitted", names))
    )
  )
}

crossed_labels <- function(outer, inner) {
  paste(rep(outer, each = length(inner)), inner, sep = ":")
}
