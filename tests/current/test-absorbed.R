# What is computed for absorbed effects, against fits with their dummies and real refits.

source_test_helpers(test_path("..", "testthat"), environment())

d <- transform(firm_panel(36, 6), u = exp(x / 2), cohort = year - firm %% 5)
d$block <- (seq_len(nrow(d)) * 7) %% 11
# The last firm has one row, and the one before it two.
d <- d[d$firm < 35 | stats::ave(d$firm, d$firm, FUN = seq_along) <= 37 - d$firm, ]
d$era <- d$year + 100 * (d$firm > 18)

# A `fit` by fixest and its `peer`, whose `dummies` stand for the `effects`.
twins <- function(effects, dummies, weights = rep(1, nrow(d)), family = NULL, data = d) {
  left <- paste(if (is.null(family)) "y" else "count", "~ u + v")
  formulas <- lapply(paste(left, c("|", "+"), c(effects, dummies)), stats::as.formula)
  data$prior <- weights
  if (is.null(family)) {
    fit <- fixest_fit("feols", formulas[[1]], data, weights = ~prior, fixef.rm = "none")
    environment(formulas[[2]]) <- environment()
    peer <- stats::lm(formulas[[2]], data, weights = weights)
    return(list(fit = fit, peer = peer, tolerance = 1e-8))
  }
  fit <- fixest_fit("feglm", formulas[[1]], data, family = family, fixef.rm = "none")
  list(fit = fit, peer = exact_glm(formulas[[2]], family, data), tolerance = 1e-6)
}

designs <- list(
  unbalanced = twins("firm + year", "factor(firm) + factor(year)"),
  weighted = twins("firm + year", "factor(firm) + factor(year)", d$w),
  disconnected = twins("firm + era", "factor(firm) + factor(era)"),
  three_way = twins(
    "firm + year + cohort", "factor(firm) + factor(year) + factor(cohort)", d$w^4
  ),
  slopes = twins("firm[year] + job^state", "factor(firm) * poly(year, 1) + job:state"),
  counts = twins(
    "firm + year + job", "factor(firm) + factor(year) + job", family = stats::poisson(),
    data = transform(d, count = count + 1)
  )
)

expect_twins <- function(design, measure) {
  tables <- lapply(design[1:2], function(one) {
    table <- as.data.frame(quietly(measure(one)))
    if (is.null(table[["term"]])) table else table[table$term %in% c("u", "v", "(fitted)"), ]
  })
  expect_gt(nrow(tables[[1]]), 0)
  expect_same_table(tables[[1]], tables[[2]], design$tolerance, floor = 0.01)
}

for (name in names(designs)) {
  both <- function(measure) expect_twins(designs[[name]], measure)

  test_that(paste("cases and sets are deleted as with dummies:", name), {
    both(hat_values)
    both(case_influence)
    both(function(fit) case_influence(fit, refit = 3)[1:11])
    both(function(fit) coef_influence(fit, c("u", "v")))
    for (set in list(c(3, 9, 20), which(d$firm == 5), which(d$year == 2002))) {
      both(function(fit) joint_influence(fit, rownames(d)[set]))
      both(function(fit) summary(joint_influence(fit, rownames(d)[set]))[1:8])
    }
  })

  test_that(paste("groups and clusters are as with dummies, nested or not:", name), {
    for (type in paste0("HC", 1:4)) {
      both(function(fit) robust_se(fit, type))
    }
    for (groups in d[c("firm", "state", "year", "block")]) {
      both(function(fit) group_influence(fit, groups, terms = c("u", "v")))
      for (type in paste0("CR", 1:3)) {
        both(function(fit) robust_se(fit, type, groups))
      }
    }
  })

  test_that(paste("added columns are as with dummies:", name), {
    both(function(fit) added_variable(fit, c("u", "v"))[1:5])
    both(function(fit) component_residual(fit, c("u", "v")))
    for (type in c("augmented", "ceres")) {
      both(function(fit) {
        found <- component_residual(fit, "u", type = type)
        data.frame(residual = found$partial.residual)
      })
    }
    both(curvature_test)
    both(function(fit) curvature_test(with_design(fit, cluster = d$block)))
    both(function(fit) box_tidwell(fit, "u"))
    both(function(fit) autocorrelation_test(fit, 2, time = d$year, cluster = d$firm))
  })
}

