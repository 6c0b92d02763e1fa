#' Box-Cox power of the response
#'
#' Estimates the power of the response for which the model's errors are closest to normal with
#' constant variance, with 0 standing for the logarithm. Use `rounded`, refit, and look again with
#' [residual_trend()] and [residual_qq()].
#'
#' The family is \eqn{(y^\lambda - 1)/\lambda}, and the result does not depend on the response's
#' units. Yeo and Johnson's family takes any sign: it is that of \eqn{1 + y} for \eqn{y \ge 0},
#' and minus that of \eqn{1 - y} with power \eqn{2 - \lambda} otherwise. It does depend on the
#' units, as does a `shift`. [power_scale()] applies either. A transformed response has no
#' natural zero, so a model without an intercept is given one.
#'
#' The interval spans the powers that a likelihood-ratio test does not reject at 5%, as
#' `MASS::boxcox()` draws it; car's is the estimate plus or minus 1.96 standard errors. The search
#' covers -10 to 10. `rounded`, and open intervals, are as in [box_tidwell()].
#'
#' A gam's smoothing parameters, and the estimated weights of a `gls`, are held fixed. The test of
#' power 1 is then cautious, and the estimate and its interval lie too near 1, which gets a warning.
#'
#' Atkinson's score test adds the *constructed variable* \eqn{y (\log(y/\tilde y) - 1)} to the
#' model, with \eqn{\tilde y} the geometric mean. One minus its coefficient is `first.step`, a
#' first approximation to the power. Its added-variable plot shows whether the evidence comes from
#' all the cases or from a few. Since the variable is made from the response, its t statistic
#' rejects a right model twice as often as it should. So for the p-value it is standardized by the
#' likelihood's own curvature at power 1.
#'
#' @section Mixed models:
#' The likelihood is the mixed model's own, restricted if the fit's is, with the variance components
#' estimated again along the powers. So the power seeks normal random effects as well as normal
#' errors. That takes about as long as a dozen fits. The constructed variable is set against the
#' conditional residuals.
#'
#' @inheritParams hat_values
#' @param family `"box-cox"` or `"yeo-johnson"`.
#' @param shift A number to add to the response first.
#' @param object A result.
#' @param which `"profile"` draws the likelihood with its interval, and `"constructed"` the
#'   constructed variable.
#' @return A data frame with one row: `term` (the response), `estimate`, `std.error`, `conf.low`,
#'   `conf.high`, `rounded`, the likelihood-ratio test of power 1 as `statistic`, `df` and
#'   `p.value`, and `first.step`.
#'
#'   `summary()` has the likelihood-ratio tests of powers 0 and 1, and Atkinson's t test: `test`,
#'   `statistic`, `df` and `p.value`.
#' @family errors
#' @order 1
#' @export
#' @examples
#' power <- box_cox(lm(Volume ~ log(Height) + log(Girth), trees))
#' power
#' summary(power)
#' plot(power)
box_cox <- function(fit, family = "box-cox", shift = 0) {
  model <- read_model(fit, "box_cox") %||% return(by_response(fit))
  family <- check_choice(family, c("box-cox", "yeo-johnson"), "family")
  shift <- check_number(shift, "shift")
  name <- variable_names(model, 1)
  y <- shifted_for_power(power_response(model, name), name, family, shift)
  branches <- power_branches(y, family)
  likelihood <- power_likelihood(model, stats::setNames(list(branches), name))
  if (offers(model, "random")) {
    likelihood <- mixed_power_likelihood(model, branches, likelihood$limits)
    model$caveat <- "The variance components are estimated again at each power."
  }
  best <- best_powers(likelihood, as.double(likelihood$at(1)$value < likelihood$at(0)$value))

  # Absorbed effects take up a share of the cases that does not shrink as those grow.
  n <- model$n - max(model$absorbed$rank - 1, 0)
  std_error <- sqrt(2 / (n * max(best$hessian, 1e-300)))
  statistic <- function(power) n * (likelihood$at(power)$value - best$value)
  ends <- vapply(c(-1, 1), function(side) {
    profile_end(statistic, best$powers, side * likelihood$limits, std_error)
  }, 0)
  constructed <- constructed_response(model, y, branches, likelihood$at(1))
  tests <- rbind(power_ratio_tests(likelihood, best, n)[-4], constructed$test)
  estimate <- if (best$is_open) NA_real_ else best$powers
  table <- c(
    list(
      term = name, estimate = estimate, std.error = std_error + 0 * estimate, conf.low = ends[1],
      conf.high = ends[2],
      rounded = convenient_power(estimate, ends[1] - 1e-8, ends[2] + 1e-8, tests$p.value[2])
    ),
    as.list(tests[2, -1]), list(first.step = 1 - constructed$slope)
  )
  span <- pmin(
    pmax(best$powers + 1.9 * (ends - best$powers), -likelihood$limits), likelihood$limits
  )
  powers <- seq(span[1], span[2], length.out = 41)
  new_result(
    table, "box_cox", model,
    tests = as.list(tests), family = family, name = shifted_name(name, shift),
    curve = list(power = powers, statistic = vapply(powers, statistic, 0)),
    constructed = constructed$points$x, residuals = constructed$points$y,
    cases = used_labels(model),
    causes = warn_once(c(
      open_power_cause(name[best$is_open], likelihood$limits), tuned_power_cause(model, ends)
    ))
  )
}

