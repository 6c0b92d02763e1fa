#' Standard errors and intervals by resampling
#'
#' Refits the model to many resamples of its own data, and reads the coefficients' errors from how
#' they vary. That needs no normal errors, and by default no equal variance either.
#'
#' * `"cases"` draws rows with replacement, or whole clusters if `cluster` is given. It is the
#'   only method for a GLM or a robust fit, which is refitted in full each time.
#' * `"residuals"` keeps the predictors and draws the errors, so it assumes that they are alike.
#' * `"wild"` keeps each error with its case, and gives it a random sign, or one for each cluster.
#'
#' The last two use residuals divided by \eqn{\sqrt{1 - h}}, unless there are clusters.
#'
#' With `"wild"` and clusters there is also a test of each coefficient, the most trusted one when
#' clusters are few or unequal. It draws from the fit without that coefficient, and compares
#' cluster-robust t statistics. It tries every choice of signs if there are at least 6 clusters and
#' no more choices than `times`; otherwise, under 12 clusters, it uses Webb's six weights.
#'
#' A BCa interval corrects the percentile interval for bias, and for skewness by an acceleration
#' that comes from deleting each case or cluster in turn. So does `std.error.jackknife`. For a GLM
#' those deletions are by one scoring step.
#'
#' A resample may lack a rare level, be separated, or fail to converge. It is then left out for the
#' coefficients that it cannot estimate, and counted in `n.failed`. If that happens often, the rest
#' are no fair sample: use `"wild"`, or merge rare levels. A coefficient that one case or cluster
#' decides alone gets `NA`, except from `"residuals"`.
#'
#' @section Strata:
#' With `strata`, each resample draws from every stratum as many cases as it has, as
#' `boot::boot(strata =)` does. Use them if the study fixed the groups' sizes, or to keep a rare
#' level in every resample. Clusters are drawn whole within their strata, and one that spans two is
#' refused. The jackknife and the acceleration then come from deletions about each stratum's mean.
#'
#' A stratum of \eqn{m} cases or clusters shows only \eqn{(m - 1) / m} of its variance, and so a
#' stratum of one shows none. Such strata get a warning, as do any so small that the standard errors
#' would be 5% too low. `std.error.jackknife` has that shortfall only for strata of one.
#'
#' @section Robust fits:
#' A result of [robust_fit()] is made again on each resample by the same method, with a new scale
#' and, for `"mm"` and `"lts"`, a new search, which makes those two the slowest. So is a fit by
#' `MASS::rlm()` with Huber's or the bisquare psi and its usual scale, or by `method = "MM"`; and
#' the default of `robustbase::lmrob()`. Those are refitted by this package's code, and refused
#' unless it reproduces the fit itself. The deletions are by one step, at the fit's own scale.
#'
#' A small resample may repeat the outliers until they decide even a robust fit. The interval then
#' says more than the standard error; look at the replicates with `plot(terms =)`.
#'
#' @inheritParams robust_se
#' @param times The number of resamples, which follow [set.seed()]: at most 100,000, and 50 million
#'   over the number of coefficients.
#' @param method One of `"cases"`, `"residuals"` and `"wild"`.
#' @param cluster The clusters: a one-sided formula, or a vector with a value for each case. By
#'   default, those of [with_design()].
#' @param interval `"bca"` or `"percentile"`.
#' @param strata Groups to resample within, in the same form as `cluster`. Several variables are
#'   crossed.
#' @return A data frame with a row for each coefficient: `term`, `estimate`, `bias`, `std.error`,
#'   `conf.low`, `conf.high`, `std.error.model`, `std.error.jackknife` and `n.failed`; and for
#'   the wild cluster test `p.value`. `summary()` gives the replicates, a row for each resample.
#' @family remedies
#' @order 1
#' @export
#' @examples
#' set.seed(1)
#' resampled <- bootstrap_coefs(lm(mpg ~ hp + wt, mtcars))
#' resampled
#' plot(resampled)
#' plot(resampled, terms = "hp")
#'
#' robust <- robust_fit(lm(len ~ dose + supp, ToothGrowth), "huber")
#' bootstrap_coefs(robust, 199, strata = ~dose)
bootstrap_coefs <- function(fit, times = 999, method = "cases", cluster = NULL, data = NULL,
                            interval = "bca", level = 0.95, strata = NULL) {
  model <- read_model(fit, "bootstrap_coefs") %||% return(by_response(fit))
  method <- check_choice(method, c("cases", "residuals", "wild"), "method")
  interval <- check_choice(interval, c("bca", "percentile"), "interval")
  level <- check_probability(level, "level")
  times <- check_times(times, level)
  check_simulation_size(times, model$rank, "coefficient", 5e7)
  check_error_left(model, "The bootstrap")
  if (method != "cases") {
    model <- with_capabilities(
      model, "quadratic", paste0("Method \"", method, "\""), "Use `method = \"cases\"`."
    )
  }
  clusters <- read_clusters(model, cluster, data, method)
  strata <- bootstrap_strata(model, strata, data, clusters, method)
  changes <- if (offers(model, "quadratic")) {
    settings <- list(scheme = method, residuals = resampled_residuals(model, method, clusters))
    resample(model, c(settings, clusters, strata[c("members", "sizes")]), times)
  } else if (offers(model, "likelihood")) {
    resample_glm(model, clusters, strata, times)
  } else {
    model$caveat <- "Each resample has a robust fit of its own."
    resample_robust(model, robust_recipe(fit, model), clusters, strata, times)
  }
  jackknife <- jackknife_moments(model, clusters, strata)
  ends <- vapply(seq_len(model$rank), FUN.VALUE = numeric(2), function(j) {
    bootstrap_interval(changes[, j], if (interval == "bca") jackknife$acceleration[j], level)
  })
  estimate <- unname(model$coefficients)
  failed <- colSums(is.na(changes))
  is_alone <- method != "residuals" & is_decided_alone(model$plain %||% model, clusters)
  known <- function(values) replace(values, is_alone | times - failed < 2, NA)
  table <- list(
    term = names(model$coefficients), estimate = estimate,
    bias = known(colMeans(changes, na.rm = TRUE)),
    std.error = known(apply(changes, 2, stats::sd, na.rm = TRUE)),
    conf.low = known(estimate + ends[1, ]), conf.high = known(estimate + ends[2, ]),
    std.error.model = standard_errors(model),
    std.error.jackknife = replace(jackknife$std_error, is_alone, NA),
    n.failed = as.integer(failed)
  )
  wild <- if (method == "wild" && !is.null(clusters)) wild_tests(model, clusters, times, is_alone)
  table$p.value <- wild$p_value
  new_result(
    table, "bootstrap_coefs", model,
    method = method, interval = interval, level = level, clusters = clusters$count,
    wild = wild[c("signs", "draws")], df = test_df(model), strata = length(strata$sizes),
    causes = warn_once(
      c(bootstrap_causes(model, changes, is_alone), strata_causes(strata, clusters))
    ),
    replicates = `colnames<-`(changes + rep(estimate, each = times), table$term)
  )
}

