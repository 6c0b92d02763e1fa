# What `update_fit()` knows about mixed models: see `new_fitter()`.

# Its `engine` is "lmer", "glmer", "glmer.nb", "lme" or "glmmTMB".
mixed_fitter <- function(name, ...) {
  utils::modifyList(new_fitter(
    name, engine = as.character(name[[3]]), variables = bar_formula_variables,
    revise = revise_with_bars, refit = refit_mixed, numbers = mixed_numbers, tolerance = 1e-3
  ), list(...))
}

# The fitter for a `fit` of a mixed class; NULL for any other.
mixed_fitter_for <- function(fit) {
  switch(class(fit)[1],
    lmerMod = engine_fitter("lmer"),
    lmerModLmerTest = lme4_fitter(quote(lmerTest::lmer)),
    # glmer.nb() leaves only this mark of having estimated theta.
    glmerMod = engine_fitter(if (is.null(attr(fit, "nevals"))) "glmer" else "glmer.nb"),
    lme = engine_fitter("lme"),
    glmmTMB = engine_fitter("glmmTMB")
  )
}

engine_fitter <- function(engine) {
  switch(engine,
    lme = mixed_fitter(
      quote(nlme::lme), formula = "fixed", per_case = character(), fields = lme_update_fields,
      kept = function(fit) fit["method"], usual_action = "na.fail", tolerance = 1e-5
    ),
    glmmTMB = mixed_fitter(
      quote(glmmTMB::glmmTMB), in_formula = "offset", fields = tmb_update_fields,
      has_subset = FALSE,
      kept = function(fit) {
        c(fit$modelInfo[c("family", "REML", "map")], fit$modelInfo$allForm[tmb_formulas])
      }
    ),
    gls = fitter_for("gls"), lm = fitter_for("lm"), glm = fitter_for("glm"),
    glm.nb = fitter_for("negbin"),
    lme4_fitter(call("::", quote(lme4), as.name(engine)))
  )
}

tmb_formulas <- c("ziformula", "dispformula")

lme4_fitter <- function(name) {
  mixed_fitter(name, fields = lme4_update_fields, kept = lme4_settings)
}

# `control` does not change the model, so whatever now has its name will do.
lme4_settings <- function(fit) {
  control <- look_up(fit@call[["control"]], environment(stats::formula(fit)))
  if (!inherits(control, "merControl")) {
    make <- if (lme4::isLMM(fit)) lme4::lmerControl else lme4::glmerControl
    control <- make(optimizer = fit@optinfo$optimizer, optCtrl = as.list(fit@optinfo$control))
  }
  list(
    REML = lme4::isREML(fit), family = stats::family(fit), control = control, verbose = 0,
    nAGQ = unname(fit@devcomp$dims["nAGQ"])
  )
}

lme4_update_fields <- function(fit) {
  call <- fit@call
  if (!is.null(attr(fit, "nevals"))) {
    call$family <- NULL
  }
  mixed_update_fields(
    fit@frame, stats::formula(fit), call, attr(lme4::getME(fit, "X"), "contrasts"), fit@resp$mu
  )
}

tmb_update_fields <- function(fit) {
  x <- fit$obj$env$data[["X"]]
  contrasts <- attr(x, "contrasts") %||% fit$modelInfo$contrasts
  mixed_update_fields(fit$frame, stats::formula(fit), fit$call, contrasts, NULL)
}

# As `fields_for_update()`, from a `frame` that has the variables of every part of the model.
mixed_update_fields <- function(frame, formula, call, contrasts, fitted) {
  if ("." %in% all.vars(formula)) {
    columns <- frame[!startsWith(names(frame), "(")]
    fixed <- stats::terms(without_bars(formula), data = columns, simplify = TRUE)
    formula <- with_bars(stats::formula(fixed), bars_in(formula))
  }
  list(
    terms = attr(frame, "terms"), frame = frame, formula = formula, call = call,
    cases = rownames(frame), na_action = attr(frame, "na.action"), contrasts = contrasts,
    fitted = fitted
  )
}

mixed_numbers <- function(fit) {
  list(unlist(nlme::fixef(fit)), stats::logLik(fit), stats::sigma(fit))
}

# An lm or glm whose new `formula` has bars becomes a mixed model.
with_fitter_for_bars <- function(model, formula) {
  engine <- c(lm = "lm", aov = "lm", glm = "glm", negbin = "glm.nb")[class(model$fit)[1]]
  if (!is.na(engine) && length(bars_in(formula)) > 0 && length(bars_in(model$formula)) == 0) {
    model$fitter[c("engine", "variables", "revise", "refit")] <- list(
      unname(engine), bar_formula_variables, revise_with_bars, refit_with_bars
    )
  }
  model
}

# To lm(), `(a | b)` is "a or b", and it stays so if both are logical.
refit_with_bars <- function(model, found, formula, ...) {
  is_logical <- function(side) {
    is.logical(value_or_null(side, found$data %||% model$frame, environment(formula)))
  }
  sides <- unlist(lapply(bars_in(formula), function(bar) as.list(bar[[2]])[-1]))
  if (!all(vapply(sides, is_logical, NA))) {
    return(refit_mixed(model, found, formula, ...))
  }
  model$fitter <- fitter_for(class(model$fit)[1])
  refit_cases(model, found, formula, ...)
}
