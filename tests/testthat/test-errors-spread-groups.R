test_that("the spread by groups is that of car", {
  skip_if_not_installed("car")
  firms <- carData::Ornstein
  withr::local_pdf(NULL)
  for (by in c("nation", "sector")) {
    # car stops at a sector that has no spread.
    firms <- if (by == "sector") droplevels(firms[firms$sector != "CON", ]) else firms
    peer <- car::spreadLevelPlot(reformulate(by, "interlocks + 1"), firms)
    result <- spread_level(lm(interlocks + 1 ~ assets, firms), reformulate(by), firms)
    # It stops reweighting at four digits.
    expect_close(result$power, peer$PowerTransformation, 1e-3)
    groups <- summary(result)
    expect_close(as.matrix(groups[3:6]), as.matrix(peer$Statistics[groups$group, ]))
  }
  peer <- car::spreadLevelPlot(breaks ~ interaction(wool, tension), warpbreaks)
  crossed <- spread_level(lm(breaks ~ wool * tension, warpbreaks), ~ wool + tension)
  expect_close(crossed$power, peer$PowerTransformation, 1e-3)
  expect_named(crossed, names(spread_level(lm(dist ~ speed, cars[-(1:2), ]))))
})

test_that("hinges are those of fivenum() for groups of any size, and the line is Huber's", {
  skip_if_not_installed("MASS")
  withr::local_seed(1)
  g <- sample(rep(2:13, 2:13))
  y <- g * rlnorm(length(g))
  result <- spread_level(lm(y ~ 1), g)
  groups <- summary(result)
  expected <- vapply(split(y, g), fivenum, numeric(5))[2:4, groups$group]
  expect_close(t(groups[3:5]), expected)
  line <- MASS::rlm(log(spread) ~ log(median), groups, acc = 1e-12, maxit = 500)
  expect_close(result$slope, coef(line)[[2]], 1e-7)
  two <- spread_level(lm(c(1:3, 4 * 1:3) ~ 1), gl(2, 3))
  expect_close(two$slope, 1)
  expect_output(print(two), "too\\sfew")
})

test_that("the power that made the data is found, and frequencies count as cases", {
  withr::local_seed(1)
  g <- gl(8, 500)
  root <- 5 * as.integer(g) + rnorm(4000)
  expect_output(print(spread_level(lm(root^2 ~ g), ~g)), "constant for sqrt[(]root\\^2[)][.]$")
  d <- transform(InsectSprays, copies = rep(1:3, 24))
  counted <- with_design(lm(count ~ spray, d, weights = copies), weights = "frequency")
  expect_identical(
    summary(spread_level(counted, ~spray)),
    summary(spread_level(lm(count ~ spray, d[rep(1:72, d$copies), ]), ~spray))
  )
})

test_that("groups with no logarithm are left out, and unusable requests refused", {
  d <- altered(transform(InsectSprays, w = 1:72), "count", InsectSprays$spray == "C", 0)
  fit <- lm(count ~ spray, d)
  expect_warning(result <- spread_level(fit, ~spray), "in group C", class = "regdiag_warning")
  expect_close(result$power, spread_level(update(fit, subset = spray != "C"), ~spray)$power)
  expect_identical(result$n, 60L)
  expect_refusal(spread_level(fit, ~w, d), "needs 2 groups")
  expect_refusal(spread_level(fit, 1:3), "has 3 values")
  expect_refusal(spread_level(update(fit, weights = w), ~spray), "has weights")
  expect_refusal(spread_level(update(fit, offset = w), ~spray), "has an offset")
  expect_refusal(spread_level(lm(c(1:3, 0, 2, 4) ~ 1), gl(2, 3)), "all the same")
  expect_refusal(spread_level(fit_in_parts(count ~ w, d, d$spray), ~spray), "partitioned")
})
