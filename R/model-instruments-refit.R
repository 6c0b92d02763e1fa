# Two-stage least squares without some cases, from a small *factor* that has the cross-products of
# the stages' columns on the cases that are kept.

# Of the rows of `columns`, with no more rows than columns.
stage_factor <- function(columns) {
  if (nrow(columns) <= ncol(columns)) columns else decompose_stages(columns)$factor
}

# The `factor` without the used `rows`, and the rank of the effects that are left. They are taken
# from the whole, unless that would lose digits or change the effects.
kept_factor <- function(model, stages, rows) {
  size <- ncol(stages$factor)
  if (length(rows) == 0) {
    return(list(factor = stages$factor, effects_rank = model$df_model - model$rank))
  }
  if (!is.null(model$absorbed)) {
    kept <- seq_len(model$n)[-rows]
    absorbed <- absorb(effects_among(model$absorbed$effects, kept), model$root_weights[kept])
    net <- net_stage_columns(stages$weighted[kept, , drop = FALSE], absorbed)
    return(list(factor = stage_factor(net), effects_rank = absorbed$rank))
  }
  if (model$n > size && all(diag(stages$factor) != 0)) {
    whole <- c(stages[c("qr", "qraux")], list(rank = size, gram = stages$gram()))
    left <- eigen(diag(size) - crossprod(basis_rows(whole, rows)), symmetric = TRUE)
    if (min(left$values) > 1e-4) {
      root <- t(left$vectors) * sqrt(left$values)
      return(list(factor = root %*% stages$factor, effects_rank = 0))
    }
  }
  list(factor = stage_factor(stages$columns[-rows, , drop = FALSE]), effects_rank = 0)
}

# `work(rows, kept)` for each of some disjoint `sets` of rows, where `kept` is as from
# `kept_factor()`. The cases in no set are decomposed once, and the sets are put back by halves.
without_each_set <- function(model, stages, sets, work) {
  if (length(sets) == 0 || !is.null(model$absorbed)) {
    return(lapply(sets, function(rows) work(rows, kept_factor(model, stages, rows))))
  }
  with_sets <- function(factor, sets) {
    stage_factor(rbind(factor, stages$columns[unlist(sets), , drop = FALSE]))
  }
  descend <- function(factor, sets) {
    if (length(sets) == 1) {
      return(list(work(sets[[1]], list(factor = factor, effects_rank = 0))))
    }
    half <- seq_len(length(sets) %/% 2)
    c(
      descend(with_sets(factor, sets[-half]), sets[half]),
      descend(with_sets(factor, sets[half]), sets[-half])
    )
  }
  descend(stage_factor(stages$columns[-unlist(sets), , drop = FALSE]), unname(sets))
}

# The fit from a `factor`: its `coefficients`, with 0 for one that is left out; the `root` of their
# information, and the `whitener` that inverts it; the directions that are `lost`; the residual sum
# of `squares`; and whether it `is_unidentified`, so that the residuals have no one value.
solve_stages <- function(factor, stages) {
  count <- length(stages$regressors)
  factor <- rbind(factor, 0)
  first <- qr(factor[, c(stages$controls, stages$excluded), drop = FALSE])
  real <- factor[, c(stages$regressors, ncol(factor)), drop = FALSE]
  top <- qr.qty(first, real)[seq_len(max(first$rank, 1)), , drop = FALSE] * (first$rank > 0)
  lengths <- column_lengths(real)[seq_len(count)]
  top[, which(column_lengths(top)[seq_len(count)] <= 1e-7 * lengths)] <- 0
  second <- qr(top[, seq_len(count), drop = FALSE])
  own <- seq_len(second$rank)
  kept <- second$pivot[own]
  root <- triangle(second, seq_len(count))
  whitener <- matrix(0, count, second$rank)
  if (second$rank > 0) {
    whitener[kept, ] <- backsolve(root[, own, drop = FALSE], diag(second$rank))
  }
  root <- root[, order(second$pivot), drop = FALSE]
  lost <- (diag(count) - whitener %*% root)[, setdiff(seq_len(count), kept), drop = FALSE]
  coefficients <- drop(whitener %*% qr.qty(second, top[, count + 1])[own])
  shares <- abs(lost) * replace(lengths, lengths == 0, 1)
  shares <- shares / rep(colSums(shares), each = count)
  sizes <- colSums(abs(lost) * lengths)
  list(
    coefficients = coefficients, root = root, whitener = whitener, lost = lost,
    is_inestimable = rowSums(shares > 1e-7) > 0,
    squares = sum((real %*% c(-coefficients, 1))^2),
    noise = sum(abs(coefficients) * lengths) * .Machine$double.eps,
    log_information = 2 * sum(log(abs(diag(second$qr)[own]))),
    is_unidentified = any(row_lengths(t(real[, seq_len(count), drop = FALSE] %*% lost)) > 1e-6 * sizes)
  )
}

# As `row_refit()`, with the `changes` in the coefficients. Its `fall` is from Wald's test of a
# dummy for each of the `rows`, each its own instrument.
two_stage_refit <- function(model, stages, rows, kept = kept_factor(model, stages, rows)) {
  solved <- solve_stages(kept$factor, stages)
  changes <- solved$coefficients - unname(model$coefficients)
  factor <- triangle(model)
  coordinates <- drop(factor %*% changes)
  if (ncol(solved$lost) > 0) {
    coordinates <- qr.resid(qr(factor %*% solved$lost, tol = 0), coordinates)
  }
  count <- model$n - length(rows)
  df <- max(count - ncol(solved$whitener) - kept$effects_rank, 0)
  noise <- solved$noise * (8 + sqrt(as.double(count) * model$rank))
  has_error <- all(df > 0, sqrt(solved$squares) > noise, !solved$is_unidentified, !model$is_perfect)
  c(deleted_stage_rows(model, stages, rows, solved, changes), list(
    changes = changes, coordinates = coordinates, unscaled = row_lengths(solved$whitener),
    is_inestimable = solved$is_inestimable, is_unbounded = logical(model$rank),
    is_unidentified = solved$is_unidentified,
    root = solved$root %*% as_coefficients(model, diag(model$rank)),
    log_information = solved$log_information - 2 * sum(log(abs(diag(factor)))),
    deviance = solved$squares, pearson_sum = solved$squares, df_residual = as.double(df),
    dispersion = if (has_error) solved$squares / df else NA_real_, converged = TRUE
  ))
}

# The fields of that refit for the deleted `rows`.
deleted_stage_rows <- function(model, stages, rows, solved, changes) {
  own <- stages$columns[rows, c(stages$regressors, ncol(stages$columns)), drop = FALSE]
  x <- own[, seq_len(model$rank), drop = FALSE]
  errors <- drop(own %*% c(-solved$coefficients, 1))
  is_unpredicted <- rowSums(abs(x %*% solved$lost) > 1e-7 * abs(x) %*% abs(solved$lost)) > 0
  stacked <- qr(rbind(x, solved$root), tol = 0)
  list(
    errors = errors, fitted_changes = drop(x %*% changes),
    leverages = replace(rowSums((x %*% solved$whitener)^2), is_unpredicted, Inf),
    fall = sum(qr.resid(stacked, c(errors, numeric(nrow(solved$root))))^2)
  )
}
