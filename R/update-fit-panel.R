# `update_fit()` for fixest and plm, which compute their variables in their own way: from a data
# frame alone, and with lags that reach rows outside the fit. So they are always given real data,
# and these are verified by fitting the old model again.

# As `match_frame()`. The `source` keeps its class; `design_rows` are the `rows` in the order
# of the fit's design.
match_panel <- function(model, source, changes) {
  data <- plain_frame(source)
  own <- model$fitter$rows(model$fit, source)
  if (is.null(own)) {
    return(list(problem = "does not have the fit's rows and values"))
  }
  if (anyDuplicated(own)) {
    abort("This fit uses some rows twice, so its cases have no names. Fit it to `data[rows, ]`.")
  }
  rows <- sort(own)
  frame <- data[rows, 0]
  for (name in intersect(model$fitter$per_case, names(model$call))) {
    frame[[sprintf("(%s)", name)]] <- as.vector(unclass(model$fit[[name]]))[order(own)]
  }
  verified_by_refit(model, changes, list(
    data = data, rows = rows, frame = frame,
    design_rows = own[model$places %||% model$fitter$order(own)],
    source = if (inherits(source, c("pdata.frame", "fixest_panel"))) source else data
  ))
}

# As `refit_cases()`.
refit_panel <- function(model, found, formula, settings, changes, design = NULL) {
  fitter <- model$fitter
  if (!is.null(changes$code[["family"]]) && !is.null(fitter$for_family)) {
    changed <- fitter$for_family(model, changes)
    fitter <- changed$fitter
    changes <- changed$changes
    settings <- settings[names(settings) %in% setdiff(names(formals(eval(fitter$name))), "family")]
  }
  model$fitter <- fitter
  cases <- panel_cases(model, found, formula, changes)
  environment(formula) <- cases$environment
  plan <- plan_panel(model, cases, found, formula, settings, changes)
  result <- fit_panel(plan, model, cases, changes)
  # Rows that the old fit left out may be complete for the new one.
  if (!all(result$rows %in% cases$data_rows)) {
    result <- fit_panel(fitter$exclude(plan, cases), model, cases, changes)
  }
  check_none_lost(result, plan, model, cases, changes)
  fit <- replace(result$fit, "data", list(result$data))
  fit$call[[1]] <- fitter$name
  order <- fitter$order(result$rows)
  if (!is.null(design$places)) {
    design$places <- order
  }
  with_same_design(fit, design, match(result$rows[order], found$design_rows))
}

# The cases, as from `cases_for_update()`, with their `data_rows`; the formula's `environment`; and
# those of its variables that are `added`, and that `stay`.
panel_cases <- function(model, found, formula, changes) {
  fitter <- model$fitter
  model$fitter$per_case <- c(fitter$per_case, if (gives_cluster_values(changes, found)) "cluster")
  model[c("terms", "frame", "n")] <- list(NULL, found$frame, length(found$rows))
  # Row numbers count the rows of the data, and the fit has no record of those that it left out.
  model$call$subset <- TRUE
  cases <- cases_for_update(model, found, changes)
  cases$data_rows <- found$rows[cases$rows]
  calls <- fitter$variables(formula)
  is_old <- vapply(calls, call_text, "") %in% vapply(fitter$variables(model$formula), call_text, "")
  home <- environment(model$formula)
  constants <- c(
    new_constants(calls[!is_old], calls[is_old], cases, home, environment(formula)),
    short_values(unlist(lapply(calls[is_old], variable_names_in)), cases, home)
  )
  cases$environment <- list2env(constants[unique(names(constants))], parent = home)
  for (call in calls[!is_old]) {
    if (!fitter$needs_panel(call, model$fit) && !any(fitter$specials %in% all.names(call))) {
      check_new_variable(call, cases)
    }
  }
  check_roles(model, formula, cases)
  c(cases, list(added = calls[!is_old], stay = calls[is_old]))
}

# Whether `cluster` is a value for each case, and not the names of variables.
gives_cluster_values <- function(changes, found) {
  code <- changes$code[["cluster"]]
  if (is.null(code) || called_name(code) == "~") {
    return(FALSE)
  }
  if (any(variable_names_in(code) %in% names(found$data))) {
    return(TRUE)
  }
  values <- changes$value("cluster")
  if (is.list(values)) {
    abort("`cluster` is a list. Name its variables in a formula, such as `~ firm + year`.")
  }
  is.atomic(values) && length(values) > 4
}

