# The errors that the tests of instruments allow for.

# The *errors* have a `type`, which is "usual" or one of `robust_se()`'s; the other arguments that
# were `given`; and whether the choice `is_own`, that of the fit.
instrument_errors <- function(model, type, arguments = list()) {
  given <- Filter(Negate(is.null), arguments)
  options <- setdiff(names(given), "data")
  is_own <- is.null(type) && length(options) == 0 && is.null(model$design)
  type <- check_choice(
    type %||% own_instrument_type(model, options), c("usual", sandwich_types), "type"
  )
  if (type != "usual") {
    type <- sandwich_type(model, c(list(type = type), given))
  } else if (length(options) > 0) {
    abort("Type usual takes no `", options[1], "`. Leave out one of the two.")
  }
  list(type = type, given = given, is_own = is_own)
}

# The type for a call that has only those `options`. As in other tests, clusters get CR2.
own_instrument_type <- function(model, options) {
  if (length(options) == 0 && is.null(model$design$cluster %||% model$times %||% model$sampling)) {
    return(fitted_errors_type(model))
  }
  type <- default_type(model, function(...) any(c(...) %in% options))
  if (type == "CR3") "CR2" else type
}

# That of the fit's own covariance, if its title names one; or else the nearest to it.
fitted_errors_type <- function(model) {
  if (is.null(model$covariance)) {
    return("usual")
  }
  types <- if (is.null(own_clusters(model))) paste0("HC", c(1, 0, 2:4)) else paste0("CR", c(1, 0, 2:3))
  Find(function(type) grepl(type, sub(": .*", "", model$title), fixed = TRUE), types) %||% types[1]
}

# The `covariance` of the coefficients at `positions` in a `problem` with these `residuals`; its
# `df`; the name of its `variant`; and the `causes` for doubt. What no residual measures is given
# the variance that the others have.
instrument_covariance <- function(problem, residuals, positions, errors) {
  variance <- sum_of_squares(residuals, "residuals") / problem$df_residual
  if (errors$type == "usual") {
    return(list(
      covariance = diag(variance, length(positions)), df = problem$df_residual, variant = "usual"
    ))
  }
  problem[c("working", "pearson")] <- list(residuals, residuals)
  found <- typed_sandwich(problem, errors$type, errors$given)
  part <- function(values) {
    matrix(values %||% 0, problem$rank, problem$rank)[positions, positions, drop = FALSE]
  }
  lost <- part(found$unmeasured)
  df <- rep_len(found$df, problem$rank)[positions]
  list(
    covariance = part(found$covariance) + variance * lost, variant = found$variant,
    df = min(df, if (all(is.na(df))) 1, na.rm = TRUE),
    causes = c(found$causes, if (any(diag(lost) > 1e-8)) {
      paste0(
        "An instrument's effect is determined by ", found$alone, " alone, which leaves no ",
        "residual to measure it. That part of each test is not robust."
      )
    })
  )
}

# The same errors with no correction for leverage or a small sample, as a test of scores takes them.
uncorrected_errors <- function(errors, model) {
  if (errors$type == "linearized") {
    errors$type <- if (is.null(errors$given$cluster %||% own_clusters(model))) "HC0" else "CR0"
  }
  replace(errors, "type", sub("[1-4]$", "0", errors$type))
}

# The standard errors of the fit's own coefficients under those `errors`, and their `df`.
instrumented_errors <- function(model, errors) {
  if (errors$is_own) {
    return(list(errors = standard_errors(model), df = model$df_coefficients %||% interval_df(model)))
  }
  if (errors$type == "usual") {
    return(list(errors = unscaled_errors(model) * sqrt(model$dispersion), df = test_df(model)))
  }
  found <- suppressWarnings(sandwich_of(model, errors$type, errors$given))
  list(errors = sqrt(unname(diag(found$covariance))), df = found$df)
}
