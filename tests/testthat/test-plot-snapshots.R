# Pictures of the main plots. After a deliberate change, look at the new ones with
# testthat::snapshot_review("plot-snapshots/"), and accept them there.
# Bins and smooths get predictors with no ties, whose order could rest on a last digit.

savings <- lm(sr ~ pop15 + ddpi, LifeCycleSavings)
cars <- lm(mpg ~ hp + wt, mtcars)

# vdiffr's own device has fixed fonts, and rounds positions to a hundredth of a point.
expect_picture <- function(name, result, ...) {
  announce_snapshot_file(name = paste0(name, ".svg"))
  skip_on_cran()
  skip_if_not_installed("vdiffr")
  withr::local_seed(1)
  vdiffr::expect_doppelganger(name, function() plot(result, ...))
}

test_that("a diagnosis looks as it did", {
  expect_picture("diagnose", diagnose(lm(dpi ~ pop15, LifeCycleSavings)))
})

test_that("plots of influence look as they did", {
  expect_picture("hat-values", hat_values(savings))
  expect_picture("case-influence", case_influence(savings))
  expect_picture("added-variable", added_variable(savings))
})

test_that("plots of the errors look as they did", {
  expect_picture("residual-qq", residual_qq(savings), "qq")
  expect_picture("box-cox", box_cox(cars))
  expect_picture("robust-se", robust_se(savings))
  expect_picture("dispersion", dispersion_test(glm(breaks ~ wool * tension, poisson, warpbreaks)))
})

test_that("plots of form look as they did", {
  with_factor <- lm(sr ~ dpi + factor(pop15 > 35), LifeCycleSavings)
  expect_picture("component-residual", component_residual(with_factor))
  expect_picture("box-tidwell", box_tidwell(cars, "hp"))
})

test_that("plots of collinearity and remedies look as they did", {
  expect_picture("collinearity", collinearity(lm(Employed ~ ., longley)))
  expect_picture("robust-fit", robust_fit(savings, "huber"), "coefficients")
})
