# Trying a repair: on the same cases, or a sample of them, with the flagged checks run again.
#
# A *repair* has its `remedy`, a sentence, and any of:
#   refit      the action that makes the new fit: see `action()`; it `keeps` some arguments of the
#              diagnosis in itself
#   declares   the arguments that tell the next diagnosis of new standard errors
#   ways       the groupings that those errors cluster by, if not the declared ones
#   look       the action that shows the fault: the code, if it `is_seen_first` or has no refit
#   without    rows whose deletion stands for it in the trial, and whether it `deletes_many`
#   tried      a function from the trial's evidence to the new fit, in place of `refit`
#   clears     the checks that it clears, if that is known without a trial
#   jacobian   a function from the response to the logs of the new response's slopes
#   is_optional   whether it is worth making only if it predicts held-out cases better
#   touches    the predictors whose coefficients change their meaning, if the others keep theirs
#   changes    those of the coefficients, if they are known without a trial: see `largest_move()`
#   must_not_bend   whether it is worth making only if it brings no curve
#   is_only_run   whether the trial only shows that it can be made
#   is_fallback   whether it is tried only if no earlier one can be made
#   on_stand_in   the refit, as the trial's fit of one response takes it
#   is_of_errors  whether it models only the errors' variance or correlation
repair <- function(remedy, ...) {
  list(remedy = remedy, ...)
}

# What the trials of one diagnosis share, each part formed when it is first used: the `rows`, and
# whether that `is_whole`; the `base` evidence on them, or NULL if there is none; and
# `before(checks)`, the findings there before any repair.
new_trials <- function(evidence, flagged) {
  trials <- list2env(list(evidence = evidence, known = list()))
  trials$is_whole <- evidence$model$total <= sample_size(evidence$model)
  once(trials, "rows", function() {
    if (trials$is_whole) seq_len(evidence$model$n) else trial_rows(evidence, flagged)
  })
  once(trials, "base", function() {
    attempt(evidence_on_rows(evidence, fit_on_rows(evidence, trials$rows), trials$rows))
  })
  trials$before <- if (trials$is_whole) function(checks) flagged else findings_by_check(trials$base)
  trials
}

trial_rows <- function(evidence, flagged) {
  model <- evidence$model
  count <- max(thresholds$trial_sample, 5 * model$rank)
  rows <- evidence$rows_searched
  named <- lapply(flagged, function(found) if (length(found$rows) <= count / 20) found$rows)
  rows_by_level(model, rows, count, unlist(named))
}

# The value of `code`, or NULL if it fails. It shows no warning, and leaves the random numbers
# alone.
attempt <- function(code) {
  with_fixed_seed(tryCatch(quietly(with_plain_numbers(code)), error = function(error) {
    if (is_out_of_memory(error)) stop(error)
  }))
}

with_fixed_seed <- function(code) {
  seed <- random_state()
  on.exit(if (is.null(seed)) {
    rm(".Random.seed", envir = globalenv())
  } else {
    assign(".Random.seed", seed, globalenv())
  })
  set.seed(1)
  code
}

random_state <- function() {
  get0(".Random.seed", globalenv(), inherits = FALSE)
}

quietly <- function(code) {
  suppressMessages(suppressWarnings(code))
}

# The `repair` after its trial: without its `refit` if that cannot be made; with its `gain`, and
# that on `held_out` cases, if they are known; with `after(checks)`, the findings that it leaves,
# unless it was not tried; and with the `trial`'s models, for its figure.
try_repair <- function(trials, repair) {
  evidence <- trials$evidence
  outcome <- if (!is.null(repair$refit %||% repair$tried)) {
    key <- code_text(as.call(c(quote(list), repair$refit %||% repair$remedy, repair$is_only_run)))
    remember(trials, key, function() refit_outcome(trials, repair))
  }
  if (is.null(outcome) || is.null(repair$refit) || !can_refit(evidence, repair$refit)) {
    repair$refit <- NULL
  }
  if (!is.null(repair$without)) {
    key <- toString(repair$without)
    outcome <- remember(trials, key, function() deletion_outcome(trials, repair$without))
  }
  c(repair, outcome)
}

remember <- function(trials, key, make) {
  place <- match(key, names(trials$known))
  if (is.na(place)) {
    on.exit(free_refits(trials$evidence$model))
    trials$known <- c(stats::setNames(list(attempt(make())), key), trials$known)
  }
  trials$known[[match(key, names(trials$known))]]
}

