# Autocorrelation in a panel, or across gaps, for the check of it.

# The series that the check of autocorrelation takes. Clusters that were not declared hold it only
# if its cases are sorted by them, or if its times need them to be told apart.
series_to_check <- function(model, series, clusters) {
  if (!is.null(series$unit)) {
    return(series)
  }
  if (any(series$gaps == 0)) {
    for (unit in c(list(model$unit), clusters$groupings)) {
      within <- within_unit(model, series, unit)
      if (!any(within$gaps == 0)) {
        return(within)
      }
    }
    return(series)
  }
  unit <- model$unit %||% clusters[["shown"]] %||% return(series)
  is_sorted <- mean(diff(unit$codes[series$order %||% TRUE]) == 0) >= 0.5 - 1 / model$n
  if (any(series$has_ties, is_sorted)) within_unit(model, series, unit) else series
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
  lag <- which(found$pairs >= 5 & !is.na(found$correlations))[1]
  if (is.na(lag)) {
    abort("Too few cases are near each other in time to compare.")
  }
  products <- stats::na.omit(own$values * own$values[earlier_cases(clock, lag)] + own$shared)
  list(
    correlations = found$correlations, pairs = structure(found$pairs, counted = length(rows)),
    lag = lag, p_value = two_sided_p(sum(products) / sqrt(sum(products^2) + 1e-300), Inf)
  )
}
