# Counts in two parts, surveys and imputations, as users bring them.

test_that("clusters do not hide that zero-inflated Poisson counts are overdispersed", {
  withr::local_seed(3)
  d <- data.frame(site = rep(1:20, each = 30), x = rnorm(600))
  mean <- exp(1 + 0.3 * d$x + rnorm(20, sd = 0.5)[d$site])
  d$y <- rbinom(600, 1, 0.7) * rnbinom(600, mu = mean, size = 1.5)
  fit <- pscl::zeroinfl(y ~ x | 1, d)
  expect_gt(AIC(fit) - AIC(update(fit, dist = "negbin")), 100)
  found <- diagnose(fit, cluster = ~site)
  expect_identical(found$status[found$check == "dispersion"], "problem")
  expect_match(found$code[1], "negbin")
})

test_that("what is found of a needless zero part's estimates is a note that goes with it", {
  followers <- character()
  for (seed in 1:4) {
    withr::local_seed(seed)
    d <- data.frame(x = rnorm(300), b = rbinom(300, 1, 0.5))
    d$z <- d$x + rnorm(300, sd = 0.1)
    d$y <- rpois(300, exp(0.3 + 0.5 * d$x + 0.3 * d$b))
    fit <- suppressWarnings(pscl::zeroinfl(y ~ x + b | x + z + b, d))
    found <- suppressWarnings(diagnose(fit))
    if (any(grepl("is not needed", found$finding))) {
      expect_lt(AIC(glm(y ~ x + b, poisson, d)), AIC(fit))
      own <- found[found$status %in% c("problem", "note") & grepl("zero_", found$finding), ]
      expect_true(all(own$status == "note" & own$follows %in% "zeros"))
      expect_false(any(grepl("count_. has no finite", found$finding)))
      followers <- c(followers, own$check)
    }
  }
  expect_true("collinearity" %in% followers)
})

test_that("a case-control sample's weight test is survey's own for the two fits stacked", {
  d <- transform(infert, weight = ifelse(case == 1, 1, 50), id = seq_along(case))
  design <- survey::svydesign(~id, strata = ~case, weights = ~weight, data = d)
  fit <- survey::svyglm(case ~ age + parity + spontaneous + induced, design, family = quasibinomial)
  tested <- weight_test(fit)
  # The two fits as one, on two copies of each case.
  both <- rbind(transform(d, copy = 0, weight = 1), transform(d, copy = 1))
  stacked <- survey::svyglm(
    case ~ copy * (age + parity + spontaneous + induced), family = quasibinomial,
    design = survey::svydesign(~id, strata = ~case, weights = ~weight, data = both)
  )
  table <- coef(summary(stacked))
  expected <- unname(table[startsWith(rownames(table), "copy"), "t value"])
  expect_equal(tested$statistic[1:5], expected, tolerance = 1e-3)
})

test_that("a right model's slopes are seldom said to differ in a case-control sample", {
  withr::local_seed(1)
  p_values <- replicate(20, {
    d <- data.frame(x = rnorm(10000))
    d$y <- rbinom(10000, 1, plogis(0.7 * d$x - 4))
    d$weight <- ifelse(d$y == 1, 1, sum(d$y == 0) / 300)
    d <- d[c(which(d$y == 1), sample(which(d$y == 0), 300)), ]
    design <- survey::svydesign(~1, strata = ~y, weights = ~weight, data = d)
    weight_test(survey::svyglm(y ~ x, design, family = quasibinomial))$p.value
  })
  expect_lt(max(p_values[1, ]), 1e-6)
  expect_lte(sum(p_values[2, ] < 0.05), 4)
})

test_that("a cap that weight_trimming() finds harmful is not called free of bias", {
  utils::data("election", package = "survey", envir = environment())
  design <- survey::svydesign(~1, fpc = ~p, data = election_pps, pps = "brewer")
  fit <- survey::svyglm(Bush ~ Kerry, design)
  found <- diagnose(fit)
  own <- found[found$check == "sampling", ][1, ]
  trimmed <- eval(str2lang(own$code))
  expect_gt(diff(trimmed$mse[trimmed$term == "Kerry"]), 0)
  expect_match(own$finding, "more harm than good")
})

test_that("bins end at the quantiles, and keep tied values together", {
  withr::local_seed(1)
  x <- rnorm(1000)
  expect_equal(bin_edges(x, 8), unname(quantile(x, 1:7 / 8, type = 1)))
  tied <- round(x) * (1 + sample(c(0, 1e-15), 1000, TRUE))
  expect_equal(bin_edges(tied, 4), unique(unname(quantile(round(x), 1:3 / 4, type = 1))))
  expect_true(all(rowSums(table(round(x), equal_bins(tied, 4)) > 0) == 1))
  expect_length(bin_edges(rep(2, 5), 3), 0)
})

test_that("the mean residuals of a case-control sample are drawn about 0", {
  d <- transform(infert, weight = ifelse(case == 1, 1, 50))
  design <- survey::svydesign(~1, strata = ~case, weights = ~weight, data = d)
  fit <- survey::svyglm(case ~ spontaneous + induced, design, family = quasibinomial)
  drawn <- about(diagnose(fit))$panels$nonlinearity$y
  expect_length(drawn, nrow(d))
  expect_lt(abs(t.test(drawn)$statistic), 1)
})

test_that("a refit that fails is not told as an infinite slope of the counts", {
  withr::local_seed(1)
  d <- data.frame(x = rnorm(500), z = rnorm(500), b = rbinom(500, 1, 0.5))
  d$y <- rpois(500, exp(0.3 + 0.5 * d$x + 0.3 * d$b))
  found <- suppressWarnings(diagnose(pscl::zeroinfl(y ~ x + z + b, d)))
  expect_false(any(grepl("count_. has no finite", found$finding)))
})
