test_that("separated cases and coefficients agree with a linear program on seeded fits", {
  types <- character()
  for (seed in 1:60) {
    withr::local_seed(seed)
    d <- category_cases(sample(c(12, 20, 36), 1), 3 + seed %% 2, sample(c(1, 4, 30), 1))
    x <- stats::model.matrix(~ x + z + g, d)
    y <- as.integer(d$y)
    if (seed %% 3 == 0) {
      fit <- quiet_multinom(y ~ x + z + g, d, sample(c(15, 500), 1))
      given <- multinomial_constraints(x, y)
    } else if (seed %% 3 == 1) {
      link <- sample(c("logit", "probit", "cloglog"), 1)
      fit <- suppressWarnings(ordinal::clm(y ~ x + z + g, data = d, link = link))
      given <- ordinal_constraints(x[, -1], y)
    } else {
      fit <- suppressWarnings(ordinal::clm(y ~ x + z, nominal = ~g, data = d))
      given <- ordinal_constraints(x[, 2:3], y, x[, -(2:3)])
    }
    expected <- separation_by_program(given$rows)
    result <- expect_silent(separation(fit))
    expect_identical(replace(result$limit, result$status == "finite", 0), expected$limits)
    is_perfect <- tapply(expected$rises, given$cases, all)
    expect_identical(summary(result)$cases[[1]], rownames(d)[is_perfect])
    type <- c("none", "quasi-complete", "complete")[1 + any(expected$rises) + all(expected$rises)]
    expect_identical(summary(result)$type, type)
    types <- c(types, type)
  }
  expect_true(all(table(types)[c("none", "quasi-complete", "complete")] >= 5))
})

test_that("setosa is separated in iris, however soon the fit stops", {
  for (maxit in c(5, 100, 5000)) {
    found <- separation(quiet_multinom(Species ~ ., iris, maxit))
    expect_identical(summary(found)$cases[[1]], as.character(1:50))
  }
  expect_identical(names(found), names(separation(glm(am ~ wt, binomial, mtcars))))
  expect_identical(summary(separation(quiet_multinom(Species ~ Sepal.Width, iris)))$type, "none")
  row <- subset(diagnose(quiet_multinom(Species ~ ., iris)), check == "separation")
  expect_match(row$finding, "50 cases in \"setosa\" are predicted perfectly")
  expect_match(row$remedy, "brmultinom")
})

test_that("two categories give the answer of glm()", {
  d <- transform(mtcars, am = factor(am), gear = factor(gear))
  expected <- separation(suppressWarnings(glm(am ~ gear + hp, binomial, d)))
  found <- separation(quiet_multinom(am ~ gear + hp, d))
  expect_identical(found$status, expected$status)
  expect_identical(summary(found)[1:3], summary(expected))
})

test_that("an empty cell separates unordered categories, and ordered ones only at an end", {
  withr::local_seed(1)
  d <- category_cases(300, 4)
  d$y[d$g == "b" & d$y == "B"] <- "C"
  found <- separation(quiet_multinom(y ~ x + g, d))
  expect_identical(found$term[found$status != "finite"], "B:gb")
  expect_identical(summary(found)$empty.cells[[1]], "g \"b\" has no case in \"B\"")
  expect_output(print(found), "rule out a category for 100 cases")
  harmless <- separation(MASS::polr(y ~ x + g, d))
  expect_identical(summary(harmless)$type, "none")
  expect_output(print(harmless), "do not separate")
  d$y[d$g == "b"] <- "C"
  expect_identical(summary(separation(MASS::polr(y ~ x + g, d)))$type, "none")
  d$y[d$g == "b"] <- "D"
  ended <- separation(suppressWarnings(MASS::polr(y ~ x + g, d)))
  expect_identical(ended$limit[ended$term == "gb"], Inf)
  expect_identical(summary(ended)$cases[[1]], rownames(d)[d$g == "b"])
  withr::local_pdf(NULL)
  for (result in list(found, harmless, ended)) expect_silent(plot(result))
})

test_that("a search that starts from a sample finds a rare cell, and is not misled by one", {
  withr::local_seed(2)
  d <- category_cases(3e4, 3, 3)
  d$rare <- seq_len(nrow(d)) %in% c(which(d$y == "C")[c(5, 900)], which(d$y == "A")[77])
  d$top <- seq_len(nrow(d)) %in% which(d$y == "C")[c(11, 3000)]
  found <- separation(suppressWarnings(ordinal::clm(y ~ x + rare + top, data = d)))
  expect_identical(found$term[found$status != "finite"], "topTRUE")
  expect_identical(summary(found)$cases[[1]], rownames(d)[d$top])
})

test_that("a level that has no weight is not called finite", {
  withr::local_seed(8)
  d <- category_cases(90, 3)
  fit <- suppressWarnings(ordinal::clm(y ~ x + g, data = d, weights = as.double(g != "a")))
  expect_refusal(separation(fit), "Only cases of weight 0 tell of g")
})

test_that("a scale that runs to 0 is not called finite", {
  withr::local_seed(3)
  d <- category_cases(200, 3)
  d$y[d$g == "b"] <- "B"
  fit <- suppressWarnings(ordinal::clm(y ~ g, scale = ~g, data = d))
  found <- separation(fit)
  expect_identical(found$limit[found$term == "scale.gb"], -Inf)
  expect_identical(summary(found)$cases[[1]], rownames(d)[d$g == "b"])
  expect_advice_clears(fit, "separation")
})

