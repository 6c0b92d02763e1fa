# The reader for generalized linear models.

read_glm <- function(fit) {
  check_glm(fit)
  model <- new_model(read_decomposition(fit, title_with_family("glm", fit[["family"]])))
  with_family(model, fit)
}

title_with_family <- function(kind, family) {
  paste0(kind, " (", family$family, ", ", family$link, ")")
}

# `model`, which has a decomposition, with the errors of a `fit` that has the components of a `glm`.
with_family <- function(model, fit) {
  fixed <- fixed_dispersion(fit)
  linear <- if (is_least_squares(fit[["family"]])) new_model(model, linear_errors(model, fit))
  if (!is.null(linear) && is.null(fixed)) {
    return(linear)
  }
  least_squares <- list(least_squares = if (!is.null(linear)) function() linear)
  new_model(model, glm_errors(model, fit, fixed), least_squares)
}

# What a GLM of `family` lacks.
family_lacks <- function(family, has_fixed_dispersion) {
  why <- paste("this is a GLM of family", family$family)
  has_counts <- family_kind(family) %in% count_kinds
  Filter(Negate(is.null), list(
    additive = why, quadratic = why, powers = why,
    counts = if (!has_counts) paste("this fit is", family$family),
    dispersion = if (!has_counts && !has_fixed_dispersion) {
      paste("this", family$family, "fit estimates its own")
    }
  ))
}

glm_errors <- function(model, fit, fixed) {
  family <- fit[["family"]]
  everywhere <- list(
    y = unname(fit[["y"]]) %||% rebuild_response(fit),
    mu = unname(fit[["fitted.values"]]),
    prior = unname(fit[["prior.weights"]])
  )
  used <- lapply(everywhere, on_used_rows, model = model)
  check_glm_values(used, family)
  precision <- sqrt(used$prior / family$variance(used$mu))
  model$working <- on_used_rows(model, fit[["residuals"]]) * model$root_weights
  noise <- 1e-12 * sqrt(sum_of_squares(used$mu * precision, "fitted values"))
  is_exact <- is_exact_glm(model, noise)
  is_binary <- has_binary_response(family, used$y)
  is_separated <- is_binary && is_completely_separated(fit, model, used)
  drifting <- if (!is_separated) drifting_rows(model, family, used$mu)
  warn_if_unfinished(
    fit[["converged"]], fit[["iter"]], is_separated,
    if (length(drifting) > 0) name_cases(model, drifting)
  )

  estimated <- sum_of_squares(model$working, "residuals") / fit[["df.residual"]]
  if (has_exposure_offset(family, model$has_offset)) {
    model$exposure <- model$offset
    model$predictor <- model$predictor - model$exposure
  }
  eta <- on_used_rows(model, fit[["linear.predictors"]])
  list(
    pearson = if (is_exact) numeric(model$n) else (used$y - used$mu) * precision,
    working = if (is_exact) numeric(model$n) else model$working,
    dispersion = fixed %||% if (is_exact) NA_real_ else estimated,
    has_fixed_dispersion = !is.null(fixed), scales_rstudent = is.null(family_dispersion(family)),
    noise = noise, is_perfect = is_exact && is.null(fixed),
    deviance = if (is_exact) 0 else as.double(fit[["deviance"]]),
    null_deviance = fit[["null.deviance"]], family = family, prior = used$prior, y = everywhere$y,
    exposure = model$exposure, predictor = model$predictor, is_binary = is_binary,
    is_rate = is_rate_model(
      family, model$has_offset, !is_constant(used$prior / (model$sampling %||% 1))
    ),
    can_separate = can_separate(family), is_separated = is_separated,
    residuals = function() (!is_exact) * deviance_residuals(family, everywhere),
    distribution = function() distribution_of(fit, model, used),
    response = function() used$y,
    prior_roots = function() if (!is_constant(used$prior)) sqrt(used$prior),
    likelihood = with_extra_likelihood(likelihood_of(family, used, eta), model$extra),
    errors_on = function(rows, shift) glm_errors_on(fit, model, used, rows, shift),
    lacks = family_lacks(family, !is.null(fixed))
  )
}

# The fields that describe the errors, for some of the used `rows` once `shift` is added to
# their linear predictor.
glm_errors_on <- function(fit, model, used, rows, shift) {
  family <- fit[["family"]]
  model <- replace(restricted_to(model, rows), "sampling", list(model$sampling[rows]))
  eta <- on_used_rows(model, fit[["linear.predictors"]]) + shift
  data <- list(y = used$y[rows], mu = family$linkinv(eta), prior = used$prior[rows])
  precision <- sqrt(data$prior / family$variance(data$mu))
  slope <- family$mu.eta(eta)
  list(
    pearson = (data$y - data$mu) * precision, root_weights = abs(slope) * precision,
    working = (data$y - data$mu) * precision * sign(slope),
    predictor = eta - if (is.null(model$exposure)) 0 else on_used_rows(model, model$exposure),
    residuals = function() deviance_residuals(family, data),
    distribution = function() replace(distribution_of(fit, model, data), "eta", list(eta)),
    likelihood = likelihood_of(family, data, eta), prior = data$prior
  )
}

is_least_squares <- function(family) {
  identical(c(family$family, family$link), c("gaussian", "identity"))
}

has_binary_response <- function(family, y) {
  family$family %in% c("binomial", "quasibinomial") && all(y == 0 | y == 1)
}

is_rate_model <- function(family, has_offset, is_weighted) {
  is_count_family(family) && (has_offset || is_weighted)
}

# The offset of a count is its exposure, which events may have cut short. So residuals can be set
# against the rate, but not against a linear predictor that has the offset in it.
has_exposure_offset <- function(family, has_offset) {
  has_offset && is_count_family(family)
}

# Scoring stops well short of rounding error, so a perfect fit is known by residuals that
# one more step would remove.
is_exact_glm <- function(model, noise) {
  is_below <- function(values, limit) sqrt(sum_of_squares(values, "residuals")) <= limit
  model$df_residual == 0 ||
    (is_below(model$working, 1e4 * noise) && is_below(stepped_residuals(model), noise))
}

# As in `summary()`; NULL if it is estimated.
fixed_dispersion <- function(fit) {
  family_dispersion(fit[["family"]]) %||% if (inherits(fit, "negbin")) 1
}

family_dispersion <- function(family) {
  if (is_number(family[["dispersion"]])) {
    return(as.double(family[["dispersion"]]))
  }
  if (family$family %in% c("binomial", "poisson")) 1
}

deviance_residuals <- function(family, data) {
  squares <- family$dev.resids(data$y, data$mu, data$prior)
  sign(data$y - data$mu) * sqrt(pmax(squares, 0))
}

# For `y = FALSE`. Counts and 0/1 must come back exactly, or their deviance is NaN.
rebuild_response <- function(fit) {
  mu <- unname(fit[["fitted.values"]])
  slope <- fit[["family"]]$mu.eta(fit[["linear.predictors"]])
  y <- mu + unname(fit[["residuals"]] * slope)
  is_whole <- abs(y - round(y)) <= 16 * .Machine$double.eps * (abs(mu) + abs(y))
  ifelse(is_whole, round(y), y)
}
