# Residuals for augmented and CERES plots.
#
# Both add columns in the predictor to the model, and take the other terms' coefficients from
# that refit. CERES adds the other columns' expectations given the predictor. Estimated by a
# regression spline, these give the same coefficients as adding the spline itself, so no other
# column need be smoothed.

# `panels` with `residuals` for each of `terms` that is one numeric variable.
with_adjusted_residuals <- function(model, panels, terms, type) {
  is_curve <- vapply(panels, function(panel) {
    isTRUE(panel$is_variable) && is.null(panel$level) && !is_constant(panel$x)
  }, NA)
  if (type == "linear" || !any(is_curve) || model$is_perfect) {
    return(panels)
  }
  incidence <- predictor_incidence(model)
  owners <- column_terms(model)[seq_len(model$rank)]
  refits <- lapply(which(is_curve), function(i) {
    x <- panels[[i]]$x
    added <- if (type == "ceres") {
      list(variables = list(as_spline_of(x)), products = list())
    } else {
      list(variables = list(as_factor_of(x, spans_constant(model))), products = list(c(1, 1)))
    }
    extension <- extend_model(model, added$variables, added$products)
    columns <- seq_len(ncol(extension$cross) - 1)
    fit <- extension_fit(extension, columns)
    changes <- extension_changes(model, extension, columns, fit)
    # What the predictor's own terms would do differently is the very shape to be shown.
    own <- which(colSums(incidence != incidence[, terms[i]]) == 0)
    # Random effects that hide the shape are in the panel's residuals, before and after.
    is_hidden <- length(compute(model, "hidden_effects", x)) > 1
    list(
      slopes = replace(changes, owners %in% c(own, panels[[i]][["terms"]]), 0),
      effects = if (is_hidden) 0 else effects_change(model, changes, added, fit$coefficients)
    )
  })
  changes <- matrix(unlist(lapply(refits, `[[`, "slopes")), model$rank)
  others <- Map(
    function(slopes, refit) slopes + refit$effects,
    combine_columns(model, seq_len(model$rank), changes), refits
  )
  roots <- model$root_weights
  residuals <- unweighted_residuals(model)
  panels[is_curve] <- Map(panels[is_curve], others, f = function(panel, other) {
    centre <- if (is.null(roots)) mean(other) else stats::weighted.mean(other, roots^2)
    replace(panel, "residuals", list(residuals - (other - centre)))
  })
  panels
}

# How far any absorbed or random effects move, when the `added` columns get these `coefficients` and
# the model's own have these `changes`.
effects_change <- function(model, changes, added, coefficients) {
  if (offers(model, "columns")) {
    return(0)
  }
  columns <- added_columns(model, added$variables, added$products)
  -effects_fit(model, drop(model$x %*% changes + columns %*% coefficients))
}
