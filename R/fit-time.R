# The order of the cases in time. `read.csv()` leaves dates as text, whose alphabetical order is
# seldom that of time.

# The used rows in order of time; NULL if no time is given.
time_order <- function(model, order_by, data) {
  if (!is.null(order_by)) {
    keys <- lapply(unname(outside_variables(model, order_by, data, "order_by")), time_key)
    do.call(order, c(keys, method = "radix"))
  }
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

# The numbers in each of `text`, as a row that starts with the longest unit; NULL for text that is
# no time, such as the name of a firm.
time_fields <- function(text) {
  numbers <- suppressWarnings(as.double(text))
  if (length(text) == 1 || !anyNA(numbers)) {
    return(if (length(text) > 1) cbind(numbers))
  }
  months <- paste(c(month.name, "Sept", month.abb), collapse = "|")
  months <- paste0("(?<![a-z])(", months, ")(?![a-z])")
  has_month <- grepl(months, text, ignore.case = TRUE, perl = TRUE)
  is_dated <- has_month | grepl("[0-9]([-/.:]|[- ]?[QWM])[0-9]|Q[1-4]|^[0-9]+ .* [0-9]{4}$", text)
  if (mean(is_dated) < 0.5) {
    # "week 2" comes before "week 10".
    is_numbered <- all(grepl("^[^0-9]*[0-9]+[^0-9]*$", text)) &&
      length(unique(gsub("[0-9]+", "0", text))) == 1
    return(if (is_numbered) cbind(as.double(gsub("[^0-9]", "", text))))
  }
  date_fields(text, if (all(has_month)) regexpr(months, text, ignore.case = TRUE, perl = TRUE))
}

# `month` is where each of `text` names its month, if they all do.
date_fields <- function(text, month) {
  rest <- text
  if (!is.null(month)) {
    number <- match(tolower(substr(regmatches(text, month), 1, 3)), tolower(month.abb))
    regmatches(rest, month) <- " "
  }
  digits <- regmatches(rest, gregexpr("[0-9]+", rest))
  words <- unique(gsub("[^[:alpha:]+]", "", rest))
  if (length(words) > 1 || grepl("[ap]m|[+]", words, ignore.case = TRUE)) {
    abort_unread_dates(text, "are not all in one form, on a 24-hour clock in one time zone")
  }
  width <- max(lengths(digits))
  # R writes midnight as the date alone.
  fields <- matrix(
    as.double(unlist(lapply(digits, function(own) c(own, rep("0", width - length(own)))))),
    length(text), byrow = TRUE
  )
  if (!is.null(month) && width == 0) {
    return(cbind(number))
  }
  has_four_digits <- function(j) all(vapply(digits, function(own) nchar(own[j]), 0) %in% 4)
  year <- Find(has_four_digits, seq_len(min(width, 3)))
  is_clock <- is.null(month) && all(grepl("^[0-9]+(:[0-9]{2})+$", text))
  if (is_clock || (is.null(month) && identical(year, 1L))) {
    return(fields)
  }
  if (is.null(year)) {
    abort_unread_dates(text, "have no year of four digits, so the order of their parts is ambiguous")
  }
  if (!is.null(month)) {
    return(cbind(fields[, year], number, fields[, -year, drop = FALSE]))
  }
  earlier <- if (year == 2) 1 else month_then_day(text, fields)
  cbind(fields[, c(year, earlier)], fields[, -seq_len(year), drop = FALSE])
}

# The columns of the month and the day, where the year comes third.
month_then_day <- function(text, fields) {
  is_possible <- function(own) all(fields[, own[1]] %in% 1:12 & fields[, own[2]] %in% 1:31)
  readings <- Filter(is_possible, list(1:2, 2:1))
  ranks <- lapply(readings, function(own) rank_fields(fields[, c(3, own), drop = FALSE]))
  if (length(unique(ranks)) != 1) {
    abort_unread_dates(text, if (length(ranks) == 0) {
      "are neither all day first nor all month first"
    } else {
      "are ambiguous: the day or the month could come first"
    })
  }
  readings[[1]]
}

abort_unread_dates <- function(text, problem) {
  abort(
    "`order_by` holds dates as text, such as \"", shorten(text[length(text)], 30), "\", which ",
    problem, ". Convert them first, as with `as.Date(day, \"%d/%m/%Y\")`.",
    class = "regdiag_dates"
  )
}
