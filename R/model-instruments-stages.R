# The columns of a fit by two-stage least squares, and their one decomposition.
#
# The *stages* have the weighted `columns` on the used rows, net of any absorbed effects: first the
# controls, then the excluded instruments, the endogenous regressors and the response. The fields
# `controls`, `excluded` and `endogenous` give their positions, and `regressors` that of each
# estimable coefficient's. `qr` and `qraux` decompose them all, with the triangular `factor`.
# With effects, `raw()` gives the columns as they were.

# `x` has the estimable columns. One that the instruments fit exactly is a control, by any name.
read_stages <- function(components, fields, x, absorbed) {
  z <- checked_finite(matrix_part(components$z, fields$used), "its matrix of instruments")
  y <- on_used_rows(fields, components$y)
  if (!is.null(components[["offset"]])) {
    y <- y - on_used_rows(fields, components$offset)
  }
  sources <- list(z, x, checked_finite(y, "its response"))
  own <- ncol(z) + seq_len(ncol(x))
  firsts <- run_kernel(rust_first_equals, fields$n, sources)[own]
  is_shared <- firsts <= ncol(z)
  others <- setdiff(seq_len(ncol(z)), firsts)
  picks <- c(own[is_shared], others, own[!is_shared], max(own) + 1)
  labels <- c(colnames(components$z), names(which(!is.na(components$coefficients))))
  columns <- picked_columns(sources, picks, fields$root_weights)
  stages <- sort_stages(
    decompose_stages(net_stage_columns(columns, absorbed)), labels[picks], match(own, picks),
    seq_len(sum(is_shared) + length(others))
  )
  if (!is.null(absorbed)) {
    stages$raw <- function() picked_columns(sources, picks[stages$order])
  }
  stages
}

# The columns at `picks` of some `matrices` side by side, times any `roots`.
picked_columns <- function(matrices, picks, roots = NULL) {
  run_kernel(rust_picked_columns, nrow(matrices[[1]]), matrices, as.integer(picks), roots)
}

# Weighted `columns`, net of the effects. A predictor that those explain is 0, not rounding error.
net_stage_columns <- function(columns, absorbed, has_response = TRUE,
                              net = net_of_effects(absorbed, columns)) {
  if (is.null(absorbed)) {
    return(columns)
  }
  squares <- function(x) diag(weighted_products(x, rep(1, nrow(x))))
  is_lost <- squares(net) <= 1e-18 * squares(columns)
  net[, is_lost & seq_along(is_lost) <= ncol(net) - has_response] <- 0
  net
}

decompose_stages <- function(columns) {
  found <- decompose_any(columns)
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
    found <- decompose_stages(picked_columns(list(found$columns), order))
  }
  c(found, list(
    order = order, names = labels[order], regressors = match(regressors, order),
    controls = seq_along(controls), excluded = match(excluded, order),
    endogenous = match(regressors[!is_control], order)
  ))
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
