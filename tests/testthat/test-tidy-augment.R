# augment(): values go to the right rows of the user's data.

skip_if_not_installed("broom")
augment <- broom::augment
d <- example_data()
fit <- lm(y ~ x + z + g, d)
holed <- altered(altered(altered(d, "x", c(2, 9), NA), "y", 30, NA), "w", c(3, 17), 0)

test_that("the measures of influence have broom's names and values", {
  expected <- augment(fit, d)
  found <- augment(case_influence(fit), d)
  expect_same_table(found[names(expected)], expected)
  expect_close(augment(hat_values(fit), d)$.hat, expected$.hat)
  expect_close(augment(coef_influence(fit), d)$.dfbetas.x, dfbetas(fit)[, "x"])
  expect_identical(augment(hat_values(fit))$.rownames, rownames(d))
  expect_identical(sum(names(augment(hat_values(fit), found)) == ".hat"), 1L)
})

test_that("subsets, missing values, zero weights and tibbles leave each value on its own row", {
  is_in_frame <- complete.cases(holed) & holed$z > 1.5
  is_used <- is_in_frame & holed$w > 0
  clean <- lm(y ~ x + z + g, holed[is_used, ], weights = w)
  peer <- MASS::rlm(y ~ x + z + g, holed[is_used, ], w, acc = 1e-12, maxit = 500)
  for (data in list(holed, `rownames<-`(holed, NULL), tibble::as_tibble(holed))) {
    for (action in c(na.omit, na.exclude)) {
      fit <- lm(y ~ x + z + g, data, z > 1.5, w, action)
      cases <- augment(case_influence(fit), data)
      expect_identical(cases$x, holed$x)
      expect_identical(!is.na(cases$.fitted), is_in_frame)
      expect_close(cases$.cooksd[is_used], cooks.distance(clean))
      robust <- augment(robust_fit(fit, "huber"), data)
      expect_close(robust$.fitted, ifelse(is_in_frame, predict(peer, holed), NA), 1e-6)
      expect_close(robust$.weight[is_used], peer$w, 1e-6)
      expect_close(robust$.std.resid[is_used], peer$wresid / peer$s, 1e-6)
      weighted <- augment(gls_fit(fit, variance = ~z), data)
      again <- lm(y ~ x + z + g, weighted, weights = .weight, na.action = na.exclude)
      expect_close(weighted$.fitted, fitted(again))
    }
  }
})

test_that("rows are found by name, in any order, and in what broom has augmented", {
  expect_close(augment(hat_values(fit), d[60:1, ])$.hat, rev(hatvalues(fit)))
  numbered <- lm(y ~ x, `rownames<-`(holed, NULL))
  expect_close(augment(hat_values(numbered), augment(numbered))$.hat, hatvalues(numbered))
  sorted <- case_influence(fit)[c(7, 3), ]
  expect_identical(which(!is.na(augment(sorted, d)$.hat)), c(3L, 7L))
})

test_that("on every awkward fit a remedy's rows hold its own fitted values", {
  fits <- awkward_fits()
  done <- 0
  for (cell in fits[names(fits) != "many_levels"]) {
    robust <- outcome_of(robust_fit(cell$fit, "huber"))$value
    if (is.data.frame(robust)) {
      frame <- model.frame(cell$whole)
      for (table in list(augment(robust, type.predict = "response"), augment(robust, frame))) {
        expect_close(table$.resid, residuals(robust)[rownames(frame)])
        expect_close(table$.weight, weights(robust)[rownames(frame)])
      }
      expect_equal(broom::tidy(robust, TRUE)$conf.low, unname(na.omit(confint(robust)[, 1])[TRUE]))
      done <- done + 1
    }
    hat <- augment(quietly(hat_values(cell$fit)))
    expect_identical(hat$.rownames, names(residuals(cell$fit)))
  }
  expect_gt(done, 55)
})

