of_category <- function(table, name) {
  table <- as.data.frame(table)
  `rownames<-`(table[table$category == name, names(table) != "category"], NULL)
}

test_that("two categories give the calibration of glm(), with any design", {
  withr::local_seed(1)
  d <- category_cases(240, 2)
  d$w <- stats::runif(240, 0.5, 2)
  d$school <- rep(1:60, 4)
  pairs <- list(
    list(glm(y ~ x + g, binomial, d), ordinal::clm(y ~ x + g, data = d)),
    list(glm(y ~ x + g, quasibinomial, d, w), ordinal::clm(y ~ x + g, data = d, weights = w))
  )
  pairs[[3]] <- lapply(pairs[[1]], with_design, cluster = ~school, data = d)
  for (pair in pairs) {
    for (newdata in list(NULL, d[1:200, ])) {
      found <- lapply(pair, function(fit) withr::with_seed(2, calibration_curve(fit, newdata, 15)))
      expect_identical(names(found[[2]]), c(names(found[[1]]), "category"))
      expect_equal(of_category(found[[2]], "B"), as.data.frame(found[[1]]), tolerance = 1e-5)
      expect_equal(of_category(summary(found[[2]]), "B"), summary(found[[1]]), tolerance = 1e-5)
    }
  }
})

expect_direct_measures <- function(result, chances, y, column = "estimate") {
  for (name in colnames(chances)) {
    p <- chances[, name]
    is_in <- y == name
    expected <- c(
      coef(glm(is_in ~ offset(qlogis(p)), binomial)), coef(glm(is_in ~ qlogis(p), binomial))[2],
      mean((is_in - p)^2), (mean(rank(signif(p, 10))[is_in]) - (sum(is_in) + 1) / 2) / sum(!is_in)
    )
    found <- of_category(summary(result), name)[[column]]
    expect_lt(max(abs(found - expected)), 1e-5)
  }
}

test_that("the measures are those of predict(), on the fit's own cases and on new ones", {
  withr::local_seed(2)
  d <- category_cases(700, 4)
  old <- d[1:400, ]
  new <- d[401:700, ]
  fits <- list(
    MASS::polr(y ~ poly(x, 2) + g + z, old, method = "probit"),
    quiet_multinom(y ~ scale(x) + g * z, old),
    ordinal::clm(y ~ poly(x, 2), scale = ~z, nominal = ~g, data = old),
    ordinal::clm(y ~ x + offset(z / 4), data = old, threshold = "equidistant")
  )
  for (fit in fits) {
    chances <- function(data) {
      if (inherits(fit, "clm")) predict(fit, data[-4])$fit else predict(fit, data, type = "probs")
    }
    expect_direct_measures(calibration_curve(fit, new), chances(new), new$y)
    expect_direct_measures(calibration_curve(fit, times = 10), chances(old), old$y, "apparent")
  }
})

test_that("the chance of a zero is calibrated for counts in two parts", {
  d <- pscl::bioChemists
  new <- d[c(TRUE, FALSE), ]
  for (fit in list(
    pscl::zeroinfl(art ~ fem + ment + offset(phd / 9) | ment, d, dist = "negbin"),
    pscl::hurdle(art ~ fem + ment | kid5 + log1p(ment), d)
  )) {
    chances <- predict(fit, new, type = "prob")[, "0", drop = FALSE]
    expect_direct_measures(calibration_curve(fit, new), chances, new$art)
  }
  own <- withr::with_seed(1, calibration_curve(fit, times = 10))
  expect_direct_measures(own, predict(fit, type = "prob")[, "0", drop = FALSE], d$art, "apparent")
})

test_that("frequencies count as their cases", {
  counted <- MASS::polr(Sat ~ Infl + Type + Cont, MASS::housing, weights = Freq)
  cases <- MASS::housing[rep(1:72, MASS::housing$Freq), ]
  spread <- MASS::polr(Sat ~ Infl + Type + Cont, cases)
  measures <- function(...) summary(withr::with_seed(1, calibration_curve(..., times = 10)))
  expect_equal(measures(counted), measures(spread), tolerance = 1e-4)
  expect_equal(measures(counted, MASS::housing), measures(spread, cases), tolerance = 1e-4)
})

test_that("the optimism is that of a plain bootstrap with real refits", {
  withr::local_seed(3)
  d <- category_cases(200, 3)
  d$noise <- matrix(stats::rnorm(200 * 10), 200)
  brier <- function(fit, data) {
    colMeans((predict(fit, data, type = "probs") - diag(3)[as.integer(data$y), ])^2)
  }
  gaps <- replicate(80, {
    drawn <- d[sample(200, replace = TRUE), ]
    refit <- quiet_multinom(y ~ x + noise, drawn)
    brier(refit, d) - brier(refit, drawn)
  })
  found <- suppressWarnings(calibration_curve(quiet_multinom(y ~ x + noise, d), times = 60))
  own <- subset(summary(found), measure == "brier")
  errors <- apply(gaps, 1, stats::sd) / sqrt(80)
  expect_lt(max(abs(own$estimate - own$apparent - rowMeans(gaps)) / errors), 4)
  expect_gt(min(rowMeans(gaps) / errors), 10)
})

test_that("a sparse category is left out by name, and what cannot be done is refused", {
  withr::local_seed(4)
  d <- category_cases(300, 3)
  levels(d$y) <- c(levels(d$y), "D")
  d$y[which(d$y == "C")[1]] <- "D"
  fit <- MASS::polr(y ~ x, d)
  expect_warning(found <- calibration_curve(fit, times = 20), "\"D\": left out.*Merge")
  expect_identical(unique(found$category), c("A", "B", "C"))
  expect_output(print(found), "20 resamples")
  expect_error(calibration_curve(fit, d[1:4, ]), "more cases", class = "regdiag_error")
  expect_error(calibration_curve(fit, transform(d, y = "E")), "new level E")
  expect_error(calibration_curve(fit, transform(d, x = Inf)), "no probability")
  separated <- quiet_multinom(Species ~ ., iris)
  expect_error(suppressWarnings(calibration_curve(separated)), "See separation")
})

test_that("many categories print on one screen, page their panels and can be tidied", {
  withr::local_seed(5)
  d <- category_cases(1400, 14, 2)
  found <- calibration_curve(MASS::polr(y ~ x, d), d)
  expect_lte(length(capture.output(print(found))), 24)
  withr::local_pdf(NULL)
  before <- graphics::par("mfrow", "mar")
  expect_silent(plot(found))
  expect_silent(plot(found[found$category == "B", ], xlab = "Chance"))
  expect_identical(graphics::par("mfrow", "mar"), before)
  expect_identical(generics::tidy(found)$category, found$category)
  expect_identical(generics::glance(found)$auc, subset(summary(found), measure == "auc")$estimate)
  expect_identical(nrow(ggplot2::ggplot_build(ggplot2::autoplot(found))$layout$layout), 14L)
})
