# Within a partition `year`, `site` and `dose` are constant, and each `person` has one row.
yearly_pieces <- function() {
  three_pieces(function(piece, k) {
    transform(
      piece, year = 2000 + k, site = factor(letters[k]), dose = c(5, NA, 9)[k],
      person = (1:60 * c(1, 7, 11)[k]) %% 61 + k / 2 * (k == 2), day = as.Date("2020-01-01") + k
    )
  })
}

test_that("a term that depends on other partitions' rows is refused, by name", {
  terms <- c(
    "I(year - min(year))", "I(year/max(year))", "cut(year, 2)", "as.numeric(site)",
    "ifelse(is.na(dose), mean(dose, na.rm = TRUE), dose)", "I(year > median(year))",
    "I(year == year[1])", "as.numeric(day - min(day))", "match(site, unique(site))",
    "I(x * nlevels(site))", "ave(x, person)", "duplicated(person)", "ave(x, person, FUN = length)",
    "factor(year - min(year))", "as.numeric(factor(cut(year, 2)))", "cummax(-year)",
    "reorder(site, x)", "reorder(site, year, length)"
  )
  for (term in terms) {
    error <- expect_refusal(
      partitioned_fit(reformulate(term, "y"), yearly_pieces(), identity), "on the other rows"
    )
    expect_match(conditionMessage(error), term, fixed = TRUE)
  }
})

test_that("so is such a response, offset, weight, cluster or regressor of the variance", {
  fit <- function(...) partitioned_fit(partitions = yearly_pieces(), read = identity, ...)
  expect_refusal(fit(I(y + year - min(year)) ~ x), "on the other rows")
  expect_refusal(fit(y ~ x + offset(year - mean(year))), "on the other rows")
  expect_refusal(fit(y ~ x, weights = year / max(year)), "on the other rows")
  expect_refusal(fit(y ~ x, weights = w / sum(w)), "on the other rows")
  expect_refusal(fit(y ~ x, weights = as.numeric(year > min(year))), "on the other rows")
  expect_refusal(robust_se(fit(y ~ x), "CR1", ~ as.numeric(site)), "on the other rows")
  expect_refusal(variance_test(fit(y ~ x), by = ~ I(year - min(year))), "on the other rows")
})

test_that("a dependence that shows in a single row is found", {
  pieces <- three_pieces(function(piece, k) altered(altered(piece, "z", 17, NA), "count", 44, 4.5))
  terms <- c("replace(z, is.na(z), mean(z, na.rm = TRUE))", "ifelse(count == 4.5, mean(x), x)")
  for (term in terms) {
    expect_refusal(partitioned_fit(reformulate(term, "y"), pieces, identity), "on the other rows")
  }
  outside <- seq_len(60)
  expect_refusal(partitioned_fit(y ~ outside, pieces, identity), "has no column outside")
})

test_that("terms that take each row by itself give the pooled answer", {
  pieces <- yearly_pieces()
  terms <- c(
    "I(year - 2000)", "cut(year, c(2000, 2001, 2003))", "ifelse(is.na(dose), 0, dose)",
    "is.na(dose)", "as.numeric(g)", "as.numeric(factor(site))", "format(day, '%d')", "site",
    "poly(z, w, degree = 2, raw = TRUE)", "pmin(z, 3)", "sapply(z, function(v) max(v, 2))",
    "splines::bs(z, knots = 3, Boundary.knots = c(0, 20))", "offset(log(year))"
  )
  for (term in terms) {
    expect_pooled_fit(reformulate(c("x", term), "y"), pieces)
  }
  fit <- partitioned_fit(y ~ x, pieces, identity, weights = as.numeric(factor(year)))
  expect_close(coef(fit), coef(lm(y ~ x, do.call(rbind, pieces), weights = year - 2000)))
})

test_that("the user's formulas keep their environment", {
  formula <- mpg ~ wt
  groups <- ~cyl
  fit <- partitioned_fit(formula, split(mtcars, mtcars$am), identity)
  quietly(robust_se(fit, "CR1", cluster = groups))
  expect_identical(c(environment(formula), environment(groups)), c(environment(), environment()))
})
