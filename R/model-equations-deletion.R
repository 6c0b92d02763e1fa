# Deleting cases from a model with several equations. A step is Newton's, on the observed
# information without the case. Leverage is by the expected information, as it is in a GLM.

equation_deletion <- function(equations) {
  hat <- remembered(function(...) equation_leverage(equations))
  with_model <- function(name) {
    function(model, ...) {
      single <- function(kind) equation_singles(model, kind, hat)
      deletion_operations(single, function(sets) equation_sets(model, sets, hat()))[[name]](model, ...)
    }
  }
  list(
    case_measures = with_model("case_measures"), coef_changes = with_model("coef_changes"),
    group_changes = with_model("group_changes"), refit = equation_refit,
    refit_measures = equation_refit_measures,
    long_steps = equation_long_steps,
    leverage = function(model) list(hat(), equation_distances(model))
  )
}

# As `no_long_steps()`. A step's error grows as the square of its length, and reaches 0.05 standard
# errors at about half of one. Those that come near that are refitted, as far as it is quick.
equation_long_steps <- function(model, distances) {
  is_long <- distances() * model$rank > 0.35^2
  affordable <- min(max(2e7 %/% (model$n * (model$rank + 20)^1.5), 2), 100)
  largest(distances(), min(sum(is_long, na.rm = TRUE), affordable))
}

equation_leverage <- function(equations) {
  derivatives <- equations$derivatives("expected")
  root <- information_root(equation_information(equations, derivatives))
  whitener <- backsolve(root, diag(nrow(root)))[kernel_order(equations), , drop = FALSE]
  run_kernel(rust_equation_leverage, for_equation_kernel(equations, derivatives), whitener)
}

# Mahalanobis's distances in the columns of all the parts.
equation_distances <- function(model) {
  x <- do.call(cbind, c(list(1), unname(lapply(model$equations$parts, `[[`, "x"))))
  found <- qr(x * (model$prior_roots() %||% 1))
  row_leverage(new_model(found[c("qr", "qraux", "rank")], list(
    n = model$n, has_intercept = TRUE, root_weights = model$prior_roots()
  )))[[2]]
}

# For each case: the `pulls` whose scores are its move, times the information; the `shifts` of its
# own linear predictors; and the `complement`, the share of the information's determinant left.
equation_steps <- function(model) {
  equations <- model$equations
  derivatives <- equations$derivatives("observed")
  whitener <- as_coefficients(model, diag(model$rank))[kernel_order(equations), , drop = FALSE]
  columns <- run_kernel(
    rust_equation_deletion, for_equation_kernel(equations, derivatives), whitener,
    derivatives$scores
  )
  own <- seq_len(ncol(equations$eta))
  complement <- columns[[length(columns)]]
  is_lone <- is.na(complement) | complement < 1e-10
  is_lone[only_of_category(equations)] <- TRUE
  part <- function(places) replace(do.call(cbind, columns[places]), is_lone, NA)
  list(
    pulls = part(own), shifts = part(length(own) + own), complement = replace(complement, is_lone, NA)
  )
}

# The cases without which a category is empty.
only_of_category <- function(equations) {
  if (!is.null(equations$outcome$levels)) which(tabulate(equations$y)[equations$y] == 1)
}

# As `single()` in model-deletion.R. Each field is formed when it is first read.
equation_singles <- function(model, kind, hat) {
  equations <- model$equations
  steps <- equations$steps(model)
  own <- list2env(list(complement = steps$complement, dispersion = 1))
  field <- function(name, make) once(own, name, make)
  field("hat", hat)
  field("residual", function() on_used_rows(model, model$residuals(kind)))
  field("deleted", function() moved_residuals(equations, -steps$shifts, kind))
  field("move_squares", function() pmax(rowSums(steps$pulls * steps$shifts), 0))
  field("own_move", function() sign(own$residual) * sqrt(own$move_squares))
  field("standardized", function() {
    own$residual / sqrt(pmax(1 - own$hat / ncol(equations$eta), 0)) + 0 * own$complement
  })
  # The fall in deviance: the case's own, and what the others gain without it.
  field("studentized", function() {
    gain <- rowSums(equations$derivatives("observed")$scores * steps$shifts)
    sign(own$residual) * sqrt(pmax(own$residual^2 + gain, 0))
  })
  own$moves <- function(directions, rows) {
    some <- if (is.null(rows)) equations else equations_on(equations, rows)
    case_scores(some, steps$pulls[rows %||% TRUE, , drop = FALSE], as_coefficients(model, directions))
  }
  own
}

moved_residuals <- function(equations, shifts, kind) {
  residuals <- equations$outcome$residuals(equations$eta + shifts, equations$y, kind)
  residuals * sqrt(equations$prior %||% 1)
}

