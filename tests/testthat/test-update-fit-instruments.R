two_stage_fitters <- function() {
  fitters <- list(AER = quote(AER::ivreg), ivreg = quote(ivreg::ivreg))
  c(
    fitters[vapply(names(fitters), function(name) nzchar(system.file(package = name)), NA)][1],
    estimatr = quote(estimatr::iv_robust)
  )
}

for (package in names(two_stage_fitters())) {
  two_stage <- function(...) {
    call <- match.call()
    call[[1]] <- two_stage_fitters()[[package]]
    eval(call, parent.frame())
  }

  test_that(paste("an exogenous term joins the instruments in", package), {
    d <- shuffled_panel()
    kept <- d[!is.na(d$m), ]
    fit <- two_stage(y ~ p + x + m | x + m + z1 + z2, data = d, weights = w)
    check <- function(change, formula) {
      expect_same_estimates(update_fit(fit, change), two_stage(formula, data = kept, weights = w))
    }
    check(. ~ . + I(x^2), y ~ p + x + m + I(x^2) | x + m + I(x^2) + z1 + z2)
    check(log(.) ~ ., log(y) ~ p + x + m | x + m + z1 + z2)
    check(. / size ~ ., I(y / size) ~ p + x + m | x + m + z1 + z2)
    check(. ~ . - x + log(x), y ~ p + log(x) + m | log(x) + m + z1 + z2)
    check(. ~ p + splines::ns(v, 3), y ~ p + splines::ns(v, 3) | splines::ns(v, 3) + z1 + z2)
    check(. ~ . + z2, y ~ p + x + m + z2 | x + m + z1 + z2)
    check(. ~ . - 1, y ~ p + x + m - 1 | x + m + z1 + z2 - 1)
    expect_identical(names(update_fit(fit, . ~ . - m)$fitted.values), rownames(kept))
  })

  test_that(paste("an endogenous variable stays endogenous in", package), {
    d <- shuffled_panel()
    fit <- two_stage(y ~ p + x | x + z1 + z2, data = d)
    check <- function(change, formula) {
      expect_same_estimates(update_fit(fit, change), two_stage(formula, data = d))
    }
    check(. ~ . - p + log(p), y ~ log(p) + x | x + z1 + z2)
    check(. ~ . + p:x, y ~ p * x | x + z1 + z2)
    check(. ~ . | . - z2 + v, y ~ p + x | x + z1 + v)
    check(. ~ . + v | ., y ~ p + x + v | x + z1 + z2)
    check(. ~ . + w | . + v | . + size, y ~ p + v + x + w | x + w + z1 + z2 + size)
    expect_error(update_fit(fit, . ~ . - p + splines::ns(p, 3)), "3 endogenous columns.*2 excluded")
    expect_error(update_fit(fit, . ~ . + z1 + z2), "too few instruments")
    expect_error(update_fit(fit, . ~ . | x ~ z1), "cannot be read")
  })

  test_that(paste("cases and weights change, and changed data are not read, in", package), {
    d <- shuffled_panel()
    fit <- two_stage(y ~ p + x | x + z1, data = d)
    labels <- rownames(d)[-(1:5)]
    expect_same_estimates(
      update_fit(fit, subset = labels, weights = w),
      two_stage(y ~ p + x | x + z1, data = d[labels, ], weights = w)
    )
    expect_error(update_fit(fit, . ~ . + m), "`m` is missing")
    expect_error(update_fit(fit, vcov = "HC1"), "has no `vcov`")
    original <- d
    d$z1 <- rev(d$z1)
    expect_error(update_fit(fit, . ~ . + v), "as `data`")
    expect_identical(update_fit(fit, . ~ . + v, data = original)$data$z1, original$z1)
  })
}

test_that("a design follows the cases of a fit with instruments", {
  d <- shuffled_panel()
  for (fitter in lapply(two_stage_fitters(), eval)) {
    fit <- with_design(fitter(y ~ p + x | x + z1, data = d), cluster = ~firm, time = ~year)
    kept <- d[d$x > 2, ]
    direct <- fitter(y ~ p + x + v | x + v + z1, data = kept)
    expect_equal(
      robust_vcov(update_fit(fit, . ~ . + v, subset = x > 2), "CR1"),
      robust_vcov(direct, "CR1", cluster = ~firm)
    )
    expect_error(with_design(fit, weights = "sampling"), "cannot have sampling weights")
  }
})

test_that("estimatr's fits keep their effects and clusters", {
  d <- shuffled_panel()
  fit <- estimatr::iv_robust(y ~ p + x | x + z1, d, fixed_effects = ~firm, clusters = region)
  expect_same_estimates(update_fit(fit, . ~ . + v), estimatr::iv_robust(
    y ~ p + x + v | x + v + z1, d, fixed_effects = ~firm, clusters = region
  ))
  kept <- d[!is.na(d$m), ]
  fit <- estimatr::lm_robust(y ~ x + m, d, fixed_effects = ~firm, clusters = region)
  expect_same_estimates(
    update_fit(fit, log(.) ~ . - m, cluster = ~firm, fixed_effects = ~ firm + year),
    estimatr::lm_robust(log(y) ~ x, kept, fixed_effects = ~ firm + year, clusters = firm)
  )
  expect_error(update_fit(fit, . ~ . | year), "fixed_effects")
})
