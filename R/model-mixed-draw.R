# A mixed model as a plain one, given a draw of its random effects.
#
# If the model is right, a draw from the effects' conditional distribution is as good as their true
# values: the errors that it leaves are independent, and have their family's own distribution.

# The `lm` or `glm` model that has such a draw for an offset. Its `predictor` includes the draw.
given_effects <- function(model) {
  random <- model$random
  noise <- stats::rnorm(length(random$system$roots), sd = sqrt(model$dispersion))
  fitted <- noise - residualize(model, noise[seq_len(model$n)], noise[-seq_len(model$n)])
  given_part(model, random_part(random$terms, random$modes + fitted[-seq_len(model$n)]))
}

# The same for any `part` of the linear predictor, on the used rows.
given_part <- function(model, part) {
  on_frame <- function(values) replace(numeric(length(model$cases)), model$used %||% TRUE, values)
  eta <- on_used_rows(model, model$predictor) + model$random$part +
    if (is.null(model$exposure)) 0 else on_used_rows(model, model$exposure)
  x <- matrix(0, length(model$cases), length(model$pivot))
  own <- model$pivot[seq_len(model$rank)]
  x[model$used %||% TRUE, own] <- model$x
  coefficients <- c(model$coefficients, stats::setNames(NA[!is.na(model$aliased)], model$aliased))
  components <- list(
    terms = model$terms, model = model$frame, x = x, assign = model$assign,
    contrasts = model$contrasts, xlevels = model$xlevels,
    coefficients = coefficients[order(model$pivot)], y = model$y %||% model$frame[[1]],
    weights = model$weights, offset = (model$offset %||% 0) + on_frame(part), call = model$call,
    data = model$data, na.action = model$na_action, family = model$family,
    linear.predictors = if (!is.null(model$family)) on_frame(eta - model$random$part + part)
  )
  plain <- suppressWarnings(absorbed_model(components, list(), ""), classes = "regdiag_unfinished")
  fields <- c(model[c("title", "has_offset", "offset", "exposure", "is_rate")], list(
    predictor = plain$predictor + (plain$exposure %||% 0) - (model$exposure %||% 0)
  ))
  new_model(plain, fields)
}
