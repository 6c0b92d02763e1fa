# Columns added to one part of a model with several equations: see model-equations-parts.R.

# The models of the parts in which curves are sought.
shaped_parts <- function(model) {
  part_models(model, leaving_out = c("thresholds", "scale"))
}

# A part's `model` with the `equations` of its cases, and what tests of added columns share:
#   basis()         of the part's columns: the orthonormal `directions`, and `to_slopes`
#   derivatives()   the expected ones
with_part_equations <- function(model, equations) {
  model$equations <- equations
  model$basis <- remembered(function(...) part_basis(model))
  model$derivatives <- remembered(function(...) {
    known <- equations[["derivatives"]]
    if (is.null(known)) equation_derivatives(equations, TRUE) else known("expected")
  })
  model
}

# A part's `model` on the cases of a `fair` sample, from `fair_equations()`. A search needs no
# `predictor`, since a bend in that is the sign of a wrong link.
part_sample <- function(model, fair) {
  n <- length(fair$rows)
  fields <- c(fair$design, list(
    n = n, rows = fair$rows, predictor = 0, prior = model$prior[fair$rows],
    used = model$used[fair$rows] %||% fair$rows,
    df_residual = model$df_residual - (model$n - n) * model$sets
  ))
  with_part_equations(replace(model, names(fields), fields), fair$equations)
}

own_part <- function(model) {
  model$equations$parts[[model$part_name]]
}

part_basis <- function(model) {
  x <- own_part(model)$x[, model$slope_columns, drop = FALSE]
  found <- qr(if (model$has_intercept) cbind(1, x) else x)
  own <- seq_len(found$rank)
  to_columns <- matrix(0, ncol(found$qr), found$rank)
  to_columns[found$pivot[own], ] <- backsolve(triangle(found), diag(found$rank))
  list(
    directions = qr.Q(found)[, own, drop = FALSE],
    to_slopes = to_columns[seq_len(ncol(x)) + model$has_intercept, , drop = FALSE]
  )
}

# The part's linear predictor, without its constant or offset; 0 if it has several.
part_predictor <- function(model) {
  if (model$sets > 1) {
    return(numeric(model$n))
  }
  slopes <- model$coefficients[seq_along(model$slope_columns) + model$has_intercept]
  drop(own_part(model)$x[, model$slope_columns, drop = FALSE] %*% slopes)
}

# What is `left` of some `columns` by the part's own, whether each `is_new`, and their `slopes` on
# those. The information is a sum of products, in which that much would be lost to rounding.
net_of_part <- function(model, columns) {
  basis <- model$basis()
  along <- crossprod(basis$directions, columns)
  left <- columns - basis$directions %*% along
  squares <- colSums(left^2)
  list(
    left = left, is_new = squares > 1e-14 * (squares + colSums(along^2)),
    slopes = basis$to_slopes %*% along
  )
}

# An orthonormal basis for what the `columns` add to the part, with mean squares of 1.
part_directions <- function(model, columns) {
  net <- net_of_part(model, columns)
  found <- qr(net$left[, net$is_new, drop = FALSE])
  qr.Q(found)[, seq_len(found$rank), drop = FALSE] * sqrt(model$n)
}

# As `equation_extension()`, for the columns `x` in the part.
extension_of_part <- function(model, x, equations = model$equations,
                              derivatives = model$derivatives()) {
  extended <- with_part(equations, x, own_part(model)$loadings)
  equation_extension(extended, equation_rank(equations), derivatives)
}

# As `extend_model()`. The `coordinates` are the part's own coefficients, the last cross-products
# are the scores, and the last of those is the sum of the squared Pearson residuals.
part_extension <- function(model, variables, products) {
  net <- net_of_part(model, added_columns(model, variables, products))
  total <- part_squares(model)
  if (ncol(net$left) == 0) {
    return(list(cross = as.matrix(total), is_new = TRUE))
  }
  found <- extension_of_part(model, net$left)
  removed <- rbind(if (model$has_intercept) 0, diag(model$sets) %x% net$slopes)
  list(
    coordinates = cbind(model$contrasts_of_part %*% found$slopes + removed, 0),
    cross = rbind(cbind(found$information, found$scores), c(found$scores, total)),
    is_new = c(found$is_new & net$is_new, TRUE), sets = model$sets
  )
}

# As `design_test()`.
part_test <- function(model, columns, design = model) {
  found <- extension_of_part(model, part_directions(model, columns))
  equation_test(found, seq_along(found$scores), design)
}

# Each case's information on the one linear predictor of a part.
part_weights <- function(model) {
  loadings <- own_part(model)$loadings
  Reduce(`+`, lapply(model$derivatives()$information, function(entry) {
    times <- if (entry$first == entry$second) 1 else 2
    times * loadings[entry$first] * loadings[entry$second] * entry$values
  }))
}

# The sum of the squared scores on the part's linear predictors, each over its variance.
part_squares <- function(model) {
  equations <- model$equations
  if (model$sets > 1) {
    return(sum(moved_residuals(equations, 0, "pearson")^2, na.rm = TRUE))
  }
  weights <- part_weights(model)
  scores <- drop(model$derivatives()$scores %*% own_part(model)$loadings)
  sum((scores^2 / weights)[weights > 0])
}

# As `replacement_loss()`: Wald's statistic for the coefficients at `positions`, after one step.
part_replacement_loss <- function(model, extension, positions, column) {
  columns <- extension_places(extension, column)
  columns <- columns[extension$is_new[columns]]
  last <- ncol(extension$cross)
  contrasts <- model$contrasts_of_part[positions, , drop = FALSE]
  step <- equation_step(model$equations, model$derivatives())
  slopes <- extension$coordinates[positions, columns, drop = FALSE]
  root <- information_root(extension$cross[columns, columns, drop = FALSE])
  along <- backsolve(root, cbind(extension$cross[columns, last], t(slopes)), transpose = TRUE)
  estimates <- model$coefficients[positions] + contrasts %*% step$changes +
    extension$coordinates[positions, last] - crossprod(along[, -1, drop = FALSE], along[, 1])
  spread <- rbind(backsolve(step$root, t(contrasts), transpose = TRUE), along[, -1, drop = FALSE])
  sum((marginal_root(t(spread)) %*% estimates)^2)
}

# Whether a term of a part's `model`, by its `label`, has a coefficient with no finite estimate.
is_unbounded_term <- function(model, label) {
  if (is.null(model)) {
    return(FALSE)
  }
  positions <- term_positions(model)[[match(label, term_labels(model))]]
  any(model$contrasts_of_part[positions, model$equations$is_unbounded] != 0)
}
