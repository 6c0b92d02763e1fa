# What to say and do about separation and sparse categories in a model with several equations.

say_ruled_out <- function(evidence, found) {
  facts <- found$facts
  if (facts$count == 0) {
    return(paste(drift_sentence(facts$drifting), "There is no finite estimate, and no test."))
  }
  has_categories <- !is.null(evidence$model$equations$outcome$levels)
  terms <- if (facts$is_of_cells) field_of(facts$tables, "label") else facts$terms
  cause <- if (facts$is_of_cells) {
    cell_sentence(facts$cells[facts$cells$separates, ], 2)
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
        rare_category_repair(model, facts$tables, sparse), merged_levels_repair(model, facts$tables),
        dropped_terms_repair(model, facts$tables)
      )
    },
    list(repair(penalty_remedy(model$equations$outcome, facts)))
  )
  lapply(Filter(length, repairs), c, list(look = action("separation"), is_fallback = TRUE))
}

penalty_remedy <- function(outcome, facts) {
  if (facts$count == 0) {
    part <- if (is.null(outcome$levels)) "the zero part" else "`scale`"
    return(paste0("Drop that term from ", part, ", or merge its levels."))
  }
  fitter <- switch(outcome$family,
    multinomial = "brglm2::brmultinom()", ordinal = "arm::bayespolr()", "brms::brm() with priors"
  )
  paste0("Drop the terms that predict perfectly, or use a penalized fit, such as ", fitter, ".")
}

# If merging the `sparse` categories, which is advised anyway, fills the cells of all the `tables`.
rare_category_repair <- function(model, tables, sparse) {
  groups <- if (!is.null(sparse)) merged_categories(model, sparse)
  is_filled <- function(table) {
    !any(is_harmful_gap(model$equations, table, t(rowsum(t(table$counts), groups))))
  }
  if (!is.null(groups) && all(vapply(tables, is_filled, NA))) category_merger(model, groups)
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

# Joins the groups that `choose(groups, sizes)` names until it names none, starting from levels of
# these `sizes`. Each level gets the number of its group's largest; NULL if one group is left.
merge_until <- function(sizes, choose) {
  groups <- seq_along(sizes)
  while (max(groups) > 1) {
    chosen <- choose(groups, c(rowsum(sizes, groups)))
    if (length(chosen) == 0) {
      by_size <- order(-sizes)
      return(by_size[match(groups, groups[by_size])])
    }
    groups[groups %in% chosen] <- min(chosen)
    groups <- match(groups, unique(groups))
  }
}

with_neighbour <- function(place, sizes) {
  beside <- intersect(place + c(-1, 1), seq_along(sizes))
  c(place, beside[which.min(sizes[beside])])
}

# Code for the variable `old`, with each of its `labels` replaced by that of its group.
merging_call <- function(old, labels, groups) {
  new <- old
  is_moved <- groups != seq_along(groups)
  for (group in unique(groups[is_moved])) {
    moved <- labels[is_moved & groups == group]
    is_in <- call(if (length(moved) == 1) "==" else "%in%", old, str2lang(call_text(moved)))
    new <- call("replace", new, is_in, labels[group])
  }
  call("factor", new)
}

merges_in_words <- function(labels, groups) {
  merges <- vapply(unique(groups[duplicated(groups)]), FUN.VALUE = "", function(group) {
    moved <- setdiff(which(groups == group), group)
    paste(enumerate(in_quotes(labels[moved]), 3), "with", in_quotes(labels[group]))
  })
  enumerate(merges, 2, "and also")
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
  repair(paste(remedy, collapse = " "), refit = action("update_fit", arguments = c(
    change, if (length(nominal) > 0) list(nominal = changed_terms(list(), as_calls(nominal))[-2])
  )))
}

say_sparse_category <- function(evidence, found) {
  facts <- found$facts
  counts <- facts$counts
  if (!facts$is_short) {
    sparse <- counts[facts$is_sparse]
    return(paste0(
      "The response has only ", enumerate(paste(sparse, "in", in_quotes(names(sparse))), 3),
      ". So few cases cannot fix ", if (facts$is_ordered) "a threshold." else "an intercept."
    ))
  }
  events <- if (facts$is_ordered) {
    paste0("Outside its commonest value, ", in_quotes(names(which.max(counts))), ", the response has")
  } else {
    paste0("The rarest category, ", in_quotes(names(which.min(counts))), ", has")
  }
  paste0(
    events, " ", count_of(facts$events, "case"),
    ", for ", count_of(facts$slopes, "slope"), ". With ", format_number(found$size, 2),
    " for each, estimates ", if (found$matters) "are" else "may be", " too large and unstable."
  )
}

sparse_category_repairs <- function(evidence, found, flagged) {
  groups <- merged_categories(evidence$model, found)
  fewer <- "Keep fewer terms, chosen without looking at the response, or use a penalized fit."
  remedy <- if (found$facts$is_short) fewer else "Merge it with another, or do not rely on its chance."
  lapply(
    c(if (!is.null(groups)) list(category_merger(evidence$model, groups)), list(repair(remedy))),
    c, list(look = action("case_influence"), is_fallback = TRUE)
  )
}

# As `merge_until()`, for the categories that were `found` too sparse. Ordered ones share their
# slopes, so merging cannot give those more cases. A note is not worth more than one merger of others.
merged_categories <- function(model, found) {
  facts <- found$facts
  if (facts$is_ordered && facts$is_short) {
    return(NULL)
  }
  each <- if (found$matters) thresholds$events_problem else thresholds$events_note
  least <- max(thresholds$sparse_category + 1, if (!facts$is_ordered) each * facts$slopes)
  equations <- model$equations
  # How much chance the fit gives each category, a column, among the cases of each.
  likeness <- if (!facts$is_ordered) rowsum(equations$outcome$probabilities(equations$eta), equations$y)
  groups <- merge_until(unname(facts$counts), function(groups, sizes) {
    rarest <- if (min(sizes) < least) which.min(sizes)
    if (is.null(rarest) || facts$is_ordered) {
      return(with_neighbour(rarest, sizes))
    }
    shared <- rowsum(colSums(likeness[groups == rarest, , drop = FALSE]), groups)
    c(rarest, setdiff(order(-shared / sizes), rarest)[1])
  })
  if (found$matters || facts$is_ordered || sum(duplicated(groups)) == 1) groups
}

category_merger <- function(model, groups) {
  outcome <- model$equations$outcome
  merged <- merging_call(variable_call(model, 1), outcome$levels, groups)
  # polr() takes no fewer than three categories, and a link asks for clm().
  link <- if (!is.null(outcome$latent) && length(unique(groups)) == 2) list(link = outcome$link)
  repair(
    paste0("If it makes sense, merge categories: ", merges_in_words(outcome$levels, groups), "."),
    refit = action("update_fit", arguments = c(changed_terms(response = merged), link))
  )
}
