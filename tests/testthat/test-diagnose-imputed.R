expect_advice_runs <- function(found, home = parent.frame()) {
  withr::local_pdf(NULL)
  for (code in stats::na.omit(c(found$code, found$recheck))) {
    expect_no_error(suppressMessages(eval(str2lang(code), home)))
  }
}

imputations_to_spoil <- function() {
  set.seed(3)
  impute_quietly(gappy_data(120))
}

test_that("a check has the median of its p-values and sizes, and a count of imputations", {
  set.seed(4)
  fit <- curved_imputed(200, 0.35)
  found <- diagnose(fit)
  each <- lapply(fit$analyses, diagnose)
  for (check in c("nonlinearity", "variance", "normality")) {
    rows <- do.call(rbind, lapply(each, row_of, check))
    expect_equal(row_of(found, check)$p.value, median(rows$p.value))
    expect_equal(row_of(found, check)$imputations, sum(rows$status %in% c("problem", "note")))
  }
  expect_equal(
    row_of(found, "variance")$size, median(vapply(each, function(x) row_of(x, "variance")$size, 0))
  )
  expect_named(found, c(names(each[[1]]), "imputations", "imputed"))
})

test_that("right models get no problem, and a curve is first and can be mended", {
  for (seed in 1:4) {
    set.seed(seed)
    expect_false("problem" %in% diagnose(right_imputed(150, m = 3))$status)
  }
  fit <- curved_imputed()
  found <- diagnose(fit)
  expect_equal(unlist(found[1, 1:3], use.names = FALSE), c("nonlinearity", "x1", "problem"))
  expect_match(found$remedy[1], "imputation model needs that term")
  expect_true("I(x1^2)" %in% mice::pool(eval(str2lang(found$code[1])))$pooled$term)
  after <- eval(str2lang(found$recheck[1]))
  expect_equal(row_of(after, "nonlinearity")$status, "ok")
  expect_advice_runs(found)
})

test_that("a spline is to have the same knots in each imputation", {
  set.seed(10)
  data <- gappy_data(300, share = 0.05)
  data$y <- data$y + 3 * sin(2.5 * data$x2)
  found <- diagnose(with(impute_quietly(data, m = 2), lm(y ~ x1 + x2 + x3)))
  expect_match(found$remedy[1], "ns\\(x2.*fixed knots")
})

test_that("a wild imputed value is marked, and is a problem only if most imputations have one", {
  imp <- imputations_to_spoil()
  imp$imp$y[1, 2] <- 15
  case <- rownames(imp$imp$y)[1]
  fit <- with(imp, lm(y ~ x1 + x2 + x3))
  found <- diagnose(fit)
  row <- row_of(found, "outliers")
  expect_equal(list(row$status, row$imputations, row$imputed[[1]]), list("note", 1L, case))
  expect_match(row$finding, "y and x1 were imputed. Found in 1 of 5 imputations")
  expect_match(row$remedy, "imputation model")
  expect_true(is.na(row$recheck))
  expect_equal(eval(str2lang(row$code))$y, unlist(imp$imp$y[1, ], use.names = FALSE))
  labels <- about(found)$figures[[row$finding]]$fault$panel$cases
  expect_equal(labels[as.integer(case)], paste(case, "(imputed)"))
  for (i in 1:5) imp$imp$y[i, i] <- 15
  expect_equal(row_of(diagnose(with(imp, lm(y ~ x1 + x2 + x3))), "outliers")$status, "problem")
})

test_that("an observed outlier is not said to be imputed", {
  imp <- imputations_to_spoil()
  case <- which(complete.cases(imp$data))[1]
  imp$data$y[case] <- 15
  fit <- with(imp, lm(y ~ x1 + x2 + x3))
  found <- diagnose(fit)
  expect_equal(list(found$cases[[1]], found$imputed[[1]]), list(as.character(case), character()))
  expect_match(found$remedy[1], "Look it up")
  expect_equal(found$imputations[1], 5)
  expect_advice_runs(found)
})

test_that("the complete cases are those of the original data, for any class", {
  set.seed(5)
  data <- cbind(gappy_data(150), group = rep(1:15, 10))
  imp <- impute_quietly(data, m = 3)
  analyses <- alist(
    lm(y ~ x1 + x2), glm(y > 0 ~ x1 + x2, binomial), lm(y ~ x2 + x3, subset = x1 > -1),
    MASS::polr(cut(y, c(-Inf, -1, 1, Inf)) ~ x1 + x2, Hess = TRUE)
  )
  for (analysis in analyses) {
    fit <- eval(bquote(with(imp, .(analysis))))
    pooled <- summary(mice::pool(fit))
    slopes <- grep("^x", pooled$term)
    complete <- coef(eval(analysis, data))[as.character(pooled$term[slopes])]
    expect_equal(
      row_of(diagnose(fit), "complete cases")$size, tolerance = 1e-4,
      max(abs(complete - pooled$estimate[slopes]) / pooled$std.error[slopes])
    )
  }
})

test_that("a bias that imputation removes is only a note", {
  set.seed(6)
  data <- gappy_data(600, share = 0)
  data$x1[data$y > 0.5] <- NA
  imp <- impute_quietly(data, method = "norm", maxit = 1)
  row <- row_of(diagnose(with(imp, lm(y ~ x1 + x2 + x3))), "complete cases")
  expect_equal(row$status, "note")
  expect_gt(row$size, 3)
  expect_no_match(row$finding, "by chance")
})

