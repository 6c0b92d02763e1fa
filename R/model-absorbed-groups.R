# Deleting groups of cases, and sandwiches for clusters, where effects are absorbed.
#
# A group's block of the hat matrix has the effects' part too, so the work is `group_powers()`.

# The columns, each net of the others and of length 1, to a `power` within the groups: their
# `values`; whether each group, a row, `is_lost` for each; and what is `lost` of those.
powered_columns <- function(model, codes, count, power, positions = seq_len(model$rank),
                            besides = NULL) {
  basis <- basis_matrix(model)
  columns <- basis %*% unit_contrasts(model, positions)
  found <- group_powers(model$absorbed, cbind(columns, besides), codes, count, power, basis)
  lost <- found$lost[, seq_along(positions), drop = FALSE]
  is_lost <- group_sums(lost^2, codes, count) > 1e-14
  lost <- lost * rbind(is_lost, FALSE)[codes, ]
  list(columns = columns, values = found$values, is_lost = is_lost, lost = lost)
}

# As `row_group_changes()`.
absorbed_group_changes <- function(model, codes, count, positions) {
  residuals <- oriented_pearson(model)
  found <- powered_columns(model, codes, count, -1, positions, residuals)
  errors <- found$values[, length(positions) + 1]
  hat <- case_measures(model, "hat", "pearson")$columns$hat
  whole <- group_sums(cbind(hat, errors * (errors - residuals)), codes, count)
  changes <- group_sums(found$columns * errors, codes, count)
  changes <- changes * rep(unscaled_errors(model)[positions], each = count)
  changes[found$is_lost] <- NA
  c(list(whole[, 1], pmax(whole[, 2], 0)), lapply(seq_along(positions), function(j) changes[, j]))
}

# As `row_group_sandwich()`. CR0 needs the groups' blocks only to find a coefficient that one of
# them determines, and does without if that is too dear.
absorbed_sandwich <- function(model, groups, power, positions = NULL) {
  powered <- function() powered_columns(model, groups$codes, groups$count, power)
  found <- if (power == 0) if_solved(powered()) else powered()
  if (is.null(found)) {
    return(row_group_sandwich(model, groups, 0))
  }
  scales <- tcrossprod(unscaled_errors(model))
  scores <- group_sums(found$values * model$working, groups$codes, groups$count)
  is_measured <- colSums(found$is_lost) == 0
  list(
    covariance = c(crossprod(scores) * scales), unmeasured = c(crossprod(found$lost) * scales),
    alone = which(rowSums(found$is_lost) > 0),
    df = vapply(positions, FUN.VALUE = 0, function(j) {
      if (is_measured[j]) absorbed_df(model, groups, found$values[, j], found$columns[, j]) else NA
    })
  )
}

# CR2 for a test of the model's own choosing. Unless that is quick it is CR2 on the columns
# alone, enlarged for the effects that are not nested in the `unit`.
tested_sandwich <- function(model, unit, positions) {
  if (!is.null(model$absorbed)) {
    model$absorbed$patience <- 0.02
  }
  if_solved(reduced_sandwich(model, unit, positions)) %||% {
    plain <- replace(model, c("absorbed", "operations"), list(NULL, list()))
    found <- reduced_sandwich(plain, unit, positions)
    nested <- Filter(x = effect_groupings(model), function(effect) is_nested(effect, unit))
    spent <- model$absorbed$rank - max(field_of(nested, "count", 0), 0)
    replace(found, "covariance", list(found$covariance * model$n / (model$n - spent)))
  }
}

# Satterthwaite's degrees of freedom for the CR2 variance of one `column`, which is the sum over
# the groups of (`adjusted` times the residuals) squared. Between the groups that form has the
# matrix W, and W times a vector costs one fit. Its squared norm is summed over its columns, or for
# very many groups estimated from its products with some patterns of signs.
absorbed_df <- function(model, groups, adjusted, column) {
  codes <- groups$codes
  count <- groups$count
  shares <- drop(group_sums(cbind(column^2), codes, count))
  is_exact <- count <= max(32, 1e7 / model$n)
  probes <- if (is_exact) count else min(ceiling(4e3 / count) + 3, 32)
  signs <- if (is_exact) diag(count) else fixed_signs(count, probes)
  batches <- split(seq_len(probes), seq_len(probes) %/% ceiling(4e6 / model$n))
  apart <- vapply(batches, FUN.VALUE = 0, function(own) {
    z <- signs[, own, drop = FALSE]
    left <- matrix(residualize(model, adjusted * z[codes, , drop = FALSE]), model$n)
    sum((group_sums(adjusted * left, codes, count) - shares * z)^2)
  })
  max(sum(shares)^2 / (sum(shares^2) + sum(apart) / if (is_exact) 1 else probes), 1)
}