# Whether the user's own fit takes an action that its stand-in did.
can_refit <- function(evidence, own) {
  model <- evidence$described
  if (own$name != "update_fit") {
    return(can_run(model, own$name))
  }
  if (offers(model, "memory")) {
    return(model$can_update && (offers(model, "one_response") || is.null(own$arguments$family)))
  }
  # A partitioned fit goes through `update()`, and its columns cannot depend on the cases at hand.
  is_visible <- vapply(looked_up(model$call), exists, NA, envir = evidence$call_site$home)
  used <- unlist(lapply(own$arguments, all.names))
  all(is_visible) && !"ns" %in% used && !identical(own$arguments$family, "negbin") &&
    is.null(own$arguments$subset)
}

refit_outcome <- function(trials, repair) {
  base <- trials$base
  fit <- if (is.null(repair$tried)) {
    run_action(base, base$fit, repair$on_stand_in %||% repair$refit)
  } else {
    repair$tried(base)
  }
  if (isTRUE(repair$is_only_run)) {
    return(list(has_run = TRUE))
  }
  is_kept <- used_labels(base$model) %in% used_labels(read_fit(fit))
  new <- evidence_on_rows(trials$evidence, fit, base$rows[is_kept])
  if (trials$is_whole && length(new$model$aliased) > length(base$model$aliased)) {
    return(NULL)
  }
  outcome <- list(after = findings_by_check(new), trial = list(
    before = base$described, after = new, rows = base$rows[is_kept], is_sample = !trials$is_whole
  ))
  is_scored <- function(model) offers(model, "problem") || !is.null(model$equations)
  are_scored <- is_scored(base$model) && is_scored(new$model)
  c(outcome, if (are_scored) refit_gains(trials, new, repair, all(is_kept)))
}

# The `changes` in the coefficients from the trial's evidence to the `new`; and if that `is_whole`,
# the `gain` in likelihood and that on `held_out` cases.
refit_gains <- function(trials, new, repair, is_whole) {
  base <- trials$base
  outcome <- list()
  if (!is.null(repair$touches) && length(term_labels(base$model)) > 0) {
    outcome$changes <- coefficient_changes(trials, new$model, repair)
  }
  scores <- lapply(list(base, new), fit_scores, base$model$dispersion)
  if (is_whole && identical(scores[[1]]$kind, scores[[2]]$kind)) {
    slopes <- if (!is.null(repair$jacobian)) repair$jacobian(base$model$response())
    rise <- scores[[2]]$values - scores[[1]]$values + sum(slopes * (base$model$sampling %||% 1))
    spent <- parameter_count(new$model) - parameter_count(base$model)
    outcome$gain <- (rise[1] - spent * log(base$model$n) / 2) / base$model$n
    outcome$held_out <- rise[2] / base$model$n
  }
  outcome
}

# From the fit to the `new` model, for each coefficient whose meaning a `repair` leaves as it was.
# On a sample they are only as exact as its own standard errors.
coefficient_changes <- function(trials, new, repair) {
  model <- trials$evidence$model
  names <- names(model$coefficients)
  incidence <- predictor_incidence(model)
  is_touched <- colSums(incidence[rownames(incidence) %in% repair$touches, , drop = FALSE]) > 0
  is_same <- own_owners(model) %in% term_labels(model)[!is_touched]
  changes <- replace(new$coefficients[names] - model$coefficients, !is_same, NA)
  errors <- standard_errors(new)[match(names, names(new$coefficients))]
  structure(
    unname(changes), errors = pmax(errors, standard_errors(model)), is_rough = !trials$is_whole
  )
}

deletion_outcome <- function(trials, without) {
  rows <- setdiff(trials$rows, without)
  list(after = findings_by_check({
    evidence_on_rows(trials$evidence, fit_on_rows(trials$evidence, rows), rows)
  }))
}

# A function from some checks to their findings in the `evidence`, which is formed when first used.
# It gives NULL if that cannot be had.
findings_by_check <- function(evidence) {
  formed <- remembered(function(...) list(attempt(evidence)))
  of_check <- remembered(function(check) quietly(findings_in(run_checks(formed()[[1]], check))))
  function(checks) {
    if (!is.null(formed()[[1]])) c(list(), do.call(c, lapply(checks, function(own) of_check(own))))
  }
}
