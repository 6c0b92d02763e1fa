# diagnose() on rows that are not independent, and on weights of unknown meaning.

problems_of <- function(result) result$check[result$status == "problem"]

test_that("a panel's units are found in any order, through any way of naming its data", {
  data(PetersenCL, package = "sandwich", envir = environment())
  by_year <- PetersenCL[order(PetersenCL$year), ]
  found <- list(
    diagnose(lm(y ~ x, PetersenCL)), diagnose(lm(y ~ x, PetersenCL[order(PetersenCL$year), ])),
    diagnose(lm(y ~ x, identity(by_year)), data = by_year),
    diagnose(lm(y ~ x, by_year), cluster = ~firm), diagnose(with_design(lm(y ~ x, by_year), ~firm))
  )
  for (result in found) {
    expect_identical(problems_of(result), "clustering")
    expect_identical(result$term[1], "firm")
    expect_close(result$size[1], 0.0506 / 0.0286, 0.03)
    expect_close(run_advice(result, environment())[[1]]$std.error[2], 0.0507, 0.002)
  }
  expect_identical(row_of(diagnose(lm(y ~ x, identity(by_year))), "clustering")$status, "skipped")
  # Data that no longer match give no clusters.
  fit <- lm(y ~ x, by_year)
  by_year <- `rownames<-`(by_year, NULL)
  expect_identical(row_of(diagnose(fit), "clustering")$status, "skipped")
})

test_that("series are found within their units, with or without fixed effects", {
  set.seed(6)
  d <- expand.grid(year = 1:20, id = 1:15)
  series <- function() c(replicate(15, arima.sim(list(ar = 0.8), 20)))
  d$x <- series()
  d$y <- d$x + series()
  d <- d[sample(300), ]
  for (fit in list(lm(y ~ x, d), lm(y ~ x + factor(id), d))) {
    expect_warning(ordered <- diagnose(fit, order_by = ~year), "`time`")
    declared <- diagnose(fit, time = ~year, cluster = ~id)
    for (found in list(ordered, diagnose(fit, time = ~year), declared)) {
      expect_setequal(problems_of(found), c("clustering", "autocorrelation"))
      expect_match(row_of(found, "autocorrelation")$finding, "Within .*id.*correlate at 0.[67]")
      expect_length(run_advice(found, environment()), sum(!is.na(found$code)))
    }
  }
  refit <- gls_fit(lm(y ~ x, d), time = ~year, cluster = ~id)
  expect_printed(summary(refit)$estimate[1], "0.83")
  expect_length(problems_of(diagnose(refit)), 0)
})

test_that("what a cluster shares is neither a curve, nor outliers, nor a series", {
  set.seed(1)
  others <- replicate(15, {
    d <- data.frame(g = rep(1:30, each = 20))
    d$x <- rnorm(30)[d$g]
    d$y <- d$x + rnorm(30)[d$g] + rnorm(600)
    found <- diagnose(lm(y ~ x, d))
    expect_identical(found$check[1], "clustering")
    length(problems_of(found)) - 1
  })
  expect_lte(sum(others), 1)
})

test_that("a fault in the mean comes before clustering, and is not hidden by it", {
  d <- panel_data(40)
  found <- diagnose(lm(y + x^2 ~ x + between, d))
  expect_identical(found$check[1], "nonlinearity")
  expect_true(is.na(row_of(found, "clustering")$follows) && "clustering" %in% problems_of(found))
  designed <- with_design(lm(y + x^2 ~ x + between, d), ~id)
  expect_match(diagnose(designed)$code[1], "^update_fit[(]designed")
})

test_that("a measurement, a stretch of time and a recoded response are no clusters", {
  set.seed(2)
  d <- data.frame(age = sample(20:60, 600, TRUE), when = rep(1:30, each = 20))
  d$x <- d$age / 10 + rnorm(600)
  d$y <- d$x + d$age / 10 + rnorm(600)
  expect_false("clustering" %in% problems_of(diagnose(lm(y ~ x, d))))
  d$y <- d$x + c(arima.sim(list(ar = 0.85), 600))
  expect_identical(problems_of(diagnose(lm(y ~ x, d))), "autocorrelation")
  d$y <- d$x + rnorm(600)
  d$weight_class <- cut(d$y, 14)
  d$family_size <- round(d$y + rnorm(600) + 10)
  expect_length(problems_of(diagnose(lm(y ~ x, d))), 0)
  # The copies of a row are not a cluster.
  counted <- aggregate(list(n = rep(1, 600)), round(d[c("x", "y")]), sum)
  counted$id <- seq_len(nrow(counted))
  fit <- with_design(lm(y ~ x, counted, weights = n), weights = "frequency")
  expect_identical(row_of(diagnose(fit), "clustering")$status, "skipped")
})

