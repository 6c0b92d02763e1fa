# Errors and warnings. Their parts are pasted and never used as a format, so that a
# user's names stay text.

abort <- function(..., class = NULL, data = list()) {
  condition <- c(list(message = paste0(...), call = NULL), data)
  stop(structure(condition, class = c(class, "regdiag_error", "error", "condition")))
}

warn <- function(..., class = NULL) {
  warning(warningCondition(paste0(...), class = c(class, "regdiag_warning")))
}

# One warning for all of `causes`, which are returned for the printout.
warn_once <- function(causes) {
  if (length(causes) > 0) {
    warn(paste(causes, collapse = "\n"))
  }
  causes
}

# "a, b and c", or "a, b, c, d, e and 7 more".
enumerate <- function(items, most = 5, last = "and") {
  if (length(items) > most + 1) {
    items <- c(items[seq_len(most)], paste(format_count(length(items) - most), "more"))
  }
  if (length(items) < 2) {
    return(paste(items, collapse = ""))
  }
  paste(paste(items[-length(items)], collapse = ", "), last, items[length(items)])
}

format_count <- function(count) {
  formatC(count, format = "d", big.mark = if (getOption("OutDec") == ",") " " else ",")
}

# "1 case", "12 cases".
count_of <- function(count, noun) {
  paste0(format_count(count), " ", noun, if (count != 1) "s")
}

format_number <- function(x, digits = 3) {
  vapply(x, format, "", digits = digits)
}

shorten <- function(text, width) {
  is_long <- !is.na(text) & nchar(text, "width", allowNA = TRUE) > width
  text[which(is_long)] <- paste0(strtrim(text[which(is_long)], width - 3), "...")
  text
}

# A wrong argument, short enough for a message.
describe_value <- function(value) {
  if (is.null(value) || (is.atomic(value) && !is.object(value) && length(value) <= 5)) {
    return(shorten(deparse1(value), 60))
  }
  paste0("an object of class ", class(value)[1], " and length ", length(value))
}
