# Data and slow references for the tests of instruments, and for findings on panels.

# x is endogenous. The instruments z1 to z3 have this `strength`, and z3 this direct effect.
simulated_instruments <- function(n = 120, strength = 0.5, seed = 1, direct = 0, groups = 20) {
  withr::local_seed(seed)
  d <- data.frame(id = rep_len(seq_len(groups), n), t = ceiling(seq_len(n) / groups))
  d[c("z1", "z2", "z3", "c1", "shared")] <- replicate(5, stats::rnorm(n), simplify = FALSE)
  d$w <- stats::runif(n, 0.5, 2)
  d$x <- strength * (d$z1 + d$z2 + d$z3) + d$c1 + d$shared + stats::rnorm(n, sd = 0.5)
  d$x2 <- d$z1 - d$z2 + stats::rnorm(n) - d$shared
  d$y <- d$x + d$c1 + direct * d$z3 + d$shared + stats::rnorm(n, sd = 0.5)
  d
}

# A fit finds its data where its formula was made.
overidentified <- function() {
  stats::as.formula("y ~ x + c1 | z1 + z2 + z3 + c1", parent.frame())
}

classical_iv <- function(formula, d) {
  environment(formula) <- environment()
  estimatr::iv_robust(formula, d, se_type = "classical")
}

test_row <- function(result, test) {
  as.data.frame(result)[result$test == test, ]
}

# The F of the coefficients `names` in a real regression, with the `covariance(fit)`.
regression_f <- function(formula, d, names, covariance = stats::vcov) {
  fit <- do.call(stats::lm, list(formula, d, weights = d$w))
  own <- stats::coef(fit)[names]
  drop(own %*% solve(covariance(fit)[names, names], own)) / length(names)
}

# A balanced panel whose model is right. The first so many units are `treated` in its later half.
simulated_panel <- function(units = 40, periods = 6, treated = units / 2, seed = 1) {
  withr::local_seed(seed)
  d <- expand.grid(year = seq_len(periods), firm = seq_len(units))
  level <- stats::rnorm(units)[d$firm]
  d$x <- level + stats::rnorm(nrow(d))
  d$policy <- as.double(d$firm <= treated & d$year > periods / 2)
  d$y <- level + d$x + d$policy + d$year / 10 + stats::rnorm(nrow(d))
  d
}

within_fit <- function(formula, d, effect = "twoways") {
  plm::plm(formula, d, index = c("firm", "year"), effect = effect)
}

rows_of_check <- function(result, check) {
  as.data.frame(result)[result$check == check, ]
}
