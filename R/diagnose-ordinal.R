# The check that an ordinal model's slopes are the same at every threshold.

ordinal_kinds <- function(kind) {
  list(
    `unequal odds` = kind(
      say_unequal_odds, unequal_odds_repairs,
      "There is no clear sign that the slopes differ between the thresholds."
    ),
    `category order` = kind(say_category_order, category_order_repairs, show = show_category_order)
  )
}

ordinal_abilities <- function(equations) {
  if (is.null(equations$outcome$latent)) {
    return(list())
  }
  list(is_ordered = TRUE, checks = if (length(equations$outcome$levels) > 2) {
    list(`proportional odds` = diagnose_odds, `category order` = diagnose_order)
  })
}

# One finding, for all the terms whose slopes differ, since one refit should free them all.
diagnose_odds <- function(evidence) {
  model <- evidence$model
  if (model$is_separated) {
    return(skipped("Slopes can be compared only if they are finite."))
  }
  search <- odds_search(evidence)
  terms <- unique(search$departures$owners)
  tests <- lapply(terms, search$test)
  if (all(field_of(tests, "df", 0) == 0)) {
    return(skipped("The model leaves no slope to differ between the thresholds."))
  }
  log_p <- field_of(tests, "log_p", 0)
  whole <- search$test(terms)
  p_value <- min(2 * exp(min(whole$log_p, min(log_p) + log(length(terms)))), 1)
  found <- if (p_value < evidence$level * thresholds$note_factor) {
    unequal_odds_finding(evidence, search, unequal_terms(search, terms, tests), p_value)
  } else {
    fall <- max(whole$explained - whole$df, 0) * search$scale
    finding("unequal odds", size = ordinal_fit_lost(model, fall), p_value = p_value)
  }
  shown <- c(found$facts$terms, terms[which.min(log_p)])[1]
  # One step is as good as a fit where many cases show no departure.
  steps <- if (is.null(found$facts$terms) && model$n > thresholds$trial_sample) 1 else 60
  list(findings = list(found), panel = function() {
    odds_panel(evidence, term_labels(model)[shown], steps)
  })
}

# The `departures` of all the cases, or of a sample if that is much quicker; the `scale` from those
# cases to all; and the score `test(terms, given)` of some terms and those they are made from.
odds_search <- function(evidence) {
  model <- evidence$model
  departures <- checked_departures(model, most = thresholds$odds_trends)
  work <- model$n * (model$rank + length(departures$owners) * ncol(departures$contrasts))^2
  is_whole <- model$n <= sample_size(model) || (work <= 5e8 && !is_design_based(model))
  departures <- if (is_whole) {
    with_odds_extension(departures, model$equations$derivatives("expected"))
  } else {
    with_odds_extension(odds_departures(model, evidence$fair$equations, thresholds$odds_trends))
  }
  design <- if (is_whole) model else evidence$fair$design
  list(
    departures = departures, scale = model$n / nrow(departures$x),
    test = function(terms, given = integer()) {
      given <- setdiff(c(given, unlist(lapply(terms, departures$margins))), terms)
      odds_score_test(departures, terms, given, design)
    }
  )
}

# The term with most evidence among the `tests`, then each that adds clearly to those before it.
# An interaction brings the terms that it is made from.
unequal_terms <- function(search, terms, tests) {
  level <- log(thresholds$hint / length(terms))
  chosen <- integer()
  least <- NULL
  while (length(terms) > 0) {
    best <- which.min(field_of(tests, "log_p", 0))
    least <- least %||% (thresholds$odds_share * tests[[best]]$explained)
    chosen <- unique(c(chosen, terms[best], search$departures$margins(terms[best])))
    terms <- setdiff(terms, chosen)
    tests <- lapply(terms, search$test, chosen)
    is_clear <- field_of(tests, "log_p", 0) < level & field_of(tests, "explained", 0) >= least
    terms <- terms[is_clear]
    tests <- tests[is_clear]
  }
  chosen
}

unequal_odds_finding <- function(evidence, search, terms, p_value) {
  model <- evidence$model
  test <- search$test(terms)
  fall <- test$explained * search$scale
  change <- one_step_change(search$departures, test$changes)
  is_large <- function() {
    ordinal_fit_lost(model, fall) >= evidence$limits$fit_lost && change >= thresholds$odds_change
  }
  freed <- NULL
  # A score test can rest on one improbable outcome, so a refit must agree.
  if (is_large() || model$n <= sample_size(model)) {
    common <- evidence$fair$equations
    freed <- freed_fit(odds_departures(model, common, thresholds$odds_trends), terms)
    ratio <- 2 * (freed$log_likelihood - equation_likelihood(common))
    p_value <- max(p_value, stats::pchisq(ratio, max(test$df, 1), lower.tail = FALSE))
    fall <- min(fall, ratio * model$n / length(common$y))
  }
  finding(
    "unequal odds", term_labels(model)[terms[1]], ordinal_fit_lost(model, fall), p_value,
    is_large(), gain = deviance_gain(model, fall, model$deviance),
    facts = list(terms = terms, change = change, is_crossed = isTRUE(freed$crossed > 0))
  )
}

# As `fit_lost()`. What the model explains is counted from the shares of the categories.
ordinal_fit_lost <- function(model, fall) {
  counts <- category_totals(model$equations)
  explained <- max(-2 * sum(counts * log(counts / sum(counts))) - model$deviance, 0)
  if (fall > 0) min(fall / min(model$deviance, explained + fall), 1) else 0
}

category_totals <- function(equations) {
  weights <- equations$prior %||% rep(1, length(equations$y))
  drop(group_sums(cbind(weights), equations$y, length(equations$outcome$levels)))
}

# The slopes at each threshold for a few coefficients of the term with this `label`: those with
# these `names`, or else those that depart most. NULL if the model has none.
odds_panel <- function(evidence, label, steps = 60, names = NULL) {
  model <- evidence$model
  if (!offers(model, "ordered")) {
    return(NULL)
  }
  fair <- evidence$fair
  # As in the test, the other terms keep their common slopes.
  held <- which(term_labels(model)[model$assign[fair$equations$parts$location$positions]] != label)
  slopes <- threshold_slopes(model, threshold_fits(fair$equations, steps, held), fair$design)
  rows <- which(slopes$owners == label)
  rows <- sort(utils::head(rows[order(-slope_departures(slopes)[rows])], 3))
  if (any(names %in% slopes$names)) {
    rows <- which(slopes$names %in% names)
  }
  if (length(rows) > 0) {
    c(slope_rows(slopes, rows), list(sample = if (length(fair$rows) < model$n) length(fair$rows)))
  }
}

# The view of such a `panel` in the evidence `after` a repair.
odds_view_after <- function(panel, after) {
  check_view("proportional odds", odds_panel(after, panel$owners[1], names = panel$names))
}

draw_odds_panel <- function(panel, settings) {
  draw_threshold_slopes(panel, settings)
  count <- length(panel$names)
  sample <- if (!is.null(panel$sample)) paste("On", count_of(panel$sample, "case"))
  if (count == 1) {
    return(draw_caption(caption_of("Dashed: as fitted", sample)))
  }
  names <- without_backticks(panel$names)
  owner <- without_backticks(panel$owners[1])
  names <- if (all(startsWith(names, owner))) substring(names, nchar(owner) + 1) else names
  draw_caption(
    c(paste0(shorten(names, 14), c(rep(", ", count - 1), ". ")), "Dashed: as fitted"),
    colour = c(slope_colours(count), colours$point)
  )
}
