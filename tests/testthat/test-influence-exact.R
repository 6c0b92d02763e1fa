# Real refits in place of a GLM's one-step measures.

tight <- list(epsilon = 1e-14, maxit = 100)
d <- altered(example_data(), "z", 4, 12)
fits <- list(
  glm(yes ~ x + z + g, binomial, d, control = tight),
  glm(count ~ x + z + offset(log(w)), quasipoisson, d, control = tight),
  glm(y ~ x + z, Gamma("log"), d, weights = w, control = tight),
  glm(cbind(k, 10 - k) ~ x + z, binomial("cloglog"), d, control = tight)
)
fits[[4]] <- update(fits[[4]], start = reference_without(design_of(fits[[4]]), NULL)$estimate)

test_that("the most influential cases get the values of a real refit", {
  for (fit in fits) {
    one_step <- case_influence(fit)
    result <- case_influence(fit, refit = 3)
    expect_setequal(which(result$exact), order(-one_step$cooksd)[1:3])
    expect_same_table(result[!result$exact, names(one_step)], one_step[!result$exact, ], 0)
    design <- design_of(fit)
    whole <- reference_without(design, character(), coef(fit))
    for (i in which(result$exact)) {
      refit <- reference_without(design, result$case[i], coef(fit))
      change <- whole$estimate - refit$estimate
      scale <- if (design$is_fixed) 1 else refit$deviance / refit$df
      expected <- c(
        rstudent = sqrt((whole$deviance - refit$deviance) / scale),
        deleted.residual = predicted_by(design, refit$estimate)$errors[[i]],
        sigma.loo = sqrt(refit$dispersion),
        cooksd = sum((whole$root %*% change)^2) / (fit$rank * whole$dispersion),
        covratio = (refit$dispersion / whole$dispersion)^fit$rank *
          prod(diag(whole$root) / diag(refit$root))^2
      )
      expect_close(abs(unlist(result[i, names(expected)])) / expected, rep(1, 5), 1e-6)
      expect_identical(sign(result$rstudent[i]), sign(result$residual[i]))
    }
  }
})

test_that("refitted coefficient changes are those of a real refit", {
  for (fit in fits) {
    raw <- coef_influence(fit, standardize = FALSE, refit = Inf)
    scaled <- coef_influence(fit, refit = Inf)
    expect_true(all(raw$exact))
    unscaled <- sqrt(diag(summary(fit)$cov.unscaled))
    for (i in c(1, 4, 60)) {
      refit <- reference_without(design_of(fit), raw$case[i], coef(fit))
      change <- (coef(fit) - refit$estimate) / unscaled
      columns <- 1 + seq_len(fit$rank)
      expect_close(unlist(raw[i, columns]) / unscaled, change, 1e-6, floor = 0.1)
      expect_close(unlist(scaled[i, columns]), change / sqrt(refit$dispersion), 1e-6, floor = 0.1)
    }
  }
})

test_that("named terms choose which cases are refitted", {
  result <- coef_influence(fits[[1]], "x", refit = 2)
  expect_setequal(which(result$exact), order(-abs(coef_influence(fits[[1]], "x")[[2]]))[1:2])
})

test_that("a linear model is exact throughout, and no column is added unasked", {
  fit <- lm(y ~ x + z, d)
  for (diagnostic in list(case_influence, coef_influence)) {
    expect_true(all(diagnostic(fit, refit = 0)$exact))
    expect_null(diagnostic(fits[[1]])$exact)
    expect_refusal(diagnostic(fit, refit = -1), "`refit` must be a whole number")
  }
})

test_that("a case that alone prevents separation is NA and named", {
  fit <- glm(y ~ x, binomial, data.frame(x = 1:20, y = replace(1:20 > 10, 3, TRUE)))
  outcome <- outcome_of(coef_influence(fit, refit = 1))
  expect_match(outcome$warnings, "no finite estimate once case 3")
  expect_identical(which(is.na(outcome$value$dfbetas.x)), 3L)
})

