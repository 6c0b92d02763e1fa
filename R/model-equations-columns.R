# The columns of each part of a model with several equations, from its frame.

# One part of a fit's equations, on the frame's rows. It has the `name` that users know it by; its
# `columns`, from `part_columns()` or `constant_columns()`; and the `loadings` of their sets of
# coefficients. `labels` names those, with a row for each column and a column for each set.
# An offset enters each predictor by `shifts`.
new_part <- function(name, columns, loadings, labels, shifts = loadings) {
  c(columns, list(
    name = name, loadings = as.matrix(loadings) + 0, labels = matrix(labels, ncol(columns$x)),
    shifts = shifts
  ))
}

constant_columns <- function(frame) {
  list(x = matrix(1, nrow(frame)), assign = 0L, columns = "(Intercept)")
}

# For the right side of a `formula`, whose variables are in the model `frame`: its `terms`, `frame`,
# `contrasts` and `offset` as an `lm` would have them; and its columns `x`, with their names
# `columns` and their terms `assign`.
part_columns <- function(formula, frame, contrasts, has_intercept = TRUE) {
  whole <- attr(frame, "terms")
  formula <- stats::formula(formula)
  terms <- stats::terms(eval(call("~", whole[[2]], formula[[length(formula)]])))
  environment(terms) <- environment(whole)
  places <- variable_places(terms, whole)
  if (anyNA(places)) {
    abort_damaged("its model frame does not hold the variables of its formula")
  }
  terms <- structure(
    terms, predvars = attr(whole, "predvars")[c(1, places + 1)],
    dataClasses = attr(whole, "dataClasses")[places]
  )
  own <- structure(frame[places], terms = terms)
  contrasts <- contrasts[names(contrasts) %in% names(own)]
  contrasts <- if (length(contrasts) > 0) contrasts
  x <- formula_matrix(list(terms = terms, contrasts = contrasts), own)
  kept <- which(has_intercept | attr(x, "assign") > 0)
  list(
    terms = terms, frame = own, contrasts = contrasts, offset = stats::model.offset(own),
    x = matrix_part(x, NULL, kept), columns = colnames(x)[kept], assign = attr(x, "assign")[kept]
  )
}

# Where each variable of some `terms` is among those of the `whole`.
variable_places <- function(terms, whole) {
  listed <- function(own) vapply(as.list(attr(own, "variables"))[-1], call_text, "")
  match(listed(terms), listed(whole))
}

# The same for each of their terms, with 0 for the intercept first.
term_places <- function(terms, whole) {
  keys <- function(own, places) {
    factors <- attr(own, "factors")
    if (length(factors) > 0) apply(factors > 0, 2, function(is_in) toString(sort(places[is_in])))
  }
  everywhere <- seq_along(attr(whole, "variables")[-1])
  c(0L, match(keys(terms, variable_places(terms, whole)), keys(whole, everywhere)))
}
