# What a reader can make out in a plot.

# The text on a 7 by 5 inch page, after `axis()` has left out what it would.
page_text <- function(code) {
  file <- withr::local_tempfile(fileext = ".svg")
  vdiffr::write_svg(function() code, file, title = "")
  sub(".*>(.*)</text>", "\\1", grep("</text>", readLines(file, encoding = "UTF-8"), value = TRUE))
}

# The last shaded band, as its `x`, `lower` and `upper`.
last_band <- function(code) {
  outline <- tail(drawn_by(code, "C_polygon"), 1)[[1]]
  half <- seq_len(length(outline[[1]]) / 2)
  list(x = outline[[1]][half], lower = outline[[2]][half], upper = rev(outline[[2]])[half])
}

by_state <- function(count) {
  withr::local_seed(1)
  names <- make.unique(rep_len(state.name, count))
  data.frame(y = rnorm(6 * count), x = rnorm(6 * count), state = factor(names, names))
}

test_that("every level is named, however the names must be set", {
  skip_if_not_installed("vdiffr")
  for (count in c(3, 12, 50)) {
    d <- by_state(count)
    fit <- lm(y ~ x + state, d)
    results <- list(
      component_residual(fit, "state"), residual_trend(fit, "state"), marginal_model(fit, "state"),
      group_influence(lm(y ~ x, d), ~state, d)
    )
    for (result in results) {
      expect_identical(setdiff(levels(d$state), page_text(plot(result))), character())
    }
  }
})

test_that("of very many levels, those that stand out are named", {
  skip_if_not_installed("vdiffr")
  d <- transform(by_state(300), y = y + 9 * (state == "Ohio.2") - 9 * (state == "Utah.4"))
  text <- page_text(plot(component_residual(lm(y ~ x + state, d), "state")))
  expect_true(all(c("Ohio.2", "Utah.4") %in% text))
  expect_match(text, "of 300 named", all = FALSE)
})

test_that("turned names leave the margins as they were, and the coordinates in place", {
  withr::local_pdf(NULL)
  before <- par("mar")
  places <- NULL
  with_level_room(state.name, list(), {
    open_level_panel(state.name, c(0, 1), list(xlab = "", ylab = ""), list())
    expect_gt(par("mar")[1], before[1])
    places <- grconvertY(0:1, "user", "inches")
  })
  expect_identical(par("mar"), before)
  expect_close(grconvertY(0:1, "user", "inches"), places)
})

test_that("shortened names fit, and are still told apart", {
  withr::local_pdf(NULL)
  withr::local_seed(2)
  words <- c("One", "Story", "1946", "and", "Newer", "Caf\u00e9", strrep("x", 30))
  for (room in c(0.5, 1, 2)) {
    names <- unique(replicate(40, paste(sample(words, sample(6, 1), TRUE), collapse = "_")))
    shown <- fitted_names(names, room, 0.7)
    expect_identical(anyDuplicated(shown), 0L)
    expect_lte(max(strwidth(shown, "inches", 0.7)), room)
  }
})

test_that("case numbers are written in full", {
  skip_if_not_installed("vdiffr")
  text <- page_text(draw_index(sin(1:2e5), 1:2e5, "Value", 0, NULL, 0, list()))
  expect_true("200000" %in% text)
  expect_false(any(grepl("e+", text, fixed = TRUE)))
})

test_that("a discrete predictor is jittered, and the caption says so", {
  skip_if_not_installed("vdiffr")
  shapes <- component_residual(lm(mpg ~ cyl + wt, mtcars))
  moves <- drawn_by(plot(shapes, "cyl"))[[2]][[1]]$x - mtcars$cyl
  expect_true(all(moves != 0, abs(moves) < 0.4))
  expect_match(page_text(plot(shapes, "cyl")), "Jittered", all = FALSE)
  expect_false(any(grepl("Jittered", page_text(plot(shapes, "wt")))))
})

