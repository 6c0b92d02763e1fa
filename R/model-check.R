# Refusing fits that are not whole.

abort_damaged <- function(problem) {
  abort(
    "This fit is damaged: ", problem, ". Fit the model again, and pass it unchanged.",
    class = "regdiag_damaged"
  )
}

check_component <- function(fit, name, length, is_optional = FALSE) {
  values <- fit[[name]]
  if (is.null(values) && is_optional) {
    return(invisible())
  }
  if (!typeof(values) %in% c("double", "integer", "logical") || length(values) == 0) {
    abort_damaged(paste0("`", name, "` is missing or not numeric"))
  }
  if (length(values) != length) {
    abort_damaged(paste0(
      "`", name, "` has ", count_of(length(values), "value"), " where ",
      format_count(length), " are needed"
    ))
  }
}

is_all_finite <- function(values) {
  if (!is.double(values)) {
    return(!anyNA(values))
  }
  # The kernel is quicker on a long vector, but a square can overflow.
  is_long <- length(values) > 1e4
  (is_long && is.finite(run_kernel(rust_sum_of_squares, values))) || all(is.finite(values))
}

# Returns `values`, which are the fit's `name` on the used rows.
checked_finite <- function(values, name) {
  if (!is_all_finite(values)) {
    abort_damaged(paste(name, "holds missing or infinite values"))
  }
  values
}

check_fit <- function(fit) {
  if (!is.list(fit) || !inherits(fit[["terms"]], "terms")) {
    abort_damaged("it has no `terms`")
  }
  if (is_number(fit[["rank"]]) && fit[["rank"]] == 0) {
    abort("The model has no coefficient to diagnose. Add an intercept or a predictor.")
  }
  check_case_components(fit)
  check_component(fit, "coefficients", length(fit[["coefficients"]]))
  check_formula(fit)
}

# The components that have a value for each case.
check_case_components <- function(fit) {
  rows <- length(fit[["residuals"]])
  check_component(fit, "residuals", rows)
  check_component(fit, "fitted.values", rows)
  check_component(fit, "weights", rows, is_optional = TRUE)
  check_component(fit, "offset", rows, is_optional = TRUE)
  check_rows(fit, rows)
}

check_formula <- function(fit) {
  terms <- fit[["terms"]]
  variables <- names(attr(terms, "dataClasses"))[seq_len(length(attr(terms, "variables")) - 1)]
  held <- names(fit[["model"]])[seq_along(variables)]
  if (!is.null(held) && !identical(held, as.character(variables))) {
    abort_damaged("its model frame does not hold the variables of its formula")
  }
  if (!all(fit[["assign"]] %in% 0:length(attr(terms, "term.labels")))) {
    abort_damaged("its terms do not match its coefficients")
  }
  if (!all(is.list(fit[["contrasts"]] %||% list()), is.list(fit[["xlevels"]] %||% list()))) {
    abort_damaged("`contrasts` or `xlevels` is not a list")
  }
}

check_rows <- function(fit, rows) {
  weights <- fit[["weights"]] %||% 1
  if (!is.finite(sum(as.double(weights))) || min(weights) < 0) {
    abort_damaged("its weights are negative or not finite")
  }
  frame <- fit[["model"]]
  if (!is.null(frame) && !(is.data.frame(frame) && all(vapply(frame, NROW, 0) == rows))) {
    abort_damaged("its model frame does not have a row for each residual")
  }
  omitted <- fit[["na.action"]]
  if (inherits(omitted, "exclude") && !all(omitted >= 1, omitted <= rows + length(omitted))) {
    abort_damaged("`na.action` names rows that it cannot have had")
  }
}

check_glm <- function(fit) {
  family <- if (is.list(fit)) fit[["family"]]
  parts <- c("linkinv", "variance", "mu.eta", "dev.resids")
  is_whole <- is.list(family) && all(vapply(family[parts], is.function, NA))
  if (!is_whole || !is.character(family[["family"]])) {
    abort_damaged("it has no whole `family`")
  }
  rows <- length(fit[["residuals"]])
  for (name in c("weights", "prior.weights", "linear.predictors")) {
    check_component(fit, name, rows)
  }
  check_component(fit, "y", rows, is_optional = TRUE)
  check_component(fit, "null.deviance", 1, is_optional = TRUE)
  for (name in c("deviance", "df.residual")) {
    check_component(fit, name, 1)
    checked_finite(fit[[name]], paste0("`", name, "`"))
  }
}

# `used` holds the response, the fitted means and the prior weights.
check_glm_values <- function(used, family) {
  Map(checked_finite, used, c("`y`", "`fitted.values`", "`prior.weights`"))
  is_negative <- function(values) finite_range(values)[1] < 0
  is_impossible <- can_separate(family) && (is_negative(used$y) || is_negative(used$mu))
  if (is_impossible || is_negative(used$prior)) {
    abort_damaged("its response, fitted values or weights are negative, which its family forbids")
  }
}

# Rust checks the values themselves, in its first pass over them.
check_decomposition <- function(decomposition, fit, rows) {
  columns <- length(fit[["coefficients"]])
  part <- function(name) if (is.list(decomposition)) decomposition[[name]]
  is_whole <- all(
    is.double(part("qr")), identical(dim(part("qr")), c(rows, columns)),
    is.double(part("qraux")), length(part("qraux")) == columns,
    is.numeric(part("pivot")), length(part("pivot")) == columns,
    seq_len(columns) %in% part("pivot"),
    is.numeric(part("rank")), isTRUE(part("rank") %in% seq_len(min(rows, columns)))
  )
  if (!is_whole) {
    abort_damaged("`qr` does not match its residuals and coefficients")
  }
  estimable <- fit[["coefficients"]][decomposition$pivot[seq_len(decomposition$rank)]]
  if (!all(is.finite(estimable)) || is.null(names(estimable))) {
    abort_damaged("its coefficients are unnamed or not finite")
  }
}

# The whole of R, for a method that never reaches Rust.
checked_triangle <- function(model) {
  factor <- triangle(model)
  if (!all(is.finite(factor)) || any(diag(factor) == 0)) {
    abort_damaged("its decomposition holds impossible values")
  }
  factor
}

sum_of_squares <- function(values, name) {
  total <- run_kernel(rust_sum_of_squares, values)
  if (!is.finite(total)) {
    abort_damaged(paste("its", name, "are missing, or too large to square"))
  }
  total
}
