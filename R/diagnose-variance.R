# The check of the errors' variance.

diagnose_variance <- function(evidence) {
  model <- evidence$model
  if (model$is_binary) {
    return(skipped("The variance of a 0/1 response follows from its mean."))
  }
  check_error_left(model, "A test of constant variance")
  check_not_person_time(evidence$errors$sample, "A test of constant variance")
  spread <- evidence$spread
  ratios <- error_ratios(evidence)
  judged <- c(evidence$focus, as.list(seq_along(ratios)[-seq_len(model$rank)]))
  worst <- worst_ratio(judged, ratios)
  own <- finding(
    "variance", spread$term, worst$size, spread$p_value, worst$size >= evidence$limits$se_ratio,
    gain = spread$gain, facts = c(list(name = spread$name, variable = spread$variable), worst)
  )
  list(panel = spread$bins, findings = c(scale_findings(evidence, "variance"), list(own)))
}

# Robust standard errors over the model's: of each coefficient, and then of each smooth in the
# focus at some of the cases.
error_ratios <- function(evidence) {
  model <- evidence$model
  if (offers(model, "random")) {
    return(uneven_error_ratios(evidence))
  }
  clusters <- if (!offers(model, "independence")) own_clusters(model)
  sandwich <- compute(model, "on_scores", function(model) {
    # HC3 is too large by as much as absorbed effects have leverage.
    type <- if (is.null(model$absorbed)) "HC3" else "HC2"
    if (is.null(clusters)) case_sandwich(model, type) else cluster_sandwich(model, "CR3", clusters)
  })
  covariance <- matrix(sandwich$covariance, model$rank)
  robust <- replace(diag(covariance), is_unmeasured(model, sandwich), NA)
  # Overdispersion has a check of its own.
  dispersion <- pearson_dispersion(model)
  if (isTRUE(evidence$dispersion$is_robust)) {
    dispersion <- evidence$dispersion$ratio * assumed_dispersion(model)
  }
  ratios <- if (offers(model, "likelihood")) {
    sqrt(pmax(robust, 0) / dispersion) / unscaled_errors(model)
  } else {
    sqrt(pmax(robust, 0)) / standard_errors(model)
  }
  names(ratios) <- names(model$coefficients)
  if (length(model$smooths) == 0) {
    return(ratios)
  }
  inverse <- as_coefficients(model, diag(model$rank))
  positions <- smooth_positions(model)
  curves <- Map(names(model$smooths), positions, f = function(name, own) {
    x <- model$x[spread_sample(model$n, 30), own, drop = FALSE]
    variances <- rowSums((x %*% covariance[own, own]) * x) / dispersion
    usual <- row_lengths(x %*% inverse[own, , drop = FALSE])
    stats::setNames(sqrt(variances) / usual, rep(name, nrow(x)))
  })
  is_wanted <- is.null(evidence$terms) | names(curves) %in% focus_terms(evidence)
  c(replace(ratios, unlist(positions), NA), unlist(unname(curves[is_wanted])))
}

# The axis along which the sample's spread changes most.
search_spread <- function(evidence) {
  model <- evidence$errors$model
  sample <- evidence$errors$sample
  hat <- pmin(case_measures(sample, "hat", residuals = sample$working)$columns$hat, 1 - 1e-9)
  is_kept <- hat < 0.999 & !is_set_aside(sample)
  distribution <- sample$distribution()
  is_normal <- distribution$kind == "gaussian"
  dispersion <- sum(sample$working^2) / sample$df_residual
  squares <- if (is_normal) {
    (if (offers(sample, "likelihood")) stepped_residuals(sample) else tested_residuals(sample))^2 /
      (sample$sampling %||% 1)
  } else {
    corrected_squares(distribution, dispersion)
  }
  squares <- (squares / (dispersion * (1 - hat)))[is_kept]
  whole_axes <- spread_axes(model, sample, hat)
  # A robust fit's leverage depends on the residuals, and that given a draw is not the mixed fit's.
  if (!offers(model, "likelihood") || offers(evidence$model, "random")) {
    whole_axes[["(hat)"]] <- NULL
  }
  axes <- lapply(whole_axes, function(axis) replace(axis, "x", list(axis$x[is_kept])))
  # Absolute values keep the test's level under heavy tails.
  sizes <- if (is_normal) sqrt(squares) else squares
  serial <- serial_effect(sample$working[is_kept], sample_order(evidence), is_kept)
  # The residuals of a small level are alike in size: those of a pair are equal.
  pairing <- 1 / mean(rep_len(share_left(sample), sample$n)[is_kept])
  effect_of <- function(x) serial(x) * pairing
  tests <- lapply(axes, function(axis) bin_test(axis$x, sizes, is_normal, effect_of(axis$x)))
  log_p <- vapply(tests, `[[`, 0, "log_p")
  if (is_design_based(sample)) {
    log_p[] <- design_bin_tests(mean_problem(sample, sizes, which(is_kept)), axes, log_p)
  }
  if (all(is.na(log_p))) {
    abort("A test of constant variance needs a predictor that varies, and more cases.")
  }
  # A steady rise with the fitted values is the sign of a wrong scale, and has a sharper test.
  trend_p <- if (!is_design_based(sample)) {
    fitted <- axes[["(fitted)"]]$x
    two_sided_p(stats::cor(rank(fitted), sizes) * sqrt(length(sizes) / effect_of(fitted)), Inf)
  } else {
    NA
  }
  # A predictor is easier to act on than the fitted values or the leverage.
  best <- which.min(signif(log_p, 8) * ifelse(startsWith(names(axes), "("), 0.9, 1))
  list(
    term = names(axes)[best], name = axes[[best]]$name %||% names(axes)[best],
    variable = axes[[best]]$variable, x = whole_axes[[best]]$x,
    values_at = axis_reader(model, axes[best]),
    p_value = min(sum(!is.na(log_p)) * exp(min(log_p, na.rm = TRUE)), 1),
    p_fitted = min(exp(log_p[["(fitted)"]]), trend_p, 1, na.rm = TRUE),
    gain = tests[[best]]$gain,
    bins = spread_bins(axes[[best]], squares)
  )
}

