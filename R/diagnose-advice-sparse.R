# What to say and do about a sparse category, and how levels are merged.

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
    paste0("Apart from ", in_quotes(names(which.max(counts))), ", the response has")
  } else {
    paste0("The rarest category, ", in_quotes(names(which.min(counts))), ", has")
  }
  paste0(
    events, " ", count_of(facts$events, "case"),
    ", for ", count_of(facts$slopes, "slope"), ". With ", format_number(found$size, 2),
    " for each, estimates ", if (found$matters) "are" else "may be", " too large and unstable."
  )
}

# A category that is only on the small side is worth keeping.
sparse_category_repairs <- function(evidence, found, flagged) {
  is_short <- found$facts$is_short
  groups <- if (found$matters || !is_short) merged_categories(evidence$model, found)
  other <- if (is_short) {
    "Keep fewer terms, chosen without looking at the response, or use a penalized fit."
  } else {
    "Do not rely on the chance that the fit gives it."
  }
  lapply(
    c(if (!is.null(groups)) list(category_merger(evidence$model, groups)), list(repair(other))),
    c, list(look = action("case_influence"), is_fallback = TRUE)
  )
}

# As `merge_until()`, for the categories that were `found` too sparse. Ordered ones share their
# slopes, so merging cannot give those more cases.
merged_categories <- function(model, found) {
  facts <- found$facts
  least <- thresholds$sparse_category + 1
  rarest <- function(sizes) if (min(sizes) < least) which.min(sizes)
  if (facts$is_ordered) {
    choose <- function(groups, sizes) with_neighbour(rarest(sizes), sizes)
    return(if (!facts$is_short) merge_until(unname(facts$counts), choose))
  }
  each <- if (found$matters) thresholds$events_problem else thresholds$events_note
  least <- max(least, each * facts$slopes)
  equations <- model$equations
  # How much chance the fit gives each category, a column, among the cases of each.
  likeness <- rowsum(equations$outcome$probabilities(equations$eta), equations$y)
  merge_until(unname(facts$counts), function(groups, sizes) {
    own <- rarest(sizes) %||% return(NULL)
    shared <- rowsum(colSums(likeness[groups == own, , drop = FALSE]), groups)
    c(own, setdiff(order(-shared / sizes), own)[1])
  })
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
  paste(c(utils::head(merges, 3), if (length(merges) > 3) "and so on"), collapse = "; ")
}
