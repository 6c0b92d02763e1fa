# The functions that give a row for each case, on a partitioned fit.
#
# Each has a `measure(model, settings)` that runs on the worker's stacked model. That gives the
# `tables` for its own cases, the `size` by which they rank, the `planes` to plot, each with an `x`,
# a `y` and perhaps `weights`, and any `causes` of NAs and `counts` to add up.

check_top <- function(top, write) {
  if (!is.null(write) && !is.function(write)) {
    abort_argument("write", "a function of a table and a partition's key", write)
  }
  check_count(top %||% 20, "top", least = 1)
}

# The `top` cases' `table`, and the merged `planes`, each with those cases' places as `marked`.
top_cases <- function(model, measure, settings, top, write) {
  top <- check_top(top, write)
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
  partition <- rep(model$holding$fit$source$names, counts)[best]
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
    sprintf, "In partition %s: %s", model$holding$fit$source$names, lapply(answers, `[[`, "causes")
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
  found <- suppressWarnings(shared$measure(model, shared$settings), classes = "regdiag_warning")
  tables <- found$tables
  if (!is.null(rows$write)) {
    whole <- do.call(Map, c(c, tables))
    rows$write(list2DF(replace(whole, "case", list(as.character(whole$case)))))
  }
  size <- abs(found$size)
  best <- largest(size, shared$top)
  planes <- lapply(found$planes, function(plane) {
    x <- plane$x %||% (own$before + seq_len(model$n))
    y <- plane$y
    list(
      axes = plane$axes, levels = plane$levels, marked = list(x = x[best], y = y[best]),
      cells = new_plane(x, y, plane$weights %||% 1)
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

# The result for `found` cases. The plot draws the planes that are `shown`.
top_result <- function(model, found, heading, shown = names(found$planes), has_curves = FALSE) {
  new_result(
    found$table, "top_cases", model,
    heading = heading, planes = found$planes, shown = shown, labels = found$labels,
    has_curves = has_curves, causes = warn_once(found$causes)
  )
}

partition_component_table <- function(model, kept, settings, top, write) {
  is_given <- lengths(settings[c("by", "level", "slices")]) > 0
  if (any(settings$type != "linear", settings$original, is_given)) {
    require_of(model, "memory", "Any of `type`, `by`, `slices`, `original` and `band`")
  }
  terms <- kept$terms
  settings <- list(terms = terms, means = model$holding$fit$outline$means[model$pivot])
  top_result(
    model, top_cases(model, measure_components, settings, top, write),
    "Component-plus-residual values, largest residual first", term_labels(model)[terms], TRUE
  )
}

partition_hat_table <- function(model, top, write) {
  settings <- model$holding$fit$outline["squared_weights"]
  found <- top_cases(model, measure_hat_values, settings, top, write)
  top_result(model, found, "Hat-values, highest first")
}

partition_case_table <- function(model, kind, refit, top, write) {
  check_left_out(model, "`refit`", refit)
  found <- top_cases(model, measure_case_influence, list(residuals = kind), top, write)
  top_result(model, found, "Influence of each case, largest Cook's distance first")
}

partition_coef_table <- function(model, terms, standardize, refit, top, write) {
  select_coefficients(terms, coefficient_names(model), coefficient_owners(model), model$rank)
  check_left_out(model, "`refit`", refit)
  settings <- list(terms = terms, standardize = standardize)
  found <- top_cases(model, measure_coef_influence, settings, top, write)
  top_result(model, found, "The cases that move some coefficient most")
}

partition_outliers <- function(model, cutoffs_for, method, kind, top, write) {
  search <- function(tested, write) {
    settings <- list(cutoffs = cutoffs_for(tested), residuals = kind)
    top_cases(model, measure_outliers, settings, top, write)
  }
  found <- search(model$total, write)
  # A case with a hat-value of 1 is not tested, which moves the cutoffs.
  tested <- model$total - found$counts[[1]]
  counts <- (if (tested < model$total) search(tested, NULL) else found)$counts[-1]
  found$table <- lapply(found$table, utils::head, max(counts[[method]], 1))
  found$counts <- counts + 0 * cutoffs_for(tested)
  c(found, list(tested = tested, is_weighted = model$holding$fit$outline$is_weighted))
}
