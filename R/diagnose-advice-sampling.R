# What to say, show and do about a sample's weights and primary units.

sampling_kinds <- function(kind) {
  list(
    `extreme weights` = kind(
      say_extreme_weights, extreme_weights_repairs, show = show_extreme_weights
    ),
    `informative weights` = kind(
      say_informative, informative_repairs, "There is no clear sign that the weights matter.",
      show_informative
    ),
    `deciding unit` = kind(say_deciding_unit, deciding_unit_repairs, show = show_deciding_unit)
  )
}

# As in "of x from 1 to 2", for the coefficient of a finding that makes this `change`.
sampling_move_clause <- function(evidence, found, change) {
  estimate <- evidence$model$coefficients[found$facts$position]
  paste("of", without_backticks(names(estimate)), from_to(estimate[[1]], estimate[[1]] + change))
}

say_extreme_weights <- function(evidence, found) {
  facts <- found$facts
  is_one <- length(found$rows) == 1
  paste0(
    name_some_cases(used_labels(evidence$model, found$rows)),
    if (is_one) " has a weight of " else " have weights of up to ",
    format_count(round(signif(facts$ratio, 2))), " times the median. Capping ",
    if (is_one) "it" else "them", " takes the effective sample size ",
    paste(c("from", "to"), format_count(round(facts$effective)), collapse = " "),
    ", the coefficient ", sampling_move_clause(evidence, found, facts$change),
    " and its standard error ", from_to(facts$errors[1], facts$errors[2]),
    if (facts$may_harm) {
      ". That change could be chance, but if it is bias the cap does more harm than good."
    } else {
      ", with no clear sign of bias."
    }
  )
}

extreme_weights_repairs <- function(evidence, found, flagged) {
  list(repair(
    "Check how those weights came about. If they are right, compare the fit under a cap.",
    look = action("weight_trimming", caps = found$facts$cap)
  ))
}

show_extreme_weights <- function(evidence, found) {
  model <- evidence$model
  new_view(
    "values", values = model$sampling / median_of(model$sampling), label = "Weight / median",
    marked = found$rows, labels = used_labels(model, utils::head(found$rows, 3))
  )
}

say_informative <- function(evidence, found) {
  paste0(
    "The sampling weights matter: dropping them takes the coefficient ",
    sampling_move_clause(evidence, found, found$facts$changes[found$facts$position]),
    sprintf(", by %.1f standard errors.", found$size)
  )
}

informative_repairs <- function(evidence, found, flagged) {
  list(repair(
    paste(
      "Report the weighted fit. The model may lack a variable that the sample was drawn by, or an",
      "interaction with one."
    ),
    look = action("weight_test")
  ))
}

show_informative <- function(evidence, found) {
  model <- evidence$model
  facts <- found$facts
  errors <- facts$errors[, 1]
  shown <- largest(facts$changes / errors, 8)
  centres <- cbind(model$coefficients, model$coefficients + facts$changes) / errors
  reach <- stats::qt(0.975, sampled_df(model)) * facts$errors / errors
  new_view(
    "estimates", terms = names(model$coefficients)[shown], names = c("weighted", "unweighted"),
    centres = unname(centres[shown, , drop = FALSE]), reach = reach[shown, , drop = FALSE]
  )
}

say_deciding_unit <- function(evidence, found) {
  unit <- evidence$model$unit
  paste0(
    "Leaving out ", without_backticks(unit$name), " ", shorten(unit$labels[found$facts$group], 24),
    ", one of ", format_count(unit$count), " primary units, takes the coefficient ",
    sampling_move_clause(evidence, found, found$facts$change),
    sprintf(", by %.1f standard errors of the fit without it.", found$size)
  )
}

# The unit is compared, and never dropped: its deletion only stands for the repair in the trial.
deciding_unit_repairs <- function(evidence, found, flagged) {
  given <- evidence$call_site$arguments()
  arguments <- if (!is.null(given[["cluster"]])) {
    c(list(by = given$cluster), given[names(given) == "data"])
  }
  list(repair(
    "Check that unit's records and weights, and report the fits with and without it.",
    look = action("group_influence", arguments = as.list(arguments)), without = found$rows
  ))
}

show_deciding_unit <- function(evidence, found) {
  facts <- found$facts
  name <- shorten(without_backticks(names(evidence$model$coefficients)[facts$position]), 16)
  view <- levels_view(
    evidence$model$unit, facts$pulls, paste0("Pull on ", name, ", in SE"),
    "What each primary unit adds", facts$group
  )
  c(view, is_plain = TRUE)
}
