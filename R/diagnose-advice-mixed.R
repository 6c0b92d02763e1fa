# What to do about the errors of a mixed model, which has no robust or GLS fit and no quasi family.

# The model's clusters, if they hold all its groupings and are enough for robust errors; else NULL.
holding_unit <- function(model) {
  outer <- read_unit(own_clusters(model))
  is_enough <- isTRUE(outer$count >= enough_clusters)
  if (is_enough && all(vapply(random_groupings(model), is_nested, NA, outer))) outer
}

# By CR2 errors, if there are such clusters; otherwise NULL.
nested_vcov_repair <- function(evidence, otherwise = NULL) {
  model <- evidence$described
  outer <- holding_unit(model)
  if (!is.null(outer)) {
    arguments <- given_arguments(evidence$call_site, c("cluster", "data"))
    vcov_repair(
      paste0("Use CR2 standard errors, clustered by ", outer$name, otherwise, "."), "CR2",
      c(list(type = "CR2"), if ("cluster" %in% names(arguments)) arguments)
    )
  }
}

errors_refit <- function(remedy, look, ...) {
  repair(
    remedy, refit = action("update_fit", ...), look = look, touches = character(),
    is_of_errors = TRUE
  )
}

# Each of the `repairs` is tried only if none before it can be made.
in_turn <- function(repairs) {
  lapply(Filter(Negate(is.null), repairs), c, is_fallback = TRUE)
}

nlme_structure <- function(name, ...) {
  as.call(c(call("::", quote(nlme), as.name(name)), list(...)))
}

mixed_variance_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  look <- drawing("residual_trend")
  can_weigh <- offers(model, "additive") && is.null(model$tuned)
  robust <- nested_vcov_repair(evidence, if (can_weigh) ", or fit a variance function")
  seen <- repair("See how the spread changes.", look = look)
  if (!is_problem(found)) {
    return(list(robust %||% seen))
  }
  if (negative_binomial_lead(evidence) > thresholds$law_lead) {
    return(in_turn(list(mixed_negbin_repair(), robust, seen)))
  }
  weighted <- if (can_weigh) variance_function_repairs(evidence, found, look)
  # Weights change the residuals, and so can be the end of far cases and heavy tails.
  has_more <- any(field_of(Filter(is_problem, flagged), "check") %in% c(case_checks, "normality"))
  c(list(robust), if (has_more && !is.null(robust)) weighted[1], in_turn(c(weighted, list(seen))))
}

# Heavy tails may be no more than an uneven spread that is too harmless to be a problem itself. NULL
# if there is none, or the model is not mixed.
uneven_tails_repairs <- function(evidence, found, flagged, look) {
  uneven <- Find(function(other) other$kind == "variance" && !is_problem(other), flagged)
  model <- evidence$model
  if (!all(offers(model, "random"), is.null(model$tuned), !is.null(uneven))) {
    return(NULL)
  }
  cause <- paste0("The spread changes with ", without_backticks(uneven$facts$name), ", which")
  seen <- repair(paste(cause, "can cause that. See their shape."), look = look)
  in_turn(c(if (is_problem(found)) variance_function_repairs(evidence, uneven, look), list(seen)))
}

mixed_negbin_repair <- function() {
  errors_refit(
    "Use the negative binomial family.", drawing("dispersion_test"), family = "negbin"
  )
}

mixed_dispersion_repairs <- function(evidence, found) {
  facts <- found$facts
  look <- drawing("dispersion_test")
  is_over <- facts$ratio > 1 && facts$kind %in% c("poisson", "binomial")
  negbin <- if (is_over && facts$kind == "poisson") mixed_negbin_repair()
  rows <- if (is_over) {
    errors_refit("Give each row a random effect of its own.", look, quote(. ~ . + (1 | .row)))
  }
  other <- if (facts$kind == "poisson" && !is_over) {
    "Use a family that can vary less, such as glmmTMB's compois."
  } else {
    "Use a family with a dispersion of its own, from glmmTMB."
  }
  in_turn(list(negbin, rows, nested_vcov_repair(evidence), repair(other, look = look)))
}

