quiet_glm <- function(...) suppressWarnings(do.call(glm, list(...)))

# The furthest that `objective` can rise among the directions that separate, up to 1.
highest_among_separating <- function(x, sides, objective) {
  both <- function(x) cbind(x, -x)
  rows <- rbind(x * ifelse(sides == 0, 1, sides), -objective)
  relations <- c(ifelse(sides == 0, "=", ">="), ">=")
  lpSolve::lp("max", both(t(objective)), both(rows), relations, c(0 * sides, -1))$objval
}

test_that("cases and coefficients agree with a linear program on seeded fits", {
  skip_if_not_installed("lpSolve")
  types <- character()
  for (seed in 1:90) {
    withr::local_seed(seed)
    n <- sample(c(10, 16, 30), 1)
    d <- data.frame(x = round(rnorm(n), seed %% 2), z = rpois(n, 1), g = sample(gl(3, 1, n)))
    is_count <- seed %% 3 == 0
    d$y <- if (is_count) rpois(n, exp(d$x - 1.5)) else rbinom(n, 1, plogis(2 * d$x))
    fit <- quiet_glm(
      y ~ x + z + g, if (is_count) poisson() else binomial(sample(c("logit", "probit"), 1)), d
    )
    x <- design_of(fit)$x
    sides <- if (is_count) -(d$y == 0) else 2 * d$y - 1
    can_rise <- function(objective) highest_among_separating(x, sides, objective) > 0.5
    result <- expect_silent(separation(fit))
    expect_identical(summary(result)$cases[[1]], rownames(d)[apply(x * sides, 1, can_rise)])
    ways <- paste(apply(diag(ncol(x)), 1, can_rise), apply(-diag(ncol(x)), 1, can_rise))
    limits <- c("TRUE FALSE" = Inf, "FALSE TRUE" = -Inf, "TRUE TRUE" = NA)[ways]
    expect_identical(result$limit, unname(ifelse(ways == "FALSE FALSE", result$estimate, limits)))
    types <- c(types, summary(result)$type)
  }
  expect_true(all(table(types)[c("none", "quasi-complete", "complete")] >= 10))
})

test_that("the answer does not depend on convergence, units or a missing-value code", {
  d <- altered(example_data(), "yes", seq(3, 60, 3), 0)
  variants <- list(
    d, transform(d, x = x * 1e9), transform(d, x = x + 1e6), altered(d, "x", 3, 99999999)
  )
  for (data in variants) {
    for (steps in c(2, 25)) {
      fit <- quiet_glm(yes ~ x + g, binomial, data, control = list(maxit = steps))
      expect_identical(separation(fit)$status, c(rep("finite", 3), "infinite"))
    }
  }
  coded <- altered(altered(example_data(), "x", 3, 99999999), "yes", 3, 1)
  expect_identical(summary(separation(quiet_glm(yes ~ x, binomial, coded)))$type, "none")
})

test_that("large fits are settled, whether separated or only steep", {
  withr::local_seed(1)
  x <- matrix(rnorm(1e5), ncol = 5)
  type <- function(y) summary(separation(quiet_glm(y ~ x, binomial)))$type
  expect_identical(type(rowSums(x) > 0), "complete")
  expect_identical(type(rowSums(x) + rlogis(20000) / 100 > 0), "none")
})

test_that("grouped data and links with an edge are understood", {
  d <- data.frame(g = gl(3, 2), k = c(0, 0, 2, 3, 5, 5))
  limits <- function(family) {
    separation(quiet_glm(cbind(k, 5 - k) ~ 0 + g, family, d, start = c(-2, -1, -0.5)))$limit[-2]
  }
  expect_identical(limits(binomial()), c(-Inf, Inf))
  expect_identical(is.finite(limits(binomial("log"))), c(FALSE, TRUE))
  expect_refusal(separation(quiet_glm(k ~ g, poisson, d, model = FALSE)), "model = TRUE")
})

test_that("complete separation is refused at any size, however far the iterations got", {
  skip_on_cran()
  refuses <- function(fit) {
    result <- outcome_of(robust_se(fit))$value
    inherits(result, "regdiag_error") && grepl("separate the 0s", conditionMessage(result))
  }
  for (n in c(30, 3000, 20000)) {
    d <- withr::with_seed(n, data.frame(x = rnorm(n), z = rnorm(n), o = runif(n)))
    parts <- function(d) split(d, seq_len(n) %% 2)
    for (settings in list(list("logit", 25), list("cloglog", 25), list("probit", 3))) {
      # With the three most extreme outcomes turned round, no plane separates them.
      for (turned in c(0, 3)) {
        d$y <- xor(d$x + d$z / 2 > 0.3, rank(-abs(d$x + d$z / 2), ties.method = "first") <= turned)
        family <- binomial(settings[[1]])
        control <- list(maxit = settings[[2]])
        suppressWarnings({
          fit <- glm(y ~ x + z + offset(o), family, d, control = control)
          parted <- partitioned_fit(
            y ~ x + z + offset(o), parts(d), identity, family, control = control
          )
        })
        expect_identical(about(separation(fit))$type == "complete", turned == 0)
        expect_identical(c(refuses(fit), refuses(parted)), rep(turned == 0, 2))
      }
    }
  }
  fit <- suppressWarnings(glm(x > 0 ~ x, binomial, d))
  expect_refusal(quietly(bootstrap_coefs(fit)), "separate the 0s")
  expect_refusal(quietly(cross_validate(fit)), "separate the 0s")
})
