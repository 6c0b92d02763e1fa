# tidy() and glance(), against broom's own answers.

skip_if_not_installed("broom")
tidy <- broom::tidy
glance <- broom::glance
d <- example_data()
fit <- lm(y ~ x + z + g, d)

expect_columns <- function(actual, expected, names = base::names(expected), tolerance = 1e-8) {
  expect_same_table(as.data.frame(actual[names]), as.data.frame(expected[names]), tolerance)
}

test_that("the methods are there in either order of loading, and load nothing themselves", {
  use <- quote({
    robust <- regdiag::robust_fit(stats::lm(dist ~ speed, datasets::cars), "huber")
    list(
      names(generics::tidy(robust)), nrow(generics::glance(robust)),
      nrow(generics::augment(robust)), inherits(ggplot2::autoplot(robust), "ggplot")
    )
  })
  expected <- list(c("term", "estimate", "std.error", "statistic", "p.value"), 1L, 50L, TRUE)
  after <- in_new_process(bquote(list(
    intersect(c("generics", "ggplot2", "tibble"), loadedNamespaces()), .(use)
  )))
  expect_identical(after, list(character(), expected))
  before <- in_new_process(bquote({
    unloadNamespace("regdiag")
    lapply(c("broom", "ggplot2"), loadNamespace)
    .(use)
  }))
  expect_identical(before, expected)
})

test_that("every result gives a tibble with its own rows, and a glance of one row", {
  results <- Filter(is.data.frame, all_results(fit))
  expect_gt(length(results), 30)
  for (result in results) {
    table <- tidy(result)
    expect_identical(class(table), c("tbl_df", "tbl", "data.frame"))
    expect_named(attributes(table), c("names", "class", "row.names"), ignore.order = TRUE)
    for (name in intersect(names(table), names(result))) {
      expect_equal(table[[name]], unclass(result[[name]]))
    }
    expect_identical(nrow(table), nrow(result))
    expect_identical(nrow(tidy(result[0, ])), 0L)
    expect_identical(nrow(glance(result)), 1L)
    expect_output(print(table), "A tibble")
  }
})

test_that("a robust fit's table and scale are broom's for rlm and rq", {
  peer <- MASS::rlm(y ~ x + z + g, d, acc = 1e-12, maxit = 500)
  huber <- robust_fit(fit, "huber")
  expect_columns(tidy(huber), tidy(peer), tolerance = 1e-6)
  expect_columns(glance(huber), glance(peer), c("sigma", "nobs"), 1e-6)
  expect_equal(glance(huber)$n.outliers, sum(abs(residuals(peer) / peer$s) > 2.5))

  peer <- quantreg::rq(y ~ x + z, 0.3, d)
  quantile <- robust_fit(lm(y ~ x + z, d), tau = 0.3)
  expected <- tidy(peer, se.type = "ker", conf.int = TRUE, conf.level = 0.9)
  expected <- expected[names(expected) != "tau"]
  expect_columns(tidy(quantile, conf.int = TRUE, conf.level = 0.9), expected, tolerance = 1e-6)
  expect_columns(glance(quantile), glance(peer), c("tau", "df.residual"))
})

test_that("a robust GLM has glmrob's z tests, and exponentiates as broom does", {
  peer <- robustbase::glmrob(
    cbind(k, 10 - k) ~ x + z, binomial, d, control = robustbase::glmrobMqle.control(acc = 1e-12)
  )
  robust <- robust_fit(glm(cbind(k, 10 - k) ~ x + z, binomial, d))
  table <- tidy(robust, conf.int = TRUE, exponentiate = TRUE)
  expected <- coef(summary(peer))
  expect_close(as.matrix(table[3:5]), expected[, 2:4], 1e-5)
  expect_close(as.matrix(table[c(2, 6, 7)]), exp(cbind(coef(peer), confint.default(peer))), 1e-5)
})

test_that("a generalized least-squares fit has nlme's table and criteria", {
  peer <- nlme::gls(y ~ x + z + g, d, nlme::corAR1(), method = "ML")
  result <- gls_fit(fit)
  table <- tidy(result, conf.int = TRUE, conf.level = 0.8)
  expect_close(as.matrix(table[2:5]), summary(peer)$tTable, 1e-4)
  expect_close(as.matrix(table[6:7]), nlme::intervals(peer, 0.8, "coef")$coef[, -2], 1e-4)
  test <- anova(nlme::gls(y ~ x + z + g, d, method = "ML"), peer)[2, ]
  rho <- coef(peer$modelStruct$corStruct, unconstrained = FALSE)[[1]]
  expected <- data.frame(
    sigma = peer$sigma * sqrt(1 - rho^2), statistic = test$L.Ratio, p.value = test$`p-value`,
    df = 1, logLik = test$logLik, AIC = test$AIC, BIC = test$BIC, df.residual = 55, nobs = 60
  )
  expect_columns(glance(result), expected, tolerance = 1e-5)
})

