test_that("linear measures equal those of stats", {
  fit <- lm(y ~ x + z + g, example_data(300), weights = w)
  result <- case_influence(fit)
  expect_named(result, c(
    "case", "fitted", "residual", "hat", "rstandard", "rstudent", "deleted.residual",
    "sigma.loo", "cooksd", "dffits", "covratio"
  ))
  expected <- list(
    fitted(fit), residuals(fit), hatvalues(fit), rstandard(fit), rstudent(fit),
    residuals(fit) / (1 - hatvalues(fit)), influence(fit)$sigma, cooks.distance(fit),
    dffits(fit), covratio(fit)
  )
  expect_close(unlist(result[-1]), unlist(expected), 1e-10)
  expect_close(as.matrix(coef_influence(fit)[-1]), dfbetas(fit), 1e-10)
  raw <- coef_influence(fit, standardize = FALSE)
  expect_named(raw, c("case", paste0("dfbeta.", names(coef(fit)))))
  expect_close(as.matrix(raw[-1]), dfbeta(fit), 1e-10)
})

test_that("Mahalanobis distances equal those of stats, with or without an intercept", {
  d <- example_data()
  x <- as.matrix(d[c("x", "z")])
  spread <- cov.wt(x, d$w)
  for (formula in c(y ~ x + z, y ~ 0 + x + z)) {
    expect_close(hat_values(lm(formula, d))$mahalanobis, mahalanobis(x, colMeans(x), cov(x)))
    expect_close(
      hat_values(lm(formula, d, weights = w))$mahalanobis,
      mahalanobis(x, spread$center, spread$cov)
    )
  }
})

test_that("gross errors match a refit wherever they fall, among few cases or many", {
  for (n in c(30, 40000)) {
    d <- transform(example_data(n), y = 1 + 2 * x - z + withr::with_seed(2, rnorm(n, sd = 1e-3)))
    for (row in c(1, 3, n)) {
      mistyped <- altered(d, "y", row, 1e7)
      coded <- altered(d, "x", row, 99999999)
      for (data in list(mistyped, coded, altered(coded, "y", 9, 1e7))) {
        fit <- lm(y ~ x + z, data, weights = w)
        rows <- c(row, 9)
        cases <- reference_case_influence(fit, rows)
        coefs <- reference_coef_influence(fit, rows)
        expect_same_table(case_influence(fit)[rows, ], cases, 1e-6, floor = 1e-3)
        expect_same_table(coef_influence(fit)[rows, ], coefs, 1e-6, floor = 1e-3)
      }
    }
  }
})

test_that("a GLM's coefficient changes are close to those of real refits", {
  skip_if_not_installed("carData")
  fit <- glm(lfp ~ ., binomial, carData::Mroz)
  changes <- as.matrix(coef_influence(fit)[-1])
  x <- model.matrix(fit)
  for (i in order(-rowSums(changes^2))[1:10]) {
    refit <- glm.fit(x[-i, ], fit$y[-i], family = binomial())
    expect_lt(max(abs(changes[i, ] - (coef(fit) - coef(refit)) / sqrt(diag(vcov(fit))))), 0.012)
  }
})

test_that("a case of weight 0 keeps its row and has no influence", {
  d <- altered(example_data(), "w", 4, 0)
  fit <- lm(y ~ x + z, d, weights = w)
  error <- d$y[4] - predict(fit, d[4, ])[[1]]
  expect_equal(
    unlist(case_influence(fit)[4, -(1:2)]),
    c(
      residual = error, hat = 0, rstandard = NA, rstudent = NA, deleted.residual = error,
      sigma.loo = sigma(fit), cooksd = 0, dffits = 0, covratio = 1
    )
  )
  expect_equal(unlist(hat_values(fit)[4, -1]), c(hat = 0, mahalanobis = NA))
  expect_equal(unlist(coef_influence(fit)[4, -1], use.names = FALSE), c(0, 0, 0))
})

test_that("na.exclude leaves a labelled row of NA", {
  d <- altered(example_data(), "x", 5, NA)
  fit <- lm(y ~ x + z, d, na.action = na.exclude)
  for (result in list(hat_values(fit), case_influence(fit), coef_influence(fit))) {
    expect_identical(result$case, rownames(d))
    expect_identical(unname(which(!stats::complete.cases(result))), 5L)
    expect_true(all(is.na(result[5, -1])))
  }
})

test_that("the summary counts cases past each cutoff and gives PRESS", {
  d <- example_data(200)
  fit <- lm(y ~ x + z, d, weights = w)
  counts <- summary(case_influence(fit))
  expect_identical(counts$count, c(
    sum(hatvalues(fit) > 6 / 200), sum(hatvalues(fit) > 9 / 200), sum(abs(rstudent(fit)) > 2),
    sum(cooks.distance(fit) > 4 / 197), sum(abs(dffits(fit)) > 2 * sqrt(3 / 197)),
    sum(abs(covratio(fit) - 1) > 9 / 200)
  ))
  error <- function(i) d$y[i] - predict(lm(y ~ x + z, d[-i, ], weights = w), d[i, ])
  press <- sum(d$w * vapply(1:200, error, 0)^2)
  expect_close(attr(counts, "press"), press)
  expect_refusal(summary(head(case_influence(fit))), "6 of its 200 rows")
  expect_output(print(counts), paste("PRESS:", format(press, digits = 6)))
})

test_that("the printout lists the most influential cases first", {
  fit <- lm(sr ~ ., LifeCycleSavings)
  lines <- capture.output(print(case_influence(fit), n = 3))
  expect_identical(
    trimws(substr(lines[6:8], 1, 8)),
    names(sort(cooks.distance(fit), decreasing = TRUE))[1:3]
  )
  expect_output(print(hat_values(lm(y ~ x + I(2 * x), example_data()))), "Aliased: I\\(2 \\* x\\)")
})

test_that("terms select coefficients by term or by name", {
  d <- transform(example_data(), twice = 2 * x)
  names(d)[2] <- "my z"
  fit <- lm(y ~ x + twice + `my z` + g + log(w + 1), d)
  columns <- function(terms) names(coef_influence(fit, terms))[-1]
  expect_identical(columns("g"), c("dfbetas.gb", "dfbetas.gc"))
  expect_identical(columns(c("gc", "(Intercept)")), c("dfbetas.gc", "dfbetas.(Intercept)"))
  expect_identical(columns("my z"), columns("`my z`"))
  expect_identical(columns("log(w+1)"), "dfbetas.log(w + 1)")
  expect_identical(coef_influence(fit, "g")$dfbetas.gc, coef_influence(fit)$dfbetas.gc)
  expect_refusal(columns("twice"), "twice is aliased")
  expect_refusal(columns("age"), "no term age. Choose from .*my z")
  expect_refusal(columns(2), "`terms` must be")
  expect_refusal(coef_influence(fit, standardize = NA), "TRUE or FALSE, not NA")
})
