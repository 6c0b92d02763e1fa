test_that("healthy panels are told nothing of their effects", {
  for (seed in 1:4) {
    d <- simulated_panel(c(12, 40, 80, 30)[seed], c(10, 2, 4, 6)[seed], seed = seed)
    found <- diagnose(within_fit(y ~ x + policy, d), cluster = ~firm, vcov = "CR1")
    expect_identical(rows_of_check(found, "effects")$status, "ok")
  }
})

test_that("a regressor with almost no variation within its effects is told, if it is wanted", {
  d <- simulated_panel()
  d$size <- 100 * sin(d$firm) + withr::with_seed(99, rnorm(240, sd = 0.3))
  fit <- within_fit(y ~ x + size, d)
  found <- diagnose(fit)
  row <- rows_of_check(found, "effects")
  expect_identical(c(row$term, row$status), c("size", "problem"))
  expect_close(row$size, 1 - summary(lm(size ~ factor(firm) + factor(year), d))$r.squared, 1e-6)
  expect_length(run_advice(found[found$check == "effects", ], environment()), 1)
  expect_shown(found)
  expect_identical(rows_of_check(diagnose(fit, terms = "x"), "effects")$status, "ok")
})

test_that("a few treated units are named, and are a problem only for plain clustered errors", {
  d <- simulated_panel(treated = 3)
  fit <- within_fit(y ~ x + policy, d)
  found <- diagnose(fit, cluster = ~firm, vcov = "CR1")
  row <- rows_of_check(found, "effects")
  expect_identical(c(row$term, row$status), c("policy", "problem"))
  expect_setequal(d[row$cases[[1]], "firm"], 1:3)
  expect_match(row$finding, "3 of 40 groups: firm [123], [123] and [123] hold")
  left <- residuals(lm(policy ~ x + factor(firm) + factor(year), d))
  expect_close(row$size, sum(left^2)^2 / sum(tapply(left^2, d$firm, sum)^2))
  expect_shown(found)
  after <- eval(str2lang(row$recheck))
  expect_identical(rows_of_check(after, "effects")$status, "note")
  expect_length(run_advice(after[after$check == "effects", ], environment()), 1)
  expect_identical(rows_of_check(diagnose(fit), "effects")$status, "note")
  unwanted <- diagnose(fit, cluster = ~firm, vcov = "CR1", terms = "x")
  expect_identical(rows_of_check(unwanted, "effects")$status, "ok")

  d <- simulated_panel(treated = 1)
  single <- diagnose(within_fit(y ~ x + policy, d), cluster = ~firm, vcov = "CR2")
  expect_identical(rows_of_check(single, "effects")$status, "problem")
  expect_match(rows_of_check(single, "effects")$remedy, "No standard error")
})

test_that("singletons are counted and named", {
  d <- subset(simulated_panel(60), firm > 25 | year == firm %% 6 + 1)
  fit <- plm::plm(y ~ x, d, index = c("firm", "year"))
  found <- diagnose(fit)
  row <- rows_of_check(found, "effects")
  expect_identical(row$status, "note")
  expect_setequal(row$cases[[1]], rownames(d)[d$firm <= 25])
  expect_close(row$size, 25 / nrow(d))
  advised <- run_advice(found[found$check == "effects", ], environment())[[1]]
  expect_identical(advised, summary(d[d$firm <= 25, ]))
  expect_shown(found)

  one <- diagnose(within_fit(y ~ x, subset(d, firm >= 25)))
  expect_match(rows_of_check(one, "effects")$finding, "The data have 1 singleton")
})

test_that("sets of levels that no case connects are a note", {
  d <- simulated_panel()
  d$year <- d$year + 10 * (d$firm > 30)
  fit <- within_fit(y ~ x, d)
  found <- diagnose(fit)
  row <- rows_of_check(found, "effects")
  expect_identical(c(row$status, row$size), c("note", 0.25))
  advised <- run_advice(found[found$check == "effects", ], environment())[[1]]
  expect_setequal(advised, rownames(d)[d$firm > 30])
  expect_shown(found)
  expect_report(fit)
  expect_match(
    report_text(report_of(fit), "//p[@class='methods']"),
    "by ordinary least squares to 240 cases, with fixed effects for firm and year[.]"
  )
})
