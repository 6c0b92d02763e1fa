#' Whether the coefficients stay the same over time
#'
#' Fits the model to the cases up to each time, and tests for a break at a time that is not known.
#' *Recursive estimates* that drift, or leave their earlier bands, show when a relation changed.
#'
#' The test is the largest of Chow's F statistics over the middle 70% of the cases: Quandt's, as in
#' `strucchange::Fstats()` but over the number of coefficients. Its p-value allows for that search,
#' by Andrews's limit, or by Bonferroni's rule if there are few times to try. It assumes independent
#' errors of one variance, and finds false breaks in autocorrelated ones. So a second test judges
#' the same break by a CR2 covariance, whose clusters are those given, or else blocks of time. Trust
#' that one if they disagree.
#'
#' The recursive estimates have the usual standard errors, which take the cases as independent.
#' Cases may share a time, as in a panel. Past 1,000 distinct times, that many evenly spread ones
#' are tried; with 100 coefficients or more, fewer, down to 10. A GLM's estimates are one scoring
#' step from its own, and its test is a score test.
#'
#' @inheritParams hat_values
#' @param time When each case was observed: see [with_design()], which also gives the default.
#'   Otherwise the rows are taken to be in order.
#' @inheritParams group_influence
#' @param cluster The units of a panel, for the second test. By default, those of [with_design()].
#' @param terms The coefficients that may change. By default all but those of terms with over 20.
#' @return A data frame with a row for each time within each coefficient: `term`, `time`, the
#'   `cases` up to it, and their `estimate` and `std.error`, which are `NA` until they can be
#'   estimated. `summary()` gives each `test`, with the last `time` before the break, its F
#'   `statistic`, `df`, `df.residual` and `p.value`.
#' @family dependence
#' @order 1
#' @export
#' @examples
#' flow <- coef_stability(lm(Nile ~ 1), time(Nile))
#' flow
#' plot(flow)
coef_stability <- function(fit, time = NULL, data = NULL, cluster = NULL, terms = NULL) {
  model <- read_model(fit, "coef_stability") %||% return(by_response(fit))
  check_error_left(model, "A test for a break")
  model["unit"] <- list(if (is.null(cluster)) model$unit else tested_unit(model, cluster, data))
  positions <- if (is.null(terms)) {
    single_positions(model)
  } else {
    select_coefficients(terms, coefficient_names(model), coefficient_owners(model), model$rank)
  }
  times <- if (is.null(time)) model$times else read_times(model, time, data)
  periods <- time_periods(model, times$values[[1]] %||% seq_len(model$n))
  problem <- as_plain_problem(model)
  sums <- cumulative_products(problem, periods)
  scale <- unscaled_errors(model)[positions]
  wanted <- list(
    estimates = unname(model$coefficients[positions]), scale = scale,
    rows = as_coefficients(model, diag(model$rank))[positions, , drop = FALSE] / scale
  )
  recursive <- lapply(
    seq_along(sums), function(k) recursive_fit(model, sums[[k]], periods$cases[k], wanted)
  )
  by_term <- function(name) c(do.call(rbind, lapply(recursive, `[[`, name)))
  table <- list(
    term = rep(names(model$coefficients)[positions], each = length(sums)),
    time = rep(periods$ends, length(positions)), cases = rep(periods$cases, length(positions)),
    estimate = by_term("estimate"), std.error = by_term("std_error")
  )
  found <- break_tests(model, sums, periods, positions)
  new_result(
    table, "coef_stability", model,
    name = times$name, tests = found$tests, change = found$change, path = found$path
  )
}

# Each case's period as `codes`; and for each period the time at which it `ends`, and the `cases` up
# to then.
time_periods <- function(model, times) {
  if (model$rank > 1250) {
    abort(
      "A test for a break takes at most 1,250 coefficients, but the fit has ",
      format_count(model$rank), ". Add a term for the later cases, and test that."
    )
  }
  # Each period costs the cube of the rank.
  most <- min(1000, max(10, 1e9 %/% (model$rank + 1)^3))
  levels <- value_levels(`attributes<-`(times, NULL))
  cases <- cumsum(tabulate(levels$codes))
  last <- which(
    !duplicated(ceiling(cases / model$n * most), fromLast = TRUE) | length(cases) <= most
  )
  ends <- times[match(last, levels$codes)]
  list(
    codes = findInterval(levels$codes, last, left.open = TRUE) + 1L, cases = cases[last],
    ends = if (inherits(ends, c("Date", "POSIXct"))) ends else as.double(unclass(ends))
  )
}

# For each period, the cross-products of the basis and the residuals up to its end.
cumulative_products <- function(model, periods) {
  size <- model$rank + 1
  products <- matrix(
    run_kernel(rust_group_products, model, periods$codes, length(periods$cases)), size^2
  )
  Reduce(`+`, lapply(asplit(products, 2), matrix, size), accumulate = TRUE)
}

# The `estimate` and `std_error` of some coefficients, from the `sums` of some `cases`. `wanted` has
# their `estimates` from all cases, and their `rows` of the inverse of R, each over its `scale`.
recursive_fit <- function(model, sums, cases, wanted) {
  own <- seq_len(model$rank)
  spectrum <- eigen(sums[own, own], symmetric = TRUE)
  is_known <- spectrum$values > 1e-12 * max(spectrum$values[1], 1e-4)
  along <- wanted$rows %*% spectrum$vectors
  is_lost <- rowSums(along[, !is_known, drop = FALSE]^2) > 1e-12
  roots <- sqrt(spectrum$values[is_known])
  along <- along[, is_known, drop = FALSE] / rep(roots, each = nrow(along))
  effects <- drop(
    crossprod(spectrum$vectors[, is_known, drop = FALSE], sums[own, model$rank + 1])
  ) / roots
  df <- cases - sum(is_known)
  dispersion <- if (model$has_fixed_dispersion) {
    model$dispersion
  } else {
    if (df > 0) max(sums[length(sums)] - sum(effects^2), 0) / df else NA
  }
  scale <- replace(wanted$scale, is_lost, NA)
  list(
    estimate = wanted$estimates + scale * drop(along %*% effects),
    std_error = scale * sqrt(rowSums(along^2) * dispersion)
  )
}
