# What to say and do about errors that are related, within clusters or along a series.

say_clustering <- function(evidence, found) {
  facts <- found$facts
  if (!is_flagged(found)) {
    names <- enumerate(field_of(evidence$clusters$groupings, "name"), 3, "or")
    return(paste0("There is no clear sign that errors are related within ", names, "."))
  }
  relation <- if (facts$unit$correlation < 0.005) {
    "are related"
  } else {
    paste("correlate at", format_number(facts$unit$correlation, 2))
  }
  paste0(
    "Errors ", relation, " within ", name_unit(facts$unit),
    error_clause(facts$ratio, facts$coefficient %||% "a term", found$matters)
  )
}

cluster_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  facts <- found$facts
  unit <- facts$unit
  arguments <- cluster_arguments(evidence$call_site, unit)
  look <- if (can_run(model, "cluster_test")) {
    action("cluster_test", arguments = arguments)
  } else {
    names <- sub("cluster", "by", names(arguments))
    action("group_influence", arguments = stats::setNames(arguments, names))
  }
  if (is.null(model$unit) || unit$count < enough_clusters) {
    # A factor would take the place of any predictor that is constant within its levels.
    can_add <- isTRUE(facts$df >= unit$count - 1)
    remedy <- if (can_add) "Add them as a factor, or fit a mixed model." else "Fit a mixed model."
    return(list(repair(
      paste("They are too few or unequal for robust errors.", remedy), look = look,
      touches = character(), refit = if (can_add) factor_refit(evidence, unit)
    )))
  }
  if (!offers(model, "unpenalized")) {
    remedy <- "Add a random effect for them, as s(group, bs = \"re\") does for a factor."
    return(list(repair(remedy, look = look)))
  }
  is_sampled <- !is.null(model$sampling)
  robust <- vcov_repair(
    paste("Use", if (is_sampled) "design-based" else "CR2", "standard errors, or a mixed model."),
    if (is_sampled) "linearized" else "CR2", c(if (!is_sampled) list(type = "CR2"), arguments)
  )
  if (max(facts$ratios) >= 1 || unit$count > most_dummies) {
    return(list(robust))
  }
  # Such groups are blocks or seasons, which the predictors vary within.
  blocks <- repair(
    "Add them as a factor, or fit a mixed model.", look = robust$look, touches = character(),
    refit = factor_refit(evidence, unit)
  )
  list(blocks, c(robust, is_fallback = TRUE))
}

# The refit with a `unit` that was found as one more term; NULL if it was declared.
factor_refit <- function(evidence, unit) {
  if (!is.null(unit[["code"]]) && offers(evidence$model, "terms")) {
    change <- changed_terms(list(call("factor", unit$code)))
    action("update_fit", arguments = c(change, given_arguments(evidence$call_site, "data")))
  }
}

# The arguments that name a `unit`, as the user wrote them or from its own code.
cluster_arguments <- function(call_site, unit) {
  own <- if (!is.null(unit[["code"]])) list(cluster = call("~", unit$code))
  arguments <- c(own, given_arguments(call_site, c("cluster", "data")))
  if ("cluster" %in% names(arguments)) arguments else list()
}

say_serial <- function(evidence, found) {
  series <- evidence$series
  paste0(
    if (is.null(series$unit)) "Neighbouring " else
      paste0("Within ", series$unit$name, ", neighbouring "),
    if (is.null(series$name) && is.null(evidence$model$order)) "rows'" else "cases'",
    " errors correlate at ", format_number(found$facts$first, 2),
    ", so standard errors may be wrong by a factor of ", format_number(found$size), "."
  )
}

serial_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  series <- evidence$series
  call_site <- evidence$call_site
  # A few long stretches of the rows can be taken as one series.
  is_panel <- !is.null(series$unit) && !is.null(model$unit %||% series$times)
  arguments <- c(
    given_arguments(call_site, c("order_by", "time", "data")),
    if (is_panel) cluster_arguments(call_site, series$unit)
  )
  arguments <- arguments[!duplicated(names(arguments))]
  lead <- function(remedy) {
    if (is.null(series$times) && is.null(model$order) && offers(model, "independence")) {
      paste0("If the order is time or place, ", remedy)
    } else {
      sub("^(.)", "\\U\\1", remedy, perl = TRUE)
    }
  }
  look <- action("autocorrelation_test", arguments = c(list(lags = found$facts$lags), arguments))
  # Newey and West's errors would not allow for the clusters that those in use do.
  can_window <- offers(model, "memory") && offers(model, "unpenalized") &&
    !isTRUE(startsWith(evidence$vcov$type %||% "", "CR"))
  windowed <- function(why = NULL) {
    if (!can_window) {
      return(repair(model$advice$autocorrelation %||% lead("add lagged terms."), look = look))
    }
    remedy <- paste(c(lead("use Newey and West's standard errors."), why), collapse = " ")
    vcov_repair(remedy, "NW", c(list(lag = found$facts$lag), arguments))
  }
  changes <- if (can_run(model, "gls_fit")) {
    attempt(autoregressive_moves(
      model, autoregressive_fit(model, check_order(model, found$facts$order), series)
    ))
  }
  moved <- largest_move(model, evidence$focus, changes)
  if (is.null(changes) || !is.null(moved)) {
    return(list(windowed(if (!is.null(moved)) {
      paste0("Do not use gls_fit(): it ", moved, ", a sign that a term is missing.")
    })))
  }
  whitened <- repair(
    lead("refit with autoregressive errors."), look = look, is_of_errors = TRUE,
    refit = action("gls_fit", arguments = c(list(ar = found$facts$order), arguments)),
    keeps = c("order_by", "time", "cluster"),
    tried = function(base) {
      gls_result(with_series_declared(base$described, base$series), found$facts$order, base$series)
    }
  )
  list(whitened, c(windowed(), is_fallback = TRUE))
}
