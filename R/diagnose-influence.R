# The check for a few cases that decide a slope.

diagnose_influence <- function(evidence) {
  model <- evidence$model
  check_single_cases(model, "A measure of influence")
  outliers <- serious_outliers(evidence)
  moving <- if (is.null(outliers)) moving_cases(evidence) else moving_outliers(evidence)
  findings <- Filter(Negate(is.null), list(
    deciding_case(evidence, outliers), bending_case(evidence),
    curving_cases(evidence, outliers %||% moving$rows[isTRUE(moving$matters)])
  ))
  if (length(findings) == 0 || isTRUE(moving$matters || moving$is_notable)) {
    findings <- c(findings, list(moving))
  }
  marked <- unique(unlist(lapply(findings, function(found) {
    if (isTRUE(found$matters || found$is_notable)) utils::head(found$rows, 3)
  })))
  list(findings = findings, panel = influence_panel(evidence, marked))
}

influence_panel <- function(evidence, marked) {
  columns <- evidence$cases$columns
  list(
    hat = columns$hat, rstudent = columns$rstudent, rows = marked,
    labels = used_labels(evidence$model, as.integer(marked))
  )
}

# `change` is that of the coefficient at `position`, and `size` the same in standard errors.
movement_finding <- function(evidence, rows, position, change, size, ..., is_stuck = FALSE) {
  finding(
    "movement", coefficient_owners(evidence$model)[position], size, ..., rows = rows,
    facts = list(position = position, change = change, is_stuck = is_stuck)
  )
}

moving_outliers <- function(evidence) {
  found <- evidence$outliers
  if (!found$is_moving) {
    return(moving_cases(evidence))
  }
  movement_finding(
    evidence, found$rows, found$position, found$change, found$shift, found$p_value, matters = TRUE,
    gain = found$gain
  )
}

# The case that moves a slope most, and up to two more if each adds much to that.
moving_cases <- function(evidence) {
  model <- evidence$model
  columns <- evidence$cases$columns
  pool <- largest(slope_distances(model, columns), 20)
  pool <- pool[columns$hat[pool] < (ncol(model$equations$eta) %||% 1) - 1e-6]
  errors <- standard_errors(model)
  shifts_without <- if (length(pool) > 0) set_shifts(model, pool, errors)
  singles <- matrix(vapply(seq_along(pool), function(k) shifts_without(k), errors), model$rank)
  position <- if (length(pool) > 0) worst_position(evidence$focus, apply(abs(singles), 1, max))
  if (length(position) == 0) {
    return(finding("fine", facts = list(reason = "No case can be deleted and leave a slope.")))
  }
  set <- which.max(signif(abs(singles[position, ]), 8))
  first <- shift <- singles[position, set]
  # Most of the cases must stay, for the fit without the others to mean anything.
  for (more in seq_len(min(2, max(model$df_residual %/% 4 - 1, 0)))) {
    shifts <- vapply(seq_along(pool), function(k) shifts_without(union(set, k))[position], 0)
    best <- which.max(shifts * sign(shift))
    if (isTRUE((shifts[best] - shift) / first >= thresholds$joining)) {
      set <- c(set, best)
      shift <- shifts[best]
    }
  }
  is_exact <- all(offers(model, "quadratic"), updates_basis(model))
  # The single changes of two cases in one absorbed level may be one and the same.
  is_rough <- abs(first) >= evidence$limits$shift || (length(set) > 1 && !is.null(model$absorbed))
  is_stuck <- FALSE
  if (is_rough && !is_exact) {
    exact <- function(refit) refit$changes[position] / errors[position]
    refit <- refit_without(model, pool[set])
    first <- exact(refit_without(model, pool[set[1]]))
    shift <- exact(refit)
    # A search that fails leaves every change unknown, and says nothing of this coefficient.
    is_stuck <- !any(refit$converged, refit$is_unbounded[position])
  }
  movement_finding(
    evidence, pool[set], position, shift * errors[position], if (is.na(shift)) Inf else abs(shift),
    is_notable = !isTRUE(abs(first) < evidence$limits$shift),
    matters = isTRUE(abs(first) >= thresholds$lone_shift * evidence$limits$shift),
    gain = max(columns$rstudent[pool[set[1]]]^2 / model$total, 0, na.rm = TRUE), is_stuck = is_stuck
  )
}

