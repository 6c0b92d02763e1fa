# A data frame is used beside a fit only if it reproduces the fit's own variables. Sorting or
# filtering can renumber its rows, after which their names match the wrong cases.

# The `data` and their `rows`, one for each used row, from which to take the variables that are
# `wanted`. With no `data`, those that the fit's call names, if they match; or else the `problem`.
matched_data <- function(model, data, wanted, environment) {
  if (is.null(data)) {
    return(c(called_data(model, wanted, environment), is_given = FALSE))
  }
  found <- compare_data(model, data)
  if (is.null(found$problem) && !found$is_compared[1]) {
    found$problem <- differs_from_called_data(model, found, wanted, environment)
  }
  if (!is.null(found$problem)) {
    abort("`data` ", found$problem, ". Pass the data frame as it was when the model was fitted.")
  }
  c(found, is_given = TRUE)
}

# As `compare_data()`, for the fit's own data frame if it has any of the `wanted` variables.
called_data <- function(model, wanted, environment) {
  name <- model$call[["data"]]
  candidates <- called_frames(model, environment)
  problem <- if (is_code(name)) {
    paste0("The fit's data came from `", shorten(call_text(name), 40), "`, which is not run again")
  }
  for (data in candidates) {
    if (any(wanted %in% names(data))) {
      found <- compare_data(model, data)
      if (is.null(found$problem) && any(found$is_compared)) {
        return(found)
      }
      problem <- if (is_code(name)) problem else paste(
        if (is.language(name)) paste0("`", call_text(name), "`") else "The call's data frame",
        found$problem %||% "no longer holds the fit's variables"
      )
    }
  }
  list(problem = problem)
}

# The data frames that the fit keeps, or that its call names or picks rows from. None is verified.
called_frames <- function(model, environment) {
  name <- model$call[["data"]]
  pickers <- c("[", "subset", "na.omit", "head", "tail", "droplevels")
  while (is.call(name) && called_name(name) %in% pickers && length(name) > 1) {
    name <- name[[2]]
  }
  named <- named_objects(name, list(environment(model$terms), environment))
  Filter(is.data.frame, c(list(model$data), named))
}

# What a `name` such as `d` or `datasets::cars` stands for in each of `places`. A call made by
# `do.call()` or `update_fit()` may hold the data frame itself. Other code is not run.
named_objects <- function(name, places) {
  if (!is_code(name)) {
    lapply(unique(Filter(is.environment, places)), value_or_null, call = name, columns = NULL)
  }
}

is_code <- function(name) {
  is.call(name) && !identical(name[[1]], quote(`::`)) && !is_held(name)
}

# A data frame without the fit's response can still be seen to be in another order.
differs_from_called_data <- function(model, given, wanted, environment) {
  own <- called_data(model, wanted, environment)
  differs <- function(name) {
    !same_data(take_rows(own$data[[name]], own$rows), take_rows(given$data[[name]], given$rows))
  }
  other_values(Filter(differs, Reduce(intersect, list(wanted, names(own$data), names(given$data)))))
}

other_values <- function(names) {
  if (length(names) > 0) {
    paste(
      "does not match the fit: under the same row names it has other values of", enumerate(names)
    )
  }
}

# The `rows` of `data` for the used rows of `model`; whether each of its variables `is_compared`;
# and the `problem`, if any, as the end of a sentence.
compare_data <- function(model, data) {
  rows <- data_rows(model, data)
  if (anyNA(rows)) {
    return(list(problem = paste("has no row for", name_cases(model, which(is.na(rows))))))
  }
  # A reader that made the frame from these very data has held them against the fit.
  if (isTRUE(attr(model$frame, "is_from_data")) && identical(data, model$data)) {
    return(list(data = data, rows = rows, is_compared = TRUE))
  }
  calls <- as.list(attr(model$terms, "predvars") %||% attr(model$terms, "variables"))[-1]
  names(calls) <- variable_names(model, seq_along(calls))
  extras <- as.list(model$call)[intersect(c("weights", "offset"), names(model$call))]
  calls[sprintf("(%s)", names(extras))] <- extras
  agrees <- vapply(seq_along(calls), FUN.VALUE = NA, function(variable) {
    values <- evaluate_in_data(calls[[variable]], data, environment(model$terms))
    own <- if (!is.null(values)) fit_variable(model, variable, names(calls)[variable])
    if (is.null(own)) NA else same_data(own, take_rows(values, rows))
  })
  list(
    data = data, rows = rows, is_compared = !is.na(agrees),
    problem = other_values(names(calls)[which(!agrees)])
  )
}

