#' The models that regdiag reads
#'
#' Nearly every regression is, at its optimum, a weighted least-squares problem. The diagnostics are
#' those of that problem. One that means nothing for a model is refused, with the reason and what to
#' use instead. So is any class that is not listed here, even if it inherits from one that is.
#'
#' @section Linear and generalized linear models:
#' Fits from `lm()`, `aov()`, `glm()` and `MASS::glm.nb()` may have weights, offsets, missing values
#' and aliased coefficients. One made with `model = FALSE`, `qr = FALSE` or `y = FALSE` is rebuilt
#' from what it still holds. Its data are used only for variables from outside the model, such as
#' clusters, and only if they still reproduce the fit's own: see [group_influence()].
#'
#' A GLM's diagnostics come from its last weighted least-squares step. A family's own `dispersion`
#' is honoured, on every version of R. A Gaussian `glm` with the identity link and no such
#' dispersion is treated as the linear model that it is. With one, methods for linear models alone,
#' such as [box_cox()], estimate the variance all the same, and warn of that.
#'
#' With several responses, as in `lm(cbind(a, b) ~ x)`, each has the results that it would have
#' alone. They stand one under another, after a first column `outcome`, and the rows of one outcome
#' print and plot as usual. Leverage and collinearity, which the responses share, are given once.
#'
#' `estimatr::lm_robust()` is least squares with standard errors of its own. Those are used for
#' intervals, in [joint_influence()], and wherever a change is given in standard errors. Tests of
#' the residuals take the errors as independent, except in [diagnose()] or after [with_design()].
#' Its clusters, like the groups of a `gls`, are the default for [robust_se()] and
#' [bootstrap_coefs()].
#'
#' @section Curves and smooths:
#' An `nls()` fit has the diagnostics of its gradient, and its terms are its variables. Deletion is
#' one Gauss-Newton step, but [joint_influence()] and `refit =` fit the curve again. A parameter at
#' a bound is held there. [collinearity()] is that of the parameters.
#'
#' mgcv's `gam()` and `bam()` may have any family of `glm()`, `nb()` or `tw()`. Each smooth is a
#' term, with all the levels of its `by` factor.
#' Deletion holds the smoothing parameters fixed, and is then exact for a Gaussian fit. Where
#' a formula has the number of coefficients, the effective number takes its place. [collinearity()]
#' adds concurvity. [diagnose()] finds a basis that is too small, and a smooth whose shape depends
#' on another predictor.
#'
#' @section Correlated errors:
#' For `nlme::gls()` and [gls_fit()], the correlation and the estimated weights are held fixed, and
#' deletion is exact. A case's leverage and its scaled and deleted residuals are conditional: its
#' error is predicted from those of all the other cases. At most 2,000 correlated cases can be
#' deleted together. Plots and tests of the residuals use the *innovations*, the part of each that
#' the cases before it do not predict. Those are independent if the model is right.
#'
#' @section Robust fits:
#' `MASS::rlm()`, `robustbase::lmrob()` and [robust_fit()] have the leverage of their last
#' reweighted step, so a case that has been set aside has none. Deletion holds the scale fixed. It
#' is one Newton step, with the slope of psi; [joint_influence()] and `refit =` solve the equations
#' again. Standard errors without some cases are the fit's own, changed in proportion to the
#' reweighted step's. Tests of the errors pull residuals in to 2.5 scales, and those of neighbours
#' leave out any beyond 3. [diagnose()] counts outliers
#' as dealt with unless they still move a slope.
#'
#' @section Absorbed effects:
#' These are fixest's `feols()`, `fepois()`, `feglm()`, `femlm()` and `fenegbin()` (at its theta),
#' plm's within and pooling models, and estimatr's `fixed_effects`. Any number of factors may be
#' combined, as in `a^b`, or have varying slopes. Results are those of `lm()` or `glm()` with the
#' dummies written out. So Cook's distance and `covratio` count the effects too, and
#' [coef_influence()] shows what a case does to the slopes alone. A case that has a level to itself,
#' or is the only link between two sets of levels, has a hat-value of 1. Collinearity, and the
#' marginal view of an added variable, are measured within the effects.
#'
#' Two tests differ from those with dummies, which mislead in short panels. [variance_test()] scales
#' each squared residual by what the effects leave of it, and takes small levels as clusters.
#' [box_cox()] leaves the effects out of its count of the cases.
#'
#' The problem is solved again to full precision, and the effects' rank is counted exactly, so the
#' usual standard errors can differ a little from the fit's; the printout then says so. Any other
#' `vcov` of a fixest fit, its clusters and its `panel.id` count as declared. plm's index gives the
#' units and times. A multiple estimation is a list of fits for [diagnose()], [compare_fits()] and
#' [write_report()].
#'
#' Leverage is exact, from a sparse factor of the effects that may hold 40 million values, or
#' `options(regdiag.fill = )`. Each takes about 16 bytes. Past that, as when workers move at random
#' among tens of thousands of firms, leverage is estimated from 256 random probes with a fixed seed,
#' and the printout gives its standard error. [group_influence()], CR2 and CR3 are then refused, as
#' they are for very many groups that cut across large factors; and with three factors the degrees
#' of freedom may be a few too low. In a large fit, CR2's degrees of freedom and the null
#' distribution of [autocorrelation_test()] are estimated by probes too.
#'
#' Refused are `lean = TRUE`, `feols.fit()`, `feNmlm()`, plm's other models, and plm's weighted
#' within models where they are not least squares. `sunab()` is read on its own columns, before they
#' are averaged.
#'
#' @section Mixed models:
#' These are `lmer()`, `glmer()` and `glmer.nb()` from lme4, lmerTest's `lmer()`, `nlme::lme()` and
#' `glmmTMB::glmmTMB()`, with nested or crossed effects, random slopes and structured covariances.
#' Leverage and the deletion of cases hold the variance components fixed, and with them any
#' `correlation` or variance function of `lme()` and any Gaussian `dispformula`. They are then exact
#' for a linear mixed model, and one step for a GLMM. [group_influence()] lets the components move.
#' [random_effects()] checks the effects themselves.
#'
#' A glmmTMB model is least squares at its optimum if its family is `gaussian`, `binomial`,
#' `poisson`, `nbinom2` or `Gamma`, it has no `ziformula`, and only a Gaussian has a `dispformula`.
#' Without random effects it is then read as the `lm` or `glm` that it is. Any other has only
#' [residual_qq()], [residual_trend()], [dispersion_test()], [random_effects()], and a [diagnose()]
#' that runs such checks and says what it leaves out. That covers zero inflation, hurdles and the
#' families `nbinom1`, `nbinom12`, `genpois`, their truncated forms, `betabinomial`, `beta_family`,
#' `tweedie`, `lognormal` and `t_family`. The residuals come from the fit's own distribution, given
#' a draw of the random effects of its mean. Its other parameters are taken as known, so the tests
#' err on the safe side.
#'
#' Refused are `nlmer()`, `nlme()` and `MASS::glmmPQL()`; a residual variance that was fixed, as by
#' `dispformula = ~0`; and in glmmTMB other families, and coefficients that are mapped or have a
#' prior. glmmTMB takes weights as numbers of copies, so any but 0 and 1 are refused too, except in
#' a binomial, Poisson or `nbinom2` model of the first kind and as a binomial's trials.
#'
#' @section Categories, and counts in two parts:
#' `MASS::polr()`, `ordinal::clm()`, `nnet::multinom()` and pscl's `zeroinfl()` and `hurdle()` have
#' several linear predictors for each case. Their information is worked out again, so no fit needs
#' its Hessian. A `clm()` may have structured thresholds, and `scale` and `nominal` terms.
#' Thresholds and the log of theta count as coefficients.
#'
#' A case's leverage is the trace of its block of the hat matrix, and so can pass 1. Its deletion is
#' one Newton step on the observed information. A step that moves the estimates by over 0.35
#' standard errors is replaced by a refit, for up to 100 cases or groups and fewer in a large fit;
#' `refit = 0` keeps every step. For categories, `fitted` is the chance of the case's own, and the
#' residual is the root of its deviance. That has the sign of the likelier side, and among three or
#' more unordered categories none. The only case of a category has no deletion measures.
#'
#' Whole weights are frequencies, as the likelihood takes them, and a deletion removes one case of
#' its row. Other weights, and whole ones that sum past the limit on copies, are taken as sampling
#' weights. The printout says which, and [with_design()] overrules it.
#'
#' Plots of an ordinal fit use surrogate residuals, those of a multinomial one each category in
#' turn, and those of a count randomized quantile residuals. See also [proportional_odds_test()],
#' [calibration_curve()], [separation()] and [count_rootogram()].
#'
#' Refused are an empty category; more than 50 categories or 2,000 coefficients; the links of
#' `clm()` that have a parameter; and a `multinom()` with `decay`, `summ`, `censored` or a matrix
#' for its response.
#'
#' @section Surveys:
#' The standard errors and tests of `survey::svyglm()` follow its design: strata, stages, finite
#' populations, domains, calibration and replicate weights. A stratum with one unit is treated as it
#' was when the model was fitted. Added columns are linearized, within replicates too. A function
#' that cannot follow the design refuses, or says in its heading what it ignores.
#'
#' DFBETAS, DFFITS and Cook's distance are in design-based units, and a GLM's longest steps are
#' refitted. [group_influence()] deletes each primary unit. [weight_test()] asks whether the weights
#' matter, and [weight_trimming()] what the extreme ones cost.
#'
#' @section Imputed data:
#' A `mira` from mice, whose analyses may be of any class here, is taken by [diagnose()],
#' [write_report()] and [robust_se()], which pool; and by [update_fit()], [with_design()],
#' [robust_fit()] and [gls_fit()], which return a `mira`. Give any other function one analysis, as
#' `fit$analyses[[1]]`. Which values were imputed is read from the `mids` that the call names, or
#' from `data`. Otherwise it is found by how the analyses differ, which can miss some.
#'
#' @section Instruments:
#' Two-stage least squares is read from `ivreg()` in ivreg or AER, `iv_robust()`, `feols()` and
#' `plm()`. [instrument_test()] tests the instruments. Deleting a case or a group refits both stages
#' exactly, at any size. Residuals are structural, and net of any offset, which AER's are not.
#'
#' DFBETA, DFFITS and the leverage at each stage are those of the ivreg package. So is `sigma.loo`
#' up to 1,000 cases, above which ivreg keeps the whole fit's. `rstudent` is the t of a dummy for
#' the case, where ivreg divides the residual by \eqn{s_{(i)} \sqrt{1 - h_i}}. Cook's distance is
#' the change in all the coefficients, in the metric of their covariance, where ivreg rescales
#' DFFITS. HC2, HC3, CR2 and CR3 use the second stage's leverage, as estimatr and clubSandwich do,
#' so CR3 is not the jackknife. Collinearity and added variables are those of the second stage too,
#' though [diagnose()] takes the collinearity of the real predictors.
#'
#' An endogenous predictor is related to the errors by design. So its partial residuals lean from
#' the line, and plots and tests of the residuals take the second stage's fitted values in its
#' place. [curvature_test()] refits, with the same curve in the first stage's fit as an instrument;
#' its RESET is Pesaran and Taylor's. [diagnose()] seeks curves only in the other predictors, and in
#' those fitted values.
#'
#' @section Fits that keep no data:
#' Fits from fixest, estimatr, `gls()`, `multinom()` and `lme(keep.data = FALSE)` keep no model
#' frame, and those from `nls()` and `plm()` no row names. They come from the data frame that the
#' call names, once that is shown to reproduce the fit. If it has changed or gone, or the call has
#' code such as `subset(d, ...)` in its place, set `fit$data <- d`, or give it as `data` to a
#' function that takes that.
#'
#' @section Wrappers:
#' A parsnip fit, a workflow or the result of caret's `train()` is read as the fit inside it. After
#' a recipe the variables are those that the recipe made, and a workflow's cases go by position.
#'
#' @seealso `vignette("models")`, which has a table of classes by diagnostics.
#' @name regdiag_models
#' @examples
#' curve <- nls(rate ~ Vm * conc / (K + conc), Puromycin, list(Vm = 200, K = 0.05))
#' joint_influence(curve, 1)
#'
#' lake <- data.frame(level = c(LakeHuron), year = c(time(LakeHuron)))
#' diagnose(gls_fit(lm(level ~ year, lake), ar = 2))
#'
#' if (requireNamespace("plm", quietly = TRUE)) {
#'   data(Grunfeld, package = "plm")
#'   case_influence(plm::plm(inv ~ value + capital, Grunfeld, effect = "twoways"))
#' }
NULL
