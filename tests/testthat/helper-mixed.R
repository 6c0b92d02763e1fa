# Mixed models at fixed variance components, by dense generalized least squares.

# The `x`, `y` and `covariance` (over the dispersion) of an lme4 fit, from its own matrices.
dense_lmer <- function(fit) {
  z <- as.matrix(lme4::getME(fit, "Z") %*% lme4::getME(fit, "Lambda"))
  list(
    x = lme4::getME(fit, "X"), y = lme4::getME(fit, "y") - lme4::getME(fit, "offset"),
    covariance = tcrossprod(z) + diag(1 / stats::weights(fit))
  )
}

# The fit without some `rows`, and the errors of its predictions of those.
dense_refit <- function(dense, rows = integer()) {
  kept <- setdiff(seq_along(dense$y), rows)
  precision <- solve(dense$covariance[kept, kept])
  x <- dense$x[kept, , drop = FALSE]
  unscaled <- solve(crossprod(x, precision %*% x))
  coefficients <- drop(unscaled %*% crossprod(x, precision %*% dense$y[kept]))
  left <- drop(dense$y - dense$x %*% coefficients)
  squares <- drop(left[kept] %*% precision %*% left[kept])
  list(
    coefficients = coefficients, unscaled = unscaled, squares = squares,
    dispersion = squares / (length(kept) - ncol(x)),
    errors = drop(left[rows] - dense$covariance[rows, kept] %*% precision %*% left[kept])
  )
}

# Unbalanced groups `g` in `region`s, crossed with `h`; `w` is constant within groups.
mixed_data <- function(seed, groups = 15, size = 8) {
  withr::local_seed(seed)
  g <- rep(seq_len(groups), sample(size + -3:3, groups, replace = TRUE))
  n <- length(g)
  d <- data.frame(
    g = factor(g), region = factor(g %% 5), h = factor(sample(6, n, replace = TRUE)),
    x = stats::rnorm(n), w = stats::rnorm(groups)[g], weight = stats::runif(n, 0.5, 2),
    time = stats::ave(g, g, FUN = seq_along), row.names = paste0("r", seq_len(n))
  )
  d$eta <- 0.5 * d$x + 0.3 * d$w + stats::rnorm(groups, sd = 0.7)[g]
  d$y <- d$eta + stats::rnorm(groups, sd = 0.6)[g] * d$x + stats::rnorm(6)[d$h] + stats::rnorm(n)
  d$count <- stats::rpois(n, exp(1 + d$eta))
  d$event <- stats::rbinom(n, 1, stats::plogis(d$eta))
  d[sample(n), ]
}

linear_mixed_fits <- function() {
  d <- mixed_data(1)
  fit <- function(...) suppressMessages(lme4::lmer(..., data = d))
  list(
    slopes = lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy),
    crossed = fit(y ~ x + w + (x | g) + (1 | h)),
    nested = suppressMessages(lme4::lmer(y ~ x + w + (1 | region / g), d, weights = d$weight)),
    apart = fit(y ~ x * w + offset(time / 10) + (x || g), REML = FALSE),
    singular = lme4::lmer(
      Yield ~ 1 + (1 | Batch), lme4::Dyestuff2,
      control = lme4::lmerControl(check.conv.singular = "ignore")
    )
  )
}
