# A predictor's own terms, such as `x + I(x^2)`, taken as one.

# Functions whose value for a case depends on no other case, or only on a summary of them all. A lag
# or a running sum of a predictor is no curve in it.
pointwise_functions <- c(
  "I", "(", "+", "-", "*", "/", "^", "%%", "%/%", "<", "<=", ">", ">=", "==", "!=", "&", "|", "!",
  "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "round", "floor",
  "ceiling", "sin", "cos", "tan", "sinpi", "cospi", "asinh", "tanh", "atan", "plogis", "qlogis",
  "pmin", "pmax", "ifelse", "as.numeric", "as.double", "as.integer", "factor", "as.factor",
  "mean", "median", "sd", "min", "max"
)

# The same, where only the first argument is data and the others are settings.
pointwise_bases <- c("poly", "ns", "bs", "scale", "cut", "power_scale")

# The names of the data that `call` is made from; NA for a function not known to be pointwise.
pointwise_sources <- function(call) {
  name <- called_name(call)
  if (!is.language(call) || identical(call, quote(pi))) {
    return(character())
  }
  if (name %in% c("", "$", "[[")) {
    return(call_text(call, backtick = FALSE))
  }
  if (!name %in% c(pointwise_functions, pointwise_bases)) {
    return(NA_character_)
  }
  parts <- if (name %in% pointwise_bases) list(first_argument(call)) else as.list(call)[-1]
  unique(as.character(unlist(lapply(parts, pointwise_sources))))
}

# The sets of two or more estimable terms that are made from one number, by its name.
combined_terms <- function(model) {
  source_of <- function(variable) {
    call <- variable_call(model, variable)
    values <- if (called_name(call) == "poly") model_variable(model, variable)
    # A polynomial in several variables has no one underlying it.
    if (!is.null(values) && is.null(underlying_variable(model, variable, values))) {
      return(NA_character_)
    }
    pointwise_sources(call)
  }
  terms <- which(lengths(term_positions(model)) > 0)
  terms <- terms[!is_smooth_term(model, terms)]
  sources <- vapply(terms, function(term) {
    names <- unique(unlist(lapply(term_variables(model, term), source_of)))
    if (length(names) == 1) names else NA_character_
  }, "")
  sets <- split(terms, factor(sources, unique(sources)))
  is_curve <- function(set, name) {
    variables <- unlist(lapply(set, term_variables, model = model))
    is_factor <- is_categorical(model, match(name, names(variable_classes(model))))
    length(set) > 1 && !is_factor && !all(is_categorical(model, variables))
  }
  sets[as.logical(Map(is_curve, sets, names(sets)))]
}

# `terms` as the user gave them, with a combined predictor's name standing for its first term.
with_combined_names <- function(model, terms, sets) {
  if (is.character(terms)) {
    own <- match(without_backticks(terms), as_utf8(names(sets)))
    terms[!is.na(own)] <- term_labels(model)[vapply(sets, `[`, 0L, 1)[own[!is.na(own)]]]
  }
  terms
}

# `terms`, with the first of each of the `sets` in place of any of its own.
first_of_sets <- function(terms, sets) {
  for (set in sets) {
    terms[terms %in% set] <- set[1]
  }
  unique(terms)
}

# As `term_panel()`, for the sum of some `terms` against the predictor called `name`. Like a
# fitted smooth, it may bend more than the smoother can.
combined_panel <- function(model, terms, name, data) {
  positions <- unlist(term_positions(model)[terms])
  values <- combine_columns(model, positions, shown_coefficients(model, positions))[[1]]
  variables <- unique(unlist(lapply(terms, term_variables, model = model)))
  axis <- source_axis(model, variables, name, data)
  list(
    values = values, slope = 1, centre = if (spans_constant(model)) mean(values) else 0,
    label = name, is_smooth = TRUE, x = axis$x, level = NULL, residuals = NULL, time = axis$time,
    is_variable = TRUE, terms = terms, variables = variables
  )
}

# The predictor behind some `variables`: from the fit if it has it, or else from its data, or else
# by undoing one of them.
source_axis <- function(model, variables, name, data) {
  own <- match(name, names(variable_classes(model)))
  numeric <- variables[!is_categorical(model, variables)]
  axis_of <- function(variable) numeric_axis(model, variable, list(model_variable(model, variable)))
  for (variable in c(own[!is.na(own)], numeric)) {
    axis <- axis_of(variable)
    if (identical(axis$label, name)) {
      return(axis)
    }
  }
  if (name %in% names(data %||% called_data(model, name, NULL)$data)) {
    source <- stats::as.formula(call("~", as.name(name)), baseenv())
    values <- outside_variables(model, source, data, "data")[[1]]
    axis <- outside_axis(values, name)
    if (is.vector(axis$x, "double")) {
      return(axis)
    }
  }
  for (variable in numeric) {
    x <- axis_of(variable)$x
    axis <- if (!is.null(x)) original_axis(model, variable, x, data)
    if (identical(axis$label, name)) {
      return(axis)
    }
  }
  abort(
    "One curve for ", enumerate(variable_names(model, variables), 3), " needs ", name,
    " as a number for each case, which the fit does not hold. Pass its data frame as `data`."
  )
}
