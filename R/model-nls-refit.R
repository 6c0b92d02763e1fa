# The true refit of a curve without some cases, by Gauss and Newton's method. See `nls_curve()`.

# As `row_refit()`.
curve_refit <- function(model, curve, rows) {
  problem <- curve_problem(model, curve, rows)
  found <- descend(problem, curve$estimates)
  roots <- model$root_weights %||% 1
  basis <- problem$gradient(found$parameters) %*% as_coefficients(model, diag(model$rank)) * roots
  if (!found$converged || !is_all_finite(basis)) {
    return(replace(row_refit(model, rows), "converged", FALSE))
  }
  errors <- (roots * problem$residuals(found$parameters))[rows]
  coordinates <- drop(triangle(model) %*% (found$parameters - curve$estimates)[!curve$is_held])
  refit_fields(
    model, rows, coordinates, crossprod(basis * (problem$roots > 0)), found$value,
    list(
      basis = basis[rows, , drop = FALSE], errors = errors,
      fitted_changes = model$working[rows] - errors
    )
  )
}

# On the used rows: `residuals()` and `gradient()` at any parameters, NaN where the function fails;
# the `roots` of the weights, which are 0 for the deleted `rows`; and the curve's bounds.
curve_problem <- function(model, curve, rows) {
  used <- model$used %||% TRUE
  y <- model$response()
  or_nan <- function(code, shape) {
    tryCatch(suppressWarnings(code), error = function(error) NaN * shape)
  }
  residuals <- function(parameters) or_nan(y - curve$means(parameters)[used], y)
  if (!are_near(y - residuals(curve$estimates), on_used_rows(model, model$fitted))) {
    abort(
      "The function of this nls fit no longer gives its fitted values, so it cannot be refitted. ",
      "Restore what its formula uses, or fit it again."
    )
  }
  is_free <- !curve$is_held
  # A parameter that is nearly 0 still needs a step that moves the curve.
  scales <- pmax(abs(model$coefficients), or_zero(standard_errors(model)))
  scales <- replace(curve$estimates, is_free, scales)
  c(curve[c("lower", "upper", "is_held")], list(
    residuals = residuals, roots = replace(model$root_weights %||% rep(1, model$n), rows, 0),
    gradient = function(parameters) {
      shape <- matrix(0, model$n, model$rank)
      or_nan(curve$gradient(parameters, is_free, scales)[used, , drop = FALSE], shape)
    }
  ))
}

# The `parameters` of least squares, from some that are near; that `value`; and if they `converged`.
descend <- function(problem, parameters) {
  is_kept <- problem$roots > 0
  value_at <- function(parameters) sum((problem$roots * problem$residuals(parameters))[is_kept]^2)
  value <- start <- value_at(parameters)
  for (iteration in 1:200) {
    onward <- bounded_step(problem, parameters)
    if (!isTRUE(onward$size >= 1e-9)) {
      break
    }
    trials <- lapply(2^-(0:20), function(length) {
      pmin(pmax(parameters + length * onward$step, problem$lower), problem$upper)
    })
    better <- Find(function(trial) isTRUE(value_at(trial) <= value * (1 + 1e-14)), trials)
    if (is.null(better)) {
      break
    }
    parameters <- better
    value <- value_at(better)
  }
  list(
    parameters = parameters, value = value,
    converged = isTRUE(onward$size < 1e-5) || value <= 1e-20 * start
  )
}

# The least-squares `step`, with its `size` as a share of the residuals; NULL if there is none. A
# parameter that is at a bound and would cross it stays.
bounded_step <- function(problem, parameters) {
  is_kept <- problem$roots > 0
  columns <- (problem$gradient(parameters) * problem$roots)[is_kept, , drop = FALSE]
  residuals <- (problem$residuals(parameters) * problem$roots)[is_kept]
  is_moving <- !problem$is_held
  while (is_all_finite(columns)) {
    own <- columns[, is_moving[!problem$is_held], drop = FALSE]
    fit <- stats::lm.fit(own, residuals, tol = 1e-9)
    step <- replace(0 * parameters, is_moving, or_zero(fit$coefficients))
    is_blocked <- ifelse(step < 0, parameters <= problem$lower, parameters >= problem$upper)
    if (!any(is_blocked & step != 0)) {
      explained <- sum((residuals - fit$residuals)^2)
      return(list(step = step, size = sqrt(explained / max(sum(residuals^2), 1e-300))))
    }
    is_moving <- is_moving & !is_blocked
  }
}
