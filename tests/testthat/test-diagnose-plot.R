# What the plot of a diagnosis shows, and how it uses the page.

views_of <- function(result, check) {
  about(result)$figures[[row_of(result, check)$finding]]
}

# Each piece of text in an SVG of that `size`, with the box that it takes, in points.
texts_on_page <- function(result, size, ...) {
  file <- withr::local_tempfile(fileext = ".svg")
  withr::local_seed(1)
  asNamespace("vdiffr")$svglite(file, size[1], size[2])
  tryCatch(plot(result, ...), finally = grDevices::dev.off())
  nodes <- xml2::xml_find_all(xml2::xml_ns_strip(xml2::read_xml(file)), "//text[@x]")
  number <- function(name) as.double(sub("px", "", xml2::xml_attr(nodes, name)))
  shift <- c(middle = 0.5, end = 1)[xml2::xml_attr(nodes, "text-anchor")]
  left <- number("x") - ifelse(is.na(shift), 0, shift) * number("textLength")
  right <- left + number("textLength")
  data.frame(text = xml2::xml_text(nodes), left, right, y = number("y"))
}

page_words <- function(result, size = c(7, 5), ...) {
  paste(texts_on_page(result, size, ...)$text, collapse = " ")
}

chicks <- diagnose(lm(weight ~ Time + Diet, ChickWeight))

test_that("a wrong scale is shown against the fitted values, before and after its remedy", {
  fit <- lm(mpg ~ hp + wt, mtcars)
  views <- views_of(diagnose(fit), "nonlinearity")
  logged <- lm(log(mpg) ~ hp + wt, mtcars)
  expect_close(c(views$fault$x, views$fault$y), c(fitted(fit), residuals(fit)))
  expect_close(c(views$repair$x, views$repair$y), c(fitted(logged), residuals(logged)))
  expect_null(views$fault$groups)
})

test_that("a curve is shown along its variable, and an interaction in groups", {
  views <- views_of(diagnose(lm(uptake ~ conc + Type + Treatment, CO2)), "nonlinearity")
  expect_identical(views$repair$x, CO2$conc)
  expect_close(views$repair$y, residuals(lm(uptake ~ I(1 / conc) + Type + Treatment, CO2)))
  d <- transform(example_data(200), y = x * as.integer(g) + sin(1:200))
  views <- views_of(diagnose(lm(y ~ x + g, d)), "nonlinearity")
  expect_identical(as.integer(views$repair$groups), as.integer(d$g))
  expect_close(views$repair$y, residuals(lm(y ~ x * g, d)))
})

test_that("a repair on a sample says so, and keeps each case's place", {
  withr::local_seed(3)
  d <- data.frame(x = runif(30000, -2, 2))
  d$y <- d$x + d$x^2 + rnorm(30000)
  result <- diagnose(lm(y ~ x, d))
  repair <- views_of(result, "nonlinearity")$repair
  rows <- match(repair$x, d$x)
  expect_close(repair$y, residuals(lm(y ~ x + I(x^2), d[rows, ])), 1e-6)
  expect_match(page_words(result), paste("on", format_count(length(rows)), "cases"))
})

test_that("an outlier with a row of its own does not flatten the view of a curve", {
  withr::local_seed(3)
  d <- data.frame(x = runif(20000, -2, 2))
  d$y <- replace(d$x + d$x^2 + rnorm(20000), 5, 100)
  result <- diagnose(lm(y ~ x, d))
  expect_match(page_words(result), "x, less 1 outlier")
  windows <- drawn_by(plot(result, "nonlinearity", explain = TRUE), "C_plot_window")
  expect_length(windows, 2)
  expect_lt(max(vapply(windows, function(window) max(window[[2]]), 0)), 10)
})

test_that("advised standard errors are drawn as their intervals", {
  withr::local_seed(2)
  d <- data.frame(x = rnorm(400))
  fit <- lm(I(x + rnorm(400) * (0.3 + abs(x))) ~ x, d)
  repair <- views_of(diagnose(fit), "variance")$repair
  errors <- sqrt(c(vcov(fit)[2, 2], sandwich::vcovHC(fit)[2, 2]))
  expect_close(c(repair$reach) * errors[1], qt(0.975, 398) * errors)
})

test_that("unusual cases are drawn with the real fit without them", {
  duncan <- lm(prestige ~ income + education, carData::Duncan)
  result <- diagnose(duncan)
  repair <- views_of(result, "influence")$repair
  without <- update(duncan, subset = !rownames(carData::Duncan) %in% result$cases[[1]])
  expect_close(repair$slopes, c(coef(duncan)[[repair$term]], coef(without)[[repair$term]]))
  fit <- lm(y ~ x + z, altered(example_data(), "y", 1, 90))
  result <- diagnose(fit)
  repair <- views_of(result, "outliers")$repair
  errors <- sqrt(diag(vcov(fit)))[repair$terms]
  without <- update(fit, subset = !rownames(example_data()) %in% result$cases[[1]])
  expect_close(repair$centres[, 2] * errors, coef(without)[repair$terms])
  expect_close((repair$centres + repair$reach)[, 2] * errors, confint(without)[repair$terms, 2])
})

