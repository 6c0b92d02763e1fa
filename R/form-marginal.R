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
#' @inheritParams residual_trend
#' @return A data frame with a row for each case within each panel: `case`, `term`, `x` or for
#'   a factor `level`, `response`, `fitted`, `smooth.response` and `smooth.fitted`. The fitted
#'   values have the `term` `"(fitted)"`.
#'
#'   The printout ranks the panels by `departure`, the root mean square gap between the smooths
#'   over that between response and fitted value, and gives the `largest.gap`.
#' @family form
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
  chosen <- trend_axes(model, against, data, "A marginal model plot")
  values <- list(response = model$response(), fitted = on_used_rows(model, model$fitted))
  roots <- model$prior_roots()
  panels <- lapply(chosen$axes, function(axis) {
    smooths <- lapply(values, mean_along, x = axis$x, roots = roots, span = span)
    c(axis_columns(axis$x), values, stats::setNames(smooths, paste0("smooth.", names(values))))
  })
  new_result(
    stack_panels(model, panels), "marginal_model", model,
    axes = describe_axes(chosen$axes), span = span, left_out = chosen$left_out,
    response = variable_names(model, 1), is_binary = model$is_binary
  )
}

mean_along <- function(y, x, roots, span) {
  if (!is.factor(x)) {
    return(run_kernel(rust_smooth, x, y, roots, span, 0))
  }
  weights <- (roots %||% rep(1, length(y)))^2
  total <- function(values) run_kernel(rust_bin_sums, as.integer(x), values)
  (total(weights * y) / total(weights))[x]
}

#' @rdname marginal_model
#' @export
print.regdiag_marginal_model <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "The data's smooth against the model's, largest departure first")
    rows <- rows_by_term(x, names(info$axes))
    sizes <- vapply(rows, FUN.VALUE = numeric(2), function(rows) {
      gaps <- x$smooth.response[rows] - x$smooth.fitted[rows]
      errors <- x$response[rows] - x$fitted[rows]
      c(sqrt(sum(gaps^2, na.rm = TRUE) / sum(errors^2, na.rm = TRUE)), gaps[largest(gaps, 1)])
    })
    table <- data.frame(
      term = names(rows), departure = round(sizes[1, ], digits),
      largest.gap = zapsmall(sizes[2, ], digits + 1)
    )
    print_head(table[order(-table$departure), ], n, digits, "panel")
    say(
      "Departure is the typical gap between the smooths (span ", info$span, "), relative to the ",
      "residuals. A positive gap is where the model predicts too little. plot() shows where."
    )
    print_left_out(x)
    print_size(x)
  })
}

#' @rdname marginal_model
#' @export
plot.regdiag_marginal_model <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  rows <- rows_by_term(x, names(info$axes))
  draw_panels(chosen_panels(rows, with_fitted_name(terms, names(rows))), function(term) {
    axis <- info$axes[[term]]
    wanted <- c("response", "smooth.response", "smooth.fitted", "x")
    panel <- lapply(unclass(x)[wanted], `[`, rows[[term]])
    defaults <- list(xlab = axis$label, ylab = info$response)
    if (is.null(axis$levels)) {
      draw_marginal_smooths(panel, axis, info$is_binary, defaults, list(...))
    } else {
      panel$level <- x$level[rows[[term]]]
      draw_marginal_means(panel, axis, defaults, list(...))
    }
  })
  invisible(x)
}

draw_marginal_smooths <- function(panel, axis, is_binary, defaults, settings) {
  x <- panel$x
  xlim <- `attributes<-`(finite_range(x), attributes(axis$time))
  style <- open_panel(xlim, finite_range(panel$response), defaults, settings, x, panel$response)
  if (is_binary) {
    known <- which(!is.na(x))
    bins <- binned_moments(x[known], panel$response[known], min(ceiling(length(known)^0.4), 30))
    draw_symbols(bins$at, bins$mean, seq_along(bins$at), style, list(cex = 0.8))
  } else {
    draw_points(x, panel$response, style)
  }
  rows <- outline_rows(x)
  draw_curve(x[rows], panel$smooth.response[rows], colours$accent)
  graphics::lines(x[rows], panel$smooth.fitted[rows], lty = 2, lwd = 2, col = colours$line)
  draw_caption(paste0("Dashed: model. Solid: data", if (is_binary) ". Points: means of bins"))
}

draw_marginal_means <- function(panel, axis, defaults, settings) {
  at <- seq_along(axis$levels)
  first <- match(axis$levels, panel$level)
  means <- lapply(panel[c("smooth.response", "smooth.fitted")], `[`, first)
  ylim <- pad_range(finite_range(unlist(means)), 0.2)
  style <- open_panel(c(0.5, length(at) + 0.5), ylim, c(defaults, xaxt = "n"), settings)
  draw_level_axis(axis$levels)
  graphics::segments(at - 0.4, means[[2]], at + 0.4, lty = 2, lwd = 2, col = colours$line)
  draw_symbols(at, means[[1]], at, style, list(col = colours$accent))
  draw_caption("Means. Dashed: model. Points: data")
}
