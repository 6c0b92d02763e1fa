#' Look over the data before any fit
#'
#' Describes each variable of a formula, and says what would spoil a fit: codes such as 999 for
#' missing values, numbers read as text, misspelt levels, a row of totals, duplicate rows, and the
#' rows that missing values would cost. Where the mend is mechanical, it gives the code.
#'
#' The variables are screened as they stand in the data. So `log(x)`, `poly(x, 2)` and `s(x)` all
#' give a row for `x`, as `(1 | g)` does for `g`, and a matrix has a row for each column.
#'
#' The screen knows nothing of what a variable means. A `"problem"` is very likely a fault, and a
#' `"note"` is worth a look; but read a finding before you run its code.
#'
#' @section Checks:
#' * **code**: a value that may stand for a missing one. In text, that is a blank, `"n/a"`, `"?"` or
#'   the like. In numbers it is -1, -99, 999, a run such as 97 to 99, and so on, if it lies apart
#'   from all other values, or has a label such as "Refused". A 0 is doubted if there is a clear gap
#'   above it and it is 2.5 standard deviations below the others' mean, or if two other variables
#'   use 0 in that way.
#' * **text**, **dates**: numbers or dates that were read as text. There is no code where it would
#'   have to guess, as for `"1,234"` or `"01/02/2024"`.
#' * **unsplit**: a file that was read with the wrong separator.
#' * **spelling**: levels that differ only in case or spaces.
#' * **totals**: a row that has the sum of the others.
#' * **infinite**, **undefined**: an infinite value, or one that the formula cannot transform, as
#'   in `log(0)`.
#' * **empty**, **constant**: no value at all, or only one.
#' * **missing**: a note from 20% of the rows, and a problem for a predictor from 50%. The
#'   printout also says if the variables together lose as many.
#' * **far**: up to three values that are further from the others than those are from one another,
#'   or ten times as far beyond a long tail.
#' * **rare**: a level with under 5 rows, and under a fifth as many as the average level.
#' * **skew**: a skewness beyond 2, in a variable that the formula does not transform.
#' * **label**, **labelled**: a variable that only identifies the rows, and numbers that haven has
#'   labelled as categories.
#'
#' [diagnose()] applies the same rules for text, spellings and totals to a fit. Its rule for codes
#' is the strictest of those here, since a fit's other checks find the rest as outliers.
#'
#' A row is a *duplicate* if it repeats an earlier one in every column of `data`, including those
#' outside the formula, but not those that are lists. Discrete variables often tie by chance. So
#' duplicates get a note only if they are 100 times as many as chance would give in the three
#' columns with fewest ties.
#'
#' @section Plot:
#' A scatterplot matrix, with each variable's density or bars on the diagonal. A panel has a smooth,
#' or the mean at each level, with a pointwise 95% band. For a variable with two values that is the
#' share of the second. Discrete values are jittered, crowds are shaded, and a variable that the
#' formula logs is drawn so. Two discrete variables have squares, whose areas are their counts.
#' Suspect values are crosses, which stand at the edge if they are off the scale, and count in no
#' curve.
#'
#' As many variables are drawn as the device has room for: six at 7 by 5 inches. The response
#' comes first, then those with suspect values, and those most related to the response.
#'
#' @param formula A model formula, with or without a response; or a data frame, to screen all its
#'   columns.
#' @param data A data frame. Any variable that it lacks is sought where the formula was made.
#' @return A data frame with a row for each variable:
#' * `variable`, and its `type`: numeric, factor, ordered, text, logical, date, time, duration or
#'   other.
#' * `missing` and `distinct`: how many values are missing, and how many different ones are not.
#' * `min`, `q1`, `median`, `q3`, `max`, `mean`, `sd` and `skew`, of the finite values, with any
#'   suspect ones. Quartiles are those of [quantile()], and the skewness is \eqn{m_3 / m_2^{3/2}}.
#'   Dates are days, and times seconds, since 1970.
#' * `status`: `"problem"`, `"note"`, `"ok"`, or `"skipped"` for a column such as a list.
#' * `check`: the name of the gravest finding.
#' * `finding`, `remedy` and `code`, for all the variable's findings; or `NA`.
#'
#' `summary()` gives a data frame with a row for each pattern of missingness, the commonest first:
#' the names of the variables that are `missing`, how many `variables` those are, the number of
#' `rows` and their `share`, and the first such `case`.
#'
#' The result holds the variables' values, for its plot.
#' @seealso [diagnose()], for the fit that follows.
#' @order 1
#' @export
#' @examples
#' air <- airquality
#' air$Solar.R[is.na(air$Solar.R)] <- 999
#' screened <- screen_data(log(Ozone) ~ Solar.R + Wind + Temp, air)
#' screened
#' plot(screened)
#'
#' # The patterns of missingness.
#' summary(screen_data(airquality))
screen_data <- function(formula, data = NULL) {
  given <- screen_arguments(
    if (!missing(formula)) formula, data, substitute(formula), substitute(data)
  )
  read <- read_screen_formula(given$formula, given$data, given$name)
  n <- read$n
  columns <- lapply(screen_columns(read$variables, n), function(column) {
    c(column, list(suspect_ends = suspect_ends(column)))
  })
  cases <- if (is.null(given$data)) seq_len(n) else attr(given$data, "row.names")
  setting <- list(
    n = n, cases = cases, data_name = if (!is.null(given$data)) given$name,
    width = max(length(given$data), length(columns)), shared_codes = shared_codes(columns),
    calls = lapply(read$calls, with_undefined_rows, columns = columns),
    totals = screen_totals_row(columns, given$data, cases)
  )
  findings <- lapply(columns, column_findings, setting = setting)
  about <- list(
    title = given$title, n = n, cases = cases, data_name = code_text(given$name),
    has_data = !is.null(given$data), is_named = given$is_named,
    losses = screen_losses(columns, read$calls, n),
    duplicates = screen_duplicates(columns, n, other_columns(given$data, columns)),
    variables = stats::setNames(Map(kept_column, columns, findings), field_of(columns, "name"))
  )
  result_with(screen_table(columns, findings), "screen_data", about)
}

