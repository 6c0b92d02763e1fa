# A gam's penalty, and the least-squares problem that has it.

# The model without its errors. The penalty is taken from the smooths, or else from the covariance;
# either must give the fit's own coefficients.
penalized_model <- function(fit, fields, x) {
  for (penalty_root in list(stated_penalty, implied_penalty)) {
    root <- penalty_root(fit, x, fields$root_weights)
    model <- if (!is.null(root)) penalized_problem(fit, fields, x, root)
    if (!is.null(model) && isTRUE(distance_from_solution(model) < 0.25)) {
      return(model)
    }
  }
  abort(
    "The coefficients of this gam do not follow from its smooths and penalties as regdiag reads ",
    "them. Check that it converged, or fit it with s(), te() and ti() alone."
  )
}

# NULL if the fit has penalties besides those of its smooths.
stated_penalty <- function(fit, ...) {
  smooths <- Filter(function(smooth) !isTRUE(smooth$fixed), fit$smooth)
  parts <- unlist(recursive = FALSE, lapply(smooths, function(smooth) {
    Map(list, matrix = smooth$S, rank = smooth$rank[seq_along(smooth$S)], first = smooth$first.para)
  }))
  parameters <- fit$full.sp %||% fit$sp
  if (length(parameters) != length(parts) || any(c("H", "min.sp") %in% names(fit$call))) {
    return(NULL)
  }
  width <- length(fit$coefficients)
  roots <- Map(parts, parameters, f = function(part, parameter) {
    root <- matrix(0, part$rank, width)
    root[, part$first - 1 + seq_len(ncol(part$matrix))] <- matrix_root(part$matrix, part$rank)
    sqrt(parameter) * root
  })
  do.call(rbind, c(list(matrix(0, 0, width)), roots))
}

implied_penalty <- function(fit, x, roots) {
  scales <- sqrt(diag(fit$Vp))
  precision <- tryCatch(chol2inv(chol(fit$Vp / tcrossprod(scales))), error = function(error) NULL)
  if (!is.null(precision)) {
    penalty <- precision * fit$sig2 - crossprod(x * (roots %||% 1)) * tcrossprod(scales)
    matrix_root(penalty, ncol(x)) / rep(scales, each = ncol(x))
  }
}

# So many rows, whose cross-products are the symmetric `matrix` if that is its `rank`.
matrix_root <- function(matrix, rank) {
  spectrum <- eigen(matrix, symmetric = TRUE)
  t(spectrum$vectors[, seq_len(rank), drop = FALSE]) * sqrt(pmax(spectrum$values[seq_len(rank)], 0))
}

penalized_problem <- function(fit, fields, x, root) {
  estimates <- fit$coefficients
  penalty <- if (nrow(root) > 0) penalty_rows(-drop(root %*% estimates))
  problem <- decompose_columns(x, fields$root_weights, root)
  pivot <- seq_along(estimates)
  if (isTRUE(fit$rank < length(estimates))) {
    # mgcv either sets an aliased coefficient to 0, or shares its part among the others.
    pivot <- order(estimates == 0)
    factor <- qr(triangle(problem)[, pivot], tol = 1e-9)
    pivot <- pivot[factor$pivot]
    own <- pivot[seq_len(factor$rank)]
    aliased <- setdiff(pivot, own)
    relations <- qr.coef(qr(triangle(problem, own), tol = 0), triangle(problem, aliased))
    estimates[own] <- estimates[own] + drop(relations %*% estimates[aliased])
    x <- x[, own, drop = FALSE]
    root <- root[, own, drop = FALSE]
    problem <- decompose_columns(x, fields$root_weights, root)
    problem$alias_columns <- triangle(problem) %*% relations
  }
  own <- seq_len(problem$rank)
  model <- new_model(fields, problem, list(
    pivot = pivot, coefficients = estimates[pivot[own]], aliased = names(estimates)[pivot[-own]],
    x = x, extra = if (!is.null(penalty)) c(penalty, list(columns = root))
  ))
  model$gram <- run_kernel(rust_gram, model)
  df <- sum(coefficient_df(model))
  new_model(model, list(df_model = df, df_residual = NULL, df_dispersion = NULL))
}

# The effective degrees of freedom of each coefficient.
coefficient_df <- function(model) {
  root <- model$extra$columns %||% matrix(0, 0, model$rank)
  inverse <- as_coefficients(model, diag(model$rank))
  1 - colSums(root * tcrossprod(root %*% inverse, inverse))
}
