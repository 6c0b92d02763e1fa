# The model's least-squares problem: its decomposition, and the rows below the cases.
#
# Such *extra rows* are the root of a penalty, the rows of random effects, or a triangular factor
# that *stands in* for cases held elsewhere. They have `working`, `pearson` and `deviance` residuals
# and `root_weights`, the value of the weighted `constant` column, and `is_penalty` if they count in
# no sum of squares. Only kernels see them: `run_kernel()` adds them to a model, and the functions
# here take them off what comes back.

# `model` as a kernel reads it. One that multiplies new columns by the root weights needs the
# `constant` in their place.
with_extra_rows <- function(model, roots = "root_weights") {
  extra <- model[["extra"]]
  if (is.null(extra)) {
    return(model)
  }
  if (!is.null(model$root_weights) || any(extra[[roots]] != 1)) {
    model$root_weights <- c(model$root_weights %||% rep(1, model$n), extra[[roots]])
  }
  model[c("working", "pearson", "stand_ins", "total", "has_penalty", "extra")] <- list(
    c(model$working, extra$working), c(model$pearson, extra$pearson), length(extra$working),
    as.double(model$total), extra$is_penalty, NULL
  )
  model
}

# The extra rows of a penalty, whose `residuals` are its root times the coefficients, negated.
penalty_rows <- function(residuals) {
  list(
    working = residuals, pearson = residuals, deviance = residuals,
    root_weights = rep(1, length(residuals)), constant = 0 * residuals, is_penalty = TRUE
  )
}

# `values` on the used rows, with a `filler` on the extra ones.
extra_filled <- function(model, values, filler = 0) {
  if (is.null(model$extra)) values else c(values, rep_len(filler, length(model$extra$working)))
}

# Unweighted `columns` as rows of the model's whole problem, which has those of any random effects.
problem_rows <- function(model, columns) {
  if (!offers(model, "random")) {
    return(columns * (model$root_weights %||% 1))
  }
  with_effect_rows(model$random$system, as_mixed_rows(model, columns))
}

# A kernel's `columns` without their extra rows.
on_cases <- function(model, columns) {
  if (is.null(model$extra)) columns else lapply(columns, `[`, seq_len(model$n))
}

# The decomposition of the columns `x` times `roots`, over the rows `below`.
decompose_columns <- function(x, roots, below = matrix(0, 0, ncol(x))) {
  c(run_kernel(rust_decompose, x, roots, below, ncol(x)), rank = ncol(x))
}

# The same, even if there are more columns than rows.
decompose_any <- function(x, roots = NULL) {
  if (nrow(x) >= ncol(x)) decompose_columns(x, roots) else qr(x * (roots %||% 1), tol = 0)
}

# Some `rows` (NULL: all) and `columns` of `x`, without names. The whole is not copied.
matrix_part <- function(x, rows, columns = seq_len(ncol(x))) {
  if (length(attributes(x)) > 1) {
    attributes(x) <- list(dim = dim(x))
  }
  is_whole <- is.null(rows) && identical(columns, seq_len(ncol(x)))
  if (is_whole) x else x[rows %||% TRUE, columns, drop = FALSE]
}

# The squared length of each row of `x` times the square matrix `right`.
row_squares <- function(x, right = diag(ncol(x))) {
  run_kernel(rust_row_squares, x, right, ncol(x))
}

# `crossprod(x, x * weights)`, without the copy.
weighted_products <- function(x, weights) {
  matrix(run_kernel(rust_weighted_products, x, weights, ncol(x)), ncol(x))
}

# Columns of R, by their pivoted positions: the weighted model matrix is Q1 %*% R.
triangle <- function(model, positions = seq_len(model$rank)) {
  columns <- unname(model$qr[seq_len(model$rank), positions, drop = FALSE])
  columns[row(columns) > positions[col(columns)]] <- 0
  columns
}

# Some rows of Q1.
basis_rows <- function(model, rows) {
  matrix(run_kernel(rust_basis_rows, model, as.integer(rows)), ncol = model$rank, byrow = TRUE)
}

# Q1 times each column of `coordinates`, as a list.
combine_basis <- function(model, coordinates) {
  on_cases(model, run_kernel(rust_combine, model, coordinates, NCOL(coordinates)))
}

