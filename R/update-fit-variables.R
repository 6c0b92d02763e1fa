# The variables of the new formula, each made to come out right on the cases and on new data.
#
# An old variable such as `log(x)` that the data cannot give again is *stored*: it becomes a column
# named "log(x)", and in the formula's environment `log` becomes a function that returns such a
# column if the data have one. So the formula is unchanged, `update()` finds the stored values,
# and `predict()` takes raw `x`.

# `cases`, with the `environment` of the new formula and all that it needs among the `data`.
with_variables <- function(cases, model, formula, changes) {
  home <- environment(model$formula)
  calls <- model$fitter$variables(formula)
  is_old <- vapply(calls, call_text, "") %in% names(cases$held)
  added <- calls[!is_old]
  if (isTRUE(model$fitter$is_nonlinear)) {
    # Its other names are parameters and constants.
    added <- Filter(function(name) as.character(name) %in% names(cases$data), added)
  }
  cases <- with_picked_columns(cases, model, added)
  constants <- c(
    new_constants(added, calls[is_old], cases, home, environment(formula)),
    short_values(unlist(lapply(calls[is_old], variable_names_in)), cases, home)
  )
  cases$environment <- list2env(constants[unique(names(constants))], parent = home)
  cases <- with_arguments_placed(cases)
  is_stored <- !vapply(cases$held, is_recomputed, NA, cases)
  cases <- store_variables(cases, cases$held[is_stored], home)
  for (call in added) {
    check_new_variable(call, cases)
  }
  cases
}

# The names that `call` looks up, outside of any parts of it whose text is `known`.
variable_names_in <- function(call, known = character()) {
  if (!is.call(call)) {
    return(if (is.symbol(call)) setdiff(as.character(call), ""))
  }
  head <- call_text(call[[1]])
  if (!head %in% c("::", "function", "~") && !call_text(call) %in% known) {
    parts <- if (head == "$") list(call[[2]]) else as.list(call)[-1]
    unique(unlist(lapply(parts, variable_names_in, known)))
  }
}

# Those that neither the data nor the old model's variables supply.
free_names <- function(call, cases) {
  as.character(setdiff(variable_names_in(call, names(cases$held)), names(cases$data)))
}

# Holds each `d$z` in `calls` as the column of the matched data, if `d` is the fit's own.
with_picked_columns <- function(cases, model, calls) {
  owners <- c(all.vars(attr(model$terms, "variables")), all.vars(data_name(model$call[["data"]])))
  owners <- setdiff(owners, names(cases$data))
  for (call in Filter(is.call, calls)) {
    is_picked <- call_text(call[[1]]) %in% c("$", "[[", "[") && call_text(call[[2]]) %in% owners
    values <- if (is_picked) evaluate_in_data(call, cases$data, baseenv())
    if (is.null(values)) {
      cases <- with_picked_columns(cases, model, as.list(call)[-1])
    } else if (!call_text(call) %in% names(cases$held)) {
      cases$held[[call_text(call)]] <- list(call = call, for_new_data = call, values = values)
    }
  }
  cases
}

# Copies of those `names` that are settings, such as a degree or knots, and not data.
short_values <- function(names, cases, place) {
  names <- setdiff(as.character(names), names(cases$data))
  values <- lapply(stats::setNames(nm = names), function(name) look_up(as.name(name), place))
  is_data <- function(value) {
    (is.atomic(value) || is.data.frame(value)) && NROW(value) >= nrow(cases$data)
  }
  Filter(function(value) !is.null(value) && !is_data(value), values)
}

# The constants and functions that the `added` variables take from the `place` of the new formula.
new_constants <- function(added, kept, cases, home, place) {
  free <- unique(unlist(lapply(added, free_names, cases)))
  check_not_lost(free, cases, home)
  values <- c(short_values(free, cases, place), short_values(free, cases, home))
  for (name in setdiff(free, names(values))) {
    abort_not_at_hand(name, cases)
  }
  for (name in intersect(free, unlist(lapply(kept, all.vars)))) {
    if (!identical(values[[name]], get0(name, home))) {
      abort(
        "`", name, "` has one value in the fit's formula and another in the new one. ",
        "Write the new value into the formula, or give it another name."
      )
    }
  }
  heads <- as.character(unlist(lapply(added, function(call) {
    setdiff(all.names(call), all.vars(call))
  })))
  functions <- lapply(stats::setNames(nm = heads), get0, place, mode = "function")
  is_other <- function(name) !identical(functions[[name]], get0(name, home, mode = "function"))
  c(values, Filter(is.function, functions[Filter(is_other, heads)]))
}

# Whatever now has the name of the `x` in an old `log(x)` need not be that `x`.
check_not_lost <- function(names, cases, place) {
  for (variable in cases$held) {
    shared <- intersect(names, variable_names_in(variable$call))
    is_lost <- length(shared) > 0 && !any(all.vars(variable$call) %in% names(cases$data))
    if (is_lost || (length(shared) > 0 && !gives_values(variable, cases$data, place))) {
      abort_not_at_hand(shared[1], cases)
    }
  }
}

