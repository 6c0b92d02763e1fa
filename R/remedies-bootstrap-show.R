# Printing and plotting a bootstrap.

#' @rdname bootstrap_coefs
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_bootstrap_coefs <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    drawn <- switch(info$method,
      cases = if (is.null(info$clusters)) "cases" else count_of(info$clusters, "cluster"),
      residuals = "residuals",
      wild = paste0("signs", if (!is.null(info$clusters)) " for each cluster", " (wild)")
    )
    print_heading(x, paste0(
      "Bootstrap, ", count_of(nrow(info$replicates), "resample"), " of ", drawn,
      if (isTRUE(info[["strata"]] > 1)) paste(" within", format_count(info$strata), "strata")
    ))
    table <- as.data.frame(x)[if (nrow(x) > n) furthest_errors(x) else TRUE, ]
    p_values <- table$p.value
    table <- table[1:7]
    table$term <- shorten(table$term, 16)
    table[-1] <- lapply(table[-1], format_number, digits)
    names(table)[7] <- "model's"
    if (!is.null(p_values)) {
      table <- cbind(table[c(1, 2, 4:6)], p.value = format_p(p_values, digits), table[7])
    }
    print_head(table, n, digits, "coefficient")
    say(
      "Intervals are ", format_percent(info$level), " ", interval_name(info),
      if (isTRUE(info$clusters < 20)) ", and with so few clusters tend to be too narrow",
      ". The last column is the model's own standard error.", wild_sentence(info[["wild"]])
    )
    say(info$causes)
  })
}

furthest_errors <- function(x) {
  order(-abs(log(x$std.error / x$std.error.model)))
}

interval_name <- function(info) {
  if (info$interval == "bca") "BCa" else "percentile"
}

#' @rdname bootstrap_coefs
#' @param object A result of `bootstrap_coefs()`.
#' @export
summary.regdiag_bootstrap_coefs <- function(object, ...) {
  as.data.frame(check_intact(object)$replicates, optional = TRUE)
}

#' @rdname bootstrap_coefs
#' @param terms Coefficients whose replicates to draw, in place of the intervals.
#' @export
plot.regdiag_bootstrap_coefs <- function(x, terms = NULL, ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  if (!is.null(terms)) {
    draw_panels(match_terms(terms, x$term), function(row) {
      draw_replicates(
        info$replicates[, match(x$term[row], colnames(info$replicates))],
        function(at) stats::dnorm(at, x$estimate[row], x$std.error.model[row]),
        c(x$conf.low[row], x$conf.high[row]), without_backticks(x$term[row]), list(...)
      )
      draw_caption(paste("Curve: the model's theory. Lines: the", interval_name(info), "interval"))
    })
    return(invisible(x))
  }
  shown <- x[sort(utils::head(furthest_errors(x), 12)), ]
  centres <- shown$estimate / shown$std.error.model
  reach <- stats::qt((1 + info$level) / 2, info$df)
  draw_interval_pairs(
    shown$term, cbind(centres, centres),
    cbind(centres - reach, shown$conf.low / shown$std.error.model),
    cbind(centres + reach, shown$conf.high / shown$std.error.model),
    "the model's standard errors", list(...)
  )
  draw_caption(caption_of(
    paste("Filled: the model's interval. Open: bootstrap,", interval_name(info)),
    shown_note(nrow(shown), nrow(x))
  ))
  invisible(x)
}

# A histogram of `values`, the `density` that theory expects, and lines at the `marks`.
draw_replicates <- function(values, density, marks, axis, settings) {
  values <- values[is.finite(values)]
  if (length(values) < 2 || is_constant(values)) {
    open_panel(c(0, 1), c(0, 1), list(xlab = axis, ylab = "Density"), settings)
    return(draw_nothing())
  }
  # A mark that is far out would leave a spike of the rest, so an arrow points to it.
  reach <- pad_range(range(values), 1)
  far <- marks[which(marks > reach[2])]
  xlim <- range(values, pmin(marks, reach[2]), finite = TRUE)
  breaks <- seq(min(values), max(values), length.out = min(sqrt(length(values)), 40) + 2)
  heights <- tabulate(findInterval(values, breaks, all.inside = TRUE), length(breaks) - 1) /
    (length(values) * diff(breaks))
  at <- seq(xlim[1], xlim[2], length.out = 300)
  top <- min(max(heights, density(at)), 1.5 * max(heights))
  style <- open_panel(xlim, c(0, top), list(xlab = axis, ylab = "Density"), settings, at, heights)
  graphics::rect(breaks[-length(breaks)], 0, breaks[-1], heights, col = "grey85", border = "white")
  draw_symbols(at, density(at), seq_along(at), style, list(type = "l", lwd = 2, col = colours$line))
  graphics::abline(v = setdiff(marks, far), lwd = 2, col = colours$accent)
  for (mark in far) {
    start <- xlim[2] - diff(xlim) / 8
    graphics::arrows(start, top / 2, xlim[2], length = 0.06, lwd = 2, col = colours$accent)
    graphics::text(start, top / 2, format_number(mark), pos = 2, cex = label_size)
  }
}
