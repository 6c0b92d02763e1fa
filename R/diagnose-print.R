# Printing a diagnosis on one screen.

#' @rdname diagnose
#' @param x A result of `diagnose()`.
#' @param n The most lines to give to problems and notes. With `Inf`, every one is shown in full.
#' @inheritParams print.regdiag_hat_values
#' @export
print.regdiag_diagnose <- function(x, n = 19, digits = 3, ...) {
  if (is_intact(x) && !is_whole(x) && nrow(x) > 0) {
    print_rows(x, identical(n, Inf))
    return(invisible(x))
  }
  is_full <- identical(n, Inf)
  print_result(x, n, digits, function(n, digits) {
    print_heading(x, paste("Diagnosis:", finding_counts(x)))
    if (is_full) {
      print_each(x, flagged_rows(x), TRUE)
    } else {
      print_findings(x, n)
    }
    for (sentence in closing_sentences(x)) {
      say(sentence)
    }
  })
}

# The checks that found nothing, or could not run.
closing_sentences <- function(x) {
  dealt_with <- about(x)$dealt_with
  others <- list(
    dealt_with, OK = setdiff(x$check[x$status == "ok"], dealt_with),
    Skipped = x$check[x$status == "skipped"]
  )
  names(others)[1] <- paste0("Dealt with by the fit", " or its errors"[isTRUE(about(x)$has_vcov)])
  others <- Filter(length, others)
  c(sprintf("%s: %s.", names(others), vapply(others, toString, "")), about(x)$obstacle)
}

print_each <- function(x, rows, is_full) {
  for (row in rows) {
    writeLines(finding_lines(x, row, is_full = is_full))
  }
}

flagged_rows <- function(x) {
  which(x$status %in% c("problem", "note"))
}

finding_counts <- function(x) {
  counts <- table(factor(x$status, c("problem", "note")))
  found <- unlist(Map(count_of, counts, names(counts)))
  found[1] <- sub("^0 problems", "no problem", found[1])
  following <- sum(!is.na(x$follows))
  verb <- if (following == 1) "follows" else "follow"
  paste0(
    toString(found[c(TRUE, counts[2] > 0)]),
    if (following > 0) paste0("; ", following, " of these ", verb, " from another")
  )
}

# Rows that the user chose, or diagnoses that were stacked. Columns of the user's own head the rows
# that share their values.
print_rows <- function(x, is_full) {
  extra <- as.data.frame(x)[setdiff(names(x), c(about(x)$columns, "recheck"))]
  settings <- Map(names(extra), extra, f = function(name, values) {
    paste(as_utf8(name), "=", as_utf8(format(values, trim = TRUE, justify = "none")))
  })
  headings <- rep_len(c(do.call(paste, c(unname(settings), sep = ", ")), ""), nrow(x))
  is_stacked <- nrow(x) > about(x)$rows
  for (rows in split(seq_len(nrow(x)), cumsum(c(TRUE, headings[-1] != headings[-nrow(x)])))) {
    if (nzchar(headings[rows[1]])) {
      say("== ", headings[rows[1]], " ==")
    }
    shown <- if (is_stacked && !is_full) intersect(rows, flagged_rows(x)) else rows
    print_each(x, shown, is_full)
    for (status in intersect(c("ok", "skipped"), x$status[setdiff(rows, shown)])) {
      checks <- unique(x$check[rows][x$status[rows] == status])
      say(status_headings[[status]], ": ", toString(checks), ".")
    }
  }
}

# The problems and notes that follow from no other: each one's `row`, the rows of its
# `consequences`, and how many others are `alike`, since entangled terms all tell one story.
root_findings <- function(x) {
  rows <- flagged_rows(x)
  # A stored result, or some of the rows, may know only the check of each cause.
  causes <- (if (is_whole(x)) about(x)$causes) %||% match(x$follows, x$check)
  own <- rows[is.na(x$follows[rows])]
  entangled <- own[x$check[own] == "collinearity" & !is.infinite(x$size[own])]
  lapply(setdiff(own, entangled[-1]), function(row) {
    alike <- if (row %in% entangled) length(entangled) - 1 else 0
    list(row = row, consequences = which(causes %in% row), alike = alike)
  })
}

print_findings <- function(x, lines) {
  roots <- root_findings(x)
  rows <- field_of(roots, "row", 0L)
  for (root in roots) {
    block <- finding_lines(x, root$row, root$consequences, root$alike)
    if (root$row != rows[1] && length(block) > lines) {
      later <- unique(x$check[rows[rows >= root$row]])
      say("More on ", enumerate(later, 9), ": see print(n = Inf).")
      break
    }
    writeLines(block)
    lines <- lines - length(block)
  }
}

status_headings <- c(problem = "PROBLEM", note = "Note", ok = "OK", skipped = "Skipped")

# `consequences` are the rows that go away under its remedy, and so many `alike` have its finding.
finding_lines <- function(x, row, consequences = NULL, alike = 0, is_full = FALSE) {
  c(
    finding_heading(x, row), indent(finding_sentence(x, row, alike)),
    if (!is.na(x$remedy[row])) indent(x$remedy[row]),
    if (!is.na(x$code[row])) wrapped_code(x$code[row], is_full),
    if (is_full && isTRUE(!is.na(x[["recheck"]][row]))) {
      c("  Then check:", wrapped_code(x$recheck[row], TRUE))
    },
    if (length(consequences) > 0) indent(consequence_sentence(x, row, consequences)), ""
  )
}

finding_heading <- function(x, row) {
  paste0(
    status_headings[x$status[row]], ": ", x$check[row],
    if (!is.na(x$follows[row])) {
      paste0(" (follows from ", "another "[x$follows[row] == x$check[row]], x$follows[row], ")")
    }
  )
}

finding_sentence <- function(x, row, alike) {
  others <- if (alike > 0) paste0(" The same goes for ", count_of(alike, "more term"), ".")
  paste0(x$finding[row], others)
}

consequence_sentence <- function(x, row, consequences) {
  named <- unique(ifelse(
    x$check[consequences] == x$check[row] & x$check[row] == "nonlinearity",
    paste("the misfit in", without_backticks(x$term[consequences])), x$check[consequences]
  ))
  verb <- if (x$check[row] == "weights") "It decides" else "That also clears"
  paste0(verb, " ", enumerate(named, 6), ".")
}

# Code that can still be pasted, if it must take several lines.
wrapped_code <- function(code, is_full) {
  width <- getOption("width") - 4
  lines <- code
  for (cutoff in seq(min(max(width - 10, 20), 500), 20, by = -10)) {
    if (max(nchar(lines, "width")) > width) {
      lines <- trimws(with_plain_numbers(deparse(str2lang(code), cutoff, backtick = TRUE)))
    }
  }
  if (!is_full && (length(lines) > 4 || max(nchar(lines, "width")) > width)) {
    return("    # See the column `code`.")
  }
  paste0("    ", lines)
}
