# Linear mixed models whose advice once misled, or could not run.

quiet_value <- function(code) suppressMessages(suppressWarnings(code))

advised_value <- function(row, place = parent.frame()) {
  quiet_value(eval(str2lang(row$code[1]), place))
}

refit_ratio <- function(new, old, name) sqrt(vcov(new)[name, name] / vcov(old)[name, name])

# Growth in 25 groups, each with its own slope on t.
growing_groups <- function() {
  withr::local_seed(1)
  d <- data.frame(g = rep(1:25, each = 6), t = 1:6, x = runif(150, 1, 9))
  d$y <- 10 + d$x + d$t * rnorm(25, 0.5, 0.6)[d$g] + rnorm(25, 0, 2)[d$g] + rnorm(150)
  d
}

test_that("a basis gets a random slope on its variable, and then on the square", {
  d <- growing_groups()
  for (basis in c("poly(t, 2)", "splines::ns(t, 3)")) {
    fit <- lme4::lmer(stats::reformulate(c("x", basis, "(1 | g)"), "y"), d)
    right <- lme4::lmer(stats::reformulate(c("x", basis, "(t | g)"), "y"), d)
    found <- diagnose(fit)
    expect_identical(found$term[1], "t")
    expect_close(c(logLik(advised_value(found))), c(logLik(right)), 1e-6)
  }
  boys <- as.data.frame(nlme::Oxboys)
  fit <- lme4::lmer(height ~ poly(age, 3) + (age | Subject), boys)
  expect_identical(
    names(lme4::ranef(advised_value(diagnose(fit)))$Subject), c("(Intercept)", "age", "I(age^2)")
  )
})

test_that("a missing slope matters if it makes other standard errors too large", {
  withr::local_seed(2)
  d <- expand.grid(t = -1:1, treated = 0:1, g = 1:30)
  d$y <- d$t * rnorm(30, 0, 2)[d$g] + rnorm(30)[d$g] + rnorm(180)
  fit <- lme4::lmer(y ~ t + treated + (1 | g), d)
  found <- rows_of_check(diagnose(fit, terms = "treated"), "random effects")
  right <- lme4::lmer(y ~ t + treated + (t | g), d)
  expect_identical(found$status[1], "problem")
  expect_close(found$size[1], refit_ratio(fit, right, "treated"), 0.02)
})

test_that("clustered errors allow for a missing slope within their clusters", {
  d <- growing_groups()
  fit <- lme4::lmer(y ~ x + t + (1 | g), d)
  expect_identical(rows_of_check(diagnose(fit), "random effects")$status[1], "problem")
  found <- rows_of_check(diagnose(fit, vcov = "CR2"), "random effects")
  expect_identical(found$status[1], "note")
  expect_match(found$finding[1], "CR2 standard errors allow for that")
})

test_that("an omitted grouping of two columns is advised as a random term that runs", {
  pixel <- as.data.frame(nlme::Pixel)
  fit <- lme4::lmer(pixel ~ day + I(day^2) + (1 | Dog), pixel)
  right <- lme4::lmer(pixel ~ day + I(day^2) + (1 | Dog / Side), pixel)
  found <- row_of(diagnose(fit), "clustering")
  expect_close(c(logLik(advised_value(found))), c(logLik(right)), 1e-6)
  expect_close(found$size, refit_ratio(fit, right, "I(day^2)"), 0.1)
})

test_that("a grouping that takes over another's variance is not called harmless", {
  cake <- lme4::cake
  fit <- lme4::lmer(angle ~ recipe + temp + (1 | recipe:replicate), cake)
  right <- update(fit, . ~ . + (1 | replicate))
  ratio <- signif(refit_ratio(right, fit, "recipeB"), 2)
  expect_match(row_of(diagnose(fit), "clustering")$finding, paste("recipeB", ratio, "times"))
})

test_that("the code for a singular fit runs", {
  withr::local_seed(3)
  d <- expand.grid(x = 1:4, b = factor(1:3), a = factor(1:10))
  errors <- rnorm(120)
  d$y <- d$x + errors - ave(errors, d$a, d$b)
  flat <- quiet_value(lme4::lmer(y ~ x + (1 | a), d))
  singular_row <- function(found) found[grepl("is singular", found$finding), ]
  withr::local_pdf(NULL)
  expect_s3_class(advised_value(singular_row(diagnose(flat))), "regdiag_random_effects")
  d$y <- d$y + rnorm(10)[d$a]
  nested <- quiet_value(lme4::lmer(y ~ x + (1 | a / b), d))
  simpler <- advised_value(singular_row(diagnose(nested)))
  expect_close(c(logLik(simpler)), c(logLik(lme4::lmer(y ~ x + (1 | a), d))), 1e-6)
})

