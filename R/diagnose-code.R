# The code that a diagnosis suggests, as calls that run where `diagnose()` was called.

# `given` is the call to `diagnose()`, and `caller` its environment.
new_call_site <- function(model, given, caller) {
  # `do.call()` passes values, which have no name.
  written <- Filter(is.language, as.list(given)[-1])
  list(
    fit = written[["fit"]] %||% model$call, caller = caller,
    written = written,
    lacks = model$lacks, advice = model$advice,
    has_start = "start" %in% names(model$call),
    can_refit = "update" %in% model$updaters &&
      isTRUE(tryCatch(can_refit(model, caller), error = function(error) FALSE)),
    needs_update_fit = needs_update_fit(model, caller)
  )
}

# Whether `update()` would fail for a reason other than the data. A package may write its function
# into the call without its own name.
needs_update_fit <- function(model, caller) {
  is_unattached <- is.symbol(model$call[[1]]) && !exists(as.character(model$call[[1]]), caller)
  "update_fit" %in% model$updaters && !is.null(model$frame) &&
    (is_unattached || !"update" %in% model$updaters)
}

# Whether the fit's call would read the same data in `caller`. Only names are looked up.
can_refit <- function(model, caller) {
  arguments <- as.list(model$call)[-1]
  from_data <- names(arguments) %in% c("formula", "weights", "subset", "offset", "clusters")
  is_visible <- function(call, environment) {
    all(vapply(looked_up(call), exists, NA, envir = environment))
  }
  if (!exists(as.character(model$call[[1]])[1], caller) ||
        !all(vapply(arguments[!from_data], is_visible, NA, caller))) {
    return(FALSE)
  }
  if (!offers(model, "memory")) {
    return(TRUE)
  }
  data <- arguments[["data"]]
  if (is.symbol(data)) {
    data <- get(as.character(data), caller)
    return(is.data.frame(data) && holds_fit(model, data))
  }
  !is.null(data) || is_visible(attr(model$terms, "variables"), environment(model$terms))
}

# The variables that evaluating `call` would look up, other than a data frame's columns.
looked_up <- function(call) {
  if (!is.call(call)) {
    return(if (is.symbol(call)) setdiff(as.character(call), ""))
  }
  name <- call_text(call[[1]])
  parts <- as.list(call)[-1]
  if (called_name(call) %in% c("$", "subset", "transform", "with", "within", "filter", "mutate")) {
    parts <- parts[1]
  }
  if (!name %in% c("::", "function", "~")) unlist(lapply(parts, looked_up))
}

holds_fit <- function(model, data) {
  probes <- restricted_to(model, order_probe(seq_len(model$n), 50))
  needed <- setdiff(looked_up(attr(model$terms, "variables")), names(data))
  all(vapply(needed, exists, NA, envir = environment(model$terms))) &&
    is.null(compare_data(if (is.null(model$frame)) model else probes, data)$problem)
}

# `name` from `package`, with its prefix only if the caller would not find it without.
visible_name <- function(call_site, name, package = "regdiag") {
  found <- get0(name, call_site$caller, mode = "function")
  if (identical(found, getExportedValue(package, name))) {
    return(as.name(name))
  }
  call("::", as.name(package), as.name(name))
}

# What to suggest in place of a function that does not take the model.
next_best <- c(
  joint_influence = "case_influence", forward_search = "case_influence",
  robust_fit = "outlier_test", residual_qq = "outlier_test", component_residual = "residual_trend",
  residual_trend = "curvature_test", box_cox = "curvature_test", ridge_trace = "condition_indices",
  condition_indices = "collinearity", gls_fit = "robust_se"
)

# Whether the export `name` takes the fit.
can_run <- function(call_site, name) {
  length(unmet_needs(call_site, name)) == 0
}

# A call to one of our functions on the fit.
advise <- function(call_site, name, ..., is_drawn = FALSE) {
  advise_with(call_site, name, list(...), is_drawn)
}

advise_with <- function(call_site, name, arguments, is_drawn = FALSE) {
  if (!can_run(call_site, name)) {
    return(advise(call_site, next_best[[name]], is_drawn = is_drawn))
  }
  if (!offers(call_site, "memory") && "by" %in% names(arguments)) {
    arguments <- NULL
  }
  call <- as.call(c(visible_name(call_site, name), call_site$fit, arguments))
  if (is_drawn) call("plot", call) else call
}

# A refit with other arguments, or `otherwise` if that could not run.
advise_refit <- function(call_site, otherwise, ...) {
  if (call_site$can_refit) {
    # Starting values belong to the old formula and family.
    restart <- if (call_site$has_start) list(start = NULL)
    as.call(c(visible_name(call_site, "update", "stats"), call_site$fit, list(...), restart))
  } else if (call_site$needs_update_fit) {
    as.call(c(visible_name(call_site, "update_fit"), call_site$fit, list(...)))
  } else {
    otherwise
  }
}

# The formula for `update()` that takes out and adds some terms, each a call.
changed_terms <- function(added = list(), removed = list()) {
  right <- Reduce(function(sum, term) call("-", sum, term), removed, quote(.))
  call("~", quote(.), Reduce(function(sum, term) call("+", sum, term), added, right))
}

# `call` to a power, in a form that is safe inside a formula.
raised <- function(call, power) {
  bare <- if (called_name(call) == "I") call[[2]] else call
  base <- if (is.symbol(bare) || make.names(called_name(bare)) == called_name(bare)) {
    bare
  } else {
    call("(", bare)
  }
  switch(format_number(round(power, 2)),
    "0" = call("log", bare), "0.5" = call("sqrt", bare), "0.33" = bquote(I(.(base)^(1 / 3))),
    "-0.5" = bquote(I(1 / sqrt(.(bare)))), "-1" = bquote(I(1 / .(base))),
    bquote(I(.(base)^.(power)))
  )
}

code_text <- function(call) {
  if (is.language(call)) call_text(call, backtick = TRUE) else NA_character_
}
