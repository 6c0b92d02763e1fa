d <- example_data()
d$id <- rep(1:15, 4)
holed <- altered(d, "z", c(3, 20), NA)
fresh <- data.frame(x = c(2, 7), z = c(1.5, 4), w = c(1, 2), g = c("a", "c"))

expect_same_fit <- function(actual, expected, tolerance = 1e-8) {
  testthat::expect_identical(class(actual), class(expected))
  testthat::expect_equal(coef(actual), coef(expected), tolerance = tolerance)
  testthat::expect_equal(fitted(actual), fitted(expected), tolerance = tolerance)
  testthat::expect_equal(vcov(actual), vcov(expected), tolerance = tolerance)
  testthat::expect_lt(nchar(deparse1(actual$call)), 350)
}

# The fit that `code` makes from `gone`, which no longer exists.
without_data <- function(code, data = d) {
  place <- list2env(list(gone = data), parent = parent.frame())
  fit <- eval(substitute(code), place)
  rm("gone", envir = place)
  fit$data <- NULL
  fit
}

test_that("fits made in a loop, in lapply() or by do.call() keep their own cases", {
  fits <- list()
  for (level in c("a", "b")) {
    fits$rows[[level]] <- lm(y ~ x, d[d$g == level, ])
    fits$subset[[level]] <- lm(y ~ x, d, subset = g == level)
    fits$called[[level]] <- do.call(lm, list(y ~ x, d[d$g == level, ]))
  }
  fits$applied <- lapply(split(d, d$g), function(d) lm(y ~ x, d))
  for (fit in lapply(fits, `[[`, "a")) {
    refit <- update_fit(fit, . ~ . + I(x^2) + z)
    expect_same_fit(refit, lm(y ~ x + I(x^2) + z, d[d$g == "a", ]))
    expect_same_fit(update(refit, . ~ . - x), lm(y ~ I(x^2) + z, d[d$g == "a", ]))
  }
})

test_that("names in the call that now mean something else are not read", {
  fits <- list()
  for (name in c("y", "w")) fits[[name]] <- lm(get(name) ~ x, d)
  expect_equal(coef(update_fit(fits$y, . ~ . + z)), coef(lm(y ~ x + z, d)))

  fitter <- glm
  form <- count ~ x
  family <- poisson("sqrt")
  prior <- d$w
  fit <- fitter(form, family, d, weights = prior)
  fitter <- form <- family <- prior <- NULL
  refit <- update_fit(fit, . ~ . + z)
  expect_same_fit(refit, glm(count ~ x + z, poisson("sqrt"), d, weights = w))
  expect_identical(refit$call$family, quote(poisson(link = "sqrt")))

  for (power in 2:3) fits[[power]] <- update_fit(lm(y ~ x, d), . ~ . + I(x^power))
  expect_equal(predict(fits[[2]], fresh), predict(lm(y ~ x + I(x^2), d), fresh))
  expect_refusal(update_fit(fits[[2]], . ~ . + I(z^power)), "`power` has one value")
})

test_that("a degree or a power that a loop has since changed keeps its old values", {
  curves <- powers <- list()
  for (p in 2:3) {
    curves[[p]] <- lm(y ~ poly(x, p), d)
    powers[[p]] <- lm(y ~ I(x^p), d)
  }
  refit <- update_fit(curves[[2]], . ~ . + z)
  expect_equal(predict(refit, fresh), predict(lm(y ~ poly(x, 2) + z, d), fresh))
  expect_warning(refit <- update_fit(powers[[2]], . ~ . + z), "old values of `I\\(x\\^p\\)`")
  expect_equal(fitted(refit), fitted(lm(y ~ I(x^2) + z, d)))
  expect_refusal(update_fit(powers[[2]], . ~ x), "until its constants are as they were")
})

test_that("terms of which only the values are left still fit, update and predict", {
  fit <- without_data(glm(
    count ~ poly(x, 2) + splines::ns(z, 2) + g + offset(log(w)), poisson, gone, subset = id > 2
  ))
  x <- z <- w <- rev(d$x)
  refit <- update_fit(fit, . ~ . - g)
  real <- glm(count ~ poly(x, 2) + splines::ns(z, 2) + offset(log(w)), poisson, d, subset = id > 2)
  expect_same_fit(refit, real)
  expect_equal(predict(refit, fresh), predict(real, fresh))
  smaller <- update(refit, . ~ . - splines::ns(z, 2))
  expect_equal(predict(smaller, fresh), predict(update(real, . ~ . - splines::ns(z, 2)), fresh))
  expect_same_fit(update_fit(refit, . ~ . + g), update(real, . ~ . + g))
  expect_refusal(update_fit(fit, . ~ . + log(x)), "needs `x`.*as `data`")
  expect_refusal(update_fit(fit, weights = 1 / x), "needs `x`")
  expect_same_fit(update_fit(refit, . ~ . + log(x), data = d), update(real, . ~ . + log(x)))
})

