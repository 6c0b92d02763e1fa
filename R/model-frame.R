# What the readers of other classes share: finding the frame of a fit that keeps none, and putting
# a fit in the shape of an `lm`.

# The data frames that `fit` may have been made from. NULL stands for its formula's environment.
data_candidates <- function(fit, environment) {
  name <- fit[["call"]][["data"]]
  named <- named_objects(name, list(environment, globalenv()))
  given <- list(attr(fit, "regdiag_data"), fit[["data"]])
  c(Filter(is.list, c(given, named)), if (is.null(name)) list(NULL))
}

# `fit`, with the `data` that an export was given as a candidate, if its class keeps no frame.
with_offered_data <- function(fit, data) {
  frameless <- c("fixest", "plm", "lm_robust", "iv_robust", "gls", "lme", "polr", "multinom")
  if (class(fit)[1] %in% frameless && is.data.frame(data)) {
    attr(fit, "regdiag_data") <- data
  }
  fit
}

# `fit` with the `model` frame of its `cases` and the `data` that it came from, which must be such
# that `reproduces(fit)`.
with_found_frame <- function(fit, cases, reproduces) {
  terms <- fit[["terms"]]
  if (!inherits(terms, "terms")) {
    abort_damaged("it has no `terms`")
  }
  for (data in data_candidates(fit, environment(terms))) {
    found <- tryCatch(error = function(error) NULL, {
      frame <- suppressWarnings(stats::model.frame(terms, data, na.action = stats::na.pass))
      frame <- frame[match(cases, rownames(frame)), , drop = FALSE]
      for (name in names(Filter(is.factor, frame))) {
        frame[[name]] <- frame[[name]][, drop = TRUE]
      }
      trial <- replace(fit, c("model", "data"), list(frame, data))
      if (isTRUE(reproduces(trial))) trial
    })
    if (!is.null(found)) {
      return(found)
    }
  }
  abort_no_data(fit)
}

abort_no_data <- function(fit) {
  name <- fit[["call"]][["data"]]
  abort(
    "This fit does not keep its data, and ",
    if (is.language(name)) paste0("`", shorten(call_text(name), 40), "`") else "its variables",
    if (is_code(name)) " is not run again" else " has changed or cannot be found",
    ". Give it the data frame as it was fitted, with `fit$data <- your_data`, or as `data` ",
    "if the function has that argument.",
    class = "regdiag_lost"
  )
}

# Whether two vectors agree, but for rounding error.
are_near <- function(values, others, tolerance = 1e-7) {
  length(values) == length(others) &&
    isTRUE(all(abs(values - others) <= tolerance * (abs(values) + mean(abs(values)))))
}

# The components of an `lm` without its `qr`, for the coefficients of a `fit` on its model frame.
lm_components <- function(fit, weights = fit[["weights"]], y = fit[["model"]][[1]]) {
  frame <- fit[["model"]]
  if (!inherits(fit[["terms"]], "terms") || !is.data.frame(frame)) {
    abort("This fit has no formula or no model frame. Fit it with a formula and `model = TRUE`.")
  }
  check_component(fit, "coefficients", length(fit[["coefficients"]]))
  x <- formula_matrix(list(terms = fit[["terms"]], contrasts = fit[["contrasts"]]), frame)
  if (ncol(x) > length(fit$coefficients) && all(names(fit$coefficients) %in% colnames(x))) {
    # Some classes leave out the aliased ones.
    fit$coefficients <- stats::setNames(fit$coefficients[colnames(x)], colnames(x))
  }
  if (ncol(x) != length(fit[["coefficients"]])) {
    abort_damaged("its data do not match its coefficients")
  }
  offset <- fit[["offset"]] %||% stats::model.offset(frame)
  fitted <- drop(x %*% or_zero(fit[["coefficients"]])) + (offset %||% 0)
  names(fitted) <- rownames(frame)
  list(
    terms = fit[["terms"]], model = frame, x = x, assign = attr(x, "assign"),
    contrasts = fit[["contrasts"]], xlevels = stats::.getXlevels(fit[["terms"]], frame),
    coefficients = fit[["coefficients"]], fitted.values = fitted, offset = offset,
    residuals = stats::setNames(as.double(y) - fitted, names(fitted)),
    weights = weights, call = fit[["call"]], na.action = fit[["na.action"]], data = fit[["data"]],
    copies = fit[["copies"]]
  )
}

# The estimable columns of those `components`, on the used rows of the model with these `fields`.
columns_in_use <- function(components, fields) {
  matrix_part(components$x, fields$used, fields$pivot[seq_len(fields$rank)])
}

# How far the model's coefficients are from the solution of its problem, in standard errors. A
# reader that has rebuilt the problem checks this, lest it describe some other fit.
distance_from_solution <- function(model) {
  whole <- with_extra_rows(model)
  step <- whole$working - residualize(whole, whole$working)
  sqrt(sum(step^2) / (sum(whole$working^2) / model$n + model$noise^2 + 1e-300))
}

# `fit`, whose response is now the `values` of this `call`.
with_response <- function(fit, call, values = fit[["model"]][[1]]) {
  terms <- fit[["terms"]]
  name <- call_text(call, backtick = is.call(call))
  terms[[2]] <- attr(terms, "variables")[[2]] <- attr(terms, "predvars")[[2]] <- call
  classes <- attr(terms, "dataClasses")
  names(classes)[1] <- name
  if (length(attr(terms, "factors")) > 0) {
    rownames(attr(terms, "factors"))[1] <- name
  }
  # One of several responses is no longer a matrix.
  classes[1] <- sub("^nmatrix.*", "numeric", classes[1])
  terms <- structure(terms, dataClasses = classes)
  if (!is.null(fit[["model"]])) {
    fit$model[[1]] <- values
    names(fit$model)[1] <- name
    attr(fit$model, "terms") <- terms
  }
  replace(fit, "terms", list(terms))
}

need_package <- function(package, fit) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("A fit of class ", class(fit)[1], " needs the package ", package, ". Install it.")
  }
}

# A variable that a fit keeps as text: a column's name, with backticks or without, or a call.
text_as_code <- function(text, data) {
  if (text %in% names(data)) as.name(text) else str2lang(text)
}
