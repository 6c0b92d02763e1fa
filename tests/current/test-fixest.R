# Fits by fixest, against those with the dummies written out.

source_test_helpers(test_path("..", "testthat"), environment())

d <- firm_panel()
feols <- function(formula, data = d, ...) fixest_fit("feols", formula, data, ...)

test_that("each kind of effects gives the results of its dummies, and fixest's hat-values", {
  apart <- transform(d, year = year + 100 * (firm > 12) + 100 * (firm > 22))
  designs <- list(
    list(y ~ x + v, y ~ x + v),
    list(y ~ x + v | firm + year, y ~ x + v + factor(firm) + factor(year)),
    list(y ~ x + v | firm + year, y ~ x + v + factor(firm) + factor(year), apart),
    list(y ~ x + v | job + firm + year, y ~ x + v + job + factor(firm) + factor(year)),
    list(y ~ x + v | firm + state^year, y ~ x + v + factor(firm) + paste(state, year)),
    list(y ~ x | year + state[v, z], y ~ x + factor(year) + state * (v + z)),
    list(y ~ x | job[[v]] + firm + state[z], y ~ x + job:v + factor(firm) + state:z),
    list(y ~ x | job[v] + state[v], y ~ x + (job + state) * v),
    list(y ~ x | state[[v]], y ~ x + state:v)
  )
  for (design in designs) {
    data <- c(design, list(d))[[3]]
    for (weights in list(NULL, data$w)) {
      fit <- feols(design[[1]], data, weights = weights)
      kept <- used_data(fit, data)
      expect_like_dummies(fit, lm(design[[2]], kept, weights = prior))
    }
  }
  for (design in designs[c(2, 4)]) {
    fit <- feols(design[[1]], weights = ~w)
    expect_close(hat_values(fit)$hat, hatvalues(fit), 1e-6)
  }
})

test_that("GLMs give the results of their dummies, without the groups that fixest drops", {
  d$count[d$firm %in% 3:4] <- 0
  right <- ~ x + v + factor(firm) + factor(year)
  fits <- list(
    list("fepois", count ~ x + v | firm + year, poisson(), weights = ~w),
    list("feglm", count ~ x + v | firm + year, quasipoisson(), family = "quasipoisson"),
    list("feglm", yes ~ x + v | firm + year, binomial("probit"), family = "probit"),
    list("feglm", w ~ x + v | firm + year, Gamma("log"), family = Gamma("log")),
    list("feglm", y ~ x + v | firm + year, gaussian()),
    list("femlm", count ~ x + v | firm + year, poisson()),
    list("femlm", yes ~ x + v | firm + year, binomial(), family = "logit")
  )
  for (own in fits) {
    fit <- do.call(fixest_fit, c(own[1:2], list(d), own[-(1:3)]))
    kept <- used_data(fit, d)
    formula <- as.formula(call("~", own[[2]][[2]], right[[2]]))
    expect_like_dummies(fit, exact_glm(formula, own[[3]], kept), tolerance = 1e-6)
  }
  fit <- fixest_fit("fepois", count ~ x + v, d, offset = ~ log(w))
  expect_like_dummies(fit, exact_glm(count ~ x + v + offset(log(w)), poisson(), d), NULL, 1e-6)
})

test_that("a negative binomial is read at its theta", {
  fit <- fixest_fit("fenegbin", count ~ x + v | firm, d)
  family <- replace(MASS::negative.binomial(unname(fit$theta)), "dispersion", 1)
  peer <- exact_glm(count ~ x + v + factor(firm), family, used_data(fit, d))
  expect_like_dummies(fit, peer, tolerance = 1e-6)
})

test_that("fixest's own terms have its names, and the results of their columns", {
  d$`net pay` <- d$z
  d$large <- d$w > 1
  d$start <- c(2003, 2005, 9999)[d$firm %% 3 + 1]
  power <- 2
  chosen <- c("x", "v")
  formulas <- list(
    y ~ x^2 + I(v > 0) + cut(w, 3) + `net pay` | firm, y ~ job * x + large + ordered(year) | firm,
    y ~ poly(x, 3) + scale(v) + I(w * power) | firm, y ~ .[chosen] + I(2 * x) + state | firm,
    y ~ i(year, large, ref = 2003) + i(job) | firm, y ~ i(job, x) + i(large):v + i(state, i.large),
    y ~ 0 + i(job) + i(year, bin = list(early = 2001:2003)), y ~ x + i(large) | firm,
    y ~ x + sunab(start, year) | firm + year, d(y) ~ l(x, 0:1) + f(v) + log(l(w, 2, 1)) | firm
  )
  for (formula in formulas) {
    fit <- suppressMessages(fixest::feols(formula, d, panel.id = ~ firm + year))
    kept <- used_data(fit, d)
    kept[c("y", "x")] <- list(model.matrix(fit, type = "lhs"), model.matrix(fit))
    effects <- sprintf("factor(%s)", fit$fixef_vars)
    peer <- lm(reformulate(c("0", "x", effects), "y"), kept)
    expect_like_dummies(fit, peer, names(coef(peer))[seq_len(ncol(kept$x))])
    # The terms alone make the same variables again.
    model <- read_fit(fit)
    expect_null(compare_data(model, cbind(d, more = 1))$problem)
    expect_true(all(compare_data(model, cbind(d, more = 1))$is_compared))
  }
})

