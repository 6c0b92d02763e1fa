# Drawing one view of a diagnosis.

draw_view <- function(view, info, settings) {
  panel <- view[["panel"]]
  switch(view$type,
    residuals = draw_residual_view(view, settings),
    estimates = draw_estimates_view(view, settings),
    slope = draw_slope_view(view, settings),
    histogram = draw_response_view(view, settings),
    counts = draw_rootogram(view$frequencies, settings),
    values = draw_values_view(view, settings),
    missing = {
      counts <- utils::head(view$counts, named_lines_that_fit())
      draw_stem_chart(counts, names(counts), "Rows that lack it", 0, 1, settings)
    },
    `complete cases` = draw_estimates_view(panel, settings),
    imputations = draw_missing_information(panel, settings),
    outliers = draw_outlier_panel(panel, settings),
    influence = draw_leverage(panel, settings),
    nonlinearity = draw_residual_view(as_residual_view(panel), settings),
    variance = draw_spread_bins(panel, panel$overall, "Relative variance", settings),
    normality = draw_normal_quantiles(panel, settings),
    autocorrelation = draw_autocorrelations(
      c(panel), attr(panel, "pairs") %||% info$n, "acf", settings
    ),
    clustering = if (is.null(panel[["means"]])) {
      draw_design_effects(panel$effects, panel$terms, settings)
    } else {
      draw_cluster_means(panel, settings, !is.null(view_levels(view)))
    },
    collinearity = draw_inflation(panel, settings, info$limits$inflation, named_lines_that_fit()),
    dispersion = draw_spread_bins(panel, 1, "Variance / expected", settings),
    `proportional odds` = draw_odds_panel(panel, settings),
    separation = draw_separation(panel, settings),
    instruments = draw_first_stage(panel, view[["marked"]], view[["labels"]], settings),
    confidence = draw_confidence_curve(view$set, settings),
    `instrument estimates` = draw_instrument_estimates(view$estimates, settings),
    effects = draw_within_shares(panel, settings),
    shares = draw_shares_view(view, settings),
    `random effects` = draw_levels_view(panel, settings),
    levels = draw_levels_view(view, settings),
    components = draw_components_view(view, settings)
  )
}

# Those of a factor on its horizontal axis, or NULL.
view_levels <- function(view) {
  panel <- view[["panel"]]
  switch(view$type,
    residuals = levels(view$x), nonlinearity = levels(as_residual_view(panel)$x),
    variance = panel[["levels"]], `proportional odds` = panel[["thresholds"]],
    clustering = if (length(panel[["labels"]]) <= 12) panel[["labels"]]
  )
}

# Each needs so many `lines` of text.
named_lines_that_fit <- function(lines = 0.9) {
  min(max(floor(graphics::par("pin")[2] / (lines * margin_line())), 1), 8)
}

# The cases that a finding names, and the `labels` of the first few.
draw_marked <- function(x, y, rows, labels) {
  if (length(rows) > 0) {
    draw_points(x[rows], y[rows], list(col = colours$accent), colours$accent)
    named <- seq_len(min(length(labels), 3))
    draw_labels(x, y, rows[named], labels[named])
  }
}

draw_outlier_panel <- function(panel, settings) {
  draw_index(
    panel$values, panel$cases, "Deletion residual", 0, c(-1, 1) * panel$cutoff, panel[["label"]],
    settings, rows = panel[["rows"]]
  )
  draw_marked(seq_along(panel$values), panel$values, panel[["marked"]], NULL)
  draw_caption("Dotted: the cutoff for one case")
}

draw_values_view <- function(view, settings) {
  at <- seq_along(view$values)
  draw_index(view$values, NULL, view$label, NA, NULL, 0, settings, rows = integer())
  draw_marked(at, view$values, view$marked, view$labels)
  draw_caption(paste("Marked:", count_of(length(view$marked), "case")))
}

draw_leverage <- function(panel, settings) {
  # A case with a hat-value of 1 is fitted exactly.
  y <- replace(panel$rstudent, panel$rows[is.na(panel$rstudent[panel$rows])], 0)
  defaults <- list(xlab = measure_names[["hat"]], ylab = "Deletion residual")
  xlim <- finite_range(panel$hat) * if (is_constant(panel$hat)) c(0, 2) else 1
  style <- open_panel(xlim, finite_range(y), defaults, settings, panel$hat, y)
  graphics::abline(h = 0, col = colours$guide)
  draw_points(panel$hat, y, style)
  draw_marked(panel$hat, y, panel$rows, panel$labels)
}

# An added-variable plot. The second line has the slope of the real refit, through the other cases.
draw_slope_view <- function(view, settings) {
  names <- shorten(without_backticks(c(view$term, view$response)), 24)
  defaults <- list(xlab = paste(names[1], "| others"), ylab = paste(names[2], "| others"))
  style <- open_panel(finite_range(view$x), finite_range(view$y), defaults, settings)
  draw_points(view$x, view$y, style)
  graphics::abline(0, view$slopes[1], lwd = 2, col = colours$accent, untf = TRUE)
  if (!is.na(view$slopes[2])) {
    level <- mean((view$y - view$slopes[2] * view$x)[-view$marked])
    graphics::abline(level, view$slopes[2], lwd = 2, lty = 2, col = colours$line, untf = TRUE)
  }
  draw_marked(view$x, view$y, view$marked, view$labels)
  draw_caption(
    paste0(c("Slope with: ", ". Without, dashed: "), format_number(view$slopes)),
    colour = c(colours$accent, colours$line)
  )
}

draw_estimates_view <- function(view, settings) {
  shown <- seq_len(min(length(view$terms), named_lines_that_fit(1.3)))
  centres <- view$centres[shown, , drop = FALSE]
  reach <- view$reach[shown, , drop = FALSE]
  draw_interval_pairs(
    view$terms[shown], centres, centres - reach, centres + reach, "standard errors", settings
  )
  draw_caption(
    paste0(c("Filled: ", ". Open: "), view$names), colour = c(colours$line, colours$accent)
  )
}

draw_response_view <- function(view, settings) {
  starts <- view$edges[-length(view$edges)]
  ends <- view$edges[-1]
  defaults <- list(xlab = view$label, ylab = "Share of cases")
  style <- open_panel(range(view$edges), range(0, view$observed, view$expected), defaults, settings)
  graphics::rect(starts, 0, ends, view$observed, col = "grey70", border = "white", lwd = 0.5)
  line <- list(type = "l", lwd = 2, col = colours$line)
  draw_symbols((starts + ends) / 2, view$expected, seq_along(ends), style, line)
  draw_caption(paste("Line: what", view$law, "would give"))
}

draw_normal_quantiles <- function(panel, settings) {
  sorted <- sort(panel$values, method = "radix")
  ranks <- envelope_ranks(length(sorted))
  at <- stats::qt((ranks - 0.5) / length(sorted), panel$df)
  limits <- lapply(analytic_envelope(ranks, 0, 0.95, FALSE), function(limit) {
    stats::qt(stats::pnorm(limit), panel$df)
  })
  defaults <- list(xlab = "t quantile", ylab = "Deletion residual")
  style <- open_panel(range(at), range(sorted[ranks], at), defaults, settings, at, sorted)
  draw_band(at, limits$lower, limits$upper)
  graphics::abline(0, 1, lwd = 2, col = colours$line, untf = TRUE)
  draw_points(at, sorted[ranks], style)
  draw_caption("Shaded: 95% limits, if normal")
}
