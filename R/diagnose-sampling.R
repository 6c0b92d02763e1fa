# The check of a sample: what its weights cost, whether they matter, and its primary units.

diagnose_sampling <- function(evidence) {
  model <- evidence$model
  check_error_left(model, "A check of the sample")
  findings <- list(deciding_unit_finding(evidence))
  if (!has_equal_weights(model)) {
    read <- read_reweighting(model, "A check of the weights")
    # Among so many cases other weights move the fit little, and one step is enough.
    steps <- if (model$n > thresholds$sample) 1 else 50
    findings <- c(findings, list(
      extreme_weights_finding(evidence, read, steps), informative_finding(evidence, read, steps)
    ))
  }
  clauses <- c(
    if (has_equal_weights(model)) {
      "The sampling weights are equal"
    } else {
      "No few weights cost much, and there is no clear sign that the weights move a slope far"
    },
    if (has_enough_units(evidence)) "No one primary unit decides a slope"
  )
  fine <- finding("fine", facts = list(reason = paste0(clauses, ".", collapse = " ")))
  list(findings = c(Filter(Negate(is.null), findings), list(fine)))
}

# A few weights whose capping would win back much precision, and shows no bias. NULL for none.
extreme_weights_finding <- function(evidence, read, steps) {
  model <- evidence$model
  weights <- model$sampling / mean(model$sampling)
  middle <- median_of(weights)
  few <- max(thresholds$few_weights, ceiling(thresholds$few_weights_share * model$n))
  rows <- largest(weights, min(few, model$n - 1))
  rows <- rows[weights[rows] >= thresholds$extreme_weight * middle]
  if (length(rows) == 0) {
    return(NULL)
  }
  rest <- max(weights[-rows])
  cost <- kish_effect(weights) / kish_effect(pmin(weights, rest))
  if (cost < evidence$limits$se_ratio^2) {
    return(NULL)
  }
  cap <- max(ceiling(10 * rest) / 10, 1)
  capped <- capped_fit(cap, model, read, steps)
  slopes <- unlist(evidence$focus)
  statistics <- abs(capped$changes / capped$change_errors)[slopes]
  is_biased <- any(
    length(slopes) * two_sided_p(statistics, sampled_df(model)) < thresholds$hint, na.rm = TRUE
  )
  # The fit follows a heavy case, so the noise that it brings may show in the estimate alone.
  sizes <- pmax(read$std_errors, capped$change_errors) / capped$std_errors
  position <- worst_position(evidence$focus, sizes)
  if (is_biased || !isTRUE(sizes[position] >= evidence$limits$se_ratio)) {
    return(NULL)
  }
  finding(
    "extreme weights", own_owners(model)[position], sizes[position], is_notable = TRUE,
    matters = min(cost, sizes[position]^2) >= thresholds$weights_cost, rows = rows, facts = list(
      position = position, cap = cap, ratio = max(weights) / middle,
      effective = model$n / c(kish_effect(weights), capped$effect),
      change = capped$changes[position],
      may_harm = capped$squared_bias[position] + capped$std_errors[position]^2 >
        read$std_errors[position]^2,
      errors = c(read$std_errors[position], capped$std_errors[position])
    )
  )
}

# Weights that move a slope far. That is never a problem, since the fit has them.
informative_finding <- function(evidence, read, steps) {
  model <- evidence$model
  slopes <- unlist(evidence$focus)
  found <- weight_differences(model, read, slopes, steps)
  on_all <- function(values) replace(rep(NA_real_, model$rank), slopes, values)
  sizes <- on_all(abs(found$difference)) / read$std_errors
  p_values <- on_all(two_sided_p(found$statistic, sampled_df(model)))
  # The test of all can miss what one slope shows clearly.
  p_value <- 2 * min(found$all$p.value, length(slopes) * p_values, 0.5, na.rm = TRUE)
  position <- worst_position(evidence$focus, sizes * (p_values < thresholds$hint))
  if (!isTRUE(sizes[position] >= evidence$limits$shift)) {
    return(NULL)
  }
  finding(
    "informative weights", own_owners(model)[position], sizes[position], p_value, facts = list(
      position = position, changes = -on_all(found$difference),
      errors = cbind(read$std_errors, on_all(found$unweighted_errors))
    )
  )
}

# Of the design, and not any that the diagnosis has found.
has_enough_units <- function(evidence) {
  isTRUE(evidence$described$unit$count >= thresholds$deciding_groups) &&
    identical(evidence$described$unit$codes, evidence$model$unit$codes)
}

# The primary unit that moves a slope most; NULL if none does much. Its own pull is part of the
# fit's standard error, which it can seldom pass. So it is judged by the standard error without it.
deciding_unit_finding <- function(evidence) {
  model <- evidence$model
  if (!has_enough_units(evidence)) {
    return(NULL)
  }
  unit <- model$unit
  changes <- compute(model, "group_changes", unit$codes, unit$count, seq_len(model$rank))[-(1:2)]
  errors <- standard_errors(with_design_errors(model))
  sizes <- vapply(changes, function(own) max(abs(own), 0, na.rm = TRUE), 0) / errors
  position <- worst_position(evidence$focus, replace(sizes, !is.finite(sizes), NA))
  if (!isTRUE(sizes[position] >= thresholds$unit_screen * evidence$limits$shift)) {
    return(NULL)
  }
  group <- largest(changes[[position]], 1)
  rows <- which(unit$codes == group)
  refit <- refit_without(model, rows)
  change <- refit$changes[position]
  size <- abs(change) / sampled_errors_without(model, rows, refit)[position]
  limit <- thresholds$unit_shift * evidence$limits$shift
  if (!isTRUE(size >= limit)) {
    return(NULL)
  }
  finding(
    "deciding unit", own_owners(model)[position], size, is_notable = TRUE, rows = rows,
    matters = size >= thresholds$lone_shift * limit, facts = list(
      position = position, group = group, change = change,
      pulls = replace(changes[[position]], group, -change) / errors[position]
    )
  )
}
