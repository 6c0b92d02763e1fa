# Right models and planted faults, for the study of `diagnose()`.

# The thresholds were chosen on the first set of designs, and are reported on the second.
design_sets <- list(
  tuning = list(
    count = 3, correlation = c(0, 0.5), levels = 3, signal = c(0.8, 1.2), cluster = 0.05,
    skew = function(z) exp(0.6 * z), weights = function(n) stats::runif(n, 0.5, 2),
    curves = alist(-x1^2, -abs(x1), log(x2), -x2^2)
  ),
  report = list(
    count = 4:6, correlation = c(0.3, 0.6, 0.8), levels = c(2, 4), signal = c(0.6, 1, 1.4),
    cluster = c(0.03, 0.08), skew = function(z) stats::qgamma(stats::pnorm(z), 1.2),
    weights = function(n) stats::rlnorm(n, 0, 0.7),
    curves = alist(-x1^2, -pmax(x1, 0), sin(1.5 * x1), sqrt(x2), -pmax(x2, 2))
  )
)

one_of <- function(values) {
  values[[sample.int(length(values), 1)]]
}

# Correlated predictors, of which `x2` is skewed, and an unbalanced factor that follows `x3`.
draw_design <- function(n, set) {
  count <- one_of(set$count)
  correlation <- one_of(set$correlation)
  own <- matrix(stats::rnorm(n * count), n)
  x <- sqrt(correlation) * stats::rnorm(n) + sqrt(1 - correlation) * own
  x[, 2] <- set$skew(x[, 2])
  d <- stats::setNames(as.data.frame(x), paste0("x", seq_len(count)))
  levels <- one_of(set$levels)
  d$g <- factor(ceiling(levels * stats::pnorm((d$x3 + 2 * stats::rnorm(n)) / sqrt(5))^1.3))
  d
}

# The part of `values` that the model cannot fit, with this root mean square.
misfit <- function(values, d, size) {
  residuals <- stats::.lm.fit(stats::model.matrix(~., d), values)$residuals
  size * residuals / sqrt(mean(residuals^2))
}

# Each fault has the checks that count as reporting it, and the families that it applies to.
faults <- list(
  curvature = list("nonlinearity", c("linear", "logistic", "Poisson")),
  "missed interaction" = list("nonlinearity", c("linear", "logistic", "Poisson")),
  "needs a log" = list("nonlinearity", "linear"),
  "unequal variance" = list("variance", "linear"),
  autocorrelation = list("autocorrelation", "linear"),
  "mistyped value" = list(c("outliers", "influence"), c("linear", "logistic", "Poisson")),
  "masking cluster" = list(c("outliers", "influence"), c("linear", "logistic", "Poisson")),
  collinearity = list("collinearity", c("linear", "logistic", "Poisson")),
  overdispersion = list("dispersion", "Poisson"),
  separation = list("separation", c("logistic", "Poisson"))
)

# A fit to `n` cases with a `fault`, or with "none". `strength` scales a fault of the model's
# form, variance, dependence or dispersion.
planted_fit <- function(n, family, fault, set, strength = 1) {
  d <- draw_design(n, set)
  if (fault == "collinearity") {
    d$x3 <- d$x1 + 0.1 * stats::rnorm(n)
  }
  slopes <- c(1.5, sample(c(-0.5, 0.5, 0.7), ncol(d) - 2, replace = TRUE))
  eta <- drop(scale(as.matrix(d[-ncol(d)])) %*% slopes) + 0.4 * as.integer(d$g)
  eta <- one_of(set$signal) * drop(scale(eta))
  size <- strength * c(linear = 0.4, logistic = 1.6, Poisson = 0.7)[[family]]
  eta <- eta + switch(fault,
    curvature = misfit(eval(one_of(set$curves), d), d, size),
    "missed interaction" = misfit(d$x1 * one_of(list(tanh(d$x3), d$g == d$g[1])), d, size),
    0
  )
  is_weighted <- stats::runif(1) < 0.5 && family != "logistic"
  w <- if (is_weighted) set$weights(n) else rep(1, n)
  d$y <- draw_response(family, fault, eta, w, d$x1, strength)
  d <- with_wrong_cases(d, family, fault, eta, w, set)
  # The call holds its data, so that the peers can refit it.
  suppressWarnings(switch(family,
    linear = regdiag::with_design(
      do.call("lm", list(y ~ ., d, weights = if (is_weighted) w)), weights = "precision"
    ),
    logistic = do.call("glm", list(y ~ ., binomial, d)),
    Poisson = do.call("glm", list(y ~ ., poisson, d, offset = log(w)))
  ))
}

draw_response <- function(family, fault, eta, w, x, strength) {
  n <- length(eta)
  if (family == "logistic") {
    return(stats::rbinom(n, 1, stats::plogis(eta - 0.4)))
  }
  if (family == "Poisson") {
    mu <- w * exp(1 + eta / 2)
    noise <- if (fault == "overdispersion") stats::rgamma(n, 2.5 / strength, 2.5 / strength) else 1
    return(stats::rpois(n, mu * noise))
  }
  errors <- switch(fault,
    "unequal variance" = stats::rnorm(n) * exp(0.7 * strength * x),
    autocorrelation = as.double(stats::arima.sim(list(ar = 0.5 * strength), n)),
    stats::rnorm(n)
  ) / sqrt(w)
  if (fault == "needs a log") exp(0.4 * strength * (eta + errors)) else 20 + eta + errors
}

# A mistyped value grows with n, since a fixed one stops mattering.
with_wrong_cases <- function(d, family, fault, eta, w, set) {
  n <- nrow(d)
  rows <- sample.int(n, if (fault == "masking cluster") ceiling(one_of(set$cluster) * n) else 1)
  if (fault == "mistyped value" && family != "logistic" && stats::runif(1) < 0.5) {
    d$y[rows] <- d$y[rows] + round(if (family == "linear") sqrt(n / (3 * w[rows])) else n / 5)
  } else if (fault == "mistyped value") {
    typed <- c(linear = 3 * sqrt(n), logistic = n / 10, Poisson = min(sqrt(n), 100))[[family]]
    d[rows, c("x1", "y")] <- list(typed, min(d$y))
  } else if (fault == "masking cluster") {
    d$x1[rows] <- stats::rnorm(length(rows), if (family == "logistic") 15 else 7, 0.3)
    d$y[rows] <- if (family == "linear") stats::rnorm(length(rows), 16, 0.5) else 0
  } else if (fault == "separation") {
    d$y[d$g == d$g[1]] <- 0
  }
  d
}
