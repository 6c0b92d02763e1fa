#' A robust or generalized least-squares fit as a model
#'
#' The results of [robust_fit()] and [gls_fit()] are data frames, and also fitted models. These
#' methods work as they do for `lm()` and `glm()`: aliased coefficients are `NA`, and values for
#' the cases are padded under `na.exclude`. So `lmtest::coeftest()` and `car::linearHypothesis()`
#' take the results too. A subset of a result's rows still gives the whole model. To change the
#' formula, use [update_fit()].
#'
#' Intervals are Wald's, on `df.residual()` degrees of freedom. That is `Inf` for a binomial or
#' Poisson fit, whose tests use the normal distribution. An interval for the mean of a GLM is that
#' of its linear predictor, transformed. A prediction is of the mean, or the quantile, alone: it
#' does not forecast an autoregressive error.
#'
#' Pearson residuals are divided by the root of the family's variance function, and multiplied by
#' those of the prior weights and of any that `gls_fit()` estimated. As for `lm()`, and unlike in
#' nlme, they are not divided by sigma. Normalized residuals are nlme's: the innovations over
#' sigma, which are uncorrelated and of variance 1 if the model is right.
#'
#' A result stores no functions. Those in the formula are looked up from where `predict()` is
#' called, and a link that you wrote yourself allows new predictions only on its own scale. If the
#' fit was made with `model = FALSE`, cases of weight 0 have no fitted values, and standard errors
#' of predictions need `newdata`.
#'
#' @section marginaleffects and lmtest:
#' `avg_slopes()`, `predictions()`, `comparisons()`, `hypotheses()` and the rest of marginaleffects
#' take these results, as do `lmtest::coeftest()` and `coefci()`.
#'
#' ```r
#' fit <- lm(mpg ~ log(hp) + wt, mtcars)
#' marginaleffects::avg_slopes(robust_fit(fit))
#' marginaleffects::avg_slopes(robust_fit(fit), vcov = robust_vcov)
#' marginaleffects::avg_slopes(fit, vcov = vcov(bootstrap_coefs(fit)))
#' lmtest::coeftest(gls_fit(fit, variance = ~wt))
#' ```
#'
#' * marginaleffects accepts a class of another package only if the option
#'   `marginaleffects_model_classes` names it. regdiag adds its two while that is checked, and then
#'   puts the option back. Should a release of marginaleffects still refuse them, set
#'   `options(marginaleffects_model_classes = c("regdiag_robust_fit", "regdiag_gls_fit"))`.
#' * Without `newdata`, the cases come from the data frame that the fit's call names, if that still
#'   reproduces the fit, or else from the model frame. If neither will do, give `newdata`.
#' * For a remedy, `vcov` is a matrix or a function such as [robust_vcov()], not a name such as
#'   `"HC3"`. `inferences()` cannot bootstrap one.
#' * A GLM's predictions have symmetric intervals, unless `type = "invlink(link)"`.
#' * Neither package reads what [with_design()] declares. Pass `robust_vcov` for its standard
#'   errors, the `df` that [robust_se()] gives, and `wts` to average with frequencies or sampling
#'   weights.
#' * `vcov()` of [bootstrap_coefs()] has its standard errors, and the correlations of the resamples
#'   that estimate every coefficient.
#'
#' @param object,x A result of [robust_fit()] or [gls_fit()]; for `vcov()`, also of
#'   [bootstrap_coefs()].
#' @param complete Whether to include aliased coefficients, as `NA`.
#' @param parm The names or positions of coefficients; by default all.
#' @param level The confidence level.
#' @param type For `residuals()`, `"response"`, `"pearson"` or, for `gls_fit()`, `"normalized"`.
#'   For `predict()`, `"link"` or `"response"`, which differ only for a GLM.
#' @param newdata A data frame of predictors and offsets; by default the fit's own cases.
#'   Incomplete rows give `NA`.
#' @param se.fit Whether to give standard errors too.
#' @param interval `"none"` or `"confidence"`.
#' @param ... Not used.
#' @return What the method gives for `lm()`. With `se.fit`, `predict()` gives a list of `fit`,
#'   `se.fit`, `df` and `residual.scale`.
#' @name refit_methods
#' @order 1
#' @examples
#' robust <- robust_fit(lm(mpg ~ log(hp) + wt, mtcars), "huber")
#' coef(robust)
#' confint(robust)
#' predict(robust, data.frame(hp = 150, wt = 2:4), interval = "confidence")
#'
#' level <- gls_fit(lm(LakeHuron ~ time(LakeHuron)), ar = 2)
#' acf(residuals(level, "normalized"))
NULL

#' @rdname refit_methods
#' @importFrom stats coef confint df.residual fitted formula nobs predict residuals vcov
#' @export
coef.regdiag_robust_fit <- function(object, complete = TRUE, ...) {
  info <- check_intact(object)
  if (is.null(info[["model"]]) && is_whole(object) && length(info$aliased) == 0) {
    return(stats::setNames(object$estimate, object$term))
  }
  coefficients <- stored_model(object, "coef()")$coefficients
  if (check_flag(complete, "complete")) coefficients else coefficients[!is.na(coefficients)]
}

#' @rdname refit_methods
#' @export
vcov.regdiag_robust_fit <- function(object, complete = TRUE, ...) {
  stored <- stored_model(object, "vcov()")
  if (!check_flag(complete, "complete")) {
    return(stored$covariance)
  }
  is_estimable <- !is.na(stored$coefficients)
  rows <- ifelse(is_estimable, cumsum(is_estimable), NA)
  `dimnames<-`(stored$covariance[rows, rows, drop = FALSE], list(names(rows), names(rows)))
}

