# Score tests of coefficients that a model with several equations lacks.

# For `equations` whose first `rank` coefficients are fitted, and whose others came by
# `with_part()`: the `scores` of those others and their expected `information`, each net of the
# fitted ones; the `slopes` by which the fitted ones would fall for each of them; whether each
# `is_new`; and `influence(columns)`, each case's part in some of the scores.
equation_extension <- function(equations, rank, derivatives = NULL) {
  derivatives <- derivatives %||% equation_derivatives(equations, TRUE)
  whole <- equation_information(equations, derivatives)
  own <- seq_len(rank)
  root <- information_root(whole[own, own, drop = FALSE])
  along <- backsolve(root, whole[own, -own, drop = FALSE], transpose = TRUE)
  information <- whole[-own, -own, drop = FALSE] - crossprod(along)
  slopes <- backsolve(root, along)
  directions <- rbind(-slopes, diag(ncol(slopes)))
  list(
    scores = drop(crossprod(directions, summed_scores(equations, derivatives$scores))),
    information = information, slopes = slopes,
    is_new = diag(information) > 1e-9 * diag(whole)[-own],
    influence = function(columns) {
      case_scores(equations, derivatives$scores, directions[, columns, drop = FALSE])
    }
  )
}

# The test of some `columns` of an `extension`, as `f_tail()` gives it, with the deviance that they
# would have `explained` and their one-step `estimates`. `design` is a model on the same rows, whose
# clusters and sampling weights the test allows for, as `design_test()` does.
equation_test <- function(extension, columns, design = NULL) {
  kept <- columns[extension$is_new[columns]]
  estimates <- numeric(length(columns))
  if (length(kept) == 0) {
    return(c(f_tail(NA_real_, 0, NA_real_), list(explained = 0, estimates = estimates)))
  }
  whitener <- whitening_directions(extension$information[kept, kept, drop = FALSE])
  effects <- drop(crossprod(whitener, extension$scores[kept]))
  estimates[match(kept, columns)] <- whitener %*% effects
  found <- if (is_design_based(design)) {
    shares <- unit_sums(extension$influence(kept) %*% whitener, design$unit)
    count <- nrow(shares)
    centred <- shares - rep(colMeans(shares), each = count)
    rao_scott_test(effects, crossprod(centred) * count / (count - 1), count - 1)
  } else {
    f_tail(mean(effects^2), as.double(length(effects)), Inf)
  }
  c(found, list(explained = sum(effects^2), estimates = estimates))
}
