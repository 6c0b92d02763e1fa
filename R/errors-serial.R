#' Tests of autocorrelation
#'
#' Whether errors that are near each other in time are correlated. If they are, the usual
#' standard errors are wrong, most often too small: see [robust_se()] with `lag`. The result
#' **depends on the order of the rows**, unless `time` is given, and means nothing unless that is an
#' order in time or space. Data sorted by a predictor or by the response will fail it for other
#' reasons.
#'
#' The Durbin-Watson statistic at lag \eqn{k} is \eqn{\sum (e_t - e_{t-k})^2 / \sum e_t^2},
#' about 2 less twice the autocorrelation. Up to 250 cases its p-value is exact for normal
#' errors and this design. Past that it comes from the beta distribution with the exact mean and
#' variance. It is two-sided by default, as in car; `lmtest::dwtest()` is one-sided.
#'
#' The Breusch-Godfrey statistic tests all lags up to \eqn{k} together. It is \eqn{nR^2} from
#' regressing the residuals on the model and their own lags, as in `lmtest::bgtest()`. Use it
#' if a lagged response is among the predictors, which pulls Durbin-Watson toward 2.
#'
#' Weighted fits and GLMs use Pearson residuals, so their values are not lmtest's; for a GLM the
#' p-values are approximate. Events in person-time (see [dispersion_test()]) are refused.
#'
#' @section Panels and gaps:
#' With `time` a lag is measured in real time, and with `cluster` a series stays within its unit.
#' Only pairs of cases that are that far apart then count: the autocorrelation is theirs, and Durbin
#' and Watson's statistic is scaled up to one unbroken series. Breusch and Godfrey's test takes a
#' missing lag as 0. It is `NA` if the model itself makes the residuals correlate, as fixed effects
#' do in short series; Durbin and Watson's allows for that. An effect that a whole unit shares shows
#' as correlation at every lag.
#'
#' @section Mixed models:
#' The series run within the grouping that has most levels, unless `cluster` says otherwise. A
#' linear model's conditional residuals are correlated even if its errors are not, and its variance
#' components take up part of any real correlation. So the table has the autocorrelations, and
#' Durbin and Watson's statistic, net of what a right model with these components would give. They
#' understate the errors' own in short series. The p-values are those of the efficient score test,
#' whose mean and variance come from simulated fits that are the same on every call, and its joint
#' form takes the place of Breusch and Godfrey's. A random slope on time that is missing also sets
#' it off. For an `lme` fit with a `correlation`, the test is of what that leaves.
#'
#' A GLMM has the medians of the usual tests over draws of its effects, as in [variance_test()].
#' Those err on the safe side, the more so the shorter the series.
#'
#' @inheritParams hat_values
#' @param lags One number for all lags up to it, or several for just those.
#' @param order_by The order of the cases, as a one-sided formula or a vector, matched to the fit
#'   as in [group_influence()]. They are taken as consecutive: gaps are closed up, and ties keep the
#'   order of the rows, with a warning if either affects over 5% of them. Dates left as text are
#'   read as dates if the year has four digits: `2020-03-31`, `31/03/2020`, `3/31/2020 14:05`,
#'   `31 Mar 2020` or `Q1 2020`. If they could be read in two orders, it is an error. Numbered text,
#'   such as `week 10`, goes by its number, and other text alphabetically.
#' @inheritParams group_influence
#' @param alternative `"two.sided"`, or `"positive"` or `"negative"` autocorrelation, for the
#'   Durbin-Watson test.
#' @param time In place of `order_by`, the real time of each case: see [with_design()].
#' @param cluster The units of a panel, each with its own series.
#' @param which `"acf"` draws the autocorrelations, and `"pacf"` the partial ones. Those of an
#'   autoregression of order \eqn{k} stop after lag \eqn{k}.
#' @return A data frame with a row for each lag: `lag`, `autocorrelation`, the Durbin-Watson
#'   `statistic` and `p.value`, and the Breusch-Godfrey `bg.statistic`, `bg.df` and `bg.p.value`.
#' @family errors
#' @order 1
#' @export
#' @examples
#' serial <- autocorrelation_test(lm(LakeHuron ~ time(LakeHuron)), lags = 3)
#' serial
#' plot(serial)
#'
#' growth <- lm(log(weight) ~ Time + Diet, ChickWeight, subset = Time < 21)
#' autocorrelation_test(growth, 2, time = ~Time, cluster = ~Chick)
autocorrelation_test <- function(fit, lags = 1, order_by = NULL, data = NULL,
                                 alternative = "two.sided", time = NULL, cluster = NULL) {
  model <- read_model(fit, "autocorrelation_test") %||% return(by_response(fit))
  alternative <- check_choice(alternative, c("two.sided", "positive", "negative"), "alternative")
  check_error_left(model, "A test of autocorrelation")
  check_not_person_time(model, "A test of autocorrelation")
  lags <- check_lags(lags, min(model$df_residual - 1, 1000))
  cluster <- cluster %||% if (is.null(model$design$cluster)) innermost_clustering(model)
  series <- check_distinct_times(model, read_series(model, order_by, data, time, cluster))
  if (offers(model, "random") && offers(model, "additive")) {
    return(serial_table(with_residual_note(model, "conditional"), series, lags, alternative))
  }
  median_over_draws(model, function(plain) serial_table(plain, series, lags, alternative))
}