test_that("robust standard errors are broom's for coeftest(), at any level", {
  for (fit in list(fit, glm(count ~ x + z, poisson, d))) {
    peer <- lmtest::coeftest(fit, sandwich::vcovHC(fit))
    expected <- tidy(peer, conf.int = TRUE, conf.level = 0.8)
    expect_columns(tidy(robust_se(fit), TRUE, 0.8), expected, tolerance = 1e-5)
    expect_columns(tidy(robust_se(fit, level = 0.8), TRUE), expected, tolerance = 1e-5)
  }
  expect_false("conf.low" %in% names(tidy(robust_se(fit))))
})

test_that("a partitioned fit is tidied as the whole one is", {
  pieces <- split(d, rep(1:3, each = 20))
  parted <- partitioned_fit(y ~ x + z + g, pieces, identity)
  expect_columns(tidy(parted, conf.int = TRUE), tidy(fit, conf.int = TRUE))
  shared <- c("r.squared", "sigma", "deviance", "df.residual", "nobs")
  expect_columns(glance(parted), glance(fit), shared)
  parted <- partitioned_fit(count ~ x + g, pieces, identity, family = poisson)
  # Both take their weights from the last step but one, so they must stop at the same step.
  whole <- glm(count ~ x + g, poisson, d)
  expect_columns(tidy(parted, exponentiate = TRUE), tidy(whole, exponentiate = TRUE))
  expect_columns(glance(parted), glance(whole), shared[3:5])
})

test_that("intervals that cannot be made again are kept, and not relabelled", {
  set.seed(1)
  resampled <- bootstrap_coefs(fit, 199, level = 0.9)
  expect_identical(tidy(resampled, TRUE, exponentiate = TRUE)$conf.low, exp(resampled$conf.low))
  expect_identical(tidy(resampled, TRUE, 0.9)$conf.high, resampled$conf.high)
  expect_refusal(tidy(resampled, TRUE, 0.95), "level 0.9,")
  expect_refusal(tidy(box_cox(fit), TRUE, 0.9), "level 0.95,")
  expect_refusal(tidy(box_cox(fit), exponentiate = TRUE), "table of coefficients")
  expect_refusal(tidy(gls_fit(fit), conf.int = "yes"), "conf.int")
  expect_refusal(tidy(gls_fit(fit), TRUE, 95), "conf.level")
})

test_that("a diagnosis is counted, and its first problem named", {
  found <- diagnose(lm(exp(y / 2) ~ x + z, d))
  row <- glance(found)
  statuses <- factor(found$status, c("problem", "note", "ok", "skipped"))
  expect_equal(unlist(row[1:4], use.names = FALSE), tabulate(statuses, 4))
  expect_identical(c(found$status[1], row$finding), c("problem", found$finding[1]))
  passed <- glance(found[found$status == "ok", ])
  expect_identical(list(passed$n.problems, passed$check), list(0L, NA_character_))
})

test_that("several responses or models are tidied one by one", {
  both <- robust_se(lm(cbind(y, k) ~ x, d))
  table <- tidy(both, conf.int = TRUE, conf.level = 0.5)
  expect_identical(table$outcome, c("y", "y", "k", "k"))
  expect_columns(table[3:4, ], tidy(robust_se(lm(k ~ x, d)), TRUE, 0.5))
  rows <- glance(diagnose(list(full = fit, few = lm(y ~ x, d[1:30, ]))))
  expect_equal(as.list(rows[c("model", "nobs")]), list(model = c("full", "few"), nobs = c(60, 30)))
})

test_that("results of the first release are tidied", {
  for (stored in readRDS(test_path("stored", "refits.rds"))) {
    expect_close(tidy(stored)$p.value, 2 * pt(-abs(stored$estimate / stored$std.error), 17))
    expect_equal(glance(stored)$nobs, 21)
    expect_refusal(broom::augment(stored), "again")
  }
})
