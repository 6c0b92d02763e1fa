# The two checks that only imputed data have: against the complete cases, and of the number of
# imputations.

# The pooled coefficients that are judged, as places in their table.
judged_pooled <- function(evidence) {
  names <- names(evidence$model$coefficients)
  lapply(evidence$focus, function(group) {
    setdiff(match(names[group], evidence$imputed$pooled$term), NA)
  })
}

diagnose_complete_cases <- function(evidence) {
  pooled <- evidence$imputed$pooled
  complete <- complete_case_fit(evidence)
  changes <- complete$estimate - pooled$estimate
  sizes <- abs(changes) / pooled$std.error
  judged <- judged_pooled(evidence)
  worst <- worst_position(judged, sizes)
  if (length(worst) == 0) {
    return(skipped("The complete cases estimate none of the slopes."))
  }
  # The variance of the change if values are missing completely at random, by Hausman's argument.
  chance <- pmax(complete$std.error^2 - pooled$within, 0) + pooled$between / evidence$imputed$count
  reach <- stats::qnorm(thresholds$hint / 2 / length(unlist(judged)), lower.tail = FALSE)
  facts <- list(
    name = pooled$term[worst], pooled = pooled$estimate[worst], count = complete$count,
    complete = complete$estimate[worst],
    is_chance = isTRUE(abs(changes[worst]) < reach * sqrt(chance[worst]))
  )
  shown <- utils::head(intersect(order(-sizes, na.last = NA), unlist(judged)), 8)
  in_errors <- function(...) (cbind(...) / pooled$std.error)[shown, , drop = FALSE]
  list(
    findings = list(finding(
      "complete cases", pooled_owner(evidence, worst), sizes[worst], facts = facts,
      is_notable = sizes[worst] >= evidence$limits$shift
    )),
    panel = list(
      terms = pooled$term[shown], names = c("pooled", "complete cases"),
      centres = in_errors(pooled$estimate, complete$estimate),
      reach = in_errors(stats::qt(0.975, pooled$df) * pooled$std.error, complete$reach)
    )
  )
}

pooled_owner <- function(evidence, place) {
  model <- evidence$model
  own_owners(model)[match(evidence$imputed$pooled$term[place], names(model$coefficients))]
}

# The `estimate`, `std.error` and `reach` of each pooled coefficient in the fit to the `count` cases
# that have no imputed value.
complete_case_fit <- function(evidence) {
  model <- evidence$described
  gaps <- evidence$imputed$gaps
  is_filled <- has_imputed_value(gaps, model)
  count <- sum(!is_filled)
  moot <- function(...) abort(..., class = "regdiag_moot")
  if (count == model$n) {
    moot(if (gaps$is_exact) "No case has an imputed value." else
      "No value is known to be imputed. Give the result of mice() as `data`.")
  }
  if (count <= model$df_model) {
    moot("Too few cases are complete for a fit: ", format_count(count), ".")
  }
  own <- if (class(evidence$fit)[1] %in% c("lm", "glm")) {
    refit <- refit_without(model, which(is_filled), already = FALSE)
    list(
      estimate = model$coefficients + drop(refit$changes), std.error = refit$std_errors,
      reach = interval_reach(model, refit$std_errors, refit$df_residual)
    )
  } else {
    refitted_complete_cases(evidence, which(!is_filled))
  }
  places <- match(evidence$imputed$pooled$term, names(own$estimate))
  c(lapply(own, function(values) unname(values[places])), count = count)
}

# The same by the analysis's own fitting function, on some `rows`.
refitted_complete_cases <- function(evidence, rows) {
  refit <- outcome_or_reason(read_fit(fit_on_rows(evidence, rows)))
  if (is_reason(refit)) {
    abort("The complete cases cannot be fitted. ", refit)
  }
  # The other coefficients of a factor that has lost a level may mean something else.
  lost <- setdiff(names(evidence$model$coefficients), names(refit$coefficients))
  if (length(lost) > 0) {
    abort(
      "The complete cases have no estimate for ", enumerate(without_backticks(lost), 3), ".",
      class = "regdiag_moot"
    )
  }
  list(
    estimate = refit$coefficients, std.error = standard_errors(refit), reach = interval_reach(refit)
  )
}

