flagged <- function(result) {
  result$check[result$status %in% c("problem", "note")]
}

# A right linear predictor, to which a test adds its fault.
plain_data <- function(n, seed) {
  withr::local_seed(seed)
  d <- data.frame(x = rnorm(n), z = rlnorm(n, 0, 0.5), g = gl(3, 1, n), e = rnorm(n))
  transform(d, eta = x + z / 2 + as.integer(g) / 3)
}

test_that("it finds what the textbooks find", {
  skip_if_not_installed("carData")
  davis <- diagnose(lm(repwt ~ weight * sex, carData::Davis))
  expect_identical(c(davis$check[1], davis$cases[[1]][1]), c("outliers", "12"))
  expect_identical(unique(davis$follows[davis$status == "problem"][-1]), "outliers")
  duncan <- diagnose(lm(prestige ~ income + education, carData::Duncan))
  expect_identical(duncan$cases[[1]], c("minister", "conductor"))
  prestige <- diagnose(lm(prestige ~ education + income + poly(women, 2), carData::Prestige))
  expect_identical(prestige$term[1], "income")
  expect_match(prestige$code[1], "log(income)", fixed = TRUE)
  ornstein <- diagnose(lm(interlocks ~ sqrt(assets) + sector + nation, carData::Ornstein))
  expect_identical(row_of(ornstein, "variance")$status, "problem")
  expect_identical(diagnose(lm(partic ~ ., carData::Bfox))$check[1], "collinearity")
  hartnagel <- diagnose(lm(fconvict ~ tfr + partic + degrees + mconvict, carData::Hartnagel))
  expect_identical(hartnagel$check[1], "autocorrelation")
  for (result in list(davis, duncan, prestige, ornstein, hartnagel)) {
    expect_length(run_advice(result, environment()), length(flagged(result)))
  }
})

test_that("it tells Anscombe's four data sets apart", {
  firsts <- vapply(1:4, function(i) {
    result <- diagnose(lm(reformulate(paste0("x", i), paste0("y", i)), anscombe))
    c(result$check[result$status == "problem"], "none")[1]
  }, "")
  expect_identical(firsts, c("none", "nonlinearity", "outliers", "influence"))
})

test_that("right models seldom get a problem", {
  alarms <- vapply(1:150, function(seed) {
    d <- plain_data(c(40, 300)[seed %% 2 + 1], seed)
    withr::local_seed(seed)
    fit <- switch(seed %% 3 + 1,
      lm(I(9 + eta + e / sqrt(z)) ~ x + z + g, d, weights = z),
      glm(rbinom(eta, 4, plogis(eta - 1)) / 4 ~ x + z + g, binomial, d, weights = rep(4, nrow(d))),
      glm(rpois(eta, exp(eta / 2)) ~ x + z + g, poisson, d)
    )
    "problem" %in% diagnose(fit)$status
  }, NA)
  expect_lte(mean(alarms), 0.05)
})

test_that("a refit that it suggests runs, and removes the problem", {
  for (n in c(600, 30000)) {
    d <- plain_data(n, 1)
    withr::local_seed(1)
    faults <- list(
      "I(x^2)" = lm(I(eta + x^2 / 2 + e) ~ x + z + g, d),
      "log(z)" = lm(I(x + 4 * log(z) + e) ~ x + z + g, d),
      "ns(x, " = lm(I(eta + sin(3 * x) + e) ~ x + z + g, d),
      "x:g" = lm(I(eta + x * (g == 2) + e) ~ x + z + g, d),
      "log(exp(" = lm(exp((eta + e) / 2) ~ x + z + g, d),
      "I(2 * x)" = lm(I(eta + e) ~ x + z + g + I(2 * x), d),
      "x:z" = glm(I(x * z - 2 * x + qlogis(pnorm(e)) > 0) ~ x + z, binomial, d),
      "negbin" = glm(qnbinom(pnorm(e), 3, mu = exp(1 + x)) ~ x, poisson, d)
    )
    for (remedy in names(faults)) {
      fit <- faults[[remedy]]
      before <- diagnose(fit)
      expect_identical(before$status[1], "problem")
      expect_match(before$code[1], remedy, fixed = TRUE)
      after <- diagnose(run_advice(before, environment())[[1]])
      expect_false(row_of(after, before$check[1])$status == "problem", label = remedy)
    }
  }
})

test_that("cases that mask each other are named, ahead of the curve that they mimic", {
  for (n in c(400, 30000)) {
    d <- transform(plain_data(n, 2), y = eta + e)
    rows <- seq(7, n, by = 20)
    d[rows, c("x", "y")] <- list(8 + d$e[rows] / 5, d$e[rows] / 5)
    fit <- lm(y ~ x + z + g, d)
    expect_gt(min(outlier_test(fit)$p.bonferroni), 0.001)
    result <- diagnose(fit)
    expect_identical(result$check[1], "outliers")
    expect_true(all(rows %in% result$cases[[1]]))
    expect_lt(length(result$cases[[1]]), 1.05 * length(rows) + 1)
    expect_identical(row_of(result, "nonlinearity")$follows, "outliers")
    expect_output(print(result), "also clears")
  }
})

