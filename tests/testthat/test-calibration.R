# Calibration, against other packages, plain R and simulated truth.

skip_if_not_installed("MASS")
pima <- glm(type ~ ., binomial, MASS::Pima.tr)
later <- MASS::Pima.te
is_event <- as.double(later$type == "Yes")
seeded <- function(...) withr::with_seed(1, calibration_curve(...))
simulated <- function(n, slopes = c(1, 0.5, rep(0, 8)), intercept = -0.5) {
  d <- as.data.frame(matrix(stats::rnorm(n * length(slopes)), n))
  d$y <- stats::rbinom(n, 1, stats::plogis(intercept + as.matrix(d) %*% slopes))
  d
}

test_that("on new data the measures are those of rms and pROC", {
  found <- summary(calibration_curve(pima, later))
  # From val.prob() in rms 6.5.0, and roc() and var() in pROC 1.18.0.
  expect_printed(found$estimate[2:4], c("0.95338188", "0.13931059", "0.86588226"))
  expect_printed(found$std.error[4], "0.02016712")
  predicted <- predict(pima, later, type = "response")
  expect_close(found$estimate, reference_calibration(is_event, predicted))
  expect_identical(found$apparent, found$estimate)
  skip_if_not_installed("sandwich")
  slope <- glm(is_event ~ qlogis(predicted), binomial, control = list(epsilon = 1e-14))
  expect_close(found$std.error[2]^2, sandwich::sandwich(slope)[2, 2], 1e-6)
})

test_that("the curve and its band are those of a logistic regression on a natural spline", {
  result <- calibration_curve(pima, later, level = 0.9)
  logit <- predict(pima, later)
  knots <- quantile(logit, c(0.05, 0.35, 0.65, 0.95), type = 1)
  steadied <- (is_event + plogis(logit) / 332) / (1 + 1 / 332)
  spline <- glm(
    steadied ~ splines::ns(logit, knots = knots[2:3], Boundary.knots = knots[-(2:3)]),
    quasibinomial, weights = rep(1 + 1 / 332, 332), control = list(epsilon = 1e-14)
  )
  at <- predict(spline, list(logit = qlogis(result$predicted)), se.fit = TRUE, dispersion = 1)
  expect_close(result$predicted, plogis(quantile(logit, 1:99 / 100, type = 1)))
  expect_close(result$observed, plogis(at$fit), 1e-6)
  expect_close(result$conf.high, plogis(at$fit + qnorm(0.95) * at$se.fit), 1e-6)
})

test_that("the correction is that of rms::validate()", {
  result <- seeded(pima, times = 400)
  found <- summary(result)
  # From 4,000 resamples in rms 6.5.0. The limits are three times the error of both resamplings.
  expect_true(all(abs(found$estimate[2:4] - c(0.8677, 0.16350, 0.82695)) < c(0.015, 0.0015, 0.002)))
  expect_close(found$apparent, reference_calibration(pima$y, fitted(pima)), floor = 1)
  # The corrected curve is flatter.
  expect_identical(sign(result$observed - result$apparent)[c(5, 95)], c(1, -1))
  expect_identical(seeded(pima, times = 10), seeded(pima, times = 10))
})

test_that("corrected values are nearer than apparent ones to those on a large test set", {
  withr::local_seed(1)
  test <- simulated(10000)
  errors <- replicate(12, {
    fit <- glm(y ~ ., binomial, simulated(200))
    truth <- summary(calibration_curve(fit, test))$estimate
    as.matrix(summary(calibration_curve(fit, times = 20))[c("estimate", "apparent")])[-1, ] -
      truth[-1]
  })
  t_values <- apply(errors, 1:2, function(own) mean(own) / sd(own) * sqrt(12))
  expect_true(all(abs(t_values[, "estimate"]) < 2.5, abs(t_values[, "apparent"]) > 2.5))
})

