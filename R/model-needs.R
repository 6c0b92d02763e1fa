# What a model may lack, and the one function that refuses it for that. What each export needs is in
# model-needs-exports.R.

# What a model may lack, as it follows a method's name.
capabilities <- c(
  memory = "needs an in-memory fit",
  problem = "needs a model that is least squares at its optimum",
  random = "needs a mixed model",
  terms = "needs a linear predictor, with coefficients for each term",
  additive = "is for linear models and others whose errors add to the mean",
  quadratic = "is for linear models, fitted by least squares",
  powers = "is for linear models whose response can change its scale",
  independence = "needs errors that are independent",
  unclustered = "needs rows that are independent",
  equal_sampling = "is not design-based",
  sampling = "needs sampling weights",
  simple_design = "would ignore the strata, stages and calibration of a design",
  single_rows = "needs one case in each row",
  unpenalized = "needs coefficients that are not penalized",
  columns = "needs a column for each coefficient",
  exogeneity = "needs predictors that are unrelated to the errors",
  instruments = "needs a fit by two-stage least squares",
  likelihood = "needs a fit by least squares or maximum likelihood",
  covariance = "needs the usual standard errors",
  one_response = "needs one response",
  ranks = "needs responses that can be ranked",
  counts = "applies only to binomial and count responses",
  binomial = "is for 0/1 and binomial responses",
  ordered = "is for ordered categories",
  dispersion = "is for counts, whose family fixes their variance"
)

offers <- function(model, capability) {
  is.null(why_lacking(model, capability))
}

# NULL if the model has the capability. Its reader says so, except where a field alone tells.
why_lacking <- function(model, capability) {
  family <- model$family %||% list(family = "gaussian")
  switch(capability,
    binomial = if (family_kind(family) != "binomial") paste("this fit is", family$family),
    ordered = if (!isTRUE(model$is_ordered)) "this fit is not ordinal",
    sampling = if (is.null(model$sampling)) {
      if (is.null(model$weights)) "this fit has none" else "this fit's are not read as such"
    },
    random = if (is.null(model$random)) "this fit has no random effects",
    instruments = if (is.null(model$instruments)) "this fit has no instruments",
    model$lacks[[capability]]
  )
}

# Whether the problem's columns are all of the model's, and as they were given.
has_own_columns <- function(model) {
  offers(model, "columns") && offers(model, "exogeneity")
}

# `instead` is a sentence.
require_of <- function(model, capability, method, instead = "Leave it out.") {
  if (!offers(model, capability)) {
    abort(
      method, " ", capabilities[[capability]], ", but ", why_lacking(model, capability), ". ",
      instead, class = "regdiag_lacking"
    )
  }
}

# The capabilities that the export `name` needs of `model`, and those of them that it lacks.
needs_of <- function(model, name) {
  own <- diagnostic_needs[[name]]
  if (!is.null(own)) {
    setdiff(c(if (!name %in% model$serves) "problem", own$needs), own$spared(model))
  }
}

unmet_needs <- function(model, name) {
  Filter(function(capability) !offers(model, capability), needs_of(model, name))
}

# The model of `fit`, if it has what the export `name` needs. NULL if it has several responses, for
# `by_response()` to take in turn.
read_model <- function(fit, name) {
  wanted <- diagnostic_needs[[name]]
  is_pooled <- is_imputed(fit) && name %in% imputed_exports
  if (is_pooled || (wanted$uses_response && has_several_responses(fit))) {
    return(NULL)
  }
  # An export's own `data` may serve a fit that keeps none.
  data <- get0("data", parent.frame(), inherits = FALSE)
  model <- read_fit(with_offered_data(fit, data))
  model <- with_capabilities(
    model, needs_of(model, name), wanted$method, wanted$instead, model$alternatives[[name]]
  )
  model <- with_instrument_note(model, name)
  if (!is.null(model$survey)) {
    return(with_survey_caveat(model, name))
  }
  is_designed <- !is.null(model$design %||% model$unit)
  if (is_designed) with_design_caveat(model, design_allowances(name)) else model
}

# `model`, or the one that stands for it in a `method` with these `needs`. A refusal says what to
# use `instead`, unless the model has its `own` sentence.
with_capabilities <- function(model, needs, method, instead, own = NULL) {
  if (!is.null(model$least_squares) && any(c("additive", "quadratic", "powers") %in% needs)) {
    warn(
      method, " estimates the errors' variance itself, so it ignores the family's fixed ",
      "dispersion of ", format_number(model$dispersion), "."
    )
    model <- model$least_squares()
  }
  for (capability in needs) {
    require_of(model, capability, method, switch(capability,
      memory = "Fit a sample in memory, or see ?partitioned_fit for the functions that take it.",
      problem = own %||% "Use diagnose() or residual_trend(), which check its residuals.",
      one_response = "Fit each response on its own.",
      covariance = "Fit it by lm(), if its errors are independent and alike.", own %||% instead
    ))
  }
  model
}

# For an `option` that needs all the cases at once, if it has a `value`.
check_left_out <- function(model, option, value, instead = "Leave it out.") {
  if (!is.null(value)) {
    require_of(model, "memory", option, instead)
  }
}
