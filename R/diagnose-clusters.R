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
  advice <- cluster_advice(evidence, unit)
  reach <- 2 * sqrt((found$sums[["variance"]] %||% pearson_dispersion(model)) / found$sums$weights)
  list(
    findings = list(finding(
      cluster_text(found),
      paste0(
        "There is no clear sign that errors are related within ", enumerate(names, 3, "or"), "."
      ),
      term = unit$name, size = found$size, p_value = found$p_value / tested_checks,
      matters = !is.null(model$unit) && found$size >= evidence$limits$se_ratio,
      gain = max(found$sums[["gain"]], 0), remedy = advice$remedy, code = advice$code
    )),
    panel = if (is.na(found$sums$statistic)) {
      list(effects = found$ratios^2, terms = found$terms)
    } else {
      list(means = found$sums$means, reach = reach, labels = unit$labels, by = unit$name)
    }
  )
}

cluster_text <- function(found) {
  unit <- found$unit
  is_alike <- unit$correlation >= 0.005
  if (is.null(unit[["code"]]) || unit$count >= enough_clusters) {
    subject <- if (is.null(found$coefficient)) "the fit" else without_backticks(found$coefficient)
    return(paste0(
      "Errors ",
      if (is_alike) paste("correlate at", format_number(unit$correlation, 2)) else "are related",
      " within ", name_unit(unit), ", so the standard error of ", subject, " should be about ",
      format_number(found$ratio, 2), " times as large."
    ))
  }
  paste0("The errors differ between the ", unit$count, " groups of ", unit$name, ".")
}

cluster_advice <- function(evidence, unit) {
  call_site <- evidence$call_site
  arguments <- cluster_arguments(call_site, unit)
  look <- if (can_run(call_site, "cluster_test")) {
    advise_with(call_site, "cluster_test", arguments)
  } else {
    advise_with(
      call_site, "group_influence",
      stats::setNames(arguments, sub("cluster", "by", names(arguments)))
    )
  }
  if (!offers(call_site, "unpenalized")) {
    return(list(
      remedy = "Add a random effect for them, as s(group, bs = \"re\") does for a factor.",
      code = look
    ))
  }
  if (unit$count < enough_clusters) {
    return(list(
      remedy = "They are too few for robust errors. Add them as a factor, or fit a mixed model.",
      code = look
    ))
  }
  is_sampled <- !is.null(evidence$model$sampling)
  list(
    remedy = paste0(
      "Use ", if (is_sampled) "design-based" else "CR2", " standard errors, or a mixed model."
    ),
    code = advise_with(call_site, "robust_se", c(if (!is_sampled) list(type = "CR2"), arguments))
  )
}

# The arguments that name a `unit`, as the user wrote them or from its own code.
cluster_arguments <- function(call_site, unit) {
  own <- if (!is.null(unit[["code"]])) list(cluster = call("~", unit$code))
  arguments <- c(own, call_site$written[intersect(c("cluster", "data"), names(call_site$written))])
  if ("cluster" %in% names(arguments)) arguments else list()
}