test_that("on many cases one step and bins give what theory expects of the slope", {
  withr::local_seed(1)
  fit <- glm(y ~ ., binomial, simulated(25000, c(0.3, rep(0, 14))))
  found <- summary(calibration_curve(fit))
  # Van Houwelingen and le Cessie's shrinkage: the model's degrees of freedom over its chi-square.
  expect_close(1 - found$estimate[2], 15 / (fit$null.deviance - fit$deviance), 0.25)
  expect_close(found$apparent[1:3], c(0, 1, mean((fit$y - fitted(fit))^2)), 1e-4, floor = 1)

  grouped <- glm(cbind(k, 10 - k) ~ x + z, binomial("probit"), example_data(3000))
  model <- read_fit(grouped)
  sample <- own_outcomes(model)
  weights <- outcome_resampler(sample)()
  moves <- lapply(c(TRUE, FALSE), function(is_one_step) {
    resampled_logits(model, sample, weights, is_one_step)$logits - sample$logits
  })
  expect_close(moves[[1]], moves[[2]], 0.05, floor = max(abs(moves[[2]])))
})

test_that("counts, proportions, frequencies and single rows give one answer", {
  d <- example_data()
  long <- transform(d[rep(1:60, each = 10), ], yes = as.double(rep(1:10, 60) <= k))
  short <- rbind(transform(d, yes = 1, n = k), transform(d, yes = 0, n = 10 - k))
  tight <- list(epsilon = 1e-13)
  single <- glm(yes ~ x + g, binomial, long, control = tight)
  forms <- list(
    list(glm(cbind(k, 10 - k) ~ x + g, binomial, d, control = tight), d),
    list(glm(k / 10 ~ x + g, binomial, d, weights = 10 + 0 * k, control = tight), d),
    list(glm(yes ~ x + g, binomial, short, weights = n, control = tight), short)
  )
  expected <- calibration_curve(single, long)
  corrected <- summary(seeded(forms[[1]][[1]], times = 20))
  for (form in forms) {
    found <- calibration_curve(form[[1]], form[[2]])
    expect_same_table(found, expected, 1e-6)
    expect_same_table(summary(found), summary(expected), 1e-6, floor = 1e-3)
    expect_same_table(summary(seeded(form[[1]], times = 20)), corrected, 1e-6, floor = 1e-3)
  }
})

test_that("new predictions allow for links, offsets, bases, smooths and levels", {
  skip_if_not_installed("mgcv")
  d <- example_data(300)
  d$said <- factor(d$yes, labels = c("no", "yes"))
  old <- d[1:200, ]
  new <- transform(d[201:300, ], g = as.character(g), said = factor(said, c("yes", "no")))
  new <- new[new$g != "a", ]
  degree <- 2
  fits <- list(
    glm(said ~ poly(x, degree) + g + offset(w / 4), binomial("cloglog"), old),
    glm(I(yes == 1) ~ x + z, binomial("probit"), old, offset = log(w)),
    mgcv::gam(yes ~ s(x, k = 5) + s(g, bs = "re") + z + offset(w / 4), binomial, old),
    quietly(robust_fit(glm(yes ~ x + g, binomial, old))),
    glm(yes ~ x + I(2 * x) + z, binomial, old)
  )
  for (fit in fits) {
    predicted <- c(suppressWarnings(predict(fit, new, type = "response")))
    found <- summary(quietly(calibration_curve(fit, new)))
    expect_close(found$estimate, reference_calibration(new$yes, predicted), 1e-6)
  }
  expect_refusal(calibration_curve(fits[[4]]), "Give it `newdata`")
  holed <- calibration_curve(fits[[1]], altered(new, "x", 1:2, NA))
  expect_identical(summary(holed), summary(calibration_curve(fits[[1]], new[-(1:2), ])))
  expect_output(print(holed), "2\\s+incomplete\\s+rows")

  # A smooth is refitted under its penalty.
  model <- read_fit(fits[[3]])
  old$copies <- rep_len(c(0, 1, 3, 1), 200)
  real <- mgcv::gam(formula(fits[[3]]), binomial, old, weights = copies, sp = fits[[3]]$sp)
  found <- resampled_logits(model, own_outcomes(model), old$copies, FALSE)
  expect_close(found$logits, real$linear.predictors, 1e-5)
})

test_that("declared clusters are resampled whole, so copies of a case add nothing", {
  copied <- function(data) transform(data, id = seq_along(type))[rep(seq_len(nrow(data)), 3), ]
  tripled <- with_design(glm(formula(pima), binomial, copied(MASS::Pima.tr)), cluster = ~id)
  alone <- summary(seeded(pima, times = 100))
  expect_close(summary(seeded(tripled, times = 100))$estimate[-1], alone$estimate[-1], 0.03)
  found <- calibration_curve(tripled, copied(later))
  expect_close(summary(found)$std.error, summary(calibration_curve(pima, later))$std.error, 0.01)
  expect_output(print(found), "332\\s+clusters")
  expect_output(print(calibration_curve(tripled, later)), "ignore\\s+the\\s+clusters")
})

