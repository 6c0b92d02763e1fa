# The covariance, clusters and panel that a fixest fit declares.

source_test_helpers(test_path("..", "testthat"), environment())

d <- firm_panel()
d[c("lat", "lon")] <- list(40 + sin(d$firm), 5 + cos(d$firm^2))
covariances <- list(
  "hetero", "hc2", "hc3", ~state, ~ firm + year, ~ state^job + year,
  fixest::vcov_NW("firm", "year", 2), fixest::vcov_DK("year", 1), fixest::conley(60)
)

test_that("the fit's own errors are in use, with all cases and without some", {
  models <- list(
    list("feols", y ~ x + v | firm + year, weights = ~w), list("feols", y ~ x + v),
    list("fepois", count ~ x + v | firm, glm.tol = 1e-12), list("feols", y ~ x | firm | e ~ z)
  )
  # All of one firm, and two other cases.
  gone <- c(which(d$firm == 4), 60, 100)
  for (own in models) {
    # fixest has no leverage for instruments.
    for (vcov in covariances[if ("z" %in% all.vars(own[[2]])) -(2:3) else TRUE]) {
      fit <- function(data) {
        settings <- list(vcov = vcov, fixef.tol = 1e-11)
        suppressWarnings(do.call(fixest_fit, c(own[1:2], list(data), own[-(1:2)], settings)))
      }
      whole <- fit(d)
      table <- compare_fits(whole, diagnoses = FALSE, folds = 2)
      expect_close(table$std.error, fixest::se(whole))
      expect_close(table$p.value, fixest::pvalue(whole), 1e-6, floor = 1e-3)
      model <- read_fit(whole)
      expect_close(refit_without(model, gone)$std_errors, fixest::se(fit(d[-gone, ])), 1e-6)
    }
  }
})

test_that("one series keeps the lag that fixest chose for it", {
  series <- transform(d, day = seq_along(y), y = cumsum(y) / 5, x = cumsum(x))
  fit <- fixest_fit("feols", y ~ x, series, vcov = NW ~ day)
  lag <- as.integer(gsub("\\D", "", attr(vcov(fit), "vcov_type")))
  same <- fixest::vcov_NW(time = "day", lag = lag)
  rest <- fixest_fit("feols", y ~ x, series[-(1:9), ], vcov = same)
  expect_close(refit_without(read_fit(fit), 1:9)$std_errors, fixest::se(rest))
})

test_that("a covariance that is set later counts too", {
  fit <- fixest_fit("feols", y ~ x + v | firm, d, subset = ~ z > -1)
  enlarged <- function(fit) 4 * stats::vcov(fit)
  for (vcov in list(~state, fixest::vcov_cluster(d$state), enlarged, enlarged(fit))) {
    later <- summary(fit, vcov = vcov)
    model <- read_fit(later)
    expect_close(standard_errors(model), fixest::se(later))
    is_clustered <- !is.function(vcov) && !is.matrix(vcov)
    expected <- if (is_clustered) used_data(fit, d)$state
    expect_identical(model$unit$labels[model$unit$codes], expected)
    expect_identical(offers(model, "unclustered"), !is_clustered)
  }
})

test_that("the fit's clusters are the default ones, in all their ways", {
  fit <- fixest_fit("feols", y ~ x + v, d, cluster = ~ state^job + year)
  expected <- quietly(robust_se(lm(y ~ x + v, d), "CR1", ~ state:job + year))
  expect_close(quietly(robust_se(fit, "CR1"))$std.error, expected$std.error)
})

test_that("the usual errors are those of lm() and glm(), and say when fixest's are not", {
  apart <- transform(d, year = year + 100 * (firm %/% 4))
  fit <- fixest_fit("feols", y ~ x | firm + year, apart)
  peer <- lm(y ~ x + factor(firm) + factor(year), used_data(fit, apart))
  result <- joint_influence(fit, "r9")
  expect_close(result$std.error, sqrt(vcov(peer)["x", "x"]))
  excess <- round(100 * (fixest::se(fit) / result$std.error - 1))
  expect_match(read_fit(fit)$caveat, paste0("fixest's are ", excess, "% larger"))
  expect_null(read_fit(fixest_fit("feols", y ~ x | firm + year, d))$caveat)
})

test_that("a panel gives its units and times", {
  shuffled <- d[order(d$w), ]
  expected <- autocorrelation_test(lm(y ~ x, shuffled), time = ~year, cluster = ~firm)
  fits <- list(
    fixest_fit("feols", y ~ x, shuffled, panel.id = ~ firm + year),
    fixest_fit("feols", y ~ x, shuffled, panel.id = ~ firm + year, cluster = ~firm),
    fixest_fit("feols", y ~ x, shuffled, vcov = NW ~ firm + year)
  )
  for (fit in c(fits, list(with_design(fits[[1]], cluster = ~firm)))) {
    expect_same_table(autocorrelation_test(fit), expected)
  }
})

test_that("a diagnosis knows which faults the fit's errors allow for", {
  withr::local_seed(2)
  d <- firm_panel(60, 8)
  d$x <- d$x + rnorm(60, sd = 2)[d$firm]
  d$y <- d$x + rnorm(60, sd = 2)[d$firm] + rnorm(nrow(d))
  status <- function(vcov) {
    found <- diagnose(fixest_fit("feols", y ~ x | year, d, vcov = vcov))
    found$status[found$check == "clustering"]
  }
  expect_identical(status("iid"), "problem")
  expect_identical(status("hetero"), "problem")
  expect_identical(status(~firm), "ok")
  # Errors that are clustered by year do not allow for the firms.
  found <- diagnose(fixest_fit("feols", y ~ x | year, d, cluster = ~year), cluster = ~firm)
  expect_identical(found$status[found$check == "clustering"], "problem")
})
