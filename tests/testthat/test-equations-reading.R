# Reading polr, clm and multinom: the likelihood, its information, and what is refused.

wine <- transform(ordinal::wine, odd = as.integer(judge) %% 2)
housing <- MASS::housing
women <- carData::Womenlf
multinom <- function(...) {
  call <- match.call()
  call[[1]] <- nnet::multinom
  call$trace <- FALSE
  eval.parent(call)
}

test_that("every kind of clm has its own standard errors and likelihood", {
  clm <- function(...) ordinal::clm(rating ~ temp, data = wine, ...)
  links <- c("logit", "probit", "cloglog", "loglog")
  fits <- c(lapply(links, function(link) clm(link = link, scale = ~contact)), list(
    clm(nominal = ~odd), clm(nominal = ~odd, scale = ~contact, threshold = "equidistant"),
    clm(threshold = "symmetric"), clm(threshold = "symmetric2"),
    clm(nominal = ~odd, control = list(sign.location = "positive", sign.nominal = "negative")),
    ordinal::clm(rating ~ temp + offset(odd), scale = ~ contact + offset(odd / 3), data = wine),
    ordinal::clm(rating ~ 1, data = wine), ordinal::clm(rating ~ temp * odd, ~temp, data = wine),
    ordinal::clm(rating ~ temp * odd, nominal = ~odd, data = wine)
  ))
  for (fit in fits) {
    model <- read_fit(fit)
    expect_close(standard_errors(model), sqrt(diag(fit$vcov)), 1e-6)
    expect_close(model$deviance, -2 * fit$logLik)
    expect_close(sum(hat_values(fit)$hat), fit$edf)
    expect_length(model$aliased, 0)
  }
})

test_that("a fit made without its Hessian has the right standard errors", {
  for (method in c("logistic", "probit", "cloglog", "loglog")) {
    bare <- MASS::polr(Sat ~ Infl + Type, housing, Freq, method = method)
    whole <- MASS::polr(Sat ~ Infl + Type, housing, Freq, method = method, Hess = TRUE)
    expect_close(robust_se(bare)$std.error.model, sqrt(diag(vcov(whole))), 1e-5)
    expect_identical(robust_se(bare)$term, rownames(vcov(whole)))
  }
  whole <- multinom(partic ~ hincome + children, women, Hess = TRUE)
  found <- robust_se(multinom(partic ~ hincome + children, women))
  expect_close(found$std.error.model, sqrt(diag(vcov(whole))))
  expect_identical(found$term, rownames(vcov(whole)))
})

test_that("the derivatives are those of the likelihood, and the expected ones their mean", {
  withr::local_seed(1)
  outcomes <- c(list(multinomial_outcome(letters[1:4])), do.call(c, lapply(
    c("logit", "probit", "cloglog", "loglog", "cauchit"),
    function(link) list(ordinal_outcome(letters[1:4], link), ordinal_outcome(1:3, link, TRUE))
  )))
  dense <- function(found) {
    whole <- matrix(0, 3, 3)
    for (entry in found$information) {
      whole[entry$first, entry$second] <- whole[entry$second, entry$first] <- entry$values
    }
    whole
  }
  for (outcome in outcomes) {
    eta <- rbind(sort(rnorm(3)) / 2)
    mean <- 0
    for (y in seq_along(outcome$levels)) {
      at <- function(values) outcome$log_likelihood(rbind(values), y)
      found <- outcome$derivatives(eta, y, FALSE)
      slopes <- apply(diag(3) * 1e-6, 1, function(step) at(eta + step) - at(eta - step)) / 2e-6
      expect_close(c(found$scores), slopes, 1e-7, floor = 1)
      curvatures <- optimHess(c(eta), at, control = list(ndeps = rep(1e-4, 3)))
      expect_close(dense(found), -curvatures, 1e-4, floor = 1)
      mean <- mean + exp(at(eta)) * dense(found)
    }
    expect_close(dense(outcome$derivatives(eta, 1L, TRUE)), mean, floor = 1)
  }
})

