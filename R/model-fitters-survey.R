# How `update_fit()` refits a model of a survey: on the same design, of which its cases are a
# domain. See `new_fitter()`.

survey_fitter <- function() {
  new_fitter(
    quote(survey::svyglm), fields = survey_fields, refit = refit_survey, kept = glm_settings,
    starts = "family"
  )
}

# A two-phase design has its variables in each phase, and one in a database has none at hand.
has_own_variables <- function(design) {
  is.data.frame(design[["variables"]]) && !inherits(design, c("DBIsvydesign", "ODBCsvydesign"))
}

# As `fields_for_update()`, for the cases that have a weight, with their `design_rows`.
survey_fields <- function(fit) {
  if (!has_own_variables(fit[["survey.design"]]) || is.null(fit[["model"]])) {
    abort(
      "update_fit() needs a survey fit that keeps its model frame, and whose design keeps its ",
      "variables, as a two-phase or database design does not. Call svyglm() with the new formula."
    )
  }
  fields <- fields_for_update(fit)
  weights <- survey_weights(fit)
  fields$call <- survey_call(fit)
  fields$frame[["(weights)"]] <- if (!is.null(fields$call[["weights"]])) {
    fields$frame[["(weights)"]] / weights
  }
  numbers <- attr(fields$frame, "row.names")
  fields$case_numbers <- if (is.integer(numbers)) numbers[weights > 0]
  fields$data$.survey.prob.weights <- NULL
  fields$design_rows <- frame_places(fit, nrow(fit$survey.design$variables))[weights > 0]
  if (any(weights == 0)) {
    fields[c("frame", "cases", "fitted", "na_action")] <- list(
      fields$frame[weights > 0, , drop = FALSE], fields$cases[weights > 0],
      fields$fitted[weights > 0], NULL
    )
  }
  fields
}

# The settings, as code that needs nothing outside itself. The cases may be any of the data's rows,
# as in a call with a `subset`.
survey_call <- function(fit) {
  code <- as.list(fit$call)
  flags <- c("rescale", "deff", "influence", "return.replicates", "std.errors", "degf")
  control <- fit[["control"]]
  as.call(Filter(Negate(is.null), c(
    quote(survey::svyglm), subset = TRUE,
    family = if (!is_least_squares(fit$family)) family_code(fit$family),
    control = if (!identical(control, stats::glm.control())) value_code("control", control),
    code[intersect(c("offset", if (!inherits(fit, "svrepglm")) "weights"), names(code))],
    Filter(is.atomic, code[intersect(flags, names(code))])
  )))
}

refit_survey <- function(model, found, formula, settings, changes, design = NULL) {
  check_survey_changes(changes)
  cases <- with_variables(cases_for_update(model, found, changes), model, formula, changes)
  formula <- with_constants_written(formula, cases)
  settings$contrasts <- contrasts_code(model, cases, term_calls(formula))
  for (name in setdiff(names(changes$code), c("data", "subset", "na.action", "offset"))) {
    settings[[name]] <- as_setting(name, changes$code[[name]], changes$value(name))
  }
  set <- quietly(read_fit(model$fit))$survey$set
  with_survey_options(set, {
    domain <- survey_domain(model, cases, formula)
    call <- as.call(c(
      quote(survey::svyglm), formula = domain$terms, design = hold_value("design", domain$design),
      domain$arguments, settings
    ))
    result <- fit_with_starts(list(call = call, fitter = model$fitter), model, cases, changes)
  })
  check_case_count(sum(survey_weights(result) > 0), cases)
  call$formula <- formula
  result[c("call", "formula")] <- list(call, formula)
  attr(result$terms, "predvars") <- attr(attr(result$model, "terms"), "predvars") <- domain$again
  if (length(result$residuals) == nrow(result$data) && length(cases$omitted) > 0) {
    action <- sub("na.", "", missing_action(model, changes), fixed = TRUE)
    result$na.action <- structure(cases$omitted, class = action)
  }
  result
}

