# The reader for `nls()`. Its problem has the gradient's columns, and its terms are its variables.

read_nls <- function(fit) {
  if (!is.list(fit[["m"]]) || !is.function(fit$m[["getEnv"]])) {
    abort_damaged("it has no model `m`")
  }
  formula <- fit$m$formula()
  if (length(all.vars(formula[[2]])) == 0) {
    abort("This nls fit has no response. Write its formula as `y ~ f(x)`, and fit it again.")
  }
  curve <- nls_curve(fit)
  components <- nls_components(fit, curve)
  model <- new_model(linear_fields(components, "nls"))
  warn_if_unfinished(fit$convInfo$isConv, fit$convInfo$finIter, FALSE, NULL, "Try other starting values.")
  y <- model$response()
  weights <- (model$root_weights %||% rep(1, model$n))^2
  why <- "this model is not linear in its parameters"
  new_model(model, list(
    title = paste0("nls: ", formula_text(formula)), can_update = FALSE,
    null_deviance = sum(weights * (y - stats::weighted.mean(y, weights))^2),
    aliased = character(), pivot = seq_len(model$rank), assign = integer(model$rank),
    caveat = c(
      if (any(curve$is_held)) {
        paste0("Held at a bound: ", enumerate(names(curve$estimates)[curve$is_held]), ".")
      },
      components$caveat
    ),
    lacks = list(terms = why, quadratic = why, powers = why),
    advice = list(
      variance = "Use robust standard errors, or give nls() weights.",
      normality = "Look at the furthest cases, or take logarithms of both sides.",
      collinearity = "Fix a parameter at a known value, or use a function with fewer."
    ),
    operations = list(refit = function(model, rows) curve_refit(model, curve, rows))
  ))
}

# The fitted function: its `estimates` and their bounds, `means(parameters)` on the frame's rows,
# and their `gradient(parameters)`. The fit's own environment is only read.
nls_curve <- function(fit) {
  estimates <- stats::coef(fit)
  places <- environment(fit$m$setPars)$ind
  rows <- length(fit$m$lhs())
  linear <- setdiff(seq_along(estimates), unlist(places))
  means <- function(parameters) {
    values <- lapply(places, function(own) unname(parameters[own]))
    value <- eval(fit$m$formula()[[3]], values, fit$m$getEnv())
    rep_len(as.double(if (length(linear) > 0) as.matrix(value) %*% parameters[linear] else value), rows)
  }
  bound <- function(name, usual) {
    rep_len(as.double(unlist(fit$call[[name]] %||% usual)), length(estimates))
  }
  is_bounded <- identical(fit$call$algorithm, "port")
  lower <- bound(if (is_bounded) "lower" else "", -Inf)
  upper <- bound(if (is_bounded) "upper" else "", Inf)
  list(
    estimates = estimates, lower = lower, upper = upper, means = means,
    is_held = estimates <= lower | estimates >= upper, is_partly_linear = length(linear) > 0,
    gradient = function(parameters, free, scales = abs(parameters)) {
      vapply(which(free), FUN.VALUE = numeric(rows), function(j) {
        step <- 1e-5 * if (scales[j] > 0) scales[j] else 1
        moved <- function(by) means(replace(parameters, j, parameters[j] + by))
        (moved(step) - moved(-step)) / (2 * step)
      })
    }
  )
}

# Those of an `lm` on the gradient's columns.
nls_components <- function(fit, curve) {
  y <- as.double(fit$m$lhs())
  fitted <- rep_len(as.double(fit$m$fitted()), length(y))
  weights <- fit[["weights"]]
  is_free <- !curve$is_held
  if (!any(is_free)) {
    abort("Every parameter of this nls fit is at a bound. Widen the bounds, and fit it again.")
  }
  weighted <- if (curve$is_partly_linear) {
    curve$gradient(curve$estimates, is_free) * sqrt(weights %||% 1)
  } else {
    matrix(fit$m$gradient(), length(y))[, is_free, drop = FALSE]
  }
  if (!is.null(weights) && min(weights) == 0) {
    weighted <- weighted[weights > 0, , drop = FALSE]
  }
  frame <- nls_frame(fit)
  labels <- nls_labels(fit, frame)
  attr(frame, "row.names") <- labels$names
  list(
    coefficients = curve$estimates[is_free], weights = unname(weights), fitted.values = fitted,
    qr = c(decompose_columns(checked_finite(weighted, "its gradient"), NULL), list(pivot = seq_len(sum(is_free)))),
    residuals = stats::setNames(y - fitted, labels$names), model = frame,
    terms = attr(frame, "terms"), xlevels = stats::.getXlevels(attr(frame, "terms"), frame),
    call = fit$call, na.action = fit$na.action, data = labels$data, caveat = labels$caveat
  )
}

# The response, and each variable that has a value for each case.
nls_frame <- function(fit) {
  formula <- fit$m$formula()
  held <- fit$m$getEnv()
  rows <- length(fit$m$lhs())
  names <- setdiff(all.vars(formula[[3]]), c(names(environment(fit$m$setPars)$ind), all.vars(formula[[2]])))
  is_variable <- function(name) is.atomic(held[[name]]) && NROW(held[[name]]) == rows
  sum <- Reduce(function(sum, name) call("+", sum, as.name(name)), Filter(is_variable, names), 0)
  frame <- stats::model.frame(stats::as.formula(call("~", formula[[2]], sum), held), na.action = NULL)
  environment(attr(frame, "terms")) <- environment(formula)
  frame
}

