# The reader for generalized linear models.

#' @export
read_fit.glm <- function(fit) { # nolint: object_name_linter. Its generic is in another file.
  if (!class(fit)[1] %in% c("glm", "negbin")) {
    refuse_fit(fit)
  }
  check_glm(fit)
  family <- fit[["family"]]
  model <- read_decomposition(fit, paste0("glm (", family$family, ", ", family$link, ")"))
  fixed <- fixed_dispersion(fit)
  if (is_least_squares(family)) {
    linear <- with_linear_errors(model, fit)
    if (is.null(fixed)) {
      return(linear)
    }
    model$least_squares <- function() linear
  }

  everywhere <- list(
    y = unname(fit[["y"]]) %||% rebuild_response(fit),
    mu = unname(fit[["fitted.values"]]),
    prior = unname(fit[["prior.weights"]])
  )
  used <- lapply(everywhere, on_used_rows, model = model)
  check_glm_values(used, family)
  precision <- sqrt(used$prior / family$variance(used$mu))
  pearson <- (used$y - used$mu) * precision
  working <- on_used_rows(model, fit[["residuals"]]) * model$root_weights
  noise <- 1e-12 * sqrt(sum_of_squares(used$mu * precision, "fitted values"))
  is_exact <- is_exact_glm(model, working, noise)
  is_binary <- has_binary_response(family, used$y)
  is_separated <- is_binary && is_completely_separated(fit, model, used, working)
  drifting <- if (!is_separated) drifting_rows(model, family, used$mu, working)
  warn_if_unfinished(
    fit[["converged"]], fit[["iter"]], is_separated,
    if (length(drifting) > 0) name_cases(model, drifting)
  )

  estimated <- sum_of_squares(working, "residuals") / fit[["df.residual"]]
  if (has_exposure_offset(family, model$has_offset)) {
    model$exposure <- fit[["offset"]]
    model$predictor <- model$predictor - model$exposure
  }
  c(model, list(
    pearson = if (is_exact) numeric(model$n) else pearson,
    working = if (is_exact) numeric(model$n) else working,
    dispersion = fixed %||% if (is_exact) NA_real_ else estimated,
    has_fixed_dispersion = !is.null(fixed),
    scales_rstudent = is.null(family_dispersion(family)),
    noise = noise,
    y = everywhere$y,
    null_deviance = fit[["null.deviance"]],
    deviance = if (is_exact) 0 else as.double(fit[["deviance"]]),
    is_perfect = is_exact && is.null(fixed),
    is_linear = FALSE,
    is_binary = is_binary,
    is_rate = is_rate_model(family, model$has_offset, !is_constant(used$prior)),
    can_separate = can_separate(family),
    is_separated = is_separated,
    residuals = function() (!is_exact) * deviance_residuals(family, everywhere),
    distribution = function() distribution_of(fit, model, used),
    response = function() used$y,
    prior_roots = function() if (!is_constant(used$prior)) sqrt(used$prior),
    likelihood = likelihood_of(family, used, on_used_rows(model, fit[["linear.predictors"]])),
    errors_on = function(rows, shift) glm_errors_on(fit, model, used, rows, shift)
  ))
}

# The fields that describe the errors, for some of the used `rows` once `shift` is added to
# their linear predictor.
glm_errors_on <- function(fit, model, used, rows, shift) {
  family <- fit[["family"]]
  model <- restricted_to(model, rows)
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
    likelihood = likelihood_of(family, data, eta)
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
is_exact_glm <- function(model, working, noise) {
  is_below <- function(values, limit) sqrt(sum_of_squares(values, "residuals")) <= limit
  model$df_residual == 0 || (is_below(working, 1e4 * noise) &&
    is_below(run_kernel(rust_residualize, model, working), noise))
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
