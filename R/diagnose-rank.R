# Putting the findings in order, by what their repairs do in the trial.

# By kind or else by check. Gates come one at a time, in this order, and those of any other stage
# are rivals. Tests of the errors' variance and shape assume that they are independent.
problem_stages <- c(
  weak = 0, resting = 0, response = 1, data = 2, alias = 3, intercept = 4, separation = 5,
  family = 6, events = 7, missing = 8, convergence = 8.5, nonlinearity = 9, scale = 9, skewed = 9,
  `category order` = 8.7, `unequal odds` = 9,
  zeros = 9, omitted = 9, between = 9, disagreement = 9.5, clustering = 10, sampling = 10,
  dispersion = 10, autocorrelation = 10, `few groups` = 10, variance = 11, normality = 11,
  collinearity = 12, within = 12, `group-level` = 12,
  design = 7.5, imputations = 13
)

case_checks <- c("outliers", "influence")

# Unusual groups of a mixed model or a sample are ranked as unusual cases are.
group_kinds <- c("outlying group", "deciding group", "deciding unit")

is_of_cases <- function(found) {
  found$check %in% case_checks || found$kind %in% group_kinds
}

# Notes are not tried against each other. Those whose size matters come first, and then this order.
note_order <- c(
  "weights", "design", "instruments", "data", "category order", "separation", "family", "zeros",
  "intercept", case_checks, "nonlinearity", "proportional odds", "effects", "random effects",
  "sampling", "clustering", "dispersion", "autocorrelation", "variance", "collinearity",
  "normality", "events", "missing", "convergence", "complete cases", "imputations"
)

# The `findings` in order. Each that is flagged has its `repair`, and the place of its `cause` if
# it went away under the repair of another.
rank_findings <- function(evidence, findings) {
  flagged <- Filter(is_flagged, findings)
  trials <- new_trials(evidence, flagged)
  flagged <- lapply(flagged, with_tried_repairs, trials = trials, flagged = flagged)
  open <- flagged[order(!vapply(flagged, is_problem, NA))]
  ranked <- list()
  while (length(open) > 0 && is_problem(open[[1]])) {
    best <- root_cause(trials, open)
    leader <- c(open[[best$place]], list(repair = best$repair, id = length(ranked) + 1))
    open <- open[-best$place]
    is_gone <- went_away(trials, best$repair, open)
    ranked <- c(ranked, list(leader), lapply(open[is_gone], c, cause = leader$id))
    open <- open[!is_gone]
  }
  is_slight <- !vapply(open, function(found) isTRUE(found$matters || found$is_notable), NA)
  places <- match(field_of(open, "check"), note_order)
  is_aside <- is_slight | field_of(open, "kind") == "tail" | places >= match("events", note_order)
  findings <- c(ranked, open[order(is_aside, places)], Filter(Negate(is_flagged), findings))
  findings <- findings[order(match(field_of(findings, "status"), statuses))]
  ids <- vapply(findings, function(found) found[["id"]] %||% NA_real_, 0)
  lapply(findings, function(found) {
    found$cause <- match(found[["cause"]], ids)[1]
    if (is_flagged(found) && is.null(found[["repair"]])) {
      found$repair <- found$repairs[[1]]
    }
    found
  })
}

# `found` with those of its `repairs` that stand the trial, and at least one. A problem is only a
# note if all that could mend it have a drawback, and then keeps the status that it was `judged`.
with_tried_repairs <- function(found, trials, flagged) {
  repairs <- finding_kinds()[[found$kind]]$repairs(trials$evidence, found, flagged)
  tried <- list()
  for (repair in Filter(Negate(is.null), repairs)) {
    is_rival <- is_problem(found) && !isTRUE(repair$is_fallback)
    if (is_rival || !any(vapply(tried, is_usable, NA))) {
      repair$is_only_run <- is_lost_in_sample(trials, found)
      repair <- without_separated_refit(try_repair(trials, repair))
      tried <- c(tried, list(with_convergence_verdict(trials, repair)))
    }
  }
  # The user may have to make a repair by hand that its stand-in took.
  sound <- Filter(function(own) !is.null(own$after) && is.null(drawback_of(own)), tried)
  last <- Filter(function(own) isTRUE(own$is_last_resort), tried)
  confirmed <- Filter(function(own) isTRUE(own$is_confirmed), tried)
  found$repairs <- Find(length, list(Filter(is_usable, tried), sound, confirmed, last, tried[1]))
  drawback <- drawback_of(found$repairs[[1]])
  if (!is.null(drawback)) {
    found$judged <- found$status
    found[c("status", "repairs")] <- list("note", list(repair(drawback, look = tried[[1]]$look)))
  }
  if (is_omitted_grouping(trials$evidence, found)) {
    found[c("status", "stage")] <- list("problem", "omitted")
  }
  found
}

# A sample cannot show what a slight flaw's repair is worth.
is_lost_in_sample <- function(trials, found) {
  !any(trials$is_whole, is_problem(found), isTRUE(found$matters), found$kind == "clustering")
}

