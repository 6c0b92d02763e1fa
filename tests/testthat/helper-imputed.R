# Analyses of imputed data, for tests and for studies of level and power.

# `y` depends on three predictors, and on the square of `x1` by `curve`. A `share` of `x1` and of
# `y` is missing at random, more often where `x3` is large.
gappy_data <- function(n = 200, curve = 0, share = 0.2, family = "gaussian") {
  x <- matrix(rnorm(3 * n), n) + 0.5 * rnorm(n)
  data <- data.frame(x1 = x[, 1], x2 = x[, 2], x3 = x[, 3])
  mean <- drop(x %*% c(0.8, 0.5, -0.5)) + curve * (data$x1^2 - 1.25)
  data$y <- if (family == "binomial") factor(rbinom(n, 1, plogis(mean))) else mean + rnorm(n)
  for (name in c("x1", "y")) {
    data[[name]][runif(n) < 2 * share * plogis(data$x3)] <- NA
  }
  data
}

impute_quietly <- function(data, m = 5, maxit = 2, ...) {
  mice::mice(data, m = m, maxit = maxit, printFlag = FALSE, ...)
}

# A `mira` of a model that is right unless there is a `curve`, which the imputations also lack. The
# imputations stay in the formulas' environment, where diagnose() finds them.
imputed_analysis <- function(n = 200, curve = 0, share = 0.2, family = "gaussian", ...) {
  imp <- impute_quietly(gappy_data(n, curve, share, family), ...)
  if (family == "binomial") {
    with(imp, glm(y ~ x1 + x2 + x3, binomial))
  } else {
    with(imp, lm(y ~ x1 + x2 + x3))
  }
}

right_imputed <- function(n = 300, ...) {
  imputed_analysis(n, ...)
}

curved_imputed <- function(n = 300, curve = 0.5, ...) {
  imputed_analysis(n, curve, ...)
}
