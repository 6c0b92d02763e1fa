# Lints all the R code but the generated wrappers.

folders <- c("R", "tests", "tools", "bench", "vignettes")
files <- list.files(folders, "[.](R|Rmd)$", full.names = TRUE, recursive = TRUE)
files <- setdiff(files, "R/extendr-wrappers.R")

lint_all <- function(files) {
  unlist(lapply(files, lintr::lint), recursive = FALSE)
}
is_product <- startsWith(files, "R/")
lints <- lint_all(files[is_product])

# The other files use names from one another, and columns of the example data.
library(testthat)
shared <- attach(NULL, name = "shared")
in_bench <- c("markdown", "floors", "scenarios", "faults", "held-out", "textbook-designs")
for (file in c(Sys.glob("tests/testthat/helper-*.R"), sprintf("bench/%s.R", in_bench))) {
  sys.source(file, shared)
}
invisible(list2env(shared$example_data(), shared))
lints <- c(lints, lint_all(files[!is_product]))
invisible(lapply(lints, print))

# R would silently keep the last of two definitions.
defined <- unlist(lapply(files[is_product], function(file) {
  assignments <- Filter(function(code) is.call(code) && code[[1]] == "<-", as.list(parse(file)))
  vapply(assignments, function(code) deparse1(code[[2]]), "")
}))
if (anyDuplicated(defined) > 0) {
  stop("Defined twice in R/: ", toString(defined[duplicated(defined)]))
}
cat(length(lints), "lints in", length(files), "files\n")
quit(status = as.integer(length(lints) > 0))
