# with_design(): frequencies, sampling weights, and defaults.

d <- panel_data()

test_that("a fit with a design is the same fit, and plain data", {
  fit <- lm(y ~ x, d)
  designed <- with_design(fit, ~id, ~year)
  expect_identical(`attr<-`(designed, "regdiag_design", NULL), fit)
  expect_true(holds_only_data(design_of_fit(designed)))
  expect_identical(predict(designed, d[1:3, ]), predict(fit, d[1:3, ]))
  expect_identical(with_design(with_design(fit, ~id), time = ~year), designed)
  expect_identical(with_design(designed, FALSE, FALSE), fit)
})

test_that("every function takes its defaults from the design, even once the data are gone", {
  fit <- lm(y ~ x, d, na.action = na.exclude, weights = w * (year != 2003))
  designed <- unserialize(serialize(with_design(fit, ~id, ~year), NULL))
  designed$call$data <- quote(gone)
  same <- function(export, defaults, ...) {
    seeded <- function(fit, ...) {
      withr::with_seed(1, as.data.frame(do.call(export, c(list(fit), defaults, ...))))
    }
    expect_equal(seeded(designed), seeded(fit, list(...)))
  }
  same(robust_se, NULL, cluster = ~id)
  same(robust_se, list(type = "CR2"), cluster = ~id)
  same(robust_se, list(lag = 2), cluster = ~id, time = ~year)
  same(robust_se, list(type = "DK"), time = ~year)
  same(robust_se, list(type = "HC1"))
  same(group_influence, NULL, by = ~id)
  same(cluster_test, NULL, cluster = ~id)
  same(bootstrap_coefs, list(times = 99), cluster = ~id)
  for (export in list(autocorrelation_test, gls_fit, coef_stability)) {
    same(export, NULL, cluster = ~id, time = ~year)
  }
  folds <- withr::with_seed(1, cross_validate(designed, 14))
  expect_close(folds$error, cross_validate(fit, ~id)$error)
  expect_refusal(lack_of_fit(designed), "in clusters of id")
  expect_refusal(permutation_test(designed), "in clusters of id")
  expect_output(print(residual_trend(designed)), "ignore the clusters")
})

test_that("update_fit() keeps the design, on the cases that stay", {
  fit <- with_design(lm(y ~ x, d, weights = w), ~id, ~year, "sampling")
  fewer <- update_fit(fit, . ~ . + between, subset = year > 2002)
  direct <- with_design(
    lm(y ~ x + between, d[d$year > 2002, ], weights = w), ~id, ~year, "sampling"
  )
  expect_equal(design_of_fit(fewer), design_of_fit(direct))
  expect_null(design_of_fit(update_fit(fit, weights = NULL))$weights)
  others <- list(
    mgcv::gam(y ~ s(x, k = 4), data = d), nls(y ~ a + exp(b * x), d, list(a = 1, b = 0.3)),
    nlme::gls(y ~ x, d), lm(cbind(y, k) ~ x, d)
  )
  for (other in others) {
    fewer <- update_fit(with_design(other, ~id), subset = year > 2002)
    expect_identical(design_of_fit(fewer)$cluster$values$id, d$id[d$year > 2002])
  }
})

test_that("a curve is tested by the clusters' CR2", {
  found <- curvature_test(with_design(lm(y ~ x + between, d), ~id))
  peer <- estimatr::lm_robust(y ~ x + between + I(between^2), d, clusters = id)
  expect_close(
    unlist(found[2, c("statistic", "df.residual", "p.value")]),
    c(peer$statistic[4]^2, peer$df[4], peer$p.value[4])
  )
})

counted <- withr::with_seed(4, {
  counted <- data.frame(
    x = runif(40, 1, 5), z = rnorm(40), g = factor(1:4), n = rpois(40, 2.5), id = 1:20
  )
  counted$y <- exp(counted$x / 4 + rnorm(40) / 4)
  transform(counted, k = rpois(40, y), b = rbinom(40, 1, 0.5), z = replace(z, 7, NA))
})
expanded <- counted[rep(1:40, counted$n), ]
exact <- list(epsilon = 1e-14, maxit = 50)
fitters <- lapply(
  list(
    lm = list(lm, y ~ round(x) + z + g, na.action = na.exclude),
    counts = list(glm, k ~ x + z, poisson, control = exact),
    trials = list(glm, cbind(k, 3) ~ x + z, binomial, control = exact),
    binary = list(glm, b ~ x + z, binomial, control = exact)
  ),
  function(call) function(data, ...) do.call(call[[1]], c(call[-1], list(data = data, ...)))
)

