excluded <- c("z1", "z2", "z3")

test_that("the tests are estimatr's, for each kind of errors", {
  d <- simulated_instruments()
  for (type in c("classical", "HC0", "HC1", "HC2", "HC3", "CR0", "stata", "CR2")) {
    fit <- if (type %in% c("CR0", "stata", "CR2")) {
      estimatr::iv_robust(overidentified(), d, clusters = id, se_type = type, diagnostics = TRUE)
    } else {
      estimatr::iv_robust(overidentified(), d, se_type = type, diagnostics = TRUE)
    }
    found <- instrument_test(fit)
    # Hansen's J with clusters is held against two-step GMM below.
    peer <- c(
      fit$diagnostic_first_stage_fstatistic[[1]], fit$diagnostic_endogeneity_test[[1]],
      if (!fit$clustered) fit$diagnostic_overid_test[[1]]
    )
    expect_close(found$statistic[c(1, 3, 4)][seq_along(peer)], peer, label = type)
    wald <- test_row(found, "Wald")
    expect_close(c(wald$conf.low, wald$conf.high), c(fit$conf.low[["x"]], fit$conf.high[["x"]]))
  }
})

test_that("the demand for cigarettes has its published first stage", {
  data("CigarettesSW", package = "AER", envir = environment())
  fit <- AER::ivreg(
    log(packs) ~ log(price / cpi) + log(income / population / cpi) |
      log(income / population / cpi) + I((taxs - tax) / cpi) + I(tax / cpi),
    data = subset(CigarettesSW, year == "1995")
  )
  found <- instrument_test(fit)
  peer <- summary(fit, diagnostics = TRUE)$diagnostics
  expect_close(found$statistic[c(1, 3, 4)], peer[, "statistic"])
  expect_close(found$p.value[c(1, 3, 4)], peer[, "p-value"])
  expect_printed(found$statistic[1], "244.73")
  expect_printed(instrument_test(fit, "HC1")$statistic[2], "176.88")
})

test_that("weighted and clustered tests are those of real regressions and of two-step GMM", {
  d <- simulated_instruments()
  fit <- estimatr::iv_robust(overidentified(), d, weights = w, se_type = "classical")
  clustered <- function(fit) sandwich::vcovCL(fit, d$id, type = "HC1")
  found <- instrument_test(fit, "CR1", cluster = ~id, data = d)
  first <- lm(x ~ z1 + z2 + z3 + c1, d, weights = w)
  d$left <- residuals(first)
  net <- residuals(lm(cbind(z1, z2, z3) ~ c1, d, weights = w)) * sqrt(d$w)
  slopes <- coef(first)[excluded]
  design <- two_stage_design(overidentified(), d, d$w)
  inverse <- solve(crossprod(rowsum(design$z * two_stage_fit(design)$residuals, d$id)))
  moments <- chol(inverse) %*% crossprod(design$z, cbind(design$y, design$x))
  expect_close(found$statistic[c(1:4, 6)], c(
    regression_f(x ~ z1 + z2 + z3 + c1, d, excluded, clustered),
    sum((net %*% slopes)^2) / sum(clustered(first)[excluded, excluded] * crossprod(net)),
    regression_f(y ~ x + c1 + left, d, "left", clustered),
    sum(lm.fit(moments[, -1], moments[, 1])$residuals^2),
    regression_f(y ~ z1 + z2 + z3 + c1, d, excluded, clustered)
  ))
  expect_identical(found$df.residual[1], 19)
  expect_identical(
    instrument_test(with_design(fit, cluster = ~id, data = d))$statistic,
    instrument_test(fit, "CR2", cluster = d$id)$statistic
  )
  serial <- function(fit) sandwich::NeweyWest(fit, 3, prewhite = FALSE)
  expect_close(
    instrument_test(fit, lag = 3)$statistic[1],
    regression_f(x ~ z1 + z2 + z3 + c1, d, excluded, serial)
  )
})

test_that("the effective F has Montiel Olea and Pflueger's critical values", {
  d <- simulated_instruments()
  formulas <- list(y ~ x | z1, y ~ x | z1 + z2, y ~ x | z1 + z2 + z3)
  rows <- do.call(rbind, lapply(formulas, function(formula) {
    test_row(instrument_test(classical_iv(formula, d)), "Effective F")
  }))
  expect_printed(rows$critical, c("23.11", "19.29", "17.67"))
  expect_close(rows$p.value, pchisq(rows$statistic * 1:3, 1:3, 10 * 1:3, lower.tail = FALSE), 1e-7)
  # With one instrument it is the square of a normal.
  expect_close(noncentral_tail(900, 1, 10), sum(pnorm(-30 + c(-1, 1) * sqrt(10))))
})

