# Printing and plotting robust standard errors.

furthest_ratios <- function(x) {
  order(-abs(log(x$ratio)))
}

#' @rdname robust_se
#' @export
print.regdiag_robust_se <- function(x, n = 15, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    kind <- if (isTRUE(info[["is_survey"]])) "Design-based" else "Robust"
    print_heading(x, paste0(kind, " standard errors (", info$variant, ")"))
    table <- as.data.frame(x)[if (nrow(x) > n) furthest_ratios(x) else TRUE, ]
    has_own_df <- startsWith(info$variant, "CR2") || isTRUE(info[["is_pooled"]])
    shown <- c(
      list(term = shorten(table$term, 17)),
      lapply(table[c("estimate", "std.error", "conf.low", "conf.high")], format_number, digits),
      if (has_own_df) list(df = format_number(round(table$df, 1 * (table$df < 100)), 6)),
      list(
        p.value = format_p(table$p.value, digits),
        ratio = format(round(table$ratio, digits - 1), nsmall = digits - 1)
      )
    )
    print_head(list2DF(shown), n, digits, "coefficient")
    say(
      "The ratio is the robust error over ",
      if (isTRUE(info[["is_survey"]])) "that of glm() with these weights" else "the model's own",
      if (nrow(x) > n) ", furthest from 1 first", ". ", robust_notes(x, has_own_df)
    )
    say(info$causes)
  })
}

robust_notes <- function(x, has_own_df) {
  info <- about(x)
  is_plain <- grepl("^CR[01]", info$variant)
  is_few <- startsWith(info$variant, "CR2") && any(x$df < 4, na.rm = TRUE)
  paste0(
    if (!is.null(info[["level"]])) paste0("Intervals are ", format_percent(info$level), ". "),
    if (isTRUE(info[["is_pooled"]])) {
      "Tests are on Barnard and Rubin's df."
    } else if (has_own_df) {
      "Tests are on Satterthwaite's df."
    } else {
      paste0(
        "Tests are on ", if (is.finite(x$df[1])) paste(format_count(x$df[1]), "df") else "z", "."
      )
    },
    if (!is.null(info[["step"]])) paste0(" A lag is ", info$step, "."),
    if (isTRUE(info[["has_open_weights"]])) {
      " Each row counts as one case: if its weight is a frequency, say so by with_design()."
    },
    if (is_plain && isTRUE(info$clusters < 30)) {
      " With so few clusters these errors tend to be too small; CR2 is safer."
    },
    if (is_few) " Below 4 df, too few clusters inform a test."
  )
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
  draw_caption(caption_of(info$variant, shown_note(nrow(shown), nrow(x))))
  invisible(x)
}
