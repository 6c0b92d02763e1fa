# What the tests of fixest, in tests/current, share.

# fixest's function of this `name`, without its notes. Its `data` may come from any code.
fixest_fit <- function(name, formula, data, ...) {
  arguments <- list(formula, data = quote(data), ...)
  suppressMessages(do.call(getExportedValue("fixest", name), arguments))
}

# An unbalanced panel of firms, with three factors, an instrument `z` for `e`, and row names.
firm_panel <- function(firms = 30, years = 7, seed = 1) {
  withr::local_seed(seed)
  d <- expand.grid(year = 2000 + seq_len(years), firm = seq_len(firms))
  d <- d[stats::runif(nrow(d)) < 0.85, ]
  n <- nrow(d)
  rownames(d) <- paste0("r", seq_len(n))
  d[c("x", "z", "v")] <- stats::rnorm(3 * n)
  d$w <- stats::runif(n, 0.5, 2)
  d$state <- letters[(d$firm - 1) %/% 3 + 1]
  d$job <- sample(c("p", "q", "r", "s"), n, replace = TRUE)
  d$e <- d$z + stats::rnorm(n)
  signal <- sin(d$firm) + cos(d$year) / 2 + d$x / 2 - d$v / 4
  d$y <- signal + d$e + stats::rnorm(n)
  d$count <- stats::rnbinom(n, size = 4, mu = exp(1.5 + signal / 2))
  d$yes <- stats::rbinom(n, 1, stats::plogis(signal / 2))
  d
}

# `peer` is by `lm()` or `glm()`, with the dummies written out. Its coefficients of these `names`
# are those of the `fit`, in their order.
expect_like_dummies <- function(fit, peer, names = NULL, tolerance = 1e-8) {
  tables <- lapply(list(fit, peer), function(one) as.data.frame(quietly(case_influence(one))))
  expect_same_table(tables[[1]], tables[[2]], tolerance, floor = 0.01)
  changes <- changes_of(fit)
  own <- setdiff(names(fit$coefficients), c(".theta", if (!is.null(fit$fixef_id)) "(Intercept)"))
  expect_setequal(names(changes), c("case", own))
  expected <- changes_of(peer)[names %||% own]
  expect_same_table(changes[own], expected, tolerance, floor = 0.01)
}

changes_of <- function(fit, ...) {
  changes <- as.data.frame(quietly(coef_influence(fit, ...)))
  stats::setNames(changes, sub("^dfbetas?[.]", "", names(changes)))
}

# The rows of `data` that `fit` used, with its `prior` weights.
used_data <- function(fit, data) {
  cbind(data[fixest::obs(fit), ], prior = fit[["weights"]] %||% 1)
}

exact_glm <- function(formula, family, data) {
  environment(formula) <- environment()
  prior <- data$prior
  stats::glm(formula, family, data, weights = prior, control = list(epsilon = 1e-14, maxit = 100))
}
