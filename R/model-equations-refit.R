# Refits of a model with several equations without some of its cases.

# As `row_refit()`. Changes are from the exact maximum, which the fit may stop a little short of.
equation_refit <- function(model, rows) {
  whole <- model$equations$maximum()
  kept <- equations_on(whole$equations, setdiff(seq_len(model$n), rows))
  check_categories_left(model, kept, rows)
  lost <- lost_coefficients(kept, model$intercepts, kept$parts[length(rows) > 0])
  found <- if (length(rows) == 0) {
    replace(whole, "changes", list(0 * whole$changes))
  } else {
    maximize_equations(without_coefficients(kept, lost$dropped))
  }
  own <- setdiff(seq_len(model$rank), lost$dropped)
  filled <- function(values, filler = 0) replace(rep(filler, model$rank), own, values)
  changes <- filled(found$changes)
  deviance <- function(equations) sum(moved_residuals(equations, 0, "deviance")^2)
  root <- found$root %*% as_coefficients(model, diag(model$rank))[own, , drop = FALSE]
  list(
    changes = changes, coordinates = drop(triangle(model) %*% changes), root = root,
    log_information = if (length(lost$dropped) == 0) determinant(root)$modulus[[1]] * 2 else -Inf,
    unscaled = filled(row_lengths(backsolve(found$root, diag(length(own))))),
    is_inestimable = lost$is_inestimable, is_unbounded = filled(found$is_unbounded, FALSE),
    converged = found$converged, deviance = deviance(found$equations), dispersion = 1,
    fall = deviance(whole$equations) - deviance(found$equations),
    df_residual = as.double(model$n - length(rows) - length(own)),
    df_removed = as.double(length(rows) * kept$outcome$df - length(lost$dropped))
  )
}

check_categories_left <- function(model, kept, rows) {
  empty <- empty_categories(kept)
  if (length(empty) > 0) {
    abort(
      "Without ", name_cases(model, rows), " no case is in ", enumerate(empty), ", so the model ",
      "cannot be refitted. Merge that category with another, and fit it again."
    )
  }
}

# The coefficients to be `dropped` for the `kept` cases to estimate the rest, and whether each of
# the model's `is_inestimable`. A part without an intercept of its own has the thresholds for one.
lost_coefficients <- function(kept, intercepts = NULL, parts = kept$parts) {
  dropped <- integer()
  is_inestimable <- logical(equation_rank(kept))
  for (part in parts) {
    shared <- !0 %in% part$assign && identical(kept$outcome$family, "ordinal")
    x <- cbind(if (shared) 1, part$x)
    found <- qr(x)
    aliased <- found$pivot[-seq_len(found$rank)]
    if (length(aliased) > 0) {
      weights <- or_zero(qr.coef(found, x[, aliased, drop = FALSE])) * column_lengths(x)
      involved <- union(aliased, which(rowSums(abs(weights)) > 1e-7 * max(abs(weights)))) - shared
      dropped <- c(dropped, part$positions[aliased - shared, ])
      is_inestimable[c(part$positions[involved, ], if (0 %in% involved) intercepts)] <- TRUE
    }
  }
  list(dropped = dropped, is_inestimable = is_inestimable)
}

# The `equations` with the coefficients at some `positions` held where they are.
without_coefficients <- function(equations, positions) {
  places <- cumsum(!seq_len(equation_rank(equations)) %in% positions)
  parts <- lapply(equations$parts, function(part) {
    own <- which(!part$positions[, 1] %in% positions)
    replace(part, c("x", "positions"), list(
      matrix_part(part$x, NULL, own), matrix(places[part$positions[own, ]], length(own))
    ))
  })
  replace(equations, "parts", list(Filter(has_columns, parts)))
}

# As `row_refit_measures()`.
equation_refit_measures <- function(model, row, refit, kind, one_step) {
  own <- equations_on(model$equations, row)
  shifts <- equation_predictors(own$parts, refit$changes)
  distance <- if (refit$is_finite) squared_move(refit) else NA_real_
  residual <- one_step$residual[row]
  gain <- refit$fall - moved_residuals(own, 0, "deviance")^2
  c(
    sign(residual) * sqrt(max(residual^2 + gain, 0)), moved_residuals(own, shifts, kind), 1,
    cooks_distance(model, distance), sign(residual) * sqrt(distance),
    covariance_ratio(model, refit)
  )
}