test_that("whole weights are frequencies, and give the results of the long table", {
  long <- housing[rep(seq_len(72), housing$Freq), ]
  short <- case_influence(ordinal::clm(Sat ~ Infl + Cont, data = housing, weights = Freq))
  expanded <- case_influence(ordinal::clm(Sat ~ Infl + Cont, data = long))
  firsts <- as.data.frame(expanded)[match(1:72, expanded$case), ]
  expect_same_table(as.data.frame(short), firsts, 1e-6)
  expect_output(print(short), "1,681 cases.*read as frequencies")
  sampled <- ordinal::clm(Sat ~ Infl + Cont, data = housing, weights = Freq / 7)
  expect_output(print(robust_se(sampled)), "linearized.*read as sampling\\s+weights")
})

test_that("aliased columns are named, and leave the other results as they were", {
  women$twice <- 2 * women$hincome
  fits <- list(multinom(partic ~ hincome, women), multinom(partic ~ hincome + twice, women))
  expect_identical(read_fit(fits[[2]])$aliased, c("not.work:twice", "parttime:twice"))
  expect_close(hat_values(fits[[2]])$hat, hat_values(fits[[1]])$hat, 1e-3)
  fit <- suppressWarnings(MASS::polr(partic ~ hincome + twice, women))
  expect_identical(read_fit(fit)$aliased, "twice")
})

test_that("a fit without its frame is read only from data that give it again", {
  d <- women
  fits <- list(multinom(partic ~ hincome, d), MASS::polr(partic ~ hincome, d, model = FALSE))
  for (fit in fits) {
    d <- women
    expect_identical(hat_values(fit)$case, rownames(women))
    d$partic <- rev(d$partic)
    expect_refusal(hat_values(fit), "`d` has changed")
    d <- transform(women, hincome = rev(hincome))
    expect_refusal(hat_values(fit), "`d` has changed")
  }
})

test_that("what cannot be read is refused with its remedy", {
  empty <- quietly(MASS::polr(rating ~ temp, wine[wine$rating != 3, ]))
  expect_refusal(hat_values(empty), "No case is in the category 3.*droplevels")
  expect_s3_class(hat_values(update_fit(empty, droplevels(.) ~ .)), "regdiag_hat_values")
  expect_refusal(hat_values(multinom(partic ~ hincome, women, decay = 0.1)), "has a penalty")
  counts <- data.frame(x = 1:3, y = I(matrix(1:9, 3)))
  expect_refusal(hat_values(multinom(y ~ x, counts)), "a row for each cell")
  expect_refusal(
    hat_values(MASS::polr(Sat ~ Infl, housing, Freq, model = FALSE)), "`model = TRUE`"
  )
  flexible <- regdiag:::quietly(ordinal::clm(rating ~ temp, data = wine, link = "log-gamma"))
  expect_refusal(hat_values(flexible), "has a parameter of its own")
  many <- data.frame(y = factor(rep(1:51, 3)), x = sin(1:153))
  expect_refusal(hat_values(suppressWarnings(ordinal::clm(y ~ x, data = many))), "at most 50")
  damaged <- MASS::polr(rating ~ temp, wine)
  damaged$coefficients[] <- 1
  expect_error(hat_values(damaged), class = "regdiag_damaged")
})

test_that("a fit that stopped short says how far, and its remedy reaches the maximum", {
  short <- multinom(partic ~ hincome + children, women, maxit = 5)
  whole <- multinom(partic ~ hincome + children, women)
  expect_warning(hat_values(short), "short of its maximum", class = "regdiag_unfinished")
  found <- diagnose(short)
  expect_identical(c(found$check[1], found$status[1]), c("convergence", "problem"))
  errors <- quietly(robust_se(short))$std.error.model
  expect_close(found$size[1], max(abs(c(t(coef(short) - coef(whole))) / errors)), 1e-2)
  expect_close(deviance(eval(str2lang(found$code[1]))), deviance(whole), 1e-7)
})