test_that("a remedy predicts new cases as broom does for the weighted lm", {
  twice <- function(values) 2 * values
  first <- lm(y ~ twice(x) + poly(z, 2) + g, d)
  result <- gls_fit(first, variance = ~z)
  peer <- lm(y ~ twice(x) + poly(z, 2) + g, d, weights = weights(result))
  for (new in list(example_data(7, 2), example_data(7, 2)[c("x", "z", "g")])) {
    found <- augment(result, newdata = new, se_fit = TRUE, interval = "confidence")
    expected <- augment(peer, newdata = new, se_fit = TRUE, interval = "confidence")
    expect_identical(names(found), names(expected))
    expect_same_table(found, expected)
  }
  expect_close(augment(result, d, se_fit = TRUE)$.se.fit, predict(peer, se.fit = TRUE)$se.fit)
})

test_that("normalized residuals are nlme's, and a GLM's residuals are from its mean", {
  peer <- nlme::gls(y ~ x + z + g, d, nlme::corAR1(), method = "ML")
  expect_close(augment(gls_fit(fit))$.std.resid, residuals(peer, "normalized"), 1e-4)
  robust <- robust_fit(glm(y ~ x + z, Gamma("log"), d))
  for (table in list(augment(robust, d), augment(robust, newdata = d))) {
    expect_close(table$.resid, d$y - exp(table$.fitted))
  }
})

test_that("a diagnosis flags the cases that it names", {
  spoilt <- altered(d, "y", 11, 60)
  found <- augment(diagnose(lm(y ~ log(x) + I(z^2) + g, spoilt)), spoilt)
  expect_identical(which(found$.flagged), 11L)
  expect_match(found$.checks[11], "outliers")
  none <- diagnose(fit)[0, ]
  expect_identical(augment(none, d)$.flagged, logical(60))
  expect_identical(nrow(augment(none)), 0L)
})

test_that("several responses are augmented one under another", {
  found <- augment(case_influence(lm(cbind(y, k) ~ x, d)), d)
  expect_close(found$.cooksd[found$.outcome == "k"], cooks.distance(lm(k ~ x, d)))
})

test_that("data that are not the fit's are refused, and so are results with no row for a case", {
  table <- tibble::as_tibble(d)
  for (has_frame in c(TRUE, FALSE)) {
    robust <- robust_fit(lm(log(y) ~ x + g, table, model = has_frame), "huber")
    expect_refusal(augment(robust, table[order(table$x), ]), "other values of log[(]y[)]")
  }
  expect_refusal(augment(hat_values(fit), d[-4, ]), "no row for case r4")
  expect_refusal(augment(hat_values(fit), fit), "a data frame")
  expect_refusal(augment(hat_values(fit), newdata = d), "as `data`")
  expect_refusal(augment(robust, newdata = list(x = 1)), "a data frame")
  expect_refusal(augment(robust_se(fit), d), "Use tidy")
  added <- added_variable(fit)
  expect_refusal(augment(added, d), "one term")
  expect_close(augment(added[added$term == "x", ], d)$.x, residuals(lm(x ~ z + g, d)))
  parted <- partitioned_fit(y ~ x, list(d), identity)
  expect_refusal(augment(hat_values(parted), d), "partitioned")
})

test_that("a sorted tibble is refused by a result that holds no model frame", {
  table <- tibble::as_tibble(d)
  fit <- lm(log(y) ~ poly(x, 2) + g, table)
  for (result in list(hat_values(fit), case_influence(fit), diagnose(fit))) {
    expect_identical(augment(result, table)$x, d$x)
    expect_refusal(augment(result, table[order(table$x), ]), "other values of log[(]y[)]")
  }
})

test_that("every class of fit knows its own data from the same rows reversed", {
  data <- transform(d, x = round(x))
  reversed <- `rownames<-`(data[60:1, ], rownames(data))
  fits <- class_examples()
  for (fit in fits[!names(fits) %in% c("partitioned", "tmb_zeros")]) {
    result <- quietly(case_influence(fit))
    expect_identical(augment(result, data)$.hat, result$hat)
    expect_refusal(augment(result, reversed), "other values")
  }
})
