# The new formula of `update_fit()`.

read_formula_change <- function(change, changes) {
  formula <- change
  if (is.character(change) || (is.call(change) && !inherits(change, "formula"))) {
    formula <- tryCatch(stats::as.formula(change, changes$caller), error = function(error) NULL)
  }
  if (!inherits(formula, "formula")) {
    abort_argument("formula", "a formula, such as `. ~ . + x`", change)
  }
  formula
}

# The whole new formula, in the environment where the `change` was written.
revised_formula <- function(model, change, changes) {
  revised <- model$fitter$revise(model$formula, change, changes)
  `environment<-`(revised, environment(change) %||% changes$caller)
}

revised_terms <- function(old, change, changes) {
  revised <- stats::update.formula(old, change)
  revised[[3]] <- with_offsets(revised[[3]], old[[3]], change, changes)
  revised
}

# `update.formula()` loses an offset in `. ~ x`, and keeps one that is subtracted.
with_offsets <- function(right, old, change, changes) {
  for (offset in offsets_in(change[[length(change)]], sign = "-")) {
    right <- without_term(right, offset) %||% 1
  }
  is_mentioned <- "offset" %in% c(all.names(change), names(changes$code))
  is_settled <- is_mentioned || length(offsets_in(right)) > 0
  if (is_settled) right else joined_terms(c(right, offsets_in(old)))
}

# The `offset()` calls that are added in `right`, or else those that are subtracted.
offsets_in <- function(right, sign = "+") {
  parts <- as.list(right)[-1]
  switch(called_name(right),
    offset = if (sign == "+") list(right),
    "+" = ,
    "(" = unlist(lapply(parts, offsets_in, sign)),
    "-" = c(
      if (length(parts) == 2) offsets_in(parts[[1]], sign),
      offsets_in(parts[[length(parts)]], setdiff(c("+", "-"), sign))
    )
  )
}

without_term <- function(right, term) {
  if (!called_name(right) %in% c("+", "-")) {
    return(if (!identical(right, term)) right)
  }
  parts <- Filter(Negate(is.null), lapply(as.list(right)[-1], without_term, term))
  if (called_name(right) == "+") joined_terms(parts) else as.call(c(right[[1]], parts))
}

joined_terms <- function(terms) {
  Reduce(function(sum, term) call("+", sum, term), terms)
}
