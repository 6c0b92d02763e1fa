# Numbers with ties and gaps, a factor, text and a logical.
random_frame <- function(seed) {
  withr::local_seed(seed)
  n <- sample(c(3, 10, 80, 600), 1)
  d <- data.frame(
    a = round(rnorm(n, 1e4), sample(0:3, 1)), b = rpois(n, 1), c = round(-rlnorm(n)),
    f = factor(sample(c("p", "q"), n, TRUE), c("unused", "p", "q")),
    t = sample(c("u", "v", "w"), n, TRUE), l = runif(n) < 0.3
  )
  d[-1] <- lapply(d[-1], function(values) replace(values, runif(n) < runif(1, -0.1, 0.3), NA))
  d
}

kept_rows <- function(screened) about(screened)$n - about(screened)$losses$lost

test_that("the table, the patterns and the duplicates are those of base R", {
  for (seed in 1:40) {
    d <- random_frame(seed)
    screened <- screen_data(d)
    expect_equal(screened$missing, unname(colSums(is.na(d))))
    expect_equal(screened$distinct, unname(lengths(lapply(d, function(x) table(x[, drop = TRUE])))))
    expected <- vapply(d[1:3], FUN.VALUE = numeric(8), function(x) {
      x <- x[!is.na(x)]
      skew <- mean((x - mean(x))^3) / mean((x - mean(x))^2)^1.5
      c(quantile(x), mean(x), sd(x), if (is.finite(skew)) skew else NA)
    })
    expect_close(t(as.data.frame(screened)[1:3, 5:12]), expected, floor = 1e-2)
    expect_equal(kept_rows(screened), sum(complete.cases(d)))
    expect_equal(about(screened)$duplicates$rows, which(duplicated(d)))
    patterns <- summary(screened)
    each <- apply(is.na(d), 1, function(row) toString(names(d)[row]))
    counts <- table(each)
    expect_equal(patterns$rows, sort(as.vector(counts), TRUE))
    expect_equal(patterns$rows, as.vector(counts)[match(patterns$missing, names(counts))])
    expect_identical(unname(each[as.integer(patterns$case)]), patterns$missing)
    expect_equal(patterns$variables, unname(rowSums(is.na(d[patterns$case, ]))))
  }
})

test_that("the rows that a fit would keep are those that it keeps", {
  formulas <- c(
    Temp ~ ., Temp ~ Wind, log(Ozone) ~ Solar.R, Temp ~ . - Ozone, Temp ~ is.na(Ozone) + Solar.R,
    Temp ~ sqrt(Wind - 5) + Ozone, Temp ~ cut(Wind, c(5, 10, 15)), Temp ~ splines::ns(Ozone, 3),
    Temp ~ addNA(Ozone > 30), cbind(Ozone, Temp) ~ scale(log(Wind - 3.05)) + factor(Month),
    Temp ~ ifelse(is.na(Ozone), 0, Ozone) * Solar.R, Temp ~ Wind + offset(Ozone / 10)
  )
  for (formula in formulas) {
    frame <- suppressWarnings(model.frame(formula, airquality))
    expect_equal(kept_rows(screen_data(formula, airquality)), nrow(frame), info = deparse1(formula))
  }
})

test_that("a formula gives the variables as they stand in the data", {
  d <- transform(example_data(), m = I(cbind(x, z)))
  degree <- 2
  outside <- d$x^2
  variables_of <- function(formula) screen_data(formula, d)$variable
  expect_identical(variables_of(~ z + log(x) + I(pi * x)), c("z", "x"))
  expect_identical(
    variables_of(cbind(k, 10 - k) ~ poly(x, degree) + s(z, by = g, k = 4)), c("k", "x", "z", "g")
  )
  expect_identical(variables_of(~ m + outside + d$w), c("m[, 1]", "m[, 2]", "outside", "d$w"))
  expect_identical(variables_of(y ~ . - m - k - 1), c("y", "x", "z", "w", "g", "yes", "count"))
  expect_identical(variables_of(y ~ x * g - x), c("y", "x", "g"))
  types_of <- function(formula) screen_data(formula, d)$type[-1]
  expect_identical(types_of(y ~ (x | k) + factor(yes)), c("numeric", "factor", "factor"))
  expect_identical(types_of(y ~ x | k), c("numeric", "numeric"))
  expect_identical(with(d, screen_data(y ~ x))$median, c(median(d$y), median(d$x)))
  wide <- as.data.frame(matrix(sin(1:12000), 20))
  expect_identical(screen_data(reformulate(names(wide)), wide)$variable, names(wide))
})

