# Runs the R tests against the installed package. An argument filters the files by name.

filter <- commandArgs(trailingOnly = TRUE)[1]
Sys.setenv(NOT_CRAN = "true")
results <- testthat::test_dir(
  "tests/testthat",
  filter = if (!is.na(filter)) filter, package = "regdiag", load_package = "installed",
  reporter = testthat::SummaryReporter$new(max_reports = 50, omit_dots = TRUE),
  stop_on_failure = FALSE
)
results <- as.data.frame(results)
# A stray warning is a failure, and so is a skip: set-up installs all that tests need.
is_failed <- results$failed > 0 | results$error | results$warning > 0 | results$skipped
cat("R tests:", sum(!is_failed), "passed,", sum(is_failed), "failed\n")
quit(status = as.integer(any(is_failed)))
