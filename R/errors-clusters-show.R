# Printing and plotting a test of clustering.

#' @rdname cluster_test
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_cluster_test <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(
      x, paste0("Errors in the ", count_of(length(info$reach), "cluster"), " of ", info$by)
    )
    table <- as.data.frame(x)[if (nrow(x) > n) order(-x$design.effect) else TRUE, ]
    rounded <- function(values) format_number(round(values, 1 + (values < 10)), digits)
    shown <- c(
      list(shorten(table$term, 17)),
      lapply(table[c("design.effect", "effective.clusters", "df")], rounded),
      lapply(table[c("estimate.within", "estimate.between")], format_number, digits),
      list(format_p(table$p.value, digits))
    )
    shown[5:7] <- lapply(shown[5:7], function(text) replace(text, is.na(table$estimate.within), ""))
    names(shown) <- c("term", "design effect", "effective", "df", "within", "between", "p.value")
    print_head(
      list2DF(shown[seq_len(4 + 3 * any(!is.na(table$estimate.within)))]), n, digits, "coefficient"
    )
    say(correlation_sentence(info$tests, digits), " ", effect_sentence(x, digits))
    say(mundlak_sentence(info$tests, digits))
    say(leverage_sentence(info$clusters, digits))
    print_left_out(x)
    say(info$causes)
  })
}

correlation_sentence <- function(tests, digits) {
  if (is.na(tests$statistic[1])) {
    return("The model leaves no differences between the clusters' means to test.")
  }
  paste0(
    "Intraclass correlation ", format_number(round(tests$estimate[1], digits), digits), " (F = ",
    format_number(tests$statistic[1], digits), ", ", state_p(tests$p.value[1], digits), ")."
  )
}

effect_sentence <- function(x, digits) {
  paste0(
    "A standard error should be the root of its design effect times as large: ",
    "use robust_se() with type \"CR2\".",
    if (isTRUE(min(x$df, Inf, na.rm = TRUE) < 4)) {
      paste0(
        " Too few clusters inform ", enumerate(shorten(x$term[which(x$df < 4)], 20), 2),
        " to trust even that."
      )
    }
  )
}

mundlak_sentence <- function(tests, digits) {
  if (!is.na(tests$p.value[2])) {
    paste0(
      "Slopes within and between clusters ",
      if (tests$p.value[2] < 0.05) "differ" else "do not clearly differ",
      " (Mundlak, ", state_p(tests$p.value[2], digits), ")",
      if (tests$p.value[2] < 0.05) ": add the clusters as a factor, or their means", "."
    )
  }
}

leverage_sentence <- function(clusters, digits) {
  if (is_constant(clusters$leverage)) {
    return("Every cluster has the same leverage.")
  }
  top <- largest(signif(clusters$leverage, 8), 3)
  shares <- clusters$leverage[top] / mean(clusters$leverage)
  paste0(
    "Most leverage: ", enumerate(shorten(clusters$cluster[top], 20)), ", with ",
    enumerate(format_number(shares, digits - 1 + (digits == 1))), " times the mean."
  )
}

#' @rdname cluster_test
#' @param object A result of `cluster_test()`.
#' @export
summary.regdiag_cluster_test <- function(object, which = "tests", ...) {
  list2DF(check_intact(object)[[check_choice(which, c("tests", "clusters"), "which")]])
}

#' @rdname cluster_test
#' @export
plot.regdiag_cluster_test <- function(x, which = c("means", "effects"), ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  clusters <- info$clusters
  is_named <- length(clusters$cluster) <= 30
  draw_panels(check_choices(which, c("means", "effects", "leverage"), "which"), function(panel) {
    switch(panel,
      means = with_level_room(if (is_named) clusters$cluster, list(...), draw_cluster_means(
        list(
          means = clusters$mean.residual, reach = info$reach, labels = clusters$cluster,
          by = info$by
        ),
        list(...), is_named
      )),
      effects = draw_design_effects(x$design.effect, x$term, list(...)),
      leverage = draw_index(
        clusters$leverage, clusters$cluster, "Leverage", mean(clusters$leverage), NULL, 3,
        list(...), info$by
      )
    )
  })
  invisible(x)
}

# Each of the `means` against its `reach`, which is how far chance takes a cluster of its size.
draw_cluster_means <- function(panel, settings, is_named = FALSE) {
  order <- order(panel$means)
  means <- panel$means[order]
  reach <- panel$reach[order]
  is_few <- length(means) <= 300
  at <- seq_along(means)
  defaults <- list(xlab = paste0(panel$by, ", from lowest to highest"), ylab = "Mean residual")
  limits <- range(finite_range(means), c(-1.3, 1.3) * median_of(reach))
  limits <- pad_range(limits, 0.05)
  style <- if (is_named) {
    open_level_panel(panel$labels[order], limits, defaults, settings, means / reach, means)
  } else {
    open_panel(range(at), limits, defaults, settings, at, means)
  }
  draw_step_band(if (is_few) reach else median_of(reach))
  graphics::abline(h = 0, col = colours$guide)
  shown <- if (is_few) {
    at
  } else {
    unique(c(order_probe(at, 2000), utils::head(at, 50), utils::tail(at, 50)))
  }
  draw_symbols(at, means, shown, style, list(col = colours$line, cex = symbol_size(length(shown))))
  ends <- intersect(largest(means, 3), which(abs(means) > reach))
  draw_labels(at, means, ends, panel$labels[order][ends])
  draw_caption("Shaded: \u00b1 2 SE, if independent")
}

# As many as the panel has room for.
draw_design_effects <- function(effects, terms, settings) {
  begin_panel(settings)
  room <- min(max(graphics::par("pin")[2] / (0.9 * graphics::par("csi")), 3), 15)
  shown <- sort(utils::head(order(-abs(log(effects))), floor(room)))
  draw_ratio_chart(effects[shown], terms[shown], "Design effect", c(0.5, 2), settings)
  draw_caption("Variance with clusters, over that without")
}
