# A robust fit, as the last step of its reweighted least squares. Deletion holds its scale fixed.
#
# Its *estimator* has functions of the linear predictor on the used rows: each case's `score`, which
# times its columns sums to 0 at the estimate; its `weights` in a step, and the `precisions` that
# those would be without robustness; and its `residuals` of a `kind`. It may also have `slopes`, the
# fall in each score as the predictor rises, and its own way to `solve`.

# The estimator that gives a residual r the weight `weight(r / scale)`. `frequencies` count cases.
m_estimator <- function(y, roots, weight, scale, frequencies = 1) {
  residuals <- function(eta, ...) roots * (y - eta)
  weights <- function(eta) frequencies * roots^2 * weight(residuals(eta) / scale)
  list(
    residuals = residuals, weights = weights, score = function(eta) weights(eta) * (y - eta),
    precisions = function(eta) roots^2 + 0 * eta
  )
}

# `model` is the fit at the same coefficients without robustness, and `x` its columns. `found` has
# the `estimator`, the `weights` and the `score` of the last step, the `dispersion` with its
# `efficiency`, and the `covariance` with whether it `allows_for_variance` that changes.
with_robustness <- function(model, x, found) {
  step <- reweighted_step(found$weights, found$score)
  eta <- on_used_rows(model, model$predictor + (model$exposure %||% 0))
  why <- "this fit is robust"
  reweighted <- new_model(model, decompose_columns(x, step$root_weights), step, list(
    x = x, plain = model, unweighted = unweighted_residuals(model),
    errors_on = function(rows, shift) robust_errors_on(model, found$estimator, eta, rows, shift),
    deviance = sum(step$working^2), dispersion = found$dispersion, covariance = found$covariance,
    df_dispersion = max(found$efficiency * model$df_residual, 2), likelihood = NULL,
    least_squares = NULL, caveat = if (!model$has_fixed_dispersion) "Held fixed: the robust scale.",
    lacks = list(quadratic = why, powers = why, likelihood = why, covariance = why),
    dealt_with = list(
      variance = if (found$allows_for_variance) {
        "The spread of the errors changes, but the fit's standard errors allow for that."
      },
      outliers = "Some cases lie far out, but the robust fit gives them little weight.",
      normality = "The errors are not normal, but the robust fit allows for that."
    )
  ))
  lengths <- abs(diag(triangle(reweighted)))
  if (any(lengths <= 1e-9 * abs(diag(triangle(model))))) {
    abort(
      "The robust fit gives no weight to any case that informs ",
      enumerate(names(model$coefficients)[lengths <= 1e-9 * abs(diag(triangle(model)))], 3),
      ". Merge rare levels, or use Huber's method."
    )
  }
  problem <- remembered(function(...) robust_problem(reweighted, found, eta))
  single <- remembered(function(kind) robust_deletions(reweighted, problem(), kind))
  removed <- function(sets) lapply(sets, robust_removal, model = reweighted, problem = problem())
  aliased <- triangle(model, model$rank + seq_along(model$aliased))
  new_model(reweighted, list(
    alias_columns = triangle(reweighted) %*% as_coefficients(model, aliased),
    operations = c(
      deletion_operations(single, removed),
      list(
        refit = function(model, rows) robust_refit(model, problem(), rows),
        on_scores = function(model, sandwich) robust_sandwich(model, problem(), sandwich),
        # The robust hat-values would favour the cases that fit well.
        representative_rows = function(model, count, hat) {
          representative_rows(model$plain, count, case_measures(model$plain, "hat")$columns$hat)
        }
      )
    )
  ))
}

reweighted_step <- function(weights, score) {
  roots <- sqrt(weights)
  list(root_weights = roots, working = replace(score / roots, roots == 0, 0))
}

# As `glm_errors_on()`. `model` is without robustness.
robust_errors_on <- function(model, estimator, eta, rows, shift) {
  eta[rows] <- eta[rows] + shift
  plain <- if (is.null(model$errors_on)) {
    list(pearson = estimator$residuals(eta)[rows], predictor = eta[rows])
  } else {
    replace(model$errors_on(rows, shift), "likelihood", NULL)
  }
  step <- reweighted_step(estimator$weights(eta)[rows], estimator$score(eta)[rows])
  replace(plain, names(step), step)
}

# What deletion needs: the unweighted `basis`, the `slopes`, and the `information` from them.
robust_problem <- function(model, found, eta) {
  estimator <- found$estimator
  basis <- model$x %*% as_coefficients(model, diag(model$rank))
  step <- 1e-4 * sqrt(model$dispersion / estimator$precisions(eta))
  slopes_at <- estimator$slopes %||% function(eta) {
    (estimator$score(eta - step) - estimator$score(eta + step)) / (2 * step)
  }
  slopes <- slopes_at(eta)
  information <- weighted_products(basis, slopes)
  # Where all the cases that inform something are past the bend, the weights must serve.
  if (!is_well_informed(information)) {
    slopes <- found$weights
    information <- diag(model$rank)
  }
  list(
    estimator = estimator, eta = eta, basis = basis, score = found$score, slopes = slopes,
    slopes_at = slopes_at, information = information
  )
}

is_well_informed <- function(information) {
  is_all_finite(information) && min(eigen(information, TRUE, only.values = TRUE)$values) > 0.01
}

