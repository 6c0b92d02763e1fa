# Data whose true curves are known, for the residuals of models with several equations.

latent_draws <- list(
  logit = stats::rlogis, probit = stats::rnorm, cauchit = stats::rcauchy,
  cloglog = function(n) log(stats::rexp(n)), loglog = function(n) -log(stats::rexp(n))
)

two_predictors <- function(n) {
  data.frame(x = stats::runif(n, -2, 2), z = stats::rnorm(n), g = gl(2, 1, n))
}

# `bend` is the coefficient of the square of x, and `spread` the errors' scale at each level of g.
graded_cases <- function(n, link = "logit", bend = 0, spread = c(1, 1)) {
  d <- two_predictors(n)
  latent <- d$x + bend * d$x^2 + d$z + spread[d$g] * latent_draws[[link]](n)
  d$y <- cut(latent, c(-Inf, -1, 0.5, 2, Inf), letters[1:4], ordered_result = TRUE)
  d
}

# Only the log odds of c against a bend.
unordered_cases <- function(n, bend = 0) {
  d <- two_predictors(n)
  utilities <- cbind(0, 0.5 * d$x - d$z, bend * d$x^2 - 0.3 * d$x) - log(stats::rexp(3 * n))
  d$y <- factor(letters[max.col(utilities, "first")])
  d
}

# `bends` are those of the count and the zero part.
two_part_cases <- function(n, is_hurdle, bends = c(0, 0)) {
  d <- two_predictors(n)
  mu <- exp(1 + 0.3 * d$x + bends[1] * d$x^2 + 0.2 * d$z)
  counts <- stats::qpois(stats::runif(n, is_hurdle * exp(-mu)), mu)
  is_event <- stats::runif(n) < stats::plogis(0.5 * d$x + bends[2] * d$x^2)
  d$y <- counts * (is_event == is_hurdle)
  d
}

# The coefficient of the square in a column of a `result` along one `term`.
bend_of <- function(result, term, column = "smooth") {
  rows <- which(result$term == term & !is.na(result$x))
  x <- result$x[rows]
  stats::lm.fit(cbind(1, x, x^2), result[[column]][rows])$coefficients[[3]]
}
