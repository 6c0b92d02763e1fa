# `x` drives the variance, `z` only follows `x`, and `w` and `g` are idle.
driven_data <- function(n) {
  d <- data.frame(x = rnorm(n), w = rnorm(n), g = gl(4, 1, n))
  transform(d, z = 0.7 * d$x + 0.7 * rnorm(n), y = d$x + rnorm(n) * exp(d$x / 2))
}

test_that("each predictor has the test of car and of lmtest, ranked and adjusted", {
  skip_if_not_installed("car")
  skip_if_not_installed("lmtest")
  firms <- carData::Ornstein
  fit <- lm(interlocks ~ sector + log(assets) + nation, firms)
  koenker <- variance_test(fit, each = TRUE)
  original <- variance_test(fit, "breusch-pagan", each = TRUE)
  for (term in labels(fit)) {
    peer <- lmtest::bptest(fit, reformulate(term), data = firms)
    own <- koenker[koenker$term == term, ]
    expect_close(c(own$statistic, own$df, own$p.value), unlist(peer[c(1, 2, 4)]))
    peer <- car::ncvTest(lm(formula(fit), carData::Ornstein), reformulate(term))
    own <- original[original$term == term, ]
    expect_close(c(own$statistic, own$df, own$p.value), c(peer$ChiSquare, peer$Df, peer$p))
  }
  expect_false(is.unsorted(koenker$p.value))
  expect_close(koenker$p.adjusted, pmin(cummax(3:1 * koenker$p.value), 1))
})

test_that("every method, and a design, gives for each term what `by` gives for it alone", {
  d <- transform(example_data(), id = rep(1:12, each = 5))
  fit <- lm(y ~ x + z + g, d)
  same <- function(fit, method) {
    result <- variance_test(fit, method, ~ w + g + x:z, d, each = TRUE)
    expect_setequal(result$term, c("w", "g", "x:z"))
    for (row in 1:3) {
      alone <- variance_test(fit, method, reformulate(result$term[row]), d)
      expect_same_table(as.data.frame(result)[row, names(alone)], as.data.frame(alone)[1, ])
    }
    expect_gt(length(drawn_by(plot(result))), 0)
    result
  }
  for (method in c("koenker", "breusch-pagan", "white", "levene", "ranks")) {
    is_conditional <- method %in% c("koenker", "breusch-pagan")
    expect_identical(!is.na(same(fit, method)$p.given), rep(is_conditional, 3))
  }
  expect_output(print(same(with_design(fit, ~id, data = d), "koenker")), "12 clusters")
  same(glm(count ~ x + z + g, poisson, d), "koenker")
})

test_that("the test given the others is the score test of a Gamma model for the squares", {
  withr::local_seed(1)
  d <- driven_data(300)
  fit <- lm(y ~ x + z + w + g, d)
  result <- variance_test(fit, each = TRUE)
  d$squares <- residuals(fit)^2
  for (row in 1:4) {
    others <- reformulate(result$term[-row], "squares")
    null <- glm(others, Gamma("log"), d, mustart = rep(1, 300), epsilon = 1e-15, maxit = 500)
    auxiliary <- summary(lm(squares / fitted(null) ~ x + z + w + g, d))
    expected <- pchisq(300 * auxiliary$r.squared, result$df[row], lower.tail = FALSE)
    expect_close(log(result$p.given[row]), log(expected), 1e-3)
  }
  expect_output(print(result), "changes with x and z. Given the others, it still does with x[.]")
  alone <- variance_test(lm(y ~ x, d), each = TRUE)
  expect_close(alone$p.given, alone$p.value, 1e-6)
  thirds <- tapply(d$squares, rank(d$x) %/% 100.5, mean)
  expect_close(result$ratio[result$term == "x"], sqrt(thirds[[3]] / thirds[[1]]))
})

test_that("a predictor that only follows the cause is cleared, given the others", {
  withr::local_seed(1)
  rejects <- replicate(100, {
    result <- variance_test(lm(y ~ x + z + w, driven_data(300)), each = TRUE)
    rows <- match(c("x", "z"), result$term)
    c(result$p.adjusted[rows], result$p.given[rows]) < 0.05
  })
  expect_gt(min(rowMeans(rejects)[1:3]), 0.9)
  expect_lt(rowMeans(rejects)[4], 0.12)
})

test_that("predictors are ranked when their p-values are 0, and powers count as one", {
  withr::local_seed(1)
  d <- driven_data(60000)
  result <- variance_test(lm(y ~ z + w + x + I(x^2), d), each = TRUE)
  expect_identical(result$p.value[1:2], c(0, 0))
  expect_identical(result$term, c("x + I(x^2)", "z", "w"))
  expect_identical(result$df, c(2, 1, 1))
})

test_that("what cannot be tested one by one is left out or refused", {
  d <- transform(example_data(), pair = gl(30, 2), one = 1)
  result <- variance_test(lm(y ~ x + pair + one, d), each = TRUE)
  expect_identical(result$term, "x")
  expect_output(print(result), "pair has too few cases in each level and one does not vary")
  fit <- lm(y ~ x, d)
  expect_refusal(variance_test(lm(y ~ 1, d), each = TRUE), "the model has none")
  expect_refusal(variance_test(fit, c("koenker", "white"), each = TRUE), "one method")
  expect_refusal(variance_test(fit, each = "yes"), "TRUE or FALSE")
  expect_refusal(plot(result, terms = "z"), "no term z")
  expect_refusal(variance_test(fit_in_parts(y ~ x, d, d$g), each = TRUE), "partitioned")
})
