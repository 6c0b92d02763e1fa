test_that("inflation equals car's, by term and by predictor", {
  skip_if_not_installed("car")
  d <- transform(example_data(), z = z + x / 2)
  for (fit in list(lm(y ~ x * g + poly(z, 2), d, weights = w), glm(yes ~ x + z + g, binomial, d))) {
    result <- collinearity(fit)
    expect_close(c(result$gvif, result$df, result$se.inflation), suppressMessages(car::vif(fit)))
  }
  fit <- lm(y ~ x * g + x * w + poly(z, 2) + k, d)
  peer <- suppressMessages(car::vif(fit, type = "predictor"))
  # By predictor, car 3.1-1 gives a poly() term no columns. By term it is right.
  peer["z", "GVIF"] <- suppressMessages(car::vif(fit))["poly(z, 2)", "GVIF"]
  result <- summary(collinearity(fit))
  expect_close(result$gvif, peer[result$predictor, "GVIF"])
})

test_that("net inflation is the same wherever the predictors' zeros are", {
  d <- transform(example_data(200), z = z + x / 2)
  formula <- y ~ x * z + I(x^2) + w * g
  raw <- collinearity(lm(formula, transform(d, x = x + 100, w = w + 30)))
  centred <- collinearity(lm(formula, transform(d, x = x - 5, z = z - 6, g = C(g, contr.sum))))
  expect_gt(max(raw$se.inflation), 50)
  expect_close(raw$net.inflation, centred$net.inflation, 1e-7)
  expect_lt(max(raw$net.inflation), 2)
  # What two partners share is still reported.
  close <- collinearity(lm(y ~ x * z, transform(d, z = x + w / 10)))
  expect_close(close$net.inflation[1:2], rep(1 / sqrt(1 - cor(d$x, d$x + d$w / 10)^2), 2))
})

test_that("`with` names the terms that cause the inflation", {
  d <- transform(example_data(500), near = x + 2 * z + w / 10, by_group = as.integer(g) + k / 20)
  result <- collinearity(lm(y ~ x + z + near + g + by_group + yes, d))
  partners <- stats::setNames(strsplit(result$with, ", "), result$term)
  expect_setequal(partners$near, c("x", "z"))
  expect_identical(partners$by_group, "g")
  expect_identical(collinearity(lm(len ~ dose + supp, ToothGrowth))$with, rep(NA_character_, 2))
})

test_that("an aliased term is infinite, and its relation is spelled out", {
  d <- transform(example_data(), a = x, b = z, total = x + z, rest = 100 - 2.5 * x, none = 0)
  result <- collinearity(lm(y ~ a + b + total + w, d))
  expect_output(print(result), "total = a + b", fixed = TRUE)
  expect_identical(list(result$gvif[3], result$with[3]), list(Inf, "a, b"))
  expect_close(result$gvif[-3], collinearity(lm(y ~ a + b + w, d))$gvif)
  relations <- about(collinearity(lm(y ~ a + rest + none, d)))$relations
  expect_identical(relations, c("rest = -2.5 * a + 100", "none = 0"))
})

test_that("Belsley's indices come from the uncentred columns", {
  fit <- lm(Employed ~ ., longley)
  result <- condition_indices(fit, center = FALSE)
  x <- model.matrix(fit)
  parts <- svd(x / rep(sqrt(colSums(x^2)), each = 16))
  expect_close(result$condition.index, parts$d[1] / parts$d)
  expect_close(result$proportion.Year, prop.table(parts$v[7, ]^2 / parts$d^2), floor = 1e-3)
  expect_refusal(condition_indices(fit, "yes"), "TRUE or FALSE")
})

test_that("the ellipse is where the F test is just significant", {
  fit <- lm(mpg ~ disp + cyl + hp, mtcars)
  result <- coef_ellipse(fit, c("disp", "cyl"), level = 0.9)
  expect_close(c(result$conf.low, result$conf.high), confint(fit, c("disp", "cyl"), 0.9))
  for (i in c(1, 40, 130)) {
    point <- summary(result)[i, ]
    held <- lm(mpg ~ hp + offset(point$disp * disp + point$cyl * cyl), mtcars)
    expect_close(anova(held, fit)$`Pr(>F)`[2], 0.1)
  }
  expect_close(about(result)$p_value, anova(lm(mpg ~ hp, mtcars), fit)$`Pr(>F)`[2])
  expect_refusal(coef_ellipse(fit, "hp"), "`terms` gives 1")
})