test_that("the data can come first, alone, or as a list or a matrix", {
  expected <- as.data.frame(screen_data(~ ., trees))
  screens <- list(
    screen_data(trees), screen_data(data = trees), screen_data(trees, ~ .),
    screen_data(as.matrix(trees)), screen_data(~ ., as.list(trees))
  )
  for (screened in screens) {
    expect_identical(as.data.frame(screened), expected)
  }
})

test_that("bad input is refused with its remedy", {
  expect_refusal(screen_data(Volume ~ girth, trees), "no variable girth. The data have Girth,")
  expect_refusal(screen_data(Volume ~ log(time), trees), "no variable time")
  expect_refusal(screen_data(Volume ~ letters, trees), "26 values, but the data have 31 rows")
  expect_refusal(screen_data(lm(Volume ~ ., trees)), "use diagnose")
  expect_refusal(screen_data("Volume ~ .", trees), "must be a formula")
  expect_refusal(screen_data(Volume ~ ., 3), "must be a data frame")
  expect_refusal(screen_data(~ .), "needs `data`")
  expect_refusal(screen_data(trees[0]), "no variables")
})

test_that("columns of every kind have a row, at any number of rows", {
  d <- data.frame(
    day = as.Date("2020-01-01") + 0:29, time = .POSIXct(1e9 + 1:30, "UTC"),
    wait = as.difftime(1:30, units = "days"), none = NA, same = 2, rank = ordered(rep(1:3, 10)),
    ends = c(Inf, -Inf, 1:28), huge = 1e300 * sin(1:30)
  )
  d$list <- as.list(1:30)
  screened <- screen_data(d)
  expect_identical(screened$type, c(
    "date", "time", "duration", "logical", "numeric", "ordered", "numeric", "numeric", "other"
  ))
  expect_identical(screened$check, c(NA, NA, NA, "empty", "constant", NA, "infinite", NA, "type"))
  expect_identical(screened$min[c(1, 7)], c(as.double(d$day[1]), 1))
  expect_close(screened$sd[8], 1e300 * sd(sin(1:30)))
  for (n in 0:2) {
    few <- screen_data(d[seq_len(n), ])
    expect_identical(lapply(few, class), lapply(screened, class))
    expect_output(print(few), paste(n, "row"))
    expect_equal(sum(summary(few)$rows), n)
  }
})

test_that("the data of every awkward fit are screened, and only its planted code is a problem", {
  frames <- lapply(awkward_fits(), function(case) case$whole$model)
  frames <- Filter(function(frame) NROW(frame) > 10, frames)
  expect_gt(length(frames), 60)
  has_problem <- vapply(frames, function(frame) {
    screened <- screen_data(frame)
    expect_output(print(screened), "Screen of the data")
    any(screened$status == "problem" & screened$check != "constant")
  }, NA)
  expect_identical(names(which(has_problem)), c("gross_x", "gaussian_gross_x"))
})

test_that("a screen is plain data, the same on any threads and under any options", {
  d <- altered(example_data(20000), "x", 1:9, 99999)
  d <- altered(d[c(1:20000, 5), ], "z", 20:900, NA)
  screened <- withr::with_options(list(regdiag.threads = 2), screen_data(d))
  withr::local_options(regdiag.threads = 1, OutDec = ",", scipen = -5, digits = 3)
  expect_identical(screen_data(d), screened)
  expect_true(holds_only_data(screened))
  file <- withr::local_tempfile()
  write.csv(screened, file, row.names = FALSE)
  expect_identical(read.csv(file)$finding, screened$finding)
  expect_identical(summary(screened[c(1, 3), ])$rows, 20001L)
})

test_that("the printout fits a screen and starts with what matters", {
  d <- as.data.frame(matrix(exp(3 * sin(1:30000)), 100))
  d[1:3, 101:150] <- -999
  d[cbind(1:40, 201:240)] <- NA
  d$day <- as.Date("2020-01-01") + 1:100
  d$V299 <- 0
  lines <- capture.output(print(screen_data(d)))
  expect_lte(length(lines), 36)
  expect_lte(max(nchar(lines)), 80)
  expect_match(lines[1], "51 problems, 1 note")
  expect_match(lines[3], "lose 40 rows \\(40%\\) and keep 60")
  expect_identical(grep("^PROBLEM", lines, value = TRUE), paste("PROBLEM:", c("code", "constant")))
  expect_length(grep("<- NA$", capture.output(print(screen_data(d), n = Inf))), 50)
  expect_output(print(screen_data(airquality)), "Ozone in 35 rows; Solar.R in 5 rows")
})
