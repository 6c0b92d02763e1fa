# What to say and do about a mixed model's singular fit.

say_singular <- function(evidence, found) {
  facts <- found$facts
  names <- sub("^[(]Intercept[)]$", "intercept", without_backticks(names(facts$is_zero)))
  grouping <- without_backticks(found$term)
  paste0(
    "The fit is singular: ", if (any(facts$is_zero)) {
      paste0("the variance of ", enumerate(paste("the", replace(
        paste("slope on", names), names == "intercept", "intercept"
      ))[facts$is_zero], 3), " among the groups of ", grouping, " is estimated as 0.")
    } else if (length(names) == 2) {
      paste0(
        "the effects of ", grouping, " on ", enumerate(names), " have a correlation of ",
        sign(facts$correlation[1, 2]), "."
      )
    } else {
      paste0("one of the ", length(names), " effects of ", grouping, " is a blend of the others.")
    },
    if (length(facts$others) > 0) {
      paste0(" It is so for ", enumerate(without_backticks(facts$others), 3), " too.")
    },
    " Right models often are, if a variance is small or groups are few."
  )
}

# A term goes if it has no variance, unless it is the last; a slope goes if it has none; and
# otherwise the correlations do.
singular_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  terms <- model$random$terms
  term <- terms[[found$facts$place]]
  is_zero <- found$facts$is_zero
  keep <- repair(
    "Keep the term if the design calls for it, but do not interpret its variance.",
    look = effects_look(model), is_fallback = TRUE
  )
  own <- bar_effects(model, term)
  is_kept <- !is_zero | names(is_zero) == "(Intercept)" & (length(terms) == 1 | !all(is_zero))
  if (is.null(own) || term$shape != "general" || identical(unname(is_kept), TRUE)) {
    return(list(keep))
  }
  grouping <- Find(function(unit) unit$name == term$name, random_groupings(model))$code
  simpler <- if (all(is_kept)) {
    new_bar(joined_terms(own), grouping, "||")
  } else if (any(is_kept)) {
    effects_bar(bar_effects(model, term, is_kept), grouping)
  }
  lead <- "It can stand. For a simpler model,"
  list(bars_repair(model, lead, simpler, effects_bar(own, grouping)), keep)
}
