# Case labels and variables that the user supplies, lined up with the fit's rows.

# The used rows that `cases` names. A case that the fit already ignores, for a weight of
# 0 or a missing value, is known but has no row.
match_cases <- function(model, cases) {
  labels <- named_labels(model, cases)
  rows <- match_labels(model, labels)
  unknown <- setdiff(labels[is.na(rows)], names(model$na_action))
  if (length(unknown) > 0 && !is.null(model$absorbed) && all(unknown %in% rownames(model$data))) {
    abort(
      "The fit leaves out ", enumerate(unknown), ", as by a subset, or as a singleton or a group ",
      "with a constant outcome. Name cases that it uses."
    )
  }
  if (length(unknown) > 0) {
    abort(
      "The fit has no case ", enumerate(unknown, last = "or"), ". Cases go by their row names",
      if (is.numeric(cases)) " and not by position", ", such as \"", model$cases[1], "\"."
    )
  }
  if (!is.null(model$used)) {
    rows <- match(rows, model$used)
  }
  if (anyNA(rows)) {
    ignored <- paste0(
      "The fit already leaves out ", enumerate(labels[is.na(rows)]),
      ", for a missing value or a weight of 0."
    )
    if (all(is.na(rows))) abort(ignored, " Name cases that it uses.") else warn(ignored)
  }
  rows[!is.na(rows)]
}

# The labels that `cases` holds, or its names if it is what `which()` makes of residuals.
named_labels <- function(model, cases) {
  is_labels <- is.character(cases) || is.factor(cases) || is.numeric(cases)
  if (!is_labels || length(cases) == 0 || anyNA(cases)) {
    abort_argument("cases", "the row names of one or more cases", cases)
  }
  names <- if (is.numeric(cases)) names(cases)
  unique(if (is.null(names) || anyNA(match_labels(model, names))) as_labels(cases) else names)
}

# Integers are matched where possible: a million strings cost as much as the fit.
match_labels <- function(model, labels) {
  if (is.null(model$case_numbers)) {
    return(match(labels, model$cases))
  }
  numbers <- strtoi(labels, base = 10)
  match(replace(numbers, which(as.character(numbers) != labels), NA), model$case_numbers)
}

# The variables in `source`, a one-sided formula or a vector, as a named list of vectors
# on the used rows. `name` is the argument's.
outside_variables <- function(model, source, data, name, allows_matrix = FALSE) {
  if (!is.null(data) && !is.data.frame(data)) {
    abort_argument("data", "a data frame", data)
  }
  if (inherits(source, "formula")) {
    calls <- formula_variables(source, name)
    wanted <- all.vars(source)
    if (is.null(data)) {
      wanted <- unlist(lapply(calls[is.na(own_variables(model, calls))], all.vars))
    }
    matched <- matched_data(model, data, wanted, environment(source))
    variables <- lapply(calls, function(call) {
      find_variable(model, call, matched, environment(source), name)
    })
  } else {
    variables <- stats::setNames(list(align_vector(model, source, name)), name)
  }
  for (values in Filter(function(values) is.matrix(values) && !allows_matrix, variables)) {
    abort_not_vector(values, name)
  }
  for (values in Filter(anyNA, variables)) {
    abort(
      "`", name, "` is missing for ", name_cases(model, which(!stats::complete.cases(values))),
      ". Fill it in, or fit the model without such cases."
    )
  }
  variables
}

formula_variables <- function(formula, name) {
  is_plain <- length(formula) == 2 && length(all.vars(formula)) > 0 &&
    !"." %in% all.vars(formula) && !"|" %in% all.names(formula)
  if (!is_plain) {
    abort(
      "`", name, "` must be a one-sided formula that names variables, such as `~ region`, not `",
      shorten(call_text(formula), 60), "`."
    )
  }
  calls <- as.list(attr(stats::terms(formula), "variables"))[-1]
  stats::setNames(calls, vapply(calls, call_text, ""))
}