test_that("intervals stay visible beside a change of hundreds of standard errors", {
  centres <- cbind(c(2000, 1, -1), c(2300, 1.2, -1))
  draw <- function() draw_interval_pairs(1:3, centres, centres - 2, centres + 2, "errors", list())
  width <- diff(drawn_by(draw(), "C_plot_window")[[1]][[1]])
  segments <- drawn_by(draw(), "C_segments")
  expect_gt(min(segments[[2]][[3]] - segments[[2]][[1]]) / width, 0.1)
  # An interval holds the stroke for no effect only if it holds 0.
  strokes <- segments[[4]][[1]]
  expect_length(strokes, 2)
  expect_true(all(strokes > segments[[2]][[1]][2:3], strokes < segments[[2]][[3]][2:3]))
})

test_that("smoothed probabilities, counts and spreads stay in their range", {
  skip_if_not_installed("carData")
  margins <- marginal_model(glm(lfp ~ ., binomial, carData::Mroz))
  band <- last_band(plot(margins, "lwg"))
  expect_true(all(abs(c(margins$smooth.response, margins$smooth.fitted) - 0.5) < 0.5))
  expect_true(all(band$lower >= 0, band$upper <= 1))
  withr::local_seed(3)
  x <- runif(200, 0, 8)
  counts <- marginal_model(glm(rpois(200, exp(4 - x)) ~ x, poisson))
  expect_gt(min(counts$smooth.response, counts$smooth.fitted), 0)
  expect_gt(min(residual_trend(lm(rnorm(200) * exp(-x) ~ x))$spread), 0)
})

test_that("a smooth's band is as wide as the smooth varies", {
  withr::local_seed(4)
  x <- seq(0, 1, length.out = 150)
  w <- rep(c(1, 9), 75)
  fits <- list(
    function() lm(x + rt(150, 5) * (0.5 + x) ~ x),
    function() lm(x + rnorm(150) / sqrt(w) ~ x, weights = w),
    function() glm(rpois(150, exp(1 + x)) ~ x, poisson)
  )
  for (fit in fits) {
    results <- replicate(200, component_residual(fit()), simplify = FALSE)
    # The band also holds the error of the mean, which centring takes out of the smooth.
    reach <- vapply(results[1:15], function(result) {
      band <- last_band(plot(result))
      mean(band$upper - band$lower) / 2
    }, 0)
    spread <- apply(vapply(results, `[[`, x, "smooth"), 1, sd)
    expect_gt(mean(reach) / (1.96 * mean(spread)), 0.95)
    expect_lt(mean(reach) / (1.96 * mean(spread)), 1.35)
  }
})

test_that("a band follows the cases' weights through sorting and frequencies", {
  d <- transform(example_data(), times = rep(1:3, 20))
  weighted <- component_residual(lm(y ~ x + z, d, weights = w), "x")
  expect_equal(last_band(plot(weighted[60:1, ])), last_band(plot(weighted)))
  counted <- with_design(lm(y ~ x + z, d, weights = times), weights = "frequency")
  expect_equal(
    last_band(plot(residual_trend(counted, "x"))),
    last_band(plot(residual_trend(lm(y ~ x + z, d[rep(1:60, d$times), ]), "x")))
  )
})

test_that("a partitioned fit's smooth has about the band of the pooled cases", {
  d <- example_data(3000)
  parts <- split(d, d$g)
  fit <- partitioned_fit(y ~ x + z, names(parts), function(key) parts[[key]])
  band <- last_band(plot(component_residual(fit, "x")))
  pooled <- banded_smooth(d$x, residuals(lm(y ~ x + z, d), "partial")[, "x"])
  reach <- approx(pooled$x, pooled$upper - pooled$fit, band$x, rule = 2)$y
  middle <- approx(pooled$x, pooled$fit, band$x, rule = 2)$y
  expect_lt(max(abs((band$upper - band$lower) / (2 * reach) - 1)), 0.1)
  expect_lt(max(abs((band$upper + band$lower) / 2 - middle) / reach), 0.3)
})

test_that("the band from a sample of many cases is that from all of them", {
  withr::local_seed(1)
  x <- runif(3e5)
  errors <- rnorm(3e5) * (1 + x)
  band <- residual_band(list(x = x), errors, 0.5, is_robust = FALSE)
  whole <- banded_smooth(x, errors)
  expect_close(band$above, approx(whole$x, whole$upper - whole$fit, band$x, rule = 2)$y, 0.05)
})
