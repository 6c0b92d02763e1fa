# A diagnosis in a knitr document: Markdown that wraps with the page, in place of console text.

#' @exportS3Method knitr::knit_print
knit_print.regdiag_diagnose <- function(x, ...) { # nolint: object_name_linter.
  if (!is_whole(x) || !is_knitting_markdown()) {
    return(knitr::normal_print(x))
  }
  as_quotation(diagnosis_markdown(x))
}

#' @exportS3Method knitr::knit_print
knit_print.regdiag_responses <- function(x, ...) { # nolint: object_name_linter.
  parts <- if (is_whole(x) && is_knitting_markdown()) unstacked(x)
  if (length(parts) == 0 || !inherits(parts[[1]], "regdiag_diagnose")) {
    return(knitr::normal_print(x))
  }
  as_quotation(unlist(lapply(parts, diagnosis_markdown), use.names = FALSE))
}

is_knitting_markdown <- function() {
  isTRUE(knitr::opts_knit$get("out.format") %in% c("markdown", "jekyll"))
}

as_quotation <- function(blocks) {
  lines <- strsplit(paste(blocks, collapse = "\n\n"), "\n", fixed = TRUE)[[1]]
  knitr::asis_output(paste0("\n", paste0("> ", lines, "\n", collapse = ""), "\n"))
}

# Paragraphs and blocks of code.
diagnosis_markdown <- function(x) {
  info <- about(x)
  strong <- function(text) paste0("**", markdown_text(text), "**")
  heading <- paste0("Diagnosis", sprintf(" of %s", info[["outcome"]]), ": ", finding_counts(x), ".")
  told <- Filter(function(story) story$is_told, diagnosis_stories(x))
  c(
    paste(strong(heading), markdown_text(paste0(info$title, ". ", fit_sentences(info)))),
    unlist(lapply(told, function(story) {
      sentences <- stats::na.omit(c(story$finding, story$remedy, story$clears))
      c(
        paste(strong(paste0(story$heading, ".")), markdown_text(paste(sentences, collapse = " "))),
        if (!is.na(story$code)) markdown_code(story$code)
      )
    })),
    markdown_text(paste(closing_sentences(x), collapse = " "))
  )
}

# Text that no dialect reads as markup, mathematics or a citation.
markdown_text <- function(text) {
  text <- gsub("[ \t\r\n]+", " ", as_utf8(text))
  gsub("([][\\\\`*_{}<>#|$~^&@!\"']|-(?=-)|(?<=[.])[.]|:(?=[^ ]))", "\\\\\\1", text, perl = TRUE)
}

markdown_code <- function(code) {
  ticks <- attr(gregexpr("`+", code)[[1]], "match.length")
  fence <- strrep("`", max(ticks + 1, 3))
  lines <- trimws(with_options(list(width = 76), wrapped_code(as_utf8(code), TRUE)))
  paste0(fence, "r\n", paste(lines, collapse = "\n  "), "\n", fence)
}
