# Comparisons of fits and calibration curves, for ggplot2 and broom: see autoplot.R and tidy.R.

# nolint start: object_name_linter. The generics are ggplot2's and broom's.

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_compare_fits <- function(object, terms = NULL, ...) {
  info <- check_intact(object)
  table <- as.data.frame(object)
  if (!is.null(terms)) {
    table <- table[table$term %in% table$term[match_terms(terms, table$term)], ]
  } else if (any(table$term != "(Intercept)")) {
    table <- table[table$term != "(Intercept)", ]
  }
  # Coefficients on different scales must not share an axis.
  scale <- info$models$scale[match(table$model, info$models$model)]
  panel <- paste(match(table$term, table$term), match(scale, scale))
  title <- shorten(without_backticks(table$term), 30)
  if (length(unique(scale)) > 1) {
    title <- paste0(title, ", for ", shorten(without_backticks(scale), 20))
  }
  first <- which(!duplicated(panel))
  shown <- gg_first_panels(first[order(match(table$term, table$term)[first])], terms)
  table$term <- factor(panel, panel[shown], make.unique(title[shown]))
  table$fit <- factor(table$model, info$models$model, make.unique(shorten(info$models$model, 24)))
  gg_intervals(table[!is.na(table$term), ], gg_caption(
    paste(format_percent(info$level), "intervals"),
    gg_panels_note(length(shown), length(first), terms)
  ))
}

#' @exportS3Method ggplot2::autoplot
autoplot.regdiag_calibration_curve <- function(object, ...) {
  info <- check_intact(object)
  categories <- object[["category"]] %||% character(nrow(object))
  panels <- lapply(unique(categories), function(category) {
    own <- as.data.frame(object)[categories == category, ]
    list(
      title = category, x = own$predicted, y = own$observed, case = own$quantile, is_exact = TRUE,
      lower = own$conf.low, upper = own$conf.high, fitted = own$predicted
    )
  })
  caption <- gg_caption(
    "Points: the smoothed curve, at quantiles of the predictions",
    if (!is.null(info[["resamples"]])) "Corrected for optimism",
    paste("Shaded:", format_percent(info$level), "band"), "Dashed: ideal"
  )
  gg_panels(panels, "Predicted probability", "Observed share", caption)
}

#' @exportS3Method generics::glance
glance.regdiag_compare_fits <- function(x, ...) {
  models <- summary(x)
  tidy_table(models[c(setdiff(names(models), "nobs"), "nobs")])
}

#' @exportS3Method generics::glance
glance.regdiag_calibration_curve <- function(x, ...) {
  info <- check_intact(x)
  measures <- summary(x)
  # On new data the cases are not the fit's.
  cases <- if (is.null(info[["resamples"]])) info$rows_used else info$n
  columns <- split(measures$estimate, factor(measures$measure, unique(measures$measure)))
  columns$nobs <- rep(cases, length(columns$slope))
  columns$category <- unique(measures[["category"]])
  tidy_table(columns)
}

# nolint end
