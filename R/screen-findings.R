# What a screen finds in one variable. Each check takes a column and the `setting`: the number of
# rows `n`, their labels `cases`, and what was found of the data as a whole.

# The limits that are the screen's own. Those that it shares with `diagnose()` are in `thresholds`.
screen_limits <- list(
  # A gap is clear if it is this many times the usual step between the values beside it.
  clear_gap = 4,
  # Standard deviations from the others' mean at which a 0 is suspect, and at which it is a problem.
  zero_note = 2.5, zero_problem = 3.5,
  # A far value is shared by at most so many rows, among at least so many.
  far_rows = 3, far_among = 20,
  # How many times the others' range it lies beyond a long tail.
  far_tail = 10,
  skew = 2,
  # A rare level has fewer rows than this, and less than this share of the mean level's.
  rare_rows = 5, rare_share = 0.2,
  # The share of distinct values that makes text a label.
  label_share = 0.9,
  # The most that chance may give, as a share of the duplicate rows that are found.
  chance_copies = 0.01
)

# `rows` are those with suspect values, and `code` is a list of calls.
screen_finding <- function(check, status, finding, remedy, code = NULL, rows = NULL) {
  list(
    check = check, status = status, finding = as_message(paste(finding, collapse = "")),
    remedy = remedy, code = vapply(code, code_text, ""), rows = rows
  )
}

# The findings of a `column`, the gravest first.
column_findings <- function(column, setting) {
  if (column$type == "other") {
    return(list(screen_finding(
      "type", "skipped", c(column$name, " holds no plain numbers, text or dates."),
      "Make it into ordinary columns, if a fit is to use it."
    )))
  }
  if (column$role == "removed") {
    return(list(screen_removed(column)))
  }
  empty <- screen_empty(column, setting)
  if (!is.null(empty)) {
    return(list(empty))
  }
  found <- c(
    list(screen_totals(column, setting), screen_infinite(column, setting)),
    if (is.null(column[["levels"]])) number_findings(column, setting) else
      level_findings(column, setting),
    lapply(setting$calls, screen_undefined, column = column, setting = setting),
    list(screen_missing(column, setting))
  )
  found <- Filter(Negate(is.null), found)
  found[order(match(field_of(found, "status"), statuses))]
}

# The first of some `checks` that finds anything.
first_finding <- function(checks, column, setting) {
  for (check in checks) {
    found <- check(column, setting)
    if (!is.null(found)) {
      return(found)
    }
  }
}

# "row 7", or "12 rows (3, 8, 11, ...)".
name_rows <- function(setting, rows) {
  labels <- shorten(as_labels(setting$cases[utils::head(rows, 3)]), 24)
  if (length(rows) <= 3) {
    return(name_some_cases(labels, "row"))
  }
  paste0(count_of(length(rows), "row"), " (", toString(labels), ", ...)")
}

# The code that makes some `values` of a column missing.
set_missing_code <- function(column, values) {
  bquote(.(column$target)[.(column$target) %in% .(values)] <- NA)
}

is_used_as_it_is <- function(column) {
  column$role != "group" && all(column$wrappers == "")
}

screen_empty <- function(column, setting) {
  if (column$distinct == 0) {
    return(screen_finding(
      "empty", "problem", c(column$name, " has no values at all."),
      "Leave it out, or a fit has no rows. If it should have values, see how the file was read."
    ))
  }
  if (column$distinct == 1 && all(column$wrappers == "" | are_factor_uses(column))) {
    value <- if (is.null(column[["levels"]])) {
      format_screened(c(column$ends, Inf)[1], column$type)
    } else {
      shorten(in_quotes(column$levels), 30)
    }
    screen_finding(
      "constant", "problem",
      c(column$name, " is always ", value, ", where it is not missing"[column$missing > 0], "."),
      "Leave it out: a fit can learn nothing from it."
    )
  }
}

screen_removed <- function(column) {
  screen_finding(
    "missing", "note",
    c(
      column$name, " is taken out of the formula, but a fit still loses the ",
      count_of(column$missing, "row"), " in which it is missing."
    ),
    "Leave it out of the data, or name the predictors."
  )
}

screen_missing <- function(column, setting) {
  share <- column$missing / setting$n
  told <- c(
    column$name, " is missing in ", count_of(column$missing, "row"), " (", rough_percent(share), ")"
  )
  if (share > 0 && "poly" %in% column$wrappers) {
    return(screen_finding(
      "missing", "problem", c(told, ", which poly() does not allow."),
      "Fit to the rows that have it, or use splines::ns()."
    ))
  }
  if (share >= thresholds$missing_note && costs_rows(column, setting$calls)) {
    is_response <- column$role == "response"
    screen_finding(
      "missing", if (share >= thresholds$missing_problem && !is_response) "problem" else "note",
      c(told, "."), paste(
        "A fit leaves those rows out.",
        if (is_response) "See whether they differ from the rest." else
          "Impute the values, or do without the variable."
      )
    )
  }
}

# Whether a fit loses the rows in which a column is missing: `is.na(x)` keeps them.
costs_rows <- function(column, calls) {
  passes_on <- function(call) column$source %in% call$inputs && anyNA(call$values)
  column$is_direct || any(vapply(calls, passes_on, NA))
}

screen_infinite <- function(column, setting) {
  if (column$infinite > 0) {
    rows <- which(is.infinite(column$values))
    screen_finding(
      "infinite", "problem", c(column$name, " is infinite in ", name_rows(setting, rows), "."),
      "A fit would stop. Look for a division by 0, or set those values to NA.",
      list(bquote(.(column$target)[is.infinite(.(column$target))] <- NA)), rows
    )
  }
}

# A call such as `log(x)` is told with its first variable.
screen_undefined <- function(call, column, setting) {
  if (length(call$rows) == 0 || call$owner != column$name) {
    return(NULL)
  }
  values <- column$values[call$rows]
  limits <- if (is.null(column[["levels"]])) unique(format_screened(range(values), column$type))
  screen_finding(
    "undefined", if (call$is_plain_na) "note" else "problem",
    c(
      call$name, " has no ", "finite "[!call$is_plain_na], "value in ",
      name_rows(setting, call$rows),
      if (length(limits) > 0) c(", where ", column$name, " is ", paste(limits, collapse = " to ")),
      "."
    ),
    paste(
      if (call$is_infinite) "A fit would stop." else "A fit would leave those rows out.",
      "Correct the values, or choose a transformation that allows them."
    ),
    rows = call$rows
  )
}

screen_totals <- function(column, setting) {
  totals <- setting$totals
  if (column$name %in% totals$variables) {
    data <- setting$data_name
    screen_finding(
      "totals", "problem",
      c(
        sub("^r", "R", name_rows(setting, totals$row)), " looks like a row of totals: it has the ",
        "sum of the other rows in ", enumerate(totals$variables, 3), "."
      ),
      "It is no case, so take it out of the data.",
      # Once only, since a second run would take out another row.
      if (!is.null(data) && column$name == totals$variables[1]) {
        list(bquote(.(data) <- .(data)[-.(totals$row), , drop = FALSE]))
      },
      totals$row
    )
  }
}

# Values of a column of this `type`, as its user would write them.
format_screened <- function(values, type, digits = 6) {
  if (!type %in% c("date", "time")) {
    return(format_number(values, digits))
  }
  if (type == "date") format(.Date(floor(values))) else format(.POSIXct(values, "UTC"), "%Y-%m-%d")
}
