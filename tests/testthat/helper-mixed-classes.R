# Mixed models for the awkward grid and the table of classes: see helper-classes.R.

# glmmTMB warns as it loads if it was built with an older TMB, and when a fit is on the boundary.
tmb_fit <- function(...) {
  suppressMessages(suppressWarnings(glmmTMB::glmmTMB(...)))
}

# `d`, whose responses now differ by `id`, in their level and in their slope on `time`.
with_group_effects <- function(d) {
  effects <- sin(d$id^2) + cos(3 * d$id) * (d$time - 3) / 4
  d$y <- d$y + effects
  d$count <- round(d$count * exp(effects / 2))
  d
}

mixed_classes <- function() {
  # glmmTMB has no `subset` in some versions, and a Gaussian's weights are not precisions there.
  weighted <- c("weights", "zero_weights")
  subsets <- c("subset_na_zero", "numbered_rows")
  control <- quote(glmmTMB::glmmTMBControl(rank_check = "adjust"))
  by_lme <- function(...) {
    settings <- list(...)
    function(cell) {
      cell$arguments$na.action <- cell$arguments$na.action %||% quote(stats::na.omit)
      do.call(cell_fit, c(list(quote(nlme::lme), cell), settings), quote = TRUE)
    }
  }
  not_for_lme <- c(weighted, "subset_na_zero", "offset", "odd_names", "aliased")
  list(
    lmer = mixed_class(by_bars(quote(lme4::lmer), quote((time | id))), lmer_refit),
    lmer_crossed = mixed_class(
      by_bars(quote(lme4::lmer), quote((1 | id) + (1 | time)), REML = FALSE), lmer_refit
    ),
    # These two have the coefficients of the penalized likelihood, and so an exact refit.
    glmer = mixed_class(response = quote(count), refit = penalized_refit, by_bars(
      quote(lme4::glmer), quote((1 | id)), family = quote(stats::poisson), nAGQ = 0,
      control = quote(lme4::glmerControl(tolPwrss = 1e-13))
    )),
    tmb_counts = mixed_class(response = quote(count), refit = penalized_refit, by_bars(
      quote(glmmTMB::glmmTMB), quote((1 | id)), family = quote(stats::poisson), REML = TRUE,
      control = control
    ), skips = subsets),
    tmb = mixed_class(
      by_bars(quote(glmmTMB::glmmTMB), quote((1 | id)), dispformula = ~time, control = control),
      tmb_refit, skips = c(weighted, subsets)
    ),
    lme = mixed_class(
      by_lme(random = quote(list(id = nlme::pdDiag(~time)))), lme_refit, skips = not_for_lme
    ),
    lme_serial = mixed_class(refit = lme_refit, skips = not_for_lme, by_lme(
      random = quote(~ 1 | id), correlation = quote(nlme::corCAR1(0.4, ~ time | id, fixed = TRUE)),
      weights = quote(nlme::varPower(0.3, ~time))
    ))
  )
}

mixed_class <- function(fit, refit, response = NULL, skips = NULL) {
  changed <- function(cell) {
    cell$data <- with_group_effects(cell$data)
    cell$formula[[2]] <- response %||% cell$formula[[2]]
    cell
  }
  list(
    fit = function(cell) suppressMessages(fit(changed(cell))), is_exact = is.null(response),
    refit = function(fit, cell, is_kept) refit(fit, changed(cell), is_kept), skips = skips
  )
}

# A function that fits a cell, with these `bars` added to its formula.
by_bars <- function(name, bars, ...) {
  settings <- list(...)
  function(cell) {
    formula <- replace(cell$formula, 3, list(call("+", cell$formula[[3]], bars)))
    do.call(cell_fit, c(list(name, cell, formula = formula), settings), quote = TRUE)
  }
}

# By lme4 itself, whose optimizer is turned off.
lmer_refit <- function(fit, cell, is_kept) {
  design <- cell_design(cell)
  d <- cell$data[design$cases, c("id", "time")]
  d[c("y", "x", "prior")] <- list(design$y - design$offset, I(design$x), design$prior)
  formula <- Reduce(
    function(sum, term) call("+", sum, str2lang(term)), init = quote(0 + x),
    sprintf("(%s | %s)", ifelse(lengths(fit@cnms) > 1, "time", "1"), names(fit@cnms))
  )
  refit <- suppressMessages(suppressWarnings(lme4::lmer(
    stats::as.formula(call("~", quote(y), formula)), d[is_kept, ], weights = d$prior[is_kept],
    start = list(theta = fit@theta), control = lme4::lmerControl(optimizer = NULL)
  )))
  list(coefficients = unname(lme4::fixef(refit)), dispersion = stats::sigma(refit)^2)
}

