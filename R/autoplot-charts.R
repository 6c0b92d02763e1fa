# Results with a row for each coefficient, term or check, drawn by ggplot2: see autoplot.R.

# A factor that sets `labels` down an axis in their order.
gg_downwards <- function(labels) {
  labels <- make.unique(labels)
  factor(labels, rev(labels))
}

# A facet for each `term` of `table`, whose `estimate`s, from `conf.low` to `conf.high`, are those
# of each `fit`. The first and the last are factors.
gg_intervals <- function(table, caption) {
  if (nrow(table) == 0) {
    abort_no_rows()
  }
  table$fit <- factor(table$fit, rev(levels(droplevels(table$fit))))
  # Zero is drawn only where it is near, or it would squeeze the intervals of a precise estimate.
  is_near <- abs(table$estimate) <= 1.5 * (table$conf.high - table$conf.low)
  zeros <- data.frame(term = unique(table$term[which(is_near)]))
  zeros$at <- numeric(nrow(zeros))
  tints <- rep_len(c(colours$point, colours$series), nlevels(table$fit))
  ggplot2::ggplot(table, gg_mapping(x = "estimate", y = "fit", colour = "fit")) +
    list(if (nrow(zeros) > 0) {
      ggplot2::geom_vline(gg_mapping(xintercept = "at"), zeros, linetype = "dotted")
    }) +
    ggplot2::geom_linerange(
      gg_mapping(xmin = "conf.low", xmax = "conf.high"), linewidth = 0.8, na.rm = TRUE
    ) +
    ggplot2::geom_point(size = 2, na.rm = TRUE) +
    ggplot2::facet_wrap(
      "term", scales = "free_x", ncol = ceiling(nlevels(table$term) / 4)
    ) +
    ggplot2::scale_x_continuous(
      n.breaks = 4, expand = ggplot2::expansion(0.12),
      guide = ggplot2::guide_axis(check.overlap = TRUE)
    ) +
    ggplot2::scale_colour_manual(values = rev(tints), guide = "none") +
    ggplot2::labs(x = "Coefficient", y = NULL, caption = caption)
}

# The rows of a table of coefficients that `terms` names, or else those that `change` most.
gg_coefficient_rows <- function(names, terms, change) {
  if (is.null(terms)) {
    return(sort(utils::head(order(-abs(change)), gg_most_panels)))
  }
  unique(match_terms(terms, names))
}

# The `old` estimates and errors of `x`, with intervals on `df`, over the `new` table.
gg_comparison <- function(x, terms, old, df, new, names, change, level = 0.95) {
  rows <- gg_coefficient_rows(x$term, terms, change)
  labels <- make.unique(shorten(without_backticks(x$term), 30))
  tables <- Map(list(wald_table(old, df, level), new), names, f = function(table, name) {
    columns <- unclass(table)[c("estimate", "conf.low", "conf.high")]
    data.frame(term = labels, fit = rep(name, nrow(x)), columns)[rows, ]
  })
  table <- do.call(rbind, tables)
  table[c("term", "fit")] <- list(factor(table$term, labels[rows]), factor(table$fit, names))
  gg_intervals(table, gg_caption(
    paste(format_percent(level), "intervals"), gg_panels_note(length(rows), nrow(x), terms)
  ))
}

gg_refit <- function(x, terms, name) {
  df <- remedy_test_df(x)
  old <- list(estimate = x$estimate.ols, std.error = x$std.error.ols)
  first <- if (is_from_glm(about(x))) "Maximum likelihood" else "Least squares"
  gg_comparison(x, terms, old, df, wald_table(x, df, 0.95), c(first, name), x$change)
}

gg_other_errors <- function(x, terms, df, name) {
  old <- list(estimate = x$estimate, std.error = x$std.error.model)
  change <- log(x$std.error / x$std.error.model)
  gg_comparison(x, terms, old, df, x, c("Model", name), change, about(x)[["level"]] %||% 0.95)
}

# nolint start: object_name_linter. The generic is ggplot2's.

