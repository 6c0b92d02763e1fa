mixed_fit <- function(formula, d) suppressMessages(lme4::lmer(formula, d))

rechecked <- function(found, fit) eval(str2lang(found$recheck[1]), list(fit = fit))

# 30 subjects see each of 12 items.
crossed_data <- function(seed, item_sd) {
  withr::local_seed(seed)
  d <- expand.grid(subject = factor(1:30), item = factor(1:12))
  d$hard <- as.integer(d$item) %% 2
  d$x <- rnorm(360)
  d$y <- d$x + d$hard + rnorm(30)[d$subject] + rnorm(12, sd = item_sd)[d$item] + rnorm(360)
  d[sample(360), ]
}

test_that("a grouping without its random effect is found, sized, and mended", {
  d <- crossed_data(2, 0.8)
  fit <- lme4::lmer(y ~ x + hard + (1 | subject), d)
  found <- diagnose(fit)
  expect_identical(unname(unlist(found[1, 1:3])), c("clustering", "item", "problem"))
  mended <- lme4::lmer(y ~ x + hard + (1 | subject) + (1 | item), d)
  expect_equal(logLik(eval(str2lang(found$code[1]))), logLik(mended))
  expect_equal(found$size[1], sqrt(vcov(mended)[3, 3] / vcov(fit)[3, 3]), tolerance = 0.15)
  after <- rechecked(found, fit)
  expect_identical(after$status[after$check == "clustering"], "skipped")
})

test_that("a grouping that nlme cannot cross with its own is added as a factor", {
  d <- crossed_data(3, 0.8)
  d$x <- d$x + d$hard * 2
  fit <- nlme::lme(y ~ x, d, ~ 1 | subject, weights = nlme::varIdent(form = ~ 1 | hard))
  found <- diagnose(fit)
  row <- found[found$check == "clustering", ]
  expect_identical(row$code, "update_fit(fit, . ~ . + factor(item))")
  expect_length(nlme::fixef(eval(str2lang(row$code))), 13)
})

test_that("a factor of the model is no omitted grouping, whatever the errors' correlation", {
  d <- crossed_data(4, 0.8)
  fit <- nlme::lme(y ~ x + item, d, ~ 1 | subject, nlme::corAR1(0.3, fixed = TRUE))
  found <- diagnose(fit)
  expect_identical(found$status[found$check == "clustering"], "skipped")
})

test_that("a grouping that has no effect is left alone", {
  for (seed in 1:5) {
    d <- crossed_data(seed, 0)
    found <- diagnose(lme4::lmer(y ~ x + hard + (1 | subject), d))
    expect_identical(found$status[found$check == "clustering"], "ok")
  }
})

test_that("a curve is first, within groups or between them, and its repair ends it", {
  for (name in c("x", "w")) {
    d <- mixed_data(3, groups = 60, size = 5)
    d$y <- withr::with_seed(4, d$eta + d[[name]]^2 + rnorm(nrow(d)))
    fit <- mixed_fit(y ~ x + w + (1 | g), d)
    found <- diagnose(fit)
    expect_identical(unlist(found[1, 1:2]), c(check = "nonlinearity", term = name))
    expect_false("problem" %in% rechecked(found, fit)$status)
  }
})

test_that("a response that needs its log is told so", {
  d <- mixed_data(5, groups = 30)
  d$y <- withr::with_seed(6, exp(d$eta + rnorm(nrow(d), sd = 0.4)))
  fit <- mixed_fit(y ~ x + w + (1 | g), d)
  found <- diagnose(fit)
  expect_identical(found$code[1], "update_fit(fit, log(y) ~ .)")
  expect_false("problem" %in% rechecked(found, fit)$status)
})

test_that("one wild case is named, and not the others of its group", {
  d <- mixed_data(7, groups = 30, size = 5)
  d$y <- withr::with_seed(8, d$eta + rnorm(nrow(d)))
  d["r9", "y"] <- 40
  found <- diagnose(mixed_fit(y ~ x + w + (1 | g), d))
  expect_true(found$check[1] %in% c("outliers", "influence"))
  expect_identical(found$cases[[1]], "r9")
})

test_that("a curve that one remote case makes is that case's doing", {
  d <- mixed_data(9, groups = 20)
  d$y <- withr::with_seed(10, d$eta + rnorm(nrow(d)))
  d["r5", c("x", "y")] <- c(9, -8)
  found <- diagnose(mixed_fit(y ~ x + w + (1 | g), d))
  expect_identical(found$cases[[1]], "r5")
})

test_that("separation by a fixed effect is found", {
  d <- mixed_data(11, groups = 30)
  d$rare <- as.double(seq_len(nrow(d)) %in% which(d$event == 1)[1:12])
  fit <- suppressMessages(suppressWarnings(lme4::glmer(event ~ x + rare + (1 | g), d, binomial)))
  found <- diagnose(fit)
  expect_identical(unlist(found[1, 1:2]), c(check = "separation", term = "rare"))
  expect_setequal(found$cases[[1]], rownames(d)[d$rare == 1])
})

test_that("a sample of a large fit finds its curve", {
  d <- mixed_data(12, groups = 1600, size = 7)
  d$y <- withr::with_seed(13, d$eta + 0.4 * d$x^2 + rnorm(nrow(d)))
  fit <- mixed_fit(y ~ x + w + (1 | g) + (1 | h), d)
  expect_identical(diagnose(fit)$code[1], "update_fit(fit, . ~ . + I(x^2))")
})

test_that("a curve between large groups matters, although their effects absorb it", {
  d <- mixed_data(14, groups = 80, size = 50)
  d$y <- withr::with_seed(15, d$eta + 0.6 * d$w^2 + rnorm(nrow(d)))
  fit <- mixed_fit(y ~ x + w + (1 | g), d)
  found <- diagnose(fit)
  expect_identical(unname(unlist(found[1, 1:3])), c("nonlinearity", "w", "problem"))
  spread <- function(fit) sqrt(sum(as.data.frame(lme4::VarCorr(fit))$vcov))
  told <- as.double(regmatches(found$finding[1], gregexpr("\\d+\\.\\d+", found$finding[1]))[[1]])
  expect_equal(told, c(spread(fit), spread(eval(str2lang(found$code[1])))), tolerance = 0.02)

  d$count <- withr::with_seed(16, rpois(nrow(d), exp(d$eta - 0.5 * d$w^2)))
  found <- diagnose(lme4::glmer(count ~ x + w + (1 | g), d, poisson, nAGQ = 0))
  expect_identical(unname(unlist(found[1, 1:3])), c("nonlinearity", "w", "problem"))
})
