# Two-stage least squares, as least squares on the projected columns with structural residuals.
#
# Its *stages* have the weighted `columns` on the used rows, net of any absorbed effects: first the
# controls, then the excluded instruments, the endogenous regressors and the response. The fields
# `controls`, `excluded` and `endogenous` give their positions, and `regressors` that of each
# estimable coefficient's. `qr` and `qraux` decompose them all, with the triangular `factor`.

# `components` are as from `lm_components()`, with `y` and the instruments `z` on the frame's rows.
# Only the names of the `coefficients` are used, and which are NA. `kind` begins the title.
instrumented_model <- function(components, kind, effects = list()) {
  is_aliased <- is.na(components$coefficients)
  if (all(is_aliased)) {
    abort("The model has no coefficient to diagnose. Add an intercept or a predictor.")
  }
  components$residuals <- components$fitted.values <- stats::setNames(
    as.double(components$y), rownames(components$model)
  )
  fields <- read_variables(components, kind)
  own <- unname(which(!is_aliased))
  x <- checked_finite(matrix_part(components$x, fields$used, own), "its model matrix")
  absorbed <- if (length(effects) > 0) {
    absorb(effects_among(effects, fields$used), fields$root_weights)
  }
  stages <- read_stages(components, fields, x, absorbed)
  solved <- solve_stages(stages$factor, stages)
  if (any(solved$is_inestimable)) {
    lost <- names(components$coefficients)[own][solved$is_inestimable]
    abort_unidentified(paste("it cannot estimate", enumerate(lost, 3)))
  }
  aliases <- alias_weights(components, fields, stages, absorbed)
  components$coefficients[own] <- solved$coefficients
  components <- with_structural_fit(components, fields, stages, absorbed)
  if (length(stages$endogenous) == 0) {
    return(uninstrumented_model(components, kind, effects))
  }
  fits <- first_stage_fits(stages)
  stages$first_residuals <- stages$columns[, stages$endogenous, drop = FALSE] - fits
  df_model <- length(own) + (absorbed$rank %||% 0)
  fields <- c(
    replace(fields, c("fitted", "predictor"), list(components$fitted.values)),
    projected_problem(components$coefficients, stages, fits, aliases),
    list(x = x, absorbed = absorbed, df_model = df_model, df_residual = fields$n - df_model)
  )
  fields$has_intercept <- fields$has_intercept && is.null(absorbed)
  model <- new_model(fields, linear_errors(fields, components))
  with_instruments(model, stages)
}

# Without an endogenous regressor, the fit is that of least squares.
uninstrumented_model <- function(components, kind, effects) {
  if (length(effects) > 0) {
    return(absorbed_model(components, effects, kind))
  }
  new_model(linear_fields(components, kind))
}

# The model's `instruments()` gives the stages' columns by kind. Its attribute `endogenous` names
# those coefficients, without the copy.
with_instruments <- function(model, stages) {
  why <- "this fit is by two-stage least squares"
  instruments <- function() {
    part <- function(positions) {
      `colnames<-`(stages$columns[, positions, drop = FALSE], stages$names[positions])
    }
    c(
      list(y = stages$columns[, ncol(stages$columns)]),
      lapply(stages[c("endogenous", "controls", "excluded")], part)
    )
  }
  stages$gram <- remembered(function(...) {
    run_kernel(rust_gram, c(stages[c("qr", "qraux")], rank = ncol(stages$columns)))
  })
  new_model(model, list(
    predictor = second_stage_fits(model, stages), operations = two_stage_operations(model, stages),
    instruments = structure(instruments, endogenous = stages$names[stages$endogenous]),
    lacks = c(
      list(powers = why),
      list(exogeneity = paste(
        "this fit has instruments for", enumerate(stages$names[stages$endogenous], 3)
      )),
      if (!is.null(model$absorbed)) list(columns = "this fit has absorbed effects")
    )
  ))
}

# On the frame's rows. Unlike the fitted values, these are unrelated to the errors.
second_stage_fits <- function(model, stages) {
  slopes <- model$coefficients[match(stages$endogenous, stages$regressors)]
  left <- drop(stages$first_residuals %*% slopes) / (model$root_weights %||% 1)
  if (is.null(model$used)) {
    return(model$fitted - left)
  }
  replace(model$fitted, model$used, model$fitted[model$used] - left)
}

# `x` has the estimable columns. One that the instruments fit exactly is a control, by any name.
read_stages <- function(components, fields, x, absorbed) {
  z <- checked_finite(matrix_part(components$z, fields$used), "its matrix of instruments")
  y <- on_used_rows(fields, components$y - (components$offset %||% 0))
  labels <- names(components$coefficients)[!is.na(components$coefficients)]
  twins <- match(labels, colnames(components$z))
  is_shared <- vapply(seq_along(twins), FUN.VALUE = NA, function(j) {
    !is.na(twins[j]) && identical(x[, j], z[, twins[j]])
  })
  others <- setdiff(seq_len(ncol(z)), twins[is_shared])
  columns <- cbind(
    x[, is_shared, drop = FALSE], z[, others, drop = FALSE], x[, !is_shared, drop = FALSE], y,
    deparse.level = 0
  )
  labels <- c(labels[is_shared], colnames(components$z)[others], labels[!is_shared])
  if (!is.null(fields$root_weights)) {
    columns <- columns * fields$root_weights
  }
  instruments <- seq_len(sum(is_shared) + length(others))
  regressors <- integer(ncol(x))
  regressors[is_shared] <- seq_len(sum(is_shared))
  regressors[!is_shared] <- length(instruments) + seq_len(sum(!is_shared))
  found <- decompose_stages(net_stage_columns(columns, absorbed))
  stages <- sort_stages(found, labels, regressors, instruments)
  c(stages, list(weighted = if (!is.null(absorbed)) columns[, stages$order, drop = FALSE]))
}

