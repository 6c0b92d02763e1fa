#' What is wrong with a fit, how much it matters, and what to run next
#'
#' Runs every routine check, and calls something a *problem* only if the evidence for it is
#' strong and its size matters. The likely root cause comes first, with a remedy and the code
#' for it. Fix that one, and diagnose the new fit. `diagnose_fit()` is the same function, for when
#' glmmTMB's `diagnose()` hides this one.
#'
#' A check gives `"problem"` if its `p.value` is below `alpha` and its `size` reaches the
#' limit. It gives `"note"` if only the evidence is there, as happens to any flaw at large n, or
#' if the size is there and `p.value` is below 5 times `alpha`. P-values are Bonferroni's: they
#' allow for the five checks that have a test, and for every case, term and shape that a check
#' tries. The search for clusters comes first, and has a whole `alpha` to itself. Influence,
#' collinearity and separation are facts about the data, and need no test.
#'
#' @section Checks:
#' * **outliers**: cases that the fit to the other cases predicts too badly. The search starts
#'   from a resistant fit, so it finds cases that mask each other. The test is that of
#'   [joint_influence()], or for a group that stands apart in a predictor, that of its mean.
#'   `size` is the share of the deviance that goes with them. For k cases the limit is `fit_lost`
#'   times the root of k, and at most 0.3; moving a slope by `shift` also counts.
#' * **influence**: `size` is the most that deleting the outliers, or else up to three cases,
#'   moves a slope, in standard errors. A few cases often move a slope in a small sample, so
#'   without outliers one case must reach `shift` for a note, and five times that for a problem.
#'   A case that alone decides the slope of a numeric predictor is also a problem. A smooth must
#'   move twice as far at the case for a note, and as far for a problem.
#' * **nonlinearity**: a curve in a predictor, an interaction of two, a wrong power of the
#'   response, logs on both sides, a wrong link, or a smooth whose basis is too small. `size` is the
#'   fit that is lost: the deviance that the change removes, over the lesser of the residual
#'   deviance and what the changed model explains. A new scale changes what every coefficient means,
#'   so its limit is 2.5 times `fit_lost`.
#' * **variance**: Levene's test across bins of each predictor, the fitted values and the
#'   hat-values. `size` is the greatest ratio, either way round, of a standard error to its
#'   robust (HC3) value.
#' * **normality**: Shapiro and Wilk's test, except for a GLM. `size` is the ratio of the
#'   standard errors to those of Huber's estimate. Nothing else is lost, unless n is small or
#'   you need prediction intervals.
#' * **autocorrelation**: Durbin and Watson's test. `size` is the most by which the correlations at
#'   all lags can multiply a standard error, from an autoregression. If only neighbours are related,
#'   at r, that is \eqn{\sqrt{(1 + |r|) / (1 - |r|)}}. In a panel each unit's mean is taken out
#'   first.
#' * **clustering**: the F test of [cluster_test()], and a test of whether each slope's scores add
#'   up within clusters. `size` is the greatest ratio, either way round, of a slope's standard error
#'   to CR2's, or to what the intraclass correlation implies if that is larger.
#' * **collinearity**: `size` is `net.inflation` from [collinearity()]. It is a note from three
#'   quarters of the limit, and only a note if the coefficients are still known to within 2%. The
#'   parameters of a curve count only if they cannot be told from 0.
#' * **dispersion**: as in [dispersion_test()], where the family fixes it. `size` is the factor by
#'   which the standard errors are wrong. For a robust fit the dispersion is Huber's, which a few
#'   outliers cannot decide. Events in person-time are not checked for variance or autocorrelation.
#' * **separation**: as in [separation()]. `size` is the share of cases predicted perfectly.
#'
#' @section Clusters and weights:
#' Without a `cluster`, up to 12 groupings are tried: the model's factors, and the factors, text and
#' whole numbers in `data`, or in the fit's own data frame if it can be found. Unless its name is
#' that of a unit, such as `id` or `school`, a grouping is passed over if it is made from the
#' response, is a stretch of one series, or is an unsorted number that behaves as a measurement
#' does. One of 5 to 9 groups is a problem only if it has such a name, or the rows are sorted by it.
#' Once clusters are declared or found, the other tests and the standard errors behind `shift` allow
#' for them, as they do for sampling weights.
#'
#' If a fit's weights are not declared by [with_design()], a problem is checked again under their
#' other readings. One that goes away is only a note, and follows a row `"weights"` that says what
#' to declare. Weights on counts or on 0s and 1s always get that row.
#'
#' @section Ranking:
#' One fault often sets off several checks. Problems are ranked by how much their repair would
#' raise the likelihood, and one that disappears without the outliers comes after them. Clustering
#' comes after a fault in the mean, and before what its standard errors also repair.
#' `follows` names an earlier problem that could be the cause. A fault that the fit allows for, as a
#' robust fit does for outliers, is `"ok"`, and its finding says that it is dealt with.
#'
#' Past 10,000 cases, the search for shapes and masked cases, and the tests of variance, normality
#' and dispersion, use an evenly spread sample along with the cases of highest leverage, or for
#' rates, of most unusual predictors. That is ample for any flaw that matters. Terms and outliers
#' are then tested on all the cases. Interactions are sought among the strongest 20 or so
#' predictors. No random numbers are used.
#'
#' For a [partitioned_fit()] that sample and the most extreme cases are brought from the workers,
#' and the plot shows only them. A crowd of outliers is then judged on the sample, a GLM's refits
#' approximate the other cases' likelihood, and separation is known by a fit that still moves.
#'
#' @inheritParams hat_values
#' @param alpha The chance that a right model gets any problem from a test.
#' @param fit_lost The limit for fit that is lost. At 0.04 the misfit is a fifth of the errors'
#'   standard deviation, which is about where it shows in a plot.
#' @param shift The limit for a slope's movement. One standard error can turn a t of 2 into 1.
#' @param se_ratio The limit for a wrong standard error. At 1.2 a 5% test rejects 10% of the time.
#' @param inflation The limit for collinearity. An interval 4 times as wide wastes 15 cases in 16.
#' @param order_by,time The order of the cases, or their real times: see [autocorrelation_test()].
#'   By default they are those of [with_design()], or else the order of the rows.
#' @param data The fit's data frame, for those variables and for the search for clusters.
#' @param cluster The clusters, as for [with_design()], which gives the default.
#' @return A data frame with a row for each check, or for each term where a check finds
#'   something: `check`, `term`, `status` (`"problem"`, `"note"`, `"ok"` or `"skipped"`), `size`,
#'   `p.value`, `finding`, `remedy`, `code`, `follows`, and `cases`, a list of the labels of the
#'   cases concerned. `code` runs where you called `diagnose()`. It is a refit if the fit's data
#'   can be found there, and otherwise a closer look.
#' @export
#' @examples
#' fit <- lm(Volume ~ Girth + Height, trees)
#' found <- diagnose(fit)
#' found
#' plot(found)
#'
#' # Apply the first remedy, and check that it worked.
#' diagnose(eval(str2lang(found$code[1])))
diagnose <- function(fit, alpha = 0.01, fit_lost = 0.04, shift = 1, se_ratio = 1.2, inflation = 4,
                     order_by = NULL, data = NULL, cluster = NULL, time = NULL, terms = NULL,
                     vcov = NULL) {
  given <- as.list(match.call())[-1]
  place <- calling_place(parent.frame(), given)
  seed <- random_state()
  force(fit)
  # Code that draws random numbers could choose other cases, which a robust fit does not.
  is_random <- !identical(seed, random_state()) && is.call(given$fit)
  given$fit <- if (!is_random || "robust_fit" %in% all.names(given$fit)) given$fit
  settings <- list(
    limits = list(
      alpha = check_probability(alpha, "alpha"), fit_lost = check_share(fit_lost, "fit_lost"),
      shift = check_above(shift, "shift", 0), se_ratio = check_above(se_ratio, "se_ratio", 1),
      inflation = check_above(inflation, "inflation", 1)
    ),
    rows = list(order_by = order_by, data = data, cluster = cluster, time = time), terms = terms,
    vcov = vcov, home = place$home
  )
  values <- Filter(Negate(is.null), mget(setdiff(names(given), "fit")))
  settings$arguments <- remembered(function(...) {
    Map(argument_code, values, given[names(values)], list(place))
  })
  diagnose_one <- function(fit, written) {
    settings$fit_code <- remembered(function(...) argument_code(fit, written, place))
    each <- function(one) diagnosis_of(one, settings)
    if (has_several_responses(fit)) by_response(fit, each) else each(fit)
  }
  if (!is.list(fit) || is.object(fit)) {
    return(diagnose_one(fit, given$fit))
  }
  by_model(fit, function(i) {
    diagnose_one(fit[[i]], if (is.language(given$fit)) element_code(given$fit, fit, i))
  })
}

