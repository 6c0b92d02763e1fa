# The first finding is a curve in `term`, whose advice starts with this `code` and clears it.
expect_mended_curve <- function(fit, term, code) {
  found <- diagnose(fit)
  expect_identical(c(found$check[1], found$status[1]), c("nonlinearity", "problem"))
  expect_identical(found$term[1], term)
  expect_match(found$code[1], paste0("update_fit(fit, ", code), fixed = TRUE)
  expect_false("problem" %in% told_by(eval(str2lang(found$recheck[1])), "nonlinearity")$status)
  invisible(found)
}

curve_problems <- function(fit) {
  findings <- run_checks(gather_evidence(fit, list(
    limits = as.list(formals(diagnose))[2:6], home = globalenv()
  )), "nonlinearity")[[1]]$findings
  sum(vapply(findings, is_problem, NA))
}

test_that("the simplest shape that is enough is advised for an ordinal fit", {
  d <- form_predictors(1000, 21)
  truths <- with(d, list(x + 0.5 * x^2, 1.2 * log(z), x * (g == 2) * 2, 2 * sin(1.3 * w)))
  terms <- c("x", "z", "x:g", "w")
  codes <- c(". ~ . + I(x^2))", ". ~ . - z + log(z))", ". ~ . + x:g)", ". ~ . - w + splines::ns(w")
  for (i in 1:4) {
    d$y <- graded_by(truths[[i]])
    expect_mended_curve(MASS::polr(y ~ x + z + w + g, d), terms[i], codes[i])
  }
})

test_that("a curve's size is the fall in deviance over what the slopes would then explain", {
  d <- form_predictors(800, 22)
  d$y <- graded_by(d$x + 0.4 * d$x^2)
  fit <- ordinal::clm(y ~ x + w, data = d)
  fall <- 2 * c(logLik(update(fit, ~ . + I(x^2))) - logLik(fit))
  explained <- drop(fit$beta %*% solve(vcov(fit)[4:5, 4:5], fit$beta))
  expect_equal(diagnose(fit)$size[1], fall / (explained + fall), tolerance = 1e-6)
})

test_that("a multinomial curve is found whatever the baseline, and a log beats a square", {
  d <- form_predictors(800, 23)
  d$y <- chosen_by(d$x, 1.2 * log(d$z), -0.8 * log(d$z))
  sizes <- vapply(c("1", "3"), FUN.VALUE = 0, function(baseline) {
    d$y <- relevel(d$y, baseline)
    fit <- nnet::multinom(y ~ x + z + g, d, trace = FALSE, reltol = 1e-14, maxit = 1000)
    expect_mended_curve(fit, "z", ". ~ . - z + log(z))")$size[1]
  })
  expect_equal(sizes[[1]], sizes[[2]], tolerance = 1e-4)
})

test_that("a curve in one part of a count is named, and mended in that part alone", {
  d <- form_predictors(1000, 24)
  d$y <- counted_by(1.5 + 0.4 * d$x - 0.3 * d$x^2, d$x - 1)
  found <- expect_mended_curve(pscl::zeroinfl(y ~ x + w, d), "count_x", ". ~ . + I(x^2) | .)")
  expect_match(found$finding[1], "^The effect of x in the count part is more curved")
  expect_false("zero_x" %in% found$term)
  d$y <- counted_by(2 + 0.2 * d$x, d$x^2 - 1.5)
  found <- expect_mended_curve(pscl::hurdle(y ~ x + w, d), "zero_x", ". ~ . | . + I(x^2))")
  expect_identical(found$remedy[1], "Add I(x^2) in the zero part.")
})

test_that("a simpler curve is not advised if what it leaves would matter", {
  d <- form_predictors(6000, 27)
  d$y <- graded_by(0.1 * d$w - 0.025 * (d$w - 5.5)^2)
  fit <- ordinal::clm(y ~ w, data = d)
  lead <- 2 * c(logLik(update(fit, ~ . + I(w^2))) - logLik(update(fit, ~ I(1 / w))))
  # A linear model's search would give up so much for the simpler shape.
  expect_lt(lead, thresholds$close_fit * 6000)
  expect_mended_curve(fit, "w", ". ~ . + I(w^2))")
})

test_that("a curve is found in a sample of many cases", {
  d <- form_predictors(12000, 25)
  d$y <- graded_by(d$x + 0.4 * d$x^2)
  expect_mended_curve(ordinal::clm(y ~ x + w, data = d), "x", ". ~ . + I(x^2))")
})

test_that("a few wrong cases make no curve", {
  d <- form_predictors(300, 26)
  d$y <- graded_by(1.5 * d$x)
  d[1:3, c("x", "y")] <- list(c(7, 8, 9), "a")
  fit <- ordinal::clm(y ~ x + w, data = d)
  expect_lt(anova(fit, update(fit, ~ . + I(x^2)))[2, "Pr(>Chisq)"], 1e-8)
  found <- told_by(diagnose(fit), "nonlinearity")
  expect_identical(found$status, "note")
  expect_setequal(found$cases[[1]], c("1", "2", "3"))
  expect_match(found$finding, "But it rests on cases")
})

test_that("overdispersion, clusters and sampling weights make no curve", {
  made <- list(
    function(d) {
      d$y <- counted_by(2.5 + 0.5 * d$x, -1, size = 1.5)
      pscl::zeroinfl(y ~ x + z + w | 1, d)
    },
    function(d) {
      d$id <- gl(20, 25)
      d$w <- rnorm(20)[d$id]
      d$y <- graded_by(d$x + 2 * rnorm(20)[d$id])
      with_design(ordinal::clm(y ~ x + w, data = d), cluster = d$id)
    },
    function(d) {
      d$y <- graded_by(d$x)
      d$weight <- rlnorm(500, sdlog = 1.3)
      ordinal::clm(y ~ x + z + w, data = d, weights = weight)
    }
  )
  for (make in made) {
    problems <- vapply(1:12, function(seed) curve_problems(make(form_predictors(500, seed))), 0)
    expect_identical(sum(problems), 0)
  }
})

test_that("a fit without finite slopes, or with nothing to bend, says so", {
  separated <- nnet::multinom(Species ~ ., iris, trace = FALSE)
  found <- suppressWarnings(diagnose(separated))
  for (check in c("nonlinearity", "collinearity")) {
    expect_match(told_by(found, check)$finding, "needs finite estimates")
  }
  saturated <- ordinal::clm(rating ~ temp * contact, data = ordinal::wine)
  expect_identical(told_by(diagnose(saturated), "nonlinearity")$status, "skipped")
})

test_that("a jump in the zero part is shown along its term, and not sent to gam()", {
  # Those without a card spend nothing.
  utils::data("CreditCard", package = "AER", envir = environment())
  fit <- pscl::hurdle(reports ~ active | active + splines::ns(expenditure, 4), CreditCard)
  found <- as.data.frame(diagnose(fit))
  row <- found[grepl("No spline", found$remedy), ]
  expect_match(row$remedy, "Look for a jump")
  shown <- eval(str2lang(row$code)[[2]])
  expect_equal(unique(shown$term), "zero: splines::ns(expenditure, 4)")
  mended <- diagnose(update_fit(fit, . ~ . | active + I(expenditure == 0)))
  expect_false(any(grepl("expenditure", mended$finding)))
})
