# How often `diagnose()` cries wolf on a mixed model, and how often it puts a planted fault first,
# as Markdown. `mixed-faults.R [runs] [cores]` makes that many fits for each row.

source("bench/markdown.R")
source("tests/testthat/helper-mixed-study.R")
options(regdiag.threads = 1)

arguments <- as.integer(commandArgs(trailingOnly = TRUE))
runs <- c(arguments, 100)[1]
cores <- c(arguments[-1], 2)[1]
invisible(lapply(c("lme4", "regdiag"), loadNamespace))

outcomes <- function(...) {
  found <- parallel::mclapply(seq_len(runs), mixed_outcome, ..., mc.cores = cores)
  for (failure in Filter(is.character, found)) {
    stop(toString(c(...)), ": ", failure, call. = FALSE)
  }
  found
}

percent <- function(found, test) {
  formatC(100 * mean(vapply(found, test, NA)), format = "f", digits = 0)
}

# The checks that come first in these fits, with their counts.
leaders <- function(found) {
  counts <- table(sub(":.*", "", vapply(found, function(one) c(one$problems, "none")[1], "")))
  toString(paste(names(counts), counts))
}

print_rows <- function(heading, cells, row_of) {
  cat("### ", heading, "\n\n", sep = "")
  print_markdown(do.call(rbind, do.call(Map, c(row_of, unname(cells)))))
}

right <- expand.grid(names(mixed_structures), names(mixed_families), stringsAsFactors = FALSE)
print_rows("Right mixed models", right, function(structure, family) {
  found <- outcomes(family, structure = structure)
  has_problem <- function(one) length(one$problems) > 0
  data.frame(
    Family = family, Effects = structure, Fits = runs, "Any problem" = percent(found, has_problem),
    "Any note" = percent(found, function(one) length(one$notes) > 0),
    "False alarms" = leaders(Filter(has_problem, found)), check.names = FALSE
  )
})

planted <- do.call(rbind, lapply(names(mixed_faults), function(fault) {
  data.frame(fault, family = mixed_faults[[fault]][[2]])
}))
print_rows("One fault in a mixed model", planted, function(fault, family) {
  found <- outcomes(family, fault)
  tells <- function(rows) grepl(mixed_faults[[fault]][[1]], rows)
  is_first <- function(one) tells(one$problems[1])
  data.frame(
    Fault = fault, Family = family, Fits = runs, "First row" = percent(found, is_first),
    "Problem or note" = percent(found, function(one) any(tells(unlist(one)))),
    "First instead" = leaders(Filter(Negate(is_first), found)), check.names = FALSE
  )
})