# The cases that a curve rests on, unless most are already `named`; NULL if there are none.
curving_cases <- function(evidence, named) {
  curves <- tryCatch(evidence$curves, regdiag_error = function(error) NULL)
  curve <- Find(function(curve) isTRUE(mean(curve$facts$extremes %in% named) < 0.5), curves)
  if (!is.null(curve)) {
    finding(
      "fragile", curve$term, p_value = curve$p_value, matters = TRUE, gain = curve$gain,
      rows = curve$facts$extremes, facts = list(is_pair = length(curve$facts$shape$variables) > 1)
    )
  }
}

# Whether deleting a case is deleting its row of the problem.
deletes_rows <- function(model) {
  offers(model, "independence") && offers(model, "likelihood")
}

# Whether the basis alone then tells what that does.
updates_basis <- function(model) {
  deletes_rows(model) && has_own_columns(model) && offers(model, "problem")
}

# The Cook's distances among these `columns`, without the part that moves absorbed effects.
slope_distances <- function(model, columns) {
  if (is.null(model$absorbed)) {
    return(columns$cooksd)
  }
  columns$cooksd * pmax(1 - absorbed_leverage(model$absorbed) / columns$hat, 0)
}

# A function from some places in the `pool` of rows to how far their deletion moves each slope, in
# `errors`. It takes one step; or adds those of single cases, if that is all there is to go by.
set_shifts <- function(model, pool, errors) {
  if (!updates_basis(model)) {
    changes <- compute(model, "coef_changes", seq_len(model$rank), FALSE, pool)$columns
    singles <- -do.call(rbind, changes) / errors
    return(function(set) rowSums(singles[, set, drop = FALSE]))
  }
  basis <- basis_rows(model, pool)
  pulls <- as_coefficients(model, t(basis)) / errors
  function(set) {
    spare <- diag(length(set)) - tcrossprod(basis[set, , drop = FALSE])
    if (det(spare) < 1e-9) {
      return(numeric(model$rank))
    }
    -drop(pulls[, set, drop = FALSE] %*% solve(spare, model$working[pool[set]]))
  }
}

# The case that most bends a smooth toward itself; NULL if none does much. A curve is free to follow
# the cases at its ends, so it must move twice as far as a slope.
bending_case <- function(evidence) {
  model <- evidence$model
  row <- if (length(model$smooths) > 0) largest(evidence$cases$columns$cooksd, 1)
  limit <- thresholds$smooth_shift * evidence$limits$shift
  if (!isTRUE(evidence$cases$columns$cooksd[row] * model$df_model >= limit^2)) {
    return(NULL)
  }
  changes <- refit_without(model, row)$changes
  positions <- smooth_positions(model)
  root <- covariance_root(model) * sqrt(model$dispersion)
  sizes <- vapply(positions, FUN.VALUE = 0, function(own) {
    x <- model$x[row, own]
    abs(sum(x * changes[own])) / sqrt(sum((x %*% root[own, , drop = FALSE])^2))
  })
  best <- largest(sizes, 1)
  name <- names(model$smooths)[best]
  is_wanted <- is.null(evidence$terms) || name %in% focus_terms(evidence)
  if (isTRUE(sizes[best] >= limit) && is_wanted) {
    finding(
      "bending", name, sizes[best], matters = sizes[best] >= thresholds$lone_shift * limit,
      is_notable = TRUE, rows = row
    )
  }
}

# A case with a hat-value near 1 has no residual by which to judge it. NULL if there is none.
deciding_case <- function(evidence, outliers) {
  model <- evidence$model
  hat <- slope_leverage(model, evidence$cases$columns$hat)
  rows <- largest(hat, min(model$rank, 50))
  rows <- setdiff(rows[hat[rows] >= thresholds$deciding_hat], outliers)
  if (length(rows) == 0) {
    return(NULL)
  }
  inverse <- as_coefficients(model, t(basis_rows(model, rows)))
  shares <- (inverse / unscaled_errors(model))^2 * is_predictor(model)
  positions <- apply(signif(shares, 8), 2, which.max)
  # A level with one case, or a count far above the rest, is no surprise.
  is_serious <- positions %in% intersect(measured_columns(model), unlist(evidence$focus)) &
    (is.null(model$root_weights) | rows %in% evidence$cases$hat_one)
  chosen <- which.max(is_serious)
  finding(
    "deciding", coefficient_owners(model)[positions[chosen]], matters = is_serious[chosen],
    is_notable = TRUE, rows = rows[chosen],
    facts = list(position = positions[chosen], hat = hat[rows[chosen]])
  )
}
