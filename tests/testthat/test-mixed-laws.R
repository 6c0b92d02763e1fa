# glmmTMB's models that have no least-squares form.

law_cases <- function(mu, phi, size = 1, zero = 0, shape = NULL, count = 1) {
  c(lapply(list(mu = mu, phi = phi, size = size, zero = zero), rep, count), list(shape = shape))
}

test_that("each law's tails, moments and draws follow from its density", {
  withr::local_seed(1)
  zeros <- function(name) with_added_zeros(family_law(name))
  examples <- list(
    list(family_law("nbinom1"), 4, 2), list(family_law("nbinom12"), 4, 0.5, shape = 1),
    list(family_law("genpois"), 4, 3), list(family_law("genpois"), 9, 0.6),
    list(family_law("betabinomial"), 0.3, 4, 12), list(zeros("binomial"), 0.3, 1, 12, 0.2),
    list(zeros("poisson"), 3, 1, zero = 0.3), list(without_zeros(family_law("poisson")), 0.2, 1),
    list(with_added_zeros(without_zeros(family_law("nbinom2"))), 2, 0.7, zero = 0.4),
    list(family_law("beta"), 0.3, 8), list(zeros("Gamma"), 5, 3, zero = 0.2),
    list(family_law("lognormal"), 5, 2), list(family_law("t"), 1, 2, shape = log(9)),
    list(family_law("tweedie"), 3, 2, shape = -0.4), list(family_law("tweedie"), 9, 0.01, shape = 0)
  )
  for (example in examples) {
    law <- example[[1]]
    given <- function(count) do.call(law_cases, c(example[-1], count = count))
    density <- function(y) exp(law$density(y, given(length(y))))
    mean <- law$mean(given(1))
    spread <- sqrt(law$variance(given(1)))
    # The sum of `f` over the response below `upper`.
    total <- function(f, upper = min(mean + 60 * spread, law$limits[2] * given(1)$size + 1)) {
      if (law$is_count) {
        return(sum((f(0:400) * density(0:400))[0:400 < upper]))
      }
      lower <- max(law$limits[1], mean - 60 * spread)
      stats::integrate(function(y) f(y) * density(y), lower, min(upper, law$limits[2]),
                       rel.tol = 1e-9)$value + f(0) * law$atom(0, given(1))
    }
    expect_close(c(total(function(y) y^0), total(identity)), c(1, mean), 1e-6)
    expect_close(total(function(y) (y - mean)^2), spread^2, 1e-6)
    at <- if (law$is_count) ceiling(mean) else mean + spread / 2
    below <- total(function(y) y^0, at)
    tails <- c(law$tail(at, given(1), TRUE), law$tail(at, given(1), FALSE))
    expect_close(tails, c(below, 1 - below - law$atom(at, given(1))), 1e-6)
    drawn <- list(law = law, given = given(1500), y = law$draw(given(1500)))
    expect_gt(stats::ks.test(law_quantile_residuals(drawn), "pnorm")$p.value, 1e-3)
  }
})

law_data <- function(groups = 30, size = 6) {
  d <- data.frame(id = gl(groups, size), x = stats::runif(groups * size, -1, 1))
  d$eta <- 1 + d$x / 2 + stats::rnorm(groups, sd = 0.6)[d$id]
  d$is_open <- stats::runif(nrow(d)) > 0.25
  d$zip <- stats::rpois(nrow(d), exp(d$eta)) * d$is_open
  d
}

