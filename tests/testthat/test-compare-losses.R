# The losses of `compare_fits()`, against real refits on held-out folds.

d <- example_data()
folds <- rep_len(1:7, 60)
compared <- function(..., by = folds) compare_fits(..., diagnoses = FALSE, folds = by)
tight <- list(epsilon = 1e-13, maxit = 100)
by_lm <- function(formula) function(rows) lm(formula, rows)
by_glm <- function(formula, family) function(rows) glm(formula, family, rows, control = tight)
mean_of <- function(refit, held) predict(refit, held, type = "response")
squared <- function(refit, held) (held[[all.vars(formula(refit))[1]]] - mean_of(refit, held))^2
normal <- function(forth, slope) {
  function(refit, held) {
    -dnorm(forth(held$y), predict(refit, held), sigma(refit), log = TRUE) - log(abs(slope(held$y)))
  }
}
gamma_loss <- function(refit, held) {
  excess <- deviance(refit) / (2 * df.residual(refit))
  shape <- uniroot(function(a) log(a) - digamma(a) - excess, c(0.1, 1e5), tol = 1e-10)$root
  -dgamma(held$y, shape, shape / mean_of(refit, held), log = TRUE)
}

test_that("densities are compared on the response's own scale", {
  d$stored <- log10(d$y + 1)
  power <- -0.73
  scales <- list(
    list(y ~ x + z, identity, function(y) 1),
    list(log(y) ~ x + z, log, function(y) 1 / y),
    list(sqrt(y) ~ x + g, sqrt, function(y) 0.5 / sqrt(y)),
    list(I(y^2) ~ x, function(y) y^2, function(y) 2 * y),
    list(I(-1 / y) ~ x, function(y) -1 / y, function(y) y^-2),
    list(log(y - 2.5) ~ x, function(y) log(y - 2.5), function(y) 1 / (y - 2.5)),
    list(stored ~ x, function(y) log10(y + 1), function(y) 1 / ((y + 1) * log(10))),
    list(I(y / 1000) ~ x, function(y) y / 1000, function(y) 1e-3),
    list(power_scale(y, power) ~ x, function(y) (y^power - 1) / power, function(y) y^(power - 1))
  )
  fits <- lapply(scales, function(own) lm(own[[1]], d))
  expected <- vapply(scales, FUN.VALUE = numeric(60), function(own) {
    refitted_losses(d, folds, by_lm(own[[1]]), normal(own[[2]], own[[3]]))
  })
  expect_losses(compared(fits), "log", expected)
  # Without a fit of `y` itself, and with a stored column first.
  expect_losses(compared(fits[2:3]), "log", expected[, 2:3])
  expect_losses(compared(fits[c(7, 1)]), "log", expected[, c(7, 1)])

  d$y <- plogis(d$y - 11)
  expect_losses(compared(lm(y ~ x, d), lm(qlogis(y) ~ x, d)), "log", cbind(
    refitted_losses(d, folds, by_lm(y ~ x), normal(identity, function(y) 1)),
    refitted_losses(d, folds, by_lm(qlogis(y) ~ x), normal(qlogis, function(y) 1 / (y - y^2)))
  ))
})

test_that("weights and continuous families have their own densities", {
  weighted <- function(rows) lm(y ~ x + z, rows, weights = w)
  gamma <- by_glm(y ~ x + z, Gamma)
  inverse <- by_glm(y ~ x + z, inverse.gaussian("log"))
  expect_losses(compared(weighted(d), gamma(d), inverse(d)), "log", tolerance = 1e-6, cbind(
    refitted_losses(d, folds, weighted, function(refit, held) {
      -dnorm(held$y, predict(refit, held), sigma(refit) / sqrt(held$w), log = TRUE)
    }),
    refitted_losses(d, folds, gamma, gamma_loss),
    refitted_losses(d, folds, inverse, function(refit, held) {
      mu <- mean_of(refit, held)
      lambda <- df.residual(refit) / deviance(refit)
      lambda * (held$y - mu)^2 / (2 * mu^2 * held$y) - log(lambda / (2 * pi * held$y^3)) / 2
    })
  ))
})

