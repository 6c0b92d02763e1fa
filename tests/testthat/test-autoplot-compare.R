# Comparisons of fits and calibration curves, in ggplot2 and broom.

skip_if_not_installed("ggplot2")
skip_if_not_installed("broom")
withr::local_pdf(NULL)
fits <- list(
  plain = lm(Volume ~ Girth + Height, trees), short = lm(Volume ~ Girth, trees),
  logged = lm(log(Volume) ~ Girth + Height, trees)
)

test_that("each fit's intervals are drawn, and scales share no axis", {
  set.seed(1)
  compared <- compare_fits(fits, diagnoses = FALSE, level = 0.9)
  plot <- ggplot2::autoplot(compared)
  expect_silent(ggplot2::ggplotGrob(plot + ggplot2::theme_bw()))
  for (name in names(fits)) {
    drawn <- plot$data[plot$data$fit == name, c("conf.low", "conf.high")]
    expect_close(as.matrix(drawn), confint(fits[[name]], level = 0.9)[-1, ])
  }
  sharing <- split(as.character(plot$data$fit), plot$data$term)
  expect_identical(unname(sharing), list(c("plain", "short"), "logged", "plain", "logged"))
  expect_identical(nrow(ggplot2::autoplot(compared, "(Intercept)")$data), 3L)
  expect_error(ggplot2::autoplot(compared[0, ]), class = "regdiag_error")
})

test_that("a comparison has a glance for each fit, and broom's coefficients", {
  compared <- compare_fits(fits, diagnoses = FALSE, folds = rep_len(1:5, 31))
  rows <- broom::glance(compared)
  expect_identical(rows$model, names(fits))
  expect_identical(rows$loss, summary(compared)$loss)
  table <- broom::tidy(compared)
  expect_close(table$p.value[table$model == "logged"], broom::tidy(fits$logged)$p.value)
})

test_that("a calibration's glance and plot are of the new cases", {
  women <- carData::Mroz
  new <- women[c(TRUE, FALSE), ]
  fit <- glm(lfp ~ k5 + age + inc, binomial, women[c(FALSE, TRUE), ])
  curve <- calibration_curve(fit, new)
  row <- broom::glance(curve)
  expect_equal(row$nobs, nrow(new))
  expect_close(row$brier, mean((predict(fit, new, "response") - (new$lfp == "yes"))^2), 1e-4)
  expect_close(row$slope, coef(glm(new$lfp ~ predict(fit, new), binomial))[[2]], 1e-4)
  plot <- ggplot2::autoplot(curve)
  expect_silent(ggplot2::ggplotGrob(plot))
  expect_identical(list(plot$data$x, plot$data$y), list(curve$predicted, curve$observed))
  set.seed(1)
  expect_equal(broom::glance(calibration_curve(fit, times = 10))$nobs, nobs(fit))
})
