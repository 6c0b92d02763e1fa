#' The joint confidence region of two coefficients
#'
#' Shows what collinearity does to a pair of estimates. A long, thin ellipse says that the data
#' fix one combination of the two well and another badly. Both intervals can then hold 0 while
#' the ellipse is far from the origin: one of the predictors matters, but the data cannot say
#' which.
#'
#' The region is Wald's: the pairs that the F test on 2 degrees of freedom does not reject, or
#' the chi-square test if the dispersion is fixed. Its shadows on the axes hold for both
#' coefficients at once, and so are wider than the separate intervals.
#'
#' @inheritParams hat_values
#' @param terms Two coefficients, or a term that has two. By default, the two slopes whose
#'   estimates are most correlated.
#' @param level The confidence level.
#' @param object A result of this function.
#' @return A data frame with a row for each of the two: `term`, `estimate`, `std.error`, its own
#'   interval `conf.low` and `conf.high`, the ellipse's shadow `joint.low` and `joint.high`, and
#'   the `correlation` of the estimates. `summary()` gives 201 points around the ellipse.
#' @family collinearity
#' @export
#' @examples
#' region <- coef_ellipse(lm(mpg ~ disp + cyl + hp, mtcars), c("disp", "cyl"))
#' region
#' plot(region)
coef_ellipse <- function(fit, terms = NULL, level = 0.95) {
  model <- read_model(fit, "coef_ellipse") %||% return(by_response(fit))
  model <- with_design_errors(model)
  level <- check_probability(level, "level")
  check_error_left(model, "A confidence ellipse")
  inverse <- t(covariance_root(model))
  errors <- column_lengths(inverse)
  if (!all(is.finite(errors))) {
    abort_damaged("its decomposition holds impossible values")
  }
  inverse <- inverse / rep(errors, each = model$rank)
  pair <- ellipse_pair(model, terms, inverse)
  # The sine keeps its digits when the correlation is nearly 1.
  angle <- qr.R(qr(inverse[, pair], tol = 0))
  estimate <- unname(model$coefficients[pair])
  error <- errors[pair] * sqrt(model$dispersion)
  df <- interval_df(model)
  reach <- stats::qt((1 + level) / 2, df) * error
  shadow <- sqrt(2 * stats::qf(level, 2, df)) * error
  statistic <- sum(backsolve(angle, estimate / error, transpose = TRUE)^2) / 2
  table <- list(
    term = names(model$coefficients)[pair], estimate = estimate, std.error = error,
    conf.low = estimate - reach, conf.high = estimate + reach,
    joint.low = estimate - shadow, joint.high = estimate + shadow,
    correlation = rep(angle[1, 1] * angle[1, 2], 2)
  )
  turns <- seq(0, 2 * pi, length.out = 201)
  outline <- t(estimate + shadow * crossprod(angle, rbind(cos(turns), sin(turns))))
  new_result(
    table, "coef_ellipse", model, level = level, pair = table,
    outline = stats::setNames(as.data.frame(outline), table$term),
    p_value = stats::pf(statistic, 2, df, lower.tail = FALSE)
  )
}

ellipse_pair <- function(model, terms, inverse) {
  owners <- coefficient_owners(model)
  pair <- select_coefficients(terms, coefficient_names(model), owners, model$rank)
  if (is.null(terms) && model$rank > 2) {
    slopes <- setdiff(pair, 1[model$has_intercept])
    sizes <- round(abs(crossprod(inverse[, slopes])), 10)
    return(slopes[sort(arrayInd(which.max(replace(sizes, !upper.tri(sizes), -1)), dim(sizes)))])
  }
  if (length(pair) != 2) {
    abort(
      "A confidence ellipse needs 2 coefficients, but ",
      if (is.null(terms)) "the model has " else "`terms` gives ", length(pair), ": ",
      enumerate(names(model$coefficients)[pair]), ". ",
      if (is.null(terms)) "Add a predictor." else "Name two."
    )
  }
  pair
}

#' @rdname coef_ellipse
#' @export
summary.regdiag_coef_ellipse <- function(object, ...) {
  check_intact(object)$outline
}

#' @rdname coef_ellipse
#' @export
print.regdiag_coef_ellipse <- function(x, n = 2, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste("Joint", format_percent(info$level), "confidence region (Wald)"))
    table <- as.data.frame(x)[c(1, 2, 4:7)]
    table$term <- shorten(table$term, 20)
    table[-1] <- lapply(table[-1], format_number, digits)
    print_head(table, 2, digits, "coefficient")
    say(
      "The estimates have correlation ", format_number(x$correlation[1], digits),
      ". That both are 0 has ", state_p(info$p_value, digits), "."
    )
  })
}

#' @rdname coef_ellipse
#' @export
plot.regdiag_coef_ellipse <- function(x, ...) {
  info <- check_intact(x)
  pair <- info$pair
  limits <- lapply(1:2, function(i) {
    own <- pad_range(c(pair$joint.low[i], pair$joint.high[i]), 0.05)
    # The origin is shown if that leaves the ellipse a third of the axis.
    if (diff(range(own, 0)) < 3 * diff(own)) range(own, 0) else own
  })
  axes <- paste("Coefficient of", without_backticks(pair$term))
  style <- open_panel(limits[[1]], limits[[2]], list(xlab = axes[1], ylab = axes[2]), list(...))
  graphics::polygon(info$outline, col = "#CFE5F2", border = colours$line, lwd = 2)
  graphics::rect(
    pair$conf.low[1], pair$conf.low[2], pair$conf.high[1], pair$conf.high[2],
    lty = 2, border = colours$accent
  )
  graphics::abline(h = 0, v = 0, col = colours$guide)
  draw_symbols(pair$estimate[1], pair$estimate[2], 1, style, list(col = colours$line))
  draw_caption(paste(format_percent(info$level), "jointly. Dashed: the separate intervals"))
  invisible(x)
}
