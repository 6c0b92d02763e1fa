# The cases as series in time.
#
# A *series* has the used rows in `order`, or NULL for their own; in that order, the `gaps` since
# the case before, in steps, and Inf where a unit starts; the `unit`, if any; and the `name` of its
# time. One in real time has the `times` too, and a name for its `step`. If the cases are one series
# without gaps or ties, it has no `gaps`.

# From the arguments of an export, or else from the fit's design.
read_series <- function(model, order_by, data, time = NULL, cluster = NULL) {
  if (!is.null(order_by) && !is.null(time)) {
    abort("`order_by` and `time` cannot both be given. Use `time`, which also keeps the gaps.")
  }
  times <- if (!is.null(time)) read_times(model, time, data) else if (is.null(order_by)) model$times
  unit <- series_unit(model, cluster, data, !is.null(times))
  if (!is.null(times)) {
    return(timed_series(times, unit))
  }
  keys <- if (!is.null(order_by)) outside_variables(model, order_by, data, "order_by")
  has_ties <- warn_if_order_misleads(keys, unit)
  name <- if (inherits(order_by, "formula")) call_text(order_by[[2]]) else if (!is.null(keys)) {
    "`order_by`"
  }
  order <- if (is.null(keys)) model$order else time_order(keys)
  c(ordered_series(model, order, unit, name), has_ties = has_ties)
}

# A clustered covariance, as of `lm_robust()`, does not say that the fit's clusters are series.
series_unit <- function(model, cluster, data, is_timed) {
  is_declared <- !is.null(cluster %||% model$design$cluster)
  if (any(is_declared, is_timed, !offers(model, "independence"))) {
    read_unit(read_clustering(model, cluster, data))
  }
}

# Cases that follow one another in `order`, within each `unit`.
ordered_series <- function(model, order, unit, name = NULL) {
  if (is.null(unit)) {
    return(list(order = order, name = name))
  }
  order <- order %||% seq_len(model$n)
  order <- order[order(unit$codes[order], method = "radix")]
  list(order = order, gaps = unit_gaps(unit$codes[order]), unit = unit, name = name)
}

# For the `codes` of units, in order.
unit_gaps <- function(codes, gaps = rep(1, length(codes) - 1)) {
  c(Inf, replace(gaps, diff(codes) != 0, Inf))
}

timed_series <- function(times, unit) {
  clock <- calendar_numbers(times$values[[1]])
  codes <- unit$codes %||% integer(length(clock$values))
  order <- order(codes, clock$values, method = "radix")
  grid <- gaps_in_steps(unit_gaps(codes[order], diff(clock$values[order])), clock$values)
  list(
    order = order, gaps = if (any(grid$gaps[-1] != 1)) grid$gaps, unit = unit, times = times,
    name = times$name, step = name_step(grid$step, clock$unit)
  )
}

# The same cases within another `unit`, or as one series for NULL.
within_unit <- function(model, series, unit) {
  if (is.null(series$times)) {
    ordered_series(model, series$order, unit, series$name)
  } else {
    timed_series(series$times, unit)
  }
}

# The time of each case in order, on one clock. Units, and any longer gaps, are `reach` apart.
series_clock <- function(series, n, reach) {
  if (is.null(series$gaps)) as.double(seq_len(n)) else cumsum(pmin(series$gaps, reach))
}

# The steps that the longest series covers, its ends included.
longest_span <- function(model, series) {
  if (is.null(series$gaps)) {
    return(model$n)
  }
  is_first <- series$gaps == Inf
  floor(max(run_kernel(rust_bin_sums, cumsum(is_first), replace(series$gaps, is_first, 1))))
}

# The longest lag that is worth showing. The ends of short series are all that its longest have.
longest_lag <- function(model, series) {
  span <- longest_span(model, series)
  if (is.null(series$gaps)) span - 1 else min(max(span %/% 2, 1), 24)
}

# For each case in order, the place of the one that is `lag` steps earlier in its series, or NA.
# Among uneven times that is the nearest, if within half a step.
earlier_cases <- function(clock, lag) {
  nearest <- findInterval(clock - lag, (clock[-1] + clock[-length(clock)]) / 2) + 1L
  replace(nearest, abs(clock - lag - clock[nearest]) > 0.5 | nearest == seq_along(clock), NA)
}

# A sentence on the first time that a series has twice; or NULL.
repeated_time <- function(model, series) {
  place <- match(0, series$gaps)
  if (is.na(place)) {
    return(NULL)
  }
  rows <- series$order[place - 1:0]
  unit <- series$unit
  paste0(
    "Cases ", enumerate(shorten(used_labels(model, rows), 24)), " have the same time, ",
    as_labels(series$times$values[[1]][rows[1]]),
    if (!is.null(unit)) {
      paste0(", within ", shorten(unit$labels[unit$codes[rows[1]]], 24), " of ", unit$name)
    },
    "."
  )
}

# `series`, if no time comes twice in it. `otherwise` ends the advice.
check_distinct_times <- function(model, series, otherwise = NULL) {
  repeated <- repeated_time(model, series)
  if (!is.null(repeated)) {
    abort(
      repeated, " Give a `cluster` within which each time comes once, such as `~ id`", otherwise,
      "."
    )
  }
  series
}

# `keys` has the variables of `order_by`, which takes the cases as consecutive. Returns whether it
# has many ties.
warn_if_order_misleads <- function(keys, unit) {
  gaps <- if (length(keys) == 1) {
    tryCatch(regdiag_error = function(error) NULL, {
      timed_series(list(values = list(real_times(keys[[1]]))), unit)$gaps
    })
  }
  gaps <- gaps[is.finite(gaps)]
  shares <- c(ties = mean(gaps == 0), gaps = mean(gaps > 1.5))
  if (isTRUE(max(shares) > 0.05)) {
    warn(
      "`order_by` takes the cases as consecutive, but ", rough_percent(max(shares)), " of them ",
      if (which.max(shares) == 1) "tie with the one before" else "follow a gap",
      ". Give it as `time` instead, with `cluster` for the units of a panel.",
      class = "regdiag_order"
    )
  }
  isTRUE(shares[["ties"]] > 0.05)
}

# Such as "year, within the 51 clusters of state".
name_series <- function(series) {
  if (!is.null(series$unit)) {
    return(paste0(shorten(series$name %||% "the rows", 40), ", within ", name_unit(series$unit)))
  }
  shorten(series$name %||% if (is.null(series$order)) "the rows" else "the fit's own series", 40)
}
