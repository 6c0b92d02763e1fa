# weight_test() and weight_trimming().

test_that("both fits of the test, and their errors, are survey's", {
  for (family in list(gaussian(), quasibinomial(), quasibinomial("cloglog"))) {
    formula <- if (family$family == "gaussian") sampled_scores else sampled_targets
    design <- equal <- sampled_design("apiclus2")
    equal$prob[] <- 1
    fits <- lapply(list(design, equal), sampled_fit, formula = formula, family = family)
    found <- weight_test(fits[[1]])[1:4, ]
    expect_close(found$estimate.unweighted, coef(fits[[2]]), 1e-6)
    expect_close(found$difference, coef(fits[[1]]) - coef(fits[[2]]), 1e-5)
    expect_close(found$se.ratio, survey::SE(fits[[1]]) / survey::SE(fits[[2]]), 1e-6)
  }
})

test_that("the differences have the errors of their totals, and nearly the jackknife's", {
  design <- sampled_design("apistrat")
  found <- weight_test(sampled_fit(sampled_scores, design))
  plain <- lm(sampled_scores, design$variables)
  x <- model.matrix(plain)
  w <- weights(design)
  parts <- (x %*% solve(crossprod(x, x * w)) - x %*% solve(crossprod(x)) / w) * residuals(plain)
  totals <- survey::svytotal(parts, design)
  expect_close(found$std.error[1:4], survey::SE(totals))
  expect_close(found$statistic[1:4], coef(totals) / survey::SE(totals))
  expect_identical(found$df.residual[1], as.double(survey::degf(design)))

  design <- survey::svydesign(~id, weights = ~weight, data = carData::CES11[1:800, ])
  formula <- I(abortion == "Yes") + 0 ~ gender + urban
  x <- model.matrix(formula, design$variables)
  y <- as.double(design$variables$abortion == "Yes")
  estimate <- function(w) solve(crossprod(x, x * w), crossprod(x, y * w))[, 1]
  w <- weights(design)
  jackknife <- survey::withReplicates(
    survey::as.svrepdesign(design), function(own, data) estimate(own) - estimate(own / w)
  )
  found <- weight_test(sampled_fit(formula, design))
  expect_close(found$std.error[1:3], survey::SE(jackknife), 0.02)
})

test_that("a declared design gives what svyglm does", {
  set.seed(1)
  d <- sampled_cases(20, 10)
  d$w[3] <- 0
  d$a[5] <- NA
  declared <- with_design(glm(event ~ a + b, quasibinomial, d, w), ~unit, weights = "sampling")
  design <- survey::svydesign(~unit, weights = ~w, data = d[-c(3, 5), ])
  fit <- sampled_fit(event ~ a + b, design, quasibinomial())
  for (export in list(weight_test, weight_trimming)) {
    expect_equal(as.data.frame(export(declared)), as.data.frame(export(fit)), tolerance = 1e-4)
  }
})

test_that("the test keeps its level with few units or wild weights, and has power", {
  set.seed(2)
  rate <- function(count, ...) {
    settings <- list(...)
    p <- replicate(count, weight_test(sampled_lm(do.call(sampled_cases, settings)))$p.value)
    rowMeans(p < 0.05)
  }
  # Three standard errors above 5%.
  expect_lt(max(rate(200, 8, 20)), 0.096)
  expect_lt(max(rate(200, 100, spread = 1.2)), 0.096)
  expect_gt(min(rate(20, 400, informative = 0.5)[c(2, 4)]), 0.8)
})

test_that("weights that the model accounts for leave nothing to test", {
  found <- weight_test(sampled_fit(api00 ~ stype, sampled_design("apistrat")))
  expect_identical(found$difference[1:3], numeric(3))
  expect_true(all(is.na(found$p.value)))
  expect_output(print(found), "nothing to test")
  expect_shown(found)
})

test_that("a coefficient with no finite estimate has no test, and spoils no other", {
  set.seed(3)
  d <- sampled_cases(200)
  d$rare <- seq_len(200) %in% which(d$event == 1)[1:4]
  fit <- with_design(glm(event ~ a + rare, quasibinomial, d, w), weights = "sampling")
  found <- outcome_of(weight_test(fit))
  expect_match(toString(found$warnings), "no finite estimate of rareTRUE")
  expect_identical(is.na(found$value$p.value), c(FALSE, FALSE, TRUE, FALSE))
  plain <- glm(event ~ a, binomial, d[!d$rare, ])
  expect_close(found$value$estimate.unweighted[1:2], coef(plain), 1e-5)
  expect_shown(quietly(weight_trimming(fit)))
})

