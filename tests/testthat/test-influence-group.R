test_that("tiny, huge and mixed clusters all match refits", {
  d <- example_data(6000)
  fit <- lm(y ~ x + z + g, d, weights = w)
  sizes <- c(1, 2, 3, 40, 2954, 3000)
  groups <- withr::with_seed(1, sample(rep(letters[1:6], sizes)))
  expect_group_influence(group_influence(fit, groups), awkward(fit), groups)
})

test_that("groups of one case have the single-case measures", {
  fit <- lm(y ~ x + z + g, example_data())
  result <- group_influence(fit, 1:60)
  expect_close(result$cooksd, cooks.distance(fit))
  expect_close(as.matrix(result[-(1:4)]), dfbeta(fit))
})

test_that("clusters that are also fixed effects leave the slopes exact", {
  d <- example_data(90)
  d$unit <- factor(rep(1:9, c(1, 2, 3, 4, 10, 10, 10, 20, 30)))
  for (fit in list(lm(y ~ x + unit + z, d), lm(y ~ 0 + unit + x, d, weights = w))) {
    outcome <- outcome_of(group_influence(fit, ~unit))
    expect_match(outcome$warnings, "fixed effects")
    expect_group_influence(outcome$value, awkward(fit), d$unit)
    expect_false(anyNA(expect_silent(group_influence(fit, ~unit, terms = "x"))))
  }
})

test_that("every way of giving the groups finds the same rows", {
  d <- altered(altered(example_data(), "x", c(2, 9), NA), "w", 5, 0)
  d$site <- rep(c("north", "south", "east", "west"), 15)
  fit <- lm(y ~ x + z, d, z > 1.5, w, na.exclude)
  kept <- d[d$z > 1.5 & d$w > 0 & !is.na(d$x), ]
  expected <- group_influence(lm(y ~ x + z, kept, weights = w), kept$site)
  ways <- list(
    group_influence(fit, ~site, d), group_influence(fit, ~site, d[60:1, ]),
    group_influence(fit, d$site[d$z > 1.5]),
    group_influence(fit, rev(setNames(d$site, rownames(d))))
  )
  for (result in ways) {
    expect_identical(result$group, expected$group)
    expect_same_table(result, expected)
  }
  crossed <- group_influence(fit, ~ site + g, d)
  expect_setequal(crossed$group, paste(kept$site, kept$g, sep = ":"))
})

test_that("groups that cannot be lined up are refused", {
  d <- `rownames<-`(example_data(), NULL)
  fit <- lm(y ~ x + z, d)
  expect_refusal(group_influence(fit, ~school), "cannot be evaluated.*`data`")
  expect_refusal(group_influence(fit, d$g[-1]), "has 59 values, but the fit has 60 cases")
  expect_refusal(group_influence(fit, replace(d$g, 7, NA)), "missing for case 7")
  expect_refusal(group_influence(fit, ~g, d[-4, ]), "no row for case 4")
  expect_refusal(group_influence(fit, ~g, `rownames<-`(d[60:1, ], NULL)), "does not match the fit")
  expect_refusal(group_influence(fit, ~ 1 | g, d), "one-sided formula")
  expect_refusal(group_influence(fit, ~class, d), "class is a function")
  expect_refusal(group_influence(fit, y ~ g, d), "one-sided formula")
  expect_refusal(group_influence(fit, rep(1, 60)), "at least two")
})