mixed_zeros_repairs <- function(evidence, is_poisson) {
  is_changed <- !is_poisson && family_kind(evidence$model$family) == "poisson"
  arguments <- c(if (is_changed) list(family = "negbin"), ziformula = quote(~1))
  remedy <- paste0(
    "Model the zeros apart, by glmmTMB's `ziformula`",
    if (is_changed) ", with the negative binomial family", "."
  )
  list(repair(
    remedy, look = drawing("dispersion_test"), clears = c("dispersion", "variance"),
    refit = action("update_fit", arguments = arguments)
  ))
}

mixed_serial_repairs <- function(evidence, found) {
  arguments <- series_arguments(evidence)
  unit <- evidence$series$unit
  if (!is_innermost(evidence$model, unit) || !is.null(evidence$model$design$cluster)) {
    arguments$cluster <- cluster_arguments(evidence$call_site, unit)$cluster
  }
  look <- action("autocorrelation_test", arguments = c(list(lags = found$facts$lags), arguments))
  correlation <- serial_structure(evidence, found)
  whitened <- if (!is.null(correlation)) {
    errors_refit(
      serial_remedy(evidence, "refit with autoregressive errors."), look,
      arguments = c(correlation = correlation, arguments["data"[!is.null(arguments$data)]])
    )
  }
  seen <- serial_remedy(evidence, "add lagged terms, or an ar1() term in glmmTMB.")
  in_turn(list(whitened, nested_vcov_repair(evidence), repair(seen, look = look)))
}

is_innermost <- function(model, unit) {
  inner <- innermost_grouping(model)
  isTRUE(inner$count == unit$count) && is_nested(inner, unit)
}

# The call for nlme's correlation along the series; NULL if it has none for that. It runs within the
# finest grouping, along the rows or a variable. Its order is 1, since what the effects take from
# short series passes for further lags.
serial_structure <- function(evidence, found) {
  model <- evidence$model
  series <- evidence$series
  is_possible <- all(
    offers(model, "additive"), is.null(model$random$whitener), !is.null(outermost_grouping(model)),
    is_innermost(model, series$unit), !has_row_effects(model)
  )
  if (!is_possible) {
    return(NULL)
  }
  is_within <- is.finite(series$gaps[-1])
  if (all(diff(series$order)[is_within] > 0, series$gaps[-1][is_within] == 1)) {
    return(nlme_structure("corAR1"))
  }
  time <- given_arguments(evidence$call_site, "time")$time
  if (called_name(time) == "~" && found$facts$first > 0) {
    nlme_structure("corCAR1", form = time)
  }
}

# A sentence on how to go on from a linear model or GLM to the mixed one with an effect for each
# group of a `unit`; NULL if `update_fit()` cannot make that.
mixed_model_sentence <- function(evidence, unit) {
  model <- evidence$described
  outcome <- model$equations$outcome
  if (!is.null(outcome$levels)) {
    fitter <- if (is.null(outcome$latent)) "mclogit::mblogit()" else "ordinal::clmm()"
    return(paste(fitter, "fits one, which regdiag cannot check."))
  }
  call_site <- evidence$call_site
  cluster <- cluster_arguments(call_site, unit)$cluster
  group <- if (called_name(cluster) == "~") bar_grouping(cluster[[2]])
  is_possible <- all(
    class(evidence$fit)[1] %in% c("lm", "glm", "negbin"), model$can_update, !is.null(group),
    all.names(group) %in% c(":", all.vars(group)), !all.vars(group) %in% all.vars(model$terms),
    !startsWith(model$family$family %||% "", "quasi"), is.null(model$sampling %||% model$copies)
  )
  if (is_possible) {
    fit <- if (is.symbol(whole_fit(call_site))) whole_fit(call_site) else quote(fit)
    change <- changed_terms(list(bquote((1 | .(group)))))
    data <- whole_arguments(call_site, given_arguments(call_site, "data"))
    refit <- as.call(c(quote(update_fit), fit, change, data))
    paste0("To fit and check one, run ", code_text(call("diagnose", refit)), ".")
  }
}

# A weight of 0 makes lmer()'s criterion infinite, so that it returns its starting values.
zero_weights_repair <- function(fit) {
  repair(
    "Leave out the cases of weight 0: with them, lmer() cannot estimate the variance components.",
    refit = action("update_fit", subset = call(">", stats::getCall(fit)$weights, 0)),
    look = action("random_effects")
  )
}
