test_that("outliers and their p-values are car's", {
  skip_if_not_installed("car")
  d <- altered(altered(example_data(), "y", c(5, 9), c(25, 1)), "count", 7, 60)
  for (fit in list(lm(y ~ x + z, d), lm(y ~ x + g, d, weights = w), glm(count ~ x, poisson, d))) {
    result <- outlier_test(fit, residuals = if (getRversion() >= "4.6") "pearson" else "deviance")
    peer <- car::outlierTest(fit)
    expect_identical(result$case, names(peer$rstudent))
    expect_close(log(result$p.bonferroni), log(peer$bonf.p))
  }
})

test_that("the Bonferroni test holds its level", {
  x <- example_data(20)$z
  rejects <- withr::with_seed(1, replicate(1000, {
    outlier_test(lm(rnorm(20) ~ x))$p.bonferroni[1] < 0.05
  }))
  expect_gt(binom.test(sum(rejects), 1000, 0.05)$p.value, 0.01)
})

test_that("the insurance rule selects the cases past its cutoff", {
  fit <- lm(y ~ x + z + g, example_data(2000))
  result <- outlier_test(fit, method = "insurance")
  past <- abs(rstudent(fit)) > summary(result)$cutoff[2]
  expect_gt(sum(past), 1)
  expect_setequal(result$case, names(which(past)))
})

test_that("a 0/1 response is told what the test is worth", {
  result <- outlier_test(glm(yes ~ x, binomial, example_data()))
  expect_output(print(result), "worth little")
  expect_identical(summary(result)$p.value[3], NA_real_)
})

test_that("the only case off an exact line comes first", {
  y <- replace(2 * (1:10), 4, 30)
  outcome <- outcome_of(outlier_test(lm(y ~ seq_along(y))))
  expect_identical(outcome$value$case, "4")
  expect_match(outcome$warnings, "Without case 4 the fit is perfect")
})

test_that("bad arguments to the outlier test are refused", {
  fit <- lm(y ~ x, example_data())
  expect_refusal(outlier_test(fit, alpha = 5), "`alpha` must be a number between 0 and 1, not 5")
  expect_refusal(outlier_test(fit, method = "holm"), "\"bonferroni\" or \"insurance\"")
})

test_that("where the insurance rule has no cutoff, it counts nothing and the rest prints", {
  fit <- lm(y ~ x, data.frame(x = 1:4, y = c(1, 2.001, 3, 9)))
  result <- outlier_test(fit)
  expect_identical(is.na(summary(result)$count), c(FALSE, TRUE, FALSE))
  expect_output(print(result), "1 outlier by Bonferroni")
})
