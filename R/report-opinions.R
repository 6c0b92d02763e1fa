# The coefficients under each second opinion that suits a fit.
#
# An *opinion* has a short `name`, a `phrase` for a sentence, and either the `reason` why there is
# none, or an `estimate` for each of the model's coefficients, with `low` and `high` ends.

# Bounds on cases times squared coefficients: for many refits, and for an MM-estimate.
report_work <- c(refits = 2e6, breakdown = 4e7)

# The value of `code`, from fixed random numbers, or else the first sentence of its refusal.
outcome_or_reason <- function(code) {
  attempt(tryCatch(code, error = function(error) {
    if (is_out_of_memory(error)) stop(error)
    structure(first_sentence(error), is_reason = TRUE)
  }))
}

is_reason <- function(outcome) {
  isTRUE(attr(outcome, "is_reason"))
}

# Those `given`, of which the first is the analysis itself, and those `missing`; whether a refit
# lost its interval; and the `terms`, of which only some `rows` mean something one by one.
second_opinions <- function(examined) {
  evidence <- examined$evidence
  if (!is.null(evidence$imputed)) {
    return(imputed_opinions(examined))
  }
  model <- evidence$described
  flagged <- Filter(is_flagged, examined$findings)
  # A refit of a GLM takes several steps, and that of a robust fit many.
  steps <- if (!offers(model, "likelihood")) 200 else if (!is.null(model$family)) 10 else 1
  work <- model$total * model$rank^2 * steps
  is_clustered <- !is.null(evidence$model$unit)
  roots <- Filter(is_root_problem, flagged)
  is_serial <- "autocorrelation" %in% field_of(roots, "check") ||
    isTRUE(evidence$vcov$type %in% c("NW", "DK"))
  refits <- Filter(length, c(
    list(robust_opinion(evidence, work), deletion_opinion(evidence, flagged)),
    remedy_opinions(evidence, roots, work)
  ))
  faults <- c(
    if (is_clustered || !is.null(model$sampling)) "design", if (is_serial) "autocorrelation",
    intersect("dispersion", field_of(roots, "check"))
  )
  is_naive <- vapply(refits, function(own) !all(faults %in% own[["mends"]]), NA)
  refits[is_naive] <- lapply(refits[is_naive], replace, c("low", "high"), list(NA, NA))
  opinions <- Filter(length, c(
    list(own_opinion(evidence)), error_opinions(evidence, flagged),
    list(bootstrap_opinion(evidence, work, is_serial && !is_clustered)), refits
  ))
  opinions <- opinions[!duplicated(field_of(opinions, "phrase"))]
  is_given <- vapply(opinions, function(own) is.null(own[["reason"]]), NA)
  list(
    given = opinions[is_given], missing = opinions[!is_given], has_naive = any(is_naive),
    has_instruments = offers(model, "instruments"),
    terms = without_backticks(names(model$coefficients)),
    is_slope = is_slope(model) & names(model$coefficients) != "(Intercept)",
    rows = which(!own_owners(model) %in% names(model$smooths))
  )
}

# `make()` gives a table of coefficients with intervals, or a fit.
opinion_of <- function(evidence, name, phrase, make) {
  table <- outcome_or_reason(interval_table(make()))
  if (is_reason(table)) {
    return(list(name = name, phrase = phrase, reason = table))
  }
  variant <- about(table)[["variant"]]
  rows <- match(names(evidence$model$coefficients), table$term)
  list(
    name = variant %||% name,
    phrase = if (is.null(variant)) phrase else paste0(phrase, " (", variant, ")"),
    estimate = table$estimate[rows], low = table$conf.low[rows], high = table$conf.high[rows]
  )
}

interval_table <- function(made) {
  if (inherits(made, c("regdiag_robust_fit", "regdiag_gls_fit"))) {
    # Its own table spares building its model again.
    return(wald_table(made, remedy_test_df(made), 0.95))
  }
  if (is.data.frame(made)) made else fit_entry(read_fit(made), "", 0.95)$table
}

action_opinion <- function(evidence, name, phrase, own) {
  opinion_of(evidence, name, phrase, function() run_action(evidence, evidence$fit, own))
}

sandwich_opinion <- function(evidence, own) {
  action_opinion(evidence, "Robust errors", "robust standard errors", own)
}

# With the standard errors that the analysis uses.
own_opinion <- function(evidence) {
  type <- evidence$vcov$type
  if (!is.null(type)) {
    arguments <- switch(substr(type, 1, 2),
      HC = NULL, NW = , DK = series_arguments(evidence),
      given_arguments(evidence$call_site, c("cluster", "data"))
    )
    own <- sandwich_opinion(evidence, action("robust_se", arguments = c(type = type, arguments)))
    if (is.null(own[["reason"]])) {
      return(replace(own, "name", paste0("As fitted, ", own$name)))
    }
  }
  model <- evidence$described
  given <- evidence$vcov[["errors"]]
  estimate <- unname(model$coefficients)
  reach <- NA
  if (model$df_residual > 0 || model$has_fixed_dispersion) {
    reach <- interval_reach(model, given %||% standard_errors(model))
  }
  list(
    name = if (is.null(given)) "As fitted" else "As fitted, given errors",
    phrase = if (is.null(given)) "the fit's own standard errors" else "the given covariance matrix",
    estimate = estimate, low = estimate - reach, high = estimate + reach
  )
}

