# Which function fits the new mixed model, and the settings that it is given.

# `changes` with the full names of the mixed models' arguments, and with the package of each
# function that only lme4, nlme or glmmTMB has, since those may not be attached.
mixed_changes <- function(changes) {
  written <- changes$code
  known <- c(tmb_formulas, "correlation", "control", "REML")
  full <- known[pmatch(names(written), known)]
  code <- stats::setNames(written, ifelse(is.na(full), names(written), full))
  packages <- c(
    correlation = "nlme", weights = "nlme", random = "nlme", family = "glmmTMB",
    control = "lme4", control = "nlme", control = "glmmTMB"
  )
  for (i in which(names(packages) %in% names(code))) {
    name <- names(packages)[i]
    if (name != "weights" || called_name(code[[name]]) %in% variance_functions) {
      code[name] <- list(with_package_named(code[[name]], packages[[i]], changes$caller))
    }
  }
  list(code = code, caller = changes$caller, value = function(name, fail = NULL) {
    i <- match(name, names(code))
    if (identical(code[[i]], written[[i]])) {
      return(changes$value(names(written)[i], fail))
    }
    tryCatch(eval(code[[i]], changes$caller), error = fail %||% unevaluated(name))
  })
}

variance_functions <- c(
  "varIdent", "varPower", "varExp", "varConstPower", "varConstProp", "varFixed", "varComb"
)

with_package_named <- function(code, package, place) {
  if (is.symbol(code) && nzchar(code) && !exists(as.character(code), place)) {
    is_exported <- requireNamespace(package, quietly = TRUE) &&
      as.character(code) %in% getNamespaceExports(package)
    return(if (is_exported) call("::", as.name(package), code) else code)
  }
  if (!is.call(code) || call_text(code[[1]]) %in% c("~", "::", "$", "function")) {
    return(code)
  }
  as.call(lapply(as.list(code), with_package_named, package, place))
}

# Whether the new `weights` are one of nlme's variance functions, and not a value for each case.
has_variance_function <- function(model, changes) {
  if (is.null(changes$code[["weights"]])) {
    return(FALSE)
  }
  code <- changes$code[["weights"]]
  model$fitter$engine == "lme" || any(all.names(code) %in% variance_functions) ||
    (is.symbol(code) && inherits(look_up(code, changes$caller), "varFunc"))
}

# The *target*: the new `engine`, its `fitter`, and its `settings` with the changes made. The
# `changes` that are left choose or weight the cases.
mixed_target <- function(model, formula, settings, changes) {
  old <- model$fitter$engine
  of_cases <- c("data", "subset", "na.action", "offset", "weights")
  if (old == "lme" || has_variance_function(model, changes)) {
    of_cases <- setdiff(of_cases, c("weights", if (old == "lme") "offset"))
  }
  asked <- list()
  for (name in setdiff(names(changes$code), of_cases)) {
    asked[name] <- list(mixed_setting(name, changes))
  }
  family <- target_family(old, settings, asked)
  shared <- utils::modifyList(settings[intersect(names(settings), model_settings)], asked)
  engine <- target_engine(old, length(bars_in(formula)) > 0, family, names(shared))
  settings <- utils::modifyList(if (engine == old) c(list(), settings) else shared, asked)
  settings$family <- family_for_engine(family, engine)
  if (is.null(asked[["nAGQ"]]) && is_past_quadrature(settings[["nAGQ"]], formula)) {
    settings$nAGQ <- NULL
  }
  changes$code <- changes$code[names(changes$code) %in% of_cases]
  fitter <- if (engine == old) model$fitter else engine_fitter(engine)
  if (!requireNamespace(as.character(fitter$name[[2]]), quietly = TRUE)) {
    abort("The new model needs the package ", as.character(fitter$name[[2]]), ". Install it first.")
  }
  list(
    engine = engine, fitter = fitter, changes = changes,
    settings = with_criterion(settings, model, engine, asked)
  )
}

# lme4 takes more than one point of quadrature only for a single effect of a single grouping. Any
# other model is fitted by Laplace's approximation.
is_past_quadrature <- function(points, formula) {
  bars <- if (isTRUE(look_up(points, globalenv()) > 1)) lme4::findbars(formula)
  is_scalar <- function(bar) {
    effects <- stats::terms(stats::as.formula(call("~", bar[[2]])))
    attr(effects, "intercept") + length(labels(effects)) == 1
  }
  length(bars) > 1 || !all(vapply(bars, is_scalar, NA))
}

# The settings that are part of the model, and so go with it to another function.
model_settings <- c("correlation", "weights", "ziformula", "dispformula")

