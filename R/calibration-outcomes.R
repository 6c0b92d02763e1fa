# The outcomes that a calibration judges: the fit's own, or those of new data.
#
# A *sample* has a *cell* for each row's events and another for its non-events, if it has any:
#   rows, y, weights, logits   each cell's row, its outcome of 0 or 1, its weight and its prediction
#   units       each cell's independent unit; NULL if its weight counts independent trials
#   df          for intervals
#   survey      the design of its rows, if any
#   rows_used, notes, causes   for the printout

# `shares` of events and their `weights` are by row, and so are the codes of any `clusters`.
outcome_sample <- function(shares, weights, logits, clusters, are_trials) {
  both <- rbind(weights * shares, weights * (1 - shares))
  cells <- which(both > 1e-12 * rep(weights, each = 2))
  rows <- (cells + 1L) %/% 2L
  are_trials <- are_trials && is.null(clusters) && are_whole(both)
  list(
    rows = rows, y = as.double(cells %% 2L), logits = logits[rows],
    weights = if (are_trials) round(both[cells]) else both[cells],
    units = if (!are_trials) clusters[rows] %||% rows, rows_used = length(shares),
    df = if (are_trials) Inf else max(clusters %||% length(shares)) - 1
  )
}

has_independent_trials <- function(model) {
  model$family$family == "binomial" && is.null(model$sampling)
}

# Within the range that R's own links keep to.
predicted_logits <- function(family, predictor) {
  logits <- if (family$link == "logit") {
    predictor
  } else {
    stats::qlogis(pmin(pmax(family$linkinv(predictor), 0), 1))
  }
  pmin(pmax(logits, -36), 36)
}

own_outcomes <- function(model) {
  sample <- outcome_sample(
    model$response(), model$prior,
    predicted_logits(model$family, on_used_rows(model, model$predictor)), model$unit$codes,
    has_independent_trials(model)
  )
  if (!is.null(model$survey)) {
    sample[c("survey", "df")] <- list(model$survey, max(model$survey$df, 1))
    return(c(sample, notes = "Allowing for the survey design.", causes = few_units_cause(sample)))
  }
  with_own_notes(sample, model)
}

with_own_notes <- function(sample, model) {
  c(sample, list(
    notes = if (!is.null(model$unit)) paste0("Allowing for ", name_unit(model$unit), "."),
    causes = few_units_cause(sample)
  ))
}

few_units_cause <- function(sample) {
  if (sample$df + 1 < enough_clusters) {
    paste0("With only ", sample$df + 1, " independent units, the intervals are unreliable.")
  }
}

new_outcomes <- function(model, fit, newdata) {
  cases <- complete_new_cases(model, fit, newdata)
  frame <- cases$frame
  response <- new_response(model, frame[[1]], cases$weights)
  is_used <- response$weights > 0
  check_both_outcomes(response$shares[is_used])
  clusters <- new_clusters(model, newdata, cases$rows[is_used])
  logits <- new_logits(model, if (all(is_used)) frame else frame[is_used, , drop = FALSE])
  sample <- outcome_sample(
    response$shares[is_used], response$weights[is_used], logits, clusters$codes,
    has_independent_trials(model)
  )
  with_new_notes(sample, model, cases, clusters)
}

# The model `frame` of the complete `rows` of `newdata`, their `weights` if it has any, and how many
# rows were `dropped`.
complete_new_cases <- function(model, fit, newdata) {
  check_new_columns(model, fit, newdata)
  stored <- model[c("terms", "xlevels", "call")]
  classes <- attr(stored$terms, "dataClasses")
  attr(stored$terms, "dataClasses") <- classes[-1] # nolint: object_name_linter. As in `stats`.
  frame <- new_frame(stored, newdata)
  weights <- new_weights(model, newdata)
  is_complete <- stats::complete.cases(frame) & !is.na(weights %||% 1)
  list(
    frame = if (all(is_complete)) frame else frame[is_complete, , drop = FALSE],
    rows = which(is_complete), weights = weights[is_complete], dropped = sum(!is_complete)
  )
}

with_new_notes <- function(sample, model, cases, clusters) {
  is_unweighted <- is.null(cases$weights) && !is.null(model$call[["weights"]])
  c(sample, list(
    notes = c(
      if (cases$dropped > 0) paste0("Left out: ", count_of(cases$dropped, "incomplete row"), "."),
      if (is_unweighted) "The new cases have no weights.", clusters$note
    ),
    causes = c(few_units_cause(sample), if (length(model$aliased) > 0) {
      "The fit has aliased coefficients, so it suits only predictors related as in its own data."
    })
  ))
}

# R would look for an absent column in the workspace, and might find the fit's own values there.
check_new_columns <- function(model, fit, newdata) {
  if (!is.data.frame(newdata)) {
    abort_argument("newdata", "a data frame", newdata)
  }
  if (inherits(fit, c("workflow", "train"))) {
    abort(
      "A ", class(fit)[1], " may prepare its predictors in ways that regdiag cannot repeat for ",
      "`newdata`. Pass the glm() inside it, with data that are prepared alike."
    )
  }
  variables <- attr(model$terms, "predvars") %||% attr(model$terms, "variables")
  is_constant_name <- function(name) {
    value <- look_up(as.name(name), environment(model$terms))
    !is.null(value) && !is.function(value) && NROW(value) < length(model$cases) &&
      !name %in% c(names(model$data), names(attr(model$terms, "dataClasses")))
  }
  absent <- setdiff(c(all.vars(variables), all.vars(model$call[["offset"]])), names(newdata))
  absent <- Filter(Negate(is_constant_name), absent)
  if (length(absent) > 0) {
    abort(
      "`newdata` has no column ", enumerate(absent, last = "or"), ". ",
      "Give it the response and each variable of the formula and the offset."
    )
  }
}

