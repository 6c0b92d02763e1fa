# The design-based covariance of totals, for the `survey` of a model.
#
# A *survey* has the `rows` of its design that the model uses, among `size` in all; its `df`; and
# one of three ways to a covariance: its `stages`, after any `adjustments` of the weights; its
# `replicates`; or a `design` that only the survey package can read. It has the `set` of that
# package's options that the fit was made with, and says whether each row of the fit's data
# `is_inside` its domain. Rows that the model does not use have scores of 0.

# The covariance of the column sums of `scores`, which are on the used rows and include the weights.
survey_covariance <- function(survey, scores) {
  scores <- matrix_part(as.matrix(scores), NULL)
  if (!is.null(survey$replicates)) {
    return(replicated_covariance(survey$replicates, scores, survey$rows))
  }
  rows <- survey$rows
  if (length(survey$adjustments) > 0 || !is.null(survey$design)) {
    whole <- matrix(0, survey$size, ncol(scores))
    whole[rows, ] <- scores
    scores <- Reduce(net_of_adjustment, survey$adjustments, whole)
    rows <- seq_len(survey$size)
  }
  if (!is.null(survey$design)) {
    return(package_covariance(survey, scores))
  }
  Reduce(`+`, lapply(survey$stages, stage_covariance, scores = scores, rows = rows))
}

# The survey of some of the used `rows`, as a domain; NULL for none.
survey_among <- function(survey, rows) {
  if (!is.null(survey)) replace(survey, "rows", list(survey$rows[rows]))
}

# Weights that were made to reproduce known totals leave variance only in what those do not explain.
net_of_adjustment <- function(scores, adjustment) {
  weights <- adjustment$weights
  if (!is.null(adjustment$qr)) {
    return(qr.resid(adjustment$qr, scores / weights) * weights)
  }
  sums <- group_sums(scores * adjustment$shares, adjustment$cells, adjustment$count)
  scores - sums[adjustment$cells, , drop = FALSE] * weights
}

# The spread of the units' totals about their strata's centres. A unit that was drawn, but has no
# row in the design, has a total of 0.
stage_covariance <- function(stage, scores, rows) {
  totals <- group_sums(scores, stage$units[rows], length(stage$strata))
  sums <- group_sums(totals, stage$strata, length(stage$drawn))
  centres <- sums / stage$drawn
  if (any(stage$is_adjusted)) {
    overall <- group_sums(sums, stage$parents, max(stage$parents))[stage$parents, , drop = FALSE]
    centres[stage$is_adjusted, ] <- (overall * stage$overall_share)[stage$is_adjusted, ]
  }
  weighted_products(totals - centres[stage$strata, , drop = FALSE], stage$factors[stage$strata]) +
    weighted_products(centres, stage$factors * (stage$drawn - stage$present))
}

# The totals under each replicate's weights, for scores that are held fixed.
replicated_covariance <- function(replicates, scores, rows) {
  weights <- replicates$weights
  sums <- group_sums(
    scores / (replicates$divisors[rows] %||% 1), replicates$patterns[rows], nrow(weights)
  )
  replicate_spread(replicates, crossprod(weights, sums), colSums(scores))
}

# The covariance from a row of `estimates` for each replicate, and those of the `whole` sample. A
# replicate that has none is left out.
replicate_spread <- function(replicates, estimates, whole) {
  is_kept <- stats::complete.cases(estimates) & replicates$scales > 0
  estimates <- estimates[is_kept, , drop = FALSE]
  centre <- if (replicates$is_mse) whole else colMeans(estimates)
  deviations <- estimates - rep(centre, each = nrow(estimates))
  unname(crossprod(deviations, deviations * replicates$scales[is_kept]))
}

package_covariance <- function(survey, scores) {
  chances <- survey$design$prob
  values <- scores * replace(chances, !is.finite(chances), 0)
  colnames(values) <- paste0("score", seq_len(ncol(values)))
  totals <- with_survey_options(survey$set, survey::svytotal(values, survey$design))
  matrix(as.matrix(stats::vcov(totals)), ncol(scores))
}

# survey warns of each stratum in which a domain has one unit, as it did when the model was fitted.
with_survey_options <- function(set, code) {
  if (!requireNamespace("survey", quietly = TRUE)) {
    abort("This fit needs the package survey. Install it first.")
  }
  before <- options(set[startsWith(names(set), "survey.")])
  on.exit(options(before))
  withCallingHandlers(code, warning = function(warning) {
    if (grepl("only one PSU", conditionMessage(warning))) invokeRestart("muffleWarning")
  })
}

# What each case adds to the coefficients at `positions` of a `problem`, in a column for each.
coefficient_scores <- function(problem, positions = seq_len(problem$rank)) {
  inverse <- as_coefficients(problem, diag(problem$rank))
  do.call(cbind, combine_basis(problem, t(inverse[positions, , drop = FALSE]))) * problem$working
}