test_that("cases keep their names through subsets, splits and dropped rows", {
  d <- d[-which(d$firm == 2)[-1], ]
  d$x[20:21] <- NA
  d$w[30] <- 0
  d$job[40] <- NA
  part <- function(...) feols(y ~ x + poly(v, 2) + job | firm, d, weights = ~w, offset = ~z, ...)
  fits <- c(list(part(subset = ~ v > -1)), as.list(part(fsplit = ~ year > 2003)))
  for (fit in fits) {
    peer <- lm(y ~ x + v + I(v^2) + job + factor(firm), used_data(fit, d), weights = w, offset = z)
    expect_same_table(quietly(case_influence(fit)), quietly(case_influence(peer)), floor = 0.01)
  }
  whole <- read_fit(fits[[2]])
  expect_identical(names(whole$na_action), rownames(d)[c(20, 21, 40)])
  expect_equal(attr(whole$absorbed$effects, "dropped"), c(singletons = 1, constant = 0))
  expect_error(joint_influence(fits[[2]], rownames(d)[d$firm == 2]), "singleton")
  expect_same_table(group_influence(fits[[2]], d$state), group_influence(fits[[2]], ~state))

  d$count[d$firm == 5] <- 0
  counts <- read_fit(fixest_fit("fepois", count ~ v | firm, d))
  expected <- c(singletons = 1, constant = sum(d$firm == 5))
  expect_equal(attr(counts$absorbed$effects, "dropped"), expected)
})

test_that("a factor may lose levels, its first among them, and a row may repeat", {
  for (fit in as.list(feols(y ~ x + state + job | year, split = ~ state > "c" & job > "p"))) {
    peer <- lm(y ~ x + state + job + factor(year), used_data(fit, d))
    expect_same_table(quietly(case_influence(fit)), quietly(case_influence(peer)), floor = 0.01)
  }
  repeated <- hat_values(feols(y ~ x, subset = c(9:1, 4)))
  expect_same_table(repeated, hat_values(lm(y ~ x, d, subset = c(9:1, 4))))
  alone <- feols(y ~ x + job, split = ~job)[[1]]
  expect_close(hat_values(alone)$hat, hatvalues(lm(y ~ x, d, subset = job == "p")))
})

test_that("tibbles, data tables and panels are data frames too", {
  plain <- `rownames<-`(d, NULL)
  expected <- case_influence(feols(y ~ l(x) | firm, plain, panel.id = ~ firm + year))
  for (data in list(tibble::as_tibble(plain), data.table::as.data.table(plain))) {
    fit <- feols(y ~ l(x) | firm, data, panel.id = ~ firm + year)
    expect_same_table(case_influence(fit), expected)
  }
  fit <- feols(y ~ l(x) | firm, fixest::panel(plain, ~ firm + year))
  expect_same_table(case_influence(fit), expected)
})

test_that("deleting a case from a fit with instruments is a real refit", {
  formulas <- list(
    y ~ x | e ~ z + job, y ~ 1 | firm + year | e ~ z,
    y ~ x + v | state[w] | e + e:v ~ z + z:v + i(job)
  )
  for (formula in formulas) {
    fit <- function(data) feols(formula, data, weights = ~w, fixef.tol = 1e-11)
    changes <- changes_of(fit(d), standardize = FALSE)
    for (row in c(3, 50)) {
      expected <- coef(fit(d)) - coef(fit(d[-row, ]))
      expect_close(unlist(changes[row, names(expected)]), expected, floor = 0.01)
    }
  }
  first <- feols(y ~ x | firm | e ~ z)$iv_first_stage[[1]]
  expect_like_dummies(first, lm(e ~ z + x + factor(firm), d))
  expect_error(hat_values(feols(y ~ x | e ~ z, offset = ~v)), "not two-stage least squares")
})

test_that("data that do not reproduce the fit are refused", {
  formulas <- list(y ~ x + job | firm + year, y ~ x + job | firm | e ~ z, y ~ x + job)
  for (formula in formulas) {
    kept <- d
    fit <- fixest::feols(formula, kept, cluster = ~state)
    changed <- list(
      altered(d, "y", 7, d$y[7] + 1e-5), altered(d, "x", 7, d$x[7] + 1e-5), d[order(d$w), ],
      altered(d, "job", 7, setdiff(d$job, d$job[7])[1]), altered(d, "state", 7, "j"), d[-1, ],
      d[names(d) != "x"], NULL
    )
    staged <- lapply(intersect(c("z", "e"), all.vars(formula)), altered, data = d, 7, 0)
    for (kept in c(changed, staged)) {
      expect_error(hat_values(fit), "`kept` has changed", class = "regdiag_lost")
    }
  }
  kept <- d
  fit <- fixest::fepois(count ~ x | firm, kept)
  kept$x[7] <- 0
  expect_error(hat_values(fit), class = "regdiag_lost")
})

