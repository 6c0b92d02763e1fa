# Autocorrelation in a panel, or across gaps, for the check of it.

# The series that the check of autocorrelation takes. Clusters that were not declared hold it only
# if its cases are sorted by them, or if its times need them to be told apart.
series_to_check <- function(model, series, clusters) {
  # Declared clusters that only gather a mixed model's groups are no series.
  is_free <- function(unit) is.null(model$design$cluster) || is_nested(unit, series$unit)
  if (!is.null(Find(is_free, shared_groupings(model)))) {
    return(series_in_groups(model, series))
  }
  if (!is.null(series$unit)) {
    return(series)
  }
  if (any(series$gaps == 0)) {
    units <- c(list(model$unit), clusters$groupings, effect_groupings(model))
    return(without_ties(model, series, units))
  }
  finest <- if (is.null(series$times)) panel_effect(model)
  if (!is.null(finest)) {
    # However a panel is sorted, the rows of one unit are most often in order of time.
    return(within_unit(model, series, finest))
  }
  unit <- model$unit %||% clusters[["shown"]] %||% return(series)
  is_sorted <- mean(diff(unit$codes[series$order %||% TRUE]) == 0) >= 0.5 - 1 / model$n
  if (any(series$has_ties, is_sorted)) within_unit(model, series, unit) else series
}

# The `series` within the first of these `units` that has no time twice, or else as it is.
without_ties <- function(model, series, units) {
  for (unit in units) {
    within <- within_unit(model, series, unit)
    if (!any(within$gaps == 0)) {
      return(within)
    }
  }
  series
}

# The `series` within one of a mixed model's groupings: the finest that can hold one, or of crossed
# ones that by which the rows are sorted.
series_in_groups <- function(model, series) {
  groupings <- shared_groupings(model)
  is_short <- vapply(groupings, function(unit) max(tabulate(unit$codes)) < 3, NA)
  is_apart <- vapply(groupings, function(unit) sum(diff(unit$codes) != 0) >= 2 * unit$count, NA)
  is_crossed <- !vapply(groupings, is_nested, NA, inner = groupings[[1]])
  groupings <- groupings[order(is_short, is_apart & any(is_crossed))]
  first <- within_unit(model, series, groupings[[1]])
  if (any(first$gaps == 0)) without_ties(model, first, groupings[-1]) else first
}

# Whether each group's rows are in order of the response, and no predictor rises along them as a
# time would. Few values tie so often that they are judged by the steps between unequal ones.
is_sorted_in_groups <- function(model, series) {
  is_within <- is.finite(series$gaps[-1])
  steps_of <- function(values) diff(as.double(values)[series$order])[is_within]
  steps <- steps_of(model$response())
  against <- min(sum(steps > 0), sum(steps < 0))
  if (against >= thresholds$sorted * sum(steps != 0) / 2) {
    return(FALSE)
  }
  is_rising <- function(values) {
    !is.character(values) && !is.null(values) && all(steps_of(as.matrix(unclass(values))[, 1]) > 0)
  }
  !any(vapply(lapply(predictor_variables(model), variable_reader(model)), is_rising, NA))
}

# The finest absorbed factor, if it is a panel's unit: it is the only one, or the rows are sorted by
# it, or another could be its time.
panel_effect <- function(model) {
  effects <- effect_groupings(model)
  if (length(effects) == 0) {
    return(NULL)
  }
  unit <- effects[[1]]
  is_time <- function(other) mean(duplicated(crossed_codes(unit, other))) < 0.5
  is_sorted <- sum(diff(unit$codes) != 0) < 2 * unit$count
  if (length(effects) == 1 || is_sorted || !is.null(Find(is_time, effects[-1]))) unit
}

# As `serial_test()`, for a series with gaps or a model with a design, on runs of at most 20,000
# cases. It has the `pairs` at each lag, and the first `lag` that has any. What a cluster shares is
# taken out, and the correlation which that alone would bring is put back.
panel_test <- function(model, series) {
  places <- if (model$n > 20000) spread_runs(model$n, 20000) else seq_len(model$n)
  rows <- series$order[places] %||% places
  gaps <- replace(series$gaps[places] %||% rep(1, length(places)), c(TRUE, diff(places) > 1), Inf)
  lags <- seq_len(min(floor(10 * log10(model$n)), longest_lag(model, series), most_lags))
  clock <- series_clock(list(gaps = gaps), length(places), most_lags + 1)
  if (!is.null(model$absorbed)) {
    return(absorbed_panel_test(model, rows, clock, lags))
  }
  unit <- if (offers(model, "independence")) series$unit %||% model$unit
  within <- function(residuals) {
    if (is.null(unit)) {
      return(list(values = residuals[rows], shared = 0))
    }
    sizes <- tabulate(unit$codes)
    left <- residuals - (run_kernel(rust_bin_sums, unit$codes, residuals) / sizes)[unit$codes]
    shared <- run_kernel(rust_bin_sums, unit$codes, left^2) / (sizes * pmax(sizes - 1, 1))
    list(values = left[rows], shared = if (is.null(series$unit)) 0 else shared[unit$codes[rows]])
  }
  own <- within(serial_residuals(model))
  found <- paired_correlations(own$values, clock, lags, own$shared)
  lag <- first_paired_lag(found)
  products <- stats::na.omit(own$values * own$values[earlier_cases(clock, lag)] + own$shared)
  list(
    correlations = found$correlations, pairs = structure(found$pairs, counted = length(rows)),
    lag = lag, p_value = two_sided_p(sum(products) / sqrt(sum(products^2) + 1e-300), Inf)
  )
}

first_paired_lag <- function(found) {
  lag <- which(found$pairs >= 5 & !is.na(found$correlations))[1]
  if (is.na(lag)) abort("Too few cases are near each other in time to compare.") else lag
}

# The same on the `rows` of a series with this `clock`. Effects of any kind bring correlations of
# their own, which simulated residuals show.
absorbed_panel_test <- function(model, rows, clock, lags) {
  values <- stepped_residuals(model)[rows]
  simulated <- null_residuals(model, max(min(2e6 %/% model$n, 40), 4))[rows, , drop = FALSE]
  found <- paired_correlations(values, clock, lags)
  lag <- first_paired_lag(found)
  expected <- function(lag) {
    rowMeans(simulated * simulated[earlier_cases(clock, lag), , drop = FALSE])
  }
  usual <- vapply(lags, function(lag) mean(expected(lag), na.rm = TRUE), 0) / mean(simulated^2)
  products <- stats::na.omit(values * values[earlier_cases(clock, lag)] - expected(lag))
  list(
    correlations = pmax((found$correlations - usual) / (1 - usual), -0.999), lag = lag,
    pairs = structure(found$pairs, counted = length(rows)),
    p_value = two_sided_p(sum(products) / sqrt(sum(products^2) + 1e-300), Inf)
  )
}
