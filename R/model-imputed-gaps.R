# Which values of a `mira` were imputed: see model-imputed-data.R.
#
# The *gaps* have, for each variable of the model that has any, the row names of the `cases` whose
# value was imputed; whether that `is_exact`, and `is_original`, from the original; the `unsteady`
# cases; and `is_renumbered`, whether the analyses number the rows that the data name otherwise.

read_gaps <- function(imputed, models) {
  tables <- Map(analysis_variables, models, imputed$data)
  differing <- lapply(stats::setNames(nm = names(tables[[1]])), differing_cases, tables = tables)
  # What a basis such as poly() makes of one value depends on all the others.
  is_blurred <- lengths(differing) >= nrow(tables[[1]])
  known <- original_gaps(imputed, tables[[1]], differing, analysis_names(models[[1]]))
  is_known <- vapply(names(differing), FUN.VALUE = NA, function(name) {
    made_of <- if (name %in% names(known$cases)) name else all.vars(str2lang_or_name(name))
    all(made_of %in% names(known$cases))
  })
  counts <- imputed$missing[names(differing)] %||% NA
  cases <- Filter(length, c(known$cases, differing[!is_known & !is_blurred]))
  list(
    cases = cases, is_exact = all(is_known | (lengths(differing) == counts) %in% TRUE),
    is_original = !is.null(known), is_renumbered = isTRUE(known$is_renumbered),
    unsteady = unsteady_cases(models)
  )
}

# The names that a model's cases depend on.
analysis_names <- function(model) {
  chosen <- as.list(model$call)[intersect(c("weights", "offset", "subset"), names(model$call))]
  random <- if (offers(model, "random")) random_variables(model)
  unique(c(all.vars(model$terms), random, unlist(lapply(chosen, all.vars), use.names = FALSE)))
}

# Those variables as they are in its `data`, or failing that as in its frame.
analysis_variables <- function(model, data) {
  names <- analysis_names(model)
  is_constant_name <- function(name) length(get0(name, environment(model$terms))) == 1
  absent <- Filter(Negate(is_constant_name), setdiff(names, names(data)))
  is_whole <- !is.null(data) && (length(absent) == 0 || is.null(model$frame))
  table <- if (is_whole) data[intersect(names, names(data))] else model$frame
  table %||% data.frame()
}

row_keys <- function(table) {
  attr(table, "row.names")
}

used_keys <- function(model, rows = NULL) {
  keys <- model$case_numbers %||% model$cases
  rows <- model$used[rows %||% TRUE] %||% rows
  if (is.null(rows)) keys else keys[rows]
}

# The rows in which a variable is not the same in all the `tables`.
differing_cases <- function(name, tables) {
  unique(unlist(Map(tables[-length(tables)], tables[-1], f = function(one, other) {
    keys <- row_keys(one)
    values <- other[[name]]
    if (!identical(.row_names_info(one, 0L), .row_names_info(other, 0L))) {
      values <- take_rows(values, match(keys, row_keys(other)))
    }
    keys[differing_rows(one[[name]], values)]
  })))
}

# A missing value differs from none.
differing_rows <- function(one, other) {
  if (length(one) != length(other) || identical(one, other)) {
    return(integer())
  }
  is_other <- if (is.factor(one) || is.factor(other)) {
    as.character(one) != as.character(other)
  } else {
    unclass(one) != unclass(other)
  }
  which(if (is.matrix(is_other)) rowSums(is_other) > 0 else is_other)
}

# The cases that some analyses have and others lack, as by a `subset` on an imputed value.
unsteady_cases <- function(models) {
  keys <- lapply(models, used_keys)
  if (!all(vapply(keys, identical, NA, keys[[1]]))) {
    setdiff(unlist(keys), Reduce(intersect, keys))
  }
}

# The `cases` that the original lacks of each of the variables with these `names`; NULL unless it
# agrees with the `table` of an analysis, by row name or by row number.
original_gaps <- function(imputed, table, differing, names) {
  original <- imputed$original
  if (is.null(original)) {
    return(NULL)
  }
  for (keys in list(row_keys(original), seq_len(nrow(original)))) {
    rows <- key_places(row_keys(table), keys)
    if (is_original_of(original, rows, keys, table, differing) && has_counts(imputed)) {
      cases <- lapply(stats::setNames(nm = intersect(names, names(original))), function(name) {
        keys[setdiff(gappy_rows(original[[name]]), rows[gappy_rows(table[[name]])])]
      })
      is_renumbered <- !identical(keys, row_keys(original)) && any(keys != row_keys(original))
      return(list(cases = cases, is_renumbered = is_renumbered))
    }
  }
  if (imputed$is_given) {
    abort(
      "`data` does not match the analyses in this mira. Pass the result of mice() that they were ",
      "made from, or the data frame with its missing values."
    )
  }
}

gappy_rows <- function(values) {
  if (anyNA(values)) which(!stats::complete.cases(values)) else integer()
}

# As `match()`, but quick for rows that are only numbered.
key_places <- function(wanted, keys) {
  is_numbered <- is.integer(keys) && is.integer(wanted) && !is.unsorted(keys, strictly = TRUE) &&
    identical(c(min(keys, wanted), max(keys, wanted)), c(1L, length(keys)))
  if (is_numbered) wanted else match(wanted, keys)
}

# Whether what it has observed is in the table, and all that differs among the analyses is missing.
is_original_of <- function(original, rows, keys, table, differing) {
  shared <- intersect(names(table), names(original))
  is_aligned <- length(rows) == length(keys) && isFALSE(is.unsorted(rows, strictly = TRUE))
  agrees <- function(name) {
    values <- original[[name]]
    changed <- take_rows(values, key_places(differing[[name]], keys))
    observed <- if (is_aligned) values else take_rows(values, rows)
    !any(stats::complete.cases(changed)) && length(differing_rows(observed, table[[name]])) == 0
  }
  !anyNA(rows) && length(shared) > 0 && all(vapply(shared, agrees, NA))
}

# Another `mids` may since have taken the name.
has_counts <- function(imputed) {
  is.null(imputed$mids) || is.null(imputed$missing) || imputed$is_given ||
    identical(as.integer(imputed$mids$nmis), as.integer(imputed$missing))
}

# For each of some used `rows` of a model, the variables that were imputed.
imputed_variables <- function(gaps, model, rows) {
  keys <- used_keys(model, rows)
  marks <- lapply(gaps$cases, function(cases) keys %in% cases)
  lapply(seq_along(keys), function(i) names(marks)[vapply(marks, `[`, NA, i)])
}

# Whether each of some used `rows`, or of all, has an imputed value.
has_imputed_value <- function(gaps, model, rows = NULL) {
  used_keys(model, rows) %in% c(unlist(gaps$cases, use.names = FALSE), gaps$unsteady)
}
