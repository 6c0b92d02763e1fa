# Samples for the tests of sampling weights, and of influence in a survey.

sampled_data <- function(name) {
  found <- new.env()
  utils::data(list = if (name == "nhanes") name else "api", package = "survey", envir = found)
  found[[name]]
}

sampled_design <- function(name) {
  data <- if (name == "CES11") carData::CES11 else sampled_data(name)
  design <- function(...) survey::svydesign(..., data = data)
  switch(name,
    apistrat = design(~1, strata = ~stype, weights = ~pw, fpc = ~fpc),
    apiclus1 = design(~dnum, weights = ~pw, fpc = ~fpc),
    apiclus2 = design(~ dnum + snum, fpc = ~ fpc1 + fpc2),
    nhanes = design(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE),
    CES11 = design(~id, strata = ~province, fpc = ~population, weights = ~weight)
  )
}

sampled_fit <- function(formula, design, family = stats::gaussian()) {
  eval(bquote(survey::svyglm(.(formula), design, family = family, epsilon = 1e-13, maxit = 50)))
}

sampled_scores <- api00 ~ ell + meals + mobility
sampled_targets <- sch.wide ~ ell + meals + mobility

# A right model in `units` of `size` cases, whose log weights have this `spread`. They rise with
# the errors' effect on the slope of `a` if the sampling is `informative`.
sampled_cases <- function(units, size = 1, spread = 0.7, informative = 0) {
  unit <- rep(seq_len(units), each = size)
  n <- length(unit)
  shared <- function() stats::rnorm(units)[unit]
  d <- data.frame(unit, a = stats::rnorm(n), b = stats::rnorm(n) + shared())
  error <- stats::rnorm(n)
  d$y <- d$a / 2 + d$b / 3 + error + (size > 1) * shared() / 3
  d$event <- stats::rbinom(n, 1, stats::plogis(d$a / 2))
  d$w <- exp(spread * (stats::rnorm(n) + shared()) / sqrt(2) + informative * error * sign(d$a))
  d
}

sampled_lm <- function(d) {
  fit <- stats::lm(y ~ a + b, d, weights = d$w)
  with_design(fit, if (anyDuplicated(d$unit) > 0) d$unit, weights = "sampling")
}
