#' Refit a model to the same cases
#'
#' `update_fit()` is [update()] that cannot read other data. It fits the same cases, with the same
#' response values, weights and offset, from the fit's own model frame or from data shown to match
#' it. Otherwise it stops, and says what to pass. So it is safe on fits made in a loop, in
#' `lapply()` or with `subset`, and after the data have changed or gone.
#'
#' @section Where it differs from `update()`:
#' * Terms that stay keep their values, even if only `log(x)` or `poly(x, 2)` is left of `x`. New
#'   terms are computed from the fit's cases alone.
#' * A new variable comes from `data`, or else from the data frame that the fit's call names, or
#'   from the workspace if the fit's own variables are there. Each is used only if it reproduces
#'   the fit's variables under the same row names. A fit without a model frame, as from
#'   `model = FALSE`, `gls()` or `lm_robust()`, always needs its data, and is fitted once more to
#'   check them.
#' * Cases left out for a missing value stay out when that variable is dropped. A new variable that
#'   is missing for some cases is an error, unless `subset` leaves them out.
#' * An `offset()` stays, even in `. ~ 1`, until you subtract it or write another in its place.
#' * Old starting values are dropped. If a GLM cannot start without any, they are found from the
#'   old fit's means or from a constant.
#' * A setting that the call only names, and the fit does not keep, must give the old fit again.
#' * What [with_design()] declared is kept.
#' * `family` turns an `lm`, `aov` or `glm.nb` fit into a `glm`. With `family = "negbin"` any
#'   of those, or a `glm`, is fitted by `MASS::glm.nb()`, which estimates theta.
#'
#' @section Instruments and absorbed effects:
#' * A formula without `|` changes the regressors, and keeps the effects and the excluded
#'   instruments. An exogenous term joins or leaves the instruments too. A new term that uses an
#'   endogenous variable is endogenous, and it is an error if that leaves too few instruments.
#' * For `ivreg()`, `iv_robust()` and `plm()`, `. ~ . | . + z` changes the two parts as written, so
#'   `. ~ . + x | .` adds an endogenous `x`. Three parts are exogenous, endogenous and excluded.
#' * For fixest, `. ~ . | . + year` changes the effects, `. ~ . | 0` drops them, and
#'   `. ~ . | . ~ . + z` changes the instrument part. Other classes have `effect` or
#'   `fixed_effects`.
#' * A fixest fit keeps the standard errors that it has, unless you give `vcov` or `cluster`.
#'   `family` refits it by `fepois()`, `feglm()` or, for `"negbin"`, `fenegbin()`. fixest may drop
#'   cases that the change leaves as singletons, or in groups with a constant outcome.
#' * fixest and plm fits need their data, and are fitted once more to check them. With a lag, or a
#'   term such as `poly()` that depends on rows outside the cases, those rows stay in the data and
#'   new terms are computed from them too. fixest then gives them a weight of 0.
#'
#' @section Mixed models:
#' * Random terms are written as in lme4, for an `lme()` fit too. They stay unless you subtract
#'   them, as in `. ~ . - (1 | g) + (1 + x | g)`, or write others in a right side without `.`.
#'   `(1 | .row)` gives each case an effect of its own.
#' * The function changes if the new model needs another. REML or maximum likelihood stays as it
#'   was, and `control` is dropped. So is an `nAGQ` above 1, if the new random terms forbid it.
#'
#' | Change | Fitted by |
#' | --- | --- |
#' | A random term in an `lm`, `glm` or `glm.nb` fit | `lmer()`, `glmer()` or `glmer.nb()` |
#' | `family`; or `family = "negbin"` | `glmer()`; or `glmer.nb()` |
#' | `correlation`, or `weights = varIdent()` and its kind | `nlme::lme()` |
#' | `ziformula`, `dispformula`, or a family such as `nbinom1` | `glmmTMB::glmmTMB()` |
#' | No random term left | `lm()`, `glm()`, `glm.nb()` or `gls()` |
#'
#' A glmmTMB fit stays one. `lme()` takes only nested groupings and no offset, gets any old
#' weights as a fixed variance function, and computes a term such as `ave(x, g)` again from the
#' cases that are left. glmmTMB cannot take the weights of a normal or Gamma model, since it would
#' read them as numbers of cases.
#'
#' @section Categories, zeros, surveys and imputations:
#' * A `polr()` fit given `link`, `nominal`, `scale` or `threshold` is fitted by `ordinal::clm()`.
#'   The formulas `nominal` and `scale` take dots too, and a nominal term leaves the location.
#'   `family = "multinomial"` and `family = "ordinal"` move to and from `nnet::multinom()`.
#' * `family = "zeroinfl"` or `"hurdle"` gives a Poisson or negative binomial fit a zero part, by
#'   pscl, with the same terms but no offset. Any other `family` takes it away. `. ~ . | . + z`
#'   changes the two parts as written, and a formula without `|` only that of the counts.
#' * A `svyglm()` fit keeps its design, and `subset` is a domain. It takes no `weights`. Two-phase
#'   and database designs are refused.
#' * Each analysis of a `mira` is updated, and the result is a `mira`.
#'
#' @section The result's call:
#' The call names your data frame, as in `data = d`, if that is visible at top level and gives the
#' same cases whichever predictors are dropped. Like any call, it then follows later changes to `d`.
#' Otherwise it holds a copy of the cases, which prints as `data = <environment>$d` and is saved
#' with the fit. Long arguments are held in the same way, and so is a family that has been given
#' a way to find its starting values.
#'
#' @param fit A fit from [lm()], with one response or several, [aov()], [manova()], [glm()],
#'   [nls()], `MASS::glm.nb()`, `MASS::rlm()`, `robustbase::lmrob()`, `mgcv::gam()`,
#'   `mgcv::bam()`, `nlme::gls()`, `plm::plm()`, `ivreg()` from ivreg or AER, estimatr's
#'   `lm_robust()` or `iv_robust()`, or fixest's `feols()`, `fepois()`, `feglm()` and their kind.
#'   A mixed model from `lmer()`, `glmer()`, `glmer.nb()`, `nlme::lme()` or `glmmTMB()`.
#'   A fit from `polr()`, `clm()`, `multinom()`, `zeroinfl()`, `hurdle()` or `svyglm()`, or a
#'   `mira`.
#'   Or a result of [robust_fit()] or [gls_fit()]: the fit that it was made from is then updated,
#'   and given the same remedy.
#' @param formula The changes to the formula, as in [update.formula()]. Leave it out for none.
#' @param ... Named arguments of the fitting function to change, or to remove with `NULL`. These
#'   have rules of their own:
#'   * `data`: a data frame with the fit's cases and variables, and any new ones.
#'   * `weights`, `offset`: an expression in the data, or a vector with a value for each case or
#'     for each row of the data.
#'   * `subset`: which of the fit's cases to keep, as a condition, row names, or row numbers in the
#'     data. It never brings others in.
#' @return An ordinary fit, on which `predict()`, `anova()` and `update()` work; for a remedy, a
#'   result of the same kind.
#' @export
#' @examples
#' fits <- list()
#' for (gears in 3:4) fits[[gears - 2]] <- lm(mpg ~ wt, mtcars, subset = gear == gears)
#' nobs(update(fits[[1]], . ~ . + hp)) # the 12 cars with four gears
#' larger <- update_fit(fits[[1]], . ~ . + hp) # the 15 with three
#' anova(fits[[1]], larger)
#'
#' # Solar.R is missing on some days, which stay out.
#' fit <- lm(Ozone ~ Solar.R + Wind, airquality)
#' anova(update_fit(fit, . ~ . - Solar.R), fit)
#'
#' # glm() alone finds no starting values for these risk ratios.
#' odds <- glm(case ~ spontaneous + induced, binomial, infert)
#' exp(coef(update_fit(odds, family = binomial("log"))))
#' @examplesIf requireNamespace("lme4", quietly = TRUE)
#' pooled <- lm(Reaction ~ Days, lme4::sleepstudy)
#' update_fit(pooled, . ~ . + (1 + Days | Subject))
update_fit <- function(fit, formula, ...) {
  caller <- parent.frame()
  if (is_imputed(fit)) {
    change <- if (!missing(formula)) formula
    return(update_imputed(
      ..., .fit = fit, .formula = change, .call = match.call(), .caller = caller
    ))
  }
  model <- read_for_update(if (is_remedy(fit)) first_fit(fit, caller) else as_designed(fit, NULL))
  model$places <- design_of_fit(fit)$places
  changes <- read_changes(model, as.list(substitute(list(...)))[-1], function(i) ...elt(i), caller)
  asked <- with_class_asked(model, changes)
  model <- asked$model
  changes <- asked$changes
  if (missing(formula)) {
    formula <- model$formula
  } else {
    change <- read_formula_change(formula, changes)
    model <- with_fitter_for_bars(model, change)
    formula <- revised_formula(model, change, changes)
  }
  found <- data_for_update(model, formula, changes)
  model$frame <- model$frame %||% found$frame
  settings <- checked_settings(model, found, changes)
  warn_if_outdated(found$outdated, model$fitter$variables(formula)[-1])
  result <- model$fitter$refit(model, found, formula, settings, changes, design_of_fit(fit))
  if (is_remedy(fit)) with_same_remedy(result, fit) else result
}

