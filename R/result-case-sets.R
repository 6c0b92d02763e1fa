# A list column of case labels that still prints, subsets and writes to a file.

case_sets <- function(sets) {
  structure(sets, class = c("regdiag_case_sets", "list"))
}

#' @export
`[.regdiag_case_sets` <- function(x, ...) {
  case_sets(NextMethod())
}

#' @export
format.regdiag_case_sets <- function(x, width = 24, ...) {
  vapply(x, function(set) shorten(toString(utils::head(set, width)), width), "")
}

#' @export
print.regdiag_case_sets <- function(x, ...) {
  print(unclass(x), ...)
  invisible(x)
}

# `write.table()` calls this, but quotes only columns that were text to begin with.
#' @export
as.character.regdiag_case_sets <- function(x, ...) {
  text <- vapply(x, function(cases) paste(as_utf8(cases), collapse = "|"), "")
  ifelse(grepl("[,;\"\n]", text), paste0("\"", gsub("\"", "\"\"", text), "\""), text)
}
