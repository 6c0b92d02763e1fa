# What to say and do about a mixed model's random effects.

name_levels <- function(unit) {
  paste("the", count_of(unit$count, "group"), "of", without_backticks(unit$name))
}

say_random <- function(evidence, found) {
  names <- without_backticks(field_of(random_groupings(evidence$model), "name"))
  paste0(
    "There is no clear sign that the effects of ", enumerate(names, 3), " lack a slope, go with a ",
    "predictor, or have a group that stands apart."
  )
}

say_slope <- function(evidence, found) {
  facts <- found$facts
  paste0(
    "The ", if (facts$variable == 0) "intercept" else
      paste("effect of", without_backticks(found$term)),
    " differs among ", name_levels(facts$unit),
    cost_clause(evidence, found),
    if (facts$is_allowed) paste0(" The ", evidence$vcov$type, " standard errors allow for that."),
    if (length(facts$others) > 0) {
      paste0(" That of ", enumerate(without_backticks(facts$others), 3), " may differ too.")
    }
  )
}

# The slope joins the group's other effects if it can, so that the origin of its variable is of no
# account. A factor of several levels gets one variance for its cells.
slope_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  facts <- found$facts
  grouping <- facts$unit$code
  is_intercept <- facts$variable == 0
  mend <- function(added, removed = NULL, what = if (is_intercept) "effect" else "slope", ...) {
    lead <- paste0("Give it a random ", what, ":")
    bars_repair(model, lead, added, removed, touches = character(), ...)
  }
  if (!is_intercept && nlevels(model_variable(model, facts$variable)) > 2) {
    cells <- call(":", grouping, variable_call(model, facts$variable))
    return(list(mend(new_bar(1, cells), what = "effect in each group")))
  }
  alone <- if (is_intercept) list(1) else list(0, facts$code)
  term <- Find(function(term) term$name == facts$unit$name, model$random$terms)
  own <- if (term$shape == "general") bar_effects(model, term)
  joined <- if (is_intercept) c(alone, own[-1]) else c(own, alone[-1])
  list(
    if (!is.null(own)) mend(effects_bar(joined, grouping), effects_bar(own, grouping)),
    mend(effects_bar(alone, grouping), is_fallback = TRUE)
  )
}

# A slope on a year or an income is the same model once standardized, and one that converges.
scaled_code <- function(model, variable) {
  if (is_ill_scaled(model, variable)) {
    call("scale", numeric_call(model, variable))
  } else {
    variable_call(model, variable)
  }
}

is_badly_scaled <- function(values) {
  spread <- stats::sd(values)
  isTRUE(spread > 0) && max(either_way(spread), abs(mean(values)) / spread) > thresholds$ill_scaled
}

# The repair that has the bars `added` in place of those `removed`, which its `lead` introduces.
bars_repair <- function(model, lead, added = NULL, removed = NULL, ...) {
  added <- c(list(), added)
  shown <- function(bars) enumerate(vapply(bars, code_text, ""))
  change <- if (is.null(removed)) {
    paste("add", shown(added))
  } else if (length(added) == 0) {
    paste("drop", code_text(removed))
  } else {
    paste("replace", code_text(removed), "by", shown(added))
  }
  repair(
    paste0(lead, " ", change, "."), look = effects_look(model),
    refit = action("update_fit", changed_terms(added, c(list(), removed))), ...
  )
}

# Effects that all have no variance leave nothing to draw.
effects_look <- function(model) {
  ratios <- unlist(lapply(model$random$terms, variance_ratios, model = model))
  action("random_effects", is_drawn = any(ratios >= thresholds$boundary))
}

# A random term's effects as code: 1 or 0 for its intercept, and then the term of each other column
# that is `kept`. NULL if a column cannot be traced to its term.
bar_effects <- function(model, term, kept = TRUE) {
  names <- colnames(term$columns)[kept]
  variables <- names(model$frame)
  labels <- vapply(setdiff(names, "(Intercept)"), FUN.VALUE = "", function(name) {
    holders <- variables[startsWith(name, variables) & !grepl(":", name, fixed = TRUE)]
    owner <- coefficient_owners(model)[match(name, coefficient_names(model))]
    if (is.na(owner)) holders[order(-nchar(holders))][1] else owner
  })
  if (!anyNA(labels)) {
    c(list(as.double("(Intercept)" %in% names)), lapply(unique(labels), str2lang_or_name))
  }
}

effects_bar <- function(effects, grouping) {
  new_bar(joined_terms(effects), grouping)
}

