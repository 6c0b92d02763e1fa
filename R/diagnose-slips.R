# The gate for slips of data entry: numbers read as text, one level in two spellings, a code for
# missing values, a row of totals. The rules are in screen-slips.R, which `screen_data()` shares.

diagnose_slips <- function(evidence) {
  model <- evidence$model
  variables <- predictor_variables(model)
  is_text <- variable_classes(model)[variables] %in% c("character", "factor")
  found <- lapply(variables[is_text], function(variable) {
    levels <- as_utf8(variable_levels(model, variable))
    misread_numbers(model, variable, levels) %||% twin_spellings(model, variable, levels)
  })
  is_number <- variable_classes(model)[c(1, variables)] == "numeric" & !is.null(model$frame)
  # A count of 0 is a count.
  is_number[1] <- is_number[1] && !model$can_separate
  codes <- lapply(c(1, variables)[is_number], missing_code, evidence = evidence)
  found <- c(found, lapply(random_groupings(model), twin_groups))
  list(findings = Filter(Negate(is.null), c(found, codes, list(totals_row(model)))))
}

# A factor that the formula makes is meant to be one.
misread_numbers <- function(model, variable, levels) {
  name <- variable_names(model, variable)
  is_raw <- called_name(variable_call(model, variable)) %in% c("", "$", "[[")
  slip <- if (is_raw) {
    is_text <- variable_classes(model)[[variable]] == "character"
    text_slip(levels, level_sizes(model, variable, levels), name, is_text)
  }
  if (!is.null(slip)) {
    finding(
      "text", name, slip$share, matters = slip$matters, is_notable = TRUE,
      rows = rows_at_levels(model, variable, slip$odd),
      facts = list(variable = variable, count = length(levels), odd = levels[slip$odd])
    )
  }
}

twin_spellings <- function(model, variable, levels) {
  slip <- spelling_slip(levels, level_sizes(model, variable, levels))
  if (is.null(slip)) {
    return(NULL)
  }
  rows <- rows_at_levels(model, variable, slip$odd)
  finding(
    "spelling", variable_names(model, variable), length(rows) / model$n, matters = slip$matters,
    is_notable = TRUE, rows = rows,
    facts = list(variable = variable, odd = levels[slip$odd], usual = levels[slip$usual])
  )
}

# The same for a random `grouping`. Among many identifiers, some may well differ only in case.
twin_groups <- function(grouping) {
  labels <- as_utf8(grouping$labels)
  slip <- if (is.symbol(grouping$code)) spelling_slip(labels, tabulate(grouping$codes))
  if (is.null(slip)) {
    return(NULL)
  }
  rows <- which(grouping$codes %in% slip$odd)
  facts <- list(odd = labels[slip$odd], usual = labels[slip$usual])
  finding(
    "spelling", grouping$name, length(rows) / length(grouping$codes), is_notable = TRUE,
    matters = any(tolower(facts$odd) != tolower(facts$usual)), rows = rows, facts = facts
  )
}

level_sizes <- function(model, variable, levels) {
  tabulate(as.integer(model_variable(model, variable)), length(levels))
}

rows_at_levels <- function(model, variable, places) {
  which(as.integer(model_variable(model, variable)) %in% places)
}

missing_code <- function(evidence, variable) {
  model <- evidence$model
  is_raw <- is.symbol(variable_call(model, variable))
  some <- if (is_raw) sampled_variable(model, variable, evidence$rows_searched)
  code <- intersect(finite_range(some), missing_codes)[1]
  if (is.na(code)) {
    return(NULL)
  }
  values <- model_variable(model, variable)
  rows <- which(values == code)
  is_doubted <- is_repeated_code(code, length(rows), model$n)
  if (!is_doubted || !has_more_values(values, thresholds$many_values)) {
    return(NULL)
  }
  limits <- finite_range(values[-rows])
  if (is_far_code(code, limits, stats::sd(values[-rows]))) {
    finding(
      "code", variable_names(model, variable), length(rows) / model$total, matters = TRUE,
      rows = rows, facts = list(code = code, limits = limits)
    )
  }
}

# The case whose response is the sum of the others', if something else says so too.
totals_row <- function(model) {
  is_at_hand <- all(!is.null(model$frame), model$n >= fewest_for_totals, model$n == model$total)
  row <- if (is_at_hand) total_in(1, model) else NA
  if (is.na(row)) {
    return(NULL)
  }
  variables <- predictor_variables(model)
  summed <- variables[vapply(variables, total_in, 0, model = model) %in% row]
  texts <- c(used_labels(model, row), unlist(lapply(
    variables[is_categorical(model, variables)],
    function(variable) as.character(sampled_variable(model, variable, row))
  )))
  if (is_row_of_totals(model$response(), row, length(summed), texts)) {
    finding(
      "totals", variable_names(model, 1), matters = TRUE, rows = row,
      facts = list(variables = c(1, summed))
    )
  }
}

# The row in which a `variable`, before any power, is the sum of its other values; or NA.
total_in <- function(variable, model) {
  values <- .subset2(model$frame, variable)
  if (!is.numeric(values) || is.matrix(values)) {
    return(NA)
  }
  row_of_sum(untransformed(on_used_rows(model, values), variable_call(model, variable)))
}
