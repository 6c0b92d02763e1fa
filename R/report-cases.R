# The unusual cases of a report, with their data.

reported_cases <- c(least = 5, most = 15, columns = 30)

cases_content <- function(examined) {
  content <- outcome_or_reason(unusual_case_table(examined))
  if (is_reason(content)) html_paragraph(c("They cannot be shown.", content)) else content
}

unusual_case_table <- function(examined) {
  evidence <- examined$evidence
  model <- evidence$model
  flagged <- Filter(is_flagged, examined$findings)
  measures <- evidence$cases$columns
  named <- unusual_rows(flagged)
  # A row has a copy for each case that its frequency stands for.
  distances <- replace(measures$cooksd, duplicated(model$used), NA)
  rows <- c(named, largest(distances, reported_cases[["least"]]))
  rows <- utils::head(rows[!duplicated(used_labels(model, rows))], reported_cases[["most"]])
  if (length(rows) == 0) {
    return(html_paragraph("No case has a measure of influence in this fit."))
  }
  checks <- vapply(rows, FUN.VALUE = "", function(row) {
    naming <- Filter(function(found) row %in% unusual_rows(list(found)), flagged)
    toString(unique(field_of(naming, "check")))
  })
  numbers <- function(values) lapply(signif(values, 3), number_cell)
  columns <- c(
    list(Case = used_labels(model, rows)), if (length(named) > 0) list(`Named by` = checks),
    list(
      `Cook's distance` = numbers(measures$cooksd[rows]),
      `Studentized residual` = numbers(measures$rstudent[rows]),
      Leverage = numbers(measures$hat[rows]),
      Fitted = lapply(on_used_rows(restricted_to(model, rows), model$fitted), number_cell)
    ),
    imputed_column(evidence, rows), case_values(evidence, rows)
  )
  hidden <- length(setdiff(used_labels(model, as.integer(named)), columns$Case))
  list(
    html_paragraph(if (length(named) > 0) {
      "The cases that a finding names, and then those of greatest influence. Check their records."
    } else {
      "No finding names a case. These have the greatest influence, as some must in any fit."
    }),
    html_table(columns, "numbers"),
    if (hidden > 0) html_paragraph(class = "aside", paste0(
      "Not shown: ", count_of(hidden, "more case"), ". All are in the column cases of diagnose()."
    ))
  )
}

# The text of each variable on some used `rows`: as in the data if they can be found, and else as in
# the model. Other columns come only from `data` that the user gave.
case_values <- function(evidence, rows) {
  model <- evidence$model
  names <- all.vars(model$terms)
  is_raw <- all(names %in% names(model$frame)) && is.null(evidence$data)
  found <- if (!is_raw && offers(model, "memory")) {
    attempt(matched_data(model, evidence$data, names, evidence$call_site$home))
  }
  is_given <- isTRUE(found$is_given) && !isTRUE(evidence$is_data_found)
  values <- if (!is.null(found$data)) {
    kept <- union(intersect(names, names(found$data)), if (is_given) names(found$data))
    lapply(as.list(found$data)[kept], take_rows, found$rows[rows])
  } else {
    lapply(as.list(model$frame), take_rows, model$used[rows] %||% rows)
  }
  values <- Filter(function(column) is.atomic(column) && NROW(column) == length(rows), values)
  lapply(utils::head(values, reported_cases[["columns"]]), value_text)
}

value_text <- function(values) {
  if (is.matrix(values)) {
    return(shorten(apply(values, 1, function(row) toString(value_text(row))), 40))
  }
  text <- if (is.numeric(values)) {
    values <- as.double(unclass(values))
    ifelse(values == round(values), as_labels(values), format_number(values, 6))
  } else {
    as.character(values)
  }
  shorten(replace(text, is.na(text), "NA"), 40)
}
