plm_data <- function(name) {
  get(utils::data(list = name, package = "plm", envir = environment()))
}

# Whether `fit` has the results of `dummies`, the same model by lm() on the same data frame.
expect_as_dummies <- function(fit, dummies) {
  cases <- case_influence(fit)
  expect_identical(cases$case, names(residuals(dummies)))
  expect_close(cases$hat, unname(hatvalues(dummies)))
  expect_close(cases$rstudent, unname(rstudent(dummies)))
  expect_close(cases$cooksd, unname(cooks.distance(dummies)))
  slopes <- seq_along(coef(fit)) + !"(Intercept)" %in% names(coef(fit))
  changes <- as.matrix(as.data.frame(coef_influence(fit))[1 + seq_along(slopes)])
  expect_close(c(changes), c(dfbetas(dummies)[, slopes]), floor = 1e-3)
  expect_close(
    robust_se(fit, "HC3")$std.error, unname(sqrt(diag(sandwich::vcovHC(dummies))))[slopes]
  )
}

test_that("within and pooling fits to real panels have the results of lm() with dummies", {
  panels <- list(
    Grunfeld = inv ~ value + capital, EmplUK = log(emp) ~ log(wage) + log(capital),
    Produc = log(gsp) ~ log(pcap) + log(emp) + unemp
  )
  for (name in names(panels)) {
    d <- plm_data(name)
    d[c("unit", "period")] <- lapply(d[1:2], factor)
    formula <- panels[[name]]
    environment(formula) <- environment()
    added <- list(individual = . ~ . + unit, time = . ~ . + period, twoways = . ~ . + unit + period)
    for (effect in names(added)) {
      fit <- plm::plm(formula, d, effect = effect)
      expect_as_dummies(fit, lm(update(formula, added[[effect]]), d))
    }
    expect_as_dummies(plm::plm(formula, d, model = "pooling"), lm(formula, d))
  }
})

test_that("cases have the names and order of the data, which plm's own names do not", {
  for (seed in 1:3) {
    d <- shuffled_panel(seed)
    if (seed == 3) rownames(d) <- NULL
    fit <- plm::plm(y ~ x + m + size, d, index = c("firm", "year"), effect = "twoways")
    dummies <- lm(y ~ x + m + factor(firm) + factor(year), d)
    expect_as_dummies(fit, dummies)
    expected <- quietly(robust_se(dummies, "CR2", cluster = ~region))$std.error[2:3]
    for (cluster in list(~region, d$region)) {
      expect_close(quietly(robust_se(fit, "CR2", cluster = cluster))$std.error[1:2], expected)
    }
    sorted <- d[order(d$x), ]
    expect_close(quietly(robust_se(fit, "CR2", ~region, data = sorted))$std.error[1:2], expected)
  }
})

test_that("every way of giving the index finds the rows", {
  d <- shuffled_panel()
  dummies <- lm(y ~ x + factor(firm), d)
  expect_as_dummies(plm::plm(y ~ x, d, index = "firm"), dummies)
  expect_as_dummies(plm::plm(y ~ x, d, index = c("firm", "year", "region")), dummies)
  d$half <- d$year > 2003
  expect_as_dummies(suppressWarnings(plm::plm(y ~ x, d, index = c("firm", "half"))), dummies)
  expect_as_dummies(
    plm::plm(y ~ x, subset(d, v > -1), index = c("firm", "year")), update(dummies, subset = v > -1)
  )
  few <- d[c("firm", "year", "y", "x")]
  takes_dots <- utils::packageVersion("plm") >= "2.6.7"
  dotted <- suppressWarnings(plm::plm(if (takes_dots) y ~ . - firm - year else y ~ x, few))
  expect_as_dummies(dotted, dummies)
  block <- d[1:72, c("y", "x")]
  counted <- plm::plm(y ~ x, block, index = 8)
  expect_as_dummies(counted, lm(y ~ x + gl(8, 9), block))
  expect_identical(group_influence(counted, ~time)$n, rep(8L, 9))
})

test_that("a pdata.frame's cases are its row names, with or without the data", {
  d <- shuffled_panel()
  panel <- plm::pdata.frame(d, c("firm", "year"), drop.index = TRUE)
  sorted <- d[order(d$firm, d$year), ]
  rownames(sorted) <- rownames(panel)
  dummies <- lm(y ~ x + factor(firm), sorted)
  fit <- plm::plm(y ~ x, panel)
  expect_as_dummies(fit, dummies)
  expected <- quietly(robust_se(dummies, "CR2", cluster = sorted$year))$std.error[2]
  expect_close(quietly(robust_se(fit, "CR2", cluster = ~year))$std.error, expected)
  rm(panel)
  expect_as_dummies(fit, dummies)
  expect_equal(nobs(update_fit(fit, subset = rownames(sorted)[-1])), nrow(d) - 1)
})

test_that("lags, leads and differences are those of the panel", {
  d <- shuffled_panel()
  at <- function(values, step) values[match(paste(d$firm, d$year + step), paste(d$firm, d$year))]
  lead <- plm::lead
  fit <- plm::plm(diff(y) ~ lag(x, 0:1) + lead(v), d, index = c("firm", "year"))
  dummies <- lm(I(y - at(y, -1)) ~ x + at(x, -1) + at(v, 1) + factor(firm), d)
  cases <- quietly(case_influence(fit))
  expect_identical(cases$case, names(residuals(dummies)))
  expect_equal(cases$hat, unname(hatvalues(dummies)))
  expect_equal(cases$residual, unname(residuals(dummies)))
  groups <- quietly(group_influence(fit, ~region, data = d))
  expect_equal(groups$n, c(table(d[cases$case, "region"])[groups$group]), ignore_attr = TRUE)
  expect_s3_class(expect_usable("diagnose", fit, NULL)$value, "data.frame")
})

