# The interactions that a model might lack, as candidates: see diagnose-form-candidates.R.
#
# A "product" multiplies the columns of two predictors. A "surface" lets the shape of a smooth
# change too, by taking the smooth's variable to its third power. Each has its variables' `degrees`.

# The candidates of one kind get at most this many columns in all.
most_product_columns <- 200

# A row for each pair of places in `mains` that no term of `crossing` has together, strongest first.
uncrossed_pairs <- function(mains, incidence, crossing = seq_len(ncol(incidence))) {
  pairs <- which(upper.tri(diag(min(length(mains), 30))), arr.ind = TRUE)
  is_open <- vapply(seq_len(nrow(pairs)), function(k) {
    own <- incidence[, mains[pairs[k, ]], drop = FALSE]
    both <- rowSums(own) > 0
    all(rowSums(own) < 2) && !any(colSums(incidence[both, crossing, drop = FALSE]) == sum(both))
  }, NA)
  pairs[is_open, , drop = FALSE]
}

# None of the `pairs` may take more columns than there is `room` for, and all of them only a
# `share` of the most.
pair_candidates <- function(kind, pairs, mains, variables, widths, room,
                            degrees = rep(1, length(mains)), share = 1) {
  widths <- widths * degrees
  columns <- widths[pairs[, 1]] * widths[pairs[, 2]]
  fits <- columns <= min(max(room, 1), 30)
  lapply(which(fits & cumsum(columns * fits) <= share * most_product_columns), function(k) {
    pair <- pairs[k, order(mains[pairs[k, ]])]
    list(
      kind = kind, power = NA, variables = variables[pair], terms = mains[pair],
      degrees = degrees[pair], subject = paste(mains[pair], collapse = ":")
    )
  })
}

# For a smooth of one number, with another, with a plain number or with an unordered factor.
surface_candidates <- function(model, mains, variables, widths, incidence, values, room) {
  if (length(model$smooths) == 0 || length(mains) < 2) {
    return(NULL)
  }
  classes <- variable_classes(model)[variables]
  is_smooth <- is_smooth_term(model, mains)
  is_curve <- vapply(seq_along(mains), FUN.VALUE = NA, function(i) {
    smooth <- smooth_of(model, mains[i])
    !is.null(smooth$call) && !smooth$is_random && classes[i] == "numeric" &&
      has_more_values(values(variables[i]), 5)
  })
  is_usable <- is_curve | (!is_smooth & classes %in% c("numeric", "factor"))
  pairs <- uncrossed_pairs(mains, incidence, is_smooth_term(model, seq_len(ncol(incidence))))
  in_pair <- function(is_such) is_such[pairs[, 1]] + is_such[pairs[, 2]]
  pairs <- pairs[in_pair(is_usable) == 2 & in_pair(is_curve) > 0, , drop = FALSE]
  pair_candidates("surface", pairs, mains, variables, widths, room, ifelse(is_curve, 3, 1))
}

# Each product of a power of a column from one of two `sides`, up to its side's degree, with such a
# power from the other. A product is the list of what it multiplies.
crossed_powers <- function(sides, degrees) {
  powers <- Map(sides, degrees, f = function(columns, degree) {
    do.call(c, lapply(seq_len(degree), function(times) {
      lapply(columns, function(column) rep(list(column), times))
    }))
  })
  do.call(c, lapply(powers[[1]], function(left) lapply(powers[[2]], c, left)))
}
