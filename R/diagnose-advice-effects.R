# What to say, do and draw about absorbed effects.

name_effects <- function(model) {
  names <- effect_names(model)
  paste("the effects of", enumerate(without_backticks(names), 3))
}

# When nothing is flagged, this still gives the counts that a paper reports.
say_effects <- function(evidence, found) {
  counted <- vapply(found$facts$findings, FUN.VALUE = "", function(own) {
    switch(own$kind,
      singletons = count_of(length(own$rows) + own$facts$dropped, "singleton"),
      `constant groups` = paste(count_of(own$facts$dropped, "row"), "with a constant outcome"),
      disconnected = paste(format_count(own$facts$count), "sets that no case connects")
    )
  })
  paste0(
    "Enough variation is left within ", name_effects(evidence$model), ".",
    if (length(counted) > 0) paste0(" The data have ", enumerate(counted), ".")
  )
}

say_within <- function(evidence, found) {
  paste0(
    "Only ", rough_percent(found$size), " of the variation in ", without_backticks(found$term),
    " is left within ", name_effects(evidence$model), ". Its coefficient rests on that alone, so ",
    "its interval is ", format_number(1 / sqrt(found$size), 2), " times as wide as if all of it ",
    "counted, and small errors in it weigh heavily.",
    if (length(found$facts$others) > 0) {
      paste0(" The same goes for ", enumerate(without_backticks(found$facts$others), 3), ".")
    }
  )
}

within_repairs <- function(evidence, found, flagged) {
  list(repair(look = drawing("added_variable", found$term), paste0(
    "See whether what is left is real change, or rounding and errors of recording.",
    if (is.null(evidence$terms)) " If it is only a control, name what matters in `terms`."
  )))
}

say_few_groups <- function(evidence, found) {
  facts <- found$facts
  count <- length(facts$groups)
  paste0(
    "The coefficient of ", without_backticks(found$term), " rests on ", count, " of ",
    count_of(facts$unit$count, "group"), ": ", name_groups(facts$unit$name, facts$named, 5),
    if (count == 1) " holds " else " hold ", rough_percent(facts$share),
    " of the variation that decides it.",
    if (!facts$is_allowed) " Clustered standard errors are then too small."
  )
}

few_groups_repairs <- function(evidence, found, flagged) {
  facts <- found$facts
  model <- evidence$model
  if (facts$is_single) {
    remedy <- paste(
      "No standard error can measure one group's chance. Compare it with placebo groups, and see",
      "what deleting each group does."
    )
  } else if (facts$is_allowed) {
    remedy <- "CR2 standard errors allow for that. See what deleting each group does."
  } else if (is.null(model$sampling) && can_power_groups(model$absorbed, facts$unit)) {
    arguments <- c(list(type = "CR2"), cluster_arguments(evidence$call_site, facts$unit))
    remedy <- "Use CR2 standard errors, whose degrees of freedom count those groups."
    return(list(vcov_repair(remedy, "CR2", arguments)))
  } else {
    remedy <- "See what deleting each group does."
  }
  list(repair(remedy, look = group_look(evidence, facts$unit)))
}

show_few_groups <- function(evidence, found) {
  facts <- found$facts
  axis <- paste0("% of the variation in ", shorten(without_backticks(found$term), 20))
  names <- paste(shorten(facts$unit$name, 12), facts$labels)
  shares_view(facts$shares, names, axis, seq_along(facts$top) <= length(facts$groups))
}

say_singletons <- function(evidence, found) {
  kept <- length(found$rows)
  dropped <- found$facts$dropped
  paste0(
    format_count(kept + dropped), " of ", count_of(found$facts$given, "row"), " (",
    rough_percent(found$size), ") are singletons, which their own effects fit exactly, so they ",
    "say nothing of the slopes. ", if (dropped == 0) {
      "They still count as cases."
    } else if (kept == 0) {
      "The fit dropped them."
    } else {
      paste0("The fit dropped ", format_count(dropped), ", and counts the rest as cases.")
    }
  )
}

say_constant_groups <- function(evidence, found) {
  paste0(
    "The fit dropped ", format_count(found$facts$dropped), " of ",
    count_of(found$facts$given, "row"), " (", rough_percent(found$size), "), since the outcome ",
    "never changes in their groups, whose effects would be infinite."
  )
}

# The rows of the data that say nothing, if the data have a name; or else the cases' leverage.
uninformative_repairs <- function(evidence, found, flagged) {
  call_site <- evidence$call_site
  data <- given_arguments(call_site, "data")$data %||% evidence$model$call[["data"]]
  own <- if (is.symbol(data)) get0(as.character(data), call_site$home)
  is_there <- is.data.frame(own) && all(order_probe(evidence$model$cases) %in% rownames(own))
  look <- list(around = function(fit) {
    leverage <- as.call(c(visible_name(call_site, "hat_values"), fit))
    if (!is_there) {
      return(leverage)
    }
    bquote(summary(.(data)[!rownames(.(data)) %in% subset(.(leverage), hat < 1)$case, ]))
  })
  list(repair(look = look, paste0(
    "The slopes describe ", if (found$kind == "singletons") "groups with several cases" else
      "groups whose outcome changes", ". Report that sample, and see how the other rows differ."
  )))
}

show_uninformative <- function(evidence, found) {
  model <- evidence$model
  kept <- sum(absorbed_leverage(model$absorbed) == 1)
  counts <- c(
    `inform the slopes` = model$n - kept, `singletons, kept` = kept,
    `singletons, dropped` = dropped_rows(model, "singletons")$dropped,
    `constant outcome` = dropped_rows(model, "constant")$dropped
  )
  counts <- counts[counts > 0]
  shares_view(counts / sum(counts), names(counts), "% of the rows", seq_along(counts) > 1)
}

say_disconnected <- function(evidence, found) {
  facts <- found$facts
  paste0(
    "The levels of ", enumerate(without_backticks(facts$names), 3), " fall into ",
    format_count(facts$count), " sets that no case connects, and ", rough_percent(found$size),
    " of the cases are outside the largest. The slopes are not affected, but effects in different ",
    "sets cannot be compared."
  )
}

disconnected_repairs <- function(evidence, found, flagged) {
  look <- list(around = function(fit) {
    diagnosis <- as.call(c(visible_name(evidence$call_site, "diagnose"), fit))
    bquote(unlist(subset(.(diagnosis), term == .(found$term))$cases))
  })
  list(repair(look = look, paste(
    "If you rank the effects or take their variance, keep to the largest set. These cases are",
    "outside it."
  )))
}

show_disconnected <- function(evidence, found) {
  shares <- found$facts$shares
  shares_view(shares, paste("set", seq_along(shares)), "% of the cases", seq_along(shares) > 1)
}

shares_view <- function(shares, names, axis, is_marked) {
  new_view("shares", shares = unname(shares), names = names, axis = axis, is_marked = is_marked)
}

draw_shares_view <- function(view, settings) {
  shown <- utils::head(seq_along(view$shares), named_lines_that_fit())
  draw_stem_chart(
    100 * view$shares[shown], view$names[shown], view$axis, 0, 1, settings, view$is_marked[shown]
  )
}

# The check's own panel, of the `within` shares, least first.
draw_within_shares <- function(within, settings) {
  is_marked <- within < thresholds$within_note
  view <- shares_view(within, names(within), "% left within the effects", is_marked)
  draw_shares_view(view, settings)
}
