by_plm <- function(formula, data, ...) plm::plm(formula, data, index = c("firm", "year"), ...)

test_that("a plm fit keeps its cases, effects and weights", {
  d <- shuffled_panel()
  kept <- d[!is.na(d$m), ]
  for (effect in c("individual", "twoways")) {
    fit <- plm::plm(y ~ x + m, d, index = c("firm", "year"), effect = effect, weights = size)
    check <- function(change, formula) {
      new <- update_fit(fit, change)
      expect_same_estimates(new, plm::plm(
        formula, kept, index = c("firm", "year"), effect = effect, weights = size
      ))
      expect_identical(rownames(new$data), rownames(kept))
    }
    check(. ~ . + I(x^2), y ~ x + m + I(x^2))
    check(log(.) ~ ., log(y) ~ x + m)
    check(. ~ . - x + log(x), y ~ log(x) + m)
    check(. ~ . - m + splines::ns(v, 3), y ~ x + splines::ns(v, 3))
  }
})

test_that("subsets and vectors go by the rows of the data, which plm sorts", {
  d <- shuffled_panel()
  fit <- plm::plm(y ~ x, d, index = c("firm", "year"), model = "pooling")
  labels <- rownames(d)[-(1:9)]
  outside <- d$w
  direct <- plm::plm(y ~ x, d[labels, ], index = c("firm", "year"), model = "pooling", weights = w)
  expect_same_estimates(update_fit(fit, subset = labels, weights = outside), direct)
  expect_same_estimates(update_fit(fit, subset = -(1:9), weights = w), direct)
  expect_same_estimates(
    update_fit(fit, subset = year > 2002, model = "within", effect = "time"),
    by_plm(y ~ x, d[d$year > 2002, ], effect = "time")
  )
  expect_error(update_fit(fit, cluster = ~firm), "with_design")
  expect_error(update_fit(fit, family = poisson), "has no `family`")
})

test_that("lags and bases keep their values when cases go", {
  d <- shuffled_panel()
  panel <- plm::pdata.frame(d, c("firm", "year"))
  d$before <- d$x[match(paste(d$firm, d$year - 1), paste(d$firm, d$year))]
  d$basis <- splines::ns(d$v, 2)[, 1]
  d$second <- splines::ns(d$v, 2)[, 2]
  direct <- by_plm(y ~ before + basis + second, d[d$year != 2004, ])
  for (data in list(d, panel)) {
    fit <- plm::plm(y ~ lag(x) + splines::ns(v, 2), data, index = c("firm", "year"))
    new <- update_fit(fit, subset = year != 2004)
    expect_equal(unname(coef(new)), unname(coef(direct)))
    expect_equal(nobs(update_fit(new, . ~ x)), nobs(direct))
    expect_error(update_fit(fit, . ~ . + lag(x, 2)), "`lag(x, 2)` is missing", fixed = TRUE)
  }
})

test_that("plm's instruments follow its regressors", {
  d <- shuffled_panel()
  fit <- plm::plm(y ~ p + x | . - p + z1, d, index = c("firm", "year"))
  expect_same_estimates(update_fit(fit, . ~ . + v), by_plm(y ~ p + x + v | x + v + z1, d))
  expect_error(update_fit(fit, . ~ . + I(p^2)), "too few instruments")
})

test_that("an index that counts rows is not counted again", {
  d <- shuffled_panel()
  d$turn <- ave(d$x, d$firm, FUN = seq_along)
  fit <- plm::plm(y ~ x, d, index = "firm", effect = "twoways")
  expect_same_estimates(
    update_fit(fit, subset = -(1:9)),
    plm::plm(y ~ x, d[-(1:9), ], index = c("firm", "turn"), effect = "twoways")
  )
})

test_that("a plm fit whose data have changed needs them as they were", {
  d <- shuffled_panel()
  fit <- plm::plm(y ~ x, d, index = c("firm", "year"))
  original <- d
  d$x <- rev(d$x)
  expect_error(update_fit(fit, . ~ . + v), "as `data`")
  expect_error(update_fit(fit, data = d), "does not have the fit's rows")
  expect_same_estimates(update_fit(fit, . ~ . + v, data = original), by_plm(y ~ x + v, original))
})
