# Checks of arguments. Each returns the value in the form that its caller needs.

abort_argument <- function(name, wanted, value) {
  abort("`", name, "` must be ", wanted, ", not ", describe_value(value), ".")
}

is_number <- function(value) {
  is.numeric(value) && length(value) == 1 && is.finite(value)
}

is_one_string <- function(value) {
  is.character(value) && length(value) == 1 && !is.na(value)
}

check_number <- function(value, name) {
  if (!is_number(value)) {
    abort_argument(name, "a number", value)
  }
  as.double(value)
}

check_above <- function(value, name, bound) {
  if (!is_number(value) || value <= bound) {
    abort_argument(name, paste("a number above", bound), value)
  }
  as.double(value)
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) {
    abort_argument(name, "TRUE or FALSE", value)
  }
  isTRUE(value)
}

check_count <- function(value, name, least = 0) {
  if (!is_number(value) || value < least || value != round(value)) {
    abort_argument(name, paste("a whole number of at least", least), value)
  }
  as.integer(min(value, .Machine$integer.max))
}

check_share <- function(value, name) {
  if (!is_number(value) || value <= 0 || value > 1) {
    abort_argument(name, "a number above 0 and at most 1", value)
  }
  as.double(value)
}

check_probability <- function(value, name) {
  if (!is_number(value) || value <= 0 || value >= 1) {
    abort_argument(name, "a number between 0 and 1", value)
  }
  as.double(value)
}

check_choice <- function(value, choices, name) {
  if (length(value) > 1) {
    abort_argument(name, paste("one of", enumerate(paste0("\"", choices, "\""), 12, "or")), value)
  }
  check_choices(value, choices, name)
}

check_choices <- function(value, choices, name) {
  if (!is.character(value) || length(value) == 0 || !all(value %in% choices)) {
    quoted <- paste0("\"", choices, "\"")
    abort_argument(name, enumerate(quoted, most = 12, last = "or"), value)
  }
  unique(value)
}

# The positions of `terms` among `labels`. Backticks and spacing need not match.
match_terms <- function(terms, labels) {
  if (!is.character(terms) || length(terms) == 0 || anyNA(terms)) {
    abort_argument("terms", "the names of one or more terms", terms)
  }
  unspaced <- function(text) gsub(" ", "", without_backticks(text), fixed = TRUE)
  found <- match(terms, labels)
  for (spelling in if (anyNA(found)) list(without_backticks, unspaced)) {
    found[is.na(found)] <- match(spelling(terms[is.na(found)]), spelling(labels))
  }
  if (anyNA(found)) {
    abort(
      "There is no term ", enumerate(terms[is.na(found)], last = "or"), ". ",
      if (length(labels) == 0) "The model has no predictors." else
        paste0("Choose from ", enumerate(unique(labels), most = 12), ".")
    )
  }
  found
}

# A fit whose cases are all at hand has no use for these.
check_no_top <- function(top = NULL, write = NULL) {
  if (!is.null(top) || !is.null(write)) {
    abort("`top` and `write` are for a partitioned fit. This one's table has every case.")
  }
}
