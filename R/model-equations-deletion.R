# Deleting cases from a model with several equations. A step is Newton's, on the observed
# information without the case. Leverage is by the expected information, as it is in a GLM.

equation_deletion <- function(equations) {
  hat <- remembered(function(...) equation_leverage(equations))
  with_model <- function(name) {
    function(model, ...) {
      single <- function(kind) equation_singles(model, kind, hat)
      removed <- function(sets) equation_sets(model, sets, hat())
      deletion_operations(single, removed)[[name]](model, ...)
    }
  }
  list(
    case_measures = with_model("case_measures"), coef_changes = with_model("coef_changes"),
    group_changes = with_model("group_changes"), refit = equation_refit,
    refit_measures = equation_refit_measures, long_steps = equation_long_steps,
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
    pulls = part(own), shifts = part(length(own) + own),
    complement = replace(complement, is_lone, NA)
  )
}

# The cases without which a category is empty.
only_of_category <- function(equations) {
  which(category_counts(equations)[equations$y] == 1)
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
    pulls <- steps$pulls[rows %||% TRUE, , drop = FALSE]
    case_scores(some, pulls, as_coefficients(model, directions))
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
  counts <- category_counts(equations)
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
