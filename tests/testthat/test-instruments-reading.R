# What the readers make of fits by two-stage least squares.

d <- instrumented_data()

test_that("the stages' columns are weighted, named and free of aliases", {
  d$w[4] <- 0
  fit <- AER::ivreg(
    y ~ x + z + I(2 * z) + offset(u2) | z + I(2 * z) + u1 + u3 + I(u1 - u3), data = d, weights = w
  )
  found <- read_fit(fit)$instruments()
  weighted <- function(...) `rownames<-`((cbind(...) * sqrt(d$w))[-4, , drop = FALSE], NULL)
  expect_equal(found, list(
    y = drop(weighted(d$y - d$u2)), endogenous = weighted(x = d$x),
    controls = weighted("(Intercept)" = 1, z = d$z), excluded = weighted(u1 = d$u1, u3 = d$u3)
  ))
  expect_match(toString(capture.output(collinearity(fit))), "I(2 * z) = 2 * z", fixed = TRUE)
})

test_that("a control is known by its values, whatever its name among the instruments", {
  d$copy <- 3 * d$z + 1
  found <- read_fit(AER::ivreg(y ~ x + z + z:w | w:z + copy + u1, data = d))$instruments()
  expect_identical(lapply(found[-1], function(x) sort(colnames(x), method = "radix")), list(
    endogenous = "x", controls = c("(Intercept)", "z", "z:w"), excluded = "u1"
  ))
})

test_that("residuals are net of an offset, which AER leaves in its own", {
  shifted <- AER::ivreg(I(y - u2) ~ x + z | z + u1, data = d)
  cases <- case_influence(AER::ivreg(y ~ x + z | z + u1, data = d, offset = u2))
  expect_same_table(cases[-2], case_influence(shifted)[-2])
  expect_close(cases$fitted, fitted(shifted) + d$u2)
})

test_that("without an endogenous regressor the fit is least squares", {
  expected <- case_influence(lm(y ~ x + z, d))
  for (formula in c(y ~ x + z, y ~ x + z | x + z + u1)) {
    fit <- AER::ivreg(formula, data = d)
    expect_same_table(case_influence(fit), expected)
    expect_named(hat_values(fit), c("case", "hat", "mahalanobis"))
    expect_same_table(box_cox(fit), box_cox(lm(y ~ x + z, d)))
  }
})

test_that("a fit that is not identified is refused", {
  formula <- y ~ x + x2 + z | z + u1
  for (fitter in list(AER::ivreg, estimatr::iv_robust)) {
    expect_refusal(hat_values(suppressWarnings(fitter(formula, data = d))), "not identified")
  }
  expect_refusal(hat_values(estimatr::iv_robust(cbind(y, w) ~ x | u1, d)), "several outcomes")
})

test_that("a fit without its frame uses only the data that reproduce it", {
  own <- d
  formula <- y ~ x + poly(z, 2) + g | . - x + u1
  whole <- AER::ivreg(formula, data = own, subset = w > 0.7)
  bare <- update(whole, model = FALSE, y = FALSE)
  robust <- estimatr::iv_robust(y ~ x + z | z + u1, own)
  expect_same_table(case_influence(bare), case_influence(whole))
  own$u1 <- rev(own$u1)
  expect_error(case_influence(bare), class = "regdiag_lost")
  expect_error(case_influence(robust), class = "regdiag_lost")
  bare$data <- d
  expect_same_table(case_influence(bare), case_influence(whole))
})

test_that("a damaged fit is refused", {
  fit <- AER::ivreg(y ~ x + z + g | z + g + u1, data = d, weights = w)
  damages <- list(
    terms = NULL, residuals = 1:3, weights = -d$w, weights = rev(d$w), model = fit$model[-1, ],
    model = fit$model[-2], coefficients = coef(fit) * 2, coefficients = unname(coef(fit)),
    model = altered(fit$model, "u1", 3, NA), model = altered(fit$model, "y", 3, Inf),
    contrasts = "none", coefficients = coef(fit)[-2]
  )
  for (i in seq_along(damages)) {
    damaged <- replace(fit, names(damages)[i], damages[i])
    expect_error(case_influence(damaged), class = "regdiag_error")
  }
})

test_that("iv_robust keeps its own errors and clusters", {
  for (type in c("HC1", "HC2", "classical", "CR2", "stata")) {
    d$own <- if (type %in% c("CR2", "stata")) d$id
    of <- function(data) {
      settings <- list(y ~ x + z | z + u1 + u3, data, weights = quote(w), se_type = type)
      settings$clusters <- if (!is.null(data$own)) quote(own)
      do.call(estimatr::iv_robust, settings)
    }
    joint <- joint_influence(of(d), c("r4", "r9"))
    expect_close(joint$std.error, of(d)$std.error)
    expect_close(joint$std.error.without, of(d[-c(4, 9), ])$std.error)
  }
  expect_same_table(group_influence(of(d))[-1], group_influence(of(d), ~id)[-1])
})
