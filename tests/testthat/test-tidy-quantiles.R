skip_if_not_installed("broom")

test_that("several quantiles are tidied as broom does for rq", {
  d <- example_data()
  peer <- quantreg::rq(y ~ x + z, c(0.31, 0.72), d)
  expected <- broom::tidy(peer, se.type = "ker", conf.int = TRUE)
  found <- broom::tidy(robust_fit(lm(y ~ x + z, d), tau = c(0.31, 0.72)), conf.int = TRUE)
  expect_setequal(names(found), names(expected))
  expect_same_table(found[names(expected)], expected, 1e-6)
})
