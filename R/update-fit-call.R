# The call that `update_fit()` runs, and that its result keeps.

# The `call`, its `fitter`, and the `data` that it reads.
plan_refit <- function(model, cases, found, formula, settings, changes) {
  fitter <- model$fitter
  if (!is.null(changes$code[["family"]]) && !is.null(fitter$with_family)) {
    is_estimated <- identical(changes$value("family"), "negbin")
    fitter <- fitter_for(c(fitter$with_family, "negbin")[1 + is_estimated])
    settings <- settings_for(fitter, model$fitter, settings)
    changes$code["family"[is_estimated]] <- NULL
  }
  # glm.nb() takes an offset only in its formula.
  moved <- intersect(names(cases$arguments), fitter$in_formula)
  formula[[3]] <- joined_terms(c(formula[[3]], lapply(cases$arguments[moved], function(argument) {
    call("offset", argument$call)
  })))
  cases$arguments[moved] <- NULL
  accepted <- names(formals(eval(fitter$name)))
  if ("family" %in% setdiff(names(changes$code), accepted)) {
    abort(call_text(fitter$name), "() has no `family`. Fit that model with glm().")
  }
  if (!inherits(model$fit, c("gam", "gls"))) {
    settings$contrasts <- contrasts_code(model, cases, fitter$variables(formula))
  }
  if (isTRUE(fitter$is_nonlinear)) {
    settings$start <- nonlinear_start(model, formula)
  }
  for (name in setdiff(names(changes$code), c("data", "subset", "na.action", fitter$per_case))) {
    settings[[name]] <- as_setting(name, changes$code[[name]], changes$value(name))
  }
  cases$action <- missing_action(model, changes)
  source <- named_source(model, cases, found, formula, changes) %||% held_source(cases, found)
  if (!"na.action" %in% accepted && !"..." %in% accepted) {
    source$code$na.action <- NULL
  }
  arguments <- c(stats::setNames(list(formula), fitter$formula), source$code, settings)
  list(
    call = as.call(c(fitter_name(fitter), Filter(Negate(is.null), arguments))),
    fitter = fitter, data = source$data
  )
}

# Those `settings` of the `old` fitter that the `new` one takes.
settings_for <- function(new, old, settings) {
  is_shared <- names(settings) %in% c("x", "y", "control", "maxit", "epsilon")
  settings[is_shared | identical(new$name, old$name)]
}

# `lm` for `stats::lm`. Other packages may not be attached when the call is next run.
fitter_name <- function(fitter) {
  name <- fitter$name
  is_visible <- identical(name[[2]], quote(stats)) &&
    identical(get0(as.character(name[[3]]), globalenv(), mode = "function"), eval(name))
  if (is_visible) name[[3]] else name
}

# "na.exclude" or "na.omit"; NULL if nothing was left out and nothing asked for.
missing_action <- function(model, changes) {
  omitted <- model$na_action
  if ("na.action" %in% names(changes$code)) {
    asked <- changes$value("na.action")
    omitted <- attr(look_up(as.call(c(asked, list(data.frame(x = NA)))), globalenv()), "na.action")
    omitted <- omitted %||% model$na_action
  }
  if (!is.null(omitted)) if (inherits(omitted, "exclude")) "na.exclude" else "na.omit"
}

# The arguments that read the cases from a copy in the call.
held_source <- function(cases, found) {
  code <- c(
    list(data = hold_value(held_name(found$name), cases$data)),
    lapply(cases$arguments, `[[`, "call")
  )
  if (length(cases$omitted) > 0) {
    omitted <- structure(cases$omitted, class = sub("na.", "", cases$action, fixed = TRUE))
    action <- standalone(known_omissions, attr(cases$data, "row.names"), omitted, cases$action)
    code$na.action <- hold_value(cases$action, action)
  }
  list(code = code, data = cases$data)
}

# What to call a copy of the data that had this `name`.
held_name <- function(name) {
  name <- if (is.call(name) && identical(name[[1]], quote(`::`))) name[[3]] else name
  if (is.symbol(name) && !startsWith(as.character(name), ".")) as.character(name) else "data"
}

# An `na.action` that reports the rows that were `omitted` before these `cases` were copied.
known_omissions <- function(cases, omitted, action) {
  list(cases, omitted, action)
  function(object, ...) {
    object <- get(action)(object)
    is_same <- identical(as.character(attr(object, "row.names")), as.character(cases))
    if (is_same) structure(object, na.action = omitted) else object
  }
}

# The arguments that read the cases from the user's data frame by name. NULL unless that is
# visible at top level and gives the same variables, and the same cases with no predictor.
named_source <- function(model, cases, found, formula, changes) {
  data <- if (identical(data_name(found$name), found$name)) look_up(found$name, globalenv())
  if (!is.data.frame(data) || !identical(as.data.frame(data), found$data)) {
    return(NULL)
  }
  code <- lapply(cases$arguments, `[[`, "call")
  code$subset <- c(changes$code, as.list(model$call))[["subset"]]
  variables <- model$fitter$variables(formula)
  if (isTRUE(model$fitter$is_nonlinear)) {
    variables <- Filter(function(name) as.character(name) %in% names(cases$data), variables)
  }
  is_taken <- !all(!is.null(code$subset), isFALSE(model$fitter$has_subset))
  is_written <- all(
    is_taken, is_written_in(data, code, variables, cases),
    !isTRUE(model$fitter$keeps_levels) || has_same_levels(data, variables, cases)
  )
  if (!is_written || !reads_cases(data, code, variables, cases)) {
    return(NULL)
  }
  usual <- model$fitter$usual_action %||% getOption("na.action")
  if (!is.null(cases$action) && !identical(cases$action, usual)) {
    code$na.action <- as.name(cases$action)
  }
  list(code = c(list(data = found$name), code), data = data)
}

# Whether the code is short, and needs only the columns of `data` and the copied constants.
is_written_in <- function(data, code, variables, cases) {
  needed <- unlist(lapply(c(variables, code), variable_names_in))
  all(needed %in% c(names(data), ls(cases$environment))) &&
    nchar(call_text(code$subset, nlines = 3)) <= 100
}

# They differ if the fit was made from `droplevels(data)`.
has_same_levels <- function(data, variables, cases) {
  names <- intersect(unlist(lapply(variables, all.vars)), names(data))
  all(vapply(names, function(name) nlevels(data[[name]]) == nlevels(cases$data[[name]]), NA))
}

reads_cases <- function(data, code, variables, cases) {
  frame_of <- function(variables, data, code) {
    formula <- stats::as.formula(call("~", joined_terms(variables)), cases$environment)
    look_up(as.call(c(
      quote(stats::model.frame), list(formula, data = data, na.action = stats::na.omit), code
    )), baseenv())
  }
  has_cases <- function(frame) {
    identical(attr(frame, "row.names"), attr(cases$data, "row.names")) &&
      identical(as.integer(attr(frame, "na.action")), as.integer(cases$omitted))
  }
  named <- frame_of(variables, data, code)
  copied <- frame_of(variables, cases$data, code[names(code) != "subset"])
  has_cases(named) && has_cases(frame_of(variables[1], data, code)) &&
    length(named) == length(copied) && all(mapply(same_variable, named, copied))
}

# The old estimates of those parameters that stay; NULL if the model starts itself.
nonlinear_start <- function(model, formula) {
  if (!is.null(model$call[["start"]])) {
    estimates <- nonlinear_estimates(model$fit)
    value_code("start", estimates[names(estimates) %in% all.vars(formula)])
  }
}
