# The arguments of a refit that are not data, as code that means the same wherever it is run.

# The old call's settings. Where that has only a name, the value is the fit's own; failing that,
# it is `guessed` from what the name means now.
old_settings <- function(model, changes) {
  fitter <- model$fitter
  code <- as.list(model$call)[-1]
  dropped <- c(
    fitter$formula, fitter$per_case, "data", "subset", "na.action", "contrasts", "start",
    "etastart", "mustart", "coef", "random",
    if (!isTRUE(code[["model"]]) && !is.character(code[["model"]])) "model"
  )
  code <- code[!names(code) %in% c(dropped, "")]
  kept <- fitter$kept(model$fit)
  is_flag <- vapply(code, function(own) is.symbol(own) && as.character(own) %in% c("T", "F"), NA)
  flags <- lapply(code[is_flag], look_up, environment(model$formula))
  kept <- c(kept, Filter(function(value) isTRUE(value) || isFALSE(value), flags))
  guessed <- character()
  for (name in names(code)) {
    value <- if (is.language(code[[name]])) kept[[name]] else code[[name]]
    if (is.null(value) && !is_self_contained(code[[name]])) {
      guessed <- c(guessed, name)
      places <- c(environment(model$formula), changes$caller, environment(eval(fitter$name)))
      value <- Find(Negate(is.null), lapply(places, look_up, code = code[[name]]))
    }
    code[name] <- list(as_setting(name, code[[name]], value))
  }
  structure(code, guessed = guessed)
}

given_for_guesses <- function(settings, changes) {
  for (name in intersect(attr(settings, "guessed"), names(changes$code))) {
    settings[name] <- list(as_setting(name, changes$code[[name]], changes$value(name)))
  }
  settings
}

# A guess stands only if it gives the old fit again. Data without a frame were tested with theirs.
checked_settings <- function(model, found, changes) {
  settings <- old_settings(model, changes)
  guessed <- setdiff(attr(settings, "guessed"), names(changes$code))
  is_checked <- length(guessed) == 0 || !is.null(found$frame)
  if (!is_checked && !reproduces_fit(model, found, given_for_guesses(settings, changes), changes)) {
    written <- paste(guessed, "=", vapply(as.list(model$call)[guessed], call_text, ""))
    abort(
      "The fit's call has ", enumerate(sprintf("`%s`", shorten(written, 40))),
      ", which no longer gives the same fit. Pass ", enumerate(sprintf("`%s`", guessed)), " again."
    )
  }
  settings
}

# Whether `code` has only constants, formulas and functions from packages that are attached.
is_self_contained <- function(code) {
  if (!is.call(code)) {
    return(is.null(code) || (is.atomic(code) && length(code) == 1))
  }
  head <- call_text(code[[1]])
  if (is_held(code) || head %in% c("::", "~")) {
    return(TRUE)
  }
  found <- get0(head, globalenv(), mode = "function")
  is_packaged <- grepl("::", head, fixed = TRUE) ||
    (!is.null(found) && (is.primitive(found) || isNamespace(environment(found))))
  is_packaged && all(vapply(as.list(code)[-1], is_self_contained, NA))
}

# `code` if that is safe and short; otherwise code for `value`, which is evaluated only then.
as_setting <- function(name, code, value) {
  if (is_self_contained(code) && nchar(call_text(code, nlines = 3)) <= 100) {
    return(code)
  }
  # glm.nb() reads the name of its link, and not the function.
  if (name == "link" && is.function(value)) {
    return(call_text(code))
  }
  value <- value %||% if (is_self_contained(code)) look_up(code, globalenv())
  if (name == "family") family_code(value) else value_code(name, value)
}

value_code <- function(name, value) {
  is_plain <- function(value) {
    (is.null(value) || is.atomic(value)) && length(value) <= 3 && !is.object(value)
  }
  is_short <- (is_plain(value) || (is.vector(value, "list") && all(vapply(value, is_plain, NA)))) &&
    nchar(call_text(value)) <= 60
  if (is_short) value else hold_value(name, value)
}

family_code <- function(family) {
  if (is.character(family)) {
    return(family)
  }
  if (is.function(family)) {
    family <- family()
  }
  if (!inherits(family, "family")) {
    abort_argument("family", "a family, such as `poisson` or `binomial(\"log\")`", family)
  }
  name <- as.name(family$family[1])
  parts <- c("linkinv", "variance", "dev.resids", "dispersion")
  for (code in list(as.call(c(name)), as.call(c(name, link = family$link)))) {
    made <- look_up(code, asNamespace("stats"))
    if (identical(unname(made[parts]), unname(family[parts]), ignore.environment = TRUE)) {
      return(if (length(code) == 1) name else code)
    }
  }
  # A copy, since mgcv writes its estimates into a family.
  is_written_to <- inherits(family, "extended.family")
  hold_value("family", if (is_written_to) unserialize(serialize(family, NULL)) else family)
}

# Code that carries `value` with it, and prints as `<environment>$name`.
hold_value <- function(name, value) {
  call("$", list2env(stats::setNames(list(value), name), parent = emptyenv()), as.name(name))
}

is_held <- function(code) {
  is.call(code) && identical(code[[1]], quote(`$`)) && is.environment(code[[2]])
}

# The value that is in `code` itself, as after `hold_value()` or `do.call()`; or NULL.
held_value <- function(code) {
  if (is_held(code)) eval(code, baseenv()) else if (!is.language(code)) code
}

# The old contrasts of the factors in `variables`, where they would not get them unasked.
contrasts_code <- function(model, cases, variables) {
  names <- intersect(names(model$contrasts), vapply(variables, call_text, ""))
  is_unusual <- vapply(names, FUN.VALUE = NA, function(name) {
    values <- cases$held[[name]]$values
    usual <- attr(values, "contrasts") %||% getOption("contrasts")[[1 + is.ordered(values)]]
    !identical(model$contrasts[[name]], usual)
  })
  if (any(is_unusual)) value_code("contrasts", model$contrasts[names[is_unusual]])
}
