# Which terms can take a power.

# The chosen terms, each with its `shift`, and either its `position` and shifted `values`
# or the `reason` that it cannot take a power.
power_candidates <- function(model, terms, shift) {
  chosen <- select_terms(model, terms)
  shifts <- check_shift(model, shift)[chosen]
  positions <- term_positions(model)
  is_present <- lengths(positions) > 0
  sources <- lapply(as.list(attr(model$terms, "variables"))[-1], data_names)

  values <- vector("list", length(chosen))
  reasons <- rep(NA_character_, length(chosen))
  for (i in seq_along(chosen)) {
    term <- chosen[i]
    reasons[i] <- if (is_present[term]) {
      structural_reason(model, term, is_present, sources)
    } else {
      aliased_reason
    }
    if (is.na(reasons[i])) {
      x <- model_variable(model, term_variables(model, term))
      values[[i]] <- if (shifts[i] == 0) x else x + shifts[i]
      label <- without_backticks(term_labels(model)[term])
      reasons[i] <- value_reason(model, values[[i]], shifts[i], if (!is.null(terms)) label)
    }
  }
  list(
    term = chosen, shift = shifts, reason = reasons, values = values,
    position = vapply(positions[chosen], `[`, 0L, 1)
  )
}

has_constant <- function(model) {
  is_factor_term <- function(term) all(is_categorical(model, term_variables(model, term)))
  spans_constant(model) || any(vapply(seq_along(term_labels(model)), is_factor_term, NA))
}

# The shift for each of the model's terms.
check_shift <- function(model, shift) {
  is_named <- !is.null(names(shift))
  is_usable <- if (is_named) !anyDuplicated(c("", names(shift))) else length(shift) == 1
  if (!is.numeric(shift) || !all(is.finite(shift), is_usable)) {
    abort_argument("shift", "one number, or numbers named by distinct terms", shift)
  }
  labels <- term_labels(model)
  if (any(shift != 0) && !has_constant(model)) {
    abort(
      "A `shift` of ", enumerate(shift), " would change a model that has no intercept. ",
      "Add an intercept, or shift the predictor in the formula."
    )
  }
  shifts <- numeric(length(labels))
  shifts[if (is_named) match_terms(names(shift), labels) else seq_along(labels)] <- shift
  shifts
}

# The data that an expression reads. `d$x` counts as one name, not as `d` and `x`.
data_names <- function(expression) {
  if (is.symbol(expression)) {
    return(as.character(expression))
  }
  if (!is.call(expression)) {
    return(character())
  }
  if (call_text(expression[[1]]) %in% c("$", "[[", "[", "@")) {
    return(call_text(expression))
  }
  unique(unlist(lapply(as.list(expression)[-1], data_names)))
}

# `is_present` marks the terms that are not aliased; `sources` has each variable's data.
structural_reason <- function(model, term, is_present, sources) {
  variable <- term_variables(model, term)
  class <- variable_classes(model)[variable]
  if (length(variable) > 1) {
    return("is an interaction")
  }
  if (is_categorical(model, variable)) {
    return("is a factor")
  }
  if (startsWith(class, "nmatrix") && class != "nmatrix.1") {
    return("has several columns")
  }
  own <- sources[[variable]]
  owners <- rep(seq_along(sources), lengths(sources))
  in_common <- tabulate(owners[unlist(sources) %in% own], length(sources))
  is_twin <- lengths(sources) == length(own) & in_common == length(own)
  uses_twin <- colSums(attr(model$terms, "factors")[is_twin, , drop = FALSE]) > 0
  shared <- which(replace(uses_twin & is_present, term, FALSE))
  if (length(shared) > 0) {
    return(paste("shares its variable with", without_backticks(term_labels(model)[shared[1]])))
  }
  NA_character_
}

# Given the `label` of a term that was asked for by name, values that are not positive
# are an error.
value_reason <- function(model, values, shift, label = NULL) {
  if (!has_three_values(values)) {
    return("has fewer than three distinct values")
  }
  limits <- finite_range(values)
  if (limits[1] > 0) {
    return(NA_character_)
  }
  lowest <- limits[1] - shift
  count <- if (length(values) == model$n) sum(values <= 0)
  where <- paste0(
    " at or below ", format_number(-shift, 7), " (lowest: ", format_number(lowest, 7), ")"
  )
  remedy <- paste("shift =", format(floor(-lowest) + 1, scientific = FALSE))
  if (!has_constant(model)) {
    remedy <- paste("an intercept and", remedy)
  }
  if (!is.null(label)) {
    abort(
      "Box-Tidwell needs positive values, but ", label, " has ",
      if (is.null(count)) "some" else format_count(count), where,
      ". Try ", remedy, "."
    )
  }
  values <- if (is.null(count)) "values" else count_of(count, "value")
  paste0("has ", values, where, " and needs ", remedy, " to be positive")
}
