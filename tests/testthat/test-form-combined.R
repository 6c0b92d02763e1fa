d <- example_data()

test_that("a combined component is the sum of its terms, against the variable itself", {
  shapes <- list(
    c("x", "I(x^2)", "I(x^3)"), c("log(x)", "I(log(x)^2)"), c("I(x^2)", "sqrt(x)"),
    c("sin(2 * pi * x/9)", "cos(2 * pi * x/9)"), c("poly(x, 2)", "I(x > 5)"),
    c("x", "pmax(x - 4, 0)"), c("x", "I(x > 5)", "x:I(x > 5)")
  )
  for (terms in shapes) {
    formula <- reformulate(c("z", terms, "g"), "count")
    for (fit in list(lm(formula, d, weights = w), glm(formula, poisson, d))) {
      result <- component_residual(fit, data = d, combine = TRUE)
      expect_identical(unique(result$term), c("z", "x", "g"))
      own <- result[result$term == "x", ]
      expected <- unname(rowSums(predict(fit, type = "terms")[, terms]))
      expect_close(own$x, d$x)
      expect_close(own$component, expected)
      expect_close(own$partial.residual, expected + unname(residuals(fit, "working")))
    }
  }
})

test_that("one curve is the same however its terms are written", {
  apart <- lm(y ~ x + I(x^2) + z * g, d)
  whole <- lm(y ~ poly(x, 2) + z * g, d)
  for (type in c("linear", "augmented", "ceres")) {
    for (by in list(NULL, "g")) {
      table <- function(...) {
        result <- as.data.frame(component_residual(..., type = type, by = by, band = TRUE))
        result[!grepl("term|smooth", names(result))]
      }
      expect_equal(
        table(apart, "I(x^2)", original = TRUE, combine = TRUE), table(whole, "poly(x, 2)")
      )
    }
  }
})

test_that("a combined effect and its band are those of the effects package", {
  skip_if_not_installed("effects")
  fit <- lm(mpg ~ (hp + I(hp^2)) * am + wt, transform(mtcars, am = factor(am)))
  result <- component_residual(fit, "hp", band = TRUE, combine = TRUE)
  peer <- effects::Effect(c("hp", "am"), fit, xlevels = list(hp = sort(unique(mtcars$hp))))
  peer <- as.data.frame(peer)
  peer <- peer[match(paste(mtcars$hp, mtcars$am), paste(peer$hp, peer$am)), ]
  expect_close(c(result$effect, result$conf.low), c(peer$fit, peer$lower))
})

test_that("a sharp curve that is right stays within the band of its smooth", {
  withr::local_seed(1)
  x <- runif(2000, -1, 1)
  y <- 20 * x^2 + rnorm(2000)
  results <- list(
    component_residual(lm(y ~ x + I(x^2)), combine = TRUE), component_residual(lm(y ~ poly(x, 2)))
  )
  for (result in results) {
    band <- drawn_by(plot(result), "C_polygon")[[1]]
    fitted <- approx(result$x, result$component, band[[1]], rule = 2)$y
    side <- rep(c(1, -1), each = length(fitted) / 2)
    expect_gt(mean(side * (fitted - band[[2]]) > 0), 0.95)
  }
})

test_that("terms that are no function of one variable stay apart", {
  previous <- function(x) c(0, x[-length(x)])
  others <- c("previous(x)", "cumsum(x)", "I(x^z)", "ifelse(x > 5, z, 0)", "x:z")
  for (term in c(others, "poly(x, z, degree = 2)")) {
    fit <- lm(reformulate(c("log(x)", term), "y"), d)
    expect_identical(component_residual(fit, combine = TRUE), component_residual(fit))
  }
})

test_that("a variable that is gone is undone, or asked for", {
  fit <- lm(y ~ log(x) + I(log(x)^2), identity(d))
  expect_close(component_residual(fit, "x", combine = TRUE)$x, d$x)
  waves <- lm(y ~ sin(x) + cos(x), identity(d))
  expect_refusal(component_residual(waves, combine = TRUE), "Pass its data frame as `data`")
  expect_refusal(component_residual(fit, combine = "yes"), "`combine` must be")
})

is_answered <- function(cell) is.null(cell$refuses$component_residual) && !isTRUE(cell$is_large)
cells <- Filter(is_answered, awkward_fits())

test_that("no term of an awkward fit is lost or counted twice", {
  for (cell in cells) {
    totals <- function(...) {
      result <- quietly(component_residual(cell$fit, ...))
      rowSums(matrix(result$component, ncol = length(unique(result$term))))
    }
    expect_equal(totals(combine = TRUE), totals())
  }
})

test_that("an awkward fit with a square added has one right curve", {
  squared <- function(cell) {
    curved <- if ("x" %in% labels(terms(cell$whole)) && !isTRUE(cell$is_exact)) {
      outcome_of(suppressWarnings(update_fit(cell$whole, . ~ . + I(x^2))))$value
    }
    if (inherits(curved, "lm") && !anyNA(coef(curved)[c("x", "I(x^2)")])) {
      list(fit = curved, tolerance = cell$tolerance %||% 1e-8)
    }
  }
  curved <- Filter(length, lapply(cells, squared))
  expect_gt(length(curved), 40)
  for (cell in curved) {
    design <- design_of(cell$fit)
    own <- drop(design$x[, c("x", "I(x^2)")] %*% coef(cell$fit)[c("x", "I(x^2)")])
    result <- quietly(component_residual(cell$fit, "x", combine = TRUE))
    expect_close(
      result$component[match(design$cases, result$case)],
      unname(own - mean(own) * attr(cell$fit$terms, "intercept")), cell$tolerance
    )
    expect_gt(length(expect_silent(drawn_by(plot(result)))), 0)
  }
})
