# A comparison of fits as a grid: a row for each coefficient, a column for each scale, and the
# losses beside them. Every cell has an axis of its own. Places are in inches.

#' @rdname compare_fits
#' @param terms The coefficients to draw; by default as many as fit, without the intercept.
#' @export
plot.regdiag_compare_fits <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  models <- summary(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  models$number <- match(models$model, info$models$model)
  if (!is.null(terms)) {
    terms <- unique(x$term)[match_terms(terms, unique(x$term))]
  }
  settings <- list(...)
  saved <- graphics::par(mar = c(0.3, 0.3, if (is.null(settings$main)) 1.3 else 3.5, 0.3))
  on.exit(graphics::par(saved))
  size <- graphics::par("pin")
  frame <- list(xlab = "", ylab = "", axes = FALSE, xaxs = "i", yaxs = "i")
  style <- open_panel(c(0, size[1]), c(0, size[2]), frame, settings)
  # The height of a line of text.
  line <- 0.8 * graphics::par("cin")[2] * graphics::par("cex")
  models <- utils::head(models, min(max((size[2] / line - 5) %/% 2, 1), 12))
  edge <- 0.7 * size[1]
  hidden <- draw_compared_terms(x, models, terms, c(edge - line, size[2]), line, style)
  draw_compared_losses(info, models, c(edge + line, size[1] - line), size[2], line, style)
  left_out <- c(
    if (hidden > 0) count_of(hidden, "coefficient"),
    if (nrow(summary(x)) > nrow(models)) count_of(nrow(summary(x)) - nrow(models), "fit")
  )
  draw_caption(paste0(
    "Estimates with ", format_percent(info$level), " intervals, each on its own axis",
    if (length(left_out) > 0) paste0(". Not shown: ", enumerate(left_out))
  ))
  invisible(x)
}

# The grid, in a box of this `size`. Returns how many coefficients it has no room for.
draw_compared_terms <- function(x, models, terms, size, line, style) {
  x <- as.data.frame(x)[x$model %in% models$model, ]
  scales <- split(models, factor(models$scale, unique(models$scale)))
  slopes <- if (all(x$term == "(Intercept)")) x else x[x$term != "(Intercept)", ]
  top <- size[2] - 1.4 * line
  least_height <- line * (2.6 + 0.55 * max(vapply(scales, nrow, 0L)))
  terms <- terms %||% leading_terms(slopes, max(top %/% least_height, 1))
  labels <- shorten(without_backticks(terms), 20)
  cex <- fitting_size(labels, 0.3 * size[1], 0.85, 0.5)
  left <- min(max(graphics::strwidth(labels, "inches", cex), 0), 0.35 * size[1]) + 0.5 * line
  height <- top / max(length(terms), 2)
  width <- (size[1] - left) / length(scales)
  tops <- top - height * (seq_along(terms) - 1)
  graphics::text(left - 0.3 * line, tops - (height - 1.7 * line) / 2, labels, adj = 1, cex = cex)
  for (j in seq_along(scales)) {
    across <- left + width * c(j - 1, j) + c(0.5, -0.5) * line
    draw_compared_heading(names(scales)[j], across, size[2], line)
    for (i in seq_along(terms)) {
      own <- x[x$term == terms[i], ]
      own <- own[match(scales[[j]]$model, own$model), c("estimate", "conf.low", "conf.high")]
      box <- c(across, tops[i] - height + 1.7 * line, tops[i])
      draw_interval_cell(own, scales[[j]]$number, box, line, style)
    }
  }
  length(setdiff(slopes$term, terms))
}

draw_compared_heading <- function(text, across, top, line) {
  text <- shorten(without_backticks(text), 30)
  cex <- fitting_size(text, diff(across) + line, 0.85, 0.4, 2)
  graphics::text(mean(across), top - 0.7 * line, text, font = 2, cex = cex, xpd = NA)
}

