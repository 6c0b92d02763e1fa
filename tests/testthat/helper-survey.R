# Survey samples, and their models.

api_data <- function(name) {
  place <- new.env()
  utils::data("api", package = "survey", envir = place)
  place[[name]]
}

# School districts, in one stage or two; or schools, in strata.
api_design <- function(kind = "clusters") {
  switch(kind,
    clusters = survey::svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = api_data("apiclus1")),
    stages = survey::svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = api_data("apiclus2")),
    strata = survey::svydesign(
      ~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = api_data("apistrat")
    )
  )
}

# `n` cases in so many `strata` of so many primary `units`. The predictors and the errors are both
# alike within units, and the weights differ by stratum and case. `curve` multiplies x1 squared.
survey_sample <- function(n = 1200, family = "gaussian", curve = 0, strata = 20, units = 3) {
  psu <- sort(rep_len(seq_len(strata * units), n))
  stratum <- (psu - 1) %/% units + 1
  shared <- function(sd) stats::rnorm(strata * units, sd = sd)[psu]
  data <- data.frame(
    stratum = stratum, psu = psu, x1 = shared(0.5) + stats::rnorm(n, sd = 0.85),
    x2 = stats::runif(n, -1.7, 1.7), group = factor(sample(c("a", "b", "c"), n, TRUE)),
    w = 50 * exp(stats::rnorm(strata, sd = 0.4)[stratum] + stats::rnorm(n, sd = 0.3))
  )
  eta <- 0.6 * data$x1 - 0.4 * data$x2 + 0.3 * (data$group == "b") + curve * (data$x1^2 - 1)
  data$y <- switch(family,
    gaussian = eta + shared(0.4) + stats::rnorm(n),
    binomial = stats::rbinom(n, 1, stats::plogis(eta + shared(0.4))),
    poisson = stats::rpois(n, exp(0.5 + eta / 2 + shared(0.2)))
  )
  data
}

# Its design, with replicate weights of some `type` of `as.svrepdesign()` if one is given.
survey_design <- function(data, type = NULL, ...) {
  design <- survey::svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
  if (is.null(type)) design else survey::as.svrepdesign(design, type, ...)
}

# A model that is right, unless there is a `curve`: 0.3 is plain for "gaussian", and 0.45 otherwise.
survey_model <- function(family = "gaussian", curve = 0, type = NULL, n = 1200, ...) {
  design <- survey_design(survey_sample(n, family, curve, ...), type)
  quasi <- switch(family,
    gaussian = stats::gaussian(), binomial = stats::quasibinomial(), poisson = stats::quasipoisson()
  )
  do.call(survey::svyglm, list(y ~ x1 + x2 + group, quote(design), family = quasi),
          envir = list2env(list(design = design)))
}

# update(), which needs survey to be attached.
svy_update <- function(fit, formula) {
  call <- stats::update(fit, formula, evaluate = FALSE)
  call[[1]] <- quote(survey::svyglm)
  eval(call, parent.frame())
}

under_options <- function(settings, code) {
  before <- options(settings)
  on.exit(options(before))
  code
}

# In units of the standard errors, so that a small entry counts as much as a large one.
expect_survey_covariance <- function(found, fit, tolerance = 1e-8) {
  wanted <- as.matrix(stats::vcov(fit))[rownames(found), rownames(found)]
  expect_lt(max(abs(found - wanted) / tcrossprod(sqrt(diag(wanted)))), tolerance)
}
