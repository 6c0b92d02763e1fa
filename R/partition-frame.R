# A partition's model frame, and the variables from outside the model, on the worker.

# The frame of every row of `data`, complete or not.
partition_frame <- function(data, spec) {
  terms <- spec$terms %||% fixed_terms(spec$formula, data, spec)
  weights <- with_fixed_levels(spec$weights, spec$fixed_levels)
  frame_of <- function(data, terms, weights) {
    call <- quote(stats::model.frame(terms, data, na.action = stats::na.pass))
    call$weights <- weights
    eval(call)
  }
  tryCatch(frame_of(data, terms, weights), error = function(error) {
    # An empty column is read as logical, which a function of numbers may reject. If it rejects
    # missing numbers too, its variable is missing.
    blank <- names(Filter(is_blank, unclass(data)[used_columns(list(terms, weights), data)]))
    data[blank] <- lapply(unclass(data)[blank], function(x) if (is.logical(x)) x + 0 else x)
    or_missing <- function(call) {
      evaluate <- evaluator(call, NULL, environment(terms))
      if (any(all.vars(call) %in% blank) && is.null(evaluate(data))) rep(NA, nrow(data)) else call
    }
    calls <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))
    attr(terms, "predvars") <- as.call(c(calls[1], lapply(calls[-1], or_missing)))
    tryCatch(frame_of(data, terms, or_missing(weights)), error = function(error) {
      abort_unsuited(data, frame_calls(terms, spec$weights), environment(terms), error)
    })
  })
}

fixed_terms <- function(formula, data, spec) {
  terms <- stats::terms(formula, data = data)
  if (length(spec$fixed_levels) > 0) {
    attr(terms, "predvars") <- with_fixed_levels(attr(terms, "variables"), spec$fixed_levels)
  }
  terms
}

# What each column of a frame is made from.
frame_calls <- function(terms, weights = NULL) {
  c(as.list(attr(terms, "variables"))[-1], weights)
}

used_columns <- function(calls, data) {
  intersect(unlist(lapply(calls, all.vars)), names(data))
}

travelling_formula <- function(formula) {
  environment(formula) <- travelling_names(all.names(formula), environment(formula))
  formula
}

# The model frame of a one-sided `formula` on a partition's `rows`. `name` is its argument's.
partition_variables <- function(rows, formula, name) {
  terms <- fixed_terms(formula, rows$data, rows["fixed_levels"])
  frame <- tryCatch(
    stats::model.frame(terms, outside_columns(rows, formula), na.action = stats::na.pass),
    error = function(error) {
      abort_unsuited(rows$data, frame_calls(terms), environment(formula), error, name)
    }
  )
  if (nrow(frame) != rows$n) {
    abort_lacking(rows$data, setdiff(all.vars(formula), names(rows$data)), name)
  }
  if (anyNA(frame)) {
    abort_partition(
      "has missing values in `", name, "`, for ", enumerate(names(Filter(anyNA, frame))),
      ". Fill them in, or drop those rows in `read`."
    )
  }
  frame
}

outside_columns <- function(rows, formula) {
  as_table(rows_of(unclass(rows$data)[used_columns(list(formula), rows$data)], rows$kept), rows$n)
}

# For `check_profiles()`: what a partition makes of the one-sided `formula`.
outside_profile <- function(formula, name, rows, spec) {
  frame <- partition_variables(rows, formula, name)
  new_profile(frame_calls(attr(frame, "terms")), frame, outside_columns(rows, formula), spec)
}
