# The reader for lme4's fits, and lmerTest's.

read_lme4 <- function(fit) {
  need_package("lme4", fit)
  parts <- taken_from_fit(lme4_parts(fit))
  components <- fixed_components(parts$formula, parts$frame, parts$x, parts$estimates)
  check_fixed_part(components, parts$fixed)
  shared <- c("y", "family", "dispersion", "is_reml", "call")
  components <- c(components, parts[shared], taken_from_fit(lme4_inference(fit)), list(
    weights = if (any(parts$weights != 1)) parts$weights,
    offset = if (any(parts$offset != 0)) parts$offset, linear.predictors = parts$eta,
    data = attr(fit, "regdiag_data")
  ))
  random <- taken_from_fit(lme4_terms(fit, parts))
  mixed_model(components, random, if (is.null(parts$family)) "lmer" else "glmer")
}

# What the fit holds in its reference objects. Their compiled code writes to its vectors in place,
# so those are copied.
lme4_parts <- function(fit) {
  is_linear <- class(fit)[1] != "glmerMod"
  response <- fit@resp
  parts <- list(
    formula = stats::formula(fit), frame = fit@frame, call = fit@call, x = fit@pp$X,
    estimates = lme4_estimates(fit), fixed = fit@pp$X %*% fit@beta, y = response$y + 0,
    weights = response$weights + 0, offset = response$offset + 0,
    eta = (if (is_linear) response$mu else response$eta) + 0,
    entries = sparse_entries(fit@pp$Zt), lambda = sparse_entries(fit@pp$Lambdat),
    family = if (!is_linear) stats::family(fit), dispersion = stats::sigma(fit)^2,
    is_reml = lme4::isREML(fit)
  )
  for (name in c("y", "weights", "offset", "eta")) {
    check_component(parts, name, NROW(fit@frame))
  }
  check_component(parts, "dispersion", 1)
  parts
}

# What the fit left `unfinished`, and a GLMM's `covariance`. That comes from finite differences of
# the likelihood, which now and then fail and give standard errors of next to nothing. The
# covariance at fixed variance components then takes its place, and `false_errors` has the worst
# `coefficient` with its two standard `errors`.
lme4_inference <- function(fit) {
  found <- list(unfinished = lme4_complaints(fit@optinfo))
  if (class(fit)[1] != "glmerMod") {
    return(found)
  }
  covariance <- function(...) {
    as.matrix(suppressWarnings(stats::vcov(fit, correlation = FALSE, ...)))
  }
  own <- covariance()
  held <- covariance(use.hessian = FALSE)
  ratios <- diag(held) / diag(own)
  worst <- which.max(ratios)
  if (!isTRUE(ratios[worst] > thresholds$false_errors^2)) {
    return(c(found, list(covariance = own)))
  }
  list(
    covariance = held, unfinished = c("its standard errors are far too small", found$unfinished),
    false_errors = list(
      coefficient = rownames(own)[worst], errors = sqrt(c(own[worst, worst], held[worst, worst]))
    )
  )
}

# Those for the user's own columns, if `autoscale` has changed them. `fixef()` can miss that.
lme4_estimates <- function(fit) {
  x <- fit@pp$X
  estimates <- stats::setNames(fit@beta, colnames(x))
  if (!is.null(attr(x, "scaled:scale"))) {
    is_slope <- colnames(x) != "(Intercept)"
    slopes <- estimates[is_slope] / attr(x, "scaled:scale")
    estimates <- replace(estimates - sum(slopes * attr(x, "scaled:center")), is_slope, slopes)
  }
  estimates
}

lme4_terms <- function(fit, parts) {
  names <- fit@cnms
  groupings <- fit@flist[attr(fit@flist, "assign")]
  counts <- vapply(groupings, nlevels, 0)
  check_groupings(groupings, names, length(parts$y), nrow(fit@pp$Zt))
  entries <- stats::setNames(parts$entries, c("column", "row", "value"))
  columns <- random_columns(entries, names, counts, length(parts$y))
  starts <- cumsum(c(0, lengths(names) * counts))
  lapply(seq_along(names), function(i) {
    # The transposed root is repeated for each level.
    width <- length(names[[i]])
    own <- which((parts$lambda$column - starts[i]) %in% seq_len(width))
    places <- cbind(parts$lambda$column[own], parts$lambda$row[own]) - starts[i]
    root <- replace(matrix(0, width, width), places, parts$lambda$value[own])
    # Since version 2, a term's covariance has a class.
    kind <- attr(fit, "reCovs")[[i]]
    shape <- switch(class(kind)[1],
      "NULL" = , Covariance.us = "general",
      Covariance.diag = if (kind@hom) "other" else "diagonal", "other"
    )
    random_term(names(names)[i], groupings[[i]], columns[[i]], root, shape)
  })
}

# A fit on the boundary has converged.
lme4_complaints <- function(report) {
  checks <- unlist(report$conv$lme4$messages)
  reason <- c(report$message, unlist(report$warnings), "no reason is given")[1]
  c(
    if (isTRUE(report$conv$opt != 0)) paste("the optimizer stopped:", reason),
    grep("boundary (singular)", checks, fixed = TRUE, invert = TRUE, value = TRUE)
  )
}
