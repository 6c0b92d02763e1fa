#' Predicted random effects, and whether they look normal
#'
#' The residuals of a mixed model at the level of its groups. A group far from the rest may be an
#' error in the data, or lack a predictor; [group_influence()] shows whether it matters.
#'
#' `estimate` is the best linear unbiased prediction, or for a GLMM the conditional mode, as from
#' `ranef()`. `std.error` is its error as a prediction of the group's true effect. It allows for the
#' estimated coefficients, and so is a little larger than lme4's `condsd`.
#'
#' Predictions are shrunken toward 0, and the more so the smaller the group. So a plain normal plot
#' of them has long tails even if the model is right. `standardized` is each over its own standard
#' deviation in repeated samples, as Lange and Ryan proposed. It is `NA` for a variance that is
#' estimated as 0, and for a level that the fixed effects account for.
#'
#' These values are still correlated, and in a GLMM with small groups they are skewed and discrete.
#' So the envelope and the tests come from simulating the fit and predicting its effects again, at
#' the same variance components, and follow [set.seed()]. Each sample is put on the scale of the
#' observed one, since the variance is estimated. Counts and 0/1 are drawn from their family, and
#' any other response has the normal errors of the fit's last step. Events in person-time cannot be
#' drawn, nor can counts with a link such as the identity, so those have no envelope and no tests.
#'
#' There are two tests for each coefficient: Jarque and Bera's of normality, and one of the level
#' that is furthest out, which allows for the number of levels. In small groups a prediction also
#' holds much of its cases' own errors, so look at [residual_qq()] too.
#'
#' @param fit A mixed model: see [regdiag_models].
#' @inheritParams residual_qq
#' @param times How many samples to simulate. By default 999, or fewer past 10,000 cases (1,000 for
#'   counts and 0/1), down to 39.
#' @param terms The panels to draw, named as in `"Days | Subject"`.
#' @inheritParams hat_values
#' @return A data frame with a row for each `level` of each random coefficient: its `group`ing and
#'   `term`, the level's number of cases `n`, `estimate`, `std.error`, `standardized`, its normal
#'   quantile `theoretical`, and the envelope `lower` and `upper`.
#'
#'   `summary()` has a row for each coefficient: `group`, `term`, the number of `levels`, the fit's
#'   `sd`; the `skewness` and excess `kurtosis` of the standardized values, with Jarque and Bera's
#'   `statistic` and `p.value`; and the `worst` level, with its `standardized` value and `p.worst`.
#' @family errors
#' @order 1
#' @export
#' @examplesIf requireNamespace("nlme", quietly = TRUE)
#' set.seed(1)
#' effects <- random_effects(nlme::lme(distance ~ age + Sex, nlme::Orthodont, ~ age | Subject))
#' effects
#' plot(effects)
random_effects <- function(fit, level = 0.95, envelope = "pointwise", times = NULL) {
  model <- read_model(fit, "random_effects") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  envelope <- check_choice(envelope, c("pointwise", "simultaneous"), "envelope")
  check_error_left(model, "A table of random effects")
  source <- if (model$distribution()$is_count) response_source(model)
  budget <- if (is.null(source)) 1e7 else 1e6
  times <- check_times(times %||% mixed_times(model, level, budget), level)
  if (times > mixed_times(model, level, 0)) {
    check_simulation_size(times, length(model$random$modes), "effect", 2e7)
  }
  coefficients <- random_coefficients(model)
  # Normal errors in place of few events would make the effects of a right model look skewed.
  is_untested <- model$distribution()$is_count && is.null(source)
  samples <- list(NULL)
  if (!is_untested) {
    samples <- null_standardized_effects(model, coefficients, times, source)
  }
  parts <- Map(coefficients, samples, f = function(own, samples) {
    effect_qq(own, samples, level, envelope == "simultaneous")
  })
  joined <- function(name) as.list(do.call(rbind, unname(lapply(parts, `[[`, name))))
  new_result(
    joined("rows"), "random_effects", model,
    tests = joined("test"), level = level, envelope = envelope, times = times,
    is_untested = is_untested,
    causes = warn_once(unlist(lapply(coefficients, unstandardized_cause)))
  )
}

