#' Whether errors are related within clusters, and what that costs
#'
#' Cases from one school, firm or subject share what the model leaves out. They then count for less
#' than their number, most of all for a predictor that they also share. This measures by how much,
#' whether there are enough clusters to put it right, and whether each slope is the same within the
#' clusters as between them.
#'
#' The *intraclass correlation* is the share of the errors' variance that a cluster has in common,
#' by Henderson's method of fitting constants. Its test is the F test of adding the clusters as a
#' factor. If they are in the model already there is neither, but the design effects still show
#' what their fixed effects leave, such as correlation over time.
#'
#' The *design effect* is a coefficient's CR2 variance, as in [robust_se()], over the usual one. The
#' *effective number* of clusters is \eqn{G / (1 + CV^2)}, for the clusters' shares of the
#' information on that coefficient. If it or `df` is below about 10, check the test by
#' `bootstrap_coefs(method = "wild")`.
#'
#' *Mundlak's test* adds each column's cluster means to the model, and tests them by CR2. If a slope
#' differs within and between clusters, something about the clusters is confounded with that
#' predictor. The pooled estimate is then a blend of the two, and so is that of a model with random
#' intercepts. For all the columns together it is Hotelling's, on the harmonic mean of their `df`.
#'
#' A GLM is taken at its last least-squares step, so the slopes within and between are one scoring
#' step from its own. With sampling weights all is design-based, and the F test allows for the
#' unequal variances that they bring. Terms of over 20 coefficients are left out.
#'
#' @inheritParams hat_values
#' @param cluster The clusters: a one-sided formula or a vector, matched to the fit as in
#'   [group_influence()]. By default, those of [with_design()].
#' @inheritParams group_influence
#' @param which For `summary()`, `"tests"` or `"clusters"`. For `plot()`, any of `"means"`, the
#'   clusters' mean residuals; `"effects"`, the design effects; and `"leverage"`.
#' @return A data frame with a row for each coefficient: `term`, `estimate`, `std.error` (CR2) and
#'   its `df`, `design.effect`, `effective.clusters`, and for a column that varies both within and
#'   between clusters `estimate.within`, `estimate.between`, and Mundlak's t `statistic` and
#'   `p.value`.
#'
#'   `summary()` gives the `test`s of the intraclass correlation and of all the slopes, with
#'   `estimate`, `statistic`, `df`, `df.residual` and `p.value`. With `which = "clusters"` it gives
#'   each `cluster`'s `n`, `leverage` (the sum of its hat-values) and `mean.residual`.
#' @family dependence
#' @order 1
#' @export
#' @examples
#' fit <- lm(weight ~ Time + Diet, ChickWeight)
#' chicks <- cluster_test(fit, ~Chick)
#' chicks
#' summary(chicks)
#' plot(chicks)
cluster_test <- function(fit, cluster = NULL, data = NULL) {
  model <- read_model(fit, "cluster_test") %||% return(by_response(fit))
  check_error_left(model, "A test of clustering")
  model$unit <- tested_unit(model, cluster, data)
  model$gram <- model$gram %||% run_kernel(rust_gram, model)
  positions <- single_positions(model)
  problem <- as_plain_problem(model)
  sums <- cluster_sums(problem, model$unit, positions)
  robust <- unit_sandwich(model, model, positions)
  is_lost <- is_unmeasured(model, robust)[positions]
  errors <- replace(sqrt(diag(matrix(robust$covariance, model$rank))[positions]), is_lost, NA)
  mundlak <- mundlak_tests(model, problem, positions)
  table <- c(
    list(
      term = names(model$coefficients)[positions], estimate = unname(model$coefficients)[positions],
      std.error = errors, df = replace(robust$df, is_lost, NA),
      design.effect = (errors / unclustered_errors(model)[positions])^2,
      effective.clusters = 1 / sums$shares[seq_along(positions)]
    ),
    mundlak$columns
  )
  new_result(
    table, "cluster_test", model,
    by = model$unit$name,
    tests = cluster_tests(problem, sums, mundlak$joint, !is.null(model$sampling)),
    clusters = list(
      cluster = model$unit$labels, n = tabulate(model$unit$codes), leverage = sums$leverage,
      mean.residual = sums$means
    ),
    reach = 2 * sqrt((sums$variance %||% pearson_dispersion(model)) / sums$weights),
    left_out = sprintf("%s has too many coefficients", unique(own_owners(model)[-positions])),
    causes = warn_once(few_clusters_cause(model$unit$count, 6))
  )
}

tested_unit <- function(model, cluster, data) {
  clustering <- read_clustering(model, cluster, data) %||% abort(
    "`cluster` is missing. Name the clusters in a formula, such as `~ school`, or give a vector."
  )
  if (!is.null(cluster) && ncol(clustering$ways) > 1) {
    abort("`cluster` has ", ncol(clustering$ways), " terms. Test one way of clustering at a time.")
  }
  unit <- read_unit(clustering)
  if (unit$count == model$n) {
    abort("`cluster` puts each case in a cluster of its own. Name groups that have several.")
  }
  unit
}

# The coefficients that are worth taking one by one.
single_positions <- function(model) {
  positions <- which(!is_in_large_term(own_owners(model)))
  if (length(positions) > 0) positions else seq_len(model$rank)
}

# The standard errors if the rows were independent.
unclustered_errors <- function(model) {
  if (is.null(model$sampling)) {
    return(unscaled_errors(model) * sqrt(model$dispersion))
  }
  sqrt(diag(matrix(linearized_sandwich(model, NULL)$covariance, model$rank)))
}

cluster_tests <- function(problem, sums, joint, is_sampled) {
  log_p <- if (is_sampled || is.na(sums$statistic)) {
    between_log_p(problem, sums)
  } else {
    log_f_tail(sums$statistic, sums$df, sums$df_within)
  }
  is_tested <- !is.na(joint$statistic)
  list(
    test = c("Intraclass correlation", "Within against between (Mundlak)"),
    estimate = c(sums$correlation, NA), statistic = c(sums$statistic, joint$statistic),
    df = c(sums[["df"]] %||% NA_real_, if (is_tested) joint$df else NA),
    df.residual = c(sums$df_within %||% NA_real_, joint$df.residual),
    p.value = c(exp(log_p), if (is_tested) joint$p.value else NA)
  )
}
