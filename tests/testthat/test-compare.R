# Fits side by side: the table, its arguments and its remarks. For losses see test-compare-losses.R.

d <- example_data()
plain <- lm(y ~ x + z, d)
logged <- lm(log(y) ~ x + z + g, d)
remarks <- function(...) paste(about(compare_fits(..., diagnoses = FALSE))$remarks, collapse = " ")

test_that("each model's rows are those of its own summary", {
  counts <- glm(count ~ x + z, poisson, d)
  robust <- robust_fit(plain, "huber")
  sandwich <- robust_se(plain)
  result <- compare_fits(plain, counts, robust, sandwich, diagnoses = FALSE, level = 0.9)
  expect_named(
    result, c("model", "term", "estimate", "std.error", "conf.low", "conf.high", "p.value")
  )
  own <- split(as.data.frame(result)[-(1:2)], result$model)
  expect_close(as.matrix(own$plain), cbind(
    coef(summary(plain))[, 1:2], confint(plain, level = 0.9), coef(summary(plain))[, 4]
  ))
  expect_close(as.matrix(own$counts[3:4]), stats::confint.default(counts, level = 0.9))
  expect_close(as.matrix(own$robust[3:4]), confint(robust, level = 0.9))
  expect_identical(own$sandwich$std.error, sandwich$std.error)
  expect_match(about(result)$remarks, "intervals of sandwich cover 95%", all = FALSE)
  expect_identical(summary(result)$scale, c("y", "log(count)", "y", "y"))
  expect_identical(class(summary(result)), "data.frame")
  expect_identical(summary(result[result$model == "robust", ])$model, "robust")
})

test_that("a declared design gives the standard errors, and a smooth no rows", {
  skip_if_not_installed("mgcv")
  clustered <- with_design(plain, cluster = rep(1:12, 5))
  smooth <- mgcv::gam(y ~ s(z) + x, data = d)
  result <- compare_fits(clustered, smooth, diagnoses = FALSE)
  expect_close(result$std.error[1:3], robust_se(clustered, "CR2")$std.error)
  expect_close(result$std.error[-(1:3)], summary(smooth)$p.table[, 2], 1e-6)
  expect_match(about(result)$remarks, "folds keep the 12 clusters", all = FALSE)
})

test_that("models are named by their arguments, expressions or places", {
  named <- function(result) summary(result)$model
  quick <- function(...) named(compare_fits(..., diagnoses = FALSE))
  expect_identical(
    named(compare_fits(plain, log = logged, lm(y ~ x, d), plain, diagnoses = FALSE)),
    c("plain", "log", "lm(y ~ x, d)", "plain.1")
  )
  expect_identical(quick(list(plain, b = logged)), c("plain", "b"))
  fits <- list(plain, b = logged)
  expect_identical(quick(fits), c("model 1", "b"))
  expect_identical(do.call(quick, fits), c("model 1", "b"))
  expect_identical(quick(both = lm(cbind(y, w) ~ x, d)), c("both: y", "both: w"))
  expect_output(print(compare_fits(`100%s` = plain, diagnoses = FALSE)), "100%s", fixed = TRUE)
})

test_that("findings are the problems that follow from no other, made or given", {
  fits <- list(a = lm(weight ~ Time, ChickWeight), b = lm(mpg ~ log(wt) + log(hp), mtcars))
  found <- lapply(fits, diagnose)
  own <- found$a$check[found$a$status == "problem" & is.na(found$a$follows)]
  expect_gt(sum(found$a$status == "problem"), length(own))
  told <- function(...) summary(compare_fits(fits, ...))[c("problems", "findings")]
  made <- told()
  expect_identical(made$problems[1], length(own))
  expect_identical(made$findings[1], toString(unique(own)))
  expect_identical(told(diagnoses = unname(found)), made)
  expect_identical(told(diagnoses = rev(found)), made)
  expect_identical(told(diagnoses = diagnose(fits)), made)
  expect_identical(told(diagnoses = list(found$a, NULL))$problems, c(length(own), NA))
  expect_true(all(is.na(told(diagnoses = FALSE))))
  expect_refusal(told(diagnoses = unname(rev(found))), "For a: .* of another fit")
  expect_refusal(told(diagnoses = found[1]), "list with 2 results")
  both <- lm(cbind(y, w) ~ x, d)
  expect_identical(
    summary(compare_fits(both, diagnoses = list(diagnose(both))))$findings,
    summary(compare_fits(both))$findings
  )
})

