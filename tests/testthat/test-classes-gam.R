# mgcv's fits, against mgcv.

d <- example_data(200)

test_that("leverage, covariance and Cook's distance are mgcv's, for any smooth and family", {
  d$f <- factor(rep_len(1:8, 200))
  tight <- mgcv::gam.control(epsilon = 1e-10)
  fits <- list(
    mgcv::gam(y ~ s(x) + s(log(z), bs = "cr") + g, data = d, weights = w, method = "REML"),
    mgcv::gam(y ~ te(x, z) + s(f, bs = "re"), data = d),
    mgcv::gam(y ~ g + s(x, by = g, id = 1) + s(z, by = w, k = 5), data = d),
    mgcv::gam(y ~ s(x) + s(z, fx = TRUE) + ti(x, z, k = 3), data = d, select = TRUE, sp = 1:5),
    mgcv::gam(y ~ s(x) + s(z) + s(x, z, k = 12), data = d, method = "REML"),
    mgcv::gam(y ~ s(x, f, bs = "fs", k = 4) + z, data = d),
    mgcv::gam(count ~ s(x) + offset(log(w)), poisson, d, control = tight),
    mgcv::gam(cbind(k, 10 - k) ~ s(x) + z, binomial, d, control = tight),
    mgcv::gam(y ~ s(x) + s(z), Gamma, d, control = tight)
  )
  for (fit in fits) {
    result <- case_influence(fit)
    # With its own link a family's last step is Fisher's, to the accuracy of the iterations.
    tolerance <- if (fit$family$family == "gaussian") 1e-8 else 1e-6
    expect_close(result$hat, fit$hat, tolerance)
    expect_close(result$cooksd, stats::cooks.distance(fit), tolerance)
    expect_close(joint_influence(fit, "r1")$std.error, sqrt(diag(stats::vcov(fit))), tolerance)
  }
})

test_that("bam, other families and other penalties give mgcv's covariance", {
  # tw() looks for mgcv's functions on the search path.
  suppressMessages(withr::local_package("mgcv"))
  penalty <- list(g = list(diag(2)))
  fits <- list(
    mgcv::bam(y ~ s(x) + s(z) + g, data = d),
    mgcv::bam(count ~ s(x) + te(z, w, k = 3), poisson, d, discrete = TRUE),
    mgcv::gam(count ~ s(x) + z, mgcv::nb(), d), mgcv::gam(y ~ s(x) + z, mgcv::tw(), d),
    mgcv::gam(y ~ s(x) + g, data = d, paraPen = penalty), mgcv::gam(y ~ t2(x, z, k = 4), data = d),
    mgcv::gam(y ~ s(x) + z, data = d, scale = 0.25)
  )
  for (fit in fits) {
    model <- read_fit(fit)
    # These iterations stop early, and nb() and tw() mix two kinds of weight.
    expect_close(standard_errors(model), sqrt(diag(fit$Vp)), 0.03)
    expect_close(model$df_model, sum(fit$edf), 0.01)
    expect_usable("diagnose", fit, rownames(d))
  }
})

test_that("an aliased term is named, whichever way mgcv has resolved it", {
  for (method in c("GCV.Cp", "REML")) {
    fit <- mgcv::gam(y ~ s(x) + z + I(2 * z), data = d, method = method)
    twin <- mgcv::gam(y ~ s(x) + z, data = d, sp = fit$sp)
    expect_close(case_influence(fit)$cooksd, case_influence(twin)$cooksd, 1e-7)
    expect_true(Inf %in% collinearity(fit)$gvif)
  }
})

test_that("concurvity is mgcv's, and finds a smooth that another can stand in for", {
  set.seed(1)
  d$near <- sin(d$x) + stats::rnorm(200, sd = 0.02)
  fit <- mgcv::gam(y ~ s(x) + s(near) + s(z) + g, data = d)
  result <- collinearity(fit)
  expected <- mgcv::concurvity(fit)[, -1]
  expect_close(result$concurvity.worst[-1], expected["worst", ])
  expect_close(result$concurvity[-1], expected["observed", ])
  expect_gt(result$concurvity.worst[result$term == "s(near)"], 0.95)
  expect_lt(result$concurvity[result$term == "s(z)"], 0.3)
  expect_output(print(result), "concurvity")
})

