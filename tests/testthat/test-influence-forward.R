# Ten outliers at one high-leverage spot, which the fit passes close to.
planted <- function(n, seed) {
  withr::local_seed(seed)
  x <- matrix(rnorm(3 * n), n)
  y <- rowSums(x) + rnorm(n)
  x[1:10, ] <- rnorm(30, 8, 0.1)
  y[1:10] <- rnorm(10, 8, 0.1)
  lm(y ~ x)
}

test_that("ten outliers that hide each other from Cook's distance enter last", {
  for (seed in 1:10) {
    fit <- planted(100, seed)
    expect_lt(max(cooks.distance(fit)[1:10]), 0.1)
    expect_false(which.max(cooks.distance(fit)) %in% 1:10)
    search <- withr::with_seed(seed, forward_search(fit))
    expect_setequal(tail(search$case, 10), as.character(1:10))
    expect_setequal(subset(summary(search), is.past.break)$case, as.character(1:10))
  }
})

test_that("a large search takes batches and ends singly", {
  fit <- planted(20000, 1)
  search <- withr::with_seed(1, forward_search(fit))
  expect_lt(nrow(search), 600)
  expect_identical(tail(search$n.entered, 500), rep(1L, 500))
  expect_setequal(tail(search$case, 10), as.character(1:10))
  clean <- lm(y ~ x, fit$model[-(1:10), ])
  expect_close(unlist(search[nrow(search) - 10, -(1:7)]), coef(clean))
})

test_that("outliers that hide each other in a GLM enter last", {
  withr::local_seed(1)
  x <- c(rnorm(8, 5, 0.05), rnorm(112))
  count <- c(rpois(8, 3), rpois(112, exp(2.5 + 0.5 * x[-(1:8)])))
  expect_setequal(tail(forward_search(glm(count ~ x, poisson))$case, 8), as.character(1:8))
})

test_that("clean data stay under the envelope, and show no break", {
  withr::local_seed(1)
  x <- matrix(rnorm(200), 100)
  searches <- replicate(200, forward_search(lm(rnorm(100) ~ x), level = 0.9), simplify = FALSE)
  is_above <- vapply(searches, function(s) with(s, min.residual > upper)[s$size == 99], NA)
  # The envelope errs on the wide side.
  expect_true(sum(is_above) %in% 1:10)
  expect_lte(sum(vapply(searches, function(s) any(summary(s)$is.past.break), NA)), 4)
})

test_that("the search follows set.seed()", {
  fit <- planted(100, 1)
  run <- function() withr::with_seed(3, forward_search(fit))
  expect_identical(run(), run())
})

test_that("tied responses give NA residuals rather than noise", {
  y <- c(rep(5, 30), 6:15)
  outcome <- outcome_of(withr::with_seed(1, forward_search(lm(y ~ seq_along(y)))))
  expect_match(outcome$warnings, "perfect for the first 30 cases")
  expect_true(all(is.na(subset(outcome$value, size <= 30)$min.residual)))
})

test_that("small counts and tied responses raise no false break, and hide no real one", {
  withr::local_seed(1)
  late <- function(fit) subset(summary(quietly(forward_search(fit))), is.past.break)$case
  x <- rnorm(300)
  expect_length(late(glm(rpois(300, exp(0.3 * x)) ~ x, poisson)), 0)
  y <- round(rnorm(100, 3, 0.7))
  expect_length(late(lm(y ~ gl(2, 50))), 0)
  expect_identical(late(lm(replace(y, 1, 99) ~ gl(2, 50))), "1")
})

test_that("a gross outlier does not hide the break before it", {
  skip_if_not_installed("MASS")
  search <- withr::with_seed(1, forward_search(lm(time ~ dist + climb, MASS::hills)))
  expect_identical(
    subset(summary(search), is.past.break)$case[1:2], c("Knock Hill", "Bens of Jura")
  )
})
