# The reader for plm's within and pooling models. Its rows are in the order of the user's data.

read_plm <- function(fit) {
  check_plm(fit)
  source <- plm_source(fit)
  order <- design_of_fit(fit)$places %||% order(source$rows)
  if (!identical(sort(order), seq_along(source$rows))) {
    abort_damaged("its design does not match its cases")
  }
  index <- lapply(plm_index(fit), `[`, order)
  components <- plm_components(fit, source, order)
  attr(components$model, "places") <- order
  effects <- plm_effects(index, fit$args)
  kind <- paste0("plm (", fit$args$model, ")")
  if (length(effects) > 0) {
    components <- without_intercepts(components)
  }
  model <- if (length(attr(fit$formula, "rhs")) > 1) {
    instrumented_model(components, kind, effects)
  } else {
    absorbed_model(components, effects, kind)
  }
  check_plm_solution(fit, model)
  model$caveat <- c(model$caveat, if (model$df_residual != fit$df.residual) {
    paste0(
      "Standard errors are as from lm(), on ", format_count(model$df_residual),
      " degrees of freedom; plm counts ", format_count(fit$df.residual), "."
    )
  })
  model$whole_response <- as_is_if_arithmetic
  with_plm_panel(model, index)
}

# The models that are not least squares with dummies, and what each of them is.
other_plm_models <- c(
  random = "has random effects", between = "is fitted to the means of its groups",
  fd = "is fitted to first differences", ht = "is Hausman and Taylor's"
)

check_plm <- function(fit) {
  name <- fit[["args"]][["model"]]
  if (!isTRUE(name %in% c("within", "pooling", names(other_plm_models)))) {
    abort_damaged("it does not say which model it is")
  }
  if (name %in% names(other_plm_models)) {
    abort("This plm fit ", other_plm_models[[name]], ", which regdiag cannot read. ", switch(name,
      between = "Fit those means, as from aggregate(), by lm().",
      fd = "Fit `diff(y) ~ diff(x)` with model = \"pooling\", which is the same.",
      "Fit it with model = \"within\", or by mgcv::gam() with s(unit, bs = \"re\")."
    ))
  }
  frame <- fit[["model"]]
  is_whole <- is.data.frame(frame) && inherits(attr(frame, "terms"), "terms") &&
    inherits(fit[["formula"]], "Formula") && identical(nrow(attr(frame, "index")), nrow(frame))
  if (!is_whole) {
    abort_damaged("it has no model frame with a formula and an index")
  }
  check_component(fit, "residuals", nrow(frame))
  check_component(fit, "df.residual", 1)
  check_component(fit, "weights", nrow(frame), is_optional = TRUE)
  check_rows(list(weights = unclass(fit[["weights"]]), model = plain_frame(frame)), nrow(frame))
  if (length(attr(attr(frame, "terms"), "offset")) > 0) {
    abort("plm ignores the offset() in this fit's formula. Subtract it from the response.")
  }
}

# As from `two_stage_components()`, with the fit's rows in this `order`.
plm_components <- function(fit, source, order) {
  terms <- attr(fit$model, "terms")
  frame <- plain_frame(fit$model)
  calls <- attr(terms, "predvars") %||% attr(terms, "variables")
  # A lag cannot be made again from a plain data frame, so it stands for itself.
  for (variable in which(vapply(as.list(calls)[-1], needs_plm_index, NA, fit))) {
    calls[[variable + 1]] <- as.name(names(frame)[variable])
  }
  frame <- structure(
    lapply(frame, take_rows, order), class = "data.frame",
    terms = structure(terms, predvars = calls),
    row.names = attr(source$data, "row.names")[source$rows[order]]
  )
  formula <- written_plm_formula(fit)
  parts <- bar_parts(formula[[3]])
  instruments <- if (length(parts) > 1) {
    right <- revised_side(parts[[1]], joined_terms(parts[-1]))
    stats::terms(stats::as.formula(call("~", right), environment(formula)))
  }
  two_stage_components(
    list(
      model = frame, coefficients = fit[["coefficients"]], call = fit[["call"]], data = source$data,
      weights = if (!is.null(fit[["weights"]])) as.double(unclass(fit$weights))[order],
      na.action = source$omitted
    ),
    stats::terms(with_right_side(formula, parts[[1]])), instruments,
    if (length(fit[["contrasts"]]) > 0) fit$contrasts
  )
}

# As a plain formula, with any `.` among the regressors spelled out.
written_plm_formula <- function(fit) {
  formula <- fit$formula
  if ("." %in% all.vars(attr(formula, "rhs")[[1]])) {
    formula <- attr(attr(fit$model, "terms"), "Formula_without_dot")
  }
  written <- call("~", attr(formula, "lhs")[[1]], joined_parts(attr(formula, "rhs")))
  stats::as.formula(written, environment(fit$formula))
}

plm_effects <- function(index, arguments) {
  ways <- if (arguments$model == "within") {
    switch(arguments$effect, individual = 1, time = 2, twoways = 1:2)
  }
  lapply(ways, function(way) {
    list(
      name = names(index)[way], codes = as.integer(index[[way]]), labels = levels(index[[way]]),
      has_level = TRUE, slopes = list()
    )
  })
}

# For two-way effects plm may iterate, and stop at six digits.
check_plm_solution <- function(fit, model) {
  if (identical(names(model$coefficients), names(fit$coefficients)) &&
        has_coefficients_of(model, fit, 1e-5)) {
    return(invisible())
  }
  if (!is.null(model$root_weights) && !is.null(model$absorbed)) {
    abort(
      "plm takes out unweighted means before it applies the weights, so this fit is not weighted ",
      "least squares with its effects. Fit it by fixest::feols(), or by lm() with them as factors."
    )
  }
  abort(
    "The fit's estimates are not the exact solution on its data. If the fit is unchanged, plm ",
    "kept a predictor that hardly varies within the effects: leave that out."
  )
}

# `model` with the panel's units and times. Its standard errors take no account of them.
with_plm_panel <- function(model, index) {
  if (!is.null(model$used)) {
    index <- lapply(index, function(values) droplevels(values[model$used]))
  }
  units <- index[[1]]
  if (nlevels(units) %in% c(1, length(units))) {
    units <- NULL
  }
  model["clusters"] <- list(if (!is.null(units)) {
    function() as_clustering(units, shorten(names(index)[1], 30))
  })
  times <- tryCatch(real_times(index[[2]]), regdiag_error = function(error) NULL)
  is_series <- !is.null(times) && is_all_finite(unclass(times)) && !is_constant(as.double(times)) &&
    !anyDuplicated(plm_cells(list(units %||% 1, index[[2]]), index))
  model["times"] <- list(if (is_series) {
    list(values = list(times), name = shorten(names(index)[2], 30))
  })
  model
}