# Generalized least squares, with the covariance that nlme gives for each group.
lme_refit <- function(fit, cell, is_kept) {
  d <- cell$data[cell_design(cell)$cases, ]
  effects <- as.matrix(nlme::getVarCov(fit))
  z <- cbind(1, d$time)[, seq_len(ncol(effects)), drop = FALSE]
  errors <- diag(nrow(d))
  if (!is.null(fit$modelStruct$corStruct)) {
    errors <- 0.4^abs(outer(d$time, d$time, "-")) * tcrossprod(d$time^c(fit$modelStruct$varStruct))
  }
  covariance <- (z %*% effects %*% t(z) / fit$sigma^2 + errors) * outer(d$id, d$id, "==")
  generalized_refit(cell, covariance, is_kept)
}

tmb_refit <- function(fit, cell, is_kept) {
  d <- cell$data[cell_design(cell)$cases, ]
  variances <- c(stats::na.omit(stats::predict(fit, type = "disp")))^2
  covariance <- c(nlme::VarCorr(fit)$cond$id) * outer(d$id, d$id, "==") + diag(variances)
  generalized_refit(cell, covariance / exp(mean(log(variances))), is_kept)
}

# Newton's method for Poisson counts, with a dense column for each group.
penalized_refit <- function(fit, cell, is_kept) {
  design <- cell_design(cell)
  variances <- nlme::VarCorr(fit)
  groups <- outer(cell$data[design$cases, "id"], 1:12, "==")
  sizes <- sqrt(colSums(design$x^2))
  x <- cbind(t(t(design$x) / sizes), groups * sqrt(c((variances[["cond"]] %||% variances)$id)))
  penalty <- diag(rep(0:1, c(length(sizes), 12)))
  prior <- design$prior * is_kept
  eta <- log(design$y + 0.5)
  for (step in 1:40) {
    weights <- prior * exp(eta)
    working <- eta - design$offset + design$y / exp(eta) - 1
    estimates <- solve(crossprod(x, weights * x) + penalty, crossprod(x, weights * working))
    eta <- drop(x %*% estimates) + design$offset
  }
  list(coefficients = estimates[seq_along(sizes)] / sizes, dispersion = 1)
}

# For `class_examples()`.
mixed_examples <- function(d) {
  d <- with_group_effects(transform(d, time = rep(1:5, 12)))
  d$some <- d$count * (seq_len(60) %% 4 > 0)
  counts <- count ~ x + z + g + (1 | id)
  list(
    lmer = lme4::lmer(y ~ x + z + g + (1 | id), d), lme = nlme::lme(y ~ x + z + g, d, ~ 1 | id),
    lme_serial = nlme::lme(y ~ x + z + g, d, ~ 1 | id, nlme::corAR1()),
    tmb = tmb_fit(y ~ x + z + g + (1 | id), d),
    glmer = lme4::glmer(counts, d, stats::poisson), tmb_counts = tmb_fit(counts, d, stats::poisson),
    glmer_binomial = lme4::glmer(cbind(k, 10 - k) ~ x + g + (1 | id), d, stats::binomial),
    tmb_zeros = tmb_fit(some ~ x + z + g + (1 | id), d, stats::poisson, ziformula = ~1),
    tmb_plain = tmb_fit(y ~ x + z + g, d)
  )
}

# A `table` has the fixed effects of a mixed `fit`, with the standard errors of its own summary.
expect_fixed_effects <- function(table, fit) {
  own <- stats::coef(suppressWarnings(summary(fit)))
  own <- (if (is.matrix(own)) own else own$cond)[table$term, , drop = FALSE]
  expect_close(table$estimate / own[, 2], own[, 1] / own[, 2], 1e-3, floor = 1)
  expect_close(table$std.error, own[, 2], 1e-5)
}