# Their `codes` and `count`; NULL if there are none.
read_clusters <- function(model, cluster, data, method) {
  clustering <- read_clustering(model, cluster, data)
  if (method == "residuals") {
    require_of(model, "equal_sampling", "Method \"residuals\"", "Use \"cases\" or \"wild\".")
    if (!is.null(clustering)) {
      abort("Method \"residuals\" cannot keep clusters together. Use \"cases\" or \"wild\".")
    }
  }
  if (!is.null(clustering)) {
    cluster_groups(clustering, if (is.null(cluster)) 1 else TRUE)[c("codes", "count")]
  }
}

resampled_residuals <- function(model, method, clusters) {
  if (method == "cases" || !is.null(clusters)) {
    return(model$working)
  }
  standardized <- case_measures(model, "rstandard")$columns$rstandard * sqrt(model$dispersion)
  # A case that is fitted exactly has no error to show.
  standardized[is.na(standardized)] <- 0
  standardized - (method == "residuals") * mean(standardized)
}

# The changes in the coefficients, a row for each replicate.
resample <- function(model, settings, times) {
  settings$seed <- draw_seed()
  cost <- as.double(model$n) * model$rank * (if (settings$scheme == "cases") model$rank + 8 else 8)
  changes <- in_batches(times, max(2e9 %/% cost, 8), function(first, count) {
    run_kernel(rust_resample, model, settings, first, count)
  })
  matrix(unlist(changes), ncol = model$rank, byrow = TRUE)
}

