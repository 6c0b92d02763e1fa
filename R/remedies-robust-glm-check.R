# Which GLMs have a robust fit, and when to doubt one.

# The correction that makes the estimate consistent needs the response's whole distribution.
check_robust_family <- function(model, distribution) {
  family <- distribution$family
  if (!distribution$kind %in% c("binomial", "poisson", "gamma")) {
    abort(
      "A robust fit is for linear models and the binomial, Poisson and Gamma families, but this ",
      "is a GLM of family ", family, ". ", other_robust_remedy
    )
  }
  if (distribution$is_person_time) {
    abort(
      "A robust fit does not apply to events in person-time: it would take each early event for ",
      "an outlier. See case_influence(), and robust_se() for the errors."
    )
  }
  if (!family %in% c("binomial", "poisson", "Gamma") || is_rescaled_count(model, distribution)) {
    abort(
      "A robust fit needs the response's whole distribution, but this fit of family ", family,
      " gives only its mean and variance. ", other_robust_remedy
    )
  }
  if (!distribution$is_known) {
    abort(
      "A robust ", family, " fit needs whole counts, but the response times its weight is not ",
      "whole. Give the trials or the exposure as `weights`, or use forward_search()."
    )
  }
  if (distribution$kind == "poisson" && is_binary_count(distribution)) {
    abort(
      "A robust Poisson fit needs Poisson counts, but the response is only 0 or 1, which would ",
      "bias it. Use the binomial family, with `link = \"log\"` for risk ratios."
    )
  }
}

check_glm_method <- function(method, distribution) {
  if (method != "huber") {
    abort(
      "`method = \"", method, "\"` is for linear models, but this is a GLM of family ",
      distribution$family, ". Use `method = \"huber\"`, or leave out `method` and `tau`."
    )
  }
}

other_robust_remedy <- "Use forward_search(), or robust_se() for its errors."

is_rescaled_count <- function(model, distribution) {
  distribution$is_count && model$dispersion != 1
}

# Whether no count is above 1, although Poisson counts would almost surely have had some.
is_binary_count <- function(distribution) {
  size <- distribution$size
  are_single_events(distribution$y * size) &&
    sum(distribution$prior / size * stats::ppois(1, distribution$mu * size, FALSE)) > 5
}

unsolved_cause <- function(model, is_lost, is_converged) {
  if (any(is_lost)) {
    paste0(
      "The robust fit has no finite estimate of ", enumerate(names(model$coefficients)[is_lost], 3),
      ": the cases that it keeps are separated. Those rows show only where it stopped, and their ",
      "standard errors are NA. See separation(), or use fewer coefficients."
    )
  } else if (!is_converged) {
    paste(
      "The robust fit did not converge, so the standard errors are NA. Use a link that cannot",
      "leave the family's range, or fewer coefficients."
    )
  }
}

# Counts have no dispersion to take up extra spread. A fifth more than psi's expected square is
# what a variance of half as much again gives, or one gross error in eight cases.
spread_cause <- function(problem, now) {
  found <- psi_squares(now$residuals, problem$counts, now$expected$square, problem$bend)
  excess <- found$sum - found$expected
  if (problem$is_count && excess > max(0.2 * found$expected, 2.5 * found$error)) {
    paste0(
      "The counts vary more than the ", problem$family, " family allows, and not only in a few ",
      "cases, so these standard errors are too small. Pass the result to robust_se()."
    )
  }
}
