d <- altered(example_data(300), "y", 17, 40)

splits <- list(
  one = rep(1, 300), even = rep(1:4, each = 75), by_level = as.integer(d$g),
  ragged = findInterval(1:300, c(2, 4, 150, 299))
)
for (name in names(splits)) {
  test_that(paste("linear and logistic results are those in memory, split", name), {
    # The order of the rows matters to the test of autocorrelation.
    d <- d[order(splits[[name]]), ]
    parts <- sort(splits[[name]])
    formula <- y ~ x + z + g
    expect_pooled_answers(fit_in_parts(formula, d, parts), lm(formula, d), c("x", "z"))
    formula <- yes ~ x + z + g
    expect_pooled_answers(fit_in_parts(formula, d, parts, binomial), glm(formula, binomial, d))
  })
}

test_that("other formulas, weights and families give the pooled answer too", {
  d <- transform(d, h = c("q", "p")[1 + (1:300 > 100)], big = w > 1, o = ordered(round(w * 2)))
  parts <- rep(1:6, each = 50)
  knots <- c(2, 3)
  formulas <- list(
    y ~ x + g * h + big + o, y ~ 0 + x + z, y ~ 0 + g + x + z:h, y ~ x + I(2 * z) + z + offset(w),
    log(y) ~ x + poly(w, 2, raw = TRUE):g + factor(k %/% 4) +
      splines::ns(z, knots = knots, Boundary.knots = c(0, 12))
  )
  for (formula in formulas) {
    fit <- fit_in_parts(formula, d, parts, weights = quote(w))
    whole <- lm(formula, d, weights = w)
    expect_pooled_answers(fit, whole)
    expected <- suppressWarnings(predict(whole, d[1:5, ], se.fit = TRUE))
    expect_close(unlist(predict(fit, d[1:5, ], se.fit = TRUE)), unlist(expected[1:2]))
  }
  glms <- list(
    list(count ~ x + z + offset(log(w)), poisson),
    list(cbind(k, 10 - k) ~ x + g, binomial("probit")),
    list(y ~ x + z, Gamma)
  )
  for (model in glms) {
    fit <- fit_in_parts(model[[1]], d, parts, model[[2]])
    whole <- glm(model[[1]], model[[2]], d)
    expect_pooled_answers(fit, whole)
    expect_close(predict(fit, d, "response"), fitted(whole))
  }
})

test_that("untidy partitions give the answer of the pooled data", {
  d <- transform(d, g = as.character(g))
  pieces <- list(
    empty = d[0, ], none = data.frame(), short = d[1:2, ], blank = transform(d[3:9, ], x = NA),
    constant = transform(d[10:60, ], z = 2),
    own_levels = droplevels(transform(d[d$g == "c", ][30:90, ], g = factor(g))),
    holed = altered(altered(d[d$g != "c", ][50:190, ], "y", 1:5, NA), "w", 8, 0)
  )
  expect_warning(
    fit <- partitioned_fit(y ~ x + z + g, pieces, identity, weights = "w"),
    "partition blank .7 rows. has no value of x[.]", class = "regdiag_warning"
  )
  pooled <- do.call(rbind, unname(lapply(pieces[-2], transform, g = as.character(g))))
  expect_pooled_answers(fit, lm(y ~ x + z + g, subset(pooled, w > 0), weights = w))
})

test_that("factors that the formula makes have the pooled order of levels", {
  d <- transform(
    d, f = factor(g, c("c", "b", "a")), text = c("1", "2", "10")[g], number = c(1, 2, 10)[g]
  )
  for (term in c("ordered(f)", "factor(f)", "droplevels(f)", "factor(text)", "factor(number)")) {
    formula <- reformulate(term, "y")
    expect_equal(coef(fit_in_parts(formula, d, d$g)), coef(lm(formula, d)))
  }
})

test_that("the formula's own functions and constants travel, each with its own variables", {
  power <- function(exponent) function(x) x^exponent
  square <- power(2)
  root <- power(0.5)
  settings <- list(degree = 3)
  halved <- function(x, times = settings$degree) if (times == 0) x else halved(x / 2, times - 1)
  formula <- y ~ square(x) + root(z) + halved(w) + I(k^settings$degree)
  fit <- fit_in_parts(formula, d, rep(1:2, 150))
  expect_close(coef(fit), coef(lm(formula, d)))
  expect_refusal(predict(fit, transform(d, x = "3")), "does not suit")
  expect_refusal(residuals(fit), "holds no rows")
})

test_that("a gross error, and a level with one case, keep their digits", {
  d <- altered(altered(transform(d, g = as.character(g)), "x", 40, 99999999), "g", 200, "alone")
  fit <- fit_in_parts(y ~ x + z + g, d, rep(1:3, each = 100))
  whole <- lm(y ~ x + z + g, d)
  expect_warning(result <- case_influence(fit), "partition 2.*r200", class = "regdiag_warning")
  expect_close(result$cooksd[1], quietly(case_influence(whole))$cooksd[40], 1e-6)
  expect_same_table(quietly(robust_se(fit)), quietly(robust_se(whole)), 1e-6)
  expect_same_table(summary(quietly(outlier_test(fit))), summary(quietly(outlier_test(whole))))
})

