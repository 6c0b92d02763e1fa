# Printing and plotting the residuals' distribution.

#' @rdname residual_qq
#' @export
print.regdiag_residual_qq <- function(x, n = 5, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste0(qq_axes(info)[2], "s against ", qq_reference(info), ", largest first"))
    is_half <- info$kind == "half-normal"
    shown <- each_copy(x)
    print_table(as.data.frame(shown)[largest(shown$observed, n), if (is_half) 1:3 else 1:5], digits)
    writeLines("")
    if (is_half) {
      say(
        "The fit has only a mean and a variance, or counts that are not whole, so there is no ",
        "envelope or test. Look in plot() for cases that stand apart, and see variance_test()."
      )
    } else {
      print_qq_verdict(shown, digits)
    }
    say(info$causes)
    print_size(x)
  })
}

print_qq_verdict <- function(x, digits) {
  info <- about(x)
  number <- function(name) format_number(info$test[[name]], digits)
  outside <- sum(x$observed < x$lower | x$observed > x$upper, na.rm = TRUE)
  is_scaled <- info$kind %in% c("studentized", "standardized")
  say(
    "Skewness ", number("skewness"), ", excess kurtosis ", number("kurtosis"),
    if (!is_scaled) paste(", standard deviation", number("sd")),
    "; normal errors have ", if (is_scaled) "0 and 0." else "0, 0 and 1."
  )
  if (!is.na(info$test$p.value)) {
    is_least <- isTRUE(info$test$p.value * (info$times + 1) < 1.5)
    say(
      "Jarque-Bera test of normality: ", number("statistic"), ", ",
      sub("=", if (is_least) "<=" else "=", state_p(info$test$p.value, digits)),
      if (is.null(info$times)) " (chi-square, 2 df)." else " (simulated)."
    )
  }
  say(
    count_of(outside, "case"), " (", rough_percent(outside / info$n), ") outside the ",
    envelope_name(info), ", ",
    if (is.null(info$times)) "from order statistics." else "simulated from this design."
  )
  if (info$kind == "surrogate") {
    say("Each is a random draw of the latent error within the case's category, as a normal score.")
  }
  if (info$is_binary) {
    say("A 0/1 response looks normal here under almost any model. See residual_trend().")
  }
}

envelope_name <- function(info) {
  paste(format_percent(info$level), info$envelope, "envelope")
}

qq_reference <- function(info) {
  switch(info$kind,
    studentized = if (is.finite(info$df)) {
      paste("t on", format_count(info$df), "df")
    } else {
      "the normal"
    },
    "half-normal" = "the half-normal",
    "the normal"
  )
}

qq_axes <- function(info) {
  axes <- switch(info$kind,
    standardized = c("Normal quantile", "Standardized residual"),
    studentized = c("t quantile", "Studentized residual"),
    "half-normal" = c("Half-normal quantile", "Absolute studentized residual"),
    quantile = c("Normal quantile", "Quantile residual"),
    surrogate = c("Normal quantile", "Surrogate residual"),
    c("Normal quantile", "Randomized quantile residual")
  )
  type <- info[["type"]]
  if (is.null(type)) axes else c(axes[1], typed_residual_name(type, axes[2]))
}

#' @rdname residual_qq
#' @export
summary.regdiag_residual_qq <- function(object, ...) {
  as.data.frame(check_intact(object)$test)
}

#' @rdname residual_qq
#' @export
plot.regdiag_residual_qq <- function(x, which = c("qq", "density"), label = 3, ...) {
  check_intact(x)
  which <- check_choices(which, c("qq", "density", "detrended"), "which")
  label <- check_count(label, "label")
  if (!is.finite(finite_range(x$observed)[1])) {
    abort_no_rows()
  }
  shown <- each_copy(x)
  draw_panels(which, function(panel) {
    if (panel == "density") {
      draw_residual_density(shown, list(...))
    } else {
      draw_qq(shown, panel == "detrended", label, list(...))
    }
  })
  invisible(x)
}

# The rows that can be told apart on the page, in order. The points rise from left to
# right, so any other lies between two neighbours that are drawn.
visible_qq_rows <- function(x) {
  rows <- if (nrow(x) <= 2000) {
    which(!is.na(x$observed))
  } else {
    union(spread_rows(x$theoretical), spread_rows(x$observed))
  }
  rows[order(x$theoretical[rows])]
}

spread_rows <- function(values) {
  run_kernel(rust_outline, values, finite_range(values), 600)
}

draw_qq <- function(x, is_detrended, label, settings) {
  info <- about(x)
  rows <- visible_qq_rows(x)
  at <- x$theoretical[rows]
  slope <- if (info$kind == "half-normal") {
    stats::median(x$observed, na.rm = TRUE) / stats::qnorm(0.75)
  } else {
    1
  }
  heights <- lapply(unclass(x)[c("observed", "lower", "upper")], function(values) {
    values[rows] - is_detrended * slope * at
  })
  axes <- qq_axes(info)
  defaults <- list(xlab = axes[1], ylab = paste0(axes[2], if (is_detrended) ", less the line"))
  style <- open_panel(
    range(at), finite_range(unlist(heights)), defaults, settings, at, heights[[1]]
  )
  draw_band(at, heights$lower, heights$upper)
  graphics::abline(0, slope * !is_detrended, lwd = 2, col = colours$line, untf = TRUE)
  # The user's style may have a value for every case.
  drawn <- replace(x$observed, rows, heights$observed)
  draw_symbols(x$theoretical, drawn, rows, style, list(cex = symbol_size(length(rows))))
  extremes <- largest(x$observed[rows], label)
  draw_labels(at, heights$observed, extremes, x$case[rows[extremes]])
  if (info$kind != "half-normal") {
    draw_caption(paste("Shaded:", envelope_name(info)))
  }
}

draw_residual_density <- function(x, settings) {
  info <- about(x)
  values <- if (anyNA(x$observed)) x$observed[!is.na(x$observed)] else x$observed
  is_half <- info$kind == "half-normal"
  limits <- range(if (is_half) 0 else -3, 3, finite_range(values))
  # A gross outlier would leave the bulk between two points of the grid.
  grid <- pmin(pmax(limits, -12), 12)
  sample <- order_probe(values, 10000)
  width <- if (length(sample) > 1) {
    stats::bw.nrd0(sample) * (length(sample) / length(values))^0.2
  } else {
    1
  }
  curve <- stats::density(c(values, if (is_half) -values), width, from = grid[1], to = grid[2])
  heights <- (1 + is_half) * cbind(curve$y, stats::dt(curve$x, info$df %||% Inf))
  defaults <- list(xlab = qq_axes(info)[2], ylab = "Density")
  open_panel(limits, c(0, max(heights)), defaults, settings, values, heights)
  graphics::lines(curve$x, heights[, 2], lty = 2, lwd = 2, col = colours$line)
  graphics::lines(curve$x, heights[, 1], lwd = 2, col = colours$accent)
  graphics::rug(values[spread_rows(values)], col = colours$point, quiet = TRUE)
  draw_caption(paste("Solid: residuals. Dashed:", qq_reference(info)))
}