data_rows <- function(model, data) {
  names <- attr(data, "row.names")
  wanted <- if (is.integer(names)) model$case_numbers %||% model$cases else model$cases
  rows <- model$used %||% seq_along(wanted)
  # Most often the rows are only numbered, or none was dropped, which spares a search of them all.
  if (is.integer(wanted) && .row_names_info(data) < 0) {
    return(replace(wanted[rows], wanted[rows] > nrow(data) | wanted[rows] < 1, NA))
  }
  if (identical(names[rows], wanted[rows])) rows else match(wanted[rows], names)
}

# The variable that `call` makes from the columns of `data`; NULL if it cannot be made from them.
evaluate_in_data <- function(call, data, environment) {
  as_column <- function(call) {
    if (!is.call(call)) {
      return(call)
    }
    name <- picked_column(call)
    if (isTRUE(name %in% names(data))) {
      return(as.name(name))
    }
    as.call(c(call[[1]], lapply(as.list(call)[-1], as_column)))
  }
  call <- as_column(call)
  if (any(all.vars(call) %in% names(data))) {
    values <- value_or_null(call, data, environment)
    if (is.atomic(values) && NROW(values) == nrow(data)) values
  }
}

# "x" for `d$x`, `d[["x"]]` or `d[, "x"]`; otherwise NULL.
picked_column <- function(call) {
  operator <- called_name(call)
  if (operator == "$" || (operator %in% c("[", "[[") && is.character(call[[length(call)]]))) {
    as.character(call[[length(call)]])
  }
}

value_or_null <- function(call, columns, environment) {
  tryCatch(suppressWarnings(eval(call, columns, environment)), error = function(error) NULL)
}

# A variable as the fit had it, on the used rows; NULL if a fit without its frame has lost it.
fit_variable <- function(model, variable, name) {
  if (!is.null(model$frame)) {
    values <- model$frame[[name]]
    return(if (is.null(model$used)) values else take_rows(values, model$used))
  }
  if (variable == 1) {
    return(if (variable_classes(model)[[1]] %in% c("numeric", "logical")) model$response())
  }
  if (variable %in% predictor_variables(model)) {
    tryCatch(model_variable(model, variable), regdiag_lost = function(error) NULL)
  }
}

# Whether two vectors or matrices hold the same data, in whatever type.
same_data <- function(own, other) {
  if (length(own) != length(other)) {
    return(FALSE)
  }
  is_text <- function(values) is.factor(values) || is.character(values)
  if (is_text(own) || is_text(other)) {
    return(same_groups(code_groups(own), code_groups(other)))
  }
  own <- as.double(unclass(own))
  other <- as.double(unclass(other))
  # A basis such as `poly()` is computed in another way once it is known.
  identical(own, other) ||
    isTRUE(all(abs(own - other) <= 1e-7 * (abs(own) + mean(abs(order_probe(own, 200))))))
}

# Groups may have been renamed, but those that keep their names must keep their cases.
same_groups <- function(own, other) {
  places <- match(as_utf8(own$labels), as_utf8(other$labels))
  if (anyNA(places)) {
    places <- other$codes[match(seq_along(own$labels), own$codes)]
  }
  !anyDuplicated(places) && identical(places[own$codes], other$codes)
}
