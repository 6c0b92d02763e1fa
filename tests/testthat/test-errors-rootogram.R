# count_rootogram(), and the rootograms of other results.

# From each case's chance of at most a count.
class_sums <- function(result, at_most, weights = 1) {
  diff(c(0, vapply(result$to, function(to) sum(weights * at_most(to)), 0)))
}

test_that("expected frequencies are the sums of the cases' chances", {
  quine <- MASS::quine
  fit <- glm(Days ~ Eth + Age, poisson, quine)
  result <- count_rootogram(fit)
  expect_close(result$expected, class_sums(result, \(to) ppois(to, fitted(fit))), floor = 1)
  expect_equal(result$observed, as.vector(table(cut(quine$Days, c(-1, result$to)))))
  fit <- MASS::glm.nb(Days ~ Eth + Age, quine)
  result <- count_rootogram(fit, breaks = c(1, 5, 20))
  expect_identical(result$count, c("0", "1", "2-5", "6-20", "21+"))
  expect_close(result$expected, class_sums(result, \(to) pnbinom(to, fit$theta, mu = fitted(fit))))
  fit <- glm(Days ~ Eth + Age, quasipoisson, quine)
  size <- fitted(fit) / (summary(fit)$dispersion - 1)
  result <- count_rootogram(fit)
  expect_close(result$expected, class_sums(result, \(to) pnbinom(to, size, mu = fitted(fit))), 1e-4)
  fit <- glm(cbind(ncases, ncontrols) ~ agegp, binomial, esoph)
  result <- count_rootogram(fit)
  trials <- esoph$ncases + esoph$ncontrols
  expect_close(result$expected, class_sums(result, \(to) pbinom(to, trials, fitted(fit))))
  fit <- mgcv::gam(stations ~ s(mag), mgcv::nb(), quakes)
  result <- count_rootogram(fit)
  theta <- fit$family$getTheta(TRUE)
  expect_close(result$expected, class_sums(result, \(to) pnbinom(to, theta, mu = fitted(fit))))
})

test_that("those of two-part models are pscl's", {
  b <- biochemists()
  fits <- list(
    pscl::zeroinfl(art ~ ., b), pscl::zeroinfl(art ~ ., b, dist = "negbin"),
    pscl::hurdle(art ~ ., b, dist = "negbin"), pscl::hurdle(art ~ ., b, zero.dist = "geometric")
  )
  for (fit in fits) {
    result <- count_rootogram(fit, 1:19)
    expect_close(result$expected[1:20], unname(colSums(pscl::predprob(fit))), floor = 1)
    expect_close(sum(result$expected), 915)
  }
})

test_that("a table with frequencies, and a rate with its exposure, give the counts' own", {
  # Bortkiewicz's deaths by horse kick.
  kicks <- data.frame(deaths = 0:4, corps = c(109, 65, 22, 3, 1))
  result <- count_rootogram(glm(deaths ~ 1, poisson, kicks, weights = corps))
  expect_identical(result$observed[1:5], kicks$corps)
  expect_identical(round(result$expected[1:5], 1), c(108.7, 66.3, 20.2, 4.1, 0.6))
  expect_equal(result$conf.high[1:5], qbinom(0.975, 200, dpois(0:4, 0.61)))
  claims <- MASS::Insurance
  rate <- suppressWarnings(glm(Claims / Holders ~ Age, poisson, claims, weights = Holders))
  count <- glm(Claims ~ Age + offset(log(Holders)), poisson, claims)
  expect_equal(as.data.frame(count_rootogram(rate)), as.data.frame(count_rootogram(count)))
})

test_that("0 has its own bar, however large the other counts", {
  withr::local_seed(1)
  for (mean in c(300, 1e10)) {
    y <- rpois(500, mean) * rep(c(0, 1), c(20, 480))
    fit <- glm(y ~ 1, poisson)
    result <- count_rootogram(fit)
    expect_identical(unlist(result[1, c("from", "to", "observed")], use.names = FALSE), c(0, 0, 20))
    expect_true(nrow(result) %in% 12:44)
    expect_close(colSums(result[c("observed", "expected")]), c(observed = 500, expected = 500))
    expect_identical(about(dispersion_test(fit))$frequencies$observed, result$observed)
  }
})

