# Exact deletion of each case or group from two-stage least squares. The kernels, which have the
# formulas, name the cases and groups on which they would lose digits, and those are refitted.

two_stage_operations <- function(model, stages) {
  turned <- remembered(function(...) turned_stages(model, stages))
  single <- remembered(function(...) two_stage_deletions(model, stages, turned()))
  list(
    case_measures = function(model, measures, ...) {
      measures <- stats::setNames(nm = measures)
      deletion_answer(model, single(), lapply(measures, single_measure, model, single()))
    },
    coef_changes = function(model, positions, standardize, rows = NULL) {
      columns <- two_stage_changes(turned(), single(), positions)
      if (standardize) {
        sigma <- sqrt(single()$dispersion)
        units <- dfbetas_units(model)[positions]
        columns <- Map(function(changes, unit) changes / (unit * sigma), columns, units)
      }
      deletion_answer(model, single(), if (is.null(rows)) columns else lapply(columns, `[`, rows))
    },
    leverage = function(model) {
      list(single()$hat, predictor_distances(model), hat.first = single()$first_hat)
    },
    group_changes = function(model, codes, count, positions) {
      two_stage_groups(model, stages, turned(), single()$hat, codes, count, positions)
    },
    refit = function(model, rows) two_stage_refit(model, stages, rows),
    bends = function(model, bends) two_stage_bends(model, stages, bends),
    sample = function(model, ...) two_stage_sample(model, stages, ...)
  )
}

# The fit as the kernels read it. The instruments' basis times `turn` begins with the projected
# regressors, and `inverse` takes those coordinates to the coefficients.
turned_stages <- function(model, stages) {
  size <- length(stages$controls) + length(stages$excluded)
  count <- length(stages$endogenous)
  regressors <- c(stages$controls, stages$endogenous)
  second <- qr(stages$factor[stages$excluded, stages$endogenous, drop = FALSE], tol = 0)
  turn <- diag(size)
  turn[stages$excluded, stages$excluded] <- qr.Q(second, complete = TRUE)
  own <- seq_along(regressors)
  factor <- crossprod(turn[, own, drop = FALSE], stages$factor[seq_len(size), regressors])
  inverse <- backsolve(factor, diag(model$rank))
  last <- length(stages$controls) + seq_len(count)
  c(first_stage(stages), list(
    controls = length(stages$controls), endogenous = count, spare = size - model$rank, turn = turn,
    inverse = inverse[match(stages$regressors, regressors), , drop = FALSE],
    first_residuals = stages$first_residuals %*% inverse[last, last, drop = FALSE],
    residuals = model$working, df_residual = as.double(model$df_residual),
    absorbed_hat = if (!is.null(model$absorbed)) absorbed_leverage(model$absorbed)
  ))
}

# As `single()` in model-deletion.R, but for `moves`. The `suspects` have been refitted, and the
# `changes` in the coefficients have a column for each.
two_stage_deletions <- function(model, stages, turned) {
  found <- run_kernel(rust_two_stage_cases, turned)
  own <- found$columns
  rows <- found$suspects
  refits <- without_each_set(model, stages, as.list(rows), function(row, kept) {
    refit <- two_stage_refit(model, stages, row, kept)
    list(values = refitted_case(model, stages, row, refit, turned), changes = -refit$changes)
  })
  for (name in if (length(rows) > 0) names(refits[[1]]$values)) {
    own[[name]][rows] <- vapply(refits, function(refit) refit$values[[name]], 0)
  }
  c(own, list(
    studentized = own$standardized, residual = model$working, suspects = rows,
    changes = matrix(vapply(refits, `[[`, numeric(model$rank), "changes"), model$rank)
  ))
}

# What the kernel gives for a case, from the `refit` without it.
refitted_case <- function(model, stages, row, refit, turned) {
  absorbed <- turned$absorbed_hat[row] %||% 0
  x <- stages$columns[row, stages$regressors]
  variance <- absorbed + sum(crossprod(turned$inverse, x)^2)
  values <- c(
    complement = exp(refit$log_information), deleted = refit$errors,
    standardized = refit$errors / sqrt(1 + refit$leverages),
    move_squares = sum(refit$coordinates^2) + absorbed * refit$errors^2,
    own_move = -refit$fitted_changes / sqrt(variance), dispersion = refit$dispersion
  )
  if (any(refit$is_inestimable)) replace(values, TRUE, NA) else values
}

# Each case's part in the coefficients at `positions`, as a list. `own` has the deletions.
two_stage_changes <- function(turned, own, positions) {
  directions <- t(turned$inverse[positions, , drop = FALSE])
  last <- turned$controls + seq_len(turned$endogenous)
  along <- combine_basis(turned, turned$turn[, seq_len(nrow(directions))] %*% directions)
  is_lost <- is.na(own$complement[own$suspects])
  lapply(seq_along(positions), function(j) {
    first <- drop(turned$first_residuals %*% directions[last, j])
    changes <- along[[j]] * own$deleted + first * own$first_pull
    replace(changes, own$suspects, replace(own$changes[positions[j], ], is_lost, NA))
  })
}

# As `row_group_changes()`.
two_stage_groups <- function(model, stages, turned, hat, codes, count, positions) {
  instruments <- do.call(cbind, combine_basis(turned, turned$turn))
  spare <- crossprod(instruments[, -seq_len(model$rank), drop = FALSE], model$working)
  columns <- cbind(instruments, turned$first_residuals, model$working)
  halves <- within_effects(model, columns, codes, count, -1 / 2)
  falls <- do.call(cbind, run_kernel(rust_two_stage_groups, turned, halves, spare, codes, count))
  found <- cbind(rowSums(falls^2), tcrossprod(falls, turned$inverse[positions, , drop = FALSE]))
  if (!is.null(model$absorbed)) {
    found[, 1] <- found[, 1] + effects_moves(model, turned, columns, or_zero(falls), codes)
  }
  suspects <- which(is.na(falls[, 1]))
  sets <- split(which(codes %in% suspects), codes[codes %in% suspects])
  refits <- without_each_set(model, stages, sets, function(rows, kept) {
    refit <- two_stage_refit(model, stages, rows, kept)
    c(squared_move(refit), replace(-refit$changes, refit$is_inestimable, NA)[positions])
  })
  found[suspects, ] <- do.call(rbind, refits)
  found <- cbind(group_sums(cbind(hat), codes, count), found)
  lapply(seq_len(ncol(found)), function(j) found[, j])
}

# `columns` times a `power` of what the effects leave within each group.
within_effects <- function(model, columns, codes, count, power) {
  if (is.null(model$absorbed)) {
    return(columns)
  }
  group_powers(model$absorbed, columns, codes, count, power)$values
}

# For each group, the squared change in the effects' fit, given the `falls` in the coordinates.
effects_moves <- function(model, turned, columns, falls, codes) {
  own <- falls[codes, , drop = FALSE]
  last <- turned$controls + seq_len(turned$endogenous)
  left <- model$working + rowSums(columns[, seq_len(model$rank), drop = FALSE] * own) +
    rowSums(turned$first_residuals * own[, last, drop = FALSE])
  errors <- within_effects(model, left, codes, nrow(falls), -1)
  pmax(drop(group_sums(cbind(errors * (errors - left)), codes, nrow(falls))), 0)
}
