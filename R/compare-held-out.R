# Each case's prediction from the fit to the other folds, for any class of model.

# For the used rows, whose folds are `codes`; those past `count` are never held out. It gives each
# row's `predictor`, with any offset, and whether that `is_limit` of a separated fit; NA where the
# other folds cannot tell. For each fold it gives the others' `deviance` for each degree of freedom,
# and the change in the `coordinates` if they were refitted. With random effects it gives each row's
# `inflation`: the variance of its error of prediction over that of its own error.
held_out_predictions <- function(model, codes, count) {
  members <- unname(split(seq_along(codes), as_codes(codes, count)))
  is_large <- model$n > max(2e4, 500 * model$rank) && offers(model, "columns")
  if (!is.null(model$equations)) {
    return(held_out_equations(model, codes, members, is_large))
  }
  found <- list(
    shifts = rep(NA_real_, model$n), is_limit = logical(model$n), deviance = rep(NA_real_, count),
    coordinates = vector("list", count), is_rough = rep(TRUE, count),
    inflation = if (offers(model, "random")) rep(NA_real_, model$n)
  )
  if (is_large) {
    step <- if (is.null(model$plain)) fold_steps else robust_fold_steps
    found <- utils::modifyList(found, step(model, codes, members))
  }
  for (fold in which(found$is_rough & lengths(members) > 0)) {
    rows <- members[[fold]]
    refit <- compute(model, "refit", rows)
    is_limit <- is.infinite(refit$leverages) & !any(refit$is_inestimable) & offers(model, "columns")
    is_known <- refit$converged & (is.finite(refit$leverages) | is_limit)
    shifts <- if (is.null(model$plain)) {
      refit$fitted_changes / (model$root_weights[rows] %||% 1)
    } else {
      model$x[rows, , drop = FALSE] %*% as_coefficients(model, refit$coordinates)
    }
    found$shifts[rows] <- replace(shifts, !is_known, NA)
    found$is_limit[rows] <- is_limit & is_known
    found$deviance[fold] <- if (refit$df_residual > 0) refit$deviance / refit$df_residual else NA
    found$coordinates[[fold]] <- refit$coordinates
    if (!is.null(found$inflation)) {
      found$inflation[rows] <- 1 + refit$leverages
    }
  }
  predictor <- on_used_rows(model, model$predictor + (model$exposure %||% 0)) + found$shifts
  c(found[c("is_limit", "deviance", "coordinates")], list(
    predictor = predictor + (model$random$part %||% 0), members = members,
    inflation = found$inflation
  ))
}

# For several equations, each row's linear predictors `eta`. One step serves if the fit `is_large`.
held_out_equations <- function(model, codes, members, is_large) {
  equations <- model$equations
  steps <- if (is_large) {
    do.call(cbind, compute(model, "group_changes", codes, max(codes), seq_len(model$rank))[-(1:2)])
  }
  eta <- equations$eta * NA
  for (fold in which(lengths(members) > 0)) {
    rows <- members[[fold]]
    changes <- if (is_large) -steps[match(fold, sort(unique(codes))), ] else NA
    if (anyNA(changes)) {
      refit <- tryCatch(compute(model, "refit", rows), regdiag_error = stop_if_fatal)
      changes <- if (isTRUE(refit$converged) && !any(refit$is_inestimable)) refit$changes else NA
    }
    eta[rows, ] <- moved_equations(equations_on(equations, rows), rep_len(changes, model$rank))$eta
  }
  list(eta = eta)
}

# As `factor(codes, 1:count)`, which would turn each code into text.
as_codes <- function(codes, count) {
  structure(replace(codes, codes > count, NA), levels = as_labels(seq_len(count)), class = "factor")
}

# One step for all the folds at once. A fold `is_rough` if that will not do: it holds nearly all of
# the deviance, or the step is not exact and moves the fit far.
fold_steps <- function(model, codes, members) {
  count <- length(members)
  filled <- extra_filled(model, codes, count + 1L)
  moved <- on_cases(model, run_kernel(rust_group_predictions, model, filled, max(filled))$columns)
  moved <- moved[[1]]
  own <- if (offers(model, "additive")) model$pearson else on_used_rows(model, model$residuals())
  by_fold <- function(values) {
    c(run_kernel(rust_bin_sums, codes, or_zero(values)), numeric(count))[seq_len(count)]
  }
  left <- model$deviance - by_fold(own^2 - model$working * moved)
  is_far <- by_fold(moved^2) > 1e-3 * lengths(members) * model$dispersion
  list(
    shifts = replace(moved / (model$root_weights %||% 1), codes > count, NA),
    deviance = left / (model$df_residual - lengths(members)),
    is_rough = left < 1e-4 * model$deviance | (is_far & !offers(model, "quadratic"))
  )
}

# The same by the slope of psi, which the weights of a robust fit do not have.
robust_fold_steps <- function(model, codes, members) {
  changes <- compute(model, "group_changes", codes, max(codes), seq_len(model$rank))
  changes <- do.call(cbind, changes[-(1:2)])
  present <- sort(unique(codes))
  shifts <- rep(NA_real_, model$n)
  is_rough <- logical(length(members))
  for (fold in which(lengths(members) > 0)) {
    rows <- members[[fold]]
    shifts[rows] <- -model$x[rows, , drop = FALSE] %*% changes[match(fold, present), ]
    is_rough[fold] <- anyNA(shifts[rows])
  }
  list(shifts = shifts, is_rough = is_rough)
}

# The mean of the model's own response, from `held_out_predictions()`; NA where it is impossible.
held_out_means <- function(model, held) {
  if (is.null(model$family)) {
    return(held$predictor)
  }
  known <- which(!is.na(held$predictor))
  y <- model$response()[known]
  tried <- suppressWarnings(predict_rows(model$family, y, y * 0 + 1, held$predictor[known]))
  allowed <- replace(held$predictor, known[is.na(tried$residuals)], NA)
  means <- through(model$family$linkinv, allowed)
  limits <- which(held$is_limit)
  is_share <- family_kind(model$family) == "binomial"
  replace(means, limits, ifelse(means[limits] < 0.5, 0, if (is_share) 1 else NA))
}

# The same on the scale from which a `transformation` made the response of an additive model.
held_out_smeared <- function(model, held, transformation) {
  spreads <- 1 / (model$prior_roots() %||% rep(1, model$n))
  response <- model$response()
  errors <- (response - on_used_rows(model, model$predictor)) / spreads
  means <- held$predictor
  for (fold in which(lengths(held$members) > 0)) {
    rows <- held$members[[fold]]
    moves <- held$coordinates[[fold]]
    shifts <- if (is.null(moves)) {
      # After one step, the other folds' residuals are only centred again.
      spreads * (mean(errors[-rows]) - mean(errors))
    } else if (is.null(model$plain)) {
      predictor_shift(model, moves)
    } else {
      drop(model$x %*% as_coefficients(model, moves))
    }
    means[rows] <- smeared_means(
      transformation, held$predictor[rows], spreads[rows], (errors - shifts / spreads)[-rows],
      if (transformation$power < 0) finite_range(response[-rows]), max(2e6 %/% model$n, 16)
    )
  }
  means
}
