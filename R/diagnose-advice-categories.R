# What to say and do about separation in a model with several equations.

say_ruled_out <- function(evidence, found) {
  facts <- found$facts
  if (facts$count == 0) {
    return(paste(drift_sentence(facts$drifting), "There is no finite estimate, and no test."))
  }
  has_categories <- !is.null(evidence$model$equations$outcome$levels)
  terms <- if (facts$is_of_cells) field_of(facts$tables, "label") else facts$terms
  cause <- if (facts$is_of_cells) {
    cell_sentence(facts$cells[facts$cells$separates, ], 2)
  } else if (length(facts$collinear) > 0) {
    paste(
      name_some_cases(used_labels(evidence$model, found$rows)), "is predicted perfectly, since",
      "without it the predictors are exactly collinear."
    )
  } else if (facts$perfect == 0) {
    ruled_out_sentence(facts$count, 0, has_categories)
  } else {
    perfect_sentence(evidence$model, found$rows)
  }
  paste0(
    cause, " So there is no finite estimate for ", if (facts$is_of_levels) "some levels of ",
    if (length(terms) > 0) enumerate(without_backticks(terms), 3) else "an intercept",
    ", and no test of it."
  )
}

perfect_sentence <- function(model, rows) {
  if (length(rows) == model$n) {
    return("Every case is predicted perfectly.")
  }
  categories <- model$equations$outcome$levels[sort(unique(model$equations$y[rows]))]
  paste0(
    count_of(length(rows), "case"),
    if (length(categories) > 0) paste0(" in ", enumerate(in_quotes(categories), 3)),
    if (length(rows) == 1) " is" else " are", " predicted perfectly."
  )
}

# The first that can be made is advised.
ruled_out_repairs <- function(evidence, found, flagged) {
  model <- evidence$model
  facts <- found$facts
  sparse <- Find(function(other) other$kind == "sparse category", flagged)
  repairs <- c(
    if (facts$is_of_cells) {
      list(
        rare_category_repair(model, facts$tables, sparse),
        merged_levels_repair(model, facts$tables), dropped_terms_repair(model, facts$tables)
      )
    } else if (length(facts$collinear) > 0) {
      list(lone_case_repair(model, found))
    },
    list(repair(penalty_remedy(model$equations$outcome, facts)))
  )
  lapply(Filter(length, repairs), c, list(look = action("separation"), is_fallback = TRUE))
}

# A `tried` repair, as if it could not be made if its refit has several equations and is the first
# to be separated. The next diagnosis would only undo it. A sample's empty cells prove nothing.
without_separated_refit <- function(tried) {
  trial <- tried[["trial"]]
  after <- trial$after$model
  if (is.null(after$equations) || trial$is_sample || !is_ruled_out(after) ||
    is_ruled_out(trial$before)) {
    return(tried)
  }
  tried$remedy <- paste(tried$remedy, if (is.null(after$equations$outcome$levels)) {
    "But the refit is separated, so it needs a penalty, as from brms::brm() with priors."
  } else {
    "But merge rare levels or categories first: as they are, the refit is separated."
  })
  tried[setdiff(names(tried), c("refit", "after", "trial", "changes", "gain", "held_out"))]
}

# A case that alone tells some terms apart is fitted perfectly, whatever its response.
lone_case_repair <- function(model, found) {
  terms <- term_labels(model)[found$facts$collinear]
  repair(
    paste0(
      "Look it up for errors, and drop ", enumerate(without_backticks(terms)),
      ", or another term that goes with it."
    ),
    refit = action("update_fit", changed_terms(removed = lapply(terms, str2lang)))
  )
}

penalty_remedy <- function(outcome, facts) {
  if (facts$count == 0) {
    part <- if (is.null(outcome$levels)) "the zero part" else "`scale`"
    return(paste0("Simplify ", part, ": drop the terms that run off, or merge their levels."))
  }
  fitter <- switch(outcome$family,
    multinomial = "brglm2::brmultinom()", ordinal = "arm::bayespolr()", "brms::brm() with priors"
  )
  paste0("Drop the terms that predict perfectly, or use a penalized fit, such as ", fitter, ".")
}

