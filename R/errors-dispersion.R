#' Tests of dispersion and excess zeros
#'
#' The Poisson and binomial families fix the variance. Real counts often vary more, and the
#' standard errors are then too small by about the root of `ratio`. A quasi family or
#' `MASS::glm.nb()` allows for that; so does [robust_se()]. A missing term or an outlier looks the
#' same, so see [residual_trend()] first.
#'
#' For dispersion, `ratio` is Pearson's chi-square over its degrees of freedom. That statistic is
#' far from chi-square when counts are small, so the test is Farrington's form of it. Each squared
#' residual is less its regression on the residual, plus its hat-value. A case whose count has a
#' variance below 1 is weighted by that variance, as in Dean and Lawless's test, so that no rare
#' event decides the result. `statistic` is the standardized sum, and the p-value of
#' overdispersion allows for its skewness.
#'
#' Pearson's chi-square can mislead, and then the rows are marked `(White)`. One event at a fitted
#' value near 0 can make it huge. And where each person's time ends at the event, as in
#' `glm(died ~ x + offset(log(time)), poisson)`, it does not estimate the dispersion at all, though
#' the model's standard errors are right. These rows weight each case by its hat-value, so that
#' `ratio` compares White's robust covariance of the coefficients with the model's: it is about the
#' mean eigenvalue of the one over the other. This tests that one number, and is not the whole
#' information matrix test. It is used:
#' * for *events in person-time*: counts with an exposure, none of them above 1. These have no test
#'   of zeros;
#' * for other counts with an exposure, if Pearson's or Farrington's ratio is further from 1 than
#'   this ratio, by more than 3 of its standard errors;
#' * wherever Farrington's test is significant in the direction opposite to Pearson's ratio.
#'
#' Its standard error is the larger of the family's and the one observed, so the p-values of these
#' rows err on the safe side, the more so when few times end in an event.
#'
#' For Poisson and negative binomial fits, the last test compares the number of zeros with the
#' number that the fit expects, allowing for the estimated parameters. Overdispersion brings excess
#' zeros too, so consider a hurdle model only if they remain in a negative binomial fit.
#'
#' A quasi-Poisson or quasi-binomial fit is tested as its plain family, to show whether it was
#' needed. A negative binomial has fitted its own dispersion, so it seldom fails that test.
#' A family with a `dispersion` of its own, such as a Gamma or Gaussian, is tested against that.
#' Weights are read as in [residual_qq()].
#'
#' @section Mixed models:
#' At a GLMM's predicted effects the residuals are too small, so that Pearson's chi-square hides
#' overdispersion. The squares and the chances of a zero are instead averaged over many draws of the
#' effects, given the data, which follow [set.seed()]. That gives the score tests with the effects
#' integrated out, and `ratio` is Farrington's. The variance components are held fixed, so the
#' p-values err on the safe side in small groups of low counts, where the two kinds of variation are
#' hard to tell apart. A model with an effect for each row has already allowed for overdispersion.
#'
#' @section Zero-inflated and hurdle models:
#' For `zeroinfl()`, `hurdle()` and their like in glmmTMB, dispersion is that of the counts above 0,
#' against their variance given that they are above 0. The spread of the statistic is simulated, and
#' follows [set.seed()]. A hurdle with a logit and an intercept has the right number of zeros by
#' design, so a fit by `hurdle()` then has no test of them.
#'
#' @inheritParams hat_values
#' @param which `"variance"` draws the dispersion in bins of the fitted values. `"counts"` draws a
#'   hanging rootogram: each count's observed frequency hangs from the expected one, so a bar that
#'   passes below 0 marks a count that is too common; see [count_rootogram()]. By default, all that
#'   apply.
#' @return A data frame with a row for each one-sided `test`: the `observed` and `expected`
#'   sum of squares or number of zeros, their `ratio`, `statistic`, `df` (`NA`, since the
#'   statistic is a z) and `p.value`.
#' @family errors
#' @order 1
#' @export
#' @examples
#' dispersion <- dispersion_test(glm(count ~ spray, poisson, InsectSprays))
#' dispersion
#' plot(dispersion)
dispersion_test <- function(fit) {
  model <- read_model(fit, "dispersion_test") %||% return(by_response(fit))
  compute(model, "dispersion_table")
}