test_that("every family has glmmTMB's own likelihood, fitted values and effects", {
  withr::local_seed(2)
  d <- law_data(15)
  d$count <- stats::rnbinom(90, 3, mu = exp(d$eta))
  d$amount <- stats::rgamma(90, 4, 4 / exp(d$eta))
  d$k <- stats::rbinom(90, 8, stats::plogis(d$eta - 1 + stats::rnorm(90)))
  d$heavy <- 3 * d$eta + stats::rt(90, 3)
  by <- function(response, family, ...) {
    formula <- stats::as.formula(bquote(.(substitute(response)) ~ x + (1 | id)))
    tmb_fit(formula, d, family, ...)
  }
  fits <- list(
    by(zip, stats::poisson, ziformula = ~ x + (1 | id)), by(count, glmmTMB::nbinom1),
    by(count, glmmTMB::truncated_nbinom2, ziformula = ~1),
    by(count + 1, glmmTMB::truncated_poisson),
    by(count, glmmTMB::nbinom2, dispformula = ~x), by(count, glmmTMB::genpois),
    by(cbind(k, 8 - k), glmmTMB::betabinomial), by(amount / (3 + amount), glmmTMB::beta_family),
    by(amount * is_open, glmmTMB::ziGamma("log"), ziformula = ~1),
    by(amount, stats::Gamma("log"), dispformula = ~x), by(amount * is_open, glmmTMB::tweedie),
    by(heavy, glmmTMB::t_family)
  )
  for (i in seq_along(fits)) {
    fit <- fits[[i]]
    model <- quietly(read_fit(fit))
    density <- law_log_density(model$law, model$law$eta)
    expect_close(sum(density), tmb_parts(fit)$log_likelihood, 1e-7)
    expect_close(model$fitted, stats::predict(fit, type = "response"), 1e-6)
    effects <- predicted_effects(model)[[1]]$estimate
    expect_close(c(effects), nlme::ranef(fit)$cond$id[[1]], 1e-4, floor = 1)
    expect_close(standard_errors(model), sqrt(diag(suppressWarnings(stats::vcov(fit))$cond)))
    expect_error(quietly(hat_values(fit)), "least squares.*diagnose", class = "regdiag_lacking")
    of_counts <- c("dispersion_test", "count_rootogram")
    checks <- setdiff(residual_checks, if (!model$law$law$is_count) of_counts)
    for (name in if (is_whole_run()) checks else checks[i %% length(checks) + 1]) {
      expect_s3_class(expect_usable(name, fit, model$cases)$value, "data.frame")
    }
  }
})

test_that("the checks of a right zero-inflated model hold their level, in small groups too", {
  withr::local_seed(3)
  found <- replicate(if (is_whole_run()) 200 else 10, {
    fit <- tmb_fit(zip ~ x + (1 | id), law_data(40, 3), stats::poisson, ziformula = ~1)
    shape <- summary(quietly(residual_qq(fit, times = 99)))
    c(shape$sd, shape$p.value, quietly(dispersion_test(fit))$p.value)
  })
  # At the predicted effects it would be about 0.9.
  expect_close(mean(found[1, ]), 1, 0.04)
  expect_lte(max(rowSums(found[-1, ] < 0.05)), stats::qbinom(0.995, ncol(found), 0.05))
})

test_that("a diagnosis finds what the law has wrong, mends it, and says what it leaves out", {
  withr::local_seed(4)
  d <- law_data(40, 10)
  first <- function(response, ...) {
    d$y <- response * d$is_open
    fit <- tmb_fit(y ~ x + (1 | id), d, ...)
    result <- diagnose(fit)
    expect_output(print(result), "Only the residuals and the random effects are checked")
    expect_gt(length(drawn_by(plot(result))), 0)
    if (result$status[1] == "problem") {
      expect_false(result$check[1] %in% subset(
        diagnose(eval(str2lang(result$code[1]))), status == "problem"
      )$check)
      result$check[1]
    }
  }
  counts <- function(extra) stats::rpois(400, exp(d$eta + extra))
  expect_null(first(counts(0), stats::poisson, ziformula = ~1))
  expect_identical(first(counts(1.5 * d$x^2), stats::poisson, ziformula = ~1), "nonlinearity")
  wide <- counts(1 + stats::rnorm(400, sd = 0.6))
  expect_identical(first(wide, stats::poisson, ziformula = ~1), "dispersion")
  expect_identical(first(counts(2.5), glmmTMB::nbinom2, dispformula = ~x), "zeros")
})

test_that("such a fit keeps its rows, and needs no random effects", {
  withr::local_seed(5)
  d <- altered(transform(law_data(15), w = rep(c(0, 1, 1), c(2, 44, 44))), "x", 7, NA)
  for (formula in c(zip ~ x + offset(eta / 2), zip ~ x + (1 | id))) {
    fit <- glmmTMB::glmmTMB(
      formula, d, stats::poisson, ziformula = ~1, weights = w, na.action = stats::na.exclude
    )
    expect_identical(which(is.na(residual_qq(fit)$observed)), c(1L, 2L, 7L))
    for (name in setdiff(residual_checks, "random_effects")) {
      expect_s3_class(expect_usable(name, fit, rownames(d))$value, "data.frame")
    }
  }
})
