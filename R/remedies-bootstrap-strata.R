# Resampling within strata. The *units* that are drawn are the clusters, or else the cases.

# Each unit's stratum, its `codes`; the `members` of each stratum in turn; and their `sizes` and
# `labels`. NULL if there are no `strata`.
bootstrap_strata <- function(model, strata, data, clusters, method) {
  if (is.null(strata)) {
    return(NULL)
  }
  if (method != "cases") {
    abort("`strata` is for `method = \"cases\"`, not \"", method, "\". Leave one of them out.")
  }
  groups <- cross_groups(outside_variables(model, strata, data, "strata"))
  codes <- if (is.null(clusters)) groups$codes else strata_of_clusters(model, groups, clusters)
  sizes <- tabulate(codes)
  if (max(sizes) == 1) {
    abort(
      "`strata` gives each ", resampled_unit(clusters), " a stratum of its own, so every resample ",
      "would be the same. Use fewer strata, or give such groups as `cluster` alone."
    )
  }
  list(codes = codes, members = order(codes), sizes = sizes, labels = groups$labels)
}

resampled_unit <- function(clusters) {
  if (is.null(clusters)) "case" else "cluster"
}

strata_of_clusters <- function(model, groups, clusters) {
  first <- match(seq_len(clusters$count), clusters$codes)
  stray <- match(TRUE, groups$codes != groups$codes[first][clusters$codes])
  if (!is.na(stray)) {
    pair <- c(first[clusters$codes[stray]], stray)
    abort(
      "Each cluster must lie within one stratum, but ", name_cases(model, pair), " share a ",
      "cluster and are in strata ", enumerate(shorten(groups$labels[groups$codes[pair]], 24)),
      ". If the strata reuse the clusters' labels, cross them, as in `cluster = ~ region:school`."
    )
  }
  groups$codes[first]
}

# How often each used row is in one resample.
resampled_counts <- function(model, clusters, strata) {
  units <- clusters$count %||% model$n
  drawn <- if (is.null(strata)) {
    sample.int(units, replace = TRUE)
  } else {
    starts <- rep(cumsum(strata$sizes) - strata$sizes, strata$sizes)
    strata$members[starts + ceiling(stats::runif(units) * rep(strata$sizes, strata$sizes))]
  }
  tabulate(drawn, units)[clusters$codes %||% TRUE]
}

# The standard error and the acceleration, from the `changes` that deleting each unit makes. Each
# is taken about its stratum's mean, and counts for (m - 1) / m in a stratum of m units.
deletion_moments <- function(changes, codes = NULL) {
  known <- which(!is.na(changes))
  if (length(known) < 2) {
    return(c(NA, 0))
  }
  changes <- changes[known]
  if (is.null(codes)) {
    sizes <- length(known)
    centred <- changes - mean(changes)
  } else {
    codes <- codes[known]
    sizes <- tabulate(codes)[codes]
    centred <- changes - run_kernel(rust_bin_sums, codes, changes)[codes] / sizes
  }
  length_of <- function(values) max(column_lengths(cbind(values)), 1e-300)
  influence <- centred * (1 - 1 / sizes)
  c(
    column_lengths(cbind(centred * sqrt(1 - 1 / sizes))),
    sum((influence / length_of(influence))^3) / 6
  )
}

# Resampling a stratum of m units shows (m - 1) / m of its variance.
strata_causes <- function(strata, clusters) {
  if (is.null(strata)) {
    return(NULL)
  }
  unit <- resampled_unit(clusters)
  single <- shorten(strata$labels[strata$sizes == 1], 16)
  shortfall <- 1 - sqrt(1 - length(strata$sizes) / sum(strata$sizes))
  c(
    if (length(single) > 0) {
      paste0(
        "There is only one ", unit, " in ", if (length(single) == 1) "stratum " else "strata ",
        enumerate(single, 3), ". It is in every resample, and adds nothing to the errors."
      )
    },
    if (shortfall > 0.05) {
      paste0(
        "With so few ", unit, "s in a stratum, the bootstrap's errors run about ",
        rough_percent(shortfall), " too small. Merge strata."
      )
    }
  )
}
