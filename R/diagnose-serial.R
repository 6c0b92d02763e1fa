# The check of the errors' dependence.

most_lags <- 20

diagnose_autocorrelation <- function(evidence) {
  model <- evidence$model
  series <- evidence$series
  reason <- why_no_series(evidence)
  if (!is.null(reason)) {
    return(skipped(reason))
  }
  is_plain <- is.null(series$gaps) && !is_design_based(model)
  found <- if (is_plain) compute(model, "serial_test", series$order) else panel_test(model, series)
  correlations <- found$correlations
  first <- correlations[found$lag %||% 1]
  size <- serial_size(correlations, found[["pairs"]], model$total)
  p_value <- found$p_value
  test <- function(sample) found$p_without(evidence$outliers$rows, sample$coordinates)
  text <- paste0(
    if (is.null(series$unit)) {
      "Neighbouring "
    } else {
      paste0("Within ", series$unit$name, ", neighbouring ")
    },
    if (is.null(series$name) && is.null(model$order)) "rows'" else "cases'",
    " errors correlate at ",
    format_number(first, 2), ", so standard errors may be wrong by a factor of ",
    format_number(size), "."
  )
  advice <- serial_advice(evidence, correlations)
  list(panel = structure(correlations, pairs = found[["pairs"]]), findings = list(finding(
    text, "There is no clear sign that neighbouring errors are related.",
    size = size, p_value = p_value, matters = size >= evidence$limits$se_ratio,
    gain = -log1p(-min(first^2, 1 - 1e-9)) / 2, remedy = advice$remedy, code = advice$code,
    crosses_clusters = is.null(series$unit),
    is_from_outliers = p_value < note_factor * evidence$level &&
      vanishes_without_outliers(evidence, test)
  )))
}

# The reason to skip the check, or NULL.
why_no_series <- function(evidence) {
  model <- evidence$model
  series <- evidence$series
  if (!offers(model, "single_rows")) {
    return("Rows that stand for several cases have no order.")
  }
  check_single_cases(model, "A test of autocorrelation")
  check_not_person_time(evidence$sample, "A test of autocorrelation")
  check_distinct_times(model, series)
  if (is.null(series$name) && is.null(model$order) && is_sorted(model$response())) {
    return("The rows are sorted by the response; give their times as `time`.")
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

# The first `correlations` with the used rows in `order`; the `p_value` of the first; and
# `p_without(rows, coordinates)`, the same for the fit without those rows.
serial_test <- function(model, order) {
  in_order <- function(values) if (is.null(order)) values else values[order]
  count <- min(floor(10 * log10(model$n)), model$n - 1, most_lags)
  correlations <- run_kernel(rust_autocorrelations, in_order(serial_residuals(model)), count)
  list(
    correlations = correlations, p_value = serial_p_value(model, order, correlations[1]),
    p_without = function(rows, coordinates) {
      rest <- replace(model$working - combine_basis(model, coordinates)[[1]], rows, 0)
      limiting_p_value(model, run_kernel(rust_autocorrelations, in_order(rest), 1))
    }
  )
}

limiting_p_value <- function(model, correlation) {
  two_sided_p(sqrt(model$total) * correlation, Inf)
}

serial_advice <- function(evidence, correlations) {
  series <- evidence$series
  call_site <- evidence$call_site
  longest <- longest_span(evidence$model, series) * (evidence$model$total / evidence$model$n)
  written <- call_site$written[intersect(c("order_by", "time", "data"), names(call_site$written))]
  arguments <- c(written, if (!is.null(series$unit)) cluster_arguments(call_site, series$unit))
  arguments <- arguments[!duplicated(names(arguments))]
  code <- function(name, ...) advise_with(call_site, name, c(list(...), arguments))
  lead <- function(remedy) {
    if (is.null(series$times)) {
      paste0("If the order is time or place, ", remedy)
    } else {
      sub("^(.)", "\\U\\1", remedy, perl = TRUE)
    }
  }
  if (!is.null(call_site$advice$autocorrelation)) {
    return(list(
      remedy = call_site$advice$autocorrelation,
      code = if (can_run(call_site, "autocorrelation_test")) {
        code("autocorrelation_test", lags = min(4, longest %/% 4 + 1))
      }
    ))
  }
  if (can_run(call_site, "gls_fit")) {
    has_gaps <- any(series$gaps[is.finite(series$gaps)] != 1)
    partial <- partial_correlations(
      utils::head(correlations, if (has_gaps) 1 else min(4, longest %/% 4 + 1))
    )
    order <- max(1, which(abs(partial) > max(2.5 / sqrt(evidence$model$total), 0.1)))
    return(list(
      remedy = lead("refit with autoregressive errors."),
      code = code("gls_fit", ar = as.double(order))
    ))
  }
  # Andrews's rule for Bartlett's weights.
  first <- min(abs(stats::na.omit(correlations)[1]), 0.999)
  lag <- 1.1447 * (longest * (2 * first / (1 - first^2))^2)^(1 / 3)
  list(
    remedy = lead("use Newey and West's standard errors."),
    code = code("robust_se", lag = min(ceiling(lag), longest %/% 4 + 1))
  )
}

is_sorted <- function(values) {
  is_monotone <- function(values) !is.unsorted(values) || !is.unsorted(-values)
  length(values) > 20 && is_monotone(order_probe(values, 100)) && is_monotone(values)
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
