# What deleting each group does to a mixed model's coefficients and variance components.

# By default this many groups are refitted at the least, and at the most.
usual_refits <- c(4, 30)
# A step is rough, and by default is refitted, if one of these is exceeded, in standard errors.
rough_step <- c(length = 0.4, glmm = 0.25, error = 0.02)
# Past these seconds for a step of a refit, work is saved where it costs little accuracy.
quick_refit <- 0.1
most_components <- 80

# For the groups of a `unit`. The `coefficients` and the `components` each have their `changes`, a
# row for each group; their `std_errors`; and each group's Cook's `distance`. The components are
# also as in `component_list()`, with their `estimates`. Each group `is_refitted` or not, `is_rough`
# if it wants a refit, `has_failed` one, and `is_bound` if the fit is singular without it.
mixed_group_effects <- function(model, unit, refits = NULL) {
  space <- component_space(model$random$terms, model$root_weights)
  check_component_space(space)
  criterion <- mixed_criterion(model, unit)
  seconds <- refit_seconds(criterion, model$random$system, length(space$point))
  criterion$shares_curvature <- seconds > quick_refit && are_slight(model, unit)
  steps <- group_steps(model, criterion, space, refits)
  scales <- component_scales(model, space, steps)
  steps$coefficients[group_losses(model, unit, steps$lost)] <- NA
  measure <- function(steps) group_effects_of(model, unit, space, steps, scales)
  found <- measure(steps)

  chosen <- if (isTRUE(steps$is_unsolved)) seq_len(unit$count) else
    groups_to_refit(found, refits, seconds)
  is_refitted <- logical(unit$count)
  for (group in chosen) {
    refit <- group_refit(criterion, space, group, steps)
    if (!is.null(refit)) {
      is_refitted[group] <- TRUE
      steps <- with_group_refit(steps, group, refit)
    }
  }
  is_rough <- found$is_rough & !is_refitted
  found <- if (any(is_refitted)) measure(steps) else found
  c(found[c("coefficients", "components")], list(
    is_refitted = is_refitted, is_rough = is_rough,
    has_failed = seq_len(unit$count) %in% chosen & !is_refitted,
    is_bound = steps$is_bound[seq_len(unit$count)], is_singular = steps$is_bound[unit$count + 1],
    is_known = !is.na(steps$value[seq_len(unit$count)]), gap = steps$gap, is_flat = scales$is_flat
  ))
}

check_component_space <- function(space) {
  problem <- if (length(space$point) > most_components) {
    paste0(
      "can be found for at most ", most_components, " variances and correlations, but this fit ",
      "has ", length(space$point)
    )
  } else if (max(space$point) > newton_ceiling) {
    "on the components cannot be found when, as here, the errors are all but 0 beside the effects"
  }
  if (!is.null(problem)) {
    abort(
      "A group's influence ", problem, ". Use joint_influence(), which holds the components fixed.",
      class = "regdiag_unsolved"
    )
  }
}

# Every group's step, from the criterion's own optimum. The fit's is a `gap` of so many standard
# errors from that, if it did not converge or has another approximation to the likelihood.
group_steps <- function(model, criterion, space, refits) {
  whole <- whole_criterion(criterion)
  from <- function(point) {
    if_solved(newton_steps(criterion, space, point)) %||%
      unsolved_steps(model, whole, space, point, criterion$count, refits)
  }
  steps <- from(space$point)
  gap <- sqrt(newton_length(steps, space$point))
  if (isTRUE(gap > 0.05)) {
    optimum <- newton_optimum(whole, space, steps$points[criterion$count + 1, ])
    if (!is.null(optimum)) {
      steps <- from(optimum$points[1, ])
      gap <- sqrt(newton_length(steps, space$point))
    }
  }
  if (!is.finite(gap)) {
    abort(
      "The likelihood of this fit cannot be evaluated near its variance components, as when the ",
      "fit is perfect or its responses are separated. Run diagnose() on it.",
      class = "regdiag_unsolved"
    )
  }
  c(steps, list(gap = gap))
}

