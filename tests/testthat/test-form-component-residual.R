lowess_of <- function(panel, span = 0.5, rounds = 3, delta = 0) {
  smooth <- lowess(panel$x, panel$partial.residual, span, rounds, delta)
  smooth$y[rank(panel$x, ties.method = "first")]
}

test_that("partial residuals equal those of stats", {
  d <- example_data()
  for (fit in list(lm(y ~ x + poly(z, 2) + g, d, weights = w), glm(yes ~ x + g, binomial, d))) {
    result <- component_residual(fit)
    own <- c("case", "term", "x", "level", "component", "partial.residual", "smooth")
    expect_named(result[1:7], own)
    expect_close(result$partial.residual, residuals(fit, "partial"))
    expect_close(result$component, predict(fit, type = "terms"))
  }
})

test_that("a linear model's smooth is lowess(), exactly on few cases", {
  d <- altered(example_data(400), "y", c(5, 50), 60)
  for (span in c(0.1, 0.5, 1)) {
    for (formula in c(y ~ x, y ~ z, y ~ round(x, 1))) {
      panel <- component_residual(lm(formula, d), span = span)
      expect_close(panel$smooth, lowess_of(panel, span), 1e-6)
    }
  }
})

test_that("on many cases it is within a thousandth of the noise, however skewed x is", {
  d <- example_data(40000)
  d$y <- d$y + withr::with_seed(1, rt(40000, 2))
  for (formula in c(y ~ x, y ~ round(x), y ~ I(x + 50 * (x > 8)))) {
    panel <- component_residual(lm(formula, d), span = 0.4)
    exact <- lowess_of(panel, 0.4, delta = 0.005)
    expect_lt(max(abs(panel$smooth - exact)), 1e-3 * mad(panel$partial.residual - exact))
  }
  panel <- component_residual(lm(y ~ z, d[1:6000, ]))
  exact <- lowess_of(panel)
  expect_lt(max(abs(panel$smooth - exact)), 1e-3 * sd(panel$partial.residual - exact))
})

test_that("a GLM's smooth is loess() with the working weights and no robustness", {
  for (n in c(300, 30000)) {
    fit <- glm(yes ~ x + z, binomial, example_data(n))
    panel <- as.data.frame(component_residual(fit, "x"))
    peer <- loess(
      partial.residual ~ x, panel, fit$weights,
      span = 0.5, degree = 1, control = loess.control(statistics = "none")
    )
    peer$pars$surface <- "direct"
    rows <- seq(1, n, length.out = 300)
    exact <- predict(peer, panel[rows, ])
    expect_lt(max(abs(panel$smooth[rows] - exact)), if (n <= 1000) 1e-8 else 1e-3)
  }
})

test_that("one wild x leaves the smooth of the other cases alone", {
  d <- example_data(20000)
  smooth <- function(data) {
    panel <- component_residual(lm(y ~ x, data))
    (panel$smooth - panel$partial.residual)[2:20000]
  }
  expect_lt(max(abs(smooth(altered(d, "x", 1, 99999999)) - smooth(d))), 2e-3)
})

test_that("x is the underlying variable of a polynomial or spline", {
  d <- example_data()
  d$x <- round(d$x, 2)
  terms <- c(
    "poly(x, 3)", "stats::poly(x, degree = 2)", "poly(x, 8, raw = TRUE)", "poly(x, 1)",
    "poly(degree = 2, x = x)", "splines::ns(df = 3, x = x)",
    "splines::ns(x, df = 4)", "splines::bs(x, df = 6)", "splines::bs(x, knots = 5, degree = 1)"
  )
  for (term in terms) {
    for (model in c(TRUE, FALSE)) {
      fit <- lm(reformulate(c(term, "g"), "y"), d, subset = z > 2, model = model)
      result <- component_residual(fit, term)
      expect_close(result$x, d[result$case, "x"], 1e-11)
      expect_identical(about(result)$axes[[1]]$label, "x")
    }
  }
})

test_that("other terms get a sensible axis", {
  d <- example_data()
  panel <- function(formula, term = 1) {
    fit <- lm(formula, d)
    component_residual(fit, labels(fit$terms)[term])
  }
  expect_identical(panel(y ~ log(x))$x, log(d$x))
  expect_identical(panel(y ~ x:z)$x, d$x * d$z)
  expect_identical(panel(y ~ g)$level, as.character(d$g))
  crossed <- panel(y ~ x * g, 3)
  expect_identical(list(crossed$x, crossed$level), list(d$x, as.character(d$g)))
  expect_identical(panel(y ~ g * I(w > 1), 3)$level, paste(d$g, d$w > 1, sep = ":"))
  others <- c(
    y ~ cbind(x, z), y ~ poly(x, z, degree = 2), y ~ poly(x, z, raw = TRUE),
    y ~ poly(x, 2, simple = TRUE)
  )
  for (formula in others) {
    expect_close(panel(formula)$x, panel(formula)$component)
  }
})

test_that("bad terms and spans are refused, and an aliased term is left out", {
  fit <- lm(y ~ x + I(2 * x), example_data())
  expect_output(print(component_residual(fit)), "Left out: I\\(2 \\* x\\) is aliased")
  expect_refusal(component_residual(fit, "I(2 * x)"), "aliased")
  expect_refusal(component_residual(fit, "z"), "no term z")
  for (span in list(0, 1.5, NA, "a", c(0.2, 0.4))) {
    expect_refusal(component_residual(fit, span = span), "`span` must be")
  }
})

test_that("a smooth that passes through its few points takes none of them for an outlier", {
  for (seed in 1:30) {
    d <- withr::with_seed(seed, data.frame(x = rlnorm(7), y = rnorm(7)))
    result <- component_residual(lm(y ~ x, d))
    # Each window of three gives weight to two points.
    expect_close(result$smooth, result$partial.residual, 1e-6)
  }
})
