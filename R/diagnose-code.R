# The code that a diagnosis suggests, as calls that run where the user reads it.

# A *call site* has `fit()` and the other `arguments()` of `diagnose()`, as code; the `home` where
# that will run; what the model `lacks` and `serves`; and whether it `is_ordered`, and has `random`
# effects or `sampling` weights. If the fit is one analysis of imputed data, the `whole` has code
# for them all, and for the user's `data()`.
new_call_site <- function(model, settings) {
  list(
    fit = settings$fit_code, arguments = settings$arguments, home = settings$home,
    lacks = model$lacks, serves = model$serves, random = if (offers(model, "random")) TRUE,
    whole = settings$whole, sampling = if (offers(model, "sampling")) TRUE,
    is_ordered = model$is_ordered
  )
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

# `name` from `package`, with its prefix only if it would not be found without.
visible_name <- function(call_site, name, package = "regdiag") {
  found <- get0(name, call_site$home, mode = "function")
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
  condition_indices = "collinearity", dispersion_test = "curvature_test",
  separation = "hat_values", autocorrelation_test = "outlier_test"
)

# Whether the export `name` takes the fit.
can_run <- function(call_site, name) {
  length(unmet_needs(call_site, name)) == 0
}

# An *action* is one of our functions by `name`, with the `arguments` that follow the fit, as code.
# Any other has only a function that puts its code `around` the fit's.
action <- function(name, ..., arguments = list(...), is_drawn = FALSE) {
  list(name = name, arguments = arguments, is_drawn = is_drawn)
}

drawing <- function(name, ...) {
  action(name = name, ..., is_drawn = TRUE)
}

action_code <- function(call_site, own) {
  if (!is.null(own$around)) {
    return(own$around(call_site$fit()))
  }
  if (!can_run(call_site, own$name)) {
    other <- if (own$name %in% names(next_best)) next_best[[own$name]] else "residual_trend"
    return(action_code(call_site, action(other, is_drawn = own$is_drawn)))
  }
  if (!offers(call_site, "memory")) {
    own$arguments <- if (!"by" %in% names(own$arguments)) own$arguments
    own$name <- sub("^update_fit$", "update", own$name)
  }
  name <- visible_name(call_site, own$name, if (own$name == "update") "stats" else "regdiag")
  call <- as.call(if (own$name %in% imputed_exports) {
    c(name, whole_fit(call_site), whole_arguments(call_site, own$arguments))
  } else {
    c(name, call_site$fit(), own$arguments)
  })
  if (own$is_drawn) call("plot", call) else call
}

# Code for what the user gave as the fit.
whole_fit <- function(call_site) {
  (call_site$whole %||% call_site)$fit()
}

# The `arguments` that go with that: the user's data, in place of those of one imputation.
whole_arguments <- function(call_site, arguments) {
  if (!is.null(call_site$whole) && "data" %in% names(arguments)) {
    arguments$data <- call_site$whole$data()
  }
  arguments
}

# The diagnosis of the analysis after a `repair`, with the user's other arguments. NULL for none.
recheck_code <- function(evidence, repair) {
  if (is.null(repair$refit) && is.null(repair$declares)) {
    return(NULL)
  }
  call_site <- evidence$call_site
  arguments <- call_site$arguments()
  fit <- whole_fit(call_site)
  if (!is.null(repair$refit)) {
    design <- if (is.null(repair$keeps)) design_for_remedy(evidence, repair$refit)
    if (length(design) > 0) {
      designed <- action_code(call_site, action("with_design", arguments = design))
      call_site$fit <- function() designed
    }
    fit <- action_code(call_site, repair$refit)
    # A matrix belongs to the old coefficients, and a new fit keeps what it was given.
    is_remade <- isTRUE(evidence$vcov$is_made) && repair$refit$name == "update_fit"
    is_kept <- is_remade || !is.null(evidence$vcov$type)
    arguments[c(if (!is_kept) "vcov", repair$keeps, names(design))] <- NULL
  }
  arguments[names(repair$declares)] <- repair$declares
  as.call(c(visible_name(call_site, "diagnose"), fit, whole_arguments(call_site, arguments)))
}

# A robust or GLS fit cannot keep data that the first fit holds only in its call. So the clusters
# and times in them are declared before that `refit`, by these arguments.
design_for_remedy <- function(evidence, refit) {
  given <- given_arguments(evidence$call_site, c("cluster", "time", "data"))
  is_lost <- refit$name %in% c("robust_fit", "gls_fit") && is.null(given$data) &&
    is_held(evidence$model$call[["data"]])
  if (is_lost) {
    utils::modifyList(given, cluster_arguments(evidence$call_site, evidence$model$unit))
  }
}

# Those of the user's arguments that have these `names`.
given_arguments <- function(call_site, names) {
  arguments <- call_site$arguments()
  arguments[intersect(names, names(arguments))]
}

# The formula for `update_fit()` that takes out and adds some terms, each a call.
changed_terms <- function(added = list(), removed = list(), response = quote(.)) {
  right <- Reduce(function(sum, term) call("-", sum, term), removed, quote(.))
  call("~", response, Reduce(function(sum, term) call("+", sum, term), added, right))
}

# `call` to a power, in a form that is safe inside a formula.
raised <- function(call, power) {
  bare <- if (called_name(call) == "I") call[[2]] else call
  is_whole <- is.symbol(bare) || make.names(called_name(bare)) == called_name(bare) ||
    called_name(bare) %in% c("[", "[[", "$", "(")
  base <- if (is_whole) bare else call("(", bare)
  switch(format_number(round(power, 2)),
    "1" = call, "0" = call("log", bare), "0.5" = call("sqrt", bare),
    "0.33" = bquote(I(.(base)^(1 / 3))), "-0.5" = bquote(I(1 / sqrt(.(bare)))),
    "-1" = bquote(I(1 / .(base))), bquote(I(.(base)^.(as.double(power))))
  )
}

# A variable's call, as one that gives plain numbers. Dates and the like have no powers.
numeric_call <- function(model, variable) {
  call <- variable_call(model, variable)
  is_object <- variable_classes(model)[[variable]] == "other" ||
    inherits(.subset2(model$frame, variable), "difftime")
  if (is_object) call("as.numeric", call) else call
}

code_text <- function(call) {
  if (is.language(call)) call_text(call, backtick = TRUE, width.cutoff = 500) else NA_character_
}