resample_glm <- function(model, clusters, strata, times) {
  already <- unbounded_coefficients(model)
  changes <- in_batches(times, 1, function(...) {
    counts <- resampled_counts(model, clusters, strata)
    resampled <- replace(model, "likelihood", list(model$likelihood$repeated(counts)))
    refit_without(resampled, which(counts == 0), already)$changes
  })
  matrix(unlist(changes), ncol = model$rank, byrow = TRUE)
}

# The `std_error` and `acceleration` of each coefficient, from deleting each case or cluster.
jackknife_moments <- function(model, clusters, strata) {
  # A few columns at a time, since all of them would be as large as the model matrix.
  size <- max(4e6 %/% model$n, 2)
  moments <- lapply(split(seq_len(model$rank), (seq_len(model$rank) - 1) %/% size), function(own) {
    columns <- if (is.null(clusters)) {
      compute(model, "coef_changes", own, FALSE)$columns
    } else {
      compute(model, "group_changes", clusters$codes, clusters$count, own)[-(1:2)]
    }
    vapply(columns, deletion_moments, numeric(2), strata$codes)
  })
  moments <- unname(do.call(cbind, moments))
  list(std_error = moments[1, ], acceleration = moments[2, ])
}

# Of the `changes` from the estimate. Without an `acceleration` it is the percentile interval.
bootstrap_interval <- function(changes, acceleration, level) {
  changes <- changes[!is.na(changes)]
  z <- stats::qnorm((1 + c(-1, 1) * level) / 2)
  if (!is.null(acceleration) && length(changes) > 1) {
    is_tied <- abs(changes) <= 1e-9 * stats::sd(changes)
    below <- mean(ifelse(is_tied, 0.5, changes < 0))
    bias <- stats::qnorm(min(max(below, 0.5 / length(changes)), 1 - 0.5 / length(changes)))
    z <- bias + (bias + z) / pmax(1 - acceleration * (bias + z), 1e-3)
  }
  stats::quantile(changes, stats::pnorm(z), type = 6, names = FALSE)
}

# Whether one case or cluster alone decides each coefficient, so that no resample shows its error.
is_decided_alone <- function(model, clusters) {
  answer <- if (is.null(clusters)) {
    run_kernel(rust_heteroskedastic, model, 0L)
  } else {
    run_kernel(rust_clustered, model, clusters$codes, clusters$count, FALSE)
  }
  is_unmeasured(model, answer)
}

bootstrap_causes <- function(model, changes, is_alone) {
  name <- function(is_named) enumerate(shorten(names(model$coefficients)[is_named], 20), 3)
  is_failed <- is.na(changes) & rep(!is_alone, each = nrow(changes))
  c(
    if (any(is_alone)) {
      paste0(
        "One case or cluster alone decides ", name(is_alone),
        ", so resampling cannot measure that error, and it is NA."
      )
    },
    if (any(is_failed)) {
      paste0(
        format_count(sum(rowSums(is_failed) > 0)), " of ", count_of(nrow(changes), "resample"),
        " were singular", if (!offers(model, "additive")) ", separated",
        if (!offers(model, "quadratic")) " or did not converge,",
        " for ", name(colSums(is_failed) > 0),
        ". They are left out there, which understates the errors."
      )
    }
  )
}
