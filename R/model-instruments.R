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
  check_identified(components, fields, stages, solved, absorbed)
  components$coefficients[own] <- solved$coefficients
  components <- with_structural_fit(components, fields, stages, absorbed)
  if (length(stages$endogenous) == 0) {
    return(uninstrumented_model(components, kind, effects))
  }
  fields <- c(
    replace(fields, c("fitted", "predictor"), list(components$fitted.values)),
    projected_problem(components, fields, stages, absorbed),
    list(x = x, absorbed = absorbed)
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

with_instruments <- function(model, stages) {
  why <- "this fit is by two-stage least squares"
  new_model(model, list(
    instruments = function() {
      part <- function(positions) {
        `colnames<-`(stages$columns[, positions, drop = FALSE], stages$names[positions])
      }
      c(
        list(y = stages$columns[, ncol(stages$columns)]),
        lapply(stages[c("endogenous", "controls", "excluded")], part)
      )
    },
    lacks = c(
      list(powers = why),
      list(exogeneity = paste(
        "this fit has instruments for", enumerate(stages$names[stages$endogenous], 3)
      )),
      if (!is.null(model$absorbed)) list(columns = "this fit has absorbed effects")
    )
  ))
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
  columns <- net_stage_columns(columns, fields$root_weights, absorbed)
  instruments <- seq_len(sum(is_shared) + length(others))
  regressors <- integer(ncol(x))
  regressors[is_shared] <- seq_len(sum(is_shared))
  regressors[!is_shared] <- length(instruments) + seq_len(sum(!is_shared))
  sort_stages(decompose_stages(columns), labels, regressors, instruments)
}

# Weighted and net of the effects. A column that those explain is 0, and not rounding error.
net_stage_columns <- function(columns, roots, absorbed) {
  if (!is.null(roots)) {
    columns <- columns * roots
  }
  if (is.null(absorbed)) {
    return(columns)
  }
  net <- net_of_effects(absorbed, columns)
  is_lost <- column_lengths(net) <= 1e-7 * column_lengths(columns)
  net[, which(is_lost[-ncol(net)])] <- 0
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
    names = labels[order], regressors = match(regressors, order), controls = seq_along(controls),
    excluded = match(excluded, order), endogenous = match(regressors[!is_control], order)
  ))
}

# The `coefficients`, from the stages' own `factor`; NULL if they are not identified.
solve_stages <- function(factor, stages) {
  top <- factor[c(stages$controls, stages$excluded), , drop = FALSE]
  second <- qr(top[, stages$regressors, drop = FALSE], tol = 0)
  if (nrow(top) >= length(stages$regressors) && all(diag(second$qr) != 0)) {
    list(coefficients = qr.coef(second, top[, ncol(top)]))
  }
}

# A fitting function drops a regressor that has no instrument, as if it were aliased.
check_identified <- function(components, fields, stages, solved, absorbed) {
  is_aliased <- is.na(components$coefficients)
  lost <- if (is.null(solved)) stages$names[stages$endogenous]
  if (any(is_aliased)) {
    dropped <- net_stage_columns(
      cbind(matrix_part(components$x, fields$used, which(is_aliased)), 0),
      fields$root_weights, absorbed
    )
    left <- qr.resid(qr(stages$columns[, stages$regressors, drop = FALSE]), dropped)
    is_new <- column_lengths(left) > 1e-4 * column_lengths(dropped) + 1e-300
    lost <- c(lost, names(which(is_aliased))[is_new[-length(is_new)]])
  }
  if (length(lost) > 0) {
    abort(
      "This fit is not identified: its instruments leave no estimate for ", enumerate(lost, 3),
      ". Give it an excluded instrument for each endogenous regressor, and list every ",
      "other regressor among the instruments."
    )
  }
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

# The fields of the second stage's problem.
projected_problem <- function(components, fields, stages, absorbed) {
  is_aliased <- is.na(components$coefficients)
  instruments <- c(stages$controls, stages$excluded)
  first <- c(stages[c("qr", "qraux")], rank = length(instruments), n = fields$n)
  projected <- stages$columns[, stages$regressors, drop = FALSE]
  fits <- combine_basis(first, stages$factor[instruments, stages$endogenous, drop = FALSE])
  projected[, match(stages$endogenous, stages$regressors)] <- unlist(fits)
  problem <- decompose_columns(projected, NULL)
  df_model <- problem$rank + (absorbed$rank %||% 0)
  c(problem, list(
    pivot = order(is_aliased), coefficients = components$coefficients[!is_aliased],
    aliased = names(which(is_aliased)), df_model = df_model, df_residual = fields$n - df_model,
    alias_columns = if (any(is_aliased)) {
      dropped <- matrix_part(components$x, fields$used, which(is_aliased))
      dropped <- net_stage_columns(cbind(dropped, 0), fields$root_weights, absorbed)
      real <- qr(stages$columns[, stages$regressors, drop = FALSE], tol = 0)
      triangle(problem) %*% qr.coef(real, dropped[, -ncol(dropped), drop = FALSE])
    }
  ))
}
