# The maximum of the likelihood of several equations, by Newton's method: see fit-equations.R.

# An upper triangle with the cross-products `information`. Away from a maximum, or where estimates
# run to infinity, it takes the size of each curvature, and at least a little.
information_root <- function(information) {
  scale <- sqrt(pmax(abs(diag(information)), 1e-100))
  scaled <- information / tcrossprod(scale)
  root <- tryCatch(chol(scaled), error = function(error) NULL)
  if (is.null(root) || min(diag(root)) < 3e-7) {
    spectrum <- eigen(scaled, symmetric = TRUE)
    root <- qr.R(qr(t(spectrum$vectors) * sqrt(pmax(abs(spectrum$values), 1e-13)), tol = 0))
  }
  root * rep(scale, each = length(scale))
}

# Newton's step: its `changes` in the coefficients; its `gain`, twice the rise in log-likelihood
# that it promises; and the `root` of the information.
equation_step <- function(equations, derivatives = equation_derivatives(equations)) {
  root <- information_root(equation_information(equations, derivatives))
  coordinates <- backsolve(root, summed_scores(equations, derivatives$scores), transpose = TRUE)
  list(changes = backsolve(root, coordinates), gain = sum(coordinates^2), root = root)
}

# The maximum of the likelihood: the `equations` there, with the `changes` that lead to it, the
# `log_likelihood` and the `root` of the information; whether the search has `converged`; and
# whether each coefficient `is_unbounded`, since it still moves when the likelihood no longer rises.
maximize_equations <- function(equations, steps = 60) {
  changes <- numeric(equation_rank(equations))
  value <- equation_likelihood(equations)
  for (iteration in seq_len(steps)) {
    step <- equation_step(equations)
    is_last <- step$gain < 1e-8
    taken <- rising_step(equations, step$changes, value - 1e-12 * abs(value), is_last)
    if (!is.null(taken)) {
      equations <- taken$equations
      changes <- changes + taken$changes
      value <- taken$value
    }
    if (is_last || is.null(taken)) {
      break
    }
  }
  converged <- step$gain < 1e-5
  list(
    equations = equations, changes = changes, log_likelihood = value, root = step$root,
    converged = converged, is_unbounded = converged & step_reach(equations, step$changes) > 0.03
  )
}

# The first of a step and its halves whose log-likelihood is at `least` this; NULL if there is none.
# A nearly flat likelihood can ask for a step of any length, so it starts from a bounded one.
rising_step <- function(equations, changes, least, is_once) {
  shift <- equation_predictors(equations$parts, changes)
  longest <- min(1, 10 / max(abs(finite_range(shift))))
  for (share in longest / 2^(if (is_once) 0 else 0:25)) {
    moved <- replace(equations, "eta", list(equations$eta + share * shift))
    value <- equation_likelihood(moved)
    if (value >= least) {
      return(list(equations = moved, changes = share * changes, value = value))
    }
  }
}

# How far each of the `changes` in the coefficients can move a linear predictor.
step_reach <- function(equations, changes) {
  reach <- lapply(equations$parts, function(part) {
    sizes <- vapply(seq_len(ncol(part$x)), function(j) max(abs(finite_range(part$x[, j]))), 0)
    outer(sizes, apply(abs(part$loadings), 2, max))
  })
  abs(changes) * unlist(reach, use.names = FALSE)[order(kernel_order(equations))]
}