test_that("each shape of Anderson-Rubin set is what real regressions accept", {
  shapes <- character()
  covariances <- list(usual = stats::vcov, HC1 = function(fit) sandwich::vcovHC(fit, "HC1"))
  for (seed in 1:16) {
    strength <- c(0.5, 0.1, 0.02, 0.1)[seed %% 4 + 1]
    d <- simulated_instruments(60, strength, seed, direct = seed %in% c(4, 8))
    type <- names(covariances)[seed %/% 4 %% 2 + 1]
    fit <- estimatr::iv_robust(overidentified(), d, weights = w)
    found <- instrument_test(fit, type, level = 0.9)
    row <- test_row(found, "Anderson-Rubin")
    statistic <- function(b) {
      d$left <- d$y - b * d$x
      regression_f(left ~ z1 + z2 + z3 + c1, d, excluded, covariances[[type]])
    }
    pieces <- summary(found)
    ends <- Filter(is.finite, c(pieces$conf.low, pieces$conf.high))
    expect_close(vapply(ends, statistic, 0), rep(qf(0.9, 3, 55), length(ends)))
    tried <- 1.7 + tan(seq(-1.57, 1.57, length.out = 15))
    expect_identical(
      vapply(tried, function(b) any(b >= pieces$conf.low & b <= pieces$conf.high), NA),
      vapply(tried, statistic, 0) <= qf(0.9, 3, 55)
    )
    shapes <- c(shapes, row$shape)
  }
  expect_true(all(c("interval", "two rays", "whole line", "empty") %in% shapes))
})

test_that("a set that is barely there, or barely broken, is found", {
  d <- simulated_instruments(200, 0.06, 3)
  fit <- classical_iv(overidentified(), d)
  outcomes <- cbind(d$y, d$x)
  within <- crossprod(residuals(lm(outcomes ~ z1 + z2 + z3 + c1, d)))
  total <- crossprod(residuals(lm(outcomes ~ c1, d)))
  extremes <- (eigen(solve(within, total))$values - 1) * 195 / 3
  shape_at <- function(critical) {
    test_row(instrument_test(fit, level = pf(critical, 3, 195)), "Anderson-Rubin")$shape
  }
  expect_identical(
    vapply(c(outer(1 + c(-1e-7, 1e-7), sort(extremes))), shape_at, ""),
    c("empty", "interval", "two rays", "whole line")
  )
})

test_that("Anderson-Rubin sets cover with weak instruments, where Wald's do not", {
  covered <- vapply(1:150, FUN.VALUE = c(NA, NA), function(seed) {
    found <- instrument_test(classical_iv(overidentified(), simulated_instruments(100, 0.03, seed)))
    covers <- function(pieces) any(pieces$conf.low <= 1 & pieces$conf.high >= 1)
    c(covers(summary(found)), covers(test_row(found, "Wald")))
  })
  expect_gt(binom.test(sum(covered[1, ]), 150, 0.95)$p.value, 0.01)
  expect_lt(mean(covered[2, ]), 0.8)
})

test_that("several endogenous regressors get the conditional F and the subset test", {
  d <- simulated_instruments()
  found <- instrument_test(classical_iv(y ~ x + x2 + c1 | z1 + z2 + z3 + c1, d))
  left <- two_stage_fit(two_stage_design(x ~ x2 + c1 | z1 + z2 + z3 + c1, d))$residuals
  f_of <- function(left) anova(lm(left ~ c1, d), lm(left ~ c1 + z1 + z2 + z3, d))$F[2] * 3 / 2
  expect_close(test_row(found, "Conditional F")$statistic[1], f_of(left))
  row <- test_row(found, "Anderson-Rubin")[1, ]
  least <- function(b) {
    optimize(function(g) f_of(d$y - b * d$x - g * d$x2), c(-2, 2), tol = 1e-9)$objective
  }
  expect_close(vapply(c(row$conf.low, row$conf.high), least, 0), rep(qf(0.95, 2, 115), 2))

  # Each has a strong first stage, but it is the same one.
  d$twin <- d$x + withr::with_seed(99, rnorm(120, sd = 0.5))
  twins <- instrument_test(classical_iv(y ~ x + twin + c1 | z1 + z2 + z3 + c1, d))
  expect_gt(summary(lm(twin - c1 ~ z1 + z2 + z3, d))$fstatistic[[1]], 10)
  expect_output(print(twins), "WEAK for x and twin")
})

