# Measures of influence for a sample, whose yardstick is the covariance of its design.

# NULL unless `model` is judged by its design, as `lm` and `glm` fits are not. Otherwise the
# `covariance` for Cook's distance, its `whitener`, and the design's own `std_errors`. Where the
# design's covariance has too few degrees of freedom to be inverted, that for Cook's distance
# `is_pooled`: the model's times the mean design effect, as in Rao and Scott's first-order test.
design_yardstick <- function(model) {
  if (is.null(model$sampling) || is.null(model$survey %||% model$equations)) {
    return(NULL)
  }
  own <- with_design_errors(model)$covariance
  if (is.null(own) || model$is_perfect) {
    return(NULL)
  }
  inverse <- as_coefficients(model, diag(model$rank))
  on_basis <- triangle(model) %*% tcrossprod(own, triangle(model))
  spectrum <- eigen(on_basis, symmetric = TRUE)
  effects <- spectrum$values
  # A census has no sampling error.
  if (effects[1] <= 1e-14 * model$dispersion) {
    return(NULL)
  }
  is_pooled <- sampled_df(model) < model$rank + 2 || min(effects) < 1e-8 * effects[1]
  effects <- if (is_pooled) rep(mean(effects), model$rank) else effects
  errors <- sqrt(pmax(unname(diag(own)), 0))
  list(
    covariance = if (is_pooled) effects[1] * tcrossprod(inverse) else own, on_basis = on_basis,
    whitener = t(crossprod(spectrum$vectors, triangle(model)) / sqrt(effects)),
    std_errors = replace(errors, errors < 1e-7 * row_lengths(inverse) * sqrt(effects[1]), NA),
    is_pooled = is_pooled
  )
}

# Cook's distance for each row of `changes`. With some NA it is the least that the others imply.
design_distances <- function(yardstick, changes) {
  squares <- rowSums((changes %*% yardstick$whitener)^2)
  errors <- sqrt(diag(yardstick$covariance))
  correlation <- yardstick$covariance / tcrossprod(errors)
  for (row in which(is.na(squares) & rowSums(!is.na(changes)) > 0)) {
    known <- which(!is.na(changes[row, ]))
    root <- information_root(correlation[known, known, drop = FALSE])
    squares[row] <- sum(backsolve(root, changes[row, known] / errors[known], transpose = TRUE)^2)
  }
  squares / ncol(changes)
}

# The same for a `refit`, or without a `yardstick` the usual one.
distance_by <- function(yardstick, model, refit) {
  if (!refit$is_finite) {
    return(NA_real_)
  }
  if (is.null(yardstick)) {
    return(refit_distance(model, refit))
  }
  design_distances(yardstick, rbind(refit$changes))
}

# Every case's one-step DFBETA, with a column for each coefficient.
all_case_changes <- function(model) {
  do.call(cbind, compute(model, "coef_changes", seq_len(model$rank), FALSE)$columns)
}

# A function of some `rows` and their `changes`, a row for each, that gives their `cooksd` and
# `dffits` by the design. A fitted value rises with the case's response.
design_case_measures <- function(model, yardstick, residuals) {
  function(rows, changes) {
    distances <- design_distances(yardstick, changes)
    moves <- if (is.null(model$equations)) {
      basis <- basis_rows(model, rows)
      variances <- rowSums((basis %*% yardstick$on_basis) * basis)
      is_known <- variances > 1e-14 * max(yardstick$on_basis) * rowSums(basis^2)
      rowSums((basis %*% triangle(model)) * changes) / sqrt(ifelse(is_known, variances, NA))
    } else {
      sqrt(model$rank * distances)
    }
    list(cooksd = distances, dffits = sign(residuals[rows]) * abs(moves))
  }
}

