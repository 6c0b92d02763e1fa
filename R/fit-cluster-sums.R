# How alike the errors of a cluster are, from one pass.

# The kernel's sums for the coefficients at `positions`, on the clusters of `unit`, with the
# analysis of variance of `between_clusters()`.
cluster_sums <- function(model, unit, positions) {
  sums <- run_kernel(rust_cluster_sums, model, unit$codes, unit$count, as.integer(positions))
  if (!is.null(model$absorbed)) {
    # The effects shrink each residual, but not the sum of a level's scores.
    whole <- replace(model, "working", list(model$working / sqrt(pmax(share_left(model), 1e-9))))
    apart <- run_kernel(rust_cluster_sums, whole, unit$codes, unit$count, as.integer(positions))
    sums[c("apart", "pairs")] <- apart[c("apart", "pairs")]
  }
  for (name in c("products", "unit_products")) {
    dim(sums[[name]]) <- rep(model$rank + 1, 2)
  }
  c(sums, between_clusters(model, sums, positions))
}

# What a mean for each cluster would add to the model: its F `statistic` on `df` and `df_within`;
# the `correlation` of two errors in a cluster, by Henderson's method of fitting constants; and the
# `covariance` of the unit contrasts that follows, as Moulton gave it, with the `effects` on their
# variances. NA or absent if it adds nothing.
between_clusters <- function(model, sums, positions) {
  own <- seq_len(model$rank)
  last <- model$rank + 1
  # A direction of the model that is constant within the clusters has none of its length left.
  within <- eigen(diag(model$rank) - sums$unit_products[own, own], symmetric = TRUE)
  varies <- within$values > 1e-9
  scores <- crossprod(within$vectors[, varies, drop = FALSE], sums$unit_products[own, last])
  explained <- sums$unit_products[last, last] + sum(scores^2 / within$values[varies])
  total <- sum_of_squares(model$working, "residuals")
  df <- length(sums$weights) - sum(!varies)
  df_within <- model$n - whole_rank(model) - df
  if (df < 1 || df_within < 1 || (!is.null(model$absorbed) && explained < 1e-9 * total)) {
    return(list(statistic = NA_real_, correlation = NA_real_, effects = NA_real_ * positions))
  }
  variance <- max(total - explained, 1e-16 * total) / df_within
  products <- sums$products[own, own, drop = FALSE]
  spread <- sum(sums$weights) - sum(diag(products))
  shared <- (explained - df * variance) / spread
  contrasts <- unit_contrasts(model, positions)
  reach <- crossprod(contrasts, products %*% contrasts)
  covariance <- diag(variance, length(positions)) + max(shared, 0) * reach
  # The part of that which rests on the mean square between the clusters.
  between <- min(mean(diag(reach)) * explained / spread / mean(diag(covariance)), 1)
  # Unequal clusters leave it fewer degrees of freedom.
  squares <- variance + max(shared, 0) * sums$weights
  between_df <- df * mean(squares)^2 / mean(squares^2)
  typical <- shared * sum(sums$weights) / model$n
  list(
    statistic = explained / df / variance, df = as.double(df), df_within = as.double(df_within),
    correlation = max(typical / (typical + variance), -1), variance = variance,
    covariance = covariance,
    covariance_df = 1 / (between^2 / between_df + (1 - between)^2 / df_within),
    effects = diag(covariance) / (total / (model$n - whole_rank(model))),
    gain = (model$n * log(total / (variance * df_within)) - df) / (2 * model$n)
  )
}

# The coordinates of some coefficients' columns, each net of all the others and of length 1.
unit_contrasts <- function(model, positions) {
  rows <- as_coefficients(model, diag(model$rank))[positions, , drop = FALSE]
  t(rows / unscaled_errors(model)[positions])
}

# The logarithm of the p-value of that F test, if the cases' variances may differ. Unequal ones
# change the statistic's mean, and leave it fewer degrees of freedom.
between_log_p <- function(model, sums) {
  if (is.na(sums$statistic)) {
    return(NA_real_)
  }
  last <- length(sums$apart)
  count <- length(sums$weights)
  usual <- sum_of_squares(model$working, "residuals") / (model$n - whole_rank(model))
  excess <- max(sums$apart[last] / count / usual, 1)
  evenness <- min(sums$apart[last]^2 / sums$pairs[last] * (1 / count - 1 / model$n), 1)
  log_f_tail(sums$statistic / excess, sums$df * evenness, sums$df_within)
}

# The same for each coefficient: whether its cases' scores add up within clusters to more than they
# would with random signs. This sees random slopes and series, which fixed effects leave.
score_log_p <- function(sums) {
  own <- seq_len(length(sums$apart) - 1)
  df <- sums$apart[own]^2 / sums$pairs[own]
  is_known <- is.finite(df) & df > 0
  statistic <- (df * sums$together[own] / sums$apart[own])[is_known]
  log_p <- stats::pchisq(statistic, df[is_known], lower.tail = FALSE, log.p = TRUE)
  replace(numeric(length(own)), is_known, log_p)
}

# The model's problem as those sums need it: without a penalty, and at its exact solution.
as_plain_problem <- function(model) {
  problem <- as_projection(model)
  problem[c("root_weights", "sampling")] <- model[c("root_weights", "sampling")]
  if (!offers(model, "quadratic") || !offers(model, "unpenalized")) {
    problem$working <- residualize(problem, problem$working)
  }
  problem
}