test_that("components, their bands and the sandwich are mgcv's", {
  fit <- mgcv::gam(y ~ s(x) + s(z, k = 5) + g, data = d)
  result <- component_residual(fit, "s(x)", band = TRUE)
  terms <- stats::predict(fit, type = "terms", se.fit = TRUE)
  expect_close(result$x, d$x)
  expect_close(result$partial.residual, terms$fit[, "s(x)"] + stats::residuals(fit))
  reach <- stats::qt(0.975, fit$df.residual) * terms$se.fit[, "s(x)"]
  expect_close(result$conf.high - result$component, reach)
  expect_close(robust_vcov(fit, "HC1"), stats::vcov(fit, sandwich = TRUE))
  expect_refusal(robust_se(fit, cluster = ~g), "not penalized")
})

test_that("a GLM's deleted dispersion follows a real refit under a falling link", {
  fit <- mgcv::gam(y ~ s(x, k = 6) + s(z, k = 6), Gamma, d)
  rows <- order(-stats::cooks.distance(fit))[1:3]
  ratios <- vapply(rows, FUN.VALUE = 0, function(row) {
    d$kept <- as.double(seq_len(200) != row)
    refit <- mgcv::gam(y ~ s(x, k = 6) + s(z, k = 6), Gamma, d, weights = kept, sp = fit$sp)
    sum(stats::residuals(refit, "pearson")^2) / (199 - sum(refit$edf))
  })
  expect_close(case_influence(fit, refit = 3)$sigma.loo[rows]^2, ratios, 1e-5)
  # One step is exact for the last step's least squares.
  d$working <- fit$linear.predictors + stats::residuals(fit, "working")
  d$last <- stats::fitted(fit)^2
  step <- mgcv::gam(working ~ s(x, k = 6) + s(z, k = 6), data = d, weights = last, sp = fit$sp)
  expect_close(case_influence(fit)$sigma.loo, case_influence(step)$sigma.loo, 1e-6)
})

test_that("cross-validation and Box-Cox are those of refits at the same smoothing", {
  fit <- mgcv::gam(y ~ s(x, k = 6) + z, data = d)
  folds <- rep_len(1:3, 200)
  errors <- unlist(lapply(1:3, function(fold) {
    d$kept <- as.double(folds != fold)
    refit <- mgcv::gam(y ~ s(x, k = 6) + z, data = d, weights = kept, sp = fit$sp)
    (d$y - stats::fitted(refit))[folds == fold]
  }))
  expect_close(cross_validate(fit, folds)$error[3], mean(errors^2))
  objective <- function(power) {
    d$scaled <- (d$y^power - 1) / power / exp(mean(log(d$y)))^(power - 1)
    refit <- mgcv::gam(scaled ~ s(x, k = 6) + z, data = d, sp = fit$sp)
    sum(d$scaled * stats::residuals(refit))
  }
  best <- stats::optimize(objective, c(-2, 2), tol = 1e-8)$minimum
  expect_close(quietly(box_cox(fit))$estimate, best, 1e-5)
})

test_that("a basis that is too small is found, and its advice mends it", {
  set.seed(2)
  wavy <- data.frame(x = stats::runif(600), z = stats::runif(600), g = gl(2, 1, 600))
  wavy$y <- sin(25 * wavy$x) + wavy$z + stats::rnorm(600, sd = 0.5)
  wavy$u <- sin(9 * wavy$x) * cos(8 * wavy$z) + stats::rnorm(600, sd = 0.3)
  for (formula in c(y ~ s(x, k = 6) + s(z), u ~ te(x, z, k = 3), y ~ g + z + s(x, by = g, k = 6))) {
    fit <- mgcv::gam(formula, data = wavy)
    fit$call[[1]] <- quote(mgcv::gam)
    first <- diagnose(fit)[1, ]
    expect_match(first$finding, "basis of (s|te)[(]x.* is too small")
    mended <- eval(str2lang(first$code))
    expect_lt(mended$sig2, 0.6 * fit$sig2)
    expect_false("nonlinearity" %in% subset(diagnose(mended), status == "problem")$check)
  }
})

