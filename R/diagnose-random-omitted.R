# The check of clustering in a mixed model: a grouping that has no random effect, but needs one.

# The groupings that it might lack: any clusters that were declared, or else those of its data.
omitted_groupings <- function(model, settings) {
  declared <- if (!is.null(model$design$cluster)) read_unit(own_clusters(model))
  groupings <- if (is.null(declared)) {
    possible <- possible_groupings(model, settings$rows$data, settings$call_site$home)
    Filter(x = possible, function(own) {
      has_enough_groups(own) && !is_made_from_response(model, own, list(df = own$count))
    })
  } else {
    list(c(declared, list(code = str2lang_or_name(declared$name), is_declared = TRUE)))
  }
  Filter(function(own) !has_group_effects(model, own), groupings)
}

# Whether the groups of a `unit` have effects already: random ones, or those of a factor.
has_group_effects <- function(model, unit) {
  mains <- vapply(which(attr(model$terms, "order") == 1), term_variables, 0L, model = model)
  factors <- lapply(mains[is_categorical(model, mains)], function(variable) {
    groups <- code_groups(model_variable(model, variable))
    c(groups, count = length(groups$labels))
  })
  is_same <- function(own) own$count == unit$count && is_nested(own, unit)
  any(vapply(c(random_groupings(model), factors), is_same, NA))
}

diagnose_omitted_grouping <- function(evidence) {
  model <- evidence$model
  check_error_left(model, "A test of clustering")
  groupings <- Filter(function(own) !has_group_effects(model, own), evidence$clusters$omitted())
  parts <- if (length(groupings) > 0) random_evidence(model)
  ones <- as_mixed_rows(model, matrix(1, model$n))
  tests <- Filter(Negate(is.null), lapply(groupings, function(unit) {
    test <- new_effects_test(evidence, parts, unit, ones)
    scores <- list(means = or_zero(test$values), weights = 1, variance = 1)
    is_measure <- !is.null(test) && isTRUE(unit[["is_measure"]])
    if (!is_measure || !is_omitted_predictor(unit, scores)) test
  }))
  if (length(tests) == 0) {
    return(skipped("No other column of the data looks like a grouping; give any as `cluster`."))
  }
  log_p <- field_of(tests, "log_p", 0) + log(length(tests))
  is_large <- either_way(field_of(tests, "ratio", 0)) >= evidence$limits$se_ratio
  best <- order(!(is_large & log_p < log(evidence$level)), log_p)[1]
  test <- tests[[best]]
  is_allowed <- has_errors_over(evidence, test$unit)
  found <- finding(
    "grouping", test$unit$name, either_way(test$ratio), min(exp(log_p[best]), 1), is_large[best],
    gain = -log_p[best] / model$n, persists = !is_allowed,
    facts = c(test, list(tried = field_of(lapply(tests, `[[`, "unit"), "name")))
  )
  found$allowance <- if (is_allowed) "The groups differ, but clustered errors allow for that."
  list(findings = list(found), panel = list(
    means = or_zero(test$values), reach = rep(2, test$unit$count), labels = test$unit$labels,
    by = test$unit$name
  ))
}

say_grouping <- function(evidence, found) {
  facts <- found$facts
  if (!is_flagged(found)) {
    names <- enumerate(without_backticks(facts$tried), 3, "or")
    return(paste0("There is no clear sign that ", names, " needs a random effect too."))
  }
  paste0(
    "Errors are related within ", name_levels(facts$unit), ", which have no random effect",
    cost_clause(evidence, found)
  )
}

# nlme cannot cross groupings, and so gets a fixed effect for each group.
grouping_repairs <- function(evidence, found, flagged) {
  code <- found$facts$unit$code
  fixed <- call("factor", code)
  list(
    bars_repair(
      evidence$model, "Give them one:", new_bar(1, bar_grouping(code)), touches = character()
    ),
    repair(
      paste0("This fit cannot take one for them, so add ", code_text(fixed), "."),
      refit = action("update_fit", changed_terms(list(fixed))), look = action("random_effects"),
      touches = character(), is_fallback = TRUE
    )
  )
}

# The `code` for some clusters, as a random term writes it.
bar_grouping <- function(code) {
  if (called_name(code) == "paste") call(":", code[[2]], code[[3]]) else code
}
