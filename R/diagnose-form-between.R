# A shape in predictors that are constant within a mixed model's groups.
#
# The random effects have absorbed it, so it hardly changes the residuals or any prediction within a
# known group, however large it is. It is judged by what the fixed part misses instead.

# For such a `shape`: its `size`, as in `fit_lost()`; its `share` of the variance about the fixed
# part, whose root is `spread`; and its `typical` change to that part. NULL for any other.
between_shape <- function(model, shape) {
  values <- variable_reader(model)
  is_between <- offers(model, "random") && length(shape$variables) > 0 && any(Reduce(`&`, lapply(
    shape$variables, function(variable) are_hiding(model, as.matrix(unclass(values(variable)))[, 1])
  )))
  if (!is_between) {
    return(NULL)
  }
  added <- candidate_columns(model, list(shape), values, NULL)
  extension <- extend_model(model, added$variables, added$products)
  fit <- extension_fit(extension, added$columns[[1]])
  change <- added_columns(model, added$variables, added$products) %*% fit$coefficients +
    model$x %*% extension_changes(model, extension, added$columns[[1]], fit)
  weights <- (model$root_weights %||% rep(1, model$n))^2
  variance <- function(x) mean(weights * (x - stats::weighted.mean(x, weights))^2)
  effects <- random_part_variances(model$random$terms)
  missed <- model$dispersion * mean(1 + weights * effects)
  gained <- min(variance(change), missed)
  explained <- variance(model$x %*% model$coefficients) + gained
  least <- thresholds$weak_fit * missed * offers(model, "additive")
  list(
    size = gained / min(missed, max(explained, least)), share = gained / missed,
    spread = sqrt(missed), typical = sqrt(gained / mean(weights))
  )
}

# As `fall_sentence()`, for what that has `found`.
between_sentence <- function(model, found) {
  paste0("Allowing for that ", if (offers(model, "additive")) {
    after <- found$spread * sqrt(1 - found$share)
    paste("lowers the standard deviation about the fixed part", from_to(found$spread, after))
  } else {
    paste("changes the linear predictor by about", format_number(found$typical, 2))
  }, ".")
}
