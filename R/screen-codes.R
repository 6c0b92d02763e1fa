# Numbers that stand for a missing value, sought among the ends of a column's summary.

usual_codes <- function() {
  c(missing_codes, 10^(6:9) - 1, 1 - 10^(6:9))
}

# Besides the usual ones, surveys have a run of codes for "refused", "not known" and so on.
screen_code_values <- function() {
  nines <- 10^(2:9) - 1
  wide <- c(nines, nines - 1, nines - 2, nines / 9 * 8, nines / 9 * 7, 99.9, 999.9, 9999.9, 99.99)
  unique(c(missing_codes, wide, -wide, 999.99, -999.99, 9, 8, 7, -(2:9)))
}

# The places among a column's ends, from the outside in.
ends_inward <- function(column) {
  places <- seq_along(column$ends)
  kept <- if (column$middle$count > 0) length(places) / 2 else length(places)
  list(utils::head(places, kept), utils::head(rev(places), kept))
}

# How the first `count` of the ends at `places` stand to the other values. `step` is the usual
# distance between the nearest of those. The ends at `masking` count as no other values.
end_facts <- function(column, places, count, masking = NULL) {
  own <- places[seq_len(count)]
  beside <- utils::head(places[-seq_len(count)], 5)
  gap <- abs(column$ends[own[count]] - column$ends[beside[1]])
  step <- diff(range(column$ends[beside])) / max(length(beside) - 1, 1)
  list(
    places = own, values = column$ends[own], size = sum(column$sizes[own]), gap = gap,
    is_clear = gap > screen_limits$clear_gap * step,
    others = without_ends(column, c(own, masking)), next_size = column$sizes[beside[1]],
    is_measurement = column$distinct > thresholds$many_values
  )
}

# For each end of a numeric column that may be a code, its facts and their `strength`: 3 for a
# problem, 2 for a note, and 1 for a note only if other variables use that code too.
suspect_ends <- function(column) {
  if (column$type != "numeric" || column$distinct < 3) {
    return(list())
  }
  is_code <- column$ends %in% screen_code_values()
  found <- lapply(ends_inward(column), function(places) {
    run <- min(sum(cumprod(is_code[places])), length(places) - 2, 5)
    # A code at the other end, such as -999 beside 999, would widen the spread and hide this one.
    opposite <- length(is_code) + 1 - places[1]
    masking <- opposite[is_code[opposite] & abs(column$ends[opposite]) >= 99 & column$distinct > 8]
    ends <- lapply(
      seq_len(max(run, 0)), end_facts, column = column, places = places, masking = masking
    )
    strengths <- vapply(ends, code_strength, 0, n = column$count)
    if (any(strengths > 0)) {
      best <- max(which(strengths == max(strengths)))
      c(ends[[best]], strength = strengths[best])
    }
  })
  Filter(Negate(is.null), found)
}

code_strength <- function(end, n) {
  inner <- end$values[length(end$values)]
  is_far <- isTRUE(is_far_code(inner, end$others$limits, end$others$sd))
  if (inner == 0) {
    return(if (length(end$values) == 1 && end$is_measurement) zero_strength(end, n, is_far) else 0)
  }
  # Any run of codes has one of the usual ones.
  if (!any(end$values %in% c(usual_codes(), 9, -7, -8) | abs(end$values) > 99)) {
    return(0)
  }
  if (end$is_measurement) measured_code_strength(end, inner, is_far) else
    scale_code_strength(end, inner, is_far)
}

measured_code_strength <- function(end, inner, is_far) {
  is_repeated <- is_repeated_code(inner, ceiling(end$size / length(end$values)))
  is_only_negative <- inner < 0 && end$others$limits[1] >= 0
  # One case in a long tail may be 9 or 99 by chance, but hardly 999.
  is_plain <- abs(inner) > 99 || is_only_negative
  is_usual <- any(end$values %in% usual_codes())
  is_piled <- end$size / length(end$values) >= thresholds$pile_ratio * end$next_size
  is_apart <- end$is_clear & (is_far | end$size >= 3 - is_only_negative)
  max(
    3 * (is_far & is_usual + is_repeated + is_plain >= 2),
    2 * (is_apart & abs(inner) > 9 | is_only_negative & (is_apart | is_piled))
  )
}

# Among the few values of a rating or a count, every gap is wide.
scale_code_strength <- function(end, inner, is_far) {
  reach <- end$gap / diff(end$others$limits)
  is_doubted <- is_far & (inner > 0 | end$others$limits[1] >= 0 | inner < -9)
  is_small <- inner > 0 & inner <= 9
  is_piled <- end$size >= 3 & (!is_small | end$gap >= 3 & are_whole(end$others$limits))
  is_remote <- reach > if (inner < 0) 2 else 5
  is_doubted * max(3 * (is_remote & !is_small), 2 * (reach >= 0.75 & is_piled))
}

# True zeros, as of hours worked, have small values beside them. These have a gap, and the other
# values make a hump that has died away well before 0.
zero_strength <- function(end, n, is_far) {
  distance <- abs(end$others$mean) / end$others$sd
  is_apart <- end$is_clear && end$others$limits[1] > 0 && end$size < n / 2
  is_beyond <- function(limit) is_apart && isTRUE(distance >= limit)
  max(
    3 * (is_repeated_code(0, end$size, n) && (is_far || is_beyond(screen_limits$zero_problem))),
    2 * (end$size >= 2 && is_beyond(screen_limits$zero_note)), is_apart
  )
}

# The codes that two or more `columns` surely use.
shared_codes <- function(columns) {
  codes <- unlist(lapply(columns, function(column) {
    lapply(column$suspect_ends, function(end) if (end$strength == 3) end$values)
  }))
  unique(codes[duplicated(codes)])
}

missing_label_words <- paste0(
  "refus|don.?t know|do not know|not known|missing|no answer|not applicable|inapplicable|",
  "not asked|not ascertained|^(na|n/a|dk|iap)$"
)

screen_codes <- function(column, setting) {
  is_told <- function(end) end$strength > 1 || all(end$values %in% setting$shared_codes)
  ends <- Filter(is_told, column$suspect_ends)
  is_named <- grepl(missing_label_words, tolower(as_utf8(names(column$labels))))
  named <- which(column$ends %in% column$labels[is_named])
  places <- sort(union(unlist(lapply(ends, `[[`, "places")), named))
  if (length(places) == 0 || length(places) == length(column$ends)) {
    return(NULL)
  }
  codes <- column$ends[places]
  rows <- which(column$values %in% codes)
  limits <- without_ends(column, places)$limits
  strength <- max(field_of(ends, "strength", 0), 3 * (length(named) > 0))
  screen_finding(
    "code", if (strength == 3) "problem" else "note",
    c(
      column$name, " is exactly ", enumerate(format_number(codes, 10), last = "or"), " in ",
      name_rows(setting, rows), ", but otherwise runs ", from_to(limits[1], limits[2]), ". ",
      if (length(named) > 0) "Its own labels say that this stands" else "That may stand",
      " for a missing value", ", as in other variables"[strength == 1],
      ", or may mean none"[strength < 3 && all(codes == 0)], "."
    ),
    "If they are missing, set those values to NA.", list(set_missing_code(column, codes)), rows
  )
}
