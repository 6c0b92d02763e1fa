# Printing and plotting a calibration.

#' @rdname calibration_curve
#' @param x,object A result of `calibration_curve()`.
#' @param n The number of the curve's rows to print, if there is one curve.
#' @param ... For `plot()`, graphical parameters.
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_calibration_curve <- function(x, n = 5, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    is_own <- !is.null(info$resamples)
    print_heading(x, if (is_own) {
      paste("Calibration, corrected for optimism by", count_of(info$resamples, "resample"))
    } else {
      paste("Calibration on", count_of(info$rows_used, "new case"))
    })
    shown <- function(table) {
      table[-1] <- lapply(table[-1], function(values) {
        table_numbers(replace(values, abs(values) < 1e-7, 0), digits)
      })
      print_table(table[names(table) != "apparent" | is_own], digits)
      writeLines("")
    }
    if (!is.null(info[["categories"]])) {
      return(print_category_calibration(info, digits))
    }
    shown(info$measures)
    percents <- as.double(sub("%", "", x$quantile, fixed = TRUE))
    nearest <- function(percent) which.min(abs(percents - percent))
    rows <- if (n >= nrow(x)) TRUE else unique(vapply(100 * (seq_len(n) - 0.5) / n, nearest, 0L))
    shown(as.data.frame(x)[rows, ])
    say(paste(c(calibration_verdict(info), bend_verdict(info)), collapse = " "))
    say(paste(c(calibration_guide(info), info$notes, info$causes), collapse = " "))
  })
}

# What the intervals of the intercept and the slope show.
calibration_verdict <- function(info) {
  side <- (info$measures$conf.low[1:2] > 0:1) - (info$measures$conf.high[1:2] < 0:1)
  faults <- calibration_faults(side)
  if (all(is.na(faults))) {
    return("The intercept is within chance of 0, and the slope of 1.")
  }
  paste0("The predictions are ", paste(faults[!is.na(faults)], collapse = ", and "), ".")
}

# For the `side` of its ideal on which the intercept lies, and the slope: -1, 1, or 0 for neither.
calibration_faults <- function(side) {
  c(
    c("too high on average", NA, "too low on average")[side[1] + 2],
    c("too extreme", NA, "too cautious")[side[2] + 2]
  )
}

bend_verdict <- function(info) {
  if (isTRUE(info$bend < 1 - info$level)) {
    paste0("The curve bends (", state_p(info$bend, 2), "), so the model's form may be wrong.")
  }
}

calibration_guide <- function(info) {
  share <- info$share
  paste0(
    "Observed should equal predicted all along the curve. A slope below 1 marks overfitting. ",
    "With ", format_percent(share), " events, a constant prediction has a Brier score of ",
    format_number(share * (1 - share)), ", where less is better, and an AUC of 0.5.",
    if (info$rarer < 100) {
      " Under 100 of the rarer outcome show only gross faults."
    }
  )
}

#' @rdname calibration_curve
#' @export
summary.regdiag_calibration_curve <- function(object, ...) {
  check_intact(object)$measures
}

#' @rdname calibration_curve
#' @export
plot.regdiag_calibration_curve <- function(x, ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  curves <- as.data.frame(x)[order(x$predicted), ]
  if (is.null(info[["categories"]])) {
    draw_calibration(curves, info, list(...))
  } else {
    draw_category_calibrations(curves, info, list(...))
  }
  invisible(x)
}