# If merging the `sparse` categories fills the cells of all the `tables`. For a note, it may merge
# only two.
rare_category_repair <- function(model, tables, sparse) {
  groups <- if (!is.null(sparse)) merged_categories(model, sparse)
  is_filled <- function(table) {
    !any(is_harmful_gap(model$equations, table, t(rowsum(t(table$counts), groups))))
  }
  is_slight <- isTRUE(sparse$matters) || sum(duplicated(groups)) == 1
  if (is_slight && !is.null(groups) && all(vapply(tables, is_filled, NA))) {
    category_merger(model, groups)
  }
}

merged_levels_repair <- function(model, tables) {
  is_plain <- function(table) {
    length(table$variables) == 1 && !any(c("thresholds", "scale") %in% table$parts) &&
      sum(attr(model$terms, "factors")[table$variables, ] > 0) == 1
  }
  groups <- if (all(vapply(tables, is_plain, NA))) lapply(tables, merged_levels, model = model)
  if (length(groups) == 0 || any(lengths(groups) == 0)) {
    return(NULL)
  }
  labels <- lapply(tables, function(table) rownames(table$counts))
  old <- lapply(tables, function(table) variable_call(model, table$variables))
  new <- Map(merging_call, old, labels, groups)
  change <- change_in_parts(model, function(part) {
    is_in <- vapply(tables, function(table) part %in% table$parts, NA)
    changed_terms(new[is_in], old[is_in])
  })
  merges <- paste0("in ", without_backticks(field_of(tables, "label")), ", ", unlist(Map(
    merges_in_words, labels, groups
  )))
  repair(
    paste0("If it makes sense, merge levels: ", paste(merges, collapse = "; "), "."),
    refit = action("update_fit", change)
  )
}

# The group of each level of a `table`, once none separates; NULL if that leaves only one. An
# ordered level joins its smaller neighbour. Others join each other, and then the smallest level
# that fills their gaps.
merged_levels <- function(table, model) {
  is_ordered <- variable_classes(model)[[table$variables]] == "ordered"
  is_bad <- function(counts) is_harmful_gap(model$equations, table, counts)
  merge_until(rowSums(table$counts), function(groups, sizes) {
    counts <- rowsum(table$counts, groups)
    bad <- which(is_bad(counts))
    if (length(bad) == 0 || is_ordered) {
      return(with_neighbour(bad[which.min(sizes[bad])], sizes))
    }
    if (length(bad) > 1) {
      return(bad)
    }
    is_left <- is_bad(counts + rep(counts[bad, ], each = nrow(counts)))
    c(bad, setdiff(order(is_left, sizes), bad)[1])
  })
}

# The formula for `update_fit()`, from `change(part)` for each part that it holds.
change_in_parts <- function(model, change) {
  outcome <- model$equations$outcome
  if (is.null(outcome$levels)) {
    call("~", quote(.), call("|", change("count")[[3]], change("zero")[[3]]))
  } else {
    change(if (is.null(outcome$latent)) "log odds" else "location")
  }
}

# Each term of the `tables` leaves the parts in which it separates, with the terms that need it. A
# nominal one is kept in the location, if it does no harm there.
dropped_terms_repair <- function(model, tables) {
  needs <- needed_terms(model, FALSE)
  labels <- term_labels(model)
  harmful_in <- function(part, is_held = TRUE) {
    terms <- match(field_of(Filter(x = tables, function(table) {
      (!is_held || part %in% table$parts) &&
        any(is_harmful_gap(model$equations, replace(table, "parts", part)))
    }), "label"), labels)
    union(terms, which(rowSums(needs[, terms, drop = FALSE]) > 0))
  }
  as_calls <- function(terms) lapply(labels[terms], str2lang)
  nominal <- harmful_in("thresholds")
  moved <- setdiff(nominal, harmful_in("location", FALSE))
  change <- change_in_parts(model, function(part) {
    changed_terms(as_calls(moved), as_calls(harmful_in(part)))
  })
  dropped <- setdiff(unlist(lapply(names(model$equations$described), harmful_in)), moved)
  named <- function(terms) enumerate(without_backticks(labels[terms]), 3)
  remedy <- c(
    if (length(moved) > 0) paste0("Give ", named(moved), " one effect for all thresholds."),
    if (length(dropped) > 0) {
      paste0("Drop ", named(dropped), " where it separates, or keep it in a penalized fit.")
    }
  )
  sides <- lapply(Filter(length, list(nominal = nominal, scale = harmful_in("scale"))), \(terms) {
    changed_terms(removed = as_calls(terms))[-2]
  })
  repair(paste(remedy, collapse = " "), refit = action("update_fit", arguments = c(change, sides)))
}
