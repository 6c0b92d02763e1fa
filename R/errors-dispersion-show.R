# Printing and plotting the tests of dispersion.

#' @rdname dispersion_test
#' @export
print.regdiag_dispersion_test <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(
      x, paste("Dispersion, against the", sub("poisson", "Poisson", info$kind), "variance")
    )
    table <- as.data.frame(x)[-6]
    names(table)[5] <- "z"
    print_tests(table, digits)
    advice <- if (isTRUE(info[["is_mixed"]])) mixed_dispersion_advice else dispersion_sentences
    say(info[["advice"]] %||% advice(x, digits))
  })
}

dispersion_sentences <- function(x, digits) {
  info <- about(x)
  paste0(
    if (!isTRUE(info$is_robust)) {
      "Dispersion is Pearson's chi-square against its df. "
    } else {
      paste0(
        "Pearson's chi-square misleads for ",
        if (info$is_person_time) "events in person-time" else "these counts",
        ", so the ratio is that of the robust variances to the model's. "
      )
    },
    if (info$is_quasi && isTRUE(info$is_robust)) {
      "The quasi family's standard errors rest on that chi-square: use robust_se()."
    } else if (info$is_quasi) {
      "The quasi family has already allowed for it."
    } else if (isTRUE(x$p.value[1] < 0.05 && x$ratio[1] > 1)) {
      paste0(
        "Standard errors should be about ", format_number(sqrt(x$ratio[1]), digits),
        " times as large: use ",
        if (info$kind %in% c("poisson", "binomial") && !isTRUE(info$is_robust)) {
          paste0("quasi", info$kind, " or ")
        },
        "robust_se()."
      )
    },
    if (info$has_frequencies) " Each row counts once: say what the weights mean by with_design()."
  )
}

#' @rdname dispersion_test
#' @export
plot.regdiag_dispersion_test <- function(x, which = NULL, ...) {
  info <- check_intact(x)
  panels <- c("variance", if (!is.null(info$frequencies)) "counts")
  draw_panels(check_choices(which %||% panels, panels, "which"), function(panel) {
    if (panel == "variance") {
      draw_spread_bins(info$bins, 1, "Variance, relative to the family's", list(...))
    } else {
      draw_rootogram(info$frequencies, list(...))
    }
  })
  invisible(x)
}