# The arguments in `...`: their `code` by full name, `value(name)`, and the `caller`.
read_changes <- function(model, code, value_at, caller) {
  if (length(code) > sum(nzchar(names(code)))) {
    abort(
      "The arguments after `formula` need names, but `",
      shorten(call_text(code[[match("", names(code), 1)]]), 40),
      "` has none. Write it as in `data = d` or `family = poisson`."
    )
  }
  known <- union(names(formals(eval(model$fitter$name))), c("family", "subset", "weights"))
  full <- known[pmatch(names(code), known)]
  names(code)[!is.na(full)] <- full[!is.na(full)]
  for (name in intersect(names(code), model$fitter$lacks)) {
    abort(
      call_text(model$fitter$name), "() has no `", name, "`. ",
      if (name %in% c("cluster", "vcov")) {
        "Declare clusters by with_design(), or choose standard errors in robust_se()."
      } else {
        "Fit that model with glm() or fixest::feglm()."
      }
    )
  }
  for (name in intersect(names(code), model$fitter$per_case)) {
    code[name] <- list(without_tilde(code[[name]]))
  }
  value <- function(name, fail = NULL) {
    tryCatch(value_at(match(name, names(code))), error = fail %||% unevaluated(name))
  }
  list(code = code, value = value, caller = caller)
}

