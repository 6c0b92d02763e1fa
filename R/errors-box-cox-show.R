# Printing and plotting the power of the response.

family_title <- function(family) {
  c("box-cox" = "Box-Cox", "yeo-johnson" = "Yeo-Johnson")[[family]]
}

#' @rdname box_cox
#' @export
print.regdiag_box_cox <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste(family_title(info$family), "power of", shorten(info$name, 50)))
    print_head(as.data.frame(x)[2:6], n, digits, "row")
    print_tests(summary(x), digits)
    say(
      "Power 0 is the logarithm. The interval is 95% profile likelihood. ",
      if (isTRUE(x$conf.low <= 1 && x$conf.high >= 1)) {
        "It holds 1, so no change is called for."
      } else if (!is.na(x$estimate)) {
        power <- if (is.na(x$rounded)) round(x$estimate, 2) else x$rounded
        paste0("Try ", power_text(info$name, power, info$family), " as the response.")
      }
    )
    say(info$causes)
  })
}

#' @rdname box_cox
#' @export
summary.regdiag_box_cox <- function(object, ...) {
  as.data.frame(check_intact(object)$tests)
}

#' @rdname box_cox
#' @export
plot.regdiag_box_cox <- function(x, which = c("profile", "constructed"), label = 3, ...) {
  info <- check_intact(x)
  label <- check_count(label, "label")
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  draw_panels(check_choices(which, c("profile", "constructed"), "which"), function(panel) {
    if (panel == "constructed") {
      defaults <- list(xlab = paste("Constructed variable for", info$name), ylab = "Residual")
      return(
        draw_constructed_slope(
          info$constructed, info$residuals, info$cases, defaults, label, list(...)
        )
      )
    }
    curve <- stats::spline(info$curve$power, info$curve$statistic, 201, ties = mean)
    draw_likelihood(curve$x, curve$y, x[1, ], stats::qchisq(0.95, 1), info$name, list(...))
  })
  invisible(x)
}
