# Correlated errors, as the sparse matrix W that makes them independent.
#
# A *whitener* has the `row`, `column` and `value` of each entry of W. Row i gives the part of case
# i that the cases before it do not predict, at unit variance. A *correlation* has the `order` of
# the used rows, and `whitener(rows)`, for some of them alone and numbered by their place in `rows`.

whiten <- function(whitener, x) {
  if (length(x) == 0) {
    return(x)
  }
  product <- run_kernel(rust_sparse_product, whitener, x, NCOL(x))
  if (is.matrix(x)) product else c(product)
}

whiten_transposed <- function(whitener, x) {
  whiten(list(row = whitener$column, column = whitener$row, value = whitener$value), x)
}

# Autoregressive errors along `order`, with the `gaps` of a series or none. W leaves the
# innovations, times `scale`. Among some of the rows it starts again wherever one is left out.
autoregressive_correlation <- function(coefficients, order, gaps = NULL, scale = 1) {
  process <- autoregression(partial_autocorrelations(coefficients))
  whitener <- function(rows) {
    places <- match(order, rows)
    times <- which(!is.na(places))
    own <- replace(gaps[times] %||% rep(1, length(times)), c(TRUE, diff(times) > 1), Inf)
    filters <- ar_filters(ar_history(own, length(coefficients)), seq_along(times))
    list(
      row = places[times][filters$row], column = places[times][filters$column],
      value = scale * filters$values(process)
    )
  }
  list(order = order, whitener = whitener)
}

# Errors that are independent between `groups` of rows, and have one of `matrices` within each.
block_correlation <- function(groups, matrices) {
  whitener <- function(rows) {
    places <- match(seq_len(sum(lengths(groups))), rows)
    blocks <- Map(groups, matrices, f = function(members, correlations) {
      is_kept <- !is.na(places[members])
      own <- places[members][is_kept]
      if (length(own) > 0) {
        inverse <- backsolve(chol(correlations[is_kept, is_kept]), diag(length(own)))
        entries <- which(upper.tri(inverse, diag = TRUE), arr.ind = TRUE)
        list(row = own[entries[, 2]], column = own[entries[, 1]], value = inverse[entries])
      }
    })
    joined <- function(name) unlist(lapply(blocks, `[[`, name), use.names = FALSE)
    lapply(c(row = "row", column = "column", value = "value"), joined)
  }
  list(order = unlist(groups, use.names = FALSE), whitener = whitener)
}

# A deletion takes the inverse covariance among its cases as a dense matrix.
most_correlated_cases <- 2000

# For each of some disjoint `sets` of rows, the Cholesky factor of W'W on those rows.
precision_factors <- function(whitener, sets) {
  if (max(lengths(sets)) > most_correlated_cases) {
    abort(
      "With correlated errors at most ", format_count(most_correlated_cases), " cases can be ",
      "deleted together, but there are ", format_count(max(lengths(sets))), ". Delete fewer."
    )
  }
  owners <- rep(seq_along(sets), lengths(sets))[match(whitener$column, unlist(sets))]
  entries <- split(seq_along(owners), factor(owners, seq_along(sets)))
  Map(sets, entries, f = function(rows, own) {
    touched <- whitener$row[own]
    block <- matrix(0, length(unique(touched)), length(rows))
    places <- cbind(match(touched, unique(touched)), match(whitener$column[own], rows))
    block[places] <- whitener$value[own]
    chol(crossprod(block))
  })
}
