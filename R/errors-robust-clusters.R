# Robust covariances for clusters, and for a sample.

# Several ways of clustering are combined by inclusion and exclusion.
cluster_sandwich <- function(model, type, cluster, data = NULL) {
  clustering <- read_clustering(model, cluster, data)
  choices <- as.matrix(expand.grid(rep(list(0:1), ncol(clustering$ways))))[-1, , drop = FALSE]
  is_single <- rowSums(choices) == 1
  parts <- apply(choices, 1, simplify = FALSE, function(chosen) {
    groups <- cluster_groups(clustering, chosen == 1)
    found <- one_way_sandwich(model, type, groups, sum(chosen) == 1)
    c(
      replace(found, "covariance", list(-(-1)^sum(chosen) * found$covariance)), count = groups$count
    )
  })
  field <- function(name, chosen = is_single) unname(lapply(parts[chosen], `[[`, name))
  counts <- unlist(field("count"))
  list(
    covariance = Reduce(`+`, field("covariance", TRUE)), df = do.call(pmin, field("df")),
    clusters = min(counts), unmeasured = Reduce(`+`, field("unmeasured")),
    variant = paste0(type, ", ", paste(format_count(counts), collapse = " by "), " clusters"),
    alone = paste0("one cluster (", enumerate(unlist(field("alone", TRUE)), 3, "or"), ")"),
    causes = few_clusters_cause(min(counts), if (type == "CR2") 6 else enough_clusters)
  )
}

# The kernel's fields and the `df`, with the labels of the `groups` that decide something `alone`.
one_way_sandwich <- function(model, type, groups, needs_df = TRUE) {
  if (type == "CR2") {
    return(reduced_sandwich(model, groups, seq_len(model$rank * needs_df)))
  }
  found <- compute(model, "group_sandwich", groups, if (type == "CR3") -1 else 0)
  fewer <- groups$count / (groups$count - 1)
  factor <- switch(type, CR1 = fewer * (model$n - 1) / model$df_residual, linearized = fewer, 1)
  list(
    covariance = factor * found$covariance, unmeasured = found$unmeasured, df = groups$count - 1,
    alone = groups$labels[sort(found$alone)]
  )
}

# The same for CR2, with the `df` of the coefficients at `positions`.
reduced_sandwich <- function(model, groups, positions) {
  found <- compute(model, "group_sandwich", groups, -1 / 2, as.integer(positions))
  c(
    found[c("covariance", "unmeasured")],
    list(df = pmin(found$df, groups$count - 1), alone = groups$labels[sort(found$alone)])
  )
}

# The `covariance` when each group's residuals are multiplied by I - H to a `power`: 0 for CR0, -1/2
# for CR2 and -1 for CR3. With what is `unmeasured`, the groups that decide that `alone`, and for
# CR2 the `df` at `positions`.
row_group_sandwich <- function(model, groups, power, positions = NULL) {
  if (power != -1 / 2) {
    return(run_kernel(rust_clustered, model, groups$codes, groups$count, power == -1))
  }
  found <- run_kernel(rust_bias_reduced, model, groups$codes, groups$count, positions)
  c(found$sandwich, found["df"])
}

# The same for a sample whose `unit`s, or else cases, were drawn with replacement.
linearized_sandwich <- function(model, unit) {
  if (!is.null(unit)) {
    return(one_way_sandwich(model, "linearized", unit))
  }
  found <- compute(model, "case_sandwich", 0L)
  list(
    covariance = found$covariance * model$total / (model$total - 1), unmeasured = found$unmeasured,
    df = model$df_residual, alone = found$alone, variant = "linearized"
  )
}
