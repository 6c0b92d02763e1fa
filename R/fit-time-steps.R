# Real time: what was given as `time` as numbers, and the gaps between those in steps.

# The `values` of `time` on the used rows, as a list of one vector, and its `name`.
read_times <- function(model, time, data) {
  variables <- outside_variables(model, time, data, "time")
  if (length(variables) != 1) {
    abort(
      "`time` must be one variable, not ", enumerate(names(variables)),
      ". Combine them, as in `~ I(year + (month - 1) / 12)`, and give any units as `cluster`."
    )
  }
  values <- real_times(variables[[1]])
  numbers <- as.double(unclass(values))
  if (!is_all_finite(numbers) || diff(finite_range(numbers)) == 0) {
    abort(
      "`time` must be finite and vary, but it runs from ", enumerate(format_number(range(numbers))),
      ". Check that variable."
    )
  }
  name <- if (inherits(time, "formula")) without_backticks(names(variables)) else "`time`"
  list(values = list(values), name = shorten(name, 30))
}

# Text and factors as numbers or dates. Levels that are neither are evenly spaced, if the user has
# put them in order.
real_times <- function(values) {
  if (!is.character(values) && !is.factor(values)) {
    return(if (is.logical(values)) as.double(values) else values)
  }
  groups <- code_groups(values)
  text <- trimws(as_utf8(groups$labels))
  is_ordered <- is.factor(values) && (is.ordered(values) || !is_alphabetical(levels(values)))
  fields <- tryCatch(
    time_fields(text, needs_gaps = TRUE),
    regdiag_dates = function(error) if (!is_ordered) stop(error)
  )
  times <- if (!is.null(fields)) field_times(fields, text)
  if (is.null(times) && !is_ordered) {
    abort(
      "`time` holds text, such as \"", shorten(text[length(text)], 30), "\", that cannot be read ",
      "as times. Convert it to numbers, or to dates as with `as.Date(day, \"%d/%m/%Y\")`."
    )
  }
  if (is.null(times)) as.double(unclass(values)) else times[groups$codes]
}

# The times that the `fields` of `time_fields()` stand for; NULL if that is not clear.
field_times <- function(fields, text) {
  if (ncol(fields) == 1) {
    return(fields[, 1])
  }
  if (any(fields[, 1] < 1000) || any(grepl("[0-9][- ]?W[0-9]", text))) {
    return(NULL)
  }
  if (ncol(fields) == 2 && all(grepl("Q", text, fixed = TRUE))) {
    fields[, 2] <- 3 * fields[, 2] - 2
  }
  field <- function(j, absent) if (j <= ncol(fields)) fields[, j] else absent
  times <- ISOdatetime(
    fields[, 1], fields[, 2], field(3, 1), field(4, 0), field(5, 0), field(6, 0), "UTC"
  )
  if (!anyNA(times)) if (ncol(fields) <= 3) as.Date(times) else times
}

# `times` as plain `values`, in the calendar's `unit` if they are dates. Months are not all as long,
# and nor are days where clocks change, so those are counted where the dates keep to them.
calendar_numbers <- function(times) {
  if (!inherits(times, c("Date", "POSIXct"))) {
    return(list(values = as.double(unclass(times))))
  }
  distinct <- unique(times)
  parts <- as.POSIXlt(distinct)
  if (!is_constant(parts$hour * 3600 + parts$min * 60 + parts$sec)) {
    return(list(values = as.double(as.POSIXct(times)), unit = "second"))
  }
  months <- 12 * parts$year + parts$mon
  is_monthly <- !anyDuplicated(months) && (diff(range(parts$mday)) <= 3 || min(parts$mday) >= 26)
  values <- if (is_monthly) months else as.double(as.Date(parts))
  list(
    values = values[match(unclass(times), unclass(distinct))],
    unit = if (is_monthly) "month" else "day"
  )
}

# The `gaps` between some `times`, in units of their `step`. That is the longest which divides them
# all, unless it is far shorter than their median; then it is the median, and they are not whole.
gaps_in_steps <- function(gaps, times) {
  gaps[gaps <= 8 * .Machine$double.eps * max(abs(finite_range(times)))] <- 0
  lengths <- gaps[gaps > 0 & gaps < Inf]
  if (length(lengths) == 0) {
    return(list(gaps = gaps, step = 1))
  }
  typical <- median_of(lengths)
  lengths <- unique(lengths)
  step <- min(lengths)
  # Euclid's method, with room for times such as months that were rounded to three decimals.
  while (step >= typical / 30) {
    left <- abs(lengths - round(lengths / step) * step)
    is_off <- left > pmin(0.02 * lengths, 0.1 * step)
    if (!any(is_off)) {
      return(list(gaps = round(gaps / step), step = step))
    }
    step <- min(left[is_off])
  }
  list(gaps = gaps / typical, step = typical)
}

# Such as "7 days", or "a step of 5".
name_step <- function(step, unit) {
  if (is.null(unit)) {
    return(paste("a step of", format_number(step)))
  }
  seconds <- c(second = 1, minute = 60, hour = 3600, day = 86400)
  if (unit == "second") {
    unit <- names(seconds)[max(findInterval(step, seconds), 1)]
    step <- step / seconds[[unit]]
  }
  paste0(format_number(step), " ", unit, if (step != 1) "s")
}
