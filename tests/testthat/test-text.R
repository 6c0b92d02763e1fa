# No result depends on an option, on the locale, or on how a file's text was encoded.

# Exports with arguments that bring in a variable `city` from outside the model.
with_city <- local(envir = new.env(parent = baseenv()), list(
  groups = function(fit) regdiag::group_influence(fit, ~ city + g),
  values = function(fit) regdiag::group_influence(fit, ~x),
  clusters = function(fit) regdiag::robust_se(fit, cluster = ~city),
  shared = function(fit) regdiag::cluster_test(fit, ~city),
  spread = function(fit) regdiag::variance_test(fit, c("koenker", "white"), by = ~ city + I(x^2)),
  levene = function(fit) regdiag::variance_test(fit, "levene", by = ~city),
  weights = function(fit) regdiag::gls_fit(fit, variance = ~city),
  trend = function(fit) regdiag::residual_trend(fit, ~city),
  slices = function(fit) regdiag::component_residual(fit, "z", by = ~city),
  folds = function(fit) regdiag::cross_validate(fit, ~city),
  serial = function(fit) regdiag::autocorrelation_test(fit, order_by = ~ city + z)
))

test_that("no option changes a result or its code", {
  d <- transform(example_data(), x = round(2 * x) / 2, city = letters[1:5])
  fits <- list(lm(exp(y / 3) ~ x + I(z^2) + g, d), glm(count ~ cut(x, 3) + z + g, poisson, d))
  odd <- list(
    list(scipen = -5, digits = 3, width = 30),
    list(OutDec = ",", scipen = 100, contrasts = c("contr.sum", "contr.poly"))
  )
  for (fit in fits) {
    exports <- c(diagnostics(fit), with_city)
    results <- function() lapply(exports, function(export) outcome_of(export(fit)))
    expected <- results()
    for (options in odd) {
      expect_identical(withr::with_options(options, results()), expected)
    }
  }
  fit <- lm(mpg ~ hp + wt, mtcars)
  code <- withr::with_options(odd[[1]], diagnose(fit)$code[1])
  expect_identical(code, "update_fit(fit, log(mpg) ~ .)")
})

test_that("a fit made under other options is read as it was made", {
  fit <- function() glm(count ~ I(x^2) + cut(z, 3), poisson, example_data())
  odd <- withr::with_options(list(scipen = -5), fit())
  expect_identical(collinearity(odd)$gvif, collinearity(fit())$gvif)
  expect_identical(separation(odd)$limit, separation(fit())$limit)
})

test_that("accented text from read.csv() gives the results of plain text, in any locale", {
  skip_on_cran()
  run <- quote(lapply(input$files, function(file) {
    d <- utils::read.csv(file, row.names = 1)
    fit <- stats::lm(y ~ x + z + g, d)
    lapply(input$exports, function(export) {
      result <- suppressWarnings(export(fit))
      grDevices::png(tempfile())
      on.exit(grDevices::dev.off())
      withCallingHandlers(
        utils::capture.output(print(result), plot(result)), warning = function(w) stop(w)
      )
      unname(Filter(is.numeric, as.list(result)))
    })
  }))
  d <- transform(altered(example_data(), "y", 3, 40), x = round(x))
  d <- transform(d, g = paste0("Z@", g), city = paste0("Z@rich ", letters[1:5]))
  rownames(d) <- paste0("M@ller ", rownames(d))
  lines <- capture.output(write.csv(d))
  folder <- withr::local_tempdir()
  umlauts <- list(plain = charToRaw("u"), utf8 = as.raw(c(0xc3, 0xbc)), latin1 = as.raw(0xfc))
  files <- file.path(folder, names(umlauts))
  for (i in seq_along(files)) {
    text <- gsub("@", rawToChar(umlauts[[i]]), lines, fixed = TRUE, useBytes = TRUE)
    writeLines(text, files[i], useBytes = TRUE)
  }
  by_label <- c(
    "group_influence", "cross_validate", "joint_influence", "cluster_test", "coef_stability",
    "spatial_test"
  )
  exports <- diagnostics(lm(y ~ x + z + g, d))
  input <- list(files = files, exports = c(exports[!names(exports) %in% by_label], with_city))
  for (locale in c("C.UTF-8", "C")) {
    results <- in_new_process(run, input, c(LC_ALL = locale))
    expect_identical(results[[2]], results[[1]])
    expect_identical(results[[3]], results[[1]])
  }
})

test_that("one name in two encodings is one group", {
  names <- c("Z\u00fcrich", rawToChar(as.raw(c(0x5a, 0xfc, 0x72, 0x69, 0x63, 0x68))), "Bern")
  expect_identical(group_influence(lm(dist ~ 1, cars[1:30, ]), rep(names, 10))$n, c(10L, 20L))
})

test_that("the synonyms are the same functions", {
  expect_identical(diagnose_fit, diagnose)
  expect_identical(variance_inflation, collinearity)
})

test_that("repairs are tried on a fit that was made under another notation for numbers", {
  d <- altered(example_data(), "y", 1, 90)
  fit <- function() lm(y ~ I(x / 1e5) + cut(z, c(0, 3, 1e5)), d)
  follows <- diagnose(fit())$follows
  expect_true("outliers" %in% follows)
  expect_identical(diagnose(withr::with_options(list(scipen = 999), fit()))$follows, follows)
})
