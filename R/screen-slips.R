# The rules for slips of data entry, on plain values. `screen_data()` applies them to the data, and
# the gate of `diagnose()` to a fit's variables. The `sizes` of levels are read only if needed.

# Whether `levels` are numbers that were read as text: NULL, or the `share` that look like numbers,
# the places of the `odd` ones that R cannot read, and whether it `matters`. Whole numbers in a
# factor are most often codes, so it takes fractions or a stray word to doubt them. So does a
# variable that is named as a unit is.
text_slip <- function(levels, sizes, name, is_text) {
  numbers <- suppressWarnings(as.double(levels))
  is_number <- is.finite(numbers)
  is_number[!is_number] <- grepl("^ *[-+$]?[0-9][0-9,. ]*%? *$", levels[!is_number])
  is_measurement <- sum(is_number) > thresholds$many_values &&
    mean(is_number) >= thresholds$numeric_levels && !is_named_as_unit(name)
  if (!is_measurement) {
    return(NULL)
  }
  # A code has many cases to each value, where a measurement has few.
  is_sparse <- stats::median(sizes) <= 2
  if (anyNA(numbers) || (is_text && (is_sparse || !are_whole(numbers)))) {
    list(
      share = mean(is_number), odd = which(is.na(numbers)), matters = is_sparse || any(!is_number)
    )
  }
}

# Whether `levels` differ only in case or spaces: NULL, or the places of the `odd` ones and of their
# `usual` twins, and whether it `matters`.
spelling_slip <- function(levels, sizes) {
  plain <- tolower(gsub("\\h+", " ", trimws(levels, whitespace = "[\\h\\v]"), perl = TRUE))
  # Genotypes differ in nothing but case.
  if (!anyDuplicated(plain) || all(plain == plain[1])) {
    return(NULL)
  }
  by_size <- order(-sizes)
  usual <- by_size[match(plain, plain[by_size])]
  odd <- which(usual != seq_along(levels))
  is_slip <- sizes[odd] < thresholds$rare_spelling * sizes[usual[odd]] |
    tolower(levels[odd]) != tolower(levels[usual[odd]]) | nchar(plain[odd]) > 2
  list(odd = odd, usual = usual[odd], matters = any(is_slip))
}

# Such a number stands for a missing one if a measurement repeats it, far beyond its other values.
missing_codes <- c(0, -1, -(10^(1:5) - 1), 10^(2:5) - 1)

# A 0 is often true, the more so if it is common.
is_repeated_code <- function(code, count, n) {
  if (code == 0) count >= 3 && count < thresholds$pile * n else count >= 2
}

# `limits` and `sd` are those of the other values.
is_far_code <- function(code, limits, sd) {
  max(limits[1] - code, code - limits[2]) / sd >= thresholds$code_gap
}

fewest_for_totals <- 10

is_sum_of_others <- function(greatest, sum) {
  isTRUE(abs(2 * greatest - sum) <= thresholds$total_error * greatest)
}

# The row whose value is the sum of the other `values`; or NA.
row_of_sum <- function(values) {
  row <- which.max(values)
  if (is_sum_of_others(values[row], sum(values)) && sum(values > 0) > 3) row else NA
}

# Whether such a `row` is one of totals: it is also the sum in some `others` of the variables, or
# one of its `texts` says so, or it is the last and its sum is exact.
is_row_of_totals <- function(values, row, others, texts) {
  others > 0 || any(grepl("total|^sum$|^all$", tolower(as_utf8(texts)))) ||
    (row == length(values) && is_constant(c(sum(values), 2 * values[row])))
}
