# Rubin's rules, with Barnard and Rubin's (1999) degrees of freedom.

# From the `estimates` and their `errors`, each a list with a named vector for each imputation, and
# the `df` of an analysis of complete data. It has the coefficients that all imputations have.
# `missing` is the share of the variance that is due to the missing values.
rubin_table <- function(estimates, errors, df) {
  terms <- Reduce(intersect, lapply(estimates, names))
  places <- lapply(estimates, function(own) match(terms, names(own)))
  stacked <- function(values) {
    unname(do.call(rbind, Map(`[`, values, places)))
  }
  count <- length(estimates)
  df <- rep_len(df, length(estimates[[1]]))[places[[1]]]
  within <- colMeans(stacked(errors)^2)
  between <- if (count > 1) apply(stacked(estimates), 2, stats::var) else 0 * within
  total <- within + (1 + 1 / count) * between
  missing <- 1 - within / total
  if (count > 1) {
    observed <- ifelse(is.finite(df), (df + 1) / (df + 3) * df * (1 - missing), Inf)
    df <- 1 / (missing^2 / (count - 1) + 1 / observed)
  }
  list(
    term = terms, estimate = colMeans(stacked(estimates)), std.error = sqrt(total), df = df,
    within = within, between = between, missing = missing
  )
}

# The same from the `models` of the analyses, of which the first is of this `analysis`.
pooled_coefficients <- function(models, analysis) {
  rubin_table(
    lapply(models, `[[`, "coefficients"), lapply(models, standard_errors),
    complete_data_df(analysis, models[[1]]$df_residual)
  )
}

# As mice takes them, for a GLM too.
complete_data_df <- function(analysis, otherwise) {
  df <- tryCatch(stats::df.residual(analysis), error = function(error) NULL)
  if (is_number(df)) df else otherwise
}

# One result of `robust_se()` from those of each imputation.
pooled_robust_se <- function(results, analysis) {
  info <- about(results[[1]])
  estimates <- lapply(results, function(own) stats::setNames(own$estimate, own$term))
  df <- results[[1]]$df
  df[is.infinite(df)] <- complete_data_df(analysis, Inf)
  pool <- function(errors) rubin_table(estimates, lapply(results, `[[`, errors), df)
  robust <- pool("std.error")
  own <- pool("std.error.model")$std.error
  table <- c(
    wald_table(robust, robust$df, info$level),
    list(df = robust$df, std.error.model = own, ratio = robust$std.error / own)
  )
  info[c("columns", "rows", "order")] <- NULL
  info$caveat <- c(info$caveat, paste0(
    "Pooled over ", count_of(length(results), "imputation"), " by Rubin's rules."
  ))
  info$causes <- unique(unlist(lapply(results, function(own) about(own)$causes)))
  result_with(table[names(results[[1]])], "robust_se", info, is_pooled = length(results) > 1)
}