test_that("counts are compared by their probabilities, or by deviance within a family", {
  skip_if_not_installed("MASS")
  counts <- by_glm(count ~ x + offset(log(w)), poisson)
  poisson_loss <- function(refit, held) -dpois(held$count, mean_of(refit, held), log = TRUE)
  nb <- MASS::glm.nb(count ~ x + z, d, control = c(tight, trace = FALSE))
  spread <- by_glm(count ~ x + z, MASS::negative.binomial(nb$theta))
  expect_losses(compared(counts(d), nb), "log", cbind(
    refitted_losses(d, folds, counts, poisson_loss),
    refitted_losses(d, folds, spread, function(refit, held) {
      -dnbinom(held$count, nb$theta, mu = mean_of(refit, held), log = TRUE)
    })
  ))
  links <- lapply(list(binomial(), binomial("probit")), by_glm, formula = cbind(k, 10 - k) ~ x)
  each <- function(loss) sapply(links, function(fit) refitted_losses(d, folds, fit, loss))
  expect_losses(compared(links[[1]](d), links[[2]](d), loss = "log"), "log", each(
    function(refit, held) -dbinom(held$k, 10, mean_of(refit, held), log = TRUE)
  ))
  expect_losses(compared(links[[1]](d), links[[2]](d)), "deviance", each(
    function(refit, held) binomial()$dev.resids(held$k / 10, mean_of(refit, held), 1)
  ))
})

test_that("a density meets a probability only by squared error, with smearing", {
  smeared <- function(back) {
    function(refit, held) {
      (held$count - rowMeans(back(outer(predict(refit, held), residuals(refit), `+`))))^2
    }
  }
  fits <- list(
    by_glm(count ~ x + z, poisson), by_lm(count ~ x + z), by_lm(log1p(count) ~ x + z),
    by_lm(sqrt(count) ~ x + z)
  )
  losses <- list(squared, squared, smeared(expm1), smeared(function(root) pmax(root, 0)^2))
  result <- compared(lapply(fits, function(fit) fit(d)))
  expect_losses(result, "squared", mapply(refitted_losses, list(d), list(folds), fits, losses))
  expect_match(about(result)$remarks, "density cannot be set against", all = FALSE)
})

test_that("a pile of zeros cannot win the log loss for a small shift", {
  d$y[1:15] <- 0
  result <- compared(lm(y ~ x, d), lm(log(y + 1e-6) ~ x, d))
  expect_identical(summary(result)$loss.type[1], "squared")
  expect_identical(which.min(summary(result)$loss), 1L)
  d$y[2:15] <- 2:15
  expect_match(about(compared(lm(y ~ x, d), lm(sqrt(y) ~ x, d)))$remarks, "slope at 0", all = FALSE)
})

test_that("fits to different cases learn from their own, and are judged on the common ones", {
  d$z[c(4, 9)] <- NA
  shuffled <- d[60:1, ]
  expected <- cbind(
    refitted_losses(d, folds, by_lm(y ~ x + z), squared),
    refitted_losses(d, folds, by_lm(y ~ x), squared)
  )
  by <- stats::setNames(folds, rownames(d))
  result <- compared(lm(y ~ x + z, shuffled), lm(y ~ x, d), by = by)
  expect_losses(result, "squared", expected[-c(4, 9), ])
})

test_that("robust fits, curves and smooths are refitted", {
  skip_if_not_installed("mgcv")
  d$y[5] <- 60
  huber <- robust_fit(lm(log(y) ~ x + z, d), "huber")
  at_its_scale <- function(rows) {
    rows$own <- 1
    for (step in 1:60) {
      refit <- lm(log(y) ~ x + z, rows, weights = own)
      rows$own <- pmin(1.345 * about(huber)$scale / abs(residuals(refit)), 1)
    }
    refit
  }
  curve <- function(rows) {
    nls(y ~ a + exp(b * z), rows, list(a = 10, b = 0.2), list(tol = 1e-7, nDcentral = TRUE))
  }
  smooth <- mgcv::gam(y ~ s(z, k = 6) + x, data = d)
  by_smooth <- function(rows) {
    d$own <- as.double(rownames(d) %in% rownames(rows))
    mgcv::gam(y ~ s(z, k = 6) + x, data = d, weights = own, sp = smooth$sp)
  }
  absolute <- function(back) function(refit, held) abs(held$y - back(c(predict(refit, held))))
  expect_losses(compared(huber, curve(d), smooth), "absolute", tolerance = 1e-6, cbind(
    refitted_losses(d, folds, at_its_scale, absolute(exp)),
    refitted_losses(d, folds, curve, absolute(identity)),
    refitted_losses(d, folds, by_smooth, absolute(identity))
  ))
  expect_close(summary(compared(smooth, loss = "log"))$loss, tolerance = 1e-6, mean(
    refitted_losses(d, folds, by_smooth, function(refit, held) {
      spread <- sqrt(deviance(refit) / (60 - nrow(held) - sum(refit$edf)))
      -dnorm(held$y, c(predict(refit, held)), spread, log = TRUE)
    })
  ))
})

