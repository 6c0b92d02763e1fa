# A group that lies far from the others, or that decides a coefficient.

# The finding for the furthest level of any component, or for the `steepest` group in a slope that
# the model lacks, if that is surer.
outlying_group <- function(evidence, parts, steepest) {
  model <- evidence$model
  outliers <- lapply(parts$components, level_outlier, model = model, parts = parts)
  outliers <- Filter(Negate(is.null), c(outliers, list(steepest)))
  if (length(outliers) == 0) {
    return(NULL)
  }
  own <- outliers[[which.min(field_of(outliers, "p_value", 0))]]
  # Groups are few, and tell little of their own spread, so this test has a whole `alpha` to itself.
  p_value <- own$p_value / thresholds$tests
  if (p_value >= evidence$level * thresholds$note_factor) {
    return(NULL)
  }
  move <- move_without_group(evidence, own$unit, own$level)
  finding(
    "outlying group", own$unit$name, move$shift, p_value,
    move$shift >= evidence$limits$shift || own$ratio >= evidence$limits$se_ratio,
    gain = own$distance^2 / (2 * model$n), rows = move$rows, facts = c(own, move),
    subject = paste("group", own$unit$name)
  )
}

# The `level` of a `component` that is furthest from what the other levels predict, by this
# `distance`, with Bonferroni's `p_value`. It has the effects' standard `deviations` with and
# without the level, and their `ratio`; and all the levels' `values`, standardized by the second.
level_outlier <- function(component, model, parts) {
  unit <- component$unit
  values <- standardized_levels(model, component)
  tests <- lapply(largest(values, 3), function(level) {
    rows <- which(unit$codes == level)
    column <- replace(numeric(model$n), rows, component$column[rows])
    test <- between_test(model, parts, column, component)
    if (isTRUE(test$df >= 1)) {
      test$t <- likelihood_distance(model, test, rows, column[rows])
      c(test, level = level, p_value = two_sided_p(test$t, test$df))
    }
  })
  tests <- Filter(Negate(is.null), tests)
  if (length(tests) == 0) {
    return(NULL)
  }
  test <- tests[[which.min(field_of(tests, "p_value", 0))]]
  stretch <- pmax(1 + test$change * component$precision, 1e-12)
  others <- values - if (test$change < 0) mean(values[-test$level], na.rm = TRUE) else 0
  # The fit's own estimate need not be REML's, so both variances come from one equation.
  squares <- unit_totals(unit, component$column * parts$residuals)^2 / model$dispersion
  changes <- c(variance_again(component, squares, component$information)$change, test$change)
  variances <- pmax(component$variance + changes, 1e-12 * component$variance)
  ratio <- sqrt(variances[1] / variances[2])
  list(
    unit = unit, level = test$level, column = component$name, distance = test$t, has_sign = TRUE,
    p_value = test$p_value * sum(!is.na(values)) * length(parts$components),
    deviations = sqrt(model$dispersion * component$variance) * c(1, (ratio < 1e3) / ratio),
    ratio = ratio,
    values = replace(others / sqrt(stretch), test$level, test$t)
  )
}

# Wald's statistic for a GLMM's level shrinks as its outcomes near a limit, such as all 0s. This is
# the signed root of the likelihood ratio instead: the deviance of the level's `rows` stands in for
# their share of the `test`'s variance, and the rest stays normal.
likelihood_distance <- function(model, test, rows, column) {
  if (is.null(model$likelihood)) {
    return(test$t)
  }
  own <- model$dispersion / sum(column^2)
  slopes <- column / model$root_weights[rows]
  deviance <- function(shift) {
    value <- sum(model$likelihood$predict(rows, shift * slopes)$residuals^2) / model$dispersion
    if (is.finite(value)) value else .Machine$double.xmax
  }
  # Where the other levels would put this one, and where its own cases would by one step.
  step <- sum(column * model$working[rows]) / sum(column^2)
  centre <- step - test$estimate
  spread <- max(test$variance - own, 1e-8 * own)
  ends <- range(centre, step) + c(-1, 1) * 10 / max(abs(slopes))
  held <- stats::optimize(function(shift) deviance(shift) + (shift - centre)^2 / spread, ends)
  free <- stats::optimize(deviance, ends)
  sign(test$t) * sqrt(max(min(held$objective, deviance(centre)) - free$objective, 0))
}

# The group's `rows`, and the coefficient at `position` that deleting them moves furthest, at the
# fitted variance components: by this `change`, or a `shift` in standard errors.
move_without_group <- function(evidence, unit, level) {
  model <- evidence$model
  rows <- which(unit$codes == level)
  refit <- refit_without(model, rows)[c("changes", "unscaled")]
  changes <- refit$changes
  shifts <- abs(changes) / standard_errors(model)
  position <- worst_position(evidence$focus, shifts)
  list(
    rows = rows, position = position, change = changes[position], shift = max(shifts[position], 0),
    refit = refit
  )
}

# The group whose scores pull a coefficient furthest, if its deletion bears that out. Where groups
# are few, each must matter.
deciding_group <- function(evidence, parts) {
  model <- evidence$model
  groupings <- Filter(function(unit) unit$count >= thresholds$deciding_groups, parts$groupings)
  positions <- utils::head(unlist(evidence$focus), 40)
  contrasts <- run_kernel(rust_combine, model, unit_contrasts(model, positions), length(positions))
  pulls <- lapply(groupings, function(unit) {
    owners <- c(unit$codes, effect_owners(model$random$terms, unit))
    owners <- list(codes = replace(owners, is.na(owners), unit$count + 1L))
    sum_of <- function(values) unit_totals(owners, values)[seq_len(unit$count)]
    sums <- lapply(contrasts, function(own) {
      sum_of(own * parts$whole) / pmax(1 - sum_of(own^2), 1e-6) / sqrt(model$dispersion)
    })
    sizes <- replace(rep(NA, model$rank), positions, vapply(sums, function(own) max(abs(own)), 0))
    sums[[match(worst_position(evidence$focus, sizes), positions)]]
  })
  greatest <- vapply(pulls, function(own) max(abs(own)), 0)
  best <- which.max(greatest)
  if (!isTRUE(greatest[best] >= 0.7 * evidence$limits$shift)) {
    return(NULL)
  }
  unit <- groupings[[best]]
  level <- which.max(abs(pulls[[best]]))
  move <- move_without_group(evidence, unit, level)
  if (move$shift >= evidence$limits$shift && length(move$rows) > 1) {
    finding(
      "deciding group", unit$name, move$shift, is_notable = TRUE, rows = move$rows,
      matters = move$shift >= thresholds$lone_shift * evidence$limits$shift,
      gain = move$shift^2 / (2 * model$n), subject = paste("group", unit$name),
      facts = c(move, list(unit = unit, level = level, pulls = pulls[[best]]))
    )
  }
}