# NULL if the fit has none, or `newdata` lacks their columns.
new_weights <- function(model, newdata) {
  code <- model$call[["weights"]]
  if (length(all.vars(code)) == 0 || !all(all.vars(code) %in% names(newdata))) {
    return(NULL)
  }
  weights <- value_or_null(code, newdata, environment(model$terms))
  is_usable <- is.numeric(weights) && length(weights) == nrow(newdata)
  if (!is_usable || any(weights < 0 | is.infinite(weights), na.rm = TRUE)) {
    abort("The weights in `newdata`, ", describe_value(code), ", must be numbers of at least 0.")
  }
  bare_numbers(weights)
}

# The `shares` of events in the new `values` of the response, and their `weights`.
new_response <- function(model, values, weights) {
  if (is.factor(values) || is.character(values)) {
    values <- as_fitted_outcomes(model, as.character(values))
  }
  is_counted <- NCOL(values) == 2
  trials <- if (is_counted) unname(rowSums(values)) else rep(1, NROW(values))
  shares <- bare_numbers(if (is_counted) values[, 1] / pmax(trials, 1e-300) else values)
  wrong <- which(!is.finite(shares) | shares < 0 | shares > 1 | trials < 0)
  if (length(wrong) > 0) {
    abort(
      "The response in `newdata` must be 0 or 1, a proportion or counts, but it has ",
      toString(format_number(as.matrix(values)[wrong[1], ])), ". Code it as in the fit's data."
    )
  }
  if (!is_counted && is.null(weights) && !all(shares %in% 0:1)) {
    abort(
      "The response in `newdata` has proportions, but their trials are unknown. Give it the ",
      "columns of the fit's weights, or fit `cbind(successes, failures)`."
    )
  }
  list(shares = shares, weights = trials * (weights %||% 1))
}

# As in `glm()`, the fit's first level is no event and any other is one.
as_fitted_outcomes <- function(model, labels) {
  levels <- levels(model$frame[[1]])
  if (is.null(levels)) {
    abort(
      "The response in `newdata` is a factor or text, but the fit has no levels to read it by. ",
      "Code it as in the fit's data, and fit with `model = TRUE`."
    )
  }
  fitted_level_codes(labels, levels) > 1
}

fitted_level_codes <- function(labels, levels) {
  if (!all(labels %in% levels)) {
    abort(
      "The response in `newdata` has the new level ", enumerate(setdiff(labels, levels), 3),
      ". Use the fit's: ", enumerate(levels), "."
    )
  }
  match(labels, levels)
}

check_some_new_rows <- function(count) {
  if (count == 0) {
    abort("`newdata` has no complete row of positive weight. Give it cases with every variable.")
  }
}

check_both_outcomes <- function(shares) {
  check_some_new_rows(length(shares))
  if (all(shares == 0) || all(shares == 1)) {
    abort(
      "Calibration needs both outcomes, but `newdata` has ", if (shares[1] == 0) "no" else "only",
      " events in its ", count_of(length(shares), "complete row"), ". Give it more cases."
    )
  }
}

new_logits <- function(model, frame) {
  estimates <- c(model$coefficients, rep(NA, length(model$aliased)))
  coefficients <- estimates[order(model$pivot %||% seq_along(estimates))]
  predictor <- estimable_columns(model, frame, coefficients) %*% stats::na.omit(coefficients)
  attr(frame, "terms") <- model$terms
  predictor <- as.double(predictor) + (bare_numbers(stats::model.offset(frame)) %||% 0)
  means <- through(model$family$linkinv, predictor)
  check_new_chances(!is.finite(predictor) | means < 0 | means > 1, frame, "use the logit link")
  predicted_logits(model$family, predictor)
}

check_new_chances <- function(is_wrong, frame, remedy) {
  wrong <- which(is_wrong)
  if (length(wrong) > 0) {
    abort(
      "The fit gives no probability to ", count_of(length(wrong), "case"), " of `newdata`, such ",
      "as ", rownames(frame)[wrong[1]], ". Look for an infinite predictor, or ", remedy, "."
    )
  }
}

# The `codes` of the declared clusters on these `rows` of `newdata`, if it has them; and a `note`.
new_clusters <- function(model, newdata, rows) {
  if (!is.null(model$survey)) {
    return(list(note = "The new cases are taken as a simple random sample, without weights."))
  }
  if (is.null(model$unit)) {
    return(NULL)
  }
  clustering <- model$clusters()
  names <- names(clustering$values)[clustering$ways[, 1]]
  values <- if (length(names) > 0 && all(names %in% names(newdata))) {
    lapply(unclass(newdata)[names], `[`, rows)
  }
  groups <- if (!is.null(values) && !anyNA(values, recursive = TRUE)) cross_groups(values)
  if (length(groups$labels) < 2) {
    return(list(note = "Intervals ignore the clusters, which `newdata` does not give."))
  }
  unit <- list(count = length(groups$labels), name = clustering$name)
  list(codes = groups$codes, note = paste0("Allowing for ", name_unit(unit), "."))
}