test_that("cells of like cases lose far less than chance does", {
  withr::local_seed(2)
  n <- 30000
  mu <- exp(rnorm(n, 1))
  size <- sample(c(1:30, 500), n, TRUE)
  laws <- list(
    list(law = with_added_zeros(without_zeros(family_law("nbinom2"))), given = list(
      mu = mu, phi = rep(2, n), size = rep(1, n), zero = plogis(log(mu) + rnorm(n) - 2)
    )),
    list(law = family_law("binomial"), given = list(mu = mu / (3 + mu), size = size))
  )
  for (law in laws) {
    law$y <- law$law$draw(law$given)
    breaks <- c(1:5, 10, 20, 40)
    exact <- law_frequencies(law, breaks = breaks, most = Inf)$expected
    expect_lt(max(abs(law_frequencies(law, breaks = breaks)$expected - exact) / sqrt(exact)), 0.1)
  }
})

test_that("the band holds its level, also with sampling weights and clusters", {
  withr::local_seed(3)
  n <- 600
  unit <- list(codes = rep(1:100, each = 6), count = 100L)
  mu <- rep(exp(rnorm(100, 1, 0.5)), each = 6)
  law <- list(law = family_law("poisson"), given = list(mu = mu, size = rep(1, n)))
  missed <- function(draw, weights = NULL, unit = NULL) {
    mean(replicate(200, {
      own <- c(law, list(y = draw(), weights = weights))
      rootogram_sides(law_frequencies(own, breaks = 1:6, unit = unit)) != 0
    }))
  }
  shared <- function() qpois(rep(runif(100), each = 6), mu)
  shares <- c(
    missed(\() rpois(n, mu)), missed(\() rpois(n, mu), exp(rnorm(n))), missed(shared, unit = unit)
  )
  expect_true(all(shares > 0.015 & shares < 0.09))
  expect_gt(missed(shared), 0.3)
})

test_that("mixed models expect the counts of their groups", {
  withr::local_seed(4)
  d <- data.frame(g = factor(rep(1:60, each = 10)), x = rnorm(600))
  mu <- exp(1 + rnorm(60)[d$g] + 0.3 * d$x)
  d$y <- rpois(600, mu)
  d$z <- d$y * rbinom(600, 1, 0.7)
  outside <- function(fit) sum(rootogram_sides(count_rootogram(fit, 1:8, 0.999)) != 0)
  expect_gt(outside(glm(y ~ x, poisson, d)), 3)
  expect_equal(outside(lme4::glmer(y ~ x + (1 | g), d, poisson)), 0)
  expect_gt(outside(lme4::glmer(z ~ x + (1 | g), d, poisson)), 0)
  expect_equal(outside(glmmTMB::glmmTMB(z ~ x + (1 | g), d, poisson, ziformula = ~1)), 0)
})

test_that("what has no counts is refused, and so are bad arguments", {
  expect_refusal(count_rootogram(lm(mpg ~ wt, mtcars)), "only to binomial and count")
  expect_refusal(count_rootogram(glm(am ~ wt, binomial, mtcars)), "0/1 response")
  expect_refusal(count_rootogram(glm(mpg ~ wt, quasipoisson, mtcars)), "whole counts")
  expect_refusal(count_rootogram(glm(am ~ offset(log(wt)), poisson, mtcars)), "person-time")
  fit <- glm(carb ~ wt, poisson, mtcars)
  for (breaks in list(c(3, 2), -1, 1.5, NA, "a", numeric(), 1:501)) {
    expect_refusal(count_rootogram(fit, breaks), "`breaks`")
  }
  expect_refusal(count_rootogram(fit, level = 2), "`level`")
})

test_that("it prints which counts are off, and draws in each style and from older results", {
  withr::local_pdf(NULL)
  result <- count_rootogram(glm(art ~ ., poisson, biochemists()))
  expect_output(print(result), "Too common: 0, ")
  wider <- MASS::glm.nb(art ~ ., biochemists())
  expect_output(print(count_rootogram(wider, level = 0.999)), "Every frequency is within")
  lowest <- vapply(c("hanging", "standing", "suspended"), FUN.VALUE = 0, function(style) {
    plot(result, style, yaxs = "i")
    par("usr")[3]
  })
  expect_close(unname(lowest), c(-1, 0, -1) * max(result$residual))
  expect_refusal(plot(result, "other"), "`style`")
  old <- dispersion_test(glm(carb ~ wt, poisson, mtcars))
  attr(old, "about")$frequencies <- list(middle = 2, width = 5, observed = 3, expected = 4)
  expect_silent(plot(old, "counts"))
})
