# Finding the data of a fit for `update_fit()`, and choosing its cases.

# The `data` that match the fit and their `rows`, or else the `problem`. A fit without a frame
# cannot do without them, and is given its `frame` too.
data_for_update <- function(model, formula, changes) {
  if ("data" %in% names(changes$code)) {
    data <- changes$value("data")
    if (!is.data.frame(data)) {
      abort_argument("data", "a data frame", data)
    }
    found <- model$fitter$match(model, data, changes)
    if (!is.null(found$problem)) {
      abort(
        "`data` ", found$problem, ". Pass the data frame as it was when the model was fitted, ",
        "with any new variables added to it. To choose cases, use `subset`."
      )
    }
    return(c(found, name = changes$code[["data"]]))
  }
  found <- first_match(model, candidate_data(model, formula, changes), changes)
  if (is.null(model$frame) && is.null(found$frame)) {
    abort(
      "This fit does not keep its data", if (!is.null(found$problem)) ", and ", found$problem,
      ". Pass the data frame as it was when the model was fitted, as `data`."
    )
  }
  found
}

first_match <- function(model, candidates, changes) {
  name <- data_name(model$call[["data"]])
  problem <- NULL
  for (i in seq_along(candidates)) {
    found <- model$fitter$match(model, candidates[[i]], changes)
    if (is.null(found$problem)) {
      return(c(found, name = name, other_problem = problem))
    }
    problem <- problem %||% paste(names(candidates)[i], found$problem)
  }
  c(list(problem = problem), name = name)
}

# The data frames that may be the fit's, named for a message. Those that have the most of the
# new model's variables come first.
candidate_data <- function(model, formula, changes) {
  source <- model$call[["data"]]
  own <- all.vars(attr(model$terms, "variables"))
  names <- c(data_name(source), lapply(own, as.name))
  named <- lapply(c(environment(model$formula), changes$caller), function(place) {
    stats::setNames(lapply(names, look_up, place), sprintf("`%s`", vapply(names, call_text, "")))
  })
  candidates <- c(
    list("the fit's data frame" = model$data, "the fit's data frame" = held_value(source)),
    list("the design's data frame" = attr(model$fit, "regdiag_data")),
    do.call(c, named), list("the workspace" = workspace_data(model, formula)),
    list("the fit's model frame" = model[["own_data"]])
  )
  candidates <- Filter(is.data.frame, candidates)
  is_repeated <- vapply(seq_along(candidates), FUN.VALUE = NA, function(i) {
    any(vapply(candidates[seq_len(i - 1)], identical, NA, candidates[[i]]))
  })
  candidates <- candidates[!is_repeated]
  wanted <- c(all.vars(formula), unlist(lapply(changes$code, all.vars)))
  candidates[order(-vapply(candidates, function(data) sum(wanted %in% names(data)), 0))]
}

# `d` for `d`, `d[rows, ]`, `subset(d, ...)` and the like, which change no value; or NULL.
data_name <- function(code) {
  if (is.symbol(code) || (is.call(code) && identical(code[[1]], quote(`::`)))) {
    code
  } else if (is_held(code)) {
    code[[3]]
  } else if (called_name(code) %in% c("[", "subset", "na.omit", "droplevels", "head", "tail")) {
    data_name(code[[2]])
  }
}

look_up <- function(code, environment) {
  tryCatch(suppressWarnings(eval(code, environment)), error = function(error) NULL)
}

# The variables that are as long as the response, if that is itself in the workspace.
workspace_data <- function(model, formula) {
  home <- environment(model$formula)
  response <- look_up(as.name(c(all.vars(model$formula), ".")[1]), home)
  if (!is.atomic(response) || NROW(response) < model$n) {
    return(NULL)
  }
  names <- union(all.vars(model$formula), all.vars(formula))
  values <- lapply(stats::setNames(nm = names), function(name) {
    look_up(as.name(name), home) %||% look_up(as.name(name), environment(formula))
  })
  values <- Filter(function(values) is.atomic(values) && NROW(values) == NROW(response), values)
  labels <- if (is.matrix(response)) rownames(response) else names(response)
  structure(values, class = "data.frame", row.names = labels %||% seq_len(NROW(response)))
}

match_frame <- function(model, data, changes) {
  data <- with_case_labels(as.data.frame(data), model)
  if (is.null(model$frame)) {
    return(match_by_refit(model, data, changes))
  }
  if (isTRUE(model$by_position)) {
    rows <- rows_by_position(model, data)
    if (length(rows) != model$n) {
      return(list(problem = "does not have the fit's rows"))
    }
    model$cases <- rownames(data)[rows]
  }
  found <- compare_despite_constants(model, data)
  if (is.null(found$problem) && !any(found$is_compared)) {
    found$problem <- "has none of the fit's variables, so its rows cannot be checked"
  }
  found
}

