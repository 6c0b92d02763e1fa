# Printing and plotting the smooths of a marginal model.

#' @rdname marginal_model
#' @export
print.regdiag_marginal_model <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "The data's smooth against the model's, largest departure first")
    shown <- each_copy(x)
    rows <- rows_by_term(shown, names(info$axes))
    sizes <- vapply(rows, FUN.VALUE = numeric(2), function(rows) {
      gaps <- shown$smooth.response[rows] - shown$smooth.fitted[rows]
      errors <- shown$response[rows] - shown$fitted[rows]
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
  shown <- each_copy(x)
  rows <- rows_by_term(shown, names(info$axes))
  draw_panels(chosen_panels(rows, panel_names(terms, info$axes)), function(term) {
    axis <- info$axes[[term]]
    wanted <- c("response", "fitted", "smooth.response", "smooth.fitted", "x")
    wanted <- c(wanted, if (!is.null(axis$levels)) "level")
    panel <- c(lapply(unclass(shown)[wanted], `[`, rows[[term]]), case_weights(shown, rows[[term]]))
    defaults <- list(xlab = axis$label, ylab = info$response)
    if (is.null(axis$levels)) {
      return(draw_marginal_smooths(panel, names(rows)[term], info, defaults, list(...)))
    }
    with_level_room(axis$levels, list(...), draw_marginal_means(panel, axis, defaults, list(...)))
  })
  invisible(x)
}

draw_marginal_smooths <- function(panel, name, info, defaults, settings) {
  x <- panel$x
  y <- panel$response
  xlim <- `attributes<-`(finite_range(x), attributes(info$axes[[name]]$time))
  style <- open_panel(xlim, finite_range(y), defaults, settings, x, y)
  if (info$is_binary) {
    known <- which(!is.na(x))
    bins <- binned_moments(x[known], y[known], min(ceiling(length(known)^0.4), 30))
    draw_symbols(bins$at, bins$mean, seq_along(bins$at), style, list(cex = 0.8))
    note <- "Points: means of bins"
  } else {
    points <- jittered_points(x, y)
    draw_points(points$x, points$y, style)
    note <- points$note
  }
  draw_smooth(marginal_smooth(panel, name, info))
  rows <- outline_rows(x)
  graphics::lines(x[rows], panel$smooth.fitted[rows], lty = 2, lwd = 2, col = colours$line)
  key <- paste0("Dashed: model. Solid: data", if (!is.null(info[["smoothing"]])) ", 95% band")
  draw_caption(caption_of(key, note))
}

marginal_smooth <- function(panel, name, info) {
  # A result stored by an earlier release lacks the weights.
  band <- if (!is.null(info[["smoothing"]])) marginal_band(panel, name, info)
  band <- widened_band(band, info$axes[[name]])
  range <- info[["bounds"]]$range %||% c(-Inf, Inf)
  around_curve(panel$x, panel$smooth.response, band, range, panel[["outline"]])
}

# What the other predictors explain is in both smooths, so it is no part of the band.
marginal_band <- function(panel, name, info) {
  errors <- panel$response - panel$fitted
  bounds <- info[["bounds"]]
  if (is.null(bounds)) {
    return(residual_band(panel, errors, info$span, is_robust = FALSE))
  }
  x <- panel$x
  panel$x <- smoothing_axis(x, name, info$axes[[name]], bounds)
  cases <- smoothed_cases(panel, panel$response)
  smooth <- banded_smooth(cases$x, cases$y, cases$weight, info$span, bounds$range, bounds$step, 50)
  # In a count's variance the large means would drown the small.
  weights <- (panel[["weight"]] %||% 1) / if (bounds$range[2] == 1) 1 else panel$smooth.response
  size <- function(errors) sqrt(sum(weights * errors^2, na.rm = TRUE))
  share <- min(size(errors) / size(panel$response - panel$smooth.response), 1, na.rm = TRUE)
  back <- if (identical(panel$x, x)) identity else if (bounds$range[2] == 1) stats::plogis else exp
  list(
    x = back(smooth$x), below = share * (smooth$fit - smooth$lower),
    above = share * (smooth$upper - smooth$fit)
  )
}

draw_marginal_means <- function(panel, axis, defaults, settings) {
  at <- seq_along(axis$levels)
  first <- match(axis$levels, panel$level)
  means <- lapply(panel[c("smooth.response", "smooth.fitted")], `[`, first)
  ylim <- pad_range(finite_range(unlist(means)), 0.2)
  interest <- abs(means[[1]] - means[[2]]) +
    0.01 * abs(means[[1]] - stats::median(means[[1]], na.rm = TRUE))
  style <- open_level_panel(axis$levels, ylim, defaults, settings, interest)
  graphics::segments(at - 0.4, means[[2]], at + 0.4, lty = 2, lwd = 2, col = colours$line)
  draw_symbols(at, means[[1]], at, style, list(col = colours$accent))
  draw_caption("Means. Dashed: model. Points: data")
}
