# Refusing variables that depend on the other rows.
#
# A variable may be made one partition at a time only if each row's value is the same whichever
# rows are beside it. A worker tries that within its partition. What is constant there shows only
# beside other partitions' rows, so it also sends a *probe*, which the host pools with the others:
#   calls     the variables that are tried
#   data      a few telling rows of the columns that they use
#   values    what each came to on those rows, in the whole partition

# `calls` gave the columns of `frame` from `data`. The probe has a row for each level of those
# that `need_levels`, from which the host learns their order.
new_probe <- function(calls, frame, data, spec, environment, need_levels = FALSE) {
  is_column <- vapply(calls, function(call) is.name(call) && all.vars(call) %in% names(data), NA)
  need_levels <- need_levels & vapply(frame, has_levels, NA)
  tried <- which(!is_column | need_levels)
  columns <- unclass(data)[intersect(unlist(lapply(calls[tried], all.vars)), names(data))]
  for (i in which(!is_column)) {
    own <- columns[intersect(all.vars(calls[[i]]), names(columns))]
    if (is.name(calls[[i]])) {
      abort_lacking(data, as.character(calls[[i]]))
    }
    if (!is_rowwise(evaluator(calls[[i]], spec, environment), own, frame[[i]])) {
      abort_partition("would have a basis of its own, since ", dependence_text(calls[[i]]))
    }
  }
  rows <- sort(unique(unlist(use.names = FALSE, c(
    lapply(c(columns, unclass(frame)[tried]), telling_rows),
    lapply(unclass(frame)[need_levels], function(values) which(!duplicated(values)))
  ))))
  list(
    calls = calls[tried], data = as_table(rows_of(columns, rows), length(rows)),
    values = rows_of(unclass(frame)[tried], rows)
  )
}

has_levels <- function(values) {
  is.factor(values) || is.character(values)
}

rows_of <- function(columns, rows) {
  lapply(columns, take_rows, rows)
}

as_table <- function(columns, n) {
  structure(columns, class = "data.frame", row.names = seq_len(n))
}

# A function that gives the value of `call` on some columns, or NULL if it fails there.
evaluator <- function(call, spec, environment) {
  call <- with_fixed_levels(call, spec$fixed_levels)
  function(columns) value_or_null(call, columns, environment)
}

# The ends and the middle, the least and the greatest, and the first that is missing.
telling_rows <- function(values) {
  n <- NROW(values)
  values <- unclass(if (is.matrix(values)) values[, 1] else values)
  if (is.character(values)) {
    values <- match(values, unique(values), incomparables = NA)
  }
  c(
    order_probe(seq_len(n), 3), if (anyNA(values)) which.max(is.na(values)),
    if (is.numeric(values) || is.logical(values)) c(which.min(values), which.max(values))
  )
}

# Each half of the rows must give its `values` again, and so must each telling row by itself. That
# row is given twice, since poly() takes a single number for its degree.
is_rowwise <- function(evaluate, columns, values) {
  n <- NROW(values)
  half <- n %/% 2
  telling <- unique(unlist(lapply(c(columns, list(values)), telling_rows)))
  subsets <- c(if (half > 1) list(seq_len(half), (half + 1):n), lapply(telling, rep, 2))
  all(vapply(subsets, FUN.VALUE = NA, function(rows) {
    again <- evaluate(rows_of(columns, rows))
    is.null(again) || same_values(again, take_rows(values, rows))
  }))
}

same_values <- function(first, second) {
  if (identical(first, second)) {
    return(TRUE)
  }
  if (NROW(first) != NROW(second)) {
    return(FALSE)
  }
  if (all(is.na(first)) || all(is.na(second))) {
    return(all(is.na(first)) && all(is.na(second)))
  }
  if (has_levels(first) || has_levels(second)) {
    return(identical(as.character(first), as.character(second)))
  }
  isTRUE(all.equal(as.double(unclass(first)), as.double(unclass(second)), tolerance = 1e-12))
}

dependence_text <- function(call) {
  paste0(
    call_text(call), " depends on the other rows. Write out its constants, as in I(year - 2000), ",
    "cut(x, c(0, 5, 10)), factor(g, levels = c(\"a\", \"b\")), poly(x, 2, raw = TRUE), ",
    "scale(x, 10, 2) or ns(x, knots = 5, Boundary.knots = c(0, 10))."
  )
}

