# The code that a diagnosis suggests: where it runs, and what it refits.

first_advice <- function(found) {
  suppressWarnings(eval(str2lang(found$code[1]), parent.frame()))
}

two_curves <- function() {
  withr::local_seed(1)
  d <- data.frame(g = rep(c("a", "b"), each = 50), x = runif(100))
  transform(d, y = 20 * (x - 0.5)^2 + 5 * (g == "b") + rnorm(100, 0, 0.3))
}

test_that("a fit made in a loop or in lapply() is refitted to its own cases", {
  d <- two_curves()
  expected <- coef(lm(y ~ x + I(x^2), d[1:50, ]))
  fits <- found <- list()
  for (s in c("a", "b")) {
    fits[[s]] <- lm(y ~ x, d[d$g == s, ])
    found[[s]] <- diagnose(fits[[s]])
  }
  expect_identical(found$a$code[1], "update_fit(fits[[\"a\"]], . ~ . + I(x^2))")
  split_fits <- lapply(split(d, d$g), function(d) lm(y ~ x, d))
  diagnoses <- list(
    found$a, diagnose(fits$a), diagnose(split_fits$a), lapply(split_fits, diagnose)$a,
    Map(diagnose, fits, alpha = 0.02)$a, lapply(fits, function(fit) diagnose(fit))$a,
    lapply(split(d, d$g), function(d) diagnose(lm(y ~ x, d)))$a, do.call(diagnose, list(fits$a)),
    d |> subset(g == "a") |> lm(formula = y ~ x) |> diagnose()
  )
  for (result in diagnoses) {
    expect_close(coef(first_advice(result)), expected)
    expect_false("problem" %in% eval(str2lang(result$recheck[1]))$status)
  }
  expect_match(diagnoses[[4]]$code[1], "split_fits[[\"a\"]]", fixed = TRUE)
  expect_match(diagnoses[[5]]$recheck[1], "alpha = 0.02", fixed = TRUE)
})

test_that("code runs after a pipe, and for a fit to random rows", {
  skip_if_not_installed("dplyr")
  `%>%` <- dplyr::`%>%`
  d <- two_curves()
  fit <- lm(y ~ x, d[1:50, ])
  expect_match((fit %>% diagnose())$code[1], "^update_fit[(]fit,")
  piped <- d %>% dplyr::filter(g == "a") %>% lm(y ~ x, data = .) %>% diagnose()
  expect_close(coef(first_advice(piped)), coef(lm(y ~ x + I(x^2), d[1:50, ])))
  withr::local_seed(1)
  rows <- NULL
  drawn <- diagnose(lm(y ~ x, d[rows <- sample(50, 40), ]))
  expect_identical(names(resid(first_advice(drawn))), as.character(rows))
  expect_identical(
    lapply(list(lm(mpg ~ hp + wt, mtcars)), diagnose)[[1]]$code[1],
    "update_fit(lm(formula = mpg ~ hp + wt, data = mtcars), log(mpg) ~ .)"
  )
  expect_refusal(diagnosed("lm_000000"), "Nothing is kept")
  expect_refusal(diagnosed(3), "`key` must be")
})

test_that("a refit keeps a response that its code would no longer give", {
  fits <- list()
  for (v in c("Volume", "Height")) fits[[v]] <- lm(get(v) ~ Girth, trees)
  expect_close(coef(first_advice(diagnose(fits$Volume))), coef(lm(sqrt(Volume) ~ Girth, trees)))
})

test_that("times, years and hard links get code that runs and fits", {
  withr::local_seed(1)
  d <- data.frame(x = runif(100, 1, 10))
  d$stay <- as.difftime(exp(0.3 * d$x + rnorm(100, 0, 0.2)), units = "days")
  fit <- lm(stay ~ x, d)
  expect_close(coef(first_advice(diagnose(fit))), coef(lm(log(as.numeric(stay)) ~ x, d)))
  expect_same_table(box_cox(fit)[-1], box_cox(lm(as.numeric(stay) ~ x, d))[-1])

  v <- 50 + 0.02 * (1:20 - 8)^3 + rnorm(20)
  day <- as.Date("2020-01-01") + 1:20
  for (when in list(2001:2020, day, as.POSIXct(day))) {
    refit <- first_advice(diagnose(lm(v ~ when)))
    expect_close(deviance(refit), deviance(lm(v ~ poly(1:20, 3))), 1e-6)
    expect_false("problem" %in% diagnose(refit)$status)
  }

  for (seed in c(1, 7)) {
    set.seed(seed)
    d <- data.frame(x = runif(300, 1, 10))
    d$y <- rbinom(300, 1, 0.05 + 0.03 * (d$x - 5)^2)
    fit <- suppressWarnings(glm(y ~ x, binomial("log"), d, start = c(-1, 0)))
    found <- suppressWarnings(diagnose(fit), "regdiag_unfinished")
    expect_identical(found$check[1], "nonlinearity")
    expect_lt(deviance(first_advice(found)), deviance(fit) - 10)
  }
})

