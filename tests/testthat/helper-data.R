# Positive `x`, `z` and `w`, a factor `g`, and responses of several kinds.
example_data <- function(n = 60, seed = 1) {
  withr::local_seed(seed)
  d <- data.frame(
    x = stats::runif(n, 1, 10), z = stats::rlnorm(n, 1, 0.5), w = stats::runif(n, 0.5, 2),
    g = factor(rep_len(c("a", "b", "c"), n)), row.names = paste0("r", seq_len(n))
  )
  signal <- 3 * log(d$x) + 0.15 * d$z^2 + 0.5 * as.integer(d$g)
  centred <- signal - mean(signal)
  d$y <- 5 + signal + stats::rnorm(n, sd = 0.5)
  d$k <- stats::rbinom(n, 10, stats::plogis(centred / 2))
  d$yes <- stats::rbinom(n, 1, stats::plogis(centred / 2))
  d$count <- stats::rnbinom(n, size = 8, mu = exp(2 + centred / 5))
  d
}

# `data` with `value` put in `rows` of `column`.
altered <- function(data, column, rows, value) {
  data[rows, column] <- value
  data
}
