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

# The row of `data` for each of the fit's own. NULL unless those have the fit's values.
plm_data_rows <- function(fit, data) {
  index <- plm_index(fit)
  keys <- plm_keys(fit, data)
  places <- function() match(as.character(attr(fit$model, "row.names")), rownames(data))
  if (has_plm_index(fit, data)) {
    codes <- Map(function(key, own) match(levels(key), levels(own))[key], keys, index)
    cell <- function(codes) {
      as.integer(codes[[1]]) * as.double(nlevels(index[[2]])) + as.integer(codes[[2]])
    }
    cells <- cell(codes)
    rows <- if (anyDuplicated(cells, incomparables = NA)) {
      do.call(order, unname(keys[c(if (length(keys) == 3) 3, 1, 2)]))[places()]
    } else {
      match(cell(index), cells)
    }
    tried <- list(rows)[identical(cells[rows], cell(index))]
  } else {
    unit <- keys[[names(index)[1]]]
    tried <- c(if (!is.null(unit)) list(order(unit)[places()]), list(places()))
  }
  Find(function(rows) !anyNA(rows) && has_plm_values(fit, data, rows), tried)
}

has_plm_values <- function(fit, data, rows) {
  terms <- attr(fit$model, "terms")
  calls <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
  frame <- plain_frame(fit$model)
  data <- plain_frame(data)
  agrees <- vapply(seq_along(calls), FUN.VALUE = NA, function(variable) {
    call <- calls[[variable]]
    is_plain <- !needs_plm_index(call, fit) && !call_text(call) %in% names(plm_index(fit))
    values <- if (is_plain) evaluate_in_data(call, data, environment(terms))
    if (is.null(values)) NA else same_data(frame[[variable]], take_rows(values, rows))
  })
  all(agrees, na.rm = TRUE) && any(all.vars(terms[[2]]) %in% names(data))
}

# Whether a variable has other values on a plain data frame, where the index is not of factors and
# `lag()` knows no panel.
needs_plm_index <- function(call, fit) {
  operators <- c("lag", "lead", "diff", "Between", "Within", "Sum", "between")
  is.call(call) && (calls_any(call, operators) || any(all.vars(call) %in% names(plm_index(fit))))
}

# As a pdata.frame names its rows.
plm_index_labels <- function(index) {
  columns <- index[c(if (length(index) == 3) 3, 1, 2)]
  make.unique(do.call(paste, c(unname(columns), sep = "-")))
}

# The index and the plain variables, for a fit whose data are lost.
plm_own_data <- function(fit) {
  data <- plm_index(fit)
  calls <- as.list(attr(attr(fit$model, "terms"), "variables"))[-1]
  is_plain <- which(vapply(calls, is.symbol, NA))
  data[vapply(calls[is_plain], as.character, "")] <- plain_frame(fit$model)[is_plain]
  `rownames<-`(data, plm_index_labels(plm_index(fit)))
}