# The fit, with any clusters that were given or found declared.
clustered_fit <- function(evidence) {
  arguments <- cluster_arguments(evidence$call_site, evidence$model$unit)
  if (length(arguments) == 0) {
    return(evidence$fit)
  }
  run_action(evidence, evidence$fit, action("with_design", arguments = arguments))
}

# Robust standard errors for any clusters; or else those that the problems call for, or the usual.
error_opinions <- function(evidence, flagged) {
  model <- evidence$model
  looks <- lapply(Filter(is_problem, flagged), function(found) found$repair$look)
  looks <- Filter(function(look) identical(look$name, "robust_se"), looks)
  if (!is.null(model$unit) || length(looks) == 0) {
    type <- if (!is.null(model$unit) && is.null(model$sampling)) list(type = "CR2")
    clusters <- cluster_arguments(evidence$call_site, model$unit)
    looks <- list(action("robust_se", arguments = c(type, clusters)))
  }
  lapply(unique(looks), sandwich_opinion, evidence = evidence)
}

bootstrap_opinion <- function(evidence, work, is_serial) {
  unit <- evidence$model$unit
  phrase <- paste0("a bootstrap of the ", if (is.null(unit)) "cases" else "clusters")
  reason <- if (is_serial) {
    "It would take neighbouring cases as independent."
  } else if (work > report_work[["refits"]] && can_run(evidence$described, "bootstrap_coefs")) {
    "It would take too long here; run bootstrap_coefs()."
  }
  if (!is.null(reason)) {
    return(list(name = "Bootstrap", phrase = phrase, reason = reason))
  }
  opinion_of(evidence, "Bootstrap", paste(phrase, "(BCa, 999 resamples)"), function() {
    bootstrap_coefs(clustered_fit(evidence))
  })
}

robust_opinion <- function(evidence, work) {
  model <- evidence$described
  if (!offers(model, "likelihood")) {
    return(NULL)
  }
  is_linear <- identical(model$family$family %||% "gaussian", "gaussian")
  if (is_linear && work <= report_work[["breakdown"]]) {
    own <- action("robust_fit", method = "mm")
    return(action_opinion(evidence, "Robust fit", "a robust fit (MM-estimate)", own))
  }
  authors <- if (is_linear) "Huber's" else "Cantoni and Ronchetti's"
  phrase <- paste0("a robust fit (", authors, " estimate)")
  if (!is_linear && work > report_work[["breakdown"]] && can_run(model, "robust_fit")) {
    reason <- "It would take too long here; run robust_fit()."
    return(list(name = "Robust fit", phrase = phrase, reason = reason))
  }
  action_opinion(evidence, "Robust fit", phrase, action("robust_fit", method = "huber"))
}

# The used rows that the `findings` name as unusual.
unusual_rows <- function(findings) {
  named <- Filter(function(found) found$check %in% c(case_checks, "data"), findings)
  named <- Filter(function(found) !found$kind %in% c("text", "spelling"), named)
  unique(unlist(lapply(named, `[[`, "rows")))
}

deletion_opinion <- function(evidence, flagged) {
  # Cases that another remedy accounts for are left in, unless there are no others.
  rows <- unusual_rows(Filter(function(found) is.na(found$cause), flagged))
  if (length(rows) == 0) {
    rows <- unusual_rows(flagged)
  }
  if (length(rows) == 0) {
    return(NULL)
  }
  labels <- unique(used_labels(evidence$model, rows))
  count <- count_of(length(labels), "case")
  named <- if (length(labels) > 4) count else name_some_cases(labels, "case")
  opinion_of(evidence, paste("Without", count), paste("the fit without", named), function() {
    without <- joint_influence(evidence$fit, labels)
    own <- list(
      term = without$term, estimate = without$estimate.without,
      std.error = without$std.error.without
    )
    list2DF(wald_table(own, about(without)$df[2], 0.95))
  })
}

# The remedies for problems that leave every coefficient its meaning.
remedy_opinions <- function(evidence, problems, work) {
  is_wanted <- function(found) {
    isTRUE(found$repair$is_of_errors) && isTRUE(found$repair$refit$name != "robust_fit")
  }
  lapply(Filter(is_wanted, problems), function(found) {
    own <- found$repair$refit
    kind <- if (own$name == "update_fit") {
      refit_kind(own$arguments)
    } else if (found$check == "autocorrelation") {
      "autoregressive errors"
    } else {
      "estimated weights"
    }
    phrase <- paste("a refit with", kind)
    name <- sub("^(the )?(.)", "\\U\\2", sub(" family$", "", kind), perl = TRUE)
    if (work > report_work[["refits"]]) {
      return(list(name = name, phrase = phrase, reason = "It would take too long here."))
    }
    c(action_opinion(evidence, name, phrase, own), mends = found$check)
  })
}

# What these `arguments` of `update_fit()` change in the errors.
refit_kind <- function(arguments) {
  family <- arguments[["family"]]
  family <- if (is.call(family) && called_name(family) != "::") called_name(family) else family
  kinds <- c(
    ziformula = "zero inflation", correlation = "autoregressive errors",
    weights = "estimated weights", dispformula = "a model for the dispersion"
  )
  changes <- c(
    sprintf("the %s family", sub("negbin", "negative binomial", utils::tail(paste(family), 1))),
    kinds[intersect(names(kinds), names(arguments))]
  )
  if (length(changes) > 0) enumerate(changes) else "other random effects"
}
