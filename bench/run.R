# Runs the scenarios named as arguments, or all of them, and prints Markdown tables.

source("bench/markdown.R")
source("bench/floors.R")
source("bench/scenarios.R")
# These are scripts of their own.
scripts <- c("groups", "classes", "partitions", "mixed", "textbook")
known <- c(names(scenarios), scripts, "effects")
chosen <- commandArgs(trailingOnly = TRUE)
if (length(chosen) == 0) {
  chosen <- known
}
if (!all(chosen %in% known)) {
  stop("The scenarios are ", toString(known), ", not ", toString(chosen), ".")
}

measure <- function(name, what) {
  file <- tempfile()
  # With this threshold freed memory goes back to the system, so reuse hides none.
  settings <- c(
    if (what == "memory") "MALLOC_MMAP_THRESHOLD_=65536",
    paste0("OPENBLAS_NUM_THREADS=", scenarios[[name]]$threads)
  )
  rscript <- file.path(R.home("bin"), "Rscript")
  system2(rscript, c("bench/measure.R", name, what, file), env = settings)
  readRDS(file)
}

verdict <- function(target, is_met) {
  paste0(target, ifelse(is_met, ": met", ": MISSED"))
}

report <- function(scenario, measured, large) {
  names <- names(scenario$calls)
  time <- measured$time[names]
  speedup <- measured$time[scenario$against] / time
  fitter <- paste0(scenario$fit[[1]], "()")
  table <- data.frame(
    Call = names, Time = duration(time), Peer = sub("^fit$", fitter, scenario$against),
    "Peer's time" = duration(measured$time[scenario$against]), Speed = figure(speedup, "x"),
    check.names = FALSE
  )
  if (scenario$has_memory) {
    table$Memory <- figure(measured$memory[names], " MB")
    table$`Peer's memory` <- figure(measured$memory[scenario$against], " MB")
  }
  if (!is.null(scenario$least_speedup)) {
    table$Target <- verdict(figure(scenario$least_speedup, "x"), speedup >= scenario$least_speedup)
    table$Target[is.na(scenario$least_speedup)] <- ""
  }
  if (!is.null(scenario$most_seconds)) {
    table$Target <- verdict(duration(scenario$most_seconds), time < scenario$most_seconds)
  }
  if (!is.null(measured$interrupt)) {
    table$`Longest interrupt` <- duration(measured$interrupt)
  }
  if (scenario$n == 1e7 && !is.null(large)) {
    table$`Time / 1e6` <- figure(time / large$time[names], "x")
    table$`Memory / 1e6` <- figure(measured$memory[names] / large$memory[names], "x")
  }
  cat(
    "### ", fitter, ", n = ", figure(scenario$n), ", p = ", scenario$p,
    if (scenario$threads == 1) ", one thread", "\n\nThe fit takes ",
    duration(measured$time[["fit"]]), ", and its model matrix is ",
    figure(8e-6 * scenario$n * scenario$p, " MB"), ".\n\n",
    sep = ""
  )
  print_markdown(table)
}

report_floors <- function(scenario, measured) {
  rates <- machine_rates()
  time <- measured$time[names(scenario$calls)]
  floor <- floor_seconds(scenario$n, scenario$p, rates)[names(time)]
  plain <- measured$time[scenario$against]
  cat(
    "### Floors, n = ", figure(scenario$n), ", p = ", scenario$p, "\n\nThe machine reads ",
    figure(rates[["read"]] / 1e9), " GB/s, writes ", figure(rates[["write"]] / 1e9),
    " GB/s to new memory, and multiplies at ", figure(rates[["flops"]] / 1e9), " GFLOPS.\n\n",
    sep = ""
  )
  print_markdown(data.frame(
    Call = names(time), Time = duration(time), Floor = duration(floor),
    "Time / floor" = figure(time / floor, "x"), "Plain R" = duration(plain),
    Speed = figure(plain / time, "x"), check.names = FALSE
  ))
}

cat(R.version.string, "; car ", format(utils::packageVersion("car")), "; BLAS ",
  basename(dirname(extSoftVersion()[["BLAS"]])), "\n\n",
  sep = ""
)
results <- list()
for (name in intersect(chosen, names(scenarios))) {
  scenario <- scenarios[[name]]
  results[[name]] <- c(measure(name, "time"), if (scenario$has_memory) measure(name, "memory"))
  if (isTRUE(scenario$has_floors)) {
    report_floors(scenario, results[[name]])
  } else {
    report(scenario, results[[name]], results$large)
  }
}
for (name in intersect(scripts, chosen)) {
  system2(file.path(R.home("bin"), "Rscript"), paste0("bench/", name, ".R"))
}
if ("effects" %in% chosen) {
  system2("sh", c("tools/dev/conda.sh", "4.5", "bench/effects.R"))
}