# The value of `call` on the pooled `data` of the `probes`, once it is known to be what each of the
# named `partitions` made of its own rows.
pooled_values <- function(call, probes, data, partitions, spec, environment) {
  evaluate <- evaluator(call, spec, environment)
  columns <- unclass(data)[intersect(all.vars(call), names(data))]
  values <- evaluate(columns)
  if (is.name(call)) {
    return(values)
  }
  sizes <- vapply(probes, function(probe) nrow(probe$data), 0L)
  agrees <- function(probe, before) {
    own <- probe$values[[Position(function(other) identical(other, call), probe$calls)]]
    same_values(take_rows(values, before + seq_len(NROW(own))), own)
  }
  is_same <- FALSE
  if (NROW(values) == sum(sizes)) {
    is_same <- mapply(agrees, probes, cumsum(sizes) - sizes)
  }
  if (!all(is_same) || !ignores_added_rows(evaluate, columns, values)) {
    abort_partition(
      "Partition ", partitions[which.min(is_same)], " would not have the pooled data's values, ",
      "since ", dependence_text(call), storage_text(probes, names(columns))
    )
  }
  if (is.factor(values) && !has_steady_order(evaluate, columns, values)) {
    abort_partition("The order of the levels of ", dependence_text(call))
  }
  values
}

# Whole numbers overflow and print as others do not.
storage_text <- function(probes, columns) {
  is_mixed <- vapply(columns, FUN.VALUE = NA, function(column) {
    length(unique(vapply(probes, function(probe) typeof(probe$data[[column]]), ""))) > 1
  })
  if (any(is_mixed)) {
    paste0(" Or have `read` store ", enumerate(columns[is_mixed]), " alike in all the partitions.")
  }
}

# Made-up rows, in which one column is reversed, put new company in every group. So they show a
# group's mean or count, though no two rows of the probes are in the same group.
ignores_added_rows <- function(evaluate, columns, values) {
  own <- seq_len(NROW(values))
  all(vapply(seq_along(columns), FUN.VALUE = NA, function(j) {
    added <- rows_of(columns, c(own, own))
    added[[j]] <- take_rows(columns[[j]], c(own, rev(own)))
    again <- evaluate(added)
    is.null(again) || same_values(take_rows(again, own), values)
  }))
}

# Levels that are ordered by their frequency, or by another column, change places when the first or
# last is made the commonest, or when that column is sorted along them either way.
has_steady_order <- function(evaluate, columns, values) {
  n <- length(values)
  crowded <- lapply(c(which.min(values), which.max(values)), function(row) {
    rows_of(columns, c(seq_len(n), rep(row, n)))
  })
  is_number <- vapply(columns, function(column) is.numeric(column) && !is.matrix(column), NA)
  sorted <- lapply(which(is_number & length(columns) > 1), function(j) {
    lapply(c(FALSE, TRUE), function(is_falling) {
      columns[[j]][order(values)] <- sort(columns[[j]], is_falling, na.last = TRUE)
      columns
    })
  })
  all(vapply(c(crowded, unlist(sorted, recursive = FALSE)), FUN.VALUE = NA, function(columns) {
    again <- levels(evaluate(columns))
    !is.unsorted(match(again, levels(values)), na.rm = TRUE)
  }))
}

# The `calls` that the `probes` tried, and their pooled `values`.
pool_probes <- function(probes, partitions, spec, environment) {
  # A column that is empty in one partition has levels only in the others.
  calls <- unique(unlist(lapply(probes, `[[`, "calls"), use.names = FALSE))
  tables <- lapply(probes, `[[`, "data")
  columns <- unique(unlist(lapply(tables, names)))
  data <- lapply(stats::setNames(nm = columns), function(column) {
    pooled_column(lapply(tables, function(table) table[[column]] %||% rep(NA, nrow(table))))
  })
  values <- lapply(calls, pooled_values, probes, data, partitions, spec, environment)
  list(calls = calls, values = values)
}

# The `pieces` of a column as `rbind()` joins them. An empty one takes the type of the others.
pooled_column <- function(pieces) {
  is_typed <- vapply(pieces, function(piece) is.factor(piece) || !is_blank(piece), NA)
  typed <- pieces[[which.max(is_typed)]]
  pieces[!is_typed] <- lapply(pieces[!is_typed], function(piece) {
    take_rows(typed, rep(NA_integer_, NROW(piece)))
  })
  tables <- lapply(unname(pieces), function(piece) as_table(list(values = piece), NROW(piece)))
  do.call(rbind, c(tables, make.row.names = FALSE))$values
}

is_blank <- function(values) {
  anyNA(values) && all(is.na(values))
}
