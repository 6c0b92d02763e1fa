# Runs the R tests against the installed package, a file to a core. An argument filters the files
# by name. See helper-grid.R for what GRID=whole adds; CURRENT_PEERS=true runs tests/current
# in place of tests/debian.

filter <- c(commandArgs(trailingOnly = TRUE), ".")[1]
Sys.setenv(NOT_CRAN = "true")
folders <- file.path(
  "tests", c("testthat", if (Sys.getenv("CURRENT_PEERS") == "true") "current" else "debian")
)
files <- list.files(folders, "^test-.*[.]R$", full.names = TRUE)
files <- files[grepl(filter, sub("^test-(.*)[.]R$", "\\1", basename(files)))]
source("tests/testthat/helper-grid.R")
parts <- if (is_whole_run()) seq_len(grid_parts) else 1
if (!is_whole_run() && filter == ".") {
  files <- files[!grepl("errors-levels|hard-use|awkward-objects", files)]
}
jobs <- do.call(rbind, lapply(files, function(file) {
  data.frame(file, part = if (grepl("awkward-grid", file)) parts else 1)
}))
# The longest start first, so that the cores finish together.
jobs <- jobs[order(!grepl("grid|random|runtime|partition.R|properties|text", jobs$file)), ]

run_job <- function(file, part) {
  Sys.setenv(REGDIAG_GRID_PART = part)
  testthat::local_edition(3)
  report <- tempfile()
  results <- as.data.frame(testthat::test_file(
    file, package = "regdiag", load_package = "installed",
    reporter = testthat::SummaryReporter$new(max_reports = 50, omit_dots = TRUE, file = report)
  ))
  # A stray warning is a failure, and so is a skip: set-up installs all that tests need.
  is_failed <- results$failed > 0 | results$error | results$warning > 0 | results$skipped
  writeLines(c(
    sprintf("%s: %d tests in %.0f s", basename(file), nrow(results), sum(results$real)),
    sprintf("  %.0f s: %s", results$real, results$test)[results$real > 10],
    if (any(is_failed)) readLines(report)
  ))
  c(sum(!is_failed), sum(is_failed))
}

counts <- parallel::mcmapply(
  run_job, jobs$file, jobs$part, SIMPLIFY = FALSE, mc.preschedule = FALSE,
  mc.cores = min(parallel::detectCores(), 8, na.rm = TRUE)
)
is_lost <- !vapply(counts, is.numeric, NA)
writeLines(sprintf("%s did not finish: %s", jobs$file[is_lost], as.character(counts[is_lost])))
total <- Reduce(`+`, counts[!is_lost], c(0, sum(is_lost)))
cat("R tests:", total[1], "passed,", total[2], "failed\n")
quit(status = as.integer(total[2] > 0))
