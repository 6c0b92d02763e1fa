# How the checks of the errors take a mixed model.
#
# Its residuals are shrunken and correlated, the more so in small groups. So the tests run on the
# plain model that one draw of the random effects leaves, and only the sizes come from the fit.

# The evidence on that plain model, with the same sample and series; for any other model, the
# `evidence` itself.
errors_evidence <- function(evidence) {
  if (!offers(evidence$model, "random")) {
    return(evidence)
  }
  given <- with_draw_seed(compute(evidence$model, "given_effects"))
  settings <- mget(c("limits", "terms", "vcov", "call_site"), evidence)
  errors <- new_evidence(evidence$fit, given, settings, list(), evidence$series)
  once(errors, "sample", function() sample_model(errors$model, evidence$sample$rows))
  once(errors, "sorting", function() evidence$sorting)
  errors
}

# Simulated data often start from the usual fixed seed, and a draw must not repeat their effects.
with_draw_seed <- function(code) {
  with_fixed_seed({
    set.seed(48271)
    code
  })
}

# The groupings in which cases share an effect, the finest first.
shared_groupings <- function(model) {
  groupings <- random_groupings(model)
  counts <- field_of(groupings, "count", 0)
  unname(groupings[order(-counts)][sort(counts, decreasing = TRUE) < model$n])
}

has_row_effects <- function(model) {
  model$n %in% field_of(random_groupings(model), "count", 0)
}

# The sentence for a `kind` of fault that a mixed model has a part for, when its check finds nothing
# left; otherwise NULL.
modelled_allowance <- function(model, kind) {
  switch(if (offers(model, "random")) kind else "",
    autocorrelation = if (!is.null(model$random$whitener)) {
      "The fit has a correlation of its own, and there is no clear sign of any more."
    },
    variance = if (!is.null(model$tuned)) {
      "The fit has a variance function, and there is no clear sign of any other change in spread."
    },
    dispersion = if (has_row_effects(model)) {
      "The random effect for each row allows for overdispersion."
    }
  )
}

# A mixed model's right standard errors over its own, for some of the coefficients in the focus and
# NA for the rest. `excess(weights)` is how much more a weighted sum of the errors varies than the
# fit assumes. The rest of a coefficient's variance comes from the random effects, and stays.
mixed_error_ratios <- function(evidence, excess) {
  model <- evidence$model
  focus <- evidence$focus
  positions <- utils::head(unlist(lapply(focus[order(lengths(focus))], order_probe, 8)), 40)
  changes <- vapply(combine_basis(model, unit_contrasts(model, positions)), excess, 0)
  ratios <- replace(NA * model$coefficients, positions, sqrt(pmax(1 + changes, 0)))
  stats::setNames(ratios, names(model$coefficients))
}

# Those ratios if each error has a variance of its own, as in HC2.
uneven_error_ratios <- function(evidence) {
  model <- evidence$model
  left <- pmax(1 - evidence$cases$columns$hat, 1e-9)
  # Overdispersion has a check of its own.
  excess <- model$working^2 / left / (sum(model$working^2) / sum(left)) - 1
  mixed_error_ratios(evidence, function(weights) sum(weights^2 * excess))
}

# The same if the errors of a series correlate as the drawn ones do, at every lag.
serial_error_ratios <- function(evidence) {
  model <- evidence$model
  series <- evidence$series
  lags <- seq_len(min(longest_span(model, series) - 1, most_lags))
  clock <- series_clock(series, model$n, most_lags + 1)
  rows <- series$order %||% seq_len(model$n)
  errors <- serial_residuals(evidence$errors$model)[rows]
  pairs <- lapply(lags, function(lag) {
    earlier <- earlier_cases(clock, lag)
    later <- which(!is.na(earlier))
    correlation <- mean(errors[later] * errors[earlier[later]]) / mean(errors^2)
    list(later = rows[later], earlier = rows[earlier[later]], correlation = or_zero(correlation))
  })
  mixed_error_ratios(evidence, function(weights) {
    2 * sum(vapply(pairs, FUN.VALUE = 0, function(own) {
      own$correlation * drop(crossprod(weights[own$later], weights[own$earlier]))
    }))
  })
}

# The `size` of the greatest of these `ratios`, either way round, with that `ratio` and its
# `coefficient`.
worst_ratio <- function(focus, ratios) {
  worst <- worst_position(focus, log(replace(ratios, ratios < 1e-6, NA)))[1]
  ratio <- unname(ratios[worst])
  list(size = either_way(ratio), ratio = ratio, coefficient = names(ratios)[worst])
}

# The `spread` along the best axis, or between the groups of a mixed model if that is surer. The
# groups have a third of the level.
with_group_spread <- function(evidence, spread) {
  groups <- group_spread(evidence)
  if (is.null(groups)) {
    return(spread)
  }
  spread$p_value <- min(1.5 * spread$p_value, 1)
  groups$p_value <- 3 * groups$p_value
  # A variance that follows a predictor of the groups is better told by that.
  is_explained <- spread$p_value < evidence$level && 2 * spread$gain > groups$gain
  if (is_explained || groups$p_value >= spread$p_value) spread else c(groups, spread["p_fitted"])
}

# As `search_spread()`, for the grouping in which the spread differs most surely; NULL for none. It
# takes all the cases, since a sample leaves few in each group.
group_spread <- function(evidence) {
  given <- evidence$errors$model
  groupings <- if (offers(given, "additive")) shared_groupings(evidence$model)
  if (length(groupings) == 0) {
    return(NULL)
  }
  squares <- given$working^2 / mean(given$working^2)
  factors <- lapply(groupings, function(unit) {
    structure(unit$codes, levels = make.unique(unit$labels), class = "factor")
  })
  tests <- lapply(factors, bin_test, sqrt(squares), TRUE, 1)
  log_p <- field_of(tests, "log_p", 0)
  best <- which.min(log_p)
  if (length(best) == 1) {
    name <- groupings[[best]]$name
    x <- factors[[best]]
    list(
      term = name, name = name, x = x[evidence$sample$rows],
      values_at = function(rows) x[rows], p_value = sum(!is.na(log_p)) * exp(log_p[best]),
      gain = tests[[best]]$gain, bins = spread_bins(list(x = x, label = name), squares)
    )
  }
}
