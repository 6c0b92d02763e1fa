advice_for <- function(found, check, place) {
  run_advice(found[found$check == check, ], place)[[1]]
}

test_that("only a fit with instruments has the check, and strong ones pass it", {
  d <- simulated_instruments(300)[-(1:2)]
  expect_false(any(c("instruments", "effects") %in% diagnose(lm(y ~ x, d))$check))
  fit <- classical_iv(overidentified(), d)
  row <- rows_of_check(diagnose(fit), "instruments")
  expect_identical(row$status, "ok")
  expect_identical(row$size, instrument_test(fit, "HC2")$statistic[2])
})

test_that("weak instruments come before any other problem, and end in a set to report", {
  d <- simulated_instruments(300, 0.05)
  d$y[7] <- 80
  fit <- classical_iv(overidentified(), d)
  found <- diagnose(fit)
  expect_identical(unlist(found[1, 1:3], use.names = FALSE), c("instruments", "x", "problem"))
  expect_gt(sum(found$status == "problem"), 1)
  advised <- advice_for(found, "instruments", environment())
  expect_identical(advised$statistic[2], found$size[1])
  expect_match(found$remedy[1], "Anderson-Rubin set for x")
  expect_identical(rows_of_check(diagnose(fit, terms = "c1"), "instruments")$status, "note")
  expect_shown(found)
})

test_that("clusters that the diagnosis finds count against the instruments' strength", {
  d <- simulated_instruments(1200, groups = 30)
  d[c("z1", "shared")] <- withr::with_seed(2, list(rnorm(30)[d$id], rnorm(30)[d$id]))
  d <- transform(d, x = 0.4 * z1 + shared + c1 / 2)
  d <- transform(d, y = x + shared + z2)[c("id", "x", "y", "z1")]
  fit <- classical_iv(y ~ x | z1, d)
  expect_gt(instrument_test(fit, "HC2")$statistic[2], 23)
  found <- diagnose(fit)
  expect_identical(found$check[1], "instruments")
  expect_close(found$size[1], estimatr::lm_robust(x ~ z1, d, clusters = id)$statistic[[2]]^2)
  expect_close(advice_for(found, "instruments", environment())$statistic[2], found$size[1])
})

test_that("instruments that disagree are told, without naming a culprit", {
  d <- simulated_instruments(400, direct = 0.7)
  fit <- classical_iv(overidentified(), d)
  found <- diagnose(fit)
  row <- rows_of_check(found, "instruments")
  expect_identical(row$status, "problem")
  expect_match(row$finding, "or the effect differs")
  peer <- estimatr::iv_robust(overidentified(), d, diagnostics = TRUE)$diagnostic_overid_test
  expect_close(row$p.value, 5 * peer[["p.value"]], 1e-5)
  alone <- about(found)$figures[[row$finding]]$fault$estimates
  real <- estimatr::iv_robust(y ~ x + c1 | z3 + c1, d)$coefficients[["x"]]
  expect_close(alone$centres[alone$names == "z3"], real)
  expect_shown(found)
})

test_that("a first stage that rests on a case or a cluster is told, with the F of a real refit", {
  d <- simulated_instruments(200, 0)
  d[9, c("z1", "x", "y")] <- c(40, 40, 40)
  fit <- estimatr::iv_robust(y ~ x + c1 | z1 + c1, d, weights = w, se_type = "HC1")
  found <- diagnose(fit)
  expect_identical(found$cases[[1]], "9")
  robust <- function(fit) sandwich::vcovHC(fit, "HC1")
  expect_close(found$size[1], regression_f(x ~ z1 + c1, d[-9, ], "z1", robust))
  expect_s3_class(advice_for(found, "instruments", environment()), "regdiag_joint_influence")
  expect_shown(found)

  d <- simulated_instruments(600, 0, groups = 30)
  own <- d$id == 4
  d$z1[own] <- 10 * d$z1[own]
  d[own, c("x", "y")] <- d[own, c("x", "y")] + 2 * d$z1[own]
  fit <- plm::plm(y ~ x + c1 | z1 + c1, d, index = c("id", "t"))
  found <- diagnose(fit, cluster = ~id, vcov = "CR0")
  expect_match(found$finding[1], "rests on id 4[.]")
  rest <- transform(d[!own, ], w = 1)
  clustered <- function(fit) sandwich::vcovCL(fit, rest$id, type = "HC0", cadjust = FALSE)
  expect_close(found$size[1], regression_f(x ~ z1 + c1 + factor(id), rest, "z1", clustered))
  expect_s3_class(advice_for(found, "instruments", environment()), "regdiag_group_influence")
})

test_that("a report has the tests of instruments, and says how the model was fitted", {
  d <- simulated_instruments(200, 0.1)
  fit <- classical_iv(overidentified(), d)
  page <- report_of(fit)
  tests <- instrument_test(fit, "HC2")
  expect_cells(report_table(page, "The instruments")$Statistic, tests$statistic)
  methods <- report_text(page, "//p[@class='methods']")
  expect_match(methods, "two-stage least squares to 200 cases, with z1, z2 and z3 as instruments")
  expect_match(methods, "Anderson-Rubin set for x")
  expect_report(fit)
})
