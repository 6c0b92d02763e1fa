# Whether a strong first stage rests on one or two cases or clusters.

# The effective F, as `statistic`, without the one or two cases or clusters that give most of the
# first `stage`; their `rows`, their `share` of it and any clusters' `labels`. NULL if none do.
stage_without_few <- function(model, stages, stage) {
  parts <- stage$fitted * stage$values
  unit <- model$unit
  found <- NULL
  # Two of a few clusters give much of anything.
  for (codes in c(list(NULL), if (isTRUE(unit$count >= enough_clusters)) list(unit$codes))) {
    shares <- (if (is.null(codes)) parts else run_kernel(rust_bin_sums, codes, parts)) / sum(parts)
    top <- largest(pmax(shares, 0), 2)
    is_large <- cumsum(shares[top]) >= thresholds$stage_share
    for (chosen in list(top[1], top)[is_large]) {
      rows <- if (is.null(codes)) chosen else which(codes %in% chosen)
      found <- list(
        statistic = effective_f_without(model, stages, stage$term, rows), rows = rows,
        share = sum(shares[chosen]), labels = if (!is.null(codes)) unit$labels[chosen]
      )
      if (isTRUE(found$statistic < thresholds$weak_f)) {
        return(found)
      }
    }
  }
  found
}

# By a real refit of the first stages. It is 0 if too few instruments are left.
effective_f_without <- function(model, stages, term, rows) {
  kept <- seq_len(model$n)[-rows]
  rest <- restricted_to(model, kept)
  rest[c("root_weights", "sampling")] <- list(model$root_weights[kept], model$sampling[kept])
  if (!is.null(model$absorbed)) {
    rest$absorbed <- absorb(effects_among(model$absorbed$effects, kept), rest$root_weights)
  }
  whole <- model$instruments()
  columns <- lapply(whole, function(part) {
    left <- take_rows(part, kept)
    if (length(left) > 0) left[] <- net_of_effects(rest$absorbed, left)
    left
  })
  is_left <- independent_columns(
    cbind(columns$controls, columns$excluded), column_lengths(cbind(whole$controls, whole$excluded))
  )
  is_control <- seq_along(is_left) <= ncol(columns$controls)
  columns$controls <- columns$controls[, is_left[is_control], drop = FALSE]
  columns$excluded <- columns$excluded[, is_left[!is_control], drop = FALSE]
  if (ncol(columns$excluded) < ncol(columns$endogenous)) {
    return(0)
  }
  errors <- stages$errors
  clustering <- errors$given$cluster %||% own_clusters(model)
  if (!is.null(clustering)) {
    rest$clusters <- function() at_rows(clustering, kept)
  }
  rest["times"] <- list(if (!is.null(model$times)) at_rows(model$times, kept))
  errors$given <- list()
  j <- match(term, stages$names)
  attempt(stage_strength(instrument_stages(rest, errors, columns), j))$effective$statistic %||% NA
}

# Whether each of the `columns`, which once had these `lengths`, adds to those before it.
independent_columns <- function(columns, lengths) {
  columns[, column_lengths(columns) <= 1e-7 * lengths] <- 0
  found <- qr(columns)
  seq_len(ncol(columns)) %in% found$pivot[seq_len(found$rank)]
}
