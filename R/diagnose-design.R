# How the other checks allow for clusters and sampling weights.

# `model`, such that its tests and standard errors allow for the unit of these `clusters`. No error
# is made smaller, and one that was not measured grows as much as any.
with_unit <- function(model, clusters) {
  if (!is.null(model$survey)) {
    return(replace(model, "unit", list(with_unit_correlation(model))))
  }
  model["unit"] <- list(clusters[["unit"]])
  found <- clusters[["best"]]
  if (!is.null(model$sampling)) {
    return(replace(model, "covariance", with_design_errors(model)["covariance"]))
  }
  if (!is.null(model$unit) && !is.null(found[["coefficient"]]) && is.null(model$covariance)) {
    own <- found$ratios[match(names(model$coefficients), found$terms)]
    ratios <- pmax(replace(own, is.na(own), max(found$ratios)), 1)
    model$covariance <- tcrossprod(ratios * covariance_root(model)) * model$dispersion
  }
  model
}

# The logarithm of a p-value for adding the `columns` that has more power with few clusters, for a
# search. Satterthwaite's degrees of freedom guard against few clusters with much leverage, and so
# does the test that takes the clusters' effects as normal. That one is wrong for random slopes or
# series, which CR2 sees even on the clusters' own degrees of freedom. So it is enough to pass both.
searching_log_p <- function(model, columns) {
  extension <- design_extension(model, columns)
  robust <- design_test(model, columns, extension)
  if (is.na(robust$statistic)) {
    return(robust$log_p)
  }
  if (!is.null(model$sampling)) {
    # Where rare events happen to be missing, so is their variance. The model's own columns show it.
    hat <- case_measures(model, "hat", residuals = model$working)$columns$hat
    usual <- mean(extension$effects^2) / stats::weighted.mean(model$working^2, hat)
    return(max(robust$log_p, log_f_tail(usual, length(extension$effects), model$df_residual)))
  }
  sums <- cluster_sums(extension$problem, model$unit, extension$positions)
  if (is.na(sums$statistic)) {
    return(robust$log_p)
  }
  normal <- rao_scott_test(extension$effects, sums$covariance, sums$covariance_df)
  min(robust$log_p, max(normal$log_p, log_f_tail(robust$statistic, robust$df, robust$df * sums$df)))
}

# The logarithm of the p-value for adding the unweighted `columns()`, which is `log_p` if the cases
# are independent and sampled alike. One that is not worth a note then is left as it is.
design_log_p <- function(model, log_p, columns) {
  if (!is_design_based(model) || !isTRUE(log_p < log(0.05))) {
    return(log_p)
  }
  max(log_p, design_test(model, columns())$log_p)
}

# Of the used `rows`, about as many as the design leaves them worth for a test of shape. Those of a
# sample are kept in proportion to their weights.
independent_rows <- function(model, rows) {
  if (!is_design_based(model)) {
    return(rows)
  }
  size <- if (is.null(model$unit)) 1 else sum(tabulate(model$unit$codes[rows])^2) / length(rows)
  # The cubes of normal errors that correlate at r do so at its cube.
  effect <- 1 + (size - 1) * (model$unit$correlation %||% 0)^3
  weights <- model$sampling[rows] %||% rep(1, length(rows))
  chances <- pmin(weights / stats::quantile(weights, 0.99, names = FALSE), 1) / effect
  rows[(seq_along(rows) * 0.618033988749895) %% 1 < chances]
}
