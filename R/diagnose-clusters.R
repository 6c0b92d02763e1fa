# The check for errors that are related within clusters.

diagnose_clustering <- function(evidence) {
  model <- evidence$model
  if (!offers(model, "memory")) {
    return(skipped("Clusters are not sought in partitions; give them to robust_se()."))
  }
  if (offers(model, "random")) {
    return(diagnose_omitted_grouping(evidence))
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
  # A few groups may be no more than a predictor that the user chose to leave out.
  is_design <- !is.null(model$unit) ||
    (is_named_as_unit(unit$name) && unit$count >= thresholds$fewest_groups)
  reach <- 2 * sqrt((found$sums[["variance"]] %||% pearson_dispersion(model)) / found$sums$weights)
  list(
    findings = Filter(length, list(finding(
      "clustering", unit$name, found$size, found$p_value / thresholds$tests,
      matters = is_design && found$size >= evidence$limits$se_ratio,
      gain = max(found$sums[["gain"]], 0),
      facts = c(found[c("unit", "ratio", "ratios", "coefficient")], list(
        df = found$sums[["df"]], is_declared = evidence$clusters$is_declared
      ))
    ), second_way(evidence))),
    panel = if (is.na(found$sums$statistic)) {
      list(effects = found$ratios^2, terms = found$terms)
    } else {
      list(means = found$sums$means, reach = reach, labels = unit$labels, by = unit$name)
    }
  )
}
