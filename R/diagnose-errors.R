# The checks of the errors' variance, shape and dependence.

diagnose_variance <- function(survey) {
  model <- survey$model
  if (model$is_binary) {
    return(skipped("The variance of a 0/1 response follows from its mean."))
  }
  check_error_left(model, "A test of constant variance")
  spread <- survey$spread
  robust <- diag(matrix(case_sandwich(model, "HC3")$covariance, model$rank))
  # Overdispersion has a check of its own.
  dispersion <- sum_of_squares(model$pearson, "residuals") / model$df_residual
  ratios <- sqrt(pmax(robust, 0) / dispersion) / unscaled_errors(model)
  worst <- largest(signif(log(replace(ratios, ratios < 1e-6, NA)), 8), 1)[1]
  size <- either_way(ratios[worst])
  text <- paste0(
    "The spread of the errors changes with ", spread$name, if (!is.na(worst)) {
      paste0(
        ", so the standard error of ", without_backticks(names(model$coefficients)[worst]),
        " should be ", format_number(ratios[worst]), " times as large"
      )
    }, "."
  )
  test <- function(sample) search_spread(model, sample)$p_value
  list(panel = spread$bins, findings = list(finding(
    text, "There is no clear sign that the spread of the errors changes.",
    term = spread$term, size = size, p_value = spread$p_value, gain = spread$gain,
    matters = size >= survey$limits$se_ratio, 
    remedy = paste0(
      "Use robust standard errors", if (model$is_linear) ", or weights from gls_fit()", "."
    ),
    code = advise(survey$adviser, "robust_se"),
    is_from_outliers = spread$p_value < doubt * survey$level &&
      vanishes_without_outliers(survey, test)
  )))
}

# The axis along which the sample's spread changes most.
search_spread <- function(model, sample) {
  hat <- pmin(case_measures(sample, "hat", sample$working)$columns$hat, 1 - 1e-9)
  is_kept <- hat < 0.999
  distribution <- sample$distribution()
  is_normal <- distribution$kind == "gaussian"
  dispersion <- sum(sample$working^2) / sample$df_residual
  squares <- if (is_normal) {
    run_kernel(rust_residualize, sample, sample$working)^2
  } else {
    corrected_squares(distribution, dispersion)
  }
  squares <- (squares / (dispersion * (1 - hat)))[is_kept]
  axes <- lapply(spread_axes(model, sample, hat), function(axis) {
    replace(axis, "x", list(axis$x[is_kept]))
  })
  # Absolute values keep the test's level under heavy tails.
  sizes <- if (is_normal) sqrt(squares) else squares
  tests <- lapply(axes, function(axis) bin_test(axis$x, sizes, is_normal))
  log_p <- vapply(tests, `[[`, 0, "log_p")
  if (all(is.na(log_p))) {
    abort("A test of constant variance needs a predictor that varies, and more cases.")
  }
  # A predictor is easier to act on than the fitted values or the leverage.
  best <- which.min(signif(log_p, 8) * ifelse(startsWith(names(axes), "("), 0.9, 1))
  list(
    term = names(axes)[best], name = axes[[best]]$name %||% names(axes)[best],
    p_value = min(sum(!is.na(log_p)) * exp(min(log_p, na.rm = TRUE)), 1),
    p_fitted = exp(log_p[["(fitted)"]]), gain = tests[[best]]$gain,
    bins = spread_bins(axes[[best]], squares)
  )
}

spread_axes <- function(model, sample, hat) {
  values <- variable_reader(model, sample$rows)
  variables <- predictor_variables(model)
  variables <- utils::head(variables[!is_aliased_variable(model, variables)], 50)
  axes <- lapply(variables, function(variable) {
    x <- values(variable)
    if (is.factor(x)) {
      list(x = name_missing_level(x), label = variable_names(model, variable))
    } else if (!is.null(x)) {
      numeric_axis(model, variable, list(x))
    }
  })
  axes <- Filter(Negate(is.null), stats::setNames(axes, variable_names(model, variables)))
  label <- if (model$is_linear) "Fitted value" else "Linear predictor"
  c(axes, list(
    "(fitted)" = list(x = sample$predictor, label = label, name = "the fitted values"),
    "(hat)" = list(x = signif(hat, 7), label = "Hat-value", name = "the cases' leverage")
  ))
}