test_that("a gam that regdiag cannot read is refused for its reason", {
  expect_refusal(hat_values(mgcv::gam(y ~ s(x), mgcv::scat(), d)), "family Scaled t")
  expect_refusal(hat_values(mgcv::gam(list(y ~ s(x), ~1), mgcv::gaulss(), d)), "family gaulss")
  expect_refusal(hat_values(mgcv::bam(y ~ s(x), data = d, rho = 0.3)), "autoregressive")
  mixed <- mgcv::gamm(y ~ s(x), data = d)
  expect_refusal(hat_values(mixed), "random effects")
  expect_refusal(hat_values(mixed$gam), "random effects")
  altered <- mgcv::gam(y ~ s(x), data = d)
  altered$coefficients[3] <- 5
  altered$fitted.values <- altered$linear.predictors <- stats::predict(altered, d)
  expect_refusal(hat_values(altered), "do not follow from")
})

test_that("a smooth by a factor is one term, beside a random effect that inflates nothing amiss", {
  plants <- as.data.frame(datasets::CO2)
  fit <- mgcv::gam(uptake ~ Type + s(conc, k = 5, by = Type) + s(Plant, bs = "re"), data = plants)
  result <- component_residual(fit)
  expected <- rowSums(stats::predict(fit, type = "terms")[, 2:3])
  own <- result[result$term == "s(conc):Type", ]
  expect_close(own$component, expected - mean(expected))
  expect_identical(own$level, as.character(plants$Type))
  expect_identical(subset(diagnose(fit), check == "collinearity")$status, "ok")
})

test_that("the data's smooth follows a fitted one that bends sharply", {
  months <- data.frame(y = c(datasets::nottem), month = c(stats::cycle(datasets::nottem)))
  result <- component_residual(mgcv::gam(y ~ s(month, k = 10), data = months))
  # Each month's mean has a standard error of 0.5.
  expect_lt(max(abs(result$smooth - result$component)), 0.5)
})

test_that("a smooth whose shape depends on another predictor is found, and its advice mends it", {
  set.seed(3)
  bent <- data.frame(x = stats::runif(500), z = stats::runif(500), g = gl(3, 1, 500))
  # None of these has a product of straight lines in it.
  arch <- function(x) 8 * (x - 0.5)^2
  noise <- stats::rnorm(500, sd = 0.3)
  bent$both <- arch(bent$x) * arch(bent$z) + noise
  bent$slope <- arch(bent$x) * 2 * bent$z + noise
  bent$level <- arch(bent$x) * as.integer(bent$g) / 2 + noise
  remedies <- list(
    "Add ti(x, z)." = both ~ s(x) + s(z), "Add ti(x, by = z)." = slope ~ s(x) + z,
    "Replace s(x, k = 7) by s(x, k = 7, by = g)." = level ~ g + s(x, k = 7)
  )
  for (remedy in names(remedies)) {
    fit <- mgcv::gam(remedies[[remedy]], data = bent, method = "REML")
    fit$call[[1]] <- quote(mgcv::gam)
    first <- diagnose(fit)[1, ]
    expect_identical(first$remedy, remedy)
    mended <- eval(str2lang(first$code))
    expect_close(mended$sig2, stats::var(noise), 0.05)
    expect_false("problem" %in% diagnose(mended)$status)
  }
})

test_that("a basis whose knots were given is not enlarged by code that would fail", {
  knots <- list(times = c(2, 15, 30, 45, 58))
  fit <- mgcv::gam(accel ~ s(times, k = 5, bs = "cr"), data = MASS::mcycle, knots = knots)
  first <- diagnose(fit)[1, ]
  expect_match(first$remedy, "with more knots")
  expect_gt(length(drawn_by(eval(str2lang(first$code)))), 0)
})

