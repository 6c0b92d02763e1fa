# Printing and plotting a test of spatial correlation.

#' @rdname spatial_test
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_spatial_test <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Spatial correlation of the residuals")
    print_tests(stats::setNames(as.data.frame(x), replace(names(x), 6, "z")), digits)
    say(
      "A case's neighbours are typically within ", name_distance(info$reach, info$lonlat), ". ",
      if (isTRUE(x$p.value < 0.05)) {
        spatial_advice(info$fading, info$lonlat)
      } else {
        "There is no clear sign that their errors are like its own."
      }
    )
    say(info$causes)
  })
}

spatial_advice <- function(fading, lonlat) {
  cutoff <- fading$cutoff
  paste0(
    "Their errors are like its own",
    if (!is.na(cutoff)) paste(", and that fades by about", name_distance(cutoff, lonlat)),
    ". Look at the map for what the model misses.",
    if (!is.na(cutoff) && fading$is_too_far) {
      " For standard errors, give robust_se() regions much wider than that as `cluster`."
    } else if (!is.na(cutoff)) {
      paste0(
        " For Conley's standard errors, give robust_se() these `coords` and `cutoff = ",
        format_number(cutoff), "`",
        if (fading$share > 1 / enough_clusters) {
          paste(
            "; but", rough_percent(fading$share),
            "of all pairs are that near, so expect them to be too small"
          )
        },
        "."
      )
    }
  )
}

#' @rdname spatial_test
#' @param object A result of `spatial_test()`.
#' @export
summary.regdiag_spatial_test <- function(object, ...) {
  list2DF(check_intact(object)$correlogram)
}

#' @rdname spatial_test
#' @export
plot.regdiag_spatial_test <- function(x, which = c("map", "correlogram"), ...) {
  info <- check_intact(x)
  draw_panels(check_choices(which, c("map", "correlogram"), "which"), function(panel) {
    if (panel == "map") draw_residual_map(info, list(...)) else draw_correlogram(info, list(...))
  })
  invisible(x)
}

draw_residual_map <- function(info, settings) {
  x <- info$places[[1]]
  is_line <- length(info$places) == 1
  y <- if (is_line) info$residuals else info$places[[2]]
  names <- c(without_backticks(names(info$places)), "Residual")
  defaults <- list(xlab = names[1], ylab = names[2])
  if (!is_line) {
    # A degree of longitude shrinks toward the poles.
    defaults$asp <- if (info$lonlat) 1 / max(cospi(mean(finite_range(y)) / 180), 0.2) else 1
  }
  style <- open_panel(finite_range(x), finite_range(y), defaults, settings, x, y)
  if (length(x) > most_points) {
    draw_mean_cells(x, y, info$residuals)
    return(draw_caption(
      c("Means of cells: ", "positive, ", "negative"), colour = c(colours$point, sign_colours())
    ))
  }
  sizes <- abs(info$residuals) / sqrt(mean(info$residuals^2))
  # The largest go on top.
  rows <- order(sizes)
  is_negative <- info$residuals[rows] < 0
  draw_symbols(x, y, rows, style, list(
    cex = symbol_size(length(x)) * sqrt(pmin(sizes[rows], 4) * 1.6 + 0.1),
    col = sign_colours()[1 + is_negative]
  ))
  draw_caption(
    c("Area is size: ", "positive, ", "negative"), colour = c(colours$point, sign_colours())
  )
}

sign_colours <- function() {
  c(colours$accent, colours$line)
}

# Shades each cell of the open panel by the mean of the `values` in it.
draw_mean_cells <- function(x, y, values) {
  counts <- pmax(
    round(graphics::par("pin") / max(graphics::par("pin")) * min(sqrt(length(x) / 8), 90)), 2
  )
  edges <- Map(
    function(axis, count) seq(axis_limits(axis)[1], axis_limits(axis)[2], length.out = count + 1),
    c("x", "y"), counts
  )
  cells <- findInterval(x, edges$x, all.inside = TRUE) +
    as.integer(counts[1]) * (findInterval(y, edges$y, all.inside = TRUE) - 1L)
  means <- bin_means(values, cells)
  scale <- max(
    stats::quantile(abs(means$mean), 0.95, names = FALSE),
    1.5 * median_of(means$reach) * sqrt(mean(values^2))
  )
  shades <- grDevices::colorRampPalette(c(colours$line, "grey92", colours$accent))(21)
  i <- (means$bin - 1) %% counts[1] + 1
  j <- (means$bin - 1) %/% counts[1] + 1
  shade <- shades[11 + round(10 * pmin(pmax(means$mean / scale, -1), 1))]
  graphics::rect(edges$x[i], edges$y[j], edges$x[i + 1], edges$y[j + 1], col = shade, border = NA)
  graphics::box()
}

draw_correlogram <- function(info, settings) {
  bands <- info$correlogram
  reach <- 2 / sqrt(bands$pairs)
  # Cases at one place are drawn just short of the nearest others.
  at <- pmax(bands$distance, min(bands$distance[bands$distance > 0], Inf) / 2)
  defaults <- list(
    xlab = paste0("Distance", if (info$lonlat) " (km)"), ylab = "Correlation", log = "x"
  )
  limits <- finite_range(c(bands$correlation, 1.2 * reach, -1.2 * reach))
  style <- open_panel(finite_range(at), limits, defaults, settings, at, bands$correlation)
  draw_band(at, -reach, reach)
  graphics::abline(h = 0, col = colours$guide)
  draw_curve(at, bands$correlation, colours$line)
  draw_symbols(at, bands$correlation, seq_along(at), style, list(col = colours$line, cex = 0.8))
  draw_caption("Shaded: \u00b1 2 SE, if independent")
}