test_that("numbered groups each get a variance of their own", {
  withr::local_seed(4)
  d <- expand.grid(item = 1:40, g = 1:6)
  spread <- c(1, 6, 1, 1, 6, 1)[d$g]
  d$x <- rnorm(240) * sqrt(spread)
  d$y <- d$x + rnorm(6)[d$g] + rnorm(40)[d$item] + rnorm(240) * spread
  fit <- lme4::lmer(y ~ x + (1 | g) + (1 | item), d)
  found <- row_of(diagnose(fit), "variance")
  right <- glmmTMB::glmmTMB(formula(fit), d, dispformula = ~ factor(g), REML = TRUE)
  expect_close(c(logLik(advised_value(found))), c(logLik(right)), 1e-6)
})

test_that("weights of 0 that stop lmer() are left out", {
  d <- growing_groups()
  d$w <- rep(c(0, rep(1, 9)), 15)
  fit <- quiet_value(lme4::lmer(y ~ x + t + (t | g), d, weights = w))
  right <- lme4::lmer(y ~ x + t + (t | g), d[d$w > 0, ])
  found <- row_of(diagnose(fit), "convergence")
  expect_identical(found$status, "problem")
  expect_close(c(logLik(advised_value(found))), c(logLik(right)), 1e-6)
})

test_that("a spread that falls and rises again gets a variance function that mends it", {
  withr::local_seed(5)
  d <- data.frame(g = rep(1:6, each = 60), x = runif(360, 10, 20))
  d$y <- d$x + rnorm(6)[d$g] + rnorm(360) * exp(((d$x - 15) / 3.5)^2)
  fit <- lme4::lmer(y ~ x + (1 | g), d)
  refit <- advised_value(row_of(diagnose(fit), "variance"))
  right <- glmmTMB::glmmTMB(formula(fit), d, dispformula = ~ poly(x, 2), REML = TRUE)
  expect_close(c(logLik(refit)), c(logLik(right)), 1e-5)
  expect_identical(row_of(diagnose(refit), "variance")$status, "ok")
})

test_that("numbers in shuffled rows are an omitted grouping, unless they are a predictor", {
  withr::local_seed(6)
  d <- data.frame(k = rep(1:30, 6), x = rnorm(180))[sample(180), ]
  d$x <- d$x + rnorm(30)[d$k]
  d$site <- factor(sample(10, 180, TRUE))
  d$y <- d$x + rnorm(10)[d$site] + rnorm(180)
  grouped <- transform(d, y = y + rnorm(30, 0, 2)[k])
  found <- row_of(diagnose(quiet_value(lme4::lmer(y ~ x + (1 | site), grouped))), "clustering")
  expect_identical(c(found$status, found$term), c("problem", "k"))
  trending <- transform(d, y = y + k / 5)
  found <- row_of(diagnose(lme4::lmer(y ~ x + (1 | site), trending)), "clustering")
  expect_identical(found$status, "skipped")
})

test_that("a random slope does not come before, or hide, effects that bias its predictor", {
  withr::local_seed(7)
  d <- data.frame(g = rep(1:60, each = 6))
  level <- rnorm(60, 3)
  d$x <- level[d$g] + rnorm(360, 0, 0.3)
  d$y <- (2 * level + rnorm(60))[d$g] + rnorm(60, -1, 1.5)[d$g] * (d$x - level[d$g]) +
    rnorm(360, 0, 0.6)
  found <- rows_of_check(diagnose(lme4::lmer(y ~ x + (1 | g), d)), "random effects")
  expect_match(found$finding[1], "rise with the group's mean of x")
  expect_match(found$finding[2], "effect of x differs")
  expect_identical(found$status[1:2], c("problem", "problem"))
})

test_that("slopes are tested where groups times cases pass the largest integer", {
  withr::local_seed(8)
  d <- data.frame(g = rep(1:24000, each = 4), x = rnorm(96000))
  d$y <- d$x * rnorm(24000, 1)[d$g] + rnorm(24000)[d$g] + rnorm(96000)
  fit <- lme4::lmer(y ~ x + (1 | g), d, control = lme4::lmerControl(calc.derivs = FALSE))
  found <- rows_of_check(diagnose(fit), "random effects")
  expect_identical(c(found$status[1], found$term[1]), c("problem", "x"))
})
