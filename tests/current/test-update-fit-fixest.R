source(test_path("..", "testthat", "helper-panels.R"), local = TRUE)
loadNamespace("fixest")
withr::local_options(fixest_notes = FALSE)

test_that("a fixest fit keeps its cases, effects, weights and clusters", {
  d <- shuffled_panel()
  for (fitter in list(fixest::feols, fixest::fepois)) {
    fit <- fitter(count ~ x + m | region^year + firm[v], d, weights = ~w, cluster = ~firm)
    kept <- d[fixest::obs(fit), ]
    check <- function(change, formula) {
      new <- update_fit(fit, change)
      expect_same_estimates(new, fitter(formula, kept, weights = ~w, cluster = ~firm), 1e-5)
      expect_identical(rownames(new$data)[fixest::obs(new)], rownames(kept))
    }
    check(. ~ . + I(x^2), count ~ x + m + x^2 | region^year + firm[v])
    check(. ~ . + x^2, count ~ x + m + x^2 | region^year + firm[v])
    check(log(. + 1) ~ ., log(count + 1) ~ x + m | region^year + firm[v])
    check(. ~ . - x + log(x), count ~ log(x) + m | region^year + firm[v])
    check(. ~ . - m + splines::ns(p, 3), count ~ x + splines::ns(p, 3) | region^year + firm[v])
    check(. ~ . | . - region^year + year, count ~ x + m | firm[v] + year)
    check(. ~ . + i(region) | 0, count ~ x + m + i(region))
    expect_error(update_fit(fit, . ~ . | . - year), "no effect `year`")
  }
})

test_that("fixest's instruments follow its regressors", {
  d <- shuffled_panel()
  fit <- fixest::feols(y ~ x | firm | p ~ z1 + I(z2^3), d, vcov = "hetero")
  check <- function(change, formula) {
    expect_same_estimates(update_fit(fit, change), fixest::feols(formula, d, vcov = "hetero"))
  }
  check(. ~ . + I(x^2), y ~ x + x^2 | firm | p ~ z1 + I(z2^3))
  check(log(.) ~ . - x, log(y) ~ 1 | firm | p ~ z1 + I(z2^3))
  check(. ~ . - p + log(p), y ~ x | firm | log(p) ~ z1 + I(z2^3))
  check(. ~ . + I(p^2), y ~ x | firm | p + I(p^2) ~ z1 + I(z2^3))
  check(. ~ . | . + year, y ~ x | firm + year | p ~ z1 + I(z2^3))
  check(. ~ . | . ~ . - I(z2^3) + z2, y ~ x | firm | p ~ z1 + z2)
  check(. ~ . | 0 | . + v ~ ., y ~ x | p + v ~ z1 + I(z2^3))
  check(. ~ . - p, y ~ x | firm)
  expect_error(update_fit(fit, . ~ . - p + poly(p, 3)), "too few instruments")
  expect_same_estimates(
    update_fit(fixest::feols(y ~ x + p | firm, d), . ~ . | p ~ z1),
    fixest::feols(y ~ x | firm | p ~ z1, d)
  )
})

test_that("powers keep the names that they had", {
  d <- shuffled_panel()
  fit <- fixest::feols(y ~ x^2 + I(v^2) + log(p^2) | firm, d)
  new <- update_fit(fit, . ~ . + I(w^3) + I(log(x)^2))
  expect_identical(names(coef(new)), c(names(coef(fit)), "I(w^3)", "I(log(x)^2)"))
  expect_equal(fitted(new), unname(fitted(
    lm(y ~ I(x^2) + I(v^2) + log(p^2) + I(w^3) + I(log(x)^2) + factor(firm), d)
  )))
})

test_that("a subset may leave singletons, and clusters follow their rows", {
  d <- shuffled_panel()
  labels <- setdiff(rownames(d), rownames(d)[d$firm == 3][-1])
  direct <- fixest::feols(y ~ x | firm, d[labels, ], cluster = ~ firm + year)
  expect_equal(nobs(direct), length(labels) - 1)
  plain <- fixest::feols(y ~ x | firm, d)
  fits <- list(
    fixest::feols(y ~ x, d, cluster = d[c("firm", "year")], fixef = "firm"),
    summary(plain, cluster = ~ firm + year)
  )
  for (fit in fits) {
    expect_same_estimates(update_fit(fit, subset = labels), direct)
  }
  outside <- d$region
  by_region <- fixest::feols(y ~ x | firm, d, cluster = ~region, weights = ~ I(1 / w))
  expect_same_estimates(update_fit(fits[[1]], cluster = ~region, weights = ~ 1 / w), by_region)
  expect_same_estimates(update_fit(fits[[2]], cluster = outside, weights = 1 / w), by_region)
  expect_same_estimates(update_fit(by_region, vcov = "iid", weights = NULL), plain)
  expect_error(update_fit(plain, cluster = ~m), "`m` is missing")
  expect_error(update_fit(plain, . ~ . + m), "`m` is missing")
  expect_error(update_fit(plain, split = ~region), "not one fit")
  expect_error(update_fit(plain, cluster = d[c("firm", "year")]), "in a formula")
  expect_error(update_fit(fixest::feols(y ~ x, d, lean = TRUE), . ~ v), "lean = TRUE")
})

