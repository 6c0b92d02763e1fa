# The cases' clusters.

# A *clustering* has the `values` of its variables on the used rows; its `ways`, a column for each
# term that marks the variables in it; and its `name`. Without a `cluster` it is the fit's own.
read_clustering <- function(model, cluster, data) {
  if (is.null(cluster) || inherits(cluster, "regdiag_clustering")) {
    return(cluster %||% own_clusters(model))
  }
  values <- outside_variables(model, cluster, data, "cluster")
  lapply(values, warn_if_spaces_split)
  if (!inherits(cluster, "formula")) {
    return(as_clustering(values[[1]], "`cluster`"))
  }
  ways <- attr(stats::terms(cluster), "factors") > 0
  if (!NCOL(ways) %in% 1:4 || length(ways) == 0) {
    abort("`cluster` must have from 1 to 4 terms, such as `~ firm + year`. Leave some out.")
  }
  name <- shorten(without_backticks(colnames(ways)[1]), 30)
  structure(list(values = values, ways = ways, name = name), class = "regdiag_clustering")
}

# A stray space in a file makes two clusters of one.
warn_if_spaces_split <- function(values) {
  labels <- if (is.factor(values)) levels(values) else if (is.character(values)) unique(values)
  bare <- gsub("[\\s\u00a0]", "", as_utf8(as.character(labels)), perl = TRUE)
  twins <- labels[bare %in% bare[anyDuplicated(bare)]]
  if (length(unique(as_utf8(twins))) > 1) {
    warn(
      "The clusters ", enumerate(paste0("\"", shorten(twins, 24), "\""), 3),
      " differ only in their ",
      "spaces, and count apart. If they are one, mend the text, as with trimws()."
    )
  }
}

as_clustering <- function(values, name) {
  clustering <- list(values = list(values), ways = matrix(TRUE), name = name)
  structure(clustering, class = "regdiag_clustering")
}

# NULL unless the fit has several.
own_clusters <- function(model) {
  if (!is.null(model$clusters)) model$clusters()
}

# Those that a fit's own class has as `codes`, or NULL.
coded_clusters <- function(codes, name = "the fit") {
  if (length(unique(codes)) > 1) as_clustering(codes, name)
}

# The `codes`, `labels` and `count` of the groups that some `ways` of a clustering make together.
cluster_groups <- function(clustering, ways) {
  groups <- cross_groups(clustering$values[rowSums(clustering$ways[, ways, drop = FALSE]) > 0])
  if (length(groups$labels) < 2) {
    abort("`cluster` puts every case in one cluster, ", groups$labels, ". It needs at least two.")
  }
  c(groups, count = length(groups$labels))
}

# The same for each of its ways; none for no clustering.
way_groups <- function(clustering) {
  lapply(seq_len(ncol(clustering$ways) %||% 0), cluster_groups, clustering = clustering)
}

# The independent *unit*: the groups of a clustering's first way, with its `name`. NULL for none.
read_unit <- function(clustering) {
  if (!is.null(clustering)) c(cluster_groups(clustering, 1), name = clustering$name)
}

# The same among some of its `rows`.
unit_among <- function(unit, rows) {
  if (!is.null(unit)) {
    levels <- value_levels(unit$codes[rows])
    replace(unit, c("codes", "labels", "count"), list(
      levels$codes, unit$labels[levels$values], length(levels$values)
    ))
  }
}

# Whether each group of one unit lies within a group of another.
is_nested <- function(inner, outer) {
  identical(replace(integer(inner$count), inner$codes, outer$codes)[inner$codes], outer$codes)
}

# A number for each pair of groups that two units make.
crossed_codes <- function(one, other) {
  one$codes + as.double(one$count) * other$codes
}

# The sums of the columns of `x`, with a row for each of `count` groups.
group_sums <- function(x, codes, count) {
  sum_of <- function(j) c(run_kernel(rust_bin_sums, codes, x[, j]), numeric(count))[seq_len(count)]
  matrix(vapply(seq_len(ncol(x)), sum_of, numeric(count)), count)
}

name_unit <- function(unit) {
  paste("the", count_of(unit$count, "cluster"), "of", unit$name)
}

# Fewer than this leave a robust variance too uncertain for most purposes.
enough_clusters <- 10

# The sentence for a `count` of clusters that is below the `least` for a method; or NULL.
few_clusters_cause <- function(count, least = enough_clusters) {
  if (count < least) {
    paste0(
      "With only ", count_of(count, "cluster"), ", errors that allow for them are unreliable. ",
      if (count > 5) "Use type \"CR2\", or add" else "Add",
      " the clusters to the model as a factor."
    )
  }
}
