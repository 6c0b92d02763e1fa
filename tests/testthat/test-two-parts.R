# The reader for zeroinfl() and hurdle().

two_part_forms <- function() {
  dists <- c("poisson", "negbin", "geometric")
  links <- c("logit", "probit", "cloglog", "cauchit", "log")
  forms <- rbind(
    expand.grid(is_hurdle = c(FALSE, TRUE), dist = dists, zero_dist = "binomial", link = links),
    expand.grid(is_hurdle = TRUE, dist = dists, zero_dist = dists, link = "log")
  )
  forms[-1] <- lapply(forms[-1], as.character)
  lapply(seq_len(nrow(forms)), function(i) as.list(forms[i, ]))
}

information_of <- function(derivatives, first, second) {
  own <- Find(function(own) own$first == first && own$second == second, derivatives$information)
  own$values %||% numeric(nrow(derivatives$scores))
}

test_that("scores and information are the likelihood's derivatives, for every dist and link", {
  y <- c(0, 0, 1, 2, 7, 30)
  for (form in two_part_forms()) {
    outcome <- two_part_outcome(form, 1)
    size <- 2 + sum(c(form$dist, form$zero_dist) == "negbin")
    eta <- cbind(c(-1, 1.5, -2, 0.5, 2, 3), -c(0.3, 2, 1, 0.5, 3, 0.2), 0.7, -0.4)[, 1:size]
    found <- outcome$derivatives(eta, y, FALSE)
    for (j in seq_len(size)) {
      step <- 1e-5 * (col(eta) == j)
      slope <- function(of) (of(eta + step) - of(eta - step)) / 2e-5
      expect_close(found$scores[, j], slope(\(at) outcome$log_likelihood(at, y)), 1e-6, floor = 1)
      bends <- slope(function(at) outcome$derivatives(at, y, FALSE)$scores)
      information <- vapply(j:size, information_of, y, derivatives = found, second = j)
      expect_close(c(information), -c(bends[, j:size]), 1e-6, floor = 1)
    }
  }
})

test_that("the expected information is the covariance of the scores", {
  y <- 0:1500
  for (form in two_part_forms()) {
    outcome <- two_part_outcome(form, 1)
    size <- 2 + sum(c(form$dist, form$zero_dist) == "negbin")
    eta <- matrix(c(1.7, -0.8, 0.7, -0.4)[1:size], length(y), size, byrow = TRUE)
    chances <- exp(outcome$log_likelihood(eta, y))
    expected <- crossprod(outcome$derivatives(eta, y, FALSE)$scores * sqrt(chances))
    found <- outcome$derivatives(eta[1, , drop = FALSE], 3, TRUE)
    pairs <- which(lower.tri(expected, diag = TRUE), arr.ind = TRUE)
    information <- apply(pairs, 1, function(pair) information_of(found, pair[1], pair[2]))
    expect_close(c(sum(chances), information), c(1, expected[pairs]), 1e-4, floor = 0.1)
  }
})

test_that("theta's derivatives keep their digits as it grows, and for large counts", {
  y <- c(0, 1, 4, 12)
  limit <- (y - (y - 3)^2) / 2
  found <- theta_derivatives(y, rep(3, 4), 1e12)
  expect_close(c(found$slope, -found$bend) * 1e12, c(limit, limit), 1e-8)
  expect_close(count_log_mass(y, rep(3, 4), 1e12), dpois(y, 3, log = TRUE), 1e-10)
  expect_close(theta_information(3, 1e8), 9 / 2e16, 1e-4, floor = 0)
  # Huge counts are gamma variables.
  expect_close(theta_information(1e9, 2), 4 * (trigamma(2) - 1 / 2), 5e-3)
})

test_that("coefficients, errors, likelihood and residuals are the fit's own", {
  b <- biochemists()
  fits <- list(
    pscl::zeroinfl(art ~ ., b),
    pscl::zeroinfl(art ~ fem | ment, b, dist = "negbin", link = "probit"),
    pscl::zeroinfl(art ~ 0 + fem | 1, b, dist = "poisson", link = "cauchit"),
    pscl::hurdle(art ~ ., b, dist = "negbin"), pscl::hurdle(art ~ 1 | 0 + phd, b, link = "cloglog"),
    pscl::hurdle(art ~ poly(ment, 2) | kid5, b, dist = "geometric", zero.dist = "poisson"),
    pscl::hurdle(art ~ fem * mar | ment, b, zero.dist = "geometric", separate = FALSE),
    pscl::zeroinfl(art ~ fem + offset(log(phd)) | ment + offset(phd / 9), b, offset = kid5 / 5)
  )
  for (fit in fits) {
    model <- read_fit(fit)
    own <- seq_along(coef(fit))
    expect_identical(names(model$coefficients)[own], colnames(vcov(fit)))
    errors <- unname(c(sqrt(diag(vcov(fit))), fit$SE.logtheta))
    expect_close(unname(standard_errors(model)), errors, 1e-3)
    expect_close(equation_likelihood(model$equations), fit$loglik, 1e-10)
    expect_close(unname(model$fitted), unname(fitted(fit)))
    expect_close(model$pearson, unname(residuals(fit, "pearson")))
    expect_true(all(is.finite(model$residuals())))
    expect_close(sum(hat_values(fit)$hat), length(errors), 1e-6)
  }
})

