# What a report says of imputed data.

# As `second_opinions()`: the pooled estimates, with robust errors, and from the complete cases.
imputed_opinions <- function(examined) {
  evidence <- examined$evidence
  model <- evidence$described
  pooled <- evidence$imputed$pooled
  complete <- function() {
    own <- complete_case_fit(evidence)
    data.frame(
      term = pooled$term, estimate = own$estimate, conf.low = own$estimate - own$reach,
      conf.high = own$estimate + own$reach
    )
  }
  opinions <- list(
    opinion_of(evidence, "Pooled", "Rubin's rules", function() {
      list2DF(wald_table(pooled, pooled$df, 0.95))
    }),
    opinion_of(evidence, "Robust errors", "pooled robust standard errors", function() {
      pooled_sandwich(evidence, Filter(is_flagged, examined$findings))
    }),
    opinion_of(evidence, "Complete cases", "the complete cases", complete)
  )
  is_given <- vapply(opinions, function(own) is.null(own[["reason"]]), NA)
  list(
    given = opinions[is_given], missing = opinions[!is_given], has_naive = FALSE,
    has_instruments = offers(model, "instruments"),
    terms = without_backticks(names(model$coefficients)),
    is_slope = is_slope(model) & names(model$coefficients) != "(Intercept)",
    rows = which(!own_owners(model) %in% names(model$smooths))
  )
}

# The robust errors that a problem calls for, or else those in use, or the usual.
pooled_sandwich <- function(evidence, flagged) {
  looks <- lapply(Filter(is_problem, flagged), function(found) found$repair$look)
  arguments <- Find(function(look) identical(look$name, "robust_se"), looks)$arguments %||%
    c(list(), type = evidence$vcov$type, cluster_arguments(evidence$call_site, evidence$model$unit))
  own <- action("robust_se", arguments = whole_arguments(evidence$call_site, arguments))
  run_action(evidence, evidence$imputed$fit, own)
}

# For the methods paragraph; NULL if nothing is `imputed`.
imputation_sentence <- function(imputed) {
  if (!is.null(imputed)) {
    counts <- lengths(imputed$gaps$cases)
    counts <- sprintf("%s of %s", format_count(counts), as_utf8(names(counts)))
    paste0(
      "We did so in ", count_of(imputed$count, "imputed data set"),
      if (length(counts) > 0 && imputed$gaps$is_exact) {
        paste0(" (values imputed: ", enumerate(counts), ")")
      },
      if (imputed$count > 1) {
        ", and pooled the estimates by Rubin's rules and the checks by the median p rule"
      }, "."
    )
  }
}

# The column of the table of unusual cases that names what was imputed in these `rows`.
imputed_column <- function(evidence, rows) {
  if (!is.null(evidence$imputed)) {
    variables <- imputed_variables(evidence$imputed$gaps, evidence$model, rows)
    list(Imputed = vapply(variables, function(names) toString(without_backticks(names)), ""))
  }
}
