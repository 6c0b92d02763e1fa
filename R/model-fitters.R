# What `update_fit()` knows about each class of fit.

# name          the function that fits it
# formula       what that calls its formula
# per_case      its arguments that have a value for each case
# in_formula    those of them that it takes only as a term
# kept(fit)     the settings that the fit keeps, for a call that has only a name for them
# with_family   the class that it becomes if a family is given, if another
# starts        the ways to find starting values, to be tried in order: see `start_changes`
# tolerance     how closely fitting it again gives the same numbers
# numbers(fit)  those numbers, if they are not the usual ones
# usual_action  its `na.action`, if not the option's; `has_subset` is FALSE if it takes no `subset`
# lacks         arguments that it would ignore, and that users may expect of it
# is_quiet      whether its notes on dropped rows are held back
# fields(fit)   what a refit needs of the fit: see `fields_for_update()`
# match, refit  how data are verified and fitted: see `match_frame()` and `refit_cases()`
# variables(formula), revise(old, change, changes)   how its formula is read and changed
# count(fit)    the number of its cases, with those of weight 0
# stand_ins(fit, n), finish(result, fit)    what is needed before and after fitting
new_fitter <- function(name, ...) {
  utils::modifyList(list(
    name = name, formula = "formula", per_case = c("weights", "offset"), tolerance = 1e-4,
    kept = function(fit) list(), variables = term_calls, revise = revised_terms,
    fields = fields_for_update, match = match_frame, refit = refit_cases,
    count = function(fit) NROW(fitted_values(fit)),
    stand_ins = function(fit, n) list(), finish = function(result, fit) result
  ), list(...))
}

fitter_for <- function(class, fit = NULL) {
  switch(class,
    lm = new_fitter(quote(stats::lm), with_family = "glm", tolerance = 1e-7),
    aov = new_fitter(quote(stats::aov), with_family = "glm", tolerance = 1e-7),
    mlm = new_fitter(quote(stats::lm), tolerance = 1e-7),
    maov = new_fitter(quote(stats::aov), tolerance = 1e-7),
    manova = new_fitter(quote(stats::manova), tolerance = 1e-7),
    glm = new_fitter(
      quote(stats::glm), kept = glm_settings, with_family = "glm", starts = "family"
    ),
    negbin = new_fitter(
      quote(MASS::glm.nb),
      kept = function(fit) c(glm_settings(fit), link = fit$family$link),
      with_family = "glm", starts = c("means", "coefficients"), in_formula = "offset"
    ),
    rlm = new_fitter(quote(MASS::rlm), kept = function(fit) fit[c("psi", "k2")]),
    lmrob = new_fitter(quote(robustbase::lmrob), kept = function(fit) {
      c(fit["control"], fit$control)
    }),
    gam = smooth_fitter(quote(mgcv::gam)),
    bam = smooth_fitter(quote(mgcv::bam)),
    gls = new_fitter(
      quote(nlme::gls),
      formula = "model", per_case = character(), kept = function(fit) fit["method"],
      tolerance = 1e-6, usual_action = "na.fail"
    ),
    lm_robust = new_fitter(
      quote(estimatr::lm_robust),
      per_case = c("weights", "clusters"), kept = function(fit) fit[c("se_type", "alpha")],
      tolerance = 1e-7, lacks = "vcov", revise = revise_one_part
    ),
    iv_robust = instrumented_fitter(
      quote(estimatr::iv_robust),
      per_case = c("weights", "clusters"), kept = function(fit) fit[c("se_type", "alpha")],
      lacks = "vcov"
    ),
    ivreg = ivreg_fitter(fit),
    polr = , clm = , multinom = , zeroinfl = , hurdle = equation_fitter(class),
    plm = plm_fitter(), svyglm = , svrepglm = survey_fitter(),
    fixest = fixest_fitter(checked_fixest_method(fit)),
    nls = new_fitter(
      quote(stats::nls),
      per_case = "weights", variables = function(formula) lapply(all.vars(formula), as.name),
      revise = replace_dots, is_nonlinear = TRUE
    )
  )
}

term_calls <- function(formula) {
  as.list(attr(stats::terms(formula), "variables"))[-1]
}

glm_settings <- function(fit) {
  c(fit[c("family", "control", "method")], fit$control)
}

# mgcv summarises each raw variable, even one of which only `log(x)` is left.
smooth_fitter <- function(name) {
  new_fitter(
    name,
    per_case = c("weights", "offset", "AR.start"), starts = "means",
    variables = function(formula) term_calls(mgcv::interpret.gam(formula)$fake.formula),
    kept = function(fit) {
      c(fit[c("control", "family")], method = sub("^(GCV|UBRE)$", "GCV.Cp", fit$method))
    },
    stand_ins = function(fit, n) lapply(fit$var.summary, rep_len, n),
    finish = function(result, fit) {
      lost <- setdiff(intersect(names(result$var.summary), names(fit$var.summary)),
                      names(result$data))
      result$var.summary[lost] <- fit$var.summary[lost]
      result
    }
  )
}