# For each coefficient of each random term: its `rows` of the table, as far as `standardized`; the
# `spread` of its estimates; its `sd` by the fit, and whether that `is_flat`; and whether it
# `is_centred` by a fixed coefficient.
random_coefficients <- function(model) {
  terms <- model$random$terms
  is_smaller <- offers(model, "additive") && !model$random$is_reml
  # Maximum likelihood divides the squares by the cases, and so do the fit's own variances.
  scale <- if (is_smaller) sqrt(model$df_residual / model$n) else 1
  unlist(recursive = FALSE, unname(Map(terms, predicted_effects(model), f = function(term, found) {
    lapply(seq_len(ncol(term$columns)), function(j) {
      name <- colnames(term$columns)[j]
      sd <- sqrt(sum(term$root[j, ]^2) * model$dispersion)
      spread <- unname(found$spread[, j])
      # Optimizers stop a little short of a variance of 0.
      reach <- sum((term$columns[, j] * (model$root_weights %||% 1))^2) / length(spread)
      is_flat <- sd^2 * reach <= 1e-6 * model$dispersion
      spread[spread == 0 | is_flat] <- NA
      rows <- data.frame(
        group = term$name, term = name, level = as_labels(term$labels), n = tabulate(term$codes),
        estimate = unname(found$estimate[, j]), std.error = unname(found$error[, j])
      )
      rows$standardized <- rows$estimate / spread
      list(
        rows = rows, spread = spread, sd = scale * sd, is_flat = is_flat,
        is_centred = name %in% names(model$coefficients)
      )
    })
  })))
}

# For each of those `coefficients`, its standardized values in `times` simulated fits, as columns.
# Responses are drawn from any `source`.
null_standardized_effects <- function(model, coefficients, times, source) {
  terms <- model$random$terms
  if (is.null(source)) {
    modes <- null_mixed_samples(model, times, function(cases, modes) modes)
    effects <- unlist(sampled_effects(terms, modes), recursive = FALSE)
    return(Map(function(own, values) values / own$spread, coefficients, effects))
  }
  values <- null_glmm_effects(model, source, times)
  sizes <- vapply(coefficients, function(own) nrow(own$rows), 0)
  Map(coefficients, runs_of(sizes), f = function(own, places) {
    samples <- values[places, , drop = FALSE]
    # These keep the fit's coefficients, which a refit would move to take up their mean.
    is_known <- !is.na(own$spread)
    shifts <- mean(own$rows$standardized[is_known]) - colMeans(samples[is_known, , drop = FALSE])
    if (own$is_centred) samples + rep(shifts, each = nrow(samples)) else samples
  })
}

# One coefficient's `rows` with their envelope, and its row of the `test`s. Without `samples`
# there is no envelope and no p-value.
effect_qq <- function(own, samples, level, is_simultaneous) {
  rows <- cbind(own$rows, theoretical = NA_real_, lower = NA_real_, upper = NA_real_)
  observed <- rows$standardized
  order <- order(observed, na.last = NA, method = "radix")
  test <- data.frame(
    rows[1, 1:2], levels = nrow(rows), sd = own$sd, skewness = NA_real_, kurtosis = NA_real_,
    statistic = NA_real_, p.value = NA_real_, worst = NA_character_, standardized = NA_real_,
    p.worst = NA_real_
  )
  rows$theoretical[order] <- stats::qnorm(stats::ppoints(length(order)))
  if (length(order) < 3 || is_constant(observed[order])) {
    return(list(rows = rows, test = test))
  }
  worst <- largest(observed, 1)
  test[9:10] <- list(rows$level[worst], observed[worst])
  shape <- shape_of(observed[order])
  if (is.null(samples)) {
    return(list(rows = rows, test = replace(test, 5:6, shape[names(test)[5:6]])))
  }
  samples <- or_zero(at_observed_size(samples, observed)[order, , drop = FALSE])
  limits <- run_kernel(rust_envelope, samples, length(order), level, is_simultaneous)
  rows[order, c("lower", "upper")] <- limits[c("lower", "upper")]
  test[5:8] <- normality_test(shape, samples, "standardized")[names(test)[5:8]]
  beyond <- apply(abs(samples), 2, max) >= abs(observed[worst]) * (1 - 1e-9)
  test$p.worst <- (1 + sum(beyond)) / (1 + length(beyond))
  list(rows = rows, test = test)
}

unstandardized_cause <- function(own) {
  lost <- own$rows$level[is.na(own$spread)]
  name <- random_effect_names(own$rows[1, ])
  if (own$is_flat) {
    paste0("The variance of ", name, " is estimated as 0, so its standardized values are NA.")
  } else if (length(lost) > 0) {
    paste0(
      "The data say nothing of ", name, " for ", enumerate(shorten(lost, 20), 3),
      " beyond what the fixed effects do, so those standardized values are NA."
    )
  }
}

# As in a formula: "Days | Subject".
random_effect_names <- function(table) {
  paste(table$term, "|", table$group)
}
