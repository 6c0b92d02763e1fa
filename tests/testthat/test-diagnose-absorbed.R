# The usual checks of a diagnosis, where effects are absorbed or predictors have instruments.

within_panel <- function(units, periods, seed = 1) {
  withr::local_seed(seed)
  d <- expand.grid(year = seq_len(periods), id = seq_len(units))
  level <- stats::rnorm(units)[d$id]
  d$x <- level + stats::rnorm(nrow(d))
  d$z <- stats::rnorm(nrow(d)) + d$year / periods
  d$mean <- 10 + level + sin(d$year) + d$x / 2 + d$z / 3
  d$y <- d$mean + stats::rnorm(nrow(d))
  d
}

within_fit <- function(d, formula = y ~ x + z) {
  fit <- plm::plm(formula, d, index = c("id", "year"), effect = "twoways")
  fit$data <- d
  fit
}

# Without the index, so that the diagnosis must find the units.
absorbing_fit <- function(d) {
  fit <- estimatr::lm_robust(y ~ x + z, d, fixed_effects = ~ id + year, se_type = "classical")
  fit$data <- d
  fit
}

problems_in <- function(diagnosis) {
  diagnosis$check[diagnosis$status == "problem" & is.na(diagnosis$follows)]
}

test_that("short panels, whose residuals correlate and pair up, raise no false alarm", {
  for (make in list(within_fit, absorbing_fit)) {
    flagged <- unlist(lapply(1:12, function(seed) {
      diagnosis <- diagnose(make(within_panel(80, 2 + seed %% 3, seed)))
      diagnosis$check[diagnosis$status %in% c("problem", "note")]
    }))
    expect_lte(length(flagged), 1)
  }
})

test_that("a wild case is named, and not the rest of its unit", {
  d <- within_panel(100, 4)
  d$y[33] <- d$y[33] + 25
  diagnosis <- diagnose(within_fit(d))
  expect_identical(problems_in(diagnosis), "outliers")
  expect_match(diagnosis$finding[1], "^Case 33 lies [0-9]+ standard deviations[^;]*$")
})

test_that("of a unit with two cases, either may be the wild one", {
  d <- within_panel(100, 2)
  d$y[33] <- d$y[33] + 25
  finding <- diagnose(within_fit(d))$finding[1]
  expect_true(all(c("33", "34") %in% strsplit(finding, "[ ,]")[[1]]))
})

test_that("a curve and a wrong scale are found, and their advice ends the matter", {
  d <- within_panel(100, 5)
  fits <- list(
    "I(x^2)" = within_fit(transform(d, y = y + x^2 / 3)),
    "log(y)" = within_fit(transform(d, y = exp(y / 2)))
  )
  for (term in names(fits)) {
    fit <- fits[[term]]
    diagnosis <- diagnose(fit)
    expect_identical(problems_in(diagnosis), "nonlinearity")
    expect_match(diagnosis$code[1], term, fixed = TRUE)
    expect_length(problems_in(eval(str2lang(diagnosis$recheck[1]))), 0)
  }
})

test_that("a series within units is met by clustering on them, in any order of the rows", {
  d <- within_panel(60, 12)
  withr::local_seed(2)
  d$x <- c(stats::arima.sim(list(ar = 0.7), 720))
  d$y <- d$x + c(stats::arima.sim(list(ar = 0.7), 720))
  for (fit in list(within_fit(d), absorbing_fit(d), absorbing_fit(d[order(d$year), ]))) {
    diagnosis <- diagnose(fit)
    flagged <- diagnosis$check[diagnosis$status == "problem"]
    expect_setequal(flagged, c("autocorrelation", "clustering"))
    expect_match(diagnosis$code[1], "CR2")
    expect_length(problems_in(eval(str2lang(diagnosis$recheck[1]))), 0)
  }
})

test_that("a large panel is searched on whole units", {
  d <- transform(within_panel(8000, 4), y = y + x^2 / 4)
  fit <- within_fit(d)
  expect_match(diagnose(fit)$recheck[1], "I(x^2)", fixed = TRUE)
})

test_that("the test of variance keeps its level in unbalanced pairs and triples", {
  p_values <- vapply(1:60, FUN.VALUE = 0, function(seed) {
    d <- within_panel(120, 3, seed)
    # Units of a high level lose a case, and so have smaller residuals.
    high <- stats::ave(d$mean, d$id) > 10.5
    variance_test(absorbing_fit(d[!high | d$year != 1 + d$id %% 3, ]))$p.value
  })
  expect_lte(sum(p_values < 0.05), 7)
})

test_that("a skewed endogenous predictor is no curve, but a curve in a control is one", {
  withr::local_seed(1)
  d <- data.frame(z = stats::rnorm(3000), w = stats::rnorm(3000), shock = stats::rnorm(3000))
  d$x <- d$z + d$w^2 + exp(d$shock / 2)
  d$y <- d$x + d$w + d$shock + stats::rnorm(3000)
  expect_length(problems_in(diagnose(AER::ivreg(y ~ x + w | z + w, data = d))), 0)
  d$y <- d$y + d$w^2
  fit <- AER::ivreg(y ~ x + w | z + w, data = d)
  diagnosis <- diagnose(fit)
  expect_match(diagnosis$code[1], "I(w^2)", fixed = TRUE)
  expect_length(problems_in(eval(str2lang(diagnosis$recheck[1]))), 0)
})

