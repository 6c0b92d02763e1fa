# Joining values for the cases to the user's data, by label.

# What shows that a data frame is the fit's own, as plain data: some `cases`, the `calls` that make
# the model's variables, and their `values` there. By default a dozen of the used rows.
case_fingerprint <- function(model, rows = NULL) {
  if (is.null(model$terms) || length(model$cases) == 0) {
    return(NULL)
  }
  rows <- rows %||% order_probe(model$used %||% seq_along(model$cases))
  calls <- as.list(attr(model$terms, "predvars") %||% attr(model$terms, "variables"))[-1]
  names <- variable_names(model, seq_along(calls))
  frame <- unclass(model$frame)
  if (is.null(frame) && identical(unname(variable_classes(model)[1]), "numeric")) {
    frame <- stats::setNames(list(frame_response(model)), names[1])
  }
  is_kept <- names %in% names(frame)
  plain_values <- function(values) {
    values <- take_rows(values, rows)
    if (is.factor(values) || is.character(values)) as.character(values) else bare_numbers(values)
  }
  list(
    cases = model$cases[rows], calls = lapply(calls[is_kept], plain_call),
    values = lapply(frame[names[is_kept]], plain_values)
  )
}

# A remedy's stored model has every case at hand.
remedy_fingerprint <- function(stored) {
  case_fingerprint(stored, unique(stored_used_rows(stored)))
}

# The rows of `data` that have these labels, or NA.
rows_labelled <- function(data, cases) {
  if (is.character(data[[".rownames"]])) {
    return(match(cases, data[[".rownames"]]))
  }
  names <- attr(data, "row.names")
  match_labels(if (is.integer(names)) list(case_numbers = names) else list(cases = names), cases)
}

# The variables of the `fingerprint` that have other values in `data`.
mismatched_variables <- function(fingerprint, data, caller) {
  rows <- rows_labelled(data, fingerprint$cases)
  known <- which(!is.na(rows))
  differs <- function(call, own) {
    values <- evaluate_in_data(call, data, caller)
    if (is.null(values) || length(known) == 0) {
      return(FALSE)
    }
    own <- matrix(own, length(rows))[known, ]
    !same_data(own, take_rows(values, rows[known]))
  }
  names(fingerprint$values)[unlist(Map(differs, fingerprint$calls, fingerprint$values))]
}

# `data` with more `columns`, whose values are those of the `cases`. The formula's functions are
# looked up from the `caller`.
join_cases <- function(data, cases, columns, fingerprint, caller) {
  if (is.null(data)) {
    return(tidy_table(c(list(.rownames = cases), columns)))
  }
  if (!is.data.frame(data)) {
    abort_argument("data", "a data frame", data)
  }
  rows <- rows_labelled(data, cases)
  problem <- if (anyNA(rows)) {
    paste0("has no row for case", if (sum(is.na(rows)) > 1) "s", " ", enumerate(cases[is.na(rows)]))
  } else if (!is.null(fingerprint)) {
    other_values(mismatched_variables(fingerprint, data, caller))
  }
  if (!is.null(problem)) {
    abort("`data` ", problem, ". Pass the data frame as it was when the model was fitted.")
  }
  places <- replace(rep(NA_integer_, nrow(data)), rows, seq_along(rows))
  bind_augmented(data, lapply(columns, `[`, places))
}

# As in broom, row names that say more than a row's position become a column.
bind_augmented <- function(data, columns) {
  names <- attr(data, "row.names")
  is_named <- !identical(names, seq_len(nrow(data))) && !".rownames" %in% names(data)
  tidy_table(c(
    if (is_named) list(.rownames = as.character(names)),
    unclass(data)[!names(data) %in% names(columns)], lapply(columns, unname)
  ))
}
