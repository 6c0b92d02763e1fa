# diagnose() beside the fit, for categories, counts with excess zeros, surveys and imputed data,
# with 10 predictors. `textbook.R <design> <n> <fault> <file>` measures one in its own process.

source("bench/markdown.R")
source("bench/textbook-designs.R")
options(regdiag.threads = 2)

seconds <- function(code, rounds) {
  stats::median(replicate(rounds, {
    gc()
    system.time(suppressWarnings(eval(code, globalenv())))[["elapsed"]]
  }))
}

# The most that R's heap grows while `code` runs. Past a first collection it holds little garbage.
megabytes <- function(code) {
  before <- sum(gc(reset = TRUE)[, 2])
  eval(code, globalenv())
  sum(gc()[, 6]) - before
}

measure <- function(name, n, fault) {
  set.seed(1)
  making <- system.time(call <- design_call(name, n, fault, extra = 6))[["elapsed"]]
  fitting <- seconds(bquote(fit <- .(call)), if (n > 1e5) 1 else 3)
  own <- quote(suppressWarnings(regdiag::diagnose(fit)))
  c(making = making, fit = fitting, memory = megabytes(own), time = seconds(own, 3))
}

measured <- function(name, n, fault = "none") {
  file <- tempfile()
  arguments <- shQuote(c("bench/textbook.R", name, n, fault, file))
  system2(file.path(R.home("bin"), "Rscript"), arguments)
  readRDS(file)
}

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) == 4) {
  saveRDS(measure(arguments[1], as.double(arguments[2]), arguments[3]), arguments[4])
} else {
  names <- grep(c(arguments, "")[1], names(textbook_designs), value = TRUE)
  rows <- lapply(c(1e5, 4e5), function(n) vapply(names, measured, numeric(4), n))
  small <- rows[[1]]
  curved <- vapply(names, measured, numeric(4), 1e5, "curve")
  cat("### diagnose() at n = 100,000\n\n")
  print_markdown(data.frame(
    Class = names, Fit = duration(small["fit", ]), "diagnose()" = duration(small["time", ]),
    Ratio = figure(small["time", ] / small["fit", ], "x"),
    "With a curve" = figure(curved["time", ] / curved["fit", ], "x"),
    Memory = figure(small["memory", ], " MB"),
    "Time at 4n" = figure(rows[[2]]["time", ] / small["time", ], "x"),
    "Memory at 4n" = figure(rows[[2]]["memory", ] / small["memory", ], "x"), check.names = FALSE
  ))
  if ("mira" %in% names) {
    cat("The imputation before that fit takes ", duration(small["making", "mira"]), ".\n", sep = "")
  }
}
