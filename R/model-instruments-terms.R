# What an endogenous regressor means for the diagnostics of form and spread. It is related to the
# errors by design, and so is any function of it: only what the instruments fit of it can serve.

# The positions of the coefficients that have instruments.
endogenous_positions <- function(model) {
  which(names(model$coefficients) %in% attr(model$instruments, "endogenous"))
}

# Whether each of `variables` is only in terms that have such a coefficient.
is_endogenous_variable <- function(model, variables) {
  if (is.null(model$instruments)) {
    return(logical(length(variables)))
  }
  owners <- column_terms(model)[seq_len(model$rank)]
  members <- function(terms) unlist(lapply(terms, term_variables, model = model))
  tainted <- setdiff(owners[endogenous_positions(model)], 0)
  variables %in% setdiff(members(tainted), members(setdiff(owners, c(0, tainted))))
}

endogenous_reason <- "is endogenous, and so related to the errors"

# For a `method` that sets the residuals against the variables with these `names`.
check_exogenous_variables <- function(model, names, method) {
  variables <- predictor_variables(model)
  calls <- as.list(attr(model$terms, "variables"))[variables + 1]
  sources <- split(lapply(calls, all.vars), is_endogenous_variable(model, variables))
  named <- intersect(names, setdiff(unlist(sources[["TRUE"]]), unlist(sources[["FALSE"]])))
  if (length(named) > 0) {
    abort(
      method, " ", capabilities[["exogeneity"]], ", but ", named[1], " is endogenous. ",
      "Use its instruments, or the fitted values.", class = "regdiag_lacking"
    )
  }
}

# `model` with a sentence on what its instruments mean for the export `name`.
with_instrument_note <- function(model, name) {
  note <- if (!is.null(model$instruments)) {
    switch(name,
      added_variable = "Endogenous predictors are as the first stage fits them.",
      collinearity = , condition_indices = "The columns are those of the second stage.",
      component_residual = paste(
        "An endogenous predictor is related to the errors, so its smooth may lean from the line."
      ),
      curvature_test = "Each is Wald's test in a refit with instruments for the added columns.",
      residual_trend = , spread_level = , variance_test = ,
      marginal_model = "The fitted values on the axis are those of the second stage.",
      outlier_test = , residual_qq = , autocorrelation_test = ,
      spatial_test = "With instruments, p-values hold only in large samples."
    )
  }
  replace(model, "caveat", list(c(model$caveat, note)))
}

# The `bends` of `curvature_test()`, each from the fit with its columns added. Those of an
# endogenous term have the same function of its first-stage fit for instruments, and the others
# are their own. The whole model's are powers of the second stage's fit (Pesaran and Taylor 1999).
two_stage_bends <- function(model, stages, bends) {
  positions <- stats::setNames(term_positions(model), term_labels(model))
  lapply(bends, function(bend) {
    if (bend$df == 0) {
      return(bend)
    }
    weighted <- function(variables) {
      columns <- added_columns(model, variables, bend$products) * (model$root_weights %||% 1)
      net_stage_columns(columns, model$absorbed, has_response = FALSE)
    }
    if (bend$term == "(fitted)") {
      bend$variables <- lapply(bend$variables, centred_at_mean)
    }
    real <- instruments <- weighted(bend$variables)
    own <- stages$regressors[positions[[bend$term]]]
    if (any(own %in% stages$endogenous)) {
      left <- stages$first_residuals[, stages$endogenous == own] / (model$root_weights %||% 1)
      instruments <- weighted(lapply(bend$variables, less_first_residuals, left))
    }
    refitted_bend(model, bend, augmented_stages(model, stages, real, instruments))
  })
}

# The real predictors do not span the second stage's fit, so its centre has a part in the test.
centred_at_mean <- function(variable) {
  replace(variable, "centre", if (variable$centre == 0) 0 else mean(variable$values))
}