# The analysis of variance of `sizes` across bins of `x`, and the `gain` from a variance for each.
bin_test <- function(x, sizes, is_normal) {
  n <- length(sizes)
  bins <- binned_moments(x, sizes, min(max(round(n^(1 / 3)), 2), 12))
  df <- length(bins$size) - 1
  within <- sum(bins$size * (bins$square - bins$mean^2))
  if (df == 0 || n < 4 * (df + 1) || !isTRUE(within > 1e-12 * n)) {
    return(list(log_p = NA_real_))
  }
  between <- sum(bins$size * (bins$mean - mean(sizes))^2)
  variances <- pmax(if (is_normal) bins$square else bins$mean, 0.01)
  shares <- bins$size / n
  list(
    log_p = stats::pf(
      between / df / (within / (n - df - 1)), df, n - df - 1, lower.tail = FALSE, log.p = TRUE
    ),
    gain = (log(sum(shares * variances)) - sum(shares * log(variances)) - df / n) / 2
  )
}

diagnose_normality <- function(survey) {
  model <- survey$model
  if (!model$is_linear) {
    return(skipped("Only a linear model's errors are checked for normality."))
  }
  check_error_left(model, "A test of normality")
  everywhere <- survey$cases$columns$rstudent
  residuals <- everywhere[spread_sample(model$n, 5000)]
  residuals <- residuals[!is.na(residuals)]
  if (length(residuals) < 8 || is_constant(residuals)) {
    return(skipped("A test of normality needs at least 8 residuals."))
  }
  size <- huber_advantage(residuals)
  advice <- normality_advice(survey, shape_of(residuals))
  text <- paste0(
    "The errors ", advice$shape, if (isTRUE(size > 1.05)) {
      paste(", so the intervals are", format_number(size), "times as wide as a robust fit's")
    } else {
      ", which matters only for prediction intervals"
    }, "."
  )
  list(panel = list(values = everywhere, df = model$df_residual - 1), findings = list(finding(
    text, "There is no clear sign that the errors are not normal.", size = size,
    # A response of the wrong kind is the root of whatever else is found.
    gain = if (grepl("glm()", advice$remedy, fixed = TRUE)) 1e3 else -2,
    p_value = stats::shapiro.test(residuals)$p.value, matters = size >= survey$limits$se_ratio,
    remedy = advice$remedy, code = advice$code
  )))
}

# The standard error of a mean over that of Huber's estimate.
huber_advantage <- function(residuals) {
  centred <- residuals - stats::median(residuals)
  bend <- 1.345 * stats::mad(residuals)
  stats::sd(residuals) * mean(abs(centred) < bend) / stats::sd(pmin(pmax(centred, -bend), bend))
}

normality_advice <- function(survey, shape) {
  is_skewed <- shape$skewness^2 > shape$kurtosis^2 / 16
  advice <- list(
    shape = if (is_skewed) {
      paste("are skewed to the", if (shape$skewness > 0) "right" else "left")
    } else {
      paste("have", if (shape$kurtosis > 0) "heavy" else "light", "tails")
    },
    remedy = "Compare a robust fit.", code = advise(survey$adviser, "robust_fit")
  )
  y <- survey$model$response()
  if (commonest_share(survey) > 0.3 || shape$kurtosis < 0) {
    advice[c("remedy", "code")] <- list(
      "See their shape.", advise(survey$adviser, "residual_qq", is_drawn = TRUE)
    )
  }
  if (!has_three_values(y)) {
    advice$remedy <- "The response has two values: use glm() with the binomial family."
  } else if (commonest_share(survey) > 0.3 && finite_range(y)[1] == 0 && are_whole(y)) {
    advice$remedy <- "The response is a small count: use glm() with the quasipoisson family."
  } else if (isTRUE(survey$power$p_value < survey$level) && is.null(survey$clean)) {
    advice[c("remedy", "code")] <- list(power_remedy(survey), power_code(survey))
  }
  advice
}

diagnose_autocorrelation <- function(survey) {
  model <- survey$model
  check_single_cases(model, "A test of autocorrelation")
  in_order <- function(values) if (is.null(survey$order)) values else values[survey$order]
  if (is.null(survey$order) && is_sorted(model$response())) {
    return(skipped("The rows are sorted by the response; give the order of time as `order_by`."))
  }
  count <- min(floor(10 * log10(model$n)), model$n - 1, 20)
  correlations <- run_kernel(rust_autocorrelations, in_order(model$pearson), count)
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
    remedy = advice$remedy, code = as.call(c(as.list(advice$code), survey$adviser$time)),
    is_from_outliers = p_value < doubt * survey$level && vanishes_without_outliers(survey, test)
  )))
}

serial_advice <- function(survey, correlations) {
  n <- survey$model$n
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
  if (model$n > 10000) {
    return(two_sided_p(sqrt(model$n) * correlation, Inf))
  }
  p_value <- 2 * min(beta_tails(run_kernel(rust_serial, model, order, 1L, 1)))
  if (model$is_linear) {
    return(p_value)
  }
  series <- model$pearson[order %||% TRUE]
  products <- series[-1] * series[-model$n]
  max(p_value, two_sided_p(sum(products) / sqrt(sum(products^2)), Inf))
}