# One of several panels has a `heading`, in place of the measures and the key.
draw_calibration <- function(curve, info, settings, heading = NULL) {
  is_own <- !is.null(info$resamples)
  xlim <- range(curve$predicted, info$spread$breaks)
  ylim <- range(xlim, curve$observed)
  # A wide band in a tail may not squeeze the curve flat.
  widest <- pad_range(ylim, 0.6)
  ylim <- range(ylim, pmin(pmax(c(curve$conf.low, curve$conf.high), widest[1]), widest[2]))
  strip <- ylim[1] - diff(ylim) * c(0.24, 0.04)
  defaults <- list(xlab = "Predicted probability", ylab = "Observed share", yaxt = "n")
  style <- open_panel(xlim, c(strip[1], ylim[2]), defaults, settings, y = ylim)
  ticks <- graphics::axTicks(2)
  las <- settings$las %||% 1
  # A number that lies along the axis would reach down to the strip's own labels.
  reach <- if (las %in% c(0, 3)) graphics::yinch(graphics::strwidth("00", "inches")) else 0
  graphics::axis(2, ticks[ticks >= max(strip[2] + reach, 0) & ticks <= 1], las = las)
  within <- function(values) pmax(values, strip[2])
  # A few distinct predictions have no curve between them.
  is_few <- nrow(curve) <= 6
  if (is_few) {
    graphics::segments(
      curve$predicted, within(curve$conf.low), y1 = curve$conf.high, col = "#BFDCEC", lwd = 7
    )
  } else {
    graphics::polygon(
      c(curve$predicted, rev(curve$predicted)), within(c(curve$conf.low, rev(curve$conf.high))),
      col = "#D4E7F2", border = NA
    )
  }
  graphics::lines(xlim, xlim, lty = 2, col = colours$point)
  type <- if (is_few) "p" else "l"
  if (is_own) {
    graphics::points(curve$predicted, curve$apparent, type, lwd = 1.2, col = colours$accent)
  }
  marks <- list(type = type, lwd = 2.5, col = colours$line)
  draw_symbols(curve$predicted, curve$observed, seq_len(nrow(curve)), style, marks)
  draw_prediction_spread(info$spread, strip)
  if (!is.null(heading)) {
    return(draw_caption(heading, is_heading = TRUE))
  }
  draw_calibration_measures(info$measures, curve)
  draw_caption(
    c(
      paste0(if (is_own) "Corrected" else "On new cases", ", with ", format_percent(info$level)),
      if (is_few) " intervals. " else " band. ", if (is_own) "Uncorrected. " else "",
      "Dashed: ideal"
    ),
    colour = unlist(colours[c("line", "line", "accent", "point")])
  )
}

# Events above a line and non-events below it, each to its own height, within a `strip`.
draw_prediction_spread <- function(spread, strip) {
  middle <- mean(strip)
  count <- length(spread$breaks)
  for (side in 1:2) {
    counts <- spread[[c("events", "others")[side]]]
    heights <- c(1, -1)[side] * diff(strip) / 2 * counts / max(counts, 1e-300)
    graphics::rect(
      spread$breaks[-count], middle, spread$breaks[-1], middle + heights,
      col = c(colours$point, colours$guide)[side], border = NA
    )
  }
  graphics::axis(
    2, middle + diff(strip) * c(-0.25, 0.25), c("0s", "1s"), tick = FALSE, las = 1, cex.axis = 0.8,
    gap.axis = -1
  )
}

# In the upper left, unless the `curve` is there.
draw_calibration_measures <- function(measures, curve) {
  digits <- c(2, 2, max(3, 1 - floor(log10(measures$estimate[3]))), 3)
  text <- function(values) sprintf("%.*f", as.integer(digits), round(values, digits) + 0)
  lines <- paste0(
    c("Intercept", "Slope", "Brier", "AUC"), " ", text(measures$estimate), " (",
    text(measures$conf.low), " to ", text(measures$conf.high), ")"
  )
  cex <- fitting_size(lines, 0.42 * graphics::par("pin")[1], 0.8, 0.45)
  across <- graphics::grconvertX(curve$predicted, "user", "npc")
  is_in_way <- any(across < 0.4 & graphics::grconvertY(curve$observed, "user", "npc") > 0.75)
  graphics::legend(
    if (is_in_way) "bottomright" else "topleft", lines, bty = "n", cex = cex, x.intersp = 0,
    inset = c(0, 0.2 * is_in_way)
  )
}
