# How often `diagnose()` cries wolf on categories, counts with excess zeros, surveys and imputed
# data, and how often it puts a planted fault first, as Markdown.
# `textbook-faults.R [runs] [cores] [pattern]` makes that many fits of each design that matches.

source("bench/markdown.R")
source("bench/textbook-designs.R")
options(regdiag.threads = 1)

arguments <- commandArgs(trailingOnly = TRUE)
runs <- as.integer(c(arguments, 200)[1])
cores <- as.integer(c(arguments[-1], 2)[1])
designs <- grep(c(arguments[-(1:2)], "")[1], names(textbook_designs), value = TRUE)
invisible(lapply(c("regdiag", "MASS", "ordinal", "nnet", "pscl", "survey", "mice"), loadNamespace))

# The check of each fit's first problem, with its term if that is a curve's; or "none".
first_problems <- function(name, fault, runs) {
  found <- parallel::mclapply(seq_len(runs), mc.cores = cores, function(seed) {
    set.seed(seed)
    call <- design_call(name, if (startsWith(name, "svyglm")) 1200 else 500, fault)
    fit <- suppressWarnings(eval(call, globalenv()))
    x <- suppressWarnings(regdiag::diagnose(fit))
    stopifnot(!grepl("check failed", x$finding))
    is_curve <- x$check == "nonlinearity" & x$term %in% c("x", "count_x")
    list(c(ifelse(is_curve, "curve", x$check)[x$status == "problem"], "none")[1])
  })
  for (failure in Filter(Negate(is.list), found)) {
    stop(name, ", ", fault, ": ", failure, call. = FALSE)
  }
  unlist(found)
}

# The percentage that `is_counted`, and what came first where something went wrong.
cell <- function(found, is_counted, is_wrong) {
  counts <- table(found[is_wrong])
  others <- if (any(is_wrong)) paste0(" (", toString(paste(names(counts), counts)), ")")
  paste0(format(round(100 * mean(is_counted), 1)), others)
}

print_markdown(do.call(rbind, lapply(designs, function(name) {
  first <- function(fault, check) {
    found <- first_problems(name, fault, runs %/% 2)
    cell(found, found == check, found != check)
  }
  right <- first_problems(name, "none", runs)
  odds <- if (name %in% c("polr", "clm")) first("unequal odds", "proportional odds") else ""
  data.frame(
    Class = name, "Right models with a problem, %" = cell(right, right != "none", right != "none"),
    "A curve is first, %" = first("curve", "curve"), "Unequal odds are first, %" = odds,
    check.names = FALSE
  )
})))