test_that("fixest's lags and bases keep their values when cases go", {
  d <- shuffled_panel()
  d$before <- d$x[match(paste(d$firm, d$year - 1), paste(d$firm, d$year))]
  d[c("first", "second")] <- splines::ns(d$v, 2)
  check <- function(fit, formula) {
    direct <- fixest::feols(formula, d[d$year != 2004 & !is.na(d$m), ])
    new <- update_fit(fit, . ~ . - m, subset = year != 2004)
    expect_equal(unname(new$coeftable), unname(direct$coeftable), ignore_attr = TRUE)
    expect_equal(nobs(update_fit(new, . ~ p)), nobs(direct))
  }
  lagged <- fixest::feols(y ~ l(x) + m | firm, d, panel.id = ~ firm + year)
  check(lagged, y ~ before | firm)
  check(fixest::feols(y ~ splines::ns(v, 2) + m | firm, d), y ~ first + second | firm)
  expect_error(update_fit(lagged, . ~ . + l(x, 2)), "`l(x, 2)` is missing", fixed = TRUE)
})

test_that("a family chooses fixest's function, and offsets stay", {
  d <- shuffled_panel()
  formula <- count ~ x + offset(log(w)) | region
  fit <- fixest::feols(formula, d, cluster = ~firm)
  counts <- update_fit(fit, family = poisson)
  expect_identical(counts$method, "fepois")
  expect_same_estimates(counts, fixest::fepois(formula, d, cluster = ~firm))
  expect_same_estimates(
    update_fit(counts, family = "negbin"), fixest::fenegbin(formula, d, cluster = ~firm)
  )
  expect_same_estimates(
    update_fit(fixest::femlm(count ~ x, d, "negbin"), . ~ v), fixest::femlm(count ~ v, d, "negbin")
  )
  quasi <- update_fit(counts, family = quasipoisson)
  expect_same_estimates(
    update_fit(quasi, . ~ v),
    fixest::feglm(count ~ v | region, d, quasipoisson, offset = ~ log(w), cluster = ~firm)
  )
})

test_that("fixest's data are verified, wherever the fit was made", {
  fits <- lapply(1:2, function(power) {
    d <- shuffled_panel(power)
    fixest::feols(y ~ I(x^power) | firm, d, subset = ~ year > 2001)
  })
  d <- shuffled_panel(2)
  direct <- fixest::feols(y ~ I(x^2) + v | firm, d[d$year > 2001, ])
  expect_equal(unname(coef(update_fit(fits[[2]], . ~ . + v))), unname(coef(direct)))
  fit <- fixest::feols(y ~ x | firm, d, cluster = ~region)
  original <- d
  d$region <- rev(d$region)
  expect_error(update_fit(fit, . ~ . + v), "does not give the same fit")
  expect_identical(update_fit(fit, . ~ . + v, data = original)$data, original)
  part <- fixest::feols(y ~ x | firm, original, split = ~region)[[2]]
  expect_same_estimates(
    update_fit(part, . ~ . + v), fixest::feols(y ~ x + v | firm, original, subset = ~ region == "b")
  )
})

test_that("a refit is read with its labels, and keeps a design", {
  d <- shuffled_panel()
  labels <- setdiff(rownames(d), rownames(d)[d$firm == 3][-1])
  d$block <- seq_len(nrow(d)) %% 11
  for (formula in list(y ~ x + m | firm, y ~ poly(x, 2) + m | firm)) {
    fit <- with_design(fixest::feols(formula, d), cluster = ~block)
    new <- update_fit(fit, . ~ . - m, subset = labels)
    kept <- d[d$firm != 3 & !is.na(d$m), ]
    dummies <- lm(if (length(coef(new)) == 1) y ~ x + factor(firm) else
      y ~ x + I(x^2) + factor(firm), kept)
    expect_identical(hat_values(new)$case, rownames(kept))
    expect_equal(hat_values(new)$hat, unname(hatvalues(dummies)))
    top <- length(coef(new))
    expect_equal(
      robust_se(new, "CR2")$p.value[top],
      suppressWarnings(robust_se(dummies, "CR2", cluster = kept$block))$p.value[top + 1]
    )
    expect_error(with_design(fit, weights = "frequency"), "its class is fixest")
  }
})
