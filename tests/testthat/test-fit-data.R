# Variables from outside the model: which data frame they come from, and whether it is the fit's.

panel <- withr::with_seed(1, {
  d <- data.frame(id = rep(1:40, each = 10), x = rep(rexp(40), each = 10))
  d$y <- d$x * exp(rnorm(40)[d$id] + rnorm(400, 0, 0.3))
  transform(d, kind = sample(letters[1:3], 400, TRUE), won = y > x)
})
shuffled <- withr::with_seed(2, `rownames<-`(panel[sample(400), ], NULL))
clustered <- function(fit, ...) robust_vcov(fit, "CR1", cluster = ~id, ...)

test_that("a data frame in another order is refused, however the variables enter the fit", {
  fits <- list(
    lm(log(y) ~ log(x), panel), lm(scale(y) ~ poly(x, 2), panel), lm(panel$y ~ panel[["x"]]),
    glm(factor(won) ~ kind, binomial, panel), lm(log(y) ~ splines::ns(x, 3), panel, model = FALSE),
    lm(panel[, "y"] ~ 1),
    glm(cbind(won + 1, 2) ~ cut(x, 3), binomial, panel, subset = x > 0.2)
  )
  for (fit in fits) {
    expect_refusal(clustered(fit, data = shuffled), "`data` does not match the fit")
    ids <- panel[names(fit$residuals), "id"]
    expect_identical(clustered(fit, data = panel), robust_vcov(fit, "CR1", cluster = ids))
    expect_identical(clustered(fit, data = panel[400:1, ]), clustered(fit, data = panel))
  }
})

test_that("two exchanged rows, or one changed variable, are enough for a refusal", {
  fit <- lm(log(y) ~ x + kind, panel)
  exchanged <- `rownames<-`(panel[replace(1:400, c(7, 333), c(333, 7)), ], NULL)
  expect_refusal(clustered(fit, data = exchanged), "other values of log[(]y[)]")
  expect_refusal(clustered(fit, data = transform(panel, x = 2 * x)), "other values of x[.]")
  expect_refusal(clustered(fit, data = panel[-3, ]), "no row for case 3")
})

test_that("rows that differ only in their weights or offsets are told apart", {
  sorted <- `rownames<-`(panel[order(panel$won), ], NULL)
  resorted <- `rownames<-`(sorted[order(sorted$won, sorted$y), ], NULL)
  fits <- list(lm(won ~ 1, sorted, weights = y), glm(won ~ 1, poisson, sorted, offset = log(y)))
  for (fit in fits) {
    expect_refusal(clustered(fit, data = resorted), "other values of [(](weights|offset)[)]")
    expect_identical(clustered(fit, data = sorted), clustered(fit))
  }
})

test_that("the same values in another type are accepted", {
  fit <- lm(y ~ x + kind, panel)
  file <- withr::local_tempfile()
  write.csv(panel, file, row.names = FALSE)
  copies <- list(read.csv(file, stringsAsFactors = TRUE), transform(panel, kind = toupper(kind)))
  for (copy in copies) {
    expect_identical(clustered(fit, data = copy), clustered(fit, data = panel))
  }
})

test_that("a data frame of only the groups is checked against the fit's own", {
  fit <- lm(log(y) ~ log(x), panel)
  expect_identical(clustered(fit, data = panel["id"]), clustered(fit, data = panel))
  expect_refusal(clustered(fit, data = shuffled["id"]), "other values of id")
})

test_that("without `data`, those that the call names are used, as in sandwich", {
  skip_if_not_installed("sandwich")
  gaps <- altered(panel, "x", c(3, 50), NA)
  fits <- list(
    lm(log(y) ~ log(x), panel), lm(y ~ x, gaps, subset = id > 4), glm(won ~ x, binomial, gaps),
    do.call("lm", list(y ~ x, panel))
  )
  for (fit in fits) {
    expect_close(clustered(fit), sandwich::vcovCL(fit, ~id, type = "HC1"), 1e-7)
  }
  chicks <- lm(weight ~ Time, datasets::ChickWeight)
  expect_identical(group_influence(chicks, ~Chick), group_influence(chicks, ~Chick, ChickWeight))
})

test_that("the call's data are not used once they have changed, and its code is never run", {
  changing <- panel
  fit <- lm(log(y) ~ log(x), changing)
  changing <- shuffled
  expect_refusal(clustered(fit), "`changing` does not match the fit")
  reads <- 0
  fit <- lm(y ~ x, (function() {
    reads <<- reads + 1
    panel
  })())
  expect_refusal(clustered(fit), "is not run again. Pass the fit's data frame")
  expect_identical(reads, 1)
})

test_that("no refit is suggested on data that have changed under a transformation", {
  cars <- mtcars
  rownames(cars) <- NULL
  fit <- lm(I(mpg) ~ I(hp), cars)
  expect_match(diagnose(fit)$code[1], "^update")
  cars <- `rownames<-`(cars[32:1, ], NULL)
  expect_false(any(startsWith(diagnose(fit)$code, "update"), na.rm = TRUE))
})

test_that("a predictor's original scale is found in the call's data", {
  fit <- lm(y ~ sin(x), panel)
  expect_identical(component_residual(fit, original = TRUE)$x, panel$x)
})
