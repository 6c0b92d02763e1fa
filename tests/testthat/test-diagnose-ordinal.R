check_row <- function(result, check = "proportional odds") {
  as.list(as.data.frame(result)[match(check, result$check), ])
}

test_that("a large real violation is a problem that names its term, and its remedy clears it", {
  fit <- MASS::polr(poverty ~ gender + country * (religion + degree + age), carData::WVS)
  result <- diagnose(fit)
  expect_equal(
    unlist(as.data.frame(result)[1, c("check", "term", "status", "code")], use.names = FALSE),
    c("proportional odds", "country", "problem", "update_fit(fit, nominal = ~country)")
  )
  refit <- eval(str2lang(result$code[1]))
  fall <- stats::deviance(fit) + 2 * refit$logLik
  explained <- stats::deviance(MASS::polr(poverty ~ 1, carData::WVS)) + 2 * refit$logLik
  expect_equal(result$size[1], fall / explained, tolerance = 0.1)
  expect_false(check_row(diagnose(refit))$status == "problem")

  views <- about(result)$figures[[1]]
  expect_equal(views$fault$panel$names, paste0("country", c("Norway", "Sweden", "USA")))
  misses <- vapply(views, function(view) max(slope_departures(view$panel)), 0)
  expect_gt(misses[["fault"]], 5)
  expect_lt(misses[["repair"]], 1)
  grDevices::pdf(NULL, 7, 5)
  on.exit(grDevices::dev.off())
  expect_no_error(plot(result))
})

test_that("a trivial violation among many cases is only a note", {
  set.seed(1)
  x <- stats::rnorm(1e5)
  g <- stats::rbinom(1e5, 1, 0.5)
  y <- ordered(rowSums(x + stats::rlogis(1e5) > outer(1 + 0.08 * g, c(-1, 0, 1))))
  row <- check_row(diagnose(ordinal::clm(y ~ x + g)))
  expect_equal(row[c("term", "status")], list(term = "g", status = "note"))
  expect_lt(row$p.value, 1e-6)
})

test_that("each fault gets its own repair first, and a right model none", {
  codes <- c(
    odds = "nominal = ~g", slope = "nominal = ~x", scale = "scale = ~g", link = "link = .cloglog",
    curve = "x\\^2"
  )
  set.seed(2)
  classes <- rep_len(c("polr", "clm"), length(codes))
  for (i in seq_along(codes)) {
    first <- first_ordinal_problem(ordinal_example(2000, names(codes)[i], classes[i]))
    expect_match(first[["code"]], codes[[i]])
  }
  for (class in c("polr", "clm")) {
    expect_equal(check_row(diagnose(ordinal_example(500, "none", class, 8)))$status, "ok")
  }
})

test_that("slopes that would cross get the multinomial", {
  utils::data("BankWages", package = "AER", envir = environment())
  fit <- MASS::polr(job ~ education + minority, BankWages)
  row <- check_row(diagnose(fit))
  expect_equal(row$status, "problem")
  expect_match(row$remedy, "would cross")
  expect_s3_class(eval(str2lang(row$code)), "multinom")
  # No woman has a custodial job, so with gender the multinomial would be separated.
  fit <- MASS::polr(job ~ education + minority + gender, BankWages)
  expect_s3_class(eval(str2lang(check_row(diagnose(fit))$code)), "clm")
})

test_that("a remedy keeps the nominal effects that the fit has", {
  set.seed(3)
  cases <- ordinal_cases(1500, "odds")
  fit <- ordinal::clm(y ~ x + g, nominal = ~z, data = cases)
  refit <- eval(str2lang(check_row(diagnose(fit))$code))
  expect_equal(refit$logLik, ordinal::clm(y ~ x, nominal = ~ z + g, data = cases)$logLik)
})

test_that("copies of cases are no evidence once their clusters are declared", {
  set.seed(4)
  cases <- cbind(ordinal_cases(100), id = 1:100)[rep(1:100, 30), ]
  fit <- MASS::polr(y ~ x + z + g, cases)
  expect_lt(proportional_odds_test(fit)$p.value[4], 1e-6)
  expect_equal(check_row(diagnose(fit, cluster = ~id))$status, "ok")
})

test_that("categories left in alphabetical order are put in order", {
  set.seed(5)
  cases <- ordinal_cases(500)
  words <- c("never", "rarely", "often", "always")
  cases$answer <- factor(words[cases$y])
  fit <- MASS::polr(answer ~ x + z + g, cases)
  result <- diagnose(fit)
  expect_equal(result$check[1], "category order")
  expect_equal(result$follows[result$check == "proportional odds"], "category order")
  refit <- eval(str2lang(result$code[1]))
  right <- MASS::polr(y ~ x + z + g, cases)
  expect_equal(stats::deviance(refit), stats::deviance(right), tolerance = 1e-6)
  expect_false("category order" %in% diagnose(refit)$check)

  # Predictors that say nothing of the order leave only the labels to go by.
  smoking <- diagnose(MASS::polr(Smoke ~ Sex + Height, MASS::survey))
  expect_equal(check_row(smoking, "category order")$status, "note")
  levels(cases$y) <- c("absent", "mild", "moderate", "severe")
  expect_false("category order" %in% diagnose(MASS::polr(y ~ x + z + g, cases))$check)
})

test_that("unequal odds are not blamed on an order that is right and happens to be alphabetical", {
  set.seed(6)
  is_blamed <- replicate(20, {
    cases <- ordinal_cases(200, "odds")
    cases$y <- factor(c("absent", "mild", "moderate", "severe")[cases$y])
    model <- read_fit(ordinal::clm(y ~ x + z + g, data = cases))
    evidence <- list(
      model = model, fair = fair_equations(model), limits = list(fit_lost = 0.04), level = 0.002
    )
    diagnose_order(evidence)$findings[[1]]$matters
  })
  expect_false(any(is_blamed))
})

test_that("numbers and letters in their own order are not called alphabetical", {
  meant <- list(
    c("1", "2", "3"), c("A", "B", "C"), c("stage I", "stage II", "stage IV"),
    c("1-2", "3-5", "6+"), c("a. low", "b. mid", "c. high"), c("low", "mid", "high"),
    c("-1", "0", "1"), c("(0,2]", "(2,5]", "(5,9]")
  )
  expect_false(any(vapply(meant, are_alphabetical, NA)))
  slips <- list(c("high", "low", "mid"), c("1", "10", "2"), c("0-4", "10-19", "5-9"))
  expect_true(all(vapply(slips, are_alphabetical, NA)))
})

test_that("a fit with nothing to test has no such problem", {
  binary <- ordinal::clm(factor(response > 45) ~ temp, data = ordinal::wine)
  expect_false("proportional odds" %in% diagnose(binary)$check)
  nominal <- ordinal::clm(Sat ~ 1, nominal = ~Infl, data = MASS::housing, weights = Freq)
  result <- diagnose(nominal)
  expect_match(check_row(result)$finding, "needs a predictor with a common slope")
})