test_that("shocks that the units share are found, whether or not those are the clusters", {
  withr::local_seed(3)
  d <- within_panel(60, 20)
  d$x <- d$x + stats::rnorm(20)[d$year]
  d$y <- d$x + stats::rnorm(1200) + 2 * stats::rnorm(20)[d$year]
  fit <- plm::plm(y ~ x, d, index = c("id", "year"))
  expect_match(diagnose(fit)$code[1], "cluster = ~year")
  clustered <- estimatr::lm_robust(y ~ x, d, fixed_effects = ~id, clusters = id)
  diagnosis <- diagnose(clustered)
  expect_match(diagnosis$code[1], "cluster = ~id + year", fixed = TRUE)
  dummies <- stats::lm(y ~ x + factor(id), d)
  errors <- vapply(c(~id, ~ id + year), FUN.VALUE = 0, function(ways) {
    sandwich::vcovCL(dummies, ways, "HC0", cadjust = FALSE)["x", "x"]
  })
  expect_close(diagnosis$size[1], sqrt(errors[2] / errors[1]))
  expect_length(problems_in(eval(str2lang(diagnosis$recheck[1]))), 0)
})

test_that("errors clustered one way are not said to mend dependence in the other", {
  withr::local_seed(5)
  d <- within_panel(60, 20)
  series <- function() c(replicate(60, stats::arima.sim(list(ar = 0.8), 20)))
  d$x <- series() + stats::rnorm(20)[d$year]
  d$y <- d$x + series() + stats::rnorm(20)[d$year]
  fit <- estimatr::lm_robust(y ~ x, d, fixed_effects = ~id, se_type = "classical")
  fit$data <- d
  timed <- plm::plm(y ~ x, d, index = c("id", "year"))
  by_year <- estimatr::lm_robust(y ~ x, d, fixed_effects = ~id, clusters = year)
  starts <- list(
    diagnose(fit), diagnose(fit, cluster = ~id), diagnose(fit, cluster = ~id, vcov = "CR2"),
    diagnose(timed), diagnose(by_year), diagnose(by_year, vcov = "CR2")
  )
  for (diagnosis in starts) {
    is_problem <- diagnosis$status == "problem"
    for (code in diagnosis$code[is_problem]) {
      expect_s3_class(quietly(eval(str2lang(code))), "regdiag_robust_se")
    }
    roots <- diagnosis$code[is_problem & is.na(diagnosis$follows)]
    ways <- unlist(lapply(roots, function(code) all.vars(str2lang(code)$cluster)))
    expect_setequal(ways, c("id", "year"))
    for (step in 1:2) {
      if (length(problems_in(diagnosis)) > 0) diagnosis <- eval(str2lang(diagnosis$recheck[1]))
    }
    expect_length(problems_in(diagnosis), 0)
  }
})

test_that("the advice on a real panel runs, however its clusters are given", {
  utils::data("Grunfeld", package = "plm", envir = environment())
  fit <- plm::plm(inv ~ value + capital, Grunfeld)
  for (cluster in list(NULL, ~firm, ~year, ~ firm + year)) {
    diagnosis <- diagnose(fit, cluster = cluster)
    expect_gt(length(problems_in(diagnosis)), 0)
    for (code in diagnosis$recheck[!is.na(diagnosis$recheck)]) {
      expect_s3_class(quietly(eval(str2lang(code))), class(diagnosis)[1])
    }
  }
})

test_that("a series within the clusters is no reason for a second way", {
  flagged <- vapply(1:15, FUN.VALUE = NA, function(seed) {
    d <- transform(within_panel(60, 12, seed), state = id %/% 5)
    withr::local_seed(seed)
    d$x <- c(replicate(60, stats::arima.sim(list(ar = 0.8), 12)))
    d$y <- d$x + c(replicate(60, stats::arima.sim(list(ar = 0.8), 12)))
    fit <- estimatr::lm_robust(y ~ x, d, fixed_effects = ~id, clusters = id, se_type = "stata")
    "clustering" %in% problems_in(diagnose(fit))
  })
  expect_false(any(flagged))
})

test_that("weak instruments are not taken for collinearity", {
  withr::local_seed(1)
  d <- data.frame(z = stats::rnorm(500), w = stats::rnorm(500), shock = stats::rnorm(500))
  d$x <- d$w + d$z / 20 + d$shock
  d$y <- d$x + d$shock + stats::rnorm(500)
  diagnosis <- diagnose(AER::ivreg(y ~ x + w | z + w, data = d))
  expect_identical(problems_in(diagnosis), "instruments")
  inflation <- sqrt(1 / (1 - stats::cor(d$x, d$w)^2))
  expect_close(diagnosis$size[diagnosis$check == "collinearity"], inflation)
})

test_that("Box and Cox's interval keeps its level in pairs", {
  covers <- vapply(1:100, FUN.VALUE = NA, function(seed) {
    found <- box_cox(absorbing_fit(within_panel(60, 2, seed)))
    found$conf.low <= 1 && found$conf.high >= 1
  })
  expect_gte(sum(covers), 90)
})

test_that("estimatr's one effect is read despite missing values, and plm takes `data`", {
  d <- altered(within_panel(12, 4), "x", 5, NA)
  fit <- estimatr::lm_robust(y ~ x, d, fixed_effects = ~id)
  expected <- stats::hatvalues(stats::lm(y ~ x + factor(id), d))
  expect_close(hat_values(fit)$hat, expected)
  withr::local_seed(1)
  before <- .Random.seed
  joint_influence(fit, "1")
  expect_identical(.Random.seed, before)
  panel <- plm::plm(y ~ x, transform(d), index = c("id", "year"))
  expect_close(hat_values(with_design(panel, cluster = ~id, data = d))$hat, expected)
})
