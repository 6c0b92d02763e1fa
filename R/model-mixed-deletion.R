# Deleting cases from a mixed model, at its variance components.
#
# The effects are predicted again, and keep their rows. Cook's distance and COVRATIO are those of
# the fixed coefficients; a hat-value is the weight of a case in its own conditional fitted value.

# As `single()` in model-deletion.R.
mixed_deletions <- function(model, kind) {
  dummies <- case_dummies(model)
  slopes <- row_squares(dummies$basis)
  hat <- pmin(dummies$taken + slopes, 1)
  complement <- complement_of(hat)
  errors <- dummies$residuals / complement
  shown <- if (is.null(model$likelihood)) {
    dummies$residuals
  } else if (kind == "pearson") {
    model$pearson
  } else {
    on_used_rows(model, model$residuals())
  }
  pearson <- if (is.null(model$likelihood)) shown else model$pearson
  standardized <- shown / sqrt(complement)
  list(
    hat = hat, complement = complement / (1 - dummies$taken),
    residual = if (is.null(dummies$lengths)) shown else dummies$plain,
    deleted = shown / complement / (dummies$lengths %||% 1), standardized = standardized,
    studentized = sign(shown) * sqrt(shown^2 + hat * pearson^2 / complement),
    moves = function(directions, rows) {
      matrix_part(dummies$basis, rows) %*% directions * errors[rows %||% TRUE]
    },
    move_squares = slopes * errors^2, own_move = sqrt(hat) * pearson / complement,
    dispersion = deleted_dispersions(model, dummies$residuals * errors)
  )
}

# Deleting a case is giving it a dummy. For each one, at unit length: its products with the `basis`
# and with the `residuals`, and the share of it that the effects have `taken`. With correlated
# errors there are the dummies' `lengths` too, and the `plain` residuals before whitening.
case_dummies <- function(model) {
  random <- model$random
  basis <- basis_matrix(model)
  if (is.null(random$whitener)) {
    taken <- effects_leverage(model)
    return(list(basis = basis, residuals = oriented_pearson(model), taken = taken))
  }
  lengths <- sqrt(run_kernel(rust_bin_sums, random$whitener$column, random$whitener$value^2))
  products <- function(x) whiten_transposed(random$whitener, x) / lengths
  columns <- lapply(spherical_columns(random$terms), function(own) {
    products(as_mixed_rows(model, own))
  })
  list(
    basis = products(basis), residuals = products(model$working), lengths = lengths,
    taken = probed_variances(model, list(rows = seq_len(model$n), columns = columns)),
    plain = model$unweighted * (model$root_weights %||% 1)
  )
}

# The dispersion without each case, whose deletion has this `fall` in the sum of squares.
deleted_dispersions <- function(model, fall) {
  if (model$has_fixed_dispersion) {
    return(rep(model$dispersion, model$n))
  }
  dispersion <- (model$dispersion * model$df_residual - fall) / (model$df_residual - 1)
  # The subtraction loses its digits for a case that holds nearly all of the error.
  for (row in which(dispersion < 1e-4 * model$dispersion & model$df_residual > 1)) {
    dispersion[row] <- mixed_refit(model, row)$dispersion
  }
  dispersion + if (model$df_residual < 2) NA else 0
}

# As `row_refit()`.
mixed_refit <- function(model, rows) {
  if (!is.null(model$random$whitener) && length(rows) > 0) {
    return(correlated_mixed_refit(model, rows))
  }
  refit <- absorbed_refit(whole_problem(model), rows)
  refit$log_information <- sum(log(rowSums(refit$root^2)))
  refit[!names(refit) %in% c("distance", "hat", "pulls", "residuals")]
}

# The same with correlated errors. The inverse covariance of the `rows` is what the effects leave of
# their whitened dummies.
correlated_mixed_refit <- function(model, rows) {
  whitener <- model$random$whitener
  if (length(rows) > 5e7 / model$n) {
    abort(
      "With correlated errors at most ", format_count(5e7 %/% model$n), " of these cases can be ",
      "deleted together, but there are ", format_count(length(rows)), ". Delete fewer."
    )
  }
  dummies <- matrix(0, model$n, length(rows))
  dummies[cbind(rows, seq_along(rows))] <- 1
  net <- net_of_random(model$random$system, whiten(whitener, dummies))
  conditional <- list(
    basis = whiten_transposed(whitener, basis_matrix(model)),
    residuals = whiten_transposed(whitener, model$working)
  )
  own <- removed_sets(conditional, list(chol(crossprod(net))), list(rows))[[1]]
  whole <- whole_problem(model)
  conditional_refit(model, conditional, own, rows, function(coordinates, shifts) {
    sum((whole$working - combine_basis(whole, coordinates)[[1]] - net %*% shifts)^2)
  })
}

# As `row_group_changes()`, with Cook's distance for the coefficients alone.
mixed_group_changes <- function(model, codes, count, positions) {
  whole <- whole_problem(model)
  changes <- absorbed_group_changes(
    whole, extra_filled(model, codes, count + 1L), count, seq_len(model$rank)
  )
  moves <- do.call(cbind, changes[-(1:2)]) %*% t(triangle(model))
  c(changes[1], list(rowSums(moves^2)), changes[2 + positions])
}
