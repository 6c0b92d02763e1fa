# What a check finds, as data, and the status that it earns.

# `kind` names its entry in `finding_kinds()`, which words it and knows its repairs from the
# `facts`. `p_value` allows for all that the check tried; NA if it needs no test. `is_notable` makes
# it a note at least. `gain` is the rise in penalized log-likelihood for each case from allowing for
# it, as far as that is known without a refit. `rows` are the used rows concerned. Findings of one
# check with one `subject` are the same finding in two fits. One that `persists` stands even if the
# fit is meant to allow for such a fault.
finding <- function(kind, term = NA, size = NA, p_value = NA, matters = FALSE, is_notable = FALSE,
                    gain = 0, rows = integer(), facts = list(), subject = "", persists = FALSE) {
  mget(names(formals()))
}

skipped <- function(...) {
  found <- finding("skipped", facts = list(reason = paste0(...)))
  list(findings = list(c(found, status = "skipped")))
}

# Each takes the evidence, and returns `findings` and the plain data for its `panel`, or a function
# that makes them.
check_functions <- function() {
  list(
    outliers = diagnose_outliers, influence = diagnose_influence, nonlinearity = diagnose_form,
    variance = diagnose_variance, normality = diagnose_normality,
    autocorrelation = diagnose_autocorrelation, clustering = diagnose_clustering,
    collinearity = diagnose_collinearity, dispersion = diagnose_dispersion,
    separation = diagnose_separation
  )
}

# These have a row only if they find something.
gate_functions <- function() {
  list(
    response = diagnose_response, data = diagnose_slips, missing = diagnose_missing,
    intercept = diagnose_intercept, family = diagnose_family, events = diagnose_events,
    zeros = diagnose_zeros, convergence = diagnose_convergence
  )
}

# These have a row only for a `model` with instruments, absorbed effects, random effects or
# sampling weights. NULL gives them all.
structure_functions <- function(model = NULL) {
  checks <- list(
    instruments = diagnose_instruments, effects = diagnose_effects,
    `random effects` = diagnose_random, sampling = diagnose_sampling
  )
  parts <- list(model$instruments, model$absorbed, model$random, model$sampling)
  checks[is.null(model) | !vapply(parts, is.null, NA)]
}

usual_checks <- function(model) {
  checks <- c(gate_functions(), structure_functions(model), check_functions())
  own <- model$checks[!duplicated(names(model$checks))]
  replace(checks, names(own), own)
}

# The report of each of the checks with these `names`, or of all.
run_checks <- function(evidence, names = NULL) {
  checks <- compute(evidence$model, "checks")
  if (has_constant_response(evidence$model)) {
    checks[-1] <- list(function(evidence) skipped("The response does not vary."))
  }
  checks <- checks[names %||% TRUE]
  Map(run_check, checks, names(checks), list(evidence))
}

findings_in <- function(reports) {
  unname(unlist(lapply(reports, `[[`, "findings"), recursive = FALSE))
}

run_check <- function(check, name, evidence) {
  started <- Sys.time()
  on.exit(free_temporaries(evidence$model, started))
  report <- tryCatch(without_inner_warnings(check(evidence)), error = function(error) {
    stop_if_fatal(error)
    reason <- first_sentence(error)
    if (!inherits(error, "regdiag_error")) {
      reason <- paste("The check failed:", reason)
    }
    # A model with a mean for each group has no shape to get wrong, which is no gap in its checks.
    is_obstacle <- !inherits(error, "regdiag_moot")
    c(skipped(reason), obstacle = if (is_obstacle) paste0("(", name, ") ", reason))
  })
  findings <- lapply(report$findings, function(found) {
    judge(utils::modifyList(list(check = name), found), evidence)
  })
  if (name %in% names(gate_functions()) || is.null(report)) {
    is_failed <- isTRUE(grepl("The check failed", report$obstacle))
    return(list(findings = Filter(function(found) is_flagged(found) || is_failed, findings)))
  }
  is_told <- vapply(findings, is_flagged, NA)
  report$findings <- if (any(is_told)) findings[is_told] else utils::tail(findings, 1)
  report
}

stop_if_fatal <- function(error) {
  if (inherits(error, c("regdiag_damaged", "regdiag_partition")) || is_out_of_memory(error)) {
    stop(error)
  }
}

# R's own failures have no class. Its regular expressions can crash for want of memory, so nothing
# may go on after one.
is_out_of_memory <- function(error) {
  signs <- c("cannot allocate", "could not allocate", "memory exhausted", "Failed to alloc")
  inherits(error, "regdiag_memory") ||
    any(vapply(signs, grepl, NA, conditionMessage(error), fixed = TRUE))
}

# What R says of a step on the way tells the user nothing of their fit.
without_inner_warnings <- function(code) {
  withCallingHandlers(code, warning = function(condition) {
    if (!inherits(condition, "regdiag_warning")) invokeRestart("muffleWarning")
  })
}

# `found` with its `status`, and the `allowance` by which the analysis deals with it, if it does.
judge <- function(found, evidence) {
  found$p_value <- min(thresholds$tests * found$p_value, 1)
  found$status <- found[["status"]] %||% status_of(found, evidence$limits$alpha)
  found$allowance <- if (is_flagged(found) && !found$persists) {
    found[["allowance"]] %||% evidence$model$dealt_with[[found$check]] %||%
      vcov_allowance(evidence, found)
  } else if (found$status == "ok") {
    modelled_allowance(evidence$model, found$kind)
  }
  if (is.null(found[["allowance"]])) found else replace(found, "status", "ok")
}

status_of <- function(found, alpha) {
  matters <- isTRUE(found$matters)
  if (matters && !isTRUE(found$p_value >= alpha)) {
    return("problem")
  }
  is_significant <- isTRUE(found$p_value < alpha * (if (matters) thresholds$note_factor else 1))
  if (is_significant || isTRUE(found$is_notable)) "note" else "ok"
}

statuses <- c("problem", "note", "ok", "skipped")

is_flagged <- function(found) {
  found$status %in% statuses[1:2]
}

is_problem <- function(found) {
  found$status == "problem"
}

# Of a ranked finding: whether no other's repair clears it.
is_root_problem <- function(found) {
  is_problem(found) && is.na(found$cause)
}

# One field of each of some `findings`, or of any list of lists.
field_of <- function(findings, name, type = "") {
  vapply(findings, function(found) found[[name]], type, USE.NAMES = FALSE)
}

# A ratio, turned round if it is below 1.
either_way <- function(ratio) {
  pmax(ratio, 1 / ratio)
}
