# What a diagnosis of imputed data adds to the words, code and views of one imputation.

# An `examined` imputation, as part of the pooled diagnosis whose figures are from the `chosen` one.
with_imputed_telling <- function(examined, chosen) {
  x <- examined$result
  info <- about(x)
  evidence <- examined$evidence
  findings <- examined$findings
  rows <- lapply(seq_along(findings), function(row) {
    own <- lapply(unclass(x)[c("finding", "remedy", "code", "recheck")], `[`, row)
    imputed_row(own, findings[[row]], evidence, chosen)
  })
  columns <- as.list(as.data.frame(x))
  columns[names(rows[[1]])] <- lapply(names(rows[[1]]), field_of, findings = rows)
  pools <- lapply(findings, function(found) found[["pool"]] %||% c(found["size"], count = NA))
  columns$size <- as.double(field_of(pools, "size", 0))
  columns$imputations <- field_of(pools, "count", 0L)
  columns$imputed <- case_sets(Map(x$cases, findings, f = function(cases, found) {
    if (length(cases) > 0) cases[found$is_filled] else character()
  }))
  names(info$figures) <- columns$finding[match(names(info$figures), x$finding)]
  named <- unique(unlist(lapply(findings, function(found) if (is_flagged(found)) found$rows)))
  marked <- named[has_imputed_value(evidence$imputed$gaps, evidence$model, as.integer(named))]
  labels <- used_labels(evidence$model, as.integer(marked))
  info$figures <- lapply(info$figures, lapply, with_imputed_labels, labels)
  info$panels <- lapply(info$panels, with_imputed_labels, labels)
  replace(examined, "result", list(structure(list2DF(columns), about = info)))
}

# The text of one `row`, which tells what was `found`.
imputed_row <- function(row, found, evidence, chosen) {
  count <- evidence$imputed$count
  is_named <- is_flagged(found) && found$check %in% case_checks && any(found$is_filled)
  row$finding <- paste(collapse = " ", c(
    row$finding, if (is_named) imputed_values_sentence(evidence, found),
    if (count > 1 && !is.null(found[["pool"]])) count_sentence(found, count, chosen)
  ))
  if (!is_flagged(found)) {
    return(row)
  }
  row <- with_refit_for_all(row, found$repair, evidence)
  if (is_named) {
    return(with_imputed_case_advice(row, found, evidence))
  }
  gaps <- evidence$imputed$gaps
  if (length(gaps$cases) > 0 || !gaps$is_exact) {
    added <- c(imputation_model_sentence(found), common_basis_sentence(found$repair$refit))
    row$remedy <- paste(c(row$remedy, added), collapse = " ")
  }
  row
}

# A refit was tried in one imputation, and must run in all.
with_refit_for_all <- function(row, repair, evidence) {
  undefined <- undefined_variable(repair$refit, evidence$imputed)
  is_blocked <- evidence$imputed$is_ruined && identical(repair$refit$name, "robust_fit")
  if (is_blocked || !is.null(undefined)) {
    row$code <- code_text(action_code(evidence$call_site, repair$look %||% action("hat_values")))
    row$recheck <- NA_character_
    row$remedy <- paste(c(row$remedy, undefined), collapse = " ")
  }
  row
}

# The sentence on a new variable in a `refit` that some imputation cannot give; or NULL.
undefined_variable <- function(refit, imputed) {
  formula <- Find(function(own) called_name(own) == "~" && length(own) == 3, refit$arguments)
  calls <- if (!is.null(formula)) {
    attempt(attr(stats::terms(eval(formula), allowDotAsName = TRUE), "variables"))
  }
  for (call in Filter(is.call, as.list(calls)[-1])) {
    for (i in seq_len(imputed$count)) {
      model <- imputed$models[[i]]
      data <- imputed$data[[i]] %||% model$frame
      values <- evaluate_in_data(call, data, environment(model$terms))
      if (is.numeric(values) && !all(is.finite(take_rows(values, data_rows(model, data))))) {
        return(paste0(
          "But imputation ", i, " has values for which ", code_text(call), " is undefined, so ",
          "first impute within the observed range, as by \"pmm\"."
        ))
      }
    }
  }
}

