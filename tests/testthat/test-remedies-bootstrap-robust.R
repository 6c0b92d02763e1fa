# Each replicate of the slope of `x` must be that of `refit()` on some of the `choices` of clusters.
expect_real_refits <- function(result, d, refit, choices, tolerance) {
  possible <- apply(unique(t(apply(choices, 1, sort))), 1, function(drawn) {
    coef(refit(d[unlist(lapply(drawn, function(own) which(d$cluster == own))), ]))[["x"]]
  })
  found <- summary(result)$x
  expect_lt(max(apply(abs(outer(found, possible, `-`)), 1, min)), tolerance)
  expect_gt(length(unique(round(found, 5))), 0.6 * length(possible))
}

clustered_data <- function(clusters) {
  d <- transform(example_data(15 * clusters), cluster = rep(seq_len(clusters), each = 15))
  # The clusters differ in scale, so a refit at the first scale would be another one.
  transform(d, y = d$x + (d$y - fitted(lm(y ~ x, d))) * d$cluster)
}

test_that("every replicate of a robust fit is a real refit, with a scale of its own", {
  for (package in c("MASS", "quantreg", "robustbase")) skip_if_not_installed(package)
  withr::local_seed(1)
  d <- clustered_data(3)
  check <- function(fit, refit, tolerance = 1e-6) {
    result <- bootstrap_coefs(fit, 59, cluster = d$cluster)
    expect_real_refits(result, d, refit, expand.grid(1:3, 1:3, 1:3), tolerance)
  }
  by_rlm <- function(...) {
    function(d) MASS::rlm(y ~ x, d, weights = w, ..., acc = 1e-12, maxit = 999)
  }
  weighted <- lm(y ~ x, d, weights = w)
  check(robust_fit(weighted, "huber"), by_rlm())
  check(robust_fit(weighted, "bisquare"), by_rlm(psi = MASS::psi.bisquare))
  check(MASS::rlm(y ~ x, d, weights = w, k = 0.9, maxit = 99), by_rlm(k = 0.9))
  check(
    MASS::rlm(y ~ x, d, weights = w, psi = MASS::psi.bisquare, c = 6),
    by_rlm(psi = MASS::psi.bisquare, c = 6)
  )
  plain <- lm(y ~ x, d)
  check(robust_fit(plain, tau = 0.31), function(d) quantreg::rq(y ~ x, 0.31, d))
  by_lmrob <- function(d) robustbase::lmrob(y ~ x, d, k.max = 2000, refine.tol = 1e-9)
  check(robust_fit(plain), by_lmrob, 1e-4)
  check(by_lmrob(d), by_lmrob, 1e-4)
  check(robust_fit(plain, "lts"), function(d) robust_fit(lm(y ~ x, d), "lts"))
  check(quietly(robust_fit(glm(count ~ x, poisson, d))), function(d) {
    robustbase::glmrob(count ~ x, poisson, d, acc = 1e-10)
  })
  by_gamma <- function(d) robust_fit(glm(z ~ x, Gamma("log"), d))
  check(by_gamma(d), by_gamma)
})

test_that("a robust bootstrap has the errors and intervals of boot with rlm", {
  for (package in c("MASS", "boot", "carData")) skip_if_not_installed(package)
  withr::local_seed(1)
  jobs <- carData::Duncan
  x <- model.matrix(~ income + education, jobs)
  huber <- function(y, rows) coef(MASS::rlm(x[rows, ], y[rows], maxit = 200))
  peer <- boot::boot(jobs$prestige, huber, 999, strata = jobs$type)
  fit <- robust_fit(lm(prestige ~ income + education, jobs), "huber")
  result <- bootstrap_coefs(fit, strata = jobs$type)
  expect_lt(max(abs(log(result$std.error / apply(peer$t, 2, sd)))), 0.12)
  ends <- boot::boot.ci(peer, type = "bca", index = 2)$bca[4:5]
  expect_lt(max(abs(c(result$conf.low[2], result$conf.high[2]) - ends)), 0.6 * result$std.error[2])
  expect_close(result$std.error.model, fit$std.error)
  expect_output(print(result), "within 3 strata.*robust fit of its own")
})

test_that("a robust fit that cannot be redone is refused", {
  for (package in c("MASS", "robustbase")) skip_if_not_installed(package)
  withr::local_seed(1)
  d <- example_data()
  refuses <- function(fit, words) expect_refusal(bootstrap_coefs(fit, 39), words)
  refuses(MASS::rlm(y ~ x, d, psi = MASS::psi.hampel), "neither Huber's psi nor a bisquare")
  refuses(MASS::rlm(y ~ x, d, scale.est = "Huber"), "has `scale.est")
  refuses(MASS::rlm(y ~ x, d, weights = w, wt.method = "case"), "weights that count cases")
  refuses(robustbase::lmrob(y ~ x, d, setting = "KS2014"), "not the default MM")
  refuses(MASS::rlm(y ~ x, altered(d, "y", 1:9, 99), acc = 0.9), "not what the same method finds")
  expect_refusal(bootstrap_coefs(MASS::rlm(y ~ x, d), method = "wild"), "this fit is robust")
})