test_that("too few imputations are told", {
  set.seed(7)
  fit <- right_imputed(150, share = 0.4, m = 3)
  row <- row_of(diagnose(fit), "imputations")
  expect_equal(row$size, max(mice::pool(fit)$pooled$lambda[-1]) / 2)
  expect_equal(row$status, "note")
  expect_equal(row_of(diagnose(right_imputed(150, share = 0.02)), "imputations")$status, "ok")
  single <- diagnose(right_imputed(150, m = 1))
  expect_equal(c(single$check[1], single$status[1]), c("imputations", "problem"))
})

test_that("separation in one imputation spoils the pool", {
  data <- data.frame(x = 1:40, y = c(rep(0, 20), rep(1, 20)))
  overlapping <- replace(data, cbind(c(15, 18, 23, 26), 2), c(1, 1, 0, 0))
  fits <- suppressWarnings(lapply(list(overlapping, data, overlapping), function(d) {
    glm(y ~ x, binomial, d)
  }))
  found <- diagnose(mice::as.mira(fits))
  expect_equal(list(found$check[1], found$status[1]), list("separation", "problem"))
  expect_match(found$finding[1], "1 of 3 imputations \\(this is number 2\\)")
  expect_equal(row_of(found, "imputations")$status, "skipped")
})

test_that("so does separation in one fit of categories, or its stopping short", {
  women <- carData::Womenlf
  parted <- transform(women, children = replace(children, partic == "fulltime", "absent"))
  by_multinom <- function(d, maxit = 500) {
    nnet::multinom(partic ~ hincome + children, d, maxit = maxit, trace = FALSE, model = TRUE)
  }
  sound <- by_multinom(women)
  spoilt <- list(separation = by_multinom(parted), convergence = by_multinom(women, 5))
  for (check in names(spoilt)) {
    found <- diagnose(mice::as.mira(list(sound, spoilt[[check]], sound)))
    expect_equal(list(found$check[1], found$status[1]), list(check, "problem"))
    expect_match(found$finding[1], "1 of 3 imputations \\(this is number 2\\)")
    expect_equal(row_of(found, "imputations")$status, "skipped")
  }
})

test_that("a basis that is added to either part of a count needs the same knots in all", {
  told <- function(change) common_basis_sentence(action("update_fit", change))
  expect_match(told(quote(. ~ . - x + splines::ns(x, 4))), "fixed knots")
  expect_match(told(quote(. ~ . - x + splines::ns(x, 4) | .)), "fixed knots")
  expect_match(told(quote(. ~ . | . - x + poly(x, 2))), "raw = TRUE")
  expect_null(told(quote(. ~ . - poly(x, 2) + log(x) | .)))
  expect_null(common_basis_sentence(NULL))
})

test_that("a log that one imputation cannot take is not offered as a refit", {
  set.seed(8)
  data <- transform(gappy_data(200), y = exp(y))
  imp <- impute_quietly(data)
  imp$imp$y[1, 4] <- -1
  fit <- with(imp, lm(y ~ x1 + x2 + x3))
  found <- diagnose(fit)
  expect_match(found$remedy[1], "imputation 4 has values for which log\\(y\\) is undefined")
  expect_true(is.na(found$recheck[1]))
})

test_that("clusters outside the model are found, and their advice runs", {
  set.seed(9)
  data <- cbind(gappy_data(200, share = 0.05), school = rep(1:20, 10), size = rep(rnorm(20), 10))
  data$y <- data$y + rep(rnorm(20), 10)
  imp <- impute_quietly(data, m = 3)
  fit <- with(imp, lm(y ~ x1 + x2 + x3 + size))
  found <- diagnose(fit, data = imp)
  expect_equal(c(found$check[1], found$status[1]), c("clustering", "problem"))
  expect_advice_runs(found)
  expect_false("problem" %in% eval(str2lang(found$recheck[1]))$status)
})

test_that("rows that the imputations left incomplete are told", {
  imp <- impute_quietly(airquality, m = 2, method = c("", "pmm", "", "", "", ""), seed = 1)
  found <- diagnose(with(imp, lm(log(Ozone) ~ Solar.R + Temp)))
  expect_match(row_of(found, "missing")$remedy, "imputations left these values out")
  plain <- diagnose(lm(log(Ozone) ~ Solar.R + Temp, airquality))
  expect_match(row_of(plain, "missing")$remedy, "mice::mice(airquality)", fixed = TRUE)
})

test_that("the diagnosis prints, plots, knits and is reported, also beside a plain fit", {
  withr::local_pdf(NULL)
  imp <- impute_quietly(cbind(mice::nhanes2, secret = 1001:1025), seed = 1)
  fit <- with(imp, lm(chl ~ bmi + age))
  found <- unserialize(serialize(diagnose(fit), NULL))
  expect_output(print(found), "median\\sp\\srule")
  expect_match(paste(diagnosis_markdown(found), collapse = " "), "5 imputations")
  expect_no_error(plot(found))
  expect_no_error(plot(found, c("complete cases", "imputations")))
  fits <- list(imputed = fit, complete = lm(chl ~ bmi + age, mice::nhanes2))
  expect_output(print(diagnose(fits)), "== complete ==")
  expect_no_error(plot(diagnose(fits)))
  file <- withr::local_tempfile(fileext = ".html")
  page <- paste(readLines(write_report(fit, file)), collapse = "\n")
  expect_match(page, "values imputed: 10 of chl and 9 of bmi")
  expect_match(page, "Complete cases")
  expect_match(page, sprintf("%.1f", summary(mice::pool(fit))$estimate[2]), fixed = TRUE)
  expect_no_match(page, "secret|Left out")
  expect_no_error(write_report(fits, file))
})