# All of Q1, which is as large as the model matrix.
basis_matrix <- function(model) {
  do.call(cbind, combine_basis(model, diag(model$rank)))
}

# What the model leaves of weighted vectors on the used rows, laid end to end. With `below` they
# have those values on the extra rows, and come back with them.
residualize <- function(model, values, below = NULL) {
  if (is.null(model$extra)) {
    return(run_kernel(rust_residualize, model, values))
  }
  values <- matrix(values, model$n)
  values <- rbind(values, matrix(below %||% 0, length(model$extra$working), ncol(values)))
  left <- run_kernel(rust_residualize, model, values)
  if (is.null(below)) left[row(values) <= model$n] else left
}

# The working residuals after one more step, which iterations stop a little short of.
stepped_residuals <- function(model) {
  left <- residualize(model, model$working, model$extra$working)
  on_cases(model, list(left))[[1]]
}

# The working residuals on the scale of the linear predictor.
unweighted_residuals <- function(model) {
  roots <- model$root_weights
  model$unweighted %||% if (is.null(roots)) model$working else model$working / roots
}

# Pearson residuals, except that a robust fit's are pulled in, so that no far case decides a test.
tested_residuals <- function(model) {
  if (offers(model, "likelihood")) {
    return(model$pearson)
  }
  pulled <- if (offers(model, "additive")) {
    centred <- model$pearson - median_of(model$pearson)
    huber_psi(centred, 2.5 * mad_of(centred, 0))
  } else {
    abs(model$working) * sign(model$pearson)
  }
  pulled - mean(pulled)
}

# The same for a test of neighbours, in which a run of far cases would pass for correlation.
serial_residuals <- function(model) {
  residuals <- tested_residuals(model)
  if (!is.null(model$sampling)) {
    # In a sample that favours some outcomes, only those with their whole weight have a mean of 0.
    return(residuals * sqrt(model$sampling))
  }
  is_far <- is_set_aside(model)
  if (any(is_far)) replace(residuals - mean(residuals[!is_far]), is_far, 0) else residuals
}

# Whether each case is too far from a robust fit to tell of the others.
is_set_aside <- function(model) {
  if (offers(model, "likelihood") || !offers(model, "additive")) {
    return(FALSE)
  }
  centred <- model$pearson - median_of(model$pearson)
  abs(centred) > 3 * mad_of(centred, 0)
}

# Over all the cases, wherever they are.
pearson_dispersion <- function(model) {
  residuals <- if (offers(model, "likelihood")) model$pearson else model$working
  if (isFALSE(model$extra$is_penalty)) {
    residuals <- c(residuals, model$extra$pearson)
  }
  sum_of_squares(residuals, "residuals") / model$df_residual
}

# For a null distribution that assumes a projection. A penalized model gives way to the directions
# in which the data outweigh the penalty, with its own residuals; a mixed one to its fixed columns.
as_projection <- function(model) {
  if (offers(model, "random")) {
    columns <- decompose_columns(basis_matrix(model), NULL)
    return(new_model(columns, model[c("n", "working", "pearson")]))
  }
  if (offers(model, "unpenalized")) {
    return(model)
  }
  shares <- svd(basis_rows(model, model$n + seq_along(model$extra$working)), 0, model$rank)
  count <- max(round(model$df_model), 1)
  columns <- combine_basis(model, shares$v[, model$rank + 1 - seq_len(count), drop = FALSE])
  new_model(decompose_columns(do.call(cbind, columns), NULL), model[c("n", "working", "pearson")])
}

# The length of each weighted column times its coefficient.
column_parts <- function(model) {
  sqrt(colSums((triangle(model) * rep(model$coefficients, each = model$rank))^2))
}

# A plain double vector.
on_used_rows <- function(model, values) {
  if (!is.null(model$used)) {
    values <- .subset(values, model$used)
  }
  attributes(values) <- NULL
  as.double(values)
}

# `model`, such that `on_used_rows()` gives only these of its used `rows`.
restricted_to <- function(model, rows) {
  replace(model, c("used", "n"), list(model$used[rows] %||% rows, length(rows)))
}
