# Plots of single-case measures.

measure_names <- c(
  fitted = "Fitted value", residual = "Residual", hat = "Hat-value",
  rstandard = "Standardized residual", rstudent = "Studentized residual",
  deleted.residual = "Deleted residual", sigma.loo = "Sigma without the case",
  cooksd = "Cook's distance", dffits = "DFFITS", covratio = "COVRATIO"
)

hat_line_names <- c("2 x mean", "3 x mean")

#' @rdname case_influence
#' @export
plot.regdiag_case_influence <- function(x, which = "bubble", label = 3, ...) {
  check_intact(x)
  which <- check_choices(which, c("bubble", "index", names(measure_names)), "which")
  label <- check_count(label, "label")
  expand <- function(name) if (name == "index") c("cooksd", "rstudent", "hat", "dffits") else name
  panels <- unique(unlist(lapply(which, expand)))
  draw_panels(panels, function(panel) {
    if (panel == "bubble") {
      draw_bubbles(x, label, list(...))
    } else {
      draw_measure_index(x, panel, label, list(...))
    }
  })
  invisible(x)
}

draw_measure_index <- function(x, measure, label, settings) {
  values <- x[[measure]]
  cutoff <- unname(size_adjusted_cutoffs(about(x))[[measure]])
  centre <- switch(measure,
    covratio = 1,
    fitted = ,
    sigma.loo = stats::median(values, na.rm = TRUE),
    0
  )
  lines <- switch(measure,
    hat = stats::setNames(cutoff, hat_line_names),
    cooksd = size_adjusted_cutoffs(about(x))$cooksd,
    centre + c(-1, 1) * cutoff
  )
  draw_index(values, x$case, measure_names[[measure]], centre, lines, label, settings)
}

draw_bubbles <- function(x, label, settings) {
  info <- about(x)
  defaults <- list(xlab = measure_names[["hat"]], ylab = measure_names[["rstudent"]])
  # A margin keeps the largest bubbles whole.
  xlim <- pad_range(finite_range(x$hat), 0.04)
  ylim <- pad_range(range(finite_range(x$rstudent), -2, 2, finite = TRUE), 0.06)
  style <- open_panel(xlim, ylim, defaults, settings, x$hat, x$rstudent)
  x$cooksd <- ranked_cooksd(x, top = max(1, finite_range(x$cooksd)[2]))
  # In a crowd only the most influential get a bubble.
  is_crowded <- nrow(x) > 1000
  ranked <- largest(x$cooksd, if (is_crowded) 30 else nrow(x))
  ranked <- ranked[!is.na(x$rstudent[ranked])]
  if (length(ranked) == 0) {
    return(draw_nothing())
  }
  if (is_crowded) {
    draw_points(x$hat, x$rstudent, style)
  }
  hat_lines <- stats::setNames(size_adjusted_cutoffs(info)$hat, hat_line_names)
  named <- draw_reference_lines(h = c(-2, 2), v = hat_lines)
  # The contours are named on the side away from the rightmost case.
  side <- if (isTRUE(x$rstudent[which.max(x$hat)] > 0)) -1 else 1
  # By a design's covariance, the distance is no function of these two.
  has_contours <- is.null(info[["yardstick"]])
  if (has_contours) {
    draw_cook_contours(info, x$cooksd[ranked[1]], side)
  }

  share <- x$cooksd[ranked] / max(x$cooksd[ranked[1]], .Machine$double.xmin)
  sizes <- pmax(0.3, (if (nrow(x) > 200) 2.5 else 4.5) * sqrt(share)) * (style[["cex"]] %||% 1)[1]
  style$cex <- NULL
  draw_symbols(x$hat, x$rstudent, ranked, style, list(pch = 1, col = colours$line, cex = sizes))

  extremes <- c(
    largest(x$rstudent, min(label, 1)), largest(x$hat, min(label, !is_constant(x$hat)))
  )
  labelled <- unique(c(utils::head(ranked, label), extremes))
  radius <- sizes[match(labelled, ranked)]
  draw_labels(x$hat, x$rstudent, labelled, x$case[labelled], radius, named)
  draw_caption(if (has_contours) contour_caption(info) else "Area: design-based Cook's distance")
}

contour_caption <- function(info) {
  paste0(
    "Area and dashed contours: Cook's distance", if (!info$is_quadratic) " (contours approximate)"
  )
}

# Cook's distance is r^2 h / (p (1 - h)) for the standardized residual r.
draw_cook_contours <- function(info, greatest, side) {
  limits <- pmin(pmax(axis_limits("x"), 1e-12), 1 - 1e-9)
  hat <- seq(sqrt(limits[1]), sqrt(limits[2]), length.out = 200)^2
  df_residual <- info$n - info$df_model
  cutoff <- size_adjusted_cutoffs(info)$cooksd
  # The usual 0.5 and 1 are out of sight when every distance is small.
  higher <- if (greatest >= 0.25) c(0.5, 1) else signif(greatest * c(0.2, 0.7), 1)
  for (level in c(cutoff, higher[higher > 2 * cutoff])) {
    squared <- level * info$df_model * (1 - hat) / hat
    if (info$is_quadratic) {
      squared[squared >= df_residual] <- NA
      squared <- squared * (df_residual - 1) / (df_residual - squared)
    }
    height <- sqrt(squared)
    graphics::lines(c(hat, NA, hat), c(height, NA, -height), lty = 2, col = colours$accent)
    is_in_view <- side * height[200] * c(-1, 1) < 0.9 * axis_limits("y") * c(-1, 1)
    end <- height[200] * if (isTRUE(all(is_in_view))) side else -side
    graphics::text(
      hat[200], end, format_number(level, 2),
      adj = c(1.1, if (isTRUE(end < 0)) 1.4 else -0.4), cex = 0.7, col = colours$accent
    )
  }
}
