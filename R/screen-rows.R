# What a screen finds of whole rows: missing values, duplicates and a row of totals.

# The patterns of missingness in some `values`, a list of `n` rows each, commonest first: the
# `first` row that has each, and its number of `rows`.
missing_patterns <- function(values, n) {
  if (length(values) == 0) {
    return(list(first = seq_len(min(n, 1)), rows = n[n > 0]))
  }
  groups <- alike_rows(values, n, by_missingness = TRUE)
  rows <- tabulate(groups$codes, length(groups$first))
  order <- order(-rows)
  list(first = groups$first[order], rows = rows[order])
}

# How many of the `values` are missing in each of some `rows`.
count_missing_in <- function(values, rows) {
  Reduce(function(count, own) count + is.na(own[rows]), values, integer(length(rows)))
}

gapped_values <- function(columns) {
  lapply(Filter(function(column) column$missing > 0, columns), `[[`, "values")
}

# The rows that a fit would lose, and the `empty` ones, which have no value at all.
screen_losses <- function(columns, calls, n) {
  gapped <- gapped_values(columns)
  patterns <- missing_patterns(gapped, n)
  counts <- count_missing_in(gapped, patterns$first)
  lost <- sum(patterns$rows[counts > 0])
  is_direct <- field_of(columns, "is_direct", NA)
  # A call may make missing values, as `log()` does, or fill them in.
  from_calls <- Filter(anyNA, lapply(calls, `[[`, "values"))
  if (length(from_calls) > 0 || !all(is_direct)) {
    deciding <- c(gapped_values(columns[is_direct]), lapply(from_calls, unclass))
    lost <- if (length(deciding) > 0) sum(!do.call(stats::complete.cases, unname(deciding))) else 0L
  }
  is_empty <- counts == length(columns) & length(columns) > 1
  list(
    lost = lost, empty = sum(patterns$rows[is_empty]), pattern_count = sum(counts > 0),
    patterns = lapply(patterns, function(own) utils::head(own[counts > 0], 3))
  )
}

# A `call`, with the `rows` in which it has no finite value though its variables have.
with_undefined_rows <- function(call, columns) {
  inputs <- Filter(function(column) column$source %in% call$inputs, columns)
  values <- unclass(call$values)
  is_sound <- !anyNA(values) && (!is.double(values) || is.finite(sum(values)))
  if (is_sound || length(inputs) == 0) {
    return(call)
  }
  rows <- unique((which(is.na(values) | is.infinite(values)) - 1) %% NROW(values) + 1)
  for (input in inputs) {
    rows <- rows[is.finite(input$values[rows])]
  }
  values <- take_rows(values, rows)
  c(call, list(
    rows = sort(rows), owner = inputs[[1]]$name, is_infinite = any(is.infinite(values)),
    # A lag, say, gives NA by design.
    is_plain_na = !any(is.nan(values) | is.infinite(values))
  ))
}

# The `rows` that repeat an earlier one, the `originals` of the first few, and whether they are
# more than chance would give. `others()` gives the data's other columns on some rows: a row that
# they tell apart is no copy.
screen_duplicates <- function(columns, n, others) {
  found <- list(rows = integer(), is_suspect = FALSE)
  if (n < 2 || any(field_of(columns, "distinct", 0) == n, na.rm = TRUE)) {
    return(found)
  }
  values <- lapply(columns, `[[`, "values")
  groups <- alike_rows(values, n)
  if (length(groups$first) == n) {
    return(found)
  }
  rows <- which((tabulate(groups$codes) > 1)[groups$codes])
  more <- others(rows)
  keys <- c(list(groups$codes[rows]), lapply(more, `[[`, "values"))
  groups <- alike_rows(keys, length(rows))
  is_copy <- groups$first[groups$codes] != seq_along(rows)
  # Empty rows are told as such.
  if (length(gapped_values(columns)) == length(columns)) {
    is_copy <- is_copy & count_missing_in(values, rows) < length(columns)
  }
  found$rows <- rows[is_copy]
  found$originals <- rows[groups$first[groups$codes[utils::head(which(is_copy), 3)]]]
  if (any(is_copy)) {
    # A sample will do for the chance of a tie.
    everything <- c(columns, others(order_probe(seq_len(n), 20000)))
    chances <- tie_chances(everything)
    # Agreement in more than three columns proves little, since they are seldom independent. Nor
    # does agreement in being missing.
    finest <- utils::head(order(chances), 3)
    own <- c(lapply(values, `[`, rows), lapply(more, `[[`, "values"))[finest]
    copies <- sum(count_missing_in(own, which(is_copy)) == 0)
    expected <- choose(n, 2) * prod(chances[finest])
    found$is_suspect <- expected < screen_limits$chance_copies * copies
  }
  found
}

# For each of the `columns`, the chance that two rows agree in it.
tie_chances <- function(columns) {
  vapply(columns, FUN.VALUE = 0, function(column) {
    pairs <- column$tied_pairs + choose(column$missing, 2)
    if (column$type == "other") 1 else pairs / choose(length(column$values), 2)
  })
}

# A function that gives the columns of `data` that are not among the `columns`, on some rows.
other_columns <- function(data, columns) {
  places <- setdiff(seq_along(data), field_of(columns, "column", 0))
  function(rows) {
    variables <- lapply(places, function(place) {
      values <- .subset2(data, place)
      values <- if (is.data.frame(values)) as.list(rows) else take_rows(values, rows)
      list(name = "", values = values, target = quote(x), role = "predictor", wrappers = "")
    })
    screen_columns(variables, length(rows))
  }
}

# The `row` of totals, if there is one, and the `variables` of which it has the sum.
screen_totals_row <- function(columns, data, cases) {
  may_have_sum <- function(column) {
    column$type == "numeric" && column$count >= fewest_for_totals && column$infinite == 0 &&
      is_sum_of_others(column$quantiles[5], column$count * column$mean)
  }
  columns <- Filter(may_have_sum, columns)
  values <- lapply(columns, function(own) as.double(replace(own$values, is.na(own$values), 0)))
  rows <- vapply(values, row_of_sum, 0)
  for (j in which(!is.na(rows))) {
    row <- rows[j]
    texts <- lapply(data, function(own) if (is.character(own) || is.factor(own)) own[row])
    texts <- c(as_labels(cases[row]), unlist(lapply(texts, as.character)))
    if (is_row_of_totals(values[[j]], row, sum(rows %in% row) - 1, texts)) {
      return(list(row = row, variables = field_of(columns[rows %in% row], "name")))
    }
  }
}
