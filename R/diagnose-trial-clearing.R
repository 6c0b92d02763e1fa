# Which findings went away under a repair that was tried.

# Whether each of the flagged `findings` went away under a `tried` repair.
went_away <- function(trials, tried, findings) {
  if (!is.null(tried$declares$vcov)) {
    return(vapply(findings, errors_mend, NA, evidence = trials$evidence, repair = tried))
  }
  if (is.null(tried$after)) {
    return(field_of(findings, "check") %in% tried$clears)
  }
  vapply(findings, FUN.VALUE = NA, function(found) {
    # A flaw that is only certain would be lost in a sample.
    is_tried <- found$check %in% tried_checks(trials$evidence$model) &&
      (trials$is_whole || isTRUE(found$matters || found$is_notable))
    after <- if (is_tried && can_clear(trials$evidence, tried, found)) tried$after(checks_of(found))
    before <- match(found[["judged"]] %||% found$status, statuses)
    !is.null(after) && best_status(after, found) > before && is_in_trial(trials, found)
  })
}

# The checks that are run again after a repair.
tried_checks <- function(model) {
  own <- setdiff(names(model$checks), names(gate_functions()))
  c("family", "zeros", "random effects", names(check_functions()), own)
}

# Whether the standard errors of a `repair` allow for what was `found`. Clustered ones do so only
# for dependence within their own clusters.
errors_mend <- function(evidence, repair, found) {
  type <- repair$declares$vcov
  related <- switch(found$kind,
    clustering = found$facts$unit,
    autocorrelation = evidence$series$unit
  )
  ways <- function() repair[["ways"]] %||% way_groups(own_clusters(evidence$model))
  is_within <- is.null(related) || !startsWith(type, "CR") ||
    any(vapply(ways(), is_nested, NA, inner = related))
  is_within && type_repairs(type, found)
}

# A wrong scale can show in either of two checks.
checks_of <- function(found) {
  if (found$kind == "scale") c("nonlinearity", "variance") else found$check
}

# A model of the errors can hide a fault in the mean, but not mend it; nor can it be searched for
# clusters. A robust fit only discounts the cases that are named. And many cases off a fit are as
# much the sign of a wrong scale as its cause.
can_clear <- function(evidence, repair, found) {
  if (!isTRUE(repair$is_of_errors)) {
    return(found$kind != "scale" || !isTRUE(repair$deletes_many))
  }
  is_apart <- length(found$rows) > thresholds$few_cases && found$check %in% case_checks &&
    !is.null(evidence$outliers$remote_in)
  is_curve <- found$check == "nonlinearity" && !isTRUE(found$facts$is_fragile)
  is_named <- identical(repair$refit$name, "robust_fit") && length(found$rows) > 0
  !any(is_apart, is_named, is_curve, found$check == "clustering")
}

# Whether the trial's cases show a finding. A sample has other neighbours than all the cases have,
# so it must show their correlation as strongly.
is_in_trial <- function(trials, found) {
  before <- trials$before(checks_of(found))
  if (found$kind == "autocorrelation") {
    own <- Find(function(other) other$check == found$check, before)
    return(isTRUE(own$size >= found$size / trials$evidence$limits$se_ratio) && is_flagged(own))
  }
  best_status(before, found) <= 2
}

# The place among `statuses` of the gravest of `findings` that is the same as `found`.
best_status <- function(findings, found) {
  same <- Filter(x = findings, function(other) {
    other$subject == found$subject && (other$check == found$check || found$kind == "scale")
  })
  min(match(field_of(same, "status"), statuses), length(statuses))
}
