# The residuals of a model with several equations against other variables.

# As `residual_trend()`.
equation_trend <- function(model, against, data, span) {
  if (is_unordered(model$equations)) {
    return(for_each_category(model, against, function(own, category) {
      own$pearson <- category_pearson(model$equations, category, on_used_rows(own, own$fitted))
      plain_trend(own, against, data, span, "Fitted probability", "Pearson residual")
    }))
  }
  found <- equation_qq_residuals(model, FALSE)
  model$pearson <- found$observed
  if (found$kind != "surrogate") {
    return(plain_trend(model, against, data, span, "Fitted value", "Quantile residual"))
  }
  model$fitted <- model$predictor
  plain_trend(model, against, data, span, "Linear predictor", "Surrogate residual")
}

# For a `model` whose `pearson` are unweighted residuals of variance 1, which have this `name`.
# `fitted` is that of the first axis.
plain_trend <- function(model, against, data, span, fitted, name) {
  chosen <- trend_axes(model, against, data, "A plot of the residuals")
  if (!is.null(chosen$axes[["(fitted)"]])) {
    chosen$axes[["(fitted)"]]$label <- fitted
  }
  is_binned <- model$is_binary
  panels <- lapply(chosen$axes, trend_panel, model = model, span = span, is_binned = is_binned)
  new_result(
    stack_panels(model, panels), "residual_trend", model, axes = describe_axes(chosen$axes),
    span = span, is_binned = is_binned, is_binary = is_binned, left_out = chosen$left_out,
    is_weighted = FALSE, dispersion = 1, residual_name = name,
    smoothing = describe_smoothing(model, NULL, is_binned),
    by_copy = values_by_copy(model, list(residual = model$pearson))
  )
}

# One result from what `make(own, category)` gives for each category, with a panel for each variable
# `against`. The response of the model `own` is being in that category. Of two, one is enough.
for_each_category <- function(model, against, make) {
  equations <- model$equations
  levels <- equations$outcome$levels
  shown <- if (length(levels) == 2) 2 else seq_along(levels)
  panels <- if (is.null(against)) 1 + length(predictor_variables(model)) else 1
  check_part_rows(as.double(model$n) * length(shown) * panels, "against")
  # Thresholds that depend on a predictor can cross.
  chances <- pmax(equations$outcome$probabilities(equations$eta), 0)
  results <- lapply(stats::setNames(shown, levels[shown]), function(category) {
    fitted <- replace(unname(model$fitted), model$used %||% TRUE, chances[, category])
    make(category = category, replace(
      model, c("fitted", "is_binary", "response", "distribution"),
      list(fitted, TRUE, \() as.double(equations$y == category), \() list(kind = "binomial"))
    ))
  })
  stack_parts(model, results)
}
