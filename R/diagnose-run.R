# From the user's call to the diagnosis of each fit in it.

is_list_of_fits <- function(fit) {
  (is.list(fit) && !is.object(fit)) || inherits(fit, "fixest_multi")
}

# Such a list, as a plain one.
listed_fits <- function(fits) {
  if (is.object(fits)) listed_fixest(fits) else fits
}

# Each `fit` with its `settings`. The environment `values` has the other arguments of `diagnose()`,
# and `given` the code that the `caller` wrote for them.
read_request <- function(fit, values, given, caller) {
  place <- calling_place(caller, given)
  seed <- random_state()
  force(fit)
  # Code that draws random numbers could choose other cases, which a robust fit does not.
  is_random <- !identical(seed, random_state()) && is.call(given$fit)
  given$fit <- if (!is_random || "robust_fit" %in% all.names(given$fit)) given$fit
  terms <- values$terms
  settings <- list(
    limits = list(
      alpha = check_probability(values$alpha, "alpha"),
      fit_lost = check_share(values$fit_lost, "fit_lost"),
      shift = check_above(values$shift, "shift", 0),
      se_ratio = check_above(values$se_ratio, "se_ratio", 1),
      inflation = check_above(values$inflation, "inflation", 1)
    ),
    rows = mget(c("order_by", "data", "cluster", "time"), values),
    terms = if (inherits(terms, "formula")) labels(stats::terms(terms)) else terms,
    vcov = values$vcov, home = place$home
  )
  arguments <- Filter(Negate(is.null), mget(setdiff(names(given), "fit"), values))
  settings$arguments <- remembered(function(...) {
    Map(argument_code, arguments, given[names(arguments)], list(place))
  })
  request <- function(fit, written) {
    force(written)
    settings$fit_code <- remembered(function(...) argument_code(fit, written, place))
    list(fit = with_offered_data(fit, values$data), settings = settings)
  }
  if (!is_list_of_fits(fit)) {
    return(list(request(fit, given$fit)))
  }
  # Only a plain list is sure to take names as its indices.
  fits <- if (is.object(fit)) unname(listed_fits(fit)) else fit
  lapply(seq_along(fits), function(i) {
    request(fits[[i]], if (is.language(given$fit)) element_code(given$fit, fits, i))
  })
}

# The `result` for a fit of one response, with the `evidence` and the `findings` in its rows.
examine_fit <- function(fit, settings) {
  if (is_imputed(fit)) {
    return(examine_imputed(fit, settings))
  }
  tell_checked_fit(check_fit_fully(fit, settings), settings)
}

# The `evidence`, the checks' `reports` and `findings`, and any warning of an `unfinished` fit.
check_fit_fully <- function(fit, settings) {
  unfinished <- NULL
  evidence <- withCallingHandlers(
    without_inner_warnings(gather_evidence(fit, settings)),
    regdiag_unfinished = function(warning) {
      unfinished <<- warning
      invokeRestart("muffleWarning")
    }
  )
  reports <- run_checks(evidence)
  findings <- with_idle_zero_part(findings_in(reports), evidence$model)
  findings <- with_weights_finding(findings, fit, evidence, function(fit) {
    with_idle_zero_part(findings_in(run_checks(gather_evidence(fit, settings))), evidence$model)
  })
  list(evidence = evidence, reports = reports, findings = findings, unfinished = unfinished)
}

# The rest of `examine_fit()`: what was `checked` is ranked, told and drawn.
tell_checked_fit <- function(checked, settings) {
  evidence <- checked$evidence
  reports <- checked$reports
  unfinished <- checked$unfinished
  findings <- without_inner_warnings(rank_findings(evidence, checked$findings))
  flagged <- field_of(Filter(is_flagged, findings), "check")
  is_told <- any(
    c("separation", "response", "convergence") %in% flagged,
    vapply(findings, function(found) is_flagged(found) && isTRUE(found$facts$is_unbounded), NA)
  )
  if (!is.null(unfinished) && !is_told) {
    warning(unfinished)
  }
  columns <- without_inner_warnings(finding_columns(evidence, findings))
  premises <- match(finding_premises(findings), columns$check)
  causes <- ifelse(is.na(premises), field_of(findings, "cause", 0L), premises)
  panels <- Filter(Negate(is.null), lapply(reports, function(report) {
    if (is.function(report$panel)) attempt(report$panel()) else report$panel
  }))
  figures <- stats::setNames(finding_figures(evidence, findings, panels), columns$finding)
  result <- new_result(
    columns, "diagnose", evidence$described,
    obstacle = unlist(lapply(reports, `[[`, "obstacle"), use.names = FALSE)[1],
    dealt_with = unique(unlist(lapply(findings, function(found) {
      if (!is.null(found[["allowance"]])) found$check
    }))),
    has_vcov = !is.null(settings$vcov), limits = settings$limits,
    panels = panels, figures = Filter(length, figures), causes = causes
  )
  list(result = result, evidence = evidence, findings = findings)
}
