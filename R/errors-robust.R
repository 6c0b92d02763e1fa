#' Robust standard errors
#'
#' Standard errors that stay right when the errors have unequal variances, come in clusters, or
#' are correlated in time or space. `robust_se()` sets them beside the model's own. `robust_vcov()`
#' gives their matrix, for the `vcov` argument of `lmtest::coeftest()` and the like.
#'
#' Each is a sandwich \eqn{(X'X)^{-1} (\sum s s') (X'X)^{-1}} of scores \eqn{s}. A case's score
#' is \eqn{x_i e_i}, with weights, or a GLM's working weights, taken into both.
#'
#' | `type` | Scores |
#' | --- | --- |
#' | `"HC0"` | each case's, as White proposed |
#' | `"HC1"` | the same, with the result times \eqn{n/(n - p)}: Stata's `robust` |
#' | `"HC2"` | divided by \eqn{\sqrt{1 - h_i}} |
#' | `"HC3"` | divided by \eqn{1 - h_i}; the safe choice in small samples |
#' | `"HC4"` | divided by \eqn{(1 - h_i)^{\min(4, n h_i/p)/2}}, for high leverage |
#' | `"CR0"` | summed within each of \eqn{G} clusters |
#' | `"CR1"` | the same, with the result times \eqn{G (n - 1)/((G - 1)(n - p))}: Stata's |
#' | `"CR2"` | times \eqn{(I - H_g)^{-1/2}} before summing: Bell and McCaffrey's, for few clusters |
#' | `"CR3"` | from deleting each cluster, as in [group_influence()]; errs on the safe side |
#' | `"NW"` | Newey and West's, with Bartlett weights up to `lag`; with `cluster`, in each unit |
#' | `"DK"` | Driscoll and Kraay's: the same for the sums of each period of a panel |
#' | `"Conley"` | multiplied for every pair within `cutoff` of each other |
#' | `"linearized"` | `"CR0"` or `"HC0"` times \eqn{G/(G - 1)}: the default with sampling weights |
#' | `"design"` | as the design of a `survey::svyglm()` fit requires: its default |
#'
#' The values are those of sandwich's `vcovHC()`, `vcovCL()`, and `NeweyWest()` with
#' `prewhite = FALSE`. `"CR0"` is `vcovCL(type = "HC0", cadjust = FALSE)`, and `"CR1"` is its
#' `type = "HC1"`, which is not its default for a GLM. The panel types are plm's `vcovNW()` and
#' `vcovSCC()`, and `"linearized"` is `survey::svyglm()`. `"CR2"` is that of estimatr and
#' clubSandwich, except that it takes weights as precisions, and so is theirs for the rows
#' multiplied by the root weights. Conley's pairs all count alike, as in fixest.
#'
#' Cases of weight 0 do not count toward \eqn{n}. Tests use t on the
#' residual degrees of freedom, or the normal where the family fixes the dispersion. With clusters
#' they are on \eqn{G - 1}, and for `"DK"` on the periods less 1. `"CR2"` gives each coefficient
#' Satterthwaite's, which are few if few clusters inform it; with several ways of clustering, the
#' least of those. Under 10 clusters bring a warning, or under 6 for `"CR2"`.
#'
#' Absorbed effects count in \eqn{p} and in the leverage, as their dummies would. So `"CR1"` is
#' larger than fixest's, which leaves out effects that are nested in the clusters. In short panels
#' `"HC3"` is too large, and `"HC2"` or clusters serve better.
#'
#' A mixed model takes `"CR0"` to `"CR3"`, by default by its outermost grouping, and these hold if
#' its random effects or its errors' variance are wrong. They are those of least squares on its
#' decorrelated cases, at its variance components. Crossed groupings leave no independent clusters,
#' and are refused.
#'
#' A survey fit takes only `"design"`, which follows its strata, stages, finite populations and
#' calibration, or refits each of its replicates; and `"linearized"`, which spares those refits. The
#' errors and their degrees of freedom are those of `summary()`, with a warning for a coefficient
#' that one primary unit determines. `std.error.model` is what `glm()` gives with the same weights.
#'
#' In other fits, a case or cluster that alone determines a coefficient leaves no residual to
#' measure its variance by, and the formulas then give a value that is too small. Such a coefficient
#' is `NA` here, with a warning. That includes the clusters' own fixed effects; the others are
#' right.
#'
#' One `NA` in the matrix blanks every test in `car::linearHypothesis()` and marginaleffects. For
#' those, `finite = TRUE` gives the variance that no residual measures the value that the model
#' assumes. Any coefficient or contrast that does not rest on that case or cluster keeps its robust
#' variance exactly. For the coefficients that the warning names, the variance is not robust.
#'
#' @inheritParams hat_values
#' @param type One of the types above. With `cluster`, `"HC0"` to `"HC3"` stand for their clustered
#'   forms, so the default is `"CR3"`. With `lag` or `time` it is `"NW"`, and with `coords`
#'   `"Conley"`. The clusters of [with_design()] count as given, and so does its time without them.
#' @param cluster The clusters: a one-sided formula or a vector, matched to the fit as in
#'   [group_influence()]. `~ firm + year` clusters both ways, and `~ firm:year` by each pair.
#' @param lag The longest lag at which errors may be correlated. With \eqn{T} times in the longest
#'   series it defaults to \eqn{4 (T/100)^{2/9}}, rounded down.
#' @inheritParams group_influence
#' @param order_by,time The order of the cases, or their real times: see [autocorrelation_test()].
#' @param coords,lonlat The place of each case: see [spatial_test()].
#' @param cutoff The distance beyond which errors are unrelated, in the units of `coords`, or in
#'   kilometres for longitude and latitude.
#' @param level The coverage of the intervals.
#' @param finite Whether to fill in what would be `NA`, from the model's own covariance.
#' @return `robust_se()` returns a data frame with a row for each coefficient that is not aliased:
#'   `term`, `estimate`, `std.error`, `statistic`, `df`, `p.value`, `conf.low`, `conf.high`,
#'   `std.error.model`, and `ratio`, the robust error over the model's. `plot()` draws the
#'   ratios, for at most the 20 furthest from 1.
#'
#'   `robust_vcov()` returns a matrix with a row and a column for each.
#' @family errors
#' @order 1
#' @export
#' @examples
#' fit <- lm(weight ~ Time + Diet, ChickWeight)
#' robust_se(fit)
#' by_chick <- robust_se(fit, "CR2", cluster = ~Chick)
#' by_chick
#' plot(by_chick)
#'
#' robust_vcov(lm(Nile ~ time(Nile)), lag = 4)
robust_se <- function(fit, type = "HC3", cluster = NULL, lag = NULL, data = NULL, order_by = NULL,
                      level = 0.95, time = NULL, coords = NULL, cutoff = NULL, lonlat = NULL) {
  model <- read_model(fit, "robust_se") %||% return(by_response(fit))
  level <- check_probability(level, "level")
  robust <- sandwich_of(model, if (!missing(type)) type, mget(sandwich_arguments))
  estimate <- unname(model$coefficients)
  std_error <- sqrt(unname(diag(robust$covariance)))
  # A survey's own errors are these very ones.
  is_survey <- !is.null(model$survey)
  own <- standard_errors(if (is_survey) replace(model, "covariance", list(NULL)) else model)
  reach <- stats::qt((1 + level) / 2, robust$df) * std_error
  table <- list(
    term = names(model$coefficients), estimate = estimate, std.error = std_error,
    statistic = estimate / std_error, df = rep_len(as.double(robust$df), model$rank),
    p.value = two_sided_p(estimate / std_error, robust$df), conf.low = estimate - reach,
    conf.high = estimate + reach, std.error.model = own, ratio = std_error / own
  )
  new_result(
    table, "robust_se", model,
    variant = robust$variant, clusters = robust$clusters, causes = robust$causes, level = level,
    step = robust[["step"]], has_open_weights = has_counted_weights(model, fit),
    is_survey = is_survey
  )
}

