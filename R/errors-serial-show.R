# Printing and plotting a test of autocorrelation.

#' @rdname autocorrelation_test
#' @export
print.regdiag_autocorrelation_test <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Autocorrelation of the residuals")
    table <- as.data.frame(x)[-6]
    table[c(4, 6)] <- lapply(table[c(4, 6)], format_p, digits)
    is_mixed <- isTRUE(info[["is_mixed"]])
    joint <- if (is_mixed) "Joint" else "Breusch-Godfrey"
    names(table)[c(3, 5, 6)] <- c("Durbin-Watson", joint, "p.value")
    print_head(table, n, digits, "lag")
    say(
      if (is_mixed) "The values are net of what the random effects alone would give. ",
      "Durbin-Watson tests each lag, ",
      if (info$alternative == "two.sided") {
        "two-sided"
      } else {
        paste("for", info$alternative, "correlation")
      },
      if (is_mixed) {
        ", by simulated moments"
      } else if (!info$is_quadratic || info$df_model != info$rank) {
        ", approximately"
      } else if (info$is_exact) {
        ", exactly"
      } else {
        ", by moments"
      },
      ". ", joint, " (chi-square) ",
      if (isTRUE(info$is_biased)) {
        "would mislead for such short series. "
      } else {
        "tests all lags up to it. "
      },
      order_sentence(info)
    )
  })
}

order_sentence <- function(info) {
  name <- shorten(info$order_name %||% "the rows", 100)
  if (!is.null(info[["step"]])) {
    return(paste0("Time is ", name, ", and a lag is ", info$step, "."))
  }
  paste0(
    "Both depend on the order of ", name, ", and mean nothing unless that is time or place.",
    if (info$dropped > 0) {
      paste0(" The gaps from ", count_of(info$dropped, "dropped case"), " are closed up.")
    }
  )
}

#' @rdname autocorrelation_test
#' @export
plot.regdiag_autocorrelation_test <- function(x, which = c("acf", "pacf"), ...) {
  info <- check_intact(x)
  draw_panels(check_choices(which, c("acf", "pacf"), "which"), function(panel) {
    draw_autocorrelations(info$autocorrelations, info[["pairs"]] %||% info$n, panel, list(...))
  })
  invisible(x)
}

# `pairs` is how many each of the `values` rests on, or one number for all.
draw_autocorrelations <- function(values, pairs, kind, settings) {
  if (kind == "pacf") {
    values <- partial_correlations(values)
  }
  lags <- seq_along(values)
  reach <- 2 / sqrt(pmax(rep_len(pairs, length(lags)), 4))
  axis <- c(acf = "Autocorrelation", pacf = "Partial autocorrelation")[[kind]]
  limits <- range(values, c(-1.2, 1.2) * min(reach), finite = TRUE)
  style <- open_panel(range(lags), limits, list(xlab = "Lag", ylab = axis), settings)
  draw_step_band(reach)
  graphics::abline(h = 0, col = colours$guide)
  graphics::segments(lags, 0, lags, values, lwd = 2, col = colours$line)
  draw_symbols(lags, values, lags, style, list(col = colours$line, cex = 0.7))
  draw_caption("Shaded: \u00b1 2 SE, if independent")
}
