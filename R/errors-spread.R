#' Spread-level plot
#'
#' Whether the spread of the errors grows with the level of the response, and the power of
#' the response that would stop it.
#'
#' The plot has the absolute studentized residuals against the fitted values, both on log
#' scales. If the spread is proportional to the level to the power \eqn{b}, the line has slope
#' \eqn{b}, and the response to the power \eqn{1 - b} has constant spread, with 0 standing for
#' the logarithm. The line is Huber's M-estimate, as in `car::spreadLevelPlot()`.
#'
#' It is a quick guide, and needs fitted values that differ by a good factor. [box_cox()] gives
#' an estimate with an interval. Cases whose fitted value is not positive are left out.
#'
#' @section By groups:
#' With `by` it is Tukey's own plot, as from `car::spreadLevelPlot(y ~ g)`: the distance between the
#' hinges of the response in each group, against its median. The printout gives the power a rough
#' standard error, by the least-squares formula. The fit gives only the response and the cases, so
#' `lm(y ~ 1)` will do, and the spread includes whatever other predictors explain.
#'
#' Every group counts alike, so merge small ones. A group whose median or spread is not positive is
#' left out, where car may add a constant to the response. A fit with an offset, or with weights
#' other than frequencies, is refused.
#'
#' @section Mixed models:
#' The plot has the conditional residuals, each over its own standard deviation, against the fitted
#' values that include the random effects. In small groups those are uncertain, which flattens the
#' line; [box_cox()] does not suffer from that.
#'
#' @inheritParams hat_values
#' @param by Groups of cases: a one-sided formula, whose variables are crossed, or a vector, matched
#'   to the fit as in [group_influence()].
#' @inheritParams group_influence
#' @return A data frame with one row: the line's `slope`, the suggested `power`, `rounded`, which
#'   is the nearest half to that, `anscombe`, and the number of cases `n`. Anscombe's power is a
#'   second opinion from the Breusch-Pagan regression: 1 less half its slope times the mean fit.
#'   With `by` it is `NA`, and `summary()` gives a row for each `group`: its `n`, `lower.hinge`,
#'   `median`, `upper.hinge` and `spread`.
#' @family errors
#' @order 1
#' @export
#' @examples
#' spread <- spread_level(lm(Ozone ~ Temp + Wind, airquality))
#' spread
#' plot(spread)
#'
#' spread_level(lm(count ~ spray, InsectSprays), by = ~spray)
spread_level <- function(fit, by = NULL, data = NULL) {
  model <- read_model(fit, "spread_level") %||% return(by_response(fit))
  if (!is.null(by)) {
    return(spread_by_groups(model, by, data))
  }
  check_error_left(model, "A spread-level plot")
  answer <- independent_measures(model, "rstudent")
  fitted <- tidy_fitted(model)
  spread <- abs(answer$columns$rstudent)
  rows <- which(fitted > 0 & spread > 1e-12)
  if (length(rows) < 3 || is_constant(fitted[rows])) {
    abort(
      "A spread-level plot needs positive fitted values that vary, but ",
      if (length(rows) < 3) paste("only", length(rows), "can be used") else "they are all the same",
      ". Add a predictor, or a constant to the response; or use variance_test()."
    )
  }
  line <- run_kernel(rust_huber_line, log(fitted[rows]), log(spread[rows]))
  table <- spread_power_columns(line[2], anscombe_power(model, fitted), length(rows))
  unplaced <- which(fitted <= 0)
  causes <- c(
    deletion_causes(model, answer),
    if (length(unplaced) > 0) {
      paste0(
        "The fitted value is not positive for ", name_cases(model, unplaced),
        ", so the plot leaves ",
        "such cases out. If they are many, add a constant to the response or use box_cox()."
      )
    }
  )
  new_result(
    table, "spread_level", with_residual_note(model, check_residual_type(model, "conditional")),
    intercept = line[1], fitted = fitted[rows], spread = spread[rows],
    cases = used_labels(model, rows), response = variable_names(model, 1),
    causes = warn_once(causes)
  )
}

spread_power_columns <- function(slope, anscombe, n) {
  list(
    slope = slope, power = 1 - slope, rounded = round(2 * (1 - slope)) / 2, anscombe = anscombe,
    n = n
  )
}

# `levels` names what the spread was set against.
spread_advice <- function(x, levels) {
  if (x$rounded == 1) {
    "The spread hardly changes with the level, so no power is called for."
  } else if (abs(x$rounded) > 3) {
    paste("So extreme a power means that the", levels, "span too small a factor to choose one.")
  } else {
    paste0("The spread would be about constant for ", power_text(about(x)$response, x$rounded), ".")
  }
}

anscombe_power <- function(model, fitted) {
  squares <- (model$pearson / sqrt(model$dispersion))^2
  levels <- fitted / mean(fitted)
  if (mean(fitted) > 0) {
    1 - stats::cov(squares, levels) / (2 * mean(squares) * stats::var(levels))
  } else {
    NA_real_
  }
}

#' @rdname spread_level
#' @export
print.regdiag_spread_level <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Spread against level, by Huber's line on log scales")
    print_head(x, n, digits, "row")
    say(spread_advice(x, "fitted values"))
    say(info$causes)
  })
}

#' @rdname spread_level
#' @export
plot.regdiag_spread_level <- function(x, label = 3, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  defaults <- list(xlab = "Fitted value", ylab = "Absolute studentized residual")
  points <- list(level = info$fitted, spread = info$spread, labels = info$cases)
  draw_spread_line(x, points, largest(info$spread, label), defaults, list(...))
  invisible(x)
}

# The `points` have a `level`, a `spread` and `labels`, which are drawn at `rows`.
draw_spread_line <- function(x, points, rows, defaults, settings) {
  xlim <- finite_range(points$level)
  along <- seq(log(xlim[1]), log(xlim[2]), length.out = 100)
  line <- exp(about(x)$intercept + x$slope[1] * along)
  ylim <- finite_range(c(finite_range(points$spread), line[line > 0]))
  style <- open_panel(xlim, ylim, c(defaults, log = "xy"), settings)
  draw_points(points$level, points$spread, style)
  draw_curve(exp(along), line, colours$line)
  draw_labels(points$level, points$spread, rows, points$labels[rows])
  draw_caption(
    paste0("Slope ", format_number(x$slope[1], 2), ", power ", format_number(x$power[1], 2))
  )
}
