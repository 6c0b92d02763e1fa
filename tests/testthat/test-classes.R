# nls, gls, robust fits, lm_robust and mlm, against their own packages.

d <- transform(example_data(), id = rep(1:12, each = 5))

problems_of <- function(fit, ...) {
  found <- diagnose(fit, ...)
  found$check[found$status == "problem"]
}

test_that("an nls fit has the leverage of its gradient, and the sandwich of its package", {
  curve <- stats::deriv(~ a * x^b + c * z, c("a", "b", "c"), function(x, z, a, b, c) NULL)
  fit <- nls(y ~ curve(x, z, a, b, c), d, list(a = 5, b = 0.3, c = 0), weights = w)
  gradient <- attr(do.call(curve, c(d[c("x", "z")], stats::coef(fit))), "gradient") * sqrt(d$w)
  expect_close(hat_values(fit)$hat, stats::hat(gradient, intercept = FALSE))
  expect_close(joint_influence(fit, "r1")$std.error, sqrt(diag(vcov(fit))))
  plain <- nls(y ~ a * x^b, d, list(a = 5, b = 0.3))
  expect_close(robust_vcov(plain, "HC0"), sandwich::sandwich(plain))
})

test_that("every algorithm of nls() is refitted truly, within its bounds", {
  treated <- datasets::Puromycin
  fitters <- list(
    function(data) nls(rate ~ SSmicmen(conc, Vm, K), data, control = list(tol = 1e-7)),
    function(data) {
      start <- list(Vm = c(200, 160), K = 0.05)
      nls(rate ~ Vm[state] * conc / (K + conc), data, start, list(tol = 1e-7))
    },
    function(data) {
      nls(rate ~ cbind(1, conc / (K + conc)), data, list(K = 0.1), list(tol = 1e-7), "plinear")
    },
    # The bound is reached only without the cases.
    function(data) {
      start <- list(Vm = 200, K = 0.05)
      nls(rate ~ Vm * conc / (K + conc), data, start, algorithm = "port", upper = c(Inf, 0.062))
    }
  )
  for (fitter in fitters) {
    fit <- fitter(treated)
    before <- unserialize(serialize(list(coef(fit), fitted(fit)), NULL))
    result <- joint_influence(fit, c(1, 13))
    expect_close(result$estimate.without, coef(fitter(treated[-c(1, 13), ])), 1e-6)
    expect_identical(list(coef(fit), fitted(fit)), before)
  }
  held <- nls(y ~ a * x^b, d, list(a = 5, b = 0.1), algorithm = "port", upper = c(Inf, 0.1))
  expect_close(case_influence(held)$cooksd, cooks.distance(lm(y ~ 0 + I(x^0.1), d)), 1e-6)
  expect_output(print(hat_values(held)), "Held at a bound: b")
})

test_that("nls cases go by the data's row names, or the result says that they do not", {
  changed <- datasets::mtcars
  fit <- nls(mpg ~ a * wt^b, changed, list(a = 40, b = -0.6), subset = cyl > 4)
  expect_identical(hat_values(fit)$case, rownames(changed)[changed$cyl > 4])
  expected <- joint_influence(fit, "Valiant")$change
  changed <- changed[32:1, ]
  expect_output(print(hat_values(fit)), "data were not found")
  expect_close(joint_influence(fit, 5)$change, expected)
})

test_that("a wrong function is found in an nls fit, and the right one passes", {
  set.seed(1)
  growth <- data.frame(x = stats::runif(80, 0, 10))
  growth$y <- 10 / (1 + exp(4 - growth$x)) + stats::rnorm(80, sd = 0.3)
  wrong <- nls(y ~ a * x / (b + x), growth, list(a = 50, b = 40))
  expect_identical(problems_of(wrong)[1], "nonlinearity")
  expect_length(problems_of(nls(y ~ SSlogis(x, a, b, c), growth)), 0)
  # The classic test: against a mean at each dose.
  assay <- datasets::DNase
  fit <- nls(density ~ SSlogis(log(conc), a, b, c), assay)
  pure <- lack_of_fit(fit)
  expected <- anova(fit, lm(density ~ factor(conc), assay))
  expect_close(pure$statistic[pure$term == "(all)"], expected$F[2])
})

