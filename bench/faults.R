# Right models and planted faults, for the study of `diagnose()`.

# The thresholds were chosen on the first set of designs, and are reported on the second.
design_sets <- list(
  tuning = list(
    count = 4:6, correlation = c(0.3, 0.6, 0.8), levels = c(2, 4), signal = c(0.6, 1, 1.4),
    masked = c(0.03, 0.08), skew = function(z) stats::qgamma(stats::pnorm(z), 1.2),
    weights = function(n) stats::rlnorm(n, 0, 0.7), groups = 40, shared = 0.3,
    curves = alist(-x1^2, -pmax(x1, 0), sin(1.5 * x1), sqrt(x2), -pmax(x2, 2))
  ),
  report = list(
    count = 3:7, correlation = c(0.1, 0.4, 0.7), levels = c(3, 7), signal = c(0.7, 1.1, 1.5),
    masked = c(0.04, 0.06), skew = function(z) stats::qweibull(stats::pnorm(z), 1.3),
    weights = function(n) stats::rchisq(n, 6) / 6, groups = c(30, 60), shared = c(0.2, 0.4),
    curves = alist(-cosh(x1 / 1.5), -abs(x1 - 0.5), tanh(2 * x1), log(x2 + 0.2), -(x2 - 1)^2)
  )
)

one_of <- function(values) {
  values[[sample.int(length(values), 1)]]
}

# Correlated predictors, of which `x2` is skewed, and an unbalanced factor that follows `x3`. With
# `clusters`, half of each predictor's variance is between them.
draw_design <- function(n, set, clusters) {
  count <- one_of(set$count)
  correlation <- one_of(set$correlation)
  normal <- function(...) {
    if (is.null(clusters)) stats::rnorm(n) else clustered_normal(clusters, 0.5)
  }
  own <- vapply(seq_len(count), normal, numeric(n))
  x <- sqrt(correlation) * normal() + sqrt(1 - correlation) * own
  x[, 2] <- set$skew(x[, 2])
  d <- stats::setNames(as.data.frame(x), paste0("x", seq_len(count)))
  levels <- if (n < 100) min(set$levels) else one_of(set$levels)
  d$g <- factor(ceiling(levels * stats::pnorm((d$x3 + 2 * stats::rnorm(n)) / sqrt(5))^1.3))
  d
}

clustered_normal <- function(clusters, shared) {
  sqrt(shared) * stats::rnorm(max(clusters))[clusters] +
    sqrt(1 - shared) * stats::rnorm(length(clusters))
}

# The part of `values` that the model cannot fit, with this root mean square.
misfit <- function(values, d, size) {
  residuals <- stats::.lm.fit(stats::model.matrix(~., d), values)$residuals
  size * residuals / sqrt(mean(residuals^2))
}

# Each fault has the checks that count as reporting it, and the families that it applies to.
usual_families <- c("linear", "logistic", "Poisson")
faults <- list(
  curvature = list("nonlinearity", usual_families),
  "missed interaction" = list("nonlinearity", usual_families),
  "needs a log" = list("scale", "linear"),
  "wrong link" = list("link", "Gamma"),
  "no intercept" = list("intercept", "linear"),
  "unequal variance" = list("variance", "linear"),
  autocorrelation = list("autocorrelation", "linear"),
  clusters = list("clustering", usual_families),
  "mistyped value" = list(c("outliers", "influence"), usual_families),
  "masking cluster" = list(c("outliers", "influence"), usual_families),
  collinearity = list("collinearity", usual_families),
  overdispersion = list("dispersion", "Poisson"),
  "excess zeros" = list("zeros", "Poisson"),
  separation = list("separation", c("logistic", "Poisson"))
)

