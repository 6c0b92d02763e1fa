# Finding the rows of a plm fit in the user's data.
#
# plm sorts its rows by unit and time, but gives them the data's row names in their first order. So
# those names are wrong unless the data were sorted, and the rows are found by their index.

plm_index <- function(fit) {
  plain_frame(attr(fit[["model"]], "index"))
}

# A data frame without the classes and attributes of a panel.
plain_frame <- function(data) {
  columns <- lapply(unclass(data), function(values) {
    if (!inherits(values, "pseries")) {
      return(values)
    }
    classes <- setdiff(oldClass(values), c("pseries", "numeric", "integer", "logical", "character"))
    structure(unclass(values), index = NULL, names = NULL, class = classes)
  })
  structure(columns, class = "data.frame", row.names = .row_names_info(data, 0L))
}

# The columns of `data` that the fit's index may have come from.
plm_keys <- function(fit, data) {
  keys <- unclass(if (inherits(data, "pdata.frame")) attr(data, "index") else data)
  lapply(keys[intersect(names(plm_index(fit)), names(keys))], as.factor)
}

# Whether `data` has the fit's units and times, which plm otherwise makes by counting rows.
has_plm_index <- function(fit, data) {
  index <- look_up(fit[["call"]][["index"]], environment(fit[["formula"]]) %||% globalenv())
  is_counted <- names(plm_index(fit))[2] == "time" && length(index) == 1
  (inherits(data, "pdata.frame") || !is_counted) &&
    all(names(plm_index(fit)) %in% names(plm_keys(fit, data)))
}

# The user's `data` as a plain data frame, the fit's `rows` of them, and those that it `omitted`.
plm_source <- function(fit) {
  model <- list(call = fit[["call"]], data = fit[["data"]], terms = fit$formula)
  offered <- Filter(length, list(attr(fit, "regdiag_data")))
  for (data in c(offered, called_frames(model, globalenv()))) {
    rows <- tryCatch(plm_data_rows(fit, data), error = stop_if_fatal)
    if (!is.null(rows)) {
      plain <- plain_frame(data)
      # An index that was dropped from the data, or made by counting, can be named all the same.
      for (name in setdiff(names(plm_index(fit)), names(plain))) {
        plain[[name]] <- plm_index(fit)[[name]][match(seq_len(nrow(plain)), rows)]
      }
      return(list(data = plain, rows = rows, omitted = plm_omitted(fit, data, rows)))
    }
  }
  data <- plm_own_data(fit) %||% abort_no_data(fit)
  list(data = data, rows = seq_len(nrow(data)))
}

# The fit's `na.action`, in the order of the data. NULL if those have rows that plm did not see.
plm_omitted <- function(fit, data, rows) {
  omitted <- attr(fit$model, "na.action")
  if (length(omitted) == 0) {
    return(NULL)
  }
  places <- plm_places(fit, data)
  sorted <- Find(function(sorted) identical(sorted[places], rows), plm_sortings(fit, data))
  lost <- sorted[as.integer(names(omitted))]
  if (length(lost) == length(omitted) && !anyNA(lost)) {
    lost <- sort(lost)
    structure(
      match(lost, sort(c(rows, lost))), names = rownames(data)[lost], class = class(omitted)
    )
  }
}

# The place of each of the fit's rows among all those that plm sorted, if it was given `data`.
plm_places <- function(fit, data) {
  own <- attr(fit$model, "row.names")
  names <- attr(data, "row.names")
  if (is.integer(own) && is.integer(names)) match(own, names) else match(as.character(own), names)
}

# The orders in which plm may have put the rows of `data`.
plm_sortings <- function(fit, data) {
  keys <- plm_keys(fit, data)
  if (inherits(data, "pdata.frame")) {
    return(list(seq_len(nrow(data))))
  }
  if (has_plm_index(fit, data)) {
    return(list(do.call(order, unname(keys[c(if (length(keys) == 3) 3, 1, 2)]))))
  }
  unit <- keys[[names(plm_index(fit))[1]]]
  c(if (!is.null(unit)) list(order(unit)), list(seq_len(nrow(data))))
}

# A number for each pair of a unit's and a time's `codes` in the `index`.
plm_cells <- function(codes, index) {
  as.integer(codes[[1]]) * as.double(nlevels(index[[2]])) + as.integer(codes[[2]])
}

# The row of `data` for each of the fit's own. NULL unless those have the fit's values.
plm_data_rows <- function(fit, data) {
  by_place <- function() lapply(plm_sortings(fit, data), `[`, plm_places(fit, data))
  if (has_plm_index(fit, data)) {
    index <- plm_index(fit)
    recoded <- function(key, own) match(levels(key), levels(own))[key]
    cells <- plm_cells(Map(recoded, plm_keys(fit, data), index), index)
    own <- plm_cells(index, index)
    tried <- if (anyDuplicated(cells, incomparables = NA)) by_place() else list(match(own, cells))
    tried <- Filter(function(rows) identical(cells[rows], own), tried)
  } else {
    tried <- by_place()
  }
  Find(function(rows) !anyNA(rows) && has_plm_values(fit, data, rows), tried)
}

has_plm_values <- function(fit, data, rows) {
  terms <- attr(fit$model, "terms")
  calls <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
  has_response <- any(all.vars(terms[[2]]) %in% names(data))
  frame <- plain_frame(fit$model)
  data <- plain_frame(data)
  agrees <- vapply(seq_along(calls), FUN.VALUE = NA, function(variable) {
    call <- calls[[variable]]
    is_plain <- !needs_plm_index(call, fit) && !call_text(call) %in% names(plm_index(fit))
    values <- if (is_plain) evaluate_in_data(call, data, environment(terms))
    if (is.null(values)) NA else same_data(frame[[variable]], take_rows(values, rows))
  })
  all(agrees, na.rm = TRUE) && has_response
}

# Whether a variable has other values on a plain data frame, where the index is not of factors and
# `lag()` knows no panel.
needs_plm_index <- function(call, fit) {
  operators <- c("lag", "lead", "diff", "Between", "Within", "Sum", "between")
  is.call(call) && (calls_any(call, operators) || any(all.vars(call) %in% names(plm_index(fit))))
}

# The index and the plain variables of a fit to a pdata.frame, whose rows are named by their index.
# NULL for any other fit.
plm_own_data <- function(fit) {
  data <- plm_index(fit)
  labels <- attr(fit$model, "row.names")
  columns <- unname(data[c(if (length(data) == 3) 3, 1, 2)])
  if (!is.character(labels) || !identical(labels, do.call(paste, c(columns, sep = "-")))) {
    return(NULL)
  }
  calls <- as.list(attr(attr(fit$model, "terms"), "variables"))[-1]
  is_plain <- which(vapply(calls, is.symbol, NA))
  data[vapply(calls[is_plain], as.character, "")] <- plain_frame(fit$model)[is_plain]
  structure(data, row.names = labels)
}