for (name in names(designs)) {
  design <- designs[[name]]

  test_that(paste("the sets that fragility() finds overturn a real refit:", name), {
    found <- quietly(fragility(design$fit, c("u", "v"), max_share = 0.4))
    peers <- quietly(fragility(design$peer, c("u", "v"), max_share = 0.4))
    expect_lte(sum(found$n.removed), 1.1 * sum(peers$n.removed))
    for (i in seq_len(nrow(found))) {
      real <- quietly(joint_influence(design$peer, found$cases[[i]]))
      real <- real[real$term == found$term[i], ]
      expect_close(found$estimate.without[i], real$estimate.without, design$tolerance, floor = 1)
      if (found$target[i] == "sign") {
        expect_lt(real$estimate * real$estimate.without, 0)
      } else {
        before <- summary(design$peer)$coefficients[found$term[i], 4]
        expect_true((before < 0.05) != (found$p.value.without[i] < 0.05))
      }
    }
  })
}

test_that("fragility() uses a fit's own clustered errors", {
  clustered <- function(data) fixest_fit("feols", y ~ u + v | firm + year, data, cluster = ~firm)
  found <- fragility(clustered(d), "u")
  real <- clustered(d[!rownames(d) %in% found$cases[[2]], ])
  expect_close(found$estimate.without[2], stats::coef(real)[["u"]])
  expect_close(found$p.value.without[2], fixest::pvalue(real)[["u"]], 1e-2)
  expect_true((fixest::pvalue(clustered(d))[["u"]] < 0.05) != (fixest::pvalue(real)[["u"]] < 0.05))
})

test_that("HC3 from the demeaned columns alone is too small", {
  short <- firm_panel(200, 3)
  fit <- fixest_fit("feols", y ~ x | firm, short)
  net <- as.data.frame(fixest::demean(fit))
  shortcut <- sqrt(c(sandwich::vcovHC(stats::lm(y ~ 0 + x, net))))
  whole <- sandwich::vcovHC(stats::lm(y ~ x + factor(firm), used_data(fit, short)))
  expect_close(robust_se(fit)$std.error, sqrt(whole["x", "x"]))
  expect_lt(shortcut, 0.75 * sqrt(whole["x", "x"]))
})

test_that("a gross error costs the deletion measures no digits", {
  for (column in c("y", "u")) {
    wild <- altered(d, column, 12, 1e7)
    fit <- fixest_fit("feols", y ~ u + v | firm + year, wild, fixef.rm = "none")
    real <- stats::lm(y ~ u + v + factor(firm) + factor(year), wild[-12, ])
    cases <- quietly(case_influence(fit))
    expect_close(cases$sigma.loo[12], stats::sigma(real), 1e-7)
    expect_close(cases$deleted.residual[12], wild$y[12] - stats::predict(real, wild[12, ]), 1e-7)
    without <- joint_influence(fit, rownames(d)[12])$estimate.without
    expect_close(without, stats::coef(real)[2:3], 1e-7)
  }
})

test_that("a coefficient that one unit determines has no clustered error", {
  one <- transform(d, v = (firm == 4) * (year > 2003))
  design <- twins("firm + year", "factor(firm) + factor(year)", data = one)
  for (type in paste0("CR", 1:3)) {
    expect_warning(errors <- robust_se(design$fit, type, one$firm), "v is NA.*[(]4[)]")
    expect_close(errors$std.error, quietly(robust_se(design$peer, type, one$firm))$std.error[2:3])
  }
})

test_that("past the limit on fill, leverage is estimated, and says how well", {
  design <- designs$weighted
  withr::local_options(regdiag.fill = 10)
  withr::local_seed(1)
  before <- .Random.seed
  estimated <- hat_values(design$fit)
  expect_identical(.Random.seed, before)
  printout <- paste(utils::capture.output(print(estimated)), collapse = " ")
  expect_match(printout, "estimated by random probes")
  reported <- as.numeric(sub(".*standard error is ([0-9.]+) on average.*", "\\1", printout))
  misses <- estimated$hat - stats::hatvalues(design$peer)
  expect_lt(sqrt(mean(misses^2)), 1.3 * reported)
  expect_lt(reported, 0.01)
  expect_identical(estimated$hat[d$firm == 36], 1)
  # Whatever needs no leverage is as exact as before.
  expect_close(curvature_test(design$fit)$statistic, curvature_test(design$peer)$statistic)
  expect_error(robust_se(design$fit, "CR2", d$firm), "regdiag.fill", class = "regdiag_unsolved")
  expect_false(any(grepl("failed", diagnose(design$fit)$finding)))
})

