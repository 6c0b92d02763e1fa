# The readers for two-stage least squares: `ivreg()`, from AER or ivreg, and `iv_robust()`.

read_ivreg <- function(fit) {
  terms <- fit[["terms"]]
  if (!is.list(terms) || !inherits(terms[["regressors"]], "terms")) {
    abort_damaged("it has no `terms`")
  }
  contrasts <- fit[["contrasts"]] %||% list()
  if (!is.list(contrasts)) {
    abort_damaged("`contrasts` is not a list")
  }
  check_case_components(fit)
  if (is.matrix(fit[["coefficients"]])) {
    abort("This ivreg fit has several responses. Fit each on its own.")
  }
  # The two packages disagree on whether the offset is in the fitted values or the residuals.
  y <- fit[["fitted.values"]] + fit[["residuals"]]
  read <- function(fit) {
    components <- two_stage_components(
      fit, terms$regressors, terms$instruments, contrasts$regressors, contrasts$instruments
    )
    instrumented_model(components, "ivreg")
  }
  if (is.null(fit[["model"]])) {
    fit <- with_found_frame(replace(fit, "terms", terms["full"]), names(y), function(fit) {
      are_near(as.double(fit$model[[1]]), y) && has_coefficients_of(read(fit), fit)
    })
  }
  model <- read(fit)
  if (!has_coefficients_of(model, fit)) {
    abort_damaged("its data do not match its coefficients")
  }
  model
}

read_rivreg <- function(fit) {
  abort(
    "This ivreg fit is by robust regression (method = \"", fit[["method"]], "\"), which regdiag ",
    "cannot read. Fit it with method = \"OLS\", whose outliers diagnose() finds."
  )
}

read_iv_robust <- function(fit) {
  check_estimatr(fit)
  terms <- fit[["terms"]]
  if (!inherits(terms, "terms") || !inherits(fit[["terms_regressors"]], "terms")) {
    abort_damaged("it has no `terms`")
  }
  parts <- attr(attr(terms, "Formula_without_dot"), "rhs") %||% as.list(fit$formula[[3]])[-1]
  instruments <- stats::terms(stats::as.formula(call("~", parts[[2]]), environment(terms)))
  read_estimatr(fit, fit$terms_regressors, instruments)
}

# The components for `instrumented_model()`, from a `fit` whose frame has the variables of both the
# `regressors` and the `instruments`, which are terms. Without instruments, the regressors serve.
two_stage_components <- function(fit, regressors, instruments, contrasts, their_contrasts = NULL) {
  frame <- frame_for_terms(fit[["model"]], regressors)
  terms <- attr(frame, "terms")
  x <- formula_matrix(list(terms = terms, contrasts = contrasts), frame)
  z <- x
  if (!is.null(instruments)) {
    own <- frame_for_terms(fit[["model"]], instruments)
    z <- formula_matrix(list(terms = attr(own, "terms"), contrasts = their_contrasts), own)
  }
  coefficients <- fit[["coefficients"]]
  check_component(fit, "coefficients", length(coefficients))
  if (!all(names(coefficients) %in% colnames(x)) || is.null(names(coefficients))) {
    abort_damaged("its data do not match its coefficients")
  }
  if (length(coefficients) != ncol(x)) {
    coefficients <- stats::setNames(coefficients[colnames(x)], colnames(x))
  }
  list(
    terms = terms, model = frame, x = x, z = z, y = bare_numbers(frame[[1]]),
    assign = attr(x, "assign"), contrasts = contrasts, xlevels = stats::.getXlevels(terms, frame),
    coefficients = coefficients, weights = fit[["weights"]], offset = fit[["offset"]],
    call = fit[["call"]], na.action = fit[["na.action"]], data = fit[["data"]]
  )
}

# The model frame that `terms` would have had, from a `frame` that has other variables too.
frame_for_terms <- function(frame, terms) {
  whole <- attr(frame, "terms")
  spelled <- function(terms) vapply(as.list(attr(terms, "variables"))[-1], call_text, "")
  own <- if (inherits(whole, "terms")) match(spelled(terms), spelled(whole)) else NA
  if (anyNA(own) || max(own, 0) > length(frame)) {
    abort_damaged("its model frame does not hold the variables of its formula")
  }
  kept <- c(own, which(names(frame) %in% c("(weights)", "(offset)")))
  columns <- .subset(frame, kept)
  terms <- structure(
    terms, predvars = (attr(whole, "predvars") %||% attr(whole, "variables"))[c(1, own + 1)],
    dataClasses = vapply(columns, stats::.MFclass, "")
  )
  structure(columns, row.names = .row_names_info(frame, 0), class = "data.frame", terms = terms)
}

# Whether `model` has the coefficients of `fit`, but for rounding error.
has_coefficients_of <- function(model, fit, tolerance = 1e-6) {
  own <- model$coefficients
  units <- unscaled_errors(model)
  reach <- tolerance * (abs(own) + units * sqrt(model$deviance)) + 100 * units * model$noise
  isTRUE(all(abs(fit$coefficients[!is.na(fit$coefficients)] - own) <= reach))
}
