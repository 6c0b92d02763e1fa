# Packages that Debian lacks. `make test-4.5` runs this file.

test_that("a finite matrix gives marginaleffects the robust errors of the other terms", {
  fit <- lm(mpg ~ wt + factor(carb), mtcars)
  filled <- suppressWarnings(robust_vcov(fit, finite = TRUE))
  slope <- marginaleffects::avg_slopes(fit, variables = "wt", vcov = filled)
  rest <- update(fit, subset = carb < 6)
  expect_equal(slope$std.error, sqrt(sandwich::vcovHC(rest)["wt", "wt"]), tolerance = 1e-4)
})

test_that("clustered errors are fixest's", {
  chicks <- as.data.frame(ChickWeight)
  peer <- fixest::feols(weight ~ Time + Diet, chicks, cluster = ~Chick)
  result <- robust_se(lm(weight ~ Time + Diet, chicks), "CR1", ~Chick)
  expect_equal(result$std.error, as.vector(fixest::se(peer)), tolerance = 1e-10)
  expect_equal(result$p.value, as.vector(fixest::pvalue(peer)), tolerance = 1e-8)
})

test_that("the only exports that other packages hide have synonyms", {
  peers <- c(
    "fixest", "glmmTMB", "ivreg", "marginaleffects", "car", "sandwich", "lmtest", "lme4", "mgcv",
    "MASS", "nlme", "survey", "survival", "stats", "robustbase", "estimatr", "parsnip", "workflows",
    "caret"
  )
  # glmmTMB warns if it was built with an older TMB, which is no matter for its names.
  theirs <- unlist(suppressWarnings(lapply(peers, getNamespaceExports)))
  expect_setequal(intersect(getNamespaceExports("regdiag"), theirs), c("diagnose", "collinearity"))
})

test_that("a panel's Newey-West errors and Conley's are fixest's", {
  set.seed(6)
  d <- expand.grid(year = 1:20, id = 1:15)
  series <- function() c(replicate(15, arima.sim(list(ar = 0.8), 20)))
  d$x <- series()
  d$y <- d$x + series()
  d[c("lon", "lat")] <- list(runif(300, 0, 20), runif(300, 40, 50))
  peer <- fixest::feols(y ~ x, d)
  plain <- fixest::ssc(K.adj = FALSE, G.adj = FALSE)
  fit <- lm(y ~ x, d)
  expect_equal(
    c(robust_vcov(fit, lag = 4, time = ~year, cluster = ~id)),
    c(fixest::vcov_NW(peer, "id", "year", lag = 4, ssc = plain)), tolerance = 1e-9
  )
  # fixest's earth is a little larger, so this cutoff is one that no pair of places is close to.
  expect_equal(
    c(robust_vcov(fit, coords = ~ lon + lat, cutoff = 30)),
    c(fixest::vcov_conley(peer, "lat", "lon", 30, distance = "spherical", ssc = plain)),
    tolerance = 1e-9
  )
})

test_that("the vignette's table of classes is true of fits from fixest and ivreg", {
  helpers <- new.env()
  source_test_helpers(test_path("..", "testthat"), helpers)
  page <- readLines(test_path("..", "..", "vignettes", "models.Rmd"))
  rows <- page[-seq_len(grep("^[|]  [|] effects [|]", page) + 1)]
  cells <- do.call(rbind, strsplit(rows[startsWith(rows, "|")], " *[|] *"))
  fits <- helpers$class_examples()[c("feols", "fepois", "ivreg", "feols_instruments")]
  for (i in seq_along(fits)) {
    takes <- function(name) length(unmet_needs(read_fit(fits[[i]]), name)) == 0
    listed <- gsub("`", "", cells[cells[, 2 + i] == "yes", 2])
    expect_setequal(listed, Filter(takes, names(diagnostic_needs)))
  }
})
