# An unbalanced panel whose rows are shuffled and named, with an endogenous `p` and a missing `m`.
shuffled_panel <- function(seed = 1, units = 12, years = 7) {
  withr::local_seed(seed)
  d <- expand.grid(year = 2000 + seq_len(years), firm = seq_len(units))
  n <- nrow(d)
  shock <- rnorm(n)
  d <- cbind(d, x = runif(n, 1, 5), v = rnorm(n), m = rnorm(n), z1 = rnorm(n), z2 = rnorm(n))
  d$p <- 8 + d$z1 + d$z2 + shock / 2
  d$y <- 20 + d$x + d$v - d$p + rnorm(units)[d$firm] + shock + rnorm(n)
  d$count <- rpois(n, exp(d$x / 3))
  d$w <- runif(n, 0.5, 2)
  d$size <- runif(units, 1, 3)[d$firm]
  d$region <- letters[d$firm %% 4 + 1]
  d$m[c(4, 17, 30)] <- NA
  d <- d[sample(n, n - 6), ]
  rownames(d) <- paste0("r", sample(nrow(d)))
  d
}

# Whether two fits have the same coefficients, in any order, and the same standard errors.
expect_same_estimates <- function(fit, direct, tolerance = 1e-8) {
  names <- names(coef(direct))
  expect_setequal(names(coef(fit)), names)
  expect_equal(coef(fit)[names], coef(direct)[names], tolerance = tolerance)
  expect_equal(diag(vcov(fit))[names], diag(vcov(direct))[names], tolerance = tolerance)
  expect_equal(nobs(fit), nobs(direct))
}