# A function from an axis to how much a series enlarges the variance of a contrast of squared
# `residuals` along it. Those are the cases that `is_kept`, of a sample with this `order`.
serial_effect <- function(residuals, order, is_kept) {
  order <- cumsum(is_kept)[order[is_kept[order]]]
  if (!is_serial(residuals[order])) {
    return(function(x) 1)
  }
  function(x) {
    shared <- max(lag_correlation(rank(x)[order] - (length(x) + 1) / 2), 0, na.rm = TRUE) *
      lag_correlation(residuals[order])^2
    (1 + shared) / (1 - shared)
  }
}

spread_axes <- function(model, sample, hat) {
  values <- variable_reader(model, sample$rows)
  variables <- predictor_variables(model)
  is_unfit <- is_aliased_variable(model, variables) | is_endogenous_variable(model, variables)
  variables <- utils::head(variables[!is_unfit], 50)
  axes <- lapply(variables, function(variable) variable_axis(model, variable, values(variable)))
  axes <- Filter(Negate(is.null), stats::setNames(axes, variable_names(model, variables)))
  label <- if (offers(model, "additive")) "Fitted value" else "Linear predictor"
  c(axes, list(
    "(fitted)" = list(x = sample$predictor, label = label, name = "the fitted values"),
    "(hat)" = list(x = signif(hat, 7), label = "Hat-value", name = "the cases' leverage")
  ))
}

variable_axis <- function(model, variable, x) {
  axis <- if (is.factor(x)) {
    list(x = name_missing_level(x), label = variable_names(model, variable))
  } else if (!is.null(x)) {
    numeric_axis(model, variable, list(x))
  }
  if (!is.null(axis)) c(axis, variable = variable)
}

# A function from used rows to their places on the one axis in `axes`. NULL for the leverage.
axis_reader <- function(model, axes) {
  variable <- axes[[1]]$variable
  if (!is.null(variable)) {
    function(rows) variable_axis(model, variable, sampled_variable(model, variable, rows))$x
  } else if (names(axes) == "(fitted)") {
    function(rows) on_used_rows(restricted_to(model, rows), model$predictor)
  }
}

spread_bin_count <- function(n) {
  min(max(round(n^(1 / 3)), 2), 12)
}

# The `log_p` of each of the `axes`, once the bins' means in the `problem` allow for its design. A
# factor of many levels is left out.
design_bin_tests <- function(problem, axes, log_p) {
  unlist(Map(axes, log_p, f = function(axis, log_p) {
    bins <- if (is.factor(axis$x)) {
      as.integer(axis$x)
    } else {
      equal_bins(axis$x, spread_bin_count(problem$n))
    }
    levels <- unique(bins)
    if (length(levels) > most_dummies) {
      max(log_p, 0)
    } else {
      design_log_p(problem, log_p, function() 1 * outer(bins, levels[-1], `==`))
    }
  }))
}

# The analysis of variance of `sizes` across bins of `x`, and the `gain` from a variance for each.
# `effect` is that of any series on the variance between bins.
bin_test <- function(x, sizes, is_normal, effect) {
  n <- length(sizes)
  bins <- binned_moments(x, sizes, spread_bin_count(n))
  df <- length(bins$size) - 1
  within <- sum(bins$size * (bins$square - bins$mean^2))
  if (df == 0 || n < 4 * (df + 1) || !isTRUE(within > 1e-12 * n)) {
    return(list(log_p = NA_real_))
  }
  between <- sum(bins$size * (bins$mean - mean(sizes))^2)
  variances <- pmax(if (is_normal) bins$square else bins$mean, 0.01)
  shares <- bins$size / n
  list(
    log_p = log_f_tail(
      between / effect / df / (within / (n - df - 1)), df, n - df - 1
    ),
    gain = (log(sum(shares * variances)) - sum(shares * log(variances)) - df / n) / 2
  )
}
