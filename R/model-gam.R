# The reader for mgcv's `gam()` and `bam()`. The problem has the model matrix over the rows of the
# penalty's root, so every deletion holds the smoothing parameters fixed.

read_gam <- function(fit) {
  need_package("mgcv", fit)
  check_gam(fit)
  x <- fitted_gam_matrix(fit)
  components <- gam_components(with_whole_offset(fit, x))
  fields <- read_variables(components, title_with_family(class(fit)[1], fit$family))
  x <- matrix_part(x, fields$used)
  fields$working <- on_used_rows(fields, components$residuals) * (fields$root_weights %||% 1)
  model <- penalized_model(fit, fields, checked_finite(x, "its model matrix"))
  model <- with_family(model, replace(components, "df.residual", model$df_residual))
  if (!is.null(model$extra) && sum(model$pearson * model$working) < 0) {
    # A falling link turns the cases' Pearson residuals round, and the penalty's must go with them.
    model$extra$pearson <- -model$extra$working
  }
  why <- "this fit has penalized smooths"
  new_model(model, list(
    smooths = read_smooths(fit, model),
    # mgcv's own estimate for a GLM is Fletcher's.
    dispersion = if (offers(model, "quadratic") || model$is_perfect) model$dispersion else fit$sig2,
    caveat = if (!is.null(model$extra)) "Held fixed: the smoothing parameters.",
    tuned = if (!is.null(model$extra) && length(fit$sp) > 0) "the smoothing parameters",
    lacks = if (!is.null(model$extra)) list(unpenalized = why),
    advice = list(
      variance = "Use robust standard errors, or a family whose variance follows the mean.",
      normality = "Look at the furthest cases, and see if `family = scat()` moves the curves.",
      autocorrelation = "If the order is time or place, add a smooth of it, or lagged terms.",
      collinearity = "Drop one of them, or let `select = TRUE` choose."
    ),
    operations = list(
      model_matrix = function(model, frame) gam_matrix(fit, frame), concurvity = concurvity_of
    )
  ))
}

check_gam <- function(fit) {
  family <- fit[["family"]]
  is_exponential <- !inherits(family, "extended.family") ||
    grepl("^(negative binomial|tweedie)", family$family, ignore.case = TRUE)
  problem <- if (!inherits(fit, "lm")) {
    "is part of a mixed model, whose random effects regdiag cannot read"
  } else if (!is_exponential) {
    paste0("has the family ", family$family, ", whose variance does not follow from one mean")
  } else if (isTRUE(fit[["AR1.rho"]] != 0)) {
    "has autoregressive errors as well as a penalty, which regdiag cannot read together"
  }
  if (!is.null(problem)) {
    abort(
      "This gam ", problem, ". Diagnose it by gam() with a family of glm(), nb() or tw() and ",
      "independent errors, or use mgcv::gam.check()."
    )
  }
  rows <- length(fit[["fitted.values"]])
  check_glm(replace(fit, "weights", list(fit[["prior.weights"]])))
  check_component(fit, "y", rows)
  check_component(fit, "sig2", 1)
  if (NROW(fit[["model"]]) != rows || !inherits(fit[["pterms"]], "terms")) {
    abort_damaged("its model frame or its terms are missing")
  }
}

# `bam()` fits with an `offset` argument, but may leave it out of its fitted values and deviance.
with_whole_offset <- function(fit, x) {
  given <- fit$model[["(offset)"]]
  if (is.null(given)) {
    return(fit)
  }
  eta <- as.double(fit$linear.predictors + given)
  if (are_near(eta, drop(x %*% fit$coefficients) + fit$offset)) {
    fit$linear.predictors <- eta
    fit$fitted.values <- fit$family$linkinv(eta)
    fit$deviance <- sum(fit$family$dev.resids(fit$y, fit$fitted.values, fit$prior.weights))
  }
  fit
}

# Those of a `glm`, with Fisher's weights at the final estimates.
gam_components <- function(fit) {
  family <- fit$family
  eta <- as.double(fit$linear.predictors)
  mu <- as.double(fit$fitted.values)
  prior <- as.double(fit$prior.weights)
  slope <- family$mu.eta(eta)
  if (!isTRUE(fit$scale.estimated) && is.null(family_dispersion(family))) {
    family$dispersion <- fit$sig2
  }
  residuals <- stats::setNames((as.double(fit$y) - mu) / slope, attr(fit$model, "row.names"))
  weights <- prior * slope^2 / family$variance(mu)
  is_plain <- is_least_squares(family) && is.null(family$dispersion) && all(prior == 1)
  kept <- c(
    "coefficients", "model", "contrasts", "call", "na.action", "deviance", "null.deviance", "iter"
  )
  c(unclass(fit)[intersect(kept, names(fit))], list(
    family = family, y = as.double(fit$y), fitted.values = mu, linear.predictors = eta,
    prior.weights = prior, weights = if (!is_plain) weights, residuals = residuals,
    offset = if (any(fit$offset != 0)) as.double(fit$offset), terms = gam_terms(fit),
    converged = !isFALSE(fit$converged), assign = gam_assign(fit),
    xlevels = stats::.getXlevels(fit$terms, fit$model)
  ))
}

# The fit's variables, with its parametric terms and then a term for each smooth.
gam_terms <- function(fit) {
  terms <- fit$terms
  variables <- names(attr(terms, "dataClasses"))[seq_len(length(attr(terms, "variables")) - 1)]
  parametric <- attr(fit$pterms, "factors")
  smooths <- smooth_terms(fit)
  members <- c(
    lapply(seq_along(labels(fit$pterms)), function(j) rownames(parametric)[parametric[, j] > 0]),
    lapply(smooths, function(own) c(own[[1]]$term, setdiff(own[[1]]$by, "NA")))
  )
  labels <- make.unique(c(labels(fit$pterms), names(smooths)))
  factors <- vapply(members, FUN.VALUE = integer(length(variables)), function(own) {
    as.integer(without_backticks(variables) %in% without_backticks(own))
  })
  terms[[3]] <- fit$formula[[3]]
  structure(
    terms, term.labels = labels, order = unname(lengths(members)),
    intercept = attr(fit$pterms, "intercept"),
    factors = if (length(labels) > 0) `dimnames<-`(factors, list(variables, labels)) else integer()
  )
}

gam_assign <- function(fit) {
  width <- function(own) own[[length(own)]]$last.para - own[[1]]$first.para + 1
  widths <- vapply(smooth_terms(fit), width, 0, USE.NAMES = FALSE)
  c(fit$assign, rep(length(labels(fit$pterms)) + seq_along(widths), widths))
}
