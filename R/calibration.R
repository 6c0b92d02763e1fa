#' Whether predicted probabilities come true
#'
#' Of the cases that a fit gives a probability of 30%, do 30% have the event? The calibration curve
#' shows the observed share against the predicted one, and four measures sum it up. On its own data
#' a fit flatters itself, so there all of these are corrected for optimism. On `newdata` they are
#' as they stand.
#'
#' | `measure` | Ideal | What it is |
#' | --- | --- | --- |
#' | `"intercept"` | 0 | the shift in log odds that makes the predictions right on average |
#' | `"slope"` | 1 | that of a logistic regression on their log odds; below 1 they are too extreme |
#' | `"brier"` | 0 | the mean squared difference of outcome and prediction |
#' | `"auc"` | 1 | the chance that an event has a higher prediction than a non-event |
#'
#' The intercept holds the slope at 1, and so is *calibration in the large*; rms gives the one that
#' is fitted along with the slope. The curve is a logistic regression on a natural spline of the log
#' odds. It has 1 degree of freedom under 15 of the rarer outcome, 2 under 50, 3 under 1,000, and
#' then 4. One imaginary case, spread along the diagonal, keeps it finite. Its band is pointwise,
#' and the printout gives Wald's test if the curve bends.
#'
#' The correction is Efron's, as in `rms::validate()`. The model is refitted to resamples, and the
#' mean by which a refit does better on its resample than on the data is taken off. The part of
#' that gap which is linear in the resampling has a mean of 0 and is left out, so few resamples
#' suffice. With more than 20,000 cases, and 200 of the rarer outcome for each coefficient, a refit
#' is one scoring step. Only the fitting is repeated: if you chose the terms by looking at these
#' data, optimism is left. Bases and smoothing parameters stay as they are. A resample whose refit
#' finds next to no effect has a wild slope, and is left out; a warning says if over 1% are.
#'
#' Standard errors come from each case's influence, which for the AUC gives DeLong's, and include
#' the resampling's own error. Whole weights and grouped counts are taken as independent trials.
#' With other weights or a quasi family, rows are the independent units. The clusters of
#' [with_design()] are resampled whole, and allowed for in `newdata` if it has their columns.
#'
#' Separation is refused, unless it touches at most 1% of the cases, as a rare level does.
#'
#' @section Several categories:
#' A fit by `polr()`, `clm()` or `multinom()` has a curve, measures and a panel for each category
#' against all the others, named in a last column, `category`. Each resample refits the whole model.
#' An ordinal fit can miss a category even on its own data, if its link or its common slopes are
#' wrong. The intervals are for one category at a time, but the printout's verdicts allow for their
#' number. A category with fewer than 5 cases is left out, with a warning: merge it with another.
#' For `zeroinfl()` and `hurdle()` the one category is a count of 0.
#'
#' @param fit A binomial fit with any link, by `glm()`, `mgcv::gam()` or, with `newdata`,
#'   [robust_fit()]. Or one by `MASS::polr()`, `ordinal::clm()`, `nnet::multinom()`, or pscl's
#'   `zeroinfl()` or `hurdle()`.
#' @param newdata A data frame of other cases, with the response, the predictors and any offset.
#'   Incomplete rows are left out. The fit's weights are used if it has their columns.
#' @param times The number of resamples, which follow [set.seed()]. By default it falls from 200 to
#'   10 as the cases grow from 5,000 to 100,000.
#' @param level The coverage of the band and the intervals.
#' @return A data frame with a row for each `quantile` of the predictions: `predicted`, `observed`,
#'   `conf.low`, `conf.high`, and the `apparent` curve before any correction. `summary()` gives a
#'   row for each `measure`: `estimate`, `std.error`, `conf.low`, `conf.high` and `apparent`.
#' @family form
#' @order 1
#' @export
#' @examples
#' set.seed(1)
#' fit <- glm(case ~ spontaneous + induced + age + parity, binomial, infert)
#' own <- calibration_curve(fit)
#' own
#' plot(own)
#'
#' early <- update(fit, subset = stratum <= 50)
#' summary(calibration_curve(early, subset(infert, stratum > 50)))
calibration_curve <- function(fit, newdata = NULL, times = NULL, level = 0.95) {
  model <- read_model(fit, "calibration_curve") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  times <- check_count(times %||% min(max(1e6 %/% model$n, 10), 200), "times", least = 10)
  if (times > 1e4) {
    abort_argument("times", "at most 10,000", times)
  }
  check_error_left(model, "Calibration")
  causes <- separated_share_cause(model)
  is_own <- is.null(newdata)
  if (is_own) {
    require_of(model, "likelihood", "The correction for optimism", "Give it `newdata`.")
  }
  found <- if (is.null(model$equations)) {
    sample <- if (is_own) own_outcomes(model) else new_outcomes(model, fit, newdata)
    apparent <- apparent_calibration(sample)
    optimism <- if (is_own) calibration_optimism(model, sample, apparent, times)
    corrected_calibration(sample, apparent, optimism, level)
  } else {
    category_calibration(model, fit, newdata, times, level)
  }
  if (!is_own) {
    model$caveat <- NULL
  }
  found$about["causes"] <- list(warn_once(c(causes, found$about$causes)))
  do.call(new_result, c(list(found$table, "calibration_curve", model), found$about), quote = TRUE)
}

