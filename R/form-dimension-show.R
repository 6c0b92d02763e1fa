# Printing and plotting sliced inverse regression.

#' @rdname structural_dimension
#' @param object A result of this function.
#' @export
summary.regdiag_structural_dimension <- function(object, ...) {
  info <- check_intact(object)
  data.frame(
    dimension = sum(cumprod(object$p.value < 0.05)), slices = info$slices, power = info$power
  )
}

#' @rdname structural_dimension
#' @export
print.regdiag_structural_dimension <- function(x, n = 4, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste0("Sliced inverse regression, ", count_of(info$slices, "slice")))
    table <- as.data.frame(x)[1:5]
    table$p.value <- format_p(table$p.value, digits)
    print_head(table, n, digits, "direction")
    found <- summary(x)$dimension
    weights <- t(as.matrix(as.data.frame(x)[seq_len(min(max(found, 1), 3)), -(1:5), drop = FALSE]))
    weights <- data.frame(
      sub("^direction[.]", "", as_utf8(rownames(weights))),
      array(format_number(weights, digits), dim(weights))
    )
    names(weights) <- c("term", paste("direction", seq_len(ncol(weights) - 1)))
    print_head(weights, 8, digits, "coefficient")
    say(
      "Each row tests that fewer directions suffice. At the 5% level the response needs ",
      c("none", "one", "more than one, so a new scale for it is not enough")[min(found, 2) + 1],
      ".",
      if (found == 1 && !is.na(info$power)) {
        paste0(" The inverse response plot suggests the power ", round(info$power, 2), ".")
      }
    )
  })
}

#' @rdname structural_dimension
#' @export
plot.regdiag_structural_dimension <- function(x, which = c("directions", "inverse"), ...) {
  info <- check_intact(x)
  which <- check_choices(which, c("directions", "inverse"), "which")
  if (identical(which, "inverse") && !info$is_additive) {
    abort("The inverse response plot is for linear models. For a GLM's link, see curvature_test().")
  }
  panels <- c(
    if ("directions" %in% which) seq_along(info$variates),
    if ("inverse" %in% which && info$is_additive) 0
  )
  draw_panels(panels, function(k) {
    if (k == 0) {
      return(draw_inverse_response(info, list(...)))
    }
    variate <- info$variates[[k]]
    defaults <- list(xlab = paste("Direction", k), ylab = info$response)
    style <- open_panel(finite_range(variate), finite_range(info$y), defaults, list(...))
    points <- jittered_points(variate, info$y)
    draw_points(points$x, points$y, style)
    draw_smooth(banded_smooth(variate, info$y, range = plausible_range(info)))
    draw_caption(caption_of("Smooth, 95% band", points$note))
  })
  invisible(x)
}

# A GLM's response that could be a proportion, or a count, is smoothed as one.
plausible_range <- function(info) {
  limits <- finite_range(info$y)
  if (info$is_additive || limits[1] < 0) c(-Inf, Inf) else c(0, if (limits[2] <= 1) 1 else Inf)
}

draw_inverse_response <- function(info, settings) {
  y <- info$y
  defaults <- list(xlab = info$response, ylab = "Fitted value")
  style <- open_panel(finite_range(y), finite_range(info$fitted), defaults, settings, y)
  points <- jittered_points(y, info$fitted)
  draw_points(points$x, points$y, style)
  rows <- outline_rows(y)
  along <- function(values) {
    slope <- stats::cov(values, info$fitted) / stats::var(values)
    mean(info$fitted) + slope * (values[rows] - mean(values))
  }
  graphics::lines(y[rows], along(y), lty = 2, lwd = 2, col = colours$line)
  if (is.na(info$power)) {
    draw_smooth(banded_smooth(y, info$fitted))
    return(draw_caption(caption_of("Dashed: as it is. Solid: smooth, 95% band", points$note)))
  }
  draw_curve(y[rows], along(powers_from_logs(log(y) - mean(log(y)), info$power)), colours$accent)
  key <- paste("Dashed: as it is. Solid: power", round(info$power, 2))
  draw_caption(caption_of(key, points$note))
}