#' @rdname refit_methods
#' @export
confint.regdiag_robust_fit <- function(object, parm, level = 0.95, ...) {
  stored <- stored_model(object, "confint()")
  tails <- (1 + c(-1, 1) * check_probability(level, "level")) / 2
  limits <- stored$coefficients + outer(sqrt(diag(vcov(object))), stats::qt(tails, stored$df))
  colnames(limits) <- paste(format(100 * tails, trim = TRUE, scientific = FALSE, digits = 3), "%")
  if (missing(parm)) {
    return(limits)
  }
  if (!is.numeric(parm)) {
    check_choices(parm, rownames(limits), "parm")
  } else if (!all(abs(parm) %in% seq_len(nrow(limits)))) {
    abort_argument("parm", paste("names, or positions from 1 to", nrow(limits)), parm)
  }
  limits[parm, , drop = FALSE]
}

#' @rdname refit_methods
#' @export
fitted.regdiag_robust_fit <- function(object, ...) {
  stored <- stored_model(object, "fitted()")
  by_case(stored, stored$fitted)
}

#' @rdname refit_methods
#' @export
residuals.regdiag_robust_fit <- function(object, type = "response", ...) {
  stored <- stored_model(object, "residuals()")
  types <- c("response", "pearson", if (inherits(object, "regdiag_gls_fit")) "normalized")
  by_case(stored, switch(check_choice(type, types, "type"),
    response = stored$y - stored$fitted,
    pearson = stored_pearson(stored),
    normalized = stored_innovations(stored) / gls_sigma(object)
  ))
}

# Values on the frame's rows, named and padded.
by_case <- function(stored, values) {
  stats::naresid(stored$na_action, stats::setNames(values, stored$cases))
}

stored_used_rows <- function(stored) {
  used_rows(stored$weights, stored$copies) %||% seq_along(stored$y)
}

stored_pearson <- function(stored) {
  used <- stored_used_rows(stored)
  variance <- getExportedValue("stats", stored$family$family)()$variance(stored$fitted[used])
  weights <- (stored$weights[used] %||% 1) * (stored$errors$variance_weights %||% 1)
  residuals <- (stored$y - stored$fitted)[used]
  replace(numeric(length(stored$y)), used, residuals * sqrt(weights / variance))
}

stored_innovations <- function(stored) {
  used <- stored_used_rows(stored)
  values <- stored_pearson(stored)[used]
  if (!is.null(stored$errors$ar)) {
    values <- whiten(stored_correlation(stored)$whitener(seq_along(used)), values)
  }
  replace(rep(NA_real_, length(stored$y)), used, values)
}

#' @rdname refit_methods
#' @export
predict.regdiag_robust_fit <- function(object, newdata = NULL, type = "link",
                                       se.fit = FALSE, # nolint: object_name_linter. As in `stats`.
                                       interval = "none", level = 0.95, ...) {
  stored <- stored_model(object, "predict()")
  type <- check_choice(type, c("link", "response"), "type")
  has_interval <- check_choice(interval, c("none", "confidence"), "interval") == "confidence"
  tail <- (1 + check_probability(level, "level")) / 2
  root <- if (check_flag(se.fit, "se.fit") || has_interval) about(object)$covariance_root
  if (is.null(newdata) && is.null(root)) {
    return(by_case(stored, if (type == "link") stored$predictor else stored$fitted))
  }
  found <- if (is.null(newdata)) {
    own_predictions(stored, root)
  } else {
    new_predictions(stored, root, newdata, parent.frame())
  }
  link <- if (type == "link") stats::make.link("identity") else stored_family(stored$family)
  fit <- through(link$linkinv, found$predictor)
  if (has_interval) {
    reach <- stats::qt(tail, stored$df) * found$std_errors
    fit <- cbind(fit = fit, prediction_limits(found$predictor, reach, link))
  }
  if (!se.fit) {
    return(fit)
  }
  list(
    fit = fit, se.fit = found$std_errors * abs(through(link$mu.eta, found$predictor)),
    df = stored$df, residual.scale = stored$errors$scale %||% gls_sigma(object)
  )
}

gls_sigma <- function(object) {
  # A slope of the log variance may have this name too, and comes before it.
  rev(about(object)$parameters)[["sigma"]]
}

#' @rdname refit_methods
#' @export
nobs.regdiag_robust_fit <- function(object, ...) {
  check_intact(object)$n
}

#' @rdname refit_methods
#' @export
df.residual.regdiag_robust_fit <- function(object, ...) {
  stored_model(object, "df.residual()")$df
}

#' @rdname refit_methods
#' @export
formula.regdiag_robust_fit <- function(x, ...) {
  terms <- stored_model(x, "formula()")$terms
  stats::as.formula(`attributes<-`(terms, NULL), parent.frame())
}

#' @rdname refit_methods
#' @export
coef.regdiag_gls_fit <- coef.regdiag_robust_fit

#' @rdname refit_methods
#' @export
vcov.regdiag_gls_fit <- vcov.regdiag_robust_fit

#' @rdname refit_methods
#' @export
confint.regdiag_gls_fit <- confint.regdiag_robust_fit

#' @rdname refit_methods
#' @export
fitted.regdiag_gls_fit <- fitted.regdiag_robust_fit

#' @rdname refit_methods
#' @export
residuals.regdiag_gls_fit <- residuals.regdiag_robust_fit

#' @rdname refit_methods
#' @export
predict.regdiag_gls_fit <- predict.regdiag_robust_fit

#' @rdname refit_methods
#' @export
nobs.regdiag_gls_fit <- nobs.regdiag_robust_fit

#' @rdname refit_methods
#' @export
df.residual.regdiag_gls_fit <- df.residual.regdiag_robust_fit

#' @rdname refit_methods
#' @export
formula.regdiag_gls_fit <- formula.regdiag_robust_fit
