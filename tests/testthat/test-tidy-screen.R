skip_if_not_installed("broom")

test_that("a screening is tidied by variable, and counted", {
  screened <- screen_data(y ~ x + z, altered(example_data(), "x", 1:3, 999))
  expect_identical(broom::tidy(screened)$variable, c("y", "x", "z"))
  row <- broom::glance(screened)
  expect_equal(c(row$n.problems, sum(row[1:4]), row$nobs), c(1, 3, 60))
})
