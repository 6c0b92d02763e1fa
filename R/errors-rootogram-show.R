# Printing and plotting a rootogram.

# "0", "1-5" or "41+".
count_class_labels <- function(classes) {
  written <- function(counts) sprintf("%.0f", counts)
  ends <- ifelse(is.finite(classes$to), paste0("-", written(classes$to)), "+")
  paste0(written(classes$from), ifelse(classes$from == classes$to, "", ends))
}

# 1 for a class that is too common for its band, -1 for one that is too rare, and otherwise 0.
rootogram_sides <- function(classes) {
  (classes$observed > classes$conf.high * (1 + 1e-9)) -
    (classes$observed < classes$conf.low * (1 - 1e-9))
}

#' @rdname count_rootogram
#' @export
print.regdiag_count_rootogram <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, "Rootogram: observed and expected frequencies of the counts")
    table <- as.data.frame(x)[!names(x) %in% c("from", "to")]
    table[2:5] <- lapply(table[2:5], round, max(digits - 2, 0))
    table$residual <- round(table$residual, max(digits - 1, 0))
    print_head(table, n, digits, "row")
    say(rootogram_sentences(x))
  })
}

rootogram_sentences <- function(x) {
  sides <- rootogram_sides(x)
  band <- paste("the", format_percent(about(x)$level), "band")
  if (all(sides == 0)) {
    return(paste0("Every frequency is within ", band, " for chance."))
  }
  told <- function(side, words) {
    if (any(sides == side)) paste0(" ", words, ": ", enumerate(x$count[sides == side], 6), ".")
  }
  paste0(
    sum(sides != 0), " of ", nrow(x), " frequencies ", if (sum(sides != 0) == 1) "is" else "are",
    " outside ", band, ", where chance would put up to ",
    format_number((1 - about(x)$level) * nrow(x), 2), " on average.", told(1, "Too common"),
    told(-1, "Too rare"), " See dispersion_test() or diagnose() for the cause."
  )
}

#' @rdname count_rootogram
#' @export
plot.regdiag_count_rootogram <- function(x, style = "hanging", ...) {
  check_intact(x)
  style <- check_choice(style, c("hanging", "standing", "suspended"), "style")
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  classes <- as.data.frame(x)[order(x$from), ]
  draw_panels("counts", function(panel) draw_rootogram(classes, list(...), style))
  invisible(x)
}

# `classes` are as from `law_frequencies()`. They stand side by side, whatever their widths.
draw_rootogram <- function(classes, settings, style = "hanging") {
  classes <- with_class_limits(classes)
  at <- seq_along(classes$from) - 1
  expected <- sqrt(classes$expected)
  end_of <- function(counts) if (style == "standing") sqrt(counts) else expected - sqrt(counts)
  start <- if (style == "hanging") expected else 0 * at
  end <- end_of(classes$observed)
  band <- lapply(classes[c("conf.low", "conf.high")], end_of)
  is_curved <- style != "suspended"
  defaults <- list(
    xlab = "Count", xaxt = "n",
    ylab = if (is_curved) "Root of frequency" else "Root of expected less root of observed"
  )
  ylim <- finite_range(c(0, start, end, unlist(band), if (is_curved) expected))
  symbols <- open_panel(range(at) + c(-0.45, 0.45), ylim, defaults, settings)
  draw_class_axis(classes, at, settings)
  is_outside <- rootogram_sides(classes) %in% c(-1, 1)
  graphics::rect(
    at - 0.42, end, at + 0.42, start, border = ifelse(is_outside, colours$accent, colours$point),
    col = ifelse(is_outside, grDevices::adjustcolor(colours$accent, 0.35), "grey90")
  )
  tint <- grDevices::adjustcolor(colours$line, 0.2)
  graphics::rect(at - 0.5, band[[1]], at + 0.5, band[[2]], col = tint, border = NA)
  graphics::abline(h = 0, col = colours$point)
  if (is_curved) {
    graphics::lines(at, expected, lwd = 2, col = colours$line)
    draw_symbols(at, expected, seq_along(at), symbols, list(col = colours$line, cex = 0.7))
  }
  draw_caption(paste0(
    switch(style,
      hanging = "Bars: observed, hanging from the expected",
      standing = "Bars: observed. Line: expected", "Bars below 0: counts that are too common"
    ),
    if (!anyNA(band[[1]])) ". Shaded: chance"
  ))
}

# Earlier releases saved classes of one `width` about their `middle`, with no band.
with_class_limits <- function(classes) {
  if (!is.null(classes[["from"]])) {
    return(classes)
  }
  reach <- (classes$width - 1) / 2
  none <- NA * classes$middle
  c(classes, list(
    from = classes$middle - reach, to = classes$middle + reach, conf.low = none, conf.high = none
  ))
}

# As many labels as fit, at even steps from the first.
draw_class_axis <- function(classes, at, settings) {
  if (!is.null(settings[["xaxt"]]) || isFALSE(settings[["axes"]])) {
    return(invisible())
  }
  labels <- count_class_labels(classes)
  size <- settings[["cex.axis"]] %||% graphics::par("cex.axis")
  room <- max(graphics::strwidth(paste0(labels, "m"), cex = size))
  steps <- c(1, 2, 4, 5, 10, 20, 50, 100, 200, 500)
  shown <- at %% steps[c(which(steps >= abs(room)), length(steps))[1]] == 0
  graphics::axis(1, at[shown], labels[shown], cex.axis = size)
}
