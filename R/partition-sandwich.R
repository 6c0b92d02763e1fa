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
    sprintf, "case %s of %s", lapply(answers, `[[`, "alone"), model$holding$fit$source$names
  )
  list(
    covariance = Reduce(`+`, lapply(answers, `[[`, "covariance")),
    unmeasured = Reduce(`+`, lapply(answers, `[[`, "unmeasured")),
    alone = enumerate(unlist(alone), 3)
  )
}

# A cluster may span partitions, so each sends the sum of its scores for every cluster in it.
partition_cluster_sandwich <- function(model, type, cluster, data) {
  warn_if_data_ignored(data, "cluster")
  if (!type %in% c("CR0", "CR1")) {
    name <- paste0("Type ", type, if (type == "CR3") ", the default for clusters,")
    require_of(model, "memory", name, "Use `type = \"CR1\"`.")
  }
  if (!inherits(cluster, "formula") || length(formula_variables(cluster, "cluster")) != 1) {
    abort(
      "For a partitioned fit, `cluster` must be a formula with one variable, such as `~ school`."
    )
  }
  inverse <- as_coefficients(model, diag(model$rank))
  shared <- list(cluster = travelling_formula(cluster), inverse = inverse)
  answers <- map_model(model, cluster_task, shared, each = no_parts(model))
  clusters <- lapply(answers, `[[`, "clusters")
  check_labels(clusters, model$holding$fit$source$names, call_text(cluster[[2]]))
  groups <- code_groups(unlist(clusters, use.names = FALSE))
  sums <- rowsum(do.call(rbind, lapply(answers, `[[`, "sums")), groups$codes)
  scores <- sums[, -1, drop = FALSE]
  count <- nrow(scores)
  if (count < 2) {
    abort(
      "`cluster` puts every case in one cluster, ", answers[[1]]$first, ". It needs at least two."
    )
  }
  factor <- if (type == "CR1") count / (count - 1) * (model$total - 1) / model$df_residual else 1
  # A cluster that alone determines something has a leverage of 1 or more, and no score for it.
  sizes <- svd(scores, 0, 0)$d
  has_void <- count <= model$rank || min(sizes) <= 1e-3 * max(sizes)
  suspects <- which(has_void & sums[, 1] > 1 - 1e-6)
  owners <- split(groups$codes, rep(seq_along(clusters), lengths(clusters)))
  lost <- if (length(suspects) > 0) lost_directions(model, shared, lapply(owners, match, suspects))
  changes <- inverse %*% do.call(cbind, c(list(matrix(0, model$rank, 0)), lost))
  changes[abs(changes) <= 1e-7 * row_lengths(inverse)] <- 0
  alone <- groups$labels[suspects[lengths(lost) > 0]]
  list(
    covariance = factor * crossprod(scores %*% t(inverse)), df = count - 1,
    unmeasured = tcrossprod(changes),
    alone = paste0("one cluster (", enumerate(alone, 3, "or"), ")"),
    clusters = count, variant = paste0(type, ", ", format_count(count), " clusters")
  )
}

# For each of some clusters, the directions of the coordinates that only it informs, as columns.
# `places` has, for each partition, the place of each of its clusters among those, or NA.
lost_directions <- function(model, shared, places) {
  hats <- rep(list(0), max(unlist(places), na.rm = TRUE))
  map_model(model, cluster_hat_task, shared, each = places, digest = function(own) {
    hats[own$places] <<- Map(function(sum, rows) sum + crossprod(rows), hats[own$places], own$rows)
    NULL
  })
  lapply(hats, function(hat) {
    axes <- eigen(hat, symmetric = TRUE)
    axes$vectors[, axes$values > 1 - 1e-9, drop = FALSE]
  })
}

# The leverage and the score of each of a partition's clusters, as `sums`.
cluster_task <- function(rows, spec, shared, ...) {
  own <- clustered_rows(rows, spec, shared)
  sums <- rowsum(cbind(rowSums(own$basis^2), own$basis * own$working), own$codes)
  list(clusters = own$clusters, sums = unname(sums), first = own$first)
}

# For each cluster that has one of the `places`, a few `rows` with the cross-products of its own.
cluster_hat_task <- function(rows, spec, shared, places) {
  own <- clustered_rows(rows, spec, shared)
  members <- split(seq_len(rows$n), places[own$codes])
  list(places = as.integer(names(members)), rows = lapply(members, function(members) {
    qr.R(qr(own$basis[members, , drop = FALSE], tol = 0))
  }))
}

# A partition's rows of the model's orthonormal `basis`, their `working` residuals, and their
# `codes` among its `clusters`.
clustered_rows <- function(rows, spec, shared) {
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
  list(
    basis = x %*% shared$inverse * own$root_weights, working = own$residuals * own$root_weights,
    clusters = unique(groups), codes = match(groups, unique(groups)), first = as_labels(values[1])
  )
}
