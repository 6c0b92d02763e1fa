# What a missing random effect does to the standard errors.

# The part of the focus that is made from a `variable`, or all of it if none is. The intercept joins
# it for its own sake, unless the user has chosen terms.
slope_focus <- function(evidence, variable) {
  model <- evidence$model
  if (variable == 0) {
    return(c(evidence$focus, list(1L)[model$has_intercept && is.null(evidence$terms)]))
  }
  terms <- term_labels(model)[attr(model$terms, "factors")[variable, ] > 0]
  own <- Filter(function(group) own_owners(model)[group[1]] %in% terms, evidence$focus)
  if (length(own) > 0) own else evidence$focus
}

# The `ratio` of a `coefficient`'s standard error to the fit's, if new effects on some `columns`
# have this `variance` and leave this `noise`. It is the greatest in the `focus`. If that is
# harmless it may be the least of all: the fit takes those effects for errors, and so overstates the
# error of other comparisons within the groups, which have effects on their `own` basis.
slope_cost <- function(evidence, focus, columns, unit, own, variance, noise) {
  model <- evidence$model
  if (variance == 0) {
    return(list(ratio = 1, coefficient = NA_character_))
  }
  positions <- union(unlist(focus), utils::head(unlist(evidence$focus), 40))
  larger <- smaller <- rep(NA_real_, model$rank)
  contrasts <- combine_basis(model, unit_contrasts(model, positions))
  added <- variance / model$dispersion * vapply(contrasts, FUN.VALUE = 0, function(contrast) {
    sum(group_sums(columns * contrast, unit$codes, unit$count)^2)
  })
  larger[positions] <- sqrt(pmax(noise$plain / model$dispersion + added, 1))
  worst <- worst_position(focus, larger)
  ratio <- larger[worst]
  if (ratio < evidence$limits$se_ratio && isTRUE(noise$kept < 1)) {
    within <- vapply(contrasts, function(each) sum(net_within_levels(each, own, unit)^2), 0)
    smaller[positions] <- sqrt(pmin(1 + (noise$kept - 1) * within + added, 1))
    least <- worst_position(evidence$focus, log(smaller))
    if (isTRUE(1 / smaller[least] > ratio)) {
      worst <- least
      ratio <- smaller[least]
    }
  }
  list(ratio = ratio, coefficient = names(model$coefficients)[worst])
}

# Whether the analysis has clustered errors, with each group of the `unit` in one cluster.
has_errors_over <- function(evidence, unit) {
  isTRUE(grepl("^CR", evidence$vcov$type)) &&
    any(vapply(way_groups(own_clusters(evidence$model)), is_nested, NA, inner = unit))
}

# As `error_clause()`, for a `found` slope or grouping. Its cost is reckoned at the fit's other
# variances, which may fall once it is in the model, so only the refit can call it harmless.
cost_clause <- function(evidence, found) {
  facts <- found$facts
  if (found$matters || either_way(facts$ratio) >= 1.1) {
    return(error_clause(facts$ratio, facts$coefficient, TRUE))
  }
  trial <- found$repair$trial
  errors <- function(model) {
    standard_errors(model)[match(names(evidence$model$coefficients), names(model$coefficients))]
  }
  ratios <- if (!is.null(trial)) errors(trial$after$model) / errors(trial$before)
  worst <- worst_position(evidence$focus, log(ratios %||% NA_real_))
  if (!isTRUE(either_way(ratios[worst]) >= evidence$limits$se_ratio)) {
    return(", but that leaves no slope's standard error 10% too small.")
  }
  paste0(
    ". Allowing for that makes the standard error of ",
    without_backticks(names(evidence$model$coefficients)[worst]), " ",
    format_number(ratios[[worst]], 2), " times as large."
  )
}