gives_values <- function(variable, data, environment) {
  values <- look_up(variable$call, list2env(data[nzchar(names(data))], parent = environment))
  same_variable(values, variable$values)
}

same_variable <- function(one, other) {
  if (is.factor(one) && is.factor(other)) {
    plain <- function(values) list(levels(droplevels(values)), as.character(values))
    return(identical(plain(one), plain(other)))
  }
  identical(as.vector(unclass(one)), as.vector(unclass(other))) ||
    (is.numeric(one) && is.numeric(other) && length(one) == length(other) &&
       isTRUE(all(abs(one - other) <= 1e-13 * abs(other))))
}

# Whether the call of `variable` gives its values from the data and the copied constants alone.
is_recomputed <- function(variable, cases) {
  names <- variable_names_in(variable$call)
  is_column <- names %in% names(cases$data)
  any(is_column) && all(is_column | names %in% ls(cases$environment)) &&
    gives_values(variable, cases$data, cases$environment)
}

# Weights that the data cannot give become a column. An offset keeps its call for `predict()`.
with_arguments_placed <- function(cases) {
  for (name in names(cases$arguments)) {
    argument <- cases$arguments[[name]]
    if (is_recomputed(argument, cases)) {
      next
    }
    text <- call_text(argument$call, nlines = 2)
    can_stay <- all(
      name == "offset", nchar(text) <= 60, !startsWith(text, ".."),
      !text %in% c(names(cases$held), names(cases$data))
    )
    if (can_stay && is.symbol(argument$call)) {
      assign(text, argument$values, cases$environment)
    } else if (can_stay && is.call(argument$call)) {
      cases$held[[text]] <- c(argument, for_new_data = argument$call)
    } else {
      cases$data[[sprintf("(%s)", name)]] <- argument$values
      cases$arguments[[name]]$call <- as.name(sprintf("(%s)", name))
    }
  }
  cases
}

store_variables <- function(cases, stored, home) {
  stored <- Filter(function(variable) is.call(variable$call), stored)
  for (name in names(stored)) {
    cases$data[[name]] <- stored[[name]]$values
  }
  recipes <- lapply(stored, `[`, c("call", "for_new_data"))
  heads <- vapply(stored, function(variable) all.names(variable$call)[1], "")
  for (head in unique(heads)) {
    assign(head, standalone(column_reader, head, recipes[heads == head], home), cases$environment)
  }
  cases
}

# Stands in for the function called `head` in `home`, in the variables that have these `recipes`.
column_reader <- function(head, recipes, home) {
  list(head, recipes, home)
  reader <- function(original) {
    function(...) {
      call <- sys.call()
      place <- parent.frame()
      known <- match(deparse1(call), vapply(recipes, function(recipe) deparse1(recipe$call), ""))
      if (!is.na(known)) {
        if (exists(names(recipes)[known], place, inherits = FALSE)) {
          return(place[[names(recipes)[known]]])
        }
        call <- recipes[[known]]$for_new_data
      }
      call[[1]] <- original()
      eval(call, place)
    }
  }
  if (head != "::") {
    return(reader(function() get(head, home, mode = "function")))
  }
  function(package, name) {
    value <- getExportedValue(as.character(substitute(package)), as.character(substitute(name)))
    if (is.function(value)) reader(function() value) else value
  }
}

check_new_variable <- function(call, cases) {
  label <- sprintf("`%s`", shorten(call_text(call), 60))
  values <- tryCatch(
    suppressWarnings(eval(call, cases$data, cases$environment)),
    error = function(error) {
      for (name in intersect(all.vars(call), names(cases$data))) {
        check_complete(cases$data[[name]], sprintf("`%s`", name), cases)
      }
      # A lost variable such as `t` or `time` is found as a function.
      constants <- short_values(free_names(call, cases), cases, cases$environment)
      lapply(names(Filter(is.function, constants)), abort_not_at_hand, cases)
      abort(label, " cannot be computed: ", conditionMessage(error), ". Change that term.")
    }
  )
  if (is.function(values) || NROW(values) != nrow(cases$data)) {
    lapply(if (is.symbol(call)) as.character(call), abort_not_at_hand, cases)
    abort_not_computed(label, paste(
      "it has", count_of(NROW(values), "value"), "for", count_of(nrow(cases$data), "case")
    ), cases)
  }
  check_complete(values, label, cases)
}

abort_not_at_hand <- function(name, cases) {
  abort(
    "The new model needs `", name, "`, which is in neither the fit nor any data that match it",
    if (!is.null(cases$problem)) paste0(" (", cases$problem, ")"),
    ". Pass the fit's data frame, with `", name, "` in it, as `data`."
  )
}

abort_not_computed <- function(label, reason, cases) {
  abort(
    label, " cannot be computed for the fit's cases: ", reason,
    if (!is.null(cases$problem)) paste0(" (", cases$problem, ")"),
    ". Pass the fit's data frame, with what this needs in it, as `data`."
  )
}
