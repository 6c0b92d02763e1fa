# dispersion_test() and diagnose() for zero-inflated and hurdle models, and the advice to fit one.

own_findings <- function(fit) {
  found <- as.data.frame(diagnose(fit))
  found[found$check %in% c("zeros", "dispersion") & found$status != "ok", ]
}

advised_fit <- function(found, fit) {
  eval(str2lang(found$code[1]))
}

test_that("dispersion is that of the counts above 0, and zeros are counted as pscl expects them", {
  withr::local_seed(1)
  fit <- pscl::zeroinfl(art ~ ., biochemists())
  result <- dispersion_test(fit)
  is_above <- fit$y > 0
  mu <- predict(fit, type = "count")[is_above]
  mean <- mu / (1 - exp(-mu))
  variance <- mean * (1 + mu - mean)
  expect_close(result$observed[1], sum((fit$y[is_above] - mean)^2 / pmax(variance, 1)))
  expect_lt(result$p.value[1], 1e-6)
  expect_close(c(result$observed[3], result$expected[3]), c(275, sum(pscl::predprob(fit)[, 1])))
  hurdle <- dispersion_test(pscl::hurdle(art ~ ., biochemists(), dist = "negbin"))
  expect_gt(hurdle$p.value[1], 0.1)
  expect_output(print(hurdle), "by design")
  ones <- quietly(pscl::hurdle(pmin(art, 1) ~ ment, biochemists()))
  expect_refusal(quietly(dispersion_test(ones)), "No count is above 1")
})

test_that("declared clusters of copies add no evidence of overdispersion", {
  withr::local_seed(2)
  d <- two_part_data(300, theta = 8)
  d$id <- seq_len(300)
  test <- function(d) {
    dispersion_test(with_design(pscl::zeroinfl(y ~ x1 + x2 | z, d), cluster = ~id))$statistic[1]
  }
  expect_close(test(d[rep(1:300, 4), ]), test(d), 0.1)
})

test_that("right models have no finding on their zeros or dispersion", {
  withr::local_seed(3)
  for (class in c("zeroinfl", "hurdle")) {
    for (dist in c("poisson", "negbin")) {
      expect_identical(nrow(own_findings(two_part_fit(500, class, dist))), 0L)
    }
  }
})

test_that("overdispersed counts are sent to the negative binomial, which ends it", {
  for (fitter in c(quote(pscl::zeroinfl), quote(pscl::hurdle))) {
    fit <- eval(bquote(.(fitter)(art ~ fem + kid5 + sqrt(ment), biochemists())))
    found <- own_findings(fit)
    expect_identical(c(found$check, found$status), c("dispersion", "problem"))
    expect_close(advised_fit(found, fit)$loglik, update(fit, dist = "negbin")$loglik)
    expect_false("problem" %in% own_findings(advised_fit(found, fit))$status)
  }
  robust <- diagnose(fit, vcov = "HC3")
  expect_identical(robust$status[robust$check == "dispersion"], "ok")
})

test_that("a zero part that is not needed is told by the AIC, without a warning", {
  b <- biochemists()
  fit <- pscl::zeroinfl(art ~ . | 1, b, dist = "negbin")
  expect_no_warning(found <- own_findings(fit))
  expect_match(found$finding, "AIC is 2 lower. Its estimates run to infinity")
  expect_close(coef(advised_fit(found, fit)), coef(MASS::glm.nb(art ~ ., b)), 1e-5)
  withr::local_seed(4)
  d <- data.frame(x = rnorm(400))
  d$y <- rpois(400, exp(0.5 + 0.5 * d$x))
  fit <- pscl::hurdle(y ~ x, d)
  saved <- format_number(AIC(fit) - AIC(glm(y ~ x, poisson, d)), 2)
  expect_match(own_findings(fit)$finding, paste("AIC is", saved, "lower"))
})

