# autoplot(): what ggplot2 is given to draw.

skip_if_not_installed("ggplot2")
autoplot <- ggplot2::autoplot
withr::local_pdf(NULL)
withr::local_options(lifecycle_verbosity = "error")
d <- example_data()
fit <- lm(y ~ x + z + g, d)

drawn_exports <- c(
  "diagnose", "case_influence", "hat_values", "coef_influence", "residual_qq", "residual_trend",
  "component_residual", "added_variable", "marginal_model", "box_cox", "collinearity", "robust_se",
  "robust_fit", "gls_fit", "bootstrap_coefs"
)

# The built data of each layer that has this geom.
layers_of <- function(plot, geom) {
  is_it <- vapply(plot$layers, function(layer) class(layer$geom)[1] == geom, NA)
  ggplot2::ggplot_build(plot)$data[is_it]
}

axis_labels <- function(plot, panel) {
  labels <- ggplot2::ggplot_build(plot)$layout$panel_params[[panel]]$x$get_labels()
  unname(labels[!is.na(labels)])
}

test_that("each plot is a ggplot that takes a theme and labels, and draws no random numbers", {
  for (name in drawn_exports) {
    result <- quietly(diagnostics()[[name]](fit))
    set.seed(1)
    seed <- .Random.seed
    plot <- autoplot(result) + ggplot2::theme_bw() + ggplot2::labs(title = "Mine", x = "Across")
    expect_s3_class(plot, "ggplot")
    expect_silent(ggplot2::ggplotGrob(plot))
    expect_identical(.Random.seed, seed)
    expect_error(autoplot(result[0, ]), class = "regdiag_error")
  }
})

test_that("the awkward fits are drawn, or refused in words", {
  fits <- awkward_fits()
  fits$many_levels <- NULL
  for (i in seq_along(fits)) {
    share <- (seq_along(drawn_exports) + i) %% (if (is_whole_run()) 3 else 15) == 0
    for (name in drawn_exports[share]) {
      result <- outcome_of(diagnostics()[[name]](fits[[i]]$fit))$value
      plot <- if (is.data.frame(result)) outcome_of(autoplot(result))$value
      if (inherits(plot, "regdiag_error")) {
        expect_true(fits[[i]]$is_exact %||% !is.null(fits[[i]]$warns), label = names(fits)[i])
      } else if (!is.null(plot)) {
        expect_silent(ggplot2::ggplot_build(plot))
      }
    }
  }
})

test_that("points and curves are where stats puts them", {
  bubbles <- autoplot(case_influence(fit))
  expected <- cbind(hatvalues(fit), rstudent(fit), cooks.distance(fit))
  expect_close(as.matrix(bubbles$data[c("x", "y", "weight")]), expected)
  named <- trimws(layers_of(bubbles, "GeomText")[[1]]$label)
  expect_identical(named[1], names(which.max(cooks.distance(fit))))
  expect_close(autoplot(coef_influence(fit), "z")$data$y, dfbetas(fit)[, "z"])
  expect_close(sort(autoplot(residual_qq(fit))$data$y), sort(rstudent(fit)))

  partial <- autoplot(component_residual(fit), "x")
  expect_close(partial$data$y, residuals(fit, "partial")[, "x"])
  line <- layers_of(partial, "GeomLine")[[2]]
  expect_close(line$y, coef(fit)[["x"]] * (sort(d$x) - mean(d$x)))
  added <- autoplot(added_variable(fit), "z")$data
  expect_close(added$y, residuals(lm(y ~ x + g, d)))
  means <- layers_of(autoplot(marginal_model(fit), "g"), "GeomLine")[[1]]
  expect_close(means$y, rep(tapply(d$y, d$g, mean), each = 2))
})

test_that("a profile is MASS's, and inflation is car's", {
  curve <- layers_of(autoplot(box_cox(fit)), "GeomLine")[[1]]
  peer <- MASS::boxcox(y ~ x + z + g, data = d, lambda = curve$x, plotit = FALSE)
  expect_lt(max(abs(curve$y - (peer$y - max(peer$y)))), 0.005)
  stems <- autoplot(collinearity(fit))$data
  expect_close(stems$net.inflation, car::vif(fit)[as.character(stems$term), 3])
})