# The `formula`, the `data` and the `name` by which code reaches them, in whichever order they came.
screen_arguments <- function(formula, data, formula_code, data_code) {
  is_table <- is.data.frame(formula) | is.matrix(formula)
  if (is_table && inherits(data, c("NULL", "formula"))) {
    return(screen_arguments(data, formula, data_code, formula_code))
  }
  is_left_out <- is.null(formula) & !is.null(data)
  if (!inherits(formula, "formula") && !is_left_out) {
    abort(
      "`formula` must be a formula, such as `y ~ .`, or a data frame, not ",
      describe_value(formula), ".", " For a fit, use diagnose()."[is.list(formula)]
    )
  }
  is_named <- is.data.frame(data) && is_assignable(data_code)
  list(
    formula = formula %||% stats::as.formula("~ .", baseenv()), data = screened_frame(data),
    name = if (is_named) data_code else quote(data), is_named = is_named || is.null(data),
    title = screen_title(formula, if (!is.null(data)) data_code)
  )
}

is_assignable <- function(code) {
  if (called_name(code) %in% c("$", "[[")) is_assignable(code[[2]]) else
    is.symbol(code) && !identical(code, quote(.))
}

screened_frame <- function(data) {
  if (is.null(data) || is.data.frame(data)) {
    return(data)
  }
  is_columns <- is.list(data) && !is.object(data) && !is.null(names(data)) &&
    length(unique(vapply(data, NROW, 0))) == 1
  if (is_columns) {
    return(structure(data, class = "data.frame", row.names = .set_row_names(NROW(data[[1]]))))
  }
  if (!is.matrix(data)) {
    abort_argument("data", "a data frame", data)
  }
  as.data.frame(data)
}

# By `do.call()`, the code for the data is the data themselves.
screen_title <- function(formula, data_code) {
  parts <- Filter(is.language, list(formula, data_code))
  paste(vapply(parts, function(part) call_text(part, nlines = 2), ""), collapse = ", in ")
}

screen_table <- function(columns, findings) {
  number <- function(name) field_of(columns, name, 0)
  quantiles <- vapply(columns, `[[`, numeric(5), "quantiles")
  first <- function(name, otherwise) {
    vapply(findings, function(own) c(field_of(own, name), otherwise)[1], "")
  }
  joined <- function(name, separator) {
    vapply(findings, FUN.VALUE = "", function(own) {
      parts <- unique(unlist(lapply(own, `[[`, name)))
      if (length(parts) == 0) NA_character_ else paste(parts, collapse = separator)
    })
  }
  count <- number("count")
  list(
    variable = field_of(columns, "name"), type = field_of(columns, "type"),
    missing = as.integer(number("missing")), distinct = as.integer(number("distinct")),
    min = quantiles[1, ], q1 = quantiles[2, ], median = quantiles[3, ], q3 = quantiles[4, ],
    max = quantiles[5, ], mean = number("mean"),
    sd = replace(number("spread") * sqrt(count / pmax(count - 1, 1)), count < 2, NA),
    skew = number("skew"), status = first("status", "ok"), check = first("check", NA_character_),
    finding = joined("finding", " "), remedy = joined("remedy", " "), code = joined("code", "\n")
  )
}

# What the printout, the summary and the plot need of a column. Plain numbers are not copied.
kept_column <- function(column, findings) {
  list(
    values = column$values, levels = column[["levels"]], type = column$type, role = column$role,
    missing = column$missing, distinct = column$distinct, findings = findings,
    is_logged = all(column$wrappers %in% c("log", "log2", "log10"))
  )
}
