# A mixed model as a plain one, given a draw of its random effects.
#
# If the model is right, a draw from the effects' conditional distribution is as good as their true
# values: the errors that it leaves are independent, and have their family's own distribution.

# The `lm` or `glm` model that has such a draw for an offset. Its `predictor` includes the draw. A
# linear model's draw allows for the coefficients too, which makes that exact for its residuals.
given_effects <- function(model) {
  if (!offers(model, "additive")) {
    return(given_part(model, draw_effects(model)))
  }
  random <- model$random
  cases <- seq_len(model$n)
  noise <- stats::rnorm(length(random$system$roots), sd = sqrt(or_zero(model$dispersion)))
  fitted <- noise - residualize(model, noise[cases], noise[-cases])
  given_part(model, random_part(random$terms, random$modes + fitted[-cases]))
}

# The same for any `part` of the linear predictor, on the used rows.
given_part <- function(model, part) {
  offset <- part + if (model$has_offset) on_used_rows(model, model$offset) else 0
  coefficients <- c(model$coefficients, stats::setNames(NA[!is.na(model$aliased)], model$aliased))
  relations <- as_coefficients(model, triangle(model, model$rank + seq_along(model$aliased)))
  places <- order(model$pivot)
  problem <- list(
    x = cbind(model$x, model$x %*% relations)[, places, drop = FALSE],
    is_aliased = is.na(coefficients[places])
  )
  solved <- if (is.null(model$family)) {
    given_linear_solution(model, problem, model$response() - offset)
  } else {
    data <- list(y = model$response(), prior = model$prior, offset = offset)
    scored_solution(problem, model$family, data, fixed_predictor(model) + part)
  }
  shared <- c("terms", "contrasts", "xlevels", "assign", "weights", "offset", "call", "data")
  components <- c(model[shared], list(
    model = model$frame, coefficients = coefficients[places], y = model$y %||% model$frame[[1]],
    na.action = model$na_action, family = model$family
  ))
  fit <- solved_components(components, solved, model$used)
  plain <- new_model(
    read_variables(fit, ""), solved[c("qr", "qraux", "rank", "pivot")], solved_fields(fit, solved),
    model[c("title", "design", "unit", "times")]
  )
  if (!is.null(model$family)) {
    fit$df.residual <- plain$df_residual
    return(suppressWarnings(with_family(plain, fit), classes = "regdiag_unfinished"))
  }
  plain <- new_model(plain, linear_errors(plain, replace(fit, "offset", fit["fitted.values"])))
  if (is.null(model$random$whitener)) {
    plain
  } else {
    with_correlation(plain, model$x, model$random$correlation)
  }
}

# As `net_solution()`, with the coefficients that any correlation of the errors calls for.
given_linear_solution <- function(model, problem, y) {
  solved <- net_solution(problem, y, model$root_weights)
  if (!is.null(model$random$whitener)) {
    whitened <- list(x = as_mixed_rows(model, model$x), is_aliased = logical(model$rank))
    solved$coefficients <- net_solution(whitened, as_mixed_rows(model, y), NULL)$coefficients
    solved$residuals <- y - drop(model$x %*% solved$coefficients)
  }
  solved
}

# The result of `test(model)`; for a mixed model, its median over draws of the effects. The test of
# one draw holds its level but varies with the seed. The median hardly does, and errs on the safe
# side. The first column names the rows, and plots show the draw that is nearest to the median.
median_over_draws <- function(model, test) {
  if (!offers(model, "random")) {
    return(test(model))
  }
  count <- 2 * affordable_samples(model, 1e5, 1, 12) + 1
  note <- paste("Conditional residuals: medians over", count, "draws of the random effects.")
  one <- function(...) test(with_mixed_note(compute(model, "given_effects"), note))
  results <- c(list(one()), suppressWarnings(
    lapply(seq_len(count - 1), one), classes = "regdiag_warning"
  ))
  across <- function(name, keys) {
    do.call(rbind, lapply(results, function(own) own[[name]][match(keys, own[[1]])]))
  }
  medians <- function(values) apply(values, 2, stats::median, na.rm = TRUE)
  ranks <- apply(across("p.value", results[[1]][[1]]), 2, rank)
  typical <- results[[which.min(rowSums(abs(ranks - (count + 1) / 2)))]]
  for (name in names(Filter(is.double, as.list(typical)))) {
    typical[[name]] <- medians(across(name, typical[[1]]))
  }
  typical
}
