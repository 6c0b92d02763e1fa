# The table of second opinions, and where they differ from the analysis.

most_reported_terms <- 40

# For each coefficient, whether an `other` opinion's estimate `is_outside` the `own` interval, and
# whether only one of the two intervals holds 0, so that the conclusion `is_changed`.
opinion_differences <- function(other, own) {
  side_of_zero <- function(opinion) (opinion$low > 0) - (opinion$high < 0)
  list(
    is_outside = (other$estimate < own$low | other$estimate > own$high) %in% TRUE &
      (own$high - own$low > 1e-9 * abs(own$estimate)) %in% TRUE,
    is_changed = rep_len((side_of_zero(other) != side_of_zero(own)) %in% TRUE, length(own$estimate))
  )
}

opinions_content <- function(opinions) {
  given <- opinions$given
  missing <- lapply(opinions$missing, function(own) {
    html_paragraph(paste0("Left out: ", own$phrase, ". ", own$reason), class = "aside")
  })
  if (length(opinions$rows) == 0) {
    return(list(html_paragraph("This fit has no coefficients to compare one by one."), missing))
  }
  marks <- lapply(given, function(other) Reduce(`|`, opinion_differences(other, given[[1]])))
  counts <- Reduce(`+`, marks)[opinions$rows]
  rows <- sort(opinions$rows[utils::head(order(-counts), most_reported_terms)])
  widths <- (given[[1]]$high - given[[1]]$low)[rows]
  columns <- Map(given, marks, f = function(own, is_marked) {
    ends <- lapply(own[c("low", "high")], rep_len, length(is_marked))
    Map(interval_cell, own$estimate[rows], ends$low[rows], ends$high[rows], is_marked[rows], widths)
  })
  names(columns) <- field_of(given, "name")
  list(
    html_paragraph(c(agreement_sentences(opinions), if (opinions$has_instruments) {
      "These intervals all take the instruments as strong, which the Anderson-Rubin set does not."
    })),
    html_table(c(list(Term = opinions$terms[rows]), columns), "numbers"),
    html_paragraph(class = "aside", c(
      "Estimates with 95% intervals. A cell is marked if its estimate lies outside the first",
      "column's interval, or if only one of the two intervals holds 0.",
      if (opinions$has_naive) "A refit has no interval if it ignores the design or a known fault.",
      left_out_terms(length(opinions$rows) - length(rows))
    )),
    missing
  )
}

left_out_terms <- function(count) {
  if (count > 0) paste0("Not shown: ", count_of(count, "more coefficient"), ".")
}

# What the second opinions do to the slopes.
agreement_sentences <- function(opinions) {
  others <- opinions$given[-1]
  if (length(others) == 0 || !any(opinions$is_slope) || all(is.na(opinions$given[[1]]$low))) {
    return(NULL)
  }
  differences <- lapply(others, opinion_differences, opinions$given[[1]])
  sentence <- function(field, start) {
    flags <- lapply(differences, function(own) own[[field]] & opinions$is_slope)
    is_cause <- vapply(flags, any, NA)
    if (any(is_cause)) {
      terms <- enumerate(opinions$terms[Reduce(`|`, flags)], 4)
      paste0(sprintf(start, terms), enumerate(field_of(others[is_cause], "phrase"), 9, "or"), ".")
    }
  }
  c(
    sentence("is_changed", "Whether the 95%% interval excludes 0 changed for %s under "),
    sentence("is_outside", "The estimate moved outside the original interval for %s under ")
  ) %||% paste(
    "No second opinion moved a slope outside its original 95% interval, or changed whether that",
    "excludes 0."
  )
}

# The numbers have enough decimals to show about two digits of a quarter of `width`.
interval_cell <- function(estimate, low, high, is_marked = FALSE, width = high - low) {
  if (is.na(estimate)) {
    return(number_cell(NA))
  }
  values <- c(estimate, low, high)
  size <- max(abs(values[is.finite(values)]), 1e-300)
  unit <- if (isTRUE(is.finite(width) && width > 0)) max(width / 4, size * 1e-6) else size / 10
  places <- 1 - floor(log10(unit))
  text <- if (places > 7 || size >= 1e9) {
    format_number(values, min(max(floor(log10(size)) + places + 1, 2), 7))
  } else {
    sprintf("%.*f", as.integer(max(places, 0)), values)
  }
  text <- sub("^-", "\u2212", text)
  list(
    if (is_marked) html("mark", text[1]) else text[1],
    if (!anyNA(values)) html("small", paste(text[2], "to", text[3]))
  )
}

number_cell <- function(value, below = NULL) {
  if (is.na(value)) {
    return("\u2013")
  }
  list(sub("^-", "\u2212", format_number(value, 4)), if (!is.null(below)) html("small", below))
}
