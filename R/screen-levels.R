# The screen's checks of factors and text.

level_findings <- function(column, setting) {
  column$text <- as_utf8(column$levels)
  if (!column$is_written) {
    return(list(screen_rare(column, setting)))
  }
  # Then its levels are no levels, and nothing more is said of them.
  misread <- first_finding(list(screen_unsplit, screen_dates, screen_text), column, setting)
  if (!is.null(misread)) {
    return(list(misread))
  }
  label <- screen_label(column, setting)
  if (!is.null(label)) {
    return(list(label))
  }
  slips <- list(screen_blanks(column, setting), screen_spelling(column, setting))
  told <- column$values[c(unlist(lapply(slips, `[[`, "rows")), setting$totals$row)]
  c(slips, list(screen_rare(column, setting, unique(told))))
}

level_rows <- function(column, places) {
  which((seq_along(column$levels) %in% places)[column$values])
}

quoted_levels <- function(column, places, last = "or") {
  shown <- in_quotes(shorten(column$levels[utils::head(places, 4)], 24))
  enumerate(c(shown, character(length(places) - length(shown))), 3, last)
}

# Whether nearly all the levels match a `pattern`, to judge by a few hundred.
mostly_match <- function(column, pattern) {
  some <- order_probe(column$text, 300)
  mean(grepl(pattern, some, perl = TRUE)) >= thresholds$numeric_levels
}

as_text_call <- function(column) {
  if (column$type == "text") column$target else call("as.character", column$target)
}

screen_unsplit <- function(column, setting) {
  # `read.csv()` puts dots for the separators in the heading.
  if (setting$width <= 2 && mostly_match(column, "[;\t|].*[0-9]|[0-9].*[;\t|]")) {
    screen_finding(
      "unsplit", "problem",
      c(
        shorten(column$name, 30), " seems to hold several columns, as in ",
        quoted_levels(column, 1), "."
      ),
      "Read the file again with its own separator, as by read.csv2() or read.delim()."
    )
  }
}

screen_dates <- function(column, setting) {
  month <- "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
  pattern <- paste0(
    "^ *(\\d{4}([-/.])\\d\\d?\\2\\d\\d?|\\d\\d?([-/.])\\d\\d?\\3\\d{2,4}|",
    "(\\d\\d?[- ]", month, "[- ]|", month, " \\d\\d?,? )\\d{2,4})(\\b|T)"
  )
  is_dates <- column$distinct > thresholds$many_values && is_used_as_it_is(column) &&
    mostly_match(column, pattern)
  if (!is_dates) {
    return(NULL)
  }
  is_standard <- all(grepl("^([0-9]{4}-[0-9]{2}-[0-9]{2})?$", column$text))
  screen_finding(
    "dates", if (column$type == "text") "problem" else "note",
    c(
      column$name, " holds dates as text, such as ", quoted_levels(column, 1), ", so each of its ",
      format_count(column$distinct), " values would have a coefficient."
    ),
    paste0(
      "Convert it to dates", " by as.Date() or as.POSIXct(), with their `format`"[!is_standard], "."
    ),
    if (is_standard) list(bquote(.(column$target) <- as.Date(.(column$target), "%Y-%m-%d")))
  )
}

# Text that stands for a missing value. "Unknown" and "none" are most often answers.
are_missing_words <- function(text) {
  grepl(
    "^[\\h\\v]*(|n[.]?/?a[.]?|nan|null|#n/a|#[a-z/0]+[!?]|[.?*]|-+|-9+|999+)[\\h\\v]*$", text,
    ignore.case = TRUE, perl = TRUE
  )
}

screen_text <- function(column, setting) {
  # Identifiers have leading zeros, or more digits than a measurement, and always as many.
  is_identifier <- all(grepl("^[0-9]+$", column$text)) &&
    (any(grepl("^0.", column$text)) | min(nchar(column$text)) >= max(nchar(column$text), 7))
  if (any(is_identifier, column$role == "group", are_factor_uses(column))) {
    return(NULL)
  }
  slip <- text_slip(column$text, column$sizes, column$name, column$type == "text") %||%
    few_numbers_slip(column)
  if (is.null(slip) || length(slip$odd) == 0 && !is_used_as_it_is(column)) {
    return(NULL)
  }
  rows <- level_rows(column, slip$odd)
  mend <- number_mend(column, column$text[slip$odd])
  # Among names such as "c118", the numbers are names too.
  are_names <- length(rows) > 0 && all(grepl("^[A-Za-z]+[0-9]+$", column$text[slip$odd]))
  screen_finding(
    "text", if ((slip$matters | length(rows) > 0) & !are_names) "problem" else "note",
    c(column$name, " holds numbers as text.", if (length(rows) > 0) {
      c(
        " R cannot read ", quoted_levels(column, slip$odd), " as a number, in ",
        name_rows(setting, rows), "."
      )
    }),
    mend$remedy, mend$code, rows
  )
}

# The gate leaves a few numbers alone, as they may be codes. But a reader makes text of them only
# for a reason, such as a word for a missing value.
few_numbers_slip <- function(column) {
  is_number <- is.finite(suppressWarnings(as.double(column$text)))
  is_slip <- column$type == "text" && sum(is_number) >= 2 && !all(is_number) &&
    all(are_missing_words(column$text[!is_number])) && !is_named_as_unit(column$name)
  if (is_slip) list(odd = which(!is_number), matters = TRUE)
}

