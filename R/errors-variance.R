#' Tests of constant variance
#'
#' Whether the spread of the errors depends on the fitted values, or on other variables. If
#' it does, the coefficients are still unbiased but their standard errors are wrong:
#' [robust_se()] shows by how much. If it grows with the fitted values, [box_cox()] or
#' [spread_level()] may find a scale on which it is constant.
#'
#' All but Levene's regress a function of the Pearson residuals \eqn{e} on the variables:
#'
#' | `method` | Statistic | Same as |
#' | --- | --- | --- |
#' | `"koenker"` | \eqn{nR^2} for \eqn{e^2} | `lmtest::bptest()` with `by = ~ .` |
#' | `"breusch-pagan"` | half the explained squares of \eqn{e^2/\hat\sigma^2} | `car::ncvTest()` |
#' | `"white"` | Koenker's, with all squares and products | |
#' | `"levene"` | F for distances from the group's median | `car::leveneTest()` |
#' | `"ranks"` | F for normal scores of absolute `rstudent` | |
#'
#' Those two packages differ in both the statistic and the default variables. Breusch and
#' Pagan's score test, which is also Cook and Weisberg's, takes long tails for unequal
#' variance; Koenker's does not. Darlington and Hayes' rank test also resists outliers. It has
#' a second row that adds the squares, for a spread that is least, or greatest, in the middle.
#' For Levene's test several variables are crossed, and a numeric one with more than 20
#' values is cut at its quartiles.
#'
#' A factor in `by` may have any number of levels, and the time stays linear in the cases. Besides
#' the largest factor, `by` may give 1,000 columns, or \eqn{2 \times 10^8 / n} if that is less.
#' White's test takes 50 columns in all.
#'
#' In a weighted fit the question is whether the weights are right, and the values differ from
#' lmtest's. A bend in the mean or a gross outlier also sets these tests off, so look at
#' [residual_trend()] first.
#'
#' @section Which predictor drives the variance:
#' With `each = TRUE` there is a row for each of the model's predictors, or for each term of `by`,
#' with the strongest evidence first. Each is the test that `by` gives for that predictor alone; `x`
#' and `I(x^2)` count as one. `"white"` adds its square, for a spread that is least or greatest in
#' the middle. A factor of the model with very few cases in each level is left out, since its
#' residuals are alike in size whatever the errors are. There are three more columns:
#'
#' * `p.adjusted` allows for the number of predictors tried, by Holm's method.
#' * `p.given` asks whether the predictor still matters given the others, as one that is only
#'   correlated with the cause should not. The log of the variance is fitted as linear in the
#'   others, the squared residuals are divided by that fit, and this is the same test of what the
#'   predictor adds. It is not adjusted. It is `NA` but for `"koenker"` and `"breusch-pagan"`, and
#'   also for a GLM, for a declared design, and past 100 columns or 50 million values in them.
#' * `ratio` is the residuals' spread in the top third of a numeric predictor, over that in the
#'   bottom third.
#'
#' `plot()` then has a panel for each predictor. Partitioned fits take one `by` at a time instead.
#'
#' @section Generalized linear models:
#' The question is then whether the family's variance function has the right shape. Koenker's
#' and White's tests apply, to \eqn{e^2 - \phi (y - \mu) V'(\mu) / V(\mu)}, which allows for
#' the skewness of the response. Whether the variance has the right size is for
#' [dispersion_test()]. That of a 0/1 response, or of events in person-time, cannot be tested.
#'
#' @section Mixed models:
#' The question is whether the errors within the groups have one variance. Give a grouping as `by`,
#' such as `~ Subject`, to ask whether that differs between its levels. Predicted random effects
#' leave residuals that are shrunken and correlated. So each test is made on the errors that a draw
#' of the effects leaves, given the data, which a right model makes independent; the fitted values
#' include that draw. The table has the medians over 25 draws, or fewer past 8,000 cases, which
#' follow [set.seed()] and err on the safe side in small groups. There, skewed errors also make the
#' spread follow the fitted values, and a missing random slope makes it differ by group.
#'
#' @inheritParams hat_values
#' @param method One or more of `"koenker"`, `"breusch-pagan"`, `"white"`, `"levene"` and
#'   `"ranks"`.
#' @param by What the variance may depend on. By default the fitted values; `~ .` for all the
#'   model's columns; or any other one-sided formula or a vector, matched to the fit as in
#'   [group_influence()].
#' @param each Whether to test each predictor on its own, by one `method`.
#' @inheritParams group_influence
#' @return A data frame with a row for each test: `test`, `statistic`, `df`, `df.residual`
#'   (`NA` for a chi-square) and `p.value`. `plot()` draws the spread of the residuals in bins
#'   of the fitted values, or of the variable in `by` if there is just one. With `each`, a row is
#'   a `term`, and also has `p.adjusted`, `p.given` and `ratio`.
#' @family errors
#' @order 1
#' @export
#' @examples
#' fit <- lm(dist ~ speed, cars)
#' variance_test(fit, c("koenker", "breusch-pagan", "ranks"))
#' plot(variance_test(fit))
#'
#' variance_test(lm(count ~ spray, InsectSprays), "levene", by = ~spray)
#'
#' variance_test(lm(Ozone ~ Temp + Wind + Solar.R, airquality), each = TRUE)
variance_test <- function(fit, method = "koenker", by = NULL, data = NULL, each = FALSE) {
  model <- read_model(fit, "variance_test") %||% return(by_response(fit))
  method <- check_choices(
    method, c("koenker", "breusch-pagan", "white", "levene", "ranks"), "method"
  )
  check_error_left(model, "A test of constant variance")
  check_variance_family(model, model$distribution(), method)
  model <- with_small_levels(model, method)
  if (!offers(model, "exogeneity") && inherits(by, "formula")) {
    check_exogenous_variables(model, all.vars(by), "A test of constant variance")
  }
  by <- with_grouping_factors(model, by, data)
  if (check_flag(each, "each")) {
    return(strongest_first(median_over_draws(model, function(plain) {
      variance_by_predictor(plain, method, by, data, plain$distribution())
    })))
  }
  median_over_draws(model, function(plain) {
    compute(plain, "variance_tests", method, by, data, plain$distribution())
  })
}