test_that("seasons are a term to add, and leave the autocorrelation standing", {
  d <- data.frame(Seatbelts, month = factor(cycle(Seatbelts)))
  fit <- lm(log(drivers) ~ law + log(PetrolPrice), d)
  found <- diagnose(fit)
  expect_identical(row_of(found, "clustering")$code, "update_fit(fit, . ~ . + factor(month))")
  expect_identical(row_of(found, "autocorrelation")$status, "problem")
  expect_true(is.na(row_of(found, "autocorrelation")$follows))
})

test_that("repeated measures keep their curve, and get the ratio that CR2 gives", {
  found <- diagnose(lm(size ~ Time + treat, MASS::Sitka), cluster = ~tree)
  expect_lt(row_of(found, "nonlinearity")$p.value, 1e-6)
  fit <- lm(Reaction ~ Days, lme4::sleepstudy)
  found <- row_of(diagnose(fit), "clustering")
  expect_identical(found$status, "problem")
  expect_close(found$size, robust_se(fit, "CR2", ~Subject)$ratio[2])
})

test_that("a few blocks are a factor to add and no series, and bad clusters are an error", {
  blocks <- MASS::oats
  found <- diagnose(lm(Y ~ N + V, blocks))
  expect_identical(found$check[1], "clustering")
  expect_match(found$code[1], "factor[(]B[)]")
  expect_false("autocorrelation" %in% problems_of(found))
  shared <- diagnose(lm(Y ~ N + I(B %in% c("I", "II")), blocks), cluster = ~B)
  expect_match(row_of(shared, "clustering")$remedy, "Fit a mixed model")
  expect_refusal(
    diagnose(lm(circumference ~ age, Orange), cluster = c(NA, 2:35)), "missing for case 1"
  )
  tied <- diagnose(lm(dist ~ speed, cars), time = ~speed)
  expect_match(row_of(tied, "autocorrelation")$finding, "same time")
})

test_that("the size of an autocorrelation counts all its lags", {
  set.seed(3)
  y <- c(arima.sim(list(ar = c(0.1, 0.7)), 5000))
  variance <- 0.3 / (1.7 * (0.3^2 - 0.1^2))
  expect_close(row_of(diagnose(lm(y ~ 1)), "autocorrelation")$size, 1 / 0.2 / sqrt(variance), 0.1)
})

test_that("a problem that rests on the reading of the weights is a note on what to declare", {
  set.seed(1)
  d <- data.frame(x = rnorm(2000))
  d$y <- rbinom(2000, 1, plogis(-3.5 + d$x))
  fit <- glm(y ~ x, binomial, d, weights = ifelse(y == 1, 20, 1))
  found <- diagnose(fit)
  expect_length(problems_of(found), 0)
  expect_identical(
    c(found$check[1], found$code[1]), c("weights", "with_design(fit, weights = \"sampling\")")
  )
  declared <- diagnose(eval(str2lang(found$code[1])))
  expect_length(problems_of(declared), 0)
  expect_false("weights" %in% declared$check)
  expect_gt(length(problems_of(diagnose(with_design(fit, weights = "precision")))), 0)

  d$k <- rpois(2000, exp(round(d$x) / 3))
  counted <- aggregate(list(n = rep(1, 2000)), list(x = round(d$x), k = d$k), sum)
  found <- diagnose(glm(k ~ x, poisson, counted, weights = n))
  expect_length(problems_of(found), 0)
  expect_match(found$code[1], "frequency")
  people <- as.data.frame(Titanic, responseName = "w")
  found <- diagnose(glm(Survived ~ Sex + Class, binomial, people, weights = w))
  expect_match(row_of(found, "weights")$code, "frequency")
})

test_that("a problem under every reading of the weights stays one", {
  set.seed(4)
  d <- data.frame(x = runif(400, -2, 2), w = runif(400, 1, 3))
  d$y <- d$x^2 + rnorm(400)
  found <- diagnose(lm(y ~ x, d, weights = w))
  expect_identical(found$check[1], "nonlinearity")
  expect_identical(found$status[1], "problem")
})

test_that("samples that favour some outcomes get no problem from a right model", {
  set.seed(5)
  counts <- replicate(10, {
    d <- data.frame(x = rnorm(4000), z = rnorm(4000))
    d$y <- d$x + rnorm(4000)
    d$w <- ifelse(d$y > 1, 1, 6)
    fit <- lm(y ~ x + z, d[runif(4000) < 1 / d$w, ], weights = w)
    c(
      length(problems_of(diagnose(with_design(fit, weights = "sampling")))),
      length(problems_of(diagnose(fit)))
    )
  })
  expect_lte(max(rowSums(counts)), 1)
})