# The position of each of `calls` among the model's variables, even as a factor; or NA.
own_variables <- function(model, calls) {
  own <- vapply(as.list(attr(model$terms, "variables"))[-1], call_text, "")
  vapply(calls, FUN.VALUE = 0L, function(call) {
    spellings <- paste0(c("", "factor(", "as.factor("), call_text(call), c("", ")", ")"))
    stats::na.omit(match(spellings, own))[1]
  })
}

# Looks in the `matched` data, then among the model's variables, then where the formula was
# written. Data that the user did not pass come after the model's variables.
find_variable <- function(model, call, matched, environment, name) {
  evaluate <- function(columns) {
    found <- function(values) {
      if (is.function(values)) stop(call_text(call), " is a function, not a variable") else values
    }
    tryCatch(found(eval(call, columns, environment)), error = function(error) {
      abort(
        "`", name, "` cannot be evaluated: ", conditionMessage(error), ". ",
        if (!is.null(matched$problem)) paste0(matched$problem, ". "),
        "Pass the fit's data frame, with these variables in it, as `data`."
      )
    })
  }
  variable <- own_variables(model, list(call))
  data <- matched$data
  if (any(all.vars(call) %in% names(data)) && (matched$is_given || is.na(variable))) {
    values <- check_vector(evaluate(data), name)
    is_column <- NROW(values) == nrow(data)
    return(if (is_column) take_rows(values, matched$rows) else align_vector(model, values, name))
  }
  if (is.na(variable)) {
    return(align_vector(model, evaluate(model$frame), name))
  }
  if (is.null(model$frame)) {
    return(check_vector(model_variable(model, variable), name))
  }
  align_vector(model, unname(model$frame[[variable]]), name)
}

check_vector <- function(values, name) {
  is_vector <- typeof(values) %in% c("logical", "integer", "double", "character") &&
    NCOL(values) == 1
  if (!is_vector && !(is.matrix(values) && is.numeric(values))) {
    abort_not_vector(values, name)
  }
  if (is_vector && !is.null(dim(values))) c(values) else values
}

abort_not_vector <- function(values, name) {
  abort_argument(name, "a one-sided formula, or a vector with a value for each case", values)
}

take_rows <- function(values, rows) {
  if (is.matrix(values)) values[rows, , drop = FALSE] else values[rows]
}

# A factor of the levels that occur, or plain finite numbers.
as_regressor <- function(values, name) {
  if (is.factor(values) || is.character(values) || is.logical(values)) {
    groups <- code_groups(if (is.factor(values)) name_missing_level(values) else values)
    return(structure(groups$codes, levels = groups$labels, class = "factor"))
  }
  if (any(is.infinite(values))) {
    abort(name, " has ", count_of(sum(is.infinite(values)), "infinite value"), ". Use finite ones.")
  }
  `dim<-`(as.double(unclass(values)), dim(values))
}

# By name if `values` has the cases' names, and otherwise by position.
align_vector <- function(model, values, name) {
  values <- check_vector(values, name)
  rows <- if (!is.null(names(values))) match(used_labels(model), names(values)) else NA
  if (!anyNA(rows)) {
    return(unname(values[rows]))
  }
  omitted <- as.integer(model$na_action)
  if (length(omitted) > 0 && NROW(values) == length(model$cases) + length(omitted)) {
    values <- take_rows(values, -omitted)
  }
  is_column <- isTRUE(attr(model$frame, "is_from_data")) && NROW(values) == nrow(model$data)
  if (is_column && NROW(values) != length(model$cases)) {
    return(unname(take_rows(values, data_rows(model, model$data))))
  }
  if (NROW(values) != length(model$cases)) {
    abort(
      "`", name, "` has ", count_of(NROW(values), "value"), ", but the fit has ",
      count_of(length(model$cases), "case"), ". Give it as a formula, such as `~ region`, ",
      "with the fit's data frame as `data`."
    )
  }
  unname(if (is.null(model$used)) values else take_rows(values, model$used))
}
