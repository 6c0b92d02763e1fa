# The functions that give a row for each case, on a partitioned fit.
#
# Each has a `measure(model, settings)` that runs on the worker's stacked model. That gives the
# `table` for its own cases, the `size` by which they rank, the `planes` to plot, each with an `x`,
# a `y` and perhaps `weights`, and any `causes` of NAs and `counts` to add up.

check_top <- function(model, top, write) {
  if (!is_partitioned(model) && !(is.null(top) && is.null(write))) {
    abort("`top` and `write` are for a partitioned fit. This one's table has every case.")
  }
  if (!is.null(write) && !is.function(write)) {
    abort_argument("write", "a function of a table and a partition's key", write)
  }
  check_count(top %||% 20, "top", least = 1)
}

# The `top` cases' `table`, and the merged `planes`, each with those cases' places as `marked`.
top_cases <- function(model, measure, settings, top, write) {
  shared <- list(measure = measure, settings = settings, top = top)
  cells <- list()
  answers <- map_model(model, cases_task, shared, write = write, digest = function(answer) {
    for (name in names(answer$planes)) {
      cells[[name]] <<- merge_planes(list(cells[[name]], answer$planes[[name]]$cells))
      answer$planes[[name]]$cells <- NULL
    }
    answer
  })
  joined <- function(field) unlist(lapply(answers, field), use.names = FALSE)
  sizes <- joined(function(answer) answer$size)
  best <- largest(sizes, top)
  counts <- lengths(lapply(answers, `[[`, "size"))
  partition <- rep(model$partitioned$source$names, counts)[best]
  tables <- lapply(seq_along(answers[[1]]$tables), function(k) {
    columns <- lapply(stats::setNames(nm = names(answers[[1]]$tables[[k]])), function(name) {
      joined(function(answer) answer$tables[[k]][[name]])[best]
    })
    c(columns[1], list(partition = partition), columns[-1])
  })
  planes <- lapply(stats::setNames(nm = names(answers[[1]]$planes)), function(name) {
    place <- function(axis) joined(function(answer) answer$planes[[name]]$marked[[axis]])[best]
    c(
      answers[[1]]$planes[[name]][c("axes", "levels")],
      list(cells = cells[[name]], marked = list(x = place("x"), y = place("y")))
    )
  })
  causes <- Map(
    sprintf, "In partition %s: %s", model$partitioned$source$names, lapply(answers, `[[`, "causes")
  )
  list(
    table = do.call(Map, c(c, tables)), planes = planes,
    labels = paste0(shorten(basename(partition), 14), ": ", tables[[1]]$case),
    counts = Reduce(`+`, lapply(answers, `[[`, "counts")),
    causes = utils::head(unlist(causes, use.names = FALSE), 2)
  )
}

cases_task <- function(rows, spec, shared, own) {
  model <- stacked_model(rows, spec, shared$state, own$rest)
  model$constant <- own$rest$factor[, ncol(own$rest$factor) - 1]
  found <- suppressWarnings(shared$measure(model, shared$settings), classes = "regdiag_warning")
  tables <- lapply(found$tables, function(table) lapply(table, own_values, model = model))
  if (!is.null(rows$write)) {
    whole <- do.call(Map, c(c, tables))
    rows$write(list2DF(replace(whole, "case", list(as.character(whole$case)))))
  }
  size <- abs(own_values(model, found$size))
  best <- largest(size, shared$top)
  planes <- lapply(found$planes, function(plane) {
    x <- own_values(model, plane$x %||% (own$before + seq_len(model$n)))
    y <- own_values(model, plane$y)
    list(
      axes = plane$axes, levels = plane$levels, marked = list(x = x[best], y = y[best]),
      cells = new_plane(x, y, own_values(model, plane$weights %||% 1))
    )
  })
  tables <- lapply(tables, function(table) {
    replace(lapply(table, `[`, best), "case", list(as.character(table$case[best])))
  })
  list(
    size = size[best], tables = tables, planes = planes, counts = found$counts %||% 0,
    causes = as.character(found$causes)
  )
}