# The `table` of a result, and what is known `about` it. `optimism` is NULL for new cases.
corrected_calibration <- function(sample, apparent, optimism, level) {
  optimism <- if (!is.null(optimism)) with_steady_curve(optimism, apparent)
  values <- apparent$values - (optimism$mean %||% 0)
  covariance <- apparent$covariance + (optimism$covariance %||% 0)
  reach <- stats::qt((1 + level) / 2, sample$df)
  list(table = calibration_table(apparent, values, covariance, reach), about = list(
    measures = calibration_measure_table(apparent$values, values, covariance, reach),
    bend = bend_p_value(apparent, sample$df), level = level, resamples = optimism$count,
    rows_used = sample$rows_used, rarer = apparent$rarer,
    share = stats::weighted.mean(sample$y, sample$weights),
    spread = prediction_spread(apparent$tally), notes = sample$notes,
    causes = c(sample$causes, optimism$causes)
  ))
}

# The predictions of separated cases are only where the iterations stopped. A few do little harm.
separated_share_cause <- function(model) {
  found <- if (offers(model, "likelihood")) compute(model, "separation")
  rows <- found[["touched"]] %||% found$rows
  if (length(rows) > model$n / 100) {
    abort(
      "Calibration needs finite estimates, but the predictors separate ",
      count_of(length(rows), "case"), " from the others. See separation(), then merge rare ",
      "levels or use a penalized fit."
    )
  }
  if (length(rows) > 0) {
    paste0(
      "The fit ", if (is.null(model$equations)) "predicts " else "rules out some response for ",
      count_of(length(rows), "case"), if (is.null(model$equations)) " perfectly",
      ", and would be too sure of others like them. See separation()."
    )
  }
}

# The curve at some quantiles. `values` has the four measures and then the spline's coefficients.
calibration_table <- function(apparent, values, covariance, reach) {
  tally <- apparent$tally
  tails <- c(0.1, 0.2, 0.5)[apparent$count >= c(5000, 2500, 1000)]
  percents <- sort(c(tails, 1:99, 100 - tails))
  places <- tally_quantiles(tally, percents / 100)
  # A value that many cases share is named for the middle of them.
  is_kept <- percents == stats::ave(percents, places, FUN = function(own) {
    own[(length(own) + 1) %/% 2]
  })
  logits <- tally$logits[places[is_kept]]
  columns <- calibration_spline(logits, apparent$knots)
  centre <- drop(columns %*% values[-(1:4)])
  errors <- sqrt(pmax(rowSums(columns %*% covariance[-(1:4), -(1:4)] * columns), 0))
  list(
    quantile = paste0(as_labels(percents[is_kept]), "%"), predicted = stats::plogis(logits),
    observed = stats::plogis(centre), conf.low = stats::plogis(centre - reach * errors),
    conf.high = stats::plogis(centre + reach * errors),
    apparent = stats::plogis(drop(columns %*% apparent$values[-(1:4)]))
  )
}

# The intervals of the last two are formed in log odds, and so stay within 0 and 1.
calibration_measure_table <- function(apparent, values, covariance, reach) {
  estimate <- c(values[1:2], pmin(pmax(values[3:4], 1e-12), 1 - 1e-12))
  errors <- sqrt(diag(covariance)[1:4])
  end <- function(side) {
    shares <- estimate[3:4]
    moves <- side * reach * errors
    c(
      estimate[1:2] + moves[1:2],
      stats::plogis(stats::qlogis(shares) + moves[3:4] / (shares * (1 - shares)))
    )
  }
  list2DF(list(
    measure = c("intercept", "slope", "brier", "auc"), estimate = estimate, std.error = errors,
    conf.low = end(-1), conf.high = end(1), apparent = apparent[1:4]
  ))
}

# Wald's test that the curve is a line in the log odds; NULL if it can be nothing else.
bend_p_value <- function(apparent, df) {
  own <- seq_along(apparent$values)[-(1:6)]
  if (length(own) > 0 && df > length(own)) {
    bends <- apparent$values[own]
    solved <- qr.coef(qr(apparent$covariance[own, own], tol = 1e-12), bends)
    stats::pf(sum(bends * solved) / length(own), length(own), df, lower.tail = FALSE)
  }
}

# A histogram of the predictions for each outcome: its `breaks`, `events` and `others`.
prediction_spread <- function(tally) {
  predicted <- stats::plogis(tally$logits)
  ends <- predicted[tally_quantiles(tally, c(0.001, 0.999))]
  breaks <- pretty(if (is_constant(ends)) range(predicted) else ends, 60)
  bins <- findInterval(predicted, breaks, rightmost.closed = TRUE) + 1L
  counts <- function(values) {
    c(run_kernel(rust_bin_sums, bins, values), numeric(length(breaks)))[2:length(breaks)]
  }
  list(breaks = breaks, events = counts(tally$events), others = counts(tally$trials - tally$events))
}
