test_that("a factor response has the pooled data's level for failure", {
  pieces <- withr::with_seed(1, lapply(1:3, function(k) {
    data.frame(x = rnorm(60), y = rbinom(60, 1, 0.5))
  }))
  pieces[[3]]$y <- 1
  fits <- expect_pooled_fit(factor(y) ~ x, pieces, binomial)
  expect_printed(coef(fits$fit)[1], "0.667")

  for (constant in 1:3) {
    pieces <- three_pieces(function(piece, k) {
      transform(piece, answer = if (k == constant) "yes" else c("no", "yes")[1 + yes])
    })
    expect_pooled_fit(factor(answer) ~ x + g, pieces, binomial)
    expect_pooled_fit(factor(answer, labels = c("N", "Y")) ~ x, pieces, binomial)
    expect_pooled_fit(relevel(factor(answer), "yes") ~ x, pieces, quasibinomial)
    expect_refusal(partitioned_fit(answer ~ x, pieces, identity, binomial), "answer.* a factor")
    expect_refusal(partitioned_fit(factor(answer) ~ x, pieces, identity, quasi), "class factor")
    files <- csv_files(pieces)
    expect_pooled_fit(answer ~ x, lapply(files, read.csv, stringsAsFactors = TRUE), binomial)
  }
})

test_that("a response's levels may be unused, or in another order in each partition", {
  pieces <- three_pieces(function(piece, k) {
    transform(piece, unused = factor(yes, c(9, 0, 1)), turned = factor(yes, c(k %% 2, 1 - k %% 2)))
  })
  expect_pooled_fit(unused ~ x, pieces, binomial)
  fits <- expect_pooled_fit(turned ~ x + z, pieces, binomial)
  expect_pooled_answers(fits$fit, fits$whole)
})

test_that("a factor made with any arguments has the pooled levels, whichever a partition lacks", {
  pieces <- three_pieces(function(piece, k) {
    dose <- rep_len(list(c(10, 1), c(2, 10), c(1, 2, 10))[[k]], 60)
    transform(piece, dose = dose, text = paste0("d", dose), holed = replace(dose, 1:5 * k, NA))
  })
  terms <- c(
    "factor(dose, ordered = TRUE)", "as.ordered(dose)", "base::factor(x = text, ordered = TRUE)",
    "factor(dose, labels = c('low', 'mid', 'high'))", "ordered(dose, labels = 'L')",
    "factor(dose, levels = c(10, 2, 1))", "factor(dose, levels = unique(dose))",
    "factor(holed, exclude = NULL)", "addNA(holed)", "factor(dose, exclude = 2)",
    "relevel(factor(dose), '2')", "C(factor(dose), contr.sum)", "as.numeric(factor(text))",
    "interaction(dose, yes)", "paste(text, yes)", "factor(-dose)", "cut(dose, c(0, 1, 5, 20))"
  )
  for (term in terms) {
    expect_pooled_fit(reformulate(c("x", term), "y"), pieces)
  }
  fits <- expect_pooled_fit(y ~ x + z + factor(dose, labels = c("low", "mid", "high")), pieces)
  expect_pooled_answers(fits$fit, fits$whole)
  expect_close(predict(fits$fit, pieces[[1]]), fitted(fits$whole)[1:60])
})

test_that("text and factors are pooled as rbind() pools them", {
  texts <- list(c("m", "z"), c("z", "k", "b"), c("c", "a"))
  for (factors in list(1, 2, c(1, 3), 1:3)) {
    expect_pooled_fit(y ~ h, three_pieces(function(piece, k) {
      piece$h <- rep_len(if (k %in% factors) factor(texts[[k]]) else texts[[k]], 60)
      piece
    }))
  }
})

test_that("a factor with very many levels is fitted once the types are known to agree", {
  d <- transform(example_data(1200), id = paste0("s", 1:1200 %% 510))
  expect_close(coef(fit_in_parts(y ~ x + id, d, rep(1:2, c(1100, 100)))), coef(lm(y ~ x + id, d)))
})

test_that("the options for printing numbers may change after the fit", {
  pieces <- three_pieces(function(piece, k) transform(piece, size = c(0.5, 1e5, 2e5)[g]))
  fits <- expect_pooled_fit(y ~ I(x / 1e5) + factor(size), pieces)
  expected <- sandwich::vcovHC(fits$whole)
  withr::local_options(scipen = 100, OutDec = ",")
  expect_close(robust_vcov(fits$fit), expected)
  expect_close(predict(fits$fit, pieces[[1]]), fitted(fits$whole)[1:60])
})
