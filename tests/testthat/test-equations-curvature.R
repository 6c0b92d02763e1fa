test_that("an ordinal fit's squares and splines are score tests in its location", {
  d <- form_predictors(300, 1)
  d$y <- graded_by(d$x + 0.3 * d$x^2)
  d$id <- gl(30, 10)
  fit <- ordinal::clm(y ~ x + w + g, scale = ~x, data = d, link = "probit")
  x <- model.matrix(~ x + w + g, d)[, -1]
  reference <- function(columns, ...) {
    chances <- function(b, added) {
      location <- drop(x %*% b[4:7] + columns %*% added)
      below <- cbind(0, pnorm(outer(-location, b[1:3], "+") / exp(b[8] * d$x)), 1)
      below[, -1] - below[, -5]
    }
    numerical_score_test(chances, coef(fit), ncol(columns), as.integer(d$y), ...)
  }
  found <- curvature_test(fit)
  expect_named(found, names(curvature_test(lm(w ~ x, d))))
  expect_identical(found$term, c("x", "w", "(fitted)", "(fitted)"))
  location <- drop(x %*% fit$beta)
  added <- list(cbind(d$x^2), cbind(d$w^2), cbind(location^2), cbind(location^2, location^3))
  expected <- lapply(added, reference)
  expect_equal(found$statistic, sapply(expected, `[[`, "statistic"), tolerance = 1e-5)
  expect_equal(found$estimate[1:3], sapply(expected[1:3], `[[`, "estimate"), tolerance = 1e-5)
  expect_identical(found$df, c(1, 1, 1, 2))

  smooth <- curvature_test(fit, "x", df = 4)
  spline <- cbind(d$x^2, d$x^3, pmax(d$x - median(d$x), 0)^3)
  expect_equal(smooth$statistic[1], reference(spline)$statistic, tolerance = 1e-5)
  expect_identical(smooth$df[1], 3)

  clustered <- curvature_test(with_design(fit, cluster = d$id))
  expect_equal(clustered$statistic[1], reference(added[[1]], d$id)$statistic, tolerance = 1e-5)
  expect_equal(clustered$df.residual[1], 29)
})

test_that("the score test is near a refit's, and the square has polr()'s sign", {
  fit <- MASS::polr(cut(wages, c(0, 10, 15, 25, 60)) ~ age + sex + education, carData::SLID)
  refit <- update(fit, ~ . + I(education^2))
  found <- curvature_test(fit, "education")
  # The two tests agree only to the first order.
  expect_equal(found$statistic[1], deviance(fit) - deviance(refit), tolerance = 0.1)
  expect_identical(sign(found$estimate[1]), sign(coef(refit)[["I(education^2)"]]))
})

test_that("a multinomial term has one test in all the log odds, whatever the baseline", {
  d <- form_predictors(400, 2)
  d$y <- chosen_by(d$x + 0.3 * d$x^2, -d$x, 0.1 * d$w - 1)
  fit <- exact_multinom(y ~ x + w, d)
  chances <- function(b, added) {
    odds <- exp(cbind(0, cbind(1, d$x, d$w) %*% matrix(b, 3) + outer(d$x^2, added)))
    odds / rowSums(odds)
  }
  found <- curvature_test(fit)
  expected <- numerical_score_test(chances, t(coef(fit)), 3, as.integer(d$y))
  expect_equal(found$statistic[1], expected$statistic, tolerance = 1e-5)
  expect_identical(found$df, c(3, 3))
  expect_identical(found$estimate, c(NA_real_, NA_real_))
  other <- curvature_test(exact_multinom(relevel(y, "3") ~ x + w, d))
  expect_equal(as.data.frame(other), as.data.frame(found), tolerance = 1e-5)
  expect_no_match(paste(capture.output(print(found)), collapse = " "), "RESET")
})

test_that("two categories, and a hurdle, are tested as a logistic regression is", {
  d <- form_predictors(400, 3)
  d$y <- counted_by(1 + 0.3 * d$x, d$x - 0.4 * d$x^2)
  d$any <- factor(d$y > 0)
  expected <- as.data.frame(curvature_test(glm(any ~ x + z, binomial, d, epsilon = 1e-14)))
  expect_equal(as.data.frame(curvature_test(exact_multinom(any ~ x + z, d))), expected,
               tolerance = 1e-5)
  found <- as.data.frame(curvature_test(pscl::hurdle(y ~ x | x + z, d, reltol = 1e-15)))
  expect_identical(found$term[4:7], paste0("zero_", expected$term))
  expect_equal(as.list(found[4:7, -1]), as.list(expected[-1]), tolerance = 1e-5)
})