# A grouping that reverses a slope when it is added is a fault in the mean: Simpson's paradox.
is_omitted_grouping <- function(evidence, found) {
  changes <- found$repairs[[1]]$changes
  if (found$kind != "clustering" || is.null(changes) || found$p_value >= evidence$limits$alpha) {
    return(FALSE)
  }
  is_turned <- is_reversed(evidence$model$coefficients, changes)
  isTRUE(is_turned[worst_position(evidence$focus, is_turned)])
}

# Why a tried `repair` is not worth making, or NULL.
drawback_of <- function(repair) {
  if (isTRUE(repair$is_optional) && isTRUE(repair$held_out < 0)) {
    "The change would not predict held-out cases better, so look before you make it."
  } else if (isTRUE(repair$is_confirmed)) {
    "But a refit that was tried found the same likelihood, so the estimates can stand."
  } else if (isTRUE(repair$must_not_bend) && !is.null(repair$after)) {
    is_firm <- function(found) is_problem(found) && !isTRUE(found$facts$is_fragile)
    if (any(vapply(repair$after("nonlinearity"), is_firm, NA))) {
      "But that scale would bend the fit, so robust standard errors or weights are simpler."
    }
  }
}

is_usable <- function(repair) {
  !is.null(repair$refit %||% repair$declares) && is.null(drawback_of(repair))
}

# The `place` among the `open` findings, and the `repair`, that leaves fewest problems. Ties go to
# the penalized likelihood.
root_cause <- function(trials, open) {
  places <- rival_places(open, trials$evidence$limits)
  counts <- lengths(lapply(open[places], `[[`, "repairs"))
  options <- Map(rep(places, counts), sequence(counts), f = function(place, k) {
    list(place = place, repair = open[[place]]$repairs[[k]])
  })
  options <- Filter(function(own) may_lead(trials, own$repair, open[places]), options)
  if (length(options) == 1) {
    return(options[[1]])
  }
  gains <- vapply(options, FUN.VALUE = 0, function(own) {
    is_refitted <- is.null(own$repair$without) && !isTRUE(own$repair$is_of_errors)
    gain <- own$repair$gain
    if (is_refitted && isTRUE(is.finite(gain))) gain else open[[own$place]]$gain
  })
  fewest <- Inf
  for (own in options[order(-signif(gains, 6))]) {
    left <- if (fewest > 0) problems_left(trials, own$repair, open, own$place) else Inf
    if (left < fewest) {
      best <- own
      fewest <- left
    }
  }
  best
}

# Whether a `repair` clears those of its `rivals` that it must not come before. One of the errors
# must clear cases that move the estimates; and a deletion must clear the need of a log, since what
# is unusual depends on the scale.
may_lead <- function(trials, repair, rivals) {
  is_first <- if (!is.null(repair$declares) || isTRUE(repair$is_of_errors)) {
    function(found) found$check == "influence"
  } else if (!is.null(repair$without)) {
    function(found) found$kind == "scale" && isTRUE(found$repairs[[1]]$scale$power == 0)
  } else {
    return(TRUE)
  }
  all(went_away(trials, repair, Filter(is_first, rivals)))
}

# The open problems of the earliest stage. Unusual cases compete with faults in the mean, and if
# there are none with those of the errors. So does a missing random slope, which can pass for
# either, unless it would hide a bias. A curve that rests on a few cases waits for them.
rival_places <- function(open, limits) {
  problems <- which(vapply(open, is_problem, NA))
  checks <- field_of(open, "check")[problems]
  kinds <- vapply(open[problems], function(found) found[["stage"]] %||% found$kind, "")
  stages <- problem_stages[ifelse(kinds %in% names(problem_stages), kinds, checks)]
  is_case <- vapply(open[problems], is_of_cases, NA)
  is_waiting <- any(is_case) &
    vapply(open[problems], function(found) isTRUE(found$facts$is_fragile), NA)
  stages[is_waiting] <- Inf
  # Effects that go with a predictor bias it, and a random slope only blunts the test of that.
  sizes <- field_of(open[problems], "size", 0)
  is_biased <- any(sizes[kinds == "between"] >= limits$shift * max(sizes[kinds == "slope"], 1))
  stages[kinds == "slope"] <- max(
    min(stages, problem_stages[["dispersion"]], na.rm = TRUE),
    problem_stages[[if (is_biased) "dispersion" else "nonlinearity"]]
  )
  stages[is_case] <- max(
    min(stages, problem_stages[["variance"]], na.rm = TRUE), problem_stages[["nonlinearity"]]
  )
  rivals <- problems[stages == min(stages)]
  if (min(stages) < problem_stages[["nonlinearity"]]) rivals[1] else rivals
}

# How many checks still have a problem after the `repair` of the open finding at `place`. Outliers
# and influence count as one, and a curve that the repair brings counts too.
problems_left <- function(trials, repair, open, place) {
  others <- Filter(is_problem, open[-place])
  left <- others[!went_away(trials, repair, others)]
  if (!is.null(repair$after) && is.null(repair$without) && !isTRUE(repair$is_of_errors)) {
    own <- intersect(open[[place]]$check, c("variance", "proportional odds"))
    after <- repair$after(c(own, "nonlinearity"))
    left <- c(left, Filter(is_problem, after))
  }
  length(unique(replace(field_of(left, "check"), vapply(left, is_of_cases, NA), "cases")))
}