test_that("trimming is survey's, with its standard errors", {
  for (name in c("apiclus2", "CES11")) {
    design <- sampled_design(name)
    formula <- if (name == "CES11") abortion ~ gender + urban else sampled_scores
    family <- if (name == "CES11") quasibinomial() else gaussian()
    fit <- sampled_fit(formula, design, family)
    found <- weight_trimming(fit, caps = c(3, 4))
    w <- weights(design)
    for (cap in c(Inf, 4, 3)) {
      trimmed <- design
      # As `strict = TRUE`, whose recursion may not end in survey 4.1.
      for (round in 1:20) trimmed <- survey::trimWeights(trimmed, upper = cap * mean(w))
      real <- sampled_fit(formula, trimmed, family)
      own <- found[found$cap == cap, ]
      expect_close(own$estimate, coef(real), 1e-7)
      expect_close(own$std.error, survey::SE(real), 1e-6)
      expect_close(own$shift, (coef(real) - coef(fit)) / survey::SE(fit), 1e-5)
      expect_identical(own$n.capped[1], sum(w > cap * mean(w)))
      expect_close(own$effective.n[1], sum(weights(trimmed))^2 / sum(weights(trimmed)^2))
    }
  }
})

test_that("capped weights keep their mean and their order, for any cap", {
  set.seed(4)
  for (cap in c(1, 1 + rexp(30))) {
    w <- round(rlnorm(sample(3:60, 1), sdlog = 2), 1) + 0.1
    capped <- capped_weights(w / mean(w), cap)
    expect_close(mean(capped), 1)
    expect_true(max(capped) <= cap && !is.unsorted(capped[order(w)]))
  }
})

test_that("the estimated error falls with idle weights, and rises with informative ones", {
  set.seed(5)
  idle <- weight_trimming(sampled_lm(sampled_cases(1000, spread = 1.5)))
  expect_output(print(idle), "lowers the estimated error")
  needed <- weight_trimming(sampled_lm(sampled_cases(5000, informative = 0.5)), 1, "a")
  expect_output(print(needed), "Keep the weights")
  # Unweighted, the slope is 1/2; the weights add E|a| / 2 to it.
  expect_close(sqrt(needed$mse[2]), sqrt(2 / pi) / 2, 0.15)
})

test_that("an ordinal fit is reweighted as polr() would be", {
  set.seed(6)
  d <- sampled_cases(300)
  d$grade <- cut(d$y, c(-Inf, -0.5, 0.5, Inf))
  refit <- function(d) {
    suppressWarnings(MASS::polr(grade ~ a + b, d, w, control = list(reltol = 1e-14)))
  }
  fit <- refit(d)
  found <- weight_test(fit, c("a", "b"))
  plain <- refit(transform(d, w = 1))
  expect_close(found$estimate.unweighted[1:2], coef(plain), 1e-4)
  expect_close(found$std.error.weighted[1:2], robust_se(fit)$std.error[1:2], 1e-6)
  changes <- coef_influence(fit, "a", refit = 1)
  row <- which(changes$exact)
  moved <- coef(fit)[["a"]] - coef(refit(d[-row, ]))[["a"]]
  expect_close(changes$dfbetas.a[row], moved / robust_se(fit)$std.error[1], 1e-3)
  expect_lt(cor(abs(case_influence(fit)$rstudent), log(d$w)), 0.2)
  without <- joint_influence(fit, rownames(d)[1:9])$std.error.without
  expect_close(without, robust_se(refit(d[-(1:9), ]))$std.error, 1e-3)
  capped <- weight_trimming(fit, 2, "a")
  real <- refit(transform(d, w = capped_weights(w / mean(w), 2)))
  expect_close(capped$estimate[2], coef(real)[["a"]], 1e-4)
  expect_close(capped$std.error[2], robust_se(real)$std.error[1], 1e-4)
})

test_that("replicate and calibrated designs keep their own standard errors", {
  design <- sampled_design("apistrat")
  totals <- data.frame(awards = c("No", "Yes"), Freq = c(2027, 4167))
  for (own in list(survey::as.svrepdesign(design), survey::postStratify(design, ~awards, totals))) {
    fit <- sampled_fit(api00 ~ meals, own)
    expect_close(weight_trimming(fit)$std.error[1:2], survey::SE(fit))
    expect_lt(weight_test(fit)$p.value[3], 0.001)
  }
})

test_that("both print, plot and refuse clearly", {
  fit <- sampled_fit(sampled_scores, sampled_design("apistrat"))
  expect_output(print(weight_test(fit)), "The weights matter")
  for (export in list(weight_test, weight_trimming)) {
    result <- export(fit, terms = "meals")
    expect_shown(result)
    expect_true(holds_only_data(result))
    expect_refusal(export(lm(mpg ~ wt, mtcars)), "needs sampling weights, but this fit has none")
    expect_refusal(export(lm(mpg ~ wt, mtcars, weights = hp)), "not read as such.*with_design")
    expect_refusal(export(sampled_fit(sampled_scores, sampled_design("apiclus1"))), "are equal")
    expect_refusal(export(fit, terms = "none"), "none")
  }
  for (caps in list(0.5, NA, "3", numeric(), Inf, 1:31)) {
    expect_refusal(weight_trimming(fit, caps), "`caps` must be")
  }
})
