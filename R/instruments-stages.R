# The first stages and the reduced form, brought down to a few small matrices.
#
# The *outcomes* are the endogenous regressors and then the response. Each test is about the
# regression of some combination of them on the instruments, so a vector of weights names it.

# The *stages* of the `columns` from `model$instruments()`:
#   problem, positions   the least-squares problem of all the instruments; the excluded ones in it
#   effects      the outcomes' coefficients on an orthonormal basis for those, net of the controls
#   directions   the excluded instruments in that basis
#   residuals    what the problem leaves of each outcome
#   whole        a root of the outcomes' cross-products, net of the controls
#   covariance(a)   that of `effects %*% a`
#   df, variant, causes   from `instrument_covariance()`
instrument_stages <- function(model, errors, columns = model$instruments()) {
  outcomes <- unname(cbind(columns$endogenous, columns$y))
  positions <- ncol(columns$controls) + seq_len(ncol(columns$excluded))
  own <- max(positions) + seq_len(ncol(outcomes))
  df_residual <- model$n - sum(model$absorbed$rank, max(positions))
  if (df_residual < ncol(outcomes)) {
    abort(
      "A test of instruments needs ", ncol(outcomes), " residual degrees of freedom in the first ",
      "stage, but it has ", max(df_residual, 0), ". Use fewer instruments or more cases."
    )
  }
  instruments <- cbind(columns$controls, columns$excluded)
  found <- orthonormal_problem(model, instruments, length(positions), outcomes)
  stages <- list(
    problem = found$problem, positions = positions, names = colnames(columns$endogenous),
    effects = found$beyond[positions, , drop = FALSE],
    directions = found$triangle[positions, positions, drop = FALSE],
    whole = found$beyond[c(positions, own), , drop = FALSE],
    residuals = matrix(residualize(found$problem, outcomes), model$n), errors = errors
  )
  # An outcome that the instruments fit exactly has only rounding error left.
  sizes <- column_lengths(found$beyond[own, , drop = FALSE])
  is_exact <- sizes <= 1e-11 * column_lengths(found$beyond)
  stages$residuals[, is_exact] <- 0
  c(stages, stage_covariances(stages, replace(sizes, is_exact, 1)))
}

# The `problem` with the rows and design of `model`, whose columns are the orthonormal basis of the
# weighted `columns`, of which the last `count` are to be tested; their `triangle`; and the
# coordinates of some `more` columns in that basis and `beyond` it.
orthonormal_problem <- function(model, columns, count, more) {
  rank <- ncol(columns)
  tested <- rank - count + seq_len(count)
  found <- decompose_columns(matrix_part(cbind(columns, more), NULL), NULL)
  own <- seq_len(found$rank)
  top <- triangle(found)
  corner <- found$qr[own, , drop = FALSE]
  found$qr[own, ] <- corner * lower.tri(corner) + diag(found$rank)
  design <- c(
    "n", "root_weights", "absorbed", "cases", "used", "frame", "terms", "call", "data", "weights",
    "case_numbers", "na_action", "xlevels", names(model_parts$design)
  )
  problem <- new_model(model[design], found[c("qr", "qraux")], list(
    rank = rank, df_model = sum(model$absorbed$rank, rank),
    lacks = model$lacks[names(model$lacks) != "exogeneity"],
    operations = if (!is.null(model$absorbed)) list(group_sandwich = kept_sandwich(tested))
  ))
  list(
    problem = problem, tested = tested, triangle = top, beyond = top[, -seq_len(rank), drop = FALSE]
  )
}

# A sandwich is quadratic in its residuals. So those of each outcome and of each pair's sum give
# that of any combination. The residuals are first divided by their `sizes`.
stage_covariances <- function(stages, sizes) {
  count <- length(sizes)
  sandwich <- function(chosen) {
    weights <- replace(numeric(count), chosen, 1 / sizes[chosen])
    residuals <- drop(stages$residuals %*% weights)
    instrument_covariance(stages$problem, residuals, stages$positions, stages$errors)
  }
  singles <- lapply(seq_len(count), sandwich)
  blocks <- matrix(0, length(stages$positions)^2, count^2)
  for (i in seq_len(count)) {
    blocks[, i + (i - 1) * count] <- singles[[i]]$covariance
    for (j in seq_len(i - 1)) {
      cross <- sandwich(c(i, j))$covariance - singles[[i]]$covariance - singles[[j]]$covariance
      blocks[, i + (j - 1) * count] <- cross
    }
  }
  c(singles[[1]][c("df", "variant")], list(
    causes = singles[[1]]$causes, covariance = function(a) {
      matrix(blocks %*% c(tcrossprod(a * sizes)), length(stages$positions))
    }
  ))
}

# The combination `a` of the outcomes, net of the controls, on the used rows: its part that the
# excluded instruments have `fitted`, and its `values`. They make an added-variable plot.
net_outcome <- function(stages, a) {
  coordinates <- replace(numeric(stages$problem$rank), stages$positions, stages$effects %*% a)
  fitted <- combine_basis(stages$problem, coordinates)[[1]]
  list(fitted = fitted, values = fitted + drop(stages$residuals %*% a))
}

# The combination that is outcome `j` less its two-stage fit on the `others`.
conditional_outcome <- function(stages, j, others) {
  a <- replace(numeric(ncol(stages$effects)), j, 1)
  fit <- qr(stages$effects[, others, drop = FALSE], tol = 0)
  replace(a, others, -qr.coef(fit, stages$effects[, j]))
}

# The `effects` and their `covariance` in the directions that the columns of `spent` leave.
free_effects <- function(effects, covariance, spent) {
  free <- qr.Q(qr(spent, tol = 0), complete = TRUE)
  free <- free[, seq_len(ncol(free)) > ncol(spent), drop = FALSE]
  list(effects = drop(crossprod(free, effects)), covariance = crossprod(free, covariance %*% free))
}

# Wald's statistic over its degrees of freedom. Inf if there is no error, and NA if the covariance
# is singular, as it is with fewer clusters than effects.
wald_ratio <- function(effects, covariance) {
  if (all(covariance == 0)) {
    return(Inf)
  }
  spectrum <- eigen(covariance, symmetric = TRUE)
  if (min(spectrum$values) <= 1e-11 * max(spectrum$values)) {
    return(NA_real_)
  }
  mean(crossprod(spectrum$vectors, effects)^2 / spectrum$values)
}
