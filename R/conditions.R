# Errors and warnings. Their parts are pasted and never used as a format, so that a
# user's names stay text.

abort <- function(..., class = NULL, data = list()) {
  condition <- c(list(message = as_message(...), call = NULL), data)
  stop(structure(condition, class = c(class, "regdiag_error", "error", "condition")))
}

warn <- function(..., class = NULL) {
  warning(warningCondition(as_message(...), class = c(class, "regdiag_warning")))
}

as_message <- function(...) {
  with_plain_numbers(do.call(paste0, lapply(list(...), as_utf8)))
}

# One warning for all of `causes`, which are returned for the printout.
warn_once <- function(causes) {
  causes <- with_plain_numbers(causes)
  if (length(causes) > 0) {
    warn(paste(causes, collapse = "\n"))
  }
  causes
}

# A wrong argument, short enough for a message.
describe_value <- function(value) {
  if (is.null(value) || (is.atomic(value) && !is.object(value) && length(value) <= 5)) {
    return(shorten(call_text(value), 60))
  }
  paste0("an object of class ", class(value)[1], " and length ", length(value))
}

# The problem that an `error` states, without its remedy.
first_sentence <- function(error) {
  sub("([.]) [A-Z].*", "\\1", conditionMessage(error))
}
