# Which variables a screen's plot shows, and each as an axis.

# Levels that are easy to read on one side of a panel.
most_screen_levels <- 12

# The findings whose rows are no part of a variable's distribution.
suspect_checks <- c("code", "text", "infinite", "undefined", "totals", "far", "spelling")

suspect_rows <- function(variable) {
  is_suspect <- field_of(variable$findings, "check") %in% suspect_checks
  unique(unlist(lapply(variable$findings[is_suspect], `[[`, "rows")))
}

# A `variable` with numbers in place of text that was meant to be them, and other text in order.
as_meant <- function(variable) {
  if ("text" %in% field_of(variable$findings, "check")) {
    numbers <- suppressWarnings(as.double(as_utf8(variable$levels)))
    if (sum(is.finite(numbers)) >= 2) {
      variable[c("values", "levels", "type")] <- list(numbers[variable$values], NULL, "numeric")
    }
  }
  if (variable$type == "text") {
    order <- order(as_utf8(variable$levels), method = "radix")
    variable[c("values", "levels")] <- list(order(order)[variable$values], variable$levels[order])
  }
  variable
}

# The places of the `variables` that can be drawn, those most worth seeing first.
by_screen_interest <- function(variables, n) {
  rows <- scattered_sample(n, 2000)
  variables <- lapply(variables, function(own) {
    own$values <- replace(own$values[rows], rows %in% suspect_rows(own), NA)
    as_meant(own)
  })
  is_response <- field_of(variables, "role") == "response"
  response <- variables[is_response][1][[1]]
  related <- vapply(variables, screen_association, 0, other = response)
  has_suspects <- vapply(variables, function(own) length(suspect_rows(own)) > 0, NA)
  has_problem <- vapply(variables, function(own) any(vapply(own$findings, is_problem, NA)), NA)
  is_crowded <- lengths(lapply(variables, `[[`, "levels")) > most_screen_levels
  is_label <- vapply(variables, function(own) "label" %in% field_of(own$findings, "check"), NA)
  distinct <- field_of(variables, "distinct", 0)
  interest <- related + has_suspects * (0.3 + has_problem) + 0.01 * (distinct > most_screen_levels)
  order <- order(!is_response, is_crowded | is_label, -interest)
  is_dull <- !is_response & (is_crowded | is_label | distinct < 2)
  order <- order[which(distinct[order] > 0)]
  if (all(is_dull[order])) order else order[!is_dull[order]]
}

# From 0 to 1: the root of the share of one variable's ranks that the other's groups explain, less
# what chance gives. A number is cut into six groups, so that a curve counts too.
screen_association <- function(own, other) {
  known <- which(is.finite(own$values) & is.finite(other$values))
  if (length(known) < 3) {
    return(0)
  }
  pair <- if (length(other$levels) > 2) list(other, own) else list(own, other)
  groups <- pair[[1]]$values[known]
  if (is.null(pair[[1]]$levels)) {
    groups <- ceiling(6 * rank(groups) / length(known))
  }
  ranks <- rank(pair[[2]]$values[known])
  left <- sum((ranks - stats::ave(ranks, groups))^2) / (length(known) - length(unique(groups)))
  sqrt(max(1 - left / stats::var(ranks), 0, na.rm = TRUE))
}

# A variable on a scale from 0 to 1. `at` has its sound values.
# `marks()` gives any value, or the edge for one that is off the scale. A discrete variable has its
# `places`, and the `codes` of them.
screen_axis <- function(variable, name) {
  variable <- as_meant(variable)
  suspects <- suspect_rows(variable)
  values <- as.double(variable$values)
  if (variable$is_logged && is.null(variable$levels)) {
    values <- suppressWarnings(log(values))
    name <- paste0("log(", name, ")")
  }
  sound <- replace(values, c(suspects, which(is.infinite(values))), NA)
  scale <- if (is.null(variable$levels)) number_scale(sound, variable) else level_scale(variable)
  to_unit <- function(x) (x / 2 - scale$limits[1] / 2) / diff(scale$limits / 2)
  at <- to_unit(sound)
  list(
    name = name, at = at, suspects = suspects, places = if (!is.null(scale$places)) {
      to_unit(scale$places)
    },
    codes = if (!is.null(scale$places)) match(sound, scale$places),
    marks = function(rows) pmin(pmax(to_unit(values[rows]), 0.03), 0.97),
    ticks = to_unit(scale$ticks), labels = as_utf8(scale$labels),
    is_categorical = !is.null(variable$levels),
    has_mean = length(variable$levels) <= 2 || variable$type == "ordered"
  )
}

# A panel is small, so levels take more room than `jittered()` gives them.
screen_jitter <- function(axis, direction) {
  moved <- jittered(axis$at, direction)
  reach <- if (length(axis$places) > 1) max(0, abs(moved - axis$at), na.rm = TRUE) else 0
  if (reach == 0) moved else axis$at + (moved - axis$at) * 0.2 * min(diff(axis$places)) / reach
}

level_scale <- function(variable) {
  places <- seq_along(variable$levels)
  ticks <- seq(1, length(places), by = ceiling(length(places) / 50))
  labels <- as_utf8(variable$levels[ticks])
  # A blank, or a space at an end, shows only in quotes.
  is_unseen <- is.na(labels) | grepl("^$|^ | $|[[:cntrl:]]", labels)
  labels[is_unseen] <- in_quotes(labels[is_unseen])
  list(limits = c(0.55, length(places) + 0.45), places = places, ticks = ticks, labels = labels)
}

number_scale <- function(values, variable) {
  limits <- finite_range(values)
  if (!is.finite(limits[1])) {
    return(list(limits = 0:1, ticks = double(), labels = character()))
  }
  places <- if (variable$distinct <= 5) sort(unique(values))
  if (limits[1] == limits[2]) {
    limits <- limits + c(-1, 1) * max(abs(limits[1]) / 10, 1)
  }
  ticks <- switch(variable$type,
    date = pretty(.Date(limits), 3), time = pretty(.POSIXct(limits, "UTC"), 3),
    if (length(places) %in% 1:3) places else pretty(limits, 3)
  )
  labels <- attr(ticks, "labels") %||%
    format(ticks, digits = 7, trim = TRUE, scientific = 2L, drop0trailing = TRUE)
  share <- if (is.null(places)) 0.1 else 0.45 / max(length(places) - 1, 1)
  list(
    limits = pad_range(limits, share), places = places, ticks = as.double(ticks), labels = labels
  )
}