test_that("too few zeros call for a hurdle, and an infinite theta for Poisson counts", {
  withr::local_seed(5)
  d <- data.frame(x = rnorm(600))
  d$y <- qpois(runif(600, dpois(0, 1.2)), 1.2) * rbinom(600, 1, 0.95)
  fit <- pscl::zeroinfl(y ~ x | 1, d)
  found <- own_findings(fit)
  expect_identical(c(found$check[1], found$status[1]), c("zeros", "problem"))
  expect_identical(nrow(own_findings(advised_fit(found, fit))), 0L)
  d$y <- rbinom(600, 30, 0.15) * rbinom(600, 1, 0.7)
  fit <- suppressWarnings(pscl::hurdle(y ~ x, d, dist = "negbin"))
  expect_no_warning(found <- own_findings(fit))
  expect_match(found$finding[1], "Theta runs to infinity")
  expect_close(advised_fit(found, fit)$loglik, fit$loglik, 1e-4)
})

test_that("added zeros that look like the counts' own call for a hurdle", {
  withr::local_seed(8)
  d <- data.frame(x = rnorm(300))
  d$y <- rpois(300, exp(0.2 * d$x - 0.8)) * rbinom(300, 1, 0.5)
  fit <- pscl::zeroinfl(y ~ x | 1, d)
  logit <- coef(fit)[[3]]
  expected <- list(share = plogis(logit), error = dlogis(logit) * sqrt(vcov(fit)[3, 3]))
  expect_equal(added_zero_share(read_fit(fit)), expected, tolerance = 1e-3)
  found <- own_findings(fit)
  expect_match(found$finding, "can hardly tell added zeros")
  expect_s3_class(advised_fit(found, fit), "hurdle")
})

test_that("excess zeros in a GLM end in a refit that has none", {
  withr::local_seed(6)
  for (theta in c(Inf, 3)) {
    d <- two_part_data(800, theta = theta)
    fits <- list(glm(y ~ x1 + x2 + g + z, poisson, d), MASS::glm.nb(y ~ x1 + x2 + g + z, d))
    for (fit in fits) {
      found <- diagnose(fit)
      expect_identical(found$check[1], "zeros")
      expect_identical(advised_fit(found, fit)$dist[[1]], if (theta == 3) "negbin" else "poisson")
      expect_false("problem" %in% eval(str2lang(found$recheck[1]))$status)
    }
  }
  found <- diagnose(glm(y ~ x1 + x2, poisson("sqrt"), d))
  expect_match(found$remedy[found$check == "zeros"], "by pscl::zeroinfl")
})

test_that("a model without predictors is refitted too", {
  fit <- pscl::zeroinfl(art ~ 1, biochemists())
  expect_match(own_findings(fit)$code, "dist = \"negbin\"")
})

test_that("a predictor that the zero part lacks is named, sized as in a refit, and added", {
  withr::local_seed(3)
  for (class in c("zeroinfl", "hurdle")) {
    d <- two_part_data(800, class)
    fit <- getExportedValue("pscl", class)(y ~ x1 + x2 + g + z | x1, d)
    found <- own_findings(fit)
    expect_identical(c(found$status, found$term), c("problem", "z"))
    expect_identical(found$code, "update_fit(fit, . ~ . | . + z)")
    refit <- advised_fit(found, fit)
    zeros <- function(fit) predict(fit, type = "prob")[, 1]
    expect_equal(found$size, mean(abs(zeros(refit) - zeros(fit))), tolerance = 1e-3)
    expect_equal(nrow(own_findings(refit)), 0)
  }
})

test_that("zeros that one predictor decides are told, and no separated refit is advised", {
  # Every animal at the highest dose has no young.
  fit <- glm(brood3 ~ conc, poisson, boot::nitrofen)
  refit <- advised_fit(diagnose(fit), fit)
  expect_true(all(separation(refit)$status == "finite"))
  found <- own_findings(refit)
  expect_match(found$finding, "The zeros depend on conc")
  expect_match(found$remedy, "the refit is separated")
  # The scores of a separated zero part are no sign of clusters.
  found <- diagnose(pscl::hurdle(brood3 ~ conc, boot::nitrofen), data = boot::nitrofen)
  expect_identical(found$check[found$status == "problem"], "separation")
})
