# A diagnosis on one page.

#' @rdname diagnose
#' @param which The checks whose panels to draw. By default, all that ran, problems first. A
#'   problem is framed, unless another may explain it; then its title names that one.
#' @export
plot.regdiag_diagnose <- function(x, which = NULL, ...) {
  info <- check_intact(x)
  ran <- intersect(x$check, names(info$panels))
  if (!is.null(which)) {
    for (check in setdiff(check_choices(which, names(check_functions()), "which"), ran)) {
      abort("There is no panel for ", check, " here. Choose from ", enumerate(ran, 9), ".")
    }
  }
  if (length(ran) == 0) {
    abort("No check in this diagnosis could run, so there is nothing to plot. See its findings.")
  }
  draw_panels(which %||% ran, function(check) {
    row <- match(check, x$check)
    status <- x$status[row]
    # As in the printout, a finding that another may explain does not count as one more.
    is_root <- status == "problem" && is.na(x$follows[row])
    verdict <- if (is.na(x$follows[row])) status else paste("see", x$follows[row])
    if (status == "ok" && check %in% info$dealt_with) {
      verdict <- "dealt with"
    }
    colour <- switch(status, problem = colours$accent, note = colours$line, colours$point)
    title <- paste0(
      toString(c(shorten(info[["outcome"]], 24), check)), ": ", if (is_root) "PROBLEM" else verdict
    )
    room <- graphics::par("pin")[1] + 1.8 * graphics::par("mai")[4]
    size <- fitting_size(title, room, 1.1, 0.5, 1 + is_root)
    heading <- list(main = title, col.main = colour, cex.main = size, font.main = 1 + is_root)
    draw_check(check, info$panels[[check]], info, utils::modifyList(heading, list(...)))
    if (is_root) {
      graphics::box(col = colour, lwd = 3)
    }
  }, top = 3.2)
  invisible(x)
}

draw_check <- function(check, panel, info, settings) {
  switch(check,
    outliers = {
      lines <- c(-1, 1) * panel$cutoff
      draw_index(
        panel$values, panel$cases, "Deletion residual", 0, lines, panel[["label"]], settings,
        rows = panel[["rows"]]
      )
      draw_caption("Dotted: the cutoff for one case")
    },
    influence = draw_leverage(panel, settings),
    nonlinearity = draw_residual_means(panel, settings),
    variance = draw_spread_bins(panel, panel$overall, "Relative variance", settings),
    normality = draw_normal_quantiles(panel, settings),
    autocorrelation = draw_autocorrelations(
      c(panel), attr(panel, "pairs") %||% info$n, "acf", settings
    ),
    clustering = if (is.null(panel[["means"]])) {
      draw_design_effects(panel$effects, panel$terms, settings)
    } else {
      draw_cluster_means(panel, settings)
    },
    collinearity = draw_inflation(panel, settings, info$limits$inflation, most = 8),
    dispersion = draw_spread_bins(panel, 1, "Variance over the family's", settings),
    separation = draw_separation(panel, settings)
  )
}

draw_leverage <- function(panel, settings) {
  # A case with a hat-value of 1 is fitted exactly.
  y <- replace(panel$rstudent, panel$rows[is.na(panel$rstudent[panel$rows])], 0)
  defaults <- list(xlab = measure_names[["hat"]], ylab = measure_names[["rstudent"]])
  xlim <- finite_range(panel$hat) * if (is_constant(panel$hat)) c(0, 2) else 1
  style <- open_panel(xlim, finite_range(y), defaults, settings, panel$hat, y)
  graphics::abline(h = 0, col = colours$guide)
  draw_points(panel$hat, y, style)
  draw_labels(panel$hat, y, panel$rows, panel$labels)
}

draw_residual_means <- function(panel, settings) {
  means <- unlist(lapply(panel$curves, `[[`, "mean"))
  at <- unlist(lapply(panel$curves, `[[`, "at"))
  has_points <- !is.null(panel$residuals)
  defaults <- list(xlab = panel$label, ylab = if (has_points) "Residual" else "Mean residual")
  defaults$xaxt <- if (!is.null(panel$levels)) "n"
  reach <- if (!has_points) c(-3, 3) / sqrt(stats::median(panel$curves[[1]]$size))
  style <- open_panel(
    finite_range(if (has_points) panel$x else at),
    finite_range(c(means, reach, finite_range(panel$residuals))), defaults, settings, at, means
  )
  if (!is.null(panel$levels)) {
    draw_level_axis(panel$levels)
  }
  draw_points(if (has_points) panel$x else at, panel$residuals %||% means, style)
  graphics::abline(h = 0, lty = 2, col = colours$point)
  shades <- colours$series[seq_along(panel$curves)]
  for (i in seq_along(panel$curves)) {
    draw_curve(panel$curves[[i]]$at, panel$curves[[i]]$mean, shades[i])
  }
  if (length(shades) > 1) {
    draw_curve_key(names(panel$curves), shades)
  } else {
    draw_caption("Line: means of bins")
  }
}

# The key goes above the panel, where it hides no points. A shared "variable =" is said once.
draw_curve_key <- function(names, shades) {
  names <- as_utf8(names)
  variable <- unique(sub(" = .*", "", names))
  lead <- "Means: "
  if (length(variable) == 1) {
    lead <- paste0("Means by ", shorten(variable, 16), ": ")
    names <- substring(names, nchar(variable) + 4)
  }
  names <- paste0(shorten(names, 16), rep(c(", ", ""), c(length(names) - 1, 1)))
  draw_caption(c(lead, names), colour = c(colours$point, shades))
}

draw_normal_quantiles <- function(panel, settings) {
  sorted <- sort(panel$values, method = "radix")
  ranks <- envelope_ranks(length(sorted))
  at <- stats::qt((ranks - 0.5) / length(sorted), panel$df)
  defaults <- list(xlab = "t quantile", ylab = measure_names[["rstudent"]])
  style <- open_panel(range(at), range(sorted[ranks], at), defaults, settings, at, sorted)
  graphics::abline(0, 1, lwd = 2, col = colours$line, untf = TRUE)
  draw_points(at, sorted[ranks], style)
}