test_that("changes have the sign of a real refit under a falling link", {
  fit <- glm(Volume ~ Girth + Height, Gamma, trees)
  change <- coef(fit) - coef(update(fit, subset = -17))
  expect_close(unlist(coef_influence(fit, standardize = FALSE)[17, -1]) / change, rep(1, 3), 0.05)
  expect_close(unlist(group_influence(fit, 1:31)[17, -(1:4)]) / change, rep(1, 3), 0.05)
  expect_identical(sign(case_influence(fit, refit = Inf)$dffits), unname(sign(residuals(fit))))
})

test_that("a separating case is printed first, and older separation is not blamed on it", {
  fit <- glm(am ~ wt + hp, binomial, mtcars)
  for (diagnostic in list(case_influence, coef_influence)) {
    expect_match(capture.output(quietly(diagnostic(fit, refit = 5)))[6], "Toyota Corona")
  }
  fit <- glm(count ~ x + g, poisson, altered(d, "count", d$g == "c", 0))
  outcome <- outcome_of(case_influence(fit, refit = 3))
  expect_false(any(grepl("is deleted", outcome$warnings)))
  expect_false(anyNA(outcome$value$cooksd))
})

test_that("a refit that runs to the edge of a log link spoils no other", {
  skip_if_not_installed("MASS")
  fit <- suppressWarnings(
    glm(low ~ smoke + ht + lwt, binomial("log"), MASS::birthwt, start = c(-1, 0, 0, 0))
  )
  result <- quietly(case_influence(fit, refit = 3))
  fall_without <- function(case) {
    kept <- MASS::birthwt[rownames(MASS::birthwt) != case, ]
    control <- list(maxit = 100, epsilon = 1e-14)
    refit <- suppressWarnings(update(fit, data = kept, control = control))
    deviance(fit) - deviance(refit)
  }
  expect_true(result$exact[result$case == "84"])
  expect_close(result$rstudent[result$case == "84"]^2, fall_without("84"), 1e-6)
  # Without case 98 the maximum is on the edge, and rounding decides whether a refit gets there.
  if (result$exact[result$case == "98"]) {
    expect_close(result$rstudent[result$case == "98"]^2, fall_without("98"), 1e-4)
  }
})

test_that("deviance residuals are those of `stats` before R 4.6, and Pearson's from then on", {
  kind <- if (getRversion() >= "4.6") "pearson" else "deviance"
  for (fit in fits) {
    result <- case_influence(fit, residuals = kind)
    expect_close(c(result$rstandard, result$rstudent), c(rstandard(fit), rstudent(fit)), 1e-6)
  }
})

test_that("studentized Pearson residuals are those of the last least-squares step", {
  for (fit in fits) {
    step <- lm(fit$residuals ~ 0 + model.matrix(fit), weights = fit$weights)
    expected <- if (design_of(fit)$is_fixed) rstandard(step, sd = 1) else rstudent(step)
    result <- case_influence(fit, residuals = "pearson")
    expect_close(result$rstudent, expected, 1e-6)
    expect_close(result$residual, residuals(fit, "pearson"))
    unchanged <- c("hat", "sigma.loo", "cooksd", "dffits", "covratio")
    expect_same_table(result[unchanged], case_influence(fit)[unchanged], 0)
    worst <- outlier_test(fit, residuals = "pearson")
    expect_close(worst$rstudent[1], expected[[which.max(abs(expected))]], 1e-6)
    expect_output(print(result), "Pearson residuals")
  }
  expect_refusal(case_influence(fits[[1]], residuals = "working"), "\"deviance\" or \"pearson\"")
})

test_that("a refitted Pearson residual is the error of prediction over its standard error", {
  for (fit in fits[1:3]) {
    result <- case_influence(fit, refit = 1, residuals = "pearson")
    i <- which(result$exact)
    refit <- update(fit, data = d[-i, ])
    mean <- predict(refit, d[i, ], "response", se.fit = TRUE)
    variance <- fit$family$variance(mean$fit) / fit$prior.weights[[i]]
    error <- fit$y[[i]] - mean$fit
    expect_close(result$deleted.residual[i], error / sqrt(variance), 1e-6)
    expected <- error / sqrt(mean$residual.scale^2 * variance + mean$se.fit^2)
    expect_close(result$rstudent[i], expected, 1e-6)
  }
})