# As `removed()` in model-deletion.R. A set that holds a whole category has no step.
equation_sets <- function(model, sets, hat) {
  equations <- model$equations
  whitener <- as_coefficients(model, diag(model$rank))
  derivatives <- equations$derivatives("observed")
  scores <- case_scores(equations, derivatives$scores, whitener)
  counts <- if (!is.null(equations$outcome$levels)) tabulate(equations$y)
  with_set_informations(equations, derivatives, sets, function(information, k) {
    rows <- sets[[k]]
    is_whole <- any(tabulate(equations$y[rows], length(counts)) == counts)
    list(
      information = diag(model$rank) - crossprod(whitener, information %*% whitener),
      score = colSums(scores[rows, , drop = FALSE]) + if (is_whole) NA else 0,
      leverage = sum(hat[rows])
    )
  })
}

# As `row_refit()`. Changes are from the exact maximum, which the fit may stop a little short of.
equation_refit <- function(model, rows) {
  whole <- model$equations$maximum()
  kept <- equations_on(whole$equations, setdiff(seq_len(model$n), rows))
  check_categories_left(model, kept, rows)
  lost <- lost_coefficients(kept, model$intercepts, kept$parts[length(rows) > 0])
  found <- if (length(rows) == 0) {
    replace(whole, "changes", list(0 * whole$changes))
  } else {
    maximize_equations(without_coefficients(kept, lost$dropped))
  }
  own <- setdiff(seq_len(model$rank), lost$dropped)
  filled <- function(values, filler = 0) replace(rep(filler, model$rank), own, values)
  changes <- filled(found$changes)
  deviance <- function(equations) sum(moved_residuals(equations, 0, "deviance")^2)
  root <- found$root %*% as_coefficients(model, diag(model$rank))[own, , drop = FALSE]
  list(
    changes = changes, coordinates = drop(triangle(model) %*% changes), root = root,
    log_information = if (length(lost$dropped) == 0) determinant(root)$modulus[[1]] * 2 else -Inf,
    unscaled = filled(row_lengths(backsolve(found$root, diag(length(own))))),
    is_inestimable = lost$is_inestimable, is_unbounded = filled(found$is_unbounded, FALSE),
    converged = found$converged, deviance = deviance(found$equations), dispersion = 1,
    fall = deviance(whole$equations) - deviance(found$equations),
    df_residual = as.double(model$n - length(rows) - length(own)),
    df_removed = as.double(length(rows) * kept$outcome$df - length(lost$dropped))
  )
}

check_categories_left <- function(model, kept, rows) {
  levels <- kept$outcome$levels
  empty <- if (!is.null(levels)) levels[tabulate(kept$y, length(levels)) == 0]
  if (length(empty) > 0) {
    abort(
      "Without ", name_cases(model, rows), " no case is in ", enumerate(empty), ", so the model ",
      "cannot be refitted. Merge that category with another, and fit it again."
    )
  }
}

# The coefficients to be `dropped` for the `kept` cases to estimate the rest, and whether each of
# the model's `is_inestimable`. A part without an intercept of its own has the thresholds for one.
lost_coefficients <- function(kept, intercepts = NULL, parts = kept$parts) {
  dropped <- integer()
  is_inestimable <- logical(equation_rank(kept))
  for (part in parts) {
    shared <- !0 %in% part$assign && identical(kept$outcome$family, "ordinal")
    found <- qr(cbind(if (shared) 1, part$x))
    aliased <- found$pivot[-seq_len(found$rank)]
    if (length(aliased) > 0) {
      x <- cbind(if (shared) 1, part$x)
      weights <- or_zero(qr.coef(found, x[, aliased, drop = FALSE])) * column_lengths(x)
      involved <- union(aliased, which(rowSums(abs(weights)) > 1e-7 * max(abs(weights)))) - shared
      dropped <- c(dropped, part$positions[aliased - shared, ])
      is_inestimable[c(part$positions[involved, ], if (0 %in% involved) intercepts)] <- TRUE
    }
  }
  list(dropped = dropped, is_inestimable = is_inestimable)
}

# The `equations` with the coefficients at some `positions` held where they are.
without_coefficients <- function(equations, positions) {
  places <- cumsum(!seq_len(equation_rank(equations)) %in% positions)
  parts <- lapply(equations$parts, function(part) {
    own <- which(!part$positions[, 1] %in% positions)
    replace(part, c("x", "positions"), list(
      matrix_part(part$x, NULL, own), matrix(places[part$positions[own, ]], length(own))
    ))
  })
  replace(equations, "parts", list(Filter(has_columns, parts)))
}

# As `row_refit_measures()`.
equation_refit_measures <- function(model, row, refit, kind, one_step) {
  own <- equations_on(model$equations, row)
  shifts <- equation_predictors(own$parts, refit$changes)
  distance <- if (refit$is_finite) squared_move(refit) else NA_real_
  residual <- one_step$residual[row]
  gain <- refit$fall - moved_residuals(own, 0, "deviance")^2
  c(
    sign(residual) * sqrt(max(residual^2 + gain, 0)), moved_residuals(own, shifts, kind), 1,
    cooks_distance(model, distance), sign(residual) * sqrt(distance),
    covariance_ratio(model, refit)
  )
}
