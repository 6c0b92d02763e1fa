# A transformed predictor on its original scale.

# The `x` and `label` of the predictor behind a `variable` that is plotted at `x`; NULL if it
# cannot be had. The model frame and `data` are tried before the transformation is undone.
original_axis <- function(model, variable, x, data) {
  name <- predictors_in(variable_call(model, variable))
  if (length(name) != 1) {
    return(NULL)
  }
  own <- match(name, names(variable_classes(model)))
  values <- if (!is.na(own) && !is_categorical(model, own)) {
    model_variable(model, own)
  } else if (name %in% names(data %||% called_data(model, name, NULL)$data)) {
    source <- stats::as.formula(call("~", as.name(name)), baseenv())
    as_regressor(outside_variables(model, source, data, "data")[[1]], name)
  } else {
    call <- (attr(model$terms, "predvars") %||% attr(model$terms, "variables"))[[variable + 1]]
    undo(if (called_name(call) %in% c("poly", "ns", "bs")) first_argument(call) else call, x)
  }
  if (is.vector(values, "double") && all(is.finite(values))) list(x = values, label = name)
}

# The values for which `call` gives `x`; NULL if they are not unique or not known.
undo <- function(call, x) {
  name <- called_name(call)
  if (name %in% c("", "$", "[[", "[") || is.null(x)) {
    return(x)
  }
  if (length(call) == 3 && name %in% c("+", "-", "*", "/", "^")) {
    return(undo_arithmetic(name, call[[2]], call[[3]], x))
  }
  settings <- lapply(as.list(call)[-(1:2)], constant_value)
  if (anyNA(settings)) {
    return(NULL)
  }
  undo(call[[2]], switch(name,
    I = , "(" = x, "-" = -x, sqrt = x^2, exp = log(x), log1p = expm1(x), log2 = 2^x, log10 = 10^x,
    log = c(settings, exp(1))[[1]]^x,
    scale = x * max(settings$scale, !settings$scale) + settings$center,
    power_scale = undo_box_cox(x, settings)
  ))
}

undo_box_cox <- function(x, settings) {
  if (length(settings) == 1) {
    if (settings[[1]] == 0) exp(x) else exp(log1p(settings[[1]] * x) / settings[[1]])
  }
}

undo_arithmetic <- function(operator, left, right, x) {
  a <- constant_value(left)
  b <- constant_value(right)
  if (!is.na(a)) {
    return(undo(right, switch(operator,
      "+" = x - a, "-" = a - x, "*" = x / a, "/" = a / x, "^" = log(x, a)
    )))
  }
  if (!is.na(b)) {
    undo(left, switch(operator,
      "+" = x - b, "-" = x + b, "*" = x / b, "/" = x * b,
      "^" = if (b %% 2 != 0) sign(x) * abs(x)^(1 / b)
    ))
  }
}

# The value of arithmetic on numbers alone, such as `1 / 3`; NA for anything else.
constant_value <- function(call) {
  is_arithmetic <- all(all.names(call) %in% c("+", "-", "*", "/", "^", "("))
  value <- if (is_arithmetic) eval(call, baseenv())
  if (is_number(value) || isFALSE(value)) as.double(value) else NA_real_
}
