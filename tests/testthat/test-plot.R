fit <- lm(y ~ x + z + g, example_data())

# Every kind of plot of `fit`, as functions of the graphical parameters.
all_plots <- function(fit) {
  results <- all_results(fit)
  c(
    lapply(results, function(result) function(...) plot(result, ...)),
    index = function(...) plot(results$case_influence, which = "index", ...),
    others = function(...) plot(results$case_influence, c("covratio", "sigma.loo", "fitted"), ...),
    marginal = function(...) plot(results$added_variable, marginal = TRUE, ...),
    groups = function(...) plot(results$group_influence, terms = c("x", "g"), ...),
    detrended = function(...) plot(results$residual_qq, "detrended", ...),
    sigma = function(...) plot(results$forward_search, "sigma", ...),
    pair = function(...) plot(results$coef_influence, which = "pair", ...)
  )
}

texts_drawn <- function(code) {
  unlist(lapply(drawn_by(code, "C_text"), `[[`, 2))
}

test_that("the most extreme cases are labelled", {
  savings <- lm(sr ~ ., LifeCycleSavings)
  top <- function(values, count = 3) names(sort(abs(values), decreasing = TRUE))[seq_len(count)]
  cases <- function(code) intersect(texts_drawn(code), rownames(LifeCycleSavings))
  expect_identical(cases(plot(hat_values(savings))), top(hatvalues(savings)))
  expect_identical(cases(plot(hat_values(savings), label = 0)), character())
  expect_identical(cases(plot(case_influence(savings)))[1:3], top(cooks.distance(savings)))
  expect_identical(
    cases(plot(coef_influence(savings, "ddpi"), label = 5)), top(dfbetas(savings)[, "ddpi"], 5)
  )
  expect_identical(cases(plot(component_residual(savings, "dpi"))), top(residuals(savings), 2))
})

test_that("labels of coinciding points stay apart and inside the panel", {
  sizes <- cbind(rep(0.8, 8), 0.15)
  places <- place_labels(matrix(2.5, 8, 2), sizes, rep(0.05, 8), c(0, 3, 0, 3), matrix(0, 0, 2))
  places <- na.omit(places)
  expect_gte(nrow(places), 4)
  expect_true(all(places[, 1] + 0.4 <= 3, places[, 2] + 0.075 <= 3))
  expect_true(all(dist(places[, 1]) >= 0.8 - 1e-9 | dist(places[, 2]) >= 0.15 - 1e-9))
})

test_that("a label keeps off the name of a reference line", {
  withr::local_pdf(NULL)
  plot(0:1, 0:1)
  taken <- draw_reference_lines(h = c("a long name" = 0.5), v = c("another" = 0.5))
  expect_identical(taken[, 3] > taken[, 4], c(TRUE, FALSE))
  for (box in asplit(taken, 1)) {
    point <- rbind(box[1:2] - c(0.2, 0))
    place <- place_labels(point, cbind(0.5, 0.15), 0.05, c(0, 7, 0, 7), matrix(0, 0, 2), taken)
    expect_true(any(abs(c(place) - c(box[1:2])) >= (c(0.5, 0.15) + c(box[3:4])) / 2))
  }
})

test_that("a narrow panel still names every level", {
  skip_if_not_installed("vdiffr")
  d <- data.frame(y = sin(1:60), x = cos(1:60), month = factor(month.abb, month.abb))
  file <- withr::local_tempfile(fileext = ".svg")
  vdiffr::write_svg(function() plot(component_residual(lm(y ~ x + month, d))), file)
  texts <- sub(".*>(.*)</text>", "\\1", readLines(file))
  expect_identical(intersect(month.abb, texts), month.abb)
})

test_that("the bubble plot's contours are where Cook's distance has their value", {
  fit <- lm(sr ~ ., LifeCycleSavings)
  lines <- Filter(function(call) call[[2]] == "l", drawn_by(plot(case_influence(fit))))
  for (i in 1:3) {
    hat <- lines[[i]][[1]]$x
    standardized <- 45 * lines[[i]][[1]]$y^2 / (44 + lines[[i]][[1]]$y^2)
    distances <- range(standardized * hat / (5 * (1 - hat)), na.rm = TRUE)
    expect_close(distances, rep(c(4 / 45, 0.5, 1)[i], 2))
  }
})

test_that("a constructed-variable plot has the slope of its coefficient", {
  points <- drawn_by(plot(box_tidwell(fit), "constructed", "x"))[[2]][[1]]
  enlarged <- update(fit, . ~ . + I(x * log(x)) + I(z * log(z)))
  expect_close(sum(points$x * points$y) / sum(points$x^2), coef(enlarged)[["I(x * log(x))"]])
})

test_that("a profile crosses its cutoff at the ends of the interval", {
  power <- box_tidwell(fit, "x")
  curve <- drawn_by(plot(power, "profile"))[[2]][[1]]
  crossings <- approx(curve, xout = c(power$conf.low, power$conf.high))$y
  expect_close(crossings, rep(-qchisq(0.95, 1) / 2, 2), 1e-3)
})