#' @rdname robust_se
#' @export
robust_vcov <- function(fit, type = "HC3", cluster = NULL, lag = NULL, data = NULL,
                        order_by = NULL, finite = FALSE, time = NULL, coords = NULL,
                        cutoff = NULL, lonlat = NULL) {
  model <- read_model(fit, "robust_vcov") %||% return(by_response(fit))
  finite <- check_flag(finite, "finite")
  sandwich_of(model, if (!missing(type)) type, mget(sandwich_arguments), finite)$covariance
}

sandwich_arguments <- c("cluster", "lag", "data", "order_by", "time", "coords", "cutoff", "lonlat")

# The `covariance`, with its `df` and the name of its `variant`. `finite` is NA if the user has
# no such argument.
sandwich_of <- function(model, type, arguments, finite = NA) {
  given <- Filter(Negate(is.null), c(list(type = type), arguments))
  type <- sandwich_type(model, given)
  check_error_left(model, "A robust covariance")
  robust <- typed_sandwich(model, type, given)
  names <- names(model$coefficients)
  covariance <- matrix(robust$covariance, model$rank, dimnames = list(names, names))
  is_lost <- is_unmeasured(model, robust)
  covariance <- covariance + model$dispersion * (robust$unmeasured %||% 0)
  own <- model$dispersion * unscaled_errors(model)^2
  # Rounding error is all that is left of a variance that is 0.
  is_void <- diag(covariance) <= 1e-15 * own
  is_filled <- isTRUE(finite)
  blanked <- is_void | (is_lost & !is_filled)
  covariance[blanked, ] <- covariance[, blanked] <- if (is_filled) 0 else NA
  if (is_filled) {
    diag(covariance)[is_void] <- own[is_void]
  }
  robust$covariance <- covariance
  robust$causes <- warn_once(c(
    robust$causes,
    sandwich_causes(names[is_lost], names[is_void & !is_lost], robust$alone, finite)
  ))
  robust
}

