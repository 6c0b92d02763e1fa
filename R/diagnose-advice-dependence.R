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
    error_clause(
      facts$ratio, facts$coefficient %||% "a term", found$matters,
      if (!is.null(facts$besides)) {
        paste(" as when clustered by", facts$besides, "alone")
      } else if (!is.null(evidence$vcov)) {
        " as the usual one"
      }
    )
  )
}

cluster_repairs <- function(evidence, found, flagged) {
  onward <- mixed_model_sentence(evidence, found$facts$unit)
  lapply(repairs_for_clusters(evidence, found), function(own) {
    is_offered <- grepl("mixed model", own$remedy, fixed = TRUE)
    replace(own, "remedy", paste(c(own$remedy, if (is_offered) onward), collapse = " "))
  })
}

repairs_for_clusters <- function(evidence, found) {
  model <- evidence$model
  unit <- found$facts$unit
  if (is.null(model$unit) || unit$count < enough_clusters) {
    return(list(few_cluster_repair(evidence, found, cluster_look(evidence, unit))))
  }
  if (!offers(model, "unpenalized")) {
    remedy <- "Add a random effect for them, as s(group, bs = \"re\") does for a factor."
    return(list(repair(remedy, look = cluster_look(evidence, unit))))
  }
  robust <- if (is.null(model$sampling)) {
    clustered_repair(evidence, unit)
  } else {
    arguments <- cluster_arguments(evidence$call_site, unit)
    vcov_repair("Use design-based standard errors, or a mixed model.", "linearized", arguments)
  }
  if (any(max(found$facts$ratios) >= 1, unit$count > most_dummies, unit[["is_effect"]])) {
    return(list(robust))
  }
  # Such groups are blocks or seasons, which the predictors vary within.
  blocks <- repair(
    "Add them as a factor, or fit a mixed model.", look = robust$look, touches = character(),
    refit = factor_refit(evidence, unit)
  )
  list(blocks, c(robust, is_fallback = TRUE))
}

# By CR2, unless absorbed effects make that too dear.
clustered_repair <- function(evidence, unit) {
  model <- evidence$model
  is_dear <- !is.null(model$absorbed) && !can_power_groups(model$absorbed, unit)
  type <- if (is_dear) "CR1" else "CR2"
  arguments <- arguments_for_ways(evidence, unit)
  is_found <- !is.null(unit[["code"]])
  is_added <- is_found && called_name(arguments$cluster[[2]]) == "+"
  remedy <- if (is_added) {
    paste0("Cluster the standard errors by ", unit$name, " too.")
  } else if (is.null(model$absorbed)) {
    "Use CR2 standard errors, or a mixed model."
  } else {
    paste0("Cluster the standard errors by ", unit$name, ": the effects do not allow for this.")
  }
  ways <- c(list(unit), if (is_added || !is_found) way_groups(own_clusters(model)))
  c(vcov_repair(remedy, type, c(list(type = type), arguments)), list(ways = ways))
}

cluster_look <- function(evidence, unit) {
  if (!can_run(evidence$model, "cluster_test")) {
    return(group_look(evidence, unit))
  }
  action("cluster_test", arguments = cluster_arguments(evidence$call_site, unit))
}

# The deletion of each group of a `unit`.
group_look <- function(evidence, unit) {
  arguments <- cluster_arguments(evidence$call_site, unit)
  names(arguments) <- sub("cluster", "by", names(arguments))
  action("group_influence", arguments = arguments)
}

few_cluster_repair <- function(evidence, found, look) {
  unit <- found$facts$unit
  # A factor would take the place of any predictor that is constant within its levels.
  can_add <- isTRUE(found$facts$df >= unit$count - 1) || !is.null(found$facts$besides)
  if (isTRUE(unit[["is_effect"]])) {
    remedy <- "They are too few for clustered errors. See how much each one decides."
    return(repair(remedy, look = look))
  }
  remedy <- if (can_add) "Add them as a factor, or fit a mixed model." else "Fit a mixed model."
  repair(
    paste("They are too few or unequal for robust errors.", remedy), look = look,
    touches = character(), refit = if (can_add) factor_refit(evidence, unit)
  )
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
  if ("cluster" %in% names(arguments)) arguments[!duplicated(names(arguments))] else list()
}

