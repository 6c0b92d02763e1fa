# The check of the errors' shape.

diagnose_normality <- function(evidence) {
  model <- evidence$model
  if (!offers(model, "additive")) {
    return(skipped("Only a linear model's errors are checked for normality."))
  }
  check_error_left(model, "A test of normality")
  cases <- if (offers(model, "independence")) evidence$cases else row_measures(model, "rstudent")
  everywhere <- cases$columns$rstudent
  residuals <- everywhere[independent_rows(model, compute(model, "fair_rows", 5000))]
  # The plot has every case that is a fair sample of the whole.
  shown <- everywhere[compute(model, "fair_rows")]
  residuals <- residuals[!is.na(residuals)]
  if (length(residuals) < 8 || is_constant(residuals)) {
    return(skipped("A test of normality needs at least 8 residuals."))
  }
  size <- huber_advantage(residuals)
  advice <- other_family_advice(evidence) %||% normality_advice(evidence, shape_of(residuals), size)
  list(panel = list(values = shown, df = model$df_residual - 1), findings = list(finding(
    advice$text, "There is no clear sign that the errors are not normal.",
    size = size, p_value = stats::shapiro.test(residuals)$p.value, gain = advice$gain,
    persists = isTRUE(advice$persists),
    matters = size >= evidence$limits$se_ratio, remedy = advice$remedy, code = advice$code
  )))
}

# The standard error of a mean over that of Huber's estimate.
huber_advantage <- function(residuals) {
  centred <- residuals - median_of(residuals)
  bend <- huber_bend * mad_of(residuals)
  stats::sd(residuals) * mean(abs(centred) < bend) / stats::sd(huber_psi(centred, bend))
}

normality_advice <- function(evidence, shape, size) {
  look <- if (shape$skewness^2 > shape$kurtosis^2 / 16) {
    paste("are skewed to the", if (shape$skewness > 0) "right" else "left")
  } else {
    paste("have", if (shape$kurtosis > 0) "heavy" else "light", "tails")
  }
  cost <- if (isTRUE(size > 1.05)) {
    paste("so the intervals are", format_number(size), "times as wide as a robust fit's.")
  } else {
    "which matters only for prediction intervals."
  }
  advice <- if (isTRUE(evidence$power$p_value < evidence$level) && is.null(evidence$clean)) {
    list(remedy = power_remedy(evidence), code = power_code(evidence))
  } else if (commonest_share(evidence) > 0.3 || shape$kurtosis < 0) {
    look_at_them <- advise(evidence$call_site, "residual_qq", is_drawn = TRUE)
    list(remedy = "See their shape.", code = look_at_them)
  } else {
    list(
      remedy = evidence$model$advice$normality %||% "Compare a robust fit.",
      code = advise(evidence$call_site, "robust_fit")
    )
  }
  c(advice, text = paste0("The errors ", look, ", ", cost), gain = -2)
}

# For a response of 0s and 1s, or of small counts; otherwise NULL. That is the root of whatever
# else is found.
other_family_advice <- function(evidence) {
  model <- evidence$model
  limits <- finite_range(response_values(model))
  if (limits[1] != 0 || commonest_share(evidence) <= 0.3 || !are_whole(response_values(model))) {
    return(NULL)
  }
  family <- if (limits[2] == 1) "binomial" else "quasipoisson"
  refit <- model$call
  refit[[1]] <- if (identical(refit[[1]], quote(lm))) quote(glm) else refit[[1]]
  refit$family <- as.name(family)
  call_site <- evidence$call_site
  fitter <- if (call_site$can_refit) value_or_null(refit[[1]], NULL, call_site$caller)
  is_runnable <- is.function(fitter) && "family" %in% names(formals(fitter))
  list(
    text = paste(
      without_backticks(variable_names(model, 1)), "is",
      if (limits[2] == 1) "0 or 1," else "a small count,", "which normal errors cannot describe."
    ),
    remedy = paste0("Use a GLM of the ", family, " family."), gain = 1e3, persists = TRUE,
    code = if (is_runnable) refit else advise(call_site, "residual_qq", is_drawn = TRUE)
  )
}