test_that("each part of a zero-inflated count has its own tests", {
  d <- form_predictors(300, 4)
  d$y <- counted_by(0.5 + 0.4 * d$x, d$x - 1, size = 3)
  fit <- pscl::zeroinfl(y ~ x + g | x + w, d, dist = "negbin", reltol = 1e-15)
  reference <- function(in_count, in_zero) {
    chances <- function(b, added) {
      means <- exp(drop(model.matrix(~ x + g, d) %*% b[1:4]) + added * in_count)
      zero <- plogis(b[5] + b[6] * d$x + b[7] * d$w + added * in_zero)
      sapply(0:120, function(k) (1 - zero) * dnbinom(k, exp(b[8]), mu = means) + zero * (k == 0))
    }
    numerical_score_test(chances, c(coef(fit), log(fit$theta)), 1, d$y + 1)$statistic
  }
  found <- curvature_test(fit)
  squares <- found[found$test == "Square", ]
  expect_identical(squares$term, c("count_x", "zero_x", "zero_w"))
  expected <- c(reference(d$x^2, 0), reference(0, d$x^2), reference(0, d$w^2))
  expect_equal(squares$statistic, expected, tolerance = 1e-4)

  named <- function(terms) with(curvature_test(fit, terms), term[test == "Square"])
  expect_identical(named("x"), c("count_x", "zero_x"))
  expect_identical(named(c("zero_x", "w")), c("zero_x", "zero_w"))
  expect_error(named("count_w"), "There is no term count_w", class = "regdiag_error")
  expect_error(named("g"), "g is a factor", class = "regdiag_error")
})

test_that("frequencies count as repeated rows, and a far origin costs no digits", {
  d <- form_predictors(200, 5)
  d$y <- graded_by(d$x)
  d$count <- rep_len(0:3, 200)
  tests <- function(fit) curvature_test(fit, against = "smooth")[c("statistic", "df")]
  expected <- tests(ordinal::clm(y ~ x + z, data = d[rep(1:200, d$count), ]))
  weighted <- ordinal::clm(y ~ x + z, data = d, weights = count)
  expect_equal(tests(weighted), expected, tolerance = 1e-6)
  d$x <- d$x + 2000
  far <- suppressWarnings(ordinal::clm(y ~ x + z, data = d, weights = count))
  expect_equal(tests(far), expected, tolerance = 1e-4)
})

test_that("Fox's interaction in the British election study is reproduced", {
  d <- transform(carData::BEPS, vote = relevel(vote, "Liberal Democrat"))
  main <- vote ~ age + gender + economic.cond.national + economic.cond.household + Blair + Hague +
    Kennedy + Europe + political.knowledge
  whole <- read_fit(exact_multinom(update(main, ~ . + Europe:political.knowledge), d))
  own <- match("Conservative:Europe:political.knowledge", names(whole$coefficients))
  expect_identical(round(whole$coefficients[[own]], 3), 0.183)
  expect_identical(round(standard_errors(whole)[own], 3), 0.028)

  fit <- exact_multinom(main, d)
  equations <- read_fit(fit)$equations
  product <- cbind(as.double(d$Europe * d$political.knowledge))
  refit <- maximize_equations(with_part(equations, product, diag(2)))
  expect_identical(round(2 * (refit$log_likelihood - equation_likelihood(equations)), 2), 50.8)
  expect_identical(told_by(diagnose(fit), "nonlinearity")$term[1], "Europe:political.knowledge")
})

test_that("what is refused says what to use", {
  fit <- ordinal::clm(rating ~ temp + as.numeric(judge), data = ordinal::wine)
  for (refused in list(box_tidwell, lack_of_fit, structural_dimension)) {
    expect_error(refused(fit), "Use curvature_test\\(\\), or diagnose", class = "regdiag_lacking")
  }
  expect_error(ridge_trace(fit), "Use collinearity", class = "regdiag_lacking")
  expect_error(curvature_test(update(fit, ~1)), "needs a predictor", class = "regdiag_error")
  nominal <- update(fit, nominal = ~ as.numeric(judge))
  expect_error(curvature_test(nominal), "has a nominal effect", class = "regdiag_error")
})