test_that("the frame is enough for a new response, or a new function of its variables", {
  fit <- without_data(lm(y ~ x + log(z), gone, weights = 1 / w, offset = sqrt(w)))
  refit <- update_fit(fit, log(.) ~ . + log(x) + I(log(z)^2))
  real <- lm(log(y) ~ x + log(z) + log(x) + I(log(z)^2), d, weights = 1 / w, offset = sqrt(w))
  expect_same_fit(refit, real)
  expect_equal(predict(refit, fresh), predict(real, fresh))
})

test_that("a new variable comes only from data that match", {
  mine <- d
  fit <- lm(y ~ x, mine)
  real <- lm(y ~ x + z, d)
  mine <- mine[order(mine$x), ]
  expect_same_fit(update_fit(fit, . ~ . + z), real)
  rownames(mine) <- rownames(d)
  z <- d$w
  expect_refusal(update_fit(fit, . ~ . + z), "`mine` does not match the fit")
  expect_refusal(update_fit(fit, . ~ . + z, data = mine), "`data` does not match")
  expect_refusal(update_fit(fit, . ~ . + z, data = d["z"]), "none of the fit's variables")
  expect_refusal(update_fit(fit, . ~ . + time), "needs `time`")
  expect_same_fit(update_fit(fit, . ~ . + z, data = d), real)
  expect_same_fit(update_fit(fit, "~ . + I(x^2)"), lm(y ~ x + I(x^2), d))
})

test_that("missing values neither add cases nor remove them", {
  fit <- lm(y ~ x + z, holed, na.action = na.exclude)
  refit <- update_fit(fit, . ~ poly(x, 2) + g)
  real <- lm(y ~ poly(x, 2) + g, d[-c(3, 20), ])
  expect_equal(coef(refit), coef(real))
  expect_identical(is.na(residuals(refit)), is.na(residuals(fit)))
  expect_identical(is.na(residuals(update(refit, . ~ . - g))), is.na(residuals(fit)))
  expect_length(residuals(update_fit(refit, na.action = na.omit)), 58)
  expect_same_fit(
    update_fit(fit, subset = id != 1),
    lm(y ~ x + z, holed, subset = id != 1, na.action = na.exclude)
  )
  whole <- lm(y ~ x, holed)
  expect_refusal(update_fit(whole, . ~ . + z), "`z` is missing .* cases r3 and r20")
  expect_refusal(update_fit(whole, . ~ . + poly(z, 2)), "`z` is missing")
  expect_same_fit(update_fit(whole, . ~ . + z, subset = !is.na(z)), lm(y ~ x + z, holed))
})

test_that("weights, an offset and a subset can be changed on purpose", {
  fit <- lm(y ~ x + z, holed, subset = g != "a")
  real <- lm(y ~ x + z, holed, subset = g != "a", weights = w, offset = log(w))
  expect_same_fit(update_fit(fit, weights = w, offset = log(w)), real)
  expect_same_fit(update_fit(fit, weights = weights(real), offset = log(d$w)), real)
  expect_same_fit(update_fit(real, weights = NULL, offset = NULL), fit)
  expect_same_fit(lapply(list(fit), update_fit, weights = w, offset = log(w))[[1]], real)
  expect_refusal(update_fit(fit, weights = 1:7), "has 7 values, but the fit has 38 cases")

  fewer <- lm(y ~ x + z, holed[-5, ], subset = g != "a")
  is_wanted <- seq_len(60) != 5
  for (subset in list(-5, is_wanted, rownames(d)[-5], -which(residuals(fit) == resid(fit)["r5"]))) {
    expect_equal(coef(update_fit(fit, subset = subset)), coef(fewer))
  }
  expect_equal(coef(update_fit(fit, subset = x > 0 & is_wanted)), coef(fewer))
  expect_refusal(update_fit(fit, subset = g == "a"), "keeps none")
  expect_refusal(update_fit(fit, subset = c(2, 2)), "without repeats")

  prior <- d$w
  weighted <- lm(y ~ x, d, weights = prior)
  prior <- d$z
  expect_same_fit(update_fit(weighted, weights = prior), lm(y ~ x, d, weights = z))
})

