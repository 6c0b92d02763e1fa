# The diagnosis of a model that has only the law of its response: see model-law.R. Its checks read
# quantile residuals, given a draw of any random effects.

# As `usual_checks()`.
law_checks <- function(model) {
  checks <- usual_checks(model)
  own <- list(
    nonlinearity = diagnose_law_curves, normality = diagnose_law_shape,
    dispersion = diagnose_law_dispersion, zeros = diagnose_law_zeros,
    `random effects` = diagnose_law_effects
  )
  left_out <- function(evidence) {
    reason <- paste0("It needs a least-squares form, but ", why_lacking(model, "problem"), ".")
    c(skipped(reason), obstacle = paste0(
      "Only the residuals", if (offers(model, "random")) " and the random effects",
      " are checked, since ", why_lacking(model, "problem"), "."
    ))
  }
  checks[names(check_functions())] <- list(left_out)
  checks[c("intercept", "family", "events")] <- list(function(evidence) NULL)
  replace(checks, intersect(names(own), names(checks)), own[names(own) %in% names(checks)])
}

# What the checks share: the `draws` and the quantile `residuals` of the first. They are the same
# for any seed, and leave the user's alone.
law_evidence <- function(evidence) {
  evidence$law <- evidence[["law"]] %||% with_fixed_seed({
    check_error_left(evidence$model, "A check of the residuals")
    draws <- law_draws(evidence$model)
    list(draws = draws, residuals = law_quantile_residuals(draws[[1]]))
  })
  evidence[["law"]]
}

# The best of a spline in each numeric predictor, for what the model's columns leave of the
# residuals. Those have a variance of 1, or more if the law is wrong, which is no curve.
diagnose_law_curves <- function(evidence) {
  model <- evidence$model
  rows <- spread_sample(model$n, thresholds$sample)
  residuals <- law_evidence(evidence)$residuals[rows]
  columns <- model$x[rows, , drop = FALSE]
  plain <- stats::lm.fit(cbind(1, columns), residuals)
  tests <- Filter(Negate(is.null), lapply(predictor_variables(model), function(variable) {
    x <- model_variable(model, variable)
    if (is.numeric(x) && NCOL(x) == 1) {
      law_curve_test(plain, columns, residuals, as.double(x)[rows], variable)
    }
  }))
  if (length(tests) == 0) {
    return(skipped("No predictor has enough values for a curve."))
  }
  best <- tests[[which.min(field_of(tests, "p_value", 0))]]
  name <- variable_names(model, best$variable)
  list(panel = function() law_residual_view(evidence), findings = list(finding(
    "law curve", name, best$share, min(best$p_value * length(tests), 1),
    best$share >= evidence$limits$fit_lost, gain = best$share / 2, facts = best, subject = name
  )))
}

law_curve_test <- function(plain, columns, residuals, x, variable) {
  if (length(unique(x)) < 4) {
    return(NULL)
  }
  # Where many values are tied, the usual knots would fall together or at an end.
  is_tied <- anyDuplicated(stats::quantile(x, 0:3 / 3)) > 0
  knots <- stats::quantile(if (is_tied) unique(x) else x, 1:2 / 3, names = FALSE)
  bent <- stats::lm.fit(cbind(1, columns, splines::ns(x, knots = knots)), residuals)
  df <- bent$rank - plain$rank
  if (df > 0 && bent$df.residual > 0) {
    squares <- c(sum(plain$residuals^2), sum(bent$residuals^2))
    statistic <- -diff(squares) / max(squares[2] / bent$df.residual, 1)
    list(
      variable = variable, share = -diff(squares) / squares[1], knots = if (is_tied) knots,
      p_value = stats::pchisq(statistic, df, lower.tail = FALSE)
    )
  }
}

# The size is as in `diagnose_normality()`.
diagnose_law_shape <- function(evidence) {
  everywhere <- law_evidence(evidence)$residuals
  residuals <- everywhere[spread_sample(length(everywhere), 5000)]
  if (length(residuals) < 8 || is_constant(residuals)) {
    return(skipped("A test of the distribution needs at least 8 residuals."))
  }
  size <- huber_advantage(residuals)
  list(panel = list(values = everywhere, df = Inf), findings = list(finding(
    "law shape", size = size, p_value = stats::shapiro.test(residuals)$p.value,
    matters = size >= evidence$limits$se_ratio, facts = shape_of(residuals)
  )))
}

diagnose_law_dispersion <- function(evidence) {
  model <- evidence$model
  if (!offers(model, "dispersion")) {
    return(skipped("The fit estimates its own variance."))
  }
  draws <- law_evidence(evidence)$draws
  score <- with_fixed_seed(law_dispersion(model, draws))
  list(panel = score$bins, findings = list(law_dispersion_finding(evidence, score)))
}

law_dispersion_finding <- function(evidence, score, kind = "law dispersion") {
  ratio <- score$observed / score$expected
  size <- either_way(sqrt(ratio))
  finding(
    kind, size = size, p_value = 2 * score$tails[1 + (ratio < 1)],
    matters = size >= evidence$limits$se_ratio, gain = (ratio - 1 - log(ratio)) / 2,
    facts = list(ratio = ratio)
  )
}

