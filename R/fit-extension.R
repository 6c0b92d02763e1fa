# The model with columns added, from its last least-squares step.

# A variable for `extend_model()`, on a scale where its powers stay distinct and finite.
# It may be centred only if the model spans what that changes.
# `source` is as for `sourced_values()`.
as_factor_of <- function(values, is_centred = TRUE, source = NULL) {
  centre <- if (is_centred) median_of(values[scattered_sample(length(values), 500)]) else 0
  reach <- max(abs(finite_range(values) - centre), .Machine$double.xmin)
  list(values = values, centre = centre, scale = 1 / reach, source = source)
}

# The regression on the model of a column for each of `products`, which lists the `variables`
# to multiply; then of the spline for each variable that has `knots`; and last of the residuals.
extend_model <- function(model, variables, products = list()) {
  answer <- compute(model, "extend", variables, products)
  if (!is.null(answer[["is_new"]])) {
    return(answer)
  }
  coordinates <- matrix(answer$coordinates, model$rank)
  cross <- matrix(answer$cross, ncol(coordinates))
  # The tolerance is that by which `lm` finds a column aliased.
  is_new <- diag(cross) > 1e-14 * (diag(cross) + colSums(coordinates^2))
  list(coordinates = coordinates, cross = cross, is_new = is_new)
}

# Where the coefficients of some added `columns` are in an `extension`. If each column has several
# `sets` of them, all the first come before the second.
extension_places <- function(extension, columns) {
  sets <- sets_of(extension)
  width <- (ncol(extension$cross) - 1) / sets
  if (sets == 1) columns else c(outer(columns, (seq_len(sets) - 1) * width, "+"))
}

# The columns' `coordinates` in the basis, and the `cross`-products of what is left of them.
row_extension <- function(model, variables, products) {
  if (!is.null(model$extra)) {
    variables <- with_extra_values(model, variables)
  }
  run_kernel(
    rust_extend, with_extra_rows(model, "constant"), variables, lapply(products, as.integer)
  )
}

# The `variables` with values on the extra rows too. Those with one `source` share one copy.
with_extra_values <- function(model, variables) {
  sources <- lapply(seq_along(variables), function(i) variables[[i]]$source %||% i)
  first <- match(sources, sources)
  for (i in seq_along(variables)) {
    values <- variables[[first[i]]]$values
    variables[[i]]$values <- if (first[i] < i) values else extra_filled(model, values, values[1])
  }
  variables
}

# The unweighted columns that those arguments stand for, as a matrix.
added_columns <- function(model, variables, products) {
  scaled <- function(variable) (variable$values - variable$centre) * variable$scale
  multiplied <- lapply(products, function(own) {
    Reduce(`*`, lapply(variables[own], scaled), rep(1, model$n))
  })
  splines <- lapply(Filter(function(variable) !is.null(variable$knots), variables), spline_columns)
  do.call(cbind, c(list(matrix(0, model$n, 0)), multiplied, splines))
}

spline_columns <- function(spline) {
  splines::splineDesign(sort(c(rep(range(spline$knots), 3), spline$knots)), spline$values)
}

# The first varies fastest, as in a model matrix.
crossed_columns <- function(first, second) {
  unlist(lapply(second, function(right) lapply(first, `*`, right)), recursive = FALSE)
}

# The columns of a matrix as `variables`, each its own one of the `products`.
as_plain_columns <- function(x) {
  own <- seq_len(ncol(x))
  list(
    variables = lapply(own, function(j) list(values = x[, j], centre = 0, scale = 1)),
    products = as.list(own)
  )
}

# The deviance, with any penalty, once a GLM is refitted with those columns.
extended_deviance <- function(model, variables, products) {
  if (!is.null(model$extra)) {
    x <- added_columns(model, variables, products)
    added <- as_plain_columns(rbind(x, matrix(0, length(model$extra$working), ncol(x))))
    return(run_kernel(rust_extended_deviance, model, added$variables, added$products))
  }
  run_kernel(rust_extended_deviance, model, variables, products)
}

# What adding some `columns` of an extension gives: `df`, what is `explained` and `left` of the
# squared residuals, and the added columns' `coefficients`.
extension_fit <- function(extension, columns) {
  last <- ncol(extension$cross)
  columns <- extension_places(extension, columns)
  is_new <- extension$is_new[columns]
  kept <- columns[is_new]
  fit <- list(df = 0, explained = 0, coefficients = numeric(length(columns)))
  if (length(kept) == 1) {
    # Most candidates have one column, and a search has hundreds.
    slope <- extension$cross[kept, last] / extension$cross[kept, kept]
    fit$coefficients[is_new] <- slope
    fit[c("df", "explained")] <- list(1L, slope * extension$cross[kept, last])
  } else if (length(kept) > 1) {
    lengths <- sqrt(extension$cross[cbind(kept, kept)])
    spectrum <- eigen(extension$cross[kept, kept] / outer(lengths, lengths), symmetric = TRUE)
    variances <- spectrum$values[spectrum$values > 1e-12]
    axes <- spectrum$vectors[, seq_along(variances), drop = FALSE]
    scores <- drop(crossprod(axes, extension$cross[kept, last] / lengths))
    fit$coefficients[is_new] <- drop(axes %*% (scores / variances)) / lengths
    fit[c("df", "explained")] <- list(length(variances), sum(scores^2 / variances))
  }
  c(fit, left = max(extension$cross[last, last] - fit$explained, 0))
}

# The change in the model's own coefficients when those `columns` are added.
extension_changes <- function(model, extension, columns, fit = extension_fit(extension, columns)) {
  involved <- extension$coordinates[, c(columns, ncol(extension$cross)), drop = FALSE]
  drop(as_coefficients(model, involved %*% c(-fit$coefficients, 1)))
}

# The test of what is `explained` on `df`: chi-square if the dispersion is fixed, and otherwise F,
# with the squared Pearson residuals that are `left`. Vectorized.
added_test <- function(model, explained, df, left) {
  if (model$has_fixed_dispersion) {
    statistic <- explained / model$dispersion
    return(list(
      statistic = statistic, df = as.double(df), df.residual = NA_real_ * df,
      p.value = stats::pchisq(statistic, df, lower.tail = FALSE)
    ))
  }
  df_residual <- as.double(model$df_residual - df)
  statistic <- (explained / df) / (left / df_residual)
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
  if (!is.null(model$x)) {
    return(colMeans(model$x))
  }
  unweighting <- lapply(list(model$root_weights)[!is.null(model$root_weights)], function(roots) {
    list(values = 1 / roots, centre = 0, scale = 1)
  })
  sums <- extend_model(model, unweighting, list(rep(seq_along(unweighting), 2)))$coordinates[, 1]
  drop(sums %*% triangle(model)) / model$n
}
