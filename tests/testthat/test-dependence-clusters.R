# CR2, the wild cluster test and cluster_test().

d <- panel_data()

test_that("CR2 and its degrees of freedom are estimatr's and sandwich's", {
  # Clusters that are smaller than the rank and larger, and of low leverage and high.
  for (groups in list(d$id, seq_len(nrow(d)) %/% 2, d$id %/% 2)) {
    d$groups <- groups
    fit <- lm(y ~ x + between + year, d)
    found <- robust_se(fit, "CR2", cluster = groups)
    peer <- estimatr::lm_robust(y ~ x + between + I(year - 2000), d, clusters = groups)
    for (name in c("std.error", "df", "p.value", "conf.low", "conf.high")) {
      expect_close(found[[name]][-1], peer[[name]][-1], 1e-8, label = name)
    }
    expect_close(robust_vcov(fit, "HC2", groups), sandwich::vcovCL(fit, groups, "HC2"), 1e-6)
  }
})

test_that("CR2 is right for thousands of small clusters, and for a few huge ones", {
  set.seed(2)
  big <- data.frame(matrix(rnorm(9000 * 6), 9000), small = sample(3000, 9000, TRUE))
  big$y <- big$X1 + rnorm(3000)[big$small] + rnorm(9000)
  fit <- lm(y ~ . - small, big)
  peer <- estimatr::lm_robust(y ~ X1 + X2 + X3 + X4 + X5 + X6, big, clusters = small)
  found <- robust_se(fit, "CR2", cluster = ~small)
  expect_close(c(found$std.error, found$df), c(peer$std.error, peer$df), 1e-9)

  # The peers would take minutes, so this is the definition on each cluster's cross-products.
  huge <- sample(6, 9000, TRUE, c(9, 9, 9, 1, 1, 1))
  q <- qr.Q(fit$qr)
  scores <- vapply(split(seq_along(huge), huge), FUN.VALUE = numeric(7), function(rows) {
    spectrum <- eigen(diag(7) - crossprod(q[rows, ]))
    turned <- crossprod(q[rows, ] %*% spectrum$vectors, fit$residuals[rows]) / sqrt(spectrum$values)
    drop(backsolve(qr.R(fit$qr), spectrum$vectors %*% turned))
  })
  expect_close(robust_vcov(fit, "CR2", cluster = huge), tcrossprod(scores), 1e-9)
})

test_that("CR2 is right when the clusters are fixed effects", {
  for (wide in list(d, panel_data(60, 5))) {
    fit <- lm(y ~ x + factor(year) + factor(id), wide)
    expect_warning(found <- robust_se(fit, "CR2", cluster = ~id), "one cluster")
    peer <- estimatr::lm_robust(formula(fit), wide, clusters = id)
    known <- !grepl("Intercept|id", found$term)
    expect_close(found$std.error[known], peer$std.error[known], 1e-8)
    expect_close(found$df[known], peer$df[known], 1e-8)
    expect_true(all(is.na(c(found$std.error[!known], found$df[!known]))))
  }
})

test_that("CR2 takes weights, a GLM, and a cluster that all but decides a slope", {
  d$far <- replace(d$x, d$id == 3, 1000 * d$x[d$id == 3])
  fits <- list(
    lm(y ~ x, d, weights = w), glm(k ~ x + between, poisson, d), lm(y ~ far + between, d)
  )
  for (fit in fits) {
    found <- robust_se(fit, "CR2", cluster = ~id)
    expect_close(unlist(found[c("std.error", "df")]), unlist(reference_cr2(fit, d$id)), 1e-7)
  }
  two <- function(cluster) robust_vcov(fits[[2]], "CR2", cluster = cluster)
  expect_close(two(~ id + year), two(~id) + two(~year) - robust_vcov(fits[[2]], "HC2"))
})

test_that("CR2 keeps its digits as one cluster's predictor grows to a missing-value code", {
  found <- vapply(c(1e5, 1e7, 1e9), FUN.VALUE = numeric(2), function(code) {
    unlist(
      robust_se(lm(y ~ replace(x, 1, code) + between, d), "CR2", d$id)[3, c("std.error", "df")]
    )
  })
  expect_close(found[, 2:3], found[, c(1, 1)], 1e-4)
})

