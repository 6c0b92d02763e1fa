# Results for a model with several equations: those of its parts in one table, and the copies that
# its frequencies stand for.

# Past this, a table with a panel for each category would take gigabytes.
most_part_rows <- 3e7

# One result for `model` from the named `results` of its parts, each with a row for each case within
# each term. A part's name goes before its terms, unless it is "", and its label after their axes'.
# `...` replaces some of `about`.
stack_parts <- function(model, results, labels = names(results), ...) {
  infos <- lapply(results, about)
  axes <- do.call(c, unname(Map(part_axes, infos, names(results), labels, seq_along(results))))
  first <- results[[1]]
  columns <- lapply(stats::setNames(nm = names(first)), function(name) {
    if (name != "term") do.call(c, unname(lapply(results, .subset2, name)))
  })
  cases <- nrow(first) / length(infos[[1]]$axes)
  columns$term <- rep(names(axes), each = cases)
  columns$case <- stacked_labels(model, names(axes))$case
  joined <- function(name) unlist(lapply(infos, `[[`, name), use.names = FALSE)
  info <- infos[[1]][-seq_len(match("order", names(infos[[1]])))]
  own <- list(
    axes = axes, left_out = unique(joined("left_out")), is_covered = joined("is_covered"),
    parts = unname(lapply(infos, `[`, "smoothing")), by_copy = values_by_copy(model)
  )
  own[...names()] <- list(...)
  info[names(own)] <- own
  do.call(new_result, c(list(columns, sub("regdiag_", "", class(first)[1]), model), info), TRUE)
}

# Each keeps its own `term` and `variable`, and the `number` of its part.
part_axes <- function(info, name, label, number) {
  axes <- Map(info$axes, names(info$axes), f = function(axis, term) {
    axis[c("term", "variable", "number")] <- list(term, axis$label, number)
    replace(axis, "label", if (nzchar(name)) paste0(axis$label, " (", label, ")") else axis$label)
  })
  if (nzchar(name)) stats::setNames(axes, paste0(name, ": ", names(axes))) else axes
}

check_part_rows <- function(rows, argument) {
  if (rows > most_part_rows) {
    abort(
      "A panel for each category would make a table of ", format_count(rows), " rows, and the ",
      "most is ", format_count(most_part_rows), ". Choose fewer variables with `", argument, "`."
    )
  }
}

# A result's `info`, as it is for the panel along an `axis`.
about_part <- function(info, axis) {
  own <- if (!is.null(axis[["number"]])) info$parts[[axis$number]]
  replace(info, names(own), own)
}

# The panels that the user's `terms` name. A term stands for its panel in every part.
panel_names <- function(terms, axes) {
  own <- unlist(lapply(axes, `[[`, "term"))
  terms <- with_fitted_name(terms, c(names(axes), own))
  if (!is.character(terms) || is.null(own)) {
    return(terms)
  }
  unlist(lapply(terms, function(term) {
    found <- names(axes)[without_backticks(own) %in% without_backticks(term)]
    if (length(found) > 0) found else term
  })) %||% terms
}

# A table of frequencies has a row for every category, so its rows alone look the same under any
# model. This is what `each_copy()` needs: the `first` used row of each case, and the `values` on
# the used rows by which some columns differ among copies, in all `terms` or in some.
values_by_copy <- function(model, values = list(), terms = NULL) {
  if (!is.null(model$copies) && !is.null(model$equations)) {
    first <- pad_used(model, seq_len(model$n))
    list(cases = case_labels(model), first = first, values = values, terms = terms)
  }
}

# The result `x` with a row for each copy, to summarize and draw.
each_copy <- function(x) {
  info <- about(x)
  known <- info[["by_copy"]]
  if (is.null(known) || nrow(x) == 0) {
    return(x)
  }
  cases <- match(x$case, known$cases)
  counts <- pmax(info$copies[cases], 1, na.rm = TRUE)
  rows <- rep(seq_along(cases), counts)
  columns <- lapply(unclass(x), `[`, rows)
  first <- known$first[cases][rows]
  moves <- (sequence(counts) - 1) * if (is.null(known$terms)) 1 else columns$term %in% known$terms
  for (name in names(known$values)) {
    values <- known$values[[name]]
    columns[[name]] <- columns[[name]] - values[first] + values[first + moves]
  }
  info[c("by_copy", "copies")] <- NULL
  structure(columns, class = class(x), row.names = .set_row_names(length(rows)), about = info)
}
