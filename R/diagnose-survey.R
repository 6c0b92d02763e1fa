# The checks that a survey makes in its own way. Its standard errors assume neither independent
# errors, nor a variance, nor a distribution, so those are not tested.

survey_checks <- function() {
  unassumed <- function(what) {
    function(evidence) allowed_by_design("The design's standard errors do not assume ", what, ".")
  }
  list(
    design = diagnose_design_df, clustering = diagnose_survey_clusters,
    variance = unassumed("a constant variance"), normality = unassumed("normal errors"),
    dispersion = unassumed("the family's dispersion"),
    autocorrelation = function(evidence) skipped("The rows of a survey are no series."),
    zeros = function(evidence) NULL, missing = diagnose_missing_in_domain
  )
}

survey_kinds <- function(kind) {
  list(`few df` = kind(say_few_df, few_df_repairs))
}

allowed_by_design <- function(...) {
  list(findings = list(c(finding("fine", is_notable = TRUE), allowance = paste0(...))))
}

diagnose_survey_clusters <- function(evidence) {
  allowed_by_design(
    "Standard errors and tests follow the design (", describe_survey(evidence$model), ")."
  )
}

# This has a row only if it finds something.
diagnose_design_df <- function(evidence) {
  model <- evidence$model
  left <- model$survey$df + 1 - model$rank
  if (left < thresholds$design_df) {
    reported("few df", size = left, matters = left < 1, is_notable = TRUE, persists = TRUE)
  }
}

say_few_df <- function(evidence, found) {
  model <- evidence$model
  paste0(
    "The design has ", format_count(model$survey$df), " df, which leaves ",
    if (found$matters) "none" else format_count(found$size), " after ",
    count_of(model$rank, "coefficient"),
    if (found$matters) ", so they cannot be tested together." else ", so every test here is weak."
  )
}

few_df_repairs <- function(evidence, found, flagged) {
  list(repair(look = action("robust_se"), paste(
    "Use fewer terms or a wider domain. A term that varies within the primary units can be tested",
    "on all the design's df, by `df.resid` in summary()."
  )))
}

# A calibrated design keeps the rows outside its domain, and loses nothing by their missing values.
diagnose_missing_in_domain <- function(evidence) {
  model <- evidence$model
  is_inside <- model$survey$is_inside
  if (length(model$na_action) > 0 && !all(is_inside)) {
    lost <- which((seq_along(is_inside) %in% model$na_action)[is_inside])
    rows <- model$used %||% seq_len(model$n)
    model[c("frame", "cases", "case_numbers", "used", "data", "na_action")] <- list(
      model$frame[rows, , drop = FALSE], model$cases[rows], model$case_numbers[rows], NULL,
      model$data[is_inside, , drop = FALSE], lost
    )
  }
  diagnose_missing(list(model = model, data = evidence$data, call_site = evidence$call_site))
}

# The `unit` of a survey, with the correlation of the residuals within it.
with_unit_correlation <- function(model) {
  unit <- model$unit
  if (is.null(unit)) {
    return(NULL)
  }
  residuals <- model$working / sqrt(model$sampling)
  residuals <- residuals - mean(residuals)
  squares <- sum(residuals^2)
  pairs <- sum(tabulate(unit$codes)^2) - model$n
  products <- sum(group_sums(cbind(residuals), unit$codes, unit$count)^2) - squares
  correlation <- (products / pairs) / (squares / model$n)
  replace(unit, "correlation", min(max(correlation, 0, na.rm = TRUE), 1))
}
