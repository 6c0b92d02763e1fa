# Slow references for `compare_fits()`.

# Each case's `loss(refit, held_out)`, from a real `fit(training)` without each of the `folds`.
refitted_losses <- function(data, folds, fit, loss) {
  unsplit(lapply(split(seq_along(folds), folds), function(rows) {
    unname(loss(fit(data[-rows, ]), data[rows, ]))
  }), folds)
}

# `losses` has a column for each model.
expect_losses <- function(result, type, losses, tolerance = 1e-7) {
  found <- summary(result)
  above <- losses - losses[, which.min(colMeans(losses))]
  errors <- function(values) apply(values, 2, stats::sd) / sqrt(nrow(values))
  expect_identical(unique(found$loss.type), type)
  expect_close(found$loss, colMeans(losses), tolerance)
  expect_close(found$loss.std.error, errors(losses), tolerance)
  expect_close(found$difference, colMeans(above), tolerance, floor = min(abs(found$loss)))
  expect_close(found$difference.std.error, errors(above), tolerance, floor = min(abs(found$loss)))
}

# The outcome of comparing a `fit` to these `cases` with itself, which must print and plot.
expect_comparable <- function(fit, cases, diagnoses = FALSE) {
  folds <- stats::setNames(as.integer(sub("r", "", cases, fixed = TRUE)) %% 7, cases)
  folds <- if (anyNA(folds) || length(folds) == 1) 7 else folds
  result <- quietly(compare_fits(one = fit, other = fit, diagnoses = diagnoses, folds = folds))
  numbers <- Filter(is.double, c(unclass(result), summary(result)))
  expect_false(any(vapply(numbers, function(values) any(is.nan(values)), NA)))
  expect_true(holds_only_data(result))
  expect_true(!anyNA(summary(result)$loss) || any(grepl("^No loss", about(result)$remarks)))
  printout <- utils::capture.output(print(result))
  expect_lte(length(printout), 30)
  expect_lte(max(nchar(printout, "width")), 80)
  expect_false(any(grepl("NaN|\\bNA\\b", printout[-(1:3)][!grepl("^gNA", printout[-(1:3)])])))
  expect_gt(length(expect_silent(drawn_by(plot(result)))), 0)
  result
}

# For a `result` of `expect_comparable()`: the mean deviance of the cases that can be predicted.
expect_fold_loss <- function(result, cell) {
  design <- design_of(cell$whole)
  folds <- as.integer(sub("r", "", design$cases, fixed = TRUE)) %% 7
  means <- rep(NA_real_, length(folds))
  for (rows in split(seq_along(folds), folds)) {
    refit <- reference_glm(cell, replace(design$prior, rows, 0))
    is_lost <- is.na(refit$coefficients)
    is_known <- rowSums(design$x[rows, is_lost, drop = FALSE] != 0) == 0
    means[rows[is_known]] <- design$family$linkinv(refit$predictor[rows[is_known]])
  }
  is_known <- !is.na(means) & vapply(means, function(mu) isTRUE(design$family$validmu(mu)), NA)
  losses <- design$family$dev.resids(design$y[is_known], means[is_known], design$prior[is_known])
  expect_close(summary(result)$loss[1], sum(losses) / sum(design$prior[is_known]), 1e-6)
}

# The `coefficients` of a real refit with these `weights`, and its `predictor` for every used row.
reference_glm <- function(cell, weights, y = design_of(cell$whole)$y) {
  design <- design_of(cell$whole)
  rows <- weights > 0
  coefficients <- suppressWarnings(stats::glm.fit(
    design$x[rows, , drop = FALSE], y[rows], weights[rows], estimable(cell$whole),
    offset = design$offset[rows], family = design$family,
    control = list(epsilon = 1e-14, maxit = 200)
  ))$coefficients
  predictor <- drop(design$x %*% replace(coefficients, is.na(coefficients), 0)) + design$offset
  list(coefficients = coefficients, predictor = unname(predictor))
}
