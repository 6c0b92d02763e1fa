# The checks for unusual cases in a model with several equations.

# As `find_outliers()`: the `rows` whose response had too little chance, with the least of those
# `chances`, and what their deletion does.
improbable_cases <- function(evidence) {
  model <- evidence$model
  pool <- largest(model$pearson / sqrt(model$prior %||% 1), 200)
  chances <- response_tails(model, pool)
  order <- order(chances)
  rows <- pool[order][model$n * chances[order] < evidence$level]
  found <- list(
    rows = rows, chance = min(chances), p_value = min(model$n * min(chances), 1), is_moving = FALSE,
    share = sum(on_used_rows(model, model$residuals())[rows]^2) / model$deviance
  )
  found$gain <- found$share * model$deviance / (2 * model$n)
  is_few <- length(rows) %in% seq_len(thresholds$crowd)
  if (is_few) {
    found <- c(found, outlier_moves(evidence, rows))
    found$is_moving <- isTRUE(found$shift >= evidence$limits$shift)
  }
  limit <- min(evidence$limits$fit_lost * sqrt(length(rows)), 0.3)
  c(found, list(matters = is_few && (found$is_moving || found$share >= limit)))
}

# For some `rows`, the chance of a response as far out as theirs, on either side. Unordered
# categories have no sides, so there it is that of one as unlikely.
response_tails <- function(model, rows) {
  own <- equations_on(model$equations, rows)
  outcome <- own$outcome
  if (is.null(outcome$levels)) {
    given <- law_rows(model$law$given, rows)
    law <- model$law$law
    beyond <- pmin(law$tail(own$y, given, TRUE), law$tail(own$y, given, FALSE))
    return(pmin(2 * (beyond + law$atom(own$y, given)), 1))
  }
  chances <- outcome$probabilities(own$eta)
  if (outcome$family == "multinomial") {
    return(rowSums(chances * (chances <= chances[cbind(seq_along(rows), own$y)])))
  }
  below <- rowSums(chances * (col(chances) <= own$y))
  above <- rowSums(chances * (col(chances) >= own$y))
  pmin(2 * pmin(below, above), 1)
}

# The coefficient that moves most without some `rows`: its `position`, `change` and `shift` in
# standard errors. A refit confirms a step that is not slight.
outlier_moves <- function(evidence, rows) {
  model <- evidence$model
  errors <- standard_errors(model)
  shifts <- set_shifts(model, rows, errors)(seq_along(rows))
  if (!isTRUE(max(abs(shifts)) < evidence$limits$shift / 2)) {
    shifts <- (attempt(refit_without(model, rows))$changes %||% NA) / errors
  }
  position <- worst_position(evidence$focus, shifts)
  list(position = position, change = (shifts * errors)[position], shift = abs(shifts[position]))
}

diagnose_improbable <- function(evidence) {
  found <- evidence$outliers
  list(findings = list(finding(
    "improbable", size = found$share, p_value = found$p_value, matters = found$matters,
    gain = found$gain, rows = found$rows, persists = found$matters, facts = found["chance"]
  )))
}

say_improbable <- function(evidence, found) {
  model <- evidence$model
  labels <- unique(used_labels(model, found$rows))
  if (length(labels) == 0) {
    return("No response is less likely than chance allows.")
  }
  y <- model$equations$y[found$rows[1]]
  value <- model$equations$outcome$levels[y] %||% format_number(y, 7)
  chance <- if (found$facts$chance < 1e-15) "almost 0" else format_number(found$facts$chance, 1)
  others <- if (length(labels) > 1) name_some_cases(labels[-1], "case")
  paste0(
    name_some_cases(labels[1]), " has the response ", as_utf8(value), ", where one so far out had ",
    "a chance of ", chance, if (is.null(others)) ". It" else paste0("; with ", others, " it"),
    " holds ", share_of_error(model, found$size), "."
  )
}

improbable_repairs <- function(evidence, found, flagged) {
  if (length(found$rows) <= thresholds$crowd) {
    return(case_repairs(evidence, found, flagged))
  }
  remedy <- "So many are the shape of the distribution, and not errors to look up."
  list(repair(remedy, look = drawing("case_influence")))
}

show_improbable <- function(evidence, found) {
  new_view("influence", panel = influence_panel(evidence, utils::head(found$rows, 3)))
}

diagnose_equation_influence <- function(evidence) {
  model <- evidence$model
  is_moved <- !is.null(serious_outliers(evidence))
  moving <- if (is_moved) moving_outliers(evidence) else moving_cases(evidence)
  lone <- setdiff(evidence$cases$hat_one, only_of_category(model$equations))
  findings <- c(
    if (length(lone) > 0 && !any(model$equations$is_unbounded)) {
      list(finding("lone", is_notable = TRUE, rows = lone, subject = "lone"))
    },
    list(moving)
  )
  marked <- if (isTRUE(moving$matters || moving$is_notable)) moving$rows
  list(findings = findings, panel = function() influence_panel(evidence, marked))
}

say_lone <- function(evidence, found) {
  labels <- used_labels(evidence$model, found$rows)
  paste0(
    "Without ", if (length(labels) > 1) "any of ", name_some_cases(labels, "case"),
    " some coefficient cannot be estimated, so nothing in the data can check it."
  )
}
