# What must not change a result.

random_fit <- function(seed, data) {
  formula <- list(y ~ x + z + g, count ~ x + z + g, cbind(k, 10 - k) ~ x + z + g)[[seed %% 3 + 1]]
  family <- list(gaussian(), quasipoisson(), binomial())[[seed %% 3 + 1]]
  weights <- if (seed %% 2 == 0) ceiling(data$w * 2)
  do.call(glm, list(formula, family, data, weights, control = list(epsilon = 1e-14)))
}

in_order_of <- function(result, other) {
  key <- function(table) {
    is_key <- vapply(table, is.character, NA) | names(table) %in% c("dimension", "lambda")
    do.call(paste, c("", unclass(table)[is_key]))
  }
  as.data.frame(result)[match(key(other), key(result)), ]
}

test_that("the order of the rows does not matter", {
  for (seed in 1:6) {
    d <- example_data(150, seed)
    shuffled <- d[withr::with_seed(seed, sample(150)), ]
    # These draw random numbers by position, or are about the order.
    by_position <- c(
      "forward_search", "residual_qq", "autocorrelation_test", "diagnose", "robust_fit",
      "bootstrap_coefs", "permutation_test", "gls_fit", "coef_stability"
    )
    applicable <- diagnostics(random_fit(seed, d))
    for (diagnostic in applicable[!names(applicable) %in% by_position]) {
      expected <- diagnostic(random_fit(seed, d))
      actual <- in_order_of(diagnostic(random_fit(seed, shuffled)), expected)
      expect_same_table(actual, expected, 1e-7)
    }
  }
})

test_that("the units of predictors and response do not matter", {
  scale_free <- c("hat", "mahalanobis", "rstandard", "rstudent", "cooksd", "dffits", "covratio")
  for (seed in 1:6) {
    d <- example_data(150, seed)
    units <- withr::with_seed(seed, 10^runif(3, -30, 30))
    fit <- lm(y ~ x + z + g, d, weights = w)
    d <- transform(d, x = x * units[1], z = z * units[2], y = y * units[3])
    rescaled <- update(fit)
    for (diagnostic in list(hat_values, case_influence)) {
      columns <- intersect(scale_free, names(diagnostic(fit)))
      expect_same_table(diagnostic(rescaled)[columns], diagnostic(fit)[columns])
    }
    expect_same_table(coef_influence(rescaled), coef_influence(fit))
    for (diagnostic in list(outlier_test, spread_level, autocorrelation_test, box_cox)) {
      expect_same_table(diagnostic(rescaled), diagnostic(fit))
    }
    spread <- function(fit) variance_test(fit, c("koenker", "white", "levene", "ranks"), ~ x + z)
    expect_same_table(spread(rescaled), spread(fit))
    expect_close(robust_se(rescaled)$ratio, robust_se(fit)$ratio)
    both <- lapply(list(rescaled, fit), function(fit) lapply(with_arguments, function(f) f(fit)))
    expect_same_table(summary(both[[1]]$joint_influence), summary(both[[2]]$joint_influence))
    expect_close(both[[1]]$group_influence$cooksd, both[[2]]$group_influence$cooksd)
    expect_identical(both[[1]]$forward_search$case, both[[2]]$forward_search$case)
    expect_identical(fragility(rescaled)$cases, fragility(fit)$cases)
    expect_same_table(box_tidwell(rescaled), box_tidwell(fit), 1e-7)
    for (diagnostic in c(curvature_test, structural_dimension, collinearity, condition_indices)) {
      expect_same_table(diagnostic(rescaled)[1:5], diagnostic(fit)[1:5])
    }
    ceres <- function(fit) component_residual(fit, type = "ceres")$partial.residual
    expect_close(ceres(rescaled) / units[3], ceres(fit))
    expect_close(component_residual(rescaled)$smooth / units[3], component_residual(fit)$smooth)
  }
})

test_that("another parametrisation of the same model gives the same numbers", {
  for (seed in 1:6) {
    d <- example_data(150, seed)
    d$mixed <- cbind(d$z, d$w) %*% withr::with_seed(seed, matrix(rnorm(4), 2)) + 10
    fit <- random_fit(seed, d)
    fit <- update(fit, . ~ x + z + w + g)
    other <- update(fit, . ~ 0 + g + mixed + x)
    expect_same_table(hat_values(other), hat_values(fit))
    expect_same_table(case_influence(other), case_influence(fit))
    expect_same_table(coef_influence(other, "x"), coef_influence(fit, "x"))
    expect_same_table(added_variable(other, "x")[3:5], added_variable(fit, "x")[3:5], 1e-7)
    expect_same_table(fragility(other, "x"), fragility(fit, "x"), 1e-7)
    expect_same_table(curvature_test(other, "x"), curvature_test(fit, "x"), 1e-7)
    expect_same_table(structural_dimension(other)[1:5], structural_dimension(fit)[1:5], 1e-7)
    expect_close(collinearity(other)$gvif[c(1, 3)], collinearity(fit)$gvif[c(4, 1)], 1e-7)
    expect_same_table(box_tidwell(other, "x"), box_tidwell(fit, "x"), 1e-7)
    centred <- function(fit) scale(component_residual(fit, "x")$smooth, scale = FALSE)
    expect_close(centred(other), centred(fit))
  }
})

test_that("results are bit-identical for any number of threads", {
  d <- altered(example_data(70000), "w", 9, 0)
  d$wide <- withr::with_seed(1, matrix(rnorm(70000 * 12), 70000))
  fits <- list(
    lm(y ~ x + z + g + wide, altered(d, "y", 40000, 1e9), weights = w),
    glm(yes ~ x + g + wide, binomial, d)
  )
  fits <- if (is_whole_run()) fits else fits[1]
  run <- function(threads) {
    withr::local_options(regdiag.threads = threads)
    lapply(fits, function(fit) {
      quick <- replace(diagnostics(fit), "fragility", list(function(fit) fragility(fit, "gb")))
      quick <- if (is_whole_run()) quick else quick[c("case_influence", "box_cox", "robust_fit")]
      variants <- list(robust_vcov(fit, cluster = d$k), robust_vcov(fit, lag = 9))
      c(lapply(quick, function(diagnostic) quietly(diagnostic(fit))), variants)
    })
  }
  alone <- run(1)
  for (threads in c(if (is_whole_run()) 2, 5)) {
    expect_true(identical(run(threads), alone, num.eq = FALSE))
  }
})

test_that("fits that span many blocks match stats", {
  for (shape in list(c(16385, 3), c(40001, 21), c(2100, 150))) {
    x <- withr::with_seed(1, matrix(rnorm(prod(shape)), shape[1]))
    fit <- lm(x[, 1] ~ x[, -1])
    expect_close(hat_values(fit)$hat, hatvalues(fit), 1e-11)
    expect_close(case_influence(fit)$covratio, covratio(fit), 1e-11)
    expect_close(as.matrix(coef_influence(fit)[-1]), dfbetas(fit), 1e-10)
  }
})