# The `formula`, `settings` and `data` of the call, and the `rows` of the found data in those.
plan_panel <- function(model, cases, found, formula, settings, changes) {
  fitter <- model$fitter
  has_lags <- any(vapply(c(cases$added, cases$stay), fitter$needs_panel, NA, model$fit))
  rows <- if (has_lags || fitter$counts_rows(model$fit, found$source)) {
    seq_len(nrow(found$data))
  } else {
    rows_for_values(cases, found, fitter$origin(model$fit) %||% seq_len(nrow(found$data)))
  }
  is_whole <- length(rows) == nrow(found$data)
  plan <- list(
    fitter = fitter, formula = formula, settings = settings, rows = rows,
    data = if (is_whole) found$source else found$source[rows, , drop = FALSE], name = found$name
  )
  for (name in setdiff(names(changes$code), c("data", "subset", names(cases$arguments)))) {
    plan$settings[[name]] <- as_setting(name, changes$code[[name]], changes$value(name))
  }
  for (name in names(cases$arguments)) {
    plan <- with_case_argument(plan, name, cases, model)
  }
  plan <- fitter$adapt(plan, model, cases, changes)
  is_chosen <- length(cases$rows) < length(found$rows) || !is.null(model$call[["subset"]])
  if (is_chosen && length(rows) > length(cases$rows)) fitter$exclude(plan, cases) else plan
}

# The cases' own rows, if the variables that stay have the same values on those alone. Otherwise,
# as for `poly()`, the `origin` that they were computed from.
rows_for_values <- function(cases, found, origin) {
  is_rowwise <- function(call) {
    values <- value_or_null(call, found$data[origin, all.vars(call)[
      all.vars(call) %in% names(found$data)
    ], drop = FALSE], cases$environment)
    NROW(values) != length(origin) || same_variable(
      value_or_null(call, cases$data, cases$environment),
      take_rows(values, match(cases$data_rows, origin))
    )
  }
  is_same <- length(origin) == length(cases$rows) ||
    all(vapply(Filter(is.call, cases$stay), is_rowwise, NA))
  if (is_same) cases$data_rows else sort(origin)
}

# `plan` with weights or the like: by their own code if the data give them, or else as a column.
with_case_argument <- function(plan, name, cases, model) {
  argument <- cases$arguments[[name]]
  is_own <- is.symbol(argument$call) && as.character(argument$call) %in% names(cases$data) &&
    same_variable(cases$data[[as.character(argument$call)]], argument$values)
  if (is_own) {
    plan$settings[[name]] <- plan$fitter$column_code(argument$call)
    return(plan)
  }
  # Other rows take any value that is valid.
  with_column(plan, name, argument$values[match(plan$rows, cases$data_rows, nomatch = 1L)])
}

with_column <- function(plan, name, values) {
  plan$data[[paste0(".", name)]] <- values
  plan$settings[[name]] <- plan$fitter$column_code(as.name(paste0(".", name)))
  plan
}

exclude_by_subset <- function(plan, cases) {
  with_column(plan, "subset", plan$rows %in% cases$data_rows)
}

# The `fit`, its `data`, and the `rows` of the found data that it uses.
fit_panel <- function(plan, model, cases, changes) {
  name <- plan$name
  is_named <- !is.null(name) && identical(data_name(name), name) &&
    identical(look_up(name, globalenv()), plan$data)
  data <- if (is_named) name else hold_value(held_name(name), plan$data)
  arguments <- c(list(plan$formula, data = data), plan$settings)
  names(arguments)[1] <- plan$fitter$formula
  plan$call <- as.call(c(plan$fitter$name, Filter(Negate(is.null), arguments)))
  plan$place <- new.env(parent = cases$environment)
  fit <- fit_with_starts(plan, model, cases, changes)
  rows <- if (inherits(fit, class(model$fit)[1])) plan$fitter$rows(fit, plan$data)
  if (is.null(rows)) {
    abort(
      "The new call gives an object of class ", class(fit)[1], ", and not one fit to these data. ",
      "Call ", call_text(plan$fitter$name), "() yourself."
    )
  }
  list(fit = fit, data = plan$data, rows = plan$rows[rows])
}

# fixest may drop rows that carry no information, but a lag that is missing is an error.
check_none_lost <- function(result, plan, model, cases, changes) {
  lagged <- Filter(function(call) plan$fitter$needs_panel(call, model$fit), cases$added)
  is_lost <- !cases$data_rows %in% result$rows
  if (any(is_lost) && !is.null(plan$fitter$keeping_all)) {
    if (length(lagged) == 0) {
      return()
    }
    plan$settings[names(plan$fitter$keeping_all)] <- plan$fitter$keeping_all
    is_lost <- !cases$data_rows %in% suppressWarnings(fit_panel(plan, model, cases, changes))$rows
  }
  labels <- sprintf("`%s`", vapply(lagged, call_text, ""))
  label <- if (length(lagged) > 0) enumerate(labels, last = "or") else "A variable"
  check_complete(ifelse(is_lost, NA, 0), label, cases)
}
