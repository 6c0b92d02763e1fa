#' Results drawn by ggplot2
#'
#' `autoplot()` works on the main results once ggplot2 is loaded, before or after regdiag. It
#' returns a ggplot in your current theme, to which you can add themes, labels and layers. Every
#' other result has only `plot()`, which also offers more views of these.
#'
#' | Result | Plot |
#' | --- | --- |
#' | [diagnose()] | Each check's status, size and p-value. Sizes are in each check's own units |
#' | [case_influence()] | Studentized residuals against hat-values, sized by Cook's distance |
#' | [hat_values()], [coef_influence()] | The values in order of the cases, with their cutoffs |
#' | [residual_qq()], [random_effects()] | The quantiles, with their envelope |
#' | [residual_trend()] | Residuals and their smooth, or for a discrete response the means of bins |
#' | [component_residual()], [marginal_model()] | The fit, dashed, and the data's smooth |
#' | [added_variable()] | The partial regressions |
#' | [box_cox()] | The profile log-likelihood |
#' | [collinearity()] | The inflation of each term's standard error |
#' | [robust_se()], [robust_fit()], [gls_fit()], [bootstrap_coefs()] | Old and new intervals |
#' | [compare_fits()] | Each fit's intervals, apart for each scale of the response |
#' | [calibration_curve()] | The curve and its band |
#' | [instrument_test()] | Each coefficient's p-value, by Anderson and Rubin's test and Wald's |
#'
#' Past 10,000 cases in a panel, the crowd is drawn as shaded cells and isolated cases as points,
#' so that none is lost. The plot's `data` hold those points, as `panel`, `case`, `x` and `y`.
#' There `x` is a position on the page: discrete values are jittered, and levels and dates are
#' coded as numbers. To draw from the values themselves, give the result to `ggplot()`.
#'
#' Each coefficient has an axis of its own, in its own units. If there are more than 12, those that
#' change most are drawn, or for several fits the first.
#'
#' @param object A result of regdiag's. Of several responses or models, choose the rows of one.
#' @param terms The terms or coefficients to draw. By default all, or at most 12.
#' @param label How many of the most extreme cases to name in each panel.
#' @param ... Not used.
#' @return A ggplot.
#' @seealso [regdiag_tidiers] for broom.
#' @name regdiag_autoplot
#' @order 1
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE)
#' library(ggplot2)
#' fit <- lm(mpg ~ hp + wt + factor(cyl), mtcars)
#' autoplot(component_residual(fit)) + theme_bw() + labs(title = "Are the terms straight?")
NULL

gg_most_panels <- 12

# At most so many of the `chosen` panels, unless the user named them as `terms`.
gg_first_panels <- function(chosen, terms) {
  if (is.null(terms)) utils::head(chosen, gg_most_panels) else chosen
}

gg_panels_note <- function(shown, count, terms) {
  if (is.null(terms) && shown < count) {
    paste0("Showing ", shown, " of ", format_count(count), "; choose others with `terms`")
  }
}

gg_caption <- function(...) {
  if (length(c(...)) > 0) paste(strwrap(paste(c(...), collapse = ". "), 95), collapse = "\n")
}

gg_index_panel <- function(values, cases, label, lines, title = NULL) {
  list(
    title = title, x = seq_along(values), y = values, case = cases, h = lines,
    marked = largest(values, check_count(label, "label") * !is_constant(values))
  )
}

# nolint start: object_name_linter. The generic is ggplot2's.

#' @rdname regdiag_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_result <- function(object, ...) {
  abort(
    "autoplot() does not draw this result (", class(object)[1], "). Use plot(), or give the ",
    "result to ggplot() as a data frame."
  )
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_responses <- function(object, ...) {
  parts <- unstacked(object)
  if (length(parts) != 1) {
    abort(
      "autoplot() draws one result, but this has ", length(parts), ". Choose the rows of one by ",
      "the column `", stack_key(object), "`, or use plot()."
    )
  }
  ggplot2::autoplot(parts[[1]], ...) + ggplot2::labs(title = names(parts))
}

