# Printing and plotting a robust fit.

robust_name <- function(info) {
  if (is_from_glm(info)) {
    return("Robust quasi-likelihood")
  }
  switch(info$method,
    mm = "MM-estimate", huber = "Huber's M-estimate", bisquare = "Bisquare M-estimate",
    lts = "Least trimmed squares, reweighted", paste("Quantile", format_number(info$tau, 7))
  )
}

#' @rdname robust_fit
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_robust_fit <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_comparison(x, paste(robust_name(info), "beside", original_name(info)), n, digits)
    count <- sum(abs(info$cases$residual) > 2.5, na.rm = TRUE)
    furthest <- shorten(info$cases$case[largest(info$cases$residual, min(count, 4))], 16)
    if (anyNA(x$std.error[1]) && !is.null(info$causes)) {
      return(say(info$causes))
    }
    say(
      count_far_cases(info, count, digits),
      if (count > 0) paste0(if (count > 4) ", most of all " else ": ", enumerate(furthest)), "."
    )
    if (info$method == "lts" && info$n < 100 * info$rank) {
      say("With so few cases these standard errors run small; \"mm\" is safer for tests.")
    }
    say(info$causes)
  })
}

count_far_cases <- function(info, count, digits) {
  cases <- count_of(count, "case")
  if (!is_from_glm(info)) {
    scale <- format_number(info$scale, digits)
    verb <- if (count == 1) " lies" else " lie"
    return(paste0("The residuals' scale is ", scale, ". ", cases, verb, " beyond 2.5 times that"))
  }
  paste0(
    if (info$model$family$family == "Gamma") {
      paste0("The robust dispersion is ", format_number(info$scale^2, digits), ". ")
    },
    cases, if (count == 1) " has" else " have", " a Pearson residual beyond 2.5"
  )
}

#' @rdname robust_fit
#' @param object A result of `robust_fit()`.
#' @importFrom stats weights
#' @export
weights.regdiag_robust_fit <- function(object, ...) {
  cases <- check_intact(object)$cases
  stats::setNames(cases$weight, cases$case)
}

#' @rdname robust_fit
#' @export
summary.regdiag_robust_fit <- function(object, ...) {
  as.data.frame(check_intact(object)$cases)
}

#' @rdname robust_fit
#' @param which `"coefficients"`, `"cases"` or both.
#' @export
plot.regdiag_robust_fit <- function(x, which = c("coefficients", "cases"), label = 4, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  draw_panels(check_choices(which, c("coefficients", "cases"), "which"), function(panel) {
    if (panel == "coefficients") {
      draw_comparison(x, if (is_from_glm(info)) "robust" else robust_name(info), list(...))
    } else {
      draw_outlier_map(info, label, list(...))
    }
  })
  invisible(x)
}

draw_outlier_map <- function(info, label, settings) {
  cases <- info$cases
  measured <- info$measured
  axis <- if (is_from_glm(info)) "Robust Pearson residual" else "Robust residual"
  if (measured == 0) {
    return(draw_index(cases$residual, cases$case, axis, 0, c(-2.5, 2.5), label, settings))
  }
  cutoff <- sqrt(stats::qchisq(0.975, measured))
  style <- open_panel(
    range(0, cutoff, finite_range(cases$distance)), range(-3, 3, finite_range(cases$residual)),
    list(xlab = "Robust distance", ylab = axis), settings, cases$distance, cases$residual
  )
  draw_points(cases$distance, cases$residual, style)
  draw_reference_lines(h = c(-2.5, 2.5), v = cutoff)
  # A remote case that fits is harmless, so it is labelled only if there is room.
  rows <- largest(pmax(abs(cases$residual) / 2.5, pmin(cases$distance / cutoff, 1.05)), label)
  draw_labels(cases$distance, cases$residual, rows, cases$case[rows])
  band <- if (is_from_glm(info)) "residuals of 2.5" else "2.5 scales"
  draw_caption(paste0("Dotted: ", band, ", and the 97.5% distance"))
}
