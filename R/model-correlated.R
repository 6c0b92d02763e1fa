# A linear model with correlated errors, as least squares on its whitened columns.
#
# Deleting a case is giving it a mean of its own. Its whitened dummy takes the place of its row, so
# its residual is conditional on all the other cases, and the usual formulas are exact.

# `model` is the fit at the same coefficients if the `correlation` is ignored, and `x` its columns.
with_correlation <- function(model, x, correlation) {
  whitener <- correlation$whitener(seq_len(model$n))
  weighted <- model$working
  residuals <- whiten(whitener, weighted)
  rss <- sum(residuals^2)
  columns <- whiten(whitener, if (is.null(model$root_weights)) x else x * model$root_weights)
  why <- "this fit's are correlated"
  whitened <- new_model(model, decompose_columns(columns, NULL), list(
    working = residuals, pearson = residuals, x = x, unweighted = unweighted_residuals(model),
    deviance = rss, dispersion = if (model$is_perfect) NA_real_ else rss / model$df_residual,
    order = if (is.unsorted(correlation$order)) correlation$order,
    advice = list(normality = "Look at the furthest cases."),
    lacks = list(independence = why, powers = "this fit's errors are correlated")
  ))
  aliased <- triangle(model, model$rank + seq_along(model$aliased))
  # The inverse covariance times the basis and the residuals, and its diagonal.
  conditional <- remembered(function(...) {
    list(
      basis = whiten_transposed(whitener, columns %*% as_coefficients(whitened, diag(model$rank))),
      residuals = whiten_transposed(whitener, residuals),
      precisions = run_kernel(rust_bin_sums, whitener$column, whitener$value^2)
    )
  })
  removed <- function(sets) removed_sets(conditional(), precision_factors(whitener, sets), sets)
  refit <- function(model, rows) correlated_refit(model, whitener, conditional(), removed, rows)
  single <- remembered(function(...) {
    conditional_deletions(whitened, conditional(), weighted, refit)
  })
  new_model(whitened, list(
    alias_columns = triangle(whitened) %*% as_coefficients(model, aliased),
    operations = c(deletion_operations(function(kind) single(), removed), list(
      refit = refit, extend = whitened_extension(whitener),
      sample = function(...) correlated_sample(correlation, ...),
      representative_rows = function(model, count, hat) {
        sort(union(correlation$order[spread_runs(model$n, count)], largest(hat, count %/% 30)))
      }
    ))
  ))
}

# As `single()` in model-deletion.R. `weighted` has the residuals before whitening.
conditional_deletions <- function(model, conditional, weighted, refit) {
  residuals <- conditional$residuals / sqrt(conditional$precisions)
  hat <- pmin(row_squares(conditional$basis) / conditional$precisions, 1)
  complement <- complement_of(hat)
  errors <- residuals / complement
  dispersion <- (model$deviance - residuals * errors) / (model$df_residual - 1)
  # The subtraction loses its digits for a case that holds nearly all of the error.
  for (row in which(dispersion < 1e-4 * model$dispersion & model$df_residual > 1)) {
    dispersion[row] <- refit(model, row)$dispersion
  }
  standardized <- residuals / sqrt(complement)
  deleted <- errors / sqrt(conditional$precisions)
  list(
    hat = hat, complement = complement, residual = weighted, deleted = deleted,
    standardized = standardized, studentized = standardized,
    moves = function(directions, rows) {
      matrix_part(conditional$basis, rows) %*% directions * deleted[rows %||% TRUE]
    },
    move_squares = hat * errors^2, own_move = sqrt(hat) * errors,
    dispersion = dispersion + if (model$is_perfect || model$df_residual < 2) NA else 0
  )
}

# As `removed()` there, with the `factor` of each set's precision.
removed_sets <- function(conditional, factors, sets) {
  Map(sets, factors, f = function(rows, factor) {
    basis <- backsolve(factor, conditional$basis[rows, , drop = FALSE], transpose = TRUE)
    residuals <- backsolve(factor, conditional$residuals[rows], transpose = TRUE)
    list(
      information = diag(ncol(basis)) - crossprod(basis), score = crossprod(basis, residuals),
      leverage = sum(basis^2), factor = factor
    )
  })
}

# As `row_refit()`. A deleted case is predicted from the kept ones' errors too.
correlated_refit <- function(model, whitener, conditional, removed, rows) {
  if (length(rows) == 0) {
    return(row_refit(model, rows))
  }
  own <- removed(list(rows))[[1]]
  conditional_refit(model, conditional, own, rows, function(coordinates, shifts) {
    left <- model$working - combine_basis(model, coordinates)[[1]] -
      whiten(whitener, replace(numeric(model$n), rows, shifts))
    sum(left^2)
  })
}

# The same from the rows' `own` part, as `removed_sets()` has it. `squares()` gives what is left for
# the new coordinates and the shifts in those rows' means.
conditional_refit <- function(model, conditional, own, rows, squares) {
  half <- solve_information(model, own$information)$whitener
  coordinates <- -drop(half %*% crossprod(half, own$score))
  covariance <- chol2inv(own$factor)
  spread <- sqrt(diag(covariance))
  basis <- covariance %*% conditional$basis[rows, , drop = FALSE]
  moved <- drop(basis %*% coordinates)
  shifts <- drop(covariance %*% conditional$residuals[rows]) - moved
  refit_fields(model, rows, coordinates, own$information, squares(coordinates, shifts), list(
    basis = basis / spread, errors = shifts / spread, fitted_changes = moved / spread
  ))
}

# As `row_extension()`.
whitened_extension <- function(whitener) {
  function(model, variables, products) {
    columns <- added_columns(model, variables, products) * (model$root_weights %||% 1)
    added <- as_plain_columns(whiten(whitener, columns))
    row_extension(replace(model, "root_weights", list(NULL)), added$variables, added$products)
  }
}

# As `row_sample()`. The sample's errors are whitened among themselves.
correlated_sample <- function(correlation, model, rows, coordinates) {
  whitener <- correlation$whitener(rows)
  roots <- model$root_weights[rows]
  unweighted <- model$x[rows, , drop = FALSE] %*% as_coefficients(model, diag(model$rank))
  shift <- drop(unweighted %*% coordinates)
  basis <- whiten(whitener, unweighted * (roots %||% 1))
  residuals <- whiten(whitener, (model$unweighted[rows] - shift) * (roots %||% 1))
  new_sample(model, rows, coordinates, basis, basis, list(
    pearson = residuals, working = residuals, root_weights = roots,
    predictor = on_used_rows(restricted_to(model, rows), model$predictor) + shift,
    operations = list(extend = whitened_extension(whitener))
  ))
}

# About `count` of the numbers to `n`, in 50 runs that are spread evenly.
spread_runs <- function(n, count) {
  width <- count %/% 50
  unique(c(outer(seq_len(width), round(seq(0, n - width, length.out = 50)), `+`)))
}
