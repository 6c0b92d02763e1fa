# The check of the errors' dependence.

most_lags <- 20

diagnose_autocorrelation <- function(evidence) {
  model <- evidence$model
  check_single_cases(model, "A test of autocorrelation")
  check_not_person_time(evidence$sample, "A test of autocorrelation")
  if (is.null(evidence$order) && is_sorted(model$response())) {
    return(skipped("The rows are sorted by the response; give the order of time as `order_by`."))
  }
  found <- compute(model, "serial_test", evidence$order)
  correlations <- found$correlations
  first <- correlations[1]
  size <- sqrt((1 + abs(first)) / (1 - abs(first)))
  p_value <- found$p_value
  test <- function(sample) found$p_without(evidence$outliers$rows, sample$coordinates)
  text <- paste0(
    "Neighbouring ", if (is.null(evidence$order)) "rows'" else "cases'", " errors correlate at ",
    format_number(first, 2), ", so standard errors may be wrong by a factor of ",
    format_number(size), "."
  )
  advice <- serial_advice(evidence, correlations)
  list(panel = correlations, findings = list(finding(
    text, "There is no clear sign that neighbouring errors are related.",
    size = size, p_value = p_value, matters = size >= evidence$limits$se_ratio,
    gain = -log1p(-first^2) / 2,
    remedy = advice$remedy,
    code = if (!is.null(advice$code)) as.call(c(as.list(advice$code), evidence$call_site$time)),
    is_from_outliers = p_value < note_factor * evidence$level &&
      vanishes_without_outliers(evidence, test)
  )))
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
  n <- evidence$model$total
  call_site <- evidence$call_site
  if (!is.null(call_site$advice$autocorrelation)) {
    return(list(
      remedy = call_site$advice$autocorrelation,
      code = if (can_run(call_site, "autocorrelation_test")) {
        advise(call_site, "autocorrelation_test", lags = min(4, n %/% 4 + 1))
      }
    ))
  }
  if (can_run(evidence$call_site, "gls_fit")) {
    partial <- diag(stats::acf2AR(c(1, utils::head(correlations, 4))))
    order <- max(1, which(abs(partial) > max(2.5 / sqrt(n), 0.1)))
    return(list(
      remedy = "If the order is time or place, refit with autoregressive errors.",
      code = advise(evidence$call_site, "gls_fit", ar = as.double(order))
    ))
  }
  # Andrews's rule for Bartlett's weights.
  lag <- 1.1447 * (n * (2 * correlations[1] / (1 - correlations[1]^2))^2)^(1 / 3)
  list(
    remedy = "If the order is time or place, use Newey and West's standard errors.",
    code = advise(evidence$call_site, "robust_se", lag = min(ceiling(lag), n %/% 4 + 1))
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