test_that("a gls fit has nlme's covariance and residuals, for any structure", {
  shuffled <- as.data.frame(nlme::Orthodont)[order(sin(1:108)), ][-(1:9), ]
  structures <- list(
    nlme::corAR1(form = ~1 | Subject), nlme::corCAR1(form = ~age | Subject),
    nlme::corARMA(form = ~I(age / 2) | Subject, p = 1, q = 1),
    nlme::corCompSymm(form = ~1 | Subject),
    nlme::corSymm(form = ~I(age / 2 - 3) | Subject),
    nlme::corGaus(form = ~age | Subject, nugget = TRUE)
  )
  for (structure in structures) {
    fit <- nlme::gls(distance ~ Sex * age, shuffled, structure, nlme::varIdent(form = ~1 | Sex))
    expect_close(joint_influence(fit, rownames(shuffled)[1])$std.error, sqrt(diag(vcov(fit))))
  }
  # nlme's own normalized residuals need the groups in order.
  sorted <- shuffled[order(shuffled$Subject), ]
  fit <- nlme::gls(distance ~ age, sorted, structures[[1]], method = "ML")
  expect_close(residual_trend(fit, "age")$residual, residuals(fit, "normalized") * fit$sigma)
  expect_close(with(component_residual(fit), partial.residual - component), residuals(fit))
})

test_that("deleting a correlated case is giving it a dummy, and an added square is whitened", {
  fixed <- nlme::corAR1(0.5, fixed = TRUE)
  fit <- nlme::gls(y ~ x + z, d, fixed)
  t_of <- function(formula) summary(nlme::gls(formula, d, fixed))$tTable[4, ]
  dummy <- t_of(y ~ x + z + I(seq_along(x) == 9))
  result <- case_influence(fit)[9, ]
  expect_close(c(result$deleted.residual, result$rstudent), dummy[c("Value", "t-value")])
  square <- curvature_test(fit, "x")
  expect_close(square$statistic[1], t_of(y ~ x + z + I(x^2))[["t-value"]]^2)
})

test_that("a fit that keeps no data finds them only if they still match", {
  moving <- d
  fits <- list(nlme::gls(y ~ x, moving, nlme::corAR1()), estimatr::lm_robust(y ~ x, moving))
  expected <- lapply(fits, case_influence)
  for (column in c("x", "y")) {
    moving <- altered(d, column, 4, 1)
    for (i in 1:2) {
      expect_refusal(case_influence(fits[[i]]), "`moving` has changed.*fit[$]data <- ")
      expect_identical(case_influence(replace(fits[[i]], "data", list(d[60:1, ]))), expected[[i]])
    }
  }
  expect_refusal(hat_values(nlme::gls(y ~ x, subset(d, z > 2))), "is not run again")
})

test_that("a remedy counts its fault as dealt with, and no other", {
  set.seed(3)
  series <- data.frame(time = sample(300), x = stats::rnorm(300))
  series$y <- series$x + stats::arima.sim(list(ar = c(0.5, 0.35)), 300)[series$time]
  fit <- lm(y ~ x, series)
  expect_identical(problems_of(fit, order_by = ~time), "autocorrelation")
  expect_length(problems_of(gls_fit(fit, 2, order_by = ~time)), 0)
  curved <- gls_fit(lm(y + x^2 ~ x, series), 2, order_by = ~time)
  expect_identical(problems_of(curved)[1], "nonlinearity")

  series$y <- series$x + stats::rnorm(300) * exp(series$x)
  fit <- lm(y ~ x, series)
  expect_true("variance" %in% problems_of(fit))
  expect_length(problems_of(gls_fit(fit, variance = ~x)), 0)
  robust <- estimatr::lm_robust(y ~ x, series)
  expect_output(print(diagnose(robust)), "Dealt with by the fit: variance")

  # Huber's estimate does not resist the four giant stars, and the MM-estimate does.
  stars <- lm(log.light ~ log.Te, robustbase::starsCYG)
  expect_identical(problems_of(robust_fit(stars, "huber"))[1], "outliers")
  expect_false("outliers" %in% problems_of(robust_fit(stars)))
  expect_output(print(diagnose(robust_fit(stars))), "Dealt with by the fit: outliers")
})

test_that("robust fits have their packages' leverage, residuals and sandwich", {
  set.seed(1)
  fit <- robustbase::lmrob(stack.loss ~ ., datasets::stackloss)
  result <- case_influence(fit)
  expect_close(result$hat, hatvalues(fit))
  expect_close(result$rstandard, residuals(fit) / (fit$scale * sqrt(1 - hatvalues(fit))))
  expect_close(joint_influence(fit, 1)$std.error, sqrt(diag(vcov(fit))))
  fit <- MASS::rlm(y ~ x + z, d, acc = 1e-13, maxit = 200)
  expect_close(hat_values(fit)$hat, hatvalues(fit))
  expect_close(robust_vcov(fit, "HC0"), sandwich::sandwich(fit))
  expect_close(robust_vcov(fit, "CR0", ~id), sandwich::vcovCL(fit, d$id, "HC0", cadjust = FALSE))
})

