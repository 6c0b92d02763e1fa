test_that("M-estimates and their errors are those of MASS", {
  skip_if_not_installed("MASS")
  for (n in c(60, 20000)) {
    d <- altered(example_data(n), "y", 1:5, 40)
    for (psi in c("huber", "bisquare")) {
      peer <- MASS::rlm(y ~ x + z + g, d, w, psi = paste0("psi.", psi), acc = 1e-13, maxit = 500)
      result <- robust_fit(lm(y ~ x + z + g, d, weights = w), psi)
      expect_close(c(result$estimate, result$std.error), coef(summary(peer))[, 1:2], 1e-7)
      expect_close(weights(result), peer$w, 1e-7)
    }
  }
})

test_that("the MM-estimate is robustbase's, and trimmed squares are as small", {
  skip_if_not_installed("robustbase")
  for (n in c(80, 6000)) {
    withr::local_seed(1)
    d <- altered(example_data(n), "x", seq_len(n / 10), 30)
    fit <- lm(y ~ x + z + w, d)
    peer <- robustbase::lmrob(
      y ~ x + z + w, d, refine.tol = 1e-10, rel.tol = 1e-10, k.max = 5000, max.it = 500,
      fast.s.large.n = Inf
    )
    result <- robust_fit(fit)
    expect_close(c(result$estimate, about(result)$scale), c(coef(peer), peer$scale), 1e-5)

    peer <- robustbase::ltsReg(y ~ x + z + w, d)
    least <- sqrt(mean(sort((d$y - model.matrix(fit) %*% peer$raw.coefficients)^2)[1:peer$quan]))
    expect_lt(high_breakdown(read_fit(fit), TRUE, 0, numeric(n))$scale, least * 1.001)
    result <- robust_fit(fit, "lts")
    expect_lt(max(abs(result$estimate - coef(peer)) / result$std.error), 1)
  }
})

test_that("quantiles and their errors are those of quantreg, at any size and with ties", {
  skip_if_not_installed("quantreg")
  for (n in c(101, 30001)) {
    d <- transform(example_data(n), y = y + x * (w - 1))
    for (tau in c(0.5, 0.9, 0.03)) {
      peer <- quantreg::rq(y ~ x + z + w, tau, d, method = if (n < 1000) "br" else "fn")
      result <- robust_fit(lm(y ~ x + z + w, d), tau = tau)
      expect_close(
        c(result$estimate, result$std.error), coef(summary(peer, se = "ker"))[, 1:2], 1e-6
      )
    }
    fit <- lm(k ~ g + yes, d)
    own <- d$k - model.matrix(fit) %*% quietly(robust_fit(fit, "quantile"))$estimate
    peer <- suppressWarnings(quantreg::rq(k ~ g + yes, 0.5, d, method = "fn"))
    expect_close(sum(abs(own)), sum(abs(residuals(peer))), 1e-7)
  }
})

test_that("mm and lts survive 30% bad leverage points, which ruin the others", {
  for (seed in 1:8) {
    withr::local_seed(seed)
    n <- c(100, 5000)[seed %% 2 + 1]
    x <- matrix(rnorm(5 * n), n)
    y <- rowSums(x) + rnorm(n)
    bad <- seq_len(0.3 * n)
    x[bad, 1] <- rnorm(bad, 10)
    y[bad] <- rnorm(bad, -20)
    fit <- lm(y ~ x)
    for (method in c("mm", "lts")) {
      result <- robust_fit(fit, method)
      expect_lt(max(abs(result$estimate - c(0, rep(1, 5)))), 6 / sqrt(n))
      expect_identical(max(weights(result)[bad]), 0)
      expect_gt(min(summary(result)$distance[bad]), sqrt(qchisq(0.975, 5)))
    }
    expect_lt(robust_fit(fit, "huber")$estimate[2], 0)
  }
})

test_that("rare levels and missing-value codes do not break the search", {
  for (n in c(200, 20000)) {
    withr::local_seed(1)
    d <- data.frame(x = rnorm(n), g = factor(c(rep(1:8, each = 3), rep(0, n - 24))))
    d$y <- d$x + 50 * as.integer(d$g) + rnorm(n, sd = 0.1)
    d$x[30:32] <- 99999999
    for (method in c("mm", "lts")) {
      result <- robust_fit(lm(y ~ x + g, d), method)
      expect_lt(max(abs(result$estimate - c(50, 1, 50 * 1:8))), 0.3)
    }
  }
})

test_that("an exact fit to most cases, and wrong arguments, are named", {
  d <- data.frame(x = 1:40, y = c(2 * (1:30), rep(0, 10)))
  expect_warning(result <- robust_fit(lm(y ~ x, d)), "fitted exactly", class = "regdiag_warning")
  expect_close(c(result$estimate, result$std.error), c(0, 2, NA, NA), floor = 1)
  expect_refusal(robust_fit(lm(y ~ x, d), "huber", tau = 0.2), "`tau` is for")
  expect_refusal(robust_fit(lm(y ~ x, d), tau = 1), "between 0 and 1")
})
