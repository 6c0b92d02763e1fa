# The check of the errors' dependence.

most_lags <- 20

diagnose_autocorrelation <- function(evidence) {
  reason <- why_no_series(evidence)
  if (!is.null(reason)) {
    return(skipped(reason))
  }
  report <- serial_report(evidence$errors)
  if (offers(evidence$model, "random")) {
    found <- report$findings[[1]]
    worst <- worst_ratio(evidence$focus, serial_error_ratios(evidence))
    report$findings[[1]][c("size", "matters", "facts")] <- list(
      worst$size, worst$size >= evidence$limits$se_ratio, c(found$facts, worst)
    )
  }
  report
}

serial_report <- function(evidence) {
  model <- evidence$model
  series <- evidence$series
  is_plain <- is.null(series$gaps) && !is_design_based(model) && is.null(model$absorbed)
  found <- if (is_plain) compute(model, "serial_test", series$order) else panel_test(model, series)
  correlations <- found$correlations
  first <- correlations[found$lag %||% 1]
  size <- serial_size(correlations, found[["pairs"]], model$total)
  is_timed <- !is.null(series$name %||% model$order %||% model$unit) || has_clock(evidence)
  power <- if (is_timed) 1 else thresholds$untimed_power
  longest <- longest_span(model, series) * (model$total / model$n)
  effect <- uneven_serial_effect(evidence, found$p_value)
  p_value <- found$p_value
  if (effect > 1) {
    p_value <- max(p_value, two_sided_p(stats::qnorm(p_value / 2) / sqrt(effect), Inf))
  }
  pairs <- (found[["pairs"]] %||% model$total) / effect
  found <- finding(
    "autocorrelation", size = size, p_value = p_value,
    matters = size >= evidence$limits$se_ratio^power, gain = -log1p(-min(first^2, 1 - 1e-9)) / 2,
    facts = c(
      list(first = first, is_within = !is.null(series$unit)),
      advised_lags(correlations, series, longest, model$total)
    )
  )
  panel <- structure(correlations, pairs = pairs)
  list(panel = panel, findings = list(in_clusters(evidence, found)))
}

# Clustered errors allow for the series `found` in an absorbed factor only if most of its neighbours
# share a cluster.
in_clusters <- function(evidence, found) {
  model <- evidence$model
  series <- evidence$series
  if (is.null(model$absorbed) || is.null(series$unit) || is.null(own_clusters(model))) {
    return(found)
  }
  shares <- vapply(way_groups(own_clusters(model)), FUN.VALUE = 0, function(way) {
    mean(diff(way$codes[series$order])[is.finite(series$gaps[-1])] == 0)
  })
  if (max(shares) < 0.5) {
    persists <- is.null(evidence$vcov) || startsWith(evidence$vcov$type %||% "", "CR")
    return(replace(found, "persists", persists))
  }
  allowance <- "Neighbouring errors are related, but the fit's clusters allow for that."
  c(found, allowance = if (!is.null(model$dealt_with$clustering)) allowance)
}

# The `order` of an autoregression; the `lag` of Newey and West's errors, by Andrews's rule for
# Bartlett's weights; and the `lags` to show. The `longest` series has so many of the `n` cases.
advised_lags <- function(correlations, series, longest, n) {
  most <- longest %/% 4 + 1
  has_gaps <- any(series$gaps[is.finite(series$gaps)] != 1)
  partial <- partial_correlations(utils::head(correlations, if (has_gaps) 1 else min(4, most)))
  first <- min(abs(stats::na.omit(correlations)[1]), 0.999)
  list(
    order = max(1, which(abs(partial) > max(2.5 / sqrt(n), thresholds$partial_correlation))),
    lag = min(ceiling(1.1447 * (longest * (2 * first / (1 - first^2))^2)^(1 / 3)), most),
    lags = min(4, most)
  )
}

# The reason to skip the check, or NULL.
why_no_series <- function(evidence) {
  model <- evidence$model
  series <- evidence$series
  if (!offers(model, "single_rows")) {
    return("Rows that stand for several cases have no order.")
  }
  check_single_cases(model, "A test of autocorrelation")
  check_not_person_time(evidence$errors$sample, "A test of autocorrelation")
  check_distinct_times(model, series)
  if (evidence$sorting) {
    return("The rows are sorted by the response; give their times as `time`.")
  }
  sorting <- if (is.null(series$unit %||% series$name)) {
    Find(function(own) mean(diff(own$codes) == 0) >= 0.5, effect_groupings(model))
  }
  if (!is.null(sorting)) {
    return(paste0("The rows are sorted by ", sorting$name, "; give any series' `time`."))
  }
  if (!is.null(series$unit) && longest_span(model, series) < 3) {
    "A series needs at least 3 cases in a cluster."
  }
}