test_that("intervals are those of each fit, on an axis for each coefficient", {
  limits <- function(plot) as.matrix(plot$data[c("conf.low", "conf.high")])
  robust <- robust_fit(fit, "huber")
  expect_close(limits(autoplot(robust)), rbind(confint(fit), confint(robust)))
  peer <- lmtest::coefci(fit, level = 0.9, vcov. = sandwich::vcovHC)
  sandwiched <- autoplot(robust_se(fit, level = 0.9))
  expect_close(limits(sandwiched), rbind(confint(fit, level = 0.9), peer))
  precise <- autoplot(robust_se(lm(I(y + 1000 * x) ~ x, d)), "x")
  expect_gt(ggplot2::ggplot_build(precise)$layout$panel_params[[1]]$x.range[1], 999)
  many <- autoplot(robust_se(lm(y ~ factor(rep(1:15, 4)), d)))
  expect_identical(nlevels(many$data$term), 12L)
  expect_match(many$labels$caption, "12 of 15")
})

test_that("levels, dates and numbers each label their own panel", {
  d$day <- as.Date("2001-01-01") + 60 * seq_len(60)
  d$h <- rep(c("p", "q"), each = 30)
  plot <- autoplot(component_residual(lm(y ~ g + I(x * 1e9) + day + h, d)))
  expect_identical(axis_labels(plot, 1), c("a", "b", "c"))
  expect_true(all(as.numeric(axis_labels(plot, 2)) %% 1e9 == 0))
  expect_match(axis_labels(plot, 3), "^20[01][0-9]$")
  expect_identical(axis_labels(plot, 4), c("p", "q"))
  ticks <- ggplot2::ggplot_build(plot)$layout$panel_params[[1]]$x$get_breaks()
  nearest <- vapply(plot$data$x[1:60], function(x) which.min(abs(x - ticks)), 0L)
  expect_identical(nearest, as.integer(d$g))
})

test_that("a diagnosis has a mark for each row, under its status", {
  found <- diagnose(fit)
  marks <- layers_of(autoplot(found), "GeomPoint")[[1]]
  expect_identical(c("problem", "note", "ok", "skipped")[as.integer(marks$x)], found$status)
  expect_identical(as.integer(marks$y), rev(seq_len(nrow(found))))
})

test_that("in a crowd each case is a point or in a shaded cell, and the extreme ones are points", {
  big <- altered(example_data(30000), "y", 777, 500)
  result <- coef_influence(lm(y ~ x, big), "x")
  plot <- autoplot(result, label = 0)
  expect_true("r777" %in% plot$data$case)
  expect_lt(nrow(plot$data), 2500)
  cells <- layers_of(plot, "GeomRect")[[1]]
  is_shown <- result$case %in% plot$data$case
  for (i in seq_len(nrow(cells))) {
    rows <- ceiling(cells$xmin[i]):floor(cells$xmax[i])
    y <- result$dfbetas.x[rows]
    is_shown[rows] <- is_shown[rows] | y >= cells$ymin[i] & y <= cells$ymax[i]
  }
  expect_true(all(is_shown))
})

test_that("other results point to plot(), and wrong arguments are named", {
  expect_refusal(autoplot(ridge_trace(fit)), "Use plot[(][)]")
  both <- case_influence(lm(cbind(y, k) ~ x, d))
  expect_refusal(autoplot(both), "column `outcome`")
  expect_identical(autoplot(both[both$outcome == "k", ])$labels$title, "k")
  expect_refusal(autoplot(residual_trend(fit), "nothing"), "no term nothing")
  expect_refusal(autoplot(hat_values(fit), label = -1), "label")
})

test_that("results of the first release are drawn", {
  stored <- lapply(test_path("stored", c("diagnosis.rds", "component-residual.rds")), readRDS)
  for (result in c(stored, readRDS(test_path("stored", "refits.rds")))) {
    expect_silent(ggplot2::ggplotGrob(autoplot(result)))
  }
})

test_that("smooths have the band of the base plot", {
  fit <- lm(prestige ~ education + log(income), carData::Prestige)
  for (result in list(residual_trend(fit), component_residual(fit), marginal_model(fit))) {
    devices <- dev.list()
    layers <- ggplot2::autoplot(result, "education")$layers
    expect_identical(dev.list(), devices)
    band <- Find(function(layer) identical(layer$aes_params$fill, colours$accent), layers)$data
    drawn <- drawn_by(plot(result, "education"), "C_polygon")[[1]]
    # Each takes the curve at cases of its own choosing.
    places <- which(band$x %in% drawn[[1]])
    expect_gt(length(places), 50)
    expect_close(band$ymin[places], drawn[[2]][match(band$x[places], drawn[[1]])])
    expect_close(band$ymax[places], rev(drawn[[2]])[match(band$x[places], rev(drawn[[1]]))])
  }
})
