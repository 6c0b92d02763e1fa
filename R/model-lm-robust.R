# The reader for `estimatr::lm_robust()`: least squares, with a covariance of its own.

read_lm_robust <- function(fit) {
  if (isTRUE(fit[["fes"]]) || is.matrix(fit[["coefficients"]])) {
    abort(
      "This lm_robust fit has ", if (isTRUE(fit[["fes"]])) "absorbed effects" else "several outcomes",
      ", which regdiag cannot read. Fit one outcome, with any fixed effects as factors."
    )
  }
  check_component(fit, "fitted.values", length(fit[["fitted.values"]]))
  fit <- with_found_frame(fit, names(fit$fitted.values), function(trial) {
    found <- lm_components(trial)
    weights <- found$weights %||% 1
    scores <- crossprod(found$x, weights * found$residuals)
    sizes <- sqrt(colSums(weights * found$x^2) * sum(weights * found$model[[1]]^2))
    are_near(found$fitted.values, fit$fitted.values) && all(abs(scores) <= 1e-7 * sizes) &&
      abs(explained_share(found, weights) - fit$r.squared) < 1e-7
  })
  components <- lm_components(fit)
  model <- new_model(linear_fields(components, paste0("lm_robust (", fit$se_type, ")")))
  if (fit$se_type %in% c("classical", "none")) {
    return(model)
  }
  own <- names(model$coefficients)
  clusters <- function() robust_clusters(fit, model)
  new_model(model, list(
    covariance = if (!is.null(fit[["vcov"]])) fit$vcov[own, own, drop = FALSE] else diag(fit$std.error[own]^2, length(own)),
    df_intervals = min(fit$df[own]),
    caveat = "Tests of the residuals take the errors as independent and alike.",
    lacks = list(covariance = paste("this fit has its own, of type", fit$se_type)),
    dealt_with = allowed_for(fit$se_type, if (fit$clustered) tryCatch(clusters(), regdiag_error = function(error) NULL)),
    operations = list(errors_without = function(model, rows, refit) {
      errors_by_estimatr(fit, model, columns_in_use(components, model), clusters(), rows)
    })
  ))
}

explained_share <- function(components, weights) {
  y <- components$model[[1]]
  weights <- rep_len(weights, length(y))
  centre <- attr(components$terms, "intercept") * stats::weighted.mean(y, weights)
  1 - sum(weights * components$residuals^2) / sum(weights * (y - centre)^2)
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
  sentence <- function(fault) paste0(fault, ", but the fit's ", type, " standard errors allow for it.")
  is_within <- !is.null(clusters) && mean(diff(clusters) == 0) >= 0.5
  list(
    variance = sentence("The spread of the errors changes"),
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