# A fit such as `lm(d$y ~ d$x)` numbers its cases, whatever the rows of `d` are called.
with_case_labels <- function(data, model) {
  is_named <- is.character(attr(data, "row.names")) && !isTRUE(model$by_position)
  if (is_named && !model$cases[1] %in% rownames(data) && grepl("^[0-9]+$", model$cases[1])) {
    rownames(data) <- NULL
  }
  data
}

# As `compare_data()`. After a loop over `p`, no data give `I(x^p)` again. Such a variable is
# `outdated`, and the rest of the data are used without the `x` that it cannot vouch for.
compare_despite_constants <- function(model, data) {
  found <- compare_data(model, data)
  if (is.null(found$rows)) {
    return(found)
  }
  calls <- as.list(attr(model$terms, "predvars") %||% attr(model$terms, "variables"))[-1]
  names(calls) <- names(model$frame)[seq_along(calls)]
  arguments <- intersect(c("weights", "offset"), names(model$call))
  calls[sprintf("(%s)", arguments)] <- as.list(model$call)[arguments]
  home <- environment(model$terms)
  is_outdated <- function(name) {
    outside <- setdiff(variable_names_in(calls[[name]]), c(names(data), "pi"))
    is_constant <- function(value) is.atomic(value) && length(value) %in% seq_len(model$n - 1)
    if (!any(vapply(lapply(outside, get0, home), is_constant, NA))) {
      return(FALSE)
    }
    values <- look_up(calls[[name]], list2env(data[nzchar(names(data))], parent = home))
    NROW(values) == nrow(data) && !same_data(model$frame[[name]], take_rows(values, found$rows))
  }
  outdated <- Filter(is_outdated, names(calls))
  if (length(outdated) == 0) {
    return(found)
  }
  doubtful <- unlist(lapply(calls[outdated], all.vars))
  model$frame[outdated] <- NULL
  found <- compare_data(model, data)
  found$data <- data[!names(data) %in% doubtful]
  c(found, list(outdated = outdated, other_problem = paste(
    "the data cannot be checked against", enumerate(sprintf("`%s`", outdated)),
    "until its constants are as they were"
  )))
}

warn_if_outdated <- function(outdated, variables) {
  outdated <- intersect(outdated, vapply(variables, call_text, ""))
  if (length(outdated) > 0) {
    warn(
      "The new fit has the old values of ", enumerate(sprintf("`%s`", outdated)),
      ", which its data no longer give. If a constant in it has changed, predictions for new data ",
      "will be wrong, as they are from the old fit. Set it back and call update_fit() again."
    )
  }
}

rows_by_position <- function(model, data) {
  rows <- seq_len(nrow(data))
  if (nrow(data) == model$n) {
    return(rows)
  }
  subset <- look_up(model$call[["subset"]], list2env(data, parent = environment(model$formula)))
  rows <- rows[if (is.logical(subset) || is.numeric(subset)) subset else TRUE]
  rows[!seq_along(rows) %in% model$na_action]
}

# Without a frame to compare them with, data match if they give the same fit.
match_by_refit <- function(model, data, changes) {
  rows <- match(model$cases, rownames(data))
  if (anyNA(rows)) {
    return(list(problem = paste("has no row for", case_list(model$cases[is.na(rows)]))))
  }
  arguments <- as.list(model$call)[intersect(model$fitter$per_case, names(model$call))]
  frame <- look_up(as.call(c(
    quote(stats::model.frame), list(model$terms, data = data, na.action = NULL), arguments
  )), baseenv())
  if (!identical(nrow(frame), nrow(data))) {
    return(list(problem = "does not have all of the fit's variables"))
  }
  model$frame <- frame[rows, , drop = FALSE]
  verified_by_refit(model, changes, list(data = data, rows = rows, frame = model$frame))
}

# The `found` data if they give the same fit, or else the `problem`.
verified_by_refit <- function(model, changes, found) {
  settings <- old_settings(model, changes)
  for (tried in unique(list(settings, given_for_guesses(settings, changes)))) {
    if (reproduces_fit(model, found, tried, changes)) {
      return(found)
    }
  }
  guesses <- sprintf("`%s`", attr(settings, "guessed"))
  list(problem = paste0(
    "does not give the same fit",
    if (length(guesses) > 0) paste0(" (or ", enumerate(guesses, last = "or"), " has changed)")
  ))
}

case_list <- function(labels) {
  paste(if (length(labels) == 1) "case" else "cases", enumerate(labels))
}
