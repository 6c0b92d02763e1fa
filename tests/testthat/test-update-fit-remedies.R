# update_fit() on a remedy, against the same remedy on a fit that was written out afresh.

d <- transform(example_data(), time = order(sin(1:60)))
d$x[c(4, 20)] <- NA

expect_same_remedy <- function(remedy, fitter, changed, ...) {
  made <- function(fit) withr::with_seed(1, quietly(remedy(fit)))
  old <- made(fitter())
  new <- withr::with_seed(1, quietly(update_fit(old, ...)))
  expected <- made(changed)
  expect_s3_class(new, class(old)[1])
  expect_same_table(new, expected, 1e-6)
  expect_close(stats::na.omit(weights(new)), weights(expected), 1e-6)
  expect_close(predict(new, d[5:7, ]), predict(expected, d[5:7, ]), 1e-6)
}

linear_remedies <- list(
  robust_fit, function(fit) robust_fit(fit, "huber"), function(fit) robust_fit(fit, tau = 0.3),
  function(fit) gls_fit(fit, 2), function(fit) gls_fit(fit, order_by = ~time, data = d),
  function(fit) gls_fit(fit, variance = ~ z + g, data = d),
  function(fit) gls_fit(fit, variance = "fitted")
)

test_that("a linear remedy keeps its method, its cases, its weights and its order in time", {
  first <- function() lm(y ~ x + g, d, weights = w, contrasts = list(g = "contr.sum"))
  kept <- d[!is.na(d$x), ]
  for (remedy in linear_remedies) {
    changed <- lm(log(y) ~ g + z, kept, weights = w, contrasts = list(g = "contr.sum"))
    expect_same_remedy(remedy, first, changed, log(y) ~ . - x + z)
    fewer <- lm(y ~ x + g, kept[kept$z > 2, ], weights = w, contrasts = list(g = "contr.sum"))
    expect_same_remedy(remedy, first, fewer, subset = z > 2)
  }
})

test_that("a robust GLM keeps its family and its offset, or takes another family", {
  kept <- d[!is.na(d$x), ]
  chosen <- binomial("probit")
  first <- function() glm(cbind(k, 10 - k) ~ x, chosen, d)
  changed <- glm(cbind(k, 10 - k) ~ x + z, binomial("probit"), kept)
  expect_same_remedy(robust_fit, first, changed, . ~ . + z)
  first <- function() glm(count ~ x + offset(log(w)), poisson, d)
  changed <- glm(count ~ log(x) + offset(log(w)), poisson, kept)
  expect_same_remedy(robust_fit, first, changed, . ~ log(x))
  first <- function() lm(y ~ x, d)
  expect_same_remedy(robust_fit, first, glm(y ~ x, Gamma("log"), kept), family = Gamma("log"))
})

test_that("a remedy is updated after its data have changed, but takes nothing new from them", {
  moving <- d
  old <- gls_fit(lm(y ~ x, moving))
  moving$y <- rev(moving$y)
  expect_same_table(update_fit(old, . ~ log(x)), gls_fit(lm(y ~ log(x), d)), 1e-6)
  expect_refusal(update_fit(old, . ~ . + z), "needs `z`")
  expect_same_table(update_fit(old, . ~ . + z, data = d), gls_fit(lm(y ~ x + z, d)), 1e-6)
})

test_that("a remedy that does not hold its first fit is refused, and is not advised a refit", {
  set.seed(1)
  bent <- data.frame(x = stats::runif(200, 1, 9))
  bent$y <- (bent$x - 4)^2 + stats::rnorm(200)
  weighted <- gls_fit(lm(y ~ x, bent), variance = ~x)
  for (remedy in list(gls_fit(weighted), robust_fit(lm(y ~ x, bent, model = FALSE)))) {
    expect_refusal(update_fit(remedy, . ~ . + I(x^2)), "make it again")
  }
  expect_match(diagnose(gls_fit(weighted))$code[1], "^plot[(]component_residual")
  zeroed <- gls_fit(lm(y ~ x, bent, weights = rep(0:1, c(1, 199))))
  expect_refusal(update_fit(zeroed, weights = NULL), "bring in case 1")
})

test_that("the advice on a remedy, or on a manova fit, is a refit that mends it", {
  set.seed(1)
  bent <- data.frame(x = stats::runif(200, 1, 9), other = stats::rnorm(200))
  bent$y <- (bent$x - 4)^2 + stats::rnorm(200)
  line <- lm(y ~ x, bent)
  for (fit in list(robust_fit(line), gls_fit(line), manova(cbind(y, other) ~ x, bent))) {
    code <- diagnose(fit)$code[1]
    expect_identical(code, "update_fit(fit, . ~ . + I(x^2))")
    mended <- eval(str2lang(code))
    expect_identical(class(mended), class(fit))
    expect_false("problem" %in% diagnose(mended)$status)
  }
})

test_that("updating a remedy leaves it as it was", {
  remedy <- robust_fit(lm(mpg ~ wt, mtcars), "huber")
  before <- serialize(remedy, NULL)
  update_fit(remedy, . ~ . - wt)
  expect_identical(serialize(remedy, NULL), before)
})