# `nls()` forgets the `names` of its rows, so they come from `data` that hold the same values.
nls_labels <- function(fit, frame) {
  if (is.data.frame(fit[["model"]])) {
    return(list(names = attr(fit$model, "row.names")))
  }
  terms <- attr(frame, "terms")
  without_omitted <- function(rows) if (length(fit$na.action) > 0) rows[-fit$na.action] else rows
  for (data in Filter(is.data.frame, data_candidates(fit, environment(terms)))) {
    chosen <- value_or_null(fit$call$subset %||% TRUE, data, environment(terms))
    rows <- without_omitted(if (is.logical(chosen) || is.numeric(chosen)) seq_len(nrow(data))[chosen])
    agrees <- function(call, own) {
      values <- evaluate_in_data(call, data, environment(terms))
      if (is.null(values)) NA else same_data(own, take_rows(values, rows))
    }
    found <- unlist(Map(agrees, as.list(attr(terms, "variables"))[-1], frame))
    if ((!is.numeric(chosen) || !anyDuplicated(rows)) && isTRUE(any(found)) && all(found, na.rm = TRUE)) {
      return(list(names = attr(data, "row.names")[rows], data = data))
    }
  }
  is_unsure <- !is.null(fit$call$data) || !is.null(fit$call$subset)
  list(
    names = without_omitted(seq_len(nrow(frame) + length(fit$na.action))),
    caveat = if (is_unsure) "The fit's data were not found, so cases are numbered in its order."
  )
}

# As `row_refit()`, by Gauss and Newton's method on the curve itself.
curve_refit <- function(model, curve, rows) {
  used <- model$used %||% TRUE
  roots <- model$root_weights %||% rep(1, model$n)
  kept <- replace(roots, rows, 0)
  y <- model$response()
  is_free <- !curve$is_held
  residuals_at <- function(parameters) {
    y - (value_or_null(quote(means(parameters)), list(means = curve$means, parameters = parameters), baseenv()) %||% NaN)[used]
  }
  if (!are_near(y - residuals_at(curve$estimates), on_used_rows(model, model$fitted))) {
    abort(
      "The function of this nls fit no longer gives its fitted values, so it cannot be refitted. ",
      "Restore what its formula uses, or fit it again."
    )
  }
  inverse <- as_coefficients(model, diag(model$rank))
  scales <- replace(abs(curve$estimates), is_free, pmax(abs(model$coefficients), or_zero(standard_errors(model))))
  found <- descend(curve$estimates, function(parameters) {
    residuals <- residuals_at(parameters)
    basis <- function() {
      gradient <- suppressWarnings(curve$gradient(parameters, is_free, scales))
      matrix(gradient, ncol = model$rank)[used, , drop = FALSE] %*% inverse
    }
    list(residuals = residuals, value = sum((kept * residuals)[kept > 0]^2), basis = basis)
  }, function(parameters, at) {
    bounded_step(curve, parameters, at$basis() * kept, at$residuals * kept, inverse)
  }, function(parameters) pmin(pmax(parameters, curve$lower), curve$upper))
  basis <- found$at$basis() * roots
  errors <- (roots * found$at$residuals)[rows]
  coordinates <- drop(triangle(model) %*% (found$parameters - curve$estimates)[is_free])
  converged <- found$converged && is_all_finite(basis)
  if (!converged) {
    return(replace(row_refit(model, rows), "converged", FALSE))
  }
  information <- crossprod(basis * (kept > 0))
  refit_fields(model, rows, coordinates, information, found$at$value, list(
    basis = basis[rows, , drop = FALSE], errors = errors, fitted_changes = model$working[rows] - errors
  ))
}

# The least-squares step in all the parameters, with its `size` as a share of the residuals. One
# that is at a bound and would cross it stays.
bounded_step <- function(curve, parameters, basis, residuals, inverse) {
  if (!is_all_finite(basis)) {
    return(NULL)
  }
  columns <- basis %*% backsolve(inverse, diag(ncol(inverse)))
  is_moving <- !curve$is_held
  repeat {
    own <- is_moving[!curve$is_held]
    fit <- stats::lm.fit(columns[, own, drop = FALSE], residuals, tol = 1e-9)
    step <- replace(0 * parameters, is_moving, or_zero(fit$coefficients))
    is_blocked <- (parameters <= curve$lower & step < 0) | (parameters >= curve$upper & step > 0)
    if (!any(is_blocked)) {
      return(list(step = step, size = sqrt(sum(fit$fitted.values^2) / max(sum(residuals^2), 1e-300))))
    }
    is_moving <- is_moving & !is_blocked
  }
}

# From `parameters`, by the steps of `direction()`, each halved until `evaluate()` gives no greater
# `value`. `confine()` keeps them in bounds.
descend <- function(parameters, evaluate, direction, confine) {
  at <- evaluate(parameters)
  start <- at$value
  for (iteration in 1:200) {
    onward <- direction(parameters, at)
    if (is.null(onward) || onward$size < 1e-9) {
      break
    }
    for (halving in 0:20) {
      trial <- confine(parameters + onward$step / 2^halving)
      then <- evaluate(trial)
      is_better <- isTRUE(then$value <= at$value * (1 + 1e-14))
      if (is_better) break
    }
    if (!is_better) {
      break
    }
    parameters <- trial
    at <- then
  }
  list(parameters = parameters, at = at, converged = isTRUE(onward$size < 1e-5) || at$value <= 1e-20 * start)
}