test_that("the remarks say what differs, and why a loss is missing", {
  expect_identical(about(compare_fits(plain, lm(y ~ x, d), diagnoses = FALSE))$remarks, character())
  expect_match(remarks(plain, logged), "different scales, y and log[(]y[)].*by the Jacobian")
  expect_no_match(remarks(logged, glm(y ~ x, Gamma("log"), d)), "different scales")
  expect_match(remarks(plain, lm(y ~ x, d[-1, ])), "cases differ.* 59 cases in common")
  expect_match(remarks(lm(y ~ x, d[-2, ]), lm(y ~ x, d[-1, ])), "cases differ.* 58 cases in common")
  expect_match(remarks(lm(y ~ x, d[1:30, ]), lm(y ~ x, d[31:60, ])), "too few cases are common")
  expect_match(remarks(plain, other = lm(w ~ x, d)), "No loss for other: .* not the others' y")
  expect_match(remarks(plain, ar = gls_fit(plain)), "No loss for ar: with correlated errors")
  expect_match(remarks(plain, q = robust_fit(plain, tau = 0.8)), "No loss for q: a quantile")
  expect_match(remarks(plain, g = glm(log(y) ~ x, Gamma, d)), "No loss for g: a GLM's mean")
  renumbered <- function(rows) lm(y ~ x, `rownames<-`(d[rows, ], NULL))
  expect_match(remarks(renumbered(TRUE), renumbered(-1)), "in rows of the same name")
  d$id <- factor(rep(1:12, 5))
  absorbed <- with_design(lm(y ~ x + id, d), cluster = ~id)
  expect_match(remarks(plain, absorbed), "No loss for absorbed: the other folds cannot predict")
})

test_that("bad input is refused", {
  expect_refusal(compare_fits(), "no fit to compare")
  expect_refusal(compare_fits(plain, data = d), "For data: .* class data.frame")
  expect_refusal(compare_fits(plain, folds = 1), "at least 2")
  expect_refusal(compare_fits(plain, folds = 1000), "at most 100")
  expect_refusal(compare_fits(plain, folds = 61), "at most the 60 cases")
  expect_refusal(compare_fits(plain, loss = "mse"), "`loss` must be")
  expect_refusal(compare_fits(plain, level = 95), "between 0 and 1")
  expect_refusal(compare_fits(plain, logged, loss = "deviance"), "differ in their response")
  expect_refusal(
    compare_fits(lm(count ~ x, d), glm(count ~ x, poisson, d), loss = "log"), "a density cannot"
  )
})

test_that("the printout fits a screen however many the fits and coefficients", {
  d$h <- factor(rep(1:20, 3))
  fits <- lapply(1:9, function(power) lm(y^(1 / power) ~ h + x + z, d[-power, ]))
  result <- compare_fits(fits, diagnoses = FALSE)
  printout <- utils::capture.output(print(result))
  expect_lte(length(printout), 30)
  expect_lte(max(nchar(printout)), 80)
  expect_match(printout, "more coefficients and [0-9] more fits", all = FALSE)
  expect_match(utils::capture.output(print(result, n = Inf)), "^h20 ", all = FALSE)
})

test_that("the plot tells estimates apart when t is in the thousands, and restores par()", {
  d$y <- 1000 * d$x + d$z + d$w
  result <- compare_fits(lm(y ~ x, d), lm(y ~ x + z, d), diagnoses = FALSE)
  expect_gt(min((result$estimate / result$std.error)[result$term == "x"]), 2000)
  segments <- drawn_by(plot(result, terms = "x"), "C_segments")
  intervals <- Find(function(call) identical(call$lwd, 2), segments)
  expect_gt(min(intervals[[3]] - intervals[[1]]), 0.5)
  withr::local_pdf(NULL)
  before <- graphics::par("mar", "mfrow")
  plot(result, main = "Title")
  expect_identical(graphics::par("mar", "mfrow"), before)
  expect_refusal(plot(result, terms = "q"), "no term q")
})