say_between <- function(evidence, found) {
  facts <- found$facts
  old <- evidence$model$coefficients[facts$position]
  paste0(
    "The effects of ", without_backticks(facts$unit$name), " ",
    if (facts$estimate > 0) "rise" else "fall", " with the group's mean of ",
    without_backticks(facts$name), ", so its slope between groups is not that within them. ",
    "Allowing for that moves the coefficient of ", without_backticks(names(old)), " ",
    from_to(old[[1]], old[[1]] + facts$move), sprintf(", by %.1f standard errors.", found$size)
  )
}

between_repairs <- function(evidence, found, flagged) {
  facts <- found$facts
  parts <- function(code) {
    if (called_name(code) == ":") unlist(lapply(as.list(code)[-1], parts)) else list(code)
  }
  average <- visible_name(evidence$call_site, "ave", "stats")
  means <- as.call(c(average, facts$code, parts(facts$unit$code)))
  list(repair(
    paste0(
      "Add the group means, ", code_text(means), ". The old coefficient is then the effect within ",
      "groups, and the new one what differs between them."
    ),
    look = effects_look(evidence$model), refit = action("update_fit", changed_terms(list(means)))
  ))
}

# "moves the coefficient of x from 1 to 2, by 3.0 standard errors", for `move_without_group()`.
group_move_clause <- function(model, facts) {
  if (facts$shift < 0.5) {
    return("moves no coefficient by half a standard error")
  }
  old <- model$coefficients[facts$position]
  paste0(
    "moves the coefficient of ", without_backticks(names(old)), " ",
    from_to(old[[1]], old[[1]] + facts$change), sprintf(", by %.1f standard errors", facts$shift)
  )
}

name_level <- function(facts) {
  name_groups(facts$unit$name, facts$unit$labels[facts$level])
}

say_outlying_group <- function(evidence, found) {
  facts <- found$facts
  what <- if (facts$column == "(Intercept)") "effect" else
    paste("slope on", without_backticks(facts$column))
  side <- if (!facts$has_sign) "from" else if (facts$distance > 0) "above" else "below"
  deviations <- facts[["deviations"]]
  paste0(
    "The ", what, " for ", name_level(facts), " lies ", format_number(abs(facts$distance), 2),
    " standard deviations ", side, " what the other groups predict. Leaving it out ",
    if (!is.null(deviations)) {
      paste0("takes their standard deviation ", from_to(deviations[1], deviations[2]), ", and ")
    },
    group_move_clause(evidence$model, facts), "."
  )
}

say_deciding_group <- function(evidence, found) {
  paste0(
    "Leaving out ", name_level(found$facts), " ", group_move_clause(evidence$model, found$facts),
    ", at the same variance components."
  )
}

# The group is compared, and never dropped: its deletion only stands for the repair in the trial.
group_repairs <- function(evidence, found, flagged) {
  list(repair(
    "Check that group's records, and report the fits with and without it.",
    look = random_group_look(evidence$model, found$facts$unit), without = found$rows
  ))
}

random_group_look <- function(model, unit) {
  is_first <- unit$name == model$random$terms[[1]]$name
  action("group_influence", arguments = if (!is_first) list(by = call("~", unit$code)) else list())
}

say_group_level <- function(evidence, found) {
  facts <- found$facts
  names <- enumerate(without_backticks(facts$names), 3)
  paste0(
    "Only ", name_levels(facts$unit), " tell of ", names, if (facts$df < 1) {
      ", and they have as many coefficients, so nothing is left to measure their variance."
    } else {
      paste0(
        ", which leaves ", count_of(facts$df, "degree"), " of freedom. An interval must be ",
        format_number(found$size, 2), " times as wide as the normal one."
      )
    }
  )
}

say_few_levels <- function(evidence, found) {
  df <- found$facts$df
  paste0(
    "A variance is estimated from only ", name_levels(found$facts$unit), if (df > 0) {
      paste0(
        ", so their standard deviation may well be ",
        format_number(sqrt(df / stats::qchisq(0.025, df)), 2), " times as large"
      )
    }, "."
  )
}

few_levels_repairs <- function(evidence, found, flagged) {
  facts <- found$facts
  remedy <- if (found$kind == "few levels") {
    "Do not interpret that variance. Fixed effects for so few groups assume less."
  } else if (facts$df < 1) {
    "These data cannot tell such a predictor from the groups. Describe it, and claim no test."
  } else {
    paste0("Refer it to t on ", facts$df, " df, and not to the normal or to chi-square.")
  }
  list(repair(remedy, look = random_group_look(evidence$model, facts$unit)))
}