test_that("extra zeros that vanish at one level are not called finite, nor a problem", {
  d <- data.frame(g = gl(2, 100), y = rep(c(0:4, 0:3), c(50, 10, 20, 10, 10, 2, 40, 40, 18)))
  fit <- suppressWarnings(pscl::zeroinfl(y ~ g | g, d))
  found <- separation(fit)
  expect_identical(found$limit[4], -Inf)
  expect_output(print(found), "keeps\\srising")
  expect_identical(subset(diagnose(fit), check == "separation")$status, "note")
})

test_that("levels of only zeros, no zero or only ones separate the parts that they should", {
  withr::local_seed(4)
  d <- data.frame(g = gl(5, 60, labels = c("usual", "zeros", "positive", "ones", "other")))
  d$y <- stats::rpois(300, 3) * stats::rbinom(300, 1, 0.6)
  d$y[d$g == "zeros"] <- 0
  d$y[d$g == "positive"] <- 1 + stats::rpois(60, 2)
  limits <- function(fit) {
    found <- separation(fit)
    stats::setNames(found$limit, found$term)[found$status != "finite"]
  }
  inflated <- suppressWarnings(pscl::zeroinfl(y ~ 1 | g, d))
  expect_identical(limits(inflated), c(zero_gzeros = Inf, zero_gpositive = -Inf))
  expect_identical(summary(separation(inflated))$cases[[1]], rownames(d)[d$g == "zeros"])
  d$y[d$g == "ones"] <- pmin(d$y[d$g == "ones"], 1)
  d <- droplevels(d[d$g != "zeros", ])
  hurdle <- suppressWarnings(pscl::hurdle(y ~ g, d))
  expect_identical(limits(hurdle), c(count_gones = -Inf, zero_gpositive = Inf))
  expect_setequal(
    summary(separation(hurdle))$empty.cells[[1]],
    c("g \"positive\" has no zero", "g \"ones\" has no count above 1")
  )
  expect_advice_clears(hurdle, "separation")
  expect_advice_clears(inflated, "separation")
  expect_identical(summary(separation(pscl::hurdle(art ~ ., pscl::bioChemists)))$type, "none")
})

test_that("the advice for an empty cell runs, and clears it", {
  withr::local_seed(5)
  d <- category_cases(400, 3)
  d$h <- sample(c("p", "q"), 400, TRUE)
  whole <- d
  d$y[d$g == "b" & d$y == "A"] <- "C"
  row <- expect_advice_clears(quiet_multinom(y ~ x + g, d), "separation")
  expect_match(row$finding, "g \"b\" has no case in \"A\"")
  expect_match(row$remedy, "merge levels")
  nominal <- suppressWarnings(ordinal::clm(y ~ x, nominal = ~g, data = d))
  expect_match(expect_advice_clears(nominal, "separation")$remedy, "one effect for all")
  d$y[d$g == "b"] <- "C"
  d$g <- as.ordered(d$g)
  expect_advice_clears(suppressWarnings(MASS::polr(y ~ x + g, d)), "separation")
  whole$y[whole$g == "b" & whole$h == "q" & whole$y == "A"] <- "B"
  row <- expect_advice_clears(quiet_multinom(y ~ x + g * h, whole), "separation")
  expect_match(row$finding, "g:h \"b:q\" has no case in \"A\"")
})

test_that("empty cells in rare levels of a large factor are only a note", {
  withr::local_seed(6)
  d <- category_cases(600, 3)
  d$site <- sample(letters[1:6], 600, TRUE)
  d$site[which(d$y != "B")[1:6]] <- "rare"
  expect_advice_clears(quiet_multinom(y ~ x + site, d), "separation", status = "note")
})

test_that("a sparse category is merged by code that runs", {
  withr::local_seed(7)
  d <- category_cases(300, 3)
  levels(d$y) <- c(levels(d$y), "D")
  d$y[which(d$y == "C")[1:2]] <- "D"
  row <- expect_advice_clears(MASS::polr(y ~ x + z, d), "events", "absent", "note")
  expect_match(row$remedy, "\"D\" with \"C\"")
  row <- expect_advice_clears(quiet_multinom(y ~ x, d), "events", "absent")
  expect_match(row$finding, "\"D\", has 2 cases, for 1 slope")
  three <- droplevels(d[d$y != "A", ])
  expect_advice_clears(MASS::polr(y ~ x, three), "events", "absent", "note")
})

test_that("with two categories, too few cases are judged as for glm()", {
  d <- transform(mtcars, am = factor(am))
  told <- function(fit) subset(as.data.frame(diagnose(fit)), check == "events")[c("status", "size")]
  expected <- told(glm(am ~ hp + drat, binomial, d))
  expect_identical(expected$size, 6.5)
  expect_equal(told(ordinal::clm(am ~ hp + drat, data = d)), expected, ignore_attr = TRUE)
  expect_equal(told(quiet_multinom(am ~ hp + drat, d)), expected, ignore_attr = TRUE)
})
