# Fits and diagnoses rows that are generated partition by partition, on workers of one thread each.
# `partitions.R [rows]` takes fewer rows than 5e7.

library(regdiag)
source("bench/markdown.R")
total <- as.double(c(commandArgs(trailingOnly = TRUE), 5e7)[1])
size <- 2.5e5

generate <- function(key) {
  set.seed(key)
  d <- list2DF(stats::setNames(replicate(19, stats::runif(size, 1, 10), FALSE), paste0("x", 1:19)))
  d$y <- 7 + 2 * sqrt(d$x1) + 1.5 * log(d$x2) + 0.2 * d$x3 - 0.1 * d$x4 + stats::rnorm(size)
  d
}

peak_megabytes <- function() {
  line <- if (file.exists("/proc/self/status")) grep(
    "VmHWM", readLines("/proc/self/status"), value = TRUE
  )
  as.double(c(gsub("[^0-9]", "", line), NA)[1]) * 1024 / 1e6
}

measure <- function(rows, count) {
  workers <- parallel::makeCluster(count)
  on.exit(parallel::stopCluster(workers))
  future::plan(future::cluster, workers = workers)
  fitting <- system.time(fit <- partitioned_fit(y ~ ., seq_len(rows / size), generate))[["elapsed"]]
  diagnosing <- system.time(found <- diagnose(fit))[["elapsed"]]
  stopifnot(found$term[1] == "x2", !grepl("failed", found$finding))
  peaks <- unlist(parallel::clusterCall(workers, peak_megabytes))
  c(
    rows = rows, count = count, fit = fitting, diagnose = diagnosing, worker = max(peaks),
    host = peak_megabytes()
  )
}

runs <- as.data.frame(rbind(measure(total / 5, 1), measure(total, 1), measure(total, 2)))
seconds <- runs$fit + runs$diagnose
cat("### partitioned_fit(), p = 20, ", figure(size), " rows in a partition\n\n", sep = "")
print_markdown(data.frame(
  Rows = figure(runs$rows), Workers = runs$count, Fit = duration(runs$fit),
  "diagnose()" = duration(runs$diagnose),
  "Both, for a million rows" = duration(1e6 * seconds / runs$rows),
  "Worker's peak" = figure(runs$worker, " MB"), "Host's peak" = figure(runs$host, " MB"),
  check.names = FALSE
))
is_met <- function(is_true) if (isTRUE(is_true)) "met" else "MISSED"
cat(
  "Five times the rows take ", figure(seconds[2] / seconds[1]), " times as long. Two workers are ",
  figure(seconds[2] / seconds[3]), " times as fast as one (1.6x: ",
  is_met(seconds[2] >= 1.6 * seconds[3]),
  ").\nEvery process stays under 1.5 GB: ", is_met(max(runs$worker, runs$host) < 1500), ".\n\n",
  sep = ""
)
