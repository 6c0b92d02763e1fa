# The cases that `update_fit()` refits, and the arguments that choose or weight them.
#
#   data        a row for each case, and a column for each variable that is known
#   held        the old model's variables by their text: `call`, `for_new_data` and `values`
#   arguments   `weights` and its kind, each a `call` and its `values`
#   rows        each one's place among the old fit's cases
#   omitted     the fit's `na.action`
#   means       the old fitted values
#   problem     why the fit's data are not at hand, if they are not
cases_for_update <- function(model, found, changes) {
  calls <- as.list(attr(model$terms, "variables"))[-1]
  again <- as.list(attr(model$terms, "predvars") %||% attr(model$terms, "variables"))[-1]
  held <- Map(
    function(...) list(...),
    call = calls, for_new_data = again, values = unname(as.list(model$frame))[seq_along(calls)]
  )
  names(held) <- vapply(calls, call_text, "")
  data <- if (is.null(found$data)) model$frame[0] else found$data[found$rows, , drop = FALSE]
  model$cases <- rownames(data)
  for (variable in held[vapply(calls, is.symbol, NA)]) {
    data[[as.character(variable$call)]] <- variable$values
  }
  cases <- list(
    data = data, held = held, omitted = model$na_action, means = model$fitted,
    problem = found$problem %||% found$other_problem, arguments = list(), rows = seq_len(nrow(data))
  )
  for (name in model$fitter$per_case) {
    values <- if (name %in% names(changes$code)) {
      per_case_values(name, cases, model, found, changes)
    } else {
      model$frame[[sprintf("(%s)", name)]]
    }
    if (!is.null(values)) {
      cases$arguments[[name]] <- list(call = c(changes$code, as.list(model$call))[[name]],
                                      values = values)
    }
  }
  if ("subset" %in% names(changes$code)) {
    cases <- keep_cases(cases, chosen_rows(cases, model, found, changes))
  }
  for (name in names(cases$arguments)) {
    check_complete(cases$arguments[[name]]$values, sprintf("`%s`", name), cases)
  }
  cases
}

# The value of an argument in `...`, which may use the data's variables.
change_value <- function(name, cases, model, found, changes) {
  code <- changes$code[[name]]
  free <- free_names(code, cases)
  check_not_lost(setdiff(free, all.vars(model$call[[name]])), cases, changes$caller)
  fail <- function(error) abort_not_computed(sprintf("`%s`", name), conditionMessage(error), cases)
  if (!any(variable_names_in(code) %in% names(cases$data))) {
    return(changes$value(name, fail))
  }
  outside <- lapply(stats::setNames(nm = free), get0, changes$caller)
  outside <- Filter(function(values) is.atomic(values) && NROW(values) >= model$n, outside)
  outside <- lapply(outside, for_cases, name, model, found)
  values <- tryCatch(eval(code, c(cases$data, outside), changes$caller), error = fail)
  if (name == "subset" && is.numeric(values)) {
    # As from `which()`, so these count the cases and not the data's rows.
    return(stats::setNames(values, model$cases[abs(values)]))
  }
  if (NROW(values) > model$n) {
    fail(simpleError("it mixes variables of different lengths"))
  }
  values
}

per_case_values <- function(name, cases, model, found, changes) {
  values <- change_value(name, cases, model, found, changes)
  if (!is.null(values) && !is.atomic(values)) {
    abort_argument(name, "a vector, or an expression in the data", values)
  }
  if (!is.null(values)) for_cases(values, name, model, found)
}

# Where the cases were in the fit's data: their `rows` of a `total`. NULL if that is not known.
data_positions <- function(model, found) {
  if (is.null(model$call[["subset"]])) {
    total <- model$n + length(model$na_action)
    list(rows = setdiff(seq_len(total), model$na_action), total = total)
  } else if (!is.null(found$data)) {
    list(rows = found$rows, total = nrow(found$data))
  }
}

# By name if `values` has the cases' names, and otherwise by its length.
for_cases <- function(values, name, model, found) {
  padded <- model$n + length(model$na_action)
  rows <- if (!is.null(names(values)) && all(model$cases %in% names(values))) {
    match(model$cases, names(values))
  } else if (NROW(values) == model$n) {
    seq_len(model$n)
  } else if (NROW(values) == padded) {
    -as.integer(model$na_action)
  } else if (identical(NROW(values), nrow(found$data))) {
    found$rows
  }
  if (is.null(rows)) {
    abort(
      "`", name, "` has ", count_of(NROW(values), "value"), ", but the fit has ",
      count_of(model$n, "case"), ". Give one for each case, or an expression in the data."
    )
  }
  unname(take_rows(values, rows))
}

# Whether `subset` keeps each case.
chosen_rows <- function(cases, model, found, changes) {
  subset <- change_value("subset", cases, model, found, changes)
  is_kept <- if (is.logical(subset)) {
    for_cases(subset, "subset", model, found) %in% TRUE
  } else if (is.character(subset) && !anyDuplicated(subset)) {
    unknown <- setdiff(subset, c(model$cases, names(model$na_action), rownames(found$data)))
    if (length(unknown) > 0) {
      abort("The fit has no ", case_list(unknown), ". Give row names, such as \"",
            model$cases[1], "\".")
    }
    model$cases %in% subset
  } else {
    numbered_rows(subset, model, found)
  }
  if (!any(is_kept)) {
    abort("`subset` keeps none of the fit's cases, and cannot bring in others. Widen it.")
  }
  is_kept
}

numbered_rows <- function(numbers, model, found) {
  is_usable <- is.numeric(numbers) && !anyNA(numbers) &&
    (all(numbers < 0) || (all(numbers > 0) && !anyDuplicated(numbers)))
  if (!is_usable) {
    abort_argument("subset", "a condition, or row names or numbers without repeats", numbers)
  }
  is_listed <- if (length(names(numbers)) > 0 && all(names(numbers) %in% model$cases)) {
    model$cases %in% names(numbers)
  } else {
    positions <- data_positions(model, found) %||% abort(
      "`subset` gives row numbers, but the fit was made from some rows of data that are not at ",
      "hand. Give row names or a condition, or pass the data frame as `data`."
    )
    positions$rows %in% abs(numbers)
  }
  is_listed != any(numbers < 0)
}

keep_cases <- function(cases, is_kept) {
  cases$rows <- cases$rows[is_kept]
  narrow <- function(variable) {
    replace(variable, "values", list(take_rows(variable$values, is_kept)))
  }
  if (length(cases$omitted) > 0) {
    rows <- seq_len(length(is_kept) + length(cases$omitted))[-cases$omitted]
    cases$omitted[] <- cases$omitted - findInterval(cases$omitted, rows[!is_kept])
  }
  cases$data <- cases$data[is_kept, , drop = FALSE]
  cases$held <- lapply(cases$held, narrow)
  cases$arguments <- lapply(cases$arguments, narrow)
  cases$means <- take_rows(cases$means, is_kept)
  cases
}

check_complete <- function(values, label, cases) {
  if (is.numeric(values) && any(is.infinite(values))) {
    is_infinite <- rowSums(as.matrix(is.infinite(values))) > 0
    abort(
      label, " is infinite for ", case_list(rownames(cases$data)[is_infinite]),
      ". Change it, or leave them out with `subset`."
    )
  }
  if (anyNA(values)) {
    abort(
      label, " is missing or undefined for ",
      case_list(rownames(cases$data)[!stats::complete.cases(values)]),
      ", so the new model would have other cases. Fill it in, or leave them out with `subset`."
    )
  }
}