serial_table <- function(model, series, lags, alternative) {
  drawn <- max(lags, min(floor(10 * log10(model$n)), longest_lag(model, series)))
  if (!is.null(model$absorbed) && is.null(series$gaps)) {
    series$order <- series$order %||% seq_len(model$n)
    series$gaps <- unit_gaps(integer(model$n))
  }
  test <- if (is.null(series$gaps)) consecutive_tests else paired_tests
  found <- if (offers(model, "random")) {
    mixed_serial_tests(model, series, lags, drawn)
  } else {
    test(neighbour_problem(model), series, lags, drawn)
  }
  tails <- found$tails
  table <- list(
    lag = lags, autocorrelation = found$autocorrelations[lags], statistic = found$statistic,
    p.value = switch(alternative,
      positive = tails[1, ], negative = tails[2, ], pmin(2 * tails[1, ], 2 * tails[2, ], 1)
    ),
    bg.statistic = found$joint, bg.df = as.double(found$joint_df),
    bg.p.value = stats::pchisq(found$joint, found$joint_df, lower.tail = FALSE)
  )
  new_result(
    table, "autocorrelation_test", model,
    autocorrelations = found$autocorrelations, pairs = found$pairs, alternative = alternative,
    is_exact = model$n <= most_exact_cases && offers(model, "exogeneity"),
    is_biased = found$is_biased, is_mixed = offers(model, "random"),
    order_name = name_series(series), step = series$step,
    dropped = length(model$na_action) + length(model$cases) - model$n
  )
}

# The model's problem, with the residuals that a test of neighbours takes.
neighbour_problem <- function(model) {
  projection <- as_projection(model)
  if (!offers(model, "likelihood")) {
    projection$working <- serial_residuals(model)
  } else if (!offers(model, "quadratic")) {
    projection$working <- stepped_residuals(model)
  }
  projection
}

most_exact_cases <- 250

# For each of `lags`: Durbin and Watson's `statistic` and its `tails`, and Breusch and Godfrey's
# `joint` one on `joint_df`. Also the first `drawn` of the `autocorrelations`.
consecutive_tests <- function(model, series, lags, drawn) {
  found <- run_kernel(rust_serial, model, series$order, lags, drawn)
  tails <- if (model$n <= most_exact_cases && offers(model, "exogeneity")) {
    space <- residual_space(model)[series$order %||% TRUE, , drop = FALSE]
    mapply(function(lag, value) exact_tails(diff(space, lag), value), lags, found$statistic)
  } else {
    beta_tails(found)
  }
  c(
    found[c("statistic", "autocorrelations")],
    list(tails = tails, joint = found$joint[lags], joint_df = lags)
  )
}

check_lags <- function(lags, most) {
  if (!is.numeric(lags) || length(lags) == 0 || !all(lags %in% seq_len(most))) {
    abort_argument("lags", paste("whole numbers from 1 to", format_count(most)), lags)
  }
  if (length(lags) == 1) seq_len(lags) else sort(unique(as.integer(lags)))
}

# A column for each lag: the probabilities of a smaller statistic, and of a larger. It lies between
# 0 and `most`.
beta_tails <- function(answer, most = 4) {
  share <- answer$mean / most
  total <- most^2 * share * (1 - share) / answer$variance - 1
  tail <- function(...) {
    stats::pbeta(answer$statistic / most, share * total, (1 - share) * total, ...)
  }
  rbind(tail(), tail(lower.tail = FALSE))
}

# An orthonormal basis for the residuals.
residual_space <- function(model) {
  if (!is.null(model$absorbed)) {
    maker <- eigen(matrix(residualize(model, diag(model$n)), model$n), symmetric = TRUE)
    return(maker$vectors[, maker$values > 0.5, drop = FALSE])
  }
  basis <- basis_matrix(model)
  qr.Q(qr(basis), complete = TRUE)[, -seq_len(model$rank), drop = FALSE]
}

# The same two probabilities, from the `differences` between the rows of that basis.
exact_tails <- function(differences, statistic) {
  weights <- eigen(crossprod(differences), symmetric = TRUE, only.values = TRUE)$values - statistic
  weights <- weights[abs(weights) > 1e-12]
  c(probability_negative(weights), probability_negative(-weights))
}

# The probability that a sum of squared normal values with these `weights` is at most 0.
# Its moment generating function is inverted along a line through the saddle point, which
# keeps the relative accuracy of a tiny probability.
probability_negative <- function(weights) {
  if (!any(weights < 0) || !any(weights > 0)) {
    return(as.double(!any(weights > 0)))
  }
  weights <- weights / -min(weights)
  log_size <- function(s) -sum(log1p(2 * s * weights)) / 2 - log(s)
  saddle <- stats::optimize(log_size, c(0, 0.5), tol = 1e-10)$minimum
  rates <- 2 * weights / (1 + 2 * saddle * weights)
  width <- 1 / sqrt(sum(rates^2) / 2 + 1 / saddle^2)
  # In this variable the integrand dies off doubly fast, so the trapezium rule is exact enough.
  steps <- seq(0, 30, by = 0.04)
  t <- width * sinh(steps)
  scaled <- outer(rates, t)
  size <- exp(-colSums(log1p(scaled^2)) / 4 - log1p((t / saddle)^2) / 2)
  values <- size * cos(colSums(atan(scaled)) / 2 + atan(t / saddle)) * cosh(steps)
  area <- 0.04 * width * (sum(values) - values[1] / 2)
  min(exp(log_size(saddle)) * area / pi, 1)
}
