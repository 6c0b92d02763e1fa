# Measures one scenario in a process of its own: `measure.R <scenario> <time|memory> <file>`.

library(regdiag)
source("bench/floors.R")
source("bench/scenarios.R")

arguments <- commandArgs(trailingOnly = TRUE)
scenario <- scenarios[[arguments[1]]]
options(regdiag.threads = scenario$threads)
workspace <- new.env()
workspace$d <- simulate(scenario$n, scenario$p, scenario$family)
if (isTRUE(scenario$has_floors)) {
  peers <- as.list(plain_calls)
  workspace$x <- unname(stats::model.matrix(y ~ ., workspace$d))
  # Otherwise R first scans both matrices for NaN.
  options(matprod = "blas")
}
calls <- c(
  list(fit = call("<-", quote(fit), scenario$fit)),
  scenario$calls, peers[intersect(scenario$against, names(peers))]
)

run <- function(call) {
  suppressWarnings(eval(call, workspace))
}

seconds <- function(call) {
  gc()
  start <- Sys.time()
  for (i in seq_len(scenario$repeats)) run(call)
  as.double(Sys.time() - start, units = "secs") / scenario$repeats
}

# The rise of the process's resident memory at its peak, the result included.
megabytes <- function(call) {
  if (!file.exists("/proc/self/clear_refs")) {
    run(call)
    return(NA_real_)
  }
  status <- function(field) {
    line <- grep(field, readLines("/proc/self/status"), value = TRUE)
    as.double(gsub("[^0-9]", "", line)) * 1024 / 1e6
  }
  gc()
  cat("5", file = "/proc/self/clear_refs")
  before <- status("VmRSS")
  run(call)
  status("VmHWM") - before
}

# The longest wait from SIGINT to its handler, over signals spread through the call.
interrupt_seconds <- function(call, duration) {
  wait <- function(delay) {
    gc()
    system(paste("(sleep", delay, "; kill -INT", Sys.getpid(), ")"), wait = FALSE)
    start <- Sys.time()
    tryCatch(
      repeat run(call),
      interrupt = function(condition) as.double(Sys.time() - start, units = "secs") - delay
    )
  }
  max(vapply(duration * (1:9) / 10, wait, 0))
}

# Loads and compiles what the calls need, which a session pays for only once.
local({
  whole <- as.list(workspace)
  rows <- seq_len(min(scenario$n, max(20000 / (1 + scenario$p %/% 50), 2 * scenario$p)))
  list2env(lapply(whole, function(values) values[rows, ]), workspace)
  lapply(calls, run)
  invisible(list2env(whole, workspace))
})

if (arguments[2] == "memory") {
  measured <- list(memory = vapply(calls, megabytes, 0))
} else {
  # Every round fits anew, so that no call gains from what an earlier round cached.
  rounds <- replicate(scenario$rounds, vapply(calls, seconds, 0))
  measured <- list(time = apply(rounds, 1, stats::median))
  if (isTRUE(scenario$is_interrupted) && .Platform$OS.type == "unix") {
    names <- names(scenario$calls)
    measured$interrupt <- mapply(interrupt_seconds, calls[names], measured$time[names])
  }
}
saveRDS(measured, arguments[3])