test_that("with many clusters or cases, what is estimated is near the exact value", {
  long <- firm_panel(2000, 4)
  fit <- fixest_fit("feols", y ~ x | firm, long)
  kept <- used_data(fit, long)
  # Effects that are nested in the clusters leave CR2 that of the demeaned columns.
  net <- stats::lm(y ~ 0 + x, as.data.frame(fixest::demean(fit)))
  errors <- lapply(list(fit, net), robust_se, "CR2", kept$firm)
  expect_close(errors[[1]]$std.error, errors[[2]]$std.error)
  expect_close(errors[[1]]$df, errors[[2]]$df, 0.01)
  kept <- kept[kept$firm <= 500, ]
  tests <- lapply(
    list(
      fixest_fit("feols", y ~ x | firm + year, kept),
      stats::lm(y ~ x + factor(firm) + factor(year), kept)
    ),
    autocorrelation_test, time = kept$year, cluster = kept$firm, alternative = "positive"
  )
  expect_lt(abs(diff(stats::qnorm(c(tests[[1]]$p.value, tests[[2]]$p.value)))), 0.25)
})

test_that("results are the same on any number of threads", {
  large <- transform(firm_panel(4000, 9), plant = (firm + year %% 3) %/% 4, state = firm %/% 40)
  fit <- fixest_fit("feols", y ~ x + v | firm + plant + year, large)
  on <- function(threads) {
    withr::local_options(regdiag.threads = threads)
    clustered <- robust_se(fit, "CR2", ~state, data = large)
    quietly(list(case_influence(fit), clustered, curvature_test(fit)))
  }
  expect_identical(on(1), on(3))
})

test_that("a sliced effect and its band are as with dummies, wherever the predictor's 0 is", {
  far <- transform(d, v = v + 2000)
  found <- lapply(
    list(
      fixest_fit("feols", y ~ v * job + u | firm, far, fixef.rm = "none"),
      stats::lm(y ~ v * job + u + factor(firm), far)
    ),
    function(fit) as.data.frame(component_residual(fit, "v", band = TRUE))
  )
  expect_same_table(found[[1]], found[[2]], 1e-6, floor = 0.01)
})

test_that("trends in calendar years keep their rank without levels of their own", {
  trends <- transform(d, square = year^2, centred = year - 2003)
  fit <- fixest_fit("feols", y ~ u | firm + state[centred, centred^2], trends, fixef.rm = "none")
  effects <- read_fit(fit)$absorbed$effects
  effects[[2]][c("has_level", "slopes")] <- list(FALSE, as.list(trends[c("year", "square")]))
  peer <- stats::lm(y ~ factor(firm) + state:poly(centred, 2), trends)
  expect_close(absorbed_leverage(absorb(effects, NULL)), stats::hatvalues(peer), 1e-7)
})

test_that("a deletion that sends an effect to infinity has no exact measures", {
  lone <- transform(d, count = ifelse(firm == 3, 0, count + 1))
  row <- which(lone$firm == 3)[1]
  fit <- fixest_fit("fepois", count ~ u | firm, altered(lone, "count", row, 9))
  cases <- quietly(case_influence(fit, refit = Inf))
  expect_identical(cases$case[is.na(cases$dffits)], rownames(d)[row])
})

test_that("a test of the fitted values warns where small levels could fool it", {
  expect_warning(curvature_test(fixest_fit("feols", yes ~ u | firm, d)), "its own case's error")
  expect_silent(curvature_test(fixest_fit("feols", y ~ u | firm, d)))
})

test_that("in a gravity equation the advice is to cluster by countries, and keeps those declared", {
  utils::data("trade", package = "fixest", envir = environment())
  formula <- log(Euros) ~ log(dist_km) | Origin + Destination + Product + Year
  found <- diagnose(fixest::feols(formula, trade))
  expect_match(found$code[1], "cluster = ~(Origin|Destination)")
  found <- diagnose(fixest::feols(formula, trade, cluster = ~ Origin^Destination))
  expect_no_match(found$code[found$status == "problem"], "cluster = ~Product")
})