test_that("an offset stays until it is taken out", {
  fit <- glm(count ~ x + offset(log(w)), poisson, d)
  expect_same_fit(update_fit(fit, . ~ 1), glm(count ~ offset(log(w)), poisson, d))
  expect_same_fit(update_fit(fit, . ~ . - offset(log(w))), glm(count ~ x, poisson, d))
})

test_that("any way of writing a model is refitted", {
  zeros <- altered(d, "w", 1:2, 0)
  expect_same_fit(
    update_fit(lm(y ~ x, zeros, weights = w), . ~ . + z), lm(y ~ x + z, zeros, weights = w)
  )
  expect_same_fit(update_fit(lm(y ~ ., d[c("y", "x", "g")]), . ~ . - g), lm(y ~ x, d))
  expect_same_fit(
    update_fit(lm(d$y ~ d$x), . ~ . + I(d$x^2) + d$z), lm(d$y ~ d$x + I(d$x^2) + d$z)
  )
  odd <- data.frame(`my y` = d$y, `my x` = d$x, `a %s` = d$g, check.names = FALSE)
  expect_same_fit(
    update_fit(without_data(lm(`my y` ~ log(`my x`) + `a %s`, gone), odd), log(.) ~ .),
    lm(log(`my y`) ~ log(`my x`) + `a %s`, odd)
  )
  coding <- list(g = "contr.sum")
  fit <- lm(y ~ x + g, d, contrasts = coding)
  coding <- NULL
  expect_same_fit(update_fit(fit, . ~ . + z), lm(y ~ x + g + z, d, contrasts = list(g = contr.sum)))
  expect_same_fit(update_fit(fit, . ~ . - g), lm(y ~ x, d))
  expect_same_fit(
    update_fit(without_data(glm(cbind(k, 10 - k) ~ x, binomial, gone)), family = quasibinomial),
    glm(cbind(k, 10 - k) ~ x, quasibinomial, d)
  )
})

test_that("a fit without `data` reads the workspace only while that matches", {
  y <- d$y
  x <- d$x
  z <- d$z
  fit <- lm(y ~ log(x))
  real <- lm(y ~ log(x) + x + z)
  expect_same_fit(update_fit(update_fit(fit, . ~ . + x), . ~ . + z), real)
  y <- rev(y)
  expect_refusal(update_fit(fit, . ~ . + z), "the workspace does not match")
  expect_equal(coef(update_fit(fit, . ~ 1))[[1]], mean(d$y))
})

test_that("a fit without its frame needs data that give it again", {
  mine <- holed
  fit <- lm(y ~ x:g + z, mine, weights = w, model = FALSE)
  real <- lm(y ~ x:g, d[-c(3, 20), ], weights = w)
  expect_same_fit(update_fit(fit, . ~ . - z), real)
  mine$x[7] <- 5
  expect_refusal(update_fit(fit, . ~ . - z), "does not keep its data, and `mine` does not give")
  expect_same_fit(update_fit(fit, . ~ . - z, data = holed), real)
})

test_that("a family makes a GLM, and finds the starting values that it needs", {
  expect_same_fit(update_fit(lm(count ~ x, d), family = poisson), glm(count ~ x, poisson, d))
  stale <- glm(count ~ x, poisson, d, start = c(1, 0))
  expect_same_fit(update_fit(stale, . ~ . + z), glm(count ~ x + z, poisson, d))

  form <- case ~ spontaneous + induced + age
  expect_error(glm(form, binomial("log"), infert), "starting values")
  risks <- update_fit(glm(form, binomial, infert), family = binomial("log"))
  by_hand <- function(form, start) {
    suppressWarnings(glm(form, binomial("log"), infert, start = start, maxit = 200))
  }
  expect_equal(deviance(risks), deviance(by_hand(form, c(-1, 0, 0, 0))), tolerance = 1e-6)
  smaller <- deviance(by_hand(case ~ spontaneous + induced, c(-1, 0, 0)))
  suppressWarnings({
    expect_equal(deviance(update(risks, . ~ . - age)), smaller, tolerance = 1e-6)
    expect_equal(drop1(risks)["age", "Deviance"], smaller, tolerance = 1e-6)
  })

  zeros <- altered(d, "y", 1:3, 0)
  expect_same_fit(
    update_fit(lm(y ~ x, zeros), family = gaussian("log")),
    glm(y ~ x, gaussian("log"), zeros, start = c(2, 0)), 1e-4
  )
})

