# The reader for `estimatr::lm_robust()`: least squares, with a covariance of its own. That for
# `iv_robust()` shares most of it.

read_lm_robust <- function(fit) {
  check_estimatr(fit)
  if (!is.null(fit[["scaled_center"]])) {
    abort(
      "This fit is from lm_lin(), which keeps no formula for its centred covariates. ",
      "Centre them yourself, and fit `y ~ treatment * (covariates)` by lm_robust()."
    )
  }
  fit <- with_found_frame(fit, names(fit$fitted.values), reproduces_lm_robust)
  components <- lm_components(fit)
  model <- new_model(linear_fields(components, estimatr_kind(fit)))
  with_estimatr_errors(model, fit, function() columns_in_use(components, model))
}

check_estimatr <- function(fit) {
  if (isTRUE(fit[["fes"]]) || is.matrix(fit[["coefficients"]])) {
    abort(
      "This ", class(fit)[1], " fit has ",
      if (isTRUE(fit[["fes"]])) "absorbed effects" else "several outcomes",
      ", which regdiag cannot read. Fit one outcome, with any fixed effects as factors."
    )
  }
  check_component(fit, "fitted.values", length(fit[["fitted.values"]]))
}

estimatr_kind <- function(fit) {
  paste0(class(fit)[1], " (", fit$se_type, ")")
}

# The model that `make(fit, kind, effects)` gives on the data that reproduce `fit`.
read_estimatr <- function(fit, make) {
  found <- new.env()
  fit <- with_found_frame(fit, names(fit$fitted.values), function(fit) {
    found$model <- make(fit, estimatr_kind(fit), list())
    has_coefficients_of(found$model, fit) && are_near(found$model$fitted, fit$fitted.values)
  })
  with_estimatr_errors(found$model, fit, NULL)
}

# `columns()` gives the estimable ones.
with_estimatr_errors <- function(model, fit, columns) {
  model$whole_response <- as_is_if_arithmetic
  if (fit$se_type %in% c("classical", "none")) {
    return(model)
  }
  own <- names(model$coefficients)
  clusters <- function() robust_clusters(fit, model)
  new_model(model, list(
    covariance = fit[["vcov"]][own, own, drop = FALSE] %||%
      abort("This fit has no covariance. Fit it again with `return_vcov = TRUE`."),
    df_intervals = min(fit$df[own]), df_coefficients = unname(fit$df[own]),
    clusters = function() coded_clusters(clusters()),
    caveat = if (fit$clustered) {
      "Tests of the residuals allow for the fit's clusters only where they say so."
    } else {
      "Tests of the residuals take the errors as independent and alike."
    },
    lacks = list(covariance = paste("this fit has its own, of type", fit$se_type)),
    dealt_with = allowed_for(fit$se_type, tryCatch(clusters(), regdiag_error = function(e) NULL)),
    operations = list(errors_without = function(model, rows, refit) {
      errors_by_estimatr(fit, model, columns(), clusters(), rows)
    })
  ))
}

# estimatr reads the operators on the left of a formula as it does those on the right.
as_is_if_arithmetic <- function(code) {
  if (called_name(code) %in% c("^", "/")) call("I", code) else code
}

# The fit keeps neither its response nor its residuals. They are right if the columns explain none
# of what is left, and they have its R-squared, which a fit without standard errors lacks.
reproduces_lm_robust <- function(fit) {
  found <- lm_components(fit)
  y <- found$fitted.values + found$residuals
  weights <- found$weights %||% rep(1, length(y))
  centre <- attr(found$terms, "intercept") * stats::weighted.mean(y, weights)
  unexplained <- sum(weights * found$residuals^2) / sum(weights * (y - centre)^2)
  scores <- crossprod(found$x, weights * found$residuals)
  sizes <- sqrt(colSums(weights * found$x^2) * sum(weights * y^2))
  are_near(found$fitted.values, fit$fitted.values) && all(abs(scores) <= 1e-7 * sizes) &&
    all(abs(1 - unexplained - fit[["r.squared"]]) < 1e-7)
}

# Each used row's cluster; NULL if the fit has none.
robust_clusters <- function(fit, model) {
  if (!fit$clustered) {
    return(NULL)
  }
  source <- stats::as.formula(call("~", call("I", fit$call$clusters)), environment(fit$terms))
  codes <- code_groups(outside_variables(model, source, model$data, "clusters")[[1]])$codes
  if (is.null(model$used) && max(codes) != fit$nclusters) {
    abort_no_data(fit)
  }
  codes
}

allowed_for <- function(type, clusters) {
  sentence <- function(fault) {
    paste0(fault, ", but the fit's ", type, " standard errors allow for that.")
  }
  is_within <- !is.null(clusters) && mean(diff(clusters) == 0) >= 0.5
  list(
    variance = sentence("The spread of the errors changes"),
    clustering = if (!is.null(clusters)) sentence("Errors are related within clusters"),
    autocorrelation = if (is_within) sentence("Neighbouring errors in a cluster are related")
  )
}

# The fit's own kind of standard errors without the used `rows`, from its own package.
errors_by_estimatr <- function(fit, model, x, clusters, rows) {
  need_package("estimatr", fit)
  kept <- setdiff(seq_len(model$n), rows)
  refit <- tryCatch(error = function(error) NULL, suppressWarnings(estimatr::lm_robust_fit(
    y = matrix(model$response()[kept], dimnames = list(NULL, "y")),
    X = `colnames<-`(x[kept, , drop = FALSE], names(model$coefficients)),
    weights = if (!is.null(model$root_weights)) model$root_weights[kept]^2,
    cluster = clusters[kept], se_type = fit$se_type, has_int = model$has_intercept
  )))
  errors <- unname(refit$std.error) %||% rep(NA_real_, model$rank)
  replace(errors, is.nan(errors), NA)
}
