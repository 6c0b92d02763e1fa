# Two-stage least squares without some cases, from a small *factor* that has the cross-products of
# the stages' columns on the cases that are kept.

# Of the rows of `columns`, with no more rows than columns.
stage_factor <- function(columns) {
  if (nrow(columns) <= ncol(columns)) columns else decompose_stages(columns)$factor
}

# The `factor` without the used `rows`. They are taken from the whole, unless that would lose
# digits or change the effects.
kept_factor <- function(model, stages, rows) {
  size <- ncol(stages$factor)
  if (length(rows) == 0) {
    return(list(factor = stages$factor, absorbed = model$absorbed))
  }
  if (!is.null(model$absorbed)) {
    return(kept_with_effects(model, stages, rows))
  }
  if (model$n > size && all(diag(stages$factor) != 0)) {
    whole <- c(stages[c("qr", "qraux")], list(rank = size, gram = stages$gram()))
    left <- eigen(diag(size) - crossprod(basis_rows(whole, rows)), symmetric = TRUE)
    if (min(left$values) > 1e-4) {
      root <- t(left$vectors) * sqrt(left$values)
      return(list(factor = root %*% stages$factor))
    }
  }
  list(factor = stage_factor(stages$columns[-rows, , drop = FALSE]))
}

# The same with the effects `absorbed` again. The `deleted` rows are net of what those predict.
kept_with_effects <- function(model, stages, rows) {
  roots <- model$root_weights %||% rep(1, model$n)
  absorbed <- reweighted_effects(model$absorbed, replace(roots, rows, 0))
  raw <- stages$raw()
  weighted <- raw * absorbed$roots
  within <- raw - fit_of_effects(absorbed, weighted)
  net <- net_stage_columns(weighted, absorbed, net = within * absorbed$roots)
  list(
    factor = stage_factor(net), absorbed = absorbed,
    deleted = within[rows, , drop = FALSE] * roots[rows]
  )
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
      return(list(work(sets[[1]], list(factor = factor))))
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
  unmatched <- row_lengths(t(real[, seq_len(count), drop = FALSE] %*% lost))
  list(
    coefficients = coefficients, root = root, whitener = whitener, lost = lost,
    is_inestimable = rowSums(shares > 1e-7) > 0,
    squares = sum((real %*% c(-coefficients, 1))^2),
    noise = sum(abs(coefficients) * lengths) * .Machine$double.eps,
    log_information = 2 * sum(log(abs(diag(second$qr)[own]))),
    is_unidentified = any(unmatched > 1e-6 * colSums(abs(lost) * lengths))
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
  df <- max(count - ncol(solved$whitener) - (kept$absorbed$rank %||% 0), 0)
  noise <- solved$noise * (8 + sqrt(as.double(count) * model$rank))
  has_error <- all(df > 0, sqrt(solved$squares) > noise, !solved$is_unidentified, !model$is_perfect)
  refit <- c(deleted_stage_rows(model, stages, rows, solved, kept), list(
    changes = changes, coordinates = coordinates, unscaled = row_lengths(solved$whitener),
    is_inestimable = solved$is_inestimable, is_unbounded = logical(model$rank),
    is_unidentified = solved$is_unidentified,
    root = solved$root %*% as_coefficients(model, diag(model$rank)),
    log_information = solved$log_information - 2 * sum(log(abs(diag(factor)))),
    deviance = solved$squares, pearson_sum = solved$squares, df_residual = as.double(df),
    dispersion = if (has_error) solved$squares / df else NA_real_, converged = TRUE
  ))
  if (is.null(kept$deleted)) {
    return(refit)
  }
  with_effects_refitted(model, stages, rows, solved, kept$absorbed, refit)
}

# The fields of that refit for the deleted `rows`.
deleted_stage_rows <- function(model, stages, rows, solved, kept) {
  own <- kept$deleted %||% stages$columns[rows, , drop = FALSE]
  x <- own[, stages$regressors, drop = FALSE]
  errors <- drop(own[, ncol(own)] - x %*% solved$coefficients)
  is_lost <- rowSums(abs(x %*% solved$lost) > 1e-7 * abs(x) %*% abs(solved$lost)) > 0
  list(
    errors = errors, fitted_changes = model$working[rows] - errors,
    leverages = replace(rowSums((x %*% solved$whitener)^2), is_lost, Inf),
    fall = shift_squares(x, errors, solved)
  )
}

# The `errors` of prediction at `x`, in the inverse of their covariance at unit dispersion.
shift_squares <- function(x, errors, solved) {
  stacked <- qr(rbind(x, solved$root), tol = 0)
  sum(qr.resid(stacked, c(errors, numeric(nrow(solved$root))))^2)
}

# `refit`, with the part in each field of the effects, as they are `absorbed` without the `rows`.
with_effects_refitted <- function(model, stages, rows, solved, absorbed, refit) {
  codes <- replace(rep(2L, model$n), rows, 1L)
  x <- picked_columns(list(stages$columns), stages$regressors)
  left <- drop(stages$columns[, ncol(stages$columns)] - x %*% solved$coefficients)
  powered <- function(x, power) {
    found <- if_solved(group_powers(model$absorbed, x, codes, 1, power))
    if (is.null(found)) NA * x[rows, , drop = FALSE] else found$values[rows, , drop = FALSE]
  }
  half <- powered(cbind(left, x), -1 / 2)
  refit$fall <- if (anyNA(half)) {
    NA_real_
  } else {
    shift_squares(half[, -1, drop = FALSE], half[, 1], solved)
  }
  weights <- (model$root_weights[rows] %||% 1)^2
  refit$leverages <- refit$leverages + absorbed_leverage(absorbed)[rows] * weights
  refit$log_information <- refit$log_information + absorbed$log_information -
    model$absorbed$log_information
  if (absorbed$rank < model$absorbed$rank) {
    refit$leverages[is_unpredicted(absorbed, rows)] <- Inf
    refit$log_information <- NA_real_
  }
  squares <- sum(refit$coordinates^2)
  refit$distance <- function() squares + max(sum(powered(cbind(left), -1)^2) - sum(half[, 1]^2), 0)
  refit
}
