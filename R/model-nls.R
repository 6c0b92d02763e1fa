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
  ending <- fit[["convInfo"]]
  warn_if_unfinished(ending$isConv, ending$finIter, FALSE, NULL, "Try other starting values.")
  y <- model$response()
  weights <- (model$root_weights %||% rep(1, model$n))^2
  why <- "this model is not linear in its parameters"
  new_model(model, list(
    title = paste0("nls: ", formula_text(formula)), can_update = FALSE,
    null_deviance = sum(weights * (y - stats::weighted.mean(y, weights))^2),
    assign = integer(model$rank),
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
  places <- parameter_places(fit)
  rows <- length(fit$m$lhs())
  linear <- setdiff(seq_along(estimates), unlist(places))
  means <- function(parameters) {
    values <- lapply(places, function(own) unname(parameters[own]))
    value <- eval(fit$m$formula()[[3]], values, fit$m$getEnv())
    if (length(linear) > 0) {
      value <- as.matrix(value) %*% parameters[linear]
    }
    rep_len(as.double(value), rows)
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

# For each name in the formula that is a parameter, its places among the coefficients.
parameter_places <- function(fit) {
  environment(fit$m$setPars)$ind %||% abort_damaged("it does not say which names are parameters")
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
  decomposition <- decompose_columns(checked_finite(weighted, "its gradient"), NULL)
  frame <- nls_frame(fit)
  labels <- nls_labels(fit, frame)
  frame <- structure(frame, row.names = labels$names)
  list(
    coefficients = curve$estimates[is_free], weights = unname(weights), fitted.values = fitted,
    qr = c(decomposition, list(pivot = seq_len(decomposition$rank))),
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
  names <- setdiff(all.vars(formula[[3]]), c(names(parameter_places(fit)), all.vars(formula[[2]])))
  is_variable <- function(name) is.atomic(held[[name]]) && NROW(held[[name]]) == rows
  sum <- Reduce(function(sum, name) call("+", sum, as.name(name)), Filter(is_variable, names), 0)
  variables <- stats::as.formula(call("~", formula[[2]], sum), held)
  frame <- stats::model.frame(variables, na.action = NULL)
  environment(attr(frame, "terms")) <- environment(formula)
  frame
}

# `nls()` forgets the `names` of its rows, so they come from `data` that hold the same values.
nls_labels <- function(fit, frame) {
  if (is.data.frame(fit[["model"]])) {
    return(list(names = attr(fit$model, "row.names")))
  }
  terms <- attr(frame, "terms")
  for (data in Filter(is.data.frame, data_candidates(fit, environment(terms)))) {
    rows <- fitted_data_rows(fit, data, environment(terms))
    agrees <- unlist(Map(as.list(attr(terms, "variables"))[-1], frame, f = function(call, own) {
      values <- evaluate_in_data(call, data, environment(terms))
      if (!is.null(values)) same_data(own, take_rows(values, rows))
    }))
    if (length(agrees) > 0 && all(agrees)) {
      return(list(names = attr(data, "row.names")[rows], data = data))
    }
  }
  is_unsure <- !is.null(fit$call$data) || !is.null(fit$call$subset)
  list(
    names = setdiff(seq_len(nrow(frame) + length(fit$na.action)), fit$na.action),
    caveat = if (is_unsure) "The fit's data were not found, so cases are numbered in its order."
  )
}

# The rows of `data` that the fit's `subset` and missing values would leave, each once.
fitted_data_rows <- function(fit, data, environment) {
  chosen <- value_or_null(fit$call$subset %||% TRUE, data, environment)
  rows <- if (is.logical(chosen) || is.numeric(chosen)) seq_len(nrow(data))[chosen]
  if (length(fit$na.action) > 0) {
    rows <- rows[-fit$na.action]
  }
  if (is.numeric(chosen)) unique(rows) else rows
}
