#' Tests of instruments, and intervals that survive weak ones
#'
#' Says whether the instruments of a two-stage least-squares fit are strong enough, whether they
#' agree with each other, and whether they were needed. It also gives Anderson and Rubin's
#' confidence set for each endogenous regressor, which is right however weak they are. Read the
#' effective F first: if it is low, trust only that set.
#'
#' | `test` | What a small p-value says |
#' | --- | --- |
#' | First-stage F | The excluded instruments move the regressor at all |
#' | Conditional F | The same, apart from the other endogenous regressors |
#' | Effective F | They are strong: the estimate's bias is under a tenth of its worst |
#' | Wu-Hausman | Least squares differs from this fit, so the regressors are endogenous |
#' | Sargan, or Hansen's J | The instruments give different answers |
#' | Wald, Anderson-Rubin | The coefficient is not 0 |
#'
#' **Strength.** With several endogenous regressors each may have a large F although the instruments
#' cannot tell them apart, so Sanderson and Windmeijer's conditional F takes its place. Montiel Olea
#' and Pflueger's effective F is \eqn{\pi' S \pi / \mathrm{tr}(V S)}, for the first stage's
#' coefficients \eqn{\pi} with covariance \eqn{V}, and the instruments' cross-products \eqn{S} net
#' of the controls. With the usual errors, or one instrument, it equals the other F. Its `critical`
#' value is their simplified one at the 5% level, which is 23.1 for one instrument and errs on the
#' safe side. Instruments are called *weak* below 10, *doubtful* from there to the critical value,
#' and *strong* above it. Their theory is for one endogenous regressor; with several it is applied
#' to each conditional first stage, and is a guide.
#'
#' **Validity.** Sargan's test, and Hansen's for robust errors, need more instruments than
#' endogenous regressors, and are `NA` otherwise. A rejection means that some instrument is related
#' to the errors, or that the effect differs among the cases that each one moves. Passing does not
#' show that they are valid, since they may all be wrong alike. These two and the Wu-Hausman test,
#' which adds the first stages' residuals to least squares, are unreliable with weak instruments.
#'
#' **Anderson and Rubin's set** holds each \eqn{b} for which the instruments do not explain
#' \eqn{y - b x}, by the F test with the chosen errors.
#'
#' | `shape` | Meaning |
#' | --- | --- |
#' | `"interval"` | Report it as you would any other |
#' | `"two rays"` | The data rule out a middle stretch, but no effect is too large for them |
#' | `"whole line"` | They rule out nothing |
#' | `"empty"` | No one value suits all the instruments. A set that is nearly empty misleads too |
#' | `"several pieces"` | Possible with robust errors and several instruments |
#'
#' Other endogenous regressors take their LIML estimates under each \eqn{b}, and a degree of
#' freedom. With the usual errors that is the subset test of Guggenberger and others, which holds
#' however weak their instruments are. With robust errors it is proved only if those are strong.
#'
#' Absorbed effects count against the degrees of freedom, also in Sargan's \eqn{n R^2}. Hansen's J
#' is that of two-step GMM, with no correction for leverage. With `"CR2"` a test has the least of
#' its coefficients' Satterthwaite degrees of freedom. Robust tests of many instruments reject too
#' often unless the clusters far outnumber them.
#'
#' @param fit A fit by two-stage least squares: see [regdiag_models].
#' @param type `"usual"`, or a type of [robust_se()]. By default it is that of the fit's own
#'   standard errors, or else the nearest of `"HC1"` and `"CR1"`. With `cluster`, or the clusters of
#'   [with_design()], it is `"CR2"`, and with other arguments or designs as for [robust_se()].
#'   Newey-West and Driscoll-Kraay errors take `lag`, or its default, and not the fit's own.
#' @param level The coverage of the confidence sets.
#' @inheritParams robust_se
#' @return A data frame with a row for each test, and within that for each endogenous regressor:
#'   * `test`, `term`, `statistic`, `df`, `df.residual`, `p.value`. A statistic is F if it has a
#'     `df.residual`. Sargan's and Hansen's are chi-square.
#'   * `critical`: the value that the effective F must pass, or that bounds a confidence set.
#'   * `estimate`, `conf.low`, `conf.high`, `shape`: for the last two tests. The limits are the
#'     least and the greatest value in the set.
#'
#'   `summary()` has a row for each piece of each Anderson-Rubin set. `plot()` draws the p-value of
#'   each coefficient by both tests, and the first stage as an added-variable plot.
#' @order 1
#' @export
#' @examplesIf requireNamespace("AER", quietly = TRUE)
#' data(PSID1976, package = "AER")
#' working <- subset(PSID1976, participation == "yes")
#' fit <- AER::ivreg(
#'   log(wage) ~ education + experience | meducation + feducation + experience, data = working
#' )
#' tests <- instrument_test(fit, "HC1")
#' tests
#' plot(tests)
instrument_test <- function(fit, type = NULL, cluster = NULL, data = NULL, level = 0.95, lag = NULL,
                            order_by = NULL, time = NULL, coords = NULL, cutoff = NULL,
                            lonlat = NULL) {
  model <- read_model(with_offered_data(fit, data), "instrument_test") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  errors <- instrument_errors(model, type, mget(sandwich_arguments))
  found <- instrument_tests(model, errors, level)
  columns <- lapply(stats::setNames(nm = names(instrument_columns)), function(name) {
    field_of(found$rows, name, instrument_columns[[name]])
  })
  stages <- found$stages
  is_singular <- is.na(columns$statistic) & columns$df > 0 & columns$test != "Wald"
  # What a model says of its tests of residuals is not true of these.
  model$caveat <- unlist(lapply(model$caveat, function(own) if (!startsWith(own, "Tests ")) own))
  new_result(
    columns, "instrument_test", model, variant = stages$variant, level = level,
    instruments = found$instruments, sets = found$sets, cases = used_labels(model),
    first_stages = lapply(found$first, function(own) net_outcome(stages, own$a)),
    causes = warn_once(c(stages$causes, unfollowed_cause(model, errors), if (any(is_singular)) {
      paste0(
        "The covariance is singular for ", enumerate(unique(columns$test[is_singular])),
        ", which is therefore NA. Use fewer instruments, more clusters, or one way of clustering."
      )
    }))
  )
}

# The `rows` of the table, with the `stages`, each regressor's `first` stage and confidence `sets`,
# the test of `agreement`, and the names of the excluded `instruments`.
instrument_tests <- function(model, errors, level, has_hausman = TRUE) {
  check_error_left(model, "A test of instruments")
  columns <- model$instruments()
  if (NCOL(columns$endogenous) == 0) {
    abort("Every regressor is its own instrument, so there is nothing to test. Fit it by lm().")
  }
  stages <- instrument_stages(model, errors, columns)
  own <- stats::setNames(seq_along(stages$names), stages$names)
  first <- lapply(own, stage_strength, stages = stages)
  wald <- instrumented_errors(model, errors)
  sets <- lapply(own, coefficient_sets, model = model, stages = stages, wald = wald, level = level)
  agreement <- overidentification_test(model, stages)
  rows <- c(
    lapply(first, `[[`, "plain"), lapply(first, `[[`, "effective"),
    if (has_hausman) list(hausman_test(model, stages, columns)), list(agreement),
    do.call(c, lapply(sets, `[[`, "rows"))
  )
  list(
    rows = unname(rows), stages = stages, first = first, sets = lapply(sets, `[[`, "set"),
    agreement = agreement, instruments = colnames(columns$excluded)
  )
}
