# How often `diagnose()` cries wolf, and how often it finds a planted fault, as Markdown.
# `diagnose.R [share] [set]` runs that share of the fits, on the "report" or "tuning" designs.

library(regdiag)
source("bench/markdown.R")
source("bench/faults.R")
options(regdiag.threads = 1)

arguments <- commandArgs(trailingOnly = TRUE)
share <- as.double(c(arguments, 1)[1])
set <- design_sets[[c(arguments[-1], "report")[1]]]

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

# The problems in each of `count` fits with the `planted` faults. A wrong scale or link must be told
# as such. A right model with clusters is diagnosed with them, and with CR2 errors.
outcomes <- function(count, n, family, planted, strength = 1, is_right = FALSE) {
  found <- parallel::mclapply(seq_len(ceiling(share * count)), mc.cores = 2, function(seed) {
    set.seed(seed + 1000 * sum(match(planted, names(faults))^2))
    fit <- planted_fit(n, family, planted, set, strength)
    is_clustered <- is_right && length(planted) > 0
    found <- suppressWarnings(
      if (is_clustered) diagnose(fit, cluster = ~k, vcov = "CR2") else diagnose(fit)
    )
    stopifnot(!grepl("The check failed", found$finding))
    checks <- replace(found$check, found$term %in% "(link)", "link")
    checks[grepl("wrong scale", found$finding)] <- "scale"
    list(
      problems = checks[found$status == "problem"], notes = checks[found$status == "note"],
      causes = checks[found$status == "problem" & is.na(found$follows)],
      peer = if (is_right) peer_alarms(fit)
    )
  })
  for (failure in Filter(is.character, found)) {
    stop(toString(c(family, planted, n)), ": ", failure, call. = FALSE)
  }
  found
}

percent <- function(outcomes, test, digits = 0) {
  formatC(100 * mean(vapply(outcomes, test, NA)), format = "f", digits = digits)
}

print_rows <- function(heading, cells, row_of) {
  cat("### ", heading, "\n\n", sep = "")
  print_markdown(do.call(rbind, do.call(Map, c(row_of, unname(cells)))))
}

right <- rbind(
  expand.grid(
    n = c(100, 500, 5000, 1e5), family = c(usual_families, "Gamma"), clusters = FALSE,
    stringsAsFactors = FALSE
  ),
  expand.grid(n = c(500, 5000), family = usual_families, clusters = TRUE, stringsAsFactors = FALSE)
)
print_rows("Right models", right, function(n, family, clusters) {
  count <- if (n <= 500) 200 else if (n == 5000) 50 else 6
  found <- outcomes(count, n, family, "clusters"[clusters], is_right = TRUE)
  data.frame(
    Family = paste0(family, if (clusters) ", in clusters"), n = figure(n), Fits = length(found),
    "Any problem" = percent(found, function(one) length(one$problems) > 0, 1),
    "Besides too few events" = percent(found, function(one) any(one$problems != "events"), 1),
    "Any note" = percent(found, function(one) length(one$notes) > 0),
    "Any alarm in car" = percent(found, function(one) length(one$peer) > 0), check.names = FALSE
  )
})

# The share of each size's fits that pass a `test`.
rates <- function(found, test) {
  paste(vapply(found, percent, "", test), collapse = " / ")
}

planted <- do.call(rbind, lapply(names(faults), function(fault) {
  data.frame(fault, family = faults[[fault]][[2]])
}))
print_rows("One fault, at n = 500 / 20,000", planted, function(fault, family) {
  found <- Map(outcomes, c(50, 10), c(500, 20000), family, fault)
  own <- faults[[fault]][[1]]
  data.frame(
    Fault = fault, Family = family,
    Reported = rates(found, function(one) any(one$problems %in% own)),
    "First row" = rates(found, function(one) one$problems[1] %in% own),
    "No other cause" = rates(found, function(one) all(one$causes %in% own)), check.names = FALSE
  )
})

pairs <- utils::read.csv(strip.white = TRUE, text = "
  root, other, family
  curvature, clusters, linear
  curvature, clusters, logistic
  curvature, clusters, Poisson
  curvature, unequal variance, linear
  curvature, autocorrelation, linear
  curvature, overdispersion, Poisson
  missed interaction, clusters, linear
  missed interaction, collinearity, logistic
  needs a log, clusters, linear
  needs a log, autocorrelation, linear
  wrong link, clusters, Gamma
  no intercept, curvature, linear
  mistyped value, clusters, linear
  masking cluster, unequal variance, linear
  masking cluster, overdispersion, Poisson
  excess zeros, overdispersion, Poisson
")
print_rows("Two faults at once, at n = 500 / 5,000", pairs, function(root, other, family) {
  found <- Map(outcomes, c(50, 20), c(500, 5000), family, list(c(root, other)))
  data.frame(
    "Root cause" = root, With = other, Family = family,
    "Root is first" = rates(found, function(one) one$problems[1] %in% faults[[root]][[1]]),
    "Other is reported" = rates(found, function(one) any(one$problems %in% faults[[other]][[1]])),
    check.names = FALSE
  )
})

slight <- data.frame(
  fault = c("curvature", "curvature", "needs a log", "unequal variance", "autocorrelation"),
  family = c("logistic", rep("linear", 4))
)
print_rows("Faults a twentieth as large, at n = 1,000,000", slight, function(fault, family) {
  found <- outcomes(2 / share, 1e6, family, fault, strength = 0.05)
  data.frame(
    Fault = fault, Family = family,
    Problem = percent(found, function(one) length(one$problems) > 0),
    Note = percent(found, function(one) length(one$notes) > 0)
  )
})