test_that("declared weights and clusters reach the mean and its error", {
  d$copies <- rep(1:3, 20)
  long <- d[rep(1:60, d$copies), ]
  counted <- lapply(c(y ~ x, log(y) ~ x), function(formula) {
    with_design(lm(formula, d, weights = copies), weights = "frequency")
  })
  expanded <- compared(lm(y ~ x, long), lm(log(y) ~ x, long), by = rep(folds, d$copies))
  expect_close(summary(compared(counted))$loss, summary(expanded)$loss)

  weighted <- function(rows) lm(y ~ x, rows, weights = w)
  sampled <- with_design(weighted(d), weights = "sampling")
  losses <- refitted_losses(d, folds, weighted, squared)
  expect_close(summary(compared(sampled))$loss, weighted.mean(losses, d$w))
  expect_close(summary(compared(weighted(d)))$loss, weighted.mean(losses, d$w))

  id <- rep(1:10, each = 6)
  found <- summary(compare_fits(with_design(lm(y ~ x, d), cluster = id), diagnoses = FALSE))
  means <- tapply(refitted_losses(d, id, by_lm(y ~ x), squared), id, mean)
  expect_close(c(found$loss, found$loss.std.error), c(mean(means), sd(means) / sqrt(10)))
})

test_that("all fits get the same folds, which follow the seed", {
  fit <- lm(y ~ x + z, d)
  drawn <- function(seed) withr::with_seed(seed, summary(compared(fit, fit, by = 5)))
  expect_identical(drawn(1), drawn(1))
  expect_false(drawn(1)$loss[1] == drawn(2)$loss[1])
  expect_identical(drawn(1)$difference, c(0, 0))
})

test_that("on many cases one step is within a twentieth of a difference's standard error", {
  withr::local_seed(1)
  big <- data.frame(x = rnorm(21000), z = rnorm(21000))
  big$y <- rgamma(21000, 4, 4 / exp(1 + big$x / 2))
  by <- rep_len(1:4, 21000)
  gamma <- by_glm(y ~ x + z, Gamma("log"))
  logged <- by_lm(log(y) ~ x + z)
  found <- summary(compared(logged(big), gamma(big), by = by))
  exact <- refitted_losses(big, by, logged, normal(log, function(y) 1 / y))
  expect_close(found$loss[1], mean(exact))
  gap <- found$loss[2] - mean(refitted_losses(big, by, gamma, gamma_loss))
  expect_lt(abs(gap), found$difference.std.error[1] / 20)

  found <- summary(compared(logged(big), gamma(big), by = by, loss = "squared"))
  exact <- refitted_losses(big, by, logged, function(refit, held) {
    (held$y - exp(predict(refit, held)) * mean(exp(residuals(refit))))^2
  })
  expect_lt(abs(found$loss[1] - mean(exact)), max(found$difference.std.error) / 20)

  robust <- read_fit(robust_fit(logged(big), "huber"))
  moved <- held_out_predictions(robust, by, 4)$predictor - robust$predictor
  exact <- robust$x[by == 2, ] %*% refit_without(robust, which(by == 2))$changes
  expect_close(moved[by == 2], exact, 0.02, floor = max(abs(exact)))

  # The other folds' dispersion survives a case that holds all of the deviance.
  big$y[1] <- 1e12
  exact <- refitted_losses(big, by, by_lm(y ~ x), normal(identity, function(y) 1))
  expect_close(summary(compared(lm(y ~ x, big), by = by, loss = "log"))$loss, mean(exact), 1e-5)
})
