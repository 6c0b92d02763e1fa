# Printing and plotting the tests of curvature.

#' @rdname curvature_test
#' @export
print.regdiag_curvature_test <- function(x, n = 12, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, "Tests of curvature, largest share first")
    is_whole_model <- !is_term_bend(x)
    squares <- which(!is_whole_model)[order(-x$share[!is_whole_model])]
    print_share_tests(x[c(utils::head(squares, n), which(is_whole_model)), ], "test", digits)
    if (length(squares) > n) {
      say("... and ", count_of(length(squares) - n, "more term"), ".")
    }
    df <- about(x)[["spline_df"]]
    say(
      if (about(x)$is_quadratic) "F tests" else "Score tests", " of an added ",
      if (is.null(df)) "square" else paste0("spline, bs(df = ", df, ")"),
      if (any(is_whole_model)) {
        paste0(if (!is.null(df)) ", and of the fitted values' square", "; RESET adds a cube too")
      }, ". The share is that of the residual variation which they explain."
    )
    print_left_out(x)
  })
}

is_term_bend <- function(x) {
  x$test %in% c("Square", "Smooth")
}

# Tests by `term`, each with a `share`, and one `other` column.
print_share_tests <- function(x, other, digits) {
  table <- data.frame(
    term = shorten(without_backticks(x$term), 24), x[[other]],
    format_number(x$statistic, digits), df = round(x$df, 1), p.value = format_p(x$p.value, digits),
    share = format_share(x$share)
  )
  names(table)[2:3] <- c(other, if (anyNA(x$df.residual)) "chi-square" else "F")
  print(table, row.names = FALSE)
  writeLines("")
}

format_share <- function(share) {
  ifelse(share < 1e-4, "<0.01%", rough_percent(share))
}

#' @rdname curvature_test
#' @export
plot.regdiag_curvature_test <- function(x, ...) {
  check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  shown <- x[sort(utils::head(order(-x$share), 20)), ]
  whole <- paste0(sub("(fitted)", "", shown$term, fixed = TRUE), shown$test)
  draw_stem_chart(
    100 * shown$share, ifelse(is_term_bend(shown), shown$term, whole),
    "Residual variation that a bend explains (%)", 0, 5, list(...), shown$p.value < 0.05
  )
  draw_caption(caption_of("Orange: p < 0.05", shown_note(nrow(shown), nrow(x))))
  invisible(x)
}
