# The result of group_influence() for a mixed model, and what it has to say.

mixed_group_table <- function(model, unit, positions, refit) {
  found <- mixed_group_effects(model, unit, refit)
  components <- found$components
  coefficients <- coefficient_names(model)[positions]
  as_columns <- function(changes, names) {
    stats::setNames(lapply(seq_along(names), function(j) changes[, j]), names)
  }
  changes <- as_columns(
    found$coefficients$changes[, positions, drop = FALSE],
    make.unique(paste0("dfbeta.", coefficients))
  )
  hat <- compute(model, "leverage")[[1]]
  table <- c(
    list(
      group = unit$labels, n = tabulate(unit$codes, unit$count),
      leverage = group_sums(cbind(hat), unit$codes, unit$count)[, 1],
      cooksd = found$coefficients$distance
    ),
    changes, list(cooksd.components = components$distance),
    as_columns(components$changes, paste0("change.", components$names)),
    list(exact = found$is_refitted)
  )
  held <- held_with_groups(model)
  model$caveat <- c(
    if (length(held) > 0) paste0("Held fixed: ", enumerate(held), "."),
    model$caveat[!startsWith(model$caveat, "Held fixed")]
  )
  known <- which(found$is_known)
  causes <- c(
    group_causes(model, unit$labels[known], lapply(changes, `[`, known), coefficients),
    component_causes(found, unit$labels)
  )
  new_result(
    table, "group_influence", model,
    by = unit$name, coefficients = coefficients, owners = coefficient_owners(model)[positions],
    std_errors = found$coefficients$std_errors[positions],
    components = components[c("names", "labels", "estimates", "std_errors")], held = held,
    remarks = with_plain_numbers(group_remarks(found, unit$labels)), causes = warn_once(causes)
  )
}

held_with_groups <- function(model) {
  is_patterned <- function(term) term$shape == "other" && ncol(term$root) > 1
  patterned <- unique(field_of(Filter(is_patterned, model$random$terms), "name"))
  is_glmm <- !is.null(model$likelihood)
  c(
    if (!is.null(model$random$whitener)) "the errors' correlation", model$tuned,
    if (length(patterned) > 0) paste("the pattern of covariance in", enumerate(patterned, 3)),
    if (is_glmm && family_kind(model$family) == "negative binomial") "theta",
    if (is_glmm && !model$has_fixed_dispersion) "the dispersion"
  )
}

name_deleted <- function(labels) {
  paste(if (length(labels) == 1) "group" else "groups", enumerate(labels, 3))
}

# Why some values are NA, or are not the refits that were asked for.
component_causes <- function(found, labels) {
  is_missing <- is.na(found$components$changes) & found$is_known
  is_correlation <- found$components$kinds == "cor"
  is_lone <- is.na(found$components$distance) & found$is_known
  is_zero <- rowSums(is_missing[, is_correlation, drop = FALSE]) > 0 & !is_lone
  has_failed <- found$has_failed & found$is_known
  c(
    if (any(is_lone)) {
      paste0(
        "Without ", name_deleted(labels[is_lone]), " a grouping has one level left, so the ",
        "changes in its variance are NA."
      )
    },
    if (any(is_zero)) {
      paste0(
        "The change in a correlation is NA for ", name_deleted(labels[is_zero]),
        ", since a standard deviation is 0 with the group or without it."
      )
    },
    if (any(has_failed)) {
      paste0(
        "The refit without ", name_deleted(labels[has_failed]), " did not converge, so one step ",
        "stands for it. The other cases may be separated, or fitted perfectly."
      )
    },
    if (!all(found$is_known)) {
      paste0(
        "The changes are NA for ", name_deleted(labels[!found$is_known]), ": the other cases are ",
        "too few or fitted too well for a step", if (!all(found$has_failed[!found$is_known])) {
          ". Try a larger `refit`"
        }, "."
      )
    }
  )
}

group_remarks <- function(found, labels) {
  count <- sum(found$is_refitted)
  is_rough <- found$is_rough & !found$has_failed
  is_bound <- found$is_bound %in% TRUE & found$is_known
  c(
    if (count == length(labels)) {
      "Every group was refitted."
    } else if (count == 0) {
      "Each row is one Newton step, and none a refit."
    } else {
      paste0("Refitted: the worst ", count, " (`exact`). The others are one Newton step.")
    },
    if (any(is_rough)) {
      paste0("That is rough for ", name_deleted(labels[is_rough]), ": raise `refit`.")
    },
    if (found$is_singular) {
      "The fit is singular, so its components' standard errors are rough."
    } else if (any(is_bound)) {
      paste0(
        "The fit is singular without ", if (sum(is_bound) > 1) "any of ",
        name_deleted(labels[is_bound]), "."
      )
    },
    if (found$is_flat) {
      "The data do not determine every component, so some of their changes are arbitrary."
    },
    if (found$gap > 0.25) {
      paste0(
        "Changes are from the optimum of the criterion used here, which is ",
        format_number(found$gap, 2), " standard errors from the fit's components."
      )
    }
  )
}
