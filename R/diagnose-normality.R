# The check of the errors' shape.

diagnose_normality <- function(survey) {
  model <- survey$model
  if (!model$is_linear) {
    return(skipped("Only a linear model's errors are checked for normality."))
  }
  check_error_left(model, "A test of normality")
  everywhere <- survey$cases$columns$rstudent
  residuals <- everywhere[even_rows(model, 5000)]
  shown <- if (is.null(model$held)) everywhere else residuals
  residuals <- residuals[!is.na(residuals)]
  if (length(residuals) < 8 || is_constant(residuals)) {
    return(skipped("A test of normality needs at least 8 residuals."))
  }
  size <- huber_advantage(residuals)
  advice <- other_family_advice(survey) %||% normality_advice(survey, shape_of(residuals), size)
  list(panel = list(values = shown, df = model$df_residual - 1), findings = list(finding(
    advice$text, "There is no clear sign that the errors are not normal.",
    size = size, p_value = stats::shapiro.test(residuals)$p.value, gain = advice$gain,
    matters = size >= survey$limits$se_ratio, remedy = advice$remedy, code = advice$code
  )))
}

# The standard error of a mean over that of Huber's estimate.
huber_advantage <- function(residuals) {
  centred <- residuals - median_of(residuals)
  bend <- 1.345 * mad_of(residuals)
  stats::sd(residuals) * mean(abs(centred) < bend) / stats::sd(pmin(pmax(centred, -bend), bend))
}

normality_advice <- function(survey, shape, size) {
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
  advice <- if (isTRUE(survey$power$p_value < survey$level) && is.null(survey$clean)) {
    list(remedy = power_remedy(survey), code = power_code(survey))
  } else if (commonest_share(survey) > 0.3 || shape$kurtosis < 0) {
    list(remedy = "See their shape.", code = advise(survey$adviser, "residual_qq", is_drawn = TRUE))
  } else {
    list(remedy = "Compare a robust fit.", code = advise(survey$adviser, "robust_fit"))
  }
  c(advice, text = paste0("The errors ", look, ", ", cost), gain = -2)
}

# For a response of 0s and 1s, or of small counts; otherwise NULL. That is the root of whatever
# else is found.
other_family_advice <- function(survey) {
  model <- survey$model
  limits <- finite_range(model$response())
  if (limits[1] != 0 || commonest_share(survey) <= 0.3 || !are_whole(model$response())) {
    return(NULL)
  }
  family <- if (limits[2] == 1) "binomial" else "quasipoisson"
  refit <- model$call
  refit[[1]] <- if (identical(refit[[1]], quote(lm))) quote(glm) else refit[[1]]
  refit$family <- as.name(family)
  is_runnable <- survey$adviser$can_refit && called_name(refit) %in% c("glm", "partitioned_fit")
  list(
    text = paste(
      without_backticks(variable_names(model, 1)), "is",
      if (limits[2] == 1) "0 or 1," else "a small count,", "which normal errors cannot describe."
    ),
    remedy = paste0("Use a GLM of the ", family, " family."), gain = 1e3,
    code = if (is_runnable) refit else advise(survey$adviser, "residual_qq", is_drawn = TRUE)
  )
}
