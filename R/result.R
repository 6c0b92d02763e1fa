# The result table: a data frame whose `about` attribute holds, as plain data, what its
# printout and plot need besides the columns.

new_result <- function(columns, class, model, ...) {
  about <- list(
    title = model$title, n = model$total, rank = model$rank, df_model = model$df_model,
    aliased = model$aliased, is_additive = offers(model, "additive"),
    is_quadratic = offers(model, "quadratic"), caveat = model$caveat
  )
  about$absorbed <- model$absorbed$rank
  about$has_equations <- if (!is.null(model$equations)) TRUE
  about$copies <- if (!is.null(model$copies)) pad_frame(model, model$copies)
  about$fingerprint <- if (any(c("case", "cases") %in% names(columns))) case_fingerprint(model)
  result_with(columns, class, about, ...)
}

# How many cases of a whole table `is_such` is true of, with each copy that a frequency stands for.
count_cases <- function(x, is_such) {
  sum(is_such * (about(x)[["copies"]] %||% 1L), na.rm = TRUE)
}

# `about` describes the fit.
result_with <- function(columns, class, about, ...) {
  rows <- length(columns[[1]])
  of_table <- list(columns = names(columns), rows = rows, order = order_probe(columns[[1]]))
  structure(
    columns,
    class = c(paste0("regdiag_", class), "regdiag_result", "data.frame"),
    row.names = .set_row_names(rows), about = c(about, of_table, list(...))
  )
}

# A few of the labels, by which to tell that a tool such as dplyr has sorted the rows.
order_probe <- function(labels, count = 12) {
  labels[round(seq.int(1, length(labels), length.out = min(length(labels), count)))]
}

about <- function(x) {
  info <- attr(x, "about", exact = TRUE)
  # A result stored by version 0.1.0 has one flag for both, and no penalty.
  is_linear <- info[["is_linear"]]
  if (!is.null(is_linear)) {
    info[c("is_additive", "is_quadratic", "df_model")] <- list(is_linear, is_linear, info$rank)
  }
  info
}

# Values on the used rows, moved to the result's rows. Cases of weight 0 get `unused`:
# one value, or one for each row of the frame.
pad_used <- function(model, values, unused = NA) {
  if (!is.null(model$used)) {
    padded <- rep_len(unname(unused), length(model$cases))
    # Of a row's copies, the first is shown.
    padded[rev(model$used)] <- rev(values)
    values <- padded
  }
  pad_frame(model, values)
}

# Values on the frame's rows, moved to the result's rows.
pad_frame <- function(model, values) {
  attributes(values) <- NULL
  if (inherits(model$na_action, "exclude")) stats::naresid(model$na_action, values) else values
}

# Columns that hold the used rows of several terms in turn, moved to the result's rows.
pad_stacked <- function(model, columns) {
  rows <- pad_used(model, seq_len(model$n))
  if (is.null(model$used) && length(rows) == model$n) {
    return(columns)
  }
  starts <- seq(0, length(columns[[1]]) - 1, by = model$n)
  lapply(columns, `[`, rows + rep(starts, each = length(rows)))
}

# The `case` and `term` columns of a table with a row for each case within each term.
stacked_labels <- function(model, terms) {
  # R makes strings from integers only when they are read, and a million strings cost
  # as much as the fit.
  cases <- if (is.null(model$case_numbers) || inherits(model$na_action, "exclude")) {
    case_labels(model)
  } else {
    model$case_numbers
  }
  list(
    case = as.character(rep.int(cases, length(terms))),
    term = rep.int(terms, rep(length(cases), length(terms)))
  )
}

# The table for named `panels`, each a list of the same columns on the used rows.
stack_panels <- function(model, panels) {
  columns <- lapply(stats::setNames(nm = names(panels[[1]])), function(name) {
    unlist(lapply(panels, `[[`, name), use.names = FALSE)
  })
  c(stacked_labels(model, names(panels)), pad_stacked(model, columns))
}

case_labels <- function(model) {
  labels <- pad_frame(model, model$cases)
  if (inherits(model$na_action, "exclude")) {
    labels[model$na_action] <- names(model$na_action) %||% as.character(model$na_action)
  }
  labels
}

# For each of `terms`, its rows in a table with a `term` column.
rows_by_term <- function(x, terms) {
  column <- as.character(x$term)
  starts <- run_kernel(rust_run_starts, column, length(terms))
  if (!identical(column[starts], terms)) {
    return(split(seq_along(column), factor(column, terms)))
  }
  stats::setNames(Map(`:`, starts, c(starts[-1] - 1, length(column))), terms)
}

# The labels of some, or all, of the used rows.
used_labels <- function(model, rows = NULL) {
  if (!is.null(model$used)) {
    rows <- model$used[rows %||% TRUE]
  }
  if (is.null(rows)) model$cases else model$cases[rows]
}

name_cases <- function(model, rows) {
  paste(if (length(rows) == 1) "case" else "cases", enumerate(used_labels(model, rows)))
}

# Whether `x` still has what its methods need. Tools that bypass `[` can drop columns
# or attributes and keep the class.
is_intact <- function(x) {
  !is.null(about(x)) && all(about(x)$columns %in% names(x))
}

# Whether `x` is the table as it was returned, rather than rows that the user chose.
is_whole <- function(x) {
  is_intact(x) && identical(about(x)$rows, nrow(x)) && identical(about(x)$columns, names(x)) &&
    identical(about(x)$order, order_probe(x[[1]]))
}

check_intact <- function(x) {
  if (!is_intact(x)) {
    abort(
      "This result has lost columns or attributes that are needed here. ",
      "Use the result as it was returned, or a subset of its rows."
    )
  }
  about(x)
}

#' @export
`[.regdiag_result` <- function(x, ...) {
  part <- NextMethod()
  if (!is.data.frame(part)) {
    return(part)
  }
  attr(part, "about") <- about(x)
  if (!is_intact(part)) {
    return(as.data.frame(part))
  }
  part
}

#' @export
as.data.frame.regdiag_result <- function(x, ...) {
  attr(x, "about") <- attr(x, "regdiag_design") <- NULL
  class(x) <- "data.frame"
  as.data.frame(x, ...)
}
