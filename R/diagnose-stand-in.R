# The fit on the cases that repairs are tried on.

# The fit to the used `rows` of the evidence's model. A plain linear model or GLM is made again from
# its frame, which reads nothing else of a large fit. Any other is left to `update_fit()`.
fit_on_rows <- function(evidence, rows) {
  model <- evidence$model
  fit <- as_designed(unwrapped(evidence$fit), design_of_fit(evidence$fit))
  is_plain <- class(fit)[1] %in% c(weighable_classes, "regdiag_partitioned_fit")
  if (class(fit)[1] %in% c("lm", "glm", "negbin") || !is_plain) {
    if (length(rows) == model$n) {
      return(fit)
    }
  }
  if (is_plain && !is.null(model$frame)) {
    return(plain_refit(evidence, fit, rows))
  }
  if (!is.null(model$survey)) {
    return(survey_fit_on_rows(model, fit, rows))
  }
  run_action(evidence, fit, action("update_fit", subset = unique(used_labels(model, rows))))
}

run_action <- function(evidence, fit, own) {
  call <- as.call(c(get(own$name, topenv()), quote(.fit), own$arguments))
  eval(call, list2env(list(.fit = fit), parent = evidence$call_site$home))
}

plain_refit <- function(evidence, fit, rows) {
  model <- evidence$model
  places <- model$used[rows] %||% rows
  frame <- model$frame[unique(places), , drop = FALSE]
  if (!is.null(model$copies)) {
    frame[["(weights)"]] <- as.double(tabulate(match(places, unique(places))))
  }
  for (name in intersect(names(model$xlevels), names(Filter(is.character, frame)))) {
    frame[[name]] <- factor(frame[[name]], model$xlevels[[name]])
  }
  frame <- structure(frame, terms = model$terms, na.action = NULL)
  start <- c(model$coefficients, numeric(length(model$aliased)))[order(model$pivot)]
  spelled <- respelled(frame)
  contrasts <- model$contrasts
  if (length(contrasts) > 0) {
    names(contrasts) <- names(spelled)[match(names(contrasts), names(frame))]
  }
  frame <- spelled
  small <- if (inherits(fit, "negbin")) {
    link <- model$family$link
    eval(bquote(MASS::glm.nb(frame, link = .(link), init.theta = fit$theta, contrasts = contrasts)))
  } else if (is.null(model$family)) {
    stats::lm(frame, contrasts = contrasts)
  } else {
    stats::glm(frame, model$family, start = start, contrasts = contrasts)
  }
  own <- as.list(model$call)[intersect(c("data", "weights", "offset", "start"), names(model$call))]
  settings <- as.list(small$call)[intersect(c("family", "link"), names(small$call))]
  small$call <- as.call(c(small$call[[1]], formula = stats::formula(model$terms), own, settings))
  small$data <- if (offers(model, "memory")) data_of_cases(small, model, evidence$call_site$home)
  small$call$data <- NULL
  design <- design_of_fit(fit)
  if (is.null(design)) small else with_same_design(small, design, unique(places))
}

# A model `frame` has names for its variables in which numbers are written as the options were then,
# and R looks for them as they would be written now.
respelled <- function(frame) {
  old <- attr(frame, "terms")
  variables <- as.list(attr(old, "variables"))[-1]
  names <- vapply(variables, function(own) call_text(own, backtick = is.call(own)), "")
  if (identical(names, names(frame)[seq_along(names)])) {
    return(frame)
  }
  names(frame)[seq_along(names)] <- names
  structure(frame, terms = structure(
    stats::terms(stats::formula(old)), predvars = attr(old, "predvars"),
    dataClasses = vapply(frame, stats::.MFclass, "")
  ))
}

# The rows of the user's data for a `small` fit to some cases of `model`; NULL if none match it.
data_of_cases <- function(small, model, home) {
  own <- read_for_update(replace(small, "data", list(model$data)))
  changes <- list(code = list(), caller = home)
  found <- first_match(own, candidate_data(own, own$formula, changes), changes)
  if (!is.null(found$data)) found$data[found$rows, , drop = FALSE]
}

# The evidence on a `fit` to those `rows`, with the clusters and the series that are already known.
# Its own `rows` lack any that the fit has dropped for being left alone in their level.
evidence_on_rows <- function(evidence, fit, rows) {
  model <- read_model(fit, "diagnose")
  if (!is.null(model$absorbed)) {
    rows <- rows[used_labels(evidence$model, rows) %in% used_labels(model)]
  }
  if (!identical(model$n, length(rows))) {
    abort("The refit has other cases.")
  }
  series <- series_among(evidence$series, rows, evidence$model$n)
  known <- evidence$clusters
  unit <- unit_among(known$shown, rows)
  clusters <- if (!is.null(unit)) {
    weigh_units(model, function() list(unit), isTRUE(known$is_declared), series, evidence)
  }
  clusters$omitted <- function() {
    if (!is.null(known[["omitted"]])) lapply(known$omitted(), unit_among, rows)
  }
  settings <- mget(c("limits", "terms", "call_site"), evidence)
  # A matrix belongs to the old coefficients.
  settings$vcov <- if (!is.null(evidence$vcov$type)) evidence$vcov
  list2env(list(rows = rows), new_evidence(fit, model, settings, clusters, series))
}

# A `series` of `n` cases, on some of its `rows`. A sample of the cases is taken as consecutive.
series_among <- function(series, rows, n) {
  if (length(rows) == n) {
    return(series)
  }
  order <- if (!is.null(series$order)) order(match(rows, series$order))
  ordered_series(list(n = length(rows)), order, unit_among(series$unit, rows), series$name)
}