test_that("several panels restore par(), and one panel follows the user's layout", {
  withr::local_pdf(NULL)
  par(mfrow = c(1, 2), cex = 0.9, mar = c(3, 3, 1, 1))
  # These describe the last plot, as they do after any of R's own.
  moving <- c("usr", "xaxp", "yaxp", "xlog", "ylog", "fig", "mfg")
  settings <- function() par(no.readonly = TRUE)[!names(par(no.readonly = TRUE)) %in% moving]
  plot(1)
  before <- settings()
  for (draw in all_plots(fit)) {
    draw()
    expect_identical(settings(), before)
  }
  par(mfrow = c(1, 2))
  plot(hat_values(fit))
  expect_identical(par("mfg"), c(1L, 1L, 1L, 2L))
  plot(case_influence(fit))
  expect_identical(par("mfg"), c(1L, 2L, 1L, 2L))
})

test_that("every plot can follow one on log scales", {
  withr::local_pdf(NULL)
  others <- list(screen_data(y ~ x + g, example_data()), compare_fits(fit, diagnoses = FALSE))
  for (draw in c(all_plots(fit), lapply(others, function(own) function() plot(own)))) {
    plot(c(1, 3), c(1, 3), log = "xy")
    expect_silent(draw())
  }
})

test_that("graphical parameters override the defaults", {
  plots <- all_plots(fit)
  for (draw in plots) {
    titles <- drawn_by(draw(main = "Mine", xlab = quote(alpha)), "C_title")
    expect_identical(unique(vapply(titles, `[[`, "", 1)), "Mine")
    expect_identical(titles[[1]][[3]], quote(alpha))
  }
  for (draw in plots[names(plots) != "condition_indices"]) {
    colours <- unlist(lapply(drawn_by(draw(col = "purple", pch = 3, cex = 2)), `[[`, 5))
    expect_true("purple" %in% colours)
  }
  # A table of shades has no symbols.
  shades <- drawn_by(plot(condition_indices(lm(y ~ x, example_data())), col = "purple"), "C_rect")
  expect_identical(shades[[1]]$col, "#A020F0")
  expect_silent(drawn_by(plot(case_influence(fit), "cooksd", log = "y")))
  expect_refusal(plot(case_influence(fit), which = "qq"), "\"bubble\", \"index\"")
  expect_refusal(drawn_by(plot(hat_values(fit), which = "index")), "no argument `which`")
  expect_refusal(drawn_by(plot(hat_values(fit), log = TRUE)), "`log` must be")
  expect_refusal(plot(subset(component_residual(fit), term == "x"), "z"), "no rows")
  frame <- drawn_by(plot(hat_values(fit), log = "y"))[[1]][[1]]
  expect_close(frame$y[1], min(hatvalues(fit)))
  expect_refusal(plot(hat_values(fit), label = -1), "`label` must be")
  expect_refusal(plot(coef_influence(fit), "pair", c("x", "g")), "but there are 3")
})

test_that("a large plot shades the bulk, draws isolated cases, and stays small", {
  d <- altered(example_data(2e5), "x", 123456, 14)
  large <- lm(y ~ x + z + g, d)
  points <- drawn_by(plot(component_residual(large, "x"), label = 0))[[2]][[1]]
  expect_true(14 %in% points$x)
  expect_lt(length(points$x), 2500)
  for (draw in all_plots(large)) {
    file <- withr::local_tempfile(fileext = ".pdf")
    withr::with_pdf(file, expect_silent(draw()))
    expect_lt(file.size(file), 1e6)
  }
  # PostScript has no transparent pixels, so cells are drawn as rectangles.
  withr::with_postscript(withr::local_tempfile(), expect_silent(plot(hat_values(large))))
  expect_silent(drawn_by(plot(case_influence(large), "cooksd", log = "y")))
})

test_that("intervals stay visible however far the estimates are from 0", {
  d <- transform(example_data(), precise = 1000 * x + y)
  for (formula in c(y ~ x + z, precise ~ x + z)) {
    whole <- lm(formula, d)
    results <- list(
      joint_influence(whole, "r1"), gls_fit(whole, ar = 1),
      withr::with_seed(1, bootstrap_coefs(whole, 199))
    )
    for (result in results) {
      width <- diff(drawn_by(plot(result), "C_plot_window")[[1]][[1]])
      bars <- drawn_by(plot(result), "C_segments")[[1]]
      expect_gt(min(bars[[3]] - bars[[1]]) / width, 0.1)
    }
  }
  t_value <- coef(summary(whole))["x", "t value"]
  expect_true(paste("x, t =", round(t_value)) %in% texts_drawn(plot(results[[1]])))
})

test_that("counts that hardly vary are drawn with no negative variance", {
  steady <- data.frame(x = 1:200 / 50, count = round(exp(1:200 / 50 - 1)))
  result <- dispersion_test(glm(count ~ x, poisson, steady))
  points <- drawn_by(plot(result, "variance"))
  expect_identical(min(points[[length(points)]][[1]]$y), 0)
})

test_that("an axis whose values differ only by rounding draws quietly, on either scale", {
  withr::local_pdf(NULL)
  for (log in c("", "xy")) {
    for (centre in c(1e-3, 1 - 1e-16, 1, 1 + 3e-16, 1 + 1e-14, 1 + 1e-9, 7)) {
      limits <- centre * c(1, 1 + 3e-16)
      expect_silent(open_panel(limits, limits, list(log = log), list()))
      expect_true(findInterval(graphics::grconvertY(centre, to = "npc"), 0:1) == 1)
    }
  }
})
