#' Marginal model plots
#'
#' Checks the model on the response's own scale. If it is right, then along any variable the
#' fitted values average to what the response averages to, so their two smooths coincide (Cook
#' and Weisberg). For a logistic fit the panel against the fitted values is the calibration
#' plot: of the cases given a probability of 0.3, about 30% should be 1s.
#'
#' Nothing is held constant here, so a gap shows that the model is wrong, but not which term
#' is. [component_residual()] looks for that. Both smooths are local linear, with the fit's
#' prior weights and no robustness weights, so they share their bias. For a factor they are the
#' levels' means.
#'
#' For a binomial response the local lines are fitted on the logit scale, and for counts and other
#' positive responses on the log scale, so that a smooth stays within the response's range. If some
#' responses are at an end of it, each window gets half an event more, as in the empirical logit.
#'
#' A mixed model's fitted values are its means over the random effects, and its band allows for the
#' correlation that those bring.
#'
#' Ordered or unordered categories have a panel for each category and variable, named as in
#' `"Labour: age"`, where the response is being in that category.
#'
#' The plot shades a pointwise 95% band around the data's smooth, for independent cases. It is as
#' wide as the residuals make it, so the model's smooth should mostly lie inside. Discrete values
#' are jittered.
#'
#' @inheritParams residual_trend
#' @return A data frame with a row for each case within each panel: `case`, `term`, `x` or for
#'   a factor `level`, `response`, `fitted`, `smooth.response` and `smooth.fitted`. The fitted
#'   values have the `term` `"(fitted)"`.
#'
#'   The printout ranks the panels by `departure`, the root mean square gap between the smooths
#'   over that between response and fitted value, and gives the `largest.gap`.
#' @family form
#' @order 1
#' @export
#' @examples
#' margins <- marginal_model(lm(mpg ~ hp + wt, mtcars))
#' margins
#' plot(margins)
#'
#' plot(marginal_model(glm(case ~ spontaneous + induced + age, binomial, infert), "fitted"))
marginal_model <- function(fit, against = NULL, data = NULL, span = 0.5) {
  model <- read_model(fit, "marginal_model") %||% return(by_response(fit))
  span <- check_share(span, "span")
  check_error_left(model, "A marginal model plot")
  if (is.null(model$equations$outcome$levels)) {
    return(marginal_table(compute(model, "over_effects"), against, data, span))
  }
  for_each_category(model, against, \(own, category) marginal_table(own, against, data, span))
}

marginal_table <- function(model, against, data, span) {
  chosen <- trend_axes(model, against, data, "A marginal model plot")
  values <- list(response = model$response(), fitted = on_used_rows(model, model$fitted))
  roots <- model$prior_roots()
  bounds <- response_bounds(model, values$response, roots)
  panels <- Map(chosen$axes, names(chosen$axes), f = function(axis, name) {
    x <- smoothing_axis(axis$x, name, axis, bounds)
    smoothed <- c("response", if (!is_along_link(name, axis, bounds)) "fitted")
    smooths <- values
    smooths[smoothed] <- lapply(values[smoothed], mean_along, x, roots, span, bounds)
    c(axis_columns(axis$x), values, stats::setNames(smooths, paste0("smooth.", names(values))))
  })
  axes <- Map(describe_axes(chosen$axes), chosen$axes, f = function(described, axis) {
    described$widening <- effects_widening(model, model$random$terms, axis$x, span)
    described
  })
  new_result(
    stack_panels(model, panels), "marginal_model", model,
    axes = axes, span = span, left_out = chosen$left_out,
    response = variable_names(model, 1), is_binary = model$is_binary, bounds = bounds,
    smoothing = describe_smoothing(model, roots), by_copy = values_by_copy(model)
  )
}

# The `range` of the family's means, and the `step` of one event; NULL if they can be anything.
response_bounds <- function(model, response, roots) {
  kind <- model$distribution()$kind
  if (kind %in% c("gaussian", "other") && is.null(model$equations)) {
    return(NULL)
  }
  range <- c(0, if (kind == "binomial") 1 else Inf)
  link <- on_link_scale(response, range)
  list(range = range, step = min(link$step * link$unit, 1 / mean((roots %||% 1)^2)))
}

# Bounded fitted values are smoothed along their link, where a right model is a straight line.
is_along_link <- function(name, axis, bounds) {
  is_fitted <- (axis[["term"]] %||% name) == "(fitted)"
  !is.null(bounds) && is_fitted && (axis[["variable"]] %||% axis$label) == "Fitted value"
}

smoothing_axis <- function(x, name, axis, bounds) {
  if (!is_along_link(name, axis, bounds)) {
    return(x)
  }
  x <- pmax(x, 1e-300)
  if (is.finite(bounds$range[2])) stats::qlogis(pmin(x, 1 - 1e-16)) else log(x)
}

mean_along <- function(y, x, roots, span, bounds) {
  if (!is.factor(x) && !is.null(bounds)) {
    return(bounded_smooth(x, y, if (!is.null(roots)) roots^2, span, bounds$range, bounds$step))
  }
  if (!is.factor(x)) {
    return(run_kernel(rust_smooth, x, y, roots, span, 0))
  }
  weights <- (roots %||% rep(1, length(y)))^2
  total <- function(values) run_kernel(rust_bin_sums, as.integer(x), values)
  (total(weights * y) / total(weights))[x]
}
