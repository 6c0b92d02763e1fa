# The independent unit: the clusters that were declared, or those that the data show.

# What is known of clusters: the `best` evidence (see `cluster_evidence()`), if any grouping was
# tried; the `groupings` tried; the one that is declared or `shown` to matter; and that as the
# `unit` for the other checks to allow for, unless it has too few groups. An `error` is kept for the
# check to report. A mixed model has no unit, but a function for the groupings it has `omitted`.
find_unit <- function(model, series, settings) {
  if (offers(model, "random")) {
    return(list(omitted = remembered(function(...) omitted_groupings(model, settings))))
  }
  if (!offers(model, "memory") || !offers(model, "independence") || !is.null(model$survey)) {
    return(list())
  }
  # A panel's units are only a candidate, unless the fit's errors are clustered by them.
  declared <- model$unit %||% if (!is.null(model$covariance)) read_unit(own_clusters(model))
  groupings <- function() {
    if (is.null(declared)) {
      possible_groupings(model, settings$rows$data, settings$call_site$home)
    } else {
      list(declared)
    }
  }
  found <- weigh_units(model, groupings, !is.null(declared), series, settings)
  if (is.null(found[["error"]])) found else c(found, list(unit = declared, shown = declared))
}

# The same for the `groupings()`, of which there is one if it `is_declared`.
weigh_units <- function(model, groupings, is_declared, series, settings) {
  limits <- settings$limits
  focus <- read_focus(model, settings$terms)
  kept_for_check <- function(error) {
    stop_if_fatal(error)
    list(error = error, is_declared = is_declared)
  }
  tryCatch(error = kept_for_check, {
    check_error_left(model, "A test of clustering")
    groupings <- groupings()
    best <- if (length(groupings) > 0) {
      best_of_problems(model, groupings, series, limits, is_declared, focus)
    }
    is_shown <- is_declared || isTRUE(best$p_value < thresholds$note_factor * limits$alpha)
    is_unit <- is_declared || (is_shown && has_enough_groups(best$unit))
    list(
      best = best, groupings = groupings, shown = if (is_shown) best$unit,
      unit = if (is_unit) best$unit, is_declared = is_declared
    )
  })
}

# A list of the least-squares problems whose residuals tell of clusters.
own_score_problem <- function(model) {
  list(model)
}

# As `best_grouping()`, in whichever of those problems shows one that matters most.
best_of_problems <- function(model, groupings, series, limits, is_declared, focus) {
  problems <- compute(model, "score_problems")
  limits$alpha <- limits$alpha / length(problems)
  found <- Filter(length, lapply(problems, function(problem) {
    places <- match(names(model$coefficients), names(problem$coefficients))
    own <- if (is.null(model$equations)) focus else lapply(focus, function(group) {
      places[group][!is.na(places[group])]
    })
    best_grouping(problem, groupings, series, limits, is_declared, Filter(length, own))
  }))
  p_values <- field_of(found, "p_value", 0)
  sizes <- vapply(found, function(own) max(own$size, 0), 0)
  for (best in found[order(-sizes * (p_values < limits$alpha), p_values)]) {
    return(replace(best, "p_value", min(best$p_value * length(problems), 1)))
  }
}

# Whether a grouping can be the unit. The levels of an omitted predictor are words, and most often
# few or very unequal. So without a unit's name, such levels count as so many groups of one size.
has_enough_groups <- function(grouping) {
  sizes <- tabulate(grouping$codes)
  is_numbered <- length(unique(gsub("[0-9 .-]", "", order_probe(as_utf8(grouping$labels))))) == 1
  is_unit <- any(is_numbered, is_named_as_unit(grouping$name), grouping[["is_unit"]])
  count <- if (is_unit) grouping$count else sum(sizes)^2 / sum(sizes^2)
  round(count) >= enough_clusters
}