# A `variable` for `extend_model()`, without what the first stage has `left` of it.
less_first_residuals <- function(variable, left) {
  values <- variable$values - left
  if (is.null(variable$knots)) {
    return(replace(variable, "values", list(values)))
  }
  as_spline_of(values, length(variable$knots) - 1)
}

# `bend` by least squares on the second stage of the `augmented` fit, which is NULL if that is not
# identified.
refitted_bend <- function(model, bend, augmented) {
  if (is.null(augmented)) {
    return(replace(bend, c("df", "reason"), list(0, "has too few instruments for a curve")))
  }
  added <- as_plain_columns(augmented$added / (model$root_weights %||% 1))
  extension <- extend_model(augmented$model, added$variables, added$products)
  fit <- extension_fit(extension, seq_along(added$products))
  if (!is.na(bend$estimate)) {
    scales <- vapply(bend$variables[bend$products[[1]]], `[[`, 0, "scale")
    bend$estimate <- fit$coefficients[1] * prod(scales)
  }
  replace(bend, c(names(fit), names(added), "model"), c(fit, added, list(augmented$model)))
}

# The fit with the weighted columns `real` added, and these `instruments`. It has the projections
# of the `added` ones, and a `model` of the others that leaves its structural residuals once those
# are added to it.
augmented_stages <- function(model, stages, real, instruments) {
  first <- c(first_stage(stages), n = model$n)
  new <- new_directions(first, instruments)
  along_new <- function(columns) new %*% crossprod(new, columns)
  left <- matrix(residualize(first, real), model$n)
  x <- cbind(stages$columns[, stages$regressors, drop = FALSE], real)
  own <- seq_len(model$rank)
  projected <- x
  moved <- c(match(stages$endogenous, stages$regressors), model$rank + seq_len(ncol(real)))
  left <- cbind(stages$first_residuals, left)
  projected[, moved] <- x[, moved] - left + along_new(left)
  second <- decompose_stages(cbind(projected, model$working))
  solved <- qr(second$factor[, seq_len(ncol(x)), drop = FALSE])
  coefficients <- qr.coef(solved, second$factor)
  dropped <- which(is.na(coefficients[, 1]))
  coefficients <- or_zero(coefficients)
  unmatched <- x[, dropped, drop = FALSE] - x %*% coefficients[, dropped, drop = FALSE]
  if (any(colSums(unmatched^2) > 1e-12 * colSums(x[, dropped, drop = FALSE]^2))) {
    return(NULL)
  }
  changes <- coefficients[, ncol(x) + 1]
  base <- new_model(model, second[c("qr", "qraux")], list(gram = NULL))
  added <- projected[, -own, drop = FALSE]
  base$working <- base$pearson <- model$working - drop(x %*% changes) +
    residualize(base, drop(added %*% changes[-own]))
  list(model = base, added = added)
}

# As `row_sample()`. Its columns are those of the whole fit's second stage, and its residuals are
# structural at the new coefficients.
two_stage_sample <- function(model, stages, rows, coordinates) {
  changes <- as_coefficients(model, coordinates)[match(stages$endogenous, stages$regressors)]
  moved <- drop(stages$first_residuals[rows, , drop = FALSE] %*% changes)
  model$working[rows] <- model$working[rows] - moved
  row_sample(replace(model, "x", list(NULL)), rows, coordinates)
}

# `model` with the decomposition of its real predictors. Those of the second stage are collinear
# whenever the instruments are weak, which is another fault.
with_real_columns <- function(model) {
  if (offers(model, "exogeneity")) {
    return(model)
  }
  weighted <- model$x * (model$root_weights %||% 1)
  real <- decompose_columns(net_of_effects(model$absorbed, weighted), NULL)
  aliases <- if (!is.null(model$alias_columns)) {
    triangle(real) %*% as_coefficients(model, model$alias_columns)
  }
  new_model(model, real, list(gram = NULL, alias_columns = aliases))
}
