test_that("a smooth without a range is lowess", {
  withr::local_seed(1)
  x <- rexp(80)
  y <- sin(x) + rnorm(80)
  smooth <- banded_smooth(x, y)
  expect_equal(smooth[c("x", "fit")], lowess(x, y, 0.5, 0, 0), ignore_attr = TRUE)

  x <- rexp(20000)
  y <- sin(x) + rnorm(20000)
  smooth <- banded_smooth(x, y)
  expect_lte(length(smooth$x), 100)
  gaps <- smooth$fit - approx(lowess(x, y, 0.5, 0, 0.01), xout = smooth$x, rule = 2)$y
  expect_lt(max(abs(gaps) / (smooth$upper - smooth$fit)), 0.25)
})

test_that("a smooth within a range is a local GLM", {
  withr::local_seed(2)
  x <- sort(runif(60))
  w <- runif(60)
  responses <- list(quasibinomial = rbeta(60, 1 + 5 * x, 1), quasipoisson = rexp(60) * exp(3 * x))
  for (family in names(responses)) {
    y <- responses[[family]]
    range <- c(0, if (family == "quasibinomial") 1 else Inf)
    expected <- vapply(x, function(at) {
      kernel <- pmax(1 - (abs(x - at) / sort(abs(x - at))[30])^3, 0)^3
      predict(glm(y ~ x, family, weights = w * kernel), data.frame(x = at), "response")
    }, 0)
    expect_equal(banded_smooth(x, y, w, range = range)$fit, expected, tolerance = 1e-6)
  }
})

test_that("the band covers the truth about 95% of the time", {
  withr::local_seed(3)
  laws <- list(
    list(identity, function(mean) mean + exp(mean) * rnorm(200), c(-Inf, Inf)),
    list(plogis, function(mean) rbinom(200, 1, mean), c(0, 1)),
    list(exp, function(mean) rpois(200, mean), c(0, Inf))
  )
  for (law in laws) {
    covered <- replicate(200, {
      x <- runif(200, -1, 1)
      smooth <- banded_smooth(x, law[[2]](law[[1]](x)), range = law[[3]], points = 8)
      mean(smooth$lower <= law[[1]](smooth$x) & law[[1]](smooth$x) <= smooth$upper)
    })
    expect_gt(mean(covered), 0.925)
    expect_lt(mean(covered), 0.975)
  }
})

test_that("a smooth is finite, ordered and in range on awkward data", {
  withr::local_seed(4)
  for (n in c(1:4, 9, 40, 600)) {
    xs <- list(rnorm(n), rep(1, n), rbinom(n, 2, 0.3), c(1e12, rnorm(n - 1)), 1e9 + seq_len(n))
    for (x in xs) {
      ys <- list(rbinom(n, 1, 0.1), x > median(x), rep(0, n), runif(n)^20)
      for (range in list(c(-Inf, Inf), c(0, 1), c(0, Inf))) {
        is_sound <- vapply(ys, function(y) {
          smooth <- banded_smooth(c(x, NA, 0), c(y, 1, NA), range = range, points = 10)
          steps <- with(smooth, diff(rbind(range[1], lower, fit, upper, range[2])))
          all(is.finite(smooth$fit), steps >= 0 | is.na(steps), !is.unsorted(smooth$x))
        }, NA)
        expect_true(all(is_sound))
      }
    }
  }
  expect_length(banded_smooth(NA, 1)$x, 0)
})

test_that("a remote case leaves the smooth of the others as it was", {
  withr::local_seed(5)
  x <- runif(2000)
  y <- sin(6 * x) + rnorm(2000, sd = 0.1)
  smooth <- banded_smooth(c(x, 1e3, 1e9), c(y, 5, -5), span = 0.1)
  inside <- smooth$x < 1
  expect_gt(sum(inside), 40)
  expect_lt(max(abs(smooth$fit - sin(6 * smooth$x))[inside]), 0.06)
})

test_that("only discrete values are jittered, and without random numbers", {
  withr::local_seed(6)
  counts <- c(rpois(500, 3), NA)
  continuous <- rnorm(500)
  seed <- .Random.seed
  moves <- jittered(counts) - counts
  expect_identical(.Random.seed, seed)
  expect_lte(max(abs(moves), na.rm = TRUE), 0.2)
  expect_gt(sd(moves, na.rm = TRUE), 0.1)
  expect_lt(abs(cor(moves, jittered(counts, "y") - counts, use = "complete")), 0.15)
  expect_identical(jittered(continuous), continuous)
  expect_identical(jittered(1:20), 1:20)
})
