# Printing and plotting the tests of proportional odds.

#' @rdname proportional_odds_test
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_proportional_odds_test <- function(x, n = 8, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    variant <- odds_methods[[info$method]]
    print_heading(x, paste(variant, "of proportional odds, largest change first"))
    terms <- order(-x$change[-nrow(x)])
    shown <- x[c(utils::head(terms, n), nrow(x)), ]
    table <- data.frame(
      term = shorten(without_backticks(shown$term), 28), format_number(shown$statistic, digits),
      df = round(shown$df, 1), p.value = format_p(shown$p.value, digits),
      change = format_number(round(shown$change, 4), 2)
    )
    names(table)[2] <- if (all(is.na(x$df.residual))) "chi-square" else "F"
    print(table, row.names = FALSE)
    if (length(terms) > n) {
      say("... and ", count_of(length(terms) - n, "more term"), ".")
    }
    writeLines("")
    say(
      "The change is how far separate slopes would move a case's fitted probabilities, on ",
      "average. ", unequal_slope_sentence(info$slopes, x$term[terms[1]], digits)
    )
    say("Categories: ", category_sequence(info$levels), ".")
    print_left_out(x)
  })
}

category_sequence <- function(levels) {
  levels <- shorten(levels, 20)
  paste(if (length(levels) > 7) c(levels[1:4], "...", utils::tail(levels, 2)) else levels,
        collapse = " < ")
}

# How far each coefficient's `slopes` are from those fitted, in standard errors; -1 if unknown.
slope_departures <- function(slopes) {
  sizes <- abs(slopes$estimate - slopes$fitted) / slopes$error
  apply(replace(sizes, is.na(sizes), -1), 1, max)
}

# The range of the slope of a `term` that departs most; NULL if it has none.
unequal_slope_sentence <- function(slopes, term, digits = 2) {
  rows <- which(slopes$owners == term)
  row <- rows[which.max(slope_departures(slopes)[rows])]
  own <- slopes$estimate[row, ]
  ends <- sort(unique(c(which.min(own), which.max(own))))
  if (length(ends) == 2) {
    places <- paste(format_number(own[ends], digits), "at", shorten(slopes$thresholds[ends], 30))
    name <- shorten(without_backticks(slopes$names[row]), 40)
    paste0("The slope of ", name, " is ", enumerate(places), ".")
  }
}

#' @rdname proportional_odds_test
#' @export
plot.regdiag_proportional_odds_test <- function(x, terms = NULL, ...) {
  slopes <- check_intact(x)$slopes
  settings <- list(...)
  tested <- unique(slopes$owners)
  shown <- if (identical(x$term, "(all)")) tested else intersect(x$term, tested)
  rows <- lapply(stats::setNames(nm = shown), function(term) which(slopes$owners == term))
  draw_panels(unlist(rows[chosen_panels(rows, terms)]), function(row) {
    with_level_room(slopes$thresholds, settings, {
      draw_threshold_slopes(slope_rows(slopes, row), settings)
      p_value <- x$p.value[match(slopes$owners[row], x$term)]
      draw_caption(caption_of("Dashed: as fitted", if (!is.na(p_value)) {
        paste0(shorten(without_backticks(slopes$owners[row]), 20), ": ", state_p(p_value, 2))
      }))
    })
  })
  invisible(x)
}

# Each of a few coefficients' `slopes` in a colour of its own, against dashes for those fitted.
draw_threshold_slopes <- function(slopes, settings) {
  count <- length(slopes$names)
  lower <- slopes$estimate - stats::qnorm(0.975) * slopes$error
  upper <- 2 * slopes$estimate - lower
  ylim <- range(slopes$fitted, lower, upper, finite = TRUE)
  ylim <- pad_range(ylim, 0.15 * any(is.infinite(slopes$estimate)))
  label <- without_backticks(if (count == 1) slopes$names else slopes$owners[1])
  defaults <- list(xlab = "Threshold", ylab = paste("Slope of", label))
  style <- open_level_panel(slopes$thresholds, ylim, defaults, settings)
  graphics::abline(h = 0, col = colours$guide)
  at <- seq_along(slopes$thresholds)
  for (i in seq_len(count)) {
    colour <- slope_colours(count)[i]
    x <- at + 0.1 * (i - (count + 1) / 2)
    y <- slopes$estimate[i, ]
    graphics::lines(
      c(0.5, x, length(at) + 0.5), slopes$fitted[i, c(1, at, length(at))], lty = 2,
      col = if (count == 1) colours$accent else colour, lwd = 1.5
    )
    graphics::lines(x, y, col = colour)
    graphics::segments(x, lower[i, ], y1 = upper[i, ], col = colour, lwd = 2)
    draw_symbols(x, y, at, style, list(col = colour))
    draw_infinite_slopes(x[is.infinite(y)], y[is.infinite(y)] > 0, colour)
  }
}

slope_colours <- function(count) {
  colours$series[c(2, 1, 3:6)][seq_len(count)]
}

# An arrow at the top or the foot of the panel.
draw_infinite_slopes <- function(x, is_high, colour) {
  height <- function(share) graphics::grconvertY(ifelse(is_high, 1 - share, share), "npc")
  if (length(x) > 0) {
    graphics::arrows(x, height(0.16), y1 = height(0.01), length = 0.06, col = colour, lwd = 2)
  }
}