dispersion_table <- function(model) {
  distribution <- model$distribution()
  check_error_left(model, "A test of dispersion")
  if (has_single_trials(model, distribution)) {
    abort(
      "A 0/1 response cannot be overdispersed, since its variance follows from its mean. ",
      "Check the mean with residual_trend(); for cases in clusters, use robust_se()."
    )
  }
  has_counts <- distribution$is_count && distribution$is_known && distribution$kind != "binomial"
  if (offers(model, "random") && (distribution$is_person_time || is_design_based(model))) {
    return(median_over_draws(model, dispersion_table))
  }
  find <- if (offers(model, "random")) mixed_dispersion else dispersion_findings
  dispersion_result(model, distribution, find(model, distribution, has_counts))
}

# The `score`; and if the model `has_counts`, the test of `zeros` and the counts' `frequencies`.
dispersion_findings <- function(model, distribution, has_counts) {
  list(
    score = dispersion_evidence(model), zeros = if (has_counts) zeros_test(model, distribution),
    frequencies = if (has_counts) count_frequencies(distribution)
  )
}

dispersion_result <- function(model, distribution, found) {
  score <- found$score
  rows <- rbind(
    data.frame(
      test = paste(
        c("Overdispersion", "Underdispersion"), if (score$is_robust) "(White)" else "(Farrington)"
      ),
      observed = score$ratio * score$expected, expected = score$expected,
      statistic = score$statistic, p.value = score$tails
    ),
    found$zeros
  )
  table <- c(
    rows[1:3], list(ratio = rows$observed / rows$expected), rows[4], list(df = NA * rows$expected),
    rows[5]
  )
  table$ratio[!is.finite(table$ratio)] <- NA
  new_result(
    table, "dispersion_test", with_design_note(with_mixed_note(model, found$note)),
    kind = distribution$kind,
    is_quasi = !model$has_fixed_dispersion && startsWith(distribution$family, "quasi"),
    bins = score$bins,
    has_frequencies = is.null(model$sampling) && !identical(distribution$size, distribution$prior),
    is_robust = score$is_robust, is_person_time = distribution$is_person_time,
    frequencies = found$frequencies, is_mixed = offers(model, "random")
  )
}

has_single_trials <- function(model, distribution) {
  distribution$kind == "binomial" &&
    (max(distribution$size) <= 1 || (model$is_binary && !distribution$is_known))
}

zero_chances <- function(distribution) {
  exp(response_laws[[distribution$kind]]$mass(0, distribution$mu, distribution))
}

# A mixed model gives each case's `chance` of a zero, averaged over its effects.
zeros_test <- function(model, distribution, chance = zero_chances(distribution)) {
  mu <- distribution$mu
  size <- distribution$size
  if (is_design_based(model)) {
    weights <- model$sampling %||% 1
    test <- design_mean_test(model, (distribution$y == 0) - chance)
    return(data.frame(
      test = "Excess zeros", observed = sum(weights * (distribution$y == 0)),
      expected = sum(weights * chance), statistic = test$statistic, p.value = test$tails[1]
    ))
  }
  # The covariance of a zero with the Pearson residual, and how the fit responds to that.
  along <- -zero_chances(distribution) * mu * sqrt(size / distribution$variance(mu))
  repeats <- sqrt(distribution$prior / size)
  left <- residualize(model, along / repeats, below = if (offers(model, "random")) 0)
  cases <- seq_len(model$n)
  fitted <- along - repeats * left[cases]
  variance <- sum(chance * (1 - chance) - 2 * fitted * along + fitted^2, left[-cases]^2)
  if (isTRUE(distribution$theta_error > 0)) {
    theta <- distribution$theta
    # Theta acts through the squared residuals, and random effects shrink each by its leverage.
    kept <- if (offers(model, "random")) (1 - effects_leverage(model))^2 else 1
    effect <- sum(kept * chance * size * (mu / (theta + mu) - log1p(mu / theta)))
    variance <- max(variance - (effect * distribution$theta_error)^2, variance / 10)
  }
  variance <- max(variance, 1e-300)
  observed <- sum(distribution$y == 0)
  excess <- observed - sum(chance)
  # As a Poisson count with this variance, since few zeros may be expected.
  data.frame(
    test = "Excess zeros", observed = observed, expected = sum(chance),
    statistic = excess / sqrt(variance),
    p.value = if (observed == 0) 1 else stats::pgamma(variance, max(excess + variance, 0))
  )
}
