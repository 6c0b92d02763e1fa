# Leverage, deletion and robust errors of models with several equations.

wine <- ordinal::wine
women <- carData::Womenlf
by_clm <- function(data) ordinal::clm(rating ~ temp + contact, data = data)
by_multinom <- function(data, formula = partic ~ hincome + children) {
  nnet::multinom(formula, data, trace = FALSE, model = TRUE, reltol = 1e-14, maxit = 1000)
}

test_that("leverage is the trace of the case's block, as VGAM has it", {
  control <- VGAM::vglm.control(epsilon = 1e-10)
  peer <- VGAM::vglm(partic ~ hincome + children, VGAM::multinomial, women, control = control)
  expect_close(hat_values(by_multinom(women))$hat, rowSums(VGAM::hatvalues(peer)), 1e-5)
  family <- VGAM::cumulative(parallel = TRUE)
  peer <- VGAM::vglm(rating ~ temp + contact, family, wine, control = control)
  expect_close(hat_values(by_clm(wine))$hat, rowSums(VGAM::hatvalues(peer)), 1e-5)
})

test_that("two categories give the measures of a logistic regression", {
  logistic <- glm(children ~ hincome + partic, binomial, women, epsilon = 1e-14)
  fits <- list(
    by_multinom(women, children ~ hincome + partic),
    ordinal::clm(children ~ hincome + partic, data = women)
  )
  shared <- c("residual", "hat", "rstandard", "rstudent", "cooksd", "covratio")
  for (fit in fits) {
    expect_same_table(
      as.data.frame(case_influence(fit, refit = 0))[shared],
      as.data.frame(case_influence(logistic))[shared], 1e-5
    )
    for (type in c("HC0", "HC1", "HC3", "CR0", "CR1", "CR2", "CR3")) {
      cluster <- if (startsWith(type, "CR")) seq_len(263) %% 23
      columns <- c("std.error", "df")
      expect_same_table(
        as.data.frame(robust_se(fit, type, cluster))[columns],
        as.data.frame(robust_se(logistic, type, cluster))[columns], 1e-5
      )
    }
  }
})

test_that("deletion is within 0.05 standard errors of real refits, and a refit is exact", {
  cases <- list(
    list(by_clm, wine, coef), list(by_multinom, women, function(fit) c(t(coef(fit))))
  )
  for (case in cases) {
    fit <- case[[1]](case[[2]])
    errors <- robust_se(fit)$std.error.model
    rows <- c(1:3, order(-case_influence(fit)$cooksd)[1:8])
    real <- t(vapply(rows, FUN.VALUE = errors, function(row) {
      (case[[3]](fit) - case[[3]](case[[1]](case[[2]][-row, ]))) / errors
    }))
    changes <- function(refit) as.matrix(coef_influence(fit, refit = refit)[rows, 1 + 1:6])
    expect_lt(max(abs(changes(0) - real)), 0.05)
    expect_lt(max(abs(changes(Inf) - real)), 1e-4)
  }
})

test_that("a long step is refitted unasked, and the printout says so", {
  d <- stats::na.omit(MASS::survey[c("Smoke", "Sex", "Age", "Height")])
  d$Smoke <- ordered(d$Smoke, c("Never", "Occas", "Regul", "Heavy"))
  by_age <- function(d) ordinal::clm(Smoke ~ Sex + Age, data = d)
  fit <- by_age(d)
  row <- which.max(case_influence(fit)$cooksd)
  real <- (coef(fit) - coef(by_age(d[-row, ]))) / sqrt(diag(vcov(fit)))
  expect_gt(max(abs(unlist(coef_influence(fit, refit = 0)[row, 1 + 1:5]) - real)), 0.05)
  expect_close(unlist(coef_influence(fit)[row, -1]), real, 1e-6, floor = 1)
  expect_output(print(case_influence(fit)), "a refit for the \\d+ largest")
})