test_that("the printout names the fault", {
  withr::local_seed(1)
  fit <- glm(y ~ V1, binomial, simulated(3000, 1, 0))
  told <- function(new) paste(utils::capture.output(calibration_curve(fit, new)), collapse = " ")
  expect_match(told(simulated(3000, 0.5, 1)), "too low on average, and too extreme")
  expect_match(told(simulated(3000, 2, -1)), "too high on average, and too cautious")
  bent <- transform(simulated(3000, 1), y = rbinom(3000, 1, plogis(V1 + V1^2 / 2)))
  expect_match(told(bent), "curve bends")
  expect_no_match(told(simulated(3000, 1, 0)), "predictions are|bends")
})

test_that("what has no calibration is refused in words", {
  d <- example_data()
  fit <- glm(yes ~ x + g, binomial, d)
  x <- d$x
  expect_refusal(calibration_curve(lm(yes ~ x, d)), "0/1 and binomial responses, but .* gaussian")
  expect_refusal(calibration_curve(glm(yes ~ x, poisson, d)), "this fit is poisson")
  expect_refusal(calibration_curve(glm(yes ~ 1, binomial, d)), "predictions that vary")
  partly <- suppressWarnings(update(fit, data = altered(d, "yes", d$g == "a", 0)))
  expect_refusal(quietly(calibration_curve(partly)), "separate 20 cases")
  expect_refusal(calibration_curve(fit, d[d$yes == 1, ]), "only events")
  expect_refusal(calibration_curve(fit, d[0, ]), "no complete row")
  expect_refusal(calibration_curve(fit, transform(d, yes = fitted(fit) > 0.5)), "slope is infinite")
  expect_refusal(calibration_curve(fit, d[c("yes", "g")]), "no column x[.]")
  expect_refusal(calibration_curve(fit, d[c("x", "g")]), "no column yes[.]")
  expect_refusal(calibration_curve(fit, transform(d, g = "q")), "new level.* q")
  expect_refusal(calibration_curve(fit, transform(d, x = "1")), "was fitted with type")
  expect_refusal(calibration_curve(fit, transform(d, yes = yes + 1)), "but it has 2")
  expect_refusal(calibration_curve(fit, transform(d, yes = k / 10)), "trials are unknown")
  expect_refusal(calibration_curve(fit, altered(d, "x", 3, Inf)), "no probability to 1 case.* r3")
  expect_refusal(calibration_curve(pima, transform(later, type = tolower(type))), "new level yes")
  expect_refusal(calibration_curve(fit, as.matrix(d)), "must be a data frame")
  expect_refusal(calibration_curve(fit, times = 1), "at least 10")
  expect_refusal(calibration_curve(fit, times = 1e9), "at most 10,000")
})

test_that("a rare level that is separated brings only a warning", {
  d <- transform(example_data(300), g = replace(as.character(g), 1, "alone"))
  fit <- suppressWarnings(glm(yes ~ x + g, binomial, d))
  outcome <- outcome_of(seeded(fit, times = 50))
  expect_match(outcome$warnings, "predicts 1 case perfectly", all = FALSE)
  without <- summary(seeded(update(fit, subset = -1), times = 50))
  expect_close(summary(outcome$value)$estimate[-1], without$estimate[-1], 0.03)
})

test_that("a weak fit's correction does not hang on one resample", {
  fit <- glm(low ~ smoke, binomial, MASS::birthwt)
  outcomes <- lapply(1:6, function(seed) withr::with_seed(seed, outcome_of(calibration_curve(fit))))
  slopes <- vapply(outcomes, function(own) summary(own$value)$estimate[2], 0)
  expect_lt(max(abs(slopes - 1)), 0.3)
  smokers <- vapply(outcomes, function(own) own$value$observed[2], 0)
  expect_lt(max(abs(smokers - with(MASS::birthwt, mean(low[smoke == 1])))), 0.04)
  expect_match(outcomes[[2]]$warnings, "so weak")
})
