# The results of `robust_fit()` and `gls_fit()` as models for marginaleffects, which reads a model
# through four generics of its own and some of insight's. Each has a method for data frames, which
# would otherwise take these results.

remedy_classes <- c("regdiag_robust_fit", "regdiag_gls_fit")

ecosystem_methods <- function() {
  list(
    marginaleffects = list(
      get_coef = effects_coefficients, set_coef = effects_with_coefficients,
      get_vcov = effects_covariance, get_predict = effects_predictions,
      sanitize_model_specific = effects_admit
    ),
    insight = list(
      get_data = effects_data, find_formula = effects_formula, find_weights = effects_weights_name,
      link_inverse = effects_inverse_link
    )
  )
}

# NAMESPACE could declare these, but regdiag would then fail to load beside a release of the other
# package that had dropped one of the generics.
.onLoad <- function(libname, pkgname) {
  for (package in names(ecosystem_methods())) {
    setHook(packageEvent(package, "onLoad"), register_ecosystem)
    if (isNamespaceLoaded(package)) {
      register_ecosystem(package)
    }
  }
}

register_ecosystem <- function(package, ...) {
  methods <- ecosystem_methods()[[package]]
  home <- asNamespace(package)
  for (generic in intersect(names(methods), names(home))) {
    for (class in remedy_classes) {
      registerS3method(generic, class, methods[[generic]], home)
    }
  }
}

# marginaleffects takes a class that it does not know only if an option names it. The function that
# checks this calls here first, so the option is set until that function returns.
effects_admit <- function(model, ...) {
  if (anyNA(stored_model(model, "marginaleffects")$coefficients)) {
    warn_aliased_predictions()
  }
  classes <- c(getOption("marginaleffects_model_classes"), remedy_classes)
  saved <- options(marginaleffects_model_classes = classes)
  do.call(on.exit, list(as.call(list(options, saved)), add = TRUE), envir = parent.frame())
  model
}

effects_coefficients <- function(model, ...) {
  coef(model, complete = FALSE)
}

effects_with_coefficients <- function(model, coefs, ...) {
  coefficients <- stored_model(model, "marginaleffects")$coefficients
  coefficients[!is.na(coefficients)] <- coefs
  attr(model, "about")$model$coefficients <- coefficients
  # `hypotheses()` reads the table. Names need not be unique, so a whole one goes by position.
  rows <- if (is_whole(model)) TRUE else match(model$term, names(effects_coefficients(model)))
  model$estimate <- as.vector(coefs)[rows]
  model
}

effects_covariance <- function(model, vcov = NULL, ...) {
  if (isFALSE(vcov)) {
    return(NULL)
  }
  if (is.null(vcov) || isTRUE(vcov)) {
    return(stats::vcov(model, complete = FALSE))
  }
  covariance <- if (is.function(vcov)) vcov(model) else vcov
  if (!is.matrix(covariance)) {
    wanted <- "TRUE, FALSE, a matrix such as robust_vcov() gives, or a function that makes one"
    abort_argument("vcov", wanted, covariance)
  }
  covariance
}

effects_predictions <- function(model, newdata = effects_data(model), type = NULL, ...) {
  # `effects_admit()` has warned once of aliased coefficients.
  estimate <- suppressWarnings(classes = "regdiag_warning", do.call(
    stats::predict, list(model, newdata, type %||% "response"), envir = effects_caller()
  ))
  rowid <- unclass(newdata)[intersect("rowid", names(newdata))]
  list2DF(c(rowid, list(estimate = unname(estimate))))
}

effects_formula <- function(x, ...) {
  formula <- do.call(stats::formula, list(x), envir = effects_caller())
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}

effects_weights_name <- function(x, ...) {
  weights <- stored_model(x, "marginaleffects")$call[["weights"]]
  if (is.name(weights)) as.character(weights)
}

# The fit's rows of the data frame that its call names, if that still reproduces the fit; or else
# the model frame, if it has every predictor untransformed. With NULL the user is asked for data.
effects_data <- function(x, ...) {
  stored <- stored_model(x, "marginaleffects")
  caller <- effects_caller()
  needed <- c(all.vars(stored$terms[[3]]), all.vars(stored$call[["offset"]]))
  frame <- stored$frame
  for (data in called_frames(with_unheld_data(stored), caller)) {
    if (any(needed %in% names(data)) && reproduces_remedy(data, x, caller)) {
      data <- as.data.frame(data)[rows_labelled(data, stored$cases), , drop = FALSE]
      outside <- setdiff(intersect(needed, names(frame)), names(data))
      return(replace(data, outside, unclass(frame)[outside]))
    }
  }
  if (!is.null(frame) && all(needed %in% names(frame))) {
    names(frame)[names(frame) == "(weights)"] <- effects_weights_name(x) %||% "(weights)"
    frame
  }
}

# `update_fit()` may hold a copy of the data in its call, of which a remedy keeps only the name.
with_unheld_data <- function(stored) {
  name <- stored$call[["data"]]
  if (is.call(name) && length(name) == 3 && identical(name[[2]], as.name("<environment>"))) {
    stored$call[["data"]] <- as.name(name[[3]])
  }
  stored
}

reproduces_remedy <- function(data, x, caller) {
  stored <- about(x)$model
  rows <- rows_labelled(data, stored$cases)
  if (anyNA(rows) || length(mismatched_variables(remedy_fingerprint(stored), data, caller)) > 0) {
    return(FALSE)
  }
  # Without a frame only the response was compared, and the predictions must vouch for the rest.
  is_known <- !is.na(stored$predictor)
  !is.null(stored$frame) || same_data(stored$predictor[is_known], tryCatch(
    effects_predictions(x, data[rows[is_known], , drop = FALSE], "link")$estimate,
    regdiag_error = function(error) NULL
  ))
}

effects_inverse_link <- function(x, ...) {
  family <- stored_model(x, "marginaleffects")$family
  # marginaleffects would take an error here to mean that there is no link.
  function(eta) stored_family(family)$linkinv(eta)
}

# A result keeps no environment, so names are looked up from where the user called those packages.
effects_caller <- function() {
  homes <- vapply(sys.frames(), function(frame) environmentName(parent.env(frame)), "")
  first <- match(TRUE, homes %in% names(ecosystem_methods()))
  if (is.na(first)) globalenv() else sys.frame(sys.parents()[first])
}
