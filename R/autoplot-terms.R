# Results with a row for each case within each term, drawn by ggplot2: see autoplot.R.

# The panel for these `rows` of `x` along an `axis`. `columns` names those that it draws, under
# their names in a panel. The cases that it marks are the furthest from the curve `centre`.
gg_term_panel <- function(x, rows, axis, columns, label, centre = "fitted") {
  panel <- lapply(columns, function(name) x[[name]][rows])
  is_numeric <- axis$is_numeric %||% is.null(axis$levels)
  c(panel, list(
    title = axis$label, case = x$case[rows], time = axis$time,
    x = if (is_numeric) x[["x"]][rows] else match(x$level[rows], axis$levels),
    levels = if (!is_numeric) axis$levels,
    group = if (is_numeric && !is.null(axis$levels)) x$level[rows],
    marked = largest(panel$y - (panel[[centre]] %||% 0), check_count(label, "label"))
  ))
}

# `panel` with other points, which are no cases, and the same curves.
gg_with_means <- function(panel, at, means) {
  panel$along <- panel$x
  replace(panel, c("x", "y", "case", "marked", "is_exact"), list(at, means, NULL, NULL, TRUE))
}

# `make(axis, rows)` gives the panels of one term. `preferred` are those to draw by default.
gg_term_plot <- function(x, terms, make, ylab, key, preferred = TRUE) {
  axes <- check_intact(x)$axes
  rows <- rows_by_term(x, names(axes))
  chosen <- chosen_panels(rows, panel_names(terms, axes))
  if (is.null(terms) && any(rep_len(preferred, length(rows))[chosen])) {
    chosen <- chosen[rep_len(preferred, length(rows))[chosen]]
  }
  shown <- gg_first_panels(chosen, terms)
  panels <- do.call(c, unname(Map(make, axes[shown], rows[shown])))
  kept <- gg_first_panels(panels, terms)
  note <- gg_panels_note(length(kept), length(panels) + length(chosen) - length(shown), terms)
  far <- sum(unlist(lapply(kept, `[[`, "far")))
  edge <- if (far > 0) paste(count_of(far, "far point"), "drawn at the edge")
  gg_panels(kept, NULL, ylab, gg_caption(key, edge, note))
}

# Some `columns` on `rows` of `x`, with what the band of a base plot needs when no device is open.
gg_for_smooth <- function(columns, x, rows) {
  outline <- run_kernel(rust_outline, as.double(columns$x), finite_range(columns$x), 300)
  c(columns, case_weights(x, rows), list(outline = outline))
}

gg_trend_panel <- function(x, rows, axis, label) {
  info <- about(x)
  columns <- c(y = "residual", smooth = "smooth")
  panel <- c(gg_term_panel(x, rows, axis, columns, label), list(h = 0))
  if (!info$is_binned) {
    spread <- x$spread[rows]
    own <- list(x = panel$x, residual = panel$y, smooth = panel$smooth)
    panel$ribbon <- if (is.null(panel$levels)) trend_smooth(gg_for_smooth(own, x, rows), axis, info)
    return(c(panel, list(lower = panel$smooth - spread, upper = panel$smooth + spread)))
  }
  bin <- x$bin[rows]
  bins <- bin_means(panel$y, bin, info$dispersion)
  at <- bin_means(as.double(panel$x), bin)$mean
  smooth <- if (is.null(axis$levels)) bin_means(panel$smooth, bin)$mean
  panel <- gg_with_means(panel, at, bins$mean)
  replace(panel, c("along", "smooth", "lower", "upper"), list(at, smooth, -bins$reach, bins$reach))
}