test_that("following `recheck` ends, and repeats nothing", {
  skip_if_not_installed("carData")
  fits <- list(
    lm(medv ~ ., MASS::Boston), lm(weight ~ Time * Diet, ChickWeight),
    lm(infantMortality ~ ppgdp, carData::UN), lm(accel ~ times, MASS::mcycle),
    lm(fconvict ~ tfr + partic + degrees + mconvict, carData::Hartnagel),
    glm(Days ~ Eth + Sex + Age, poisson, MASS::quine), lm(time ~ dist + climb, MASS::hills)
  )
  for (fit in fits) {
    found <- diagnose(fit)
    remedies <- character()
    while (found$status[1] == "problem" && !is.na(found$recheck[1]) && length(remedies) < 6) {
      remedies <- c(remedies, found$remedy[1])
      found <- eval(str2lang(found$recheck[1]))
    }
    expect_true(length(remedies) %in% 1:5)
    expect_identical(anyDuplicated(remedies), 0L)
  }
})

test_that("a list of fits gives one table, and stacked diagnoses print their own columns", {
  d <- two_curves()
  fits <- list(first = lm(y ~ x, d[1:50, ]), lm(cbind(y, x) ~ g, d))
  found <- diagnose(fits)
  expect_identical(unique(found$model), c("first", "2: y", "2: x"))
  alone <- diagnose(fits[["first"]])
  expect_equal(as.data.frame(found)[found$model == "first", -1], as.data.frame(alone))
  expect_output(print(found), "== first ==")
  expect_gt(length(drawn_by(plot(found))), 0)
  expect_refusal(diagnose(list(a = fits$first, b = 3)), "For b: `fit` is of class numeric")
  expect_identical(unique(diagnose(unname(fits[c(1, 1)]))$model), c("1", "2"))
  expect_refusal(diagnose(list()), "empty list")

  tagged <- lapply(c("a", "b"), function(s) replace(diagnose(lm(y ~ x, d[d$g == s, ])), "site", s))
  for (stacked in list(do.call(rbind, tagged), dplyr::bind_rows(tagged))) {
    expect_output(print(stacked), "== site = a ==.*PROBLEM: nonlinearity.*== site = b ==")
  }
})

test_that("the heading counts the table, and `n = Inf` shows all of it", {
  found <- diagnose(lm(medv ~ ., MASS::Boston))
  counts <- table(found$status)
  shown <- capture.output(print(found, n = Inf))
  expect_match(shown[1], paste0(counts[["problem"]], " problems, ", counts[["note"]], " notes"))
  expect_identical(sum(grepl("^(PROBLEM|Note):", shown)), counts[["problem"]] + counts[["note"]])
  expect_lt(length(capture.output(found)), 30)
})

test_that("long names are not cut to look alike", {
  names <- paste0("concentration_of_the_first_compound_at_", c("dawn", "dusk"))
  expect_identical(anyDuplicated(shorten(names, 20)), 0L)
  expect_identical(nchar(shorten(names, 20)), c(20L, 20L))
  middles <- paste0(strrep("a", 30), 1:2, strrep("b", 30))
  expect_identical(shorten(middles, 20), middles)
  withr::local_seed(1)
  d <- setNames(data.frame(rnorm(60) + matrix(rnorm(180, 0, 0.1), 60)), c(names, "z"))
  found <- diagnose(lm(rnorm(60) ~ ., d))
  expect_match(found$finding[found$term %in% "z"], names[1], fixed = TRUE)
})

test_that("a diagnosis stored by the first release still prints and draws", {
  stored <- readRDS(test_path("stored", "diagnosis.rds"))
  expect_null(stored$recheck)
  expect_output(print(stored), "PROBLEM: nonlinearity.*update[(]fit")
  expect_output(print(stored, n = Inf), "follows from nonlinearity")
  expect_output(print(stored[2:3, ]), "PROBLEM")
  expect_gt(length(drawn_by(plot(stored))), 0)
})

test_that("every threshold is in the table, and in use", {
  code <- unlist(lapply(Filter(is.function, as.list(asNamespace("regdiag"))), deparse))
  used <- sub(".*[$]", "", unlist(regmatches(code, gregexpr("thresholds[$][a-z_]+", code))))
  expect_setequal(used, names(thresholds))
})