count_sentence <- function(found, count, chosen) {
  pool <- found$pool
  if (!is_flagged(found)) {
    return(if (pool$count > 0) {
      paste0("Only ", pool$count, " of ", count, " imputations showed a fault.")
    })
  }
  others <- pool$any - pool$count
  paste0(
    "Found in ", if (pool$count == count) "all " else paste(pool$count, "of "), count,
    " imputations", if (found$imputation != chosen) {
      paste0(" (this is number ", found$imputation, ")")
    },
    if (others > 0) paste0(", and something like it in ", others, " more"), "."
  )
}

imputed_values_sentence <- function(evidence, found) {
  rows <- found$rows[found$is_filled]
  names <- imputed_variables(evidence$imputed$gaps, evidence$model, utils::head(rows, 50))
  names <- without_backticks(unique(unlist(names)))
  cases <- name_some_cases(used_labels(evidence$model, rows), "case")
  if (length(names) == 0) {
    return(paste0("Imputed values decide whether the analysis has ", cases, "."))
  }
  paste0(
    "For ", cases, ", ", enumerate(names, 3, if (length(rows) > 1) "or" else "and"),
    if (length(names) > 1 && length(rows) == 1) " were" else " was", " imputed."
  )
}

# There is no record to look up for a value that was drawn.
with_imputed_case_advice <- function(row, found, evidence) {
  model <- evidence$model
  observed <- used_labels(model, as.integer(found$rows[!found$is_filled]))
  is_steady <- found$pool$count == evidence$imputed$count && evidence$imputed$count > 1
  row$remedy <- paste0(
    "Check the imputation model: its method and predictors should give values like those observed.",
    if (length(observed) > 0) {
      paste0(" Look up ", name_some_cases(observed, "case"), ", where nothing was imputed.")
    } else if (is_steady) {
      " Since every imputation shows it, the observed values may be at fault too."
    }
  )
  if (length(observed) == 0) {
    row$code <- code_text(imputed_values_code(evidence, found$rows) %||% str2lang(row$code))
    row$recheck <- NA_character_
  }
  row
}

# Code that shows some `rows` in each imputation; NULL if the analyses have no frames.
imputed_values_code <- function(evidence, rows) {
  look <- frame_look(evidence, utils::head(rows, 3))
  if (!is.null(look$around)) {
    analyses <- evidence$call_site$fit()[[2]]
    each <- call("function", formals(function(one) NULL), look$around(quote(one)))
    bquote(do.call(rbind, lapply(.(analyses), .(each))))
  }
}

# Values that were imputed without a curve, an interaction or the clusters do not have them.
imputation_model_sentence <- function(found) {
  is_of_form <- found$check == "nonlinearity" && found$kind != "link"
  lacking <- if (found$kind == "scale") {
    "that scale"
  } else if (found$check == "clustering") {
    "the clusters"
  } else if (found$kind %in% c("slope", "between") || is_of_form) {
    "that term"
  }
  if (!is.null(lacking) && is.null(found[["judged"]])) {
    paste("The imputation model needs", lacking, "too, or its values dilute the change.")
  }
}

# Each analysis would make such a basis from its own values.
common_basis_sentence <- function(refit) {
  formulas <- Filter(function(own) called_name(own) == "~", refit$arguments)
  sides <- do.call(c, lapply(formulas, function(own) bar_parts(own[[length(own)]])))
  added <- unlist(lapply(sides, function(side) {
    if (called_name(side) == "+") called_name(side[[3]])
  }))
  if (any(added %in% c("ns", "poly"))) {
    paste0(
      "To pool its coefficients, give ",
      if ("ns" %in% added) "ns() fixed knots." else "poly() `raw = TRUE`."
    )
  }
}

# A `view` or a panel, in which the cases with these `labels` are said to be imputed.
with_imputed_labels <- function(view, labels) {
  if (length(labels) == 0 || !is.list(view) || is.object(view)) {
    return(view)
  }
  marked <- function(own) ifelse(own %in% labels, paste(own, "(imputed)"), own)
  if (!is.null(view[["panel"]])) {
    view$panel <- with_imputed_labels(view$panel, labels)
  } else if (!is.null(view[["cutoff"]]) && !is.null(view[["cases"]])) {
    view$cases[view$rows] <- marked(view$cases[view$rows])
  } else if (has_case_labels(view)) {
    view$labels <- marked(view$labels)
  }
  view
}

# Those of other views may be of groups.
has_case_labels <- function(view) {
  length(view[["labels"]]) > 0 &&
    (!is.null(view[["hat"]]) || isTRUE(view[["type"]] %in% c("slope", "residuals", "values")))
}
