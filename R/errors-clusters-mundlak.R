# Mundlak's test of slopes within clusters against those between them, for `cluster_test()`.

# The table's `columns` for the coefficients at `positions`, and the `joint` test.
mundlak_tests <- function(model, problem, positions) {
  roots <- model$root_weights %||% rep(1, model$n)
  codes <- model$unit$codes
  weights <- run_kernel(rust_bin_sums, codes, roots^2)
  x <- combine_basis(model, triangle(model, positions))
  means <- vapply(
    x, function(x) (run_kernel(rust_bin_sums, codes, x * roots) / weights)[codes], roots
  )
  left <- matrix(residualize(problem, means * roots), model$n)
  is_new <- column_lengths(left) > 1e-7 * column_lengths(triangle(model, positions))
  decomposition <- qr(left[, is_new, drop = FALSE])
  kept <- which(is_new)[sort(decomposition$pivot[seq_len(decomposition$rank)])]
  blank <- rep(NA_real_, length(positions))
  columns <- list(
    estimate.within = blank, estimate.between = blank, statistic = blank, p.value = blank
  )
  if (length(kept) == 0 || model$rank + length(kept) >= model$n) {
    return(list(columns = columns, joint = f_tail(NA_real_, 0, NA_real_)))
  }
  means <- means[, kept, drop = FALSE]
  differences <- qr.coef(decomposition, problem$working)[match(kept, which(is_new))]
  extended <- with_columns(problem, means * roots, qr.resid(decomposition, problem$working))
  own <- model$rank + seq_along(kept)
  robust <- unit_sandwich(extended, model, own)
  covariance <- matrix(robust$covariance, max(own))[own, own, drop = FALSE]
  errors <- sqrt(diag(covariance))
  errors[is_unmeasured(extended, robust)[own] | errors == 0] <- NA
  moved <- as_coefficients(
    model, triangle(extended, own)[-own, , drop = FALSE] * diag(triangle(extended))[-own]
  )
  within <- (model$coefficients - drop(moved %*% differences))[positions[kept]]
  found <- list(
    within, within + differences, differences / errors, two_sided_p(differences / errors, robust$df)
  )
  list(
    columns = Map(replace, columns, list(kept), found),
    joint = hotelling_test(differences, covariance, errors, robust$df)
  )
}

# That the `estimates` whose `errors` are known are all 0. Their `covariance` has about so many
# `df`.
hotelling_test <- function(estimates, covariance, errors, df) {
  known <- which(!is.na(errors + df))
  correlations <- covariance[known, known, drop = FALSE] / tcrossprod(errors[known])
  count <- as.double(length(known))
  df <- count / sum(1 / df[known])
  if (count == 0 || df <= count - 1 || rcond(correlations) < 1e-12) {
    return(f_tail(NA_real_, 0, NA_real_))
  }
  t <- (estimates / errors)[known]
  f_tail(sum(t * solve(correlations, t)) * (df - count + 1) / (df * count), count, df - count + 1)
}
