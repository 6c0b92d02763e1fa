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
#' @section Fits that keep no data:
#' `gls()` and `lm_robust()` keep no model frame, and `nls()` no row names. They come from the data
#' frame that the call names, once that is shown to reproduce the fit. If it has changed or gone, or
#' the call has code such as `subset(d, ...)` in its place, set `fit$data <- d`.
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
NULL
