# Printing and plotting the calibration of several categories.

print_category_calibration <- function(info, digits) {
  measures <- split(info$measures, info$measures$measure)
  with_interval <- function(own) {
    text <- function(values) sprintf("%.*f", digits - 1L, round(values, digits - 1) + 0)
    paste0(text(own$estimate), " (", text(own$conf.low), " to ", text(own$conf.high), ")")
  }
  table <- list2DF(list(
    category = shorten(names(info$categories), 16),
    share = rough_percent(field_of(info$categories, "share", 0)),
    intercept = with_interval(measures$intercept), slope = with_interval(measures$slope),
    brier = table_numbers(measures$brier$estimate, digits),
    auc = round(measures$auc$estimate, digits)
  ))
  faults <- category_faults(info)
  is_faulty <- nzchar(faults)
  print_head(table[order(!is_faulty & nrow(table) > 10), ], 10, digits, "such row")
  verdicts <- sprintf("For %s, %s.", in_quotes(names(faults)), faults)[is_faulty]
  say(paste(collapse = " ", c(
    utils::head(verdicts, 4),
    if (length(verdicts) > 4) paste(length(verdicts) - 4, "more have such faults."),
    if (!any(is_faulty)) "Intercepts are within chance of 0 and slopes of 1, and no curve bends.",
    if (category_tests(info) > 1) "That allows for the number of categories."
  )))
  is_few <- field_of(info$categories, "rarer", 0) < 100
  say(paste(collapse = " ", c(
    "Each row is one category against the rest. A slope below 1 marks overfitting, and an AUC of",
    "0.5 no skill.", if (any(is_few)) "Under 100 cases of a category show only gross faults.",
    "plot() shows the curves.", info$notes, info$causes
  )))
}

# Two categories are one test.
category_tests <- function(info) {
  shares <- field_of(info$categories, "share", 0)
  if (length(shares) == 2 && sum(shares) > 1 - 1e-9) 1 else length(shares)
}

# For each category, what is wrong with it by Bonferroni's rule, in words; "" for nothing.
category_faults <- function(info) {
  alpha <- (1 - info$level) / category_tests(info)
  vapply(info$categories, FUN.VALUE = "", function(own) {
    z <- (own$measures$estimate[1:2] - 0:1) / own$measures$std.error[1:2]
    faults <- stats::na.omit(calibration_faults(sign(z) * (two_sided_p(z, info$df) < alpha)))
    enumerate(c(
      if (length(faults) > 0) paste("the predictions are", enumerate(faults)),
      if (isTRUE(own$bend < alpha)) paste0("the curve bends (", state_p(own$bend, 2), ")")
    ), last = "and")
  })
}

# `curves` has the rows of the result.
draw_category_calibrations <- function(curves, info, settings) {
  names <- intersect(names(info$categories), curves$category)
  draw_panels(names, function(name) {
    own <- info$categories[[match(name, names(info$categories))]]
    curve <- curves[curves$category == name, ]
    if (length(names) == 1) {
      xlab <- paste("Predicted probability that", info$response, "is", name)
      draw_calibration(curve, own, c(settings, if (is.null(settings[["xlab"]])) list(xlab = xlab)))
    } else {
      slope <- sprintf("%.2f", own$measures$estimate[2])
      # Narrow margins have no room for level numbers.
      settings$las <- settings[["las"]] %||% 0
      draw_calibration(curve, own, settings, paste0(shorten(name, 20), ": slope ", slope))
    }
  })
}
