# The model with columns added, from its last least-squares step.

# A variable for `extend_model()`, on a scale where its powers stay distinct and finite.
# It may be centred only if the model spans what that changes.
# `source` is as for `sourced_values()`.
as_factor_of <- function(values, is_centred = TRUE, source = NULL) {
  centre <- if (is_centred) median_of(values[spread_sample(length(values), 500)]) else 0
  reach <- max(abs(finite_range(values) - centre), .Machine$double.xmin)
  list(values = values, centre = centre, scale = 1 / reach, source = source)
}

# The regression on the model of a column for each of `products`, which lists the `variables`
# to multiply; then of the spline for each variable that has `knots`; and last of the residuals.
extend_model <- function(model, variables, products = list()) {
  answer <- if (is_partitioned(model)) {
    extend_partitions(model, variables, products)
  } else {
    run_kernel(rust_extend, model, variables, lapply(products, as.integer))
  }
  coordinates <- matrix(answer$coordinates, model$rank)
  cross <- matrix(answer$cross, ncol(coordinates))
  # The tolerance is that by which `lm` finds a column aliased.
  is_new <- diag(cross) > 1e-14 * (diag(cross) + colSums(coordinates^2))
  list(coordinates = coordinates, cross = cross, is_new = is_new)
}

# What adding some `columns` of an extension gives: `df`, the `gain` and what is `left` of the
# squared residuals, and the added columns' `coefficients`.
extension_fit <- function(extension, columns) {
  last <- ncol(extension$cross)
  is_new <- extension$is_new[columns]
  kept <- columns[is_new]
  fit <- list(df = 0, gain = 0, coefficients = numeric(length(columns)))
  if (length(kept) == 1) {
    # Most candidates have one column, and a search has hundreds.
    slope <- extension$cross[kept, last] / extension$cross[kept, kept]
    fit$coefficients[is_new] <- slope
    fit[c("df", "gain")] <- list(1L, slope * extension$cross[kept, last])
  } else if (length(kept) > 1) {
    lengths <- sqrt(extension$cross[cbind(kept, kept)])
    spectrum <- eigen(extension$cross[kept, kept] / outer(lengths, lengths), symmetric = TRUE)
    variances <- spectrum$values[spectrum$values > 1e-12]
    axes <- spectrum$vectors[, seq_along(variances), drop = FALSE]
    scores <- drop(crossprod(axes, extension$cross[kept, last] / lengths))
    fit$coefficients[is_new] <- drop(axes %*% (scores / variances)) / lengths
    fit[c("df", "gain")] <- list(length(variances), sum(scores^2 / variances))
  }
  c(fit, left = max(extension$cross[last, last] - fit$gain, 0))
}

# The change in the model's own coefficients when those `columns` are added.
extension_changes <- function(model, extension, columns, fit = extension_fit(extension, columns)) {
  involved <- extension$coordinates[, c(columns, ncol(extension$cross)), drop = FALSE]
  drop(as_coefficients(model, involved %*% c(-fit$coefficients, 1)))
}

# The test of a `gain` on `df`: chi-square if the dispersion is fixed, and otherwise F, with
# the squared Pearson residuals that are `left`. Vectorized.
gain_test <- function(model, gain, df, left) {
  if (model$has_fixed_dispersion) {
    statistic <- gain / model$dispersion
    return(list(
      statistic = statistic, df = as.double(df), df.residual = NA_real_ * df,
      p.value = stats::pchisq(statistic, df, lower.tail = FALSE)
    ))
  }
  df_residual <- as.double(model$df_residual - df)
  statistic <- (gain / df) / (left / df_residual)
  list(
    statistic = statistic, df = as.double(df), df.residual = df_residual,
    p.value = stats::pf(statistic, df, df_residual, lower.tail = FALSE)
  )
}

# A cubic spline of `values` for `extend_model()`, with knots at their quantiles.
as_spline_of <- function(values, pieces = min(max(floor(length(values)^0.25), 2), 10)) {
  inner <- stats::quantile(values, seq_len(pieces - 1) / pieces, names = FALSE)
  list(values = values, knots = unique(sort(c(finite_range(values), inner))))
}

# The unweighted mean of each estimable column.
column_means <- function(model) {
  unweighting <- lapply(list(model$root_weights)[!is.null(model$root_weights)], function(roots) {
    list(values = 1 / roots, centre = 0, scale = 1)
  })
  sums <- extend_model(model, unweighting, list(rep(seq_along(unweighting), 2)))$coordinates[, 1]
  drop(sums %*% triangle(model, seq_len(model$rank))) / model$n
}
