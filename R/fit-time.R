# The order of the cases in time. `read.csv()` leaves dates as text, whose alphabetical order is
# seldom that of time.

# The rows in order of the first of some `variables`, and then of the next.
time_order <- function(variables) {
  do.call(order, c(lapply(unname(variables), time_key), method = "radix"))
}

# Numbers that sort as `values` do in time.
time_key <- function(values) {
  # Levels that are not in alphabetical order were put in order by the user.
  is_text <- is.character(values) ||
    (is.factor(values) && !is.ordered(values) && is_alphabetical(levels(values)))
  if (!is_text) {
    return(values)
  }
  groups <- code_groups(if (is.factor(values)) as.character(values) else values)
  fields <- time_fields(trimws(as_utf8(groups$labels)))
  if (is.null(fields)) groups$codes else rank_fields(fields)[groups$codes]
}

is_alphabetical <- function(text) {
  text <- as_utf8(text)
  isFALSE(is.unsorted(text)) || identical(order(text, method = "radix"), seq_along(text))
}

# The rank of each row of `fields`, by the first column, then the second, and so on.
rank_fields <- function(fields) {
  order <- do.call(order, c(unname(asplit(fields, 2)), method = "radix"))
  steps <- rowSums(diff(fields[order, , drop = FALSE]) != 0, dims = 1) > 0
  replace(order, order, cumsum(c(TRUE, steps)))
}

# As in 31/12, 2020-12, 12/2020, 23:59, 2020Q4, Q4 2020 and 31 Dez 2020.
date_patterns <- c(
  "\\b\\d{1,2}[-/.]\\d{1,2}\\b", "\\b\\d{4}[-/.]\\d{1,2}\\b", "\\b\\d{1,2}[-/.]\\d{4}\\b",
  "\\d:\\d\\d", "\\d{4}[- ]?[QWM]\\d", "Q[1-4]\\W\\d", "^\\d{1,2}\\W.*\\W\\d{4}$"
)

# The numbers in each of `text`, as a row that starts with the longest unit; NULL for text that is
# no time, such as the name of a firm. With `needs_gaps`, a clear order is not enough.
time_fields <- function(text, needs_gaps = FALSE) {
  numbers <- suppressWarnings(as.double(text))
  if (length(text) == 1 || !anyNA(numbers)) {
    return(if (length(text) > 1) cbind(numbers))
  }
  months <- paste(c(month.name, "Sept", month.abb), collapse = "|")
  months <- paste0("(?<![a-z])(", months, ")(?![a-z])")
  has_month <- grepl(months, text, ignore.case = TRUE, perl = TRUE)
  is_dated <- has_month | grepl(paste(date_patterns, collapse = "|"), text, perl = TRUE)
  if (mean(is_dated) < 0.5) {
    # "week 2" comes before "week 10".
    is_numbered <- all(grepl("^[^0-9]*[0-9]+[^0-9]*$", text)) &&
      length(unique(gsub("[0-9]+", "0", text))) == 1
    return(if (is_numbered) cbind(as.double(gsub("[^0-9]", "", text))))
  }
  month <- if (all(has_month)) regexpr(months, text, ignore.case = TRUE, perl = TRUE)
  date_fields(text, month, needs_gaps)
}

# `month` is where each of `text` names its month, if they all do.
date_fields <- function(text, month, needs_gaps) {
  rest <- text
  if (!is.null(month)) {
    number <- match(tolower(substr(regmatches(text, month), 1, 3)), tolower(month.abb))
    regmatches(rest, month) <- " "
  }
  digits <- date_digits(rest, text)
  fields <- array(as.double(digits), dim(digits))
  if (ncol(fields) == 0 || all(grepl("^[0-9]+(:[0-9]{2})+$", text))) {
    return(if (is.null(month)) fields else cbind(number))
  }
  year <- Find(function(j) all(nchar(digits[, j]) == 4), seq_len(min(ncol(fields), 3)))
  if (is.null(year)) {
    abort_unread_dates(text, "have no year of four digits, so their order is ambiguous")
  }
  if (!is.null(month)) {
    return(cbind(fields[, year], number, fields[, -year, drop = FALSE]))
  }
  earlier <- if (year == 3) month_then_day(text, fields, needs_gaps) else seq_len(year - 1)
  cbind(fields[, c(year, earlier)], fields[, -seq_len(year), drop = FALSE])
}

# A row with the runs of digits in each of `rest`, which is `text` without its month's name.
date_digits <- function(rest, text) {
  zones <- regmatches(rest, regexpr(":\\d\\d([.]\\d+)? ?\\K[-+][0-9:]+$", rest, perl = TRUE))
  words <- unique(gsub("[^[:alpha:]]", "", rest))
  if (length(words) > 1 || length(unique(zones)) > 1 || grepl("[ap]m", words, ignore.case = TRUE)) {
    abort_unread_dates(text, "are not all in one form, on a 24-hour clock in one time zone")
  }
  # Seconds keep their decimals.
  digits <- regmatches(rest, gregexpr("\\d+((?<=:\\d\\d)[.]\\d+)?", rest, perl = TRUE))
  width <- max(lengths(digits))
  # R writes midnight as the date alone.
  padded <- lapply(digits, function(own) c(own, rep("0", width - length(own))))
  matrix(unlist(padded), length(text), width, byrow = TRUE)
}

# The columns of the month and the day, where the year comes third. The first days of months have
# one order either way, but not the same gaps.
month_then_day <- function(text, fields, needs_gaps) {
  is_possible <- function(own) all(fields[, own[1]] %in% 1:12 & fields[, own[2]] %in% 1:31)
  readings <- Filter(is_possible, list(1:2, 2:1))
  dates <- lapply(readings, function(own) fields[, c(3, own), drop = FALSE])
  if (length(unique(if (needs_gaps) dates else lapply(dates, rank_fields))) != 1) {
    abort_unread_dates(text, if (length(dates) == 0) {
      "are neither all day first nor all month first"
    } else {
      "are ambiguous: the day or the month could come first"
    })
  }
  readings[[1]]
}

abort_unread_dates <- function(text, problem) {
  abort(
    "The times are dates as text, such as \"", shorten(text[length(text)], 30), "\", which ",
    problem, ". Convert them first, as with `as.Date(day, \"%d/%m/%Y\")`.",
    class = "regdiag_dates"
  )
}