say_serial <- function(evidence, found) {
  series <- evidence$series
  paste0(
    if (is.null(series$unit)) "Neighbouring " else
      paste0("Within ", series$unit$name, ", neighbouring "),
    if (is.null(series$name) && is.null(evidence$model$order)) "rows'" else "cases'",
    " errors correlate at ", format_number(found$facts$first, 2),
    if (is.null(found$facts[["ratio"]])) {
      paste0(", so standard errors may be wrong by a factor of ", format_number(found$size), ".")
    } else {
      error_clause(found$facts$ratio, found$facts$coefficient, isTRUE(found$matters))
    }
  )
}

serial_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  if (offers(model, "random")) {
    return(mixed_serial_repairs(evidence, found))
  }
  order <- found$facts$order
  arguments <- series_arguments(evidence)
  windowed <- windowed_repair(evidence, found, arguments)
  changes <- if (can_run(model, "gls_fit")) {
    attempt(autoregressive_moves(
      model, autoregressive_fit(model, check_order(model, order), evidence$series)
    ))
  }
  moved <- largest_move(model, evidence$focus, changes)
  if (!is.null(moved)) {
    windowed$remedy <- paste0(
      windowed$remedy, " Do not use gls_fit(): it ", moved, ", a sign that a term is missing."
    )
  }
  if (is.null(changes) || !is.null(moved)) {
    return(list(windowed))
  }
  whitened <- repair(
    serial_remedy(evidence, "refit with autoregressive errors."), look = windowed$look,
    refit = action("gls_fit", arguments = c(list(ar = order), arguments)), is_of_errors = TRUE,
    keeps = c("order_by", "time", "cluster"),
    tried = function(base) {
      gls_result(with_series_declared(base$described, base$series), order, base$series)
    }
  )
  list(whitened, c(windowed, is_fallback = TRUE))
}

# The arguments that name the series. A few long stretches of the rows are taken as one.
series_arguments <- function(evidence) {
  series <- evidence$series
  is_panel <- !is.null(series$unit) &&
    !is.null(evidence$model$unit %||% series$times %||% evidence$model$absorbed)
  arguments <- c(
    given_arguments(evidence$call_site, c("order_by", "time", "data")),
    if (is_panel) cluster_arguments(evidence$call_site, series$unit)
  )
  arguments[!duplicated(names(arguments))]
}

serial_remedy <- function(evidence, remedy) {
  model <- evidence$model
  if (is.null(evidence$series$times) && is.null(model$order) &&
    offers(evidence$errors$model, "independence")) {
    paste0("If the order is time or place, ", remedy)
  } else {
    sub("^(.)", "\\U\\1", remedy, perl = TRUE)
  }
}

# By Newey and West's errors, unless they would not allow for the clusters that those in use do.
windowed_repair <- function(evidence, found, arguments) {
  model <- evidence$model
  is_clustered <- startsWith(evidence$vcov$type %||% "", "CR") ||
    !is.null(model$dealt_with$clustering)
  unit <- evidence$series$unit
  if (!is.null(model$absorbed) && isTRUE(unit$count >= enough_clusters)) {
    return(clustered_repair(evidence, panel_unit(evidence, unit)))
  }
  if (offers(model, "memory") && offers(model, "unpenalized") && !is_clustered) {
    remedy <- serial_remedy(evidence, "use Newey and West's standard errors.")
    return(vcov_repair(remedy, "NW", c(list(lag = found$facts$lag), arguments)))
  }
  repair(
    model$advice$autocorrelation %||% serial_remedy(evidence, "add lagged terms."),
    look = action("autocorrelation_test", arguments = c(list(lags = found$facts$lags), arguments))
  )
}

# The `unit` of a series, as the declared clusters that hold it or the absorbed factor that it is.
panel_unit <- function(evidence, unit) {
  model <- evidence$model
  if (isTRUE(evidence$clusters$is_declared) && is_nested(unit, model$unit)) {
    return(model$unit)
  }
  is_same <- function(effect) effect$count == unit$count && is_nested(effect, unit)
  Find(is_same, effect_groupings(model)) %||% unit
}