test_that("clusters may span partitions, and the variance may depend on other columns", {
  fit <- fit_in_parts(y ~ x + g, d, rep(1:3, each = 100))
  whole <- lm(y ~ x + g, d)
  expect_close(robust_vcov(fit, "CR1", ~k), robust_vcov(whole, "CR1", ~k, data = d))
  methods <- c("koenker", "breusch-pagan", "white")
  expect_same_table(variance_test(fit, methods, ~ w + g), variance_test(whole, methods, ~ w + g, d))
})

test_that("diagnose() finds at large n what it finds in memory", {
  n <- 24000
  d <- withr::with_seed(
    1, data.frame(x = rnorm(n), z = rlnorm(n, 0, 0.5), g = gl(3, 1, n), e = rnorm(n))
  )
  d <- transform(d, eta = x + z / 2, cluster = seq_len(n) %% 20 == 0)
  faults <- list(
    list(I(eta + x^2 / 2 + e) ~ x + z), list(I(eta + x * (g == 2) + e * exp(z / 3)) ~ x + z + g),
    list(I(eta + e + 200 * top) ~ x + z), list(I(eta + ar) ~ x + z),
    list(I(x * z - x + qlogis(pnorm(e)) > 0) ~ x + z, binomial),
    list(I((eta + e > 0) * (g != 2)) ~ x + g, binomial),
    list(I(ifelse(cluster, 0, eta + e)) ~ far + z)
  )
  d <- transform(
    d, ar = c(stats::filter(e, 0.5, "recursive")), far = ifelse(cluster, 8, x), top = e == max(e)
  )
  for (i in seq_along(faults)) {
    formula <- faults[[i]][[1]]
    family <- c(faults[[i]], gaussian)[[2]]
    fit <- fit_in_parts(formula, d, rep(1:3, c(100, 15000, 8900)), family)
    result <- diagnose(fit)
    expected <- diagnose(glm(formula, family, d))
    expect_identical(as.list(result[1, 1:3]), as.list(expected[1, 1:3]))
    # A crowd of outliers is judged on the sample.
    expect_close(result$size[1], expected$size[1], if (i == 7) 0.2 else 1e-8)
    if (i <= 5) {
      expect_same_diagnosis(result, expected)
    }
    expect_false(any(grepl("failed", result$finding)))
    expect_length(run_advice(result, environment()), sum(!is.na(result$code)))
    expect_gt(length(drawn_by(plot(result))), 0)
  }
})

test_that("results print on one screen, plot from bins, and can be written whole", {
  fit <- fit_in_parts(y ~ x * g + z, d, rep(c("a", "b"), each = 150))
  exports <- c(
    hat_values, case_influence, coef_influence, outlier_test, component_residual, box_tidwell,
    curvature_test, variance_test, robust_se, collinearity, condition_indices, diagnose
  )
  for (export in exports) {
    result <- quietly(export(fit))
    printout <- capture.output(print(result))
    expect_lte(length(printout), 30)
    expect_lte(max(nchar(printout)), 80)
    expect_gt(length(expect_silent(drawn_by(plot(result)))), 0)
  }
  expect_equal(sum(about(hat_values(fit))$planes$hat$cells$count), 300)
  tables <- list()
  result <- case_influence(fit, top = 2, write = function(table, key) tables[[key]] <<- table)
  expect_identical(c(result$case[1], result$partition[1], nrow(result)), c("r17", "a", "2"))
  expect_same_table(do.call(rbind, tables), case_influence(lm(y ~ x * g + z, d)))
  expect_output(print(summary(fit)), "300 cases in 2 partitions")
})

test_that("what needs all the cases at once says so", {
  fit <- fit_in_parts(y ~ x + z, d, rep(1:2, 150))
  takers <- c(
    "hat_values", "case_influence", "coef_influence", "outlier_test", "box_tidwell", "diagnose",
    "component_residual", "curvature_test", "variance_test", "robust_se", "collinearity",
    "condition_indices"
  )
  for (name in setdiff(names(diagnostics()), takers)) {
    expect_refusal(match.fun(name)(fit), "needs an in-memory fit")
  }
  expect_refusal(case_influence(fit, refit = 1), "in-memory")
  expect_refusal(robust_se(fit, cluster = ~g), "CR1")
  expect_refusal(robust_se(fit, lag = 2), "in-memory")
  expect_refusal(variance_test(fit, "levene"), "in-memory")
  expect_refusal(component_residual(fit, type = "ceres"), "in-memory")
  expect_refusal(hat_values(lm(y ~ x, d), top = 3), "for a partitioned fit")
})

test_that("a term that depends on the other rows is refused, with the remedy", {
  d <- d[order(d$x), ]
  terms <- c(
    "poly(x, 2)", "scale(x)", "splines::ns(x, 3)", "I(x - mean(x))", "cut(x, 3)", "I(x - min(x))",
    "cumsum(z)", "seq_along(x)"
  )
  for (term in terms) {
    expect_refusal(
      fit_in_parts(reformulate(term, "y"), d, rep(1:2, 150)), "Write out its constants"
    )
  }
})

