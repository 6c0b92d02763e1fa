# The model's terms, and the coefficients that belong to each.

term_labels <- function(model) {
  attr(model$terms, "term.labels")
}

# The terms that the user named, or all of them.
select_terms <- function(model, terms) {
  labels <- term_labels(model)
  if (is.null(terms)) seq_along(labels) else unique(match_terms(terms, labels))
}

# The term of each column in pivoted order, aliased ones included; 0 is the intercept.
column_terms <- function(model) {
  # A `glm` does not keep `assign`.
  assign <- model$assign %||% attr(model_matrix(model, skeleton_frame(model)), "assign")
  if (length(assign) != length(model$pivot)) {
    abort_damaged("its terms do not match its coefficients")
  }
  assign[model$pivot]
}

# For each term, the positions of its estimable coefficients.
term_positions <- function(model) {
  owners <- column_terms(model)[seq_len(model$rank)]
  unname(split(seq_along(owners), factor(owners, seq_along(term_labels(model)))))
}

is_smooth_term <- function(model, terms) {
  term_labels(model)[terms] %in% names(model$smooths)
}

# As in `read_smooths()`; NULL if the term is no smooth.
smooth_of <- function(model, term) {
  model$smooths[[term_labels(model)[term]]]
}

# The positions of each smooth's coefficients.
smooth_positions <- function(model) {
  term_positions(model)[match(names(model$smooths), term_labels(model))]
}

# Whether each term has a part in the fit. Without a linear predictor, a term is a variable.
are_estimable <- function(model, positions = term_positions(model)) {
  lengths(positions) > 0 | !offers(model, "terms")
}

# The estimable columns that are measurements rather than codes for a factor.
measured_columns <- function(model) {
  is_measured <- function(term) !any(is_categorical(model, term_variables(model, term)))
  terms <- Filter(is_measured, which(!term_labels(model) %in% names(model$smooths)))
  which(column_terms(model)[seq_len(model$rank)] %in% terms)
}

# The positions, among the model frame's columns, of the variables in a term.
term_variables <- function(model, term) {
  unname(which(attr(model$terms, "factors")[, term] > 0))
}

# The same for all the terms together.
predictor_variables <- function(model) {
  unname(which(rowSums(as.matrix(attr(model$terms, "factors"))) > 0))
}

# Whether each of `variables` is only in terms that have no estimable coefficient.
is_aliased_variable <- function(model, variables) {
  estimable <- which(are_estimable(model))
  !variables %in% unlist(lapply(estimable, term_variables, model = model))
}

# Each variable's kind, as `stats::.MFclass()` names it.
variable_classes <- function(model) {
  attr(model$terms, "dataClasses")
}

variable_names <- function(model, variables) {
  names(variable_classes(model))[variables]
}

is_categorical <- function(model, variables) {
  variable_classes(model)[variables] %in% c("factor", "ordered", "character", "logical")
}

variable_levels <- function(model, variable) {
  class <- variable_classes(model)[variable]
  levels <- if (class == "logical") c("FALSE", "TRUE") else model$xlevels[[names(class)]]
  if (!is.character(levels) && variable %in% predictor_variables(model)) {
    abort_damaged(paste("`xlevels` lacks the levels of", names(class)))
  }
  levels
}

# A model frame of made-up rows, in which each factor runs through its levels.
skeleton_frame <- function(model, rows = 1) {
  classes <- variable_classes(model)
  column <- function(variable) {
    levels <- if (is_categorical(model, variable)) variable_levels(model, variable)
    if (!is.null(levels)) {
      return(factor(rep_len(levels, rows), levels, exclude = NULL))
    }
    width <- strtoi(sub("nmatrix.", "", classes[[variable]], fixed = TRUE), base = 10)
    if (is.na(width)) numeric(rows) else matrix(0, rows, width)
  }
  structure(
    lapply(seq_along(classes), column),
    names = names(classes), class = "data.frame", row.names = seq_len(rows), terms = model$terms
  )
}

model_matrix <- function(model, frame) {
  compute(model, "model_matrix", frame)
}

# All the columns, in the formula's order, for the rows of a model `frame`.
formula_matrix <- function(model, frame) {
  # R finds the variables by deparsing them, which depends on options that may have changed.
  spell <- function(call) deparse1(call, backtick = !is.symbol(call))
  spelled <- vapply(as.list(attr(model$terms, "variables"))[-1], spell, "")
  contrasts <- model$contrasts
  if (!is.null(contrasts)) {
    names(contrasts) <- spelled[match(names(contrasts), names(frame))]
  }
  names(frame)[seq_along(spelled)] <- spelled
  tryCatch(
    stats::model.matrix(model$terms, frame, contrasts.arg = contrasts),
    error = function(error) {
      abort(
        "The model's columns cannot be rebuilt: ", conditionMessage(error), ". ",
        "Load the package that defines its contrasts, or fit it again."
      )
    }
  )
}

# Sorts `chosen` terms into those kept and those left out. `reasons` is NA for a term
# to which `method` applies, and otherwise finishes the sentence "<term> ...". A term
# that the user asked for by name is never dropped.
keep_terms <- function(model, chosen, reasons, method, is_by_name) {
  is_out <- !is.na(reasons)
  sentences <- paste(without_backticks(term_labels(model)[chosen[is_out]]), reasons[is_out])
  if (length(chosen) == 0) {
    abort(method, " needs a predictor, but the model has none. Add one to the formula.")
  }
  if (all(is_out) || (is_by_name && any(is_out))) {
    abort(
      method, " does not apply: ", enumerate(sentences), ". ",
      if (is_by_name) "Choose other `terms`." else "No term is left."
    )
  }
  list(terms = chosen[!is_out], left_out = sentences)
}

aliased_reason <- "is aliased with other terms"