say_complete_cases <- function(evidence, found) {
  facts <- found$facts
  cases <- paste("the", count_of(facts$count, "complete case"))
  if (!is_flagged(found)) {
    return(sprintf(
      "In %s, the slopes are within %s pooled standard errors of the pooled ones.", cases,
      format_number(found$size, 2)
    ))
  }
  paste0(
    "In ", cases, ", the coefficient of ", without_backticks(facts$name), " goes ",
    from_to(facts$pooled, facts$complete), sprintf(", by %.1f pooled standard errors", found$size),
    if (facts$is_chance) ", as it could by chance", "."
  )
}

complete_case_repairs <- function(evidence, found, flagged) {
  list(repair(
    paste(
      "That is expected if what is missing depends on observed values, which imputation allows",
      "for. If nothing explains it, check the imputation model and its convergence. Report both."
    ),
    look = pooled_look(evidence, "complete cases")
  ))
}

pooled_look <- function(evidence, check) {
  call_site <- evidence$call_site
  list(around = function(fit) {
    arguments <- whole_arguments(call_site, given_arguments(call_site, c("data", "terms")))
    again <- as.call(c(visible_name(call_site, "diagnose"), whole_fit(call_site), arguments))
    call("plot", again, check)
  })
}

# Another set of imputations would give other standard errors. Their coefficient of variation is the
# share of missing information over the root of 2 (m - 1): von Hippel (2020).
diagnose_imputations <- function(evidence) {
  imputed <- evidence$imputed
  if (imputed$count == 1) {
    is_whole <- imputed$gaps$is_exact && length(imputed$gaps$cases) == 0
    return(reported("imputations", matters = !is_whole))
  }
  missing <- imputed$pooled$missing
  judged <- judged_pooled(evidence)
  worst <- worst_position(judged, missing)
  if (length(worst) == 0) {
    return(skipped("No slope has a pooled standard error."))
  }
  size <- missing[worst] / sqrt(2 * (imputed$count - 1))
  shown <- utils::head(intersect(order(-missing, na.last = NA), unlist(judged)), 8)
  list(
    findings = list(finding(
      "imputations", pooled_owner(evidence, worst), size,
      is_notable = size >= thresholds$imputation_noise,
      facts = list(name = imputed$pooled$term[worst], missing = missing[worst])
    )),
    panel = list(
      terms = imputed$pooled$term[shown], missing = missing[shown], count = imputed$count,
      limit = thresholds$imputation_noise * sqrt(2 * (imputed$count - 1))
    )
  )
}

say_imputations <- function(evidence, found) {
  count <- evidence$imputed$count
  if (count == 1) {
    return(if (is_flagged(found)) {
      "One imputation treats its values as known, so the standard errors are too small."
    } else {
      "No value of the model's variables is imputed."
    })
  }
  paste0(
    rough_percent(round(found$facts$missing, 3)), " of the information on ",
    without_backticks(found$facts$name), " is missing, so with ", count, " imputations its ",
    "standard error would vary by ", rough_percent(round(found$size, 3)), " from run to run."
  )
}

imputation_repairs <- function(evidence, found, flagged) {
  if (evidence$imputed$count == 1) {
    look <- list(around = function(fit) call("summary", fit))
    return(list(repair("Impute again with m = 20 or more, and pool the analyses.", look = look)))
  }
  needed <- 1 + (found$facts$missing / (thresholds$imputation_noise / 2))^2 / 2
  list(repair(
    paste0(
      "Impute again with m = ", 10 * ceiling(needed / 10), ", for about ",
      rough_percent(thresholds$imputation_noise / 2), "."
    ),
    look = pooled_look(evidence, "imputations")
  ))
}

draw_missing_information <- function(panel, settings) {
  shown <- seq_len(min(length(panel$terms), named_lines_that_fit()))
  missing <- panel$missing[shown]
  draw_stem_chart(
    missing, panel$terms[shown], "Share of information missing", 0, 1, settings,
    missing >= panel$limit
  )
  draw_reference_lines(v = panel$limit[panel$limit < 1])
  start <- if (panel$limit < 1) "Dotted: the limit for" else "From"
  draw_caption(paste(start, panel$count, "imputations"))
}