test_that("sizes and p-values are those of the single functions", {
  skip_if_not_installed("sandwich")
  d <- transform(plain_data(300, 3), y = eta + e * exp(x / 2))
  fit <- lm(y ~ x + z + g, d)
  ratios <- sqrt(diag(sandwich::vcovHC(fit)) / diag(vcov(fit)))
  expect_close(row_of(diagnose(fit), "variance")$size, max(ratios, 1 / ratios))

  fit <- lm(I(eta + e + 9 * (seq_along(e) == 5)) ~ x + z + g, d)
  row <- row_of(diagnose(fit), "outliers")
  expect_close(log(row$p.value), log(5 * 300 * 2 * pt(-abs(rstudent(fit)[[5]]), 294)))

  fit <- lm(I(3 * eta + x^2 / 2 + e) ~ x + z + g, d)
  expect_close(diagnose(fit)$size[1], 1 - deviance(update(fit, . ~ . + I(x^2))) / deviance(fit))
})

test_that("a flaw that is certain but slight is a note, unless the limits say otherwise", {
  d <- plain_data(9000, 4)
  fit <- lm(I(eta + x^2 / 10 + e) ~ x + z + g, d)
  result <- diagnose(fit)
  expect_lt(result$p.value[1], 1e-10)
  expect_identical(result$status[1], "note")
  expect_identical(diagnose(fit, fit_lost = 0.01)$status[1], "problem")
  expect_refusal(diagnose(fit, se_ratio = 1), "`se_ratio` must be a number above 1")
  expect_refusal(diagnose(fit, alpha = 2), "`alpha` must be")
})

test_that("the code keeps odd names as names, and refits only the fit's own data", {
  d <- with(plain_data(300, 5), data.frame(x, y = x^2 + e))
  names(d) <- c("stop('no') `x`", "100% y")
  `my fit` <- lm(`100% y` ~ ., d) # nolint: object_name_linter. The name is the point.
  expect_length(coef(run_advice(diagnose(`my fit`), environment())[[1]]), 3)

  inside <- (function(part) lm(y ~ x, part))(setNames(d, c("x", "y")))
  part <- data.frame(x = 1:300, y = 0)
  refit <- run_advice(diagnose(inside), environment())[[1]]
  expect_close(coef(refit), coef(lm(y ~ x + I(x^2), setNames(d, c("x", "y")))))
  bare <- list2env(list(fit = inside), parent = baseenv())
  code <- evalq(regdiag::diagnose(fit), bare)$code[1]
  expect_identical(code, "regdiag::update_fit(fit, . ~ . + I(x^2))")
  expect_named(coef(eval(str2lang(code), bare)), c(names(coef(bare$fit)), "I(x^2)"))
})

test_that("the order of time can be given, and sorting by the response is seen through", {
  d <- transform(plain_data(300, 6), time = 1:300)
  d$y <- d$eta + c(stats::filter(d$e, 0.7, "recursive"))
  d <- d[order(d$y), ]
  fit <- lm(y ~ x + z + g, d)
  expect_match(row_of(diagnose(fit), "autocorrelation")$finding, "sorted by the response")
  result <- diagnose(fit, order_by = ~time, data = d)
  expect_match(result$code[1], "order_by = ~time, data = d")
  expect_s3_class(run_advice(result, environment())[[1]], "regdiag_gls_fit")
})

test_that("separation comes first, and a check that cannot run stops no other", {
  d <- transform(plain_data(200, 7), y = (x + e > 0) * (g != 2))
  result <- expect_silent(diagnose(glm(y ~ x + g, binomial, d)))
  expect_identical(c(result$check[1], result$term[1]), c("separation", "g"))
  expect_identical(result$cases[[1]], rownames(d)[d$g == 2])
  perfect <- diagnose(lm(eta ~ x + z + g, d))
  expect_identical(perfect$check[perfect$status != "skipped"], "collinearity")
  expect_match(row_of(perfect, "outliers")$finding, "perfect")
})

test_that("it leaves the random numbers alone", {
  withr::local_seed(1)
  before <- .Random.seed
  drawn_by(plot(diagnose(lm(Volume ~ Girth + Height, trees))))
  expect_identical(.Random.seed, before)
})

test_that("classic data get their classic remedies", {
  skip_if_not_installed("boot")
  skip_if_not_installed("MASS")
  remedies <- list(
    "1/time ~" = lm(time ~ poison + treat, boot::poisons),
    "ns(times" = lm(accel ~ times, MASS::mcycle),
    "log(brain) ~ . - body + log(body)" = lm(brain ~ body, MASS::mammals),
    "family = binomial" = lm(low ~ lwt + age, MASS::birthwt),
    "Hair:Eye" = glm(Freq ~ Hair + Eye + Sex, poisson, as.data.frame(HairEyeColor))
  )
  for (remedy in names(remedies)) {
    fit <- remedies[[remedy]]
    result <- diagnose(fit)
    expect_match(result$code[1], remedy, fixed = TRUE)
    expect_s3_class(run_advice(result, environment())[[1]], "lm")
  }
})

test_that("remote cases that follow the rest are not called outliers", {
  skip_if_not_installed("robustbase")
  expect_setequal(diagnose(lm(Y ~ ., robustbase::hbk))$cases[[1]], as.character(1:10))
})