test_that("an offset means the same as an argument and in the formula", {
  for (fitter in c(mgcv::gam, mgcv::bam)) {
    for (family in list(stats::poisson(), stats::gaussian())) {
      given <- fitter(count ~ s(x) + z, family, d, offset = log(w))
      written <- fitter(count ~ s(x) + z + offset(log(w)), family, d)
      expect_same_table(case_influence(given), case_influence(written))
      expect_close(diagnose(given)$p.value, diagnose(written)$p.value)
    }
  }
})

test_that("Box-Cox warns that fixed smoothing holds it back, and its advice leads to the best", {
  chicks <- transform(as.data.frame(datasets::ChickWeight), Chick = factor(as.character(Chick)))
  chicks <- droplevels(chicks[chicks$Diet %in% 2:3, ])
  fit_at <- function(power) {
    chicks$y <- (chicks$weight / exp(mean(log(chicks$weight))))^power / abs(power)
    mgcv::gam(y ~ s(Time, k = 5) + s(Chick, bs = "re"), data = chicks, method = "ML")
  }
  best <- stats::optimize(function(power) fit_at(power)$gcv.ubre, c(-2, -0.1))$minimum
  expect_warning(found <- box_cox(fit_at(1)), "may lie beyond this interval")
  expect_lt(best, found$conf.low)
  power <- found$estimate
  for (round in 1:5) {
    power <- power * quietly(box_cox(fit_at(power)))$estimate
  }
  expect_silent(found <- box_cox(fit_at(power)))
  expect_close(power, best, 0.02)
})

test_that("the model matrix is mgcv's, for tied values and however a discrete fit has rounded", {
  many <- transform(example_data(1500), tied = round(x, 1), f = factor(rep_len(1:8, 1500)))
  formulas <- c(
    y ~ s(x) + s(tied) + z * g, y ~ g + s(x, by = g, k = 5) + s(f, bs = "re") + offset(w),
    y ~ s(tied, by = z) + te(x, w, k = 3), y ~ s(tied, k, k = 10) + s(log(z), bs = "cr")
  )
  for (formula in formulas) {
    for (is_discrete in c(FALSE, TRUE)) {
      fit <- mgcv::bam(formula, data = many, discrete = is_discrete)
      expect_close(read_fit(fit)$x, stats::predict(fit, type = "lpmatrix"), 1e-9, floor = 1)
    }
  }
  # predict() would round to its usual grid, and not to the fit's.
  for (formula in formulas[1:2]) {
    fit <- mgcv::bam(formula, data = many, discrete = 40)
    expect_close(read_fit(fit)$x %*% coef(fit) + fit$offset, fit$linear.predictors)
  }
})

test_that("a discrete fit's random slopes and factor smooths are read", {
  d$f <- factor(rep_len(1:8, 200))
  for (formula in c(y ~ s(x, f, bs = "fs", k = 4) + z, y ~ s(x, f, bs = "re") + s(z))) {
    fit <- suppressWarnings(mgcv::bam(formula, data = d, discrete = TRUE))
    expect_close(sum(hat_values(fit)$hat), sum(fit$edf))
    expect_close(joint_influence(fit, "r1")$std.error, sqrt(diag(stats::vcov(fit))), 1e-6)
    for (name in names(diagnostic_needs)) {
      expect_usable(name, fit, rownames(d), 30)
    }
  }
})

test_that("a larger basis has its sizes in the order of the call, however mgcv has sorted them", {
  for (is_discrete in c(FALSE, TRUE)) {
    fit <- mgcv::bam(y ~ te(x, z, k = c(6, 3)), data = d, discrete = is_discrete)
    expect_identical(call_text(read_fit(fit)$smooths[[1]]$enlarged(4)), "te(x, z, k = c(12, 6))")
  }
})
