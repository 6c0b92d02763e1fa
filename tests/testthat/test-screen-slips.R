# `d` after all the code of its screen.
mended <- function(d) {
  code <- screen_data(d)$code
  suppressWarnings(eval(parse(text = code[!is.na(code)])))
  d
}

verdict_on <- function(values) {
  screened <- screen_data(data.frame(values))
  paste(screened$status, screened$check)
}

test_that("planted codes are found, and the code takes out just those", {
  withr::local_seed(1)
  age <- sample(18:90, 300, TRUE)
  rating <- sample(5, 300, TRUE)
  plants <- list(
    list(age, 999), list(age, rep(-99, 4)), list(age, c(997, 998, 999, 999)), list(age, rep(99, 6)),
    list(age, c(-9, -9, 9999)), list(age, rep(999, 200)), list(rnorm(300), c(-999.9, -999.9)),
    list(round(rlnorm(300, 10)), rep(-1, 8)), list(rnorm(300, 120, 15), rep(0, 5)),
    list(rating, rep(9, 12)), list(rating, 99), list(rating, c(-9, -8, -9)),
    list(age, rep(c(-999, 999), 60)),
    list(rating %% 2, rep(-99, 3)), list(letters[rating], c("", "N/A", " ?"))
  )
  for (plant in plants) {
    rows <- sample(300, length(plant[[2]]))
    d <- data.frame(`my x` = replace(plant[[1]], rows, plant[[2]]), check.names = FALSE)
    expect_no_match(verdict_on(plant[[1]]), "code")
    expect_identical(screen_data(d)$check, "code", info = toString(unique(plant[[2]])))
    expect_equal(mended(d)[[1]], replace(plant[[1]], rows, NA))
  }
  expect_identical(verdict_on(c(age, 999)), "problem code")
})

test_that("clean variables of many shapes have no problem, and seldom a suspect value", {
  withr::local_seed(2)
  shapes <- function(n) {
    data.frame(
      round(rnorm(n, 70, 10)), rpois(n, 1), rpois(n, 20), rnbinom(n, 0.5, mu = 8), rexp(n),
      round(rlnorm(n, 3, 1.5)), round(rexp(n, 0.01)) * rbinom(n, 1, 0.7), sample(0:100, n, TRUE),
      sample(-1:1, n, TRUE), round(rnorm(n, 10, 5)), rt(n, 4), rbinom(n, 1, 0.5), rgeom(n, 0.5)
    )
  }
  screens <- lapply(rep(c(30, 200, 2000), 25), function(n) screen_data(shapes(n)))
  column <- function(name) unlist(lapply(screens, `[[`, name))
  expect_false("problem" %in% column("status"))
  expect_lt(mean(column("check") %in% c("code", "far")), 0.01)
})

test_that("the zeros that stood for Pima's missing values are found, and no others", {
  skip_if_not_installed("MASS")
  pima <- subset(MASS::Pima.tr2, !skin %in% 99)
  expect_equal(mended(replace(pima, is.na(pima), 0)), pima)
})

test_that("clean real data have no problem", {
  skip_if_not_installed("carData")
  sets <- Filter(is.data.frame, c(as.list(as.environment("package:datasets")), list(
    carData::Mroz, carData::SLID, carData::Prestige, carData::Arrests, carData::Chile,
    carData::Ornstein, carData::WVS, carData::LoBD
  )))
  # Raw as its name says, it has constant columns and one that is mostly missing.
  sets$penguins_raw <- NULL
  checks <- unlist(lapply(sets, function(d) with(screen_data(d), check[status == "problem"])))
  expect_gt(length(sets), 45)
  expect_length(checks, 0)
  davis <- screen_data(carData::Davis)
  expect_match(davis$finding[davis$check %in% "far"], "height is 57 in row 12")
})

test_that("numbers and dates that were read as text are mended, unless that takes a guess", {
  x <- c(1234.5, 25000, 1:28 * 1.25)
  texts <- list(
    as.character(x), sub(".", ",", x, fixed = TRUE), paste0("$", prettyNum(x, big.mark = ",")),
    paste0(x, "%")
  )
  for (text in texts) {
    expect_identical(mended(data.frame(text))$text, x)
  }
  expect_identical(mended(data.frame(x = factor(c("n/a", x))))$x, c(NA, x))
  expect_identical(mended(data.frame(x = c(".", 1:3, 1:3)))$x, c(NA, 1, 2, 3, 1, 2, 3))
  days <- as.Date("2021-01-05") + 1:30
  expect_identical(mended(data.frame(day = format(days)))$day, days)
  unsure <- data.frame(
    prettyNum(1001:1030, big.mark = ","), c("12 kg", x[-1]), c("\uff11", x[-1]),
    format(days, "%d/%m/%Y"), paste("Jan", 1:30, "2021")
  )
  expect_identical(screen_data(unsure)$check, rep(c("text", "dates"), 3:2))
  expect_identical(mended(unsure), unsure)
  expect_identical(verdict_on(sprintf("%05d", 7 * 1:40)), "note label")
  lines <- capture.output(write.csv2(round(trees), row.names = FALSE))
  expect_identical(screen_data(read.csv(text = lines))$check, "unsplit")
})