test_that("a faulty partition is named, and never passed over", {
  with_second <- function(second, formula = y ~ x + g) {
    partitioned_fit(formula, c("one", "two"), function(key) if (key == "one") d else second)
  }
  # A variable of that name elsewhere must not fill the gap.
  x <- 1
  expect_refusal(with_second(d[c("y", "g")]), "Partition two .*x")
  expect_refusal(with_second(d[c("y", "z")], y ~ I(z + x)), "Partition two has no column x")
  expect_refusal(with_second(d[-1], y ~ .), "Partition two has no column x")
  expect_refusal(with_second(transform(d, x = format(x))), "two has x as text")
  expect_refusal(with_second(stop("disk full")), "Partition two could not be read: disk full")
  expect_refusal(with_second(as.matrix(d)), "Partition two is .*data frame")
  expect_refusal(with_second(altered(d, "x", 1, Inf)), "Partition two has infinite")
  days <- list(Sys.Date() + d$k, as.POSIXct(Sys.Date() + d$k))
  expect_refusal(
    partitioned_fit(y ~ day, 1:2, function(key) transform(d, day = days[[key]])), "day as POSIXct"
  )
  expect_refusal(partitioned_fit(y ~ x, 1:2, function(key) d[0, ]), "No partition has")

  pieces <- split(d, rep(1:2, 150))
  fit <- partitioned_fit(y ~ x + g, 1:2, function(key) pieces[[key]])
  kept <- pieces[[2]]
  for (changed in list(altered(kept, "x", 9, 5), kept[-1, ], kept[150:1, ], kept[0, ])) {
    pieces[[2]] <- changed
    expect_refusal(robust_se(fit), "Partition 2 has changed")
  }
  fit <- partitioned_fit(y ~ x + g, 1:2, function(key) pieces[[key]])
  pieces[[2]] <- kept
  expect_refusal(robust_se(fit), "Partition 2 has changed")
})

test_that("neither rows nor the formula's environment are kept or sent", {
  sizes <- vapply(c(1000, 20000), function(n) {
    ballast <- numeric(1e6)
    double <- function(values) 2 * values
    read <- function(key) {
      withr::with_seed(key, data.frame(x = stats::runif(100 * key), y = stats::rexp(100 * key)))
    }
    environment(read) <- baseenv()
    link <- "log"
    length(serialize(partitioned_fit(y ~ double(x), n / 100 + 0:1, read, Gamma(link)), NULL))
  }, 0)
  # The rows would take 600 kB more, and the ballast 8 MB.
  expect_lt(diff(sizes), 2000)
  expect_lt(sizes[1], 1e6)
})

test_that("two real workers give the same answers, and a lost one is named", {
  skip_on_cran()
  skip_if_not_installed("future")
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  workers <- parallel::makeCluster(2)
  withr::defer(try(parallel::stopCluster(workers), silent = TRUE))
  before <- future::plan(future::cluster, workers = workers)
  withr::defer(future::plan(before))

  folder <- withr::local_tempdir()
  files <- file.path(folder, paste0("part", 1:3, ".rds"))
  Map(saveRDS, split(d, rep(1:3, each = 100)), files)
  fit <- partitioned_fit(y ~ x + z + g, files)
  expect_pooled_answers(fit, lm(y ~ x + z + g, d))
  logistic <- partitioned_fit(yes ~ x + z + g, files, family = binomial)
  expect_close(coef(logistic), coef(glm(yes ~ x + z + g, binomial, d)))
  if (is_whole_run()) {
    expect_pooled_answers(logistic, glm(yes ~ x + z + g, binomial, d))
  }

  ns <- splines::ns
  formula <- y ~ ns(x, knots = 5, Boundary.knots = c(0, 10))
  expect_close(coef(partitioned_fit(formula, files)), coef(lm(formula, d)))

  # The first task waits for the second, or a quick worker could take all three.
  report <- function(table, key) {
    saveRDS(c(Sys.getpid(), getOption("regdiag.threads")), paste0(key, ".out"))
    awaited <- sub("part1.rds$", "part2.rds", key)
    for (attempt in 1:1200) if (!file.exists(paste0(awaited, ".out"))) Sys.sleep(0.05)
  }
  environment(report) <- baseenv()
  hat_values(fit, write = report)
  reports <- vapply(paste0(files, ".out"), readRDS, numeric(2))
  expect_length(setdiff(reports[1, ], Sys.getpid()), 2)
  expect_identical(unname(reports[2, ]), c(1, 1, 1))

  fatal <- function(key) if (grepl("part2", key)) quit("no") else readRDS(key)
  environment(fatal) <- baseenv()
  expect_refusal(partitioned_fit(y ~ x, files, fatal), "part2.rds lost its worker")
})

test_that("a fit stored in the first format still works", {
  fit <- readRDS(test_path("stored", "partitioned-fit.rds"))
  expect_pooled_answers(fit, lm(mpg ~ hp + wt + factor(am), mtcars), "hp")
})
