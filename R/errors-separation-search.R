# Finding separation. A direction b separates if sides * (x b) is never negative and
# sometimes positive, and x b is 0 wherever `sides` is.

# The separated `rows`, and for each coefficient the sign of its limit: 0 if it is finite,
# and NA if it can have either.
find_separation <- function(model, sides) {
  found <- separated_rows(model, sides)
  rows <- found$rows
  if (length(rows) == 0) {
    return(list(rows = integer(), signs = numeric(model$rank)))
  }
  free <- free_rays(found$x, extra_filled(model, sides), rows)
  list(rows = rows, signs = limit_signs(free, model$coefficients))
}

# Those signs, from the `free_rays()` of the separated rows.
limit_signs <- function(free, coefficients) {
  sign_of <- function(j) {
    if (all(free$directions[j, ] == 0)) {
      return(0)
    }
    # By Farkas' lemma, a coefficient has one sign just if it is a positive sum of the rays.
    unit <- free$directions[j, ] / max(abs(free$directions[j, ]))
    is_implied <- function(side) sum(cone_residual(free$rays, side * unit)^2) < 1e-14
    sides <- c(1, -1) * if (coefficients[[j]] < 0) -1 else 1
    Find(is_implied, sides) %||% NA_real_
  }
  vapply(seq_along(coefficients), sign_of, 0)
}

# Those `rows`, and the model matrix `x` if it was needed to find them.
separated_rows <- function(model, sides) {
  # A penalty holds its directions back, as does a case that is not at a limit.
  sides <- extra_filled(model, sides)
  whole <- with_extra_rows(model)
  suspects <- unproven(sides, whole$working, residualize(whole, whole$working), whole$root_weights)
  if (length(suspects) == 0) {
    return(list(rows = integer()))
  }
  x <- used_model_matrix(model, "The search for separation")
  x <- if (is.null(model$extra)) x else rbind(x, model$extra$columns)
  suspects <- widen_suspects(x, whole, sides, suspects)
  list(rows = suspects[strictly_separable(free_rays(x, sides, suspects)$rays)], x = x)
}

# Residuals that are orthogonal to x, and all have the signs of `sides`, prove that no
# direction separates. These cases spoil that proof, or have a part in it that rounding could make.
unproven <- function(sides, residuals, left, root_weights) {
  rounding <- function(values) 1e-12 * sqrt(sum_of_squares(values, "residuals"))
  # A wider net first, which needs only one vector as long as the data. A residual has its side.
  slack <- max(rounding(residuals) * max(root_weights) / min(root_weights), 1e-9)
  near <- which(sides * (left - residuals / 2) <= slack)
  if (length(near) == 0) {
    return(near)
  }
  noise <- rounding(residuals * root_weights) / root_weights[near]
  least <- pmax(abs(residuals[near]) / 2, noise, 1e-9)
  near[sides[near] != 0 & sides[near] * left[near] <= least]
}

# Adds cases until the others have such a proof among themselves.
widen_suspects <- function(x, model, sides, suspects) {
  for (round in 1:5) {
    rest <- which(!replace(logical(length(sides)), suspects, TRUE))
    if (all(sides[rest] == 0)) {
      break
    }
    weighted <- x[rest, , drop = FALSE] * model$root_weights[rest]
    left <- qr.resid(qr(weighted, tol = 1e-11), model$working[rest])
    more <- rest[unproven(sides[rest], model$working[rest], left, model$root_weights[rest])]
    if (length(more) == 0) {
      return(suspects)
    }
    suspects <- sort(c(suspects, more))
  }
  which(sides != 0)
}

# The `directions` that leave all but `rows` as they are, as columns, and what each does for
# those rows, as `rays` of length 1 or 0. The directions are mixed to spread the rays evenly.
# If the columns of `x` are themselves directions, those are the `basis`.
free_rays <- function(x, sides, rows, basis = NULL) {
  directions <- null_directions(x[-rows, , drop = FALSE])
  own <- x[rows, , drop = FALSE] * sides[rows]
  rays <- cleared_product(own, directions)
  directions <- if (is.null(basis)) directions else cleared_product(basis, directions)
  unit_rows <- function(rays) rays / pmax(sqrt(rowSums(rays^2)), 1e-300)
  for (round in seq_len(3 * (ncol(rays) > 0))) {
    factor <- qr.R(qr(if (round == 1) rays else unit_rows(rays), tol = 0))
    if (nrow(factor) < ncol(factor) || any(diag(factor) == 0)) {
      break
    }
    mixer <- backsolve(factor, diag(ncol(rays)))
    rays <- rays %*% mixer
    directions <- directions %*% mixer
  }
  list(directions = directions, rays = unit_rows(rays))
}

