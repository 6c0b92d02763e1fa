#' Test for errors that are correlated in space
#'
#' Whether cases that are near each other have errors that are alike. If they do, the usual standard
#' errors are too small for any predictor that also varies smoothly over the map, and something that
#' varies so is missing from the model. Conley's errors, from [robust_se()] with `coords` and
#' `cutoff`, allow for it; the printout suggests the cutoff.
#'
#' Moran's \eqn{I} is \eqn{e'We / e'e}, where \eqn{W} takes the mean over each case's nearest
#' neighbours. Its expectation and variance are exact for independent normal errors and this design,
#' as in `spdep::lm.morantest()`, and the p-value is one-sided, from the normal. Among neighbours
#' that are equally far, the choice is arbitrary. Weighted fits and GLMs use Pearson residuals.
#'
#' The *correlogram* is the correlation of the residuals in bands of distance. Past 3,000 cases it
#' comes from a sample of the pairs, at every distance. The suggested cutoff is where it first falls
#' to a tenth of its peak.
#'
#' @section Mixed models:
#' The test is of the errors within the groups: the median over draws of the random effects, as in
#' [variance_test()]. The effects take up most of a pattern among the groups themselves. For that,
#' test a regression of the estimates of [random_effects()] at the groups' places.
#'
#' @inheritParams hat_values
#' @param coords The place of each case: a one-sided formula of up to three variables, such as
#'   `~ x + y`, or a matrix with a row for each case.
#' @inheritParams group_influence
#' @param neighbours How many neighbours each case has: at most 100, and 200 million in all.
#' @param lonlat Whether `coords` are longitude and latitude in degrees. Distances are then great
#'   circles, in kilometres. By default that is so if they have such names, as `lon` and `lat` do.
#' @param which Any of `"map"` and `"correlogram"`. Past 10,000 cases the map has means of cells.
#' @return A data frame with one row: `test`, `neighbours`, the `estimate` of \eqn{I}, what is
#'   `expected`, its `std.error`, `statistic` and `p.value`. `summary()` gives the correlogram: each
#'   band's mean `distance`, its `pairs` and their `correlation`.
#' @family dependence
#' @order 1
#' @export
#' @examples
#' fit <- lm(stations ~ mag + depth, quakes)
#' places <- spatial_test(fit, ~ long + lat)
#' places
#' plot(places)
#' robust_se(fit, coords = ~ long + lat, cutoff = 100)
spatial_test <- function(fit, coords, data = NULL, neighbours = 8, lonlat = NULL) {
  model <- read_model(fit, "spatial_test") %||% return(by_response(fit))
  if (missing(coords)) {
    abort("`coords` is missing. Name the coordinates in a formula, such as `~ lon + lat`.")
  }
  check_error_left(model, "A test of spatial correlation")
  check_not_person_time(model, "A test of spatial correlation")
  most <- min(100, (model$n - 1) %/% 2, 2e8 %/% model$n)
  count <- check_count(
    if (missing(neighbours)) min(neighbours, most) else neighbours, "neighbours", 1
  )
  if (count > most) {
    abort_argument("neighbours", paste("at most", most, "for this many cases"), neighbours)
  }
  places <- read_places(model, coords, data, lonlat)
  median_over_draws(model, function(plain) moran_table(plain, places, count))
}

moran_table <- function(model, places, count) {
  problem <- neighbour_problem(model)
  found <- run_kernel(rust_moran, problem, places$points, count)
  moments <- found$moments
  error <- sqrt(max(moments$variance, 0))
  statistic <- if (error > 1e-8) (moments$statistic - moments$mean) / error else NA_real_
  table <- list(
    test = "Moran's I", neighbours = count, estimate = moments$statistic, expected = moments$mean,
    std.error = error, statistic = statistic, p.value = stats::pnorm(statistic, lower.tail = FALSE)
  )
  correlogram <- correlogram_bands(found$bands, places, model$n)
  new_result(
    table, "spatial_test", model,
    correlogram = correlogram, fading = fading_distance(model, correlogram, places),
    reach = ground_distance(places, found$reach), lonlat = places$lonlat, places = places$given,
    residuals = problem$working, causes = warn_once(if (found$reach == 0) {
      paste(
        "Most cases share their place with more than", count, "others, so the test compares only",
        "those. For cases at a few sites, use cluster_test()."
      )
    })
  )
}

# The kernel's `bands`, merged from the nearest on until each has enough pairs.
correlogram_bands <- function(bands, places, n) {
  bands <- matrix(bands, ncol = 4, byrow = TRUE)
  bands <- bands[bands[, 1] > 0, , drop = FALSE]
  enough <- min(n / 2, 2000)
  merged <- integer(nrow(bands))
  for (band in seq_along(merged)) {
    last <- max(merged)
    merged[band] <- last + (last == 0 || sum(bands[merged == last, 1]) >= enough)
  }
  sums <- unname(rowsum(bands, merged))
  sums <- sums[sums[, 1] >= min(enough, sums[1, 1]), , drop = FALSE]
  list(
    distance = ground_distance(places, sums[, 2] / sums[, 1]), pairs = sums[, 1],
    correlation = replace(sums[, 3] / sums[, 4], sums[, 4] == 0, NA)
  )
}

# The `cutoff` at which the correlation has all but gone, or NA if it has not or was never there;
# the `share` of the pairs that are that near; and whether that `is_too_far` for Conley's errors.
fading_distance <- function(model, correlogram, places) {
  correlations <- correlogram$correlation
  peak <- which.max(correlations - 2 / sqrt(correlogram$pairs))[1]
  gone <- which(seq_along(correlations) > peak & correlations < correlations[peak] / 10)
  cutoff <- signif(correlogram$distance[gone[1]], 2)
  some <- vapply(places$points, order_probe, order_probe(places$points[[1]], 500), count = 500)
  share <- mean(stats::dist(some) <= straight_distance(places, cutoff))
  list(
    cutoff = if (isTRUE(correlations[peak] > 0)) cutoff else NA, share = share,
    is_too_far = share * model$n > most_near(model)
  )
}