check_survey_changes <- function(changes) {
  for (name in intersect(c("weights", "design"), names(changes$code))) {
    abort(
      "update_fit() keeps a survey's design and its weights, so it takes no `", name, "`. ",
      "Call svyglm() on the new design."
    )
  }
  if ("family" %in% names(changes$code) && identical(changes$value("family"), "negbin")) {
    abort("svyglm() cannot estimate a negative binomial's theta. Use `family = quasipoisson`.")
  }
}

# svyglm() takes every name in a formula for a variable of the design.
with_constants_written <- function(formula, cases) {
  names <- setdiff(all.vars(formula), names(cases$data))
  values <- Filter(is.atomic, mget(names, cases$environment, ifnotfound = NA, inherits = TRUE))
  stats::as.formula(do.call(substitute, list(formula, values)), parent.env(cases$environment))
}

# The `design` of the `cases`, and the `terms` and `arguments` that read their values from it. A
# calibrated design keeps its other rows, with no weight. So a variable is computed as it would be
# `again` for new data, or else stored.
survey_domain <- function(model, cases, formula) {
  design <- model$fit$survey.design
  rows <- model$design_rows[cases$rows]
  size <- nrow(design$variables)
  if (length(rows) < size) {
    design <- design[seq_len(size) %in% rows, ]
  }
  if (nrow(design$variables) == length(rows)) {
    rows <- seq_along(rows)
  }
  data <- as.data.frame(design$variables)
  places <- match(seq_len(nrow(data)), rows)
  for (name in names(cases$data)) {
    if (!identical(take_rows(data[[name]], rows), cases$data[[name]])) {
      data[[name]] <- take_rows(cases$data[[name]], places)
    }
  }
  # The method for replicates gives the formula an environment of its own.
  home <- if (inherits(design, "svyrep.design")) asNamespace("survey") else environment(formula)
  reader <- function(code, values, name) {
    found <- if (all(all.vars(code) %in% names(data))) value_or_null(code, data, home)
    if (NROW(found) == nrow(data) && same_variable(take_rows(found, rows), values)) {
      return(code)
    }
    data[[name]] <<- take_rows(values, places)
    as.name(name)
  }
  variables <- lapply(term_calls(formula), survey_variable, cases = cases)
  terms <- stats::terms(formula)
  attr(terms, "predvars") <- as.call(c(quote(list), lapply(variables, function(own) {
    reader(own$for_new_data, own$values, call_text(own$call))
  })))
  arguments <- Map(cases$arguments, names(cases$arguments), f = function(own, name) {
    reader(own$call, own$values, sprintf("(%s)", name))
  })
  design$variables <- data
  again <- as.call(c(quote(list), lapply(variables, `[[`, "for_new_data")))
  list(design = design, terms = terms, arguments = arguments, again = again)
}

# As one of the `held` variables of the cases.
survey_variable <- function(call, cases) {
  cases$held[[call_text(call)]] %||% {
    values <- eval(call, cases$data, cases$environment)
    call <- with_constants_written(stats::as.formula(call("~", call)), cases)[[2]]
    list(call = call, for_new_data = stats::makepredictcall(values, call), values = values)
  }
}

# The `fit` on some used `rows` of its `model`, for the trial of a repair. It is not calibrated,
# since such a design would keep all the other rows.
survey_fit_on_rows <- function(model, fit, rows) {
  if (!model$can_update) {
    abort("This survey fit cannot be made again.")
  }
  design <- fit$survey.design
  design$postStrata <- NULL
  call <- survey_call(fit)
  call$subset <- NULL
  call$formula <- fit$terms
  call$contrasts <- fit[["contrasts"]]
  with_survey_options(model$survey$set, {
    call$design <- hold_value("design", design[model$survey$rows[rows], ])
    eval(call, environment(fit$terms))
  })
}