# As `single()` in model-deletion.R, by one of Newton's steps.
robust_deletions <- function(model, problem, kind) {
  basis <- problem$basis
  squares <- row_squares(basis)
  hat <- pmin(squares * model$root_weights^2, 1)
  complement <- complement_of(hat)
  turn <- solve(problem$information)
  reach <- row_squares(basis, t(chol(turn)))
  spare <- 1 - problem$slopes * reach
  # Without some case too little may be left for Newton's step, and a reweighted one serves.
  weak <- which(spare < 0.1 * complement)
  reach[weak] <- squares[weak]
  pulls <- problem$score / replace(spare, weak, complement[weak]) + 0 * complement
  shifts <- reach * pulls
  residuals <- problem$estimator$residuals(problem$eta, kind)
  deleted <- problem$estimator$residuals(problem$eta - or_zero(shifts), kind) + 0 * shifts
  variances <- squares * problem$estimator$precisions(problem$eta)
  # A falling link turns the move in the mean round.
  sides <- ifelse(model$pearson * model$working < 0, -1, 1)
  list(
    hat = hat, complement = complement, residual = residuals, deleted = deleted,
    standardized = residuals / sqrt(complement),
    studentized = deleted / sqrt(1 + variances / complement),
    moves = function(directions, rows) {
      own <- matrix_part(basis, rows)
      is_weak <- (rows %||% seq_len(model$n)) %in% weak
      along <- own %*% (turn %*% directions)
      along[is_weak, ] <- own[is_weak, , drop = FALSE] %*% directions
      along * pulls[rows %||% TRUE]
    },
    move_squares = replace(row_squares(basis, turn), weak, squares[weak]) * pulls^2,
    own_move = sides * shifts / sqrt(pmax(squares, 1e-300)),
    dispersion = rep(model$dispersion, model$n)
  )
}

# As `removed()` there.
robust_removal <- function(rows, model, problem) {
  basis <- problem$basis[rows, , drop = FALSE]
  weighted <- basis * model$root_weights[rows]
  information <- problem$information - crossprod(basis, basis * problem$slopes[rows])
  if (!is_well_informed(information)) {
    information <- diag(model$rank) - crossprod(weighted)
  }
  score <- crossprod(basis, problem$score[rows])
  list(information = information, score = score, leverage = sum(weighted^2))
}

# The `sandwich` for least squares with the same scores, and then with the fit's own bread.
robust_sandwich <- function(model, problem, sandwich) {
  step <- reweighted_step(problem$estimator$precisions(problem$eta), problem$score)
  plain <- new_model(model, decompose_columns(model$x, step$root_weights), step, list(gram = NULL))
  inverse <- as_coefficients(model, diag(model$rank))
  factor <- triangle(plain)
  turn <- inverse %*% solve(problem$information, crossprod(factor %*% inverse, factor))
  found <- sandwich(plain)
  replace(found, "covariance", list(turn %*% matrix(found$covariance, model$rank) %*% t(turn)))
}

# As `row_refit()`: the estimating equations solved again, at the same scale.
robust_refit <- function(model, problem, rows) {
  estimator <- problem$estimator
  kept <- replace(rep(1, model$n), rows, 0)
  found <- (estimator$solve %||% solve_scores)(model, problem, kept)
  shifts <- drop(problem$basis %*% found$coordinates)
  eta <- problem$eta + shifts
  weights <- kept * estimator$weights(eta)
  errors <- estimator$residuals(eta, "deviance")[rows]
  refit <- refit_fields(
    model, rows, found$coordinates, weighted_products(problem$basis, weights),
    sum((estimator$score(eta)^2 / weights)[weights > 0]), list(
      basis = problem$basis[rows, , drop = FALSE] * sqrt(estimator$precisions(eta)[rows]),
      errors = errors, fitted_changes = (shifts * model$root_weights)[rows]
    )
  )
  refit[c("dispersion", "pearson_sum", "converged", "fall")] <- list(
    model$dispersion, model$dispersion * refit$df_residual, found$converged,
    sum(errors^2 / (1 + refit$leverages))
  )
  refit
}

# The change in the `coordinates` that makes the `kept` scores sum to 0. Reweighting is safe from
# afar, and Newton's method quick from near.
solve_scores <- function(model, problem, kept) {
  basis <- problem$basis
  coordinates <- numeric(model$rank)
  size <- Inf
  for (iteration in 1:500) {
    eta <- problem$eta + drop(basis %*% coordinates)
    score <- crossprod(basis, kept * problem$estimator$score(eta))
    if (!is_all_finite(score)) {
      return(list(coordinates = 0 * coordinates, converged = FALSE))
    }
    is_near <- size < 0.1 && iteration %% 4 != 0 && iteration < 40
    information <- if (is_near) weighted_products(basis, kept * problem$slopes_at(eta))
    if (!is_near || !is_well_informed(information)) {
      information <- weighted_products(basis, kept * problem$estimator$weights(eta))
    }
    half <- solve_information(model, information)$whitener
    step <- drop(half %*% crossprod(half, score))
    coordinates <- coordinates + step
    size <- sqrt(sum(step^2) / model$dispersion)
    if (size < 1e-10) {
      break
    }
  }
  list(coordinates = coordinates, converged = size < 1e-5)
}
