# Plotting the confidence sets and first stages of `instrument_test()`.

#' @rdname instrument_test
#' @param which The panels to draw for each endogenous regressor.
#' @param terms The endogenous regressors to draw. By default, all.
#' @param label How many cases to name in a first stage: those that give it most.
#' @export
plot.regdiag_instrument_test <- function(x, which = c("set", "first stage"), terms = NULL,
                                         label = 2, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  which <- check_choices(which, c("set", "first stage"), "which")
  sets <- chosen_sets(x, terms)
  if (length(sets) == 0) {
    abort_no_rows()
  }
  grid <- expand.grid(set = seq_along(sets), kind = which)
  names <- shorten(without_backticks(names(sets)), 18)
  draw_panels(seq_len(nrow(grid)), function(i) {
    set <- sets[[grid$set[i]]]
    name <- names[grid$set[i]]
    if (grid$kind[i] == "set") {
      return(draw_confidence_curve(replace(set, "term", name), list(...)))
    }
    net <- info$first_stages[[set$term]]
    rows <- largest(net$fitted * net$values, label)
    draw_first_stage(c(net, term = name), rows, info$cases[rows], list(...))
  })
  invisible(x)
}

# The p-value of each coefficient, with the set that it does not reject as a bar beneath.
draw_confidence_curve <- function(set, settings) {
  name <- shorten(without_backticks(set$term), 24)
  defaults <- list(xlab = paste("Coefficient of", name), ylab = "p-value")
  style <- open_panel(range(set$values), c(-0.1, 1), defaults, settings)
  draw_reference_lines(h = 1 - set$level)
  graphics::lines(set$values, set$p_usual, lwd = 2, lty = 2, col = colours$line)
  line <- list(type = "l", lwd = 2, col = colours$accent)
  draw_symbols(set$values, set$p, seq_along(set$values), style, line)
  bar <- function(ends, height, colour) {
    ends <- pmin(pmax(ends, axis_limits("x")[1]), axis_limits("x")[2])
    if (length(ends) > 0) {
      graphics::segments(ends[, 1], height, ends[, 2], lwd = 4, lend = 1, col = colour)
    }
  }
  bar(set$pieces, -0.04, colours$accent)
  bar(rbind(set$usual), -0.09, colours$line)
  shape <- pieces_shape(set$pieces)
  draw_caption(
    c(paste0("Anderson-Rubin set: ", if (is.na(shape)) "undefined" else shape), ". Dashed: Wald"),
    colour = c(colours$accent, colours$line)
  )
}

# `stage` is from `net_outcome()`, with its `term`. Some `rows` are marked.
draw_first_stage <- function(stage, rows, labels, settings) {
  name <- shorten(without_backticks(stage$term), 24)
  defaults <- list(xlab = "What the instruments predict", ylab = paste(name, "| others"))
  style <- open_panel(finite_range(stage$fitted), finite_range(stage$values), defaults, settings)
  draw_points(stage$fitted, stage$values, style)
  graphics::abline(h = 0, col = colours$guide)
  draw_curve(axis_limits("x"), axis_limits("x"), colours$line)
  draw_marked(stage$fitted, stage$values, rows, labels)
  share <- sum(stage$fitted^2) / sum(stage$values^2)
  draw_caption(paste("First stage: they explain", rough_percent(share)))
}
