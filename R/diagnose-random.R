# The check of a mixed model's random effects: what they lack, what they cannot support, and the
# groups that do not follow them. It makes no refit.

diagnose_random <- function(evidence) {
  model <- evidence$model
  check_error_left(model, "A test of the random effects")
  parts <- c(random_evidence(model), list(components = varying_components(model)))
  slope <- missing_slope(evidence, parts)
  outlying <- outlying_group(evidence, parts, slope$outlier)
  is_told <- isTRUE(outlying$p_value < evidence$level)
  findings <- Filter(Negate(is.null), c(
    list(slope$finding, between_finding(evidence, parts), outlying),
    if (!is_told) list(deciding_group(evidence, parts)),
    lapply(parts$groupings, few_levels_finding, evidence = evidence),
    list(singular_finding(model))
  ))
  list(findings = c(findings, list(finding("random"))), panel = effects_panel(model, parts))
}

# What the tests share: the `groupings`; the `residuals`, whose product with a weighted column is
# its score; those with the effects' rows, as a `whole`; and the `df` that the fit leaves them.
random_evidence <- function(model) {
  cases <- seq_len(model$n)
  fixed <- model$rank - sum(basis_rows(model, model$n + seq_along(model$random$modes))^2)
  whole <- whole_score_residuals(model)
  list(
    groupings = random_groupings(model), residuals = whole[cases], whole = whole,
    df = model$n - fixed - sum(effects_leverage(model))
  )
}

# The sum of some `values` in each group of a `unit`.
unit_totals <- function(unit, values) {
  run_kernel(rust_bin_sums, unit$codes, values)
}

# Whether a vector or factor is the same throughout each group.
is_level_constant <- function(values, unit) {
  values <- as.double(values)
  first <- values[match(seq_len(unit$count), unit$codes)]
  max(abs(values - first[unit$codes])) <= 1e-9 * diff(finite_range(values))
}

# The variables that are terms of their own, and vary within the groups of a `unit`.
within_variables <- function(model, unit) {
  terms <- which(are_estimable(model) & attr(model$terms, "order") == 1)
  Filter(x = vapply(terms, term_variables, 0L, model = model), function(variable) {
    values <- model_variable(model, variable)
    !is_level_constant(if (is.matrix(values)) values[, 1] else values, unit)
  })
}

# The groups must measure their own variance, and every coefficient that only they can tell of.
few_levels_finding <- function(unit, evidence) {
  model <- evidence$model
  is_between <- vapply(seq_len(model$rank), function(j) is_level_constant(model$x[, j], unit), NA)
  df <- unit$count - sum(is_between)
  tested <- which(is_between & own_owners(model) != "(Intercept)")
  tested <- intersect(tested, unlist(evidence$focus))
  ratio <- if (df > 0) stats::qt(0.975, df) / stats::qnorm(0.975) else Inf
  limit <- evidence$limits$se_ratio
  facts <- list(unit = unit, df = df, names = names(model$coefficients)[tested])
  subject <- paste("levels", unit$name)
  if (length(tested) > 0 && ratio >= limit) {
    # Only a GLMM's summary is sure to give z tests.
    matters <- df < 1 || (ratio >= limit^2 && !is.null(model$family))
    finding(
      "group-level", own_owners(model)[tested[1]], ratio, matters = matters, is_notable = TRUE,
      facts = facts, subject = subject
    )
  } else if (unit$count < thresholds$variance_groups) {
    finding(
      "few levels", unit$name, unit$count, is_notable = TRUE, facts = facts, subject = subject
    )
  }
}

# The mean over a term's levels of the cross-products of its weighted columns.
level_information <- function(model, term) {
  crossprod(term$columns * (model$root_weights %||% 1)) / length(term$labels)
}

# For each of a term's columns, its effects' variance over the error with which a level's own cases
# measure them.
variance_ratios <- function(model, term) {
  rowSums(term$root^2) * diag(level_information(model, term))
}

# The first term whose covariance has a direction with next to no variance. Measured against a
# level's errors, that does not depend on the units or the origin of a slope's variable.
singular_finding <- function(model) {
  least <- function(term) {
    ratios <- crossprod(term$root, level_information(model, term) %*% term$root)
    min(eigen(ratios, symmetric = TRUE, only.values = TRUE)$values)
  }
  terms <- model$random$terms
  singular <- which(vapply(terms, least, 0) < thresholds$boundary)
  if (length(singular) == 0) {
    return(NULL)
  }
  term <- terms[[singular[1]]]
  is_zero <- variance_ratios(model, term) < thresholds$boundary
  finding("singular", term$name, is_notable = TRUE, subject = "singular", facts = list(
    place = singular[1], is_zero = is_zero,
    correlation = if (!any(is_zero)) stats::cov2cor(tcrossprod(term$root)),
    others = setdiff(field_of(terms[singular], "name"), term$name)
  ))
}
