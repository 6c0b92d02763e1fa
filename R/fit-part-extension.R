# Columns added to one part of a model with several equations: see model-equations-parts.R.

# The models of the parts in which curves are sought.
shaped_parts <- function(model) {
  part_models(model, leaving_out = c("thresholds", "scale"))
}

# A part's `model` with the `equations` of its cases, which keep their derivatives, and with the
# orthonormal `basis()` of its columns.
with_part_equations <- function(model, equations) {
  model$equations <- equations
  model$equations$derivatives <- equations[["derivatives"]] %||% remembered_derivatives(equations)
  model$basis <- remembered(function(...) part_basis(model))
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
  orthonormal_span(if (model$has_intercept) cbind(1, x) else x)
}

orthonormal_span <- function(x) {
  found <- qr(x)
  qr.Q(found)[, seq_len(found$rank), drop = FALSE]
}

# The part's linear predictor, without its constant or offset; 0 if it has several.
part_predictor <- function(model) {
  if (model$sets > 1) {
    return(numeric(model$n))
  }
  slopes <- model$coefficients[seq_along(model$slope_columns) + model$has_intercept]
  drop(own_part(model)$x[, model$slope_columns, drop = FALSE] %*% slopes)
}

# What is `left` of some `columns` by the part's own, and whether each `is_new`. Taken out of the
# information instead, as a difference of sums of products, that much would be lost to rounding.
net_of_part <- function(model, columns) {
  along <- crossprod(model$basis(), columns)
  left <- columns - model$basis() %*% along
  squares <- colSums(left^2)
  list(left = left, is_new = squares > 1e-14 * (squares + colSums(along^2)))
}

# An orthogonal basis for what the `columns` add to the part, with mean squares of 1.
part_directions <- function(model, columns) {
  net <- net_of_part(model, columns)
  orthonormal_span(net$left[, net$is_new, drop = FALSE]) * sqrt(model$n)
}

# As `equation_extension()`, for the columns `x` in the part.
extension_of_part <- function(model, x, equations = model$equations,
                              derivatives = equations$derivatives("expected")) {
  extended <- with_part(equations, x, own_part(model)$loadings)
  equation_extension(extended, equation_rank(equations), derivatives)
}

# As `extend_model()`. The cross-products are the information, and those with the residuals the
# scores. There are no `coordinates`.
part_extension <- function(model, variables, products) {
  net <- net_of_part(model, added_columns(model, variables, products))
  total <- part_squares(model)
  if (ncol(net$left) == 0) {
    return(list(cross = as.matrix(total), is_new = TRUE))
  }
  found <- extension_of_part(model, net$left)
  list(
    coordinates = matrix(0, 0, length(found$scores) + 1),
    cross = rbind(cbind(found$information, found$scores), c(found$scores, total)),
    is_new = c(found$is_new & net$is_new, TRUE), sets = model$sets
  )
}

# As `design_test()`.
part_test <- function(model, columns) {
  found <- extension_of_part(model, part_directions(model, columns))
  equation_test(found, seq_along(found$scores), model)
}

# As `shift_scores()`, for a part with one linear predictor.
part_scores <- function(model) {
  shift_scores(model$equations, own_part(model)$loadings[, 1])
}

# The sum of the squared scores on the part's linear predictors, each over its variance.
part_squares <- function(model) {
  equations <- model$equations
  if (model$sets > 1) {
    return(sum(moved_residuals(equations, 0, "pearson")^2, na.rm = TRUE))
  }
  found <- part_scores(model)
  sum((found$score^2 / found$information)[found$information > 0])
}

# Whether a term of a part's `model`, by its `label`, has a coefficient with no finite estimate.
is_unbounded_term <- function(model, label) {
  if (is.null(model)) {
    return(FALSE)
  }
  positions <- term_positions(model)[[match(label, term_labels(model))]]
  any(model$contrasts_of_part[positions, model$equations$is_unbounded] != 0)
}
