# Whether a predictor matters to the variance, given the others. The log of the variance is taken
# as linear in the others, and the test is the score test of adding the one.

# A p-value for each of the `predictors`; NA where there is no such test.
conditional_variance_tests <- function(model, distribution, predictors, squares, method) {
  is_possible <- distribution$kind == "gaussian" && !is_design_based(model) &&
    method %in% c("koenker", "breusch-pagan")
  problem <- if (is_possible) log_variance_problem(predictors, squares)
  if (is.null(problem)) {
    return(rep(NA_real_, length(predictors)))
  }
  all <- seq_along(problem$owners)
  whole <- fit_log_variance(problem, all, numeric(length(all)))
  vapply(seq_along(predictors), FUN.VALUE = 0, function(j) {
    others <- which(problem$owners != j)
    without <- fit_log_variance(problem, others, whole$slopes * (problem$owners != j))
    added <- extension_fit(without$extension, all)
    df <- added$df - without$step$df
    if (!without$converged || df == 0 || added$df >= model$n - 1) {
      return(NA_real_)
    }
    auxiliary <- list(
      cases = model$n, rank = df, explained = max(added$explained - without$step$explained, 0),
      total = added$explained + added$left
    )
    squares_test(checked_auxiliary(auxiliary, ""), 1, method)$p.value
  })
}

# The predictors' standardized columns `x`, their `cross`-products and `owners`, and the `squares`.
# NULL if they are too many.
log_variance_problem <- function(predictors, squares) {
  designs <- lapply(predictors, function(predictor) predictor$columns("none"))
  columns <- lapply(designs, `[[`, "columns")
  is_absorbed <- !vapply(designs, function(design) is.null(design$codes), NA)
  if (any(is_absorbed) || sum(lengths(columns)) > min(100, 5e7 / length(squares))) {
    return(NULL)
  }
  x <- vapply(unlist(columns, recursive = FALSE), FUN.VALUE = squares, function(values) {
    centred <- values - mean(values)
    centred / max(abs(finite_range(centred)), .Machine$double.xmin)
  })
  list(
    x = x, cross = weighted_products(matrix_part(x, NULL), rep(1, nrow(x))),
    owners = rep(seq_along(columns), lengths(columns)),
    # A level that is fitted exactly would send its log variance down for ever.
    squares = pmax(squares, 1e-12 * mean(squares))
  )
}

# Fisher's scoring for the `slopes` of some `columns`, from those given. At the end, the `extension`
# regresses the squares over their fit on all the columns, and the `step` does on the chosen.
fit_log_variance <- function(problem, columns, slopes) {
  cases <- length(problem$squares)
  at <- function(slopes) {
    ratios <- problem$squares * exp(-drop(problem$x %*% slopes))
    # With the constant at its best, this is what the fit makes least.
    list(slopes = slopes, loss = mean(ratios), ratios = ratios)
  }
  now <- at(slopes)
  if (!isTRUE(now$loss < mean(problem$squares))) {
    now <- at(0 * slopes)
  }
  for (iteration in 1:200) {
    errors <- now$ratios / now$loss - 1
    scores <- drop(crossprod(problem$x, errors))
    extension <- list(
      cross = rbind(cbind(problem$cross, scores), c(scores, sum(errors^2))),
      is_new = diag(problem$cross) > 0
    )
    step <- extension_fit(extension, columns)
    if (step$explained <= 1e-10 * cases) {
      break
    }
    change <- replace(0 * slopes, columns, step$coefficients)
    for (length in 2^-(0:30)) {
      moved <- at(now$slopes + length * change)
      if (isTRUE(log(moved$loss / now$loss) <= -0.25 * length * step$explained / cases)) break
    }
    now <- moved
  }
  list(slopes = now$slopes, extension = extension, step = step, converged = step$explained < 0.01)
}
