# The check of instruments: whether they are weak, whether their strength rests on one or two cases,
# and whether they agree.

diagnose_instruments <- function(evidence) {
  model <- evidence$described
  asked <- checked_errors(evidence)
  errors <- instrument_errors(model, asked$type, asked$values)
  tests <- instrument_tests(model, errors, 0.95, has_hausman = FALSE)
  facts <- list(
    arguments = asked$code, instruments = tests$instruments, variant = tests$stages$variant,
    is_several = length(tests$first) > 1
  )
  strengths <- vapply(tests$first, function(own) own$effective$statistic, 0)
  if (anyNA(strengths)) {
    abort("The first stage has no covariance with these errors. Cluster in one way only.")
  }
  wanted <- names(model$coefficients)[unlist(evidence$focus)]
  terms <- utils::head(names(strengths)[order(!names(strengths) %in% wanted, strengths)], 3)
  findings <- lapply(terms, function(term) {
    strength_finding(model, tests, term, term %in% wanted, facts)
  })
  is_weak <- any(strengths < thresholds$weak_f)
  # Of findings that are not told, the last is kept.
  list(panel = findings[[1]]$facts$stage, findings = c(
    if (tests$agreement$df > 0) list(agreement_finding(evidence, tests, is_weak, facts)),
    if (any(field_of(findings, "is_notable", NA))) findings else findings[1]
  ))
}

# The errors for the check: their `type` and other `values`, and the arguments for the same as
# `code`. They are those in use if these are robust. Otherwise they are robust all the same, since
# the usual F overstates strength, and Sargan's test rejects, when variances are unequal.
checked_errors <- function(evidence) {
  unit <- evidence$model$unit
  own <- default_test_type(evidence$described)
  type <- checked_type(evidence$vcov$type, own, !is.null(unit))
  absorbed <- evidence$model$absorbed
  if (all(type == "CR2", !is.null(absorbed), !is.null(unit)) && !can_power_groups(absorbed, unit)) {
    type <- "CR1"
  }
  is_clustered <- !is.null(unit) && (startsWith(type, "CR") || type == "linearized")
  is_found <- is_clustered && !is.null(unit[["code"]])
  arguments <- if (is_clustered) cluster_arguments(evidence$call_site, unit)
  if (type == own && length(arguments) == 0) {
    type <- NULL
  }
  list(type = type, code = c(type = type, arguments, list()), values = if (is_found) {
    list(cluster = as_clustering(unit$codes, unit$name))
  })
}

# Of the type that was `given` for the diagnosis, or else the fit's `own`.
checked_type <- function(given, own, has_clusters) {
  type <- if (is.null(given) || given %in% c("NW", "DK", "Conley")) own else given
  if (type == "usual") {
    type <- "HC2"
  }
  if (has_clusters && startsWith(type, "HC")) "CR2" else type
}

strength_finding <- function(model, tests, term, is_wanted, facts) {
  first <- tests$first[[term]]
  row <- first$effective
  strength <- instrument_strength(row)
  set <- tests$sets[[term]]
  facts <- c(facts, list(
    row = row, set = set, stage = c(net_outcome(tests$stages, first$a), term = term),
    agreement = tests$agreement
  ))
  resting <- if (strength != "weak") stage_without_few(model, tests$stages, facts$stage)
  if (isTRUE(resting$statistic < thresholds$weak_f)) {
    return(finding(
      "resting", term, resting$statistic, is_notable = TRUE, rows = resting$rows, subject = term,
      matters = is_wanted && resting$statistic < thresholds$no_stage, facts = c(facts, resting)
    ))
  }
  finding(
    "weak", term, row$statistic, matters = is_wanted && strength == "weak",
    is_notable = strength != "strong", facts = facts, subject = term
  )
}

agreement_finding <- function(evidence, tests, is_weak, facts) {
  test <- tests$agreement
  # Weak instruments leave the statistic no known distribution.
  finding(
    "disagreement", size = test$statistic / test$df, p_value = min(test$p.value, 1, na.rm = TRUE),
    matters = !is_weak, facts = c(facts, list(
      test = test, is_weak = is_weak, sets = tests$sets,
      estimates = if (!facts$is_several) single_estimates(evidence$model, tests)
    ))
  )
}

# The estimate from each instrument alone, with the `reach` of its interval. Those that are furthest
# from the `pooled` one come first.
single_estimates <- function(model, tests) {
  stages <- tests$stages
  pooled <- model$coefficients[[stages$names]]
  each <- apply(stages$directions, 2, function(direction) {
    moved <- drop(crossprod(direction, stages$effects))
    centre <- moved[2] / moved[1]
    variance <- sum(direction * stages$covariance(c(-centre, 1)) %*% direction)
    c(centre, stats::qt(0.975, stages$df) * sqrt(max(variance, 0)) / abs(moved[1]))
  })
  order <- utils::head(order(-abs(each[1, ] - pooled) / each[2, ]), 8)
  list(
    term = stages$names, names = tests$instruments[order], centres = each[1, order],
    reach = each[2, order], pooled = pooled
  )
}