# `update.formula()` would read a nonlinear model's arithmetic as terms.
replace_dots <- function(old, change, changes) {
  fill <- function(new, side) do.call(substitute, list(new, list(. = side)))
  if (length(change) == 3) {
    old[[2]] <- fill(change[[2]], old[[2]])
  }
  old[[3]] <- fill(change[[length(change)]], old[[3]])
  old
}

# The model, with its `fit`, `fitter` and `formula`, and with every row of its frame in use.
read_for_update <- function(fit) {
  fitter <- mixed_fitter_for(fit) %||% if (is.list(fit)) fitter_for(class(fit)[1], fit)
  if (is.null(fitter)) {
    abort(
      "update_fit() takes a fit from lm(), aov(), glm(), glm.nb(), rlm(), lmrob(), gam(), bam(), ",
      "gls(), lm_robust(), nls(), feols(), fepois(), feglm(), plm(), ivreg(), iv_robust(), ",
      "lmer(), glmer(), glmer.nb(), lme(), glmmTMB(), polr(), clm(), multinom(), zeroinfl(), ",
      "hurdle(), svyglm(), robust_fit() or gls_fit(), but `fit` is ",
      if (is.null(fit)) "NULL" else paste("of class", class(fit)[1]),
      if (inherits(fit, "regdiag_result")) {
        ". Update the fit that it was made from, and make it again from that."
      } else {
        ". Call its own fitting function with the new formula."
      }
    )
  }
  is_plain <- class(fit)[1] %in% c("lm", "aov", "glm", "negbin")
  if (!requireNamespace(as.character(fitter$name[[2]]), quietly = TRUE)) {
    abort("This fit needs the package ", as.character(fitter$name[[2]]), ". Install it first.")
  }
  # The old fit's failure to converge may be the very reason for a new one.
  model <- if (is_plain) suppressWarnings(read_fit(fit)) else fitter$fields(fit)
  formula <- model[["formula"]] %||% stats::formula(fit)
  if (!inherits(formula, "formula") || length(formula) != 3 || !is.call(model$call)) {
    abort(
      "update_fit() needs a fit that has its call and one formula with a response. ",
      "Call ", call_text(fitter$name), "() with the new formula."
    )
  }
  # A fit that was stripped for storage has no environment, or one without even R's own functions.
  home <- environment(formula) %||% environment(model$terms) %||% emptyenv()
  environment(formula) <- if (identical(home, emptyenv())) globalenv() else home
  model[c("used", "n", "formula")] <- list(NULL, length(model$cases), formula)
  c(with_known_degrees(model), list(fit = fit, fitter = fitter))
}

# The `k` of `poly(x, k)` may have changed, but it was the number of columns.
with_known_degrees <- function(model) {
  calls <- as.list(attr(model$terms, "predvars"))[-1]
  for (i in which(vapply(calls, called_name, "") == "poly" & !is.null(model$frame))) {
    call <- calls[[i]]
    degree <- match("degree", names(call), nomatch = 3)
    width <- NCOL(model$frame[[i]])
    if (is.language(call[[degree]]) && identical(colnames(model$frame[[i]])[1], "1")) {
      attr(model$terms, "predvars")[[i + 1]][[degree]] <- as.double(width)
    }
  }
  model
}

# The fields of a model that a refit needs, as the formula has them and with no need of the data.
# nls() keeps its variables but no row names, so its cases are known `by_position`.
fields_for_update <- function(fit) {
  by_position <- inherits(fit, "nls")
  frame <- if (by_position) nonlinear_frame(fit) else fit[["model"]]
  fitted <- fitted_values(fit)
  list(
    terms = if (by_position) attr(frame, "terms") else fit[["terms"]],
    frame = frame, call = named_call(fit), data = if (is.data.frame(fit[["data"]])) fit[["data"]],
    cases = rownames(frame) %||% rownames(as.matrix(fitted)) %||%
      as.character(seq_len(NROW(fitted))),
    na_action = fit[["na.action"]], contrasts = fit[["contrasts"]], fitted = fitted,
    by_position = by_position
  )
}

# Without the padding of `na.exclude`.
fitted_values <- function(fit) {
  fit[["fitted.values"]] %||% fit[["fitted"]] %||% if (inherits(fit, "nls")) fit$m$fitted()
}

nonlinear_frame <- function(fit) {
  formula <- stats::formula(fit)
  names <- setdiff(all.vars(formula), names(nonlinear_estimates(fit)))
  values <- mget(names, fit$m$getEnv(), ifnotfound = list(NULL))
  values <- Filter(function(one) is.atomic(one) && NROW(one) == length(fit$m$resid()), values)
  variables <- stats::reformulate(sprintf("`%s`", names(values)), env = environment(formula))
  frame <- stats::model.frame(variables, lapply(values, unname))
  frame[["(weights)"]] <- fit[["weights"]]
  frame
}

# As `start` takes them: a parameter may be a vector.
nonlinear_estimates <- function(fit) {
  names <- all.vars(stats::formula(fit))
  estimated <- names(stats::coef(fit))
  is_vector <- paste0(names, 1) %in% estimated & !paste0(names, 1) %in% names
  mget(names[names %in% estimated | is_vector], fit$m$getEnv())
}