for (kind in names(fitters)) {
  test_that(paste("frequencies give the results of the expanded rows:", kind), {
    short <- with_design(fitters[[kind]](counted, weights = counted$n), weights = "frequency")
    long <- fitters[[kind]](expanded)
    calls <- utils::modifyList(diagnostics(), list(
      joint_influence = function(fit) joint_influence(fit, c("1", "3")),
      group_influence = function(fit) group_influence(fit, ~id),
      cluster_test = function(fit) cluster_test(fit, ~id),
      cross_validate = function(fit) withr::with_seed(1, cross_validate(fit)),
      gls_fit = function(fit) gls_fit(fit, variance = ~x),
      measurement_error = function(fit) measurement_error(fit, c(z = 0.9)),
      box_tidwell = function(fit) box_tidwell(fit, labels(terms(fit))[1]),
      lack_of_fit = function(fit) lack_of_fit(fit, labels(terms(fit))[1]),
      # Copies tie in the plot, so any one of them may come first.
      residual_qq = function(fit) summary(withr::with_seed(1, residual_qq(fit, times = 39))),
      summary = function(fit) summary(case_influence(fit))
    ))
    calls[c("autocorrelation_test", "coef_stability", "spatial_test", "diagnose")] <- NULL
    for (name in names(calls)) {
      expected <- outcome_of(calls[[name]](long))$value
      found <- outcome_of(calls[[name]](short))$value
      expect_identical(class(found), class(expected), label = name)
      if (is.data.frame(found)) {
        expect_same_numbers(found, expected, name)
        expect_output(print(found))
        expect_true(name %in% c("summary", "residual_qq") || length(drawn_by(plot(found))) > 0)
      }
    }
    checks <- function(fit) {
      # Copies that lie together would pass for a series.
      order <- if (identical(fit, long)) (seq_len(nobs(long)) * 0.618) %% 1
      found <- as.data.frame(suppressWarnings(diagnose(fit, order_by = order), "regdiag_order"))
      found[!found$check %in% c("autocorrelation", "clustering"), c(
        "check", "status", "size", "p.value"
      )]
    }
    long$call$data <- long$data <- short$call$data <- short$data <- NULL
    expect_equal(checks(short), checks(long), ignore_attr = TRUE, tolerance = 1e-6)
  })
}

test_that("deleting a case with a frequency deletes one copy", {
  fit <- with_design(lm(y ~ x, counted, weights = n), weights = "frequency")
  fewer <- lm(y ~ x, counted, weights = n - (1:40 == which.max(n)))
  changes <- coef_influence(fit, standardize = FALSE)
  expect_close(changes$dfbeta.x[which.max(counted$n)], coef(fit)[["x"]] - coef(fewer)[["x"]])
  expect_refusal(autocorrelation_test(fit), "weights are frequencies")
  expect_close(case_influence(robust_fit(fit, "huber"))$hat[counted$n > 0],
    case_influence(robust_fit(lm(y ~ x, expanded), "huber"))$hat[!duplicated(expanded)], 1e-6
  )
})

test_that("tables of counts get the answers of one row for each person", {
  people <- as.data.frame(Titanic)
  fit <- with_design(
    glm(Survived ~ Sex + Class, binomial, people, weights = Freq), weights = "frequency"
  )
  expect_printed(robust_se(fit)$std.error[2], "0.134")
  set.seed(3)
  rows <- data.frame(x = sample(1:6, 3000, TRUE))
  rows$k <- rpois(3000, exp(0.2 * rows$x))
  fit <- glm(k ~ x, poisson, aggregate(list(n = rep(1, 3000)), rows, sum), weights = n)
  expect_printed(dispersion_test(with_design(fit, weights = "frequency"))$ratio[1], "1.06")
})

