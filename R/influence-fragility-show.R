# Printing and plotting the fragility of conclusions.

#' @rdname fragility
#' @export
print.regdiag_fragility <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "The fewest cases found whose removal overturns each conclusion")
    statistic <- rep(info$statistics, each = 2)
    critical <- -stats::qt(info$alpha / 2, info$df)
    is_sign <- x$target == "sign"
    is_significant <- abs(statistic) > critical
    gap <- abs(abs(statistic) - critical * !is_sign)
    typical <- vapply(gap / sqrt(gap^2 + info$n - info$rank), typical_share, 0)
    typical <- pmax(ceiling(typical * info$n), 1) / info$n
    table <- data.frame(
      term = shorten(x$term, 16), t = round(statistic, 1),
      goal = ifelse(is_sign, "other sign", ifelse(is_significant, "lose signif.", "gain signif.")),
      cases = x$n.removed, share = rough_percent(x$share),
      typical = ifelse(typical > 0.5, ">50%", rough_percent(typical)),
      first = format(x$cases, width = 17)
    )
    print_head(table[order(x$n.removed), ], n, digits + 3, "row")
    say(
      "Each set is confirmed by a refit, and is an upper bound: a smaller one may exist. ",
      if (anyNA(x$n.removed)) {
        paste0(
          "NA: none found among up to ", count_of(info$limit, "case"), " (",
          rough_percent(info$limit / info$n), "). "
        )
      },
      "Significance is at ", format_percent(info$alpha), ". Normal data with the same t would ",
      "need about the typical share, which is small for any weak effect at large n; ",
      "a share far below it points to particular cases."
    )
    print_left_out(x)
    say(info$causes)
  })
}

# The share of bivariate normal cases whose removal takes their `correlation` r to 0. Those
# of largest product z = xy go, until the rest average 0. The density of u = z/(1 - r^2) is
# sqrt(1 - r^2) exp(r u) K0(|u|) / pi.
typical_share <- function(correlation) {
  r <- min(correlation, 0.9)
  step <- 0.02
  u <- exp(seq(log(400), log(0.01), by = -step))
  mass <- sqrt(1 - r^2) * exp((r - 1) * u) * besselK(u, 0, expon.scaled = TRUE) / pi * u * step
  stats::approx(cumsum(mass * u * (1 - r^2)), cumsum(mass), r, rule = 2, ties = "ordered")$y
}

#' @rdname fragility
#' @export
plot.regdiag_fragility <- function(x, terms = NULL, label = 3, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  chosen <- info$coefficients[select_coefficients(terms, info$coefficients, info$owners)]
  rows <- which(x$term %in% chosen)
  if (length(rows) == 0) {
    abort_no_rows()
  }
  draw_panels(rows, function(row) {
    place <- 2 * match(x$term[row], info$coefficients) - (x$target[row] == "sign")
    draw_removal_path(info$paths[[place]], x[row, ], label, list(...))
  })
  invisible(x)
}

draw_removal_path <- function(path, result, label, settings) {
  reach <- path$critical * path$std_error
  ylim <- range(0, path$estimate - reach, path$estimate + reach)
  xlim <- c(0, max(1, path$removed))
  defaults <- list(xlab = "Cases removed", ylab = without_backticks(result$term), xaxt = "n")
  style <- open_panel(xlim, ylim, defaults, settings)
  ticks <- unique(round(graphics::axTicks(1)))
  graphics::axis(1, ticks, format_count(ticks))
  if (length(reach) == 0) {
    return(draw_nothing())
  }
  draw_band(path$removed, path$estimate - reach, path$estimate + reach)
  draw_reference_lines(h = 0)
  graphics::lines(path$removed, path$estimate, lwd = 2, col = colours$line)
  marked <- if (length(reach) <= 40) seq_along(reach) else c(1, length(reach))
  draw_symbols(path$removed, path$estimate, marked, style, list(col = colours$line, cex = 0.7))
  cases <- result$cases[[1]]
  first <- which(path$removed %in% seq_len(min(label, length(cases))) & length(cases) <= 40)
  draw_curve_labels(path$removed, path$estimate, first, cases[path$removed[first]])
  draw_caption(paste0(
    if (result$target == "sign") "Sign: " else "Significance: ",
    if (is.na(result$n.removed)) "no set found" else count_of(result$n.removed, "case"),
    ". Shaded: ", format_percent(1 - about(result)$alpha), " interval"
  ))
}
