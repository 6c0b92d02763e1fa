# The size of the smallest set that overturns the slope, by trying every set.
fewest_by_force <- function(x, y, target, most) {
  verdict <- function(kept) {
    r <- cor(x[kept], y[kept])
    df <- length(x[kept]) - 2
    if (target == "sign") r > 0 else abs(r) * sqrt(df / (1 - r^2)) > qt(0.975, df)
  }
  overturns <- function(size) any(combn(-seq_along(x), size, verdict) != verdict(TRUE))
  Position(overturns, seq_len(most))
}

test_that("the sets are almost always the smallest there are", {
  excess <- unlist(lapply(1:20, function(seed) {
    withr::local_seed(seed)
    x <- rnorm(15)
    y <- 0.4 * x + rnorm(15)
    result <- fragility(lm(y ~ x), max_share = 0.5)
    result$n.removed - vapply(result$target, fewest_by_force, 0L, x = x, y = y, most = 3)
  }))
  expect_gt(sum(!is.na(excess)), 20)
  expect_true(all(excess %in% c(0, 1, NA)))
  expect_gte(mean(excess == 0, na.rm = TRUE), 0.9)
})

test_that("batches at large n are confirmed, and beat ranking only once", {
  withr::local_seed(1)
  d <- data.frame(x = rnorm(50000), z = rnorm(50000))
  d$y <- 0.1 * d$x + d$z + rnorm(50000)
  fit <- lm(y ~ x + z, d)
  result <- fragility(fit, "x")
  expect_fragility(result, awkward(fit))
  once <- order(-dfbeta(fit)[, "x"])[seq_len(result$n.removed[1] - 1)]
  expect_gt(coef(lm(y ~ x + z, d[-once, ]))[["x"]], 0)
  statistic <- coef(summary(fit))["x", "t value"]
  expect_close(typical_share(statistic / sqrt(statistic^2 + 49997)), result$share[1], 0.05)
})

test_that("a conclusion that rests on one case names it", {
  d <- withr::with_seed(2, data.frame(x = c(rnorm(40), 12), y = c(rnorm(40), 12)))
  result <- fragility(lm(y ~ x, d))
  expect_identical(result$cases[[2]], "41")
  file <- withr::local_tempfile()
  write.csv(result, file)
  written <- read.csv(file, colClasses = "character")$cases
  expect_identical(strsplit(written, "|", fixed = TRUE), unclass(result$cases)[1:2])
})

test_that("a firm conclusion is NA, and the printout says how far it looked", {
  result <- fragility(lm(y ~ x + z, example_data()), "x", max_share = 0.1)
  expect_identical(result$n.removed, c(NA_integer_, NA_integer_))
  expect_output(print(result), "up to 6 cases")
})

test_that("sets are confirmed where a GLM is close to separation", {
  for (seed in 1:8) {
    d <- example_data(40, seed)
    for (link in c("logit", "probit")) {
      fit <- glm(yes ~ x + w, binomial(link), d, control = list(epsilon = 1e-12))
      expect_fragility(fragility(fit), awkward(fit))
    }
  }
})

test_that("bad arguments to the fragility search are refused", {
  fit <- lm(y ~ x, example_data())
  expect_refusal(fragility(fit, "q"), "no term q")
  expect_refusal(fragility(fit, max_share = 0.001), "less than one of the 60 cases")
})

test_that("a single case that one step misjudges in a GLM is found", {
  fit <- glm(vs ~ wt + hp, binomial, mtcars)
  result <- fragility(fit, "hp")
  expect_identical(result$n.removed[2], 1L)
  expect_fragility(result, awkward(fit))
})
