# The slopes of an ordinal model at each threshold, from a binary fit there, and Brant's test.

# For each threshold, the fit of whether a case is below it, as `maximize_equations()`. Its one part
# has the columns of the location, and then those of the thresholds. Any scale stays as fitted,
# and so do the slopes of some `held` columns.
threshold_fits <- function(equations, steps = 60, held = integer()) {
  outcome <- equations$outcome
  parts <- equations$parts
  x <- parts[["thresholds"]]$x
  x <- if (is.null(parts$location)) x else cbind(location_sign(equations) * parts$location$x, x)
  x[, held] <- 0
  cuts <- outcome$cuts(equations$eta)
  if (outcome$is_scaled) {
    x <- x / exp(equations$eta[, ncol(cuts) + 1])
  }
  lapply(seq_len(ncol(cuts)), function(j) {
    binary <- list(
      outcome = ordinal_outcome(c("below", "above"), outcome$link), y = 1L + (equations$y > j),
      prior = equations$prior, eta = cuts[, j, drop = FALSE]
    )
    fit <- maximize_equations(with_part(binary, x, 1), steps)
    replace(fit, "is_unbounded", list(fit$is_unbounded | (!fit$converged && steps > 1)))
  })
}

# How a slope enters the predictors.
location_sign <- function(equations) {
  equations$parts$location$loadings[1] %||% -1
}

# Plain data on those `fits` of `model`: the `thresholds`; each coefficient's name and term, as
# `names` and `owners`; and with a row for each and a column for each threshold, the slope as
# `fitted`, its separate `estimate`, and that one's `error`. An infinite estimate has none. Nominal
# effects are among them, signed as slopes. `design` is as for `equation_test()`.
threshold_slopes <- function(model, fits, design = model) {
  equations <- model$equations
  levels <- equations$outcome$levels
  parts <- Filter(Negate(is.null), equations$parts[c("location", "thresholds")])
  of_parts <- function(get) unlist(lapply(parts, get), use.names = FALSE)
  fitted <- location_sign(equations) * do.call(rbind, lapply(parts, function(part) {
    own <- matrix(model$coefficients[part$positions], nrow(part$positions))
    tcrossprod(own, part$loadings[seq_along(fits), , drop = FALSE])
  }))
  of_fits <- function(get) matrix(unlist(lapply(fits, get)), nrow(fitted))
  is_nominal <- seq_len(nrow(fitted)) > length(parts$location$positions)
  estimate <- fitted + ifelse(is_nominal, location_sign(equations), 1) * of_fits(\(fit) fit$changes)
  error <- of_fits(function(fit) binary_errors(fit, design))
  is_lost <- of_fits(function(fit) fit$is_unbounded)
  estimate[is_lost] <- (Inf * sign(estimate - fitted))[is_lost]
  estimate[is.nan(estimate) | of_fits(\(fit) fit$is_unbounded & !fit$converged)] <- NA
  owners <- of_parts(function(part) model$assign[part$positions[, 1]])
  slope_rows(which(owners > 0), slopes = list(
    thresholds = paste(levels[-length(levels)], levels[-1], sep = "|"),
    names = of_parts(function(part) part$columns), owners = c("", term_labels(model))[owners + 1],
    fitted = unname(fitted), estimate = unname(estimate), error = replace(error, is_lost, NA)
  ))
}

slope_rows <- function(slopes, rows) {
  slopes[c("names", "owners")] <- lapply(slopes[c("names", "owners")], `[`, rows)
  tables <- c("fitted", "estimate", "error")
  replace(slopes, tables, lapply(slopes[tables], function(table) table[rows, , drop = FALSE]))
}

binary_errors <- function(fit, design) {
  inverse <- chol2inv(fit$root)
  if (!is_design_based(design)) {
    return(sqrt(diag(inverse)))
  }
  moves <- case_scores(fit$equations, equation_derivatives(fit$equations)$scores, inverse)
  moves <- unit_sums(moves, design$unit)
  sqrt(colSums(moves^2) * nrow(moves) / (nrow(moves) - 1))
}

# The covariance of the first `count` coefficients of all the `fits`, threshold by threshold. The
# scores of a case at two thresholds covary as its two indicators do.
brant_covariance <- function(fits, count) {
  sides <- lapply(fits, function(fit) {
    law <- fit$equations$outcome$latent
    z <- drop(fit$equations$eta)
    x <- fit$equations$parts[[1]]$x
    over <- function(chance) ifelse(chance > 1e-290, law$density(z) / chance, 0)
    side <- list(lower = over(law$tail(z, FALSE)), upper = over(law$tail(z)))
    inverse <- chol2inv(information_root(crossprod(x * sqrt(side$lower * side$upper))))
    c(side, list(moves = x %*% inverse[, seq_len(count), drop = FALSE]))
  })
  places <- matrix(seq_len(count * length(fits)), count)
  covariance <- diag(length(places))
  for (k in seq_along(fits)) {
    for (j in seq_len(k)) {
      block <- crossprod(sides[[j]]$moves * (sides[[j]]$lower * sides[[k]]$upper), sides[[k]]$moves)
      covariance[places[, j], places[, k]] <- block
      covariance[places[, k], places[, j]] <- t(block)
    }
  }
  covariance
}

# A function from some terms to Wald's `statistic` for their slopes' being equal, or else the
# `fault` for which they have none.
brant_statistics <- function(departures, fits) {
  count <- length(departures$owners)
  covariance <- brant_covariance(fits, count)
  of_fits <- function(name) unlist(lapply(fits, function(fit) fit[[name]][seq_len(count)]))
  function(terms, given) {
    is_tested <- departures$owners %in% terms
    own <- which(rep(is_tested, length(fits)))
    if (any(of_fits("is_unbounded")[own])) {
      return(list(fault = "a slope has no finite estimate at some threshold"))
    }
    if (any(vapply(terms, has_empty_category, NA, departures = departures))) {
      return(list(fault = "a level has no case in some category"))
    }
    contrasts <- kronecker(departures$contrasts, diag(sum(is_tested)))
    root <- tryCatch(
      chol(crossprod(contrasts, covariance[own, own] %*% contrasts)), error = function(error) NULL
    )
    if (is.null(root)) {
      return(list(fault = "the binary fits cross so far that their slopes have no covariance"))
    }
    differences <- crossprod(contrasts, of_fits("changes")[own])
    list(statistic = sum(backsolve(root, differences, transpose = TRUE)^2))
  }
}

# Whether a `term` has a coefficient for each of some groups, one of which lacks a category. Its
# fits at two thresholds then agree with no error at all, and Wald's test rejects most right models.
has_empty_category <- function(departures, term) {
  x <- departures$x[, departures$owners %in% c(term, departures$margins(term)), drop = FALSE]
  groups <- value_levels(drop(x %*% log(seq_len(ncol(x)) + pi)))
  length(groups$values) <= ncol(x) + 1 && any(table(groups$codes, departures$equations$y) == 0)
}
