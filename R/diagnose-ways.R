# A second way in which the errors of a panel are related, besides its declared clusters: as when
# the units share each year's shock, or lie within larger ones.

# The finding for the grouping that would most enlarge a clustered standard error, if one surely and
# notably would; otherwise NULL.
second_way <- function(evidence) {
  model <- evidence$model
  declared <- model$unit
  is_open <- isTRUE(evidence$clusters$is_declared) && !is.null(model$absorbed %||% model$times) &&
    identical(ncol(own_clusters(model)$ways), 1L) && is.null(model$sampling)
  if (!is_open) {
    return(NULL)
  }
  # A number counts only if it could be the time, which a unit has at most of its values.
  periods <- 1.25 * max(tabulate(declared$codes))
  groupings <- Filter(
    function(own) (!own$is_measure || own$count <= periods) && !is_nested(own, declared),
    possible_groupings(model, evidence$data, evidence$call_site$home)
  )
  positions <- utils::head(unlist(lapply(evidence$focus, order_probe, 5)), 20)
  scores <- do.call(cbind, combine_basis(model, unit_contrasts(model, positions))) * model$working
  tried <- lapply(groupings, way_evidence, declared, scores)
  tries <- length(tried) * length(positions)
  sizes <- lapply(tried, function(own) own$ratios * (tries * exp(own$log_p) < evidence$level))
  best <- which.max(vapply(sizes, max, 0))
  if (!isTRUE(max(unlist(sizes), 0) >= evidence$limits$se_ratio)) {
    return(NULL)
  }
  worst <- which.max(sizes[[best]])
  unit <- c(groupings[[best]], correlation = 0)
  finding(
    "clustering", unit$name, sizes[[best]][worst],
    tries * exp(tried[[best]]$log_p[worst]), matters = TRUE, persists = TRUE, subject = unit$name,
    facts = list(
      unit = unit, ratio = sizes[[best]][worst], ratios = tried[[best]]$ratios,
      coefficient = names(model$coefficients)[positions[worst]], is_declared = FALSE,
      besides = declared$name
    )
  )
}

# For each column of `scores`, the `ratios` of its error with the `other` way of clustering to that
# without, and the `log_p` of the other way's mattering. The cells that the two ways make together
# are then independent, and the test is that of MacKinnon, Nielsen and Webb (2023).
way_evidence <- function(other, declared, scores) {
  cells <- value_levels(crossed_codes(other, declared))$codes
  by_cell <- group_sums(scores, cells, max(cells))
  owners <- replace(integer(max(cells)), cells, other$codes)
  by_group <- function(x) colSums(group_sums(x, owners, other$count)^2)
  sums <- list(
    together = by_group(by_cell), apart = colSums(by_cell^2),
    pairs = by_group(by_cell^2) - colSums(by_cell^4)
  )
  before <- colSums(group_sums(scores, declared$codes, declared$count)^2)
  list(
    ratios = or_zero(sqrt(pmax(1 + (sums$together - sums$apart) / before, 0))),
    log_p = score_log_p(lapply(sums, c, 0))
  )
}

# The arguments that cluster by a `unit`, and still by the fit's own way if that cuts across it.
arguments_for_ways <- function(evidence, unit) {
  arguments <- cluster_arguments(evidence$call_site, unit)
  declared <- if (isTRUE(evidence$clusters$is_declared)) evidence$model$unit
  # Clusters that were given as a vector have no name to write.
  is_named <- isTRUE(declared$name != "`cluster`")
  if (is.null(unit[["code"]]) || !is_named || is_nested(declared, unit)) {
    return(arguments)
  }
  ways <- colnames(own_clusters(evidence$model)$ways)
  ways <- if (is.null(ways)) list(str2lang_or_name(declared$name)) else lapply(ways, str2lang)
  arguments$cluster <- call("~", joined_terms(unique(c(ways, unit$code))))
  arguments
}
