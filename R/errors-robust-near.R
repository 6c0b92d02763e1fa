# Robust covariances for errors that are related to those near them, in time or in space.

# Newey and West's, or for `type` "DK" Driscoll and Kraay's, whose cases may share a time.
serial_sandwich <- function(model, type, lag, series) {
  if (type == "NW") {
    check_distinct_times(model, series, ", or use `type = \"DK\"`")
  }
  periods <- count_periods(model, series)
  if (periods < 2) {
    abort("Type ", type, " needs a series, but every cluster has one case. Leave out `cluster`.")
  }
  lag <- check_count(lag %||% floor(4 * (periods / 100)^(2 / 9)), "lag")
  span <- longest_span(model, series)
  if (lag >= span) {
    noun <- if (is.null(series$gaps)) "case" else "step"
    abort_argument("lag", paste("less than the", count_of(span, noun)), as.double(lag))
  }
  clock <- series_clock(series, model$n, lag + 1)
  unmeasured <- if (periods < model$n && type == "DK") {
    period_sandwich(model, series)
  } else {
    row_sandwich(model, 0L)
  }
  list(
    covariance = run_kernel(rust_windowed, model, series$order, clock, lag + 1),
    unmeasured = unmeasured$unmeasured, alone = unmeasured$alone,
    df = if (type == "DK") periods - 1 else test_df(model),
    variant = paste0(
      if (type == "DK") "Driscoll-Kraay" else paste0("panel "[!is.null(series$unit)], "Newey-West"),
      ", lag ", format_count(lag)
    ),
    step = series$step, causes = if (type == "DK" && periods < enough_clusters) {
      paste0("With only ", periods, " periods, these errors are unreliable. Use `cluster` instead.")
    }
  )
}

# The distinct times of the longest series.
count_periods <- function(model, series) {
  if (is.null(series$gaps)) model$n else max(tabulate(cumsum(series$gaps == Inf)[series$gaps > 0]))
}

# For what one period determines alone, such as its own fixed effect.
period_sandwich <- function(model, series) {
  codes <- replace(series$order, series$order, cumsum(series$gaps > 0))
  found <- run_kernel(rust_clustered, model, codes, max(codes), FALSE)
  list(unmeasured = found$unmeasured, alone = "one period")
}

# How many cases may be near each, for Conley's errors to take about a minute.
most_near <- function(model) {
  max(1e11 / (model$n * (model$rank + 20)), 20)
}

spatial_sandwich <- function(model, places, cutoff) {
  cutoff <- check_above(cutoff %||% abort(
    "Type Conley needs a `cutoff`, the distance beyond which errors are unrelated. ",
    "spatial_test() suggests one."
  ), "cutoff", 0)
  most <- most_near(model)
  found <- run_kernel(rust_conley, model, places$points, straight_distance(places, cutoff), most)
  distance <- name_distance(cutoff, places$lonlat)
  if (is.null(found$covariance)) {
    abort(
      "A `cutoff` of ", distance, " puts about ", format_count(round(found$near)), " cases near ",
      "each, and the limit for this fit is ", format_count(round(most)), ". Use a smaller one, ",
      "or give regions as `cluster`."
    )
  }
  unmeasured <- row_sandwich(model, 0L)
  list(
    covariance = found$covariance, unmeasured = unmeasured$unmeasured, alone = unmeasured$alone,
    df = test_df(model), variant = paste("Conley, within", distance),
    causes = if (found$near > max(model$n / enough_clusters, 1.5)) {
      paste0(
        "That `cutoff` puts ", rough_percent(found$near / model$n), " of the cases near each, ",
        "which is like having too few clusters: these errors tend to be too small."
      )
    }
  )
}