test_that("sampling weights give survey's standard errors and tests", {
  for (ids in list(~1, ~id)) {
    design <- survey::svydesign(ids, weights = ~w, data = d)
    declare <- function(fit) {
      with_design(fit, if (length(all.vars(ids)) > 0) ids, weights = "sampling")
    }
    linear <- declare(lm(y ~ x + between, d, weights = w))
    expect_close(robust_vcov(linear), vcov(survey::svyglm(y ~ x + between, design)))
    counts <- declare(glm(k ~ x, poisson, d, weights = 100 * w, control = exact))
    peer <- survey::svyglm(k ~ x, design, family = quasipoisson, epsilon = 1e-14)
    expect_close(robust_vcov(counts), vcov(peer), 1e-7)

    t_of <- function(formula, design) rev(coef(summary(survey::svyglm(formula, design)))[, 3])[1]
    expect_close(curvature_test(linear)$statistic[1], t_of(y ~ x + between + I(x^2), design)^2)
    design <- update(design, e = residuals(linear), f = fitted(linear), mu = fitted(counts))
    expect_close(variance_test(linear)$statistic, t_of(I(e^2) ~ f, design)^2)
    squares <- survey::svymean(~ I((k - mu)^2 / mu), design)
    expect_close(dispersion_test(counts)$ratio[1], coef(squares) * nrow(d) / (nrow(d) - 2))
    ellipse <- coef_ellipse(linear)
    expect_output(print(ellipse), "sampling\\s+weights")
  }
})

test_that("a heavy sampling weight does not make a case an outlier", {
  set.seed(5)
  survey <- data.frame(x = rnorm(500), y = c(1.5, rnorm(499)), w = c(30, rep(1, 499)))
  fit <- lm(y ~ x, survey, weights = w)
  expect_lt(outlier_test(fit)$p.bonferroni[1], 1e-6)
  expect_gt(outlier_test(with_design(fit, weights = "sampling"))$p.bonferroni[1], 0.05)
})

test_that("weights that cannot have a reading are refused", {
  declare <- function(fit, reading = "frequency") with_design(fit, weights = reading)
  expect_refusal(declare(lm(y ~ x, d)), "it has none")
  expect_refusal(declare(lm(y ~ x, d, weights = w)), "not whole.*sampling")
  expect_refusal(declare(lm(y ~ x, d, weights = 1e7 * id)), "at most 20,000,000 copies")
  expect_refusal(declare(glm(k / (k + 1) ~ x, binomial, d, weights = k + 1)), "trials")
  expect_refusal(declare(MASS::rlm(y ~ x, d, weights = id), "sampling"), "class is rlm")
  expect_refusal(declare(lm(y ~ x, d), "survey"), "\"precision\", \"frequency\" or \"sampling\"")
  expect_refusal(with_design(lm(y ~ x, d), replace(d$id, 1, NA)), "missing for case")
  expect_refusal(with_design(lm(y ~ x, d), 0 * d$id), "one cluster")
  expect_refusal(gls_fit(declare(lm(y ~ x, d, weights = w), "sampling")), "not design-based")
})

test_that("what allows for dependence is the same on any number of threads", {
  big <- withr::with_seed(1, as.data.frame(matrix(rnorm(40000 * 8), ncol = 8)))
  fit <- lm(V1 ~ ., big)
  groups <- pmax(seq_len(40000) %% 9000, 3000)
  results <- function(threads) {
    withr::local_options(regdiag.threads = threads)
    list(
      robust_se(fit, "CR2", groups), cluster_test(fit, groups), spatial_test(fit, ~ V2 + V3),
      robust_vcov(fit, "DK", time = groups), robust_vcov(fit, coords = ~ V2 + V3, cutoff = 0.03),
      withr::with_seed(1, bootstrap_coefs(fit, 199, "wild", groups))
    )
  }
  expect_identical(results(3), results(1))
})

test_that("the leverage of several responses follows their declared weights", {
  for (reading in c("frequency", "sampling")) {
    declare <- function(fit) hat_values(with_design(fit, weights = reading))$hat
    both <- lm(cbind(mpg, hp) ~ wt, mtcars, weights = carb)
    expect_close(declare(both), declare(lm(mpg ~ wt, mtcars, weights = carb)))
  }
})