# A matrix product, with 0 where its terms cancel but for rounding.
cleared_product <- function(left, right) {
  product <- left %*% right
  replace(product, abs(product) <= 1e-9 * (abs(left) %*% abs(right)), 0)
}

# A basis of the b with x b = 0, whose entries are exactly 0 for columns that take no part.
null_directions <- function(x) {
  if (nrow(x) == 0) {
    return(diag(ncol(x)))
  }
  decomposition <- qr(x, tol = 1e-9)
  is_own <- seq_len(ncol(x)) <= decomposition$rank
  directions <- diag(ncol(x))[, !is_own, drop = FALSE]
  if (any(is_own) && !all(is_own)) {
    factor <- qr.R(decomposition)[which(is_own), , drop = FALSE]
    parts <- -backsolve(factor[, is_own, drop = FALSE], factor[, !is_own, drop = FALSE])
    sizes <- abs(parts) * column_lengths(factor[, is_own, drop = FALSE])
    parts[sizes <= 1e-9 * rep(colSums(sizes), each = nrow(sizes))] <- 0
    directions[is_own, ] <- parts
  }
  directions[order(decomposition$pivot), , drop = FALSE]
}

# Whether each ray can be made positive while none is negative. A direction that does so for
# some can be scaled to outweigh any other, so those then stop constraining the rest.
strictly_separable <- function(rays) {
  is_found <- logical(nrow(rays))
  while (ncol(rays) > 0 && !all(is_found)) {
    open <- rays[!is_found, , drop = FALSE]
    direction <- -cone_residual(open, -colSums(open))
    length <- sqrt(sum(direction^2))
    is_positive <- drop(open %*% direction) > 1e-8 * length
    if (length < 1e-9 + 1e-13 * nrow(open) || !any(is_positive)) {
      break
    }
    is_found[!is_found] <- is_positive
  }
  is_found
}

# `target` less its nearest positive combination of the `rays`. Few rays take part, so they
# are sought in a pool that grows by those that would gain most.
cone_residual <- function(rays, target) {
  pool <- integer()
  residual <- target
  repeat {
    gains <- drop(rays %*% residual)
    gains[pool] <- 0
    more <- largest(pmax(gains, 0), 20 * ncol(rays))
    more <- more[gains[more] > least_gain(residual, target)]
    if (length(more) == 0) {
      return(residual)
    }
    pool <- c(pool, more)
    residual <- nonnegative_residual(t(rays[pool, , drop = FALSE]), target)
  }
}

least_gain <- function(residual, target) {
  1e-10 * sqrt(sum(residual^2)) + 1e-14 * sqrt(sum(target^2))
}

# Lawson and Hanson's least squares with weights that may not be negative.
nonnegative_residual <- function(columns, target) {
  active <- integer()
  weights <- numeric()
  residual <- target
  for (step in seq_len(100 + 20 * nrow(columns))) {
    gains <- replace(drop(residual %*% columns), active, 0)
    if (max(gains) <= least_gain(residual, target)) {
      break
    }
    active <- c(active, which.max(gains))
    weights <- c(weights, 0)
    repeat {
      fit <- stats::.lm.fit(columns[, active, drop = FALSE], target, tol = 1e-12)
      trial <- replace(
        0 * weights, fit$pivot[seq_len(fit$rank)], fit$coefficients[seq_len(fit$rank)]
      )
      if (all(trial > 0)) {
        break
      }
      shares <- ifelse(trial > 0, Inf, weights / pmax(weights - trial, 1e-300))
      weights <- (weights + min(shares) * (trial - weights))[-which.min(shares)]
      active <- active[-which.min(shares)]
    }
    weights <- trial
    residual <- fit$residuals
  }
  residual
}