test_that("a refit gives the measures of a real one", {
  fit <- by_clm(wine)
  found <- case_influence(fit, refit = 1)
  row <- which(found$exact)
  real <- by_clm(wine[-row, ])
  change <- coef(fit) - coef(real)
  expect_close(found$rstudent[row]^2, 2 * (real$logLik - fit$logLik), 1e-6)
  expect_close(found$cooksd[row], sum(change * solve(vcov(fit), change)) / 6, 1e-6)
  expect_close(found$covratio[row], det(vcov(real)) / det(vcov(fit)), 1e-4)
  expect_close(found$deleted.residual[row]^2, -2 * log(predict(real, wine)$fit[row]), 1e-6)
  joint <- joint_influence(fit, c("1", "9", "40"))
  real <- by_clm(wine[-c(1, 9, 40), ])
  expect_close(joint$estimate.without, coef(real), 1e-6)
  expect_close(joint$std.error.without, sqrt(diag(vcov(real))), 1e-4)
})

test_that("a group of one case is that case, and a judge's step is near a refit", {
  fit <- by_clm(wine)
  singles <- group_influence(fit, stats::setNames(1:72, 1:72), refit = 0)
  steps <- coef_influence(fit, standardize = FALSE, refit = 0)
  expect_close(as.matrix(singles[4 + 1:6]), as.matrix(steps[1 + 1:6]), floor = 1)
  soup <- ordinal::soup
  fit <- ordinal::clm(SURENESS ~ PROD + DAY, data = soup)
  found <- group_influence(fit, ~RESP, soup, refit = 0)
  worst <- which.max(found$cooksd)
  real <- ordinal::clm(SURENESS ~ PROD + DAY, data = soup[soup$RESP != found$group[worst], ])
  errors <- sqrt(diag(vcov(fit)))
  expect_lt(max(abs(unlist(found[worst, 4 + 1:7]) - (coef(fit) - coef(real))) / errors), 0.05)
})

test_that("robust errors are those of the sandwich package", {
  fit <- MASS::polr(rating ~ temp + contact, wine, Hess = TRUE, control = list(reltol = 1e-14))
  expect_close(robust_vcov(fit, "HC0"), sandwich::sandwich(fit), 1e-4, floor = 0.1)
  peer <- sandwich::vcovCL(fit, wine$judge, type = "HC0", cadjust = FALSE)
  expect_close(quietly(robust_vcov(fit, "CR0", wine$judge)), peer, 1e-4, floor = 0.1)
  expect_refusal(robust_se(fit, "HC2"), "Use \"HC3\"")
  expect_refusal(robust_se(fit, lag = 2), "Type NW needs")
})

test_that("the only case of a category or a level has no measures, and spoils no others", {
  for (level in c("3", "5")) {
    sparse <- wine[wine$rating != level | !duplicated(wine$rating), ]
    lone <- rownames(sparse)[sparse$rating == level]
    expect_warning(found <- case_influence(by_clm(sparse)), paste("Without case", lone))
    expect_identical(found$case[is.na(found$cooksd)], lone)
    advice <- paste0("no case is in ", level, ".*Merge")
    expect_refusal(joint_influence(by_clm(sparse), lone), advice)
  }
  wine$odd <- seq_len(72) == 3
  fit <- ordinal::clm(rating ~ temp + odd, data = wine)
  expect_warning(found <- coef_influence(fit), "Without case 3")
  expect_identical(which(is.na(found[[2]])), 3L)
  expect_warning(joint <- joint_influence(fit, "3"), "oddTRUE cannot be estimated")
  real <- ordinal::clm(rating ~ temp, data = wine[-3, ])
  expect_close(joint$estimate.without[1:5], coef(real), 1e-6)
  expect_warning(errors <- robust_se(fit), "variance of oddTRUE is NA")
  expect_identical(which(is.na(errors$std.error)), 6L)
})

test_that("results are the same on any number of threads", {
  withr::local_seed(1)
  d <- data.frame(x = rnorm(40000), z = rnorm(40000))
  d$y <- cut(d$x + rlogis(40000), c(-Inf, -1, 0, 1, Inf))
  fit <- ordinal::clm(y ~ x + z, data = d)
  on_threads <- function(count) {
    withr::with_options(list(regdiag.threads = count), case_influence(fit))
  }
  expect_identical(on_threads(1), on_threads(3))
})
