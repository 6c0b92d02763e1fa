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
    draw_top_plane(info, name, label, list(...))
    if (info$has_curves) {
      draw_plane_curves(info$planes[[name]], info$planes[[paste("fitted", name)]])
    }
  })
  invisible(x)
}

draw_top_plane <- function(info, name, label, settings, lines = NULL) {
  plane <- info$planes[[name]]
  defaults <- list(xlab = plane$axes[[1]], ylab = plane$axes[[2]])
  if (!is.null(plane$levels)) {
    defaults <- c(defaults, list(xaxt = "n", xlim = c(0.5, length(plane$levels) + 0.5)))
  }
  marked <- c(plane$marked, list(labels = utils::head(info$labels, label)))
  draw_plane(plane$cells, marked, defaults, settings, lines)
  if (!is.null(plane$levels)) {
    draw_level_axis(plane$levels)
  }
}

draw_plane_curves <- function(plane, fitted) {
  means <- plane_means(plane$cells)
  component <- plane_means(fitted$cells)
  if (is.null(plane$levels)) {
    smooth <- run_kernel(rust_smooth, means$at, means$mean, sqrt(means$size), 0.25, 0)
    draw_curve(means$at, smooth, colours$accent)
  }
  graphics::lines(
    component$at, component$mean, type = if (is.null(plane$levels)) "l" else "p", pch = 3, lty = 2,
    lwd = 2, col = colours$line
  )
  draw_caption(
    if (is.null(plane$levels)) "Dashed: fitted. Solid: smooth of the bins" else "Crosses: fitted"
  )
}
