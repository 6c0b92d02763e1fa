# The check of a sample's weights and primary units.

# The row of that check, once its code has run and the diagnosis has been shown.
sampling_row <- function(fit, ...) {
  found <- diagnose(fit, ...)
  row <- as.data.frame(found)[found$check == "sampling", ]
  for (code in stats::na.omit(row$code)) {
    expect_s3_class(eval(str2lang(code)), "regdiag_result")
    expect_false(is.null(about(found)$figures[[row$finding[1]]]$fault))
  }
  expect_shown(found)
  row
}

test_that("a few extreme weights are a problem, in a survey or a declared design", {
  set.seed(1)
  d <- sampled_cases(400, spread = 0.4)
  d$w[order(-abs(d$a))[c(40, 50)]] <- 80
  design <- survey::svydesign(~1, weights = ~w, data = d)
  for (fit in list(sampled_lm(d), sampled_fit(y ~ a + b, design))) {
    row <- sampling_row(fit)
    expect_identical(row$status, "problem")
    expect_setequal(row$cases[[1]], rownames(d)[d$w == 80])
    expect_match(row$code, "^weight_trimming")
  }
})

test_that("weights that matter are a note, at any size", {
  set.seed(2)
  for (n in c(600, 12000)) {
    d <- sampled_cases(n, informative = 0.5)
    row <- sampling_row(sampled_lm(d))
    expect_identical(c(row$status, row$term, row$code), c("note", "a", "weight_test(fit)"))
    expect_match(row$finding, format_number(coef(lm(y ~ a + b, d))[["a"]]), fixed = TRUE)
  }
})

test_that("a primary unit that decides a slope is named, with its real move", {
  set.seed(3)
  d <- sampled_cases(30, 15, spread = 0.3)
  d$y <- d$y + 8 * d$a * (d$unit == 7)
  design <- survey::svydesign(~unit, weights = ~w, data = d)
  real <- sampled_fit(y ~ a + b, design[d$unit != 7, ])
  fit <- sampled_fit(y ~ a + b, design)
  row <- sampling_row(fit)
  expect_match(row$finding, "Leaving out unit 7, one of 30")
  expect_close(row$size, abs(coef(fit) - coef(real))[["a"]] / survey::SE(real)[["a"]])
  bare <- with_design(lm(y ~ a + b, d, weights = w), weights = "sampling")
  expect_match(sampling_row(bare, cluster = ~unit, data = d)$code, "by = ~unit")
})

test_that("right models get no problem from it, and only samples have the check", {
  set.seed(4)
  settings <- list(list(300, spread = 1), list(12, 20), list(300, informative = 0.5))
  statuses <- unlist(lapply(rep(settings, 5), function(own) {
    found <- diagnose(sampled_lm(do.call(sampled_cases, own)))
    found$status[found$check == "sampling"]
  }))
  expect_setequal(statuses, c("ok", "note"))
  expect_false("sampling" %in% diagnose(lm(mpg ~ wt, mtcars, weights = hp))$check)
})
