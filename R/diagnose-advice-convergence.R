# What to say and do about a mixed model that may not have converged.

say_convergence <- function(evidence, found) {
  facts <- found$facts
  if (isTRUE(facts[["is_inexact"]])) {
    return(say_approximation(found))
  }
  false <- facts[["false_errors"]]
  if (!is.null(false)) {
    return(paste0(
      "The fit's standard errors are wrong, since lme4 failed to measure the likelihood's ",
      "curvature. That of ", without_backticks(false$coefficient), " is given as ",
      format_number(false$errors[1], 2), ", but should be about ",
      format_number(false$errors[2], 2), "."
    ))
  }
  complaint <- shorten(gsub("\\s+", " ", sub("^the optimizer stopped: ", "", facts$complaint)), 70)
  paste0(
    if (facts$is_halted) "The optimizer gave up" else "The fit came with a warning",
    " (", complaint, ")", if (is.na(found$size)) {
      "."
    } else if (found$matters) {
      paste0(
        ", and one more step would move the estimates by ", format_number(found$size, 2),
        " standard errors."
      )
    } else {
      paste0(
        ", but one more step would move no estimate by ", thresholds$unsettled, " standard errors."
      )
    }
  )
}

# Each is tried until one converges.
convergence_repairs <- function(evidence, found, flagged) {
  if (isTRUE(found$facts[["is_inexact"]])) {
    return(approximation_repairs(evidence))
  }
  fit <- unwrapped(evidence$fit)
  if (inherits(fit, "lmerMod") && any(stats::weights(fit) == 0, na.rm = TRUE)) {
    return(list(zero_weights_repair(fit)))
  }
  mends_errors <- !is.null(found$facts[["false_errors"]])
  refit <- function(remedy, ..., is_fallback = TRUE, control = other_optimizer(fit)) {
    repair(
      paste0(if (isTRUE(found$size < thresholds$unsettled)) "The estimates can stand. ", remedy),
      refit = action("update_fit", ..., control = control), is_fallback = is_fallback,
      must_converge = found$matters, look = action("collinearity"), mends_errors = mends_errors
    )
  }
  rescaled <- rescaled_predictors(evidence$model)
  start <- restart_values(fit)
  list(
    refit("Fit it again by another optimizer, or with more steps.", is_fallback = FALSE),
    if (!is.null(rescaled)) {
      refit(paste0("Standardize ", enumerate(rescaled$names), ", and fit again."), rescaled$formula)
    },
    if (!is.null(start)) refit("Start again from where it stopped.", start = start),
    if (mends_errors) {
      refit(
        "Fit it again without that measure, for standard errors at fixed variance components.",
        control = as.call(c(as.list(other_optimizer(fit)), calc.derivs = FALSE))
      )
    },
    repair(is_fallback = TRUE, look = action("collinearity"), is_last_resort = TRUE, paste(
      "No other optimizer or start that was tried converges. Simplify the random effects, and look",
      "for predictors that can hardly be told apart."
    ))
  )
}

# The `names` of the predictors whose units or origin hinder a search, and the `formula` that
# standardizes them; NULL if there are none.
rescaled_predictors <- function(model) {
  variables <- Filter(function(own) is_ill_scaled(model, own), predictor_variables(model))
  # Without an intercept, centring would change the model.
  if (length(variables) == 0 || !model$has_intercept) {
    return(NULL)
  }
  terms <- lapply(seq_along(term_labels(model)), term_variables, model = model)
  terms <- Filter(function(own) any(own %in% variables), terms)
  written <- function(own, scaled) {
    calls <- lapply(own, function(variable) {
      if (scaled) scaled_code(model, variable) else variable_call(model, variable)
    })
    Reduce(function(left, right) call(":", left, right), calls)
  }
  list(
    names = without_backticks(variable_names(model, variables)),
    formula = changed_terms(lapply(terms, written, TRUE), lapply(terms, written, FALSE))
  )
}

is_ill_scaled <- function(model, variable) {
  values <- model_variable(model, variable)
  !is.factor(values) && !is.matrix(values) && is_badly_scaled(values)
}

# A `tried` repair that had to converge. One that did not is no repair, and one that only found the
# same likelihood shows that the fit `is_confirmed`, unless the repair `mends_errors`.
with_convergence_verdict <- function(trials, tried) {
  if (!isTRUE(tried$must_converge) || is.null(tried$after)) {
    return(tried)
  }
  fall <- if (trials$is_whole) 2 * trials$evidence$model$n * tried[["gain"]]
  is_same <- isTRUE(abs(fall) < thresholds$unsettled^2)
  tried$is_confirmed <- is_same && !tried$mends_errors
  is_open <- (isTRUE(fall < 0) && !is_same) ||
    any(vapply(tried$after("convergence"), is_problem, NA))
  if (is_open && !tried$is_confirmed) tried[c("remedy", "look")] else tried
}
