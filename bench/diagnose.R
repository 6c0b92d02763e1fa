# How often `diagnose()` cries wolf, and how often it finds a planted fault, as Markdown.
# `diagnose.R [share] [set]` runs that share of the fits, on the "report" or "tuning" designs.

library(regdiag)
source("bench/markdown.R")
source("bench/faults.R")
options(regdiag.threads = 1)

arguments <- commandArgs(trailingOnly = TRUE)
share <- as.double(c(arguments, 1)[1])
set <- design_sets[[c(arguments[-1], "report")[1]]]
families <- c("linear", "logistic", "Poisson")

# The routine checks of car, at their usual cutoffs, under the names of ours.
peer_alarms <- function(fit) {
  is_linear <- !inherits(fit, "glm")
  alarm <- function(code) {
    utils::capture.output(value <- suppressWarnings(tryCatch(code, error = function(error) FALSE)))
    isTRUE(value)
  }
  alarms <- c(
    outliers = alarm(car::outlierTest(fit)$signif),
    nonlinearity = alarm(any(car::residualPlots(fit, plot = FALSE)[, 2] < 0.05, na.rm = TRUE)),
    variance = is_linear && alarm(car::ncvTest(fit)$p < 0.05),
    autocorrelation = is_linear && alarm(car::durbinWatsonTest(fit, reps = 100)$p < 0.05),
    collinearity = alarm(max(as.matrix(car::vif(fit))[, 1]) > 10)
  )
  names(which(alarms))
}

outcomes <- function(count, n, family, fault, strength = 1) {
  parallel::mclapply(seq_len(ceiling(share * count)), mc.cores = 2, function(seed) {
    set.seed(seed + 1000 * match(fault, c("none", names(faults))))
    fit <- planted_fit(n, family, fault, set, strength)
    found <- suppressWarnings(diagnose(fit))
    is_right_kind <- fault != "needs a log" | found$term %in% "y"
    list(
      problems = ifelse(is_right_kind, found$check, "other")[found$status == "problem"],
      notes = found$check[found$status == "note"],
      peer = if (n < 1e5 || fault == "none") peer_alarms(fit)
    )
  })
}

percent <- function(outcomes, test, digits = 0) {
  formatC(100 * mean(vapply(outcomes, test, NA)), format = "f", digits = digits)
}

print_rows <- function(heading, cells, row_of) {
  cat("### ", heading, "\n\n", sep = "")
  print_markdown(do.call(rbind, do.call(Map, c(row_of, unname(cells)))))
}

right <- expand.grid(n = c(50, 500, 5000, 1e5), family = families, stringsAsFactors = FALSE)
print_rows("Right models", right, function(n, family) {
  found <- outcomes(if (n <= 500) 400 else if (n == 5000) 100 else 20, n, family, "none")
  data.frame(
    Family = family, n = figure(n), Fits = length(found),
    "Any problem" = percent(found, function(one) length(one$problems) > 0, 1),
    "Any note" = percent(found, function(one) length(one$notes) > 0),
    "Any alarm in car" = percent(found, function(one) length(one$peer) > 0), check.names = FALSE
  )
})

planted <- do.call(rbind, lapply(names(faults), function(fault) {
  data.frame(fault, family = faults[[fault]][[2]])
}))
print_rows("Planted faults, at n = 500 / 5,000 / 100,000", planted, function(fault, family) {
  found <- Map(outcomes, c(100, 40, 20), c(500, 5000, 1e5), family, fault)
  rates <- function(test, sizes = 1:3) {
    paste(vapply(found[sizes], percent, "", test), collapse = " / ")
  }
  own <- faults[[fault]][[1]]
  data.frame(
    Fault = fault, Family = family, Reported = rates(function(one) any(one$problems %in% own)),
    "First row" = rates(function(one) one$problems[1] %in% own),
    "car: reported" = rates(function(one) any(one$peer %in% own), 1:2),
    "car: other alarms" = rates(function(one) !all(one$peer %in% own), 1:2), check.names = FALSE
  )
})

slight <- planted[planted$fault %in% names(faults)[c(1:5, 9)], ]
print_rows("Faults a twentieth as large, at n = 1,000,000", slight, function(fault, family) {
  found <- outcomes(2 / share, 1e6, family, fault, strength = 0.05)
  data.frame(
    Fault = fault, Family = family,
    Problem = percent(found, function(one) length(one$problems) > 0),
    Note = percent(found, function(one) length(one$notes) > 0)
  )
})
