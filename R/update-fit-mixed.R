# `update_fit()` where the old model or the new one has random effects.

# As `refit_cases()`.
refit_mixed <- function(model, found, formula, settings, changes, design = NULL) {
  target <- mixed_target(model, formula, settings, mixed_changes(changes))
  changes <- target$changes
  model$frame <- with_text_columns(model$frame, found$data)
  cases <- cases_for_update(model, found, changes)
  check_move(model, target, formula, cases, design)
  others <- setting_variables(target$settings)
  model$fitter$variables <- function(formula) unique(c(bar_formula_variables(formula), others))
  if (".row" %in% setdiff(all.vars(formula), names(cases$data))) {
    cases$data$.row <- factor(rownames(cases$data), rownames(cases$data))
  }
  cases <- with_variables(cases, model, formula, changes)
  environment(formula) <- cases$environment
  plan <- plan_mixed(model, target, cases, found, formula)
  # From the old variances lme4's search is little quicker, and may stop short of the maximum.
  result <- fit_with_starts(plan, model, cases, changes)
  with_same_design(finished_mixed(result, plan, cases), design, cases$rows)
}

# lme4 turns text into factors, after which the user's data would no longer seem to give the cases.
with_text_columns <- function(frame, data) {
  for (name in intersect(names(Filter(is.factor, frame)), names(Filter(is.character, data)))) {
    text <- as.character(frame[[name]])
    if (identical(factor(text), frame[[name]])) {
      frame[[name]] <- text
    }
  }
  frame
}

# Refuses a `target` in which the weights or the offset would mean something else.
check_move <- function(model, target, formula, cases, design) {
  if (isTRUE(design$weights != "precision")) {
    abort(
      "The fit's weights are declared as \"", design$weights, "\", which a mixed model cannot ",
      "allow for. Declare the clusters by with_design() instead."
    )
  }
  has_offset <- !is.null(cases$arguments$offset) || length(offsets_in(formula[[3]])) > 0 ||
    !is.null(target$settings[["offset"]])
  if (target$engine %in% c("lme", "gls") && has_offset) {
    abort("nlme takes no offset. Subtract it from the response, as in `I(y - o) ~ . - offset(o)`.")
  }
  if (target$engine == "glmmTMB" && model$fitter$engine != "glmmTMB") {
    check_tmb_weights(cases$arguments$weights$values, target$settings[["family"]])
  }
  if (model$fitter$engine == "lme" && target$engine != "lme") {
    check_plain_covariances(model$fit, formula)
  }
}

check_tmb_weights <- function(weights, family) {
  name <- family_of_code(family %||% quote(gaussian))$family
  if (any(weights != 1) && name %in% c("gaussian", "Gamma", "inverse.gaussian")) {
    abort(
      "The fit's weights are precisions, but glmmTMB() would take them as numbers of cases. ",
      "Give `weights = NULL`, and put them in `dispformula`, as in `~ log(w)`."
    )
  }
}

# The variables that the other parts of the model use, such as its `ziformula` or `correlation`.
setting_variables <- function(settings) {
  values <- lapply(settings[names(settings) %in% c(model_settings, "random")], eval, globalenv())
  unlist(unname(Map(names(values), values, f = function(name, value) {
    if (!name %in% tmb_formulas) {
      return(lapply(lme_part_variables(value, name), as.name))
    }
    if (!inherits(value, "formula") || length(value) != 2) {
      abort_argument(name, "a one-sided formula, such as `~ 1` or `~ x`", value)
    }
    if (!"." %in% all.vars(value)) bar_formula_variables(value)
  })))
}

# As `plan_refit()`.
plan_mixed <- function(model, target, cases, found, formula) {
  variables <- model$fitter$variables(formula)
  settings <- target$settings
  if (target$engine %in% c("lme", "gls")) {
    # nlme computes every term from the raw variables.
    lost <- setdiff(all.vars(formula), c(names(cases$data), ls(cases$environment), "pi"))
    lapply(lost, abort_not_at_hand, cases)
    moved <- with_weights_as_variance(cases, settings)
    cases <- moved$cases
    settings <- moved$settings
    variables <- unique(c(variables, setting_variables(settings)))
  }
  if (target$engine == "lme") {
    random <- settings[["random"]] %||% lme_random_code(model, bars_in(formula), cases)
    settings <- c(list(random = random), settings[names(settings) != "random"])
    formula <- without_bars(formula)
  }
  model$fitter <- replace(target$fitter, "variables", list(function(formula) variables))
  plan <- plan_refit(model, cases, found, formula, settings, target$changes)
  switch(target$engine,
    lme = with_omitted_rows(plan, cases, missing_action(model, target$changes)),
    glmmTMB = c(plan, place = tmb_place(plan, cases)),
    plan
  )
}

# glmmTMB() looks for a formula's functions and constants where it is called from. There the names
# of the data and the family must still mean what they do at top level.
tmb_place <- function(plan, cases) {
  names <- lapply(as.list(plan$call)[c("data", "family")], function(code) {
    if (called_name(code) != "$" && !"::" %in% all.names(code)) all.names(code)
  })
  values <- mget(as.character(unlist(names)), globalenv(), inherits = TRUE)
  list2env(values, parent = cases$environment)
}

# The `result` with a call that names its function, and with its data for the diagnostics.
finished_mixed <- function(result, plan, cases) {
  frame <- if (isS4(result)) result@frame else result[["frame"]]
  check_case_count(nrow(frame) %||% NROW(fitted_values(result)), cases)
  if (isS4(result)) {
    # The call of glmer.nb() is one of glmer(), with the theta that it found.
    if (plan$fitter$engine != "glmer.nb") {
      result@call[[1]] <- plan$call[[1]]
    }
    return(`attr<-`(result, "regdiag_data", plan$data))
  }
  result$call[[1]] <- plan$call[[1]]
  if (inherits(result, "glmmTMB")) {
    return(`attr<-`(result, "regdiag_data", plan$data))
  }
  result$data <- plan$data
  with_known_bases(result, cases$held)
}
