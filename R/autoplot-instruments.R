# The confidence sets of `instrument_test()`, drawn by ggplot2: see autoplot.R.

# nolint start: object_name_linter. The generic is ggplot2's.

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_instrument_test <- function(object, terms = NULL, ...) {
  sets <- chosen_sets(object, terms)
  if (length(sets) == 0) {
    abort_no_rows()
  }
  tests <- c("Anderson-Rubin", "Wald")
  names <- make.unique(shorten(without_backticks(names(sets)), 30))
  table <- do.call(rbind, Map(unname(sets), factor(names, names), f = function(set, name) {
    data.frame(
      term = name, test = rep(tests, each = length(set$values)),
      value = set$values, p.value = c(set$p, set$p_usual)
    )
  }))
  level <- sets[[1]]$level
  mapping <- gg_mapping(x = "value", y = "p.value", colour = "test", linetype = "test")
  ggplot2::ggplot(table, mapping) +
    ggplot2::geom_hline(yintercept = 1 - level, linetype = "dotted") +
    ggplot2::geom_line(linewidth = 0.8, na.rm = TRUE) +
    ggplot2::facet_wrap("term", scales = "free_x", ncol = ceiling(length(sets) / 3)) +
    ggplot2::scale_colour_manual(values = c(colours$accent, colours$line)) +
    ggplot2::labs(
      x = "Coefficient", y = "p-value", colour = NULL, linetype = NULL,
      caption = paste("The", format_percent(level), "set is where a curve is above the dotted line")
    )
}

# nolint end