#' @rdname diagnose
#' @export
diagnose_fit <- diagnose

diagnosis_of <- function(fit, settings) {
  unfinished <- NULL
  evidence <- withCallingHandlers(
    without_inner_warnings(gather_evidence(fit, settings)),
    regdiag_unfinished = function(warning) {
      unfinished <<- warning
      invokeRestart("muffleWarning")
    }
  )
  reports <- run_checks(evidence)
  findings <- with_weights_finding(findings_in(reports), fit, evidence, function(fit) {
    findings_in(run_checks(gather_evidence(fit, settings)))
  })
  findings <- without_inner_warnings(rank_findings(evidence, findings))
  flagged <- field_of(Filter(is_flagged, findings), "check")
  if (!is.null(unfinished) && !any(c("separation", "response") %in% flagged)) {
    warning(unfinished)
  }
  columns <- without_inner_warnings(finding_columns(evidence, findings))
  new_result(
    columns, "diagnose", evidence$described,
    obstacle = unlist(lapply(reports, `[[`, "obstacle"), use.names = FALSE)[1],
    dealt_with = unique(unlist(lapply(findings, function(found) {
      if (!is.null(found[["allowance"]])) found$check
    }))),
    has_vcov = !is.null(settings$vcov), limits = settings$limits, panels = told_panels(findings, reports),
    causes = ifelse(
      columns$follows %in% "weights", match("weights", columns$check), field_of(findings, "cause", 0L)
    )
  )
}
