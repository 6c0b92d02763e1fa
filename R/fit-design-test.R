# Tests that allow for a model's clusters and sampling weights.

# The `covariance` of a `problem` whose rows are those of `model`, what is `unmeasured` of it, and
# the `df` of the coefficients at `positions`. It is CR2, or for a sample the linearized one.
unit_sandwich <- function(problem, model, positions) {
  if (!is.null(model$sampling)) {
    found <- linearized_sandwich(problem, model$unit)
    if (!is.null(model$survey)) {
      found$covariance <- survey_covariance(model$survey, coefficient_scores(problem))
      found$df <- survey_df(model$survey, problem$rank)
    }
    return(replace(found, "df", list(rep(found$df, length(positions)))))
  }
  compute(problem, "on_scores", function(problem) tested_sandwich(problem, model$unit, positions))
}

# The F test of adding the unweighted `columns` to `model`: its `statistic`, `df`, `df.residual`,
# `log_p` and `p.value`. The sum of squares that they explain is set against its robust expectation,
# as Rao and Scott proposed. For one column that is Wald's test; for several it keeps its level with
# few clusters, where Wald's does not.
design_test <- function(model, columns, extension = design_extension(model, columns)) {
  if (is.null(extension)) {
    return(f_tail(NA_real_, 0, NA_real_))
  }
  own <- extension$positions
  found <- unit_sandwich(extension$problem, model, own)
  part <- function(values) matrix(values, max(own))[own, own, drop = FALSE]
  # Nothing can be said of a direction that one cluster has to itself.
  lost <- eigen(part(found$unmeasured), symmetric = TRUE)
  kept <- lost$vectors[, lost$values < 1e-8, drop = FALSE]
  df <- found$df[!is.na(found$df)]
  rao_scott_test(
    crossprod(kept, extension$effects), crossprod(kept, part(found$covariance) %*% kept),
    if (length(df) > 0) 1 / mean(1 / df) else 1
  )
}

# The `problem` of `model` with what is new in those `columns`, as orthonormal ones at `positions`
# whose coefficients are the `effects`. NULL if there is nothing to test.
design_extension <- function(model, columns) {
  problem <- as_plain_problem(model)
  added <- new_directions(problem, columns * (model$root_weights %||% 1))
  own <- problem$rank + seq_len(ncol(added))
  if (length(own) == 0 || whole_rank(problem) + length(own) >= model$n ||
     isTRUE(model$unit$count < 2)) {
    return(NULL)
  }
  effects <- drop(crossprod(added, problem$working))
  extended <- with_columns(problem, added, problem$working - drop(added %*% effects))
  list(
    problem = replace(extended, "root_weights", model["root_weights"]), positions = own,
    effects = effects
  )
}

# Of `effects` that would be uncorrelated and alike if the cases were, whose `covariance` has `df`.
rao_scott_test <- function(effects, covariance, df) {
  total <- sum(diag(covariance))
  if (!isTRUE(total > 0)) {
    return(f_tail(NA_real_, 0, NA_real_))
  }
  count <- 1 / sum((covariance / total)^2)
  f_tail(sum(effects^2) / total, count, count * df)
}

# A column for each direction in which a `covariance` is not singular, scaled so that along them it
# is the identity.
whitening_directions <- function(covariance) {
  lengths <- sqrt(diag(covariance))
  spectrum <- eigen(covariance / tcrossprod(lengths), symmetric = TRUE)
  variances <- spectrum$values[spectrum$values > 1e-9]
  spectrum$vectors[, seq_along(variances), drop = FALSE] / outer(lengths, sqrt(variances))
}

# The sums of the cases' `scores` in each cluster of a `unit`. Without one, each case is its own.
unit_sums <- function(scores, unit) {
  if (is.null(unit)) scores else group_sums(scores, unit$codes, unit$count)
}

f_tail <- function(statistic, df, df_residual) {
  log_p <- if (is.na(statistic)) 0 else log_f_tail(statistic, df, df_residual)
  list(
    statistic = statistic, df = df, df.residual = df_residual, p.value = exp(log_p), log_p = log_p
  )
}

# An orthonormal basis for what the weighted `columns` add to the model.
new_directions <- function(model, columns) {
  left <- matrix(residualize(model, columns), model$n)
  is_new <- row_lengths(t(left)) > 1e-7 * row_lengths(t(columns))
  decomposition <- qr(left[, is_new, drop = FALSE])
  qr.Q(decomposition)[, seq_len(decomposition$rank), drop = FALSE]
}

# The problem of the model's basis with the weighted columns `added`, which leave these `residuals`.
with_columns <- function(model, added, residuals) {
  columns <- do.call(cbind, c(combine_basis(model, diag(model$rank)), list(added)))
  new_model(decompose_columns(columns, NULL), list(
    n = model$n, working = residuals, pearson = residuals, absorbed = model$absorbed,
    df_model = whole_rank(model) + ncol(added),
    operations = if (!is.null(model$absorbed)) list(group_sandwich = absorbed_sandwich)
  ))
}

# The problem of the mean of `values`, which are on some `rows` of `model` and share its design.
mean_problem <- function(model, values, rows = seq_len(model$n)) {
  weights <- model$sampling[rows] %||% rep(1, length(values))
  centre <- sum(weights * values) / sum(weights)
  residuals <- (values - centre) * sqrt(weights)
  new_model(decompose_columns(matrix(1, length(values)), sqrt(weights)), list(
    n = length(values), root_weights = sqrt(weights), working = residuals, pearson = residuals,
    coefficients = c(mean = centre), unit = unit_among(model$unit, rows),
    sampling = model$sampling[rows], survey = survey_among(model$survey, rows)
  ))
}

# The `mean` of `values`; its `statistic` against 0; and the `tails`, the chances of a larger one
# and of a smaller.
design_mean_test <- function(model, values) {
  problem <- mean_problem(model, values)
  found <- unit_sandwich(problem, problem, 1)
  statistic <- problem$coefficients[[1]] / sqrt(max(found$covariance, 1e-300))
  list(
    mean = problem$coefficients[[1]], statistic = statistic,
    tails = stats::pt(c(-1, 1) * statistic, found$df)
  )
}