test_that("a count's classes are not those of normal errors, but are those of its remedy", {
  withr::local_seed(4)
  d <- data.frame(x = runif(3000))
  d$y <- rnbinom(3000, mu = exp(0.5 + d$x), size = exp(0.5 + d$x) / 3)
  views <- views_of(diagnose(lm(y ~ x, d)), "family")
  expect_close(views$fault$observed, c(table(cut(d$y, views$fault$edges, right = FALSE))) / 3000)
  gaps <- vapply(views, function(view) max(abs(view$observed - view$expected)), 0)
  expect_gt(gaps[["fault"]], 0.15)
  expect_lt(gaps[["repair"]], 0.02)
})

test_that("a dispersion that the family has estimated is drawn about 1", {
  fit <- glm(Days ~ Eth + Sex + Age, quasipoisson, MASS::quine)
  bins <- about(diagnose(fit))$panels$dispersion
  expect_close(weighted.mean(bins$mean, bins$size), 1, 0.1)
  expect_gte(mean(abs(bins$mean - 1) < bins$reach), 0.8)
})

test_that("problems are told in words, and the other checks by name", {
  words <- page_words(chicks)
  for (row in which(chicks$status == "problem" & is.na(chicks$follows))) {
    expect_match(words, chicks$finding[row], fixed = TRUE)
    expect_match(words, chicks$remedy[row], fixed = TRUE)
  }
  expect_match(words, "normality see nonlinearity.*outliers ok")
  entangled <- page_words(diagnose(lm(Employed ~ ., longley)))
  expect_length(gregexpr("PROBLEM", entangled)[[1]], 1)
  expect_match(page_words(diagnose(lm(extra ~ 1, sleep[1:10, ]))), "No problem was found")
  expect_match(page_words(diagnose(lm(rep(1, 9) ~ I(1:9)))), "nothing to explain")
})

test_that("a finding with nothing to draw leaves its room to the other checks", {
  utils::data("nhanes", package = "survey", envir = environment())
  design <- survey::svydesign(
    ~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, data = nhanes, nest = TRUE
  )
  fit <- survey::svyglm(HI_CHOL ~ factor(race) + agecat + RIAGENDR, design, family = quasibinomial)
  found <- diagnose(fit)
  words <- page_words(found)
  expect_match(words, row_of(found, "design")$remedy, fixed = TRUE)
  expect_match(words, "Hat-value.*influence: ok")
  expect_match(words, "OK: sampling", fixed = TRUE)
})

test_that("any page gets what fits on it, and no text runs off", {
  logistic <- diagnose(glm(case ~ spontaneous + induced, binomial, infert))
  for (result in list(chicks, logistic)) {
    for (size in list(c(7, 5), c(12, 8), c(5, 4), c(3, 6), c(8, 2), c(2.5, 2), c(0.8, 0.8))) {
      texts <- expect_silent(texts_on_page(result, size))
      expect_gt(nrow(texts), 0)
      expect_true(all(texts$left > -1, texts$right < 72 * size[1] + 1), label = toString(size))
      expect_true(all(texts$y > 0, texts$y < 72 * size[2]), label = toString(size))
    }
  }
})

test_that("other plots draw on a small pane too", {
  fit <- lm(sr ~ ., LifeCycleSavings)
  for (result in list(residual_trend(fit), added_variable(fit, "dpi"), case_influence(fit))) {
    withr::with_pdf(NULL, expect_silent(plot(result)), width = 1.5, height = 1.2)
  }
})

test_that("tiles fill their box", {
  for (count in 1:10) {
    for (rows in seq_len(min(count, 4))) {
      areas <- vapply(tile_box(c(1, 4, 2, 7), count, rows), function(box) prod(box_size(box)), 0)
      expect_length(areas, count)
      expect_close(sum(areas), 15)
    }
  }
})

test_that("chosen checks are plain panels, or explained", {
  expect_length(drawn_by(plot(chicks, "variance"), "C_plot_window"), 1)
  expect_match(page_words(chicks, which = c("clustering", "variance")), "PROBLEM.*see nonlinearity")
  explained <- page_words(chicks, which = "clustering", explain = TRUE)
  expect_match(explained, "Errors correlate")
  expect_false(grepl("wrong scale", explained))
  expect_false(grepl("No problem", page_words(chicks, which = "outliers", explain = TRUE)))
  expect_false(grepl("No problem", page_words(chicks[chicks$status == "ok", ])))
  expect_refusal(plot(chicks, "dispersion"), "no panel for dispersion")
  expect_refusal(plot(chicks, explain = "yes"), "`explain` must be TRUE or FALSE")
})

test_that("the page is one figure of the user's layout", {
  withr::local_pdf(NULL, width = 14, height = 5)
  par(mfrow = c(1, 2))
  plot(chicks)
  plot(1)
  expect_identical(par("mfg"), c(1L, 2L, 1L, 2L))
  expect_close(par("pin"), par("fin") - c(sum(par("mai")[c(2, 4)]), sum(par("mai")[c(1, 3)])))
})
