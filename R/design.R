#' Say once how the rows are related, and what the weights mean
#'
#' A fit cannot know that its rows come in clusters, when each was observed, or what its weights
#' stand for. `with_design()` returns the same fit with those facts attached. Every function here
#' then takes its defaults from them, and [update_fit()] keeps them. `summary()`, `predict()` and
#' the like work as before and ignore them; `update()` drops them.
#'
#' @section Weights:
#' | `weights` | A weight of 3 means | What changes |
#' | --- | --- | --- |
#' | `"precision"` | a third of the variance | Nothing: undeclared weights are read so too |
#' | `"frequency"` | three identical cases | Results are those of the expanded rows |
#' | `"sampling"` | one case that stands for three | Standard errors and tests are design-based |
#'
#' With frequencies a table of cases still has one row for each row of the data, and describes one
#' copy of it; deleting a case deletes one copy. The copies are made in memory, so there may be at
#' most 20 million, and 200 million over the number of coefficients. They have no order or place,
#' so tests in time and space are refused.
#'
#' With sampling weights, standard errors are those of `survey::svyglm()` for a design without
#' strata, whose primary units are the clusters. Studentized residuals are not enlarged by the
#' weight. The scale of the weights does not matter. Tests of neighbours in time or space are
#' refused. Frequencies and sampling weights are for fits by `lm()`, `glm()` and `MASS::glm.nb()`,
#' and those of categories or with a zero part.
#'
#' @section What allows for the design:
#' * [robust_se()], [robust_vcov()], [coef_ellipse()] and [diagnose()] use its standard errors.
#' * [curvature_test()], [variance_test()] and [dispersion_test()] test by the clusters' CR2
#'   covariance, or by the design-based one. A test of several columns is Rao and Scott's, whose
#'   degrees of freedom need not be whole.
#' * [autocorrelation_test()], [gls_fit()] and [coef_stability()] use the times, and keep each
#'   series within its cluster.
#' * [bootstrap_coefs()] draws clusters, [cross_validate()] holds them out whole, and
#'   [group_influence()] and [cluster_test()] take them as their groups.
#' * What would be wrong, such as [lack_of_fit()] or [permutation_test()], is refused. Any other
#'   result whose tests or bands ignore the design says so in its heading.
#'
#' @inheritParams hat_values
#' @param cluster The groups within which errors may be related, such as `~ school`: a one-sided
#'   formula or a vector, matched to the fit as in [group_influence()]. With `~ firm + year`
#'   standard errors are clustered both ways, and all else uses the first.
#' @param time When each case was observed, in the same form: numbers, dates, times, or dates as
#'   text. A lag is one *step*: the longest that divides every gap within a series, such as a year,
#'   five years or a calendar month. If the times follow no such grid, it is their median gap.
#' @param weights `"precision"`, `"frequency"` or `"sampling"`.
#' @inheritParams group_influence
#' @return `fit`, with an attribute. An argument left out keeps what was declared before, and
#'   `FALSE` withdraws it.
#' @family dependence
#' @export
#' @examples
#' chicks <- with_design(lm(weight ~ Time + Diet, ChickWeight), cluster = ~Chick, time = ~Time)
#' robust_se(chicks, "CR2")
#' curvature_test(chicks)
#'
#' counts <- as.data.frame(Titanic)
#' survival <- glm(Survived ~ Sex + Class, binomial, counts, weights = Freq)
#' robust_se(with_design(survival, weights = "frequency"))
with_design <- function(fit, cluster = NULL, time = NULL, weights = NULL, data = NULL) {
  if (is_imputed(fit)) {
    return(by_response(fit))
  }
  fit <- with_offered_data(fit, data)
  design <- design_of_fit(fit) %||% list()
  bare <- as_designed(fit, design[names(design) == "places"])
  model <- suppressWarnings(read_fit(bare), classes = "regdiag_unfinished")
  require_of(model, "memory", "A design", "Give `cluster` to robust_se() itself.")
  refuse_second_design(model)
  if (!is.null(cluster)) {
    design$cluster <- if (!isFALSE(cluster)) {
      clustering <- read_clustering(model, cluster, data)
      for (way in seq_len(ncol(clustering$ways))) {
        cluster_groups(clustering, way)
      }
      on_frame_rows(model, unclass(clustering))
    }
  }
  if (!is.null(time)) {
    design$time <- if (!isFALSE(time)) on_frame_rows(model, read_times(model, time, data))
  }
  if (!is.null(weights)) {
    design$weights <- if (!isFALSE(weights)) check_reading(unwrapped(fit), weights)
  }
  design$places <- if (any(c("cluster", "time") %in% names(design))) {
    attr(model$frame, "places")
  }
  warn_if_times_repeat(with_declared_design(model, design[c("cluster", "time")]))
  as_designed(fit, design)
}

# A *design* is plain data: the `cluster` (see `read_clustering()`) and the `time` (see
# `read_times()`), whose `values` are on the frame's rows, and the reading of the `weights`. If the
# reader puts the fit's rows in the order of data that may change, their `places` fix that order.
design_of_fit <- function(fit) {
  attr(fit, "regdiag_design", exact = TRUE)
}

as_designed <- function(fit, design) {
  is_fit <- is.list(fit) || isS4(fit)
  if (is_fit) `attr<-`(fit, "regdiag_design", if (length(design) > 0) design) else fit
}

# A part of a design, with its `values` taken at these `rows`.
at_rows <- function(part, rows) {
  if (is.null(rows)) part else replace(part, "values", list(lapply(part$values, `[`, rows)))
}

on_frame_rows <- function(model, part) {
  at_rows(part, if (!is.null(model$used)) match(seq_along(model$cases), model$used))
}

warn_if_times_repeat <- function(model) {
  if (!is.null(model$clusters) && !is.null(model$times)) {
    repeated <- repeated_time(model, timed_series(model$times, read_unit(model$clusters())))
    warn_once(if (!is.null(repeated)) {
      paste(repeated, "Tests of autocorrelation will be refused, unless `cluster` is finer.")
    })
  }
}

# `result`, which `update_fit()` made from these `rows` of a fit, with that fit's `design`.
with_same_design <- function(result, design, rows) {
  for (name in intersect(c("cluster", "time"), names(design))) {
    design[[name]] <- at_rows(design[[name]], rows)
  }
  if (!is.null(design$weights)) {
    has_weights <- is.list(result) && !is.null(given_weights(result))
    design$weights <- if (has_weights) check_reading(result, design$weights)
  }
  as_designed(result, design)
}