#' @rdname regdiag_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_case_influence <- function(object, label = 3, ...) {
  info <- check_intact(object)
  label <- check_count(label, "label")
  cooksd <- ranked_cooksd(object, top = max(1, finite_range(object$cooksd)[2]))
  extremes <- c(
    largest(cooksd, label), largest(object$rstudent, min(label, 1)),
    largest(object$hat, min(label, !is_constant(object$hat)))
  )
  panel <- list(
    x = object$hat, y = object$rstudent, weight = replace(cooksd, is.na(cooksd), 0),
    case = object$case, marked = unique(extremes), h = c(-2, 2), is_exact = TRUE,
    v = size_adjusted_cutoffs(info)$hat
  )
  lost <- object$case[which(object$hat > 0 & is.na(object$rstudent))]
  caption <- gg_caption(
    "Dotted: residuals of 2, and two and three times the mean hat-value",
    if (length(lost) > 0) paste("Undefined, and not drawn:", enumerate(shorten(lost, 20), 3))
  )
  gg_panels(list(panel), "Hat-value", "Studentized residual", caption) +
    ggplot2::labs(size = "Cook's distance")
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_hat_values <- function(object, label = 3, ...) {
  lines <- size_adjusted_cutoffs(check_intact(object))$hat
  panel <- gg_index_panel(object$hat, object$case, label, lines)
  gg_panels(list(panel), "Case, in order", "Hat-value", "Dotted: two and three times the mean")
}

#' @rdname regdiag_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_coef_influence <- function(object, terms = NULL, label = 2, ...) {
  info <- check_intact(object)
  chosen <- gg_first_panels(select_coefficients(terms, info$coefficients, info$owners), terms)
  panels <- lapply(chosen, function(j) {
    gg_index_panel(
      object[[info$columns[1 + j]]], object$case, label, c(-1, 1) * coef_cutoff(info),
      without_backticks(info$coefficients[j])
    )
  })
  caption <- gg_caption(
    if (info$standardize) paste("Dotted:", coef_cutoff_rule(info)),
    gg_panels_note(length(chosen), length(info$coefficients), terms)
  )
  gg_panels(panels, "Case, in order", coef_measure(info), caption, "free_y")
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_residual_qq <- function(object, label = 3, ...) {
  info <- check_intact(object)
  object <- each_copy(object)
  is_half <- info$kind == "half-normal"
  slope <- if (is_half) stats::median(object$observed, na.rm = TRUE) / stats::qnorm(0.75) else 1
  marked <- largest(object$observed, check_count(label, "label"))
  rows <- union(visible_qq_rows(object), marked)
  panel <- list(
    x = object$theoretical[rows], y = object$observed[rows], case = object$case[rows],
    marked = match(marked, rows), fitted = slope * object$theoretical[rows],
    lower = object$lower[rows], upper = object$upper[rows]
  )
  axes <- qq_axes(info)
  gg_panels(list(panel), axes[1], axes[2], if (!is_half) paste("Shaded:", envelope_name(info)))
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_random_effects <- function(object, terms = NULL, label = 2, ...) {
  info <- check_intact(object)
  panels <- effect_panels(object, terms, label)
  shown <- gg_first_panels(panels, terms)
  caption <- gg_caption(effects_caption(info), gg_panels_note(length(shown), length(panels), terms))
  gg_panels(shown, "Normal quantile", "Standardized effect", caption)
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_box_cox <- function(object, ...) {
  info <- check_intact(object)
  if (nrow(object) == 0) {
    abort_no_rows()
  }
  curve <- stats::spline(info$curve$power, info$curve$statistic, 201, ties = mean)
  cutoff <- stats::qchisq(0.95, 1)
  is_near <- curve$y <= 3 * cutoff
  ends <- c(object$conf.low[1], object$conf.high[1])
  panel <- list(
    x = object$estimate[1], y = 0, along = curve$x[is_near],
    smooth = -pmax(curve$y[is_near], 0) / 2, h = -cutoff / 2, v = ends
  )
  caption <- paste0(
    "Estimate ", format_number(object$estimate[1]), ". Dotted: the 95% interval, ",
    paste(format_number(ends), collapse = " to ")
  )
  gg_panels(list(panel), paste("Power of", info$name), "Profile log-likelihood", caption)
}

# nolint end
