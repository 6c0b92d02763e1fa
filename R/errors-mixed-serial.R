# Autocorrelation within the groups of a linear mixed model.
#
# Its conditional residuals are correlated even if its errors are not, and the estimated variance
# components take up part of any real correlation. So the products of residuals that are a lag apart
# are taken net of the components' own scores, and compared with those of simulated fits. That is
# the efficient score test.

# The grouping with most levels, unless each case has its own.
innermost_grouping <- function(model) {
  groupings <- shared_groupings(model)
  if (length(groupings) > 0) groupings[[1]]
}

# That as a clustering, or NULL.
innermost_clustering <- function(model) {
  unit <- innermost_grouping(model)
  if (!is.null(unit)) {
    groups <- structure(unit$codes, levels = make.unique(unit$labels), class = "factor")
    as_clustering(groups, unit$name)
  }
}

# As `consecutive_tests()`. The autocorrelations and statistics are net of what a right model gives.
mixed_serial_tests <- function(model, series, lags, drawn) {
  drawn <- max(lags, min(drawn, 12))
  pairs <- lagged_pairs(model, series, lags, drawn)
  measure <- function(cases, ...) {
    products <- lapply(pairs, function(own) {
      colSums(cases[own$later, , drop = FALSE] * cases[own$earlier, , drop = FALSE])
    })
    sums <- do.call(rbind, c(products, list(component_scores(model, cases))))
    sums / rep(colSums(cases^2), each = nrow(sums))
  }
  observed <- drop(measure(matrix(model$working)))
  count <- affordable_samples(model, 4e6, 40 + length(observed), 2000 + length(observed))
  samples <- t(with_fixed_seed(null_mixed_samples(model, count, measure)))
  found <- net_of_scores(observed, samples, drawn)
  sizes <- vapply(pairs, function(own) length(own$later), 0)
  if (all(is.na(found$excess[lags]))) {
    abort(
      "These series are too short to tell autocorrelation from the random effects, which explain ",
      "any correlation at lag ", enumerate(lags, 3, "or"), ". It takes more cases in each."
    )
  }
  errors <- sqrt(diag(found$covariance))
  autocorrelations <- found$excess * model$n / sizes
  joint <- vapply(lags, joint_lag_test, numeric(2), found)
  t <- (found$excess / errors)[lags]
  list(
    autocorrelations = autocorrelations, statistic = 2 * (1 - autocorrelations[lags]),
    tails = rbind(stats::pt(-t, found$df), stats::pt(t, found$df)),
    pairs = or_zero((sizes / (model$n * errors))^2), joint = joint[1, ], joint_df = joint[2, ]
  )
}

# For each lag up to `drawn`, the rows that are `later` and `earlier` in its pairs.
lagged_pairs <- function(model, series, lags, drawn) {
  clock <- series_clock(series, model$n, drawn + 1)
  order <- series$order %||% seq_len(model$n)
  pairs <- lapply(seq_len(drawn), function(lag) {
    earlier <- earlier_cases(clock, lag)
    list(later = order[!is.na(earlier)], earlier = order[earlier[!is.na(earlier)]])
  })
  check_some_pairs(vapply(pairs, function(own) length(own$later), 0), lags)
  pairs
}

# For each column of weighted `residuals`, the quadratic forms that the variance components are
# estimated from. They are on the terms' own columns, and so still serve a variance of 0.
component_scores <- function(model, residuals) {
  do.call(rbind, lapply(model$random$terms, function(term) {
    is_scaled <- term$shape == "other"
    columns <- as_mixed_rows(model, if (is_scaled) term$columns %*% term$root else term$columns)
    sums <- lapply(seq_len(ncol(columns)), function(j) rowsum(residuals * columns[, j], term$codes))
    pairs <- rbind(cbind(seq_along(sums), seq_along(sums)), correlated_pairs(term))
    scores <- do.call(rbind, lapply(asplit(pairs, 1), function(own) {
      colSums(sums[[own[1]]] * sums[[own[2]]])
    }))
    if (is_scaled) colSums(scores) else scores
  }))
}

# The `excess` of the first `count` of the `observed` values over their regression on the others
# among the `samples`; its `covariance`, and the `df` of that. NA where the others leave nothing.
net_of_scores <- function(observed, samples, count) {
  own <- seq_len(count)
  decomposition <- qr(cbind(1, samples[, -own, drop = FALSE]))
  kept <- seq_len(decomposition$rank)
  given <- c(1, observed[-own])[decomposition$pivot[kept]]
  weights <- backsolve(decomposition$qr, given, length(kept), transpose = TRUE)
  rotated <- qr.qty(decomposition, samples[, own, drop = FALSE])
  left <- rotated[-kept, , drop = FALSE]
  excess <- observed[own] - drop(weights %*% rotated[kept, , drop = FALSE])
  list(
    excess = replace(excess, colSums(left^2) <= 1e-12 * colSums(rotated^2), NA),
    covariance = crossprod(left) / nrow(left) * (1 + sum(weights^2)), df = nrow(left)
  )
}

# Hotelling's test of all the lags up to one, as a chi-square and its degrees of freedom.
joint_lag_test <- function(lag, found) {
  own <- which(!is.na(found$excess[seq_len(lag)]))
  if (length(own) == 0) {
    return(c(NA, 0))
  }
  covariance <- found$covariance[own, own, drop = FALSE]
  spectrum <- eigen(stats::cov2cor(covariance), symmetric = TRUE)
  is_kept <- spectrum$values > 1e-8
  along <- crossprod(spectrum$vectors, found$excess[own] / sqrt(diag(covariance)))
  count <- sum(is_kept)
  df <- found$df - count + 1
  f <- sum((along^2 / spectrum$values)[is_kept]) * df / (count * found$df)
  c(stats::qchisq(log_f_tail(f, count, df), count, lower.tail = FALSE, log.p = TRUE), count)
}