# The grouping with most evidence, unless another that has enough of it matters clearly more, as a
# school does than its classes; a factor of the model does not displace one.
# Those with enough groups to be clusters come first.
best_grouping <- function(model, groupings, series, limits, is_declared, focus) {
  problem <- as_plain_problem(model)
  is_own <- offers(model, "unpenalized")
  # Some dummies of a large factor stand for them all.
  slopes <- if (is_own) unlist(lapply(focus[order(lengths(focus))], order_probe, 5))
  positions <- utils::head(if (length(slopes) > 0) slopes else seq_len(problem$rank), 40)
  tried <- lapply(
    groupings, cluster_evidence, problem = problem, positions = positions, tries = length(groupings)
  )
  tried <- tried[order(signif(vapply(tried, `[[`, 0, "log_p"), 8))]
  is_clear <- function(found) found$p_value < thresholds$note_factor * limits$alpha
  if (!is_declared) {
    tried <- Filter(
      function(found) !is_clear(found) || !has_other_cause(model, found$unit, found$sums, series),
      tried
    )
  }
  is_many <- function(found) found$unit$count >= thresholds$fewest_groups
  clear <- Filter(is_clear, tried)
  has_enough <- vapply(clear, function(found) has_enough_groups(found$unit), NA)
  rivals <- if (length(clear) > 0) {
    clear <- clear[has_enough | !any(has_enough)]
    clear[seq_along(clear) <= 3 | vapply(clear, function(own) isTRUE(own$unit[["is_effect"]]), NA)]
  } else {
    utils::head(Filter(function(found) is_declared || is_many(found), tried), 1)
  }
  names <- if (is_own) names(model$coefficients)[positions]
  sized <- lapply(rivals, function(found) {
    ratios <- cluster_ratios(problem, found, positions, is_declared || is_clear(found))
    groups <- lapply(if (length(slopes) > 0) focus else positions, match, positions, 0)
    worst <- worst_position(lapply(groups, setdiff, 0), either_way(ratios))
    c(found, list(
      ratio = ratios[worst], size = either_way(ratios[worst]), coefficient = names[worst],
      ratios = ratios, terms = names %||% paste("Direction", positions)
    ))
  })
  Reduce(x = sized, function(best, other) {
    is_alike <- any(other$unit$correlation > 0, other$unit[["is_effect"]])
    is_sure <- other$p_value < limits$alpha && is_alike
    if (is_sure && other$size >= limits$se_ratio * best$size) other else best
  })
}

# The `unit` with its `correlation`; its `sums`; and the `p_value` of its being a cluster, among so
# many `tries`. The test of the groups' means is the more powerful, and gets most of the level. An
# omitted measurement could set off the other test through an interaction, so that is left out.
cluster_evidence <- function(problem, unit, positions, tries) {
  sums <- cluster_sums(problem, unit, positions)
  between <- between_log_p(problem, sums)
  scores <- score_log_p(sums) * !isTRUE(unit[["is_measure"]])
  share <- if (is.na(between)) 1 else 0.1
  log_p <- min(between - log(0.9), min(scores) + log(length(scores) / share), 0, na.rm = TRUE)
  unit$correlation <- max(sums$correlation, 0, na.rm = TRUE)
  list(unit = unit, sums = sums, log_p = log_p, p_value = min(tries * exp(log_p), 1))
}

# The ratio of the right standard error to the usual one, for each of the `positions`. What the
# intraclass correlation implies is steadier than CR2, and so is a floor for an error that clusters
# enlarge.
cluster_ratios <- function(problem, found, positions, is_measured) {
  ratios <- sqrt(replace(found$sums$effects, is.na(found$sums$effects), 1))
  if (is_measured) {
    robust <- tested_sandwich(problem, found$unit, NULL)
    variances <- diag(matrix(robust$covariance, problem$rank))[positions] /
      unscaled_errors(problem)[positions]^2
    usual <- sum_of_squares(problem$working, "residuals") / (problem$n - whole_rank(problem))
    unclustered <- found$sums$apart[seq_along(positions)]
    measured <- sqrt(variances / if (is.null(problem$sampling)) usual else unclustered)
    # What unequal variances alone would bring is another check's.
    is_larger <- measured > pmax(ratios, 1) & variances > 1.1 * unclustered
    is_smaller <- ratios < 1 & found$unit$count >= enough_clusters
    is_counted <- !is_unmeasured(problem, robust)[positions] & (is_larger | is_smaller)
    ratios <- ifelse(is_counted, ifelse(is_larger, measured, pmin(measured, 1)), ratios)
  }
  ratios
}