# The root of the greatest ratio of a coefficient's variance to the usual one, which is the peak of
# the errors' spectrum. That comes from the autoregression with the best BIC. Where only so many
# `pairs` of the `n` cases lie at each lag, it counts for that much.
serial_size <- function(correlations, pairs, n) {
  total <- attr(pairs, "counted") %||% n
  lags <- seq_along(correlations)
  angles <- seq(0, pi, length.out = 241)
  partial <- c(stats::na.omit(partial_correlations(correlations)))
  # If no two cases are one step apart, only the shortest lag that some are counts.
  implied <- or_zero(correlations) * (lags == which(!is.na(correlations))[1])
  if (length(partial) > 0) {
    costs <- rep_len(pairs %||% n, length(partial)) * log1p(-partial^2) + log(total)
    process <- autoregression(partial[seq_len(which.min(cumsum(costs)))])
    ar <- process$coefficients
    if (is.null(pairs)) {
      filter <- 1 - exp(1i * outer(angles, seq_along(ar))) %*% ar
      return(1 / sqrt(process$variance) / min(Mod(filter)))
    }
    implied <- stats::ARMAacf(ar, lag.max = length(lags))[1 + lags]
  }
  sqrt(1 + 2 * max(cos(outer(angles, lags)) %*% (implied * (pairs %||% n) / total), 0))
}

# The first `correlations` with the used rows in `order`, and the `p_value` of the first.
serial_test <- function(model, order) {
  in_order <- function(values) if (is.null(order)) values else values[order]
  count <- min(floor(10 * log10(model$n)), model$n - 1, most_lags)
  correlations <- run_kernel(rust_autocorrelations, in_order(serial_residuals(model)), count)
  list(correlations = correlations, p_value = serial_p_value(model, order, correlations[1]))
}

limiting_p_value <- function(model, correlation) {
  two_sided_p(sqrt(model$total) * correlation, Inf)
}

# Whether the rows are in order of the response, at least in long runs, and no time says that it is
# a series which only rises or falls.
response_sorting <- function(evidence) {
  model <- evidence$model
  if (!is.null(evidence$series$name) || !is.null(model$order) || model$n < 10) {
    return(FALSE)
  }
  if (offers(model, "random") && !is.null(evidence$series$unit)) {
    is_sorted_in_groups(model, evidence$series)
  } else {
    is_sorted_throughout(model) && !has_clock(evidence)
  }
}

is_sorted_throughout <- function(model) {
  places <- if (model$n > thresholds$sample) spread_runs(model$n, thresholds$sample) else TRUE
  y <- model$response()[places]
  is_sorted <- function(values) {
    steps <- diff(values)
    ties <- sum((tabulate(value_levels(values)$codes) / length(values))^2)
    min(sum(steps > 0), sum(steps < 0)) < thresholds$sorted * length(steps) * (1 - ties) / 2
  }
  # The zeros of a count may all come first.
  is_least <- as.double(y == min(y))
  is_parted <- mean(is_least) >= thresholds$pile && is_sorted(is_least)
  is_sorted(y) || is_parted
}

# Whether the cases' names, a predictor or a column of the data are times that rise with the rows.
has_clock <- function(evidence) {
  model <- evidence$model
  frames <- c(list(model$frame[-1]), called_frames(model, evidence$call_site$home))
  columns <- c(
    list(suppressWarnings(as.double(order_probe(model$cases, 200)))),
    do.call(c, lapply(frames, as.list))
  )
  is_clock <- Map(columns, c("", names(columns)[-1]), f = function(values, name) {
    if (!typeof(values) %in% c("double", "integer") || is.factor(values) || is.matrix(values)) {
      return(FALSE)
    }
    some <- as.double(order_probe(unclass(values), 200))
    is_time <- inherits(values, c("Date", "POSIXct", "ts")) || all(some >= 1500 & some <= 2200) ||
      grepl("^(t|trend|period|time|date|year|quarter|month|week|day)s?$", tolower(as_utf8(name)))
    isTRUE(is_time && (inherits(values, "ts") || all(diff(some) > 0)))
  })
  any(unlist(is_clock))
}

# Durbin and Watson's test, or at large n its normal limit. A GLM's residuals are heavy-tailed,
# so their products also give their own standard error.
serial_p_value <- function(model, order, correlation) {
  if (model$n > 10000) {
    return(limiting_p_value(model, correlation))
  }
  projection <- as_projection(model)
  if (!offers(model, "likelihood")) {
    projection$working <- serial_residuals(model)
  }
  p_value <- 2 * min(beta_tails(run_kernel(rust_serial, projection, order, 1L, 1)))
  if (offers(model, "additive")) {
    return(p_value)
  }
  series <- serial_residuals(model)[order %||% TRUE]
  products <- series[-1] * series[-model$n]
  max(p_value, two_sided_p(sum(products) / sqrt(sum(products^2)), Inf))
}