# Each fit's name, which is the key to the colours, over its loss less the least.
draw_compared_losses <- function(info, models, across, top, line, style) {
  has_losses <- any(is.finite(models$difference))
  heading <- paste("Held-out", loss_titles[models$loss.type[1]])
  draw_compared_heading(if (has_losses) heading else "Fits", across, top, line)
  top <- top - 1.4 * line
  bottom <- max(top - (if (has_losses) 5 else 2) * line * nrow(models), 3 * line)
  reach <- 2 * or_zero(models$difference.std.error)
  values <- replace(models$difference, is.infinite(models$difference), NA)
  notes <- ifelse(is.na(models$loss) | !has_losses, "", paste0(": ", compared_loss_text(models, 3)))
  names <- paste0(shorten(models$model, 18), notes)
  step <- (top - bottom) / nrow(models)
  heights <- top - step * (seq_along(values) - 0.5) - min(0.5 * line, 0.22 * step)
  marks <- compared_marks(models$number)
  if (has_losses) {
    intervals <- list(values, values - reach, values + reach)
    box <- c(across + c(line, 0), bottom, top)
    draw_interval_cell(intervals, models$number, box, line, style, heights, from_zero = TRUE)
    axis <- "Above the least, \u00b1 2 s.e."
    cex <- fitting_size(axis, diff(across), 0.75, 0.4)
    graphics::text(mean(box[1:2]), bottom - 2 * line, axis, cex = cex)
  }
  heights <- heights + min(line, 0.45 * step)
  draw_symbols(rep(across[1] + 0.3 * line, nrow(models)), heights, seq_along(names), style, marks)
  cex <- fitting_size(names, diff(across) - line, 0.8, 0.4)
  graphics::text(across[1] + 1.2 * line, heights, names, adj = 0, cex = cex)
}

# Colour and symbol both tell the fits apart.
compared_marks <- function(numbers) {
  list(
    col = colours$series[c(2, 1, 3:6)][(numbers - 1) %% 6 + 1],
    pch = c(16, 17, 15, 18, 1, 2, 0)[(numbers - 1) %% 7 + 1]
  )
}

# The centres and both ends of some `intervals`, for the fits with these `numbers`, in a `box`.
draw_interval_cell <- function(intervals, numbers, box, line, style, heights = NULL,
                               from_zero = FALSE) {
  limits <- finite_range(unlist(intervals))
  if (!is.finite(limits[1])) {
    return(invisible())
  }
  # Many cases put the estimates so far from 0 that their intervals would vanish.
  if (from_zero || diff(range(limits, 0)) <= 5 * diff(limits) || is_constant(limits)) {
    limits <- range(limits, 0)
  }
  limits <- pad_range(limits + c(0, all(limits == 0)), 0.06)
  place <- function(values) box[1] + (values - limits[1]) / diff(limits) * diff(box[1:2])
  heights <- heights %||% (box[4] - diff(box[3:4]) * seq_along(numbers) / (length(numbers) + 1))
  graphics::rect(box[1], box[3], box[2], box[4], col = "grey96", border = NA)
  if (limits[1] < 0 && limits[2] > 0) {
    beside <- outer(heights[!is.na(intervals[[1]])], c(-0.45, 0.45) * line, `+`)
    spans <- if (from_zero) beside else rbind(box[3:4])
    graphics::segments(place(0), spans[, 1], y1 = spans[, 2], col = colours$guide)
  }
  ticks <- cell_ticks(limits, diff(box[1:2]), 0.4 * line)
  graphics::segments(place(ticks$at), box[3], y1 = box[3] - 0.25 * line, col = colours$point)
  graphics::text(place(ticks$at), box[3] - 0.75 * line, ticks$labels, cex = 0.7, xpd = NA)
  marks <- compared_marks(numbers)
  graphics::segments(
    place(intervals[[2]]), heights, place(intervals[[3]]), col = marks$col, lwd = 2
  )
  draw_symbols(place(intervals[[1]]), heights, seq_along(numbers), style, marks)
}

# As many round values within `limits` as have room for their `labels` in this `width`. One may
# `overhang` either end a little.
cell_ticks <- function(limits, width, overhang) {
  digits <- max(ceiling(log10(max(abs(limits)) / diff(limits))), 0) + 3
  at <- pretty(limits, 5)
  at <- replace(at, abs(at) < 1e-9 * diff(limits), 0)
  text <- format(at, digits = min(digits, 15), scientific = 2L, trim = TRUE, decimal.mark = ".")
  sizes <- graphics::strwidth(text, "inches", 0.7)
  spare <- width * pmin(at - limits[1], limits[2] - at) / diff(limits)
  is_inside <- spare >= pmin(pmax(sizes / 2 - overhang, 0), max(spare))
  at <- at[is_inside]
  origin <- match(0, at, nomatch = 1)
  for (step in seq_along(at)) {
    is_kept <- (seq_along(at) - origin) %% step == 0
    if (1.3 * max(sizes) <= width * min(diff(at[is_kept]), Inf) / diff(limits)) {
      break
    }
  }
  list(at = at[is_kept], labels = text[is_inside][is_kept])
}