test_that("weights that count cases are read as such", {
  d$times <- rep(1:2, 30)
  fit <- MASS::rlm(y ~ x, d, times, wt.method = "case", acc = 1e-13, maxit = 200)
  expect_lt(distance_from_solution(read_fit(fit)), 1e-8)
  expect_close(case_influence(fit)$residual, residuals(fit))
  expect_close(joint_influence(fit, "r1")$std.error, sqrt(diag(vcov(fit))))
})

test_that("a quantile and a robust GLM are refitted as their peers do", {
  kept <- d[-c(4, 30), ]
  result <- joint_influence(robust_fit(lm(y ~ x + z, d), tau = 0.7), c("r4", "r30"))
  expect_close(result$estimate.without, coef(quantreg::rq(y ~ x + z, 0.7, kept)), 1e-6)
  result <- joint_influence(robust_fit(glm(cbind(k, 10 - k) ~ x + z, binomial, d)), c("r4", "r30"))
  control <- robustbase::glmrobMqle.control(acc = 1e-12, maxit = 200)
  peer <- robustbase::glmrob(cbind(k, 10 - k) ~ x + z, binomial, kept, control = control)
  expect_close(result$estimate.without, coef(peer), 1e-7)
})

test_that("lm_robust keeps its own standard errors, with and without some cases", {
  for (fitter in list(
    function(data) estimatr::lm_robust(y ~ x + g, data, weights = w),
    function(data) estimatr::lm_robust(y ~ x + g, data, clusters = id),
    function(data) estimatr::lm_robust(y ~ x + g, data, w, clusters = id, se_type = "stata")
  )) {
    fit <- fitter(d)
    result <- joint_influence(fit, paste0("r", 1:7))
    expect_close(result$std.error, fit$std.error)
    expect_close(result$std.error.without, fitter(d[-(1:7), ])$std.error)
  }
})

test_that("several responses have the measures of stats, one under another", {
  fit <- lm(cbind(y, log(w)) ~ x + g, d)
  result <- case_influence(fit)
  expect_identical(unique(result$outcome), c("y", "log(w)"))
  expect_close(result$rstudent, rstudent(fit))
  expect_close(result$cooksd, cooks.distance(fit))
  expect_identical(names(hat_values(fit)), c("case", "hat", "mahalanobis"))
  expect_output(print(result[result$outcome == "log(w)", ]), "mlm: log[(]w[)] ~ x")
  expect_output(print(result[1:2, ]), "outcome")
  alone <- case_influence(lm(log(w) ~ x + g, d))
  expect_identical(summary(result)$count[7:12], summary(alone)$count)
  expect_refusal(box_cox(fit), "^For log[(]w[)]: Box-Cox needs positive")
  d$both <- unname(cbind(d$y, d$w))
  expect_identical(unique(outlier_test(lm(both ~ x, d))$outcome), c("both[, 1]", "both[, 2]"))
})

test_that("no one who holds a model is told to fit one", {
  models <- list(
    stats::loess(y ~ x, d), mgcv::gamm(y ~ s(x), data = d), MASS::lda(g ~ x, d),
    survival::coxph(survival::Surv(y, yes) ~ x, d), quantreg::rq(y ~ x, 0.4, d),
    stats::arima(d$y, c(1, 0, 0)), stats::aov(y ~ x + Error(g), d), summary(lm(y ~ x, d)),
    ridge_trace(lm(y ~ x, d)), nlme::gnls(y ~ a * x^b, d, start = c(a = 5, b = 0.3))
  )
  for (model in models) {
    message <- conditionMessage(expect_refusal(diagnose(model), paste("class", class(model)[1])))
    expect_false(grepl("Fit the model first", message))
  }
  expect_refusal(diagnose(y ~ x), "Fit the model first")
})

test_that("a fit's own clusters are the default for its robust errors", {
  clustered <- estimatr::lm_robust(y ~ x + z, d, clusters = id, se_type = "CR0")
  expect_close(robust_vcov(clustered, "CR0"), vcov(clustered))
  expect_identical(robust_se(clustered)$df[1], 11)
  expect_close(robust_vcov(clustered, "HC0"), sandwich::sandwich(lm(y ~ x + z, d)))
  expect_output(print(bootstrap_coefs(clustered, 39)), "12 clusters")
  # Liang and Zeger's, with the fit's correlation as the working one.
  fit <- nlme::gls(y ~ x + z, d, nlme::corCompSymm(0.3, ~1 | id, fixed = TRUE))
  x <- model.matrix(~x + z, d)
  weighted <- kronecker(diag(12), solve(0.3 + diag(0.7, 5))) %*% x
  scores <- rowsum(weighted * c(residuals(fit)), d$id) %*% solve(crossprod(weighted, x))
  expect_close(robust_vcov(fit, "CR0"), crossprod(scores))
})

