# Whether the advice on a fit of categories can be followed to an end, and says what was done.

graded_data <- function(n = 600, seed = 1) {
  set.seed(seed)
  d <- data.frame(x = stats::rnorm(n), z = stats::rnorm(n))
  d$y <- cut(d$x + stats::rlogis(n), c(-Inf, -1, 1, Inf), c("low", "mid", "high"))
  d
}

row_of_check <- function(found, check) {
  as.data.frame(found)[found$check == check, ]
}

test_that("a few groups that decide a category are not clusters", {
  fit <- nnet::multinom(group ~ ppgdp + fertility + pctUrban, carData::UN, trace = FALSE)
  expect_equal(row_of_check(diagnose(fit), "clustering")$status, "skipped")
})

test_that("the other counts of a table of frequencies are not clusters", {
  fit <- MASS::polr(alcgp ~ agegp + tobgp, datasets::esoph, weights = ncontrols)
  expect_false(any(diagnose(fit)$status == "problem"))
})

test_that("a refit that would be separated is not advised", {
  d <- graded_data()
  d$site <- factor(rep(1:6, 100))
  latent <- d$x + c(-2, -1, 0, 0, 1, 2)[d$site] + stats::rlogis(600)
  d$y <- cut(latent, c(-Inf, -1, 1, Inf), c("low", "mid", "high"))
  advice <- function(d) {
    row_of_check(diagnose(nnet::multinom(y ~ x, d, trace = FALSE)), "clustering")
  }
  expect_match(advice(d)$code, "factor(site)", fixed = TRUE)
  expect_match(advice(d)$remedy, "mblogit() fits one, which regdiag cannot check", fixed = TRUE)
  d$y[d$site == 1 & d$y == "high"] <- "mid"
  expect_no_match(advice(d)$code, "update_fit")
  expect_match(advice(d)$remedy, "the refit is separated")
})

test_that("a case that alone breaks a collinearity is named, and the remedy ends the separation", {
  d <- graded_data()
  d$total <- d$x + d$z + (seq_len(600) == 17)
  fit <- nnet::multinom(y ~ x + z + total, d, trace = FALSE)
  found <- row_of_check(diagnose(fit), "separation")
  expect_match(found$finding, "Case 17 .* exactly collinear")
  expect_false(any(diagnose(eval(str2lang(found$code)))$status == "problem"))
})

test_that("complete separation leaves no other check to pass or fail", {
  fit <- nnet::multinom(factor(cyl) ~ mpg + wt + hp, datasets::mtcars, trace = FALSE)
  found <- diagnose(fit)
  is_void <- found$check %in% c("outliers", "influence", "nonlinearity", "collinearity")
  expect_equal(found$status[is_void], rep("skipped", 4))
  expect_match(row_of_check(found, "outliers")$finding, "separate the categories")
})

test_that("the panel after a merger of levels shows the mended table", {
  d <- graded_data()
  d$f <- factor(rep(c("a", "b", "c"), c(300, 260, 40)))
  d$y[d$f == "c" & d$y == "high"] <- "mid"
  found <- diagnose(nnet::multinom(y ~ x + f, d, trace = FALSE))
  views <- about(found)$figures[[row_of_check(found, "separation")$finding]]
  merged <- table(replace(d$f, d$f == "c", "b"), d$y)[1:2, ]
  expect_equal(c(views[[2]]$panel$table$counts), c(merged))
})

test_that("levels that the formula spells out are taken at their word", {
  d <- graded_data()
  d$y <- c("not", "somewhat", "very")[d$y]
  expect_true("category order" %in% diagnose(MASS::polr(factor(y) ~ x, d))$check)
  fit <- MASS::polr(factor(y, c("not", "somewhat", "very")) ~ x, d)
  expect_false("category order" %in% diagnose(fit)$check)
})

test_that("a refit does not bring back levels that were dropped", {
  d <- graded_data()
  levels(d$y) <- c(levels(d$y), "top")
  assign("graded_with_top", d, globalenv())
  on.exit(rm("graded_with_top", envir = globalenv()))
  fit <- MASS::polr(y ~ x, droplevels(graded_with_top))
  direct <- MASS::polr(y ~ x + z, droplevels(d))
  expect_equal(update_fit(fit, . ~ . + z)$zeta, direct$zeta, tolerance = 1e-4)
  expect_no_warning(update_fit(fit, family = "multinomial"))
})

test_that("a change to unordered categories reaches the maximum on a year", {
  d <- graded_data()
  d$year <- 1990 + 10 * d$x
  fit <- suppressWarnings(ordinal::clm(y ~ year + z, data = d))
  best <- nnet::multinom(y ~ x + z, d, trace = FALSE, reltol = 1e-14)
  refit <- update_fit(fit, family = "multinomial")
  expect_lt(stats::deviance(refit) - stats::deviance(best), 1e-4)
})

test_that("the remedy for a multinom() that stopped short gets there", {
  d <- graded_data()
  d$year <- 1990 + 10 * d$x
  fit <- nnet::multinom(y ~ year + z, d, trace = FALSE)
  refit <- eval(str2lang(row_of_check(diagnose(fit), "convergence")$code))
  expect_false("convergence" %in% diagnose(refit)$check)
})

test_that("slopes that run off are not called collinear", {
  fit <- nnet::multinom(group ~ ppgdp + pctUrban + region, carData::UN, trace = FALSE)
  expect_equal(row_of_check(diagnose(fit), "collinearity")$status, "skipped")
})

test_that("a corrected calibration curve stays low in a tail without events", {
  fit <- nnet::multinom(group ~ ppgdp + fertility + pctUrban, carData::UN, trace = FALSE)
  set.seed(1)
  curve <- as.data.frame(calibration_curve(fit, times = 50))
  expect_false(any(stats::model.frame(fit)$group[fit$fitted.values[, 3] < 0.02] == "africa"))
  expect_lt(max(curve$observed[curve$category == "africa" & curve$predicted < 0.02]), 0.05)
})

test_that("a deletion is said to be by Newton's step", {
  # So many cases leave no step long enough to be refitted.
  fit <- MASS::polr(y ~ z, graded_data(3000))
  expect_output(print(case_influence(fit)), "one\\s+Newton\\s+step")
  expect_output(print(coef_influence(fit)), "[(]one\\s+Newton\\s+step[)]")
})
