# `update_fit()` on a result of `robust_fit()` or `gls_fit()`: the fit that it was made from is
# updated, and given the same remedy.

is_remedy <- function(fit) {
  inherits(fit, c("regdiag_robust_fit", "regdiag_gls_fit"))
}

# The `lm` or `glm` that `remedy` was made from. Its formula's functions are found from `caller`.
first_fit <- function(remedy, caller) {
  stored <- stored_model(remedy, "update_fit()")
  if (!stored$holds_first_fit) {
    abort(
      "update_fit() needs a remedy that was made from an lm() or glm() with its model frame. ",
      "Update the fit that this one was made from, and make it again from that."
    )
  }
  environment(stored$terms) <- caller
  frame <- structure(stored$frame, terms = stored$terms)
  call <- stored$call
  if (called_name(call) != "glm") {
    fit <- stats::lm(frame, contrasts = stored$contrasts)
  } else {
    family <- stored_family(stored$family)
    call$family <- family_code(family)
    fit <- suppressWarnings(stats::glm(
      frame, family, start = or_zero(stored$coefficients), contrasts = stored$contrasts
    ))
  }
  replace(fit, c("call", "data"), list(call, NULL))
}

# `remedy`, made again from the updated `fit`.
with_same_remedy <- function(fit, remedy) {
  if (inherits(remedy, "regdiag_gls_fit")) {
    return(with_same_errors(read_model(fit, "gls_fit"), about(remedy)$model))
  }
  method <- about(remedy)$method
  if (inherits(fit, "glm") && !is_least_squares(fit$family)) {
    robust_fit(fit)
  } else if (method == "quantile") {
    robust_fit(fit, method, about(remedy)$tau)
  } else {
    robust_fit(fit, method)
  }
}

# The `gls_fit()` of `model` with the kind of errors that the `stored` one has.
with_same_errors <- function(model, stored) {
  check_error_left(model, "Generalized least squares")
  errors <- stored$errors
  rows <- match(used_labels(model), stored$cases[stored_used_rows(stored)])
  if (anyNA(rows)) {
    abort(
      "The new weights bring in ", name_cases(model, which(is.na(rows))),
      ", which gls_fit() left out. Update the first fit, and call gls_fit() on that."
    )
  }
  variance <- errors[["variance"]]
  kept <- if (is.list(variance)) lapply(variance, `[`, rows) else variance
  if (is.null(errors$ar)) {
    return(gls_result(with_design_caveat(model, NULL), variance = kept))
  }
  series <- if (is.null(model$times)) {
    order <- if (!is.null(errors$order)) order(match(rows, errors$order))
    ordered_series(model, order, model$unit)
  } else {
    timed_series(model$times, model$unit)
  }
  gls_result(model, check_order(model, length(errors$ar)), series, kept)
}