test_that("weights are read only where plm's fit is weighted least squares", {
  d <- shuffled_panel()
  index <- c("firm", "year")
  expect_as_dummies(
    plm::plm(y ~ x, d, index = index, weights = size), lm(y ~ x + factor(firm), d, weights = size)
  )
  expect_as_dummies(
    plm::plm(y ~ x, d, index = index, weights = w, model = "pooling"), lm(y ~ x, d, weights = w)
  )
  expect_error(hat_values(plm::plm(y ~ x, d, index = index, weights = w)), "unweighted means")
  both <- plm::plm(y ~ x, d, index = index, weights = size, effect = "twoways")
  expect_error(hat_values(both), "unweighted means")
})

test_that("a disconnected panel has lm()'s degrees of freedom, and says so", {
  d <- subset(shuffled_panel(), (firm <= 6) == (year <= 2004) & !is.na(m))
  d <- d[ave(d$x, d$firm, FUN = length) > 1, ]
  fit <- plm::plm(y ~ x, d, index = c("firm", "year"), effect = "twoways")
  expect_as_dummies(fit, lm(y ~ x + factor(firm) + factor(year), d))
  expect_match(paste(capture.output(hat_values(fit)), collapse = " "), "plm counts")
})

test_that("deleting a case with instruments is a real refit", {
  d <- shuffled_panel()
  for (model in c("within", "pooling")) {
    refit <- function(rows) {
      plm::plm(y ~ p + x | . - p + z1 + z2, d[rows, ], index = c("firm", "year"), model = model)
    }
    fit <- refit(TRUE)
    changes <- as.data.frame(coef_influence(fit, standardize = FALSE))
    for (row in c(1, 20, 41)) {
      expect_close(unlist(changes[row, 1 + seq_along(coef(fit))]), coef(fit) - coef(refit(-row)))
    }
  }
})

test_that("the index gives the units and times", {
  d <- shuffled_panel()
  fit <- plm::plm(y ~ x, d, index = c("firm", "year"), model = "pooling")
  plain <- lm(y ~ x, d)
  expect_equal(
    autocorrelation_test(fit)$autocorrelation,
    autocorrelation_test(plain, time = ~year, cluster = ~firm)$autocorrelation
  )
  expect_close(c(quietly(robust_vcov(fit, "DK", lag = 2))), c(plm::vcovSCC(fit, maxlag = 2)))
  expect_close(
    c(robust_vcov(fit, "NW", lag = 2)),
    c(robust_vcov(plain, "NW", lag = 2, time = ~year, cluster = ~firm))
  )
  expect_equal(
    autocorrelation_test(with_design(fit, cluster = ~firm))$autocorrelation,
    autocorrelation_test(fit)$autocorrelation
  )
  expect_equal(curvature_test(fit)$p.value, curvature_test(plain)$p.value)
})

test_that("a design stays with its cases when the data are sorted, and in a refit", {
  d <- shuffled_panel()
  fit <- plm::plm(y ~ x, d, index = c("firm", "year"))
  groups <- rep_len(1:11, nrow(d))
  names(groups) <- rownames(d)
  expected <- function(rows) {
    dummies <- lm(y ~ x + factor(firm), d[rows, ])
    quietly(robust_se(dummies, "CR2", cluster = groups))$std.error[2]
  }
  designed <- quietly(with_design(fit, cluster = unname(groups), time = ~year))
  expect_close(robust_se(designed, "CR2")$std.error, expected(TRUE))
  d <- d[order(d$v), ]
  expect_close(robust_se(designed, "CR2")$std.error, expected(TRUE))
  designed <- quietly(with_design(designed, time = ~ I(2 * year)))
  expect_close(robust_se(designed, "CR2")$std.error, expected(TRUE))
  expect_close(robust_se(update_fit(designed, subset = x > 2), "CR2")$std.error, expected(d$x > 2))
  expect_error(with_design(fit, weights = "frequency"), "its class is plm")
})

test_that("other models, lost data and damaged fits are refused", {
  d <- shuffled_panel()
  by_model <- function(model) plm::plm(y ~ x, d, index = c("firm", "year"), model = model)
  expect_error(hat_values(by_model("random")), "has random effects.*within")
  expect_error(hat_values(by_model("between")), "means of its groups")
  expect_error(hat_values(by_model("fd")), "first differences")
  plm <- plm::plm
  general <- quietly(plm::pggls(y ~ x, d, index = c("firm", "year"), model = "pooling"))
  expect_error(hat_values(general), "class pggls.*\"within\"")
  with_offset <- plm::plm(y ~ x + offset(v), d, index = c("firm", "year"))
  expect_error(hat_values(with_offset), "ignores the offset")
  fit <- by_model("within")
  for (name in c("model", "args", "formula", "residuals", "coefficients", "df.residual")) {
    expect_error(hat_values(replace(fit, name, NULL)), class = "regdiag_damaged")
  }
  original <- d
  d$x <- rev(d$x)
  expect_error(hat_values(fit), "fit$data <- your_data", fixed = TRUE)
  fit$data <- original
  expect_identical(hat_values(fit)$case, rownames(original))
})