test_that("a robust resample without a rare level costs only that coefficient", {
  withr::local_seed(1)
  d <- altered(transform(example_data(), g = as.character(g)), "g", 7:8, "rare")
  for (first in list(lm(y ~ x + g, d), glm(count ~ x + g, poisson, d))) {
    fit <- quietly(robust_fit(first, "huber"))
    expect_warning(result <- bootstrap_coefs(fit, 99), "grare", class = "regdiag_warning")
    expect_identical(result$n.failed > 0, 1:5 == 5)
    expect_identical(bootstrap_coefs(fit, 39, strata = ~g)$n.failed, rep(0L, 5))
  }
})

test_that("each stratum's clusters are drawn from among its own", {
  withr::local_seed(1)
  d <- transform(clustered_data(4), half = cluster %% 2)
  refits <- list(
    function(d) lm(y ~ x, d), function(d) glm(count ~ x, poisson, d),
    function(d) robust_fit(lm(y ~ x, d), "huber")
  )
  for (refit in refits) {
    expect_warning(
      result <- bootstrap_coefs(refit(d), 79, cluster = d$cluster, strata = d$half), "29% too small"
    )
    choices <- expand.grid(c(1, 3), c(1, 3), c(2, 4), c(2, 4))
    expect_real_refits(result, d, refit, choices, 1e-6)
  }
})

test_that("strata give the errors of boot, and the acceleration of a stratified jackknife", {
  skip_if_not_installed("boot")
  withr::local_seed(1)
  d <- data.frame(g = rep(c("b", "a", "c"), c(40, 8, 15)), x = rnorm(63))
  d$y <- d$x + 5 * (d$g == "a") + rexp(63)^2
  estimates <- function(d, rows) .lm.fit(cbind(1, d$x[rows]), d$y[rows])$coefficients
  peer <- boot::boot(d, estimates, 3999, strata = factor(d$g))
  fit <- lm(y ~ x, d)
  result <- bootstrap_coefs(fit, 3999, strata = ~g, data = d)
  expect_lt(max(abs(log(result$std.error / apply(peer$t, 2, sd)))), 0.05)
  expect_gt(bootstrap_coefs(fit, 3999)$std.error[1], 1.08 * result$std.error[1])

  # Efron and Tibshirani's, in which an influence value is divided by its stratum's size.
  deleted <- vapply(1:63, function(i) estimates(d, -i)[1], 0)
  sizes <- ave(deleted, d$g, FUN = length)
  influence <- (sizes - 1) * (ave(deleted, d$g) - deleted)
  ends <- boot::boot.ci(
    peer, type = "bca", t0 = coef(fit)[[1]], t = summary(result)[[1]], L = influence / sizes
  )$bca[4:5]
  expect_close(c(result$conf.low[1], result$conf.high[1]), ends, 2e-4)
  expect_close(result$std.error.jackknife[1], sqrt(sum(influence^2 / (sizes * (sizes - 1)))))
})

test_that("strata of one are named, and impossible strata refused", {
  d <- transform(example_data(), id = rep(1:12, each = 5))
  fit <- lm(y ~ x, d)
  expect_warning(
    bootstrap_coefs(fit, 39, strata = replace(rep("most", 60), 4, "lone")),
    "only one case in stratum lone", class = "regdiag_warning"
  )
  expect_refusal(bootstrap_coefs(fit, strata = 1:60), "each case a stratum of its own")
  expect_refusal(bootstrap_coefs(fit, cluster = d$id, strata = d$id), "each cluster a stratum")
  expect_refusal(
    bootstrap_coefs(with_design(fit, d$id), strata = d$g), "r1 and r2 share a cluster.*a and b"
  )
  expect_refusal(bootstrap_coefs(fit, method = "wild", strata = d$g), "is for `method = \"cases\"`")
  expect_refusal(bootstrap_coefs(fit, strata = replace(d$g, 2, NA)), "missing for case r2")
  seeded <- function(...) withr::with_seed(1, summary(bootstrap_coefs(fit, 39, ...)))
  expect_identical(seeded(strata = rep(1, 60)), seeded())
})

test_that("robust and stratified resamples are the same on any number of threads", {
  d <- example_data(20000)
  fit <- lm(y ~ x + z + g, d)
  results <- lapply(c(1, 3), function(threads) {
    withr::local_options(regdiag.threads = threads)
    withr::local_seed(1)
    fits <- list(fit, robust_fit(fit, "huber"), robust_fit(lm(y ~ x + z + g, d[1:300, ])))
    lapply(fits, bootstrap_coefs, times = 19, level = 0.9, strata = ~g)
  })
  expect_identical(results[[1]], results[[2]])
})
