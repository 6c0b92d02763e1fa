# Several quantiles at once: the quantile process.

most_quantiles <- 99

# In order, and each once.
check_quantiles <- function(tau) {
  if (length(tau) < 2) {
    return(check_probability(tau, "tau"))
  }
  if (!is.numeric(tau) || !isTRUE(all(tau > 0 & tau < 1))) {
    abort_argument("tau", "numbers between 0 and 1", tau)
  }
  if (length(tau) > most_quantiles) {
    abort(
      "`tau` has ", count_of(length(tau), "value"), ", and the limit is ", most_quantiles, ". ",
      "Use fewer, such as `1:19 / 20`."
    )
  }
  sort(as.double(tau[!duplicated(quantile_labels(tau))]))
}

quantile_labels <- function(tau) {
  format_number(tau, 7)
}

quantile_process <- function(model, tau) {
  model$gram <- model$gram %||% run_kernel(rust_gram, model)
  fits <- lapply(tau, function(own) {
    found <- linear_estimate(model, list(method = "quantile", tau = own), NULL)
    list(
      table = comparison_columns(
        model, as_coefficients(model, found$coordinates), found$std_errors
      ),
      root = as_coefficients(model, found$root), causes = found$causes
    )
  })
  tables <- lapply(fits, function(fit) list2DF(fit$table))
  columns <- stacked_tables(stats::setNames(tables, seq_along(tau)), "tau")
  columns$tau <- rep(tau, each = model$rank)
  estimates <- matrix(columns$estimate, model$rank)
  is_known <- rowSums(matrix(is.na(columns$std.error), model$rank)) == 0
  coefficients <- rbind(estimates, matrix(NA, length(model$aliased), length(tau)))
  dimnames(coefficients) <- list(coefficient_names(model), quantile_labels(tau))
  new_result(
    columns[c(2, 1, 3:7)], "quantile_process", model,
    tau = tau, df = test_df(model),
    tests = equal_slope_tests(model, tau, estimates, lapply(fits, `[[`, "root"), is_known),
    coefficients = coefficients[order(model$pivot), , drop = FALSE],
    formula = stored_formula(model),
    causes = warn_once(c(unique(unlist(lapply(fits, `[[`, "causes"))), thin_tail_cause(model, tau)))
  )
}

# Wald's test that a slope is the same at every quantile. With the `roots` of their covariances, the
# estimates at s < t have the covariance root(s) root(t)' sqrt(s (1 - t) / (t (1 - s))).
equal_slope_tests <- function(model, tau, estimates, roots, is_known) {
  odds <- tau / (1 - tau)
  bridge <- sqrt(outer(odds, odds, pmin) / outer(odds, odds, pmax))
  steps <- diff(diag(length(tau)))
  slopes <- which(seq_len(model$rank) > model$has_intercept)
  units <- standard_errors(model)
  statistic <- vapply(slopes, FUN.VALUE = 0, function(j) {
    if (!is_known[j]) {
      return(NA_real_)
    }
    rows <- do.call(rbind, lapply(roots, function(root) root[j, ] / units[j]))
    covariance <- steps %*% (bridge * tcrossprod(rows)) %*% t(steps)
    changes <- diff(estimates[j, ]) / units[j]
    sum(changes * qr.coef(qr(covariance, tol = 1e-12), changes)) / nrow(steps)
  })
  df <- rep(as.double(nrow(steps)), length(slopes))
  df_residual <- rep(as.double(model$df_residual), length(slopes))
  list(
    term = names(model$coefficients)[slopes], statistic = statistic, df = df,
    df.residual = df_residual, p.value = stats::pf(statistic, df, df_residual, lower.tail = FALSE)
  )
}

# A quantile's plane passes through as many cases as it has coefficients.
thin_tail_cause <- function(model, tau) {
  thin <- tau[model$n * pmin(tau, 1 - tau) < model$rank]
  if (length(thin) > 0) {
    paste0(
      "Fewer cases than coefficients lie beyond tau = ", enumerate(quantile_labels(thin), 3),
      ", so errors and tests are rough. Use quantiles nearer 0.5."
    )
  }
}

#' @rdname quantile_process
#' @export
coef.regdiag_quantile_process <- function(object, ...) {
  check_intact(object)$coefficients
}

#' @rdname quantile_process
#' @export
summary.regdiag_quantile_process <- function(object, ...) {
  list2DF(check_intact(object)$tests)
}

#' @rdname quantile_process
#' @export
predict.regdiag_quantile_process <- function(object, newdata = NULL, ...) {
  info <- check_intact(object)
  for (name in intersect(c("se.fit", "interval"), names(list(...)))) {
    abort_several_quantiles(paste0("`", name, "`"))
  }
  stored <- c(info$formula, list(coefficients = info$coefficients[, 1]))
  if (is.null(newdata) && is.null(stored$frame)) {
    abort(
      "Predictions need the predictors, but the fit kept none. ",
      "Give `newdata`, or fit it again with `model = TRUE`."
    )
  }
  rows <- if (is.null(newdata)) {
    list(x = estimable_columns(stored, stored$frame, stored$coefficients), offset = stored$offset)
  } else {
    new_rows_of(stored, newdata, parent.frame())
  }
  predictions <- rows$x %*% info$coefficients[!is.na(stored$coefficients), , drop = FALSE] +
    (rows$offset %||% 0)
  if (is.null(newdata)) stats::naresid(stored$na_action, predictions) else predictions
}

# The estimable columns `x` and the `offset` of `newdata`. The latter is what coefficients of 0
# predict.
new_rows_of <- function(stored, newdata, caller) {
  origin <- replace(stored, "coefficients", list(0 * stored$coefficients))
  offset <- new_predictions(origin, NULL, newdata, caller)$predictor
  environment(stored$terms) <- caller
  stored$terms <- stats::delete.response(stored$terms)
  list(
    x = estimable_columns(stored, new_frame(stored, newdata), stored$coefficients), offset = offset
  )
}

#' @rdname quantile_process
#' @export
fitted.regdiag_quantile_process <- function(object, ...) {
  predict(object)
}

#' @rdname quantile_process
#' @export
residuals.regdiag_quantile_process <- function(object, ...) {
  stored <- check_intact(object)$formula
  stats::naresid(stored$na_action, stored$y) - predict(object)
}

#' @rdname quantile_process
#' @export
nobs.regdiag_quantile_process <- function(object, ...) {
  check_intact(object)$n
}

#' @rdname quantile_process
#' @export
formula.regdiag_quantile_process <- function(x, ...) {
  terms <- check_intact(x)$formula$terms
  attributes(terms) <- NULL
  stats::as.formula(terms, parent.frame())
}

abort_several_quantiles <- function(method) {
  abort(
    method, " needs one model, but this result has one for each `tau`. ",
    "Run robust_fit() with one `tau`."
  )
}

#' @export
vcov.regdiag_quantile_process <- function(object, ...) {
  abort_several_quantiles("vcov()")
}

#' @export
confint.regdiag_quantile_process <- function(object, parm, level = 0.95, ...) {
  abort_several_quantiles("confint()")
}

#' @export
weights.regdiag_quantile_process <- function(object, ...) {
  abort_several_quantiles("weights()")
}

#' @export
df.residual.regdiag_quantile_process <- function(object, ...) {
  abort_several_quantiles("df.residual()")
}
