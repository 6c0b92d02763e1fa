# Findings that rest on what undeclared weights are taken to mean.

# The `findings` of a `model` whose weights are undeclared. Any problem that another reading takes
# away becomes a note, under one that says what to declare. `findings_as(fit)` makes another's.
with_weights_finding <- function(findings, fit, evidence, findings_as) {
  readings <- other_readings(fit)
  problems <- problem_checks(findings)
  is_count <- has_counted_weights(evidence$model, fit)
  if (length(readings) == 0 || (length(problems) == 0 && !is_count)) {
    return(findings)
  }
  copies <- sum(given_weights(unwrapped(fit)))
  is_quick <- readings != "frequency" | copies <= max(2e5, 2 * evidence$model$n)
  left <- lapply(stats::setNames(nm = readings[is_quick]), function(reading) {
    design <- replace(design_of_fit(fit) %||% list(), "weights", reading)
    if (length(problems) > 0) {
      problem_checks(suppressWarnings(findings_as(as_designed(fit, design))))
    }
  })
  decided <- setdiff(problems, Reduce(intersect, left))
  if (length(decided) == 0 && !is_count) {
    return(findings)
  }
  likeliest <- readings[if (is_frequency_table(evidence)) 1 else length(readings)]
  facts <- list(readings = readings, likeliest = likeliest, decided = decided, is_count = is_count)
  own <- c(finding("weights", is_notable = TRUE, facts = facts), check = "weights")
  c(lapply(findings, as_conditional, decided), list(judge(own, evidence)))
}

# By the name of its weights; or because many rows share their predictors, but few their response
# too.
is_frequency_table <- function(evidence) {
  model <- evidence$model
  name <- tolower(
    if (is.language(model$call[["weights"]])) call_text(model$call[["weights"]]) else ""
  )
  predictor <- signif(evidence$sample$predictor, 10)
  cells <- complex(real = predictor, imaginary = model$response()[evidence$sample$rows])
  grepl("freq|count|(^|[$])n$", name) ||
    (mean(duplicated(predictor)) > 0.25 && mean(duplicated(cells)) < 0.9)
}

problem_checks <- function(findings) {
  unique(unlist(lapply(findings, function(found) if (found$status == "problem") found$check)))
}

as_conditional <- function(finding, checks) {
  if (finding$status == "problem" && finding$check %in% checks) {
    finding[c("status", "rests_on")] <- list("note", "weights")
  }
  finding
}

say_weights <- function(evidence, found) {
  facts <- found$facts
  paste0(
    "The weights are read as precisions", if (facts$is_count) ", which those of a count seldom are",
    ". That decides the standard errors",
    if (length(facts$decided) > 0) {
      paste(", and whether there is a problem with", enumerate(facts$decided, 6))
    },
    "."
  )
}

weights_repairs <- function(evidence, found, flagged) {
  meanings <- c(
    frequency = "\"frequency\" if each counts identical cases",
    sampling = "\"sampling\" if each case stands for others",
    precision = if (!found$facts$is_count) "\"precision\" if they are inverse variances"
  )
  meanings <- meanings[names(meanings) %in% c(found$facts$readings, "precision")]
  declare <- action("with_design", weights = found$facts$likeliest)
  list(repair(
    paste0("Declare them, and diagnose that fit: ", enumerate(meanings, last = "or"), "."),
    look = declare, refit = declare, tried = function(base) base$fit
  ))
}