# Only power 1 has the best values of what is held fixed, so every other looks worse than it is.
tuned_power_cause <- function(model, ends) {
  if (!is.null(model$tuned) && (ends[1] > 1 || ends[2] < 1)) {
    paste0(
      "Since ", model$tuned, " suit the response as it is, the best power may lie beyond this ",
      "interval. Refit with the estimate, and call box_cox() again until its interval holds 1."
    )
  }
}

power_response <- function(model, name) {
  check_error_left(model, "Box-Cox")
  if (model$has_offset) {
    abort(
      "Box-Cox cannot keep an offset, which is on the present scale of ", name, ". ",
      "Make the offset a predictor, or subtract it from the response."
    )
  }
  y <- model$response()
  if (!has_three_values(y)) {
    abort(
      "Box-Cox needs a response with more than two values, since all powers of ", name,
      " give the same fit. Use glm() with the binomial family."
    )
  }
  y
}

# Where the likelihood-ratio `statistic` reaches its 95% cutoff, from `estimate` toward `limit`.
profile_end <- function(statistic, estimate, limit, std_error) {
  excess <- function(power) statistic(power) - stats::qchisq(0.95, 1)
  step <- min(max(2.5 * std_error, 1e-12), 1)
  repeat {
    far <- if (step < abs(limit - estimate)) estimate + sign(limit) * step else limit
    if (excess(far) > 0) {
      break
    }
    if (far == limit) {
      return(sign(limit) * Inf)
    }
    step <- 2 * step
  }
  # A perfect fit has no interval to speak of.
  if (excess(estimate) >= 0) {
    estimate
  } else {
    stats::uniroot(excess, c(estimate, far), tol = 1e-10 * step)$root
  }
}

# The derivative of the normalised response with respect to its power at 1, and the
# response itself, as residuals on the model and a constant. Its negative slope is tested.
constructed_response <- function(model, y, branches, at_one) {
  mean_log <- sum(vapply(branches, function(branch) branch$sign * sum(branch$logs), 0)) / model$n
  logs <- Reduce(`+`, lapply(branches, `[[`, "logs"))
  derivative <- if (length(branches) == 1) {
    # The size of `y`, in the units of the centred logarithms.
    ends <- c(which.min(logs), which.max(logs))
    size <- exp(logs) * abs(diff(y[ends]) / diff(exp(logs[ends])))
    size * (logs - 1 - branches[[1]]$sign * mean_log)
  } else {
    (1 + abs(y)) * logs - abs(y) - y * mean_log
  }
  roots <- model$root_weights %||% 1
  x <- residualize(model, derivative * roots, below = 0)
  residuals <- c(model$pearson, model$extra$pearson)
  df <- model$df_residual - 1
  constant <- missing_constant(model)
  if (!is.null(constant)) {
    x <- x - constant * sum(constant * x)
    residuals <- residuals - constant * sum(constant * residuals)
    df <- df - 1
  }
  squares <- sum(x * x)
  slope <- sum(x * residuals) / squares
  left <- sum((residuals - slope * x)^2)
  is_defined <- df > 0 && squares > 1e-24 * sum((derivative * roots)^2) && left > 0
  statistic <- if (is_defined) slope * sqrt(squares * df / left) else NA_real_
  # The variable is made from the response, so its slope varies more than least squares says.
  information <- (at_one$hessian[[1]] + at_one$gradient^2) / 2 * sum(residuals^2)
  p_value <- two_sided_p(statistic / sqrt(max(information / squares, 1)), max(df, 1))
  list(
    points = on_cases(model, list(x = x, y = residuals)), slope = slope + 0 * statistic,
    test = data.frame(test = "Atkinson's score (t), power 1", statistic, df, p.value = p_value)
  )
}

# The unit residual of the weighted constant on the model; NULL if the model spans it.
missing_constant <- function(model) {
  if (!model$has_intercept) {
    ones <- model$root_weights %||% rep(1, model$n)
    residuals <- residualize(model, ones, below = model$extra$constant)
    if (sum(residuals^2) > 1e-14 * sum(ones^2)) residuals / sqrt(sum(residuals^2))
  }
}

open_power_cause <- function(names, limits) {
  if (length(names) > 0) {
    paste0(
      "The likelihood for ", enumerate(names), " is still rising at a power of -",
      format_number(min(limits)), " or ", format_number(min(limits)), ", so there is no estimate. ",
      "Powers hardly bend values that are far from 0: try a negative `shift`, or leave it as it is."
    )
  }
}
