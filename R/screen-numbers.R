# The screen's checks of numbers. They read the ends that a column's summary keeps, and go back to
# its values only for the rows of a finding.

# A code or a row of totals makes a variable look skewed, so the first of these is all that is told.
number_findings <- function(column, setting) {
  if (column$count < 2 || column$name %in% setting$totals$variables) {
    return(list())
  }
  checks <- if (column$type == "numeric") {
    list(
      screen_codes, screen_labelled, screen_row_numbers, screen_rare_value, screen_far, screen_skew
    )
  } else {
    list(screen_far)
  }
  list(first_finding(checks, column, setting))
}

screen_labelled <- function(column, setting) {
  is_categorical <- column$distinct > 2 && column$middle$count == 0 &&
    all(column$ends %in% column$labels)
  if (is_categorical && is_used_as_it_is(column)) {
    screen_finding(
      "labelled", "note",
      c(column$name, " has a label for each of its values, but a fit takes them as numbers."),
      "If they are categories, make it a factor.",
      list(bquote(.(column$target) <- .(str2lang("haven::as_factor"))(.(column$target))))
    )
  }
}

# The names are those that readers give to a column of row names, and those of identifiers.
screen_row_numbers <- function(column, setting) {
  is_index <- column$distinct == setting$n & setting$n >= screen_limits$far_among &
    is_used_as_it_is(column) & are_whole(column$ends)
  pattern <- "^([.]{3}1|column 1|id|rownames|row|obs)$|[._ ]id$"
  is_named <- grepl(pattern, tolower(column$name)) | column$name == "X" & column$column == 1
  if (is_index && is_named) {
    screen_finding(
      "label", "note", c(column$name, " has a whole number of its own for each row."),
      "If it only identifies the rows, leave it out."
    )
  }
}

screen_rare_value <- function(column, setting) {
  if (column$distinct == 2 && any(are_rare_levels(column$sizes))) {
    column$levels <- as_labels(column$ends)
    column$values <- match(column$values, column$ends)
    screen_rare(column, setting)
  }
}

# A few values that are further from the others than those are from one another.
screen_far <- function(column, setting) {
  if (column$count < screen_limits$far_among || column$distinct <= thresholds$many_values) {
    return(NULL)
  }
  ends <- unlist(lapply(ends_inward(column), function(places) {
    counts <- which(cumsum(column$sizes[places]) <= screen_limits$far_rows)
    ends <- lapply(counts, end_facts, column = column, places = places)
    utils::tail(Filter(function(end) is_far_end(end, column$quantiles[3]), ends), 1)
  }), recursive = FALSE)
  if (length(ends) == 0) {
    return(NULL)
  }
  places <- sort(unlist(lapply(ends, `[[`, "places")))
  rows <- which(column$values %in% column$ends[places])
  limits <- format_screened(without_ends(column, places)$limits, column$type, 4)
  screen_finding(
    "far", "note",
    c(
      column$name, " is ",
      enumerate(format_screened(column$ends[places], column$type), last = "or"), " in ",
      name_rows(setting, rows), ", but otherwise runs from ", limits[1], " to ", limits[2], "."
    ),
    "Check that against the source, for a slip of typing or of units.", rows = rows
  )
}

# Wide gaps are usual in a long tail.
is_far_end <- function(end, median) {
  sides <- abs(end$others$limits - median)
  near <- if (end$values[1] > median) 2 else 1
  is_tail <- sides[near] > 2 * sides[-near]
  isTRUE(end$is_clear && end$gap > sum(sides) * if (is_tail) screen_limits$far_tail else 1)
}

screen_skew <- function(column, setting) {
  is_skewed <- isTRUE(abs(column$skew) >= screen_limits$skew) && is_used_as_it_is(column) &&
    column$distinct > thresholds$many_values
  if (!is_skewed) {
    return(NULL)
  }
  least <- column$quantiles[1]
  shown <- format_number(column$quantiles[c(3, if (column$skew > 0) 5 else 1)])
  name <- code_text(as.name(column$name))
  option <- if (column$skew > 0 && least >= 0) {
    paste0(" Consider ", if (least > 0) "log(" else "sqrt(", name, ")")
  }
  is_count <- column$role == "response" && are_whole(column$ends)
  screen_finding(
    "skew", "note",
    c(
      column$name, " has a long tail (skew ", format_number(column$skew, 2), "): its median is ",
      shown[1], ", and it reaches ", shown[2], "."
    ),
    paste0(
      "A few rows may decide a fit.", option,
      if (!is.null(option)) paste0(", or a model for counts"[is_count], ".")
    )
  )
}
