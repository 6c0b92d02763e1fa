#' What is wrong with a fit, how much it matters, and what to run next
#'
#' Runs every routine check, and calls something a *problem* only if the evidence for it is
#' strong and its size matters. It then tries the likely repairs, and puts first the one that makes
#' most of the problems go away. Run that row's `code`, or its `recheck` to diagnose the analysis
#' after it, and go on until no problem is left. `diagnose_fit()` is the same function, for when
#' glmmTMB's `diagnose()` hides this one.
#'
#' A check gives `"problem"` if its `p.value` is below `alpha` and its `size` reaches the limit. It
#' gives `"note"` if only the evidence is there, as happens to any flaw at large n, or if the size
#' is there and `p.value` is below 5 times `alpha`. `"ok"` means that it ran and found nothing, and
#' `"skipped"` says why it could not run. P-values are Bonferroni's: they allow for five checks with
#' a test, and for every case, term and shape that a check tries. The search for clusters has a
#' whole `alpha` to itself, as have those for a missing random slope and an outlying group.
#' Influence, collinearity, separation and most gates are facts about the data, and need no test.
#' The numbers that are not arguments are in [regdiag_thresholds], with their reasons.
#'
#' @section Gates:
#' These can make the other checks meaningless. Each has a row only if it finds something.
#' * **response**: it does not vary. Nothing else is then checked.
#' * **data**: a number that was read as text, levels that differ only in case or spaces, a code
#'   such as -99 for a missing value, or a row of totals.
#' * **intercept**: there is none, and one would remove the share `size` of the deviance.
#' * **family**: a linear model for a response that has two values, is a count with many zeros, is
#'   piled at a limit as if censored, or is positive and skewed in a way that no power mends.
#' * **events**: `size` is the number of events, or of the rarer outcome, for each slope.
#' * **missing**: `size` is the share of rows lost to missing values.
#' * **zeros**: more of them than quasi-Poisson or the negative binomial allows. `size` is the share
#'   of cases that can only be 0.
#' * **convergence**: a mixed model's fitting function complained. `size` is how far one more Newton
#'   step would move the estimates, in standard errors. Under 0.1 it is only a note. It is also a
#'   problem if lme4's standard errors have failed, and `size` is then the factor. For 0/1 outcomes
#'   in small groups with one effect each, Laplace's approximation is checked by quadrature: a note
#'   from `shift` standard errors, and a problem if the coefficients also change by `se_ratio`.
#'
#' @section Checks:
#' * **outliers**: cases that the fit to the other cases predicts too badly. The search starts
#'   from a resistant fit, so it finds cases that mask each other. The test is that of
#'   [joint_influence()], or for a group that stands apart in a predictor, that of its mean.
#'   `size` is the share of the deviance that goes with them. For k cases the limit is `fit_lost`
#'   times the root of k, and at most 0.3; moving a slope also counts. A crowd that trails off
#'   evenly is the distribution's tail, and only a note. Where a linear model's spread surely
#'   changes, a case is judged by the spread around it.
#' * **influence**: `size` is the most that deleting the outliers, or else up to three cases,
#'   moves a slope in a refit, in standard errors. A few outliers must reach `shift`. Any other case
#'   must reach that for a note, and three times that for a problem. It is also a problem if one
#'   case alone decides a numeric predictor's slope, or if a few make a curve that the rest lack.
#' * **nonlinearity**: a curve in a predictor or in a column of a matrix, an interaction of two, a
#'   wrong power of the response, logs on both sides, a wrong link, or a smooth whose basis is too
#'   small. `size` is the fit that is lost: the deviance that the change removes, over the lesser
#'   of the residual deviance and what the changed model explains. The limit is `fit_lost`, twice
#'   that for an interaction, and 2.5 times for a new scale. A curve is tested again under any
#'   clusters, autocorrelation or uneven variance. A new scale must gain at least half of what a
#'   changing variance would.
#' * **variance**: Levene's test across bins of each predictor, the fitted values and the
#'   hat-values. `size` is the greatest ratio, either way round, of a slope's standard error to its
#'   robust (HC3) value. A wrong scale is told here if it shows only in the spread.
#' * **normality**: Shapiro and Wilk's test, except for a GLM. `size` is the ratio of the
#'   standard errors to those of Huber's estimate. Nothing else is lost, unless n is small or
#'   you need prediction intervals.
#' * **autocorrelation**: Durbin and Watson's test. `size` is the most by which the correlations at
#'   all lags can multiply a standard error, from an autoregression. If only neighbours are related,
#'   at r, that is \eqn{\sqrt{(1 + |r|) / (1 - |r|)}}. In a panel, or in rows sorted by a group,
#'   each group's mean is taken out first. Rows sorted by the response are not tested. If nothing
#'   says that the order is time, the limit is the square of `se_ratio`.
#' * **clustering**: the F test of [cluster_test()], and a test of whether each slope's scores add
#'   up within clusters. `size` is the greatest ratio, either way round, of a slope's standard error
#'   to CR2's, or to what the intraclass correlation implies if that is larger.
#' * **collinearity**: `size` is `net.inflation` from [collinearity()]. It is a note from three
#'   quarters of the limit, and only a note if the coefficients are still known to within 2%. The
#'   parameters of a curve count only if they cannot be told from 0.
#' * **dispersion**: as in [dispersion_test()], where the family fixes it. `size` is the factor by
#'   which the standard errors are wrong. The likelihood chooses between quasi-Poisson and the
#'   negative binomial. For a robust fit the dispersion is Huber's, which a few outliers cannot
#'   decide. Events in person-time are not checked for variance or autocorrelation.
#' * **separation**: as in [separation()]. `size` is the share of cases predicted perfectly. It is a
#'   note if it touches only rare levels of a large factor, or nothing in `terms`.
#'
#' @section Instruments and absorbed effects:
#' A fit that has them gets one more check for each.
#' * **instruments**, as in [instrument_test()], with HC2 or CR2 errors unless robust ones are in
#'   use already.
#'   * Strength: `size` is the effective F. Below 10 it is a problem, and below its critical value a
#'     note. The advice is Anderson and Rubin's set.
#'   * One or two cases or clusters that give half of the first stage, if its F is below 10 without
#'     them. `size` is that F, and below 4 it is a problem.
#'   * Instruments that disagree, by Hansen's J. `size` is J over its degrees of freedom. With weak
#'     instruments it is only a note.
#' * **effects**:
#'   * A regressor with almost no variation within them. `size` is the share that is left. Under 1%
#'     it is a note if the interval holds 0; under 0.01% it is a note, and then a problem.
#'   * A few groups that hold most of the variation behind a coefficient, as a few treated units do.
#'     The groups are the clusters, or else the levels of the finest factor. `size` is their
#'     effective number, the inverse of their summed squared shares. Under 10, and a quarter of all,
#'     it is a note. Under 6, and an eighth, it is a problem for clustered errors, unless they are
#'     CR2 and the groups are more than one.
#'   * Notes, whose `size` is a share of the rows: singletons, whether kept or dropped; groups that
#'     a GLM dropped for a constant outcome; and sets of levels that no case connects.
#'
#' @section Mixed models:
#' These get the check **random effects**, which is made at the fitted variance components:
#' * A missing random slope or intercept, by a score test. `size` is the factor by which a
#'   coefficient's standard error is too small, or failing that too large, and the limit is
#'   `se_ratio`. Clustered errors that hold the groups whole make it a note.
#' * Effects that go with a predictor, by Mundlak's test of its group means. `size` is how far
#'   adding those moves a coefficient, in standard errors, and the limit is `shift`.
#' * An outlying group, judged by the variance of the other groups. `size` is how far it moves a
#'   coefficient. It is a problem if that reaches `shift`, or if it enlarges the effects' standard
#'   deviation by `se_ratio`. Among 10 groups or more, any other that moves a coefficient by `shift`
#'   is a note, and by three times that a problem.
#' * Too few groups: fewer than 5 for a variance, which is a note; or for a predictor that is
#'   constant within them, where `size` is the ratio of t's quantile to the normal's. That is a
#'   problem if no degree of freedom is left, or in a GLMM at most 3.
#' * A singular fit, which is a note, since right models often are.
#'
#' A curve in a predictor that is constant within groups is sized by the variance about the fixed
#' part, since the effects absorb it. The check of clustering seeks a grouping in the data that has
#' no random effect. The errors are tested given one fixed draw of the effects, which leaves them
#' independent. Their variance is also compared between the groups, and a series runs within those.
#' A `size` is then the greatest change in a slope's own standard error; for dispersion, in that of
#' a comparison within groups. A glmmTMB model that is not least squares gets only checks of its
#' quantile residuals.
#'
#' @section Categories, and counts in two parts:
#' These have no check of variance, normality or autocorrelation. The others differ so:
#' * **proportional odds**: score tests of each term and of all, confirmed by a refit. `size` is the
#'   fit lost. A problem must reach `fit_lost`, and move the fitted probabilities by 0.01. Another
#'   link, a scale effect, nominal effects and the multinomial are tried. It competes with curves.
#' * **category order**: an ordinal fit to an unordered factor with alphabetical levels is a note,
#'   and a problem if another order fits far better.
#' * **nonlinearity** is sought in an ordinal fit's location, in all of a multinomial's log odds
#'   together, and in each part of a count. **collinearity** is within each part.
#' * **outliers** are responses that had too little chance.
#' * **separation** also counts cases for which a category is ruled out, as by an empty cell.
#' * **events** sets a multinomial's rarest category against one equation's slopes, and for an
#'   ordinal fit the cases outside the commonest. A category of one or two cases is at least a note.
#' * **convergence**: `size` is how far an estimate is from the maximum, in standard errors.
#' * **dispersion** is that of the counts above 0, and a theta at 0 or infinity is a note.
#' * **zeros** is a problem if the fit has their number wrong, or if a predictor of the counts would
#'   move the chance of a zero by 0.05 on joining the zero part. It is a note if the plain model has
#'   a lower AIC, or the share of added zeros is hardly known.
#'
#' @section Surveys:
#' Every test follows the design. Clustering, variance, normality and dispersion are not tested,
#' since the design's standard errors assume nothing about them.
#' * **design**: it leaves the model few degrees of freedom, which is a note, or none.
#' * **sampling**, which any fit with sampling weights gets. A few extreme weights that cost much
#'   precision and remove no bias are a note or a problem. Weights that move a slope are a note:
#'   report the weighted fit. Among ten primary units or more, one that moves a slope by 2.5
#'   standard errors of the fit without it is a note, and by three times that a problem.
#'
#' @section Imputed data:
#' Each analysis of a `mira` is checked. A finding has the status that it has in most, with the
#' median size and p-value (Eekhout and others, 2017). Its sentence, figure and trials are from the
#' most typical imputation. Separation, aliasing or a failure to converge in any one is a problem,
#' and a wild imputed value in a few is a note. A change of form belongs in the imputation model
#' too.
#' * **complete cases**: `size` is the greatest change in a slope when only those are fitted, in
#'   pooled standard errors. From `shift` it is a note, since values missing at random predict one.
#' * **imputations**: `size` is how much a standard error would vary between sets of imputations.
#'   From 0.1 it is a note, and a single imputation is a problem.
#'
#' @section Clusters and weights:
#' Without a `cluster`, up to 12 groupings are tried: the model's factors; the factors, text and
#' whole numbers in `data`, or in the fit's own data frame if it can be found; and the runs of one
#' column within another, such as days within months. Unless its name is
#' that of a unit, such as `id` or `school`, a grouping is passed over if it is made from the
#' response, is a stretch of one series, or is an unsorted number that behaves as a measurement
#' does. Without such a name it is only a note if its groups are fewer than 10, or are words
#' so unequal in their cases that they count as fewer. Once clusters are declared or found, the
#' other tests and the standard errors behind `shift` allow for them, as they do for sampling
#' weights.
#'
#' If a fit's weights are not declared by [with_design()], a problem is checked again under their
#' other readings. One that goes away is only a note, and follows a row `"weights"` that says what
#' to declare. Weights on counts or on 0s and 1s always get that row.
#'
#' @section Ranking:
#' One fault often sets off several checks. So each problem's candidate repairs are made on the same
#' cases, and the checks that found something are run again. For unusual cases the trial is their
#' deletion. A change of form that predicts held-out cases worse, by leave-one-out likelihood, is
#' not advised, and its problem becomes a note.
#'
#' Problems are then taken in stages:
#' 1. weak instruments, and then the gates one at a time: response, data, an aliased term,
#'    intercept, separation, family, events, missing and convergence;
#' 2. the mean: nonlinearity, a wrong scale, a Gamma response, zeros, a grouping that reverses a
#'    slope when it is added, and effects that go with a predictor; and then instruments that
#'    disagree;
#' 3. clustering, dispersion, autocorrelation, and a coefficient that rests on few groups;
#' 4. variance and normality;
#' 5. collinearity, a regressor that its effects all but absorb, and too few groups.
#'
#' A missing random slope competes in stage 2 if that has a problem, and else in stage 3; but it
#' waits for effects that go with a predictor, if they matter in the larger errors too. Outliers,
#' influence and unusual groups compete in the first of stages 2 to 4 that has one. A curve that
#' does not survive without its few most extreme cases waits for those cases, and so does any repair
#' of the errors that leaves them moving a slope. Cases wait for a log that is needed without them
#' too. Within a stage, the repair that leaves fewest
#' checks with a problem comes first. Ties go to the likelihood, less BIC's penalty. Whatever went
#' away under that repair `follows` it, and nothing else does; the rest are then ranked in the same
#' way. A repair of the errors never clears a fault in the mean. Notes come last, those whose size
#' matters first. A fault that the fit or `vcov` allows for is `"ok"`, and says that it is dealt
#' with.
#'
#' @section The plot:
#' Each problem gets its words, a panel of the fault, and one of what its remedy does: the same view
#' of the refit from the trial, or the intervals with the advised errors or without the cases. A
#' second panel that still shows a fault means that one more step is needed. The other checks are
#' set small. The page is one figure of your layout, and a small one draws what fits: the small
#' panels give way to a list, and then the later problems do. In a knitr document a diagnosis prints
#' as formatted text, and `print()` gives the console's. [write_report()] has every finding in full.
#'
#' @section Large data:
#' Past 10,000 cases, the search for shapes and masked cases, and the tests of variance, normality
#' and dispersion, use an evenly spread sample along with the cases of highest leverage, or for
#' rates, of most unusual predictors. That is ample for any flaw that matters. Terms and outliers
#' are then tested on all the cases, and repairs are tried on 4,000. Interactions are sought among
#' the strongest 20 or so predictors. Your random numbers are neither used nor changed.
#'
#' For a [partitioned_fit()] that sample and the most extreme cases are brought from the workers,
#' and the plot shows only them. A crowd of outliers is then judged on the sample, a GLM's refits
#' approximate the other cases' likelihood, separation is known by a fit that still moves, and
#' refits go through [update()].
#'
#' @param fit A fitted model (see [regdiag_models]), or a list of them.
#' @param alpha The chance that a right model gets any problem from a test.
#' @param fit_lost The limit for fit that is lost. At 0.04 the misfit is a fifth of the errors'
#'   standard deviation, which is about where it shows in a plot.
#' @param shift The limit for a slope's movement. One standard error can turn a t of 2 into 1.
#' @param se_ratio The limit for a wrong standard error. At 1.2 a 5% test rejects 10% of the time.
#' @param inflation The limit for collinearity. An interval 4 times as wide wastes 15 cases in 16.
#' @param order_by,time The order of the cases, or their real times: see [autocorrelation_test()].
#'   By default they are those of [with_design()], or else the order of the rows.
#' @param data The fit's data frame, for those variables and for the search for clusters. For a
#'   `mira`, its `mids` or the incomplete data.
#' @param cluster The clusters, as for [with_design()], which gives the default.
#' @param terms The terms or coefficients that you care about, as names or a formula.
#'   Influence, standard errors,
#'   collinearity, separation, instruments' strength and what effects leave are judged by
#'   those; by default, by all the slopes. A factor of six
#'   or more levels, or a spline, is judged by its upper quartile and not by its worst coefficient.
#'   A predictor's name stands for the terms made from it, so `"x"` still serves for `log(x)`.
#' @param vcov The robust standard errors that you already use: a `type` of [robust_se()], such as
#'   `"HC3"`, a covariance matrix, or a function that makes one from the fit. What they repair is
#'   then no problem. A matrix repairs a fault if none of its standard errors falls short, by
#'   `se_ratio`, of those that would be advised. It belongs to this fit, so the `recheck` of a refit
#'   leaves it out.
#' @return A data frame with a row for each check, or for each term where a check finds
#'   something. For a list of fits its first column is `model`.
#'   * `check`, `term`, `status` (`"problem"`, `"note"`, `"ok"` or `"skipped"`), `size`, `p.value`.
#'   * `finding`, `remedy`: sentences. A remedy says so if it moves another coefficient far.
#'   * `code`: the remedy, or a closer look if that is a decision or the fit cannot be refitted. It
#'     runs where you called `diagnose()`; see [diagnosed()] for a fit without a name. A refit goes
#'     through [update_fit()], and has the same cases.
#'   * `follows`: the check under whose remedy the finding went away.
#'   * `cases`: a list of the labels of the cases concerned.
#'   * `recheck`: code that diagnoses the analysis after the remedy. Unusual cases are never dropped
#'     for it: it diagnoses a robust fit. Only a row of totals is. It is `NA` where the next step is
#'     your decision, as with collinearity, separation or excess zeros, or where no refit can be
#'     made.
#'   * For a `mira`, `imputations` counts those in which the finding was made, and `imputed` lists
#'     those of its `cases` that have an imputed value.
#' @order 1
#' @export
#' @examples
#' fit <- lm(weight ~ Time + Diet, ChickWeight)
#' found <- diagnose(fit)
#' found
#' plot(found)
#'
#' # Apply the first remedy, and see what is left.
#' eval(str2lang(found$recheck[1]))
#'
#' # Errors that allow for the chicks are in use, and only the diets matter.
#' better <- update_fit(fit, log(weight) ~ . + I(Time^2))
#' diagnose(better, cluster = ~Chick, vcov = "CR2", terms = "Diet")
diagnose <- function(fit, alpha = 0.01, fit_lost = 0.04, shift = 1, se_ratio = 1.2, inflation = 4,
                     order_by = NULL, data = NULL, cluster = NULL, time = NULL, terms = NULL,
                     vcov = NULL) {
  asked <- read_request(fit, environment(), as.list(match.call())[-1], parent.frame())
  diagnose_one <- function(own) {
    each <- function(one) examine_fit(one, own$settings)$result
    if (has_several_responses(own$fit)) by_response(own$fit, each) else each(own$fit)
  }
  if (is_list_of_fits(fit)) by_model(fit, function(i) diagnose_one(asked[[i]])) else
    diagnose_one(asked[[1]])
}

#' @rdname diagnose
#' @export
diagnose_fit <- diagnose