# `sandwich(model)`, whose scores are its rows times its working residuals.
on_own_scores <- function(model, sandwich) {
  sandwich(model)
}

# Whether one case or cluster alone determines each coefficient, by a sandwich kernel's `answer`.
is_unmeasured <- function(model, answer) {
  diag(matrix(answer$unmeasured %||% 0, model$rank, model$rank)) != 0
}

sandwich_causes <- function(lost, void, alone, finite) {
  outcome <- if (isTRUE(finite)) "taken from the model, and not robust" else "NA"
  c(
    if (length(lost) > 0) {
      paste0(
        "The robust variance of ", enumerate(lost, 3), " is ", outcome, ": it is determined by ",
        alone, " alone, which leaves no residual to measure it. The other coefficients ",
        "are not affected."
      )
    },
    if (length(void) > 0) {
      paste0(
        "The robust variance of ", enumerate(void, 3), " is not positive, and so is ", outcome,
        ". Look for a group whose responses are all alike, too few clusters, or a long `cutoff`."
      )
    },
    if (isFALSE(finite) && length(c(lost, void)) > 0) {
      "To test the other coefficients with car or marginaleffects, use `finite = TRUE`."
    }
  )
}

case_sandwich <- function(model, type) {
  answer <- compute(model, "case_sandwich", as.integer(substring(type, 3)))
  factor <- if (type == "HC1") model$total / model$df_residual else 1
  list(
    covariance = answer$covariance * factor + smoothing_bias(model),
    unmeasured = answer$unmeasured, df = test_df(model), variant = type, alone = answer$alone
  )
}

# What a penalty adds to the covariance, for the bias that it brings.
smoothing_bias <- function(model) {
  if (offers(model, "unpenalized")) {
    return(0)
  }
  penalty <- basis_rows(model, model$n + seq_along(model$extra$working))
  c(tcrossprod(as_coefficients(model, t(penalty)))) * model$dispersion
}

# The kernel's fields for HC of this `number`, naming the cases that decide a coefficient `alone`.
row_sandwich <- function(model, number) {
  found <- run_kernel(rust_heteroskedastic, model, number)
  replace(found, "alone", name_cases(model, found$alone))
}
