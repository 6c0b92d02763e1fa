# Robust covariances for a partitioned fit, in one pass.

# As `rust_heteroskedastic`, with the labels of the cases that decide a coefficient `alone`.
partition_sandwich <- function(model, number) {
  merge_sandwiches(model, map_model(model, sandwich_task, list(number = number)))
}

sandwich_task <- function(rows, spec, shared, own) {
  own_sandwich(stacked_model(rows, spec, shared$state, own$rest), shared$number)
}

own_sandwich <- function(model, number) {
  answer <- run_kernel(rust_heteroskedastic, model, number)
  replace(answer, "alone", list(model$cases[answer$alone]))
}

merge_sandwiches <- function(model, answers) {
  alone <- Map(
    sprintf, "case %s of %s", lapply(answers, `[[`, "alone"), model$partitioned$source$names
  )
  list(
    covariance = Reduce(`+`, lapply(answers, `[[`, "covariance")),
    unmeasured = Reduce(`+`, lapply(answers, `[[`, "unmeasured")),
    alone = enumerate(unlist(alone), 3)
  )
}

# A cluster may span partitions, so each sends the sum of its scores for every cluster in it.
partition_cluster_sandwich <- function(model, type, cluster) {
  check_in_memory(
    model, "Type CR3, the default for clusters,", type == "CR3", "Use `type = \"CR1\"`."
  )
  if (!inherits(cluster, "formula") || length(formula_variables(cluster, "cluster")) != 1) {
    abort(
      "For a partitioned fit, `cluster` must be a formula with one variable, such as `~ school`."
    )
  }
  shared <- list(cluster = travelling_formula(cluster))
  answers <- map_model(model, cluster_task, shared, each = no_parts(model))
  clusters <- lapply(answers, `[[`, "clusters")
  check_labels(clusters, model$partitioned$source$names, deparse1(cluster[[2]]))
  clusters <- unlist(clusters, use.names = FALSE)
  scores <- do.call(rbind, lapply(answers, `[[`, "scores"))
  scores <- rowsum(scores, match(clusters, clusters), reorder = FALSE)
  count <- nrow(scores)
  if (count < 2) {
    abort(
      "`cluster` puts every case in one cluster, ", answers[[1]]$first, ". It needs at least two."
    )
  }
  inverse <- as_coefficients(model, diag(model$rank))
  factor <- if (type == "CR1") count / (count - 1) * (model$n - 1) / model$df_residual else 1
  list(
    covariance = factor * crossprod(scores %*% inverse %*% t(inverse)), df = count - 1,
    clusters = count, variant = paste0(type, ", ", format_count(count), " clusters")
  )
}

cluster_task <- function(rows, spec, shared, ...) {
  fields <- shared$state$fields
  own <- fitted_rows(rows, spec, shared$state)
  values <- partition_variables(rows, shared$cluster, "cluster")[[1]]
  if (NCOL(values) > 1) {
    abort_partition("has several columns as `cluster`. Join them, as with paste().")
  }
  # Numbers and times are matched by value, since how they print depends on their neighbours.
  is_plain <- !is.object(values) || inherits(values, c("Date", "POSIXct", "difftime"))
  groups <- if (is_plain) as.vector(unclass(values)) else as.character(values)
  x <- own$x[, fields$pivot[seq_len(fields$rank)], drop = FALSE]
  scores <- rowsum(x * (own$residuals * own$root_weights^2), match(groups, groups), reorder = FALSE)
  list(clusters = unique(groups), scores = unname(scores), first = as_labels(values[1]))
}
