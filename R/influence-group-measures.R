# The changes that the steps of influence-group-steps.R imply, and their standard errors.

# The components as in `component_list()`, with their `std_errors`; and the `whitener` that takes a
# change in the point and the log dispersion to standard errors. Both are from the curvature of the
# criterion with every group, which `is_flat` if it does not determine them all.
component_scales <- function(model, space, steps) {
  terms <- model$random$terms
  has_sigma <- is.null(model$likelihood)
  count <- length(steps$centre)
  last <- nrow(steps$points)
  information <- matrix(steps$hessians[last, ], count) / 2
  spectrum <- eigen(information, symmetric = TRUE)
  whitener <- sqrt(pmax(abs(spectrum$values), 1e-6)) * t(spectrum$vectors)
  if (has_sigma) {
    df <- model$n - model$random$is_reml * model$rank
    whitener <- rbind(cbind(whitener, 0), sqrt(df / 2) * c(-steps$slopes, 1))
  }
  # The delta method, by differences.
  shifts <- 1e-5 * rbind(0, diag(count + 1))[seq_len(nrow(whitener) + 1), , drop = FALSE]
  grown <- apply(shifts, 1, function(own) {
    changed_point(space, steps$centre + own[seq_len(count)], expm1)
  })
  dispersions <- exp(steps$log_dispersion[last] + shifts[, count + 1])
  values <- component_values(terms, space, t(matrix(grown, count)), dispersions, has_sigma)
  slopes <- (t(values[-1, , drop = FALSE]) - values[1, ]) / 1e-5
  errors <- sqrt(rowSums((slopes %*% solve(whitener, tol = 0))^2))
  listed <- component_list(terms, has_sigma)
  # That of a standard deviation would grow without limit near 0.
  of_roots <- pmin(errors / (2 * sqrt(abs(values[1, ]))), sqrt(errors))
  c(listed, list(
    std_errors = ifelse(listed$kinds == "cor", pmin(errors, 1), of_roots), whitener = whitener,
    is_flat = is_flat_somewhere(information)
  ))
}

# Whether the `information` on some combination of the components is within its own error of 0.
is_flat_somewhere <- function(information) {
  scaled <- information / tcrossprod(sqrt(pmax(abs(diag(information)), 1e-3)))
  min(abs(eigen(scaled, symmetric = TRUE, only.values = TRUE)$values)) < newton_spacing
}

# The `coefficients` and `components` of `mixed_group_effects()`; each group's `size`, the longer
# of its two moves in standard errors; and whether its step `is_rough`.
group_effects_of <- function(model, unit, space, steps, scales) {
  own <- seq_len(unit$count)
  falls <- function(values) {
    values[c(is.na(steps$value[own]), FALSE), ] <- NA
    rep(values[unit$count + 1, ], each = unit$count) - values[own, , drop = FALSE]
  }
  has_sigma <- "sigma" %in% scales$kinds
  terms <- model$random$terms
  values <- component_values(terms, space, steps$grown, exp(steps$log_dispersion), has_sigma)
  values[, scales$kinds != "cor"] <- sqrt(values[, scales$kinds != "cor"])
  moves <- falls(cbind(steps$points, if (has_sigma) steps$log_dispersion))
  squares <- list(components = rowSums(tcrossprod(moves, scales$whitener)^2))
  changes <- falls(steps$coefficients)
  squares$coefficients <- coefficient_squares(model, changes)

  # One level says nothing of the variance between levels.
  is_lone <- cbind(FALSE, vapply(terms, levels_left, numeric(unit$count), unit) < 2)
  is_unknown <- is_lone[, scales$owners + 1, drop = FALSE]
  size <- sqrt(pmax(squares$components, squares$coefficients))
  is_doubtful <- is.na(size) | steps$is_doubtful[own] > steps$is_doubtful[unit$count + 1]
  # At given components a linear model's coefficients are exact, and a GLMM's are one step.
  is_long <- sqrt(squares$components) > rough_step[["length"]] |
    (!has_sigma & size > rough_step[["glmm"]])
  # The error of a step, in standard errors, is about half its length in those times its own.
  error <- sqrt(squares$components * rowSums(moves^2)) / 2 +
    rounding_in_steps(terms, space) + if (has_sigma) 0 else misplaced_pulls(model, unit)
  list(
    coefficients = list(
      changes = changes, std_errors = standard_errors(model),
      distance = squares$coefficients / model$rank
    ),
    components = c(scales[c("names", "labels", "kinds", "std_errors")], list(
      estimates = values[unit$count + 1, ], changes = replace(falls(values), is_unknown, NA),
      distance = replace(squares$components / ncol(moves), rowSums(is_lone) > 0, NA)
    )),
    size = replace(size, is_doubtful, Inf),
    is_rough = is_doubtful | is_long | error > rough_step[["error"]]
  )
}

# Where two groupings both dwarf the errors, a group's block loses the digits that each would.
rounding_in_steps <- function(terms, space) {
  sizes <- vapply(space$parts, function(part) max(space$point[part$entries]), 0)
  sizes <- sort(tapply(sizes, field_of(terms, "name"), max), decreasing = TRUE)
  levels <- min(lengths(lapply(terms, `[[`, "labels")))
  if (length(sizes) < 2) 0 else 1e-15 * exp(sizes[[1]] + sizes[[2]]) / (newton_spacing^2 * levels)
}

# The squared length of each row of `changes`, in the coefficients' own covariance. With some NA it
# is the least that the others imply.
coefficient_squares <- function(model, changes) {
  root <- covariance_root(model) * sqrt(model$dispersion)
  errors <- sqrt(rowSums(root^2))
  scaled <- t(changes) / errors
  squares <- colSums(solve(root / errors, scaled, tol = 0)^2)
  for (group in which(is.na(squares) & colSums(!is.na(scaled)) > 0)) {
    is_known <- !is.na(scaled[, group])
    own <- qr.R(qr(t(root[is_known, , drop = FALSE] / errors[is_known]), tol = 0))
    squares[group] <- sum(backsolve(own, scaled[is_known, group], transpose = TRUE)^2)
  }
  squares
}

# How many levels of a `term` have a case outside each group of a `unit`.
levels_left <- function(term, unit) {
  owners <- effect_owners(list(term), unit)[seq_along(term$labels)]
  length(owners) - as.double(tabulate(owners, unit$count))
}
