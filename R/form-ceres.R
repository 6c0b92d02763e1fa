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
  changes <- vapply(which(is_curve), FUN.VALUE = numeric(model$rank), function(i) {
    x <- panels[[i]]$x
    extension <- if (type == "ceres") {
      extend_model(model, list(as_spline_of(x)))
    } else {
      extend_model(model, list(as_factor_of(x, spans_constant(model))), list(c(1, 1)))
    }
    changes <- extension_changes(model, extension, seq_len(ncol(extension$cross) - 1))
    # What the predictor's own terms would do differently is the very shape to be shown.
    own <- which(colSums(incidence != incidence[, terms[i]]) == 0)
    replace(changes, owners %in% c(own, panels[[i]][["terms"]]), 0)
  })
  others <- combine_columns(model, seq_len(model$rank), matrix(changes, model$rank))
  roots <- model$root_weights
  residuals <- unweighted_residuals(model)
  panels[is_curve] <- Map(panels[is_curve], others, f = function(panel, other) {
    centre <- if (is.null(roots)) mean(other) else stats::weighted.mean(other, roots^2)
    replace(panel, "residuals", list(residuals - (other - centre)))
  })
  panels
}
