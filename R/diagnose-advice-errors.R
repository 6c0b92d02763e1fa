# What to say and do about the errors' variance and shape, and about counts.

# The repair by standard errors of a `type`, which `robust_se()` makes with the `arguments`. The
# next diagnosis is told of them, and of the clusters.
vcov_repair <- function(remedy, type, arguments = list()) {
  declares <- c(list(vcov = type), arguments[names(arguments) %in% c("cluster", "data")])
  repair(remedy, look = action("robust_se", arguments = arguments), declares = declares)
}

# By the type that `robust_se()` takes unasked.
plain_vcov_repair <- function(evidence, remedy = "Use robust standard errors.") {
  model <- evidence$described
  type <- default_type(model, function(...) FALSE)
  arguments <- given_arguments(evidence$call_site, c("cluster", "data"))
  arguments <- if ("cluster" %in% names(arguments)) arguments
  if (!is.null(model$absorbed) && type == "HC3") {
    vcov_repair(remedy, "HC2", list(type = "HC2"))
  } else if (offers(model, "unpenalized")) {
    vcov_repair(remedy, type, arguments)
  } else {
    vcov_repair(remedy, "HC3", list(type = "HC3")[type != "HC3"])
  }
}

# The end of a sentence on how the standard error of `subject` changes by this `ratio`.
error_clause <- function(ratio, subject, is_large, where = "") {
  if (is.na(ratio)) {
    "."
  } else if (is_large || either_way(ratio) >= 1.1) {
    paste0(
      ", so the standard error of ", without_backticks(subject), " should be ",
      format_number(ratio, 2), " times as large", where, "."
    )
  } else {
    ", but that changes no slope's standard error by 10%."
  }
}

say_variance <- function(evidence, found) {
  facts <- found$facts
  where <- if (isTRUE(facts$coefficient %in% names(evidence$model$smooths))) " in places" else ""
  paste0(
    "The spread of the errors changes with ", without_backticks(facts$name),
    error_clause(facts$ratio, facts$coefficient, isTRUE(found$matters), where)
  )
}

variance_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  if (offers(model, "random")) {
    return(mixed_variance_repairs(evidence, found, flagged))
  }
  can_weigh <- can_run(model, "gls_fit") && is.null(model$tuned)
  robust <- plain_vcov_repair(evidence, model$advice$variance %||% paste0(
    "Use robust standard errors", if (can_weigh) ", or weights from gls_fit()", "."
  ))
  if (!is_problem(found)) {
    return(list(robust))
  }
  is_quasi <- identical(c(model$family$family, model$family$link), c("quasipoisson", "log")) &&
    is.null(model$absorbed)
  if (is_quasi && negative_binomial_lead(evidence) > thresholds$law_lead) {
    return(list(negative_binomial_repair(), c(robust, is_fallback = TRUE)))
  }
  # Weights change the residuals, and so can be the end of far cases and heavy tails.
  has_more <- any(field_of(Filter(is_problem, flagged), "check") %in% c(case_checks, "normality"))
  list(robust, if (can_weigh && has_more) weighting_repair(model, found, robust$look))
}

weighting_repair <- function(model, found, look) {
  variable <- found$facts$variable
  by <- if (!is.null(variable)) {
    # The variance is then a power of a positive predictor.
    call("~", raised(variable_call(model, variable), 1 - can_take_log(model, variable, TRUE)))
  } else if (found$term == "(fitted)") {
    "fitted"
  }
  if (!is.null(by)) {
    repair(
      "Weight the cases by their estimated variance.", look = look, is_of_errors = TRUE,
      refit = action("gls_fit", variance = by), touches = character(), is_optional = TRUE
    )
  }
}

say_normality <- function(evidence, found) {
  shape <- found$facts
  look <- if (shape$skewness^2 > min(shape$kurtosis^2 / 16, abs(shape$kurtosis) / 4)) {
    paste("are skewed to the", if (shape$skewness > 0) "right" else "left")
  } else {
    paste("have", if (shape$kurtosis > 0) "heavy" else "light", "tails")
  }
  cost <- if (isTRUE(found$size > 1.05)) {
    paste("so the intervals are", format_number(found$size), "times as wide as a robust fit's.")
  } else {
    "which matters only for prediction intervals."
  }
  paste0("The errors ", look, ", ", cost)
}

normality_repairs <- function(evidence, found, flagged) {
  look <- drawing("residual_qq")
  if (commonest_share(evidence) > thresholds$coarse || found$facts$kurtosis < 0) {
    return(list(repair("See their shape.", look = look)))
  }
  power <- tryCatch(evidence$power, regdiag_error = function(error) NULL)
  has_power <- is_problem(found) && isTRUE(power$p_value < evidence$level) && power$taken$power == 1
  robust <- robust_fit_repair(evidence$model, found$facts$skewness, look)
  if (has_power) {
    return(list(robust, power_repair(power$scales[[1]], evidence)))
  }
  uneven_tails_repairs(evidence, found, flagged, look) %||% list(robust)
}

robust_fit_repair <- function(model, skewness, look) {
  is_skewed <- abs(skewness) > thresholds$skewed
  repair(
    model$advice$normality %||% paste0(
      "Compare a robust fit", if (is_skewed) ", which follows typical cases and not the mean", "."
    ),
    look = look, refit = action("robust_fit"), touches = character(), is_of_errors = TRUE
  )
}

say_dispersion <- function(evidence, found) {
  subject <- if (found$facts$is_count) "The counts" else "The errors"
  ratio <- found$facts$ratio
  if (!is_flagged(found)) {
    return(paste(subject, "vary about as much as the family allows."))
  }
  paste0(
    subject, " have ", format_number(ratio), " times the variance that the family allows, so ",
    "standard errors ", if (offers(evidence$model, "random")) "of comparisons within groups ",
    "should be ", format_number(sqrt(ratio)), " times as large."
  )
}

dispersion_repairs <- function(evidence, found, flagged) {
  if (offers(evidence$model, "random")) {
    mixed_dispersion_repairs(evidence, found)
  } else {
    glm_dispersion_repairs(evidence, found)
  }
}

glm_dispersion_repairs <- function(evidence, found) {
  facts <- found$facts
  robust <- plain_vcov_repair(evidence)
  links <- c("log", "logit", "probit", "cloglog", "cauchit", "identity", "sqrt")
  if (facts$needs_robust || !facts$kind %in% c("poisson", "binomial") || !facts$link %in% links) {
    return(list(robust))
  }
  family <- paste0("quasi", facts$kind)
  is_usual <- facts$link == c(poisson = "log", binomial = "logit")[[facts$kind]]
  code <- if (is_usual) as.name(family) else call(family, facts$link)
  quasi <- repair(
    paste0("Estimate the dispersion, with the ", family, " family."), look = robust$look,
    refit = action("update_fit", family = code), is_of_errors = TRUE
  )
  lead <- if (is_usual && facts$ratio > 1) negative_binomial_lead(evidence) else -Inf
  robust$is_fallback <- TRUE
  if (lead > thresholds$law_lead) {
    return(list(negative_binomial_repair(), c(quasi, is_fallback = TRUE), robust))
  }
  # If the counts hardly tell the two apart, the negative binomial must clear more.
  list(quasi, if (lead > 0) negative_binomial_repair(), robust)
}

negative_binomial_repair <- function() {
  repair(
    "The variance grows with the square of the mean, so use the negative binomial family.",
    refit = action("update_fit", family = "negbin"), look = action("robust_se"),
    touches = character(), is_of_errors = TRUE
  )
}
