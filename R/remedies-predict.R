# Predictions from a stored model.

# A link's function of `values`, with their names and NAs. Some refuse an empty vector.
through <- function(transform, values) {
  known <- which(!is.na(values))
  if (length(known) == 0) values else replace(values, known, transform(values[known]))
}

# The ends of intervals for the linear `predictor`, through the inverse of the `link`.
prediction_limits <- function(predictor, reach, link) {
  lower <- predictor - reach
  # Below 0 the inverse of such a link turns back, or is undefined.
  if (any(grepl("^(inverse|sqrt)$|mu\\^", link[["link"]]))) {
    lower <- pmax(lower, 0)
  }
  ends <- lapply(list(lower, predictor + reach), through, transform = link$linkinv)
  cbind(lwr = do.call(pmin, ends), upr = do.call(pmax, ends))
}

# Each of these two gives the linear `predictor` and, if there is a `root`, its `std_errors`.
own_predictions <- function(stored, root) {
  if (is.null(stored$frame)) {
    abort(
      "Standard errors of predictions need the predictors, but the fit kept none. ",
      "Give `newdata`, or fit it again with `model = TRUE`."
    )
  }
  x <- estimable_columns(stored, stored$frame, stored$coefficients)
  list(
    predictor = by_case(stored, stored$predictor),
    std_errors = by_case(stored, prediction_errors(x, root))
  )
}

new_predictions <- function(stored, root, newdata, caller) {
  if (!is.list(newdata)) {
    abort_argument("newdata", "a data frame", newdata)
  }
  environment(stored$terms) <- caller
  stored$terms <- stats::delete.response(stored$terms)
  frame <- new_frame(stored, newdata)
  x <- estimable_columns(stored, frame, stored$coefficients)
  if (anyNA(stored$coefficients)) {
    warn_aliased_predictions()
  }
  predictor <- drop(x %*% stored$coefficients[!is.na(stored$coefficients)]) +
    (bare_numbers(stats::model.offset(frame)) %||% 0)
  list(
    predictor = stats::setNames(predictor, row.names(frame)),
    std_errors = if (!is.null(root)) stats::setNames(prediction_errors(x, root), row.names(frame))
  )
}

warn_aliased_predictions <- function() {
  warn(
    "The fit has aliased coefficients, so predictions hold only for cases whose predictors ",
    "are related as in the data. Drop the aliased terms to be safe."
  )
}

# The model frame of `newdata`, with a row for each of its own.
new_frame <- function(stored, newdata) {
  refuse <- function(problem) {
    abort(
      "`newdata` does not suit the model: ", problem, ". ",
      "Give it each variable of the formula and the offset, with the fit's types and levels."
    )
  }
  offset <- stored$call[["offset"]]
  if (is.numeric(offset)) {
    abort(
      "The fit's offset was given as values, so it is unknown for `newdata`. ",
      "Fit it again with offset() in the formula."
    )
  }
  frame <- tryCatch(
    {
      frame <- eval(bquote(stats::model.frame(
        stored$terms, newdata, na.action = stats::na.pass, xlev = stored$xlevels, offset = .(offset)
      )))
      stats::.checkMFClasses(attr(stored$terms, "dataClasses"), frame)
      frame
    },
    error = function(error) refuse(conditionMessage(error))
  )
  if (is.data.frame(newdata) && nrow(frame) != nrow(newdata)) {
    refuse(paste("it has", count_of(nrow(newdata), "row"), "but the variables have", nrow(frame)))
  }
  frame
}

# NA where a prediction uses a coefficient that has no standard error.
prediction_errors <- function(x, root) {
  is_known <- !is.na(rowSums(root))
  errors <- sqrt(rowSums((x[, is_known, drop = FALSE] %*% root[is_known, , drop = FALSE])^2))
  replace(errors, !rowSums(x[, !is_known, drop = FALSE] != 0) %in% 0, NA)
}
