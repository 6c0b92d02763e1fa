# What plots and tests must see of a mixed model. Its predicted effects absorb whatever is common to
# a group, so its conditional residuals and fitted values can hide a fault.

# The part of the linear predictor that is due to the groupings within which `x` is constant. Any
# misfit along `x` lies there, and not in the residuals.
hidden_effects <- function(model, x) {
  terms <- model$random$terms
  is_hiding <- are_hiding(model, x)
  if (!any(is_hiding)) {
    return(0)
  }
  random_part(terms[is_hiding], model$random$modes[rep(is_hiding, effect_counts(terms))])
}

# Whether `x` is constant within the levels of each term.
are_hiding <- function(model, x) {
  vapply(model$random$terms, FUN.VALUE = NA, function(term) {
    isTRUE(is_level_constant(x, list(codes = term$codes, count = length(term$labels))))
  })
}

# `model`, whose fitted values are means over the random effects. A GLMM's are by quadrature.
over_effects <- function(model) {
  means <- fixed_predictor(model)
  if (!is.null(model$family)) {
    spread <- sqrt(random_part_variances(model$random$terms) * model$dispersion)
    nodes <- seq(-8, 8, by = 0.5)
    means <- Reduce(init = 0, x = nodes, function(sum, node) {
      sum + stats::dnorm(node) / 2 * model$family$linkinv(means + node * spread)
    })
  }
  replace(model, c("fitted", "caveat"), list(
    replace(model$fitted, model$used %||% TRUE, means), "Fitted values are means over the effects."
  ))
}

# The plain linear model of the cases, once the symmetric root of their inverse covariance has made
# them independent. Of all such roots that one leaves each row most like its own case.
decorrelated <- function(model) {
  random <- model$random
  outermost <- outermost_grouping(model) %||% list(codes = rep(1L, model$n), count = 1L)
  raw <- cbind(
    as_mixed_rows(model, model$x), model$working + as_mixed_rows(model, random$part)
  )
  rows <- group_powers(
    random$system, with_effect_rows(random$system, raw),
    extra_filled(model, outermost$codes, outermost$count + 1L), outermost$count, 1 / 2
  )$values[seq_len(model$n), , drop = FALSE]
  plain <- new_model(
    decompose_columns(rows[, seq_len(model$rank), drop = FALSE], NULL),
    model[c("n", "coefficients", "has_intercept")]
  )
  replace(plain, "working", list(residualize(plain, rows[, model$rank + 1])))
}
