test_that("BCa and percentile intervals are those of boot, from the same replicates", {
  skip_if_not_installed("boot")
  withr::local_seed(1)
  fit <- lm(mpg ~ hp + wt, mtcars)
  slopes <- function(d, rows) coef(lm(mpg ~ hp + wt, d[rows, ]))
  peer <- boot::boot(mtcars, slopes, 1999)
  result <- bootstrap_coefs(fit, 1999)
  expect_lt(max(abs(log(result$std.error / apply(peer$t, 2, sd)))), 0.08)

  deleted <- vapply(1:32, function(i) slopes(mtcars, -i)[["hp"]], 0)
  expect_close(result$std.error.jackknife[2], sqrt(31^2 / 32 * var(deleted)))
  for (type in c("bca", "percentile")) {
    result <- bootstrap_coefs(fit, 1999, interval = type)
    ends <- boot::boot.ci(
      peer, type = substr(type, 1, 4), t0 = coef(fit)[["hp"]], t = summary(result)$hp,
      L = mean(deleted) - deleted
    )[[4]][4:5]
    expect_close(c(result$conf.low[2], result$conf.high[2]), ends, 1e-3)
  }
})

test_that("every replicate is a real refit", {
  d <- transform(example_data(9), cluster = rep(1:3, each = 3))
  choices <- as.matrix(expand.grid(1:3, 1:3, 1:3))
  for (fit in list(lm(y ~ x, d, weights = w), glm(count ~ x, poisson, d))) {
    possible <- apply(choices, 1, function(drawn) {
      coef(update(fit, data = d[outer(-2:0, 3 * drawn, `+`), ]))[["x"]]
    })
    found <- withr::with_seed(1, summary(bootstrap_coefs(fit, 99, cluster = ~cluster, data = d))$x)
    expect_lt(max(apply(abs(outer(found, possible, `-`)), 1, min)), 1e-8)
    expect_gt(length(unique(round(found, 6))), 7)
  }
})

test_that("intervals cover, where each method's assumptions hold", {
  covers <- vapply(1:200, FUN.VALUE = logical(4), function(seed) {
    withr::local_seed(seed)
    cluster <- rep(1:40, 4)
    x <- rnorm(160) + rnorm(40)
    errors <- rexp(160) - 1
    has_truth <- function(y, ...) {
      result <- bootstrap_coefs(lm(y ~ x), 199, level = 0.9, ...)
      result$conf.low[2] < 0 && result$conf.high[2] > 0
    }
    c(
      has_truth(errors * abs(x)), has_truth(errors, method = "residuals"),
      has_truth(errors * abs(x), method = "wild"), has_truth(errors + rnorm(40), cluster = cluster)
    )
  })
  expect_lt(max(abs(rowMeans(covers) - 0.88)), 0.07)
})

test_that("resamples without a rare level are counted, and cost only that coefficient", {
  d <- altered(transform(example_data(), g = as.character(g)), "g", 7, "rare")
  withr::local_seed(1)
  for (fit in list(lm(y ~ x + g, d), glm(count ~ x + g, poisson, d))) {
    expect_warning(result <- bootstrap_coefs(fit, 199), "grare", class = "regdiag_warning")
    expect_identical(result$n.failed[1:4], rep(0L, 4))
    expect_identical(is.na(result$std.error), 1:5 == 5)
    expect_lt(abs(result$n.failed[5] / 199 - exp(-1)), 0.1)
  }
  # Without the one gross value a slope is still estimable.
  coded <- bootstrap_coefs(lm(y ~ x, altered(d, "x", 3, 99999999)), 99)
  expect_identical(coded$n.failed, c(0L, 0L))
  expect_gt(max(summary(coded)$x), 0.5)
})

test_that("the permutation test follows Freedman and Lane's recipe", {
  withr::local_seed(1)
  d <- transform(example_data(12), y = y + 3 * rexp(12))
  reduced <- lm(y ~ x, d)
  statistic <- function(y) anova(lm(y ~ x + g, data.frame(d[c("x", "g")], y)))$`F value`[2]
  expected <- replicate(400, statistic(fitted(reduced) + sample(residuals(reduced))))
  result <- permutation_test(lm(y ~ x + g, d), "g", 2999)
  expect_gt(ks.test(about(result)$permuted$g, expected)$p.value, 0.01)
  expect_lt(abs(result$p.value - mean(expected >= statistic(d$y))), 0.07)
})

test_that("cross-validation equals boot's, and compares fits on the same folds", {
  skip_if_not_installed("boot")
  d <- example_data()
  linear <- do.call(glm, list(y ~ x + z + g, gaussian, d))
  expect_close(cross_validate(linear)$error[2], boot::cv.glm(d, linear)$delta[1])
  logistic <- do.call(glm, list(yes ~ x + z, binomial, d))
  cost <- function(y, mu) mean(binomial()$dev.resids(y, mu, 1))
  expect_close(
    cross_validate(logistic, 60)$error[2:3], rep(boot::cv.glm(d, logistic, cost)$delta[1], 2), 1e-7
  )

  small <- lm(y ~ x, d)
  both <- withr::with_seed(1, cross_validate(list(small = small, linear)))
  expect_close(both$error[4:6], withr::with_seed(1, cross_validate(linear))$error)
  expect_close(both$difference[4:6], both$error[4:6] - both$error[1:3])
  expect_close(both$r.squared[1], summary(small)$r.squared)
  expect_refusal(cross_validate(list(small, lm(log(y) ~ x, d))), "different responses")
  expect_refusal(cross_validate(list(small, lm(y ~ x, d[-1, ]))), "different cases")
  expect_refusal(cross_validate(list(lm(k ~ x, d), glm(k ~ x, poisson, d))), "different families")
  # Without the Toyota Corona these predictors separate, and rule out its transmission.
  expect_warning(result <- cross_validate(glm(am ~ wt + hp, binomial, mtcars)), "infinite")
  expect_identical(result$error[2], Inf)
  expect_refusal(cross_validate(small, small), "pass a list")
  expect_refusal(cross_validate(small, 61), "at most the 60 cases")
})

test_that("a case with an impossible prediction is left out, and the link is named", {
  d <- data.frame(x = c(1:9, 30), y = c(1 / (1 - (1:9) / 12) * c(0.95, 1.05, 1), 6))
  fit <- glm(y ~ x, Gamma, d)
  means <- vapply(1:10, function(i) predict(glm(y ~ x, Gamma, d[-i, ]), d[i, ], "response"), 0)
  expect_identical(which(means < 0), 10L)
  expect_warning(result <- cross_validate(fit), "case 10,.*impossible mean")
  expect_close(result$error[2], mean(Gamma()$dev.resids(d$y[-10], means[-10], 1)), 1e-6)
})

test_that("a long run shows its progress only if asked", {
  slow <- function(...) Sys.sleep(0.6)
  shown <- function(wanted) {
    withr::local_options(regdiag.progress = wanted)
    paste(capture.output(invisible(in_batches(3, 1, slow)), type = "message"), collapse = "")
  }
  expect_match(shown(TRUE), "100%")
  expect_identical(shown(FALSE), "")
})