# Weighted `columns`, net of the effects. A predictor that those explain is 0, not rounding error.
net_stage_columns <- function(columns, absorbed, has_response = TRUE) {
  if (is.null(absorbed)) {
    return(columns)
  }
  net <- net_of_effects(absorbed, columns)
  is_lost <- column_lengths(net) <= 1e-7 * column_lengths(columns)
  net[, is_lost & seq_along(is_lost) <= ncol(net) - has_response] <- 0
  net
}

decompose_stages <- function(columns) {
  found <- if (nrow(columns) >= ncol(columns)) {
    decompose_columns(columns, NULL)
  } else {
    qr(columns, tol = 0)
  }
  top <- list(qr = found$qr, rank = min(dim(columns)))
  factor <- triangle(top, seq_len(ncol(columns)))
  c(found[c("qr", "qraux")], list(columns = columns, factor = factor))
}

# The stages, from the decomposition `found` of columns that may be in another order, or aliased.
sort_stages <- function(found, labels, regressors, instruments) {
  factor <- found$factor
  unexplained <- qr.resid(qr(factor[, instruments, drop = FALSE]), factor[, regressors])
  is_control <- regressors %in% instruments |
    column_lengths(as.matrix(unexplained)) <= 1e-7 * column_lengths(factor)[regressors]
  controls <- regressors[is_control]
  candidates <- union(controls, instruments)
  first <- qr(factor[, candidates, drop = FALSE])
  excluded <- setdiff(candidates[first$pivot[seq_len(first$rank)]], controls)
  order <- c(controls, excluded, regressors[!is_control], ncol(factor))
  if (!identical(order, seq_len(ncol(factor)))) {
    found <- decompose_stages(found$columns[, order, drop = FALSE])
  }
  c(found, list(
    order = order, names = labels[order], regressors = match(regressors, order),
    controls = seq_along(controls), excluded = match(excluded, order),
    endogenous = match(regressors[!is_control], order)
  ))
}

# For each aliased column, the combination of the estimable ones that it is. A fitting function
# also drops a regressor that has no instrument, which is refused here.
alias_weights <- function(components, fields, stages, absorbed) {
  dropped <- which(is.na(components$coefficients))
  if (length(dropped) == 0) {
    return(NULL)
  }
  columns <- matrix_part(components$x, fields$used, unname(dropped)) * (fields$root_weights %||% 1)
  columns <- net_stage_columns(columns, absorbed, has_response = FALSE)
  real <- qr(stages$columns[, stages$regressors, drop = FALSE], tol = 0)
  is_new <- column_lengths(qr.resid(real, columns)) > 1e-4 * column_lengths(columns)
  if (any(is_new)) {
    abort_unidentified(paste("it has dropped", enumerate(names(dropped)[is_new], 3)))
  }
  qr.coef(real, columns)
}

abort_unidentified <- function(problem) {
  abort(
    "This fit is not identified: ", problem, " for want of an instrument. Give it an excluded ",
    "instrument for each endogenous regressor, and list every other regressor as an instrument.",
    class = "regdiag_unidentified"
  )
}

# `components` with the fitted values and residuals of the real predictors.
with_structural_fit <- function(components, fields, stages, absorbed) {
  coefficients <- components$coefficients
  y <- components$residuals
  residuals <- y - (components$offset %||% 0) - c(components$x %*% or_zero(coefficients))
  if (!is.null(absorbed)) {
    weights <- numeric(ncol(stages$columns))
    weights[c(stages$regressors, length(weights))] <- c(-coefficients[!is.na(coefficients)], 1)
    residuals[] <- NA
    residuals[fields$used %||% TRUE] <- stages$columns %*% weights / (fields$root_weights %||% 1)
  }
  replace(components, c("residuals", "fitted.values"), list(residuals, y - residuals))
}

# The decomposition of the instruments alone.
first_stage <- function(stages) {
  c(stages[c("qr", "qraux")], rank = length(stages$controls) + length(stages$excluded))
}

# What the instruments fit of each endogenous regressor, as a matrix.
first_stage_fits <- function(stages) {
  first <- first_stage(stages)
  coordinates <- stages$factor[seq_len(first$rank), stages$endogenous, drop = FALSE]
  do.call(cbind, combine_basis(first, coordinates))
}

# The fields of the second stage's problem, whose endogenous columns are these `fits`.
projected_problem <- function(coefficients, stages, fits, aliases) {
  is_aliased <- is.na(coefficients)
  projected <- stages$columns[, stages$regressors, drop = FALSE]
  projected[, match(stages$endogenous, stages$regressors)] <- fits
  problem <- decompose_columns(projected, NULL)
  c(problem, list(
    pivot = order(is_aliased), coefficients = coefficients[!is_aliased],
    aliased = names(which(is_aliased)),
    alias_columns = if (!is.null(aliases)) triangle(problem) %*% aliases
  ))
}
