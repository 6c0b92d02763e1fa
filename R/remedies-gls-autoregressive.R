# The likelihood of autoregressive errors. See remedies-gls-likelihood.R for what a fit holds.

autoregressive_fit <- function(model, order, series) {
  solution <- autoregressive_solution(model, ar_layout(model, order, series))
  inverse <- as_coefficients(model, solution$whitener)
  c(solution, autoregression_fields(solution), list(
    changes = as_coefficients(model, solution$coordinates), unscaled = row_lengths(inverse)
  ))
}

autoregression_fields <- function(solution) {
  order <- length(solution$ar)
  list(
    name = paste0("AR(", order, ") errors"),
    parameters = stats::setNames(solution$ar, paste0("ar", seq_len(order))),
    cause = if (max(abs(solution$angles)) > 3.8) {
      "The errors are close to a random walk. Model the changes from one case to the next instead."
    }
  )
}

# The `size` of the autoregression, the rows in `order` and their `gaps`; the places of the cases
# that are `irregular`, for lack of that many consecutive predecessors; and their `filters`.
ar_layout <- function(model, size, series) {
  if ((model$rank + 1) * (size + 1) > 5000) {
    abort(
      "AR(", size, ") errors with ", count_of(model$rank, "coefficient"), " need too much memory. ",
      "Use a lower order, or robust_se() with `lag`."
    )
  }
  history <- ar_history(series$gaps %||% c(Inf, rep(1, min(model$n - 1, size))), size)
  if (!is.null(series$gaps) && max(history$counts) < size) {
    abort(
      "AR(", size, ") errors need series of more than ", count_of(size, "case"), ", but the ",
      "longest has ", max(history$counts) + 1, ". Check `cluster`, or use a lower order."
    )
  }
  irregular <- which(history$counts < size | history$is_gapped)
  list(
    size = size, order = series$order, gaps = series$gaps, irregular = irregular,
    filters = ar_filters(history, irregular), has_gaps = any(history$is_gapped),
    is_even = are_whole(history$gaps[history$gaps < Inf])
  )
}

# After one pass for the lagged cross-products, the likelihood costs nothing for a regular case. Its
# parameters are the `angles` whose tanh are the partial autocorrelations.
autoregressive_solution <- function(model, layout, start = NULL) {
  size <- model$rank + 1
  total <- sum_of_squares(model$working, "residuals")
  model$working <- model$working / sqrt(total)
  products_at <- whitened_products(model, layout)
  at <- function(angles) {
    # A negative correlation has no power for a gap that is not whole.
    process <- autoregression(if (layout$is_even) tanh(angles) else abs(tanh(angles)))
    tryCatch(error = function(error) list(value = Inf), {
      found <- products_at(process)
      factor <- chol(found$cross)
      value <- 2 * log(factor[size, size]) + found$log_determinant / model$n
      c(process, found, list(factor = factor, value = value))
    })
  }
  value_at <- function(angles) at(angles)$value
  angles <- least_value_near(
    value_at, start %||% starting_angles(model, layout, value_at), limit = 6
  )
  best <- at(angles)
  if (is.null(best$factor)) {
    abort("The autoregression fits the residuals exactly. Use a lower `ar`, or robust_se().")
  }
  own <- seq_len(model$rank)
  whitener <- backsolve(best$factor[own, own, drop = FALSE], diag(model$rank))
  list(
    rss = best$factor[size, size]^2 * total, whitener = whitener, ar = best$coefficients,
    coordinates = drop(whitener %*% best$factor[own, size]) * sqrt(total), angles = angles,
    log_determinant = best$log_determinant
  )
}

# A function from a process to the `cross`-products of the whitened basis and residuals, and the
# `log_determinant` of the errors' covariance.
whitened_products <- function(model, layout) {
  size <- model$rank + 1
  lagged <- run_kernel(rust_lagged, model, layout$order, layout$size, layout$irregular)
  lagged <- matrix(aperm(array(lagged, rep(c(size, layout$size + 1), 2)), c(1, 3, 2, 4)), size^2)
  filters <- layout$filters
  places <- unique(filters$column)
  rows <- layout$order[places] %||% places
  columns <- cbind(basis_rows(model, rows), model$working[rows])
  entries <- list(row = match(filters$row, places), column = match(filters$column, places))
  is_own <- filters$row == filters$column
  function(process) {
    filter <- c(1, -process$coefficients)
    values <- filters$values(process)
    list(
      cross = matrix(lagged %*% c(outer(filter, filter)), size) +
        crossprod(whiten(c(entries, list(value = values)), columns)),
      log_determinant = -2 * sum(log(values[is_own]))
    )
  }
}

# With gaps the likelihood can have several peaks, so the first angle comes from a grid.
starting_angles <- function(model, layout, value_at) {
  correlations <- run_kernel(
    rust_autocorrelations, model$working[layout$order %||% TRUE], layout$size
  )
  start <- atanh(diag(stats::acf2AR(c(1, correlations))))
  if (!layout$has_gaps) {
    return(start)
  }
  tried <- lapply(c(start[1], 0.2, 0.6, 1:3, -0.4, -1.2), function(first) replace(start, 1, first))
  tried[[which.min(signif(vapply(tried, value_at, 0), 12))]]
}

# As `weighted_refit()`, with autoregressive errors after those weights. It has the `filter` that
# whitens them too, and starts from the angles of an `earlier` fit.
weighted_autoregression <- function(model, layout) {
  basis <- basis_matrix(model)
  order <- layout$order %||% seq_len(model$n)
  function(roots, earlier) {
    weighted <- new_model(
      decompose_columns(basis, roots), list(n = model$n, working = model$working * roots)
    )
    fit <- autoregressive_solution(weighted, layout, earlier$angles)
    fit[c("coordinates", "whitener")] <- lapply(
      fit[c("coordinates", "whitener")], as_coefficients, model = weighted
    )
    c(fit, list(
      changes = as_coefficients(model, fit$coordinates),
      unscaled = row_lengths(as_coefficients(model, fit$whitener)),
      residuals = model$working - drop(basis %*% fit$coordinates),
      filter = autoregressive_correlation(fit$ar, order, layout$gaps)$whitener(seq_len(model$n))
    ))
  }
}
