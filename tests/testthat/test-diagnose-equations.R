# What diagnose() checks alike in all models with several equations: unusual cases and clusters.

graded <- function(n = 300, shared = 0, seed = 1) {
  withr::local_seed(seed)
  d <- data.frame(school = rep(seq_len(n / 10), each = 10), z = rnorm(n))
  d$x <- if (shared > 0) rnorm(n / 10)[d$school] else rnorm(n)
  latent <- 2 * d$x + d$z / 2 + shared * rnorm(n / 10)[d$school] + rnorm(n)
  d$y <- cut(latent, c(-Inf, -1, 1, Inf), c("low", "mid", "high"))
  d
}

test_that("a miscoded case is found, with the chance of its response and its real effect", {
  d <- graded()
  d[1, c("x", "y")] <- list(3, "low")
  fit <- ordinal::clm(y ~ x + z, data = d, link = "probit")
  found <- diagnose(fit)
  outlier <- found[found$check == "outliers", ]
  expect_identical(list(outlier$status, outlier$cases[[1]]), list("problem", "1"))
  expect_close(outlier$p.value, 5 * 300 * 2 * fit$fitted.values[1], 1e-6)
  moved <- coef(ordinal::clm(y ~ x + z, data = d[-1, ], link = "probit")) - coef(fit)
  expect_close(
    found$size[found$check == "influence"], max((abs(moved) / sqrt(diag(vcov(fit))))[3:4]), 1e-5
  )
  expect_shown(found)
})

test_that("clusters are found in the data, and their errors end the advice", {
  d <- graded(600, shared = 1.2)
  fits <- list(MASS::polr(y ~ x + z, d), nnet::multinom(y ~ x + z, d, trace = FALSE))
  for (fit in fits) {
    found <- diagnose(fit)
    expect_identical(
      unlist(found[1, c("check", "term", "status")], use.names = FALSE),
      c("clustering", "school", "problem")
    )
    ratios <- eval(str2lang(found$code[1]))$ratio
    expect_close(found$size[1], max(ratios), 0.25)
    expect_false("problem" %in% eval(str2lang(found$recheck[1]))$status)
  }
})

test_that("a report is written for each class", {
  file <- withr::local_tempfile(fileext = ".html")
  for (fit in equation_examples(example_data())) {
    write_report(fit, file)
    page <- paste(readLines(file), collapse = " ")
    expect_match(page, paste("by maximum likelihood, with", class(fit)[1]))
    expect_false(grepl("check failed|damaged", page))
  }
})
