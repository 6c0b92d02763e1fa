# The reader for `lm()` with several responses. They share one decomposition, and each has the fit
# that it would have alone.

has_several_responses <- function(fit) {
  class(unwrapped(fit))[1] %in% c("mlm", "maov", "manova")
}

# For what depends on the predictors alone.
read_mlm <- function(fit) {
  model <- read_response(with_weights_read(response_fits(fit)[[1]], design_of_fit(fit)$weights))
  replace(model, "title", paste0("mlm: ", formula_text(fit[["terms"]])))
}

read_response <- function(fit) {
  whole <- fit$whole
  is_listed <- whole$place <= length(whole$call) &&
    identical(whole$call[[whole$place]], fit$terms[[2]])
  new_model(linear_fields(fit, "mlm"), list(
    lacks = list(one_response = "this fit has several"), can_update = whole$can_update,
    whole_response = function(code) {
      if (is_listed) replace(whole$call, whole$place, list(code)) else code
    },
    advice = list(normality = "Look at the furthest cases, or fit this response by robust_fit().")
  ))
}

# A fit for each response, by its name.
response_fits <- function(fit) {
  can_update <- !is_wrapper(fit)
  design <- design_of_fit(fit)
  fit <- unwrapped(fit)
  parts <- c("coefficients", "residuals", "fitted.values")
  widths <- if (is.list(fit)) vapply(fit[parts], function(part) max(ncol(part), 0), 0)
  if (!inherits(fit[["terms"]], "terms") || min(widths) == 0 || any(widths != widths[1])) {
    abort_damaged("its responses do not match its coefficients")
  }
  calls <- response_calls(fit[["terms"]][[2]], widths[[1]], colnames(fit$residuals))
  fits <- lapply(seq_along(calls), function(j) {
    column <- function(values) stats::setNames(values[, j], rownames(values))
    own <- with_response(unclass(fit), calls[[j]], unname(fit[["model"]][[1]][, j]))
    own[parts] <- lapply(fit[parts], column)
    own$offset <- if (NCOL(fit$offset) > 1) fit$offset[, j] else fit$offset
    own$call <- named_call(fit)
    own$call$formula <- call("~", calls[[j]], fit$terms[[3]])
    whole <- list(call = fit$terms[[2]], place = j + 1, can_update = can_update)
    as_designed(structure(c(own, list(whole = whole)), class = "regdiag_response"), design)
  })
  names <- colnames(fit$residuals) %||% character(length(calls))
  stats::setNames(fits, make.unique(ifelse(nzchar(names), names, vapply(calls, call_text, ""))))
}

# Code for each of the `count` columns of the `response`.
response_calls <- function(response, count, names) {
  if (called_name(response) == "cbind" && length(response) == count + 1) {
    return(unname(as.list(response)[-1]))
  }
  lapply(seq_len(count), function(j) {
    has_own_name <- isTRUE(match(names[j], c("", names)) == j + 1)
    bquote(.(response)[, .(if (has_own_name) names[j] else as.double(j))])
  })
}

# The fit's call with its arguments named. `manova()` names none, which `update()` trips over.
named_call <- function(fit) {
  call <- fit[["call"]]
  if (inherits(fit, "manova") && is.call(call)) match.call(stats::aov, call) else call
}