test_that("a deviance residual is the gap to the best that the case could do", {
  fit <- pscl::hurdle(art ~ ment, biochemists(), dist = "negbin")
  own <- pscl::predprob(fit)[cbind(seq_along(fit$y), fit$y + 1)]
  best <- vapply(0:19, FUN.VALUE = 0, function(y) {
    truncated <- function(eta) {
      dnbinom(y, fit$theta, mu = exp(eta), log = TRUE) -
        pnbinom(0, fit$theta, mu = exp(eta), lower.tail = FALSE, log.p = TRUE)
    }
    if (y < 2) 0 else optimize(truncated, c(-5, 5), maximum = TRUE, tol = 1e-9)$objective
  })
  expect_close(read_fit(fit)$residuals()^2, 2 * (best[fit$y + 1] - log(own)))
})

test_that("weights, missing values and a fit without its frame are read", {
  b <- biochemists()[seq(1, 915, 3), ]
  b$w <- rep_len(0:2, nrow(b))
  weighted <- pscl::hurdle(art ~ ment | fem, b, weights = w, model = FALSE, y = FALSE)
  expanded <- pscl::hurdle(art ~ ment | fem, b[rep(seq_len(nrow(b)), b$w), ])
  expect_close(robust_se(weighted)$std.error, robust_se(expanded)$std.error, 1e-4)
  b$ment[c(2, 9)] <- NA
  padded <- case_influence(pscl::zeroinfl(art ~ ment | fem, b, na.action = na.exclude))
  expect_identical(which(is.na(padded$cooksd)), c(2L, 9L))
  b$art <- rev(b$art)
  expect_error(case_influence(weighted), "has changed or cannot be found", class = "regdiag_error")
  expanded$coefficients$count[1] <- 2
  expect_error(case_influence(expanded), class = "regdiag_damaged")
})

test_that("deletion matches refits by pscl", {
  cases <- list(
    list(pscl::zeroinfl, art ~ ., biochemists(), "poisson"),
    list(pscl::hurdle, art ~ ., biochemists(), "negbin"),
    list(pscl::hurdle, visits ~ health + chronic + school, aer_counts("NMES1988"), "negbin")
  )
  for (case in cases) {
    fit_to <- \(rows) case[[1]](case[[2]], case[[3]][rows, ], dist = case[[4]], reltol = 1e-12)
    fit <- fit_to(TRUE)
    model <- read_fit(fit)
    own <- seq_along(coef(fit))
    errors <- sqrt(diag(vcov(fit)))
    steps <- do.call(cbind, compute(model, "coef_changes", own, FALSE)$columns)
    for (row in order(-case_influence(fit)$cooksd)[c(1, 10)]) {
      moves <- unname(coef(fit) - coef(fit_to(-row)))
      expect_lt(max(abs(steps[row, ] - moves) / errors), 0.05)
      expect_lt(max(abs(compute(model, "refit", row)$changes[own] + moves) / errors), 1e-3)
    }
  }
})

test_that("a zero part and a theta at infinity leave the influence of the plain model", {
  withr::local_seed(2)
  d <- data.frame(x = rnorm(300))
  d$y <- rbinom(300, 6, plogis(d$x / 3 - 0.5))
  fit <- suppressWarnings(pscl::zeroinfl(y ~ x | 1, d, dist = "negbin"))
  expect_warning(model <- read_fit(fit), "no finite estimate", class = "regdiag_unfinished")
  expect_identical(model$equations$is_unbounded, c(FALSE, FALSE, TRUE, TRUE))
  plain <- read_fit(glm(y ~ x, poisson, d))
  changes <- function(model) unlist(compute(model, "coef_changes", 1:2, FALSE)$columns)
  expect_close(changes(model), changes(plain), 1e-3, floor = standard_errors(plain)[1])
})
