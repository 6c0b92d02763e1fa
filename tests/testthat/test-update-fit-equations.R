# update_fit() and compare_fits() for models with several equations.

housing <- MASS::housing
articles <- pscl::bioChemists
ordered_fit <- MASS::polr(Sat ~ Infl + Type + Cont, housing, Freq)

expect_same_fit <- function(actual, expected) {
  expect_identical(class(actual), class(expected))
  expect_close(c(logLik(actual)), c(logLik(expected)), 1e-7)
  expect_identical(attr(logLik(actual), "df"), attr(logLik(expected), "df"))
}

test_that("an ordinal fit takes new terms and cases, and moves to the class that is asked for", {
  clm <- function(...) ordinal::clm(..., data = housing, weights = Freq)
  expect_same_fit(
    update_fit(ordered_fit, . ~ . - Cont, subset = Type != "Tower" | Cont == "Low"),
    MASS::polr(Sat ~ Infl + Type, housing, Freq, subset = Type != "Tower" | Cont == "Low")
  )
  partial <- update_fit(ordered_fit, nominal = ~Cont)
  expect_same_fit(partial, clm(Sat ~ Infl + Type, nominal = ~Cont))
  expect_false(anyNA(coef(partial)))
  expect_same_fit(
    update_fit(partial, nominal = ~ . + Infl), clm(Sat ~ Type, nominal = ~ Cont + Infl)
  )
  expect_same_fit(
    update_fit(partial, scale = ~Type), clm(Sat ~ Infl + Type, ~Type, nominal = ~Cont)
  )
  probit <- update_fit(ordered_fit, method = "probit")
  expect_same_fit(
    update_fit(probit, scale = ~Cont), clm(Sat ~ Infl + Type + Cont, ~Cont, link = "probit")
  )
  unordered <- expect_silent(update_fit(ordered_fit, family = "multinomial"))
  expect_same_fit(unordered, nnet::multinom(Sat ~ Infl + Type + Cont, housing, Freq, trace = FALSE))
  expect_same_fit(update_fit(unordered, family = "ordinal"), ordered_fit)
  expect_refusal(update_fit(ordered_fit, family = "hurdle"), "needs a fit from a glm")
  expect_refusal(update_fit(ordered_fit, nominal = "Cont"), "`nominal`.*a formula")
})

test_that("a refit keeps the cases and the weights of a multinom that has no frame", {
  chile <- carData::Chile
  fit <- nnet::multinom(vote ~ age + income, chile, trace = FALSE)
  expect_identical(hat_values(update_fit(fit, . ~ . - income))$case, hat_values(fit)$case)
  weighted <- nnet::multinom(Sat ~ Infl, housing, Freq, trace = FALSE)
  expect_same_fit(
    update_fit(weighted, . ~ . + Type),
    nnet::multinom(Sat ~ Infl + Type, housing, Freq, trace = FALSE)
  )
})

test_that("a count model gains or loses its zero part, and each part changes alone", {
  counts <- glm(art ~ fem + ment + offset(log(phd)), poisson, articles)
  inflated <- update_fit(counts, family = "zeroinfl")
  real <- function(formula, fitter = pscl::zeroinfl, ...) fitter(formula, articles, ...)
  expect_same_fit(inflated, real(art ~ fem + ment + offset(log(phd)) | fem + ment))
  expect_same_fit(
    update_fit(inflated, . ~ . + kid5),
    real(art ~ fem + ment + kid5 + offset(log(phd)) | fem + ment)
  )
  expect_same_fit(
    update_fit(inflated, . ~ . | . - fem, family = "hurdle", dist = "negbin"),
    real(art ~ fem + ment + offset(log(phd)) | ment, pscl::hurdle, dist = "negbin")
  )
  expect_same_fit(update_fit(inflated, family = poisson), counts)
  expect_same_fit(update_fit(inflated, family = "negbin"), MASS::glm.nb(formula(counts), articles))
})

test_that("the loss of a comparison is that of real refits to the other folds", {
  women <- carData::Womenlf
  folds <- stats::setNames(seq_len(263) %% 5, rownames(women))
  fitters <- list(
    function(d) ordinal::clm(partic ~ hincome + children, data = d),
    function(d) nnet::multinom(partic ~ hincome + children, d, trace = FALSE, model = TRUE)
  )
  chances <- list(function(fit, d) predict(fit, d)$fit, function(fit, d) {
    predict(fit, d, "probs")[cbind(seq_len(nrow(d)), d$partic)]
  })
  real <- mapply(fitters, chances, FUN = function(fitter, chance) {
    held_out <- function(k) chance(fitter(women[folds != k, ]), women[folds == k, ])
    -mean(log(unlist(lapply(0:4, held_out))))
  })
  fits <- lapply(fitters, function(fitter) fitter(women))
  expect_close(summary(compare_fits(fits, folds = folds, diagnoses = FALSE))$loss, real, 1e-4)
  counts <- glm(art ~ fem + ment, poisson, articles)
  folds <- stats::setNames(seq_len(915) %% 3, rownames(articles))
  real <- unlist(lapply(0:2, function(k) {
    own <- articles[folds == k, ]
    refit <- pscl::hurdle(art ~ fem + ment, articles[folds != k, ])
    -log(predict(refit, own, "prob", at = 0:19)[cbind(seq_len(305), own$art + 1)])
  }))
  hurdle <- update_fit(counts, family = "hurdle")
  found <- compare_fits(counts, hurdle, folds = folds, diagnoses = FALSE)
  expect_close(summary(found)$loss[2], mean(real), 1e-5)
})
