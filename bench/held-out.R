# How well a fit predicts cases that it was not fitted to, by real refits.

# The log-likelihood of each of a fit's cases in `data`, from a refit without its fold. A response
# on another scale gets its Jacobian. If `is_discrete`, a continuous model gives the chance of
# rounding to the count. NA for a case whose level the other folds lack.
held_out_scores <- function(fit, data, folds, is_discrete) {
  scores <- stats::setNames(rep(NA_real_, length(folds)), names(folds))
  for (fold in unique(folds)) {
    refit <- suppressWarnings(regdiag::update_fit(fit, subset = names(folds)[folds != fold]))
    cases <- names(folds)[folds == fold]
    score <- function(cases) suppressWarnings(log_densities(refit, data[cases, ], is_discrete))
    scores[cases] <- tryCatch(score(cases), error = function(error) {
      vapply(cases, function(case) tryCatch(score(case), error = function(error) NA_real_), 0)
    })
  }
  scores
}

family_name <- function(fit) {
  tryCatch(sub("[(].*", "", stats::family(fit)$family), error = function(error) "gaussian")
}

is_count_fit <- function(fit) {
  grepl("poisson|binomial", tolower(family_name(fit)))
}

log_densities <- function(fit, data, is_discrete) {
  left <- stats::formula(fit)[[2]]
  response <- function(shift) {
    data[[all.vars(left)[1]]] <- data[[all.vars(left)[1]]] + shift
    as.double(eval(left, data))
  }
  mu <- stats::predict(fit, data, type = "response")
  if (is_count_fit(fit)) {
    return(count_densities(fit, eval(left, data), mu))
  }
  if (is_discrete) {
    below <- function(shift) stats::pnorm(eval(left, data) + shift, mu, stats::sigma(fit))
    return(log(pmax(below(0.5) - below(-0.5), 1e-300)))
  }
  step <- 1e-7 * pmax(abs(as.double(data[[all.vars(left)[1]]])), 1e-3)
  log(abs(response(step) - response(0)) / step) + measure_densities(fit, response(0), mu)
}

# A robust fit is scored by Laplace's errors, and a GLS fit by its errors' overall spread.
measure_densities <- function(fit, y, mu) {
  if (family_name(fit) == "Gamma") {
    shape <- stats::nobs(fit) / stats::deviance(fit)
    return(stats::dgamma(y, shape, shape / pmax(mu, 1e-9), log = TRUE))
  }
  errors <- stats::na.omit(stats::residuals(fit, "response"))
  if (inherits(fit, "regdiag_robust_fit")) {
    return(-log(2 * mean(abs(errors))) - abs(y - mu) / mean(abs(errors)))
  }
  stats::dnorm(y, mu, sqrt(sum(errors^2) / stats::df.residual(fit)), log = TRUE)
}

# Quasi-Poisson is scored by the negative binomial whose variance is that multiple of the mean.
count_densities <- function(fit, y, mu) {
  family <- family_name(fit)
  if (family %in% c("binomial", "quasibinomial")) {
    y <- if (is.factor(y)) y != levels(y)[1] else y
    y <- if (is.matrix(y)) y else cbind(y, 1 - y)
    return(stats::dbinom(y[, 1], rowSums(y), mu, log = TRUE))
  }
  size <- switch(family,
    poisson = Inf, quasipoisson = mu / max(summary(fit)$dispersion - 1, 1e-9), fit$theta
  )
  stats::dnbinom(round(y), size, mu = pmax(mu, 1e-9), log = TRUE)
}

# The mean rise in held-out log-likelihood from the fit `before` to that `after`, and its `error`.
held_out_rise <- function(before, after, data) {
  cases <- names(stats::na.omit(stats::residuals(after)))
  set.seed(1)
  folds <- stats::setNames(sample(rep_len(1:10, length(cases))), cases)
  scores <- lapply(list(before, after), held_out_scores, data, folds, is_count_fit(after))
  rises <- stats::na.omit(scores[[2]] - scores[[1]])
  c(rise = mean(rises), error = stats::sd(rises) / sqrt(length(rises)))
}