test_that("absorbed effects give the tests of their dummies", {
  d <- simulated_instruments(groups = 20)[-c(3, 27, 50, 51, 99), ]
  absorbed <- plm::plm(overidentified(), d, index = c("id", "t"), effect = "twoways")
  dummies <- classical_iv(
    y ~ x + c1 + factor(id) + factor(t) | z1 + z2 + z3 + c1 + factor(id) + factor(t), d
  )
  for (type in c("usual", "HC1", "HC2", "HC3", "CR1", "CR2", "CR3")) {
    run <- function(fit) {
      as.data.frame(instrument_test(fit, type, if (startsWith(type, "CR")) d$id))[-4, ]
    }
    expect_same_table(run(absorbed), run(dummies))
  }
  sargan <- function(fit) instrument_test(fit, "usual")$statistic[4]
  expect_close(sargan(absorbed), sargan(dummies) * (115 - 25) / 115)
})

test_that("a model with no controls, or with an instrument that one cluster has, is tested", {
  d <- simulated_instruments()
  bare <- instrument_test(classical_iv(y ~ 0 + x | 0 + z1, d))
  expect_close(bare$statistic[1], summary(lm(x ~ 0 + z1, d))$fstatistic[[1]])
  d$lone <- (d$id == 3) * (d$t > 3)
  fit <- plm::plm(y ~ x | lone, d, index = c("id", "t"))
  expect_warning(found <- instrument_test(fit, "CR1", d$id), "by one cluster [(]3[)] alone")
  expect_lt(found$statistic[1], 1.01 * instrument_test(fit, "usual")$statistic[1])
})

test_that("the units of the variables change nothing", {
  d <- simulated_instruments()
  scaled <- transform(d, x = x * 1e6 + 1e8, y = y / 1e5, z1 = z1 * 1e-4 + 1)
  found <- lapply(list(d, scaled), function(d) {
    instrument_test(classical_iv(overidentified(), d), "HC3")
  })
  expect_close(found[[2]]$statistic, found[[1]]$statistic, 1e-7)
  expect_close(found[[2]]$conf.low * 1e11, found[[1]]$conf.low, 1e-7)
})

test_that("what cannot be tested is refused, or NA with its reason", {
  d <- simulated_instruments()
  fit <- classical_iv(overidentified(), d)
  expect_refusal(instrument_test(lm(y ~ x, d)), "has no instruments")
  expect_refusal(instrument_test(fit, "robust"), "`type` must be")
  expect_refusal(instrument_test(fit, "usual", cluster = d$id), "takes no `cluster`")
  expect_refusal(instrument_test(fit, "CR1"), "needs clusters")
  expect_refusal(instrument_test(fit, level = 95), "`level` must be")
  expect_refusal(instrument_test(classical_iv(overidentified(), d[1:6, ])), "in the first stage")
  expect_warning(few <- instrument_test(fit, "CR1", cluster = d$id %% 3), "singular for First")
  expect_identical(few$shape[6], NA_character_)
  expect_shown(few)
  exact <- instrument_test(classical_iv(y ~ x | z1, d))
  expect_identical(unlist(exact[4, c("statistic", "df")], use.names = FALSE), c(NA, 0))
  expect_output(print(exact), "cannot be\\s+tested")
})

test_that("the result prints on a screen, plots and tidies", {
  d <- simulated_instruments(strength = 0.05)
  for (formula in list(overidentified(), y ~ x + x2 + c1 | z1 + z2 + z3 + c1)) {
    found <- instrument_test(classical_iv(formula, d), "HC1")
    expect_true(holds_only_data(found))
    expect_shown(found)
    expect_identical(as.data.frame(generics::tidy(found)), as.data.frame(found))
    drawn <- ggplot2::autoplot(found, terms = "x")$data
    curve <- drawn[drawn$test == "Anderson-Rubin", ]
    pieces <- subset(summary(found), term == "x")
    is_in <- vapply(curve$value, function(b) any(b >= pieces$conf.low & b <= pieces$conf.high), NA)
    expect_identical(curve$p.value > 0.05 - 1e-9, is_in)
  }
  expect_refusal(plot(found, terms = "c1"), "no term c1")
})
