entangled_data <- function() {
  d <- form_predictors(400, 11)
  d$v <- d$x + rnorm(400, sd = 0.15) + 0.2 * (d$g == 2)
  d$sum <- d$x + 2 * d$w - 3
  d$grade <- graded_by(d$x)
  d$kind <- chosen_by(d$x, 0.1 * d$w - 1)
  d$count <- counted_by(1 + 0.3 * d$x, d$x - 1)
  d
}

# Fox and Monette's ratio of determinants, for each term in `owners`.
gvif_of <- function(covariance, owners) {
  vapply(unique(owners), FUN.VALUE = 0, USE.NAMES = FALSE, function(term) {
    own <- owners == term
    det(covariance[own, own, drop = FALSE]) * det(covariance[!own, !own, drop = FALSE]) /
      det(covariance)
  })
}

test_that("an ordinal fit has car's inflation", {
  d <- entangled_data()
  fit <- MASS::polr(grade ~ x + v + g + poly(w, 2), d, Hess = TRUE)
  found <- collinearity(fit)
  expect_named(found, names(collinearity(lm(w ~ x + v, d))))
  expected <- unname(car::vif(fit))
  expect_equal(cbind(found$gvif, found$df, found$se.inflation), expected, tolerance = 1e-4)
  expect_identical(found$with[1], "v")

  fit <- ordinal::clm(grade ~ x + v, nominal = ~ w + z, scale = ~ x + v, data = d)
  found <- collinearity(fit)
  expect_identical(found$term, c("nominal.w", "nominal.z", "x", "v", "scale.x", "scale.v"))
  part <- function(own, owners) gvif_of(vcov(fit)[own, own], owners)
  expected <- c(part(4:9, gl(2, 3)), part(10:11, 1:2), part(12:13, 1:2))
  expect_equal(found$gvif, expected, tolerance = 1e-6)
})

test_that("a multinomial fit's inflation depends on neither the baseline nor the coding", {
  d <- entangled_data()
  fit <- exact_multinom(kind ~ x + v + g, d)
  found <- collinearity(fit)
  expected <- gvif_of(vcov(fit)[-c(1, 6), -c(1, 6)], rep(c(1:3, 3), 2))
  expect_equal(found$gvif, expected, tolerance = 1e-6)
  expect_identical(found$df, c(2, 2, 4))
  for (formula in c(relevel(kind, "3") ~ x + v + g, kind ~ x + v + g - 1)) {
    expect_equal(collinearity(exact_multinom(formula, d))$gvif, found$gvif, tolerance = 1e-4)
  }
})

test_that("two categories, and each part of a count, have their own inflation", {
  d <- entangled_data()
  d$any <- factor(d$count > 0)
  for (formula in c(any ~ x * w + v + g, any ~ x + v - 1)) {
    expected <- collinearity(glm(formula, binomial, d, epsilon = 1e-14))
    found <- collinearity(exact_multinom(formula, d))
    expect_equal(as.data.frame(found), as.data.frame(expected), tolerance = 1e-4)
    expect_equal(summary(found), summary(expected), tolerance = 1e-4)
  }
  fit <- pscl::zeroinfl(count ~ x * w + g | x + v, d, reltol = 1e-15)
  found <- collinearity(fit)
  expect_identical(found$term, c("count_x", "count_w", "count_g", "count_x:w", "zero_x", "zero_v"))
  expected <- c(gvif_of(vcov(fit)[2:6, 2:6], c(1:3, 3:4)), gvif_of(vcov(fit)[8:9, 8:9], 1:2))
  expect_equal(found$gvif, expected, tolerance = 1e-3)
  expect_identical(summary(found)$predictor, c("count_x", "count_w", "count_g", "zero_x", "zero_v"))
  flagged <- told_by(diagnose(fit), "collinearity")
  expect_setequal(flagged$term[flagged$status == "problem"], c("zero_x", "zero_v"))
})

test_that("an aliased term is told with its relation, and the advice drops it", {
  d <- entangled_data()
  fits <- list(
    suppressWarnings(MASS::polr(grade ~ x + w + sum, d)),
    ordinal::clm(grade ~ x + w + sum, data = d),
    nnet::multinom(kind ~ x + w + sum, d, trace = FALSE),
    ordinal::clm(grade ~ x, scale = ~ x + w + sum, data = d)
  )
  for (fit in fits) {
    expect_output(print(collinearity(fit)), "Exactly: sum = x + 2 * w - 3", fixed = TRUE)
    found <- told_by(diagnose(fit), "collinearity")
    expect_match(found$finding[1], "cannot be estimated, since sum = x + 2 * w - 3", fixed = TRUE)
    refit <- eval(str2lang(found$code[1]))
    expect_equal(c(logLik(refit)), c(logLik(fit)), tolerance = 1e-5)
    expect_true(all(is.finite(collinearity(refit)$gvif)))
  }
})

test_that("a term that is nominal too is not aliased", {
  fit <- ordinal::clm(grade ~ x + w, nominal = ~w, data = entangled_data())
  expect_identical(collinearity(fit)$term, c("nominal.w", "x"))
  expect_identical(told_by(diagnose(fit), "collinearity")$status, "ok")
})
