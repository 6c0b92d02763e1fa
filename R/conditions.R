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

# A wrong argument, short enough for a message.
describe_value <- function(value) {
  if (is.null(value) || (is.atomic(value) && !is.object(value) && length(value) <= 5)) {
    return(shorten(call_text(value), 60))
  }
  paste0("an object of class ", class(value)[1], " and length ", length(value))
}