test_that("the call names the data when that is safe, and holds them otherwise", {
  refit <- update_fit(glm(am ~ wt, binomial, mtcars, subset = cyl > 4), . ~ . + qsec - wt)
  expect_identical(
    deparse1(refit$call),
    "glm(formula = am ~ qsec, family = binomial, data = mtcars, subset = cyl > 4)"
  )
  refit <- update_fit(lm(Ozone ~ Wind, airquality), . ~ . + Temp)
  expect_identical(refit$call$data, quote(airquality))
  refit <- update_fit(lm(Ozone ~ Solar.R, airquality), . ~ . + Temp)
  expect_identical(nobs(update(refit, . ~ . - Solar.R)), 111L)
})

test_that("other tools and the diagnostics see an ordinary fit", {
  skip_if_not_installed("car")
  fit <- lm(y ~ x + z, holed, subset = id > 1)
  refit <- update_fit(fit, . ~ . + g)
  real <- lm(y ~ x + z + g, holed, subset = id > 1)
  expect_equal(anova(fit, refit), anova(fit, real))
  expect_equal(drop1(refit), drop1(real))
  expect_equal(car::Anova(refit), car::Anova(real))
  expect_equal(model.frame(refit), model.frame(real), ignore_attr = "terms")
  expect_equal(robust_se(refit, cluster = ~id)$std.error, robust_se(real, cluster = ~id)$std.error)
})

test_that("a saved result works in a new process", {
  fit <- local(envir = new.env(parent = globalenv()), {
    lm(Ozone ~ log(Wind) + Solar.R, transform(airquality, Wind = Wind + 1), na.action = na.exclude)
  })
  refit <- update_fit(fit, stats::as.formula("log(.) ~ .", globalenv()))
  answer <- in_new_process(input = refit, quote({
    smaller <- update(input, . ~ . - Solar.R)
    list(predict(smaller, data.frame(Wind = 5)), length(residuals(smaller)))
  }))
  real <- lm(log(Ozone) ~ log(Wind), transform(na.omit(airquality), Wind = Wind + 1))
  expect_equal(answer, list(predict(real, data.frame(Wind = 5)), 153L))
})

test_that("the fit, its data and the workspace are left alone", {
  place <- list2env(list(mine = holed), parent = globalenv())
  fit <- evalq(lm(y ~ log(x) + z, mine), place)
  before <- serialize(fit, NULL)
  names <- ls(globalenv(), all.names = TRUE)
  update_fit(fit, . ~ . + g, weights = d$w, subset = x > 2)
  expect_identical(serialize(fit, NULL), before)
  expect_identical(ls(globalenv(), all.names = TRUE), names)
})

test_that("other classes that keep a frame are refitted without their data", {
  for (package in c("MASS", "mgcv", "robustbase")) skip_if_not_installed(package)
  expect_refit <- function(code, tolerance = 1e-6) {
    code <- substitute(code)
    withr::local_seed(1)
    fit <- eval(bquote(without_data(.(code), holed)))
    gone <- d[-c(3, 20), ]
    code[[2]] <- update(eval(code[[2]]), . ~ . - z + I(x^2))
    real <- eval(code)
    refit <- update_fit(fit, . ~ . - z + I(x^2))
    expect_same_fit(refit, real, tolerance)
    expect_equal(predict(refit, fresh), predict(real, fresh), tolerance = tolerance)
  }
  expect_refit(aov(y ~ g + x + z, gone))
  expect_refit(lm(cbind(y, k) ~ x + log(w) + z, gone))
  expect_refit(MASS::glm.nb(count ~ x + log(w) + z, gone, link = sqrt), 1e-4)
  expect_refit(MASS::rlm(y ~ x + log(w) + z, gone, psi = MASS::psi.bisquare))
  expect_refit(robustbase::lmrob(y ~ x + log(w) + z, gone), 1e-4)
  expect_refit(mgcv::gam(count ~ x + s(log(w), k = 4) + z, poisson, gone, method = "REML"))
  expect_refit(mgcv::bam(y ~ x + s(w, k = 4) + z, data = gone))
})

test_that("a negative binomial fit starts from the old means", {
  skip_if_not_installed("MASS")
  form <- Days ~ Sex + Age + Eth * Lrn
  refit <- update_fit(MASS::glm.nb(Days ~ Sex + Age, MASS::quine), form, link = identity)
  real <- MASS::glm.nb(form, MASS::quine, link = identity, start = c(16, numeric(7)))
  expect_equal(logLik(refit), logLik(real), tolerance = 1e-6)
})

