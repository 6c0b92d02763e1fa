# What a report says of a mixed model's effects and groups.

# The most groupings, and groups of each, to show.
reported_groups <- c(groupings = 3, groups = 5)

# The result of `random_effects()`, and that of `group_influence()` for each of the `groupings`; or
# for any of them the reason for none. NULL for a fit without random effects.
reported_mixed <- function(evidence) {
  model <- evidence$described
  if (!offers(model, "random")) {
    return(NULL)
  }
  units <- utils::head(random_groupings(model), reported_groups[["groupings"]])
  influence <- function(unit) {
    labels <- make.unique(unit$labels)
    groups <- stats::setNames(factor(labels, labels)[unit$codes], used_labels(model))
    # A case of weight 0 counts in no group, but must be given one.
    groups <- replace(groups[model$cases], !model$cases %in% names(groups), labels[1])
    found <- group_influence(evidence$fit, unname(groups))
    attr(found, "about")$by <- unit$name
    found
  }
  list(
    effects = outcome_or_reason(random_effects(evidence$fit)),
    groupings = stats::setNames(
      lapply(units, function(unit) outcome_or_reason(influence(unit))), field_of(units, "name")
    )
  )
}

mixed_content <- function(mixed, level) {
  if (!is.null(mixed)) {
    list(
      html_heading(level, "The random effects"), effects_content(mixed$effects),
      html_heading(level, "Influential groups"),
      unname(Map(grouping_content, mixed$groupings, names(mixed$groupings)))
    )
  }
}

effects_content <- function(effects) {
  if (is_reason(effects)) {
    return(html_paragraph(c("They cannot be shown.", effects)))
  }
  tests <- summary(effects)
  numbers <- function(values, digits = 3) lapply(signif(values, digits), number_cell)
  drawn <- utils::head(random_effect_names(tests)[!is.na(tests$worst)], 4)
  simulated <- paste(
    "The bands and p-values are from", format_count(about(effects)$times), "simulated fits, and",
    "the last allows for the number of levels."
  )
  list(
    html_table(class = "numbers", list(
      Effect = random_effect_names(tests), Levels = format_count(tests$levels),
      `Standard deviation` = numbers(tests$sd), `Normality, p` = numbers(tests$p.value, 2),
      `Furthest level` = shorten(replace(tests$worst, is.na(tests$worst), ""), 40),
      Standardized = numbers(tests$standardized), `Furthest, p` = numbers(tests$p.worst, 2)
    )),
    html("div", class = "plots", lapply(unique(drawn), function(term) {
      description <- paste("Normal plot of the standardized effects", term)
      html_plot(function() plot(effects, terms = term), c(3.7, 3.4), description)
    })),
    html_paragraph(class = "aside", c(
      if (about(effects)$is_untested) untested_effects else simulated, about(effects)$causes
    ))
  )
}

# The groups that are first by either of Cook's distances.
grouping_content <- function(groups, name) {
  if (is_reason(groups)) {
    return(html_paragraph(c(paste0("Left out: the groups of ", name, "."), groups)))
  }
  info <- about(groups)
  rows <- unique(c(rbind(order(-groups$cooksd), order(-groups$cooksd.components))))
  rows <- utils::head(rows, reported_groups[["groups"]])
  moved <- function(changes, std_errors, labels) {
    moves <- largest_moves(changes, std_errors, rows)
    Map(number_cell, signif(moves$size, 2), without_backticks(labels)[moves$which])
  }
  own <- info$components
  list(
    html_table(class = "numbers", c(
      stats::setNames(list(shorten(groups$group[rows], 40)), name), list(
        Cases = format_count(groups$n[rows]),
        `Cook's distance` = lapply(signif(groups$cooksd[rows], 3), number_cell),
        `Coefficient moved most` = moved(group_changes(groups), info$std_errors, info$coefficients),
        `Component moved most` = moved(component_changes(groups), own$std_errors, own$labels),
        From = ifelse(groups$exact[rows], "a refit", "one step")
      )
    )),
    html("div", class = "plots", html_plot(
      function() plot(groups), c(7.4, 3.4), paste("Cook's distance for each", name)
    )),
    html_paragraph(class = "aside", c(
      "Moves are in standard errors, and positive if the group pulls the estimate up.",
      info$caveat, info$causes
    ))
  )
}

# As `fitting_method()`.
mixed_method <- function(model) {
  family <- model$family
  criterion <- if (isTRUE(model$random$is_reml)) "restricted maximum" else "maximum"
  kind <- if (!offers(model, "problem")) {
    "a mixed model"
  } else if (is.null(family)) {
    "a linear mixed model"
  } else {
    "a generalized linear mixed model"
  }
  paste0(
    "as ", kind, " (", sub(" [(](.*)[)]$", ", \\1", title_kind(model)), ") by ", criterion,
    " likelihood"
  )
}

# What follows the cases in the sentence on the fit; or NULL.
groups_clause <- function(model) {
  units <- random_groupings(model)
  if (length(units) > 0) {
    paste(" in", enumerate(vapply(units, FUN.VALUE = "", function(unit) {
      paste(count_of(unit$count, "group"), "of", without_backticks(unit$name))
    })))
  }
}

# The parts of the model that its formula does not show, as its `call` has them.
other_mixed_parts <- function(call) {
  parts <- c(
    correlation = "the correlation", weights = "the weights", ziformula = "zero inflation",
    dispformula = "the dispersion"
  )
  given <- Filter(Negate(is_held), as.list(call)[intersect(names(parts), names(call))])
  text <- vapply(Filter(is.language, given), call_text, "")
  text <- text[!paste(names(text), text) %in% c("ziformula ~0", "dispformula ~1")]
  sprintf("%s %s", parts[names(text)], shorten(text, 80))
}

# The most that any one group does to a coefficient.
group_sentences <- function(mixed) {
  groupings <- Filter(Negate(is_reason), mixed$groupings)
  unlist(Map(groupings, names(groupings), f = function(groups, name) {
    info <- about(groups)
    sizes <- abs(do.call(cbind, group_changes(groups))) / rep(info$std_errors, each = nrow(groups))
    if (!all(is.na(sizes))) {
      cell <- arrayInd(which.max(sizes), dim(sizes))
      paste0(
        "Leaving out each group of ", without_backticks(name), " in turn, the largest change in a ",
        "coefficient was ", format_number(sizes[cell], 2), " standard errors (",
        without_backticks(info$coefficients[cell[2]]), ", without ", groups$group[cell[1]],
        if (!groups$exact[cell[1]]) ", by one Newton step", ")."
      )
    }
  }), use.names = FALSE)
}