test_that("robust_se() prints its intervals, and warns of too few clusters", {
  fit <- lm(y ~ x, d)
  expect_output(print(robust_se(fit, "CR2", ~id, level = 0.9)), "conf.high +df.*Intervals are 90%")
  expect_warning(robust_se(fit, "CR2", d$id %% 4), "only 4 clusters", class = "regdiag_warning")
  expect_warning(robust_se(fit, "CR1", d$id %% 8), "only 8 clusters.*CR2")
  expect_silent(robust_se(fit, "CR2", d$id %% 8))
  expect_refusal(robust_se(fit, "CR2", replace(d$id, 3, NA)), "`cluster` is missing for case")
  for (space in c(" ", "\u00a0")) {
    sites <- paste0("site ", d$id, c(space, character(nrow(d) - 1)))
    expect_warning(robust_se(fit, "CR2", sites), "differ only in their spaces")
  }
  expect_refusal(robust_se(fit, "CR2"), "needs clusters")
})

test_that("the wild cluster test is that of real refits to every choice of signs", {
  few <- d[d$id <= 7, ]
  fit <- lm(y ~ x + between, few, weights = w)
  t_of <- function(response, j) {
    refit <- lm(response ~ x + between, few, weights = w)
    abs(coef(refit)[j]) / sqrt(sandwich::vcovCL(refit, few$id, "HC1")[j, j])
  }
  signs <- as.matrix(expand.grid(rep(list(c(1, -1)), 7)))[1:64, ]
  expected <- vapply(1:3, FUN.VALUE = 0, function(j) {
    null <- lm.wfit(model.matrix(fit)[, -j], few$y, few$w)
    draws <- apply(signs, 1, function(v) t_of(null$fitted.values + v[few$id] * null$residuals, j))
    mean(draws >= draws[1] * (1 - 1e-9))
  })
  found <- bootstrap_coefs(fit, 199, "wild", ~id)
  expect_equal(found$p.value, expected)
  expect_output(print(found), "128\\s+choices")
})

test_that("random signs and Webb's weights keep the wild test's level", {
  set.seed(3)
  for (count in c(5, 30)) {
    g <- rep(seq_len(count), 2 + seq_len(count) %% 7)
    p_values <- replicate(200, {
      x <- rnorm(count)[g] + rnorm(length(g))
      y <- rnorm(count)[g] + rnorm(length(g))
      bootstrap_coefs(lm(y ~ x), 199, "wild", g)$p.value[2]
    })
    expect_lt(abs(mean(p_values < 0.1) - 0.1), 0.065)
    expect_lt(abs(mean(p_values) - 0.5), 0.07)
  }
})

test_that("the intraclass correlation is that of the analysis of variance", {
  table <- anova(lm(travel ~ Rail, nlme::Rail))
  squares <- table[["Mean Sq"]]
  found <- summary(cluster_test(lm(travel ~ 1, nlme::Rail), ~Rail))
  expect_close(found$estimate[1], (squares[1] - squares[2]) / (squares[1] + 2 * squares[2]))

  fit <- lm(y ~ x + between, d, weights = w)
  peer <- anova(fit, update(fit, . ~ . + factor(id)))
  found <- summary(cluster_test(fit, ~id))
  expect_close(unlist(found[1, 3:6]), unlist(peer[2, c("F", "Df", "Res.Df", "Pr(>F)")]))
})

test_that("design effects, effective clusters, leverage and Mundlak's test match their sources", {
  fit <- lm(y ~ x + between, d)
  found <- cluster_test(fit, ~id)
  peer <- estimatr::lm_robust(y ~ x + between, d, clusters = id)
  expect_close(found$design.effect, peer$std.error^2 / diag(vcov(fit)))
  shares <- tapply(residuals(lm(x ~ between, d))^2, d$id, sum)
  expect_close(found$effective.clusters[2], 14 / (1 + mean((shares / mean(shares) - 1)^2)))
  expect_close(summary(found, "clusters")$leverage, tapply(hatvalues(fit), d$id, sum))

  mundlak <- estimatr::lm_robust(y ~ x + between + ave(x, id), d, clusters = id)
  expect_close(found$estimate.within, c(NA, coef(lm(y ~ x + factor(id), d))[["x"]], NA))
  expect_close(found$estimate.between[2], sum(coef(mundlak)[c(2, 4)]))
  expect_close(c(found$statistic[2], found$p.value[2]), c(mundlak$statistic[4], mundlak$p.value[4]))
  expect_close(summary(found)$p.value[2], mundlak$p.value[4])
})

test_that("cluster_test() says what it cannot test, and refuses what is no clustering", {
  fixed <- cluster_test(lm(y ~ x + factor(id), d), ~id)
  expect_true(all(is.na(summary(fixed)$p.value)))
  expect_output(print(fixed), "no differences between the clusters' means")
  fit <- lm(y ~ x, d)
  expect_refusal(cluster_test(fit), "`cluster` is missing")
  expect_refusal(cluster_test(fit, seq_len(nrow(d))), "cluster of its own")
  expect_refusal(cluster_test(fit, ~ id + year), "one way")
  expect_warning(cluster_test(fit, d$id %% 3), "only 3 clusters")
})
