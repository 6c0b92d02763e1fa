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
  if (isTRUE(fit[["fes"]])) {
    return(read_estimatr(fit, fit[["terms"]], NULL))
  }
  fit <- with_found_frame(fit, names(fit$fitted.values), reproduces_lm_robust)
  components <- lm_components(fit)
  model <- new_model(linear_fields(components, estimatr_kind(fit)))
  with_estimatr_errors(model, fit, components)
}

check_estimatr <- function(fit) {
  if (is.matrix(fit[["coefficients"]])) {
    abort("This ", class(fit)[1], " fit has several outcomes. Fit each on its own.")
  }
  check_component(fit, "fitted.values", length(fit[["fitted.values"]]))
}

estimatr_kind <- function(fit) {
  paste0(class(fit)[1], " (", fit$se_type, ")")
}

# For a fit with `instruments` or fixed effects. It is solved again, which also verifies its data.
read_estimatr <- function(fit, regressors, instruments) {
  found <- new.env()
  reproduces <- function(fit) {
    effects <- estimatr_effects(fit)
    components <- two_stage_components(fit, regressors, instruments, fit[["contrasts"]])
    found$components <- if (length(effects) > 0) without_intercepts(components) else components
    found$model <- withCallingHandlers(
      instrumented_model(found$components, estimatr_kind(fit), effects),
      regdiag_unidentified = function(error) found$refusal <- error
    )
    # estimatr stops short in taking out effects, and with weights its fitted values are then wrong.
    has_coefficients_of(found$model, fit, if (length(effects) > 0) 1e-5 else 1e-6) &&
      ((fit$fes && fit$weighted) || are_near(found$model$fitted, fit$fitted.values, 1e-5))
  }
  fit <- tryCatch(
    with_found_frame(fit, names(fit$fitted.values), reproduces),
    regdiag_lost = function(error) stop(found$refusal %||% error)
  )
  with_estimatr_errors(found$model, fit, found$components)
}

# The fixed effects of a `fit` that has its frame and its data.
estimatr_effects <- function(fit) {
  names <- names(fit[["felevels"]])
  # estimatr loses the name of a single factor if rows have missing values.
  if (identical(names, "V1") && is.call(fit$call[["fixed_effects"]])) {
    names <- without_backticks(call_text(fit$call$fixed_effects[[2]]))
  }
  lapply(names, function(name) {
    code <- text_as_code(name, fit$data)
    formula <- stats::as.formula(call("~", fit$terms[[2]], code), environment(fit$terms))
    frame <- stats::model.frame(formula, fit$data, na.action = stats::na.pass)
    groups <- code_groups(frame[[2]][match(rownames(fit$model), rownames(frame))])
    c(groups[c("codes", "labels")], list(name = name, has_level = TRUE, slopes = list()))
  })
}

# `components` without the columns that fixed effects take the place of.
without_intercepts <- function(components) {
  is_kept <- components$assign != 0
  components[c("x", "z", "assign", "coefficients")] <- list(
    components$x[, is_kept, drop = FALSE],
    components$z[, attr(components$z, "assign") != 0, drop = FALSE],
    components$assign[is_kept], components$coefficients[is_kept]
  )
  components
}

with_estimatr_errors <- function(model, fit, components) {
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
    clusters = function() coded_clusters(clusters(), shorten(call_text(fit$call$clusters), 30)),
    caveat = if (fit$clustered) {
      "Tests of the residuals allow for the fit's clusters only where they say so."
    } else {
      "Tests of the residuals take the errors as independent and alike."
    },
    lacks = list(covariance = paste("this fit has its own, of type", fit$se_type)),
    dealt_with = allowed_for(fit$se_type, tryCatch(clusters(), regdiag_error = function(e) NULL)),
    operations = list(errors_without = function(model, rows, refit) {
      errors_by_estimatr(fit, model, components, clusters(), rows)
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
errors_by_estimatr <- function(fit, model, components, clusters, rows) {
  need_package("estimatr", fit)
  kept <- setdiff(seq_len(model$n), rows)
  x <- columns_in_use(components, model)[kept, , drop = FALSE]
  y <- model$response()[kept]
  settings <- list(weights = model$root_weights[kept]^2, cluster = clusters[kept])
  settings <- c(Filter(length, settings), se_type = fit$se_type)
  refit <- attempt(
    if (is.null(components[["z"]])) {
      estimatr::lm_robust_fit(
        y = matrix(y, dimnames = list(NULL, "y")), X = `colnames<-`(x, names(model$coefficients)),
        weights = settings$weights, cluster = settings$cluster, se_type = fit$se_type,
        has_int = model$has_intercept
      )
    } else {
      z <- matrix_part(components$z, model$used[kept] %||% kept)
      effects <- lapply(model$absorbed$effects, function(effect) effect$codes[kept])
      estimatr_refit(list(y = y, x = x, z = z), effects, settings)
    }
  )
  errors <- unname(refit$std.error) %||% rep(NA_real_, model$rank)
  replace(errors, is.nan(errors), NA)
}

# `iv_robust()` on the matrices in `data`. Without endogenous columns that is `lm_robust()`.
estimatr_refit <- function(data, effects, settings) {
  names(settings)[names(settings) == "cluster"] <- "clusters"
  formula <- y ~ 0 + x | 0 + z
  if (length(effects) > 0) {
    names(effects) <- paste0("effect", seq_along(effects))
    settings$fixed_effects <- stats::reformulate(names(effects))
    formula <- y ~ x | z
  }
  do.call(estimatr::iv_robust, c(list(formula, c(data, effects)), settings))
}
