# Each case's log loss and squared error, by the normal distribution given the other folds.
dense_losses <- function(fit, folds) {
  x <- lme4::getME(fit, "X")
  y <- lme4::getME(fit, "y")
  v <- as.matrix(Matrix::crossprod(lme4::getME(fit, "A"))) + diag(1 / weights(fit))
  losses <- matrix(0, length(y), 2)
  for (fold in unique(folds)) {
    out <- folds == fold
    inverse <- solve(v[!out, !out])
    unscaled <- solve(t(x[!out, ]) %*% inverse %*% x[!out, ])
    beta <- unscaled %*% t(x[!out, ]) %*% inverse %*% y[!out]
    left <- y[!out] - x[!out, ] %*% beta
    pull <- v[out, !out] %*% inverse
    errors <- y[out] - x[out, ] %*% beta - pull %*% left
    net <- x[out, ] - pull %*% x[!out, ]
    variances <- diag(v[out, out] - pull %*% v[!out, out] + net %*% unscaled %*% t(net)) *
      drop(t(left) %*% inverse %*% left) / (sum(!out) - ncol(x))
    losses[out, ] <- c(-dnorm(errors, 0, sqrt(variances), log = TRUE), errors^2)
  }
  losses
}

test_that("a linear mixed model's loss is that of its held-out distribution", {
  data <- transform(lme4::sleepstudy, w = rep(1:3, 60))
  fit <- lme4::lmer(Reaction ~ Days + (Days | Subject), data, weights = w)
  for (folds in list(rep(1:7, length.out = 180), rep(1:3, each = 60))) {
    expected <- dense_losses(fit, folds)
    loss <- function(type) {
      summary(compare_fits(fit, folds = folds, loss = type, diagnoses = FALSE))$loss
    }
    expect_equal(loss("log"), mean(expected[, 1]), tolerance = 1e-7)
    expect_equal(loss("squared"), weighted.mean(expected[, 2], data$w), tolerance = 1e-7)
  }
})

test_that("mixed models stand beside others, in known groups or in new ones", {
  set.seed(1)
  pooled <- lm(Reaction ~ Days, lme4::sleepstudy)
  sloped <- update_fit(pooled, . ~ . + (Days | Subject))
  compared <- compare_fits(pooled, sloped, diagnoses = FALSE)
  expect_equal(compared$std.error[3:4], unname(coef(summary(sloped))[, 2]), tolerance = 1e-6)
  known <- summary(compared)
  expect_identical(known$formula[2], "Reaction ~ Days + (Days | Subject)")
  expect_lt(known$loss[2], known$loss[1] / 2)
  expect_match(about(compared)$remarks, "rest of its group", all = FALSE)

  # These data are balanced, so without a subject both fits draw the same line.
  new <- compare_fits(pooled, with_design(sloped, cluster = ~Subject), diagnoses = FALSE)
  expect_equal(summary(new)$loss[2], summary(new)$loss[1])
  expect_match(about(new)$remarks, "18 clusters of Subject whole", all = FALSE)

  logged <- update_fit(sloped, log(.) ~ .)
  expect_false(anyNA(summary(compare_fits(sloped, logged, diagnoses = FALSE))$loss))
  squared <- compare_fits(sloped, logged, diagnoses = FALSE, loss = "squared")
  expect_identical(is.na(summary(squared)$loss), c(FALSE, TRUE))
  expect_match(about(squared)$remarks, "smearing does not allow", all = FALSE)
})

test_that("a generalized mixed model has no loss, and its slopes are told from marginal ones", {
  pooled <- glm(cbind(incidence, size - incidence) ~ period, binomial, lme4::cbpp)
  mixed <- update_fit(pooled, . ~ . + (1 | herd))
  compared <- compare_fits(pooled, mixed, diagnoses = FALSE)
  expect_identical(is.na(summary(compared)$loss), c(FALSE, TRUE))
  expect_match(about(compared)$remarks, "No loss for mixed", all = FALSE)
  expect_match(about(compared)$remarks, "of mixed are within a group", all = FALSE)
})

test_that("a mixed fit takes a design, keeps it through a refit, and is otherwise unchanged", {
  fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
  timed <- with_design(fit, time = ~Days)
  expect_null(design_of_fit(fit))
  expect_identical(predict(timed), predict(fit))
  later <- update_fit(timed, subset = Days > 4)
  expect_identical(
    read_fit(later)$times$values, read_fit(with_design(later, time = ~Days))$times$values
  )
  expect_length(read_fit(later)$times$values[[1]], 90)
  expect_null(design_of_fit(with_design(timed, time = FALSE)))
  expect_error(with_design(fit, weights = "frequency"), "cannot have frequency weights")
})

test_that("mixed fits that have no name are kept under keys from their numbers", {
  fits <- lapply(list(1:90, 91:180), function(rows) {
    lme4::lmer(Reaction ~ Days + (1 | Subject), lme4::sleepstudy[rows, ])
  })
  keys <- vapply(fits, keep_object, "")
  expect_match(keys, "^lmerMod_[0-9a-f]{6}$")
  expect_identical(lapply(keys, diagnosed), fits)
})

test_that("results on a mixed fit join the user's data by row name", {
  data <- lme4::sleepstudy[180:1, ]
  data$Reaction[3] <- NA
  fit <- lme4::lmer(Reaction ~ Days + (1 | Subject), data)
  joined <- generics::augment(case_influence(fit), data)
  expect_equal(joined$.hat, append(unname(hatvalues(fit)), NA, 2))
  expect_error(generics::augment(hat_values(fit), transform(data, Days = rev(Days))), "Days")
  expect_identical(generics::glance(hat_values(fit))$nobs, 179L)
})
