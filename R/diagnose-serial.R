# The check of the errors' dependence.

most_lags <- 20

diagnose_autocorrelation <- function(survey) {
  model <- survey$model
  check_single_cases(model, "A test of autocorrelation")
  check_not_person_time(survey$sample, "A test of autocorrelation")
  in_order <- function(values) if (is.null(survey$order)) values else values[survey$order]
  if (is.null(survey$order) && is_sorted(own_values(model, model$response()))) {
    return(skipped("The rows are sorted by the response; give the order of time as `order_by`."))
  }
  count <- min(floor(10 * log10(model$n)), model$n - 1, most_lags)
  correlations <- model$pooled$correlations %||%
    run_kernel(rust_autocorrelations, in_order(model$pearson), count)
  first <- correlations[1]
  size <- sqrt((1 + abs(first)) / (1 - abs(first)))
  p_value <- serial_p_value(model, survey$order, first)
  test <- function(sample) {
    moved <- run_kernel(rust_combine, model, sample$coordinates, 1)[[1]]
    rest <- in_order(replace(model$working - moved, survey$outliers$rows, 0))
    two_sided_p(sqrt(model$n) * run_kernel(rust_autocorrelations, rest, 1), Inf)
  }
  text <- paste0(
    "Neighbouring ", if (is.null(survey$order)) "rows'" else "cases'", " errors correlate at ",
    format_number(first, 2), ", so standard errors may be wrong by a factor of ",
    format_number(size), "."
  )
  advice <- serial_advice(survey, correlations)
  list(panel = correlations, findings = list(finding(
    text, "There is no clear sign that neighbouring errors are related.",
    size = size, p_value = p_value, matters = size >= survey$limits$se_ratio,
    gain = -log1p(-first^2) / 2,
    remedy = advice$remedy,
    code = if (!is.null(advice$code)) as.call(c(as.list(advice$code), survey$adviser$time)),
    is_from_outliers = !is_partitioned(model) && p_value < doubt * survey$level &&
      vanishes_without_outliers(survey, test)
  )))
}

serial_advice <- function(survey, correlations) {
  n <- case_count(survey$model)
  if (survey$adviser$is_partitioned) {
    return(
      list(remedy = "If the order is time or place, give robust_se() blocks of it as `cluster`.")
    )
  }
  if (survey$model$is_linear) {
    partial <- diag(stats::acf2AR(c(1, utils::head(correlations, 4))))
    order <- max(1, which(abs(partial) > max(2.5 / sqrt(n), 0.1)))
    return(list(
      remedy = "If the order is time or place, refit with autoregressive errors.",
      code = advise(survey$adviser, "gls_fit", ar = as.double(order))
    ))
  }
  # Andrews's rule for Bartlett's weights.
  lag <- 1.1447 * (n * (2 * correlations[1] / (1 - correlations[1]^2))^2)^(1 / 3)
  list(
    remedy = "If the order is time or place, use Newey and West's standard errors.",
    code = advise(survey$adviser, "robust_se", lag = min(ceiling(lag), n %/% 4 + 1))
  )
}

is_sorted <- function(values) {
  is_monotone <- function(values) !is.unsorted(values) || !is.unsorted(-values)
  length(values) > 20 && is_monotone(order_probe(values, 100)) && is_monotone(values)
}

# Durbin and Watson's test, or at large n its normal limit. A GLM's residuals are heavy-tailed,
# so their products also give their own standard error.
serial_p_value <- function(model, order, correlation) {
  if (case_count(model) > 10000 || is_partitioned(model)) {
    return(two_sided_p(sqrt(case_count(model)) * correlation, Inf))
  }
  p_value <- 2 * min(beta_tails(run_kernel(rust_serial, model, order, 1L, 1)))
  if (model$is_linear) {
    return(p_value)
  }
  series <- model$pearson[order %||% TRUE]
  products <- series[-1] * series[-model$n]
  max(p_value, two_sided_p(sum(products) / sqrt(sum(products^2)), Inf))
}
