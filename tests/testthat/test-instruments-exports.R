# The diagnostics of form, spread and standard errors on a fit by two-stage least squares.

d <- instrumented_data(120)
usual <- y ~ x + z + g | z + g + u1 + u3
fit <- AER::ivreg(usual, data = d)
d$first <- fitted(lm(x ~ z + g + u1 + u3, d))
d$second <- drop(model.matrix(fit, "projected") %*% coef(fit))

test_that("robust errors are those of sandwich and estimatr", {
  for (type in c("HC0", "HC1")) {
    expect_close(robust_vcov(fit, type), sandwich::vcovHC(fit, type))
  }
  weighted <- update(fit, weights = w)
  for (type in paste0("HC", 0:3)) {
    expected <- estimatr::iv_robust(usual, d, weights = w, se_type = type)
    expect_close(robust_vcov(weighted, type), vcov(expected))
  }
  types <- c(CR0 = "CR0", CR1 = "stata", CR2 = "CR2")
  for (type in names(types)) {
    expected <- estimatr::iv_robust(usual, d, clusters = id, se_type = types[[type]])
    expect_close(robust_vcov(fit, type, ~id), vcov(expected))
  }
  expect_close(robust_se(fit, "CR2", ~id)$df, estimatr::iv_robust(usual, d, clusters = id)$df)
  expected <- sandwich::NeweyWest(fit, 3, prewhite = FALSE)
  expect_close(robust_vcov(fit, "NW", lag = 3), expected)
})

test_that("partial residuals are on the real predictors, with structural residuals", {
  found <- component_residual(fit, "x")
  expect_close(found$x, d$x)
  expect_close(found$partial.residual, residuals(fit) + coef(fit)[["x"]] * (d$x - mean(d$x)))
  band <- component_residual(fit, "x", band = TRUE)
  reach <- qt(0.975, df.residual(fit)) * sqrt(vcov(fit)["x", "x"]) * abs(d$x - mean(d$x))
  expect_close(band$conf.high - band$effect, reach)
  for (type in c("ceres", "augmented")) {
    expect_error(component_residual(fit, type = type), class = "regdiag_lacking")
  }
})

test_that("an added-variable plot has the fit's slope and its residuals", {
  found <- added_variable(fit, "x")
  expect_close(found$x, residuals(lm(first ~ z + g, d)))
  line <- lm(found$y ~ 0 + found$x)
  expect_close(coef(line), coef(fit)[["x"]])
  expect_close(residuals(line), residuals(fit))
})

test_that("collinearity and the ellipse follow the fit's covariance", {
  expect_close(collinearity(fit)$gvif, car::vif(lm(y ~ first + z + g, d))[, 1])
  ellipse <- coef_ellipse(fit, c("x", "z"))
  expect_close(ellipse$std.error, sqrt(diag(vcov(fit)))[2:3])
  expect_close(ellipse$correlation[1], cov2cor(vcov(fit))[2, 3])
})

test_that("each test of curvature is Wald's, in a refit with instruments for the added columns", {
  refit <- function(added, instruments, ...) {
    formula <- paste("y ~ x + z + g +", added, "| z + g + u1 + u3 +", instruments)
    AER::ivreg(as.formula(formula), data = d, ...)
  }
  wald <- function(fit) {
    added <- na.omit(coef(fit))[-(1:5)]
    sum(added * solve(vcov(fit)[names(added), names(added)], added)) / length(added)
  }
  d$second <- d$second - mean(d$second)
  powers <- "I(second^2) + I(second^3)"
  refits <- Map(
    refit, c("I(x^2)", "I(z^2)", "I(second^2)", powers),
    c("I(first^2)", "I(z^2)", "I(second^2)", powers)
  )
  found <- curvature_test(fit)
  expect_close(found$statistic, vapply(refits, wald, 0))
  expect_close(found$estimate[1:3], vapply(refits[1:3], function(fit) coef(fit)[[6]], 0))
  expect_equal(found$df.residual, unname(vapply(refits, df.residual, 0)))
  smooth <- refit("splines::bs(x, 5)", "splines::bs(first, 5)")
  expect_close(curvature_test(fit, "x", df = 5)$statistic[1], wald(smooth), 1e-7)
  clustered <- curvature_test(with_design(fit, cluster = ~id), "x")
  expected <- estimatr::iv_robust(formula(refits[[1]]), d, clusters = id)
  expect_close(clustered$p.value[1], expected$p.value[[6]])
  d$first <- fitted(lm(x ~ z + g + u1 + u3, d, weights = w))
  weighted <- curvature_test(update(fit, weights = w), "x")
  formula <- y ~ x + z + g + I(x^2) | z + g + u1 + u3 + I(first^2)
  expect_close(weighted$statistic[1], wald(AER::ivreg(formula, data = d, weights = w)))
})

test_that("a curve that the instruments cannot identify is left out", {
  lone <- AER::ivreg(y ~ x | I(u1 > 5), data = d)
  expect_refusal(curvature_test(lone), "x has too few instruments for a curve")
})

test_that("residuals are set only against what is exogenous", {
  squares <- residuals(fit)^2
  koenker <- function(formula) nrow(d) * summary(lm(formula, d))$r.squared
  expect_close(variance_test(fit)$statistic, koenker(squares ~ second))
  expect_close(variance_test(fit, by = ~.)$statistic, koenker(squares ~ first + z + g))
  expect_close(variance_test(fit, by = ~ u1 + u3)$statistic, koenker(squares ~ u1 + u3))
  expect_refusal(variance_test(fit, by = ~ log(x + 9)), "x is endogenous")
  expect_setequal(variance_test(fit, each = TRUE)$term, c("z", "g"))
  for (found in list(residual_trend(fit), marginal_model(fit))) {
    expect_identical(unique(found$term), c("(fitted)", "z", "g"))
    expect_close(found$x[found$term == "(fitted)"], d$second)
  }
})

test_that("a sample's residuals are structural at its own coefficients", {
  model <- read_fit(fit)
  coordinates <- c(0.3, -2, 1, 0, 0.5)
  moved <- coef(fit) + as_coefficients(model, coordinates)
  expected <- d$y - model.matrix(fit, "regressors") %*% moved
  expect_close(sample_model(model, 11:70, coordinates)$working, expected[11:70])
})

test_that("what would treat the fit as least squares is refused", {
  refused <- c(
    "forward_search", "fragility", "cluster_test", "coef_stability", "box_cox", "lack_of_fit",
    "box_tidwell", "structural_dimension", "robust_fit", "gls_fit", "bootstrap_coefs",
    "permutation_test", "cross_validate", "ridge_trace", "best_subsets", "measurement_error"
  )
  for (name in refused) {
    expect_s3_class(expect_usable(name, fit, rownames(d))$value, "regdiag_lacking")
  }
  compared <- compare_fits(iv = fit, ols = lm(y ~ x + z + g, d), diagnoses = FALSE)
  expect_close(compared$std.error[compared$model == "iv"], sqrt(diag(vcov(fit))))
  expect_identical(is.na(summary(compared)$loss), c(TRUE, FALSE))
})
