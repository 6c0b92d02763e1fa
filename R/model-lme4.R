# The reader for lme4's fits, and lmerTest's.

read_lme4 <- function(fit) {
  need_package("lme4", fit)
  parts <- lme4_parts(fit)
  components <- fixed_components(parts$formula, fit@frame, parts$x, parts$estimates)
  check_fixed_part(components, parts$x %*% fit@beta)
  is_linear <- is.null(parts$family)
  components <- c(components, parts[c("y", "family", "dispersion", "is_reml", "covariance")], list(
    weights = if (any(parts$weights != 1)) parts$weights,
    offset = if (any(parts$offset != 0)) parts$offset, linear.predictors = parts$eta,
    call = fit@call, data = attr(fit, "regdiag_data"), unfinished = lme4_complaints(fit@optinfo)
  ))
  mixed_model(components, lme4_terms(fit, parts), if (is_linear) "lmer" else "glmer")
}

# What the fit holds in its reference objects. Their compiled code writes to its vectors in place,
# so those are copied.
lme4_parts <- function(fit) {
  is_linear <- class(fit)[1] != "glmerMod"
  parts <- tryCatch(error = abort_unreadable, {
    response <- fit@resp
    list(
      formula = stats::formula(fit), x = fit@pp$X, estimates = lme4::fixef(fit),
      y = response$y + 0, weights = response$weights + 0, offset = response$offset + 0,
      eta = (if (is_linear) response$mu else response$eta) + 0,
      entries = sparse_entries(fit@pp$Zt), lambda = sparse_entries(fit@pp$Lambdat),
      family = if (!is_linear) stats::family(fit), dispersion = stats::sigma(fit)^2,
      is_reml = lme4::isREML(fit),
      covariance = if (!is_linear) suppressWarnings(stats::vcov(fit, correlation = FALSE))
    )
  })
  for (name in c("y", "weights", "offset", "eta")) {
    check_component(parts, name, NROW(fit@frame))
  }
  check_component(list(beta = fit@beta), "beta", ncol(parts$x))
  check_component(parts, "dispersion", 1)
  parts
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
  c(
    if (isTRUE(report$conv$opt != 0)) paste("the optimizer stopped:", report$message %||% "failure"),
    grep("boundary (singular)", checks, fixed = TRUE, invert = TRUE, value = TRUE)
  )
}
