# Reading a report back.

report_of <- function(fit, ...) {
  file <- withr::local_tempfile(fileext = ".html")
  write_report(fit, file, ...)
  xml2::read_html(file)
}

report_text <- function(page, path = "//main") {
  xml2::xml_text(xml2::xml_find_all(page, path))
}

# The cells of the table under a `heading`: a list of columns of nodes, by the columns' names.
report_table <- function(page, heading) {
  table <- xml2::xml_find_first(page, sprintf("//h2[contains(., '%s')]/following::table", heading))
  names <- report_text(table, ".//thead//th")
  lapply(stats::setNames(seq_along(names), names), function(j) {
    xml2::xml_find_all(table, sprintf(".//tbody/tr/*[%d]", j))
  })
}

# The numbers in some `cells` are the `expected` ones, to the last digit that they show.
expect_cells <- function(cells, expected) {
  parts <- xml2::xml_find_all(cells, ".//text()")
  text <- gsub("\u2212", "-", unlist(strsplit(xml2::xml_text(parts), " to ")))
  decimals <- nchar(sub("^[^.]*[.]?", "", text))
  expected <- c(t(expected))
  expect_length(text, length(expected))
  expect_true(all(abs(as.double(text) - expected) <= 0.5001 * 10^-decimals))
}

# A report is whole, draws every plot, and tells each finding of the diagnosis.
expect_report <- function(fit) {
  outcome <- outcome_of(report_of(fit))
  diagnosis <- outcome_of(diagnose(fit))
  if (inherits(diagnosis$value, "regdiag_error")) {
    return(expect_identical(conditionMessage(outcome$value), conditionMessage(diagnosis$value)))
  }
  expect_identical(outcome$warnings, diagnosis$warnings)
  text <- report_text(outcome$value)
  expect_true(all(vapply(diagnosis$value$finding, grepl, NA, text, fixed = TRUE)))
  expect_false(grepl("NaN|NULL|could not be drawn|cannot be shown|character[(]0", text))
  # Whatever is left out has a reason of our own, and not an error of R's.
  reasons <- grep("^Left out", report_text(outcome$value, "//p"), value = TRUE)
  expect_true(all(endsWith(reasons, ".")), label = toString(reasons))
}
