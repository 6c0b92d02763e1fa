# Printing a diagnosis on one screen.

#' @rdname diagnose
#' @param x A result of `diagnose()`.
#' @param n The most lines to give to problems and notes.
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_diagnose <- function(x, n = 19, digits = 3, ...) {
  if (is_intact(x) && !is_whole(x) && nrow(x) > 0) {
    writeLines(unlist(lapply(seq_len(nrow(x)), finding_lines, x = x)))
    return(invisible(x))
  }
  print_result(x, n, digits, function(n, digits) {
    counts <- table(factor(x$status[leading_rows(x)], c("problem", "note")))
    found <- unlist(Map(count_of, counts, names(counts))[counts > 0])
    print_heading(x, paste("Diagnosis:", if (length(found) > 0) toString(found) else "no problem"))
    print_findings(x, n)
    dealt_with <- about(x)$dealt_with
    others <- list(
      "Dealt with by the fit" = dealt_with, OK = setdiff(x$check[x$status == "ok"], dealt_with),
      Skipped = x$check[x$status == "skipped"]
    )
    for (status in names(others)[lengths(others) > 0]) {
      say(status, ": ", toString(others[[status]]), ".")
    }
    say(about(x)$obstacle)
  })
}

# The problems and notes that follow from no other. Entangled terms all tell one story.
leading_rows <- function(x) {
  rows <- which(x$status %in% c("problem", "note") & is.na(x$follows))
  rows[x$check[rows] != "collinearity" | !duplicated(x$check[rows])]
}

print_findings <- function(x, lines) {
  rows <- which(x$status %in% c("problem", "note"))
  is_consequence <- !is.na(x$follows[rows])
  own <- leading_rows(x)
  shown <- 0
  for (row in own) {
    consequences <- rows[is_consequence & x$follows[rows] %in% x$check[row]]
    same <- rows[x$check[rows] == x$check[row]]
    alike <- if (x$check[row] == "collinearity") x$term[setdiff(same, row)]
    block <- finding_lines(x, row, if (same[1] == row) consequences, alike)
    if (shown > 0 && length(block) > lines) {
      left <- unique(x$check[utils::tail(own, -shown)])
      say("More on ", enumerate(left, 9), ": see as.data.frame().")
      break
    }
    writeLines(block)
    lines <- lines - length(block)
    shown <- shown + 1
  }
}

# `consequences` are the rows that this one may explain, and `alike` other terms with its finding.
finding_lines <- function(x, row, consequences = NULL, alike = NULL) {
  wrap <- function(...) strwrap(as_message(...), getOption("width"), indent = 2, exdent = 2)
  further <- which(x$follows %in% x$check[consequences] & x$follows != x$check[row])
  consequences <- c(consequences, further)
  named <- unique(ifelse(
    x$check[consequences] == x$check[row],
    paste("the form of", without_backticks(x$term[consequences])), x$check[consequences]
  ))
  headings <- c(problem = "PROBLEM", note = "Note", ok = "OK", skipped = "Skipped")
  c(
    paste0(headings[x$status[row]], ": ", x$check[row]),
    wrap(x$finding[row], if (length(alike) > 0) {
      paste0(" The same goes for ", count_of(length(alike), "more term"), ".")
    }),
    if (!is.na(x$remedy[row])) wrap(x$remedy[row]),
    if (!is.na(x$code[row])) wrapped_code(x$code[row]),
    if (length(named) > 0) {
      wrap(
        "It may also explain the findings on ", enumerate(shorten(named, 32), 6), ". Fix it first."
      )
    },
    ""
  )
}

# Code that can still be pasted, if it must take several lines.
wrapped_code <- function(code) {
  width <- getOption("width") - 4
  lines <- code
  for (cutoff in seq(max(width - 10, 20), 20, by = -10)) {
    if (max(nchar(lines, "width")) > width) {
      lines <- trimws(deparse(str2lang(code), cutoff, backtick = TRUE))
    }
  }
  if (length(lines) > 4 || max(nchar(lines, "width")) > width) {
    return("    # See the column `code`.")
  }
  paste0("    ", lines)
}