# A fit to `n` cases with the `planted` faults. `strength` scales one of the model's form, variance,
# dependence or dispersion. Clusters are in shuffled rows, as the column `k` of its data.
planted_fit <- function(n, family, planted, set, strength = 1) {
  has <- function(fault) fault %in% planted
  clusters <- if (has("clusters")) sample(one_of(set$groups), n, replace = TRUE)
  d <- draw_design(n, set, clusters)
  if (has("collinearity")) {
    d$x3 <- d$x1 + 0.1 * stats::rnorm(n)
  }
  slopes <- c(1.5, sample(c(-0.5, 0.5, 0.7), ncol(d) - 2, replace = TRUE))
  eta <- drop(scale(as.matrix(d[-ncol(d)])) %*% slopes) + 0.4 * as.integer(d$g)
  eta <- one_of(set$signal) * drop(scale(eta))
  size <- strength * c(linear = 0.5, logistic = 1.6, Poisson = 0.7, Gamma = 0.5)[[family]]
  if (has("curvature")) {
    eta <- eta + misfit(eval(one_of(set$curves), d), d, size)
  }
  if (has("missed interaction")) {
    eta <- eta + misfit(d$x1 * one_of(list(tanh(d$x3), d$g == d$g[1])), d, size)
  }
  is_weighted <- stats::runif(1) < 0.5 && family %in% c("linear", "Poisson")
  w <- if (is_weighted) set$weights(n) else rep(1, n)
  noise <- if (has("clusters")) clustered_normal(clusters, one_of(set$shared)) else stats::rnorm(n)
  d$y <- draw_response(family, has, eta, w, d$x1, noise, strength)
  d <- with_wrong_cases(d, family, has, w, set)
  terms <- c(setdiff(names(d), c("y", if (has("no intercept")) "g")), if (has("no intercept")) 0)
  formula <- stats::reformulate(terms, "y")
  d$k <- clusters
  # The call holds its data, so that the peers can refit it.
  suppressWarnings(switch(family,
    linear = regdiag::with_design(
      do.call("lm", list(formula, d, weights = if (is_weighted) w)), weights = "precision"
    ),
    logistic = do.call("glm", list(formula, quote(binomial), d)),
    Poisson = do.call("glm", list(formula, quote(poisson), d, offset = log(w))),
    Gamma = {
      link <- if (has("wrong link")) "inverse" else "log"
      slopes <- numeric(ncol(stats::model.matrix(formula, d)) - 1)
      start <- c(stats::Gamma(link)$linkfun(mean(d$y)), slopes)
      do.call("glm", list(formula, call("Gamma", link), d, start = start, maxit = 100))
    }
  ))
}

# Any clusters reach the response through the standard normal `noise`, which leaves its mean right.
draw_response <- function(family, has, eta, w, x, noise, strength) {
  n <- length(eta)
  chance <- stats::pnorm(noise)
  if (family == "logistic") {
    return(as.double(chance < stats::plogis(eta - 0.4)))
  }
  if (family == "Gamma") {
    return(stats::qgamma(chance, 5, 5 / exp(0.8 * eta)))
  }
  if (family == "Poisson") {
    spread <- if (has("overdispersion")) stats::rgamma(n, 2.5 / strength, 2.5 / strength) else 1
    is_counted <- !has("excess zeros") | stats::runif(n) > 0.3
    return(is_counted * stats::qpois(chance, w * exp(1 + eta / 2) * spread))
  }
  if (has("autocorrelation")) {
    noise <- as.double(stats::arima.sim(list(ar = 0.5 * strength), n))
  }
  errors <- noise * exp(0.7 * strength * x * has("unequal variance")) / sqrt(w)
  if (has("needs a log")) exp(0.4 * strength * (eta + errors)) else 20 + eta + errors
}

# A mistyped value grows with n, since a fixed one stops mattering.
with_wrong_cases <- function(d, family, has, w, set) {
  n <- nrow(d)
  rows <- sample.int(n, if (has("masking cluster")) ceiling(one_of(set$masked) * n) else 1)
  if (has("mistyped value") && family != "logistic" && stats::runif(1) < 0.5) {
    d$y[rows] <- d$y[rows] + round(if (family == "linear") sqrt(n / (3 * w[rows])) else n / 5)
  } else if (has("mistyped value")) {
    typed <- c(linear = 3 * sqrt(n), logistic = n / 10, Poisson = min(sqrt(n), 100))[[family]]
    d[rows, c("x1", "y")] <- list(typed, min(d$y))
  } else if (has("masking cluster")) {
    d$x1[rows] <- stats::rnorm(length(rows), if (family == "logistic") 15 else 7, 0.3)
    d$y[rows] <- if (family == "linear") stats::rnorm(length(rows), 16, 0.5) else 0
  } else if (has("separation")) {
    d$y[d$g == levels(d$g)[1]] <- 0
  }
  d
}