test_that("large values neither hide a change nor pass for one", {
  kept <- transform(d, y = y + 1e9)
  fit <- fixest::feols(y ~ x | firm, kept)
  expect_close(hat_values(fit)$hat, hatvalues(lm(y ~ x + factor(firm), d)))
  kept$y[7] <- kept$y[7] + 0.01
  expect_error(hat_values(fit), class = "regdiag_lost")
  curved <- hat_values(feols(y ~ year + year^2 | firm))
  expect_close(curved$hat, hatvalues(lm(y ~ poly(year, 2) + factor(firm), d)), 1e-6)
})

test_that("code in the call is not run again, and the data can be given instead", {
  runs <- 0
  counted <- function() {
    runs <<- runs + 1
    d
  }
  fit <- fixest::feols(y ~ x | firm, counted(), cluster = ~state)
  before <- runs
  whole <- feols(y ~ x | firm, cluster = ~state)
  expect_error(case_influence(fit), "`counted[(][)]` is not run again", class = "regdiag_lost")
  expect_error(robust_se(fit, data = d[order(d$w), ]), class = "regdiag_lost")
  expect_same_table(robust_se(fit, data = d), robust_se(whole))
  expect_same_table(group_influence(fit, ~job, d), group_influence(whole, ~job))
  expect_identical(diagnose(fit, data = d)$finding, diagnose(whole)$finding)
  expect_same_table(hat_values(with_design(fit, ~state, data = d)), hat_values(whole))
  fit$data <- d
  expect_same_table(joint_influence(fit, "r3"), joint_influence(whole, "r3"))
  expect_identical(runs, before)
})

test_that("the data that a fit saved serve, though they are only its subset", {
  for (data in list(d, tibble::as_tibble(d), `rownames<-`(d, 500 + seq_len(nrow(d))))) {
    saved <- fixest::feols(y ~ x | year, identity(data), subset = ~ v > 0, data.save = TRUE)
    whole <- feols(y ~ x | year, data, subset = ~ v > 0)
    expect_same_table(case_influence(saved), case_influence(whole))
  }
})

test_that("a fit that stopped far short of the solution is refused", {
  chain <- transform(
    firm_panel(300, 4), year = firm + seq_along(firm) %% 2, x = x / 10 + firm^2, y = y + firm^2
  )
  fit <- suppressWarnings(feols(y ~ x | firm + year, chain, fixef.iter = 1))
  expect_error(hat_values(fit), "smaller `fixef.tol`", class = "regdiag_error")
})

test_that("fits that cannot be read say why", {
  refused <- function(fit, why) expect_error(case_influence(fit), why, class = "regdiag_error")
  refused(fixest::feols(y ~ x | firm, d, lean = TRUE), "lean = TRUE")
  refused(fixest::feols.fit(d$y, cbind(x = d$x), d["firm"]), "feols.fit")
  refused(fixest::feNmlm(count ~ x, d, NL.fml = ~ a * v, NL.start = list(a = 0)), "feNmlm")
  refused(feols(y ~ 1 | firm), "no coefficient")
  refused(feols(c(y, w) ~ x | firm), "multiple estimation, with 2 fits. Pick one")
  fit <- feols(y ~ x | firm)
  for (name in c("residuals", "fixef_id", "nobs_origin", "fml")) {
    damaged <- replace(fit, name, list(if (name == "fixef_id") list(1:3) else "a"))
    expect_error(hat_values(damaged), class = "regdiag_damaged")
  }
})

test_that("a multiple estimation is a list of fits", {
  fits <- feols(log(w) ~ x | sw0(firm), split = ~job, split.keep = c("p", "q"), fixef.rm = "none")
  names <- paste0("job = ", rep(c("p", "q"), each = 2), c("; no effects", "; by firm"))
  found <- quietly(diagnose(fits))
  expect_identical(unique(found$model), names)
  expect_identical(found$finding[found$model == names[3]], quietly(diagnose(fits[[3]]))$finding)
  expect_match(na.omit(found$code), "fits\\[\\[[1-4]\\]\\]")
  compared <- compare_fits(fits, diagnoses = FALSE, folds = 2)
  expect_close(compared$estimate[compared$term == "x"], coef(fits)$x)
  expect_identical(unique(compared$model), names)
  page <- readLines(quietly(write_report(fits, withr::local_tempfile(fileext = ".html"))))
  expect_true(any(grepl(names[4], page, fixed = TRUE)))
})
