#' Residuals against fitted values and predictors
#'
#' The first look at any fit. If the model is right, the residuals form a level band of even
#' width in every panel. A bend calls for [component_residual()], and a funnel for
#' [variance_test()] and [spread_level()].
#'
#' The residuals are Pearson's, so weights and a GLM's variance function are already allowed
#' for. `smooth` is the local linear smooth of [component_residual()], robust for a linear
#' model. `spread` estimates their local standard deviation: from a smooth of their absolute
#' distances from `smooth` for a linear model, and of the squared distances for a GLM. That
#' smooth is fitted on the log scale, and so stays above 0. For a factor the two are each level's
#' mean and standard deviation.
#'
#' The plot shades a pointwise 95% band around the smooth, which takes the cases to be independent.
#' A bend that keeps 0 within the band may well be noise. A variable with few values is jittered.
#'
#' The residuals of counts and 0/1 lie on a few curves, whatever the model. So these are also
#' put in about \eqn{\sqrt{n}} bins, 100 at most, of equal size, and the plot shows each
#' bin's mean within a band of two standard errors.
#'
#' For events in person-time (see [dispersion_test()]) the fitted values depend on the outcome. So
#' the first panel has the linear predictor without the offset, and the residuals are martingale
#' residuals, over the root of the events that cases of a like rate expect.
#'
#' @section Mixed models:
#' The residuals are those of [residual_qq()]: standardized for a linear model, and quantile
#' residuals for a GLMM, which follow [set.seed()] and need no bins. Conditional ones show a
#' predictor that varies within groups best. The predicted effects take up most of a bend in one
#' that is constant within them, so use marginal ones for that. The band is widened wherever the
#' correlation within groups calls for it, by simulating the fit.
#'
#' The first panel has the fixed part of the linear predictor. Conditional fitted values hold each
#' case's own error, so that its residual rises with them even in a right model, the more so the
#' smaller the groups. To see them all the same, give `against = fitted(fit)`.
#'
#' @section Categories and excess zeros:
#' An ordinal fit has the surrogate residuals of [residual_qq()], first against its linear
#' predictor, and a `zeroinfl` or `hurdle` fit its quantile residuals. Both follow [set.seed()], and
#' in a right model have mean 0 and standard deviation 1 everywhere. In an ordinal fit a spread that
#' changes calls for a `scale` or `nominal` term.
#'
#' A `multinom` fit has a panel for each category and variable, named as in `"Labour: age"`, with
#' binned Pearson residuals for being in that category. In `terms`, `"age"` chooses all of its own.
#'
#' @inheritParams hat_values
#' @inheritParams residual_qq
#' @param against What to plot against. By default, the fitted values and each predictor. Name
#'   some of those, with `"fitted"` for the first; or give other variables, as a one-sided
#'   formula or a vector, which are matched to the fit as in [group_influence()].
#' @inheritParams group_influence
#' @param span The share of the cases in each of the smoother's windows.
#' @param terms The panels to draw, by name.
#' @param binned `FALSE` draws the single residuals of a discrete response.
#' @return A data frame with a row for each case within each panel: `case`, `term`, `x` or
#'   for a factor `level`, `residual`, `smooth`, `spread`, and `bin`, which is `NA` for a
#'   continuous response. The fitted values have the `term` `"(fitted)"`.
#'
#'   The printout ranks the panels by `departure`, the root mean square of `smooth` over that
#'   of the residuals. `spread.ratio` is the ratio of the 95th percentile of `spread` to the 5th.
#' @family errors
#' @order 1
#' @export
#' @examples
#' trends <- residual_trend(lm(Ozone ~ Temp + Wind, airquality))
#' trends
#' plot(trends)
#'
#' plot(residual_trend(glm(case ~ spontaneous + age, binomial, infert), "age"))
residual_trend <- function(fit, against = NULL, data = NULL, span = 0.5, type = "conditional") {
  model <- read_model(fit, "residual_trend") %||% return(by_response(fit))
  span <- check_share(span, "span")
  check_error_left(model, "A plot of the residuals")
  type <- check_residual_type(model, type)
  if (!is.null(type)) {
    return(mixed_trend(model, against, data, span, type))
  }
  if (!is.null(model$equations)) {
    return(equation_trend(model, against, data, span))
  }
  chosen <- trend_axes(model, against, data, "A plot of the residuals")
  distribution <- model$distribution()
  is_binned <- distribution$is_count
  model$pearson <- centred_residuals(model, distribution)
  panels <- lapply(chosen$axes, trend_panel, model = model, span = span, is_binned = is_binned)
  new_result(
    stack_panels(model, panels), "residual_trend", model, axes = describe_axes(chosen$axes),
    span = span, is_binned = is_binned, is_binary = model$is_binary, left_out = chosen$left_out,
    is_weighted = !is.null(model$root_weights), dispersion = model$dispersion,
    is_person_time = distribution$is_person_time,
    smoothing = describe_smoothing(model, NULL, is_binned)
  )
}

# The same for a mixed model, against the fixed part in place of its fitted values.
mixed_trend <- function(model, against, data, span, type) {
  model$fitted <- model$predictor
  chosen <- trend_axes(model, against, data, "A plot of the residuals")
  if (!is.null(chosen$axes[["(fitted)"]])) {
    chosen$axes[["(fitted)"]]$label <- fixed_part_axis(model)$label
  }
  found <- mixed_trend_residuals(model, type)
  model$pearson <- or_zero(found$observed)
  axes <- Map(describe_axes(chosen$axes), chosen$axes, f = function(described, axis) {
    is_widened <- !is.null(found$samples) && !is.factor(axis$x)
    ratio <- function(shares) mean(crossprod(found$samples, shares)^2) / sum(shares^2)
    c(described, list(widening = if (is_widened) smooth_widening(axis$x, span, ratio)))
  })
  panels <- lapply(chosen$axes, trend_panel, model = model, span = span, is_binned = FALSE)
  new_result(
    stack_panels(model, panels), "residual_trend", with_residual_note(model, type), axes = axes,
    span = span, is_binned = FALSE, is_binary = model$is_binary, left_out = chosen$left_out,
    is_weighted = FALSE, dispersion = 1, residual_name = found$name, smoothing = list()
  )
}

trend_panel <- function(axis, model, span, is_binned) {
  residuals <- model$pearson
  x <- axis$x
  if (is.factor(x)) {
    bin <- as.integer(x)
    sizes <- tabulate(bin)
    centre <- (rowsum(residuals, bin) / sizes)[bin]
    spread <- sqrt(rowsum((residuals - centre)^2, bin) / replace(sizes - 1, sizes == 1, NA))[bin]
  } else {
    centre <- run_kernel(rust_smooth, x, residuals, NULL, span, 3 * offers(model, "additive"))
    smooth <- function(y) bounded_smooth(x, y, NULL, span, c(0, Inf))
    spread <- if (offers(model, "additive")) {
      sqrt(pi / 2) * smooth(abs(residuals - centre))
    } else {
      sqrt(smooth((residuals - centre)^2))
    }
    bin <- if (is_binned) equal_bins(x, min(ceiling(sqrt(model$n)), 100))
  }
  c(axis_columns(x), list(
    residual = residuals, smooth = centre, spread = spread,
    bin = if (is_binned) bin else rep(NA_integer_, model$n)
  ))
}
