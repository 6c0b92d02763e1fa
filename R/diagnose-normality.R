# The check of the errors' shape.

diagnose_normality <- function(evidence) {
  if (!offers(evidence$model, "additive")) {
    return(skipped("Only a linear model's errors are checked for normality."))
  }
  errors <- evidence$errors
  model <- errors$model
  check_error_left(model, "A test of normality")
  cases <- if (offers(model, "independence")) errors$cases else row_measures(model, "rstudent")
  everywhere <- cases$columns$rstudent
  residuals <- everywhere[independent_rows(model, compute(model, "fair_rows", 5000))]
  # The plot has every case that is a fair sample of the whole.
  shown <- everywhere[compute(model, "fair_rows")]
  residuals <- residuals[!is.na(residuals)]
  if (length(residuals) < 8 || is_constant(residuals)) {
    return(skipped("A test of normality needs at least 8 residuals."))
  }
  size <- huber_advantage(residuals)
  if (offers(evidence$model, "random")) {
    # A robust fit gains only on the share of a coefficient's variance that the errors bring.
    ratios <- mixed_error_ratios(evidence, function(weights) sum(weights^2) * (size^-2 - 1))
    size <- 1 / worst_ratio(evidence$focus, ratios)$ratio
  }
  list(panel = list(values = shown, df = model$df_residual - 1), findings = list(finding(
    "normality", size = size, p_value = stats::shapiro.test(residuals)$p.value,
    matters = size >= evidence$limits$se_ratio, facts = shape_of(residuals)
  )))
}

# The standard error of a mean over that of Huber's estimate.
huber_advantage <- function(residuals) {
  centred <- residuals - median_of(residuals)
  bend <- huber_bend * mad_of(residuals)
  stats::sd(residuals) * mean(abs(centred) < bend) / stats::sd(huber_psi(centred, bend))
}