#' @rdname regdiag_autoplot
#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_robust_fit <- function(object, terms = NULL, ...) {
  gg_refit(object, terms, sub(", reweighted", "", robust_name(check_intact(object))))
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_gls_fit <- function(object, terms = NULL, ...) {
  gg_refit(object, terms, "GLS")
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_robust_se <- function(object, terms = NULL, ...) {
  info <- check_intact(object)
  # The table's own df are those of the clusters, unless tests are by z.
  df <- if (any(is.infinite(object$df))) Inf else info$n - info$df_model
  gg_other_errors(object, terms, df, shorten(info$variant, 24))
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_bootstrap_coefs <- function(object, terms = NULL, ...) {
  info <- check_intact(object)
  gg_other_errors(object, terms, info$df, paste("Bootstrap,", interval_name(info)))
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_collinearity <- function(object, ...) {
  check_intact(object)
  if (nrow(object) == 0) {
    abort_no_rows()
  }
  table <- as.data.frame(object)[utils::head(order(-object$net.inflation), 20), ]
  aliased <- ifelse(is.infinite(table$gvif), " (aliased)", "")
  table$term <- gg_downwards(paste0(shorten(without_backticks(table$term), 30), aliased))
  differs <- which(abs(log(table$se.inflation / table$net.inflation)) > 0.01)
  caption <- gg_caption(
    "Dotted: a VIF of 10", if (length(differs) > 0) "Open: with what centring would remove",
    if (nrow(object) > 20) paste("The largest 20 of", format_count(nrow(object)))
  )
  ggplot2::ggplot(table, gg_mapping(x = "net.inflation", y = "term")) +
    ggplot2::geom_vline(xintercept = sqrt(10), linetype = "dotted") +
    ggplot2::geom_linerange(
      gg_mapping(xmax = "net.inflation"), xmin = 0, colour = colours$guide, na.rm = TRUE
    ) +
    ggplot2::geom_point(gg_mapping(x = "se.inflation"), table[differs, ], shape = 1, size = 2.5) +
    ggplot2::geom_point(colour = colours$line, size = 2.5, na.rm = TRUE) +
    ggplot2::scale_x_log10(limits = function(limits) c(min(limits, 1), max(limits))) +
    ggplot2::labs(x = "Inflation of the standard error", y = NULL, caption = caption)
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_diagnose <- function(object, ...) {
  check_intact(object)
  if (nrow(object) == 0) {
    abort_no_rows()
  }
  tints <- c(problem = colours$accent, note = "#E69F00", ok = colours$line, skipped = colours$guide)
  table <- as.data.frame(object)[c("check", "term", "status", "size", "p.value")]
  term <- ifelse(is.na(table$term), "", paste0(": ", shorten(without_backticks(table$term), 24)))
  table$check <- gg_downwards(paste0(table$check, term))
  table$status <- factor(table$status, names(tints))
  table$label <- mapply(table$size, table$p.value, FUN = function(size, p) {
    toString(c(if (!is.na(size)) paste("size", format_number(size)), if (!is.na(p)) state_p(p, 2)))
  })
  first <- utils::head(object$finding[object$status %in% "problem"], 1)
  # Sizes have no common unit, so they are written and not put on an axis.
  ggplot2::ggplot(table, gg_mapping(x = "status", y = "check")) +
    ggplot2::geom_point(gg_mapping(colour = "status"), size = 3.5) +
    ggplot2::geom_text(gg_mapping(label = "label"), hjust = 0, nudge_x = 0.1, size = 3) +
    ggplot2::scale_x_discrete(
      limits = names(tints), position = "top", expand = ggplot2::expansion(add = c(0.3, 0.5))
    ) +
    ggplot2::scale_colour_manual(values = tints, guide = "none") +
    ggplot2::labs(
      x = NULL, y = NULL, caption = "Each check measures size in its own way: see ?diagnose",
      subtitle = if (length(first) > 0) paste(strwrap(first, 70), collapse = "\n")
    )
}

# nolint end