diagnose_law_zeros <- function(evidence) {
  model <- evidence$model
  if (offers(model, "counts")) {
    zeros <- law_zeros(law_evidence(evidence)$draws)
    share <- max(zeros$observed - zeros$expected, 0) / (model$n - zeros$expected)
    reported(
      "law zeros", variable_names(model, 1), share, zeros$p.value, share >= thresholds$extra_zeros,
      facts = lapply(zeros[c("observed", "expected")], `/`, model$n)
    )
  }
}

# As `diagnose_random()`, without what needs a group to be deleted.
diagnose_law_effects <- function(evidence) {
  model <- evidence$model
  check_error_left(model, "A test of the random effects")
  parts <- c(random_evidence(model), list(components = varying_components(model)))
  findings <- Filter(Negate(is.null), c(
    list(missing_slope(evidence, parts)$finding),
    lapply(parts$groupings, few_levels_finding, evidence = evidence), list(singular_finding(model))
  ))
  fine <- finding("fine", facts = list(
    reason = "No random slope is clearly missing, and the groups can support the effects."
  ))
  list(findings = c(findings, list(fine)), panel = effects_panel(model, parts))
}

say_law_curve <- function(evidence, found) {
  if (!is_flagged(found)) {
    return("The quantile residuals show no clear curve along any predictor.")
  }
  paste0(
    "The quantile residuals bend along ", without_backticks(found$term), ", which explains ",
    rough_percent(found$size), " of their variance."
  )
}

law_curve_repairs <- function(evidence, found, flagged) {
  x <- variable_call(evidence$model, found$facts$variable)
  look <- drawing("residual_trend", found$term)
  remedy <- paste0("Let the mean curve in ", without_backticks(found$term), ".")
  knots <- found$facts$knots
  curve <- if (is.null(knots)) {
    bquote(splines::ns(.(x), 3))
  } else {
    bquote(splines::ns(.(x), knots = .(signif(knots, 6))))
  }
  change <- changed_terms(list(curve), list(x))
  is_plain <- sum(attr(evidence$model$terms, "factors")[found$facts$variable, ] > 0) == 1
  list(repair(remedy, look = look, refit = if (is_plain) action("update_fit", change)))
}

# Along an `axis`, by default the fixed part of the linear predictor.
law_residual_view <- function(evidence, axis = NULL) {
  model <- evidence$model
  residuals <- law_evidence(evidence)$residuals
  along <- list(x = on_used_rows(model, model$predictor), label = "Linear predictor (fixed part)")
  along <- axis %||% along
  new_view(
    "residuals", x = along$x, label = along$label, is_fitted = is.null(axis), y = residuals,
    is_binned = FALSE, is_weighted = FALSE, shows = "curve"
  )
}

show_law_curve <- function(evidence, found) {
  law_residual_view(evidence, predictor_axes(evidence$model, found$facts$variable)[[1]])
}

say_law_shape <- function(evidence, found) {
  name <- evidence$model$law$name
  if (!is_flagged(found)) {
    return(paste0("The quantile residuals are about normal, as the ", name, " family implies."))
  }
  paste0(
    "The response does not follow the ", name, " family: its quantile residuals have skewness ",
    format_number(found$facts$skewness, 2), " and excess kurtosis ",
    format_number(found$facts$kurtosis, 2), ", where both should be 0."
  )
}

law_shape_repairs <- function(evidence, found, flagged) {
  remedy <- "See whether a few cases stand apart, or another family is needed."
  list(repair(remedy, look = drawing("residual_qq")))
}

say_law_dispersion <- function(evidence, found) {
  subject <- paste0("The counts", if (evidence$model$law$has_zero_model) " above 0")
  if (!is_flagged(found)) {
    return(paste(subject, "vary about as much as the family allows."))
  }
  ratio <- format_number(found$facts$ratio)
  paste(subject, "have", ratio, "times the variance that the family allows.")
}

law_dispersion_repairs <- function(evidence, found, flagged) {
  law <- evidence$model$law
  look <- drawing("dispersion_test")
  if (found$facts$ratio < 1) {
    return(list(repair("Use a family that can vary less, such as genpois.", look = look)))
  }
  refit <- if (law$family %in% names(wider_families)) {
    name <- call("::", quote(glmmTMB), as.name(wider_families[[law$family]]))
    action("update_fit", family = as.call(list(name, law$link$name)))
  }
  list(repair(law_wider_family(law), look = look, refit = refit))
}

say_law_zeros <- function(evidence, found) {
  paste0(
    rough_percent(found$facts$observed), " of the counts are 0, where the fit expects ",
    rough_percent(found$facts$expected), "."
  )
}

law_zeros_repairs <- function(evidence, found, flagged) {
  look <- drawing("dispersion_test")
  if (evidence$model$law$has_zero_model) {
    remedy <- "Give `ziformula` more terms, or try another family, such as a truncated one."
    return(list(repair(remedy, look = look)))
  }
  refit <- action("update_fit", ziformula = quote(~1))
  list(repair("Model the zeros apart, by `ziformula`.", look = look, refit = refit))
}

show_law_zeros <- function(evidence, found) {
  new_view("counts", frequencies = law_frequencies(law_evidence(evidence)$draws[[1]]))
}
