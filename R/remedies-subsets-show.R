# Printing and plotting the best subsets.

#' @rdname best_subsets
#' @param object A result of `best_subsets()`.
#' @export
summary.regdiag_best_subsets <- function(object, ...) {
  check_intact(object)$averaged
}

#' @rdname best_subsets
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_best_subsets <- function(x, n = 10, digits = 3, ...) {
  print_result(x, n, digits, function(n, digits) {
    info <- about(x)
    print_heading(x, "Best subsets, least BIC first")
    table <- data.frame(
      size = x$size, r.squared = round(x$r.squared, digits), cp = format_number(x$cp, digits),
      "bic - least" = format_number(round(x$bic - min(x$bic), 1), 6),
      terms = format(shorten(against_best(x$terms, which.min(x$bic)), 38)), check.names = FALSE
    )[order(x$bic), ]
    print(utils::head(table, n), row.names = FALSE)
    say(if (nrow(x) > n) paste0("... and ", count_of(nrow(x) - n, "more subset"), "."))
    writeLines("")
    say("The first is ", shorten(without_backticks(x$terms[which.min(x$bic)]), 200), ".")
    likely <- utils::head(sort(info$inclusion, decreasing = TRUE), 8)
    say(
      "Probability of inclusion, over ", count_of(info$models, "model"), ": ",
      toString(paste(shorten(without_backticks(names(likely)), 16), round(likely, 2))),
      if (length(info$inclusion) > 8) "; summary() has the rest", "."
    )
    say("Tests and intervals from a model chosen this way are too optimistic.")
    print_left_out(x)
  })
}

# Lists of `terms` that are too long to show are given by how they differ from the `best`.
against_best <- function(terms, best) {
  terms <- without_backticks(terms)
  if (max(nchar(terms, "width")) <= 38) {
    return(terms)
  }
  sets <- lapply(strsplit(terms, " + ", fixed = TRUE), setdiff, "1")
  vapply(sets, FUN.VALUE = "", function(set) {
    changes <- c(
      sprintf("+ %s", setdiff(set, sets[[best]])), sprintf("- %s", setdiff(sets[[best]], set))
    )
    paste(c("first", changes), collapse = " ")
  })
}

#' @rdname best_subsets
#' @param which `"bic"`, `"inclusion"` or both.
#' @export
plot.regdiag_best_subsets <- function(x, which = c("bic", "inclusion"), ...) {
  info <- check_intact(x)
  if (nrow(x) == 0) {
    abort_no_rows()
  }
  draw_panels(check_choices(which, c("bic", "inclusion"), "which"), function(panel) {
    if (panel == "inclusion") {
      likely <- utils::head(sort(info$inclusion, decreasing = TRUE), 20)
      return(draw_stem_chart(likely, names(likely), "Probability of inclusion", 0, 1, list(...)))
    }
    excess <- x$bic - min(x$bic)
    defaults <- list(xlab = "Coefficients besides the intercept", ylab = "BIC, less the least")
    style <- open_panel(range(x$size), c(0, min(max(excess), 40)), defaults, list(...))
    first <- !duplicated(x$size)
    graphics::lines(x$size[first], excess[first], col = colours$guide)
    draw_symbols(x$size, excess, seq_along(excess), style, list(col = colours$line))
    draw_reference_lines(h = 2)
    draw_caption("Below the dotted line: about as good")
  })
  invisible(x)
}