# The `remedy` and `code` for numbers of which R cannot read the `odd` ones. There is no code if it
# would have to guess, or would lose a value that has digits.
number_mend <- function(column, odd) {
  text <- as_text_call(column)
  mend <- function(remedy, call = NULL) {
    code <- if (!is.null(call)) list(bquote(.(column$target) <- as.numeric(.(call))))
    list(remedy = remedy, code = code)
  }
  written <- trimws(odd[grepl("\\p{N}", odd, perl = TRUE) & !are_missing_words(odd)])
  all_match <- function(pattern) all(grepl(pattern, written))
  if (length(written) == 0) {
    lost <- ", which makes those values NA"[length(odd) > 0]
    return(mend(paste0("Convert it to numbers", lost, "."), text))
  }
  has_point <- any(grepl(".", column$text, fixed = TRUE))
  is_grouped <- all_match("^[-+]?[$]?([1-9][0-9]{0,2}(,[0-9]{3})+|[0-9]*)([.][0-9]+)? ?%?$")
  is_decimal <- all_match("^[-+]?[0-9]*,[0-9]+$")
  if (is_decimal && !is_grouped) {
    mend("Read its commas as decimal points.", bquote(sub(",", ".", .(text))))
  } else if (is_grouped && (!is_decimal || has_point)) {
    mend("Take out the signs and separators.", bquote(gsub("[$,%]", "", .(text))))
  } else if (is_decimal) {
    mend("See whether its commas mark decimals or thousands, and convert it to numbers.")
  } else {
    mend("Correct those values, and convert it to numbers.")
  }
}

screen_label <- function(column, setting) {
  is_label <- column$distinct > thresholds$many_values && column$role != "group" &&
    column$distinct >= screen_limits$label_share * column$count
  if (is_label) {
    screen_finding(
      "label", "note",
      c(
        column$name, " has ", format_count(column$distinct), " different values in ",
        count_of(column$count, "row"), "."
      ),
      "It labels the rows, so leave it out of a fit."
    )
  }
}

screen_blanks <- function(column, setting) {
  places <- which(are_missing_words(column$text))
  # A minus is the twin of a plus, and NA is a place or an element among other short names.
  is_sign <- column$text[places] == "-" & "+" %in% column$text
  is_name <- toupper(column$text[places]) == "NA" & all(nchar(column$text) %in% 1:2) &
    column$distinct > 4
  is_code <- grepl("9", column$text[places]) & mostly_match(column, "^-?[0-9]{3,}$")
  places <- places[!is_sign & !is_name & !is_code]
  if (length(places) == 0) {
    return(NULL)
  }
  rows <- level_rows(column, places)
  screen_finding(
    "code", "problem",
    c(
      column$name, " is ", quoted_levels(column, places), " in ", name_rows(setting, rows),
      ", which a fit takes as a level. That may stand for a missing value."
    ),
    "If they are missing, set those values to NA.",
    list(set_missing_code(column, column$levels[places])), rows
  )
}

screen_spelling <- function(column, setting) {
  kept <- which(!is.na(column$text) & !are_missing_words(column$text))
  slip <- spelling_slip(column$text[kept], column$sizes[kept])
  if (is.null(slip)) {
    return(NULL)
  }
  odd <- kept[slip$odd]
  usual <- kept[slip$usual]
  rows <- level_rows(column, odd)
  target <- column$target
  code <- if (length(unique(usual)) <= 3) {
    lapply(unique(usual), function(own) {
      twins <- column$levels[odd[usual == own]]
      bquote(.(target)[.(target) %in% .(twins)] <- .(column$levels[own]))
    })
  } else {
    list(call("<-", target, respelling_call(target, column$text[odd], column$text[usual])))
  }
  # In a balanced design, each spelling is meant.
  is_balanced <- min(column$sizes) == max(column$sizes) && column$sizes[1] > 1
  screen_finding(
    "spelling", if (slip$matters && !is_balanced) "problem" else "note",
    spelling_sentence(column$name, column$text[odd], column$text[usual], name_rows(setting, rows)),
    "If they are one level, merge them.", code, rows
  )
}

are_rare_levels <- function(sizes) {
  sizes < screen_limits$rare_rows & sizes < screen_limits$rare_share * mean(sizes)
}

# A level that is `told` as a slip is not also rare. Small groups do a random effect no harm.
screen_rare <- function(column, setting, told = NULL) {
  places <- setdiff(which(are_rare_levels(column$sizes)), told)
  if (length(places) == 0 || column$role == "group") {
    return(NULL)
  }
  places <- places[order(column$sizes[places])]
  sizes <- unique(range(column$sizes[places]))
  screen_finding(
    "rare", "note",
    c(column$name, if (length(places) == 1) {
      c(
        " is ", quoted_levels(column, places), " only in ",
        name_rows(setting, level_rows(column, places)), "."
      )
    } else {
      c(
        " has ", length(places), " levels with only ", paste(sizes, collapse = " to "), " row",
        "s"[max(sizes) > 1], " each: ", quoted_levels(column, places, "and"), "."
      )
    }),
    if (column$distinct == 2) "So few rows can tell a fit little about it." else
      "So few rows tell a fit little. Check the spelling, or merge levels."
  )
}
