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
  terms <- utils::head(names(sort(strengths)), 5)
  findings <- lapply(terms, function(term) {
    strength_finding(model, tests, term, term %in% wanted, facts)
  })
  is_weak <- any(strengths < thresholds$weak_f)
  # Of findings that are not told, the last is kept.
  findings <- c(
    if (tests$agreement$df > 0) list(agreement_finding(evidence, tests, is_weak, facts)),
    if (any(field_of(findings, "is_notable", NA))) findings else findings[1]
  )
  weakest <- findings[[1 + (tests$agreement$df > 0)]]$facts
  list(findings = findings, panel = weakest$stage)
}

# The errors for the check: their `type` and other `values`, and the arguments for the same as
# `code`. They are those in use if these are robust. Otherwise they are robust all the same, since
# the usual F overstates strength, and Sargan's test rejects, when variances are unequal.
checked_errors <- function(evidence) {
  unit <- evidence$model$unit
  own <- default_test_type(evidence$described)
  type <- checked_type(evidence$vcov$type, own, !is.null(unit))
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
    "disagreement", size = test$statistic / test$df, p_value = replace(test$p.value, is.na(test$p.value), 1),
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

# The effective F, as `statistic`, without the one or two cases or clusters that give most of the
# first `stage`; their `rows`, their `share` of it and any clusters' `labels`. NULL if none do.
stage_without_few <- function(model, stages, stage) {
  parts <- stage$fitted * stage$values
  unit <- model$unit
  found <- NULL
  # Two of a few clusters give much of anything.
  for (codes in c(list(NULL), if (isTRUE(unit$count >= enough_clusters)) list(unit$codes))) {
    shares <- (if (is.null(codes)) parts else run_kernel(rust_bin_sums, codes, parts)) / sum(parts)
    top <- largest(pmax(shares, 0), 2)
    for (chosen in Filter(function(own) sum(shares[own]) >= thresholds$stage_share, list(top[1], top))) {
      rows <- if (is.null(codes)) chosen else which(codes %in% chosen)
      found <- list(
        statistic = effective_f_without(model, stages, stage$term, rows), rows = rows,
        share = sum(shares[chosen]), labels = if (!is.null(codes)) unit$labels[chosen]
      )
      if (isTRUE(found$statistic < thresholds$weak_f)) {
        return(found)
      }
    }
  }
  found
}

# By a real refit of the first stages. It is 0 if too few instruments are left.
effective_f_without <- function(model, stages, term, rows) {
  kept <- seq_len(model$n)[-rows]
  rest <- restricted_to(model, kept)
  rest[c("root_weights", "sampling")] <- list(model$root_weights[kept], model$sampling[kept])
  if (!is.null(model$absorbed)) {
    rest$absorbed <- absorb(effects_among(model$absorbed$effects, kept), rest$root_weights)
  }
  whole <- model$instruments()
  columns <- lapply(whole, function(part) {
    left <- take_rows(part, kept)
    if (length(left) > 0) left[] <- net_of_effects(rest$absorbed, left)
    left
  })
  is_left <- independent_columns(
    cbind(columns$controls, columns$excluded), column_lengths(cbind(whole$controls, whole$excluded))
  )
  is_control <- seq_along(is_left) <= ncol(columns$controls)
  columns$controls <- columns$controls[, is_left[is_control], drop = FALSE]
  columns$excluded <- columns$excluded[, is_left[!is_control], drop = FALSE]
  if (ncol(columns$excluded) < ncol(columns$endogenous)) {
    return(0)
  }
  errors <- stages$errors
  clustering <- errors$given$cluster %||% own_clusters(model)
  if (!is.null(clustering)) {
    rest$clusters <- function() at_rows(clustering, kept)
  }
  rest["times"] <- list(if (!is.null(model$times)) at_rows(model$times, kept))
  errors$given <- list()
  attempt({
    stage_strength(instrument_stages(rest, errors, columns), match(term, stages$names))$effective$statistic
  }) %||% NA_real_
}

# Whether each of the `columns`, which once had these `lengths`, adds to those before it.
independent_columns <- function(columns, lengths) {
  columns[, column_lengths(columns) <= 1e-7 * lengths] <- 0
  found <- qr(columns)
  seq_len(ncol(columns)) %in% found$pivot[seq_len(found$rank)]
}
