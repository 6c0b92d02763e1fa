# The pieces of a one-screen printout.

say <- function(...) {
  text <- as_message(...)
  if (length(text) > 0 && any(nzchar(text))) {
    writeLines(strwrap(text, width = getOption("width")))
  }
}

# The lines of a paragraph under a finding's heading.
indent <- function(...) {
  strwrap(as_message(...), getOption("width"), indent = 2, exdent = 2)
}

print_heading <- function(x, heading) {
  info <- about(x)
  writeLines(c(heading, shorten(info$title, getOption("width"))))
  say(fit_sentences(info))
  writeLines("")
}

fit_sentences <- function(info) {
  as_message(
    count_of(info$n, "case"), ", ", count_of(info$rank, "coefficient"),
    if (!is.null(info[["absorbed"]])) {
      paste(" and", count_of(info$absorbed, "absorbed effect"))
    } else if (info$df_model != info$rank) {
      paste0(" (", format_number(info$df_model), " effective)")
    }, ".",
    if (length(info$aliased) > 0) paste0(" Aliased: ", enumerate(info$aliased, most = 3), "."),
    if (!is.null(info$caveat)) paste0(" ", info$caveat, collapse = "")
  )
}

print_table <- function(table, digits) {
  table <- as.data.frame(table)
  names(table) <- as_utf8(names(table))
  is_text <- vapply(table, is.character, NA) & !names(table) %in% c("test", "with")
  table[is_text] <- lapply(table[is_text], shorten, width = 28)
  print(table, digits = digits, row.names = FALSE)
}

# The first `n` rows, and a count of the others, each of which is a `noun`.
print_head <- function(table, n, digits, noun) {
  print_table(utils::head(table, n), digits)
  if (nrow(table) > n) {
    say("... and ", count_of(nrow(table) - n, paste("more", noun)), ".")
  }
  writeLines("")
}

# A table of tests, whose names are never cut short.
print_tests <- function(table, digits) {
  table <- Filter(function(values) !all(is.na(values)), as.data.frame(table))
  for (name in setdiff(names(table), "test")) {
    values <- table[[name]]
    table[[name]] <- if (name == "p.value") {
      format_p(values, digits)
    } else {
      format_number(values, digits)
    }
    table[[name]][is.na(values)] <- ""
  }
  table$test <- format(table$test)
  print(table, row.names = FALSE)
  writeLines("")
}

format_p <- function(p, digits) {
  vapply(p, format.pval, "", digits = max(digits - 1, 1))
}

state_p <- function(p, digits) {
  if (p < 1e-300) "p < 1e-300" else paste("p =", format_number(p, digits))
}

format_percent <- function(share) {
  paste0(format_number(100 * share), "%")
}

rough_percent <- function(share) {
  percent <- formatC(signif(100 * share, 2), format = "fg", decimal.mark = ".")
  ifelse(is.na(share), "NA", paste0(trimws(percent), "%"))
}

print_left_out <- function(x) {
  sentences <- about(x)$left_out
  if (length(sentences) > 0) {
    say("Left out: ", enumerate(sentences, most = 3), ".")
  }
}

print_size <- function(x) {
  say(
    "The table has ", count_of(nrow(x), "row"), " and ", count_of(ncol(x), "column"),
    "; as.data.frame() shows them all."
  )
}

# A whole result prints through `print_whole(n, digits)`. Rows that the user chose
# print as they stand, since their order may be the point.
print_result <- function(x, n, digits, print_whole) {
  n <- check_count(if (identical(n, Inf)) .Machine$integer.max else n, "n", least = 1)
  digits <- min(check_count(digits, "digits", least = 1), 15)
  if (is_whole(x)) {
    print_whole(n, digits)
    return(invisible(x))
  }
  print_table(utils::head(as.data.frame(x), n), digits)
  if (nrow(x) > n) {
    print_size(x)
  }
  invisible(x)
}