unevaluated <- function(name) {
  function(error) {
    abort("`", name, "` cannot be evaluated: ", conditionMessage(error), ". Check its spelling.")
  }
}

# fixest names a column as `~w`.
without_tilde <- function(code) {
  if (called_name(code) == "~" && length(code) == 2) code[[2]] else code
}

no_changes <- function(changes) {
  replace(changes, "code", list(list()))
}

refit_cases <- function(model, found, formula, settings, changes, design = NULL) {
  cases <- cases_for_update(model, found, changes)
  cases <- with_variables(cases, model, formula, changes)
  environment(formula) <- cases$environment
  check_roles(model, formula, cases)
  plan <- plan_refit(model, cases, found, formula, settings, changes)
  result <- fit_with_starts(plan, model, cases, changes)
  check_case_count(plan$fitter$count(result), cases)
  result$call[[1]] <- plan$call[[1]]
  # The diagnostics look here for variables from outside the model.
  if (!is.language(result[["data"]])) {
    result$data <- plan$data
  }
  result <- plan$fitter$finish(with_known_bases(result, cases$held), model$fit)
  with_same_design(result, design, cases$rows)
}

check_case_count <- function(count, cases) {
  if (count != nrow(cases$data)) {
    abort(
      "The new model has ", count_of(count, "case"), " in place of ", nrow(cases$data),
      ", as a variable in its arguments has missing values. Leave them out with `subset`."
    )
  }
}

check_roles <- function(model, formula, cases) {
  if (!is.null(model$fitter$roles) && call_text(formula) != call_text(model$formula)) {
    check_enough_instruments(model$fitter$roles(formula), cases$data, cases$environment)
  }
}

# A basis such as `poly()` that has lost rows no longer tells the new fit how it was made.
with_known_bases <- function(result, held) {
  calls <- as.list(attr(result[["terms"]], "variables"))[-1]
  for (i in seq_along(calls)) {
    known <- held[[call_text(calls[[i]])]]$for_new_data
    if (is.call(known) && !is.null(attr(result$terms, "predvars"))) {
      attr(result$terms, "predvars")[[i + 1]] <- known
    }
  }
  result
}

# Whether these data and settings give the fit again.
reproduces_fit <- function(model, found, settings, changes) {
  numbers <- model$fitter$numbers %||% function(fit) {
    list(
      fitted_values(fit), stats::coef(fit), fit[["residuals"]], fit[["std.error"]],
      fit[["deviance"]], fit[["logLik"]], if (!is.null(model$call[["vcov"]])) fit[["se"]]
    )
  }
  agrees <- function(old, new) {
    old <- as.double(old)
    limit <- model$fitter$tolerance * (abs(old) + mean(abs(old), na.rm = TRUE)) + 1e-12
    identical(is.na(old), is.na(as.double(new))) && all(abs(old - new) <= limit, na.rm = TRUE)
  }
  tryCatch(error = function(error) FALSE, {
    again <- suppressWarnings(
      model$fitter$refit(model, found, model$formula, settings, no_changes(changes))
    )
    all(mapply(agrees, numbers(model$fit), numbers(again)))
  })
}

# `maker(...)`, whose closure is saved with a fit and so must need nothing from this package.
standalone <- function(maker, ...) {
  environment(maker) <- asNamespace("stats")
  do.call(utils::removeSource(maker), list(...), quote = TRUE, envir = baseenv())
}