# Where the groups' blocks are too large to factor, each of `count` groups is left to a refit.
unsolved_steps <- function(model, whole, space, point, count, refits) {
  is_factored <- model$random$system$is_exact
  if (!is_factored || count > (refits %||% usual_refits[2])) {
    abort(
      "The random effects are too many, and too entangled with these groups, for each group's ",
      "step to be found in good time. ",
      "Raise options(regdiag.fill) from ", format_number(most_fill()),
      if (is_factored) paste0(", or use `refit = ", count, "` to refit them all"), ".",
      class = "regdiag_unsolved"
    )
  }
  steps <- newton_steps(whole, space, point)
  rows <- c(rep(NA, count), 1)
  matrices <- c("points", "grown", "coefficients", "hessians")
  vectors <- c("is_bound", "is_doubtful", "lost", "value", "log_dispersion")
  steps[matrices] <- lapply(steps[matrices], function(own) own[rows, , drop = FALSE])
  steps[vectors] <- lapply(steps[vectors], `[`, rows)
  c(steps, list(is_unsolved = TRUE))
}

# The cells of the steps' coefficients that cannot be estimated. Which they are does not depend on
# the components. A group that has `lost` a column only to rounding loses them all.
group_losses <- function(model, unit, lost) {
  is_lost <- matrix(FALSE, length(lost), model$rank)
  losing <- which(lost > 0)
  if (length(losing) > 0) {
    codes <- match(unit$codes, losing, nomatch = length(losing) + 1L)
    changes <- compute(model, "group_changes", codes, length(losing), seq_len(model$rank))
    own <- is.na(do.call(cbind, changes[-(1:2)]))
    is_lost[losing, ] <- own | rowSums(own) == 0
  }
  is_lost
}

# Roughly the time for one step of a refit, from sizes alone so that results do not depend on the
# machine. The point has `count` entries.
refit_seconds <- function(criterion, system, count) {
  rows <- length(criterion$codes) + length(system$roots) - system$n
  each <- 4e-8 * rows * (ncol(criterion$x) + count) + 2e-11 * system$fill^1.5
  each * newton_evaluations(count) * if (is.null(criterion$family)) 1 else 5
}

# Whether no group has more than a fiftieth of the cases, or of the levels of any term.
are_slight <- function(model, unit) {
  shares <- lapply(model$random$terms, function(term) {
    1 - levels_left(term, unit) / length(term$labels)
  })
  max(tabulate(unit$codes) / model$n, unlist(shares)) <= 0.02
}

# The groups to refit: any whose step is in doubt, then the worst by each distance in turn. By
# default they are those whose steps are rough, and the worst few if a refit takes few `seconds`.
groups_to_refit <- function(found, refits, seconds) {
  place <- function(part) rank(-part$distance, ties.method = "first")
  places <- pmin(place(found$coefficients), place(found$components))
  worst <- order(is.finite(found$size), places, -found$size)
  if (!is.null(refits)) {
    return(utils::head(worst, refits))
  }
  few <- if (seconds <= quick_refit) utils::head(worst, usual_refits[1])
  wanted <- union(few, worst[found$is_rough[worst]])
  utils::head(wanted, min(usual_refits[2], max(5 %/% seconds, 1)))
}

group_refit <- function(criterion, space, group, steps) {
  is_usable <- isTRUE(!steps$is_doubtful[group])
  point <- steps$points[if (is_usable) group else nrow(steps$points), ]
  own <- criterion_without(criterion, group, terms_at_point(criterion$terms, space, point))
  refit <- newton_optimum(own, space, point) %||% return(NULL)
  refit$coefficients[own$is_lost] <- NA
  refit
}

with_group_refit <- function(steps, group, refit) {
  for (name in c("points", "grown", "coefficients")) {
    steps[[name]][group, ] <- refit[[name]]
  }
  for (name in c("is_bound", "is_doubtful", "value", "log_dispersion")) {
    steps[[name]][group] <- refit[[name]]
  }
  steps
}
