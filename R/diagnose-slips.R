# The gate for slips of data entry: numbers read as text, one level in two spellings, a code for
# missing values, a row of totals.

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
  list(findings = Filter(Negate(is.null), c(found, codes, list(totals_row(model)))))
}

# Whole numbers in a factor are most often codes, so it takes fractions or a stray word to doubt
# them. So does a factor that the formula makes, or one that is named as a unit is.
misread_numbers <- function(model, variable, levels) {
  numbers <- suppressWarnings(as.double(levels))
  is_number <- is.finite(numbers) | grepl("^ *[-+$]?[0-9][0-9,. ]*%? *$", levels)
  name <- variable_names(model, variable)
  is_measurement <- sum(is_number) > thresholds$many_values &&
    mean(is_number) >= thresholds$numeric_levels && !is_named_as_unit(name) &&
    called_name(variable_call(model, variable)) %in% c("", "$", "[[")
  if (!is_measurement) {
    return(NULL)
  }
  codes <- as.integer(model_variable(model, variable))
  sizes <- tabulate(codes, length(levels))
  is_text <- variable_classes(model)[[variable]] == "character"
  # A code has many cases to each value, where a measurement has few.
  is_sparse <- stats::median(sizes) <= 2
  is_doubted <- anyNA(numbers) || (is_text && (is_sparse || !are_whole(numbers)))
  if (is_doubted) {
    finding(
      "text", name, mean(is_number), matters = is_sparse || any(!is_number), is_notable = TRUE,
      rows = which(is.na(numbers)[codes]),
      facts = list(variable = variable, count = length(levels), odd = levels[is.na(numbers)])
    )
  }
}

twin_spellings <- function(model, variable, levels) {
  unspaced <- trimws(levels, whitespace = "[\\h\\v]")
  plain <- tolower(gsub("\\h+", " ", unspaced, perl = TRUE))
  # Genotypes differ in nothing but case.
  if (!anyDuplicated(plain) || all(plain == plain[1])) {
    return(NULL)
  }
  codes <- as.integer(model_variable(model, variable))
  sizes <- tabulate(codes, length(levels))
  by_size <- order(-sizes)
  usual <- by_size[match(plain, plain[by_size])]
  odd <- which(usual != seq_along(levels))
  is_slip <- sizes[odd] < thresholds$rare_spelling * sizes[usual[odd]] |
    tolower(levels[odd]) != tolower(levels[usual[odd]]) | nchar(plain[odd]) > 2
  finding(
    "spelling", variable_names(model, variable), sum(sizes[odd]) / model$n, matters = any(is_slip),
    is_notable = TRUE, rows = which(codes %in% odd),
    facts = list(
      variable = variable, odd = levels[odd], usual = levels[usual[odd]],
      has_inner_spaces = anyDuplicated(plain) != anyDuplicated(tolower(unspaced))
    )
  )
}

missing_codes <- c(0, -1, -(10^(1:5) - 1), 10^(2:5) - 1)

# Such a number, if some cases of a measurement have it and it lies far beyond all the others.
missing_code <- function(evidence, variable) {
  model <- evidence$model
  is_raw <- is.symbol(variable_call(model, variable))
  some <- if (is_raw) sampled_variable(model, variable, evidence$sample$rows)
  code <- intersect(finite_range(some), missing_codes)[1]
  if (is.na(code)) {
    return(NULL)
  }
  values <- model_variable(model, variable)
  rows <- which(values == code)
  # A 0 is often true, the more so if it is common.
  is_doubted <- if (code == 0) length(rows) >= 3 && length(rows) < thresholds$pile * model$n else
    length(rows) >= 2
  if (!is_doubted || !has_more_values(values, thresholds$many_values)) {
    return(NULL)
  }
  limits <- finite_range(values[-rows])
  gap <- max(limits[1] - code, code - limits[2]) / stats::sd(values[-rows])
  if (gap >= thresholds$code_gap) {
    finding(
      "code", variable_names(model, variable), length(rows) / model$total, matters = TRUE,
      rows = rows, facts = list(code = code, limits = limits)
    )
  }
}

# The case whose response is the sum of the others', if a predictor, its name or its place says so
# too.
totals_row <- function(model) {
  is_at_hand <- all(!is.null(model$frame), model$n >= 10, model$n == model$total)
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
  is_last <- row == model$n && is_constant(c(sum(model$response()), 2 * model$response()[row]))
  if (any(length(summed) > 0, grepl("total|^sum$|^all$", tolower(as_utf8(texts))), is_last)) {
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
  values <- untransformed(on_used_rows(model, values), variable_call(model, variable))
  row <- which.max(values)
  error <- abs(2 * values[row] - sum(values))
  if (isTRUE(error <= thresholds$total_error * values[row]) && sum(values > 0) > 3) row else NA
}
