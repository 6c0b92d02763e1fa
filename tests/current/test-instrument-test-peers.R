test_that("the tests of instruments are ivreg's, also if the first stages' residuals are aliased", {
  card <- ivreg::ivreg(
    log(wage) ~ education + experience + south | nearcollege + nearcollege2 + age + south,
    data = ivreg::SchoolingReturns
  )
  kmenta <- ivreg::ivreg(Q ~ P + D | D + `F` + A, data = ivreg::Kmenta, weights = sqrt(A))
  for (fit in list(card, kmenta)) {
    peer <- summary(fit, diagnostics = TRUE)$diagnostics[c("Wu-Hausman", "Sargan"), ]
    found <- instrument_test(fit)
    own <- found[match(rownames(peer), found$test), ]
    expect_equal(cbind(own$df, own$statistic, own$p.value), unname(peer[, -2]), tolerance = 1e-8)
  }
})

test_that("a fixest fit's first stage has its own errors", {
  d <- transform(fixest::base_did, z = x1 + cos(seq_along(x1)) * 5, v = sin(seq_along(x1)))
  for (vcov in list("iid", "hetero", ~id, ~period)) {
    fit <- fixest::feols(y ~ 1 | id + period | x1 ~ z + v, d, vcov = vcov)
    first <- fixest::feols(x1 ~ z + v | id + period, d, vcov = vcov)
    peer <- fixest::wald(first, print = FALSE)$stat
    expect_equal(instrument_test(fit)$statistic[1], peer, tolerance = 1e-8)
  }
  given <- summary(fit, vcov = stats::vcov(fit))
  expect_warning(instrument_test(given), "Only the Wald test has the fit's own errors")
})

test_that("the rows that fixest dropped are told", {
  d <- transform(fixest::base_did, count = (y > 2) * (id > 30))
  fit <- fixest::fepois(count ~ x1 | id, d, notes = FALSE)
  found <- diagnose(fit)
  row <- found[grepl("never changes", found$finding), ]
  is_constant <- ave(d$count, d$id) == 0
  expect_equal(row$size, mean(is_constant))
  expect_identical(eval(str2lang(row$code)), summary(d[is_constant, ]))

  d <- subset(d, id > 50 | period == 1)
  found <- diagnose(fixest::feols(y ~ x1 | id, d, fixef.rm = "singleton", notes = FALSE))
  expect_match(found$finding[found$check == "effects"], "50 of 630 rows .* The fit dropped them")
})