mixed_setting <- function(name, changes) {
  code <- changes$code[[name]]
  if (name != "family" || is.null(code)) {
    return(as_setting(name, code, changes$value(name)))
  }
  value <- changes$value(name)
  if (is.character(value)) value else as_setting(name, code, value)
}

# The family's `code`, and its `kind`: "normal", "negbin" if theta is to be estimated, "glmmTMB" if
# only that package has it, or "glm".
target_family <- function(old, settings, asked) {
  code <- if ("family" %in% names(asked)) asked$family else settings[["family"]]
  if (identical(code, "negbin") || (old %in% c("glm.nb", "glmer.nb") && is.null(code))) {
    if (!is.null(settings[["link"]]) && !identical(as.character(settings$link), "log")) {
      abort("A mixed negative binomial model needs the log link. Fit this one with that first.")
    }
    return(list(kind = "negbin"))
  }
  family <- family_of_code(code %||% quote(gaussian))
  usual <- "^(gaussian|binomial|poisson|Gamma|inverse.gaussian|quasi.*|Negative Binomial.*)$"
  kind <- if (is_least_squares(family)) "normal" else "glm"
  kind <- if (grepl(usual, family$family)) kind else "glmmTMB"
  list(code = code, name = family$family, kind = kind)
}

family_of_code <- function(code) {
  family <- look_up(code, globalenv())
  if (is.character(family) && length(family) == 1) {
    family <- look_up(with_package_named(as.name(family), "glmmTMB", globalenv()), globalenv())
  }
  family <- if (is.function(family)) look_up(as.call(list(family)), globalenv()) else family
  if (!is.list(family) || !is.character(family[["family"]])) {
    abort_argument("family", "a family, such as `poisson`, or \"negbin\"", code)
  }
  family
}

# `given` has the names of the new model's settings.
target_engine <- function(old, has_bars, family, given) {
  needs_tmb <- any("glmmTMB" %in% c(old, family$kind), tmb_formulas %in% given)
  if (any(c("correlation", "weights", "random") %in% given)) {
    check_lme_family(family, needs_tmb)
    return(if (has_bars || "random" %in% given) "lme" else "gls")
  }
  if (has_bars && isTRUE(startsWith(family$name %||% "", "quasi"))) {
    abort(
      "A mixed model needs a likelihood, which the ", family$name, " family lacks. Give `family = ",
      "\"negbin\"` for counts, or `family = binomial` and a random intercept for each case."
    )
  }
  if (needs_tmb) {
    return("glmmTMB")
  }
  mixed <- c(normal = if (old == "lme") "lme" else "lmer", glm = "glmer", negbin = "glmer.nb")
  (if (has_bars) mixed else c(normal = "lm", glm = "glm", negbin = "glm.nb"))[[family$kind]]
}

check_lme_family <- function(family, needs_tmb) {
  if (needs_tmb || family$kind != "normal") {
    abort(
      "`correlation` and variance functions need nlme::lme(), which fits only a linear model with ",
      "normal errors and no `ziformula` or `dispformula`. In glmmTMB, use `dispformula` for the ",
      "variance, and a term such as `ar1(0 + factor(time) | g)` for the correlation."
    )
  }
}

family_for_engine <- function(family, engine) {
  if (engine == "glmmTMB" && family$kind == "negbin") {
    return(quote(glmmTMB::nbinom2))
  }
  if (engine == "glmmTMB" && is.character(family$code)) {
    return(with_package_named(as.name(family$code), "glmmTMB", globalenv()))
  }
  if (engine %in% c("glm", "glmer", "glmmTMB")) family$code
}

# `settings` with REML or maximum likelihood as it was or is asked for, in the `engine`'s own words.
with_criterion <- function(settings, model, engine, asked) {
  old <- model$fitter$engine
  is_nlme <- engine %in% c("lme", "gls")
  if (engine == old && !(is_nlme && "REML" %in% names(asked))) {
    return(settings)
  }
  is_reml <- if (is.null(asked[["REML"]])) was_reml(model) else look_up(asked$REML, globalenv())
  check_flag(is_reml, "REML")
  settings$REML <- switch(engine,
    lmer = if (!is_reml) FALSE,
    glmmTMB = if (is_reml && any(is.null(settings[["family"]]), "REML" %in% names(asked))) TRUE
  )
  if (is_nlme) {
    settings$method <- asked[["method"]] %||% if (!is_reml) "ML"
  }
  settings
}

was_reml <- function(model) {
  kept <- model$fitter$kept(model$fit)
  switch(model$fitter$engine, lmer = , glmmTMB = kept$REML, lme = kept$method == "REML", TRUE)
}