test_that("a setting that the fit does not keep must give the same fit again", {
  skip_if_not_installed("mgcv")
  penalty <- 3
  fit <- mgcv::gam(y ~ s(x, k = 6), data = d, gamma = penalty)
  real <- mgcv::gam(y ~ s(x, k = 6) + z, data = d, gamma = 3)
  expect_same_fit(update_fit(fit, . ~ . + z), real)
  penalty <- 1
  expect_refusal(update_fit(fit, . ~ . + z), "`gamma = penalty`.*Pass `gamma` again")
  expect_same_fit(update_fit(fit, . ~ . + z, gamma = 3), real)
})

test_that("gls() and nls() fits are refitted", {
  skip_if_not_installed("nlme")
  mine <- holed
  by_id <- nlme::corCompSymm(form = ~ 1 | id)
  fit <- nlme::gls(y ~ x + z, mine, by_id, na.action = na.omit)
  real <- nlme::gls(y ~ x + g, d[-c(3, 20), ], by_id)
  expect_equal(vcov(update_fit(fit, . ~ . - z + g)), vcov(real))
  curve <- nls(y ~ a + b * log(x) + z^c, mine, list(a = 5, b = 3, c = 1))
  start <- list(a = 1, b = 3, c = 1)
  expect_same_fit(
    update_fit(curve, . ~ a + b * log(x) + c * w, start = start),
    nls(y ~ a + b * log(x) + c * w, d[-c(3, 20), ], start), 1e-5
  )
  mine$id <- rep(1:15, each = 4)
  expect_refusal(update_fit(fit, . ~ . + g), "does not give the same fit")
  mine <- NULL
  expect_same_fit(
    update_fit(curve, . ~ a + b * log(x)), nls(y ~ a + b * log(x), d[-c(3, 20), ], start[1:2]), 1e-5
  )
})

test_that("what cannot be refitted is refused with the reason", {
  fit <- lm(y ~ x, d)
  expect_refusal(update_fit(d), "of class data.frame")
  expect_refusal(update_fit(NULL), "`fit` is NULL")
  expect_refusal(update_fit(aov(y ~ x + Error(g), d)), "of class aovlist")
  expect_refusal(update_fit(structure(fit, class = c("other", "lm"))), "of class other")
  expect_refusal(update_fit(fit, 3), "`formula` must be a formula")
  expect_refusal(update_fit(fit, . ~ ., d), "need names, but `d` has none")
  expect_refusal(update_fit(fit, . ~ I(1 / (id - 1))), "infinite for cases r1, r16, r31 and r46")
  expect_refusal(update_fit(fit, wieghts = w), "`wieghts` cannot be evaluated")
  expect_refusal(update_fit(partitioned_fit(y ~ x, split(d, d$g), identity)), "partitioned_fit")
  expect_refusal(update_fit(fit, data = 3), "`data` must be a data frame")
  expect_refusal(update_fit(fit, family = binomial), "could not fit the new model: y values")
})

test_that("every awkward fit is made again from its own cases", {
  cells <- awkward_fits()
  # A refit starts from the old means, so these two carry on from where their fitter stopped.
  optima <- list(
    not_converged = glm(count ~ x + z + g, poisson, d, control = list(epsilon = 1e-12)),
    negative_binomial = cells$negative_binomial$fit
  )
  for (name in names(cells)) {
    refit <- suppressWarnings(update_fit(cells[[name]]$fit, . ~ .))
    whole <- cells[[name]]$whole
    expect_identical(nobs(refit), nobs(whole), label = name)
    if (name %in% names(optima)) {
      expect_lte(AIC(refit), AIC(whole) + 1e-8, label = name)
      expect_gte(AIC(refit), AIC(optima[[name]]) - 1e-6, label = name)
    } else {
      expect_equal(unname(coef(refit)), unname(coef(whole)), tolerance = 1e-8, label = name)
      expect_equal(fitted(refit), fitted(whole), tolerance = 1e-8, label = name)
    }
  }
})

test_that("a manova fit, and a curve whose formula names its data frame, are refitted", {
  flowers <- datasets::iris
  fit <- manova(cbind(Sepal.Length, Petal.Length) ~ Species, flowers)
  larger <- update_fit(fit, . ~ . + Sepal.Width)
  expect_s3_class(larger, "manova")
  expect_close(coef(larger), coef(lm(fit$model[[1]] ~ Species + Sepal.Width, flowers)))
  muscle <- MASS::muscle
  formula <- Length ~ cbind(model.matrix(~ Strip - 1, muscle), rho^Conc)
  curve <- nls(formula, muscle, list(rho = 0.1), algorithm = "plinear")
  expect_close(fitted(update_fit(curve)), fitted(curve), 1e-5)
})
