# The classes that have a reader, those that wrap one, and what to say of the others.

# By the first name in `class(fit)`, so that no class is taken for the one that it inherits from.
model_readers <- function() {
  list(
    lm = read_lm, aov = read_lm, glm = read_glm, negbin = read_glm,
    mlm = read_mlm, maov = read_mlm, manova = read_mlm, regdiag_response = read_response,
    nls = read_nls, gam = read_gam, bam = read_gam, gls = read_gls, rlm = read_rlm,
    lmrob = read_lmrob, lm_robust = read_lm_robust,
    fixest_multi = read_fixest_multi,
    fixest = read_fixest, plm = read_plm, ivreg = read_ivreg, iv_robust = read_iv_robust,
    rivreg = read_rivreg, lmerMod = read_lme4, lmerModLmerTest = read_lme4, glmerMod = read_lme4,
    lme = read_lme, glmmTMB = read_tmb, polr = read_polr, clm = read_clm, multinom = read_multinom,
    zeroinfl = read_two_parts, hurdle = read_two_parts, svyglm = read_survey,
    svrepglm = read_survey,
    regdiag_robust_fit = read_robust_fit, regdiag_gls_fit = read_gls_fit,
    regdiag_partitioned_fit = read_partitioned_fit
  )
}

read_fit <- function(fit) {
  inner <- unwrapped(fit)
  reader <- model_readers()[[class(inner)[1]]]
  if (is.null(reader)) {
    refuse_fit(inner, fit)
  }
  if (!is.list(inner) && !identical(reader, read_lme4)) {
    abort_damaged("it is not a list")
  }
  design <- design_of_fit(fit)
  model <- with_declared_design(reader(with_weights_read(inner, design$weights)), design)
  if (is_wrapper(fit)) replace(model, "can_update", FALSE) else model
}

is_wrapper <- function(fit) {
  is.list(fit) && inherits(fit, c("model_fit", "workflow", "train"))
}

# The fit inside a parsnip fit, a workflow or caret's `train`; any other as it is. The last two
# rename the response, and caret the cases, which get their own names back.
unwrapped <- function(fit) {
  if (!is_wrapper(fit)) {
    return(fit)
  }
  inner <- if (inherits(fit, "train")) fit[["finalModel"]] else fit[["fit"]]
  if (inherits(fit, "workflow")) {
    inner <- inner[["fit"]][["fit"]]
  }
  if (is.null(inner)) {
    abort("This ", class(fit)[1], " holds no fitted model. Call fit() on it, and pass the result.")
  }
  if (!is.list(inner) || !is.data.frame(inner[["model"]])) {
    return(inner)
  }
  outcomes <- names(fit[["pre"]][["mold"]][["outcomes"]])
  response <- if (length(outcomes) == 1) str2lang_or_name(outcomes) else fit[["terms"]][[2]]
  if (!is.null(response) && names(inner$model)[1] %in% c("..y", ".outcome")) {
    inner <- with_response(inner, response)
  }
  with_case_names(inner, rownames(fit[["trainingData"]]))
}

# The variable that a column of this `name` holds, such as `log(y)`.
str2lang_or_name <- function(name) {
  code <- tryCatch(str2lang(name), error = function(error) NULL)
  if (is.call(code) && endsWith(name, ")")) code else as.name(name)
}

# `fit` with these `cases`, if its own are what `make.names()` made of them.
with_case_names <- function(fit, cases) {
  if (is.null(cases) || !identical(rownames(fit$model), make.names(cases, unique = TRUE))) {
    return(fit)
  }
  rownames(fit$model) <- names(fit$residuals) <- cases
  replace(fit, "data", NULL)
}

# Kinds of model that have no reader: their `classes`, what the model `has`, and what to use.
unread_models <- list(
  list(
    classes = c("nlmerMod", "nlme"), has = "random effects inside a nonlinear curve",
    instead = "Diagnose the curve by nls(), or use plot() and qqnorm() from its own package."
  ),
  list(
    classes = "glmmPQL", has = "a working response in place of a likelihood",
    instead = "Fit it by lme4::glmer() or glmmTMB::glmmTMB()."
  ),
  list(
    classes = "gamm", has = "smooths written as random effects",
    instead = "Fit it by mgcv::gam() with s(group, bs = \"re\"), or use its own package."
  ),
  list(
    classes = c("merMod", "rlmerMod", "clmm", "MixMod", "MCMCglmm", "coxme"),
    has = "random effects and an estimator of its own",
    instead = "Diagnose the nearest model by lme4::lmer(), lme4::glmer() or glmmTMB::glmmTMB()."
  ),
  list(
    classes = c("panelmodel", "pvcm"), has = "a panel estimator other than least squares",
    instead = "Diagnose plm() of the same formula, with model = \"within\" or \"pooling\"."
  ),
  list(
    classes = c("felm", "feglm", "bife"), has = "absorbed effects of its own kind",
    instead = "Fit it by fixest::feols() or fixest::feglm()."
  ),
  list(
    classes = c("tsls", "gmm", "systemfit"), has = "moment conditions of its own kind",
    instead = "Fit it by ivreg::ivreg() or fixest::feols()."
  ),
  list(
    classes = c("betareg", "vglm", "mlogit", "lrm", "orm"),
    has = "more than one linear predictor for a case",
    instead = "Diagnose the nearest model by polr(), clm(), multinom(), zeroinfl() or glmmTMB()."
  ),
  list(
    classes = c("coxph", "survreg"), has = "censored times",
    instead = "Use residuals() and cox.zph() from survival, or a Poisson glm() of person-time."
  ),
  list(
    classes = c("rq", "glmrob", "lqs", "lts"), has = "an estimating equation of its own",
    instead = "Pass robust_fit() of the same model by lm() or glm(), which offers such a fit."
  ),
  list(
    classes = c("glmnet", "cv.glmnet"), has = "a path of fits",
    instead = "Diagnose lm() or glm() on the predictors that it chose."
  )
)

# `given` is what the user passed, which may wrap the `fit`.
refuse_fit <- function(fit, given = fit) {
  abort(
    "`fit` ", if (is_wrapper(given)) "holds a model" else "is",
    if (is.null(fit)) " NULL" else paste(" of class", class(fit)[1]), ". ", advice_for_unread(fit)
  )
}

advice_for_unread <- function(fit) {
  if (inherits(fit, c("mira", "mids", "mipo"))) {
    return(advice_for_imputed(fit))
  }
  known <- Find(function(kind) inherits(fit, kind$classes), unread_models)
  if (!is.null(known)) {
    return(paste0("It has ", known$has, ", which regdiag cannot read. ", known$instead))
  }
  if (inherits(fit, "regdiag_result") || startsWith(class(fit)[1], "summary.")) {
    return("Pass the fit that it was made from.")
  }
  if (any(is.null(fit), is.atomic(fit), is.language(fit), is.data.frame(fit), is.function(fit))) {
    return("Fit the model first, as in `fit <- lm(y ~ x, data)`, and pass that.")
  }
  paste0(
    "It offers no least-squares problem that regdiag can read",
    if (inherits(fit, names(model_readers()))) ", and that of its parent class could be wrong",
    ". Use its own package's diagnostics, or the nearest model in ?regdiag_models."
  )
}

# Whether `na.action()` names the rows that the fit has left out.
keeps_omitted_rows <- function(fit) {
  !inherits(fit, c("fixest", "plm"))
}
