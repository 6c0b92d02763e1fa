# Printing and plotting the most extreme cases of a partitioned fit.

#' @export
print.regdiag_top_cases <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, about(x)$heading)
    left_out <- c("fitted", "rstandard", "deleted.residual", "sigma.loo", "covratio", "level")
    table <- utils::head(as.data.frame(x)[setdiff(names(x), left_out)], n)
    table$partition <- shorten(basename(table$partition), 14)
    widths <- nchar(names(table), "width") + 1
    print_table(table[cumsum(pmax(widths, 10)) <= 72], digits)
    writeLines("")
    say("These are the most extreme cases only. `top` gives more, and `write` takes all.")
    say(shorten(about(x)$causes, 300))
    print_size(x)
  })
}

#' @export
plot.regdiag_top_cases <- function(x, which = NULL, terms = NULL, label = 3, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  chosen <- info$shown[match_terms(c(which, terms) %||% info$shown, info$shown)]
  draw_panels(chosen, function(name) {
    plane <- info$planes[[name]]
    with_level_room(plane$levels, list(...), {
      draw_top_plane(info, name, 0, list(...))
      if (info$has_curves) {
        draw_plane_curves(plane, info$planes[[paste("fitted", name)]])
      }
      labels <- utils::head(info$labels, label * !is.null(plane$cells))
      draw_labels(plane$marked$x, plane$marked$y, seq_along(labels), labels)
    })
  })
  invisible(x)
}

draw_top_plane <- function(info, name, label, settings, lines = NULL) {
  plane <- info$planes[[name]]
  defaults <- list(xlab = plane$axes[[1]], ylab = plane$axes[[2]])
  marked <- c(plane$marked, list(labels = utils::head(info$labels, label)))
  if (is.null(plane$levels)) {
    return(draw_plane(plane$cells, marked, defaults, settings, lines))
  }
  draw <- function(xlim, ylim, defaults, settings, y) {
    draw_plane(plane$cells, marked, c(defaults, list(xlim = xlim)), settings, lines)
  }
  open_level_panel(plane$levels, NULL, defaults, settings, open = draw)
}

draw_plane_curves <- function(plane, fitted) {
  component <- plane_means(fitted$cells)
  if (is.null(plane$levels)) {
    draw_smooth(plane_smooth(plane$cells))
  }
  graphics::lines(
    component$at, component$mean, type = if (is.null(plane$levels)) "l" else "p", pch = 3, lty = 2,
    lwd = 2, col = colours$line
  )
  draw_caption(
    if (is.null(plane$levels)) "Dashed: fitted. Solid: smooth, 95% band" else "Crosses: fitted"
  )
}

# The smooth of a plane's cases, from its columns of cells. Cases that share a cell are taken to
# have its mean weight, and to be spread evenly over its height.
plane_smooth <- function(plane) {
  y <- plane$wy / plane$w
  link <- on_link_scale(y, c(-Inf, Inf))
  within <- (plane$count > 1) * (plane$sizes[2] / max(link$unit, 1e-300))^2 / 12
  w2 <- plane$w^2 / plane$count
  sums <- rowsum(na.rm = TRUE, group = plane$i, cbind(
    size = plane$count, x = plane$x, weight = plane$w, y = plane$w * link$y, w2 = w2,
    w2y = w2 * link$y, w2y2 = w2 * (link$y^2 + pmin(within, 1))
  ))
  cells <- as.list(as.data.frame(sums))
  cells$x <- cells$x / cells$size
  cells$y <- cells$y / cells$weight
  smooth_of_cells(cells, link, span = 0.5)
}
