# Mixed models: group_influence() beside lme4's influence(), and the diagnostics of a large crossed
# fit beside that fit. `mixed.R <task> <file>` measures one of those in its own process.

suppressMessages({
  library(lme4)
  library(regdiag)
})
source("bench/markdown.R")
options(regdiag.threads = 2)

seconds <- function(code, place, rounds = 5) {
  stats::median(replicate(rounds, {
    gc()
    system.time(suppressMessages(suppressWarnings(eval(code, place))))[["elapsed"]]
  }))
}

verdict <- function(target, is_met) {
  paste0(target, ": ", ifelse(is_met, "met", "MISSED"))
}

schools <- as.data.frame(nlme::MathAchieve)

report_schools <- function() {
  fits <- alist(
    "Random intercept" = lmer(MathAch ~ SES + MEANSES + (1 | School), schools),
    "Random slope" = lmer(MathAch ~ SES + MEANSES + (SES | School), schools)
  )
  rows <- vapply(fits, FUN.VALUE = numeric(5), function(code) {
    place <- list2env(list(fit = eval(code, globalenv())))
    own <- group_influence(place$fit)
    peer <- seconds(quote(refits <- influence(fit, "School", ncores = 1)), place, 1)
    without <- place$refits[["fixed.effects[-School]"]][own$group, ]
    gaps <- t(own[grep("^dfbeta", names(own))]) - (fixef(place$fit) - t(without))
    c(
      own = seconds(quote(group_influence(fit)), place), peer = peer, refits = sum(own$exact),
      groups = nrow(own), gap = max(abs(gaps) / sqrt(diag(as.matrix(vcov(place$fit)))))
    )
  })
  ratio <- rows["peer", ] / rows["own", ]
  print_markdown(data.frame(
    MathAchieve = names(fits), "group_influence()" = duration(rows["own", ]),
    Refitted = paste(rows["refits", ], "of", rows["groups", ]),
    "influence()" = duration(rows["peer", ]), Faster = figure(ratio, "x"),
    Target = verdict("100x", ratio >= 100),
    "Largest gap in a coefficient" = paste(signif(rows["gap", ], 1), "standard errors"),
    check.names = FALSE
  ))
}

tasks <- alist(
  fit <- lmer(y ~ service + (1 | s) + (1 | d), InstEval),
  regdiag::diagnose(fit), case_influence(fit), group_influence(fit, ~s), group_influence(fit, ~d)
)

# The process's peak so far, with the data and the fit in it.
peak_megabytes <- function() {
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  as.double(gsub("[^0-9]", "", grep("^VmHWM", status, value = TRUE)))[1] / 1024
}

measure <- function(task) {
  set.seed(1)
  place <- new.env()
  eval(tasks[[1]], place)
  seconds(task, place, 1)
  c(peak = peak_megabytes(), time = seconds(task, place, 3))
}

report_ratings <- function() {
  rows <- vapply(seq_along(tasks), FUN.VALUE = c(peak = 0, time = 0), function(index) {
    file <- tempfile()
    system2(file.path(R.home("bin"), "Rscript"), c("bench/mixed.R", index, shQuote(file)))
    readRDS(file)
  })
  ratio <- rows["time", ] / rows["time", 1]
  is_met <- ratio < 1 & rows["peak", ] < 1024
  print_markdown(data.frame(
    "InstEval, 73,421 rows" = c("lmer()", sub("regdiag::", "", vapply(tasks[-1], deparse, ""))),
    Time = duration(rows["time", ]), Ratio = figure(ratio, "x"),
    Peak = figure(rows["peak", ], " MB"), Target = c("", verdict("1x and 1 GB", is_met[-1])),
    check.names = FALSE
  ))
}

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) == 2) {
  saveRDS(measure(tasks[[as.integer(arguments[1])]]), arguments[2])
} else {
  report_schools()
  report_ratings()
}
