# What a glmmTMB fit holds, as plain values.
#
# Its parameters mean different things in different versions, so glmmTMB's own compiled model says
# what they are. That runs in a new object: the fit's own remembers whatever it last evaluated.

# `given` has the parameters of each case's law: see model-laws.R.
tmb_parts <- function(fit) {
  inputs <- tmb_inputs(fit)
  check_tmb_estimated(inputs)
  data <- inputs$data
  values <- inputs$values
  rows <- length(data$yobs)
  report <- suppressWarnings(tmb_report(data, values))
  x <- tmb_matrix(data, "X")
  spread_columns <- tmb_matrix(data, intersect(c("Xdisp", "Xd"), names(data)))
  link <- stats::make.link(inputs$link)
  # glmmTMB reports a Gamma's coefficient of variation in place of its shape.
  phi <- if (inputs$family == "Gamma") report$spread^-2 else report$spread
  has_zero_model <- length(values$betazi) > 0
  list(
    formula = inputs$formula, family = inputs$family, link = link, x = x,
    estimates = stats::setNames(values$beta, colnames(x)), fixed = x %*% values$beta,
    y = as.double(data$yobs), weights = as.double(data$weights), offset = as.double(data$offset),
    eta = checked_finite(report$eta, "its linear predictor"),
    log_likelihood = report$log_likelihood,
    given = list(
      mu = link$linkinv(report$eta), phi = phi, shape = values$psi %||% values$thetaf,
      size = if (length(data$size) > 0) as.double(data$size) else rep(1, rows),
      zero = if (has_zero_model) report$zero else numeric(rows)
    ),
    has_zero_model = has_zero_model,
    is_hurdle = grepl("^(truncated|Gamma|beta$|lognormal)", inputs$family),
    has_spread_model = ncol(spread_columns) > 0 && !is_constant(phi),
    has_other_effects = length(c(values$bzi, values$bdisp)) > 0,
    entries = sparse_entries(data$Z), effect_count = length(values$b),
    structures = vapply(data$terms, function(term) names(term$blockCode), ""),
    covariances = report$covariances
  )
}

tmb_inputs <- function(fit) {
  place <- fit$obj$env
  stopifnot(
    length(fit$fit$parfull) == length(place$par), is.double(fit$fit$parfull),
    length(fit$fit$par) == length(place$par) - length(place$random)
  )
  values <- place$parList(fit$fit$par, fit$fit$parfull)
  checked_finite(unlist(values), "its parameters")
  family <- fit$modelInfo$family
  stopifnot(
    identical(names(place$data$family), family$family),
    identical(names(place$data$link), family$link), inherits(stats::formula(fit), "formula")
  )
  list(
    data = place$data, values = lapply(values, as.double), family = family$family,
    link = family$link, formula = stats::formula(fit), mapped = names(place$map),
    priors = fit$modelInfo$priors$class
  )
}

check_tmb_estimated <- function(inputs) {
  if (is.null(family_law(sub("^truncated_", "", inputs$family)))) {
    abort(
      "This glmmTMB fit has the family ", inputs$family, ", whose distribution regdiag does not ",
      "have. Check its residuals by simulation, as the package DHARMa does."
    )
  }
  if ("beta" %in% inputs$mapped || any(inputs$priors %in% c("fixef", "beta"))) {
    abort(
      "This glmmTMB fit has coefficients that are fixed by `map`, or have a prior. Fit it ",
      "without that, and with any known part of the mean as an offset()."
    )
  }
  if (inputs$family == "gaussian" && any(c("betad", "betadisp") %in% inputs$mapped)) {
    abort(
      "This glmmTMB fit has a fixed residual variance, as with `dispformula = ~0`, but regdiag ",
      "estimates it. Fit it with `dispformula = ~1`, or by nlme::lme() with a `correlation`."
    )
  }
}

# A model matrix, which may have been stored as a sparse one.
tmb_matrix <- function(data, name) {
  if (nrow(data[[name]]) > 0) data[[name]] else as.matrix(data[[paste0(name, "S")]])
}

# For each case its linear predictor `eta`, its `spread` parameter and its chance of an added
# `zero`; the `covariances` of the random terms; and the `log_likelihood` given the effects.
tmb_report <- function(data, values) {
  data$whichPredict <- as.double(seq_along(data$yobs))
  data$terms <- lapply(data$terms, replace, "fullCor", 1)
  evaluate <- function(code, weights = data$weights) {
    own <- replace(data, c("ziPredictCode", "weights"), list(code, weights))
    object <- TMB::MakeADFun(
      own, values, type = "Fun", DLL = "glmmTMB", silent = TRUE, checkParameterOrder = FALSE
    )
    # The compiled model reports as it goes.
    objective <- object$env$f(unlist(values), type = "double")
    c(as.list(object$env$reportenv), objective = objective)
  }
  # The codes ask for the conditional mean, the chance of an added zero, and the dispersion.
  mean <- evaluate(1)
  spread <- evaluate(3, 0 * data$weights)
  list(
    eta = mean$eta_predict, spread = spread$mu_predict,
    zero = if (length(values$betazi) > 0) evaluate(2)$mu_predict,
    log_likelihood = spread$objective - mean$objective,
    covariances = lapply(seq_along(data$terms), function(i) {
      width <- data$terms[[i]]$blockSize
      correlation <- if (length(mean$corr[[i]]) > 0) mean$corr[[i]] else diag(width)
      spreads <- rep_len(mean$sd[[i]], width)
      replace(correlation * tcrossprod(spreads), tcrossprod(spreads) == 0, 0)
    })
  )
}

# The `law` of the response with its `name` and `link`, the parameters that are `given` to it, and
# any `caveat`. It must give back the fit's own likelihood.
tmb_law <- function(parts) {
  law <- family_law(sub("^truncated_", "", parts$family))
  if (startsWith(parts$family, "truncated_")) {
    law <- without_zeros(law)
  }
  if (parts$has_zero_model) {
    law <- with_added_zeros(law)
  }
  rows <- which(parts$weights > 0)
  if (!law$is_count || are_whole(c(parts$y, parts$given$size))) {
    y <- if (law$is_count) round(parts$y) else parts$y
    own <- parts$weights[rows] * law$density(y[rows], law_rows(parts$given, rows))
    if (isTRUE(abs(sum(own) - parts$log_likelihood) > 1e-4 * (sum(abs(own)) + length(rows)))) {
      abort(
        "The likelihood of this glmmTMB fit is not that of the family ", parts$family, " as ",
        "regdiag reads it. Fit it again with the version of glmmTMB that is installed."
      )
    }
  }
  zeros <- if (parts$has_zero_model) (if (parts$is_hurdle) "hurdle" else "zero-inflated")
  family <- sub("truncated_", if (is.null(zeros)) "truncated " else "", parts$family)
  list(
    law = law, given = parts$given, link = parts$link, has_zero_model = parts$has_zero_model,
    name = paste(c(zeros, family), collapse = " "), family = parts$family,
    caveat = if (parts$has_other_effects) {
      "Held fixed: the predicted random effects of the zeros or the dispersion."
    }
  )
}