test_that("a robust fit is not blamed for a run of outliers, and is told of a wrong scale", {
  set.seed(1)
  run <- data.frame(x = stats::rnorm(200))
  run$y <- run$x + stats::rnorm(200) + 30 * (1:200 %in% 50:69)
  expect_length(problems_of(robust_fit(lm(y ~ x, run))), 0)
  run$y <- run$y + 2 * stats::arima.sim(list(ar = 0.8), 200)
  expect_identical(problems_of(robust_fit(lm(y ~ x, run))), "autocorrelation")
  fit <- MASS::rlm(brain ~ body, MASS::mammals, maxit = 200)
  first <- diagnose(fit)[1, ]
  expect_identical(first$remedy, "Take logarithms on both sides.")
  expect_identical(names(coef(eval(str2lang(first$code)))), c("(Intercept)", "log(body)"))
})

test_that("advice on one response keeps the others", {
  fit <- lm(cbind(Volume, Height) ~ Girth, datasets::trees)
  expect_identical(diagnose(fit)$code[1], "update_fit(fit, cbind(sqrt(Volume), Height) ~ .)")
})

test_that("a robust fit to counts is told of overdispersion, but not by a few outliers", {
  dispersion_of <- function(y) {
    subset(diagnose(quietly(robust_fit(glm(y ~ x, poisson)))), check == "dispersion")
  }
  set.seed(1)
  x <- stats::runif(600)
  mean <- exp(3 + x)
  # Nearly normal, with four times Poisson's variance.
  wide <- dispersion_of(stats::rnbinom(600, mu = mean, size = mean / 3))
  expect_identical(wide$status, "problem")
  expect_close(wide$size, 2, 0.1)
  expect_identical(wide$remedy, "Use robust standard errors.")
  expect_close(dispersion_of(stats::rbinom(600, round(mean / 0.75), 0.75))$size, 2, 0.1)
  expect_identical(dispersion_of(replace(stats::rpois(600, mean), 1:12, 500))$status, "ok")
  breaks <- quietly(robust_fit(glm(breaks ~ wool * tension, poisson, datasets::warpbreaks)))
  expect_identical(problems_of(breaks), "dispersion")
})

test_that("estimatr is advised in code that it takes, and lm_lin() is refused by name", {
  fit <- estimatr::lm_robust(Volume ~ Girth + Height, datasets::trees)
  mended <- eval(str2lang(diagnose(fit)$code[1]))
  expect_close(coef(mended), coef(lm(Volume^(1 / 3) ~ Girth + Height, datasets::trees)))
  expect_refusal(diagnose(estimatr::lm_lin(y ~ yes, ~x, d)), "from lm_lin")
})

test_that("an lm_robust without standard errors is read as least squares, from its own data only", {
  d <- example_data(40)
  fit <- estimatr::lm_robust(y ~ x + g, d, se_type = "none")
  expect_close(case_influence(fit)$cooksd, stats::cooks.distance(lm(y ~ x + g, d)))
  d$y[3] <- d$y[3] + 1
  expect_error(case_influence(fit), class = "regdiag_lost")
})

test_that("a large robust fit's sample is chosen by its predictors, and not by its response", {
  set.seed(1)
  large <- data.frame(x = stats::runif(60000), z = stats::runif(60000))
  large$y <- large$x + stats::rnorm(60000)
  sampled <- function(fit) {
    compute(read_fit(fit), "representative_rows", 3000, hat_values(fit)$hat)
  }
  line <- lm(y ~ x + z, large)
  expect_identical(sampled(robust_fit(line, "huber")), sampled(line))
  expect_identical(sampled(MASS::rlm(y ~ x + z, large, psi = MASS::psi.bisquare)), sampled(line))
})

test_that("skewed counts do not pass for correlated ones in a robust fit", {
  set.seed(1)
  x <- stats::runif(20000)
  y <- stats::rnbinom(20000, mu = exp(2 + x), size = 0.7)
  fit <- quietly(robust_fit(glm(y ~ x, poisson)))
  # The mean of 20 correlations of independent values has a standard error of 1 / sqrt(20 n).
  expect_lt(abs(mean(autocorrelation_test(fit, 20)$autocorrelation)), 3 / sqrt(20 * 20000))
})