gg_component_panels <- function(x, rows, axis, label) {
  info <- about_part(about(x), axis)
  columns <- c(y = "partial.residual", fitted = "component", smooth = "smooth")
  slices <- list(rows)
  if (!is.null(axis$slices)) {
    columns[] <- c("effect.residual", "effect", "effect.smooth")
    slices <- Filter(length, split(rows, factor(x$slice[rows], axis$slices)))
  }
  columns <- c(columns, if (!is.null(info[["level"]])) c(lower = "conf.low", upper = "conf.high"))
  panels <- lapply(seq_along(slices), function(i) {
    panel <- gg_term_panel(x, slices[[i]], axis, columns, if (info$is_perfect) 0 else label)
    panel$title <- paste(c(axis$label, names(slices)[i]), collapse = " | ")
    if (is.null(c(panel$levels, panel$group))) {
      own <- list(
        x = panel$x, component = panel$fitted, smooth = panel$smooth,
        from.smooth = panel$y - panel$smooth
      )
      panel$ribbon <- component_smooth(
        gg_for_smooth(own, x, slices[[i]]), seq_along(panel$x), axis, info,
        !is.null(info[["smoothing"]])
      )
    }
    if (!info$is_additive) {
      pinned <- pin_far_residuals(
        list(partial.residual = panel$y, component = panel$fitted, smooth = panel$smooth)
      )
      panel[c("far", "y")] <- list(sum(pinned != panel$y, na.rm = TRUE), pinned)
    }
    panel
  })
  # A term's slices are there to be compared, so they share their heights.
  heights <- unlist(lapply(panels, function(panel) finite_range(panel$y)))
  lapply(panels, replace, "span", list(heights[is.finite(heights)]))
}

gg_marginal_panel <- function(x, rows, axis) {
  columns <- c(y = "response", fitted = "smooth.fitted", smooth = "smooth.response")
  panel <- gg_term_panel(x, rows, axis, columns, 0)
  if (is.null(panel$levels)) {
    own <- gg_for_smooth(lapply(unclass(x)[c("x", "fitted", columns[-2])], `[`, rows), x, rows)
    panel$ribbon <- marginal_smooth(own, x$term[rows[1]], about(x))
  }
  known <- which(!is.na(panel$x))
  if (!about(x)$is_binary || length(known) == 0) {
    return(panel)
  }
  along <- if (is.null(axis$levels)) panel$x else factor(panel$x, seq_along(axis$levels))
  bins <- binned_moments(along[known], panel$y[known], min(ceiling(length(known)^0.4), 30))
  gg_with_means(panel, bins$at, bins$mean)
}

# nolint start: object_name_linter. The generic is ggplot2's.

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_residual_trend <- function(object, terms = NULL, label = 2, ...) {
  info <- check_intact(object)
  object <- each_copy(object)
  make <- function(axis, rows) list(gg_trend_panel(object, rows, axis, label))
  key <- if (info$is_binned) {
    "Points: means of bins. Shaded: \u00b1 2 standard errors"
  } else {
    "Smooth, 95% band. Blue: \u00b1 1 standard deviation"
  }
  gg_term_plot(object, terms, make, trend_axis_name(info), key)
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_component_residual <- function(object, terms = NULL, label = 2, ...) {
  info <- check_intact(object)
  object <- each_copy(object)
  band <- if (!is.null(info[["level"]])) paste(", with a", format_percent(info$level), "band")
  gg_term_plot(
    object, terms, function(axis, rows) gg_component_panels(object, rows, axis, label),
    paste0("Component + residual (", info$response, ")"),
    paste0("Dashed: fitted", band, ". Solid: smooth, 95% band"), !(info[["is_covered"]] %||% FALSE)
  )
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_marginal_model <- function(object, terms = NULL, ...) {
  info <- check_intact(object)
  object <- each_copy(object)
  make <- function(axis, rows) list(gg_marginal_panel(object, rows, axis))
  key <- c("Dashed: model. Solid: data, 95% band", if (info$is_binary) "Points: means of bins")
  gg_term_plot(object, terms, make, info$response, key)
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_added_variable <- function(object, terms = NULL, label = 2, ...) {
  info <- check_intact(object)
  label <- check_count(label, "label")
  rows <- rows_by_term(object, info$panels)
  chosen <- select_coefficients(terms, info$panels, info$owners)
  chosen <- chosen[lengths(rows)[chosen] > 0]
  panels <- lapply(gg_first_panels(chosen, terms), function(j) {
    own <- lapply(unclass(object)[c("x", "y", "case", "partial.leverage")], `[`, rows[[j]])
    name <- paste0(without_backticks(info$panels[j]), if (info$widths[j] > 1) " effect")
    fitted <- info$slopes[j] * own$x
    extremes <- c(
      largest(own$y - fitted, label * !info$is_perfect),
      largest(own$partial.leverage, label * !is_constant(own$partial.leverage))
    )
    c(own[1:3], list(
      title = paste(name, "| others"), fitted = fitted, marked = unique(extremes), is_exact = TRUE
    ))
  })
  caption <- gg_caption(
    "Dashed: the fit", gg_panels_note(length(panels), length(chosen), terms)
  )
  gg_panels(panels, NULL, paste(info$response, "| others"), caption)
}

# nolint end
