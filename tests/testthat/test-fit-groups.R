# Values that differ by rounding error, and groups by the thousand.

test_that("the square of a dummy is no new column, however nearly balanced", {
  for (sizes in list(c(501, 499), c(50001, 49999), c(3, 997))) {
    g <- rep(0:1, sizes)
    fit <- lm(sin(seq_along(g)) ~ g)
    for (by in list(~., ~g, NULL)) {
      result <- variance_test(fit, c("koenker", "white", "ranks"), by = by)
      expect_identical(result$df, rep(1, 4))
      expect_close(result$statistic[c(2, 4)], result$statistic[c(1, 3)], 1e-6)
    }
  }
})

test_that("a product that is 0 but for rounding is no new column", {
  d <- data.frame(a = c(-0.1, 0.1, 0, 0, 0), b = c(0, 0, -0.3, 0.3, 0), y = sin(1:200))
  fit <- lm(y ~ a + b, d)
  result <- variance_test(fit, c("white", "ranks"), by = ~.)
  expect_identical(result$df, c(4, 2, 4))
  auxiliary <- lm(residuals(fit)^2 ~ a + b + I(a^2) + I(b^2), d)
  expect_close(result$statistic[1], 200 * summary(auxiliary)$r.squared)
})

test_that("values that differ by rounding error are one level or group", {
  spellings <- list(
    c(seq(0.1, 1, 0.1), 1:10 / 10), c(2000 + 0:9 / 10 - 2000, 0:9 / 10),
    c(seq(-0.3, 0.6, 0.1), -3:6 / 10) * 1e-9
  )
  for (x in lapply(spellings, rep, 2)) {
    y <- withr::with_seed(1, x / max(x) + rnorm(40))
    level <- round(x / max(x), 6)
    fit <- lm(y ~ x)
    result <- lack_of_fit(fit)
    expect_identical(result$levels, c(10, 10))
    expect_close(result$p.value, rep(anova(fit, lm(y ~ factor(level)))$`Pr(>F)`[2], 2))
    expect_identical(robust_vcov(fit, cluster = x), robust_vcov(fit, cluster = level))
    expect_identical(variance_test(fit, "levene", by = x)$df, 9)
  }
})

test_that("values that are close but distinct stay apart", {
  apart <- list(
    1e15 + 0:9, 1.7e9 + c(0, 0.001, 1:8 * 4e6), 10^(-9:0), c(1:19 / 1e6, 99999999), c(-Inf, 0, Inf)
  )
  for (values in apart) {
    expect_identical(code_groups(rep(values, 2))$codes, rep(seq_along(values), 2))
  }
})

test_that("an absorbed factor gives the tests that its dummies would", {
  d <- transform(example_data(600), id = gl(100, 6), half = gl(2, 3), block = rep(1:100, each = 6))
  fit <- lm(y ~ x + z, d)
  d$squares <- residuals(fit)^2
  d$scores <- qnorm(rank(abs(rstudent(fit))) / 601)
  for (by in list(~id, ~ x + id + g, ~ id * half + x, ~ id + log(block) + x:g)) {
    result <- variance_test(fit, c("koenker", "ranks"), by = by)
    auxiliary <- lm(update(by, squares ~ .), d)
    ranks <- summary(lm(update(by, scores ~ .), d))$fstatistic
    expect_identical(result$df[1:2], rep(auxiliary$rank - 1, 2))
    expect_close(result$statistic[1:2], c(600 * summary(auxiliary)$r.squared, ranks[[1]]))
  }
  squared <- summary(lm(scores ~ id + x + I(x^2), d))$fstatistic
  expect_close(unlist(variance_test(fit, "ranks", by = ~ id + x)[2, 2:4]), squared)
})

test_that("what would exhaust memory is refused before it is made", {
  d <- data.frame(y = sin(1:1e5), x = cos(1:1e5), id = gl(25000, 4), other = gl(20000, 1, 1e5))
  fit <- lm(y ~ x, d)
  expect_identical(variance_test(fit, by = ~id)$df, 24999)
  expect_refusal(variance_test(fit, "white", by = ~id), "at most 50 columns, but there are 24,999")
  expect_refusal(variance_test(fit, by = ~ id + other), "19,999 columns besides its largest")
  expect_refusal(variance_test(fit, by = ~ id:x), "25,000 columns, and the limit")
  expect_refusal(gls_fit(fit, variance = ~id), "from 1 to 200 columns that vary, but gives 24,999")
  expect_refusal(residual_qq(lm(y ~ x, d[1:1000, ]), times = 1e5), "at most 20,000 for 1,000 cases")
  wide <- lm(y ~ id, d[1:2400, ])
  expect_refusal(bootstrap_coefs(wide, 1e5), "at most 83,333 for 600 coefficients")
  expect_refusal(permutation_test(wide, times = 1e5), "at most 83,333 for 600 coefficients")
})

test_that("cross-validation by many small groups is that of real refits", {
  d <- transform(example_data(300), id = gl(75, 4))
  refitted <- function(fit) {
    means <- lapply(levels(d$id), function(id) {
      predict(update(fit, data = d[d$id != id, ]), d[d$id == id, ], type = "response")
    })
    mean(family(fit)$dev.resids(fit$model[[1]], unlist(means), weights(fit) %||% 1))
  }
  for (fit in list(lm(y ~ x + g, d, weights = w), glm(count ~ x + g, poisson, d))) {
    expect_close(cross_validate(fit, ~id)$error[3], refitted(fit), 1e-7)
  }
})

if (is_whole_run()) test_that("one step for a GLM's lesser folds is as good as a refit", {
  d <- transform(example_data(12000), id = gl(300, 40))
  fit <- glm(count ~ x + z, poisson, d)
  x <- model.matrix(fit)
  deviances <- vapply(split(1:12000, d$id), FUN.VALUE = 0, function(rows) {
    refit <- glm.fit(x[-rows, ], d$count[-rows], start = coef(fit), family = poisson())
    sum(poisson()$dev.resids(d$count[rows], exp(x[rows, ] %*% coef(refit)), 1))
  })
  result <- cross_validate(fit, ~id)
  # The part of the error that is due to leaving cases out.
  expect_close(result$error[3] - result$error[1], (sum(deviances) - fit$deviance) / 12000, 1e-3)
})

test_that("rounding error does not give a predictor a third value to take a power by", {
  d <- transform(example_data(), two = rep_len(c(0.3, 0.1 + 0.2, 1), length(y)))
  expect_output(print(box_tidwell(lm(y ~ x + two, d))), "two has fewer than three distinct values")
})
