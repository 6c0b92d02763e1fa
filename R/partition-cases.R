# The functions that give a row for each case, on a partitioned fit.
#
# Each has a `measure(model, settings)` that runs on the worker's stacked model. That gives the
# `tables` for its own cases, the `size` by which they rank, the `planes` to plot, each with an `x`,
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
