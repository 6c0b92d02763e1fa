# The check for errors that are related within clusters.

diagnose_clustering <- function(evidence) {
  model <- evidence$model
  if (!offers(model, "memory")) {
    return(skipped("Clusters are not sought in partitions; give them to robust_se()."))
  }
  if (!offers(model, "independence")) {
    return(skipped("The fit has its own correlation of the errors."))
  }
  if (!is.null(evidence$clusters[["error"]])) {
    stop(evidence$clusters$error)
  }
  found <- evidence$clusters[["best"]]
  if (is.null(found)) {
    return(skipped("No factor or column of the data looks like clusters; give any as `cluster`."))
  }
  unit <- found$unit
  names <- vapply(evidence$clusters$groupings, `[[`, "", "name")
  advice <- cluster_advice(evidence, found)
  # A few groups may be no more than a predictor that the user chose to leave out.
  is_design <- any(
    !is.null(model$unit), is_named_as_unit(unit$name), !is.null(evidence$series$unit)
  )
  reach <- 2 * sqrt((found$sums[["variance"]] %||% pearson_dispersion(model)) / found$sums$weights)
  list(
    findings = list(finding(
      cluster_text(found, evidence$limits),
      paste0(
        "There is no clear sign that errors are related within ", enumerate(names, 3, "or"), "."
      ),
      term = unit$name, size = found$size, p_value = found$p_value / tested_checks,
      matters = is_design && found$size >= evidence$limits$se_ratio,
      gain = max(found$sums[["gain"]], 0), remedy = advice$remedy, code = advice$code
    )),
    panel = if (is.na(found$sums$statistic)) {
      list(effects = found$ratios^2, terms = found$terms)
    } else {
      list(means = found$sums$means, reach = reach, labels = unit$labels, by = unit$name)
    }
  )
}

cluster_text <- function(found, limits) {
  unit <- found$unit
  relation <- if (unit$correlation < 0.005) {
    "are related"
  } else {
    paste("correlate at", format_number(unit$correlation, 2))
  }
  effect <- if (found$size < limits$se_ratio) {
    "but that changes no slope's standard error much."
  } else {
    paste(
      "so the standard error of", without_backticks(found$coefficient %||% "the fit"),
      "should be about", format_number(found$ratio, 2), "times as large."
    )
  }
  paste0("Errors ", relation, " within ", name_unit(unit), ", ", effect)
}

cluster_advice <- function(evidence, found) {
  call_site <- evidence$call_site
  unit <- found$unit
  arguments <- cluster_arguments(call_site, unit)
  look <- if (can_run(call_site, "cluster_test")) {
    advise_with(call_site, "cluster_test", arguments)
  } else {
    names <- sub("cluster", "by", names(arguments))
    advise_with(call_site, "group_influence", stats::setNames(arguments, names))
  }
  if (unit$count < enough_clusters) {
    return(few_cluster_advice(evidence, found, look))
  }
  if (!offers(call_site, "unpenalized")) {
    remedy <- "Add a random effect for them, as s(group, bs = \"re\") does for a factor."
    return(list(remedy = remedy, code = look))
  }
  is_sampled <- !is.null(evidence$model$sampling)
  robust <- advise_with(call_site, "robust_se", c(if (!is_sampled) list(type = "CR2"), arguments))
  if (max(found$ratios) < 1 && unit$count <= most_dummies) {
    # Such groups are blocks or seasons, which the predictors vary within.
    remedy <- "Add them as a factor, or fit a mixed model."
    return(list(remedy = remedy, code = factor_code(evidence, unit, robust)))
  }
  kind <- if (is_sampled) "design-based" else "CR2"
  list(remedy = paste("Use", kind, "standard errors, or a mixed model."), code = robust)
}

few_cluster_advice <- function(evidence, found, look) {
  # A factor would take the place of any predictor that is constant within its levels.
  if (!isTRUE(found$sums[["df"]] >= found$unit$count - 1)) {
    return(list(remedy = "They are too few for robust errors. Fit a mixed model.", code = look))
  }
  list(
    remedy = "They are too few for robust errors. Add them as a factor, or fit a mixed model.",
    code = factor_code(evidence, found$unit, look)
  )
}

# The refit with a `unit` that was found as one more term, or `otherwise` if that could not run.
factor_code <- function(evidence, unit, otherwise) {
  call_site <- evidence$call_site
  # `update()` looks for the variable in the fit's own data.
  data <- evidence$model$call[["data"]]
  is_at_hand <- is.language(data) && identical(call_site$written[["data"]] %||% data, data)
  if (is.null(unit[["code"]]) || !offers(call_site, "terms") || !is_at_hand) {
    return(otherwise)
  }
  advise_refit(call_site, otherwise, changed_terms(list(call("factor", unit$code))))
}

# The arguments that name a `unit`, as the user wrote them or from its own code.
cluster_arguments <- function(call_site, unit) {
  own <- if (!is.null(unit[["code"]])) list(cluster = call("~", unit$code))
  arguments <- c(own, call_site$written[intersect(c("cluster", "data"), names(call_site$written))])
  if ("cluster" %in% names(arguments)) arguments else list()
}
