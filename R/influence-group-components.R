# A mixed model's variance components as a *point*, in which the likelihood is nearly quadratic.
#
# A term's covariance over the dispersion is T (exp(A) - I) T', where T T' is the sampling
# covariance of a typical level's effects. A is so like a logarithm where the effects are large, and
# like the covariance itself near 0, where a logarithm would have no end. It is positive
# semidefinite. A point has the free entries of each A, as in influence/components.rs.

# For `terms` whose columns have these root weights: each term's `unit` T, the matrix that `spreads`
# its `entries` of a point over A, and the `sizes` of the free matrices; with the fit's own `point`.
component_space <- function(terms, roots = NULL) {
  parts <- lapply(terms, function(term) {
    information <- crossprod(term$columns * (roots %||% 1)) / length(term$labels)
    part <- component_shape(term, information)
    scaled <- if (term$shape == "other") diag(part$size, ncol(term$root)) else
      solve(part$unit, term$root, tol = 0)
    logarithm <- on_eigenvalues(tcrossprod(scaled), log1p)
    c(part, list(point = drop(c(logarithm) %*% part$spreads) / colSums(part$spreads^2)))
  })
  points <- lapply(parts, `[[`, "point")
  list(
    parts = Map(c, parts, lapply(runs_of(lengths(points)), function(own) list(entries = own))),
    sizes = as.double(unlist(lapply(parts, `[[`, "sizes"))), point = unlist(points)
  )
}

component_shape <- function(term, information) {
  width <- ncol(term$root)
  lengths <- sqrt(diag(information))
  lengths[lengths == 0] <- 1
  if (term$shape == "other") {
    # A root of 0 has lost its pattern, and may grow as independent effects.
    pattern <- if (any(term$root != 0)) term$root else diag(width)
    typical <- sqrt(sum(pattern * (information %*% pattern)) / width)
    return(list(
      unit = pattern / typical, spreads = cbind(c(diag(width))), sizes = 1,
      size = typical * any(term$root != 0)
    ))
  }
  cells <- which(lower.tri(information, diag = TRUE), arr.ind = TRUE)
  if (term$shape == "diagonal") {
    cells <- cells[cells[, 1] == cells[, 2], , drop = FALSE]
    information <- diag(0, width)
  }
  spreads <- apply(cells, 1, function(cell) {
    own <- replace(diag(0, width), rbind(cell, rev(cell)), 1)
    own / sqrt(sum(own))
  })
  correlations <- information / tcrossprod(lengths)
  diag(correlations) <- 1 + 1e-12
  list(
    unit = backsolve(chol(correlations), diag(width)) / lengths,
    spreads = matrix(spreads, width^2),
    sizes = if (term$shape == "diagonal") rep(1, width) else width
  )
}

# A symmetric matrix with `change` applied to its eigenvalues, of which none is negative.
on_eigenvalues <- function(matrix, change) {
  if (length(matrix) == 1) {
    return(replace(matrix, 1, change(max(matrix, 0))))
  }
  spectrum <- eigen(matrix, symmetric = TRUE)
  spectrum$vectors %*% (change(pmax(spectrum$values, 0)) * t(spectrum$vectors))
}

# Each term's A at a `point`, with `change` applied to its eigenvalues.
component_matrices <- function(space, point, change) {
  lapply(space$parts, function(part) {
    on_eigenvalues(matrix(part$spreads %*% point[part$entries], nrow(part$unit)), change)
  })
}

# The same as a point.
changed_point <- function(space, point, change) {
  unlist(Map(space$parts, component_matrices(space, point, change), f = function(part, own) {
    drop(c(own) %*% part$spreads) / colSums(part$spreads^2)
  }))
}

# `terms` with the roots of a `point`.
terms_at_point <- function(terms, space, point) {
  roots <- component_matrices(space, point, function(values) sqrt(expm1(values)))
  for (i in seq_along(terms)) {
    terms[[i]]$root <- space$parts[[i]]$unit %*% roots[[i]]
  }
  terms
}

# The components that are reported: their `names`, `labels`, `kinds`, and the terms that are their
# `owners`. A term of another shape has one, the root mean square of its standard deviations.
component_list <- function(terms, has_sigma) {
  each <- lapply(seq_along(terms), function(i) {
    term <- terms[[i]]
    effects <- colnames(term$columns)
    pairs <- correlated_pairs(term)
    sds <- if (term$shape == "other" && length(effects) > 1) "all" else effects
    joined <- function(by) c(sds, paste(effects[pairs[, 2]], effects[pairs[, 1]], sep = by))
    kinds <- rep(c("sd", "cor"), c(length(sds), nrow(pairs)))
    shown <- sub("(Intercept)", "1", joined(", "), fixed = TRUE)
    list(
      names = paste(kinds, term$name, joined("."), sep = "."),
      labels = paste0(kinds, "(", shown, " | ", term$name, ")"), kinds = kinds,
      owners = rep(i, length(kinds))
    )
  })
  sigma <- list(names = "sigma", labels = "sigma", kinds = "sigma", owners = 0L)
  found <- Reduce(function(all, own) Map(c, all, own), c(each, if (has_sigma) list(sigma)))
  replace(found, "names", list(make.unique(found$names)))
}

correlated_pairs <- function(term) {
  which(lower.tri(term$root) & term$shape == "general", arr.ind = TRUE)
}

# Those components, with variances in place of standard deviations. `grown` has a row with
# exp(A) - I for each of the `dispersions`.
component_values <- function(terms, space, grown, dispersions, has_sigma) {
  each <- Map(terms, space$parts, f = function(term, part) {
    width <- nrow(part$unit)
    covariances <- tcrossprod(
      grown[, part$entries, drop = FALSE], kronecker(part$unit, part$unit) %*% part$spreads
    )
    variances <- pmax(covariances[, diag(width) == 1, drop = FALSE], 0)
    pairs <- correlated_pairs(term)
    scales <- sqrt(variances[, pairs[, 1], drop = FALSE] * variances[, pairs[, 2], drop = FALSE])
    correlations <- covariances[, pairs[, 1] + width * (pairs[, 2] - 1), drop = FALSE] / scales
    cbind(
      dispersions * if (term$shape == "other") rowMeans(variances) else variances,
      replace(pmin(pmax(correlations, -1), 1), which(scales == 0), NA)
    )
  })
  unname(cbind(do.call(cbind, each), if (has_sigma) dispersions))
}