index_plane <- function(values, axis) {
  list(y = values, axes = c("Case, in order", axis))
}

# A stacked model, for an export to take as its fit.
as_fit <- function(model) {
  structure(model, class = "regdiag_model")
}

measure_hat_values <- function(model, settings) {
  # Here the stand-ins carry the other cases' weights, from which the centroid follows.
  model$root_weights <- c(own_values(model, model$root_weights), model$constant)
  table <- as.list(hat_values(as_fit(model)))
  weights <- model$root_weights^2
  scale <- function(squares) sum(weights) - squares / sum(weights)
  table$mahalanobis <- table$mahalanobis * scale(settings$squared_weights) / scale(sum(weights^2))
  list(
    tables = list(table), size = table$hat,
    planes = list(hat = index_plane(table$hat, measure_names[["hat"]]))
  )
}

measure_case_influence <- function(model, settings) {
  table <- case_influence(as_fit(model))
  leverage <- list(x = table$hat, y = table$rstudent, axes = measure_names[c("hat", "rstudent")])
  list(
    tables = list(as.list(table)), size = if (model$is_perfect) table$hat else table$cooksd,
    planes = list(bubble = leverage, cooksd = index_plane(table$cooksd, measure_names[["cooksd"]])),
    causes = about(table)$causes
  )
}

measure_coef_influence <- function(model, settings) {
  table <- coef_influence(as_fit(model), settings$terms, settings$standardize)
  changes <- stats::setNames(as.list(table)[-1], about(table)$coefficients)
  units <- if (settings$standardize) 1 else unscaled_errors(model)[match(
    names(changes), names(model$coefficients)
  )]
  axes <- paste0(coef_measure(about(table)), ": ", without_backticks(names(changes)))
  list(
    tables = list(as.list(table)), causes = about(table)$causes,
    size = Reduce(function(most, size) pmax(most, abs(size)), Map(`/`, changes, units), 0),
    planes = Map(index_plane, changes, axes)
  )
}

measure_outliers <- function(model, settings) {
  answer <- case_measures(model, "rstudent")
  rstudent <- own_values(model, answer$columns$rstudent)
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
  residuals <- own_values(model, model$working / model$root_weights)
  positions <- term_positions(model)
  panels <- lapply(settings$terms, function(term) {
    own <- positions[[term]]
    centre <- sum(settings$means[own] * model$coefficients[own]) * model$has_intercept
    panel <- term_panel(model, term, own, centre)
    component <- own_values(model, panel$slope * panel$values) - centre
    x <- own_values(model, panel$x)
    # Levels are placed among the pooled data's, of which a partition may lack some.
    factors <- Filter(
      function(variable) is_categorical(model, variable), term_variables(model, term)
    )
    levels <- if (is.null(x)) Reduce(
      crossed_labels, lapply(factors, variable_levels, model = model)
    )
    list(
      table = list(
        case = own_values(model, model$cases),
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

# The result for `found` cases. The plot draws the planes that are `shown`.
top_result <- function(model, found, heading, shown = names(found$planes), has_curves = FALSE) {
  new_result(
    found$table, "top_cases", model,
    heading = heading, planes = found$planes, shown = shown, labels = found$labels,
    has_curves = has_curves, causes = warn_once(found$causes)
  )
}

partition_components <- function(model, terms, is_plain, top, write) {
  check_in_memory(model, "Any of `type`, `by`, `slices`, `original` and `band`", !is_plain)
  settings <- list(terms = terms, means = model$partitioned$outline$means[model$pivot])
  top_result(
    model, top_cases(model, measure_components, settings, top, write),
    "Component-plus-residual values, largest residual first", term_labels(model)[terms], TRUE
  )
}