model_variance_tests <- function(model, method, by, data, distribution) {
  regressors <- variance_regressors(model, by, data)
  squares <- scaled_squares(model, distribution)
  rows <- do.call(rbind, lapply(method, variance_test_rows, model, regressors, squares))
  new_result(
    as.list(rows), "variance_test", with_design_note(model),
    against = regressors$name, is_weighted = !is.null(model$root_weights),
    bins = spread_bins(regressors$axis, squares)
  )
}

variance_test_rows <- function(method, model, regressors, squares) {
  if (is_design_based(model)) {
    return(design_variance_test(model, regressors, squares, method))
  }
  switch(method,
    levene = levene_test(model, regressors$variables()),
    ranks = rank_tests(model, regressors),
    squares_test(
      auxiliary_fit(model, regressors, squares, expansion_for(method)), mean(squares), method
    )
  )
}

scaled_squares <- function(model, distribution) {
  squares <- if (distribution$kind == "gaussian") {
    (tested_residuals(model) / sqrt(model$dispersion))^2 / (model$sampling %||% 1)
  } else {
    corrected_squares(distribution, model$dispersion) / model$dispersion
  }
  if (is.null(model$absorbed)) {
    return(squares)
  }
  left <- share_left(model)
  replace(squares / left, left == 0, 1)
}

# `model`, with its finest absorbed factor as the unit if the levels are small. Their residuals are
# then alike in size, as those of a pair are equal.
with_small_levels <- function(model, method) {
  if (!has_small_levels(model)) {
    return(model)
  }
  if (is.null(model$unit) && !all(method %in% c("koenker", "white"))) {
    abort(
      "The residuals of absorbed levels this small are alike in size, which only methods ",
      "\"koenker\" and \"white\" allow for. Use one of those."
    )
  }
  replace(model, c("unit", "caveat"), list(model$unit %||% finest_effect(model), c(
    model$caveat, "In levels this small, skewed errors also make the spread follow the fit."
  )))
}

expansion_for <- function(method) {
  ifelse(method == "white", "products", "none")
}

check_variance_family <- function(model, distribution, method) {
  if (model$is_binary) {
    abort(
      "The variance of a 0/1 response follows from its mean, so it cannot be tested apart. ",
      "Check the mean with residual_trend()."
    )
  }
  check_not_person_time(model, "A test of constant variance")
  normal <- setdiff(method, c("koenker", "white"))
  if (distribution$kind != "gaussian" && length(normal) > 0) {
    abort(
      "Method ", enumerate(paste0("\"", normal, "\"")), " needs errors of one shape, which a GLM ",
      "of family ", distribution$family, " does not have. Use \"koenker\" or \"white\"."
    )
  }
}