test_that("spellings are merged, in Latin-1 too, and genotypes are left alone", {
  towns <- rep(c("K\xf6ln", "Bad Ems"), 15)
  for (slip in c("k\xf6ln", "K\xf6ln ", " K\xd6LN")) {
    d <- stats::setNames(data.frame(replace(towns, 1, slip)), "St\xe4dte")
    expect_match(screen_data(d)$finding, "^St\u00e4dte has levels.*K\u00f6ln\", in row 1[.]$")
    expect_identical(mended(d)[[1]], towns)
  }
  padded <- factor(c(rep(month.name, 3), paste(month.name, "")))
  expect_identical(mended(data.frame(padded))$padded, rep(month.name, 4))
  expect_identical(verdict_on(rep(c("AA", "Aa", "aa"), 10)), "ok NA")
  one_town <- c("K\u00f6ln", iconv("K\u00f6ln", "UTF-8", "latin1"))
  expect_identical(screen_data(data.frame(one_town))$distinct, 1L)
})

test_that("the screen and the gate of diagnose() name the same slips", {
  d <- example_data()[c("y", "x", "z", "g")]
  total <- data.frame(y = sum(d$y), x = sum(d$x), z = sum(d$z), g = "a", row.names = "all")
  slips <- list(
    text = altered(d, "x", 4, "?"), code = altered(d, "z", 4:5, -99), totals = rbind(d, total),
    spelling = altered(transform(d, g = as.character(g)), "g", 4, "A ")
  )
  for (check in names(slips)) {
    screened <- screen_data(y ~ ., slips[[check]])
    first <- which(screened$status == "problem")[1]
    gate <- subset(diagnose(lm(y ~ ., slips[[check]])), check == "data")
    expect_identical(c(screened$check[first], screened$variable[first]), c(check, gate$term))
    rows <- suspect_rows(about(screened)$variables[[first]])
    expect_identical(rownames(slips[[check]])[rows], gate$cases[[1]])
  }
  expect_equal(mended(slips$totals), d)
})

test_that("what a formula cannot compute is a problem, and what it mends is no finding", {
  d <- altered(example_data(), "z", 1:2, c(0, 500))
  expect_match(screen_data(y ~ log(z), d)$finding[2], "log\\(z\\) has no finite value in row r1")
  expect_identical(screen_data(Temp ~ poly(Solar.R, 2), airquality)$status, c("ok", "problem"))
  d$z <- qlnorm(ppoints(60), sdlog = 1.5)
  expect_match(screen_data(y ~ z, d)$remedy[2], "Consider log(z)", fixed = TRUE)
  expect_identical(screen_data(y ~ log(z), d)$status, c("ok", "ok"))
  d$g <- rep(c("a", "b", "c"), c(30, 29, 1))
  expect_match(screen_data(y ~ g, d)$finding[2], "\"c\" only in row r60")
  expect_identical(screen_data(y ~ (1 | g), d)$status, c("ok", "ok"))
  expect_identical(verdict_on(c(1, 1, numeric(98))), "note rare")
  expect_identical(verdict_on(paste0("name", letters)), "note label")
})

test_that("copies of a record are noted, and ties among a few values are not", {
  is_noted <- function(...) any(grepl("Note: duplicates", capture.output(screen_data(...))))
  twice <- mtcars[c(1:32, 7), ]
  expect_true(is_noted(twice))
  expect_true(is_noted(am ~ cyl, twice))
  expect_false(is_noted(am ~ cyl, mtcars))
  expect_false(is_noted(mpg ~ wt + qsec, cbind(twice, visit = 1:33)))
  for (d in list(iris, faithful, warpbreaks, ToothGrowth, mtcars[c("cyl", "am")], cars["speed"])) {
    expect_output(print(screen_data(d)), paste(sum(duplicated(d)), "duplicate\\s+row"))
    expect_false(is_noted(d))
  }
  expect_output(print(screen_data(rbind(trees, NA, NA))), "Everything\\s+is\\s+missing\\s+in\\s+2")
})

test_that("haven's labels and declared codes are read", {
  skip_if_not_installed("haven")
  d <- tibble::tibble(
    answer = haven::labelled(rep(1:6, 5), c(Refused = 6)),
    party = haven::labelled(rep(1:3, 10), c(left = 1, centre = 2, right = 3)),
    score = haven::labelled_spss(c(98, 1:29), na_values = 98)
  )
  screened <- screen_data(d)
  expect_identical(screened$check, c("code", "labelled", NA))
  expect_identical(screened$missing, c(0L, 0L, 1L))
  expect_identical(levels(mended(d)$party), c("left", "centre", "right"))
  expect_identical(which(is.na(mended(d)$answer)), 1:5 * 6L)
})
