# Printing and plotting robust standard errors.

furthest_ratios <- function(x) {
  order(-abs(log(x$ratio)))
}

#' @rdname robust_se
#' @export
print.regdiag_robust_se <- function(x, n = 15, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, paste0("Robust standard errors (", info$variant, ")"))
    shown <- c("term", "estimate", "std.error", "statistic", "p.value", "std.error.model", "ratio")
    table <- as.data.frame(x)[if (nrow(x) > n) furthest_ratios(x) else TRUE, shown]
    table$term <- shorten(table$term, 19)
    table[c(2:4, 6)] <- lapply(table[c(2:4, 6)], format_number, digits)
    table$p.value <- format_p(table$p.value, digits)
    table$ratio <- format(round(table$ratio, digits - 1), nsmall = digits - 1)
    names(table)[c(4, 6)] <- c(if (is.finite(x$df[1])) "t" else "z", "model's")
    print_head(table, n, digits, "coefficient")
    say(
      "The ratio is the robust error over the model's own",
      if (nrow(x) > n) ", furthest from 1 first", ".",
      if (is.finite(x$df[1])) paste(" Tests are on", format_count(x$df[1]), "df."),
      if (isTRUE(info$clusters < 30) && !startsWith(info$variant, "CR3")) {
        " With so few clusters these errors tend to be too small; CR3 is safer."
      }
    )
    say(info$causes)
  })
}

#' @rdname robust_se
#' @export
plot.regdiag_robust_se <- function(x, ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  shown <- x[sort(utils::head(furthest_ratios(x), 20)), ]
  axis <- "Robust standard error over the model's"
  draw_ratio_chart(shown$ratio, shown$term, axis, c(0.8, 1.25), list(...))
  draw_caption(info$variant)
  invisible(x)
}