# As a case table's deletion `answer`, with real refits for the `count` largest distances, or by
# default for the rough ones. COVRATIO would need the design's covariance without each case.
with_design_measures <- function(model, yardstick, answer, count, kind) {
  one_step <- answer$columns
  changes <- all_case_changes(model)
  by_design <- design_case_measures(model, yardstick, one_step$residual)
  answer$columns[c("cooksd", "dffits")] <- by_design(seq_len(model$n), changes)
  plan <- refit_plan(model, count, function() answer$columns$cooksd, yardstick, changes)
  answer <- with_exact_measures(model, answer, plan, kind, function(row, refit) {
    by_design(row, rbind(refit$changes + if (refit$is_finite) 0 else NA))
  })
  answer$columns$covratio <- rep(NA_real_, model$n)
  # As `row_measures()` has it for any other sample.
  scaled <- if (!is.null(model$equations)) c("rstandard", "rstudent")
  answer$columns[scaled] <- lapply(answer$columns[scaled], `/`, sqrt(model$sampling))
  answer
}

# The design `effect` by which the cutoffs for single cases shrink, since a case is then a smaller
# part of the variance; and whether the yardstick `is_pooled`. With `positions` it is that on those
# coefficients' own variances, and otherwise that on Cook's distance.
about_yardstick <- function(model, yardstick, positions = NULL) {
  if (is.null(yardstick)) {
    return(NULL)
  }
  parts <- new_reweighting(model)$influence(NULL, rep(1, model$n))
  shares <- if (is.null(positions)) {
    colSums((parts %*% yardstick$whitener)^2)
  } else {
    (colSums(parts^2) / yardstick$std_errors^2)[positions]
  }
  list(effect = 1 / mean(shares, na.rm = TRUE), is_pooled = yardstick$is_pooled)
}

# What a printout says of the yardstick, given what its result keeps `of` it.
yardstick_sentence <- function(of) {
  if (of$is_pooled) {
    paste(
      "Standard errors are design-based. That covariance cannot be inverted reliably, so Cook's",
      "distance uses the model's times the mean design effect."
    )
  } else {
    "Standard errors and Cook's distance are by the design-based covariance."
  }
}

# One step is left to stand once so many refits `running` are all `within` so many standard errors
# of it, and for a move of less than the `least`. There are at `most` so many refits.
rough_refits <- list(running = 10, within = 0.01, least = 0.05, most = 200)

# A plan, as `refit_plan()` gives it, for the cases or groups whose one-step `changes` are rough.
rough_plan <- function(yardstick, changes) {
  sizes <- Reduce(function(sizes, j) {
    pmax(sizes, abs(changes[, j]) / yardstick$std_errors[j], na.rm = TRUE)
  }, seq_len(ncol(changes)), numeric(nrow(changes)))
  rows <- largest(sizes, rough_refits$most)
  running <- 0
  list(rows = rows[sizes[rows] >= rough_refits$least], settles = function(row, refit) {
    errors <- abs(changes[row, ] + refit$changes) / yardstick$std_errors
    is_close <- refit$is_finite && max(errors, 0, na.rm = TRUE) < rough_refits$within
    running <<- if (is_close) running + 1 else 0
    running >= rough_refits$running
  })
}

# A table of cases, with what it keeps `of` any yardstick and how many of its `answer` were
# refitted.
with_yardstick_about <- function(result, of, answer) {
  attr(result, "about")$yardstick <- of
  attr(result, "about")$refitted <- answer[["refitted"]]
  result
}

design_effect_clause <- function(of, digits) {
  paste0(", where deff = ", format_number(of$effect, digits), " is the design effect")
}

# The design-based standard errors of a `refit` without some `rows`, which stay in the design.
sampled_errors_without <- function(model, rows, refit) {
  if (!is.null(model$survey)) {
    return(survey_errors_without(model, rows, refit))
  }
  reweighting <- new_reweighting(model)
  factors <- replace(rep(1, model$n), rows, 0)
  parts <- reweighting$influence(reweighting$refit(factors)$place, factors)
  replace(sampled_errors(model, parts), is.na(refit$changes), NA)
}
