# Data and references for curves and collinearity in models with several equations.

form_predictors <- function(n, seed) {
  set.seed(seed)
  data.frame(x = rnorm(n), z = rlnorm(n), w = runif(n, 1, 10), g = gl(3, 1, n))
}

graded_by <- function(location) {
  cut(location + rlogis(length(location)), c(-Inf, -1, 0.5, 2, Inf), c("a", "b", "c", "d"))
}

chosen_by <- function(...) {
  log_odds <- cbind(0, ...)
  factor(max.col(log_odds - log(rexp(length(log_odds))), "first"))
}

counted_by <- function(log_mean, zero_log_odds, size = 1e9) {
  n <- length(log_mean)
  rnbinom(n, size, mu = exp(log_mean)) * (runif(n) > plogis(zero_log_odds))
}

exact_multinom <- function(formula, data) {
  fit <- nnet::multinom(formula, data, trace = FALSE, model = TRUE, reltol = 1e-15, maxit = 5000)
  replace(fit, "call", list(replace(fit$call, c("formula", "data"), list(formula, data))))
}

# The score test of `added` coefficients, from numerical derivatives of `chances(coefficients,
# added)`, which has a column for each response that a case could have. `y` is its own column.
# With `clusters`, it is the robust test of one coefficient.
numerical_score_test <- function(chances, coefficients, added, y, clusters = NULL) {
  own <- seq_along(coefficients)
  at <- function(all) chances(all[own], all[-own])
  start <- c(unname(coefficients), numeric(added))
  slopes <- sapply(seq_along(start), function(j) {
    step <- 1e-6 * (seq_along(start) == j)
    c(at(start + step) - at(start - step)) / 2e-6
  })
  chance <- pmax(c(at(start)), 1e-100)
  information <- crossprod(slopes / sqrt(chance))
  scores <- (slopes / chance)[seq_along(y) + (y - 1) * length(y), ]
  steps <- scores %*% solve(information)[, -own]
  estimate <- colSums(steps)
  variance <- if (is.null(clusters)) {
    solve(information)[-own, -own]
  } else {
    var(rowsum(steps, clusters)) * length(unique(clusters))
  }
  list(statistic = drop(estimate %*% solve(variance, estimate)), estimate = estimate)
}

told_by <- function(found, check) {
  as.data.frame(found)[found$check == check, ]
}
